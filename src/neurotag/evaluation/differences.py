"""Pair two models' predictions for the same labelled data, and find where they differ."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import NamedTuple

from neurotag.errors import NeurotagError
from neurotag.evaluation.comparison import Comparison
from neurotag.evaluation.counts import row_of
from neurotag.evaluation.significance import Row
from neurotag.inference.prediction import Prediction
from neurotag.text.document import CharSpan
from neurotag.text.multiwords import word_ranges
from neurotag.text.offsets import by_characters, shifted
from neurotag.text.sentence import Sentence, place

_NOTHING = Row(0, 0, 0, 0, 0)
_MOST_CASES = 25  # for each of the two models, and for neither


class Stretch(NamedTuple):
    """Each model's predictions for the same text: a sentence, or more if they divide it apart."""

    first: list[Prediction]
    second: list[Prediction]

    @property
    def is_labelled(self) -> bool:
        """Whether both have labelled all of it."""
        return all(prediction.is_labelled for prediction in (*self.first, *self.second))


def stretches(first: Sequence[Prediction], second: Sequence[Prediction]) -> list[Stretch]:
    """Pair the predictions that two models have made for one input."""
    documents = [_by_document(first), _by_document(second)]
    texts = [[_text_of(own[0].sentence) for own in side] for side in documents]
    if texts[0] != texts[1]:
        raise NeurotagError(
            "The two models read this data differently, so they cannot be compared on it. Name the "
            "columns to read, as with data.token, or evaluate each alone."
        )
    return [each for pair in zip(*documents, strict=True) for each in _overlapping(*pair)]


def _by_document(predictions: Iterable[Prediction]) -> list[list[Prediction]]:
    """Group the sentences that were cut from one text. A sentence of tokens stands alone."""
    groups: list[list[Prediction]] = []
    for prediction in predictions:
        origin = prediction.sentence.origin
        if groups and origin is not None and origin is groups[-1][0].sentence.origin:
            groups[-1].append(prediction)
        else:
            groups.append([prediction])
    return groups


def _text_of(sentence: Sentence) -> str:
    return " ".join(sentence.tokens) if sentence.origin is None else sentence.origin.text


def _overlapping(first: list[Prediction], second: list[Prediction]) -> list[Stretch]:
    """Cut one text wherever both models have ended a sentence."""
    found: list[Stretch] = []
    reach = 0
    both = [(0, each) for each in first] + [(1, each) for each in second]
    for side, prediction in sorted(both, key=lambda pair: _range(pair[1].sentence)):
        start, end = _range(prediction.sentence)
        if not found or start >= reach:
            found.append(Stretch([], []))
        found[-1][side].append(prediction)
        reach = max(reach, end)
    return found


def _range(sentence: Sentence) -> tuple[int, int]:
    """Give a sentence's place in `_text_of` it."""
    if sentence.origin is None:
        return 0, len(_text_of(sentence))
    start = sentence.text_start - sentence.origin.start
    return start, start + len(sentence.text or "")


class Case(NamedTuple):
    """A stretch for which the two models give different spans or tags."""

    place: str
    text: str
    gold: set[CharSpan]
    found: tuple[set[CharSpan], set[CharSpan]]


@dataclass
class Differences:
    """Where two models differ on one task. It keeps only some examples."""

    rows: Counter[tuple[Row, Row]] = field(default_factory=Counter)  # for the paired test
    # The gold spans or tags of each type, by whether the first and the second have them right.
    right: Counter[tuple[str, bool, bool]] = field(default_factory=Counter)
    # By the model that makes fewer errors there: 1, 2, or 0 for neither.
    differing: Counter[int] = field(default_factory=Counter)
    cases: dict[int, list[Case]] = field(default_factory=lambda: {1: [], 2: [], 0: []})

    def add(self, stretch: Stretch, compared: Sequence[list[Comparison]], spans: bool) -> None:
        """Take note of a stretch, given each model's comparison of each of its sentences."""
        first_row, second_row = (_sum(map(row_of, own)) for own in compared)
        self.rows[first_row, second_row] += 1
        sentences = [each.sentence for each in (*stretch.first, *stretch.second)]
        start = min(_range(sentence)[0] for sentence in sentences)
        gold, found = set[CharSpan](), (set[CharSpan](), set[CharSpan]())
        for side, own in enumerate(compared):
            for prediction, comparison in zip(stretch[side], own, strict=True):
                wanted, given = _in_characters(prediction.sentence, comparison, spans, start)
                gold.update(wanted)
                found[side].update(given)
        self.right.update((span.type, span in found[0], span in found[1]) for span in gold)
        if found[0] == found[1]:
            return
        errors = [len(own ^ gold) for own in found]
        better = 0 if errors[0] == errors[1] else 1 + errors.index(min(errors))
        self.differing[better] += 1
        if len(self.cases[better]) < _MOST_CASES:
            end = max(_range(sentence)[1] for sentence in sentences)
            where, text = place(sentences[0].source, sentences[0].line), _text_of(sentences[0])
            self.cases[better].append(Case(where, text[start:end], gold, found))

    def by_type(self) -> dict[str, dict[str, int]]:
        """Count each type's gold spans or tags that both, only one, or neither has right."""
        names = {"both": (1, 1), "only_first": (1, 0), "only_second": (0, 1), "neither": (0, 0)}
        return {
            kind: {name: self.right[kind, bool(a), bool(b)] for name, (a, b) in names.items()}
            for kind in sorted({kind for kind, _, _ in self.right})
        }


def _sum(rows: Iterable[Row]) -> Row:
    return Row(*map(sum, zip(_NOTHING, *rows, strict=True)))


def _in_characters(
    sentence: Sentence, comparison: Comparison, spans: bool, start: int
) -> Iterator[list[CharSpan]]:
    """Yield the gold spans and then the predicted ones, counted from `start` in `_text_of`.

    If the tags mark no spans, each token that has a gold tag is a span.
    """
    if sentence.origin is None:
        ends = accumulate(len(token) + 1 for token in sentence.tokens)
        tokens = [(end - 1 - len(t), end - 1) for t, end in zip(sentence.tokens, ends, strict=True)]
    else:
        start += sentence.origin.start
        tokens = word_ranges(sentence)
    if not spans:
        for tags in comparison.gold, comparison.predicted:
            scored = zip(tags, comparison.gold, tokens, strict=True)
            yield [CharSpan(str(tag), a - start, b - start) for tag, gold, (a, b) in scored if gold]
        return
    for own in comparison.gold_spans, comparison.predicted_spans:
        if comparison.offsets is None:
            yield [by_characters(span, shifted(tokens, -start)) for span in own]
        else:
            yield [CharSpan(span.type, span.start - start, span.end - start) for span in own]
