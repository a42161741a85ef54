"""Text for a person to read. Users' text never reaches a terminal as control codes."""

import logging
import re
import shlex
import subprocess
import sys
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

# Control characters, and the marks that reorder the rest of a line.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def plain(text: str) -> str:
    """Give `text` as one line, with each unsafe character written as an escape."""
    return _UNSAFE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def plain_lines(text: str) -> str:
    """Make each line of `text` safe to print, and keep the line breaks."""
    return "\n".join(map(plain, text.split("\n")))


def plain_columns(text: str) -> str:
    """Do as `plain` does, but keep tabs and line ends."""
    return re.sub(r"[^\t\n]+", lambda match: plain(match[0].removesuffix("\r")), text)


def _width(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) + wide - sum(unicodedata.category(c) in ("Mn", "Cf") for c in text)


def table(rows: Sequence[Sequence[object]]) -> str:
    """Lay rows out under the first, which is the header. Numbers are set to the right."""
    cells = [[plain(f"{c:,}" if type(c) is int else str(c)) for c in row] for row in rows]
    columns = []
    for column in zip(*cells, strict=True):
        width = max(map(_width, column))
        numeric = all(re.fullmatch(r"[-+\d.,% ]*", cell) for cell in column[1:])
        gaps = [" " * (width - _width(cell)) for cell in column]
        columns.append([g + c if numeric else c + g for c, g in zip(column, gaps, strict=True)])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def shortened(text: str, limit: int) -> str:
    """Give at most `limit` characters of `text`. An ellipsis marks a cut."""
    return text if len(text) <= limit else text[: limit - 1] + "…"


def quoted(value: object, limit: int = 60) -> str:
    """Quote a user's value for a message, short and with no control codes."""
    return shortened(repr(value), limit)


def plural(count: int, noun: str) -> str:
    """Write a count with its noun, as in "1 column" and "1,200 columns"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def shell_word(text: str) -> str:
    """Quote text as one argument of a command. Windows' shell does not know single quotes."""
    return subprocess.list2cmdline([text]) if sys.platform == "win32" else shlex.quote(text)


def percent(fraction: float) -> str:
    """Write a fraction as a percentage with two decimals, and no sign."""
    return f"{100 * fraction:.2f}"


class _StandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + plain_lines(record.getMessage()), file=sys.stderr, flush=True)


@contextmanager
def messages_shown(level: int = logging.INFO) -> Iterator[None]:
    """Send neurotag's progress and warnings to standard error, unless logging is set up for it."""
    logger = logging.getLogger("neurotag")
    if logger.handlers:
        yield
        return
    handler, before = _StandardError(), (logger.level, logger.propagate)
    logger.addHandler(handler)
    logger.setLevel(before[0] or level)
    logger.propagate = False
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(before[0])
        logger.propagate = before[1]


@contextmanager
def messages_hidden(name: str) -> Iterator[None]:
    """Silence a logger's progress and warnings, for work whose messages are told elsewhere."""
    logger = logging.getLogger(name)
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)
