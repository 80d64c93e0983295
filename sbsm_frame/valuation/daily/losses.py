"""Value at risk, from each group's change in value under every scenario."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sbsm_frame.core.arrays import Ints
from sbsm_frame.core.ragged import sums
from sbsm_frame.errors import InputError, quote
from sbsm_frame.inputs.cells.distinct import distinct_rows
from sbsm_frame.market.snapshot import Market
from sbsm_frame.valuation.daily.groups import groups_of
from sbsm_frame.valuation.execute.revaluing import Baseline
from sbsm_frame.valuation.scenarios import Change, changes

KEYS, RESULTS = ("currency",), ("var", "shortfall", "worst_scenario")
_ROUNDING = 9  # decimals; 1 - 0.99 is a little over 0.01


class Outcomes(NamedTuple):
    """A row per group and currency. Trades times scenarios is never held."""

    keys: pd.DataFrame
    changes: np.ndarray  # groups x scenarios
    counted: Ints  # trades that can be valued in every scenario

    @classmethod
    def of(
        cls,
        data: Any,
        base: Baseline,
        others: Mapping[Any, Market],
        found: Iterable[Change],
        by: Sequence[Hashable],
    ) -> "Outcomes":
        """`found` are the `changes` from `base` to `others`."""
        job, (group, keys) = base.job, groups_of(data, by)
        reporting, currency = job.context.settings.reporting_currency, job.currencies()
        code, first = distinct_rows([group, currency.code * (not reporting)], len(group))
        held = pd.Series(
            [reporting] * len(first) if reporting else currency.take(first).objects(), dtype=object
        )
        keys = keys.take(group[first]).reset_index(drop=True).assign(currency=held)
        totals, left_out = np.zeros((len(first), len(others))), np.isnan(base.values.trades.value)
        for place, change in enumerate(found):
            left_out = left_out | np.isnan(change.value)
            totals[:, place] = sums(code, np.nan_to_num(change.value), len(first))
        # A trade that fails in one scenario is taken out of them all, or the scenarios would not compare.
        if (partial := left_out & ~np.isnan(base.values.trades.value)).any():
            for place, change in enumerate(changes(base.only(partial[job.options.row]), others)):
                totals[:, place] -= sums(code[partial], np.nan_to_num(change.value[partial]), len(first))
        counted = np.bincount(code[~left_out], minlength=len(first))
        totals[counted == 0] = 0.0
        return cls(keys, totals, counted)

    @classmethod
    def join(cls, parts: Sequence["Outcomes"]) -> "Outcomes":
        """Parts of a book as one, in the order of the keys."""
        keys = pd.concat([part.keys for part in parts], ignore_index=True)
        code = keys.groupby(keys.columns.tolist(), dropna=False, observed=True).ngroup().to_numpy(np.int64)
        first = np.unique(code, return_index=True)[1]
        totals = np.zeros((len(first), parts[0].changes.shape[1]))
        np.add.at(totals, code, np.concatenate([part.changes for part in parts]))
        counted = np.bincount(code, np.concatenate([part.counted for part in parts]), len(first))
        return cls(keys.take(first).reset_index(drop=True), totals, counted.astype(np.int64))

    def at_risk(self, names: Sequence[Any], confidence: float) -> pd.DataFrame:
        """The k-th worst loss, and the mean of the k worst. NaN for a group that cannot be valued."""
        count = max(math.ceil(round((1 - confidence) * len(names), _ROUNDING)), 1)
        losses = np.sort(0.0 - self.changes, axis=1)[:, ::-1][:, :count]
        is_blank = self.counted == 0
        worst = pd.Series(list(names)).take(np.argmin(self.changes, axis=1)).reset_index(drop=True)
        found = self.keys.assign(var=losses[:, -1], shortfall=losses.mean(axis=1), worst_scenario=worst)
        return (
            found.assign(**{name: found[name].mask(is_blank) for name in RESULTS})
            if is_blank.any()
            else found
        )


def check_var(others: Mapping[Any, Market], confidence: Any) -> None:
    if isinstance(confidence, bool) or not isinstance(confidence, Real) or not 0 < float(confidence) < 1:
        raise InputError(
            f"confidence must be a number between 0 and 1, such as 0.99, not {quote(confidence)}"
        )
    if not others:
        raise InputError("var needs at least one scenario")
