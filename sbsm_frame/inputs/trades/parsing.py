"""From a frame to a Book."""

import datetime as dt
from dataclasses import replace

import numpy as np

from sbsm_frame.core.arrays import Floats, Ints
from sbsm_frame.inputs.cells import Data, Names
from sbsm_frame.inputs.trades import rules
from sbsm_frame.inputs.trades.book import NO_SCHEDULE, Book
from sbsm_frame.inputs.trades.convert import repeated_ids
from sbsm_frame.inputs.trades.correlations import check_correlations
from sbsm_frame.inputs.trades.draft import Draft


def parse(data: Data, valuation_date: dt.date | None = None) -> Book:
    """Read and check every row. Raises InputError only for a fault of the whole table.

    The valuation date serves only to compare a row's dates with its numbers of years.
    """
    draft = Draft(data)
    rules.check_required(draft)
    rules.check_market_source(draft)
    legs = rules.count_legs(draft)
    check_correlations(draft, legs)
    rules.check_averaging(draft, legs)
    rules.normalise_fixing_weights(draft)
    rules.check_order_of_times(draft, valuation_date)

    scalars, lists = draft.scalars, draft.lists
    expiry, underlyings = scalars["expiry"], lists["underlyings"]
    frequency = _positions(scalars["average_frequency"], NO_SCHEDULE)
    return Book(
        option_type=_positions(scalars["option_type"], 0),
        strike=scalars["strike"],
        quantity=_filled(scalars["quantity"], 1.0),
        expiry=expiry,
        payment_date=_filled(scalars["payment_date"], expiry),
        legs=legs,
        weights=lists["weights"],
        fixing_dates=lists["fixing_dates"],
        fixing_weights=lists["fixing_weights"],
        average_frequency=frequency,
        average_start=scalars["average_start"],
        average_end=np.where(frequency == NO_SCHEDULE, np.nan, _filled(scalars["average_end"], expiry)),
        observation_dates=lists["observation_dates"],
        common_days=scalars["pricing_days"] == 1,
        floating=scalars["strike_type"] == 1,
        underlyings=replace(underlyings, values=underlyings.values.astype(np.int64)),
        names=draft.names.get("underlyings", ()),
        spots=lists["spots"],
        forwards=lists["forwards"],
        vols=lists["vols"],
        dividend_yields=lists["dividend_yields"],
        shifts=lists["shifts"],
        correlation=lists["correlation"],
        rate=scalars["rate"],
        currency=Names(_positions(scalars["currency"], -1), draft.names.get("currency", ())),
        faults=draft.all_faults(),
        notes=(*draft.notes, *(repeated_ids(data) if "trade_id" in draft.present else ())),
    )


def _filled(values: Floats, default: float | Floats) -> Floats:
    return np.where(np.isnan(values), default, values)


def _positions(values: Floats, default: int) -> Ints:
    return _filled(values, default).astype(np.int64)
