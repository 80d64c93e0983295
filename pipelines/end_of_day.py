"""The scheduled job: a book's values, P&L, exposure, VaR and workbook, into RESULTS/DATE.

With no arguments it runs the sample book on the demo's synthetic history. On weekday evenings, from cron:

    30 19 * * 1-5  python end_of_day.py --trades book --market market --date $(date +\\%F) --var 250

A second run for a date replaces the first. Exit codes are those of `sbsm price`: 1 means that some trades
need attention, 2 that there is no new output.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import pandas as pd

import sbsm_frame

SAMPLE = Path(__file__).resolve().parents[1] / "data" / "sample" / "trades.csv"
SAMPLE_DAY = {"date": "2026-12-18", "since": "2026-12-17", "var": 20, "by": "product", "currency": "USD"}


def job_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--trades", help="file, dataset or URL")
    parser.add_argument("--market", help="folder or URL")
    parser.add_argument("--date", help="YYYY-MM-DD")
    parser.add_argument("--since", help="for P&L, an earlier date in the market's as_of history")
    parser.add_argument("--since-trades", help="that day's book, if it was not today's")
    parser.add_argument("--var", type=int, help="days of that history to take VaR on")
    parser.add_argument("--by", help="a column of the trades to net by")
    parser.add_argument("--currency", help="to report in")
    parser.add_argument("--results", default="results", help="folder or URL that gets a folder per date")
    return parser


def end_of_day(arguments: argparse.Namespace, scheduler: str | None = None) -> int:
    inputs = arguments.trades, arguments.market, arguments.date
    if inputs == (None, None, None):
        return sample_day(arguments, scheduler)
    if None in inputs:
        print("give --trades, --market and --date together", file=sys.stderr)
        return 2

    out = f"{arguments.results.rstrip('/')}/{arguments.date}"
    try:
        summary = sbsm_frame.run(
            arguments.trades,
            out,
            arguments.market,
            arguments.date,
            risk=True,
            since=arguments.since,
            since_trades=arguments.since_trades,
            var=arguments.var,
            by=arguments.by,
            xlsx=True,
            reporting_currency=arguments.currency,
            scheduler=scheduler,
            overwrite=True,
        )
    except (sbsm_frame.InputError, OSError) as error:
        print(f"no output for {arguments.date}: {error}", file=sys.stderr)
        return 2
    print(summary)

    exposure = pd.read_parquet(f"{out}/exposure")
    deltas = exposure[exposure["measure"] == "delta"].groupby(["underlying", "currency"])["cash"].sum()
    print("Largest net deltas, in cash:")
    for name, currency in deltas.abs().nlargest(5).index:
        print(f"  {name!r:<18}{deltas[name, currency]:>16,.0f} {currency!r}")
    return summary.exit_code


def sample_day(arguments: argparse.Namespace, scheduler: str | None) -> int:
    from sbsm_frame.pipeline.demo.folder import write_demo  # private; a job of your own has no need of it

    with tempfile.TemporaryDirectory() as folder:
        write_demo(Path(folder), count=1)
        given = {name: value for name, value in vars(arguments).items() if value is not None}
        sample = SAMPLE_DAY | {"trades": SAMPLE, "market": Path(folder, "market")}
        return end_of_day(argparse.Namespace(**vars(arguments) | sample | given), scheduler)


if __name__ == "__main__":
    sys.exit(end_of_day(job_parser(__doc__).parse_args()))
