"""Parse JSON and JSON Lines into values, each with its line number."""

import ast
import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any, NamedTuple

from neurotag.data.source import MAX_IDLE_LINES, MAX_LINE_CHARACTERS, Source, TextSource, numbered

_BETWEEN = re.compile(r"(?:[\s,]++|\]\s*+\[)*+")  # lists may follow one another
_START = re.compile(r'\s*(\{\s*"[^\t]*"\s*:|\[\s*\{\s*"|\[\s*(\[\s*)*"[^\t]*"\s*[,\]])')
_PYTHON = re.compile(
    r"""\s*+(?:\w++\s*+=\s*+(?=\[))?(?=\[\s*+\(\s*+\[?["']|(?:\[\s*+)?\{\s*+'\w++':)"""
)
_MOST_PYTHON = 5_000_000  # characters, since Python's parser takes a hundred bytes for each
_BEFORE_REMARK = re.compile(r"""(?:[^"'/]++|"(?:[^"\\]++|\\.)*+")++(?=//)""")
_CLOSING_WORDS = re.compile(r'\n\]\n\s*+[^\W\d][^{}\[\]"]*+')
_LIST_BELOW_RECORDS = "a list starts here, below other JSON such as a sample. Keep the list alone."
_FENCE = "```"
_REMARKS = ("//", "#", "/*", _FENCE)
_MOST_PREAMBLE = 20  # lines of words above the JSON
_FIRST_RECORDS = 1_000  # which are held together, to guess from


class InvalidJson(NamedTuple):
    """A line that could not be parsed, which stands among the values."""

    line: str
    problem: str


def starts_as_json(source: TextSource, may_have_preamble: bool) -> bool:
    """Say whether the first characters, under any comment or words, are those of JSON."""
    head = source.head[:100]
    preamble = _preamble(head) if may_have_preamble else 0
    lines = filter(str.strip, _without_remarks(head, preamble, Source(source.name)))
    start = "".join(line[:10_000] for line in islice(lines, 5))
    is_table = "\t" in start.strip().partition("\n")[0]
    return bool(_START.match(start) or (_PYTHON.match(start) and not is_table))


def json_values(source: TextSource) -> Iterator[tuple[int, Any]]:
    """Yield the records of one JSON document, or of a file with one on each line."""
    preamble = _preamble(source.head)
    first_lines = islice(source.preview().lines(), len(source.head))  # which are not cut short
    head = list(filter(str.strip, _without_remarks(first_lines, preamble, Source(source.name))))
    lines = _without_remarks(source.lines(), preamble, source)
    as_lines = "unpack it first, or write it as JSON Lines"
    first = next(source.held(head, as_lines), "").strip()
    if name := _PYTHON.match("".join(line[:10_000] for line in head[:5])):
        yield from _python_records(list(source.held(lines, as_lines)), name[0], source)
        return
    whole_file = first in ("{", "[") or (
        first[:1] == "{" and first[-1] in ",[{" and source.suffix != ".jsonl"
    )
    if first[:1] == "[":
        is_row = len(head) > 1 or first[1:].lstrip()[:1] == '"'
        whole_file = not (is_row and _parses(first))
    if whole_file:
        yield from _whole_file("".join(source.held(lines, as_lines)).rstrip(), source)
        return
    for number, line in enumerate(chain(source.held(islice(lines, _FIRST_RECORDS)), lines), 1):
        if line.strip():
            try:
                yield number, json.loads(line)
            except (ValueError, RecursionError) as error:
                if line.strip() == "[":
                    raise source.error(number, _LIST_BELOW_RECORDS) from None
                yield number, InvalidJson(line.rstrip("\r\n"), _invalid(error))


def _preamble(head: list[str]) -> int:
    """Count the lines of words, such as "Here is the list:", above a fence or a list of objects."""
    for number, line in enumerate(head[:_MOST_PREAMBLE]):
        text = line.strip()
        if text.startswith((_FENCE, '[{"')) or text == "[":
            return number
        if text[:1] in ("{", "[", '"') or "\t" in text or text.endswith("= ["):
            break
    return 0


def _without_remarks(lines: Iterable[str], preamble: int, source: Source) -> Iterator[str]:
    """Blank the comments and Markdown's fences, and the words before and after a fenced block."""
    is_fenced = is_outside = in_comment = False
    last, idle = 0, 0  # the last line of data, and the characters since
    for number, line in enumerate(lines, 1):
        text = line.lstrip()
        if in_comment or text.startswith("/*"):
            in_comment = "*/" not in text
            line = text = text.partition("*/")[2].lstrip()
        elif text.startswith(_FENCE):
            is_fenced, is_outside = not is_fenced, is_fenced
        is_words = number <= preamble or (is_outside and not _START.match(text))
        if text and not is_words and not text.startswith(_REMARKS):
            last, idle = number, 0
            if " //" in line and (data := _BEFORE_REMARK.match(line)):
                source.notes["lines of comment passed over"] += 1
                line = f"{data[0]}\n"
            yield line
            continue
        source.notes["lines of comment passed over"] += bool(text)
        idle += len(line)
        if number - last > MAX_IDLE_LINES or idle > MAX_LINE_CHARACTERS:
            raise source.too_many_blank_lines_error(last + 1)
        yield "\n"


def _parses(text: str) -> bool:
    try:
        json.loads(text)
    except (ValueError, RecursionError):
        return False
    return True


def _python_records(lines: list[str], start: str, source: Source) -> Iterator[tuple[int, Any]]:
    """Yield the records of a list in Python's syntax, such as spaCy's TRAIN_DATA, or one a line.

    `start` is what stands before the list. No code is run.
    """
    filled = [(number, line.strip()) for number, line in enumerate(lines, 1) if line.strip()]
    first = filled[0][1]
    if first[0] == "{" or (first[0] + first[-1] == "[]" and len(filled) > 1):
        return ((number, _literal(line, number, source)) for number, line in filled)
    items = _literal("".join(lines).replace(start.strip(), "", 1), 1, source)
    return numbered(items)


def _literal(text: str, line: int, source: Source) -> Any:
    fix = "Save the records with json.dump."
    if len(text) > _MOST_PYTHON:
        raise source.error(line, f"this is too long to read in Python's syntax. {fix}")
    try:
        return ast.literal_eval(f"({text}\n)")
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError) as error:
        line += (getattr(error, "lineno", None) or 1) - 1
        raise source.error(line, f"this is no plain data in Python's syntax. {fix}") from None


def _whole_file(text: str, source: Source) -> Iterator[tuple[int, Any]]:
    """Yield the records of one list, or indented records that follow one another."""
    position, stop = len(text) - len(text.lstrip()), len(text)
    if text[position] == "[":
        if closing := _CLOSING_WORDS.fullmatch(text, max(text.rfind("\n]"), 0)):
            source.notes["lines of comment passed over"] += 1
            stop = closing.start() + len("\n]")
        if text[stop - 1] != "]":
            raise source.error(text.count("\n") + 1, "the list is not closed: is the file whole?")
        position, stop = position + 1, stop - 1
    decoder, line, counted = json.JSONDecoder(), 1, 0
    number = previous = 0
    while (gap := _BETWEEN.match(text, position)) and (position := gap.end()) < stop:
        line, counted = line + text.count("\n", counted, position), position
        try:
            record, position = decoder.raw_decode(text, position)
        except (ValueError, RecursionError) as error:
            raise source.error(getattr(error, "lineno", line), _invalid(error)) from None
        number += 1
        # Where records share a line, their numbers tell them apart.
        yield (line if number == 1 or line > previous else -number), record
        previous = line


def _invalid(error: Exception) -> str:
    cause = (
        f"{error.msg}, column {error.colno}" if isinstance(error, json.JSONDecodeError) else error
    )
    if "integer string conversion" in str(cause):  # Python's words, which advise a programmer
        return "a number here has thousands of digits. Mend it."
    return f"this is not valid JSON ({cause}). Mend it, or set data.format."
