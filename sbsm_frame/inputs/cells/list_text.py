"""Lists written as text: JSON, Python's spelling of it, or values parted by `|`."""

import json
import re
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from sbsm_frame.core.arrays import Bools
from sbsm_frame.errors import quote
from sbsm_frame.inputs.cells.columns import flags
from sbsm_frame.inputs.cells.scalars import trim
from sbsm_frame.inputs.cells.types import CellError
from sbsm_frame.limits import MAX_CELL_CHARACTERS

_JSON_NUMBER = r"-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:[eE][+-]?[0-9]+)?"
_ITEM = rf'(?:{_JSON_NUMBER}|"[\w.:-]+")'
_PLAIN_JSON = rf"^\[{_ITEM}(?:, ?{_ITEM})*\]$"
_PLAIN_PIPES = r"^[\w.%+-]+(?:\|[\w.%+-]+)*$"
_TOKEN = re.compile(r"""\s*+(?:([][(),|])|'([^'\\]*+)'|"([^"\\]*+)"|([^][(),|'"]++))""")
_CLOSERS = {"[": "]", "(": ")"}
_PRINTED_OBJECT = re.compile(r"\.\.\.|^[-+0-9.e]++\s++[-+0-9.]|^(np|numpy|datetime)\.|^(array|Timestamp)$")
_SPACED_DIGITS = re.compile(r"[0-9][, ][0-9]")


class Split(NamedTuple):
    """The texts that could be split in bulk."""

    done: Bools  # per text
    items: pa.Array  # a list of strings per text that is done
    is_scalar: Bools  # per text that is done


def split_plain(texts: pa.Array) -> Split:
    bracketed = pc.match_substring_regex(texts, _PLAIN_JSON)
    done = pc.or_(bracketed, pc.match_substring_regex(texts, _PLAIN_PIPES))
    plain = pc.utf8_trim(texts.filter(done), "[]")
    for old, new in (('"', ""), (" ", ""), (",", "|")):
        plain = pc.replace_substring(plain, old, new)
    items = pc.split_pattern(plain, "|")
    alone = flags(pc.equal(pc.list_value_length(items), 1))
    return Split(flags(done), items, alone & ~flags(bracketed.filter(done)))


def parse_list(text: str, longest: int) -> Any:
    """A list of the items, or of lists of them; the text itself if it is one value; None if it is blank."""
    if len(text) > MAX_CELL_CHARACTERS or text.count("|") > longest or text.count(",") > 2 * longest:
        raise CellError(f"is longer than the limit of {longest:,} values")
    text = trim(text)
    if text.startswith("[") or (text.startswith("(") and re.search(r", |,\)|,-|['\"]", text)):
        try:
            return json.loads(text)
        except (ValueError, RecursionError):
            return _parse_brackets(text)
    if "|" in text:
        return text.split("|")
    # "100,200" may be meant as two values. As a list of one it cannot be spread over two legs.
    return [text] if _SPACED_DIGITS.search(text) else text or None


def _printed(text: str) -> CellError:
    return CellError(
        f"{quote(text)} is a list that was printed as text, which can lose digits. In place of Dask's "
        "from_pandas, use sbsm_frame.to_dask(frame). In place of to_csv, use to_parquet, or write JSON or "
        "values parted by |"
    )


def _parse_brackets(text: str) -> list[Any]:
    """Brackets that are not JSON: single quotes, tuples, bare words, percentages."""
    malformed = CellError(f"{quote(text)} is not a list: write JSON, or values parted by |")
    outermost: list[Any] = []
    open_lists: list[tuple[list[Any], str]] = [(outermost, "")]
    position, wants_item = 0, True
    while position < len(text):
        token = _TOKEN.match(text, position)
        if token is None or (outermost and len(open_lists) == 1):
            raise malformed
        position, (mark, single, double, bare) = token.end(), token.groups()
        items, closer = open_lists[-1]
        if mark == closer:
            open_lists.pop()
            wants_item = False
        elif mark in (",", "|") and not wants_item:
            wants_item = True
        elif mark and mark not in _CLOSERS:
            raise malformed
        elif not wants_item or (bare and _PRINTED_OBJECT.search(bare)):
            raise _printed(text)
        elif mark:
            if len(open_lists) > 2:
                raise malformed
            items.append([])
            open_lists.append((items[-1], _CLOSERS[mark]))
        elif bare and re.fullmatch(r"0[0-9]{2}(\.[0-9]*)?\s*", bare) and text[token.start(4) - 1] == ",":
            raise malformed  # the tail of 1,000
        else:
            items.append(None if bare in ("None", "null") else single or double or bare or "")
            wants_item = False
    if len(open_lists) > 1:
        raise malformed
    return outermost[0]
