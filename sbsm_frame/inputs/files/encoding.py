"""Which encoding a text file is in."""

import codecs
import re
from functools import partial
from typing import BinaryIO

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = "cp1252"
_CODE_PAGES = [
    _WESTERN,
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp932",
    "gb18030",
    "cp949",
    "cp950",
    "cp850",
]
_SOUND_PER_STRAY = 2  # text in a code page is now and then valid UTF-8 by chance
_BLOCK = 1 << 16


def declared_encoding(head: bytes) -> str:
    """What the first bytes show: a byte-order mark, the zeros of UTF-16, or else UTF-8 until disproved."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 > 2 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def legacy_encoding(file: BinaryIO) -> str | int | None:
    """The likeliest code page of a file that is not UTF-8, judged on the lines that are not ASCII.

    For a file that is UTF-8 but for some stray bytes, the number of the first line that has any.
    """
    import charset_normalizer

    sample, first_bad, sound, stray = b"", 0, 0, 0
    for number, line in enumerate(iter(partial(file.readline, _BLOCK), b""), 1):
        if line.isascii():
            continue
        text = line.decode(errors="replace")
        bad = text.count("\ufffd")
        sound, stray = sound + len(re.findall(r"[^\x00-\x7f]", text)) - bad, stray + bad
        if bad:
            sample, first_bad = sample + line, first_bad or number
        if len(sample) > _BLOCK:
            break
    if sound > _SOUND_PER_STRAY * stray:
        return first_bad
    # A few accents among ASCII are too little for statistics, which then favour exotic pages.
    try:
        if not re.search(r"[^\x00-\x7f]{3}", sample.decode(_WESTERN)):
            return _WESTERN
    except UnicodeDecodeError:
        pass
    best = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES, threshold=1.0).best()
    return best.encoding if best else None
