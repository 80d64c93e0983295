"""Options on weighted sums of lognormal observations. Arrays only: no pandas, dates or names."""

from sbsm_frame.engine.averaging import continuous_rule
from sbsm_frame.engine.inspection import factors
from sbsm_frame.engine.pricing import REFUSALS, price, sensitivities

__all__ = ["REFUSALS", "continuous_rule", "factors", "price", "sensitivities"]
