"""Paths and URLs, and plain messages when they cannot be read."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from sbsm_frame.errors import InputError, printable
from sbsm_frame.inputs.files.urls import redact, without_secrets


class Location(NamedTuple):
    filesystem: Any  # fsspec's
    path: str  # on that filesystem
    shown: str  # for messages


def locate(path: str | os.PathLike[str], storage_options: dict[str, Any] | None = None) -> Location:
    import fsspec

    url = os.fspath(path)
    shown = printable(redact(url))
    if not url:
        raise InputError("the path is empty")
    with reading(shown):
        filesystem, inner = fsspec.core.url_to_fs(url, **(storage_options or {}))
        filesystem.invalidate_cache()  # fsspec shares file systems, and with them listings of earlier reads
    return Location(filesystem, inner, shown)


@contextmanager
def reading(shown: str) -> Iterator[None]:
    """Turn whatever a storage or format library raises into one plain message."""
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"cannot read {shown}: no such file or folder") from None
    except Exception as error:
        cause = (getattr(error, "strerror", None) or str(error) or type(error).__name__).strip()
        raise InputError(f"cannot read {shown}: {without_secrets(cause.partition(chr(10))[0])}") from error
