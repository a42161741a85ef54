"""Line predicted sentences up with the gold ones, token for token or character for character."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate, groupby, pairwise, zip_longest
from typing import NamedTuple

from neurotag.evaluation.comparison import Comparison, Rules, Wording
from neurotag.system.terminal import quoted
from neurotag.tags.schemes import Scheme
from neurotag.text.document import CharSpan
from neurotag.text.multiwords import word_ranges
from neurotag.text.offsets import BIO, by_characters, spelled
from neurotag.text.sentence import Labels, Range, Sentence, normalise, place
from neurotag.text.treebank_text import records_text

_SHOWN = 20  # characters, from the first that differs
_KEEP_THE_TEXT = (
    " If a tagger found these words in raw text, write its output as JSON Lines or CoNLL-U, which "
    "keep that text."
)


def is_divided_otherwise(gold: list[Sentence], predicted: list[Sentence]) -> bool:
    """Tell whether a prediction has a treebank's raw text, but not its sentences and words."""
    if not all(map(records_text, gold)) or any(s.text is None for s in predicted):
        return False
    ours, theirs = ([list(map(normalise, s.tokens)) for s in side] for side in (gold, predicted))
    if ours == theirs:
        return False
    wanted, found = (_squeezed("".join(s.text or "" for s in side)) for side in (gold, predicted))
    return wanted == found


def _advice(gold: list[Sentence], predicted: list[Sentence]) -> str:
    return _KEEP_THE_TEXT if gold[0].text is not None and predicted[0].text is None else ""


def require_aligned(gold: list[Sentence], predicted: list[Sentence]) -> None:
    """Refuse at the first difference."""
    for number, (ours, theirs) in enumerate(zip_longest(gold, predicted), 1):
        if ours is None or theirs is None:
            shorter = (gold if ours is None else predicted)[-1].source
            raise (ours or theirs).error(
                f"this is sentence {number}, but {shorter} ends after {number - 1}. "
                "Both files must hold the same sentences."
            )
        if ours.tokens == theirs.tokens:
            continue
        for position, pair in enumerate(zip_longest(ours.tokens, theirs.tokens), 1):
            if None in pair or normalise(pair[0]) != normalise(pair[1]):
                wanted, found = ("its end" if token is None else quoted(token) for token in pair)
                raise theirs.error(
                    f"token {position} of sentence {number} is {found}, but the gold sentence at "
                    f"{place(ours.source, ours.line)} has {wanted}. Both files must hold the same "
                    f"tokens in the same sentences.{_advice(gold, predicted)}"
                )


def predicted_labels(sentence: Sentence, task: str) -> Labels:
    """Give one task's labels of a predicted sentence. It must have a tag for each token."""
    labels = sentence.labels_of(task)
    if labels is None:
        raise sentence.error(f"it has no {task}. Predict it, or leave it out of data.label.")
    if not all(isinstance(tag, str) for tag in labels.tags):
        raise sentence.error("a predicted tag is unknown or is a list. Give one tag a token.")
    return labels


def compare_by_tokens(
    gold: list[Sentence], predicted: list[Sentence], task: str, rules: Rules
) -> Iterator[Comparison]:
    """Compare one task in each gold sentence that has it. Both sides must have the same tokens."""
    require_aligned(gold, predicted)
    for ours, theirs in zip(gold, predicted, strict=True):
        if (labels := ours.labels_of(task)) is not None:
            comparison = rules.compare(labels, predicted_labels(theirs, task))
            yield comparison._replace(wording=Wording.of(ours))


class UnspacedText(NamedTuple):
    """A sentence's text with no white space, which is all that two tokenisations must share."""

    text: str
    tokens: list[Range]  # the words of a multiword token share its range


def unspaced(sentence: Sentence, start: int = 0) -> UnspacedText:
    """Take the white space out of a sentence, and count what is left from `start`."""
    if sentence.text is None or sentence.offsets is None:
        words = [_squeezed(token) for token in sentence.tokens]
        return UnspacedText(
            "".join(words), list(pairwise(accumulate(map(len, words), initial=start)))
        )
    text, base = sentence.text, sentence.text_start
    ranges: list[Range] = []
    position, done = start, 0
    for (first, last), same in groupby(sentence.offsets):
        begin = position + len(_squeezed(text[done : first - base]))
        position, done = begin + len(_squeezed(text[first - base : last - base])), last - base
        ranges += [(begin, position) for _ in same]
    return UnspacedText(_squeezed(text), ranges)


def _squeezed(text: str) -> str:
    return "".join(text.split())


def compare_by_characters(
    gold: list[Sentence], predicted: list[Sentence], task: str, rules: Rules
) -> Iterator[Comparison]:
    """Compare one task's spans in each gold sentence, however the prediction divides the text.

    A predicted span belongs to the sentence in which it starts. For the scores of tokens, it
    tags every gold token that it touches.
    """
    ours, theirs = _with_running_offsets(gold), _with_running_offsets(predicted)
    _require_same_text(gold, predicted, ours, theirs)
    found = []
    for sentence, own in zip(predicted, theirs, strict=True):
        found += _spans(predicted_labels(sentence, task), own, rules.predicted, rules.strict)
    found.sort(key=lambda span: span.start_char)
    starts, end = [span.start_char for span in found], 0
    for sentence, own in zip(gold, ours, strict=True):
        start, end = end, end + len(own.text)
        if (labels := sentence.labels_of(task)) is not None:
            labels = labels._replace(char_spans=_spans(labels, own, rules.gold, rules.strict))
            inside = found[bisect_left(starts, start) : bisect_left(starts, end)]
            prediction = spelled(inside, own.tokens, rules.predicted or BIO)
            comparison = rules.compare(labels, prediction._replace(char_spans=inside), own.tokens)
            yield comparison._replace(wording=Wording.of(sentence, own.text, start))


def _with_running_offsets(sentences: list[Sentence]) -> list[UnspacedText]:
    row, start = [], 0
    for sentence in sentences:
        row.append(unspaced(replace(sentence, offsets=word_ranges(sentence) or None), start))
        start += len(row[-1].text)
    return row


def _spans(
    labels: Labels, own: UnspacedText, scheme: Scheme | None, strict: bool
) -> list[CharSpan]:
    spans = set(labels.spans)
    if strict and scheme is not None:
        spans -= set(scheme.ill_formed(labels.tags))
    return [by_characters(span, own.tokens) for span in spans]


def _require_same_text(
    gold: list[Sentence],
    predicted: list[Sentence],
    ours: list[UnspacedText],
    theirs: list[UnspacedText],
) -> None:
    wanted, found = ("".join(own.text for own in side) for side in (ours, theirs))
    if wanted == found:
        return
    at = next(i for i, (a, b) in enumerate(zip_longest(wanted, found)) if a != b)

    def sentence_at(sentences: list[Sentence], row: list[UnspacedText]) -> Sentence:
        ends = list(accumulate(len(own.text) for own in row))
        return sentences[min(bisect_right(ends, at), len(sentences) - 1)]

    other = sentence_at(gold, ours)
    wanted, found = (quoted(t[at : at + _SHOWN]) if t[at:] else "its end" for t in (wanted, found))
    raise sentence_at(predicted, theirs).error(
        f"the text has {found} where the gold one, at {place(other.source, other.line)}, has "
        f"{wanted}. Apart from white space, both files must hold the same text in the same order."
        + _advice(gold, predicted)
    )
