"""Options on weighted sums of lognormal observations. Arrays only: no pandas, dates or names."""

from .averaging import continuous_rule
from .pricing import REFUSALS, price

__all__ = ["REFUSALS", "continuous_rule", "price"]
