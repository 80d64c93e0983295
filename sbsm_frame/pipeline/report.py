"""report.html: one page with no scripts and nothing to fetch, whose size does not depend on the book's."""

from __future__ import annotations

from collections import defaultdict
from importlib.resources import files
from typing import Any

from sbsm_frame.errors import printable
from sbsm_frame.pipeline.run_inputs import Inputs
from sbsm_frame.pipeline.summary import RunSummary
from sbsm_frame.pipeline.tally import ERROR_DECADES, LARGEST, Tally, label
from sbsm_frame.version import __version__

_CAUSES_SHOWN = 40
_CURRENCIES_SHOWN = 40
_CURRENCIES_IN_DETAIL = 8
_TRADES_PER_MEASURE = 3
_LONGEST_TEXT = 400
_MEASURES = {
    "delta": "per unit of price",
    "gamma": "per unit of price, squared",
    "vega": "per 0.01 of vol",
    "correlation": "per 0.01 of correlation",
    "rho": "per 0.0001 of rate",
    "theta": "per calendar day",
}


def report_text(summary: RunSummary, tally: Tally, inputs: Inputs) -> str:
    import jinja2

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(money=_money, amount=_amount, count="{:,}".format, text=_text)
    template = environment.from_string(files(__package__).joinpath("report.html.j2").read_text("utf-8"))
    by_size = sorted(tally.trades, key=lambda name: (tally.liabilities[name] - tally.assets[name], name))
    causes = tally.commonest_causes(_CAUSES_SHOWN)
    return template.render(
        summary=summary,
        tally=tally,
        settings=inputs.settings,
        sources={name: source.location.for_the_record for name, source in inputs.files.items()},
        version=__version__,
        currencies=by_size[:_CURRENCIES_SHOWN],
        positions={name: _positions(tally, name) for name in by_size[:_CURRENCIES_IN_DETAIL]},
        risks={name: _risk_panels(tally, name) for name in by_size[:_CURRENCIES_IN_DETAIL]},
        causes=causes,
        other_problems=summary.counts["failed"] + summary.counts["inexact"] - sum(c.count for c in causes),
        errors=_error_bars(tally),
    )


def _bars(rows: list[tuple[str, str, float]]) -> list[dict[str, Any]]:
    """Rows of name, detail and amount, with each amount's size as a percentage of the largest."""
    largest = max((abs(amount) for _, _, amount in rows), default=0) or 1
    return [
        {"name": n, "detail": d, "amount": a, "size": round(100 * abs(a) / largest, 1)} for n, d, a in rows
    ]


def _positions(
    tally: Tally, currency: str, measure: str = "value", count: int = LARGEST
) -> list[dict[str, Any]]:
    entries = tally.largest.get((currency, measure), [])[:count]
    return _bars([(label(entry.trade_id, entry.row), entry.detail, entry.amount) for entry in entries])


def _risk_panels(tally: Tally, currency: str) -> list[dict[str, Any]]:
    netted = defaultdict(list)
    for exposure, amount in tally.exposures.items():
        if exposure.currency == currency and amount:
            name = " / ".join(filter(None, [exposure.factor, exposure.factor_b])) or "whole book"
            netted[exposure.measure].append((name, "", amount))
    return [
        {
            "measure": measure,
            "unit": unit,
            "net": _bars(sorted(netted[measure], key=lambda row: (-abs(row[2]), row[0]))[:6]),
            "trades": trades,
        }
        for measure, unit in _MEASURES.items()
        if (trades := _positions(tally, currency, measure, _TRADES_PER_MEASURE))
    ]


def _error_bars(tally: Tally) -> list[dict[str, Any]]:
    if not tally.errors.any():
        return []
    names = [f"< 1e{ERROR_DECADES[1]}", *(f"1e{d}" for d in ERROR_DECADES[1:-1]), f"≥ 1e{ERROR_DECADES[-1]}"]
    return _bars([(name, "", int(count)) for name, count in zip(names, tally.errors, strict=True)])


def _money(amount: float) -> str:
    return f"{amount:,.2f}"


def _amount(amount: float) -> str:
    return f"{amount:,.0f}" if abs(amount) >= 1000 else f"{amount:.4g}"


def _text(text: str) -> str:
    return printable(text if len(text) <= _LONGEST_TEXT else f"{text[:_LONGEST_TEXT]}…")
