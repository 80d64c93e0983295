"""The keywords that every pricing call takes, checked once."""

import datetime as dt
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, TypedDict

import numpy as np

from sbsm_frame.core.faults import Audience
from sbsm_frame.engine.types import Method
from sbsm_frame.errors import InputError
from sbsm_frame.inputs.cells import Currency, read_date

TIGHTEST_TOL = 1e-14  # below this, rounding alone exceeds the tolerance
BINARY_TOL_FACTOR = 10.0


class Keywords(TypedDict, total=False):
    """The settings as callers write them. `Settings` has their defaults."""

    tol: float
    lam: float | None
    nodes: Sequence[int] | None
    control_variate: bool
    valuation_date: dt.date | str | np.datetime64 | None
    smile: bool
    reporting_currency: str | None
    ignore_columns: str | Iterable[str] | None


@dataclass(frozen=True)
class Settings:
    """How accurately and by which method to price, what to read, and how to report."""

    tol: float = 1e-6
    lam: float | None = None
    nodes: tuple[int, ...] | None = None
    control_variate: bool = True
    valuation_date: dt.date | None = None
    smile: bool = True
    reporting_currency: str | None = None
    ignore_columns: tuple[str, ...] = ()
    audience: Audience = "python"  # not a keyword: the command sets it

    def __post_init__(self) -> None:
        def keep(name: str, value: object) -> None:
            object.__setattr__(self, name, value)

        if not (_is_number(self.tol) and TIGHTEST_TOL <= self.tol < 1):
            raise InputError(f"tol must be a number from {TIGHTEST_TOL:g} to below 1, not {self.tol!r}")
        keep("tol", float(self.tol))
        if self.lam is not None and self.nodes is not None:
            raise InputError("give lam or nodes, not both")
        if self.lam is not None:
            if not (_is_number(self.lam) and self.lam >= 0):
                raise InputError(f"lam must be a number that is not negative, not {self.lam!r}")
            keep("lam", float(self.lam))
        if self.nodes is not None:
            keep("nodes", _node_counts(self.nodes))
        for name in ("control_variate", "smile"):
            if not isinstance(flag := getattr(self, name), bool | np.bool_):
                raise InputError(f"{name} must be True or False, not {flag!r}")
            keep(name, bool(flag))
        if not self.control_variate and not self.method.is_paper:
            raise InputError("control_variate can be turned off only together with lam or nodes")
        if self.valuation_date is not None:
            keep("valuation_date", read_date(self.valuation_date, "valuation_date"))
        if self.reporting_currency is not None:
            keep("reporting_currency", _currency(self.reporting_currency))
        keep("ignore_columns", _labels(self.ignore_columns))

    @classmethod
    def from_keywords(cls, **keywords: Any) -> "Settings":
        """Settings from a call's keywords; an unknown one is a `TypeError`, as in any Python call."""
        known = list(Keywords.__annotations__)
        for name in keywords:
            if name not in known:
                raise TypeError(f"unknown setting {name!r}; the settings are {', '.join(known)}")
        return cls(**keywords)

    @property
    def method(self) -> Method:
        return Method(self.tol, self.lam, self.nodes, self.control_variate)

    def as_json(self) -> dict[str, Any]:
        """Plain values that `from_keywords` takes back."""
        return {
            "tol": self.tol,
            "lam": self.lam,
            "nodes": None if self.nodes is None else list(self.nodes),
            "control_variate": self.control_variate,
            "valuation_date": None if self.valuation_date is None else self.valuation_date.isoformat(),
            "smile": self.smile,
            "reporting_currency": self.reporting_currency,
            "ignore_columns": list(self.ignore_columns),
        }


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _currency(text: Any) -> str:
    if not (isinstance(text, str) and text.strip() and text.isprintable()):
        raise InputError(f"reporting_currency must be a currency's code, such as 'USD', not {text!r}")
    return Currency().spelling(text.strip())


def _labels(given: Any) -> tuple[str, ...]:
    is_several = isinstance(given, Iterable) and not isinstance(given, str)
    labels = tuple(given) if is_several else () if given is None else (given,)
    if not all(isinstance(label, str) for label in labels):
        raise InputError(f"ignore_columns must be a list of column names, not {given!r}")
    return labels


def _node_counts(nodes: Any) -> tuple[int, ...]:
    counts = list(nodes) if isinstance(nodes, list | tuple | np.ndarray | range) else None
    if counts is None or not all(
        _is_number(n) and isinstance(n, Integral) and 1 <= int(n) < 2**31 for n in counts
    ):
        raise InputError(f"nodes must be a list of whole numbers from 1, such as [3, 3, 3], not {nodes!r}")
    return tuple(int(count) for count in counts)
