"""A progress bar that appears only on long calls, and only where a person is watching."""

import sys
import time
from typing import Any, Self

PATIENCE = 1.0  # seconds before the bar appears


class ProgressBar:
    def __init__(self, total: int, wanted: bool = True) -> None:
        self._total, self._done = total, 0
        self._shows_at = time.monotonic() + PATIENCE if wanted and is_watched() else float("inf")
        self._bar: Any = None

    def __call__(self, rows: int) -> None:
        self._done += rows
        if self._bar is not None:
            self._bar.update(rows)
        elif time.monotonic() >= self._shows_at and self._done < self._total:
            from tqdm import tqdm

            self._bar = tqdm(
                total=self._total, initial=self._done, unit=" trades", unit_scale=True, leave=False
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.close()


def is_watched() -> bool:
    """True in a terminal or a notebook; false when the output goes to a file or a pipe."""
    stream = sys.stderr
    return stream is not None and (type(stream).__module__.startswith("ipykernel") or stream.isatty())
