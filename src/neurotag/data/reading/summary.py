"""Tell what was read from an input, in one summary however many files it has."""

import logging
from collections import Counter

from neurotag.data.checks.bad_records import BadRecords
from neurotag.data.options import ReadOptions
from neurotag.data.plan import Plan
from neurotag.data.readers.labels import INSIDE_WORD, RENAMED
from neurotag.data.source import Source
from neurotag.system.terminal import plural

log = logging.getLogger(__name__)

_LONG_SENTENCE = 200  # tokens


class Summary:
    """The plans, the notes and the bad records of an input's files."""

    def __init__(self, options: ReadOptions, files: int) -> None:
        self.options, self.files = options, files
        self.name = plural(files, "file")
        self.bad_records = BadRecords()
        self.bad_records.skipping = options.bad_records == "skip"
        self._said: set[str] = set()
        self._notes: Counter[str] = Counter()
        self._warnings: Counter[str] = Counter()
        self._examples: dict[str, str] = {}

    def start(self, source: Source, plan: Plan) -> None:
        """Say how a file is read, unless an earlier one was read in the same way."""
        self.name = source.name if self.files == 1 else self.name
        if str(plan) not in self._said:
            others = f" and those like it among {self.name}" if self.files > 1 else ""
            log.info(f"Reading {source.name}{others}: {plan}")
        for warning in plan.warnings:
            if warning not in self._said:
                log.warning(f"{source.name}: {warning}")
        self._said |= {str(plan), *plan.warnings}

    def add(self, source: Source) -> None:
        """Take in what a file has reported. Raise if skipping has cost it most of its records."""
        self._notes += source.notes
        self._warnings += source.warnings
        for warning in +source.warnings:
            example = source.examples.get(warning, source.name if self.files > 1 else "")
            self._examples.setdefault(warning, example)
        bad = source.bad_records
        self.bad_records.include(bad)
        if bad.count + bad.good > 1 and bad.count > bad.good and bad.skipping:
            self._require_most_kept(bad)

    def finish(self, sentences: int, documents: int, spans: int) -> None:
        """Raise if there were bad records, and otherwise say what was read and passed over."""
        bad = self.bad_records
        if bad.refused:
            raise bad.refusal()
        self._require_most_kept(bad)
        if self._warnings[INSIDE_WORD] > max(bad.kept_spans / 2, 2):  # no slips, but affixes
            self._notes[INSIDE_WORD] = self._warnings.pop(INSIDE_WORD)
        sizes = [plural(sentences, "sentence"), plural(bad.kept_tokens, "token")]
        if documents:
            sizes = [plural(documents, "document"), *([plural(spans, "span")] if spans else [])]
            sizes += [plural(sentences, "sentence")] if sentences else []
        notes = "".join(f"; {count:,} {note}" for note, count in self._notes.items())
        log.info(f"Read {self.name}: {', '.join(sizes)}{notes}")
        if sentences == 1 and not documents and bad.kept_tokens > _LONG_SENTENCE:
            size = f"{bad.kept_tokens:,} tokens"
            log.warning(f"{self.name} has no sentence breaks: it is one sentence of {size}.")
        for warning, count in self._warnings.items():
            first = f" The first is {self._examples[warning]}." if self._examples[warning] else ""
            log.warning(f"{self.name}: {count:,} {warning}.{first}")
        if (
            self.options.rename
            and not self._notes[RENAMED]
            and self.options.trained_settings is None
        ):
            log.warning(f"{self.name} has none of the types that data.rename names.")
        if bad.count:
            log.warning(bad.warning())

    def _require_most_kept(self, bad: BadRecords) -> None:
        may_lose_most = not self.options.check or self.options.keep_records
        if bad.are_most and not (may_lose_most and (bad.good or self.options.keep_records)):
            raise bad.refusal()
