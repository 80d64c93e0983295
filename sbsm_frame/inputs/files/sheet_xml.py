"""What a worksheet's XML says that its values do not.

Calamine gives an error such as #N/A, and a formula that was never calculated, as a blank. A blank quantity
means 1, so these must be found. It also lays a sheet out in full, so the size is checked here first.
"""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree import ElementTree

WORKBOOK = "xl/workbook.xml"
_RELATIONS = "xl/_rels/workbook.xml.rels"
_UNCALCULATED = "#FORMULA! never calculated: open and save the workbook"
_CELL = rb"<(?:\w+:)?c\b"
_FILLED = re.compile(_CELL + rb"""[^>]*?\br=["']([A-Z]{1,3})([0-9]+)["'][^>]*(?<!/)>""")
_SUSPECT = re.compile(
    _CELL + rb"""([^>]*\bt=["']e["'][^>]*(?<!/)|[^>]*(?<!/)(?=>\s*<(?:\w+:)?f\b))>(.*?)</(?:\w+:)?c>""",
    re.DOTALL,
)
_ANY_SUSPECT = re.compile(rb"""t=["']e["']|[<:]f[ >/]""")
_PLACE = re.compile(rb"""\br=["']([A-Z]{1,3})([0-9]+)["']""")
_VALUE = re.compile(rb"<(?:\w+:)?v(?: [^>]*)?>([^<]+)<")
_MERGED = re.compile(rb"""mergeCell ref=["']([A-Z]{1,3})([0-9]+):([A-Z]{1,3})([0-9]+)""")


class Block(NamedTuple):
    top: int
    left: int
    bottom: int
    right: int


class Scan(NamedTuple):
    height: int
    width: int
    errors: dict[tuple[int, int], str]  # by row and column, from 0
    merged: list[Block]


def visible_sheets(archive: zipfile.ZipFile) -> Iterator[tuple[str, str]]:
    """The name of each, and its path in the archive."""
    relations = ElementTree.fromstring(archive.read(_RELATIONS))
    targets = {
        item.get("Id"): item.get("Target", "")
        for item in relations
        if item.get("Type", "").endswith("/worksheet")
    }
    for sheet in ElementTree.fromstring(archive.read(WORKBOOK)).iterfind(".//{*}sheet"):
        relation = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        if relation in targets and sheet.get("state", "visible") == "visible":
            yield (
                sheet.get("name", ""),
                posixpath.normpath(posixpath.join("xl", targets[relation])).lstrip("/"),
            )


def _position(letters: bytes, digits: bytes) -> tuple[int, int]:
    column = 0
    for letter in letters:
        column = 26 * column + letter - ord("A") + 1
    return int(digits) - 1, column - 1


def scan(xml: bytes) -> Scan:
    columns, height = set(), 0
    for match in _FILLED.finditer(xml):
        columns.add(match[1])
        height = max(height, int(match[2]))
    width = max((_position(letters, b"1")[1] + 1 for letters in columns), default=0)

    errors = {}
    for attributes, body in _SUSPECT.findall(xml) if _ANY_SUSPECT.search(xml) else ():
        value = _VALUE.search(body)
        kind = re.search(rb"""\bt=["'](\w+)""", attributes)
        if kind and kind[1] == b"e":
            error = value[1].decode(errors="replace") if value else "#N/A"
        elif value is None and not (kind and kind[1] in (b"str", b"inlineStr")):
            error = _UNCALCULATED
        else:
            continue
        place = _PLACE.search(attributes)
        if place is None:
            raise ValueError(f"a cell holds {error}")
        errors[_position(*place.groups())] = error
    merged = [Block(*_position(a, b), *_position(c, d)) for a, b, c, d in _MERGED.findall(xml)]
    return Scan(height, width, errors, merged)
