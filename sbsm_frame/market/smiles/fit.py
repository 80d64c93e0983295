"""The fit of one expiry's terms to Black deviations.

The exponents are set in advance, so prices are almost linear in the unknowns and every constraint is linear.
The unknowns are the terms' *shares* of the slope, amount x exponent / scale, which are of order 1 at any
expiry. `python -m benchmarks.smile_fit FOLDER --vary` shows what each tuned constant buys.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sbsm_frame.core.arrays import Floats
from sbsm_frame.market.smiles import black
from sbsm_frame.market.smiles.barrier import Constraints, Misses, minimise
from sbsm_frame.market.smiles.terms import Vanillas, lognormals

CACHED = 8192  # entries in each cache of fits; an entry is a kilobyte or a few
WIDEST = 14.0  # from this deviation up a call is worth the forward, to 1e-11, whatever the smile

# Black's own term has this many on either side of it, this far apart in exponent. Fewer or closer terms miss
# real smiles by more; a wider spacing makes far tails that cost the engine more nodes.
SIDE_TERMS = 3
SPACING = 0.6
# The price of a unit of share, as a miss in vol over the vol. It settles what the quotes leave open, and
# limits terms that cancel. The outer terms make the far tails, and pay exp(offset squared) times as much.
RIDGE = 1.3e-4
# Up to three quotes are met even under this multiple of the ridge, which gives them calmer wings.
SPARSE_RIDGE = 4.0
# The weight of each constraint, over the squared miss of a flat smile: so it vanishes where the quotes are
# flat, and they are met exactly. More makes the fit smoother in its quotes, but its tails cost more nodes.
BARRIER = 3e-7
# A quote counts half at this |d1| (4 delta), and nearly in full from 10 delta in.
WING_D1 = 1.75
# Further out it keeps this much weight, which steers the wings at little cost to the middle.
FAR_WEIGHT = 0.06

_FAR_D1 = 3.0  # where that too fades (0.1 delta), as a price over its vega stops measuring vol
_REACH, _CHECKS = 10.0, 201  # the slope is checked this far out in z, at this many points
_LEAST_SLOPE = 0.02  # of Black's and the outer terms'; covers a dip between the points that are checked
_ZERO_STRIKE_PUT = 9e-4  # of the forward; under 1e-3 between the points that are checked
_FIRST_BARRIER = 3e-4  # in place of BARRIER, at a cold start
_COLD_STEPS, _WARM_STEPS = 150, 12  # a fit usually takes 12 and 2
_FLAT = 1e-11  # quotes that agree to this share are one vol


class Fit(NamedTuple):
    scale: float  # the quotes' typical deviation
    share: Floats

    @property
    def exponent(self) -> Floats:
        """The lower ones rise with the scale too, but must not come near 0, where an amount would be huge."""
        offsets = _offsets()
        return np.where(offsets < 0, offsets / (1 + 0.5 * self.scale), offsets + self.scale)

    @property
    def amount(self) -> Floats:
        return self.share * (self.scale / self.exponent)

    @property
    def is_flat(self) -> bool:
        return int(np.count_nonzero(self.share)) == 1


def flat_fit(scale: float) -> Fit:
    return Fit(scale, (_offsets() == 0).astype(float))


def fit_terms(
    log_moneyness: Floats, deviation: Floats, *, near: Fit | None = None, scale: float | None = None
) -> Fit:
    """`near` is the fit of almost the same quotes: it saves steps, and does not change the result."""
    if np.ptp(deviation) <= _FLAT * deviation[0] or deviation.min() > WIDEST:
        return flat_fit(float(deviation[0]))
    vega = black.density(np.clip(black.d1(log_moneyness, deviation), -_REACH, _REACH))
    weight = _fading(vega, WING_D1, power=6) + FAR_WEIGHT * _fading(vega, _FAR_D1, power=2)
    weight /= np.linalg.norm(weight)
    if scale is None:
        scale = float(np.average(deviation, weights=(weight * vega) ** 2))
    flat = flat_fit(scale)
    spread = float(np.linalg.norm(weight * (deviation / scale - 1)))  # what a flat smile would miss by
    if spread <= _FLAT:
        return flat
    ridge = RIDGE * (SPARSE_RIDGE if len(vega) <= 3 else 1.0)
    prices = black.time_value(log_moneyness, deviation)
    misses = _misses(flat, log_moneyness, prices, weight / (vega * scale), ridge)
    limits = _constraints(flat, BARRIER * spread**2)
    if near is not None and (limits.slack(near.share) > 0).all():
        share, settled = minimise(misses, limits, near.share, size=spread, inflated=1.0, steps=_WARM_STEPS)
        if settled:
            return Fit(scale, share)
    # One that does not settle is still free of arbitrage, and its misses are there to be reported.
    start, inflated = _inside(flat, limits, spread), _FIRST_BARRIER / BARRIER
    return Fit(scale, minimise(misses, limits, start, size=spread, inflated=inflated, steps=_COLD_STEPS)[0])


def _offsets() -> Floats:
    return SPACING * np.arange(-SIDE_TERMS, SIDE_TERMS + 1.0)


def _fading(vega: Floats, half_at: float, power: int) -> Floats:
    """1 near the money, a half at this |d1|, and then falling as a power of the vega."""
    return 1 / (1 + (black.density(np.array(half_at)) / vega) ** power)


def _misses(
    flat: Fit, log_moneyness: Floats, wanted: Floats, per_price: Floats, ridge: float
) -> Callable[[Floats], Misses]:
    """Price misses over vega, which are vol misses to first order, followed by the ridge's."""
    exponent = flat.exponent
    per_share, options = flat.scale / exponent, Vanillas(exponent, log_moneyness)
    pull = np.diag(ridge * np.exp(_offsets() ** 2))

    def at(share: Floats) -> Misses:
        amount = share * per_share
        roots = options.roots(amount)
        prices, slopes = options.prices(amount, roots)

        def curvature(weights: Floats) -> Floats:
            """A price is convex in the amounts, since its root moves."""
            terms = lognormals(roots, exponent)
            moves, rise = (terms - 1) * per_share, np.maximum(terms @ share * flat.scale, 1e-100)
            return (moves.T * (weights[: len(roots)] * per_price * black.density(roots) / rise)) @ moves

        return Misses(
            np.concatenate([(prices - wanted) * per_price, pull @ (share - flat.share)]),
            np.concatenate([slopes * per_price[:, None] * per_share, pull]),
            curvature,
        )

    return at


def _constraints(flat: Fit, barrier: float) -> Constraints:
    """The price rises, within reach and in both limits, and is hardly ever negative."""
    exponent = flat.exponent
    outer = np.eye(len(exponent))[[0, -1]]
    slopes = lognormals(np.linspace(-_REACH, _REACH + flat.scale, _CHECKS), exponent)
    slopes /= slopes.max(axis=1, keepdims=True)
    least = _LEAST_SLOPE * (1 + flat.scale)
    # The put struck at 0 is the largest of -E[G; Z < z] over z.
    z = np.linspace(-5.0, flat.scale, _CHECKS // 5)
    below = black.cumulative(z)
    means = (black.cumulative(z[:, None] - exponent) - below[:, None]) * (flat.scale / exponent)
    rows = np.vstack([outer, slopes * (1 - least * outer.sum(axis=0)), means])
    floor = np.concatenate([[0.0, 0.0], least * (slopes @ flat.share), -_ZERO_STRIKE_PUT - below])
    return Constraints(rows, floor, barrier)


def _inside(flat: Fit, limits: Constraints, spread: float) -> Floats:
    """Feasible shares: flat, and a little of every other term."""
    others = 1 - flat.share
    loss = -(limits.rows @ others)
    room = limits.slack(flat.share)[loss > 0] / loss[loss > 0]
    return flat.share + others * min(0.3 * spread, 0.5 * room.min(initial=1.0))
