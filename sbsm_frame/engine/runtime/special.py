"""exp, log and the normal distribution on eight lanes. The coefficients are Chebyshev fits."""

import math

from sbsm_frame.core.jit import inlined
from sbsm_frame.engine.runtime.simd import (
    Vec,
    binary_exponent,
    larger,
    nearest,
    polynomial,
    power_of_two,
    smaller,
    square_root,
    where,
)

FARTHEST = 37.0  # standard deviations; the normal density underflows soon after

_LN2_HIGH = float.fromhex("0x1.62e42fp-1")  # short, so that its multiples are exact
_LN2_LOW = 2.7897668087737545e-08
_DENSITY_AT_ZERO = 1 / math.sqrt(2 * math.pi)

# fmt: off
_exp_near_zero = polynomial((
    1.0, 1.0, 0.5000000000000019, 0.1666666666666668, 0.0416666666664881, 0.008333333333319601,
    0.0013888888952314775, 0.00019841269890047113, 2.4801485482328494e-05, 2.755724091857897e-06,
    2.763263963904103e-07, 2.5110037605963777e-08,
))
# (x + 5) mills(x) in (x - 5) / (x + 5), for x up to 55
_scaled_mills = polynomial((
    1.9280810471531578, -1.6678665951889582, 1.241547061573858, -0.7859110755467357, 0.41364471573300265,
    -0.17325473408146808, 0.05212550240839316, -0.007503282898782495, -0.001999961962802371,
    0.0013658597528913405, -0.00014883294345926606, -0.00012473835846667707, 4.181342471245367e-05,
    9.982490247071681e-06, -6.940202688237447e-06, -8.498863359621395e-07, 1.0825730907986972e-06,
    1.1162515629158616e-07, -1.615906713551334e-07, -2.6008812848842962e-08, 1.7137302601583386e-08,
    4.8276600098735564e-09,
))
# |quantile(p)| / s in s^-0.5 - 0.65, where s = sqrt(-2 log p), for p from 1e-10 to a half
_scaled_quantile = polynomial((
    0.6542519877666341, -1.6649480137784087, -2.5305355450772193, -0.8846727300424505, 0.47675329842520175,
    -0.1968866037205148, -0.056948619303050736, 0.21073058672445508, -0.18441916321192597,
    -0.013664574312857938, 0.23780983011726084, -0.24177800165178845, -0.17941076838060047,
    0.7354281167639639, -0.3777524036941181, -0.5169402671436362,
))
# fmt: on
_twice_atanh_ratio = polynomial(tuple(2 / (2 * n + 1) for n in range(10)))


@inlined
def exp(x: Vec) -> Vec:
    """Saturates at exp(-700) and exp(700), so it is never zero or infinite."""
    x = smaller(larger(x, -700.0), 700.0)
    twos = nearest(x * 1.4426950408889634)
    return _exp_near_zero(x - twos * _LN2_HIGH - twos * _LN2_LOW) * power_of_two(twos)


@inlined
def log(x: Vec) -> Vec:
    """Saturates at 1e-300 and 1e300."""
    x = smaller(larger(x, 1e-300), 1e300)
    twos = binary_exponent(x * 1.4142135623730951)
    near_one = x * power_of_two(-twos)
    ratio = (near_one - 1.0) / (near_one + 1.0)
    return twos * 0.6931471805599453 + ratio * _twice_atanh_ratio(ratio * ratio)


@inlined
def density(x: Vec) -> Vec:
    return exp(x * x * -0.5) * _DENSITY_AT_ZERO


@inlined
def mills(x: Vec) -> Vec:
    """The normal tail beyond |x| over the density there. Tails built on it keep their relative accuracy."""
    inverse = 1.0 / (abs(x) + 5.0)
    return _scaled_mills((abs(x) - 5.0) * inverse) * inverse


@inlined
def upper_tail(z: Vec, height: Vec, less: Vec) -> Vec:
    """N(-z) - `less`, given the density at z. With `less` 0 or 1, a small result keeps its digits."""
    tail = height * mills(z)
    return where(z < 0.0, (1.0 - less) - tail, tail - less)


@inlined
def quantile(probability: Vec) -> Vec:
    depth = square_root(log(smaller(probability, 1.0 - probability)) * -2.0)
    size = depth * _scaled_quantile(1.0 / square_root(depth) - 0.65)
    return where(probability < 0.5, -size, size)
