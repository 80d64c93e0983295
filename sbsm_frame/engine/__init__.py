"""Options on weighted sums of lognormal observations. Arrays only: no pandas, dates or names."""

from .averaging import continuous_rule
from .inspection import factors
from .pricing import REFUSALS, price, sensitivities

__all__ = ["REFUSALS", "continuous_rule", "factors", "price", "sensitivities"]
