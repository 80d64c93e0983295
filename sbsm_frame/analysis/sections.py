"""What an explanation says, in the order that a validator follows it."""

import datetime as dt
from typing import Any

import numpy as np
import pandas as pd

from sbsm_frame.analysis.rendering import Grid, Section
from sbsm_frame.analysis.workings import Workings
from sbsm_frame.errors import quote
from sbsm_frame.inputs.cells.lists import LIST_LIKE

GAP = "..."
_ROWS_SHOWN, _FACTORS_SHOWN, _ITEMS_SHOWN = 24, 8, 8
_FORMATS = {"time": ".6f", "weight": ".6g", "forward": ".8g", "shift": ".8g", "amount": ".8g", "vol": ".4f"}


def sections(trade: Workings) -> list[Section]:
    terms = [[str(name), _cell(cell)] for name, cell in trade.trade.items()]
    terms += [["valued on", str(trade.valuation_date)]] if trade.valuation_date else []
    found = [Section("Row", Grid(terms, text_columns=2))]
    if trade.status == "expired":
        return [*found, Section("Price", _price(trade), "It was paid before the valuation date.")]
    found += [_observations(trade.observations), Section("From strike to net strike", _strike(trade))]
    if trade.factor_matrix.size and trade.observations["variance"].any():
        found.append(_factors(trade))
        note = f"Exact along the first factor. Rule: {trade.rule}."
    else:
        note = "Nothing is left uncertain, so the price is the discounted payoff."
    return [*found, Section("Price", _price(trade), f"{note} {trade.message}".strip())]


def _cell(cell: Any) -> str:
    if isinstance(cell, LIST_LIKE) and getattr(cell, "ndim", None) != 0:
        items = np.asarray(cell) if isinstance(cell, pd.DataFrame) else cell
        shown = 2 if len(items) > 4 and isinstance(next(iter(items)), LIST_LIKE) else _ITEMS_SHOWN
        more = [f"{GAP} {len(items):,} in all"] if len(items) > shown else []
        return f"[{', '.join([*map(_cell, items[:shown]), *more])}]"
    if isinstance(cell, dt.datetime):
        return cell.date().isoformat()
    if isinstance(cell, float):
        return f"{cell:.10g}"
    return quote(cell)[1:-1] if isinstance(cell, str) else quote(cell)


def _abridged(count: int) -> list[int | None]:
    """Positions to show, with None where some are left out."""
    if count <= _ROWS_SHOWN:
        return list(range(count))
    half = _ROWS_SHOWN // 3
    return [*range(half), None, *range(count - half, count)]


def _observations(table: pd.DataFrame) -> Section:
    optional = {
        "contract": table["contract"].notna(),
        "date": table["date"].notna(),
        "shift": table["shift"] != 0,
    }
    names = ["underlying", "contract", "date", "time", "weight", "forward", "shift", "amount", "vol"]
    names = [name for name in names if name not in optional or optional[name].any()]

    def line(position: int) -> list[str]:
        row = table.iloc[position]
        cells = {name: "" if pd.isna(row[name]) else row[name] for name in names}
        texts = [format(v, _FORMATS[n]) if n in _FORMATS and v != "" else _cell(v) for n, v in cells.items()]
        return [str(position), *texts[:-1], "fixed" if row["fixed"] else texts[-1]]

    lines = [[GAP] * (len(names) + 1) if at is None else line(at) for at in _abridged(len(table))]
    fixed = int(table["fixed"].sum())
    note = "amount = weight x (forward + shift); vol is the average up to the observation."
    note += " Where it is fixed, forward is the fixing and no shift applies." if fixed else ""
    note += " All rows are in .observations." if len(table) > _ROWS_SHOWN else ""
    grid = Grid([["", *names], *lines], rules_above=(1,), text_columns=2 + ("contract" in names))
    return Section(f"Observations: {len(table) - fixed:,} open, {fixed:,} fixed", grid, note)


def _facts(*facts: tuple[str, str]) -> Grid:
    return Grid([list(fact) for fact in facts], text_columns=1)


def _strike(trade: Workings) -> Grid:
    still_open = trade.observations[~trade.observations["fixed"]]
    shifts = float((still_open["weight"] * still_open["shift"]).sum())
    amounts = [
        ("strike", trade.net_strike + trade.accrued - shifts),
        ("less accrued amount (fixed observations)", trade.accrued),
        *([("plus weight x shift (open observations)", shifts)] if shifts else []),
        ("net strike", trade.net_strike),
        ("against the sum of open amounts", float(still_open["amount"].sum())),
    ]
    size = max(abs(amount) for _, amount in amounts)
    decimals = max(0, 9 - int(np.floor(np.log10(size)))) if size else 0
    return _facts(*((name, _fixed(amount, decimals)) for name, amount in amounts))


def _fixed(number: float, decimals: int = 3) -> str:
    return f"{round(number, decimals) + 0.0:.{decimals}f}"  # never -0.000


def _factors(trade: Workings) -> Section:
    """V inside the borders that Choi (2018) gives it."""
    matrix = trade.factor_matrix.to_numpy()
    still_open = trade.observations.loc[trade.terms["observation"]].assign(
        amount=trade.terms["amount"].to_numpy()
    )
    amounts, deviations = still_open["amount"].to_numpy(), np.sqrt(still_open["variance"].to_numpy())
    direction = amounts / (np.linalg.norm(amounts) or 1.0)

    def line(name: str, left: str, middle: list[str], right: str) -> list[str]:
        more = [GAP] if len(middle) > _FACTORS_SHOWN else []
        return [name, left, *middle[:_FACTORS_SHOWN], *more, right]

    def numbers(values: np.ndarray) -> list[str]:
        return [_fixed(value) for value in values[: _FACTORS_SHOWN + 1]]

    norms = numbers(np.linalg.norm(matrix, axis=0))
    lines = [
        line("", "g", [f"V{number}" for number in trade.factor_matrix.columns], "norm"),
        line("norm", _fixed(direction @ matrix[:, 0]), norms, _fixed(float(np.linalg.norm(deviations)))),
    ]
    for at in _abridged(len(matrix)):
        if at is None:
            lines.append([GAP] * len(lines[0]))
        else:
            name = f"{still_open.index[at]} {_cell(still_open['underlying'].iat[at])}"
            lines.append(line(name, _fixed(direction[at]), numbers(matrix[at]), _fixed(deviations[at])))
    lines.append(line("nodes", "", ["exact", *map(str, trade.node_counts)], f"{trade.node_count:,}"))
    lines.append(line("explained variance", "", [f"{share:.1%}" for share in trade.explained_variance], ""))
    grid = Grid(lines, (2, len(lines) - 2), rules_before=(2, len(lines[0]) - 1), text_columns=1)
    note = (
        "g is the amounts scaled to length 1, and its top cell is g . V1. A row's norm is the standard "
        "deviation of its log. Explained variance is cumulative."
    )
    is_cut = len(matrix) > _ROWS_SHOWN or matrix.shape[1] > _FACTORS_SHOWN
    return Section("Factor matrix", grid, note + (" All of V is in .factor_matrix." if is_cut else ""))


def _price(trade: Workings) -> Grid:
    currency = f" {_cell(trade.currency)}" if trade.currency else ""
    result = [
        (f"price{currency and ' in' + currency}", f"{trade.price:.10g}"),
        ("value of the position", f"{trade.value:,.10g}"),
    ]
    if trade.status == "expired":
        return _facts(*result, ("status", trade.status))
    return _facts(
        ("expected payoff", f"{trade.price / trade.discount_factor:.10g}"),
        ("discount factor", f"{trade.discount_factor:.10g}"),
        *result,
        ("estimated error of the price", "not estimated" if np.isnan(trade.error) else f"{trade.error:.1e}"),
        ("scale", f"{trade.scale:.7g}"),
        ("nodes", f"{trade.node_count:,}"),
        ("status", trade.status),
    )
