"""Options on weighted sums of lognormal observations. Arrays only: no pandas, dates or names."""

from sbsm_frame.engine.api import DOUBTS, REFUSALS, price, sensitivities
from sbsm_frame.engine.averaging import continuous_rule
from sbsm_frame.engine.factor_view import factors
from sbsm_frame.engine.types import Paths, Rules

__all__ = ["DOUBTS", "REFUSALS", "Paths", "Rules", "continuous_rule", "factors", "price", "sensitivities"]
