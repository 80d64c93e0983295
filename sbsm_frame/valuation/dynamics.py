"""The vols and correlations of the underlyings and contracts that a batch observes."""

import numpy as np

from sbsm_frame.core.arrays import Floats, Ints
from sbsm_frame.core.ragged import owners, places, spans, starts_of, triangle
from sbsm_frame.market.curves.common import Problem, first_knot_from
from sbsm_frame.market.curves.correlations import NOT_QUOTED, Cells
from sbsm_frame.market.curves.names import UNKNOWN
from sbsm_frame.valuation.definite import LOWEST_EIGENVALUE, clip_noise, impossible, is_definite
from sbsm_frame.valuation.legs import Legs
from sbsm_frame.valuation.resolved import Dynamics

COLUMN = "underlyings"  # the column that market faults are laid to
NAMES_SHOWN = 8


def market_dynamics(legs: Legs, start: Ints, driver: Ints, horizon: Floats) -> tuple[Dynamics, Ints, Cells]:
    """Also returns each piece's position among the market's, and what each correlation is made of."""
    curves, unknown = legs.context.curves, legs.context.unknown
    vols, correlations, size = curves.vols, curves.correlations, np.diff(start)
    if unknown != "vols":
        beyond = np.flatnonzero(horizon > vols.sound_until[driver])
        if len(beyond):
            legs.problems.add(owners(size)[beyond], COLUMN, vols.problem, driver[beyond])
    first = vols.start[driver]
    counts = first_knot_from(vols.start, vols.pieces.end, driver, horizon) - first + 1
    piece = spans(first, counts)

    cells = correlations.cells(start, driver)
    matrices = correlations.value[cells.pair] * cells.decay
    if unknown != "correlation":
        complete = _fail_unusable_pairs(legs, size, driver, cells)
        lowest = clip_noise(matrices, cells.at, size * complete)
        _fail_impossible(legs, start, driver, cells, lowest)
    pieces = starts_of(counts), vols.pieces.end[piece], vols.pieces.vol[piece]
    return Dynamics(start, cells.at, matrices, *pieces), piece, cells


def pair_cells(size: Ints, at: Ints) -> tuple[Ints, Ints, Ints, Ints]:
    """For each pair of a structure's drivers: the structure, both drivers' positions, and their cell."""
    one, other = triangle(size, diagonal=False)
    structure = owners(size * (size - 1) // 2)
    first = starts_of(size)[structure]
    return structure, one, other, at[structure] + (one - first) * size[structure] + other - first


def _fail_unusable_pairs(legs: Legs, size: Ints, driver: Ints, cells: Cells) -> np.ndarray:
    """Returns which structures have all their pairs."""
    correlations = legs.context.curves.correlations
    unusable = correlations.unusable[cells.pair]
    complete = np.ones(len(size), bool)
    if unusable.any():
        structure, one, other, cell = pair_cells(size, cells.at)
        bad = unusable[cell]
        pair = cells.pair[cell[bad]]
        one, other = (np.where(pair == NOT_QUOTED, driver[side[bad]], UNKNOWN) for side in (one, other))
        legs.problems.add(structure[bad], COLUMN, correlations.problem, pair, one, other)
        complete[structure[bad]] = False
    return complete


def _fail_impossible(legs: Legs, start: Ints, driver: Ints, cells: Cells, lowest: Floats) -> None:
    bad = np.flatnonzero(lowest < LOWEST_EIGENVALUE)
    if not len(bad):
        return
    curves = legs.context.curves
    directory = curves.directory
    sound_as_quoted = is_definite(curves.correlations.value[cells.pair], cells.at[bad], np.diff(start)[bad])

    def describe(structure: int, blame_decay: bool) -> Problem:
        ids = directory.root[driver[start[structure] : start[structure + 1]]]
        roots = list(dict.fromkeys(ids[ids != UNKNOWN].tolist()))
        names = ", ".join(map(directory.show, roots[:NAMES_SHOWN])) + (", ..." if roots[NAMES_SHOWN:] else "")
        text = f"the correlation matrix of {names} is {impossible(lowest[structure])}"
        if blame_decay:
            low, high = (pick(roots, key=directory.decorrelation.__getitem__) for pick in (min, max))
            betas = " and ".join(
                f"{directory.decorrelation[i]:g} for {directory.show(i)}" for i in (low, high)
            )
            text += f", because the decorrelation of contract months ({betas}) contradicts so high a value"
        return Problem(text)

    # Structures that observe the same drivers are described once.
    size = np.diff(start)[bad]
    listed = np.full((len(bad), size.max()), -1)
    listed[owners(size), places(size)] = driver[spans(start[bad], size)]
    _, sample, which = np.unique(listed, axis=0, return_index=True, return_inverse=True)
    legs.problems.add(bad, COLUMN, describe, bad[sample][which.ravel()], sound_as_quoted)
