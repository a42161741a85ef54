"""JSON and JSON Lines to records, each with its line number."""

import json
import re
from collections.abc import Iterator

from neurotag.data.formats.records import Record
from neurotag.data.source import TextSource
from neurotag.errors import NeurotagError

_BETWEEN = re.compile(r"[\s,]*")


def json_records(source: TextSource) -> Iterator[Record]:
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
                raise _invalid(source, number, error) from None


def _parses(text: str) -> bool:
    try:
        json.loads(text)
    except (ValueError, RecursionError):
        return False
    return True


def _whole_file(source: TextSource) -> Iterator[Record]:
    """One list of records, or indented records one after another."""
    text = "".join(source.lines()).rstrip()
    position, stop = len(text) - len(text.lstrip()), len(text)
    if text[position] == "[":
        if text[-1] != "]":
            raise source.error(text.count("\n") + 1, "the list is not closed: is the file whole?")
        position, stop = position + 1, stop - 1
    decoder, line, counted = json.JSONDecoder(), 1, 0
    while (gap := _BETWEEN.match(text, position)) and (position := gap.end()) < stop:
        line, counted = line + text.count("\n", counted, position), position
        try:
            record, position = decoder.raw_decode(text, position)
        except (ValueError, RecursionError) as error:
            raise _invalid(source, getattr(error, "lineno", line), error) from None
        yield line, record


def _invalid(source: TextSource, line: int, error: Exception) -> NeurotagError:
    cause = (
        f"{error.msg}, column {error.colno}" if isinstance(error, json.JSONDecodeError) else error
    )
    return source.error(line, f"this is not valid JSON ({cause}). Mend it, or set data.format.")
