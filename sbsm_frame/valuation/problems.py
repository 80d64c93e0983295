"""Collects why structures cannot be valued, with one Python call per distinct cause."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sbsm_frame.core.arrays import Bools, Ints
from sbsm_frame.core.faults import Cure, Faults
from sbsm_frame.core.ragged import distinct, places
from sbsm_frame.market.curves.common import Problem

MOST_OF_A_KIND = 20  # per trade; a basket without correlations would otherwise name every pair
AND_MORE = "further faults of the same kind"

Missing = dict[str, dict[tuple[str, str], None]]  # per cause, an ordered set of (table, item)


class Problems:
    def __init__(self, structures: int) -> None:
        self.failed: Bools = np.zeros(structures, bool)
        self.missing: Missing = {}
        self._faults: list[Faults] = []

    def add(
        self,
        structure: Ints,
        column: str,
        describe: str | Callable[..., Problem],
        *facts: NDArray[Any],
        cure: Cure | None = None,
    ) -> None:
        """Fail these structures. `facts` line up with them, and are what `describe` is called with."""
        if not len(structure):
            return
        self.failed[structure] = True
        if isinstance(describe, str):
            self._faults.append(Faults.at(np.unique(structure), column, describe, cure))
            return
        first, which = distinct(*facts)
        found = [describe(*values) for values in zip(*(fact[first].tolist() for fact in facts), strict=True)]
        codes: dict[Problem, int] = {}
        code = np.array([codes.setdefault(problem, len(codes)) for problem in found])[which]
        structure, code = np.divmod(np.unique(structure * len(codes) + code), len(codes))

        problems = list(codes)
        rank = places(np.bincount(structure))
        for problem in problems:
            self.lack(problem.text, problem.missing)
        for unnamed in np.unique(code[rank >= MOST_OF_A_KIND]):
            self.lack(AND_MORE, problems[unnamed].missing)
        code[rank >= MOST_OF_A_KIND] = len(problems)
        texts = np.array([*(problem.text for problem in problems), AND_MORE], object)
        kept = rank <= MOST_OF_A_KIND
        self._faults.append(Faults.at(structure[kept], column, texts[code[kept]]))

    def lack(self, cause: str, items: Iterable[tuple[str, str]]) -> None:
        self.missing.setdefault(cause, {}).update(dict.fromkeys(items))

    def of_rows(self, rows: Ints, structure: Ints) -> Faults:
        """The faults of the rows that have these structures."""
        faults = Faults.join(self._faults).once().take(structure)
        return faults.moved_to(rows)
