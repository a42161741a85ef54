"""What a tagger says of a sentence. Probabilities are computed only when they are first read."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from neurotag.inference.sentence_result import SentenceResult
from neurotag.tags.layers import depths
from neurotag.tags.schemes import TagSpan
from neurotag.tasks.decoded import Alternative, Decoded, SentenceScores
from neurotag.text.document import BY_MODEL
from neurotag.text.multiwords import word_ranges
from neurotag.text.sentence import ONLY_TASK, Sentence


@dataclass(frozen=True)
class Span:
    """A stretch of tokens that a tagger found, such as a name.

    Attributes:
        type: Its type, such as "PER".
        start: The number of its first token, from 0.
        end: The number of the token after its last.
        text: Its words.
        probability: That exactly this span is there, with this type.
        start_char: The offset of its first character, if the input was text.
        end_char: The offset after its last character, if the input was text.
        depth: Its layer among nested spans. The outermost is 0.
        found_by: "model" or "rule". A rule's span has the probability 1.

    Examples:
        >>> [prediction] = neurotag.load("runs/mine").predict_text("Maria left Lima.")
        >>> span = prediction.spans[1]
        >>> span.type, span.text, span.start, span.end, span.start_char, span.end_char
        ('LOC', 'Lima', 2, 3, 11, 15)
    """

    type: str
    start: int
    end: int
    text: str
    probability: float
    start_char: int | None = None
    end_char: int | None = None
    depth: int = 0
    found_by: str = BY_MODEL


class Prediction:
    """What a tagger says of one sentence. Probabilities are worked out when they are first read.

    Attributes:
        tags: The predicted tag of each token.

    Examples:
        >>> [prediction] = neurotag.load("runs/mine").predict([["Maria", "left"]])
        >>> prediction
        Prediction(tokens=['Maria', 'left'], tags=['B-PER', 'O'])
    """

    __slots__ = ("_decoded", "_given", "_row", "_spans", "_tasks", "tags")
    is_labelled = True  # for neurotag's own use; see `Unlabelled`

    def __init__(
        self, sentence: Sentence | list[str], tags: list[str], decoded: Decoded | None, row: int
    ) -> None:
        self._given, self.tags = sentence, tags
        self._decoded, self._row = decoded, row  # nothing is decoded for an empty sentence
        self._tasks: dict[str, Prediction] | None = None
        self._spans: list[Span] | None = None

    @classmethod
    def of_tasks(
        cls, sentence: Sentence | list[str], tasks: dict[str, "Prediction"]
    ) -> "Prediction":
        # For neurotag's own use: a prediction that speaks for the first of several tasks.
        main = next(iter(tasks.values()))
        prediction = cls(sentence, main.tags, main._decoded, main._row)
        prediction._tasks = tasks
        return prediction

    @property
    def sentence(self) -> Sentence:
        """The Sentence that was tagged, with the tags that it came with, if any.

        Examples:
            >>> neurotag.load("runs/mine").predict_text("Maria left.")[0].sentence.text
            'Maria left.'
        """
        if not isinstance(self._given, Sentence):  # making one is slow beside tagging it
            self._given = Sentence(self._given)
        return self._given

    @sentence.setter
    def sentence(self, sentence: Sentence) -> None:
        self._given, self._spans = sentence, None

    @property
    def tasks(self) -> dict[str, "Prediction"]:
        """A prediction for each task, by the name in `data.label`. A lone task is called "tags".

        The other attributes are those of the first task. A lemma task's `tags` are the lemmas.

        Examples:
            >>> [prediction] = neurotag.load("runs/mine").predict([["Maria", "left"]])
            >>> {name: task.tags for name, task in prediction.tasks.items()}
            {'tags': ['B-PER', 'O']}
        """
        return {ONLY_TASK: self} if self._tasks is None else self._tasks

    @property
    def tokens(self) -> list[str]:
        """The tokens, as the input spells them.

        Examples:
            >>> neurotag.load("runs/mine").predict_text("Maria left.")[0].tokens
            ['Maria', 'left', '.']
        """
        return self.sentence.tokens

    @property
    def offsets(self) -> list[tuple[int, int]] | None:
        """Each token's character range if the input was text, and otherwise None.

        The words of a multiword token all have that token's range.

        Examples:
            >>> neurotag.load("runs/mine").predict_text("Maria left.")[0].offsets
            [(0, 5), (6, 10), (10, 11)]
        """
        return self.sentence.offsets

    @property
    def confidences(self) -> list[float]:
        """The marginal probability of each chosen tag.

        Examples:
            >>> [prediction] = neurotag.load("runs/mine").predict([["Maria", "left"]])
            >>> [round(confidence, 1) for confidence in prediction.confidences]
            [1.0, 1.0]
        """
        if self._decoded is None:
            return []
        return self._decoded.confidences[self._row][: len(self.tags)]

    @property
    def uncertainty(self) -> float:
        """Minus the log probability of the chosen tags, divided by the number of tokens.

        Examples:
            >>> known, new = neurotag.load("runs/mine").predict([["Maria", "left"], ["Xq", "Zy"]])
            >>> known.uncertainty < new.uncertainty
            True
        """
        if self._decoded is None:
            return 0.0
        return abs(self._decoded.log_probabilities[self._row]) / len(self.tags)

    @property
    def spans(self) -> list[Span]:
        """The spans, each before any inside it. Plain tags such as parts of speech mark none.

        Examples:
            >>> [prediction] = neurotag.load("runs/mine").predict([["Maria", "left", "Lima"]])
            >>> [(span.text, span.type) for span in prediction.spans]
            [('Maria', 'PER'), ('Lima', 'LOC')]
        """
        if self._spans is None:
            self._spans = self._find_spans()
        return self._spans.copy()

    def _find_spans(self) -> list[Span]:
        if self._decoded is not None and self._decoded.given_spans is not None:
            return self._decoded.given_spans
        found = self.bare_spans
        if self._decoded is None or not found:
            return []
        spans, sentence = [], self.sentence
        depth_of = depths(found) if self._decoded.may_nest else {}
        ranges = word_ranges(sentence)
        for span in found:
            kind, start, end = span
            text, first, last = " ".join(sentence.tokens[start:end]), None, None
            if sentence.offsets is not None and sentence.text is not None:
                first, last = ranges[start][0], ranges[end - 1][1]
                text = sentence.text[first - sentence.text_start : last - sentence.text_start]
            probability = self._decoded.span_probability(self._row, span)
            depth = depth_of.get(span, 0)
            spans.append(Span(kind, start, end, text, probability, first, last, depth))
        return spans

    def nbest(self, n: int) -> list[Alternative]:
        """List the likeliest tag sequences.

        Args:
            n: How many are wanted.

        Returns:
            Pairs of `tags` and `probability`, best first. There are fewer if fewer exist.

        Examples:
            >>> [prediction] = neurotag.load("runs/mine").predict([["Maria", "left"]])
            >>> best, second = prediction.nbest(2)
            >>> best.tags == prediction.tags and best.probability > second.probability
            True
        """
        if self._decoded is None:
            return [Alternative([], 1.0)]
        found = self._decoded.nbest(n)[self._row]
        return [Alternative(tags[: len(self.tags)], probability) for tags, probability in found]

    @property
    def bare_spans(self) -> list[TagSpan]:
        # For scoring, which has no need of the probabilities.
        return [] if self._decoded is None else self._decoded.spans(self._row, self.tags)

    @property
    def state_probabilities(self) -> Any:
        # For averaging teachers: an array [tokens, states], of a sentence that is not empty.
        decoded: Any = self._decoded
        return decoded.state_probabilities[self._row, : len(self.tags)]

    @property
    def decoded(self) -> Decoded | None:
        # For revising its spans.
        return self._decoded

    @property
    def chain_scores(self) -> SentenceScores | None:
        # For finding the spans that are off the best path.
        return self._decoded.chain_scores(self._row, len(self.tags)) if self._decoded else None

    @property
    def log_partition(self) -> float:
        # For Tagger.log_probability: only an HMM's is the log probability of the sentence.
        return self._decoded.log_partitions[self._row] if self._decoded else -math.inf

    def __reduce__(self) -> tuple[object, ...]:
        if self._tasks is not None:
            return Prediction.of_tasks, (self.sentence, self._tasks)
        if self._decoded is None:
            return Prediction, (self.sentence, self.tags, None, 0)
        own = self._decoded
        if own.given_spans is None:  # or else it is of this sentence alone already
            own = SentenceResult.of_row(own, self._row, self.tags)
        return Prediction, (self.sentence, self.tags, own, 0)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Prediction):
            return NotImplemented
        ours, theirs = (
            (p.tokens, p.offsets, [(task.tags, task.bare_spans) for task in p.tasks.values()])
            for p in (self, other)
        )
        return ours == theirs

    def __repr__(self) -> str:
        return f"Prediction(tokens={self.tokens!r}, tags={self.tags!r})"


class Unlabelled(Prediction):
    """Stands for a sentence that a language model left unlabelled. Its tags mean nothing."""

    __slots__ = ()
    is_labelled = False


def predictions_of(decoded: Decoded, sentences: list[Sentence]) -> list[Prediction]:
    """Give a prediction for each sentence of a batch, from one task's result."""
    predictions = []
    for row, (sentence, tags) in enumerate(zip(sentences, decoded.tags, strict=True)):
        if len(tags) > len(sentence.tokens):
            tags = tags[: len(sentence.tokens)]
        predictions.append(Prediction(sentence, tags, decoded, row))
    return predictions


def joined(tasks: Mapping[str, Decoded], sentences: list[Sentence]) -> list[Prediction]:
    """Give the main task's predictions. If there are several tasks, each holds those of all."""
    if len(tasks) == 1:
        return predictions_of(next(iter(tasks.values())), sentences)
    by_task = [
        predictions_of(decoded, [sentence.for_task(name) for sentence in sentences])
        for name, decoded in tasks.items()
    ]
    return of_all_tasks(tasks, sentences, by_task)


def of_all_tasks(
    names: Collection[str],
    sentences: Sequence[Sentence | list[str]],
    by_task: list[list[Prediction]],
) -> list[Prediction]:
    """Give each sentence one prediction that holds those of all the tasks."""
    return [
        Prediction.of_tasks(sentence, dict(zip(names, each, strict=True)))
        for sentence, *each in zip(sentences, *by_task, strict=True)
    ]
