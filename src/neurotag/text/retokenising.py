"""Move a sentence's labels onto other tokens of the same text.

A reader of text and offsets cuts tokens and joins sentences until its tags can spell every span.
A tagger that is given the text alone has no such help, so it must be scored without it.
"""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from neurotag.tags.layers import in_layers
from neurotag.tags.schemes import Label, Scheme, TagSpan, marks_spans
from neurotag.text.multiwords import word_ranges
from neurotag.text.segmenter import Segmenter
from neurotag.text.sentence import ONLY_TASK, GivenBoundaries, Range, Sentence
from neurotag.text.tokenizer import sentence_of
from neurotag.text.treebank_text import records_text, with_text

_BIO = Scheme("bio")  # the scheme that the readers of offsets write


def cut_at(tokens: Iterable[Range], edges: Iterable[int]) -> list[Range]:
    """Cut the tokens at each of these offsets that lies inside one."""
    ordered = sorted(set(edges))
    pieces: list[Range] = []
    for start, end in tokens:
        inside = ordered[bisect_right(ordered, start) : bisect_left(ordered, end)]
        pieces += pairwise([start, *inside, end])
    return pieces


def tokens_under(start: int, end: int, tokens: Sequence[Range]) -> Range:
    """Give the numbers of the first token that these characters touch, and of the one after."""
    first = bisect_right(tokens, start, key=lambda token: token[1])
    return first, bisect_left(tokens, end, key=lambda token: token[0])


def by_characters(span: TagSpan, tokens: Sequence[Range]) -> TagSpan:
    """Give a span of these tokens as a span of characters."""
    return TagSpan(span.type, tokens[span.start][0], tokens[span.end - 1][1])


def spelled(
    spans: Iterable[TagSpan], tokens: Sequence[Range], scheme: Scheme = _BIO
) -> tuple[list[str], list[TagSpan]]:
    """Give the tags, and the inner spans, that come nearest to these spans of characters."""
    widened = [TagSpan(kind, *tokens_under(start, end, tokens)) for kind, start, end in spans]
    outermost, *inner = in_layers(span for span in widened if span.start < span.end)
    return scheme.write(outermost, len(tokens)), [span for layer in inner for span in layer]


def keep_text(given: Sentence, copy: Sentence) -> None:
    """Let the copy of a Sentence that was passed from Python keep what it knows of its text.

    It does not if the tokens have been edited since it was read, or its BIO tags respelled.
    """
    if given.conllu is not None and records_text(given):
        given = with_text(given)
    elif not _is_as_read(given):
        return
    copy.space_after = (
        " " if given.space_after is None and not given.given_boundaries else given.space_after
    )
    copy.starts_paragraph = given.starts_paragraph
    copy.text, copy.offsets, copy.text_start = given.text, given.offsets, given.text_start
    copy.given_boundaries = given.given_boundaries


def _is_as_read(sentence: Sentence) -> bool:
    text, base = sentence.text, sentence.text_start
    if text is None or sentence.offsets is None:
        return False
    if len(sentence.offsets) != len(sentence.tokens):
        return False
    words_at = Counter(sentence.offsets)  # those of a multiword token are not spelled in the text
    for word, (a, b) in zip(sentence.tokens, sentence.offsets, strict=True):
        if word != text[a - base : b - base] and words_at[a, b] == 1:
            return False
    if sentence.given_boundaries is None:
        return True
    columns = sentence.tasks.values() or [sentence.tags or []]
    return not any(marks_spans(tags) and _BIO.ill_formed(tags) for tags in columns)


def resegment(sentences: Iterable[Sentence], segmenter: Segmenter) -> Iterator[Sentence]:
    """Yield labelled sentences as a tagger with this segmenter would be given them.

    Where spans came as offsets, the text is divided afresh, with no regard to them. The tags
    then come as near to the spans as they can, and `char_spans` has the spans themselves.
    """
    for sentence in sentences:
        if sentence.given_boundaries is None:
            yield sentence
            continue
        for found in _blind_sentences(sentence, sentence.given_boundaries, segmenter):
            yield _relabelled(sentence, found)


def _blind_sentences(
    sentence: Sentence, boundaries: GivenBoundaries, segmenter: Segmenter
) -> Iterator[Sentence]:
    text, base = sentence.text or "", sentence.text_start
    for start, end in boundaries.sentences:
        part = text[start:end]
        if boundaries.tokens is None:
            found = segmenter.sentence(part, base + start)
        else:
            own = boundaries.tokens[slice(*tokens_under(start, end, boundaries.tokens))]
            tokens = segmenter.cut(part, [(a - start, b - start) for a, b in own])
            found = sentence_of(part, tokens, base + start)
        if found.tokens:
            yield found


def is_cut_at_spans(sentence: Sentence) -> bool:
    """Tell whether a reader has cut a word of this sentence because a span ends inside it."""
    if sentence.given_boundaries is None:
        return False
    found = _blind_sentences(sentence, sentence.given_boundaries, Segmenter())
    return sum(len(part.tokens) for part in found) < len(sentence.tokens)


def cut_further(sentence: Sentence, edges: Iterable[int]) -> Sentence:
    """Cut a sentence's tokens at these offsets too. Its tags still spell every span."""
    base = sentence.text_start
    tokens = [(a - base, b - base) for a, b in cut_at(sentence.offsets or [], edges)]
    if len(tokens) == len(sentence.tokens):
        return sentence
    cut = _relabelled(sentence, sentence_of(sentence.text or "", tokens, base))
    cut.given_boundaries, cut.char_spans = sentence.given_boundaries, {}
    return cut


def _relabelled(sentence: Sentence, found: Sentence) -> Sentence:
    """Move a sentence's labels and columns onto `found`, which has its text or a part of that."""
    old = sentence.offsets or []
    # For each new token, the old one in which it starts.
    origins = [min(tokens_under(a, b, old)[0], len(old) - 1) for a, b in found.offsets or []]
    moved = replace(
        sentence,
        tokens=found.tokens,
        features=[[column[i] for i in origins] for column in sentence.features],
        vectors=None if sentence.vectors is None else sentence.vectors[origins],
        text=found.text,
        offsets=found.offsets,
        text_start=found.text_start,
        given_boundaries=None,
        tasks={},
        task_spans={},
        char_spans={},
    )
    moved.tags, moved.inner_spans, exact = _moved_labels(sentence, found, origins)
    if exact is not None and not sentence.tasks:
        moved.char_spans[ONLY_TASK] = exact
    for name in sentence.tasks:
        tags, inner, exact = _moved_labels(sentence.for_task(name), found, origins)
        moved.tasks[name] = tags or []
        if inner:
            moved.task_spans[name] = inner
        if exact is not None:
            moved.char_spans[name] = exact
    return moved


def _moved_labels(
    old: Sentence, new: Sentence, origins: list[int]
) -> tuple[list[Label] | None, list[TagSpan], list[TagSpan] | None]:
    """Give one task's tags, its inner spans and, if it marks spans, all those by characters."""
    if old.tags is None:
        return None, [], None
    if not marks_spans(old.tags):
        return [old.tags[i] for i in origins], [], None
    spans = [by_characters(span, old.offsets or []) for span in old.spans]
    tags, inner = spelled(spans, word_ranges(new))
    known: list[Label] = [None if old.tags[i] is None else tags[n] for n, i in enumerate(origins)]
    # A span that runs on into the next sentence belongs to the one in which it starts.
    own = [span for span in spans if 0 <= span.start - new.text_start < len(new.text or "")]
    return known, inner, own
