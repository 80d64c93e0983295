"""The variance correction: a control variate for all that the nodes leave out.

Let X be the sum's departure from its mean, at an option's anchor z. To second order in X the option gains
n(z) X^2 / 2m'. The exact mean of that is known, so the difference from the nodes' own is added to the price.
X^2 at an option's root is read off three moments at its centre: X^2, X X' and X'^2 + X X''.
"""

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine.ladders.centres import Centres, Three, store_expansions
from sbsm_frame.engine.model.covariance import multiply_exp_below
from sbsm_frame.engine.model.terms import Terms, covariance
from sbsm_frame.engine.payoff.conditional_sum import ConditionalSum
from sbsm_frame.engine.payoff.integrand import Integrand
from sbsm_frame.engine.payoff.ladder import MOST_STRIKES, Ladder, per_exponential
from sbsm_frame.engine.runtime.simd import LANES, load, splat, store, where
from sbsm_frame.engine.runtime.special import density, exp
from sbsm_frame.engine.runtime.structs import Struct, at
from sbsm_frame.engine.runtime.vectors import clear, padded
from sbsm_frame.engine.types import Floats

_MOST_EXPONENTIALS = 128
_FARTHEST_ROOT = 8.0


class Correction(Struct):
    version: int  # of the integrand that `covariance` is for
    covariance: Floats  # exponentials x padded exponentials: of the c, over all later factors, kept or not
    usable: Floats  # per option: 1 or 0
    weights: Floats  # options x LANES: these read the control variate off an expansion
    mean: Floats  # per option: its exact mean
    columns: Floats  # scratch: terms x LANES
    products: Floats

    def __init__(self, terms: int) -> None:
        super().__init__()
        self.reserve(min(_MOST_EXPONENTIALS, padded(terms)) ** 2, "covariance")
        self.reserve(MOST_STRIKES, "usable", "mean")
        self.reserve(MOST_STRIKES * LANES, "weights")
        self.reserve(terms * LANES, "columns", "products")


@device
def _mix_exp_covariance(terms: Terms, conditional: ConditionalSum, correction: Correction) -> None:
    """Set `covariance` to mixing exp(covariance) mixing'."""
    matrix, width, columns, products = (
        correction.covariance,
        padded(conditional.count),
        correction.columns,
        correction.products,
    )
    for start in range(0, width, LANES):
        clear(columns, terms.count * LANES)
        for number in range(conditional.band_count):
            band = at(conditional.bands, number)
            for j in range(max(start, band.first), min(start + LANES, band.end)):
                mixing = at(band.mixing, (j - band.first) * padded(band.size))
                for k in range(band.size):
                    columns[band.term[k] * LANES + j - start] = mixing[k]
        multiply_exp_below(terms, columns, products)
        for number in range(conditional.band_count):
            band = at(conditional.bands, number)
            for j in range(band.first, band.end):
                mixing, moment = at(band.mixing, (j - band.first) * padded(band.size)), splat(0.0)
                for k in range(band.size):
                    moment += load(products, band.term[k] * LANES) * mixing[k]
                store(matrix, j * width + start, moment)
    for j in range(conditional.count):
        for other in range(j + 1):
            matrix[j * width + other] = matrix[other * width + j] = (
                matrix[j * width + other] + matrix[other * width + j]
            )


@device
def _set_covariance(integrand: Integrand, correction: Correction) -> None:
    """The later factors' covariance is all of it less the first factor's."""
    terms, conditional, matrix = integrand.terms, integrand.conditional, correction.covariance
    width, first = padded(conditional.count), integrand.factors.loadings
    if conditional.compressed:
        _mix_exp_covariance(terms, conditional, correction)
    else:
        clear(matrix, conditional.count * width)
        for k in range(terms.count):
            for other in range(k + 1):
                own, theirs = conditional.place_of[k], conditional.place_of[other]
                later = covariance(terms, k, other) - first[k] * first[other]
                matrix[own * width + theirs] = matrix[theirs * width + own] = later
    for j in range(conditional.count):
        for start in range(0, width, LANES):
            entry, means = (
                load(matrix, j * width + start),
                load(conditional.mean, start) * conditional.mean[j],
            )
            if conditional.compressed:
                entry *= exp(load(conditional.exponent, start) * -conditional.exponent[j])
            else:
                entry = exp(entry) * means
            store(matrix, j * width + start, entry - means)


@inlined
def _exact_moments(conditional: ConditionalSum, matrix: Floats, growth: Floats) -> Three:
    width, sign, exponent = padded(conditional.count), conditional.sign, conditional.exponent
    square = once = twice = splat(0.0)
    for j in range(conditional.count):
        shared = sloped = splat(0.0)
        for other in range(conditional.count):
            part = load(growth, other * LANES) * (sign[other] * matrix[j * width + other])
            shared, sloped = shared + part, sloped + part * exponent[other]
        own, u = load(growth, j * LANES) * sign[j], exponent[j]
        square, once = square + own * shared, once + own * sloped
        twice += own * u * (sloped + shared * u)
    return square, once, twice


@inlined
def _moment_weights(ladder: Ladder, centres: Centres, first: int, rate: float) -> Three:
    """X^2 at an option's own root is exp(rate x shift) times what is nearly a parabola in the shift."""
    root, slope, binary = (
        load(ladder.root, first),
        load(ladder.slope, first),
        load(ladder.binary, first) > 0.5,
    )
    shift = root - load(centres.root, first)
    gain, grown = density(root) / abs(slope) * 0.5 * exp(shift * rate), shift * rate
    # A binary is minus the strike derivative of a call, and so is its correction.
    per_strike = gain / slope * (load(ladder.put, first) * 2.0 - 1.0)
    square = where(binary, per_strike * (rate - root - load(ladder.bend, first) / slope), gain)
    cross = where(binary, per_strike * 2.0, 0.0)
    a = square * (1.0 - grown * (1.0 - grown * 0.5)) + cross * (grown - 1.0) * (0.5 * rate)
    b = square * shift * (1.0 - grown) * 2.0 + cross * (1.0 - grown * 2.0)
    return a, b, (square * shift + cross) * shift


@device
def prepare_correction(
    integrand: Integrand, ladder: Ladder, centres: Centres, correction: Correction
) -> None:
    """Here the lanes are options. Two later factors are cheaper to integrate well than to correct for."""
    conditional, zero = integrand.conditional, splat(0.0)
    if not (integrand.mild and integrand.factors.later > 2 and conditional.count <= _MOST_EXPONENTIALS):
        clear(correction.usable, ladder.count)
        clear(correction.mean, ladder.count)
        clear(correction.weights, ladder.count * LANES)
        return
    if correction.version != integrand.version:
        _set_covariance(integrand, correction)
        correction.version = integrand.version
    for first in range(0, ladder.count, LANES):
        usable = (abs(load(ladder.slope, first)) > 0.0) & (abs(load(ladder.root, first)) < _FARTHEST_ROOT)
        a, b, c = _moment_weights(ladder, centres, first, 2.0 * integrand.middle_loading)
        weights = where(usable, a, 0.0), where(usable, b, 0.0), where(usable, c, 0.0)
        store_expansions(at(correction.weights, first * LANES), (zero, zero, zero, zero, zero), weights)
        means = _exact_moments(
            conditional, correction.covariance, per_exponential(conditional, centres.growth, first)
        )
        store(correction.mean, first, where(usable, a * means[0] + b * means[1] + c * means[2], 0.0))
        store(correction.usable, first, where(usable, 1.0, 0.0))
