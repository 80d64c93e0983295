"""The schedule of stages that an option goes down until one meets its tolerance."""

from enum import IntEnum

from sbsm_frame.core.jit import device
from sbsm_frame.engine import tuning
from sbsm_frame.engine.factorisation.factor_matrix import MOST_FACTORS, room_for_factors
from sbsm_frame.engine.factorisation.first_factor import FirstFactor
from sbsm_frame.engine.payoff.integrand import Integrand, build_integrand, node_work
from sbsm_frame.engine.runtime.structs import Struct

FEW_FACTORS, QUICK_FACTORS = 8, 32
_ALL_KEPT = 13  # factors, at any stage
_FEWEST_NODES = 200


class Integrator(IntEnum):
    RECURSION = 0
    SPARSE_GRID = 1
    SOBOL = 2


class Takers(IntEnum):
    """Which of the options that have not met their tolerance take a stage."""

    ALL = 0
    FAR = 1  # those so far out that they need the conditional sum uncompressed
    MIXED = 2  # all, if the gradient has loadings of the wrong sign or could have
    BENT = 3  # all, if the boundary is strongly curved
    BEST = 4  # those whose best result so far had this first factor


class Stage(Struct):
    integrator: Integrator
    first_factor: FirstFactor
    most_later: int  # factors
    work_share: float  # of the cap
    takers: Takers
    smooth_only: bool  # it passes over options that meet a fold


def _grid(first: FirstFactor, most: int, share: float, takers: Takers, smooth_only: bool = False) -> Stage:
    stage = _sobol(first, most, share, takers)
    stage.set(integrator=Integrator.SPARSE_GRID, smooth_only=smooth_only)
    return stage


def _sobol(first: FirstFactor, most: int, share: float, takers: Takers) -> Stage:
    return Stage(
        integrator=Integrator.SOBOL, first_factor=first, most_later=most, work_share=share, takers=takers
    )


_TAILS = FirstFactor.LOW_TAIL, FirstFactor.HIGH_TAIL
_SHARED = [first for first in FirstFactor if first != FirstFactor.NEAREST]
STAGES = (
    Stage(integrator=Integrator.RECURSION),
    _grid(FirstFactor.GRADIENT, FEW_FACTORS, 0.0004, Takers.ALL, smooth_only=True),
    _grid(FirstFactor.GRADIENT, FEW_FACTORS, 0.0004, Takers.FAR, smooth_only=True),
    _grid(FirstFactor.CONFORMING, FEW_FACTORS, 0.0004, Takers.MIXED),
    _grid(FirstFactor.GRADIENT, QUICK_FACTORS, 0.02, Takers.ALL, smooth_only=True),
    _grid(FirstFactor.CONFORMING, QUICK_FACTORS, 0.02, Takers.MIXED),
    _grid(FirstFactor.DOMINANT, 128, 0.002, Takers.BENT, smooth_only=True),
    _grid(FirstFactor.CONFORMING, 128, 0.005, Takers.MIXED),  # however weak: across a fold, gamma is slow
    _grid(FirstFactor.DOMINANT, 128, 0.002, Takers.BENT),
    _grid(FirstFactor.GRADIENT, 128, 0.005, Takers.ALL),
    *(_grid(first, 128, 0.01, Takers.BENT) for first in _TAILS),
    _sobol(FirstFactor.GRADIENT, 64, 0.002, Takers.ALL),
    *(_sobol(first, 64, 0.002, Takers.BENT) for first in (FirstFactor.DOMINANT, *_TAILS)),
    *(_grid(first, 256, 1.0, Takers.BEST) for first in _SHARED),
    *(_sobol(first, 256, 1.0, Takers.BEST) for first in _SHARED),
    _grid(FirstFactor.NEAREST, FEW_FACTORS, 0.0, Takers.FAR),
)
RECURSION_STAGE, FIRST_GRID_STAGE = 0, 1
TAIL_STAGE = len(STAGES) - 1  # not for the tolerance, but for the digits of a price far below it


@device
def build_stage(integrand: Integrand, stage: Stage, work_cap: float, strike: float) -> int:
    """Build the integrand for a stage. Returns its cap on nodes, or 0 if its first factor is unusable."""
    terms, factors, share = integrand.terms, integrand.factors, stage.work_share
    # A long path has few factors that matter, but in a large basket they all do.
    most = min(stage.most_later, room_for_factors(terms), max(48 if share < 1.0 else 128, terms.drivers))
    if integrand.proxy.rank <= min(2 * most if most > FEW_FACTORS else _ALL_KEPT, MOST_FACTORS):
        most = integrand.proxy.rank  # so few are left that dropping them saves nothing
    if not build_integrand(integrand, stage.first_factor, most, stage.takers != Takers.FAR, strike):
        return 0
    plain = (
        stage.smooth_only and stage.takers == Takers.ALL and integrand.importance.bend < tuning.STRONG_BEND
    )
    if plain and (factors.complete or most >= QUICK_FACTORS):
        # Each stage starts afresh, and here no later one is likely to do better.
        share = 0.2 if not integrand.proxy.two_sided and factors.monotone else 0.02
        if stage.most_later > FEW_FACTORS and integrand.proxy.rank <= _ALL_KEPT:
            share *= 5.0  # the first grid stage had these same factors
    if integrand.proxy.has_smiles and stage.takers == Takers.MIXED and factors.complete:
        share = max(share, 0.02)  # most smiled spreads end here
    if integrand.proxy.has_smiles and stage.takers == Takers.BEST:
        share *= tuning.SMILE_WORK
    work = node_work(integrand)
    if stage.integrator == Integrator.SOBOL:
        work += terms.count * factors.later / 16
    return max(int(work_cap * share / work), _FEWEST_NODES)
