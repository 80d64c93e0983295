"""How each of today's quotes would have moved on each past day."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sbsm_frame.core.arrays import Bools, Floats, Ints
from sbsm_frame.market.history.quotes import CURVE, read_off

# A name that misses up to this many days then moves from its last quote. Beyond, that is no daily move.
MOST_DAYS_BRIDGED = 5


class Moves(NamedTuple):
    """Days by quotes."""

    size: Floats  # NaN where the name has no move
    borrowed: Bools  # from the contracts on either side


def at_constant_maturity(points: pd.DataFrame, name: Ints, maturity: Floats, days: Floats) -> Moves:
    """The change in each name's curve so many days out."""
    levels = pd.DataFrame(read_off(points, _every_day(name, maturity, days)).reshape(len(days), len(name)))
    size = (levels - levels.ffill(limit=MOST_DAYS_BRIDGED).shift()).to_numpy()
    return Moves(size, np.zeros(size.shape, bool))


def by_nearby_rank(contracts: pd.DataFrame, name: Ints, rank: Floats, days: Floats) -> Moves:
    """The change in the one contract that had each rank on the later day, so that a roll is no move."""
    quoted = contracts.dropna(subset="y")[CURVE].drop_duplicates().sort_values(CURVE)
    place = pd.Series(np.searchsorted(days, quoted["day"]), quoted.index)
    is_near = place.groupby(quoted["name"]).diff() <= MOST_DAYS_BRIDGED + 1
    quoted = quoted.assign(day_before=quoted.groupby("name")["day"].shift())[is_near]
    earlier = contracts[[*CURVE, "last_day", "y"]].rename(columns={"day": "day_before", "y": "y_before"})
    both = contracts[[*CURVE, "last_day", "x", "y"]].merge(quoted).merge(earlier)
    moved = both.assign(y=both["y"] - both["y_before"])[[*CURVE, "x", "y"]].dropna()
    wanted, shape = _every_day(name, rank, days), (len(days), len(name))
    size = read_off(moved, wanted).reshape(shape)
    lacks_own = wanted.merge(moved, how="left")["y"].isna().to_numpy().reshape(shape)
    return Moves(size, lacks_own & ~np.isnan(size))


def _every_day(name: Ints, x: Floats, days: Floats) -> pd.DataFrame:
    count = len(days)
    return pd.DataFrame({"name": np.tile(name, count), "day": days.repeat(len(name)), "x": np.tile(x, count)})
