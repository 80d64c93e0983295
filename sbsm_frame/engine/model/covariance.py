"""Products with the covariance of the log terms, which is never stored as a matrix. Each is two running sums
over the table of `Terms`: one over the later terms, one over the earlier."""

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine.model.terms import Terms
from sbsm_frame.engine.runtime.simd import LANES, lanes, load, splat, store, total, where
from sbsm_frame.engine.runtime.special import exp
from sbsm_frame.engine.runtime.structs import at
from sbsm_frame.engine.runtime.vectors import add_lanes, add_scaled, clear, dot
from sbsm_frame.engine.types import Floats

_lane_numbers = lanes(*range(LANES))


@inlined
def covariance(terms: Terms, k: int, j: int) -> float:
    return terms.table[min(k, j) * terms.width + terms.path[max(k, j)]]


@device
def multiply(terms: Terms, x: Floats, product: Floats) -> None:
    """product = covariance x"""
    count, width, table, path, running = terms.count, terms.width, terms.table, terms.path, terms.per_path
    store(product, count & -LANES, 0.0)
    if width == 1:
        partial = 0.0
        for k in range(count - 1, -1, -1):
            partial += x[k]
            product[k] = table[k] * partial
        partial = 0.0
        for k in range(count):
            product[k] += partial
            partial += table[k] * x[k]
        return
    if width <= LANES:  # a narrow row's vector spills into the next rows, in lanes that no path picks
        sums = splat(0.0)
        for k in range(count - 1, -1, -1):
            sums += where(abs(_lane_numbers() - path[k]) < 0.5, x[k], 0.0)
            product[k] = total(load(table, k * width) * sums)
        sums = splat(0.0)
        for k in range(count):
            store(running, 0, sums)
            product[k] += running[path[k]]
            sums += load(table, k * width) * x[k]
        return
    clear(running, width)
    for k in range(count - 1, -1, -1):
        running[path[k]] += x[k]
        product[k] = dot(at(table, k * width), running, width)
    clear(running, width)
    for k in range(count):
        product[k] += running[path[k]]
        add_scaled(running, x[k], at(table, k * width), width)


@device
def multiply_exp(terms: Terms, x: Floats, product: Floats) -> None:
    """product = exp(covariance) x, with exp by element, for LANES columns at once: both are count x LANES."""
    count, width, table, running = terms.count, terms.width, terms.exp_table, terms.per_path
    if not terms.has_exp_table:
        for cell in range(0, count * width, LANES):
            store(table, cell, exp(load(terms.table, cell)))
        terms.has_exp_table = True
    clear(running, terms.paths * LANES)
    for k in range(count - 1, -1, -1):
        add_lanes(running, terms.path[k], load(x, k * LANES))
        later = splat(0.0)
        for other in range(terms.paths):
            later += load(running, other * LANES) * table[k * width + other]
        store(product, k * LANES, later)
    clear(running, terms.paths * LANES)
    for k in range(count):
        add_lanes(product, k, load(running, terms.path[k] * LANES))
        own = load(x, k * LANES)
        for other in range(terms.paths):
            add_lanes(running, other, own * table[k * width + other])
