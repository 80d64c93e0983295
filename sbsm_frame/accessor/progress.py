"""A progress bar that appears only on long calls, and only where a person is watching."""

import shutil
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
            self._bar = trades_bar(self._total, self._done)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.close()


def trades_bar(total: int, done: int = 0) -> Any:
    """A tqdm bar that counts trades, and draws nothing unless it is watched."""
    from tqdm import tqdm

    columns, lines = shutil.get_terminal_size()  # tqdm draws nothing on a terminal that reports no size
    shape: dict[str, Any] = {"ncols": min(columns or 80, 100) - 1, "nrows": lines or 24}
    return tqdm(
        total=total,
        initial=done,
        unit=" trades",
        unit_scale=True,
        leave=False,
        disable=not is_watched(),
        **shape,
    )


def is_watched() -> bool:
    """True in a terminal or a notebook; false when the output goes to a file or a pipe."""
    stream = sys.stderr
    return stream is not None and (type(stream).__module__.startswith("ipykernel") or stream.isatty())
