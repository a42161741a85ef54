"""Redact files, with their documents tagged in batches that may span many of them."""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, groupby, islice
from typing import IO

from neurotag.annotators.rules import RuleSet
from neurotag.config.redaction_schema import RedactDataConfig
from neurotag.errors import NeurotagError
from neurotag.inference.annotator import Annotator, each_or_error
from neurotag.inference.finder_engine import FinderEngine
from neurotag.redaction.files import File, Part
from neurotag.redaction.key_file import Entry, digest_of
from neurotag.redaction.places import Place
from neurotag.system.terminal import plural, quoted
from neurotag.text.document import Boundaries, CharSpan, Document, moved
from neurotag.text.redaction import redact, without_colours
from neurotag.text.sentence import ONLY_TASK

log = logging.getLogger(__name__)

_BATCH = 150_000  # characters, which about fill an engine's window
_LONG = 100_000  # characters; rules see at least so many together
_NOT_TEXT = re.compile("[\0\ud800-\udfff]")


@dataclass
class _Item:
    """One part of a file on its way, or the end of that file, or what stopped it."""

    place: Place
    file: File | None
    part: Part | None = None
    spans: list[list[CharSpan]] = field(default_factory=list)  # of each of the part's texts
    error: NeurotagError | None = None


@dataclass
class Redaction:
    """One command's work.

    Args:
        annotator: The tagger.
        settings: How the files are read.
        style: What takes the place of a span.
        key: Where the key is written, if anywhere.
        leaves_out: Whether a file that cannot be redacted is left out, and stops nothing.
    """

    annotator: Annotator
    settings: RedactDataConfig
    style: str
    key: IO[bytes] | None
    leaves_out: bool
    counts: Counter[str] = field(default_factory=Counter)

    def run(self, places: Iterable[Place]) -> None:
        """Redact each place's file into its output."""
        items = chain.from_iterable(map(self._tagged, _batches(self._read(places))))
        for _, own in groupby(items, key=lambda item: id(item.place)):
            try:
                self._write(own)
            except _Unread as failure:
                if not self.leaves_out:
                    raise failure.error from None
                log.warning(f"Left out: {failure.error}")
                self.counts["files left out"] += 1

    def _read(self, places: Iterable[Place]) -> Iterator[_Item]:
        for place in places:
            try:
                file = place.file(self.settings)
                for part in file.parts():
                    if any(map(_NOT_TEXT.search, part.texts)):
                        part.problem = "it holds a NUL or half of a surrogate pair, as no text does"
                    yield _Item(place, file, part)
                yield _Item(place, file)
            except NeurotagError as error:
                yield _Item(place, None, error=error)

    def _tagged(self, batch: list[_Item]) -> list[_Item]:
        good = [item for item in batch if item.part and item.part.problem is None]
        for item, found in zip(good, each_or_error(self._spans, good), strict=True):
            assert item.part is not None
            if isinstance(found, NeurotagError):
                item.part.problem = str(found).removesuffix(".")
            else:
                item.spans = found
        return batch

    def _spans(self, items: Sequence[_Item]) -> Iterator[list[list[CharSpan]]]:
        each = list(map(_documents, items))
        found = self._spans_in(list(chain.from_iterable(each)))
        return (list(islice(found, len(own))) for own in each)

    def _spans_in(self, documents: list[Document]) -> Iterator[list[CharSpan]]:
        """Yield the spans of every task in each document, a long one being tagged in passages."""
        annotator = self.annotator
        passages = annotator.annotate(annotator.in_passages(documents))
        for document in documents:
            spans, done = list[CharSpan](), -1
            while done < len(document.text):
                passage = next(passages)
                spans += [moved(span, passage.start) for span in chain(*passage.tasks.values())]
                done = passage.start + len(passage.text)
            yield self._repeated(document, spans) if len(document.text) > _LONG else spans

    def _repeated(self, document: Document, spans: list[CharSpan]) -> list[CharSpan]:
        """Apply rules to the whole of a text so long that they could not see it all at once."""
        engine = self.annotator.engine
        if isinstance(engine, FinderEngine) and isinstance(engine.finder, RuleSet):
            [spans] = engine.finder.find([replace(document, tasks={ONLY_TASK: spans})])
        return spans

    def _write(self, items: Iterator[_Item]) -> None:
        """Write one file from its items."""
        first = next(items)
        place, file, counts = first.place, first.file, Counter[str]()
        if file is None:
            assert first.error is not None
            raise _Unread(first.error)

        def parts() -> Iterator[Part]:
            for item in chain([first], items):
                if item.error is not None:
                    raise _Unread(item.error)
                if item.part is not None and item.part.problem is not None:
                    self._refuse(file, item.part)
                    counts["rows left out"] += 1
                elif item.part is not None:
                    counts["rows"] += item.part.is_row
                    counts["spans"] += sum(map(len, item.spans))
                    yield self._redacted(item, file, item.part, counts["rows"])

        redacted = parts()
        begun = list(islice(redacted, 1))  # so that no folder is made for a file that is refused
        with place.output() as output:
            file.write(chain(begun, redacted), output)
        self.counts += counts + Counter(files=1)
        if file.columns:
            others = ", ".join(map(quoted, file.other_columns))
            left = f"Left as they are: {others}." if others else "It has no other column."
            log.info(f"{file.name}: redacted {', '.join(map(quoted, file.columns))}. {left}")

    def _refuse(self, file: File, part: Part) -> None:
        """Refuse the file of a part that cannot be tagged, or say that the part is left out."""
        if not part.number:
            raise _Unread(NeurotagError(f"{file.name}: {part.problem}."))
        message = f"{file.name}, {file.unit} {part.number}: {part.problem}."
        if self.settings.bad_records != "skip":
            advice = "To leave out such rows, set data.bad_records=skip."
            raise _Unread(NeurotagError(f"{message} {advice}"))
        log.warning(f"Left out: {message}")

    def _redacted(self, item: _Item, file: File, part: Part, row: int) -> Part:
        part.new_texts, key = redact(part.texts, item.spans, self.style)
        if self.key is not None and part.texts:
            written = file.spelled(part, part.new_texts)
            where = item.place.name, row, part.id, digest_of(written.rstrip("\r\n"))
            entry = Entry(*where, file.encoding, file.column_settings, key)
            if part.new_texts != part.texts and file.is_respelled(part):
                entry.written = part.written.rstrip("\r\n")
            self.key.write(entry.to_line())
        return part

    def summary(self) -> str:
        """Say what was done."""
        counts = self.counts
        rows = f"{plural(counts['rows'], 'row')} of " if counts["rows"] else ""
        files = plural(counts["files"], "file")
        return f"Redacted {plural(counts['spans'], 'span')} in {rows}{files}."


class _Unread(Exception):
    """A file could not be read or tagged. A failure to write is another matter, and stops all."""

    def __init__(self, error: NeurotagError) -> None:
        self.error = error


def _documents(item: _Item) -> list[Document]:
    """Give a document for each text of a part. They share a name, and so are read together."""
    part, source = item.part, str(item.place)
    assert part is not None
    given = Boundaries(is_record=bool(part.number))
    name, line = f"{source}:{part.number}", part.number or 1
    texts = map(without_colours, part.texts)
    return [Document(t, boundaries=given, source=source, line=line, name=name) for t in texts]


def _batches(items: Iterable[_Item]) -> Iterator[list[_Item]]:
    batch, size = [], 0
    for item in items:
        batch.append(item)
        size += 10 + (len(item.part.written) or sum(map(len, item.part.texts)) if item.part else 0)
        if size >= _BATCH:
            yield batch
            batch, size = [], 0
    yield batch
