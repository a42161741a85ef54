"""What a tagger says of a sentence. Probabilities are computed only when they are first read."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from neurotag.data.sentence import Sentence
from neurotag.data.tags.schemes import find_spans
from neurotag.model.heads.task import ChainTask, Decoding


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

    Example:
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


class Alternative(NamedTuple):
    tags: list[str]
    probability: float


class Decoded:
    """A batch's chain and chosen paths, shared by its predictions."""

    def __init__(self, task: ChainTask, decoding: Decoding) -> None:
        self.head, self.tagset = task.head, task.tagset
        self.chain, self.path = decoding
        self._lists: dict[int, list[list[Alternative]]] = {}

    def predictions(self, sentences: list[Sentence]) -> list["Prediction"]:
        """Give a prediction for each of the batch's sentences."""
        rows = enumerate(zip(sentences, self._spell(self.path), strict=True))
        return [Prediction(s, tags[: len(s.tokens)], self, row) for row, (s, tags) in rows]

    def _spell(self, states: Tensor) -> Any:
        return self.tagset.spelling[states.cpu().numpy()].tolist()

    @cached_property
    @torch.inference_mode()
    def confidences(self) -> list[list[float]]:
        tag_ids = torch.from_numpy(self.tagset.tag_ids).to(self.path.device)
        same_tag = tag_ids == tag_ids[self.path][..., None]
        probabilities = self.head.state_probabilities(self.chain, self.path)
        return (probabilities * same_tag).sum(2).clamp(0, 1).tolist()

    @cached_property
    @torch.inference_mode()
    def log_probabilities(self) -> list[float]:
        return self.chain.log_prob(self.path).clamp_max(0).tolist()

    @cached_property
    @torch.inference_mode()
    def log_partitions(self) -> list[float]:
        return self.chain.log_partition().tolist()

    @cached_property
    @torch.inference_mode()
    def _windows(self) -> list[Any]:
        """For each path that holds the chosen spans, its marginals [batch, time, window size]."""
        paths = [self.path]
        if self.tagset.twins is not None and self.head.exact:
            paths.append(torch.from_numpy(self.tagset.twins).to(self.path.device)[self.path])
        return [self.chain.window_marginals(path).cpu().double().numpy() for path in paths]

    def span_probability(self, row: int, start: int, end: int) -> float:
        total = 0.0
        for windows in self._windows:
            span, order = windows[row, start:end], windows.shape[2] - 1
            opening = min(len(span) - 1, order)
            # After the first window, each tag's probability given the `order` tags before it.
            given = np.maximum(span[order:-1, order - 1], 1e-300) if order else 1
            total += span[opening, opening] * np.prod(span[order + 1 :, order] / given)
        return min(float(total), 1.0)

    @torch.inference_mode()
    def nbest(self, n: int) -> list[list[Alternative]]:
        if n not in self._lists:
            paths, scores = self.chain.nbest(n)
            shares = (scores - self.chain.log_partition()[:, None]).clamp_max(0).tolist()
            self._lists[n] = [
                [Alternative(t, math.exp(s)) for t, s in zip(*row, strict=True) if s > -math.inf]
                for row in zip(self._spell(paths), shares, strict=True)
            ]
        return self._lists[n]


class Prediction:
    """What a tagger says of one sentence. Probabilities are worked out when they are first read.

    Attributes:
        sentence: The Sentence that was tagged, with the tags that it came with, if any.
        tags: The predicted tag of each token.

    Example:
        >>> [prediction] = neurotag.load("runs/mine").predict([["Maria", "left"]])
        >>> prediction
        Prediction(tokens=['Maria', 'left'], tags=['B-PER', 'O'])
    """

    __slots__ = ("_decoded", "_row", "sentence", "tags")

    def __init__(self, sentence: Sentence, tags: list[str], decoded: Decoded | None, row: int):
        self.sentence, self.tags = sentence, tags
        self._decoded, self._row = decoded, row  # nothing is decoded for an empty sentence

    @property
    def tokens(self) -> list[str]:
        """The tokens, as the input spells them.

        Example:
            >>> neurotag.load("runs/mine").predict_text("Maria left.")[0].tokens
            ['Maria', 'left', '.']
        """
        return self.sentence.tokens

    @property
    def offsets(self) -> list[tuple[int, int]] | None:
        """Each token's character range if the input was text, and otherwise None.

        Example:
            >>> neurotag.load("runs/mine").predict_text("Maria left.")[0].offsets
            [(0, 5), (6, 10), (10, 11)]
        """
        return self.sentence.offsets

    @property
    def confidences(self) -> list[float]:
        """The marginal probability of each chosen tag.

        Example:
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

        Example:
            >>> known, new = neurotag.load("runs/mine").predict([["Maria", "left"], ["Xq", "Zy"]])
            >>> known.uncertainty < new.uncertainty
            True
        """
        if self._decoded is None:
            return 0.0
        return abs(self._decoded.log_probabilities[self._row]) / len(self.tags)

    @property
    def spans(self) -> list[Span]:
        """The spans that the tags mark. There are none with plain tags such as parts of speech.

        Example:
            >>> [prediction] = neurotag.load("runs/mine").predict([["Maria", "left", "Lima"]])
            >>> [(span.text, span.type) for span in prediction.spans]
            [('Maria', 'PER'), ('Lima', 'LOC')]
        """
        if self._decoded is None or self._decoded.tagset.scheme is None:
            return []
        spans, sentence = [], self.sentence
        for kind, start, end in find_spans(self.tags):
            text, first, last = " ".join(sentence.tokens[start:end]), None, None
            if sentence.offsets is not None and sentence.text is not None:
                first, last = sentence.offsets[start][0], sentence.offsets[end - 1][1]
                text = sentence.text[first - sentence.text_start : last - sentence.text_start]
            probability = self._decoded.span_probability(self._row, start, end)
            spans.append(Span(kind, start, end, text, probability, first, last))
        return spans

    def nbest(self, n: int) -> list[Alternative]:
        """List the likeliest tag sequences.

        Args:
            n: How many are wanted.

        Returns:
            Pairs of `tags` and `probability`, best first. There are fewer if fewer exist.

        Example:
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
    def log_partition(self) -> float:
        # For Tagger.log_probability: only an HMM's is the log probability of the sentence.
        return self._decoded.log_partitions[self._row] if self._decoded else -math.inf

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Prediction):
            return NotImplemented
        return (self.tokens, self.tags, self.offsets) == (other.tokens, other.tags, other.offsets)

    def __repr__(self) -> str:
        return f"Prediction(tokens={self.tokens!r}, tags={self.tags!r})"
