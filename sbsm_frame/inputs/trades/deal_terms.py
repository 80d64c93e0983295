"""Terms that apply to some rows only. Each is read where it applies, and elsewhere passed over or doubted."""

import numpy as np

from sbsm_frame.core.arrays import Ints
from sbsm_frame.inputs.cells import Number
from sbsm_frame.inputs.trades.book import CALENDAR_DAILY, DAILY, OPTION_TYPES, QUANTO
from sbsm_frame.inputs.trades.draft import NO_CELL, Draft

_BINARIES = [OPTION_TYPES.index("binary_call"), OPTION_TYPES.index("binary_put")]
_FAR_STRIKE = 20  # times a performance basket's weights: 100 was probably meant as 100%


def settle_terms(draft: Draft) -> None:
    draft.forgive("premium", unless=NO_CELL)  # no value depends on it
    for name in ("rounding", "margining", "settlement_currency", "nearby"):
        draft.forgive(name)
    for name, settle in _RULES.items():
        if name in draft.present:
            settle(draft)


def strip_months(draft: Draft) -> tuple[Ints, Ints]:
    """Each row's first month, and how many it has."""
    return draft.kinds["period"].months(np.nan_to_num(draft.scalars["period"], nan=-1).astype(np.int64))


def _period(draft: Draft) -> None:
    given = draft.given
    draft.note(
        given["expiry"] & (strip_months(draft)[1] > 1),
        "period is not read beside an expiry, so those rows are one option each, not a strip of months. "
        "For a strip, leave expiry and the schedule blank",
    )
    draft.ignore(given["expiry"], "period")
    for name in ("fixing_dates", "observation_dates", "average_start", "average_end"):
        draft.fail(given["period"] & given[name], name, "is given as well as period, which sets the dates")
    frequency = draft.scalars["average_frequency"]
    frequency = np.where(given["period"] & ~given["average_frequency"], DAILY, frequency)
    other = given["period"] & (frequency != DAILY) & (frequency != CALENDAR_DAILY) & ~np.isnan(frequency)
    draft.fail(other, "average_frequency", "must be daily or calendar_daily with a period")
    draft.scalars["average_frequency"] = frequency


def _quantity_per(draft: Draft) -> None:
    single = ~draft.given["period"]
    note = "quantity_per applies only with a period; in other rows the quantity is the whole amount"
    draft.note(single & (draft.scalars["quantity_per"] == 1), note)
    draft.ignore(single, "quantity_per")


def _payment_lag(draft: Draft) -> None:
    draft.ignore(draft.given["payment_date"], "payment_lag")
    draft.forgive("payment_lag", ~draft.given["period"])


def _payout(draft: Draft) -> None:
    other, payout = ~np.isin(draft.scalars["option_type"], _BINARIES), draft.scalars["payout"]
    note = f"column {draft.label('payout')} is read only for binaries, and is ignored in other rows"
    draft.note(other & (payout != 0) & (payout != 1) & ~np.isnan(payout), note)
    draft.ignore(other, "payout")
    draft.forgive("payout", unless="#.*|.*[0-9].*")


def _nearby(draft: Draft) -> None:
    nearby = draft.lists["nearby"]
    note = "nearby counts from 1, the front contract; it is not read in rows that give 0"
    draft.ignore(nearby.reduce(np.logical_or, nearby.values == 0, False), "nearby", note)
    later = nearby.reduce(np.logical_or, nearby.values > 1, False)
    draft.ignore(~later, "nearby")
    note = "nearby is not read in rows with inline prices, which have no contracts to choose from"
    draft.ignore(~draft.given["underlyings"], "nearby", note)


def _initial_levels(draft: Draft) -> None:
    levels, weights, relative = (
        draft.lists["initial_levels"],
        draft.lists["weights"],
        draft.given["initial_levels"],
    )
    draft.fail(levels.reduce(np.logical_or, levels.values <= 0, False), "initial_levels", "must be above 0")
    draft.reread(relative, "strike", Number(percent=True))
    draft.note(
        relative
        & (draft.scalars["strike"] > _FAR_STRIKE * weights.reduce(np.add, np.abs(weights.values), 1.0)),
        "with initial_levels a strike is a share of them, and some are far above the weights; "
        "for 100% write 1 or '100%', or list initial_levels among the columns to ignore",
    )


def _fx_rule(draft: Draft) -> None:
    draft.forgive("fx_rule", ~draft.given["settlement_currency"] | ~draft.given["underlyings"], NO_CELL)
    note = "fx_rule has no effect in rows without a settlement_currency"
    draft.ignore(~draft.given["settlement_currency"], "fx_rule", note)


def _fx_rates(draft: Draft) -> None:
    ruled, is_quanto = draft.given["fx_rule"], draft.scalars["fx_rule"] == QUANTO
    draft.ignore(
        ruled & ~is_quanto, "fx_rates", f"column {draft.label('fx_rates')} is read only for a quanto"
    )
    draft.ignore(~is_quanto, "fx_rates")
    rates = draft.lists["fx_rates"]
    draft.fail(rates.reduce(np.logical_or, rates.values == 0, False), "fx_rates", "must be above 0")


_RULES = {  # in order: some depend on what earlier ones leave
    "period": _period,
    "quantity_per": _quantity_per,
    "payment_lag": _payment_lag,
    "payout": _payout,
    "nearby": _nearby,
    "initial_levels": _initial_levels,
    "fx_rule": _fx_rule,
    "fx_rates": _fx_rates,
}
