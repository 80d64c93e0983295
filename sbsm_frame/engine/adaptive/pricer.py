"""Pricing to a tolerance: each option goes down the schedule of stages until one meets it.

What a stage builds belongs to the structure and is shared by all its options. Which stages an option takes
and where it stops depend on that option alone, so no price depends on the others in the batch.
"""

import math

from sbsm_frame.core.jit import device, inlined, kernel
from sbsm_frame.engine import tuning
from sbsm_frame.engine.adaptive.recursion import Recursion, build_distribution, suits_recursion, value_puts
from sbsm_frame.engine.adaptive.refinement import TAIL_NODES, Refinement, integrate_on_grid
from sbsm_frame.engine.adaptive.sampling import Sampling, integrate_by_sampling
from sbsm_frame.engine.adaptive.stages import (
    FIRST_GRID_STAGE,
    QUICK_FACTORS,
    RECURSION_STAGE,
    TAIL_STAGE,
    Integrator,
    Stage,
    Takers,
    build_stage,
)
from sbsm_frame.engine.factorisation.first_factor import FirstFactor
from sbsm_frame.engine.model.batch import OptionBatch, StructureBatch, is_binary
from sbsm_frame.engine.model.terms import MOST_VARIANCE, Terms
from sbsm_frame.engine.payoff.integrand import Integrand, load_structure, start_integrand, tightenings
from sbsm_frame.engine.payoff.ladder import Ladder, add_to_ladder, find_anchors, is_full
from sbsm_frame.engine.payoff.parity import bounded_price, integrates_put, settle_if_certain
from sbsm_frame.engine.runtime.meter import must_pause
from sbsm_frame.engine.runtime.special import FARTHEST
from sbsm_frame.engine.runtime.structs import Struct, at, opener
from sbsm_frame.engine.types import NO_RULE, Ints, Refusal

_ROUNDING = 4e-15
_FAR = 5.5  # standard deviations, beyond which a compressed sum does not keep a price's digits
_TINY = 0.01  # of its tolerance


class Triage(Struct):
    """What the first grid stage learns of a structure, which decides who takes the later ones."""

    mixed: bool
    bent: bool
    far_below: float
    far_above: float


class Pricer(Struct):
    batch: StructureBatch
    options: OptionBatch
    integrand: Integrand
    ladder: Ladder
    stages: Stage
    triage: Triage
    recursion: Recursion
    refinement: Refinement
    sampling: Sampling
    may_recurse: bool
    queued: int
    queue: Ints  # the options of this structure that are being priced to the integrand's accuracy
    passed_over: Ints  # per option: it meets a fold along the gradient
    wants_digits: Ints  # per option: its price is tiny, and the later factors carry much of it


open_pricer = opener(Pricer)


@inlined
def _unit(options: OptionBatch, option: int, terms: Terms) -> float:
    return 1.0 if is_binary(options, option) else terms.scale


@device
def _triage(triage: Triage, integrand: Integrand) -> None:
    terms, conditional, monotone = integrand.terms, integrand.conditional, integrand.factors.monotone
    triage.mixed = integrand.proxy.two_sided or not monotone
    triage.bent = (
        integrand.importance.bend > tuning.STRONG_BEND
        or integrand.proxy.largest_variance > tuning.LARGE_VARIANCE
    )
    if conditional.reaches_tails:
        return
    low = high = 0.0
    for j in range(conditional.count):
        u, mean = conditional.exponent[j], conditional.mean[j] * conditional.sign[j]
        low += mean * math.exp(-_FAR * u - conditional.convexity[j])
        high += mean * math.exp((_FAR + u) * u - conditional.convexity[j])
    if low < terms.mean < high:
        triage.far_below, triage.far_above = low * terms.scale if monotone else -math.inf, high * terms.scale


@inlined
def _is_far(triage: Triage, strike: float) -> bool:
    return strike < triage.far_below or strike > triage.far_above


@inlined
def _is_met(options: OptionBatch, option: int, terms: Terms) -> bool:
    return options.error[option] <= max(
        options.tolerance[option], 2 * _ROUNDING * _unit(options, option, terms)
    )


@inlined
def _held_stage(options: OptionBatch, option: int, holds: bool) -> int:
    return max(options.held_stage[option], NO_RULE) if holds else NO_RULE


@device
def _takes(pricer: Pricer, option: int, number: int, holds: bool) -> bool:
    options, stage, triage = pricer.options, at(pricer.stages, number), pricer.triage
    unpriced, held = options.stage[option] == NO_RULE, _held_stage(options, option, holds)
    if held != NO_RULE:
        return unpriced and held == number
    if stage.takers == Takers.FAR or number == FIRST_GRID_STAGE:
        return unpriced and _is_far(triage, options.strike[option]) == (stage.takers == Takers.FAR)
    if stage.smooth_only and stage.first_factor == FirstFactor.GRADIENT and pricer.passed_over[option]:
        return False
    if unpriced or _is_met(options, option, pricer.integrand.terms):
        return unpriced
    if stage.takers == Takers.BEST:
        return at(pricer.stages, options.stage[option]).first_factor == stage.first_factor
    return (
        triage.mixed if stage.takers == Takers.MIXED else triage.bent if stage.takers == Takers.BENT else True
    )


@device
def _record(options: OptionBatch, terms: Terms, ladder: Ladder, place: int, number: int) -> bool:
    """Keep an option's result from a stage, if it is the best so far."""
    option, value = ladder.option[place], ladder.value[place]
    error = (ladder.error[place] + _ROUNDING) * _unit(options, option, terms)
    if not (math.isfinite(value) and (error < options.error[option] or options.stage[option] == NO_RULE)):
        return False
    options.price[option] = bounded_price(options, option, terms, value, ladder.put[place] > 0.5)
    options.error[option], options.node_count[option] = (
        error if error >= 0.0 else math.inf,
        ladder.node_count[place],
    )
    options.stage[option], options.size[option] = number, ladder.size[place]
    options.corrected[option] = ladder.corrected[place]
    return True


@device
def _integrate(pricer: Pricer, stage: Stage, most_nodes: int) -> None:
    integrand, ladder = pricer.integrand, pricer.ladder
    find_anchors(integrand.conditional, ladder)
    integrand.meter.spent += 200.0 * ladder.count
    if integrand.factors.later == 0:
        for place in range(ladder.count):
            ladder.error[place], ladder.node_count[place], ladder.size[place], ladder.corrected[place] = (
                0.0,
                1,
                1,
                0,
            )
    elif stage.integrator == Integrator.SOBOL:
        integrate_by_sampling(pricer.sampling, integrand, ladder, most_nodes)
    else:
        integrate_on_grid(pricer.refinement, integrand, ladder, most_nodes, stage.smooth_only)


@inlined
def _wants_digits(integrand: Integrand, ladder: Ladder, place: int) -> bool:
    rootless = FARTHEST if integrand.factors.monotone else math.inf
    distance = ladder.root[place] if ladder.slope[place] != 0.0 else rootless
    unsettled = integrand.importance.variance * distance**2 > 1.0 or ladder.node_count[place] >= TAIL_NODES
    return integrand.factors.later > 0 and unsettled and ladder.value[place] < _TINY * ladder.tolerance[place]


@device
def _run_stage(pricer: Pricer, number: int, holds: bool) -> None:
    options, integrand, ladder, stage = (
        pricer.options,
        pricer.integrand,
        pricer.ladder,
        at(pricer.stages, number),
    )
    sobol, entry, most_nodes = pricer.sampling.sobol, 0, 0
    while entry < pricer.queued and not must_pause(integrand.meter):
        ladder.count = 0
        while entry < pricer.queued and not is_full(ladder, integrand.conditional):
            option, entry = pricer.queue[entry], entry + 1
            if not _takes(pricer, option, number, holds):
                continue
            if most_nodes == 0:
                if stage.integrator == Integrator.SOBOL and not sobol.is_loaded:
                    sobol.is_wanted, integrand.meter.limit = True, -1.0
                    return
                most_nodes = build_stage(integrand, stage, options.work_cap, 0.0)
                if most_nodes and number == FIRST_GRID_STAGE:
                    _triage(pricer.triage, integrand)
                kinked = (
                    stage.most_later <= QUICK_FACTORS and integrand.importance.variance > tuning.VERY_SHARP
                )
                if most_nodes == 0 or kinked:
                    return
                entry -= 1  # the triage may have found it too far out
                continue
            add_to_ladder(
                ladder,
                options,
                option,
                integrand.terms.scale,
                integrates_put(integrand, options.strike[option]),
            )
            if _held_stage(options, option, holds) != NO_RULE:
                ladder.held_size[ladder.count - 1] = options.held_size[option]
                ladder.held_corrected[ladder.count - 1] = options.held_corrected[option]
        if ladder.count:
            _integrate(pricer, stage, most_nodes)
        for place in range(ladder.count):
            option = ladder.option[place]
            if _record(options, integrand.terms, ladder, place, number):
                pricer.wants_digits[option] = _wants_digits(integrand, ladder, place)
            elif number == FIRST_GRID_STAGE:
                pricer.passed_over[option] = True


@device
def _run_recursion(pricer: Pricer, holds: bool) -> None:
    """An option goes on to the grids if its price is too small to keep its digits through parity."""
    options, integrand, ladder, terms = (
        pricer.options,
        pricer.integrand,
        pricer.ladder,
        pricer.integrand.terms,
    )
    suits, built = suits_recursion(terms, integrand.tol), False
    for entry in range(pricer.queued):
        option = pricer.queue[entry]
        held = (
            _held_stage(options, option, holds) == RECURSION_STAGE
            and terms.paths == 1
            and not terms.has_short
        )
        if not (held or (suits and _held_stage(options, option, holds) == NO_RULE)):
            continue
        if not built and not build_distribution(pricer.recursion, terms, integrand.tol, integrand.meter):
            return
        built, ladder.count = True, 0
        add_to_ladder(ladder, options, option, terms.scale, True)
        value_puts(pricer.recursion, terms, ladder)
        put, tolerance = ladder.value[0], ladder.tolerance[0]
        call = 1.0 - put if ladder.binary[0] else put + terms.mean - ladder.strike[0]
        if held or ladder.error[0] <= tolerance <= min(put, call):
            _record(options, terms, ladder, 0, RECURSION_STAGE)


@device
def _sharpen_tail(pricer: Pricer, option: int) -> None:
    """Price a far strike again on a first factor of its own, which then carries the tail."""
    options, ladder, terms, stage = (
        pricer.options,
        pricer.ladder,
        pricer.integrand.terms,
        at(pricer.stages, TAIL_STAGE),
    )
    most_nodes = build_stage(pricer.integrand, stage, options.work_cap, options.strike[option] / terms.scale)
    if most_nodes:
        ladder.count, put = 0, options.strike[option] < terms.forward
        add_to_ladder(ladder, options, option, terms.scale, put)
        _integrate(pricer, stage, most_nodes)
        price = bounded_price(options, option, terms, ladder.value[0], put)
        moved, error = abs(price - options.price[option]), options.error[option]
        if moved <= error and error + moved <= options.tolerance[option]:
            options.price[option], options.error[option] = price, error + moved


@inlined
def _all_done(pricer: Pricer, holds: bool) -> bool:
    options = pricer.options
    for entry in range(pricer.queued):
        option = pricer.queue[entry]
        held = _held_stage(options, option, holds) != NO_RULE
        if options.stage[option] == NO_RULE or not (held or _is_met(options, option, pricer.integrand.terms)):
            return False
    return True


@device
def _go_down_schedule(pricer: Pricer, holds: bool) -> None:
    triage = pricer.triage
    triage.mixed, triage.bent, triage.far_below, triage.far_above = True, True, -math.inf, math.inf
    if pricer.may_recurse:
        _run_recursion(pricer, holds)
    for number in range(FIRST_GRID_STAGE, TAIL_STAGE):
        if _all_done(pricer, holds):
            break
        _run_stage(pricer, number, holds)
    for entry in range(pricer.queued):
        option = pricer.queue[entry]
        if must_pause(pricer.integrand.meter):
            return
        if pricer.wants_digits[option]:
            _sharpen_tail(pricer, option)


@inlined
def _queue_up(pricer: Pricer, structure: int, tightened: int) -> bool:
    """Queue the unpriced options that need the integrand so often tightened. True if any needs it more."""
    options, terms, more, pricer.queued = pricer.options, pricer.integrand.terms, False, 0
    for option in range(options.option_start[structure], options.option_start[structure + 1]):
        if options.stage[option] != NO_RULE:
            continue
        options.price[option], options.error[option], pricer.wants_digits[option] = math.nan, math.inf, False
        pricer.passed_over[option] = False
        if terms.largest_variance > MOST_VARIANCE:
            options.refusal[option] = Refusal.TOO_VOLATILE
            continue
        settle_if_certain(options, option, terms)
        needed = tightenings(options, option, terms) if options.stage[option] == NO_RULE else -1
        pricer.queue[pricer.queued] = option
        pricer.queued += needed == tightened
        more |= needed > tightened
    return more


@device
def _price_structure(pricer: Pricer, structure: int) -> bool:
    """False if it had to pause; the options under way are then unpriced again."""
    options, integrand, tightened, holds = pricer.options, pricer.integrand, 0, pricer.options.holds
    load_structure(integrand, pricer.batch, structure)
    while True:
        more = _queue_up(pricer, structure, tightened)
        start_integrand(integrand, options.tol, tightened)
        if pricer.queued:
            _go_down_schedule(pricer, holds)
        if must_pause(integrand.meter):
            for entry in range(pricer.queued):
                options.stage[pricer.queue[entry]] = NO_RULE
            return False
        if holds and pricer.queued:  # a held rule may not exist for a structure that has changed
            holds = False
        elif more:
            tightened, holds = tightened + 1, options.holds
        else:
            return True


@kernel
def price_structures(address: int, start: int) -> int:
    """Price the options that have no rule yet, from structure `start` on. Returns how far it got."""
    pricer = open_pricer(address)
    for structure in range(start, pricer.batch.count):
        has_options = pricer.options.option_start[structure + 1] > pricer.options.option_start[structure]
        if has_options and not _price_structure(pricer, structure):
            return structure
    return pricer.batch.count
