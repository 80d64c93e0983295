"""What risk is measured against. A quote is known across markets by its factor and its pillar's date."""

import datetime as dt
from collections.abc import Iterable

import numpy as np

from sbsm_frame.core.arrays import Ints


class Quotes:
    """Numbers the quotes of one measure. Each is a `factor`, at a `day` from today or NaN."""

    def __init__(self, today: dt.date | None, factors: Iterable[str] = ()) -> None:
        self.today, self.factors = today, list(factors)
        self.days = [np.nan] * len(self.factors)
        # For correlations: quote `i` is the pair of the factors `pairs[0][i]` and `pairs[1][i]`.
        self.pairs: tuple[Ints, Ints] | None = None

    def add(self, factor: str, day: float) -> int:
        self.factors.append(factor)
        self.days.append(day)
        return len(self.factors) - 1

    def dates(self) -> np.ndarray:
        """`datetime64[D]`; NaT for a quote without a pillar."""
        days = np.array(self.days, float)
        dates = np.datetime64(self.today or "NaT", "D") + np.nan_to_num(days).astype(np.int64)
        return np.where(np.isnan(days), np.datetime64("NaT", "D"), dates)
