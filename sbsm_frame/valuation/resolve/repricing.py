"""The engine's prices of options that were priced before, in another market."""

import copy
from typing import NamedTuple

import numpy as np

from sbsm_frame import engine
from sbsm_frame.core.arrays import Ints
from sbsm_frame.core.ragged import owners, run_starts
from sbsm_frame.engine.types import Method, Options, Prices, Rules, Structures

# A held rule is given up once its error passes this many tolerances: what two free prices may differ by.
HELD_ERROR = 2.0
PER_OPTION = ("price", "error", "node_count", "refusal", "rules")


class Priced(NamedTuple):
    structures: Structures
    options: Options
    prices: Prices


def reprice(
    structures: Structures, options: Options, method: Method, held: Rules, earlier: Priced | None
) -> Prices:
    """Rules are held while they stay accurate. What has not moved since `earlier` keeps its price."""
    if earlier and (moved := _moved(earlier, structures, options)) is not None:
        prices = copy.deepcopy(earlier.prices)
        _place(engine.price(structures, some_of(options, moved), method, held.take(moved)), moved, prices)
    else:
        moved, prices = np.arange(len(options.strike)), engine.price(structures, options, method, held)
    if len(loose := moved[(prices.error > HELD_ERROR * options.tolerance)[moved]]):
        _place(engine.price(structures, some_of(options, loose), method), loose, prices)
    return prices


def some_of(options: Options, chosen: Ints) -> Options:
    start = run_starts(owners(np.diff(options.option_start))[chosen], len(options.option_start) - 1)
    return Options(start, options.strike[chosen], options.kind[chosen], options.tolerance[chosen])


def _place(part: Prices, positions: Ints, whole: Prices) -> None:
    for name in PER_OPTION[:-1]:
        getattr(whole, name)[positions] = getattr(part, name)
    for target, source in zip(whole.rules, part.rules, strict=True):
        target[positions] = source


def _moved(earlier: Priced, structures: Structures, options: Options) -> Ints | None:
    """The options whose amounts or strike have moved. None if all have, or if anything else has."""
    before, then, _ = earlier
    if not np.array_equal(before.observation_start, structures.observation_start):
        return None
    changed = np.flatnonzero(before.amount != structures.amount)
    has_moved = np.diff(np.searchsorted(changed, structures.observation_start)) > 0
    moved = np.repeat(has_moved, np.diff(options.option_start))
    if moved.all() or not all(map(np.array_equal, _rest(before, then), _rest(structures, options))):
        return None
    return np.flatnonzero(moved | (then.strike != options.strike) | (then.tolerance != options.tolerance))


def _rest(structures: Structures, options: Options) -> list[np.ndarray]:
    arrays = [array for name, array in structures._asdict().items() if name not in ("amount", "paths")]
    return [options.option_start, options.kind, *arrays, *(structures.paths or ())]
