"""What the options on one structure share: its terms, a factor matrix, and the sum along the first factor."""

import math

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine import tuning
from sbsm_frame.engine.factorisation.factor_matrix import FactorMatrix
from sbsm_frame.engine.factorisation.first_factor import FirstFactor, set_first_factor
from sbsm_frame.engine.factorisation.importance import Importance, locate_fold, weigh_factors
from sbsm_frame.engine.factorisation.later_factors import add_later_factors, rotate_later_factors
from sbsm_frame.engine.model.batch import OptionBatch, StructureBatch, is_binary
from sbsm_frame.engine.model.proxy import Proxy, build_proxy
from sbsm_frame.engine.model.terms import MOST_EXP_CELLS, Terms, load_terms
from sbsm_frame.engine.payoff.conditional_sum import ConditionalSum, build_conditional_sum
from sbsm_frame.engine.runtime.meter import Meter
from sbsm_frame.engine.runtime.structs import Struct

MOST_TIGHTENINGS = 10


class Integrand(Struct):
    terms: Terms
    proxy: Proxy
    factors: FactorMatrix
    importance: Importance
    conditional: ConditionalSum
    meter: Meter
    tol: float  # the accuracy that it is built to, as a share of the scale
    later_variance: float  # the most that the first factor leaves of one principal
    middle_loading: float  # of the principals, on the first factor
    mild: bool  # it is fit for the variance correction

    first_factor: FirstFactor  # what was last built, so that a stage can keep what an earlier one left
    most_later: int  # -1 if nothing was
    may_compress: bool
    version: int  # counts conditional sums
    factorisations: int

    def __init__(self, terms: int, paths: int, table_cells: int) -> None:
        super().__init__(terms=Terms(terms, paths, table_cells), factors=FactorMatrix(terms), meter=Meter())
        self.set(proxy=Proxy(terms), importance=Importance(terms), conditional=ConditionalSum(terms))


@inlined
def tightenings(options: OptionBatch, option: int, terms: Terms) -> int:
    """Where amounts cancel, an option's tolerance is far under `tol` x scale, and the integrand must be built
    to a `tol` this many times quartered. Whole steps let options share one, yet stay independent."""
    count, reach = 0, math.inf if is_binary(options, option) else 2.0 * options.tolerance[option]
    while reach < options.tol * terms.scale and count < MOST_TIGHTENINGS:
        count, reach = count + 1, 4.0 * reach
    return count


@inlined
def load_structure(integrand: Integrand, batch: StructureBatch, structure: int) -> None:
    load_terms(batch, structure, integrand.terms)
    build_proxy(integrand.terms, integrand.proxy)
    integrand.meter.spent += 500.0 + integrand.terms.count * (10.0 + integrand.terms.drivers)


@inlined
def start_integrand(integrand: Integrand, tol: float, tightened: int) -> None:
    """Forget what was built, as the terms or the accuracy have changed."""
    integrand.tol, integrand.most_later = tol / (1 << 2 * tightened), -1


@device
def build_integrand(
    integrand: Integrand, choice: FirstFactor, most_later: int, may_compress: bool, strike: float
) -> bool:
    """False if this first factor is unusable. Only NEAREST depends on the strike."""
    terms, proxy, factors, tol = integrand.terms, integrand.proxy, integrand.factors, integrand.tol
    if (
        integrand.most_later != most_later
        or integrand.first_factor != choice
        or choice == FirstFactor.NEAREST
    ):
        integrand.most_later = -1
        if not set_first_factor(terms, proxy, factors, choice, strike, tol):
            return False
        add_later_factors(terms, proxy, factors, most_later)
        rotate_later_factors(factors, proxy.has_smiles)
        weigh_factors(terms, proxy, factors, integrand.importance)
        locate_fold(terms, proxy, factors, integrand.importance)
        integrand.first_factor, integrand.most_later = choice, most_later
        integrand.factorisations += 1
        integrand.meter.spent += 2000 + (factors.later + 3) * (terms.stride + 40) * (
            8 + terms.drivers / 2 + factors.later
        )
    elif integrand.may_compress == may_compress:
        return True
    # A binary feels an error in the sum divided by the slope, but has ten times the tolerance.
    accuracy = tuning.COMPRESSION_SHARE * tol * min(1.0, 10.0 * factors.slope) + 1e-300
    build_conditional_sum(terms, factors, integrand.conditional, accuracy if may_compress else 0.0, tol)
    integrand.may_compress, integrand.version = may_compress, integrand.version + 1
    lowest, highest, later = math.inf, -math.inf, 0.0
    for k in range(terms.count):
        if proxy.amount[k] != 0.0 or not proxy.has_smiles:
            lowest, highest = min(lowest, factors.loadings[k]), max(highest, factors.loadings[k])
            later = max(later, terms.variance[k] - factors.loadings[k] ** 2)
    # The correction is a second-order expansion, of a variance found by subtraction.
    possible = factors.slope**2 * tol > 1e-15 and terms.count * terms.paths <= MOST_EXP_CELLS
    integrand.mild = later < tuning.MILD_VARIANCE and highest - lowest < tuning.MILD_RANGE and possible
    integrand.later_variance, integrand.middle_loading = later, 0.5 * (lowest + highest)
    return True


@inlined
def node_work(integrand: Integrand) -> float:
    """Of laying out one node and valuing it for one strike, in nominal nanoseconds."""
    return 10.0 + 4.0 * integrand.conditional.count + integrand.terms.count
