"""URLs as they may be shown or stored: without user, password or query."""

import re

from sbsm_frame.errors import printable

# A password may hold `/` or `@`, so once there is a colon it is taken to run to the last `@`.
USER = re.compile(r"(?<=://)(?:[^/@:]{2,}:(?!:)[^?]*|[^/]*)@")
QUERY = re.compile(r"\?.*?(?=::|$)")


def redact(url: str) -> str:
    return QUERY.sub("", USER.sub("", url)) if "://" in url else url


def without_secrets(text: str) -> str:
    """A message with each URL in it redacted."""
    return printable(re.sub(r"://\S*", lambda url: redact(url[0]), text))
