"""Between the batch's options and a tile: scaling on the way in, parity and bounds on the way out."""

from sbsm_frame.core.jit import device, inlined
from sbsm_frame.engine.types import BINARY_CALL, BINARY_PUT, CALL, PUT
from sbsm_frame.engine.workspace import Workspace

# An effort is stage + STAGE_CODES x (2 x blocks or points + whether corrected).
STAGE_CODES = 32
CERTAIN = STAGE_CODES - 1  # the stage of an option whose exercise is not in doubt

MOST_VARIANCE = 225.0  # beyond it the exponentials overflow
TOO_VOLATILE = 1


@inlined
def prices_put(w: Workspace, option: int) -> bool:
    """Which side to integrate: the one out of the money, unless only the other is bounded."""
    if w.terms.largest_variance > 2.0 and w.terms.has_long != w.terms.has_short and w.plan.count:
        return w.terms.has_long != 0
    return w.job.strike[option] < w.terms.forward


@device
def tighten(w: Workspace, structure: int) -> None:
    """Where amounts cancel, what the options share must be as accurate as their tolerances ask."""
    job = w.job
    job.tol = job.asked_tol
    for option in range(job.option_start[structure], job.option_start[structure + 1]):
        if job.kind[option] < BINARY_CALL:
            job.tol = max(min(job.tol, 2.0 * job.tolerance[option] / w.terms.scale), 1e-6 * job.asked_tol)


@device
def add_to_tile(w: Workspace, option: int, put: bool) -> None:
    """`put` says which side to integrate, whatever the option's own."""
    tile, job, scale = w.tile, w.job, w.terms.scale
    place, binary = tile.count, job.kind[option] >= BINARY_CALL
    tile.count += 1
    tile.option[place], tile.binary[place], tile.put[place] = option, binary, put
    tile.strike[place] = max(min(job.strike[option] / scale, 1e200), -1e200)
    tile.tolerance[place] = job.tolerance[option] / (1.0 if binary else scale)
    tile.hold[place] = job.hold[option] // STAGE_CODES


@device
def record_exactly(
    w: Workspace, option: int, value: float, put: bool, mispricing: float, fixed: bool
) -> None:
    """Turn one side's value into the option's own by parity.

    The value was found with the forward off by `mispricing`; if `fixed`, the put takes that up.
    """
    job, kind = w.job, w.job.kind[option]
    if kind >= BINARY_CALL:
        job.price[option] = value if (kind == BINARY_PUT) == put else 1.0 - value
        return
    value *= w.terms.scale
    forward = w.terms.forward - job.strike[option]
    if not fixed:
        forward += mispricing
    elif put:
        value += mispricing
    if (kind == PUT) != put:
        value += forward if kind == CALL else -forward
    job.price[option] = value


@device
def record(w: Workspace, option: int, value: float, put: bool) -> None:
    """`record_exactly`, within the no-arbitrage bounds."""
    terms, sign = w.terms, -1.0 if put else 1.0
    if w.job.kind[option] >= BINARY_CALL:
        value = min(max(value, 0.0), 1.0)
    else:
        strike = w.job.strike[option] / terms.scale
        receivable = 0.5 * (1.0 + sign * terms.mean) + max(-sign * strike, 0.0)
        value = max(min(value, receivable), sign * (terms.forward - w.job.strike[option]) / terms.scale, 0.0)
    record_exactly(w, option, value, put, 0.0, True)


@device
def settle_certain(w: Workspace, option: int) -> None:
    """Price the option if its sum cannot cross its strike."""
    terms, job = w.terms, w.job
    gap = terms.certain - job.strike[option]  # not scaled, so that a tie at expiry stays a tie
    exercised = gap >= 0.0 and not terms.has_short
    if exercised or (gap <= 0.0 and not terms.has_long):
        record_exactly(w, option, 0.0, exercised, 0.0, True)
        job.error[option], job.node_count[option], job.effort[option] = 0.0, 1, CERTAIN
