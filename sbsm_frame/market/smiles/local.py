"""A vol between quotes, without a fit."""

import numpy as np
from numpy.typing import ArrayLike

# On the slope and the curvature, in units where a quote one deviation away weighs 1/4. They matter only where
# the quotes do not settle those: two quotes give a line, and a distant cluster gives its mean.
_RIDGE = np.diag([1e-5, 1e-3])
_FARTHEST_FACTOR = 1.5  # bounds an extrapolation, as a multiple of the nearest extreme quote


def local_vol(log_moneyness: ArrayLike, vol: ArrayLike, years: float, at: float) -> float:
    """A parabola in log vol, fitted with weights that grow without limit near `at`. So it passes through
    every quote, and is smooth in all of them."""
    vols = np.asarray(vol)
    distance = (np.asarray(log_moneyness) - at) / (vols.mean() * years**0.5)
    squared = distance * distance
    weight = 1 / (squared * (1 + squared) + 1e-30) ** 2
    nearest = weight.argmax()
    columns = np.array([distance, squared, np.log(vols / vols[nearest])])
    mean = columns @ (weight / weight.sum())
    centred = columns - mean[:, None]
    moments = (centred * weight) @ centred.T
    shape = np.linalg.lstsq(moments[:2, :2] + _RIDGE, moments[:2, 2], rcond=None)[0]
    lowest, highest = np.log(
        np.array([vols.min() / _FARTHEST_FACTOR, vols.max() * _FARTHEST_FACTOR]) / vols[nearest]
    )
    return float(vols[nearest] * np.exp(min(max(mean[2] - mean[:2] @ shape, lowest), highest)))
