"""What a finished run tells its caller."""

from __future__ import annotations

from dataclasses import dataclass, field

from sbsm_frame.errors import printable

CONFIDENCE = 0.99  # of a run's value at risk


@dataclass(frozen=True)
class RunSummary:
    """What `sbsm_frame.run` returns. Printing it gives the summary that `sbsm price` shows.

    `counts` holds trades by status, `totals` the sum of `value` in each currency, `problems` the commonest
    causes of failed and inexact trades with their counts, and `seconds` the wall time. `grand_total` is
    the sum of `reporting_value`, if the run had a `reporting_currency`.

    `pnl`, made `since` that date, and `var` are the whole book's, by currency. `pnl_counts` holds the rows of
    pnl/ by status, and `not_in_var` counts the trades that have a value but fail in a scenario.

    >>> counts = {"ok": 9, "expired": 0, "inexact": 0, "failed": 1}
    >>> RunSummary("out", "2026-12-18", counts, {"USD": 1250.0}, [], [], 0.4).exit_code
    1
    """

    out: str
    valuation_date: str | None
    counts: dict[str, int]
    totals: dict[str, float]
    problems: list[tuple[str, int]]
    warnings: list[str]
    seconds: float
    reporting_currency: str | None = None
    grand_total: float | None = None
    since: str | None = None
    pnl: dict[str, float] = field(default_factory=dict)
    pnl_counts: dict[str, int] = field(default_factory=dict)
    var: dict[str, float] = field(default_factory=dict)
    not_in_var: int = 0

    @property
    def rows(self) -> int:
        return sum(self.counts.values())

    @property
    def exit_code(self) -> int:
        """0 if every trade is `ok` or `expired`, on both days and in every scenario, else 1."""
        return int(bool(omissions(self)))

    def _whole(self) -> dict[str, float]:
        """The grand total's line, unless no trade has a value."""
        if self.grand_total is None or not self.totals:
            return {}
        return {f"All, in {self.reporting_currency}": self.grand_total}

    def __str__(self) -> str:
        date = f" for {self.valuation_date}" if self.valuation_date else ""
        counts = ", ".join(f"{count:,} {status}" for status, count in self.counts.items() if count)
        lines = [f"Valued {self.rows:,} trade{'s' * (self.rows != 1)}{date} in {self.seconds:.1f} s"]
        lines[0] += f": {counts}" if counts else ""
        lines += _amounts(self.totals | self._whole())
        lines += [f"P&L since {self.since}:", *_amounts(self.pnl)] if self.pnl else []
        lines += [f"One-day VaR at {CONFIDENCE:.0%}:", *_amounts(self.var)] if self.var else []
        if self.problems:
            lines += ["Commonest problems:", *(f"  {count:>9,}  {cause}" for cause, count in self.problems)]
            others = self.counts["failed"] + self.counts["inexact"] - sum(count for _, count in self.problems)
            lines += [f"  {others:>9,}  with other causes"] if others > 0 else []
        lines += omissions(self) if self.pnl_counts or self.not_in_var else []
        lines.append(f"Wrote {self.out}; open report.html there")
        return "\n".join(map(printable, lines))


def omissions(summary: RunSummary) -> list[str]:
    """A line for each way in which a run's figures are incomplete or inexact."""
    counts = {
        "Trades that failed, and are in no total": summary.counts["failed"],
        "Prices that miss the tolerance, but are counted": summary.counts["inexact"],
        "Trades missing from the P&L": summary.pnl_counts.get("failed", 0),
        "Trades whose P&L misses the tolerance": summary.pnl_counts.get("inexact", 0),
        "Trades that fail in a scenario, and are missing from the VaR": summary.not_in_var,
    }
    return [f"{what}: {count:,}" for what, count in counts.items() if count]


def _amounts(amounts: dict[str, float]) -> list[str]:
    return [f"  {name:<12}{amount:>22,.2f}" for name, amount in amounts.items()]
