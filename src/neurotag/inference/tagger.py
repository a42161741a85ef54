"""A trained model, ready to tag. Imports neither Lightning nor Hydra."""

import io
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from neurotag.checkpoint import Checkpoint, find_checkpoint, wrap_load_errors
from neurotag.data.inputs import Pins, as_sentence, pinned
from neurotag.data.sentence import Sentence, quoted
from neurotag.data.tags.tagset import TagSet
from neurotag.data.text.characters import character_ranges, segment
from neurotag.data.text.tokenizer import Tokenize, find_sentences, tokenize
from neurotag.errors import NeurotagError
from neurotag.features.batch import Batch, make_batches
from neurotag.features.buckets import by_length
from neurotag.features.vocabulary import unpack
from neurotag.inference.prediction import Decoded, Prediction
from neurotag.model import BigramHead, WordEmissions
from neurotag.model.decoders import Decoder
from neurotag.model.network import Network

_WINDOW_TOKENS = 32_768  # sorted by length together, and sharing the work on each distinct word
_BATCH_TOKENS = 4_096
_BATCH_SCORES = 1 << 23  # bounds a batch's memory when there are very many tags
_PRECISIONS = {"float32": torch.float32, "bfloat16": torch.bfloat16}


class Tagger:
    """Made by `neurotag.load` or `neurotag.train`. Safe to call from several threads."""

    def __init__(
        self,
        network: Network,
        checkpoint: Checkpoint,
        decoder: Decoder | None = None,
        precision: str = "float32",
    ) -> None:
        if precision not in _PRECISIONS:
            raise NeurotagError(f"precision={precision} is not one of {', '.join(_PRECISIONS)}.")
        self._network = network
        self._checkpoint = replace(checkpoint, weights={}, training=None)
        self._tagset = TagSet.from_plain(checkpoint.tagset)
        self._decoder = decoder or Decoder(**checkpoint.decoder)
        self._decoder.require_fit(network.head)
        if not network.tune_for_tagging(_PRECISIONS[precision]) and precision != "float32":
            raise NeurotagError(f"precision={precision} is for BiLSTMs over words, on a CPU.")

    @property
    def tags(self) -> list[str]:
        """Every tag that the model can give."""
        return list(self._tagset.tags)

    def predict(
        self, sentences: Iterable[Any], pins: Iterable[Pins] | None = None
    ) -> list[Prediction]:
        """Tag lists of tokens, Sentence objects, or arrays of vectors: one result for each.

        `pins` gives, for each sentence, the tags already known: a list with None where unknown,
        or a dict by position. A list of tags in place of one tag allows any of them.
        """
        return list(self.stream(sentences, pins))

    def stream(
        self, sentences: Iterable[Any], pins: Iterable[Pins] | None = None
    ) -> Iterator[Prediction]:
        """Like `predict`, in flat memory however many sentences there are."""
        if isinstance(sentences, str) or not isinstance(sentences, Iterable):
            raise NeurotagError("predict takes lists of tokens. For raw text use predict_text.")
        numbered = (as_sentence(item, number) for number, item in enumerate(sentences, 1))
        return self._stream(numbered if pins is None else pinned(numbered, pins), pins is not None)

    def predict_text(self, text: str, segmenter: "Tagger | None" = None) -> list[Prediction]:
        """Find the sentences and tokens, and tag them. Offsets count from the start of `text`."""
        if not isinstance(text, str):
            raise NeurotagError(f"predict_text takes one string, not {quoted(text)}.")
        lines = io.StringIO(text, newline="")
        return self.predict(find_sentences(lines, self._splitter(segmenter)))

    def log_probability(self, sentences: Iterable[Any]) -> list[float]:
        """An HMM's log probability of each sentence, summed over all its tag sequences."""
        self._require_hmm("give a sentence's probability")
        return [prediction._log_partition() for prediction in self.stream(sentences)]

    def sample(self, n: int, seed: int = 0) -> list[Sentence]:
        """Tagged sentences drawn from an HMM, made of the words that it knows."""
        head, emissions = self._require_hmm("sample sentences"), self._network.scorers[0]
        if not isinstance(emissions, WordEmissions):
            raise NeurotagError("An HMM learned without labels has no stop, so it cannot sample.")
        generator = torch.Generator().manual_seed(seed)
        paths = [head.draw(generator) for _ in range(n)]
        spelling = self._tagset.spelling
        return [Sentence(emissions.draw(p, generator), spelling[p].tolist()) for p in paths]

    def _require_hmm(self, action: str) -> BigramHead:
        if not isinstance(self._network.head, BigramHead):
            raise NeurotagError(f"Only an HMM can {action}; other models do not model the words.")
        return self._network.head

    def _splitter(self, segmenter: "Tagger | None") -> Tokenize:
        """How raw text becomes this model's tokens."""
        if segmenter is None:
            return character_ranges if self._checkpoint.reading["characters"] else tokenize
        if not isinstance(segmenter, Tagger):
            raise NeurotagError("segmenter must be a tagger: pass neurotag.load(CHECKPOINT).")
        if not segmenter._checkpoint.reading["characters"]:
            raise NeurotagError("A segmenter must be trained with data.characters=true.")
        return partial(
            segment,
            tag=lambda runs: [prediction.tags for prediction in segmenter.stream(runs)],
            reads_spaces=" " in segmenter._known_words,
        )

    @cached_property
    def _known_words(self) -> frozenset[str]:
        return frozenset(unpack(self._checkpoint.words))

    def _stream(self, sentences: Iterable[Sentence], pin: bool) -> Iterator[Prediction]:
        window, size = [], 0
        for sentence in sentences:
            window.append(sentence)
            size += len(sentence.tokens) or 1
            if size >= _WINDOW_TOKENS:
                yield from self._tag(window, pin)
                window, size = [], 0
        yield from self._tag(window, pin)

    @torch.inference_mode()
    def _tag(self, sentences: list[Sentence], pin: bool) -> list[Prediction]:
        self._check_inputs(sentences)
        head, states = self._network.head, len(self._tagset) + 1
        lengths = np.array([len(sentence.tokens) for sentence in sentences], np.int64)
        tokens = min(_BATCH_TOKENS, 16 * _BATCH_SCORES // states**2 + 1)
        groups = by_length(lengths, tokens, _BATCH_SCORES // states ** (head.order + 1) + 1)
        results: list[Any] = [None] * len(sentences)
        for rows, batch in zip(
            groups, make_batches(sentences, groups, self._network.device), strict=True
        ):
            chain = head(self._network(batch), self._pins(batch) if pin else None)
            decoded = Decoded(chain, self._decoder(chain, head), head, self._tagset)
            found = zip(rows.tolist(), batch.sentences, decoded.spell(decoded.path), strict=True)
            for row, (i, sentence, tags) in enumerate(found):
                del tags[len(sentence.tokens) :]
                results[i] = Prediction(sentence, tags, decoded, row)
        return [r or Prediction(s, [], None, 0) for r, s in zip(results, sentences, strict=True)]

    def _pins(self, batch: Batch) -> Tensor:
        allowed = []
        for sentence in batch.sentences:
            try:
                allowed.append(
                    self._tagset.reachable(sentence.tags or [None] * len(sentence.tokens))
                )
            except NeurotagError as error:
                raise sentence.error(str(error)) from None
        return batch.tensor(batch.padded(np.concatenate(allowed), True)).float().log()

    def _check_inputs(self, sentences: Sequence[Sentence]) -> None:
        reading = self._checkpoint.reading
        columns, width = reading["feature_count"], reading["vector_width"]
        for sentence in (s for s in sentences if s.tokens) if columns or width else ():
            if columns and [len(c) for c in sentence.features] != [len(sentence.tokens)] * columns:
                raise sentence.error(
                    f"this model reads {columns} extra column{'s' * (columns > 1)} beside the "
                    "tokens. Give a file with data.features, or pass "
                    "Sentence(tokens, features=[…])."
                )
            if width and np.shape(sentence.vectors) != (len(sentence.tokens), width):
                raise sentence.error(f"this model reads a vector of {width} numbers a position.")


def load(
    checkpoint: str | os.PathLike[str],
    *,
    decoder: str | Mapping[str, Any] | None = None,
    device: str = "cpu",
    precision: str = "float32",
    trust_code: bool = False,
) -> Tagger:
    """Open a checkpoint file, or a run folder's best one.

    Args:
        decoder: a name, or {"name": "beam", "width": 4}; by default the one it was trained with.
        trust_code: allow parts that are not neurotag's own, whose code is then imported.
    """
    if isinstance(decoder, Mapping) and not {"name"} <= set(decoder) <= {"name", "width"}:
        raise NeurotagError('decoder must be a name, or like {"name": "beam", "width": 4}.')
    path = find_checkpoint(checkpoint)
    saved = Checkpoint.load(path)
    network = saved.network(path, trust_code)
    try:
        network.to(device)
    except (RuntimeError, AssertionError, ImportError) as error:
        raise NeurotagError(f"device={device} cannot be used: {error}") from None
    chosen = (
        Decoder(decoder) if isinstance(decoder, str) else Decoder(**decoder) if decoder else None
    )
    with wrap_load_errors(path):
        return Tagger(network, saved, chosen, precision)
