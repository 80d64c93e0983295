"""The one flat vol, or the one flat correlation, that gives each trade's price."""

from sbsm_frame.valuation.implied.solving import Implied, implied

__all__ = ["Implied", "implied"]
