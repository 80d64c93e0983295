"""Small operations on runs of memory."""

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine.runtime.simd import LANES, Vec, larger, load, smaller, splat, store, total
from sbsm_frame.engine.types import Floats, Ints


@inlined
def padded(count: int) -> int:
    """The next multiple of the vector length."""
    return (count + LANES - 1) & -LANES


@inlined
def dot(left: Floats, right: Floats, length: int) -> float:
    """Both rows are read in whole vectors, so one of them must be padded with zeros, and both finite."""
    partial = splat(0.0)
    for k in range(0, length, LANES):
        partial += load(left, k) * load(right, k)
    return total(partial)


@inlined
def add_scaled(target: Floats, scale: float, row: Floats, length: int) -> None:
    """target += scale * row, in whole vectors."""
    for k in range(0, length, LANES):
        store(target, k, load(target, k) + load(row, k) * scale)


@inlined
def fill(target: Floats, length: int, value: float) -> None:
    """In whole vectors."""
    for k in range(0, length, LANES):
        store(target, k, value)


@inlined
def clear(target: Floats, length: int) -> None:
    fill(target, length, 0.0)


@inlined
def copy(source: Floats, target: Floats, length: int) -> None:
    """In whole vectors."""
    for k in range(0, length, LANES):
        store(target, k, load(source, k))


@inlined
def multiply_rows(left: Floats, right: Floats, target: Floats, length: int) -> None:
    """Element by element, in whole vectors."""
    for k in range(0, length, LANES):
        store(target, k, load(left, k) * load(right, k))


@inlined
def add_lanes(sums: Floats, place: int, lanes: Vec) -> None:
    """Add to vector number `place`."""
    store(sums, place * LANES, load(sums, place * LANES) + lanes)


@inlined
def clamp(x: Vec, low: Vec, high: Vec) -> Vec:
    return smaller(larger(x, low), high)


@device
def sort_order(keys: Floats, count: int, order: Ints, spare: Ints) -> None:
    """Fill `order` with the stable rising order of `keys`, by merging runs of doubling length."""
    unsorted = False
    for k in range(count):
        order[k] = k
        unsorted |= k > 0 and keys[k] < keys[k - 1]
    run = 1
    while unsorted and run < count:
        for start in range(0, count, 2 * run):
            middle, end = min(start + run, count), min(start + 2 * run, count)
            left, right = start, middle
            for k in range(start, end):
                if right == end or (left < middle and keys[order[left]] <= keys[order[right]]):
                    spare[k] = order[left]
                    left += 1
                else:
                    spare[k] = order[right]
                    right += 1
        for k in range(count):
            order[k] = spare[k]
        run *= 2
