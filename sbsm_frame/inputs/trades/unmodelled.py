"""Terms that a trade system exports, that change a value, and that the model does not have.

They come under many headers, so they are found by pattern. A cell that asks for one fails its row, and a
cell that may be asking warns.
"""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from sbsm_frame.core.arrays import Bools
from sbsm_frame.core.faults import Cure, Faults
from sbsm_frame.errors import printable, quote
from sbsm_frame.inputs.cells import column_at
from sbsm_frame.inputs.cells.words import fold
from sbsm_frame.inputs.trades.book import OPTION_TYPES, SWAP
from sbsm_frame.inputs.trades.draft import Draft
from sbsm_frame.inputs.trades.remarks import Remarks

_CURE = Cure(
    "if the column means something else, name it in ignore_columns",
    "if the column means something else, name it in --ignore-columns",
)
_ANY, _NONE = ".+", "$^"
_EARLY = "american?|amer|bermudan?|canary"
_BARRIER = "barrier|knock ?(in|out)|(up|down) (and )?(in|out)|(one|no) touch"
_GEOMETRIC = "geometric|geom?|harmonic"
_NORMAL = "bachelier|normal"
_EXOTIC = (
    "lookback|cliquet|chooser|compound|autocall(able)?|accumulator|tarf|rainbow|(best|worst) of|swaption"
)
_PLAIN = (
    "call|put|option|options|style|asian|average|avg|price|rate|strike|basket|spread|vanilla|double|single"
)
_FLAG = "(is|has)?({})(flag|option|style)?"


class Term(NamedTuple):
    """Patterns match a whole header, without case or separators, or a whole cell as `Remarks` sees it."""

    what: str
    headers: str
    asks: str = _ANY
    passes: str = _NONE  # any other cell that says something warns


_TERMS = (
    Term(
        "early exercise",
        "(option|opt)?(exercise|exer|ex)(style|type|rights?|method)|exercise|(american|amer)"
        "(european|euro)|(european|euro)(american|amer)",
        asks=f"a|am|us|b|(.* )?({_EARLY})( .*)?",
        passes="e|eu|eur|euro|(european|asian|auto|automatic|manual|cash|physical|at expiry)( .*)?",
    ),
    Term("early exercise", _FLAG.format("american|bermudan|earlyexercise") + "|exercise(dates|schedule)"),
    Term(
        "a barrier",
        "(is|has)?(lower|upper|low|high|up|down|double)?(barriers?|(knock(in|out)|k[io])(barrier)?|knock)"
        r"(levels?|price|type|style|kind|direction|flag|option|lower|upper|low|high|up|down|pct|\d)?",
    ),
    Term(
        "an average other than the arithmetic",
        "(average|averaging|avg|asian|mean)(type|method|style|kind|mode|rule)",
        asks=f"g|(.* )?({_GEOMETRIC})( .*)?",
        passes="a|arith|simple|mean|equal|daily|(average )?(price|rate)|arithmetic( (mean|average|price))*",
    ),
    Term("a geometric average", _FLAG.format("geometric(average|mean)?")),
    Term(
        "a normal vol",
        "(vols?|volatility|sigma)(type|model|convention|quote|quotetype|kind)",
        asks=f"({_NORMAL}|absolute|bps?|basis points?)( .*)?",
        passes="(shifted )?(log ?normal|ln|black( ?76| scholes.*)?|bsm?|implied|flat|atm)( vol)?",
    ),
    Term("a normal vol", "(normal|bachelier|bp)(vols?|volatility)|(vols?|volatility)normal"),
    Term(
        "a term",
        "(price|payoff|payout|strike|global|local)?(cap|floor)(level|price|strike|rate|pct)?|"
        ".*(barrier|knock).*|rebate|trigger(level|price)?|(foreign|domestic|repo|borrow|lease)(interest)?(rate|cost)|rf|rd|"
        "convenienceyield|quanto.*|isquanto|compo(site)?|fx(vol|volatility|corr|correlation)|lookback.*|"
        "reset(dates?|frequency)|(discrete|cash)dividends?|dividend(dates|amounts|schedule)|"
        "(upper|lower|second|call|put)strike|strike(2|high|low|units?|currency|ccy)|differential",
        asks=_NONE,
    ),
    Term(
        "a term",
        "leverage|gearing|participation(rate)?|(unit)?conversion(factor|ratio)",
        _NONE,
        "1( 0+)?|100",
    ),
    Term(
        "a convention",
        "daycount(convention|basis)?|(rate)?compounding",
        _NONE,
        "(act|actual|a) ?365.*|cont.*",
    ),
)
# These hold free text, so only a few words in them mean anything.
_DESCRIPTIONS = (
    "(option|opt|product|instrument|trade|deal|payoff|contract|structure|transaction|security|position)?"
    "(type|style|kind|class|subtype)|product|instrument|payoff|structure|(pricing)?model|average|averaging|"
    "position|action|way|(pay|payer)(rec|receive|receiver)"
)


@lru_cache(maxsize=1024)
def _term_of(label: Any) -> Term | None:
    key = fold(label)[:100] if isinstance(label, str) else ""
    bare = fold(re.sub(r"[(\[].*", "", label))[:100] if key else ""
    known = (*_TERMS, Term("", _DESCRIPTIONS))
    return next((term for term in known for text in (key, bare) if re.fullmatch(term.headers, text)), None)


def watched(labels: Sequence[Any], unknown: Sequence[int]) -> list[int]:
    """Which of the unknown columns are looked at."""
    return [position for position in unknown if _term_of(labels[position])]


def check_unmodelled(draft: Draft) -> None:
    for position in watched(draft.labels, draft.found.unknown):
        label = draft.labels[position]
        term, cells = _term_of(label), Remarks(column_at(draft.data, position))
        assert term is not None
        for asked, doubtful, what in _stated(term, cells) if term.what else _described(draft, label, cells):
            if len(rows := np.flatnonzero(asked)):
                cause = f"asks for {what}, which is not modelled"
                draft.add(Faults.at(rows, printable(label), cause, _CURE))
            if (doubtful := doubtful & ~asked).any():
                draft.note(
                    doubtful,
                    f"column {quote(label)} is not read, but {cells.shown(int(doubtful.argmax()))} may mean "
                    f"{what} that the value leaves out. If it does not, list it among the columns to ignore",
                )


def _stated(term: Term, cells: Remarks) -> Iterator[tuple[Bools, Bools, str]]:
    """The rows that ask for a term, those that may, and what it is."""
    speaks = ~cells.say_nothing()
    yield speaks & cells.are(term.asks), speaks & ~cells.are(term.passes), term.what


def _described(draft: Draft, label: str, cells: Remarks) -> Iterator[tuple[Bools, Bools, str]]:
    """The same for free text. "American put" asks for early exercise; "American Airlines" only may."""
    for words, what in (
        (_EARLY, "early exercise"),
        (_BARRIER, "a barrier"),
        (_GEOMETRIC, "a geometric average"),
        (_EXOTIC, "an exotic payoff"),
        (_NORMAL if "model" in fold(label) else "bachelier|^normal (vol|model)", "a normal vol"),
    ):
        yield cells.are(f"(({_PLAIN}) )*({words})( ({_PLAIN}|{words}))*"), cells.mention(words), what
    given, kind = draft.given, draft.scalars["option_type"]
    averaged = (
        given["fixing_dates"] | given["average_frequency"] | given["period"] | given["observation_dates"]
    )
    is_vanilla = kind < OPTION_TYPES.index("binary_call")
    is_long = ~given["side"] & ~(draft.scalars["quantity"] < 0)
    for doubtful, what in (
        (cells.mention("asian|apo|average (price|rate|strike)") & ~averaged, "an average"),
        (cells.mention("digital|binary") & is_vanilla, "a binary payoff"),
        (cells.are("swap") & (kind != SWAP), "a swap's payoff"),
        (cells.are("sell|sold|short|sale|written|s|rec(eiver?)?( fixed)?") & is_long, "a sale"),
    ):
        yield draft.nowhere, doubtful, what
