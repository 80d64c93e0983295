"""Products with the covariance of the log terms, which is never stored as a matrix. Each is two running sums
over the table of `Terms`: one over the later terms, one over the earlier."""

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine.model.terms import Terms, along_path
from sbsm_frame.engine.runtime.simd import LANES, Vec, any_lane, lanes, load, splat, store, total, where
from sbsm_frame.engine.runtime.special import exp
from sbsm_frame.engine.runtime.structs import at
from sbsm_frame.engine.runtime.vectors import add_lanes, add_scaled, clear, dot
from sbsm_frame.engine.types import Floats

_lane_numbers = lanes(*range(LANES))


@inlined
def _loadings_by_lane(terms: Terms, path: int) -> Vec:
    """A path's loading on each of the first LANES drivers."""
    if not terms.has_paths:
        return where(abs(_lane_numbers() - path) < 0.5, 1.0, 0.0)
    loadings = splat(0.0)
    for entry in range(terms.loading_start[path], terms.loading_start[path + 1]):
        loadings += where(abs(_lane_numbers() - terms.driver[entry]) < 0.5, terms.loading[entry], 0.0)
    return loadings


@device
def multiply(terms: Terms, x: Floats, product: Floats) -> None:
    """product = covariance x"""
    count, width, table, path, running = terms.count, terms.width, terms.table, terms.path, terms.running
    store(product, count & -LANES, 0.0)
    if width == 1 and not terms.has_paths:
        partial = 0.0
        for k in range(count - 1, -1, -1):
            partial += x[k]
            product[k] = table[k] * partial
        partial = 0.0
        for k in range(count):
            product[k] += partial
            partial += table[k] * x[k]
        return
    # A narrow row's vector spills into the next rows, in lanes that no driver picks.
    if width <= LANES:
        sums = splat(0.0)
        for k in range(count - 1, -1, -1):
            sums += _loadings_by_lane(terms, path[k]) * x[k]
            product[k] = total(load(table, k * width) * sums)
        sums = splat(0.0)
        for k in range(count):
            store(running, 0, sums)
            product[k] += along_path(terms, running, path[k])
            sums += load(table, k * width) * x[k]
        return
    clear(running, width)
    for k in range(count - 1, -1, -1):
        if terms.has_paths:
            for entry in range(terms.loading_start[path[k]], terms.loading_start[path[k] + 1]):
                running[terms.driver[entry]] += terms.loading[entry] * x[k]
        else:
            running[path[k]] += x[k]
        product[k] = dot(at(table, k * width), running, width)
    clear(running, width)
    for k in range(count):
        product[k] += along_path(terms, running, path[k])
        add_scaled(running, x[k], at(table, k * width), width)


@device
def multiply_exp_below(terms: Terms, x: Floats, product: Floats) -> None:
    """product = L x, where L + L' is exp(covariance) by element and L is lower triangular. It takes LANES
    columns at once, so both are count x LANES."""
    count, paths, table, running = terms.count, terms.paths, terms.exp_table, terms.running
    if not terms.has_exp_table:
        for k in range(count):
            for path in range(paths):
                table[k * paths + path] = along_path(terms, at(terms.table, k * terms.width), path)
        for cell in range(0, count * paths, LANES):
            store(table, cell, exp(load(table, cell)))
        terms.has_exp_table = True
    clear(running, paths * LANES)
    for k in range(count):
        own, row = load(x, k * LANES), at(table, k * paths)
        store(product, k * LANES, load(running, terms.path[k] * LANES) + own * (0.5 * row[terms.path[k]]))
        for path in range(paths if any_lane(abs(own) > 0.0) else 0):
            add_lanes(running, path, own * row[path])


@device
def multiply_exp(terms: Terms, x: Floats, product: Floats) -> None:
    """product = (L + L') x"""
    multiply_exp_below(terms, x, product)
    clear(terms.running, terms.paths * LANES)
    for k in range(terms.count - 1, -1, -1):
        own, row = load(x, k * LANES), at(terms.exp_table, k * terms.paths)
        later = own * (0.5 * row[terms.path[k]])
        for path in range(terms.paths):
            later += load(terms.running, path * LANES) * row[path]
        add_lanes(product, k, later)
        add_lanes(terms.running, terms.path[k], own)
