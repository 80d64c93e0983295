"""How much of a trade is held, and on which side. It all ends up in a signed `quantity`."""

import numpy as np

from sbsm_frame.core.arrays import Bools, Floats
from sbsm_frame.inputs.trades.draft import NO_CELL, Draft

_SELL = 1
_SAME_SIZE = 1e-9  # relative


def settle_quantity(draft: Draft) -> None:
    if "notional" in draft.present:
        _from_notional(draft)
    if "lots" in draft.present or "lot_size" in draft.present:
        _from_lots(draft)
    if "side" in draft.present:
        _apply_side(draft)


def _from_notional(draft: Draft) -> None:
    given = draft.given
    unsized = ~given["initial_levels"] & ~given["quantity"] & ~given["lots"]
    note = f"column {draft.label('notional')} needs initial_levels; rename it if it means quantity"
    draft.ignore(unsized, "notional", note)
    draft.ignore(~given["initial_levels"], "notional")
    _merge(draft, draft.scalars["notional"], "notional", "notional")


def _from_lots(draft: Draft) -> None:
    given, scalars = draft.given, draft.scalars
    draft.forgive("lots", given["quantity"], NO_CELL)
    draft.forgive("lot_size", given["quantity"] | ~given["lots"], NO_CELL)
    lots, size = scalars["lots"], scalars["lot_size"]
    draft.fail((size == 0) & given["lots"] & ~given["quantity"], "lot_size", "is 0")
    if "lot_size" in draft.present:
        draft.note(
            given["lot_size"] & ~given["lots"] & (size != 1),
            f"column {draft.label('lot_size')} is not applied in rows without lots, whose quantity is "
            "taken as the whole number of units. If it counts contracts, rename it lots",
        )
    bare = given["lots"] & ~given["lot_size"] & ~given["quantity"]
    draft.note(bare, "some rows give lots but no lot_size, so a lot is taken as one unit; add lot_size")
    _merge(draft, np.where(bare, lots, lots * size), "lots", "lots x lot_size")


def _merge(draft: Draft, stated: Floats, column: str, what: str) -> None:
    """Take the quantity from another column where there is none, and compare them where there is."""
    quantity = draft.scalars["quantity"]
    differs: Bools = np.abs(np.abs(stated) - np.abs(quantity)) > _SAME_SIZE * np.abs(quantity)
    draft.fail(
        differs,
        column,
        lambda size, other: f"{what} is {size:,.10g}, but quantity is {other:,.10g}: correct one, or drop it",
        *(stated, quantity),
    )
    draft.note(
        (stated < 0) & (quantity > 0) & ~differs & ~draft.given["side"],
        f"in some rows {what} is negative but quantity is not; they are valued as bought. Add a side",
    )
    draft.scalars["quantity"] = np.where(np.isnan(quantity), stated, quantity)
    draft.given["quantity"] = draft.given["quantity"] | ~np.isnan(stated)


def _apply_side(draft: Draft) -> None:
    draft.forgive("side")
    side, quantity = draft.scalars["side"], np.nan_to_num(draft.scalars["quantity"], nan=1.0)
    draft.fail(
        draft.given["side"] & (side != _SELL) & (quantity < 0),
        "side",
        lambda size: f"says bought, but the quantity is {size:,.10g}: a purchase cannot be negative",
        quantity,
    )
    draft.scalars["quantity"] = np.where(side == _SELL, -np.abs(quantity), quantity)
