"""Score a tagger on a treebank's raw text, where it must find the sentences and words too.

Words are aligned as in Zeman et al. (2018), "CoNLL 2018 Shared Task: Multilingual Parsing from Raw
Text to Universal Dependencies". Positions count the characters that are not white space. Both
sides are streams, so memory holds only the stretch of text that lies between them.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import tee
from typing import NamedTuple

from neurotag.evaluation.alignment import unspaced
from neurotag.evaluation.comparison import Rules, labels_in
from neurotag.inference.prediction import Prediction
from neurotag.inference.tagger import Tagger
from neurotag.tags.schemes import Label
from neurotag.text.document import CharSpan
from neurotag.text.offsets import by_characters
from neurotag.text.sentence import Labels, Range, Sentence
from neurotag.text.treebank_text import records_text, running_text

SEGMENTATION = ("sentences", "tokens", "words")
_GOLD, _FOUND = 0, 1


class _Word(NamedTuple):
    start: int  # the range of its written token
    end: int
    is_part: bool  # of a multiword token
    form: str  # in lower case and with no spaces
    labels: tuple[Label, ...]  # one for each task


@dataclass
class _Tally:
    """The counts behind one F1."""

    gold: int = 0
    found: int = 0
    correct: int = 0

    def f1(self) -> float:
        return 2 * self.correct / (self.gold + self.found) if self.correct else 0.0


class _SpanTally(_Tally):
    """Counts the spans that both sides have. Each side gives its own in the order of the text."""

    def __init__(self) -> None:
        super().__init__()
        self._waiting: tuple[set[CharSpan], set[CharSpan]] = set(), set()
        self._arrivals: tuple[deque[CharSpan], deque[CharSpan]] = deque(), deque()

    def add(self, side: int, spans: set[CharSpan], reach: int) -> None:
        """Count a sentence's spans. That side will give no other that starts before `reach`."""
        self.gold += len(spans) if side == _GOLD else 0
        self.found += len(spans) if side == _FOUND else 0
        others, arrivals = self._waiting[1 - side], self._arrivals[1 - side]
        self.correct += len(spans & others)
        while arrivals and arrivals[0].start_char < reach:
            others.discard(arrivals.popleft())
        self._waiting[side].update(spans)
        self._arrivals[side].extend(sorted(spans, key=lambda span: span.start_char))


def score_from_text(
    tagger: Tagger, sentences: Iterable[Sentence], rules: Mapping[str, Rules]
) -> dict[str, float]:
    """Tag the running text of those sentences that record it, as `predict_text` would.

    Returns:
        The F1 of each of SEGMENTATION and of each task in `rules`. There is none if no sentence
        records its text, or if the model reads more than words.
    """
    reading = tagger.info.reading
    if reading.feature_count or reading.vector_width:
        return {}
    if tagger.info.spec.main_task.induced:  # its states are not the gold tags
        rules = {}
    gold, written = tee(s for s in sentences if s.text is not None and records_text(s))
    predictions = tagger.stream(tagger.segmenter.sentences(running_text(written), "text"))
    return aligned_scores(gold, map(labelled_by, predictions), rules)


def labelled_by(prediction: Prediction) -> Sentence:
    """Give the sentence that was tagged, with the predicted labels in place of any that it had."""
    sentence = replace(prediction.sentence, tasks={}, origin=None)
    sentence.set_labels({name: labels_in(task) for name, task in prediction.tasks.items()})
    return sentence


def aligned_scores(
    gold: Iterable[Sentence], found: Iterable[Sentence], rules: Mapping[str, Rules]
) -> dict[str, float]:
    """Score labelled sentences against gold ones of the same text, however each divides it."""
    span_tasks = [name for name, own in rules.items() if own.spans]
    word_tasks = {name: own for name, own in rules.items() if not own.spans}
    sentences, tokens, words = _SpanTally(), _SpanTally(), _Tally()
    of_spans = {name: _SpanTally() for name in span_tasks}
    of_words = {name: _Tally() for name in word_tasks}
    incomplete = set()  # span tasks that some gold words lack, so that no span is surely wrong

    def words_of(side: int, stream: Iterable[Sentence]) -> Iterator[_Word]:
        end = 0
        for sentence in stream:
            text, ranges = unspaced(sentence, end)
            start, end = end, end + len(text)
            sentences.add(side, {CharSpan("", start, end)}, end)
            tokens.add(side, {CharSpan("", *token) for token in ranges}, end)
            for name, tally in of_spans.items():
                own = _labels(sentence, name)
                if not all(isinstance(tag, str) for tag in own.tags):
                    incomplete.add(name)
                spans = [span for span in own.spans if span.type not in rules[name].unscored_types]
                tally.add(side, {by_characters(span, ranges) for span in spans}, end)
            yield from _words(sentence, ranges, list(word_tasks))

    latest: tuple[Label, ...] = ("",) * len(word_tasks)  # the labels of the latest gold word
    for ours, theirs in _aligned(words_of(_GOLD, gold), words_of(_FOUND, found)):
        words.gold += ours is not None
        words.found += theirs is not None
        words.correct += ours is not None and theirs is not None
        latest = latest if ours is None else ours.labels
        for i, (name, own) in enumerate(word_tasks.items()):
            label, tally = latest[i], of_words[name]
            if not isinstance(label, str):  # where the gold label is unknown, neither side counts
                continue
            tally.gold += ours is not None
            tally.found += theirs is not None
            if ours is not None and theirs is not None:
                tally.correct += own.is_right(label, str(theirs.labels[i]))
    if not words.gold:
        return {}
    scores = dict(zip(SEGMENTATION, (sentences.f1(), tokens.f1(), words.f1()), strict=True))
    tallies = {**of_spans, **of_words}
    scored = [name for name in rules if tallies[name].gold and name not in incomplete]
    return scores | {name: tallies[name].f1() for name in scored}


def _labels(sentence: Sentence, task: str) -> Labels:
    return sentence.labels_of(task) or Labels([None] * len(sentence.tokens))


def _words(sentence: Sentence, ranges: list[Range], tasks: list[str]) -> Iterator[_Word]:
    columns = [_labels(sentence, name).tags for name in tasks]
    for i, (word, where) in enumerate(zip(sentence.tokens, ranges, strict=True)):
        is_part = where[0] < where[1] and ranges[max(i - 1, 0) : i + 2].count(where) > 1
        yield _Word(
            *where, is_part, "".join(word.split()).lower(), tuple(tags[i] for tags in columns)
        )


_Pair = tuple[_Word | None, _Word | None]  # gold and found; a word with no partner has None


class _Cursor:
    """A stream of words, of which the next is in view."""

    def __init__(self, words: Iterator[_Word]) -> None:
        self._words = words
        self.next = next(words, None)

    def take(self) -> _Word:
        word, self.next = self.next, next(self._words, None)
        assert word is not None
        return word

    def is_past(self, end: int) -> bool:
        """Tell whether the next word lies outside a stretch of multiword tokens that ends here."""
        if self.next is None:
            return True
        return self.next.start >= end if self.next.is_part else self.next.end > end


def _aligned(gold_words: Iterator[_Word], found_words: Iterator[_Word]) -> Iterator[_Pair]:
    """Yield every word of both sides, each with its partner if it has one."""
    gold, found = _Cursor(gold_words), _Cursor(found_words)
    while (ours := gold.next) is not None and (theirs := found.next) is not None:
        if ours.is_part or theirs.is_part:
            if not theirs.is_part and theirs.start < ours.start:
                yield None, found.take()
            elif not ours.is_part and ours.start < theirs.start:
                yield gold.take(), None
            end = ours.end if ours.is_part else theirs.end
            yield from _by_spelling(*_stretch(gold, found, end))
        elif (ours.start, ours.end) == (theirs.start, theirs.end):
            yield gold.take(), found.take()
        elif ours.start <= theirs.start:
            yield gold.take(), None
        else:
            yield None, found.take()
    while gold.next is not None:
        yield gold.take(), None
    while found.next is not None:
        yield None, found.take()


def _stretch(gold: _Cursor, found: _Cursor, end: int) -> tuple[list[_Word], list[_Word]]:
    """Take both sides' words up to `end`, and on to the end of any multiword token among them."""
    ours: list[_Word] = []
    theirs: list[_Word] = []
    while not (gold.is_past(end) and found.is_past(end)):
        if gold.next is not None and (found.next is None or gold.next.start <= found.next.start):
            ours.append(word := gold.take())
        else:
            theirs.append(word := found.take())
        if word.is_part:
            end = max(end, word.end)
    return ours, theirs


def _by_spelling(ours: list[_Word], theirs: list[_Word]) -> Iterator[_Pair]:
    """Pair the words of the longest common subsequence, since offsets cannot tell them apart."""
    common = [[0] * (len(theirs) + 1) for _ in range(len(ours) + 1)]  # from each two words on
    for i in reversed(range(len(ours))):
        for j in reversed(range(len(theirs))):
            paired = common[i + 1][j + 1] + 1 if ours[i].form == theirs[j].form else 0
            common[i][j] = max(paired, common[i + 1][j], common[i][j + 1])
    i = j = 0
    while i < len(ours) or j < len(theirs):
        if i < len(ours) and j < len(theirs) and ours[i].form == theirs[j].form:
            yield ours[i], theirs[j]
            i, j = i + 1, j + 1
        elif i < len(ours) and common[i][j] == common[i + 1][j]:
            yield ours[i], None
            i += 1
        else:
            yield None, theirs[j]
            j += 1
