"""CSV and JSON Lines, in which a cell is replaced where it stands, and no other byte changes."""

import csv
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

from neurotag.errors import NeurotagError
from neurotag.redaction.files import File, Part
from neurotag.system.terminal import plural, quoted
from neurotag.text.sentence import Range

_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
_LONGEST_CELL = 2**31 - 1
_DECODER, _JSON_SPACE = json.JSONDecoder(), re.compile(r"[ \t\r\n]*")
_MOST_NAMED = 100  # of the other fields of JSON


def _spliced(written: str, cells: Sequence[Range], values: Iterable[str]) -> str:
    pieces, done = list[str](), 0
    for (start, end), value in zip(cells, values, strict=True):
        pieces += written[done:start], value
        done = end
    return "".join(pieces) + written[done:]


class CsvFile(File):
    """A table whose first row names its columns, unless they are given by their numbers."""

    _delimiter, _has_quotes = ",", True
    _names_delimiter = False  # in a first line such as "sep=;", as Excel takes it

    def parts(self) -> Iterator[Part]:
        csv.field_size_limit(_LONGEST_CELL)
        self._settle_dialect()
        with self._text() as file:
            if self._names_delimiter:
                self._head += file.readline()
            rows = self._rows(file)
            first = next(rows, (1, "", []))
            if self._has_header():
                names = [name.strip() for name in first[2]]
                self._head += first[1]
            else:
                names = [str(number) for number in range(1, len(first[2]) + 1)]
                rows = chain([first], rows)
            self._choose_columns(names)
            chosen = [i for i, name in enumerate(names) if name in self.columns]
            id_column = next((i for i, name in enumerate(names) if name.lower() == "id"), None)
            for line, written, values in rows:
                part = Part([], line, written=written)
                if part.is_row and len(values) != len(names):
                    part.problem = f"it has {plural(len(values), 'cell')}, and not {len(names)}"
                elif part.is_row:
                    places = self._places(written, values)
                    part.texts, part.cells = (
                        [values[i] for i in chosen],
                        [places[i] for i in chosen],
                    )
                    part.id = None if id_column in (None, *chosen) else values[id_column or 0]
                yield part

    @property
    def column_settings(self) -> list[str | int]:
        return [name if self._has_header() else int(name) for name in self.columns]

    def _has_header(self) -> bool:
        """Tell whether the first row is left as it is. In doubt it is not, since it may be data."""
        if self._settings.header is not None:
            return self._settings.header
        return not any(isinstance(column, int) for column in self._settings.columns)

    def _settle_dialect(self) -> None:
        given, quotes = self._settings.delimiter, self._settings.quotes
        with self._text() as file:
            header = re.sub(r'"[^"]*"', "", file.readline())
        if named := re.fullmatch(r"sep=(.)\s*", header):
            given, self._names_delimiter = given or named[1], True
        usual = "\t,;|" if ".tsv" in self.name.lower() else ",;\t|"
        self._delimiter = _DELIMITERS.get(given, given) if given else max(usual, key=header.count)
        if len(self._delimiter) != 1:
            raise NeurotagError(f"data.delimiter={given} must be one character, or tab.")
        self._has_quotes = quotes is not False
        if quotes is None and self._delimiter == "\t":  # between tabs, a quote may be only a quote
            with self._text() as file:
                try:
                    sum(1 for _ in csv.reader(file, delimiter="\t", strict=True))
                except csv.Error:
                    self._has_quotes = False

    def _rows(self, lines: Iterable[str]) -> Iterator[tuple[int, str, list[str]]]:
        """Yield each row's first line, its spelling and its cells."""
        read: list[str] = []

        def noted() -> Iterator[str]:
            for line in lines:
                read.append(line)
                yield line

        quote, line = '"' if self._has_quotes else None, 1 + self._names_delimiter
        try:
            for values in csv.reader(
                noted(), delimiter=self._delimiter, quotechar=quote, strict=True
            ):
                yield line, "".join(read), values
                line += len(read)
                read.clear()
        except csv.Error:
            raise NeurotagError(
                f"{self.name}, line {line}: the quotes of this row do not pair up, so its cells "
                "cannot be told apart. Mend it, or set data.quotes=false."
            ) from None

    def _places(self, written: str, values: list[str]) -> list[Range]:
        places, start = [], 0
        for value in values:
            is_quoted = self._has_quotes and written.startswith('"', start)
            end = start + len(value) + (value.count('"') + 2 if is_quoted else 0)
            places.append((start, end))
            start = end + 1
        return places

    def spelled(self, part: Part, texts: Sequence[str]) -> str:
        def cell(text: str, place: Range) -> str:
            breaks_row = any(mark in text for mark in (self._delimiter, "\n", "\r"))
            is_quoted = text.startswith('"') or part.written.startswith('"', place[0])
            if breaks_row or (is_quoted and self._has_quotes):
                return '"' + text.replace('"', '""') + '"'
            return text

        return _spliced(part.written, part.cells, map(cell, texts, part.cells))


class JsonLinesFile(File):
    """An object on each line. A column is a field's name, or a path such as data.text."""

    def parts(self) -> Iterator[Part]:
        self.columns = list(map(str, self._settings.columns))
        with self._text() as file:
            for line, written in enumerate(file, 1):
                part = Part([], line, written=written)
                if written.strip():
                    part.problem = self._fill(part)
                yield part

    def _fill(self, part: Part) -> str | None:
        """Find a line's texts, and give the problem with it, if there is one."""
        try:
            if not isinstance(json.loads(part.written), dict):
                return "it is not an object of JSON"
            fields = list(self._fields(part.written, part.written.index("{"), ""))
        except (ValueError, RecursionError):
            return "it is not JSON"
        names = [name for name, _, _ in fields]
        if not self.columns:
            self._choose_columns(names)
        if missing := [column for column in self.columns if column not in names]:
            return f"it has no field {quoted(missing[0])} (data.text)"
        for name, place, value in fields:
            if name not in self.columns:
                part.id = str(value) if name == "id" else part.id
                if len(self.other_columns) < _MOST_NAMED:
                    self.other_columns[name] = None
            elif isinstance(value, str):
                part.texts.append(value)
                part.cells.append(place)
            elif value is not None:
                return f"its field {quoted(name)} is not text"
        return None

    def _fields(self, written: str, start: int, path: str) -> Iterator[tuple[str, Range, Any]]:
        """Yield the name, place and value of each field of the valid object at `start`."""

        def after_mark(at: int) -> int:
            for step in (1, 0):  # white space may stand on either side of it
                at = _JSON_SPACE.match(written, at).end() + step  # type: ignore[union-attr]
            return at

        at = after_mark(start)
        while written[at] != "}":
            name, at = _DECODER.raw_decode(written, at)
            first = after_mark(at)
            value, end = _DECODER.raw_decode(written, first)
            inner = f"{path}{name}."
            if isinstance(value, dict) and any(own.startswith(inner) for own in self.columns):
                yield from self._fields(written, first, inner)
            else:
                yield path + name, (first, end), value
            if written[end:].lstrip().startswith("}"):
                return
            at = after_mark(end)

    def is_respelled(self, part: Part) -> bool:
        usual = [json.dumps(text, ensure_ascii=False) for text in part.texts]
        return usual != [part.written[start:end] for start, end in part.cells]

    def spelled(self, part: Part, texts: Sequence[str]) -> str:
        def cell(text: str, before: str, place: Range) -> str:
            written = part.written[slice(*place)]
            is_escaped = written.isascii() and not before.isascii()
            return written if text == before else json.dumps(text, ensure_ascii=is_escaped)

        return _spliced(part.written, part.cells, map(cell, texts, part.texts, part.cells))
