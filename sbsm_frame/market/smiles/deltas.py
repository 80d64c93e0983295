"""The conventions that turn a delta into a strike."""

import math
from statistics import NormalDist
from typing import NamedTuple

ATM_DELTA = 0.0  # stands for "at the money", which no option's delta is

_NORMAL = NormalDist()
_MOST_STEPS = 100


class Unusable(ValueError):
    """Quotes that describe no smile. The message is the cause, for the caller to put in context."""


class Conventions(NamedTuple):
    delta_type: str = "forward"  # or spot, forward_premium_adjusted, spot_premium_adjusted
    atm_type: str = "forward"  # or delta_neutral
    strangle_type: str = "smile"  # or market

    def log_moneyness(self, delta: float, deviation: float, foreign_discount: float = 1.0) -> float:
        """Where an option has this delta: a call's is positive and a put's negative."""
        adjusted = self.delta_type.endswith("premium_adjusted")
        if delta == ATM_DELTA:
            return 0.0 if self.atm_type == "forward" else (-0.5 if adjusted else 0.5) * deviation**2
        side = math.copysign(1.0, delta)
        size = abs(delta) / (foreign_discount if self.delta_type.startswith("spot") else 1.0)
        found = (_premium_adjusted if adjusted else _unadjusted)(size, side, deviation)
        if found is None:
            raise Unusable(f"no strike has a {self.delta_type.replace('_', ' ')} delta of {delta:g}")
        return found


def _unadjusted(size: float, side: float, deviation: float) -> float | None:
    return deviation * (0.5 * deviation - side * _NORMAL.inv_cdf(size)) if size < 1 else None


def _premium_adjusted(size: float, side: float, deviation: float) -> float | None:
    """Solves strike x N(side x d2) = size. A call has two solutions or none, and the higher strike is meant.

    The equation's log is concave, so Newton's steps from the unadjusted strike cannot pass that solution."""
    at = _unadjusted(size, side, deviation)
    if at is None:
        if side > 0:
            return None
        at = math.log(size)
    for _ in range(_MOST_STEPS):
        d = -side * (at / deviation + 0.5 * deviation)
        exercised = 0.5 * math.erfc(-d / math.sqrt(2))
        if exercised == 0 or (slope := 1 - side * _NORMAL.pdf(d) / (exercised * deviation)) * side >= 0:
            return None
        step = (math.log(size / exercised) - at) / slope
        at += step
        if abs(step) < 1e-9 * deviation:
            return at
    return None
