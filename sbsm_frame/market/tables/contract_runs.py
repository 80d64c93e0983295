"""Telling a contract that was left out from a month in which none is listed."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from sbsm_frame.core.arrays import Ints

_DAYS_PER_MONTH = 365.25 / 12
_MONTH_CODES = "FGHJKMNQUVXZ"
# Listed cycles that hold a monthly or two-monthly stretch with a longer step in it, by month of last trade:
# soybeans, soybean meal and oil, feeder cattle, lean hogs.
_UNEVEN_CYCLES = ("FHKNQUX", "FHKNQUVZ", "FHJKQUVX", "GJKMNQVZ")
# A longer gap parts two runs, as when only the contracts in use are listed. It fails the trades that fall in.
LONGEST_GAP_DAYS = 380
_MOST_GAPS = 1 / 3  # of the steps; with more, the run is not regular


def _months_between(days: np.ndarray) -> Ints:
    return np.rint(np.diff(days).astype(float) / _DAYS_PER_MONTH).astype(np.int64)


def is_unbroken(days: np.ndarray) -> bool:
    """Whether these rising last trade dates, four or more, are all the same number of months apart."""
    steps = _months_between(days)
    return len(steps) >= 3 and bool(steps.min() == steps.max() > 0)


def gaps(last_trade_dates: np.ndarray) -> Sequence[int]:
    """The positions, among one underlying's rising dates, of the contracts after which one seems missing."""
    days = last_trade_dates.astype("datetime64[D]")
    steps = _months_between(days)
    if len(steps) < 2 or steps.min() == 0:  # daily and weekly contracts have no such run
        return []
    # Exchanges list fewer months far out, so only the stretch up to the last shortest step counts,
    # and one step more if that is the very last and skips just one contract.
    usual = int(steps.min())
    end = int(np.flatnonzero(steps == usual)[-1]) + 1
    end += end == len(steps) - 1 and end > 1 and steps[-1] == 2 * usual
    run = steps[:end]
    found = np.flatnonzero(run > usual)
    if not len(found) or (run % usual).any() or len(found) > max(1, _MOST_GAPS * len(run)):
        return []
    if Counter(run.tolist())[usual] < Counter(steps.tolist()).get(2 * usual, 0) or _is_listed_cycle(days):
        return []
    since = np.cumsum(np.r_[0, steps])  # months since the first contract
    listed = set(since.tolist())

    def is_yearly(place: int) -> bool:
        others = [since[place] + usual + shift for shift in (-12, 12)]
        in_run = [month for month in others if 0 < month < since[end]]
        return bool(in_run) and listed.isdisjoint(in_run)

    return [place for place in found.tolist() if not is_yearly(place)]


def _is_listed_cycle(days: np.ndarray) -> bool:
    codes = "".join(_MONTH_CODES[month % 12] for month in days.astype("datetime64[M]").astype(np.int64))
    return any(codes in cycle * (len(codes) // len(cycle) + 2) for cycle in _UNEVEN_CYCLES)
