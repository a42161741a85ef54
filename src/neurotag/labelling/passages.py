"""The sentences that there are to label: read from the input, and kept in a pool."""

import hashlib
import heapq
import threading
from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import accumulate, chain, pairwise
from typing import Any, NamedTuple

from neurotag.data.checks.bad_records import BadRecord
from neurotag.data.options import ReadOptions
from neurotag.data.reading.sentences import read_items
from neurotag.labelling.other_fields import OtherFields
from neurotag.text.digests import digest_of
from neurotag.text.dividing import to_sentences
from neurotag.text.document import CharSpan, Document
from neurotag.text.multiwords import has_multiwords
from neurotag.text.offsets import by_characters, cut_at, shifted
from neurotag.text.segmenter import Segmenter
from neurotag.text.sentence import Range, Sentence, place

Spans = tuple[CharSpan, ...]  # flat, in the order of the text, and with their `text` left empty
_CONTEXT = 300  # characters on each side
_MOST_TOKENS, _TOKENS_A_PART = 500, 60


class Passage(NamedTuple):
    """A sentence as it is shown. All offsets count code points from the start of `text`."""

    id: str  # a hash of its content, so that it is the same in every sitting
    text: str
    tokens: list[Range]
    given: Spans | None = None  # the input's own labels, if they are being checked
    is_tokenised: bool = False  # whether the input gave the tokens
    place: str = ""
    before: str = ""
    after: str = ""
    fields: Mapping[str, Any] | None = None  # the others of its record, for a corrected copy

    def tokens_for(self, spans: Spans) -> list[Range]:
        """Give the tokens, cut wherever a span starts or ends inside one."""
        return cut_at(self.tokens, chain(*((s.start_char, s.end_char) for s in spans)))


def flat(spans: Iterable[CharSpan]) -> Spans:
    """Leave out each span that overlaps an earlier one, and put the rest in the text's order."""
    kept: list[CharSpan] = []
    for span in spans:
        if not any(span.start_char < k.end_char and k.start_char < span.end_char for k in kept):
            kept.append(CharSpan(span.type, span.start_char, span.end_char))
    return tuple(sorted(kept, key=lambda span: span.start_char))


def read_passages(
    inputs: list[Any], options: ReadOptions, segmenter: Segmenter, others: OtherFields
) -> Iterator[Passage]:
    """Stream the sentences of the input, each with its neighbours in the same document."""
    keep_whole = bool(options.keep_whole)
    options = replace(options, keep_records=True, on_plan=others.note_plan)

    def sentences() -> Iterator[Sentence]:
        for item in read_items(inputs, options):
            if isinstance(item, Document) and item.text.strip():
                yield from to_sentences(item, segmenter, keep_whole)
            elif isinstance(item, Sentence) and item.tokens:
                yield item
            elif not isinstance(item, BadRecord):  # of which the reader has told
                others.empty_records += 1

    found = (
        ((sentence.source, sentence.document), passage)
        for sentence in sentences()
        if sentence.tokens
        for passage in _in_parts(_passage(sentence, others), keep_whole)
    )
    before = ""
    for (document, passage), (next_document, following) in pairwise(
        chain(found, [(None, Passage("", "", []))])
    ):
        goes_on = document == next_document
        yield passage._replace(before=before, after=following.text[:_CONTEXT] if goes_on else "")
        before = passage.text[-_CONTEXT:] if goes_on else ""


def _passage(sentence: Sentence, others: OtherFields) -> Passage:
    if sentence.text is None or sentence.offsets is None or has_multiwords(sentence):
        text = " ".join(sentence.tokens)
        ends = accumulate(len(token) + 1 for token in sentence.tokens)
        tokens = [(start, end - 1) for start, end in pairwise([0, *ends])]
    else:
        text, tokens = sentence.text, shifted(sentence.offsets, -sentence.text_start)
    where = place(sentence.source, sentence.line)
    if sentence.tags is None:
        return Passage(digest_of([text]).hex(), text, tokens, place=where)
    if sentence.inner_spans or None in sentence.tags or len(sentence.tasks) > 1:
        raise sentence.error(
            "this sentence has nested spans, unknown tags or several tasks, which a corrected copy "
            "would lose. Choose with data.overlaps=longest or data.label, or set check=false."
        )
    given = tuple(by_characters(span, tokens) for span in sentence.spans)
    is_tokenised = sentence.origin is None
    # An answer replaces every sentence with its id, so here case and spaces must count.
    key = digest_of([repr((text, is_tokenised and tokens, given)).encode().hex()]).hex()
    return Passage(key, text, tokens, given, is_tokenised, where, fields=others.of(sentence))


def _in_parts(passage: Passage, keep_whole: bool) -> Iterator[Passage]:
    """Divide an unlabelled sentence that is too long to show, as in a transcript with no stops."""
    if keep_whole or passage.given is not None or len(passage.tokens) <= _MOST_TOKENS:
        yield passage
        return
    for first in range(0, len(passage.tokens), _TOKENS_A_PART):
        tokens = passage.tokens[first : first + _TOKENS_A_PART]
        start, end = tokens[0][0], tokens[-1][1]
        text = passage.text[start:end]
        yield Passage(digest_of([text]).hex(), text, shifted(tokens, -start), place=passage.place)


def unlabelled(passage: Passage) -> Passage:
    """Give a passage as it would be if its input had no labels."""
    if passage.given is None:
        return passage
    key = digest_of([passage.text]).hex()
    return passage._replace(id=key, given=None, is_tokenised=False, fields=None)


class Pool:
    """A random sample of the distinct sentences that have no answer yet. It is safe for threads.

    A hash gives each sentence its lot, and the lowest lots are kept. So the sample is even however
    long the input is, and the same in every sitting.

    Args:
        size: The most sentences to keep, or None to keep them all.
        seed: Chooses the lots.
    """

    def __init__(self, size: int | None, seed: int) -> None:
        self._size, self._seed = size, seed
        self._passages: dict[str, Passage] = {}
        self._lots: list[tuple[int, str]] = []  # a heap, with the highest lot first
        self._lock = threading.Lock()
        self.is_sample = False  # whether any sentence has been left out
        self.is_filling = True  # until the input has been read

    def __len__(self) -> int:
        return len(self._passages)

    def get(self, key: str) -> Passage | None:
        return self._passages.get(key)

    def lot(self, key: str) -> int:
        """Give a random number that belongs to a sentence's id."""
        digest = hashlib.blake2b(f"{self._seed} {key}".encode(), digest_size=8).digest()
        return int.from_bytes(digest)

    def add(self, passage: Passage) -> None:
        if passage.id in self._passages:
            return
        with self._lock:
            self._passages[passage.id] = passage
            heapq.heappush(self._lots, (-self.lot(passage.id), passage.id))
            if self._size is not None and len(self._lots) > self._size:
                del self._passages[heapq.heappop(self._lots)[1]]
                self.is_sample = True

    def shuffled(self, leave_out: Container[str] = ()) -> Iterator[Passage]:
        """Yield the sentences by their lots, which is a random order."""
        with self._lock:
            lots = self._lots.copy()
        for _, key in sorted(lots, reverse=True):
            if key not in leave_out and (passage := self._passages.get(key)):
                yield passage
