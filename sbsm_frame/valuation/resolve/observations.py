"""A batch's observations: each with its price, and its weight in the settlement currency."""

from typing import NamedTuple

import numpy as np

from sbsm_frame.core.arrays import Bools, Floats, Ints
from sbsm_frame.core.tracked import Tracked
from sbsm_frame.valuation.legs.base import Legs, Times


class Observed(NamedTuple):
    """Per observation, in order of leg."""

    leg: Ints
    structure: Ints
    time: Floats
    weight: Tracked  # the leg's times the fixing's, signed as in the payoff, times any exchange rate
    level: Tracked  # a fixing, or forward + shift
    shift: Floats  # that is in `level`
    fixed: Bools
    source: Ints

    def take(self, chosen: Ints) -> "Observed":
        if len(chosen) == len(self.leg):
            return self
        return Observed._make(column.take(chosen) for column in self)


def observe(legs: Legs, times: Times) -> Observed:
    leg, time, weight = times
    level, fixed, source = legs.read(leg, time)
    shift = legs.shift[leg] * ~fixed if legs.shift.any() else np.zeros(len(leg))
    return Observed(leg, legs.structure[leg], time, Tracked(weight), level, shift, fixed, source)
