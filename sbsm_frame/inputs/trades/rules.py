"""What must hold between the cells of one row."""

import datetime as dt
from dataclasses import replace

import numpy as np

from sbsm_frame.core.arrays import Floats, Ints
from sbsm_frame.errors import quote
from sbsm_frame.inputs.cells import times
from sbsm_frame.inputs.cells.lists import EMPTY
from sbsm_frame.inputs.trades.book import FREQUENCIES, SWAP
from sbsm_frame.inputs.trades.columns import INLINE, TRADES
from sbsm_frame.inputs.trades.draft import Draft
from sbsm_frame.limits import MAX_OBSERVATIONS, TIME_NOISE

_PER_LEG = (
    "underlyings",
    "spots",
    "forwards",
    "weights",
    "vols",
    "dividend_yields",
    "shifts",
    "observation_dates",
    "initial_levels",
    "nearby",
    "fx_rates",
)
_NEVER_SPREAD = ("underlyings", "weights")  # one value here for several legs is more likely a slip
_AVERAGING = (
    "fixing_dates",
    "fixing_weights",
    "average_start",
    "average_end",
    "average_frequency",
    "strike_type",
)
_SMALLEST_NET_WEIGHT = 1e-9  # as a share of the sum of the weights' sizes


def check_required(draft: Draft) -> None:
    for name, field in TRADES.fields.items():
        if field.required:
            stated = draft.given[name] | draft.given.get(field.instead, False)
            draft.fail(~stated, name, "is required, but is missing or NaN")


def check_market_source(draft: Draft) -> None:
    """A row names its underlyings or holds its own market data, never both."""
    given = draft.given
    # A column such as "spot" or "underlying" is often just a remark, so it yields to a properly named one.
    if "underlyings" in draft.aliased:
        proper = [given[name] for name in ("spots", "forwards") if name not in draft.aliased]
        label = quote(draft.aliased["underlyings"])
        where = np.logical_or.reduce([np.zeros(draft.rows, bool), *proper])
        draft.ignore(where, "underlyings", f"column {label} is ignored in rows that give spots or forwards")
    elif "underlyings" in draft.present:
        for name in INLINE:
            if name in draft.aliased:
                note = f"column {quote(draft.aliased[name])} is ignored in rows that name their underlyings"
                draft.ignore(given["underlyings"], name, note)

    named, priced = given["underlyings"], given["spots"] | given["forwards"]
    inline = priced & ~named
    for name in INLINE if "underlyings" in draft.present else ():
        cause = "is inline market data, but the row also names underlyings: give one or the other"
        draft.fail(named & given[name], name, cause)
    draft.fail(~named & ~priced, "underlyings", "is missing: give underlyings, or inline spots or forwards")
    draft.fail(inline & given["spots"] & given["forwards"], "forwards", "is given as well as spots: give one")
    for name, needed in ("vols", inline & (draft.scalars["option_type"] != SWAP)), ("rate", inline):
        draft.fail(needed & ~given[name], name, "is required with inline prices, but is missing or NaN")

    if "forwards" in draft.present and "dividend_yields" in draft.present:
        yields = draft.lists["dividend_yields"]
        unused = inline & ~given["spots"] & yields.reduce(np.logical_or, yields.values != 0, False)
        draft.ignore(unused, "dividend_yields", "dividend_yields has no effect in rows that give forwards")


def count_legs(draft: Draft) -> Ints:
    """The first per-leg list of a row sets its number of legs, and the others must agree."""
    legs, source = np.zeros(draft.rows, np.int64), np.zeros(draft.rows, np.int64)
    for index, name in enumerate(_PER_LEG):
        if name not in draft.present:
            continue
        column = draft.lists[name]
        sizes = column.start[1:] - column.start[:-1]
        lengths = (sizes if name in _NEVER_SPREAD else sizes * ~column.is_scalar)[column.code]
        if not np.count_nonzero((lengths != legs) & (lengths > 0)):
            continue
        draft.fail(
            (lengths != legs) & (lengths > 0) & (legs > 0),
            name,
            lambda has, wants, by: f"has {_values(has)}, but {_PER_LEG[by]} has {wants:,}: give one per leg",
            *(lengths, legs, source),
        )
        unset = legs == 0
        legs, source = np.where(unset, lengths, legs), np.where(unset, index, source)
    legs = np.maximum(legs, 1)
    draft.fail(draft.empty["weights"], "weights", EMPTY)
    unweighted = (legs > 1) & ~draft.given["weights"] & ~draft.empty["weights"]
    draft.fail(unweighted, "weights", lambda count: f"is missing, but the row has {count:,} legs", legs)
    return legs


def _values(count: int) -> str:
    return "1 value" if count == 1 else f"{count:,} values"


def check_averaging(draft: Draft, legs: Ints) -> None:
    if draft.present.isdisjoint(_AVERAGING):
        return
    given = draft.given
    listed, start, frequency = given["fixing_dates"], given["average_start"], given["average_frequency"]
    scheduled = (start | frequency | given["average_end"]) & ~given["period"]
    observed = given["observation_dates"]
    only_scheduled = scheduled & ~listed & ~observed

    cause = "is given as well as a schedule (average_start, average_end, average_frequency): give one"
    draft.fail(listed & scheduled, "fixing_dates", cause)
    cause = "cannot be combined with averaging (fixing_dates, or average_start and average_frequency)"
    draft.fail(observed & (listed | scheduled), "observation_dates", cause)
    draft.fail(draft.empty["fixing_dates"] & ~given["period"] & ~scheduled & ~observed, "fixing_dates", EMPTY)
    draft.fail(only_scheduled & ~start, "average_start", "is missing, but the row has part of a schedule")
    cause = f"is missing, but the row has part of a schedule: give one of {', '.join(FREQUENCIES)}"
    draft.fail(only_scheduled & ~frequency, "average_frequency", cause)
    floating = draft.scalars["strike_type"] == 1
    cause = "is floating, which needs an average: give fixing_dates, or average_start and average_frequency"
    draft.fail(floating & ~listed & ~scheduled & ~given["period"], "strike_type", cause)
    draft.fail(given["fixing_weights"] & ~listed, "fixing_weights", "is given without fixing_dates")

    if "fixing_dates" not in draft.present:
        return
    fixings, weights = draft.lists["fixing_dates"].lengths, draft.lists["fixing_weights"].lengths
    draft.fail(
        (weights != fixings) & (weights > 0) & (fixings > 0),
        "fixing_weights",
        lambda has, wants: f"has {_values(has)}, but fixing_dates has {wants:,}",
        *(weights, fixings),
    )
    draft.fail(
        legs * fixings > MAX_OBSERVATIONS,
        "fixing_dates",
        lambda count: f"makes {count:,} observations over all legs: the limit is {MAX_OBSERVATIONS:,}",
        legs * fixings,
    )


def normalise_fixing_weights(draft: Draft) -> None:
    weights = draft.lists["fixing_weights"]
    if not len(weights.values):
        return
    entries = replace(weights, code=np.arange(len(weights.start) - 1))
    total = entries.reduce(np.add, weights.values, 1.0)
    usable = total > _SMALLEST_NET_WEIGHT * entries.reduce(np.add, np.abs(weights.values), 1.0)
    draft.fail(~usable[weights.code], "fixing_weights", "must add up to more than zero")
    divisors = np.repeat(np.where(usable, total, 1.0), entries.lengths)
    draft.lists["fixing_weights"] = replace(weights, values=weights.values / divisors)


def check_order_of_times(draft: Draft, valuation_date: dt.date | None) -> None:
    """Nothing is observed after expiry or paid before it."""
    expiry = draft.scalars["expiry"]

    def check(name: str, own: Floats, relation: str, other_name: str, other: Floats) -> None:
        gap = own - other
        mixed = times.is_date(own) != times.is_date(other)
        gap[mixed] = times.years(own[mixed], valuation_date) - times.years(other[mixed], valuation_date)
        draft.fail(
            (gap if relation == "after" else -gap) > TIME_NOISE,
            name,
            lambda time, limit: f"{times.show(time)} is {relation} {other_name} ({times.show(limit)})",
            *(own, other),
        )

    if "payment_date" in draft.present:
        check("payment_date", draft.scalars["payment_date"], "before", "expiry", expiry)
    if "average_start" in draft.present:
        start, end = draft.scalars["average_start"], draft.scalars["average_end"]
        check("average_end", end, "after", "expiry", expiry)
        check("average_start", start, "after", "average_end", end)
        check("average_start", np.where(np.isnan(end), start, np.nan), "after", "expiry", expiry)
    for name in ("fixing_dates", "observation_dates"):
        if name not in draft.present:
            continue
        column = draft.lists[name]
        dated = times.is_date(column.values)
        for alike in (dated, ~dated):
            if alike.any():
                last = column.reduce(np.fmax, np.where(alike, column.values, np.nan), np.nan)
                check(name, last, "after", "expiry", expiry)
