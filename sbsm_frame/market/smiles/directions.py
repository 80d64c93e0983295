"""The directions in which risk moves one expiry's quotes."""

import enum

import numpy as np

from sbsm_frame.core.arrays import Floats
from sbsm_frame.market.smiles.spreads import WINGS

BUMP = 3e-5  # of a central difference, in vol or log forward: about 1% of the smallest deviation in use


class Direction(enum.IntEnum):
    LEVEL = 0  # every quote rises, at its own delta or strike
    SKEW = 1  # the 25-delta risk reversal rises
    CURVATURE = 2  # the 25-delta butterfly rises
    FORWARD = 3  # the log of the forward rises, under the same strikes and vols


def shape(direction: Direction, delta: Floats, centre: Floats | float = 0.5) -> Floats:
    """The change in vol at these call deltas: a parabola, set at 0.25, 0.75 and at the money's `centre`."""
    if direction in (Direction.LEVEL, Direction.FORWARD):
        return np.full(len(delta), float(direction == Direction.LEVEL))
    call = (delta - centre) * (delta - 0.75) / (0.5 * (centre - 0.25))
    put = (delta - centre) * (delta - 0.25) / (0.5 * (0.75 - centre))
    return 0.5 * (call - put) if direction == Direction.SKEW else call + put


def spread_changes(direction: Direction) -> Floats:
    """Per unit of a direction, the changes in the at-the-money vol, rr25, bf25, rr10 and bf10."""
    middle = shape(direction, np.array([0.5]))
    call, put = shape(direction, np.array(WINGS)), shape(direction, 1 - np.array(WINGS))
    return np.append(middle, np.column_stack([call - put, 0.5 * (call + put) - middle]))
