"""Check the engine's tuned constants on seeded contracts, see what each is worth, or fit them again.

    python -m benchmarks.tuning check [--set NAME=VALUE ...]     # work and misses, by family
    python -m benchmarks.tuning vary [--names NAME ...]          # the effect of scaling each down and up
    python -m benchmarks.tuning fit [--names NAME ...] [--sweeps 2]
    python -m benchmarks.tuning stages                           # how many prices each stage gives

Every contract has five strikes, as calls and as binaries. Work is the engine's own count, so runs repeat
exactly. A miss is a price's distance from the engine's own at a thirtieth of the tolerance, in tolerances.
`fit` scales one constant at a time, and prints those that it changed, for sbsm_frame/engine/tuning.py. Check
them with another `--seed`, and then against the independent integrator with `benchmarks.accuracy`.
"""

from . import varying  # isort: skip

import argparse
import collections
import pickle
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sbsm_frame import engine
from sbsm_frame.engine.adaptive.stages import STAGES
from sbsm_frame.engine.api import price_adaptively
from sbsm_frame.engine.types import BINARY_CALL, CALL, Method, Options, Prices, Structures
from sbsm_frame.engine.workspace import borrowed

from .accuracy import TOL, sample
from .batches import options_of, structures_of
from .contracts import ALL_FAMILIES, Array, Trade, scale_of

TIGHTER = 30
WORK_PER_FAMILY = 4e7  # nominal nanoseconds at `--size 1`; cheap families get more contracts
MOST_CONTRACTS = 150
HEAVIEST = 0.15  # of that work: a heavier contract would decide its family's figures alone
# Loosening every margin together saves about this share of log work per unit of log risk. So at this price
# the fit gains nothing by loosening them all, and can only move work to where it lowers the risk.
PRICE_OF_RISK = 0.2
LEAST_GAIN = 0.004  # a smaller one is likely to be chance
STEP = 1.6
# These act on derivatives or on continuous averages, which tests/engine hold to their accuracy.
NOT_IN_PRICES = ("GAMMA_", "MOST_UNVISITED", "SIMPSON_")


class Case(NamedTuple):
    structures: Structures
    options: Options
    reference: Prices


class Outcome(NamedTuple):
    work: float  # per contract
    misses: Array  # of the prices that claim to be within tolerance
    inexact: int
    stages: Array


def batch(trades: list[Trade], ladders: list[Array]) -> tuple[Structures, Options]:
    structures = structures_of(trades)
    kinds = np.concatenate([np.repeat([CALL, BINARY_CALL], len(ladder)) for ladder in ladders])
    doubled, scales = [np.tile(ladder, 2) for ladder in ladders], list(map(scale_of, trades))
    return structures, options_of(structures, doubled, kinds, TOL, scales)


def metered(structures: Structures, options: Options) -> tuple[Prices, float]:
    with borrowed(structures, options, Method(TOL)) as workspace:
        return price_adaptively(workspace, may_recurse=True), workspace.integrand.meter.spent


def make_case(family: str, size: float, seed: int) -> Case:
    """The family's first contracts, up to its share of work."""
    kept, room = [], size * WORK_PER_FAMILY
    for number in range(int(size * MOST_CONTRACTS)):
        (trade,), (ladder,) = sample(family, 1, seed * 1_000_000 + number)
        work = metered(*batch([trade], [ladder]))[1]
        if work < HEAVIEST * size * WORK_PER_FAMILY or (not kept and number > 10):
            kept.append((trade, ladder))
        room -= min(work, HEAVIEST * size * WORK_PER_FAMILY / 2)
        if room < 0 and kept:
            break
    structures, options = batch(*map(list, zip(*kept, strict=True)))
    tight = options._replace(tolerance=options.tolerance / TIGHTER)
    return Case(structures, options, engine.price(structures, tight, Method(TOL / TIGHTER)))


def outcome(case: Case) -> Outcome:
    found, work = metered(case.structures, case.options)
    ok = found.error <= case.options.tolerance
    misses = (np.abs(found.price - case.reference.price) - case.reference.error / 2).clip(
        0
    ) / case.options.tolerance
    return Outcome(
        work / len(case.structures.correlation_at), misses[ok], int((~ok).sum()), found.rules.stage
    )


def work_and_risk(cases: dict[str, Case], constants: dict[str, float]) -> Array:
    """The mean log work of the families, and the log of the mean cubed miss."""
    varying.use(constants)
    outcomes = [outcome(case) for case in cases.values()]
    misses = np.concatenate([found.misses for found in outcomes]).clip(max=10)
    cubes = (misses**3).sum() + sum(found.inexact for found in outcomes)
    return np.array([np.mean([np.log(found.work) for found in outcomes]), np.log(cubes / len(misses))])


def check(cases: dict[str, Case], constants: dict[str, float]) -> None:
    varying.use(constants)
    print(
        "| family | prices | nominal µs a contract | inexact | misses over 0.5 | over 1 | worst |\n"
        + "|---" * 7
        + "|"
    )
    outcomes = {family: outcome(case) for family, case in cases.items()}
    work, misses, inexact, stages = zip(*outcomes.values(), strict=True)
    outcomes["**all**"] = Outcome(
        np.exp(np.log(work).mean()), np.concatenate(misses), sum(inexact), np.concatenate(stages)
    )
    for family, (work, misses, inexact, stages) in outcomes.items():
        over = f"{(misses > 0.5).sum()} | {(misses > 1).sum()} | {misses.max(initial=0):.2f}"
        print(f"| {family} | {len(stages):,} | {work / 1000:,.0f} | {inexact} | {over} |")


def vary(cases: dict[str, Case], constants: dict[str, float], names: list[str]) -> None:
    print("| constant | a quarter: work, risk | four times: work, risk |\n|---|---|---|")
    base = work_and_risk(cases, constants)
    for name in names:
        changes = [
            work_and_risk(cases, constants | {name: constants[name] * times}) - base for times in (0.25, 4)
        ]
        print(
            f"| {name} |", *("{:+.1%}, {:+.0%} |".format(*np.expm1(change)) for change in changes), flush=True
        )


def fit(cases: dict[str, Case], constants: dict[str, float], names: list[str], sweeps: int) -> None:
    def cost(trial: dict[str, float]) -> float:
        return float(work_and_risk(cases, trial) @ [1, PRICE_OF_RISK])

    least = cost(constants)
    for name in names * sweeps:
        start = constants[name]
        for step in STEP, 1 / STEP:
            while True:
                trial = constants | {name: float(f"{constants[name] * step:.2g}")}
                if (found := cost(trial)) > least - LEAST_GAIN:
                    break
                constants, least = trial, found
            if constants[name] != start:
                print(f"{name} = {constants[name]}  # from {start}; cost {least:.3f}", flush=True)
                break
    check(cases, constants)


def stages(cases: dict[str, Case]) -> None:
    counts = collections.Counter(np.concatenate([outcome(case).stages for case in cases.values()]).tolist())
    for number, stage in enumerate(STAGES):
        print(
            number,
            stage.integrator.name,
            stage.first_factor.name,
            stage.most_later,
            stage.takers.name,
            counts[number],
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("task", choices=["check", "vary", "fit", "stages"])
    parser.add_argument("--families", nargs="+", choices=list(ALL_FAMILIES), default=list(ALL_FAMILIES))
    parser.add_argument("--names", nargs="+", choices=varying.NAMES, metavar="NAME")
    parser.add_argument("--set", nargs="+", default=[], metavar="NAME=VALUE")
    parser.add_argument("--size", type=float, default=1.0, help="scales the number of contracts")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--sweeps", type=int, default=1)
    parser.add_argument("--cache", type=Path, help="a folder that keeps the contracts and their references")
    arguments = parser.parse_args()
    constants = varying.FITTED | {
        name: float(value) for name, value in (one.split("=") for one in arguments.set)
    }
    names = arguments.names or [name for name in varying.NAMES if not name.startswith(NOT_IN_PRICES)]
    cases = {}
    for family in arguments.families:
        file = arguments.cache and arguments.cache / f"{family}-{arguments.size}-{arguments.seed}.pickle"
        is_kept = file and file.exists()
        cases[family] = (
            pickle.loads(file.read_bytes()) if is_kept else make_case(family, arguments.size, arguments.seed)
        )
        if file and not is_kept:
            file.write_bytes(pickle.dumps(cases[family]))
    varying.use(constants)
    match arguments.task:
        case "check":
            check(cases, constants)
        case "vary":
            vary(cases, constants, names)
        case "fit":
            fit(cases, constants, names, arguments.sweeps)
        case "stages":
            stages(cases)


if __name__ == "__main__":
    main()
