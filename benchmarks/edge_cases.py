"""Price the contracts of data/cases/edges.jsonl again with the independent integrator, or draw new ones.

    python -m benchmarks.edge_cases                       # compare with the stored prices
    python -m benchmarks.edge_cases --write [--seed 7]    # replace them; a seed also draws new contracts

data/cases/paper.jsonl holds published figures, and is not generated.
"""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np

from .contracts import FAMILIES, Array, Trade, lognormal_sum, scale_of, strikes
from .reference import integrate

FILE = Path(__file__).parents[1] / "data" / "cases" / "edges.jsonl"
MONEYNESS = np.array([-1.5, -0.4, 0.0, 1.0, 2.5])  # standard deviations


def priced(family: str, trade: Trade, ladder: Array, most_points: int) -> dict[str, Any]:
    discount = np.exp(-trade["rate"] * trade["expiry"])
    found = integrate(*lognormal_sum(trade), ladder, 2e-11, most_points)
    calls, uncertainty = ((discount * values).tolist() for values in (found.calls, found.call_uncertainty))
    contract = {"family": family, "trade": trade, "strikes": ladder.tolist()}
    return contract | {"calls": calls, "uncertainty": uncertainty, "scale": discount * scale_of(trade)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--write", action="store_true")
    parser.add_argument("--seed", type=int)
    parser.add_argument("--points", type=int, default=1 << 22, help="the most Sobol points for a contract")
    arguments = parser.parse_args()
    rng, cases, worst = np.random.default_rng(arguments.seed), [], 0.0
    for stored in map(json.loads, FILE.read_text().splitlines()):
        family, trade, ladder = stored["family"], stored["trade"], np.array(stored["strikes"])
        if arguments.seed is not None:
            trade = FAMILIES[family](rng)
            ladder = strikes(trade, MONEYNESS)
        cases.append(case := priced(family, trade, ladder, arguments.points))
        gaps = np.subtract(case["calls"], stored["calls"]) / np.hypot(
            case["uncertainty"], stored["uncertainty"]
        )
        worst = max(worst, np.abs(gaps).max())
    if arguments.seed is None:
        print(f"The largest difference from the stored prices is {worst:.1f} standard errors.")
    if arguments.write:
        FILE.write_text("".join(json.dumps(case) + "\n" for case in cases))


if __name__ == "__main__":
    main()
