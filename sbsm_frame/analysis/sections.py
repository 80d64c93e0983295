"""An explanation's workings, in the order that a validator follows them."""

import numpy as np

from sbsm_frame.analysis.formatting import (
    GAP,
    ROWS_SHOWN,
    abridged,
    decimals_for,
    facts,
    frame_grid,
    show,
    to_decimals,
    where_all_is,
)
from sbsm_frame.analysis.headlines import headlines, of_month
from sbsm_frame.analysis.rendering import Grid, Section
from sbsm_frame.analysis.workings import Workings
from sbsm_frame.inputs.trades.book import PAYOFF

_FACTORS_SHOWN = 8
_AMOUNT_DIGITS = 10
_ROUNDING = 1e-12  # as a share of the amounts
_FORMATS = {"time": ".6f", "weight": ".6g", "vol": ".4f", "deviation": ".4f"}
_FORMATS |= dict.fromkeys(["forward", "shift", "fx_rate", "amount"], ".8g")


def sections(trade: Workings) -> list[Section]:
    cells = [[str(name), show(cell)] for name, cell in trade.trade.items()]
    found = [*headlines(trade), Section("Row", Grid(cells, text_columns=2))]
    if trade.status == "expired":
        return found
    found.append(_observations(trade))
    if trade._opened.book.linear[0]:
        return [
            *found,
            _strike(trade),
            _payoff(trade, "A swap pays the sum less the strike, whatever the vols."),
        ]
    if not (trade.factor_matrix.size and trade.terms["variance"].any()):
        note = "Nothing is left uncertain, so the price is the discounted payoff."
        return [*found, _strike(trade), _payoff(trade, note)]
    if not _terms_are_observations(trade):
        found.append(_terms(trade))
    note = f"Exact along the first factor. Rule: {trade.rule}."
    return [*found, _strike(trade), _factors(trade), _payoff(trade, note)]


def _observations(trade: Workings) -> Section:
    table, fixed = trade.observations, trade.observations["fixed"]
    optional = {
        "contract": table["contract"].notna().any(),
        "date": table["date"].notna().any(),
        "shift": table["shift"].any(),
        "fx_rate": "fx_rate" in table,
        "vol": not trade._opened.book.linear[0] or fixed.any(),
    }
    names = [
        "underlying",
        "contract",
        "date",
        "time",
        "weight",
        "forward",
        "shift",
        "fx_rate",
        "amount",
        "vol",
    ]
    names = [name for name in names if optional.get(name, True)]
    vol = table["vol"].mask(np.repeat(trade._opened.book.linear, len(table)))
    shown = table.assign(vol=vol.astype(object).mask(fixed, "fixed"))[names]
    note = f"amount = weight x {'fx_rate x ' * optional['fx_rate']}(forward + shift)"
    note += "; vol is the average at the money up to the observation." if vol.notna().any() else "."
    note += " Where it is fixed, forward is the fixing and no shift applies." if fixed.any() else ""
    return Section(
        f"Observations{of_month(trade)}: {(~fixed).sum():,} open, {fixed.sum():,} fixed",
        frame_grid(shown, _FORMATS, text_columns=2 + optional["contract"]),
        note + where_all_is(len(table), "observations"),
    )


def _terms_are_observations(trade: Workings) -> bool:
    still_open = trade.observations.loc[~trade.observations["fixed"], ["amount", "variance"]]
    terms = trade.terms[["amount", "variance"]]
    return len(terms) == len(still_open) and np.allclose(terms, still_open, rtol=1e-9, atol=0)


def _terms(trade: Workings) -> Section:
    table = trade.terms.assign(deviation=np.sqrt(trade.terms["variance"]))
    table.insert(0, "underlying", trade._term_names)
    note = (
        "The lognormals that are summed, with the standard deviation of each log. A smile splits an "
        "observation into several; a floating exchange rate adds variance; a quanto moves the amount."
    )
    grid = frame_grid(table.drop(columns="variance"), _FORMATS | {"observation": "d"}, text_columns=2)
    return Section(f"Terms: {len(table):,}", grid, note + where_all_is(len(table), "terms"))


def _strike(trade: Workings) -> Section:
    """Two sums: from the strike to the net strike, and from the open amounts to the terms."""
    still_open, strike = trade.observations[~trade.observations["fixed"]], float(trade._opened.book.strike[0])
    shifts = float((still_open["weight"] * still_open.get("fx_rate", 1.0) * still_open["shift"]).sum())
    open_sum, term_sum = float(still_open["amount"].sum()), float(trade.terms["amount"].sum())
    outside_terms = trade._opened.constant + shifts
    noise = _ROUNDING * (abs(strike) + trade.observations["amount"].abs().sum())

    def if_any(name: str, amount: float) -> list[tuple[str, float]]:
        return [(name, amount)] if abs(amount) > noise else []

    left_out = if_any("less open amounts that no term carries", outside_terms)
    to_terms = [*left_out, *if_any("plus the quanto drift", term_sum - open_sum + outside_terms)]
    lines = [
        ("strike", strike),
        ("less accrued amount (fixed observations)", trade.accrued),
        *if_any("less its rounding", strike - trade.accrued - trade._opened.constant - trade.net_strike),
        *if_any("plus weight x shift (open observations)", shifts),
        *left_out,
        ("net strike", trade.net_strike),
    ]
    rules = (len(lines),) if to_terms else ()
    lines += [("sum of open amounts", open_sum), *to_terms] if to_terms else []
    lines.append((f"against the sum of {'the terms' if to_terms else 'open amounts'}", term_sum))
    decimals = decimals_for([amount for _, amount in lines], _AMOUNT_DIGITS)
    grid = facts(*((name, to_decimals(amount, decimals)) for name, amount in lines))
    return Section("From strike to net strike", grid._replace(rules_above=rules))


def _factors(trade: Workings) -> Section:
    """V inside the borders that Choi (2018) gives it."""
    matrix, names = trade.factor_matrix.to_numpy(), trade._term_names
    amounts, deviations = trade.terms["amount"].to_numpy(), np.sqrt(trade.terms["variance"].to_numpy())
    direction = amounts / (np.linalg.norm(amounts) or 1.0)

    def line(name: str, left: str, middle: list[str], right: str) -> list[str]:
        more = [GAP] if len(middle) > _FACTORS_SHOWN else []
        return [name, left, *middle[:_FACTORS_SHOWN], *more, right]

    def numbers(values: np.ndarray) -> list[str]:
        return [to_decimals(value) for value in values[: _FACTORS_SHOWN + 1]]

    norms, whole = numbers(np.linalg.norm(matrix, axis=0)), float(np.linalg.norm(deviations))
    lines = [
        line("", "g", [f"V{number}" for number in trade.factor_matrix.columns], "norm"),
        line("norm", to_decimals(direction @ matrix[:, 0]), norms, to_decimals(whole)),
    ]
    for at in abridged(len(matrix)):
        if at is None:
            lines.append([GAP] * len(lines[0]))
        else:
            name = f"{trade.terms.index[at]} {show(names[at])}"
            lines.append(
                line(name, to_decimals(direction[at]), numbers(matrix[at]), to_decimals(deviations[at]))
            )
    nodes = f"{trade.node_count:,}" if trade.months is None else ""
    lines.append(line("nodes", "", ["exact", *map(str, trade.node_counts)], nodes))
    lines.append(line("explained variance", "", [f"{share:.1%}" for share in trade.explained_variance], ""))
    grid = Grid(
        lines, (2, len(lines) - 2), rules_before=(2, len(lines[0]) - 1), text_columns=1, has_header=True
    )
    note = (
        "g is the amounts scaled to length 1, and its top cell is g . V1. A row's norm is the standard "
        "deviation of its log. Explained variance is cumulative."
    )
    is_cut = len(matrix) > ROWS_SHOWN or matrix.shape[1] > _FACTORS_SHOWN
    return Section("Factor matrix", grid, note + (" All of V is in .factor_matrix." if is_cut else ""))


def _payoff(trade: Workings, note: str) -> Section:
    book, months = trade._opened.book, trade.months
    price = trade.price if months is None else months["price"][months["paid"].idxmin()]
    included = {
        "payout": book.payout[0] != 1,
        "days": months is not None and book.quantity_per[0] != 0,
        "exchange rate": book.fx_rule[0] == PAYOFF,
    }
    worth = " x ".join(["discount factor", *(name for name, applies in included.items() if applies)])
    whole = "" if months is None else " (all months)"
    grid = facts(
        ("expected payoff", f"{price / trade.discount_factor:.10g}" if trade.discount_factor else "any"),
        (worth, f"{trade.discount_factor:.10g}"),
        (f"price{of_month(trade)}", f"{price:.10g}"),
        (f"estimated error{whole}", "not estimated" if np.isnan(trade.error) else f"{trade.error:.1e}"),
        ("scale", f"{trade.scale:.7g}"),
        (f"nodes{whole}", f"{trade.node_count:,}"),
    )
    return Section("From payoff to price", grid, note)
