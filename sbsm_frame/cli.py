"""The `sbsm` command."""

from __future__ import annotations

import argparse
import gc
import os
import shlex
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NoReturn, TextIO

from sbsm_frame import interrupts
from sbsm_frame.errors import InputError, printable
from sbsm_frame.pipeline.credentials import Credentials
from sbsm_frame.pipeline.demo.book import DEFAULT_TRADES
from sbsm_frame.pipeline.demo.history import day_before
from sbsm_frame.pipeline.demo.market import VALUATION_DATE
from sbsm_frame.settings import Keywords, Settings
from sbsm_frame.version import __version__

# The whole day costs some fifty valuations, so a large demo book gets only its values.
_MOST_FOR_A_DEMO_DAY, _DEMO_DAY_TRADES, _DEMO_DAYS = 10_000, 1_000, 20


def program() -> int:
    """The entry point of a process that runs one command and ends."""
    # Libraries live as long as the process. Without this the collector keeps searching them, also at exit.
    gc.freeze()
    code = main(sys.argv[1:])
    gc.freeze()
    return code


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    words = list(sys.argv[1:] if argv is None else argv)
    credentials = Credentials(word.partition("=")[2] if word.startswith("--") else word for word in words)
    try:
        with _as_a_command():
            arguments = _parser().parse_args(words)
            return arguments.command(arguments)
    except KeyboardInterrupt:
        message = "interrupted"
    except (InputError, OSError) as error:
        message = str(error)
    except Exception as error:  # exit code 1 would tell a scheduler that output was written
        if os.environ.get("SBSM_DEBUG"):
            raise
        message = f"{type(error).__name__}: {error} (set SBSM_DEBUG=1 for the traceback)"
    _say(f"sbsm: error: {printable(' '.join(credentials.scrub(message).split()))}", sys.stderr)
    return interrupts.NOTHING_WRITTEN


def _price(arguments: argparse.Namespace) -> int:
    from sbsm_frame.pipeline.request import Request
    from sbsm_frame.pipeline.runner import run_with

    asked = {name: value for name, value in vars(arguments).items() if name in Request.__annotations__}
    summary = run_with(Request(**asked), _settings(arguments))
    _say(str(summary), sys.stdout)
    return summary.exit_code


def _check(arguments: argparse.Namespace) -> int:
    from sbsm_frame.pipeline.book_check import check_book

    book = check_book(arguments.trades, arguments.market, _settings(arguments))
    for note in book.warnings:
        _warn(note)
    _say(str(book), sys.stdout)
    return int(book.bad_rows > 0)


def _demo(arguments: argparse.Namespace) -> int:
    from sbsm_frame.pipeline.compiling import risk_compiled_aside

    if "://" in arguments.folder:
        raise InputError("the demo needs a local folder")
    folder = Path(os.path.expanduser(arguments.folder))
    day = f"--risk --since {day_before(VALUATION_DATE)} --var {_DEMO_DAYS} --by product --xlsx".split()
    if arguments.trades <= _MOST_FOR_A_DEMO_DAY:
        return _run_demo(folder, arguments.trades, day)
    with risk_compiled_aside() as wait:
        code = _run_demo(folder, arguments.trades, ["--risk"] * arguments.risk)
        wait()
    _say("\nThe whole day, with P&L, exposure, VaR and a workbook, is shown on a smaller book.", sys.stdout)
    return max(code, _run_demo(folder / "day", _DEMO_DAY_TRADES, day))


def _run_demo(folder: Path, count: int, flags: list[str]) -> int:
    from sbsm_frame.pipeline.demo.folder import write_demo

    write_demo(folder, count)
    words = ["price", f"{folder / 'trades'}", "--market", f"{folder / 'market'}", "--date", VALUATION_DATE]
    words += ["--out", f"{folder / 'out'}", "--overwrite", "--currency", "USD", *flags]
    _say(f"Wrote a synthetic book of {count:,} trades, and its market with a history. Running:", sys.stdout)
    _say(f"  sbsm {printable(shlex.join(words))}", sys.stdout)
    return _price(_parser().parse_args(words))


def _compile(_: argparse.Namespace) -> int:
    from sbsm_frame.pipeline.compiling import compile_kernels

    _say(f"All {compile_kernels()} kernels are built and stored for this kind of processor.", sys.stdout)
    return 0


def _settings(arguments: argparse.Namespace) -> Settings:
    from sbsm_frame.pipeline.run_inputs import run_settings

    keywords = {name: value for name, value in vars(arguments).items() if name in Keywords.__annotations__}
    return run_settings(arguments.date, keywords, "command")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="sbsm",
        description="Value books of spread, basket and Asian options.",
        epilog="Exit codes: 0 all is well; 1 some trades failed or are inexact; 2 nothing was written.",
    )
    parser.add_argument("--version", action="version", version=f"sbsm_frame {__version__}")
    commands = parser.add_subparsers(required=True, metavar="{demo,price,check,compile}")

    demo = commands.add_parser("demo", help="write a synthetic book and market, and value them")
    demo.add_argument("folder", nargs="?", default="sbsm-demo", metavar="DIR", help="default: %(default)s")
    demo.add_argument(
        "--trades", type=_count, default=DEFAULT_TRADES, metavar="N", help="default: %(default)s"
    )
    demo.set_defaults(command=_demo)

    price = commands.add_parser("price", help="value a book into a folder")
    price.set_defaults(command=_price)
    check = commands.add_parser("check", help="list what is wrong or missing, without pricing")
    check.set_defaults(command=_check)
    commands.add_parser("compile", help="build every kernel ahead of time").set_defaults(command=_compile)
    for command in (price, check):
        command.add_argument(
            "trades", metavar="TRADES", help="Parquet file or dataset, CSV or xlsx; or a URL"
        )
        command.add_argument("--market", metavar="DIR", help="folder or xlsx workbook of market tables")
        command.add_argument("--date", metavar="YYYY-MM-DD", help="valuation date")
        command.add_argument(
            "--ignore-columns",
            type=lambda text: [label.strip() for label in text.split(",") if label.strip()],
            action="extend",
            metavar="A,B",
            help="columns of the trades to carry along unread",
        )
        command.add_argument("--no-smile", dest="smile", action="store_false", help="use at-the-money vols")
        command.add_argument(
            "--currency", dest="reporting_currency", metavar="CODE", help="also report in this currency"
        )
    price.add_argument("--out", required=True, help="folder for the tables, run.json and report.html")
    for command in (price, demo):
        command.add_argument("--risk", action="store_true", help="also write the Greeks and net exposure")
    price.add_argument("--since", metavar="YYYY-MM-DD", help="also explain the P&L since this day")
    price.add_argument("--since-market", metavar="DIR", help="that day's market (today's folder)")
    price.add_argument("--since-trades", metavar="PATH", help="that day's book (today's)")
    price.add_argument("--var", type=_count, metavar="DAYS", help="also take 99%% VaR on this much history")
    price.add_argument("--by", action="append", metavar="COLUMN", help="net by this column; may be repeated")
    price.add_argument("--xlsx", action="store_true", help="also write summary.xlsx")
    price.add_argument(
        "--tol", type=float, default=Settings.tol, metavar="X", help="error as a share of scale (%(default)g)"
    )
    price.add_argument("--workers", type=_count, metavar="N", help="threads to use here (all cores)")
    price.add_argument("--scheduler", metavar="ADDRESS", help="price on this dask.distributed cluster")
    price.add_argument("--overwrite", action="store_true", help="replace an earlier run's output")
    return parser


def _count(text: str) -> int:
    with suppress(ValueError):
        number = float(text.replace(",", ""))
        if number >= 1 and number.is_integer():
            return int(number)
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1")


@contextmanager
def _as_a_command() -> Iterator[None]:
    """Warnings as single lines, and a request to stop treated like Ctrl-C, so that the run tidies up."""
    with interrupts.unwinding(), warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _warn(str(message))
        yield


def _warn(note: str) -> None:
    _say(f"sbsm: warning: {printable(note)}", sys.stderr)


def _say(text: str, stream: TextIO) -> None:
    """A closed pipe, a full log or a narrow encoding must not change the exit code of a finished run."""
    encoding = stream.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except OSError:
        with open(os.devnull, "w") as nowhere:  # or Python would fail again when it flushes at exit
            os.dup2(nowhere.fileno(), stream.fileno())
