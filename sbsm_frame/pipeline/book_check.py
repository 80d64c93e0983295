"""`sbsm check`: all that is wrong with a book or missing from its market, without pricing."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass, field

from sbsm_frame import valuation
from sbsm_frame.errors import collected, printable
from sbsm_frame.inputs.trades import trade_ids
from sbsm_frame.pipeline.causes import EXAMPLES, NUMBER, Cause, label
from sbsm_frame.pipeline.credentials import Credentials
from sbsm_frame.pipeline.paths import PathLike
from sbsm_frame.pipeline.repeats import hash_ids, repeated_id_notes
from sbsm_frame.pipeline.run_inputs import open_inputs
from sbsm_frame.pipeline.windows import read_windows
from sbsm_frame.settings import Settings


@dataclass
class BookCheck:
    rows: int = 0
    bad_rows: int = 0
    causes: dict[str, Cause] = field(default_factory=dict)
    missing: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))  # by market table
    warnings: list[str] = field(default_factory=list)
    unread_columns: dict[str, list[str]] = field(default_factory=dict)  # by table

    def __str__(self) -> str:
        verdict = f"{self.bad_rows:,} would fail" if self.bad_rows else "nothing is wrong or missing"
        if count := len(self.warnings):
            failures = f"{verdict}, and" if self.bad_rows else "none would fail, but"
            verdict = f"{failures} there {f'are {count:,} warnings' if count > 1 else 'is a warning'}"
        lines = [f"Checked {self.rows:,} trade{'s' * (self.rows != 1)}: {verdict}"]
        for cause in sorted(self.causes.values(), key=lambda cause: -cause.count):
            more = ", ..." if cause.count > len(cause.examples) else ""
            lines += [f"{cause.count:>9,}  {cause.message}", f"{'':11}in {', '.join(cause.examples)}{more}"]
        for table, items in sorted(self.missing.items()):
            lines += [f"Missing from {table}:", *(f"  {item}" for item in sorted(items))]
        for table, labels in self.unread_columns.items():
            lines.append(f"Columns of {table} that are not read: {', '.join(labels)}")
        return "\n".join(map(printable, lines))


def check_book(trades: PathLike, market: PathLike | None, settings: Settings) -> BookCheck:
    credentials = Credentials([trades, market])
    with credentials.kept_out_of_errors(), collected() as raised:
        inputs = open_inputs(trades, market, settings, None)
        book, hashes = BookCheck(unread_columns=inputs.unread_columns), []
        for window in read_windows(inputs, with_risk=False):
            ids = trade_ids(window)
            hashes.append(hash_ids(ids))
            findings = valuation.check(inputs.priced_columns(window), inputs.market, inputs.settings)
            for found in findings.causes:
                message = f"{found.column}: {found.text}"
                cause = book.causes.setdefault(re.sub(NUMBER, "#", message), Cause("failed", message, 0, []))
                cause.count += len(found.rows)
                for row in found.rows[: EXAMPLES - len(cause.examples)].tolist():
                    cause.examples.append(label(None if ids is None else ids[row].as_py(), book.rows + row))
                for table, item in found.missing:
                    book.missing[table].add(item)
            book.rows += len(window)
            book.bad_rows += len(findings.bad_rows)
        notes = [*inputs.notes, *raised, *repeated_id_notes(hashes, inputs)]
        book.warnings = [credentials.scrub(note) for note in dict.fromkeys(notes)]
    return book
