"""What a run is asked for, beside the values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sbsm_frame.market import Market
from sbsm_frame.pipeline.paths import PathLike


@dataclass(frozen=True)
class Request:
    """The arguments of `run`, but for the date and the pricing settings."""

    trades: PathLike
    out: PathLike
    market: Market | PathLike | None = None
    risk: bool = False
    since: Any = None
    since_market: Market | PathLike | None = None
    since_trades: PathLike | None = None
    var: int | None = None
    by: str | Sequence[str] | None = None
    xlsx: bool = False
    workers: int | None = None
    scheduler: str | None = None
    overwrite: bool = False
    storage_options: dict[str, Any] | None = None

    @property
    def addresses(self) -> list[object]:
        """All that may hold credentials."""
        return [self.trades, self.out, self.market, self.since_market, self.since_trades, self.scheduler]
