"""What a finished run tells its caller."""

from __future__ import annotations

from dataclasses import dataclass

from sbsm_frame.errors import printable


@dataclass(frozen=True)
class RunSummary:
    """What `sbsm_frame.run` returns. Printing it gives the summary that `sbsm price` shows.

    `counts` holds trades by status, `totals` the sum of `value` in each currency, `problems` the commonest
    causes of failed and inexact trades with their counts, and `seconds` the wall time. `grand_total` is
    the sum of `reporting_value`, if the run had a `reporting_currency`.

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

    @property
    def rows(self) -> int:
        return sum(self.counts.values())

    @property
    def exit_code(self) -> int:
        """0 if every trade is `ok` or `expired`, else 1."""
        return int(self.counts["failed"] + self.counts["inexact"] > 0)

    def __str__(self) -> str:
        date = f" for {self.valuation_date}" if self.valuation_date else ""
        counts = ", ".join(f"{count:,} {status}" for status, count in self.counts.items() if count)
        lines = [f"Valued {self.rows:,} trade{'s' * (self.rows != 1)}{date} in {self.seconds:.1f} s"]
        lines[0] += f": {counts}" if counts else ""
        lines += [f"  {currency:<12}{total:>22,.2f}" for currency, total in self.totals.items()]
        if self.grand_total is not None:
            lines.append(f"  {f'All, in {self.reporting_currency}':<12}{self.grand_total:>22,.2f}")
        if self.problems:
            lines += ["Commonest problems:", *(f"  {count:>9,}  {cause}" for cause, count in self.problems)]
            others = self.counts["failed"] + self.counts["inexact"] - sum(count for _, count in self.problems)
            lines += [f"  {others:>9,}  with other causes"] if others > 0 else []
        lines.append(f"Wrote {self.out}; open report.html there")
        return "\n".join(map(printable, lines))
