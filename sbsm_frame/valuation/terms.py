"""What varies within a structure: strike, type and payment, and the tolerance that follows from them."""

from dataclasses import dataclass

import numpy as np

from sbsm_frame.core.arrays import Bools, Floats, Ints
from sbsm_frame.core.faults import Faults
from sbsm_frame.core.ragged import owners, run_starts
from sbsm_frame.engine.types import BINARY_CALL, Options
from sbsm_frame.settings import BINARY_TOL_FACTOR
from sbsm_frame.valuation.chunks import Chunk
from sbsm_frame.valuation.job import Job
from sbsm_frame.valuation.resolved import Resolved

LEAST_ENGINE_SHARE = 0.1  # of the tolerance, however much of it a continuous average's rule has used
TIE = 1e-14  # of scale: an average of equal fixings must meet an equal strike, whatever the rounding


@dataclass(frozen=True)
class Terms:
    """One entry per row of a chunk that can be priced."""

    resolved: Resolved
    options: Options
    rows: Ints
    structure: Ints
    payment: Floats  # years
    discount: Floats
    tolerance: Floats  # this and `rule_error` are absolute, and not discounted
    rule_error: Floats
    faults: Faults  # of the chunk's other rows


def terms_of(job: Job, chunk: Chunk, resolved: Resolved) -> Terms:
    book, context, problems = job.book, resolved.legs.context, resolved.legs.problems
    rows, option_start = chunk
    structure, faults = owners(np.diff(option_start)), Faults.none()
    unusable = job.failed[rows] | problems.failed[structure]
    if unusable.any():
        faults = problems.of_rows(rows[unusable], structure[unusable])
        rows, structure = rows[~unusable], structure[~unusable]
        option_start = run_starts(structure, len(problems.failed))

    payment = np.maximum(context.years(book.payment_date[rows]), 0.0)
    if resolved.sources is None:
        discount = np.exp(-book.rate[rows] * payment)
    else:
        discount = context.curves.rates.discount(resolved.sources.currency[structure], payment)

    kind, scale = book.option_type[rows], resolved.scale[structure]
    strike = book.strike[rows] + (resolved.open_shift - resolved.accrued)[structure]
    tolerance, rule_error = context.method.tol * scale, resolved.rule_error[structure] * scale
    if len(binary := np.flatnonzero(kind >= BINARY_CALL)):
        theirs = structure[binary]
        tolerance[binary] = BINARY_TOL_FACTOR * context.method.tol
        rule_error[binary] = resolved.rule_error[theirs] / np.maximum(resolved.deviation[theirs], 1e-8)
        if context.unknown != "vols":
            counts = np.bincount(resolved.fixed.structure, minlength=len(resolved.scale))
            counts += np.diff(resolved.structures.observation_start)
            rounding = TIE * (1 + counts[theirs] / 50) * scale[binary]
            strike[binary] -= rounding * _is_certain(resolved)[theirs]

    wanted = np.maximum(tolerance - rule_error, LEAST_ENGINE_SHARE * tolerance)
    options = Options(option_start, strike, kind, wanted)
    return Terms(resolved, options, rows, structure, payment, discount, tolerance, rule_error, faults)


def _is_certain(resolved: Resolved) -> Bools:
    """Which structures have nothing random left."""
    structures, observed = resolved.structures, resolved.open
    moves = np.zeros(len(structures.piece_start) - 1, bool)
    moves[owners(np.diff(structures.piece_start))[structures.piece_vol > 0]] = True
    certain = np.ones(len(resolved.scale), bool)
    certain[observed.structure[moves[observed.driver] & (observed.time > 0) & (structures.amount != 0)]] = (
        False
    )
    return certain
