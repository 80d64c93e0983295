"""A continuous average as a discrete one."""

import numpy as np

from sbsm_frame.engine import tuning
from sbsm_frame.engine.types import Floats, Ints, Method

PAPER_STEP = 1 / 200
_MOST_STEPS = 60_000
_FEWEST_STEPS, _FEWEST_A_YEAR = 16, 8  # to follow the forward curve, however small the vol
_SHARE_OF_TOLERANCE = 0.3


def continuous_rule(
    start: Floats, end: Floats, deviation: Floats, method: Method
) -> tuple[Ints, Floats, Floats, Floats]:
    """Times and weights for averages from `start` to `end`, whose log has standard deviation `deviation` at
    the end. Returns offsets, times, weights, and each average's error as a share of its size."""
    length = end - start
    per_deviation = tuning.SIMPSON_ERROR * np.maximum(1, deviation) * length / np.where(end > 0, end, 1)
    if method.is_paper:
        wanted = np.round(length / PAPER_STEP, 6)
    else:
        # A binary's error does not shrink with the deviation, but it has ten times the tolerance.
        wanted = np.sqrt(per_deviation * np.maximum(deviation, 0.1) / (_SHARE_OF_TOLERANCE * method.tol))
        wanted = np.clip(wanted, _FEWEST_STEPS + _FEWEST_A_YEAR * length, _MOST_STEPS)
    steps = 2 * np.maximum(np.ceil(wanted / 2), 1).astype(np.int64)

    offsets = np.concatenate([[0], np.cumsum(steps + 1)])
    owner = np.repeat(np.arange(len(steps)), steps + 1)
    step, last = np.arange(offsets[-1]) - offsets[owner], steps[owner]
    time = np.where(step == last, end[owner], start[owner] + length[owner] * step / last)
    weight = np.where((step == 0) | (step == last), 1, 2 + 2 * (step % 2)) / (3 * last)
    return offsets, time, weight, per_deviation * deviation / steps**2
