"""JSON and JSON Lines to records, each with its line number."""

import json
import re
from collections.abc import Iterator

from neurotag.data.formats.records.nesting import Record
from neurotag.data.options import ReadOptions
from neurotag.data.source import TextSource

_BETWEEN = re.compile(r"[\s,]*")
_START = re.compile(r'\s*(\{\s*"[^\t]*"\s*:|\[\s*\{\s*"|\[\s*(\[\s*)*"[^\t]*"\s*[,\]])')


def is_json(source: TextSource, options: ReadOptions) -> bool:
    """Say whether the file's suffix or its first characters are those of JSON."""
    if source.suffix in (".json", ".jsonl", ".ndjson"):
        return True
    return _START.match("".join(source.head[:5])) is not None


def json_records(source: TextSource) -> Iterator[Record]:
    """Yield the records of one JSON document, or of a file with one on each line."""
    first = next((line.strip() for line in source.head if line.strip()), "")
    several = sum(bool(line.strip()) for line in source.head) > 1
    whole_file = first in ("{", "[") or (
        first[:1] == "{" and first[-1] in ",[{" and source.suffix != ".jsonl"
    )
    if first[:1] == "[":
        whole_file = not _parses(first) or not (several or first[1:].lstrip()[:1] == '"')
    if whole_file:
        yield from _whole_file(source)
        return
    for number, line in enumerate(source.lines(), 1):
        if line.strip():
            try:
                yield number, json.loads(line)
            except (ValueError, RecursionError) as error:
                source.reject(number, _invalid(error))


def _parses(text: str) -> bool:
    try:
        json.loads(text)
    except (ValueError, RecursionError):
        return False
    return True


def _whole_file(source: TextSource) -> Iterator[Record]:
    """Yield the records of one list, or indented records that follow one another."""
    text = "".join(source.lines()).rstrip()
    position, stop = len(text) - len(text.lstrip()), len(text)
    if text[position] == "[":
        if text[-1] != "]":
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
    return f"this is not valid JSON ({cause}). Mend it, or set data.format."
