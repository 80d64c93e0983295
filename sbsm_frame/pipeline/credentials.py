"""Keeping passwords, keys and signed queries out of messages and stored files."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any
from urllib.parse import unquote

from sbsm_frame.errors import InputError
from sbsm_frame.inputs.files.urls import QUERY, USER, redact

_SECRET_OPTION = re.compile(r"key|secret|token|password|credential|connection_string|auth", re.IGNORECASE)
_SHORTEST_SECRET = 4  # blanking shorter ones would garble ordinary words


class Credentials:
    """Whatever looks secret in a run's URLs and storage options."""

    def __init__(self, urls: Iterable[object], storage_options: Mapping[str, Any] | None = None) -> None:
        self._urls = [url for url in urls if isinstance(url, str) and redact(url) != url]
        found = set(_secret_options(storage_options or {}))
        for url in self._urls:
            for user in USER.findall(url):
                found.update([user[:-1], *user[:-1].split(":", 1)])
            for query in QUERY.findall(url):
                found.update([query[1:], *re.findall(r"=([^&]{8,})", query)])
        found.update([unquote(secret) for secret in found])
        self._secrets = sorted((s for s in found if len(s) >= _SHORTEST_SECRET), key=len, reverse=True)

    def scrub(self, text: str) -> str:
        for url in self._urls:
            text = text.replace(url, redact(url))
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return text

    @contextmanager
    def kept_out_of_errors(self) -> Iterator[None]:
        """Storage libraries quote the URL that they failed on, and so may the errors behind ours."""
        try:
            yield
        except Exception as error:
            if not self._secrets:
                raise
            kinds = (InputError, ConnectionError, OSError)
            kind = next((kind for kind in kinds if isinstance(error, kind)), RuntimeError)
            raise kind(self.scrub(str(error))) from None


def _secret_options(options: Mapping[str, Any]) -> Iterator[str]:
    for name, value in options.items():
        if isinstance(value, Mapping):
            yield from _secret_options(value)
        elif isinstance(value, str) and _SECRET_OPTION.search(name):
            yield value
