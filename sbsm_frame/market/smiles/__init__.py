"""The smile model on plain numbers: quotes as `Points`, fitted by a `Surface` to lognormal terms."""

from sbsm_frame.market.smiles.deltas import ATM_DELTA, Conventions, Unusable
from sbsm_frame.market.smiles.directions import Direction, spread_changes
from sbsm_frame.market.smiles.points import Points
from sbsm_frame.market.smiles.surface import Slope, Slopes, Surface
from sbsm_frame.market.smiles.terms import Smile, black_vol

__all__ = [
    "ATM_DELTA",
    "Conventions",
    "Direction",
    "Points",
    "Slope",
    "Slopes",
    "Smile",
    "Surface",
    "Unusable",
    "black_vol",
    "spread_changes",
]
