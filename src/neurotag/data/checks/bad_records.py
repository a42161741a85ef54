"""Collect the bad records of a file, so that all are reported at once."""

from typing import Any, NamedTuple

from neurotag.errors import NeurotagError
from neurotag.system.terminal import plural
from neurotag.text.sentence import place

_MOST_KEPT = 1_000
_MOST_EXPLAINED = 25


class BadRecord(NamedTuple):
    """A record that cannot be read, and why."""

    source: str
    line: int
    problem: str
    record: dict[str, Any] | None = None  # its fields or cells, if it could be parsed
    raw: str | None = None  # its line, if it could not

    def __str__(self) -> str:
        return f"{place(self.source, self.line)}: {self.problem}"


class BadRecords:
    """`skipping` is whether the user asked to go on without them. `good` counts the others."""

    def __init__(self) -> None:
        self.skipping = False
        self.count = 0
        self.good = 0
        self.spanless = 0  # of the good, which a fault in reading spans cannot touch
        self._kept: list[BadRecord] = []

    def add(self, source: str, line: int, problem: str) -> None:
        """Count a bad record. Unless they are being skipped, raise once enough are listed."""
        self.count += 1
        if len(self._kept) < _MOST_KEPT:
            self._kept.append(BadRecord(source, line, problem))
        elif not self.skipping:
            raise self.refusal()

    @property
    def refused(self) -> bool:
        return self.count > 0 and not self.skipping

    def refusal(self) -> NeurotagError:
        """Give the error that lists the bad records, and says how to go on."""
        if not self.good:  # the file is misread, and skipping would leave nothing
            others = f" No record of the {self.count:,} tried could be read."
            return NeurotagError(str(self._kept[0]) + (others if self.count > 1 else ""))
        if self.count > self.good:
            return NeurotagError(
                f"{self._kept[0]} Most records are bad, {self.count:,} of the "
                f"{self.count + self.good:,} tried, so the cause is likely the same for all."
            )
        if self.count > max(self.good - self.spanless, 1):
            return NeurotagError(
                f"{self._listed()}\nThat makes {self.count:,} bad records, and fewer good ones "
                "have spans, so the cause is likely the same for all."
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
            f"Skipped {plural(self.count, 'bad record')} of {self.count + self.good:,} "
            f"(data.bad_records=skip):\n{self._listed()}"
        )

    def _listed(self) -> str:
        records = sorted(self._kept, key=lambda record: (record.line < 0, abs(record.line)))
        lines = list(map(str, records[:_MOST_EXPLAINED]))
        if rest := records[_MOST_EXPLAINED:]:
            unit = "lines" if rest[0].line > 0 else "sentences"
            lines.append(f"Also {unit} {', '.join(str(abs(record.line)) for record in rest)}.")
        return "\n".join(lines)
