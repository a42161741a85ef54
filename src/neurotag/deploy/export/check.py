"""Export a tagger, and write the file only if it agrees with the checkpoint."""

import logging
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, islice
from pathlib import Path
from typing import Any

import numpy as np
from onnxruntime.capi.onnxruntime_pybind11_state import Fail, InvalidArgument, RuntimeException
from torch.onnx import OnnxExporterError

from neurotag.data.options import Tags
from neurotag.data.presets import DataSettings
from neurotag.data.reading.sentences import read_labelled
from neurotag.deploy.export.graph import TooLargeError
from neurotag.deploy.export.model import to_onnx
from neurotag.deploy.export.tracing import require_exporter
from neurotag.errors import NeurotagError
from neurotag.evaluation.counts import headline
from neurotag.evaluation.scoring import evaluate_tagger
from neurotag.features.vocabulary import unpack
from neurotag.inference.exported import OnnxEngine
from neurotag.inference.prediction import Prediction
from neurotag.inference.reading import options_for
from neurotag.inference.tagger import Tagger
from neurotag.system.files import atomic_write
from neurotag.system.terminal import messages_hidden
from neurotag.text.sentence import NO_WORD, Sentence

log = logging.getLogger(__name__)

_LEAST_AGREEMENT = 0.9995
_LEAST_ON_MADE_UP = 0.998  # words in no order leave a model undecided far more often
_MOST_GAP = 0.01  # between two probabilities
_MOST_COST = {"accuracy": 0.0005, "f1": 0.002}
_MADE_UP_TOKENS = 8_000
_SINGLE_TOKENS = 3  # sentences of one token, each tagged alone


@dataclass(frozen=True)
class Agreement:
    """How an exported model compares with its checkpoint."""

    tags: int  # of all tasks
    same: int
    largest_gap: float  # in a confidence or a span's probability
    scores: dict[str, tuple[str, float, float]]  # by task: the score's name, before, and after
    made_up: bool  # whether the sentences were made from the model's own words
    compact: bool
    size: int  # in bytes
    single_tokens_agree: bool

    @property
    def is_good(self) -> bool:
        least = _LEAST_ON_MADE_UP if self.made_up else _LEAST_AGREEMENT
        costs_little = all(a - b <= _MOST_COST[name] for name, a, b in self.scores.values())
        is_close = self.same >= least * self.tags and self.largest_gap <= _MOST_GAP
        return is_close and costs_little and self.single_tokens_agree

    def __str__(self) -> str:
        text = (
            f"{self.same:,} of {self.tags:,} tags agree ({self.same / self.tags:.2%}), and "
            f"probabilities differ by at most {self.largest_gap:.4f}"
        )
        return text if self.single_tokens_agree else f"{text}, but a sentence of one token differs"


def export_tagger(
    tagger: Tagger, path: Path, source: Any, data: DataSettings, compact: bool
) -> Agreement:
    """Write a tagger to `path`. If rounded weights are off, it tries exact ones.

    Args:
        tagger: A model from a checkpoint, on the CPU.
        path: The file to write.
        source: Anything that `neurotag.read` takes, to compare the two on. If it has tags, the
            two are scored too. With None, sentences are made from the model's own words.
        data: The user's reading settings.
        compact: Whether to try weights of 16 and 8 bits.
    """
    require_exporter()
    content = _content(tagger, compact)
    if source is None:
        sentences = list(_made_up(tagger))
    else:
        sentences = read_labelled(source, options_for(tagger.info, data, Tags.IGNORED))
    expected, before = tagger.predict(sentences), _scores(tagger, source, data)
    while True:
        exported = Tagger(OnnxEngine(content, path))
        exported.engine.expects_probabilities = True
        with messages_hidden("neurotag.evaluation"):  # scoring the checkpoint gave its warnings
            after = _scores(exported, source, data) if before else {}
        scores = {task: (*before[task], after[task][1]) for task in before}
        counts = _compare(expected, exported.predict(sentences))
        agreement = Agreement(
            *counts,
            scores=scores,
            made_up=source is None,
            compact=compact,
            size=len(content),
            single_tokens_agree=_agree_on_single_tokens(tagger, exported),
        )
        if agreement.is_good:
            with atomic_write(path) as file:
                file.write(content)
            return agreement
        if not compact:
            raise NeurotagError(
                f"The exported model is off: {agreement}. Nothing was written. If the model has a "
                "part of your own, that may hold steps that torch.onnx cannot trace."
            )
        log.info(f"With rounded weights only {agreement}, so they are kept whole.")
        content, compact = _content(tagger, False), False


def _content(tagger: Tagger, compact: bool) -> bytes:
    try:
        return to_onnx(tagger.network, tagger.info, compact)
    except OnnxExporterError as error:
        raise NeurotagError(f"A part of this model cannot be exported: {error}") from None
    except TooLargeError as error:
        weights = "rounded" if compact else "exact"
        advice = "" if compact else "With compact=true they take half, if they pass the check. "
        raise NeurotagError(
            f"With {weights} weights this model takes {error.size / 2**30:.1f} GiB, and an ONNX "
            f"file holds 2 GiB. Nothing was written. {advice}neurotag serve takes the checkpoint "
            "as it is, and with teacher=RUN it can teach a smaller model."
        ) from None


def _agree_on_single_tokens(tagger: Tagger, exported: Tagger) -> bool:
    """Compare batches of one token, in which some axes are empty, as in no other batch."""
    for sentence in islice(_made_up(tagger, longest=1), _SINGLE_TOKENS):
        expected = tagger.predict([sentence])
        try:
            found = exported.predict([sentence])
        except (Fail, InvalidArgument, RuntimeException) as error:
            raise NeurotagError(
                f"The exported model fails on a sentence of one token. Nothing was written. If the "
                f"model has a part of your own, look there. ONNX Runtime says: {error}"
            ) from None
        tags, same, gap = _compare(expected, found)
        if same < tags or not gap <= _MOST_GAP:  # the gap may be NaN
            return False
    return True


def _scores(tagger: Tagger, source: Any, data: DataSettings) -> dict[str, tuple[str, float]]:
    """Give each task's main score with its name, or none if the data has no tags."""
    if source is None:
        return {}
    try:
        with messages_hidden("neurotag.data"):  # it has told of this file already
            metrics = evaluate_tagger(tagger, source, data, strict=False, report=None, title="")
    except NeurotagError as error:
        log.info(f"The two are compared but not scored. {error}")
        return {}
    tasks = metrics.get("tasks", {tagger.info.spec.main_task_name: metrics})
    return {task: (headline(own), own[headline(own)]) for task, own in tasks.items()}


def _compare(expected: Sequence[Prediction], found: Sequence[Prediction]) -> tuple[int, int, float]:
    """Count the tags and those that agree, and give the largest gap between probabilities."""
    tags = same = 0
    gaps = [0.0]
    for whole, other in zip(expected, found, strict=True):
        for a, b in zip(whole.tasks.values(), other.tasks.values(), strict=True):
            tags += len(a.tags)
            if a.tags != b.tags:
                same += sum(x == y for x, y in zip(a.tags, b.tags, strict=True))
                continue
            differing = set(a.bare_spans) ^ set(b.bare_spans)  # these can only be inner ones
            same += max(len(a.tags) - len(differing), 0)
            if not differing:
                ours, theirs = (p.confidences + [s.probability for s in p.spans] for p in (a, b))
                gaps.append(np.abs(np.subtract(ours, theirs)).max())
    return tags, same, float(np.max(gaps))


def _made_up(tagger: Tagger, longest: int = 30) -> Iterator[Sentence]:
    """Make sentences of the training words, the early ones most often, and of some new words."""
    info, chance = tagger.info, random.Random(0)
    words = unpack(info.words) or [NO_WORD]
    weights = list(accumulate(1 / rank for rank in range(10, len(words) + 10)))
    changes = [str] * 12 + [str.upper, str.title, lambda word: word[::-1]]
    columns = (
        info.spec.parts["columns"].arguments["columns"] if "columns" in info.spec.parts else []
    )
    values = [unpack(packed) for packed in columns] or [words] * info.reading.feature_count
    values = values[: info.reading.feature_count]
    tokens, numbers = 0, np.random.default_rng(0)
    while tokens < _MADE_UP_TOKENS:
        drawn = chance.choices(words, cum_weights=weights, k=chance.randint(1, longest))
        sentence = Sentence([chance.choice(changes)(word) for word in drawn])
        sentence.features = [chance.choices(own, k=len(drawn)) for own in values]
        if width := info.reading.vector_width:
            sentence = replace(sentence, vectors=numbers.normal(size=(len(drawn), width)))
        sentence.document = str(tokens // 500)
        tokens += len(drawn)
        yield sentence
