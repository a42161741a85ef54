"""Put labelled sentences back into the documents that they were cut from.

A run holds out sentences, and a user may pass those that `neurotag.read` gave. Both have had the
help of the gold spans, so they are divided again with the model's own segmenter.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TypeVar

from neurotag.tags.schemes import marks_spans
from neurotag.text.dividing import Divide, to_sentences
from neurotag.text.document import CharSpan, Document
from neurotag.text.multiwords import word_ranges
from neurotag.text.offsets import BIO, by_characters, place_in, shifted
from neurotag.text.segmenter import Segmenter
from neurotag.text.sentence import Labels, Range, Sentence
from neurotag.text.treebank_text import records_text, with_text

_WORDY = re.compile(r"\w")
Item = TypeVar("Item")


def divided_again(sentences: Iterable[Sentence], divide: Divide) -> Iterator[Sentence]:
    """Yield the sentences as `divide` cuts their documents. Any that had none stays as it is."""
    for item in as_documents(sentences):
        yield from divide(item) if isinstance(item, Document) else [item]


def as_documents(items: Iterable[Item]) -> Iterator[Item | Document]:
    """Yield a Document for each run of sentences that follow one another in their origin.

    Its spans are those that the sentences' tags spell now. Every other item is passed on.
    """
    run: list[Sentence] = []
    for item in items:
        if run and not (isinstance(item, Sentence) and _follows(run[-1], item)):
            yield _document_of(run)
            run = []
        if isinstance(item, Sentence) and item.origin is not None:
            run.append(item)
        else:
            yield item
    if run:
        yield _document_of(run)


def _follows(previous: Sentence, sentence: Sentence) -> bool:
    origin = previous.origin
    if origin is None or sentence.origin is not origin or sentence.document != previous.document:
        return False
    (_, end), (start, _) = place_in(origin, previous), place_in(origin, sentence)
    return end <= start and not _WORDY.search(origin.text, end, start)


def _document_of(run: list[Sentence]) -> Document:
    origin = run[0].origin
    assert origin is not None
    (start, _), (_, end) = place_in(origin, run[0]), place_in(origin, run[-1])
    # The space around a text has a say in which of its lines count as wrapped, so it is kept.
    start = start if _WORDY.search(origin.text, 0, start) else 0
    end = end if _WORDY.search(origin.text, end) else len(origin.text)
    tasks: dict[str, list[CharSpan]] = {}
    unjudged: list[Range] = []
    for sentence in run:
        tokens = shifted(word_ranges(sentence), -origin.start - start)
        line = sentence.line if sentence.source == origin.source else origin.line
        for name, labels in sentence.labels.items():
            if name not in origin.token_tags:
                spans = (by_characters(span, tokens) for span in labels.spans)
                tasks.setdefault(name, []).extend(replace(span, line=line) for span in spans)
                unjudged += [at for at, tag in zip(tokens, labels.tags, strict=True) if tag is None]
    return replace(
        _excerpt(origin, start, end), name=run[0].document, tasks=tasks, unjudged=unjudged
    )


def _excerpt(document: Document, start: int, end: int) -> Document:
    """Give a stretch of a document's text, with the boundaries that lie in it."""

    def inside(ranges: list[Range]) -> list[Range]:
        return shifted((own for own in ranges if start <= own[0] and own[1] <= end), -start)

    given = document.boundaries
    boundaries = replace(
        given,
        sentences=given.sentences and inside(given.sentences),
        tokens=given.tokens and inside(given.tokens),
        breaks=tuple(at - start for at in given.breaks if start <= at <= end),
    )
    return replace(
        document,
        text=document.text[start:end],
        start=document.start + start,
        boundaries=boundaries,
        left_out=inside(document.left_out),
        unusable=[],
    )


def is_cut_at_spans(sentence: Sentence) -> bool:
    """Tell whether a word of this sentence has been cut because a gold span ends inside it."""
    if sentence.origin is None or sentence.char_spans:
        return False
    uncut = to_sentences(_document_of([sentence]), Segmenter(), keep_whole=True, blind=True)
    return sum(len(part.tokens) for part in uncut) < len(sentence.tokens)


def keep_text(given: Sentence, copy: Sentence) -> None:
    """Let the copy of a Sentence that was passed from Python keep what it knows of its text.

    It does not if its tokens have been edited since it was read. It keeps its origin only if a
    document can hold all that it has: well-formed BIO tags, and no columns that were added.
    """
    origin = given.origin
    if given.conllu is not None and records_text(given):
        given = with_text(given)
    elif not _has_own_tokens(given):
        return
    elif origin is not None:
        has_new_columns = (given.features and not origin.features) or given.vectors is not None
        tasks = [labels for name, labels in given.labels.items() if name not in origin.token_tags]
        if has_new_columns or not tasks or not all(map(_spells_spans, tasks)):
            return
    copy.space_after = " " if given.space_after is None and origin is None else given.space_after
    copy.starts_paragraph, copy.origin = given.starts_paragraph, origin
    copy.text, copy.offsets, copy.text_start = given.text, given.offsets, given.text_start


def _spells_spans(labels: Labels) -> bool:
    has_choices = any(isinstance(tag, tuple | list) for tag in labels.tags)
    return marks_spans(labels.tags) and not has_choices and not BIO.ill_formed(labels.tags)


def _has_own_tokens(sentence: Sentence) -> bool:
    """Tell whether a sentence's tokens are still those that stand at its offsets."""
    text, offsets = sentence.text, sentence.offsets
    if text is None or offsets is None or len(offsets) != len(sentence.tokens):
        return False
    words_at = Counter(offsets)  # those of a multiword token are not spelled in the text
    for word, (start, end) in zip(sentence.tokens, offsets, strict=True):
        written = text[start - sentence.text_start : end - sentence.text_start]
        is_broken = len(written.split()) > 1  # across lines, and so respelled
        if word != written and words_at[start, end] == 1 and not is_broken:
            return False
    return True
