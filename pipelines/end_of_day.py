"""The scheduled job: value a book with its risk into RESULTS/DATE, and log the largest deltas.

With no arguments it values the sample in data/sample. On weekday evenings, from cron:

    30 19 * * 1-5  python end_of_day.py --trades book --market market --results results --date $(date +\\%F)

A second run for a date replaces the first. Exit codes are those of `sbsm price`: 1 means that some trades
need attention, 2 that there is no new output.
"""

import argparse
import sys
from pathlib import Path

import dask.dataframe as dd

import sbsm_frame

SAMPLE = Path(__file__).resolve().parents[1] / "data" / "sample"
SAMPLE_DATE = "2026-12-18"


def job_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--trades", help="file, dataset or URL")
    parser.add_argument("--market", help="folder or URL")
    parser.add_argument("--date", help="YYYY-MM-DD")
    parser.add_argument("--results", default="results", help="folder or URL that gets a folder per date")
    return parser


def end_of_day(arguments: argparse.Namespace, scheduler: str | None = None) -> int:
    trades, market, date = arguments.trades, arguments.market, arguments.date
    if (trades, market, date) == (None, None, None):
        trades, market, date = SAMPLE / "trades.csv", SAMPLE / "market", SAMPLE_DATE
    if None in (trades, market, date):
        print("give --trades, --market and --date together", file=sys.stderr)
        return 2

    out = f"{arguments.results.rstrip('/')}/{date}"
    try:
        summary = sbsm_frame.run(trades, out, market, date, risk=True, scheduler=scheduler, overwrite=True)
    except (sbsm_frame.InputError, OSError) as error:
        print(f"no output for {date}: {error}", file=sys.stderr)
        return 2
    print(summary)

    risk = dd.read_parquet(f"{out}/risk", columns=["measure", "factor", "value"])
    deltas = risk[risk["measure"] == "delta"].groupby("factor")["value"].sum().compute()
    print("Largest net deltas, in units:")
    for factor in deltas.abs().nlargest(5).index:
        print(f"  {factor!r:<18}{deltas[factor]:>16,.0f}")
    return summary.exit_code


if __name__ == "__main__":
    sys.exit(end_of_day(job_parser(__doc__).parse_args()))
