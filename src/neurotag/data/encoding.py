"""Tell a file's encoding from its first bytes, or ask."""

import codecs
import logging
import re

from neurotag.errors import NeurotagError

log = logging.getLogger(__name__)

_MARKS = (  # UTF-32 first: its mark starts with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_VALID_UTF8 = re.compile(rb"[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}")
# What other code pages look like when read as Western: unassigned bytes, whole words of
# accented letters, or symbols inside a word.
_NOT_WESTERN = re.compile(
    rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{4}|[\xc0-\xff]{3}"
    rb"|[a-z][\x82-\x84\x86-\x8b\x98\xa1-\xac\xaf-\xb3\xb5\xb6\xb8-\xbf][a-z]"
)


def detect_encoding(head: bytes, name: str, usual: str | None = None) -> str:
    """Give the encoding that `head` shows, or else `usual`, which is the training data's."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) <= max(even, odd) / 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    if even or odd:
        raise NeurotagError(
            f"{name} is not a text file. Save it as text, CSV, JSON Lines, Excel or Parquet."
        )
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError as error:
        if usual is not None and not usual.lower().startswith("utf"):
            log.info(f"{name} is not UTF-8, so the run's data.encoding={usual} is used.")
            return usual
        line = head.count(b"\n", 0, error.start) + 1
        if _VALID_UTF8.search(head) or _NOT_WESTERN.search(head):
            raise NeurotagError(
                f"{name}, line {line}: this is not UTF-8, and its encoding cannot be told safely. "
                "Name it, for example data.encoding=cp1251, or mend the line if the rest is UTF-8."
            ) from None
        sample = head.split(b"\n")[line - 1].decode("cp1252").strip()[:40]
        log.warning(
            f"{name} is not UTF-8, so it is read as Windows-1252: line {line} is {sample!r}. "
            "If that looks wrong, set data.encoding."
        )
        return "cp1252"
    return "utf-8"
