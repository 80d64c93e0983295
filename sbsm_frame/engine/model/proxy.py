"""A lognormal proxy of a structure, by which its factors are chosen.

The terms of a smile have exponents of either sign and amounts that cancel, yet together they move much as
one lognormal does. So the proxy puts each smile's whole slope on one of its terms, the *principal*. Any other
term stands for itself. Values always use the terms themselves.
"""

import math

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine import tuning
from sbsm_frame.engine.model.terms import Terms, covariance
from sbsm_frame.engine.runtime.simd import store
from sbsm_frame.engine.runtime.structs import Struct
from sbsm_frame.engine.types import Floats, Ints


class Proxy(Struct):
    count: int  # of its observations: smiles, and terms outside any
    start: Ints  # per observation: its first term
    amount: Floats  # per term, and 0 but for the principals: the amount that gives the observation's slope
    prominence: Floats  # per term: 1 for a principal
    rank: int  # the most factors that the covariance can have
    largest_variance: float  # of a principal
    has_smiles: bool
    two_sided: bool  # it has random amounts of both signs
    decides_signs: bool  # an observation rises wherever its principal does

    def __init__(self, terms: int) -> None:
        super().__init__()
        self.reserve(terms, "start", "amount", "prominence")


@inlined
def _same_smile(terms: Terms, k: int, j: int) -> bool:
    """Whether two terms are at one time, on paths that differ in their first loading alone."""
    own, other = terms.loading_start[terms.path[k]], terms.loading_start[terms.path[j]]
    length = terms.loading_start[terms.path[k] + 1] - own
    same = terms.time[k] == terms.time[j] and 0 < length == terms.loading_start[terms.path[j] + 1] - other
    for entry in range(length * same):
        same &= terms.driver[own + entry] == terms.driver[other + entry]
        same &= entry == 0 or terms.loading[own + entry] == terms.loading[other + entry]
    return same


@device
def _fold_smile(terms: Terms, proxy: Proxy, first: int, end: int) -> int:
    """Returns the principal: the term whose first loading is nearest to 1."""
    principal, least = first, math.inf
    for k in range(first, end):
        distance = abs(terms.loading[terms.loading_start[terms.path[k]]] - 1.0)
        if distance < least and terms.variance[k] > 0.0:
            principal, least = k, distance
    variance, slope = terms.variance[principal], 0.0
    for k in range(first, end):
        slope += terms.amount[k] * covariance(terms, k, principal) / variance if variance > 0.0 else 0.0
        proxy.amount[k], proxy.prominence[k] = 0.0, tuning.SMILE_PROMINENCE
    proxy.amount[principal], proxy.prominence[principal] = slope, 1.0
    loadings = terms.loading_start[terms.path[principal] + 1] - terms.loading_start[terms.path[principal]]
    proxy.rank += loadings - 1
    proxy.decides_signs &= loadings == 1
    return principal


@device
def build_proxy(terms: Terms, proxy: Proxy) -> None:
    proxy.count, proxy.rank, proxy.largest_variance, proxy.decides_signs = 0, 0, 0.0, True
    first, has_long, has_short = 0, False, False
    while first < terms.count:
        end = first + 1
        while terms.has_paths and end < terms.count and _same_smile(terms, first, end):
            end += 1
        proxy.amount[first] = terms.amount[first]
        proxy.prominence[first] = 1.0
        principal = _fold_smile(terms, proxy, first, end) if end > first + 1 else first
        if terms.variance[principal] > 0.0:
            has_long, has_short = (
                has_long or proxy.amount[principal] > 0.0,
                has_short or proxy.amount[principal] < 0.0,
            )
            proxy.largest_variance, proxy.rank = (
                max(proxy.largest_variance, terms.variance[principal]),
                proxy.rank + 1,
            )
        proxy.start[proxy.count], proxy.count, first = first, proxy.count + 1, end
    proxy.start[proxy.count], proxy.two_sided, proxy.rank = (
        first,
        has_long and has_short,
        min(proxy.rank, first),
    )
    proxy.has_smiles = proxy.count < terms.count
    store(proxy.amount, first, 0.0)
    store(proxy.prominence, first, 0.0)
