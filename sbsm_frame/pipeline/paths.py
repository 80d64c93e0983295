"""A path or URL: its file system, how it may be shown, and whether it overlaps another."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from fsspec.implementations.local import LocalFileSystem

from sbsm_frame.errors import InputError, printable
from sbsm_frame.inputs.files.location import locate
from sbsm_frame.inputs.files.urls import redact

PathLike = str | os.PathLike[str]


class Location:
    def __init__(self, url: PathLike, storage_options: dict[str, Any] | None = None) -> None:
        if not isinstance(url, str | os.PathLike):
            cure = "; a frame is valued by frame.sbsm.value()" if hasattr(url, "sbsm") else ""
            raise TypeError(f"a run takes paths or URLs, not {type(url).__name__}{cure}")
        self.url = os.fspath(url)
        self.fs, self.path, _ = locate(url, storage_options)
        self.is_local = isinstance(self.fs, LocalFileSystem)

    def __str__(self) -> str:
        return printable(redact(self.url))

    @property
    def real_path(self) -> str:
        return Path(os.path.realpath(self.path)).as_posix() if self.is_local else self.path.rstrip("/")

    @property
    def for_the_record(self) -> str:
        """Good from any directory, and free of credentials."""
        return self.path if self.is_local else redact(self.url)


def refuse_overlap(out: Location, source: Location, files: Iterable[str]) -> None:
    """Refuse an output that is, holds or lies in an input, whatever the two are called."""
    paths = [source.path, *files]
    if out.is_local and source.is_local:
        overlaps = _share_a_file(out.real_path, paths)
    elif out.fs.protocol == source.fs.protocol:
        overlaps = any(_is_within(out.path, path) or _is_within(path, out.path) for path in paths)
    else:
        overlaps = False
    if overlaps:
        raise InputError(f"the output {out} overlaps the input {source}; choose a folder apart from it")


def _is_within(path: str, folder: str) -> bool:
    return f"{path.strip('/')}/".startswith(f"{folder.strip('/')}/")


def _share_a_file(out: str, paths: list[str]) -> bool:
    """Compared by inode, which sees through hard links, bind mounts and case-blind file systems."""
    real = [Path(os.path.realpath(path)) for path in paths]
    above_inputs = {parent for path in real for parent in path.parents}
    above_inputs.update(Path(paths[0]).parents)  # a link to the input may itself lie in the output
    in_output = [Path(out), *Path(out).glob("*"), *Path(out).glob("*/*")]
    return bool(
        _inodes(real) & _inodes([*in_output, *Path(out).parents])
        or _inodes(above_inputs) & _inodes([Path(out)])
    )


def _inodes(paths: Iterable[Path]) -> set[tuple[int, int]]:
    return {(found.st_dev, found.st_ino) for found in (os.stat(p) for p in paths if os.path.exists(p))}
