"""What a run's output folder holds, and how to tell one from anything else."""

from __future__ import annotations

import json
import re

from fsspec import AbstractFileSystem

FORMAT_VERSION = 1
PACKAGE = "sbsm_frame"
MANIFEST = "run.json"
REPORT = "report.html"
WORKBOOK = "summary.xlsx"
VALUES = "values"
RISK = "risk"
PNL = "pnl"
EXPOSURE = "exposure"
VAR = "var"
TABLES = (VALUES, RISK, PNL, EXPOSURE, VAR)
WORK_PREFIX = ".sbsm-"

_FIRST_OUTPUTS = (VALUES, RISK, REPORT)  # of a run whose manifest does not list them
_PART = re.compile(r"part-\d+\.parquet")
_DESKTOP_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}  # left by merely looking at a folder


def part_name(number: int) -> str:
    """Padded, since readers take parts in the order of their names."""
    return f"part-{number:06}.parquet"


def entries(fs: AbstractFileSystem, folder: str) -> dict[str, str]:
    """Name to "file", "directory" or "link", as the folder is now. Empty if it does not exist."""
    fs.invalidate_cache()
    try:
        listing = fs.ls(folder, detail=True)
    except FileNotFoundError:
        return {}
    return {
        entry["name"].rstrip("/").rpartition("/")[2]: "link" if entry.get("islink") else entry["type"]
        for entry in listing
        if entry["name"].rstrip("/") != folder.rstrip("/")  # some consoles store a folder as an empty object
    }


def contents(fs: AbstractFileSystem, folder: str) -> dict[str, str]:
    """The entries that someone might miss if they went."""
    return {
        name: kind
        for name, kind in entries(fs, folder).items()
        if name not in _DESKTOP_LITTER and not (name.startswith(WORK_PREFIX) and kind == "directory")
    }


def data_files(fs: AbstractFileSystem, folder: str) -> list[str]:
    """The Parquet parts and the workbook of an output, relative to it."""
    parts = [f"{table}/{name}" for table in TABLES for name in contents(fs, f"{folder}/{table}")]
    return parts + [WORKBOOK] * (WORKBOOK in contents(fs, folder))


def why_foreign(fs: AbstractFileSystem, folder: str) -> str | None:
    """Why a folder that holds something is not purely an earlier run's output; None if it is."""
    found = contents(fs, folder)
    expected = dict.fromkeys([MANIFEST, REPORT, WORKBOOK], "file") | dict.fromkeys(TABLES, "directory")
    strays = [name for name, kind in found.items() if expected.get(name) != kind]
    strays = strays or [
        f"{table}/{name}"
        for table in TABLES
        for name, kind in contents(fs, f"{folder}/{table}").items()
        if kind != "file" or not _PART.fullmatch(name)
    ]
    if strays:
        return f"it holds {min(strays)}, which no run wrote"
    if MANIFEST not in found:
        return f"it holds {min(found)} but no {MANIFEST}"
    try:
        manifest = json.loads(fs.cat_file(f"{folder}/{MANIFEST}"))
    except ValueError:
        manifest = None
    if not isinstance(manifest, dict) or manifest.get("package") != PACKAGE:
        return f"its {MANIFEST} was not written by {PACKAGE}"
    if manifest.get("format_version") not in range(1, FORMAT_VERSION + 1):
        return f"it was written by a later release of {PACKAGE}"
    # A user may have saved a workbook or a table of their own under a name that another run would use.
    if strays := list(found.keys() - manifest.get("outputs", _FIRST_OUTPUTS) - {MANIFEST}):
        return f"it holds {min(strays)}, which its run did not write"
    return None
