"""Collect the bad records of an input, so that all are reported at once, with what they cost."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from neurotag.errors import NeurotagError
from neurotag.system.terminal import plural
from neurotag.text.sentence import Place, place

_MOST_KEPT = 1_000
_MOST_EXPLAINED = 25
# A loss below these is never most of a file, however small the file is.
_FEWEST_RECORDS, _FEWEST_TOKENS, _FEWEST_SPANS = 3, 50, 5


class LineError(NeurotagError):
    """A fault in one line of a record that has several."""

    def __init__(self, line: int, problem: str) -> None:
        super().__init__(problem)
        self.line = line


class OverlapError(Exception):
    """Two spans overlap. That is a question about the whole file, so no reader catches it."""


class BadRecord(NamedTuple):
    """A record that cannot be read, and why."""

    source: str
    line: int
    problem: str
    record: dict[str, Any] | None = None  # its fields or cells, if it could be parsed
    raw: str | None = None  # its line, if it could not

    def __str__(self) -> str:
        return f"{place(self.source, self.line)}: {self.problem}"


class Cost(NamedTuple):
    """How much some records hold. The tokens of a raw text are counted by its spaces."""

    tokens: int = 0
    spans: int = 0

    @classmethod
    def of_rows(cls, rows: Iterable[list[str]]) -> "Cost":
        """Count a sentence that has a row of cells for each token."""
        tokens = spans = 0
        was_inside = False
        for cells in rows:
            prefixes = {cell[0] for cell in cells if cell[1:2] == "-"}
            tokens += 1
            spans += bool(prefixes & set("BSU")) or ("I" in prefixes and not was_inside)
            spans += sum(cell[1:2].isalpha() for cell in cells[-1:] if cell[:1] == "(")
            was_inside = bool(prefixes & set("BI"))
        return cls(tokens, spans)


class BadRecords:
    """The bad records of one file or of several, beside a count of the good ones."""

    def __init__(self) -> None:
        self.skipping = False  # whether the user asked to go on without them
        self.has_earlier_faults = False  # whether a file before this one has been refused
        self.count = self.good = 0
        self.lost_tokens = self.lost_spans = self.kept_tokens = self.kept_spans = 0
        self.waiting: list[BadRecord] | None = None  # a list, if each is to be passed on
        self._kept: list[BadRecord] = []

    def add(self, record: BadRecord, cost: Cost) -> None:
        """Count a bad record. Unless they are being skipped, raise once enough are listed."""
        self.count += 1
        self.lost_tokens += cost.tokens
        self.lost_spans += cost.spans
        if self.waiting is not None:
            self.waiting.append(record)
        if len(self._kept) < _MOST_KEPT:
            self._kept.append(record._replace(record=None, raw=None))
        elif not self.skipping:
            raise self.refusal()

    def include(self, other: "BadRecords") -> None:
        """Add the counts and the records of one more file."""
        for name in ("count", "good", "lost_tokens", "lost_spans", "kept_tokens", "kept_spans"):
            setattr(self, name, getattr(self, name) + getattr(other, name))
        self._kept += other._kept[: _MOST_KEPT - len(self._kept)]

    @property
    def refused(self) -> bool:
        return self.count > 0 and not self.skipping

    @property
    def first_problem(self) -> str | None:
        return self._kept[0].problem if self._kept else None

    @property
    def are_most(self) -> bool:
        """Whether skipping them would lose most of the records, the tokens or the spans."""
        return (
            (self.count > 0 and not self.good)
            or self.count > max(self.good, _FEWEST_RECORDS - 1)
            or self.lost_tokens > max(self.kept_tokens, _FEWEST_TOKENS - 1)
            or self.lost_spans > max(self.kept_spans, _FEWEST_SPANS - 1)
        )

    def refusal(self) -> NeurotagError:
        """Give the error that lists the bad records, and says how to go on."""
        if not self.good:  # the file is misread, and skipping would leave nothing
            others = f" No record of the {self.count:,} tried could be read."
            return NeurotagError(str(self._kept[0]) + (others if self.count > 1 else ""))
        if self.skipping:
            return NeurotagError(
                f"{self._listed()}\nSkipping {self._extent()} would lose most of the data: "
                f"{self._cost()}. Mend them. To go on with what is left, set data.check=false."
            )
        if self.count > self.good:
            return NeurotagError(
                f"{self._kept[0]} Most records are bad, {self.count:,} of the "
                f"{self.count + self.good:,} tried, so the cause is likely the same for all."
            )
        if self.lost_spans > 1 and not self.kept_spans:
            return NeurotagError(
                f"{self._listed()}\nThat makes {plural(self.count, 'bad record')}, and fewer good "
                "ones have spans, so the cause is likely the same for all."
            )
        if self.are_most:
            return NeurotagError(
                f"{self._listed()}\nThat makes {self._extent()}, which hold most of the data. "
                "Mend them."
            )
        if self.count == 1:
            return NeurotagError(f"{self._kept[0]} To leave it out, set data.bad_records=skip.")
        total = plural(self.count, "bad record")
        if self.count > _MOST_KEPT:
            total = f"more than {_MOST_KEPT:,} bad records"
        return NeurotagError(
            f"{self._listed()}\nThat makes {total}, beside {plural(self.good, 'good one')}. To "
            "leave out the bad and go on, set data.bad_records=skip."
        )

    def warning(self) -> str:
        """Give the message that lists the records that were skipped."""
        return (
            f"Skipped {self._extent()} (data.bad_records=skip), which costs {self._cost()}:\n"
            + self._listed()
        )

    def _extent(self) -> str:
        return f"{plural(self.count, 'bad record')} of {self.count + self.good:,}"

    def _cost(self) -> str:
        tokens = f"{self.lost_tokens:,} of {plural(self.lost_tokens + self.kept_tokens, 'token')}"
        if not self.lost_spans + self.kept_spans:
            return tokens
        spans = f"{self.lost_spans:,} of {plural(self.lost_spans + self.kept_spans, 'span')}"
        return f"{tokens} and {spans}"

    def _listed(self) -> str:
        files = list(dict.fromkeys(record.source for record in self._kept))
        records = sorted(self._kept, key=lambda r: (files.index(r.source), Place(r.line).number))
        lines = list(map(str, records[:_MOST_EXPLAINED]))
        rest = records[_MOST_EXPLAINED:]
        if rest and len(files) > 1:
            lines.append(f"Also {'; '.join(place(record.source, record.line) for record in rest)}.")
        elif rest:
            places = [Place(record.line) for record in rest]
            unit = "lines" if places[0].is_line else "sentences"
            lines.append(f"Also {unit} {', '.join(str(own.number) for own in places)}.")
        return "\n".join(lines)
