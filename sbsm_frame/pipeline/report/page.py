"""report.html: one page with no scripts and nothing to fetch, whose size does not depend on the book's."""

from __future__ import annotations

from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

from sbsm_frame.pipeline.figures import Figures
from sbsm_frame.pipeline.report import charts, wording
from sbsm_frame.pipeline.run_inputs import Inputs
from sbsm_frame.pipeline.summary import CONFIDENCE, RunSummary, omissions
from sbsm_frame.pipeline.tally import ERROR_DECADES, NO_CURRENCY, Tally
from sbsm_frame.version import __version__

_CAUSES_SHOWN = 40
_CURRENCIES_SHOWN = 40
_CURRENCIES_IN_DETAIL = 4
_GROUPS_SHOWN = 20
_WORST_DAYS = 6
_DELTAS_SHOWN, _VEGAS_SHOWN = 14, 7  # about as many as the ladders beside them have rungs


def report_text(summary: RunSummary, figures: Figures, inputs: Inputs) -> str:
    import jinja2

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    filters = wording.money, wording.rounded, wording.brief, wording.text
    environment.filters.update({own.__name__: own for own in filters}, count="{:,}".format)
    page, style = (
        files(__package__).joinpath(name).read_text("utf-8") for name in ("page.html.j2", "page.css")
    )
    tally = figures.tally
    by_size = sorted(tally.trades, key=lambda name: (tally.liabilities[name] - tally.assets[name], name))
    whole = summary.reporting_currency
    reported = [whole] if whole else list(dict.fromkeys([*by_size, *summary.pnl]))
    causes = [cause for own in (tally.causes, tally.day_causes) for cause in own.commonest(_CAUSES_SHOWN)]
    return environment.from_string(page).render(
        style=style,
        summary=summary,
        omissions=omissions(summary),
        tally=tally,
        settings=inputs.settings,
        sources={name: source.location.for_the_record for name, source in inputs.files.items()},
        version=__version__,
        currencies=by_size[:_CURRENCIES_SHOWN],
        books=[_book(name, summary, figures, inputs) for name in reported[:_CURRENCIES_IN_DETAIL]],
        other_books=len(reported[_CURRENCIES_IN_DETAIL:]),
        confidence=f"{CONFIDENCE:.0%}",
        groups=_groups(figures) if figures.assignment.by else None,
        causes=causes,
        other_problems=tally.causes.trades + tally.day_causes.trades - sum(cause.count for cause in causes),
        errors=_errors(tally),
    )


def _book(currency: str, summary: RunSummary, figures: Figures, inputs: Inputs) -> dict[str, Any]:
    """All that is shown in one currency. What the run was not asked for is None."""

    def largest(kind: str) -> charts.Chart:
        entries = figures.tally.largest.get((kind, currency), [])
        return charts.chart((own.name, wording.describe(own.trade, inputs), own.amount) for own in entries)

    pnl = figures.book_pnl.loc[currency] if currency in summary.pnl else None
    return {
        "currency": currency,
        "value": summary.totals.get(currency, 0.0) if summary.grand_total is None else summary.grand_total,
        "positions": largest("value"),
        "pnl": None
        if pnl is None
        else {"sum": pnl, "parts": charts.waterfall(pnl), "trades": largest("pnl")},
        "risk": None
        if figures.exposure is None
        else _risk(figures.exposure, currency, summary.valuation_date),
        "var": _var(figures, currency) if currency in summary.var else None,
    }


def _risk(exposure: pd.DataFrame, currency: str, today: str | None) -> dict[str, Any] | None:
    own = exposure[(exposure["currency"].fillna(NO_CURRENCY) == currency) & (exposure["cash"] != 0)]
    delta, vega, gamma, theta, rho = (
        own[own["measure"] == name] for name in ("delta", "vega", "gamma", "theta", "rho")
    )
    if not len(own):
        return None
    return {
        "delta_by_month": charts.by_month(delta, today),
        "delta_by_name": charts.by_underlying(delta, _DELTAS_SHOWN),
        "delta_grid": charts.grid(delta, today) if delta["month"].notna().any() else None,
        "vega_by_tenor": charts.by_tenor(vega, today),
        "vega_by_name": charts.by_underlying(vega, _VEGAS_SHOWN),
        "net": {
            "Delta, in cash": delta["cash"].sum(skipna=False),
            "Gamma, per 1% move": gamma["cash"].sum(skipna=False),
            "Vega, per vol point": vega["cash"].sum(skipna=False),
            "Theta, per day": theta["cash"].sum(skipna=False),
            "Rho, per basis point": rho["cash"].sum(skipna=False),
        },
    }


def _var(figures: Figures, currency: str) -> dict[str, Any]:
    found, days = figures.book_var.loc[currency].to_dict(), list(figures.assignment.scenarios)
    worst = np.argsort(found["changes"], kind="stable")[:_WORST_DAYS]
    return found | {
        "days": days,
        "histogram": charts.histogram(found["changes"], found["var"]),
        "worst": charts.chart((str(days[place]), "", found["changes"][place]) for place in worst),
    }


def _groups(figures: Figures) -> dict[str, Any]:
    frame, by = figures.by_group, list(figures.assignment.by)
    amounts = [name for name in ("value", "pnl", "var") if name in frame and name not in by]
    frame = frame.iloc[np.argsort(-frame[amounts[-1]].abs().fillna(0).to_numpy(), kind="stable")]
    shown = frame.head(_GROUPS_SHOWN)
    names = [
        ", ".join("(blank)" if pd.isna(key) else str(key) for key in keys)
        for keys in shown[by].itertuples(index=False)
    ]
    rows = zip(names, shown["currency"], shown[amounts].to_numpy().tolist(), strict=True)
    return {"by": ", ".join(by), "amounts": amounts, "rows": list(rows), "others": len(frame) - len(shown)}


def _errors(tally: Tally) -> charts.Chart:
    names = [f"< 1e{ERROR_DECADES[1]}", *(f"1e{d}" for d in ERROR_DECADES[1:-1]), f"≥ 1e{ERROR_DECADES[-1]}"]
    return charts.chart((name, "", int(n)) for name, n in zip(names, tally.errors, strict=True) if n)
