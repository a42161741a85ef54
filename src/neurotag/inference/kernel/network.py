"""A Network's way from sentences to labels, stage by stage."""

from collections.abc import Hashable, Iterator
from itertools import accumulate, chain
from typing import Any

import numpy as np
import torch

from neurotag.features.words import WordTypes
from neurotag.inference.kernel.attributes import AttributeIndex
from neurotag.inference.kernel.cache import Arrays, Field, WordCache
from neurotag.inference.kernel.lemmas import CompiledLemmas
from neurotag.inference.kernel.lstm import Lstm
from neurotag.inference.kernel.sparse import Features
from neurotag.inference.kernel.tasks import CompiledNested, CompiledTags, CompiledTask, Encoded
from neurotag.inference.kernel.word_vectors import ColumnVectors, NewWords, WordVectors
from neurotag.inference.prediction import Prediction, joined, of_all_tasks
from neurotag.model import SparseFeatures
from neurotag.model.heads.lemmas import LemmaTask
from neurotag.model.heads.nested import NestedTask
from neurotag.model.heads.tags import ChainTask
from neurotag.model.heads.task import TaskHead
from neurotag.model.network import Network
from neurotag.tasks.decoded import Decoded
from neurotag.text.sentence import Sentence

_BATCH_TOKENS = 2_048
_GATES = "gates"  # the LSTM's field in the cache


class CompiledNetwork:
    """Tags as a network does for which `covers` holds. Its weights must not change any more."""

    @torch.no_grad()
    def __init__(self, network: Network) -> None:
        backbone = network.backbone
        self._words = WordVectors(list(backbone.by_word.values()))
        self._columns = ColumnVectors(list(backbone.by_token.values()))  # type: ignore[arg-type]
        self._lstm = Lstm(backbone.encoder.layers, self._words.width) if backbone.by_word else None
        # Tasks that have sparse features of one name differ only in their weights.
        self._features = {
            name: Features(part.featurizer.extractor)
            for name, part in network.parts().items()
            if isinstance(part, SparseFeatures)
        }
        self._tasks = {name: self._task(task) for name, task in network.task_heads.items()}
        of_features = [each for f in self._features.values() for each in f.vocabularies]
        self._attributes = AttributeIndex([*self._words.vocabularies, *of_features])
        self.cache = self._new_cache()
        self.reads_sentences = any(each.reads_sentences for each in self._features.values())

    def _task(self, task: TaskHead) -> CompiledTask:
        if isinstance(task, LemmaTask):
            return CompiledLemmas(task)
        assert isinstance(task, ChainTask)
        features = next((self._features[name] for name in task.scorers), None)
        if isinstance(task, NestedTask):
            return CompiledNested(task, features)
        return CompiledTags(task, features)

    def _new_cache(self) -> WordCache:
        fields: dict[Hashable, Field] = {}
        if self._lstm is not None:
            fields[_GATES] = Field(self._lstm.gate_shape, np.float32)
        for features in self._features.values():
            fields |= features.fields
        for task in self._tasks.values():
            fields |= task.fields
        edge = {key: np.zeros((1, *shape), dtype) for key, (shape, dtype) in fields.items()}
        rows = {features: features.fill_edge(edge) for features in self._features.values()}
        for task in self._tasks.values():
            task.fill_edge(rows, edge)
        return WordCache(fields, edge, self._fill)

    def _fill(self, words: WordTypes, cached: Arrays) -> None:
        """Do all the work that needs no context for new words, and write it into their rows."""
        codes, ids = self._attributes.look_up(words)
        if self._lstm is not None:
            self._lstm.word_gates(self._words(NewWords(words, codes, ids)), cached[_GATES])
        rows, end = {}, len(self._words.vocabularies)
        for features in self._features.values():
            start, end = end, end + len(features.vocabularies)
            rows[features] = features.fill(words, ids[:, start:end], cached)
        for task in self._tasks.values():
            task.fill(words, rows, cached)

    def tag_batches(
        self, sentences: list[Sentence]
    ) -> Iterator[tuple[list[int], list[Prediction]]]:
        """Give each batch's sentence numbers and predictions."""
        for numbers in _batches([len(sentence.tokens) for sentence in sentences]):
            batch = [sentences[number] for number in numbers]
            yield numbers, joined(self._decode([s.tokens for s in batch], batch), batch)

    def tag_token_lists(self, token_lists: list[list[str]]) -> list[Prediction]:
        """Give a prediction for each list of tokens, in order. None of the lists may be empty.

        No Sentence is made, so the model must read no columns or gazetteers.
        """
        results: list[Any] = [None] * len(token_lists)
        for numbers in _batches(list(map(len, token_lists))):
            batch = [token_lists[number].copy() for number in numbers]
            by_task = [
                [
                    Prediction(batch[row], tags, decoded, row)
                    for row, tags in enumerate(decoded.tags)
                ]
                for decoded in self._decode(batch, []).values()
            ]
            found = by_task[0] if len(by_task) == 1 else of_all_tasks(self._tasks, batch, by_task)
            for number, prediction in zip(numbers, found, strict=True):
                results[number] = prediction
        return results

    def _decode(
        self, token_lists: list[list[str]], sentences: list[Sentence]
    ) -> dict[str, Decoded]:
        """Give each task's labels. The longest token lists come first, and none is empty.

        `sentences` are the same ones, and are read only for their columns and gazetteer matches.
        """
        bounds = [0, *accumulate(map(len, token_lists))]
        starts = np.array(bounds, np.int64)
        cached, words = self.cache.rows(list(chain.from_iterable(token_lists)))

        vectors = self._columns(sentences, len(words))  # in a linear model their width is 0
        if self._lstm is not None:
            vectors = self._lstm(cached[_GATES], words, vectors, starts)
        rows = {f: f.token_rows(sentences, cached, words, starts) for f in self._features.values()}
        batch = Encoded(starts, bounds, cached, words, vectors, rows)
        return {name: task(batch) for name, task in self._tasks.items()}


def _batches(lengths: list[int]) -> Iterator[list[int]]:
    """Give the numbers of each batch's sentences, the longest first. An empty one is in none."""
    batch, tokens = list[int](), 0
    for number, length in enumerate(lengths):
        if length > 0:
            batch.append(number)
            tokens += length
        if batch and (tokens >= _BATCH_TOKENS or number + 1 == len(lengths)):
            yield sorted(batch, key=lengths.__getitem__, reverse=True)
            batch, tokens = [], 0
