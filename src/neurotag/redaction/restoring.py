"""Find the entry of a key for each document of a file, and put its words back."""

import logging
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from neurotag.config.redaction_schema import RedactDataConfig
from neurotag.errors import NeurotagError
from neurotag.redaction.files import File, Part
from neurotag.redaction.key_file import Entries, Entry, digest_of
from neurotag.redaction.places import Place
from neurotag.system.terminal import plural
from neurotag.text.redaction import ANY_PLACEHOLDER

log = logging.getLogger(__name__)


@dataclass
class Restoration:
    """One command's work.

    Args:
        entries: The key's.
        settings: How the files are read.
        chosen: The entry for all the input, if the user has named one.
    """

    entries: Entries
    settings: RedactDataConfig
    chosen: Entry | None
    counts: Counter[str] = field(default_factory=Counter)

    def restore(self, place: Place) -> None:
        """Restore one file into its output."""
        own = self.entries.having("file", place.name)
        if not own and self.entries.all and self._has_one_file():
            own = self.entries.all
        settings = self.settings
        if own and not settings.columns:
            settings = replace(settings, text=own[0].columns or None)
        # Those two are detected, in case an editor has saved the file again.
        if own and own[0].file == place.name and own[0].encoding not in ("utf-8", "cp1252"):
            settings = replace(settings, encoding=settings.encoding or own[0].encoding)
        file = place.file(settings)
        with place.output() as output:
            file.write(self._restored(file, Entries(own)), output)
        self.counts["files"] += 1

    def _has_one_file(self) -> bool:
        return len(self.entries.having("file", self.entries.all[0].file)) == len(self.entries.all)

    def _restored(self, file: File, own: Entries) -> Iterator[Part]:
        counts = Counter[str]()
        for part in file.parts():
            counts["rows"] += part.is_row
            try:
                yield self._with_words(file, part, own, counts)
            except NeurotagError as error:
                where = f"{file.name}, {file.unit} {part.number}" if part.number else file.name
                raise NeurotagError(f"{where}: {error}") from None
        if counts["by place"]:
            log.warning(
                f"{file.name}: {plural(counts['by place'], 'row')} had changed and had no id, so "
                "the key's row at the same place was used. That is wrong if rows have been moved."
            )
        if counts["unknown"]:
            unknown = plural(counts["unknown"], "placeholder")
            log.warning(f"{file.name}: the key lacks {unknown}, which stayed in the text.")

    def _with_words(self, file: File, part: Part, own: Entries, counts: Counter[str]) -> Part:
        if part.problem is not None:
            raise NeurotagError(f"{part.problem}.")
        part.new_texts = part.texts
        if not part.texts:
            return part
        digest = digest_of(file.spelled(part, part.texts).rstrip("\r\n"))
        entry = self.chosen or self._entry(part, digest, counts["rows"], own)
        part.new_texts = entry.key.restore(part.texts)
        if entry.digest == digest:
            line_end = part.written[len(part.written.rstrip("\r\n")) :]
            part.new_written = entry.written and entry.written + line_end
            if file.encoding == "utf-8":  # its only letters beyond ASCII may have been removed
                file.output_encoding = entry.encoding
        else:
            names = {name for text in part.texts for name in ANY_PLACEHOLDER.findall(text)}
            counts["unknown"] += len(names - entry.key.placeholders.keys())
            counts["by place"] += part.is_row and part.id is None and self.chosen is None
        return part

    def _entry(self, part: Part, digest: str, row: int, own: Entries) -> Entry:
        """Choose a document's entry. Rows may have been moved or edited, and files renamed."""
        at_place = [entry for entry in own.having("row", row) if part.id in (None, entry.id)]
        alike = (own if own.all else self.entries).having("digest", digest)
        choices = [
            [entry for entry in at_place if entry.digest == digest],
            own.having("id", part.id),
            alike,
            [] if alike and part.is_row else at_place,  # such a row was moved, and not edited
            [] if part.is_row else self.entries.all,
        ]
        for found in choices:
            if found and all(entry.key == found[0].key for entry in found):
                return found[0]
        if alike and part.is_row:
            raise NeurotagError(
                "this row was moved, and others read the same, so its words cannot be told. Keep "
                "the rows in their order, or give the table a column id before it is redacted."
            )
        raise NeurotagError(
            f"it cannot be told which document of the key this is. {self.entries.advice()}"
        )
