"""Machine code on disk: one file per kernel and signature, which holds its own checksum.

Numba's cache watches only the kernel's own source file, trusts its data files, and does not read a folder
that it cannot write to. This one takes its place. Whatever goes wrong here, the kernel is just compiled.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import sys
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba

_IMPORT = re.compile(r"^\s*(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.MULTILINE)
_CHECKSUM_BYTES = hashlib.sha256().digest_size


@functools.cache
def _source(top: Path, module: str) -> tuple[bytes, frozenset[str]] | None:
    """The digest of a module that lies under `top`, and the modules there that it imports."""
    file = _file_of(top, module)
    if file is None:
        return None
    text, package, imported = file.read_text("utf-8"), module.partition(".")[0], set()
    for parent, names, whole in _IMPORT.findall(text):
        if (parent or whole).partition(".")[0] == package:
            inner = [f"{parent}.{name}" for name in re.findall(r"\w+", names)] or [whole]
            imported |= {name if _file_of(top, name) else parent for name in inner}
    return hashlib.sha256(text.encode()).digest(), frozenset(imported)


@functools.cache
def _modules_in(folder: Path) -> dict[str, Path]:
    files = {file.stem: file for file in folder.glob("*.py")}
    return files | {file.parent.name: file for file in folder.glob("*/__init__.py")}


def _file_of(top: Path, module: str) -> Path | None:
    *folders, name = module.split(".")
    return _modules_in(top.joinpath(*folders)).get(name) if folders else top / name / "__init__.py"


@functools.cache
def _sources_digest(top: Path, module: str) -> bytes:
    """Of a module and all that it imports from its package: every function or constant that it can inline."""
    digests, waiting = {}, [module]
    while waiting:
        name = waiting.pop()
        if name not in digests and (found := _source(top, name)):
            digests[name] = found[0]
            waiting += found[1]
    if module not in digests:
        raise FileNotFoundError(module)
    return b"".join(digests[name] for name in sorted(digests))


def _short_hash(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


class KernelCache:
    """What a Numba dispatcher asks of its cache."""

    def __init__(self, function: Callable[..., Any]) -> None:
        file, module = Path(function.__code__.co_filename), function.__module__
        self._folder, self._name = file.parent, f"{file.stem}.{function.__name__}"
        self._sources = _sources_digest(file.parents[module.count(".") + (file.stem == "__init__")], module)
        self.cache_path = str(self._folder)
        self.stored: set[Any] = set()  # the signatures whose code is on disk

    def _folders(self) -> Iterator[Path]:
        """`NUMBA_CACHE_DIR` alone if it is set; else beside the source, and then the user's cache."""
        own = f"{self._folder.name}-{_short_hash(str(self._folder))}"
        if chosen := os.environ.get("NUMBA_CACHE_DIR"):
            yield Path(chosen, own)
            return
        yield self._folder / "__pycache__"
        home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
        if (base := Path(home or os.path.expanduser("~/.cache"))).is_absolute():
            yield base / "sbsm_frame" / own

    def _files(self, signature: Any, context: Any) -> list[Path]:
        versions = numba.__version__, sys.implementation.cache_tag
        variant = _short_hash(str(signature), context.codegen().magic_tuple(), versions)
        return [folder / f"{self._name}-{variant}.nbc" for folder in self._folders()]

    def _checksum(self, file: Path, code: bytes) -> bytes:
        return hashlib.sha256(self._sources + file.name.encode() + code).digest()

    def is_writable(self) -> bool:
        for folder in self._folders():
            with contextlib.suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                if os.access(folder, os.W_OK):
                    return True
        return False

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):
            from numba.core.compiler import CompileResult
            from numba.core.runtime import rtsys

            for file in self._files(signature, context):
                content = file.read_bytes() if os.access(file, os.R_OK) else b""
                code = content[_CHECKSUM_BYTES:]
                if content[:_CHECKSUM_BYTES] == self._checksum(file, code):
                    # Numba's loader would import all its NumPy and SciPy support first: half a second.
                    rtsys.initialize(context)
                    compiled = CompileResult._rebuild(context, *pickle.loads(code))
                    self.stored.add(signature)
                    return compiled
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):
            from numba.core.serialize import dumps

            if compiled.library.has_dynamic_globals:  # it holds addresses of this process
                return
            code = dumps(compiled._reduce())
            for file in self._files(signature, compiled.target_context):
                if _replace(file, self._checksum(file, code) + code):
                    self.stored.add(signature)
                    return


def _replace(file: Path, content: bytes) -> bool:
    """Write whole or not at all."""
    draft = file.with_suffix(f".{uuid.uuid4().hex}.tmp")
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(content)
        draft.replace(file)
    except OSError:
        with contextlib.suppress(OSError):
            draft.unlink()
        return False
    return True
