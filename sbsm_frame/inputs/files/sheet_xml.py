"""What a worksheet's XML says that its values do not.

Calamine gives an error such as #N/A, and a formula that was never calculated, as a blank. A blank quantity
means 1, so these must be found. It does not say which numbers are shown in per cent. It also lays a sheet
out in full, so the size is checked here first.
"""

import posixpath
import re
import zipfile
from collections import defaultdict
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
_BUILT_IN_PERCENT: dict[str | None, str] = {"9": "0%", "10": "0.00%"}
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')  # parts of a number format that do not scale it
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
    percentages: list[tuple[int, int]]
    merged: list[Block]


class Index(NamedTuple):
    """What holds for a whole workbook."""

    visible: dict[str, str]  # each sheet's path in the archive
    hidden: list[str]
    percent_styles: list[int]
    awaits_calculation: bool  # its writer could not calculate, and may have stored 0 for each formula


def index(archive: zipfile.ZipFile) -> Index:
    parts: dict[str, dict[str | None, str]] = defaultdict(dict)  # paths by kind and id
    for item in ElementTree.fromstring(archive.read(_RELATIONS)):
        path = posixpath.normpath(posixpath.join("xl", item.get("Target", ""))).lstrip("/")
        parts[item.get("Type", "").rpartition("/")[2]][item.get("Id")] = path
    workbook = ElementTree.fromstring(archive.read(WORKBOOK))
    visible, hidden = {}, []
    for sheet in workbook.iterfind(".//{*}sheet"):
        relation = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        if sheet.get("state", "visible") != "visible":
            hidden.append(sheet.get("name", ""))
        elif relation in parts["worksheet"]:
            visible[sheet.get("name", "")] = parts["worksheet"][relation]
    styles = [ElementTree.fromstring(archive.read(path)) for path in parts["styles"].values()]
    awaits = any(item.get("fullCalcOnLoad") in ("1", "true") for item in workbook.iterfind("{*}calcPr"))
    return Index(visible, hidden, _percent_styles(styles[0]) if styles else [], awaits)


def _percent_styles(styles: ElementTree.Element) -> list[int]:
    codes = {item.get("numFmtId"): item.get("formatCode", "") for item in styles.iterfind("{*}numFmts/*")}
    formats = (style.get("numFmtId") for style in styles.iterfind("{*}cellXfs/*"))
    codes = _BUILT_IN_PERCENT | codes
    return [number for number, used in enumerate(formats) if "%" in _LITERAL.sub("", codes.get(used, ""))]


def _position(letters: bytes, digits: bytes) -> tuple[int, int]:
    column = 0
    for letter in letters:
        column = 26 * column + letter - ord("A") + 1
    return int(digits) - 1, column - 1


def scan(xml: bytes, workbook: Index) -> Scan:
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
        elif (value is None and not (kind and kind[1] in (b"str", b"inlineStr"))) or (
            workbook.awaits_calculation and value and value[1] in (b"0", b"0.0")
        ):
            error = _UNCALCULATED
        else:
            continue
        place = _PLACE.search(attributes)
        if place is None:
            raise ValueError(f"a cell holds {error}")
        errors[_position(*place.groups())] = error
    merged = [Block(*_position(a, b), *_position(c, d)) for a, b, c, d in _MERGED.findall(xml)]
    return Scan(height, width, errors, _styled(xml, workbook.percent_styles), merged)


def _styled(xml: bytes, styles: list[int]) -> list[tuple[int, int]]:
    """The filled cells that have one of these styles."""
    numbers = "|".join(map(str, styles)).encode()
    tags = re.findall(_CELL + rb"""[^>]*\bs=["'](?:%s)["'][^>]*(?<!/)>""" % numbers, xml) if styles else []
    return [_position(*place.groups()) for place in map(_PLACE.search, tags) if place]
