"""Operations on runs of items laid end to end. A run's result never depends on the other runs."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbsm_frame.core.arrays import Floats, Ints
from sbsm_frame.core.jit import kernel


def starts_of(lengths: NDArray[Any]) -> Ints:
    """Offsets, with a closing entry, of items of these lengths laid end to end."""
    start = np.zeros(len(lengths) + 1, np.int64)
    lengths.cumsum(out=start[1:])
    return start


def spans(first: Ints, lengths: Ints) -> Ints:
    """The positions `first[i]:first[i] + lengths[i]`, for every `i`, end to end."""
    start = starts_of(lengths)
    return (first - start[:-1]).repeat(lengths) + np.arange(start[-1])


def owners(counts: Ints) -> Ints:
    """For each item, the number of its run."""
    return np.arange(len(counts)).repeat(counts)


def places(counts: Ints) -> Ints:
    """For each item, its place within its run."""
    return spans(np.zeros(len(counts), np.int64), counts)


def run_starts(owner: Ints, runs: int) -> Ints:
    return starts_of(np.bincount(owner, minlength=runs))


def sums(owner: Ints, values: NDArray[Any], runs: int) -> Floats:
    """Each run's sum, added up in the order given."""
    return np.bincount(owner, values, runs).astype(np.float64, copy=False)


def triangle(counts: Ints, diagonal: bool) -> tuple[Ints, Ints]:
    """The positions of both items of every pair within a run, in the order of an upper triangle."""
    items = np.arange(counts.sum())
    first = items if diagonal else items + 1
    partners = np.repeat(np.cumsum(counts), counts) - first
    return np.repeat(items, partners), spans(first, partners)


def order_by(owner: Ints, runs: int) -> Ints:
    """The stable order that brings each run's items together."""
    order = np.empty(len(owner), np.int64)
    _deal(owner, run_starts(owner, runs), order)
    return order


def distinct(*facts: NDArray[Any]) -> tuple[Ints, Ints]:
    """One position for each distinct combination of facts, and each position's combination."""
    which = np.zeros(len(facts[0]), np.int64)
    for fact in facts:
        values, code = np.unique(fact, return_inverse=True)
        _, first, which = np.unique(which * len(values) + code, return_index=True, return_inverse=True)
    return first, which


class Numbering(NamedTuple):
    """The distinct keys of each run, in order of first appearance."""

    start: Ints  # per run
    keys: Ints  # per distinct key
    position: Ints  # per item: where its key stands in `keys`

    @property
    def counts(self) -> Ints:
        return np.diff(self.start)


def number_within(owner: Ints, runs: int, key: Ints) -> Numbering:
    """Number the keys of each run. Owners must not fall, and keys must be small and not negative."""
    counts, keys, position = np.zeros(runs, np.int64), np.empty_like(key), np.empty_like(key)
    used = _number(owner, key, np.full(key.max(initial=0) + 1, -1), counts, keys, position)
    return Numbering(starts_of(counts), keys[:used], position)


@kernel
def _deal(owner: Ints, free: Ints, order: Ints) -> None:
    for i in range(len(owner)):
        order[free[owner[i]]] = i
        free[owner[i]] += 1


@kernel
def _number(owner: Ints, key: Ints, latest: Ints, counts: Ints, keys: Ints, position: Ints) -> int:
    used = 0
    for i in range(len(key)):
        if latest[key[i]] < used - counts[owner[i]]:
            latest[key[i]] = used
            keys[used] = key[i]
            counts[owner[i]] += 1
            used += 1
        position[i] = latest[key[i]]
    return used
