"""Export a tagger, and write the file only if it agrees with the checkpoint."""

import logging
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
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
from neurotag.inference.revision import Revision
from neurotag.inference.tagger import Tagger
from neurotag.model import Transformer
from neurotag.system.files import atomic_write
from neurotag.system.terminal import messages_hidden
from neurotag.text.sentence import NO_WORD, Sentence

log = logging.getLogger(__name__)

_MADE_UP_TOKENS = 8_000
_SINGLE_TOKENS = 3  # sentences of one token, each tagged alone


@dataclass(frozen=True)
class _Limits:
    """How far an exported model may be from its checkpoint in float32."""

    least_agreement: float
    least_on_made_up: float  # words in no order leave a model undecided far more often
    most_gap: float  # between two probabilities
    most_cost: dict[str, float]


_FLOAT32_LIMITS = _Limits(0.9995, 0.998, 0.01, {"accuracy": 0.0005, "f1": 0.002})
# In 8 bits a few probabilities move far. So it is their mean gap that is bounded.
_INT8_LIMITS = _Limits(0.995, 0.98, 0.02, {"accuracy": 0.002, "f1": 0.005})
_MOST_INT8_GAP_ALONE = 0.3  # in a sentence of one token, whether its tag differs or not


@dataclass(frozen=True)
class Agreement:
    """How an exported model compares with its checkpoint."""

    tags: int  # of all tasks
    same: int
    largest_gap: float  # in a confidence or a span's probability
    mean_gap: float
    scores: dict[str, tuple[str, float, float]]  # by task: the score's name, before, and after
    made_up: bool  # whether the sentences were made from the model's own words
    compact: bool
    int8: bool  # whether its transformer computes in 8 bits
    size: int  # in bytes
    single_tokens_agree: bool

    @property
    def is_good(self) -> bool:
        limits = _INT8_LIMITS if self.int8 else _FLOAT32_LIMITS
        least = limits.least_on_made_up if self.made_up else limits.least_agreement
        costs_little = all(a - b <= limits.most_cost[name] for name, a, b in self.scores.values())
        gap = self.mean_gap if self.int8 else self.largest_gap
        is_close = self.same >= least * self.tags and gap <= limits.most_gap
        return is_close and costs_little and self.single_tokens_agree

    def __str__(self) -> str:
        gap = f"{self.mean_gap:.4f} on average" if self.int8 else f"at most {self.largest_gap:.4f}"
        text = (
            f"{self.same:,} of {self.tags:,} tags agree ({self.same / self.tags:.2%}), and "
            f"probabilities differ by {gap}"
        )
        return text if self.single_tokens_agree else f"{text}, but a sentence of one token differs"


def export_tagger(
    tagger: Tagger,
    path: Path,
    source: Any,
    data: DataSettings,
    compact: bool,
    int8: bool,
    revision: Revision,
) -> Agreement:
    """Write a tagger to `path`. If int8 is off it tries float32, and then exact weights.

    Args:
        tagger: A model from a checkpoint, on the CPU and in float32.
        path: The file to write.
        source: Anything that `neurotag.read` takes, to compare the two on. If it has tags, the
            two are scored too. With None, sentences are made from the model's own words.
        data: The user's reading settings.
        compact: Whether to try weights of 16 and 8 bits.
        int8: Whether to try its transformer in 8 bits.
        revision: The rules and the threshold that the file is to hold. The check leaves them out.
    """
    require_exporter()
    content_in = partial(_content, tagger, revision)
    content = content_in(compact, int8)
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
            int8=int8,
            size=len(content),
            single_tokens_agree=_agree_on_single_tokens(tagger, exported, int8),
        )
        if agreement.is_good:
            with atomic_write(path) as file:
                file.write(content)
            return agreement
        if int8:
            costs = [f", and {name} goes from {a:.2%} to {b:.2%}" for name, a, b in scores.values()]
            log.warning(
                f"In int8 {agreement}{''.join(costs)}. That is too far, so float32 is used."
            )
            content, int8 = content_in(compact, False), False
            continue
        if not compact:
            raise NeurotagError(
                f"The exported model is off: {agreement}. Nothing was written. If the model has a "
                "part of your own, that may hold steps that torch.onnx cannot trace."
            )
        log.info(f"With rounded weights only {agreement}, so they are kept whole.")
        content, compact = content_in(False, False), False


def _content(tagger: Tagger, revision: Revision, compact: bool, int8: bool) -> bytes:
    try:
        return to_onnx(tagger.network, tagger.info, compact, int8, revision.to_plain())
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


def _agree_on_single_tokens(tagger: Tagger, exported: Tagger, int8: bool) -> bool:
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
        tags, same, gap, _ = _compare(expected, found)
        if int8:
            agree = _gap_in_int8(expected[0], found[0]) <= _MOST_INT8_GAP_ALONE
        else:
            agree = same == tags and gap <= _FLOAT32_LIMITS.most_gap
        if not agree:  # also if a gap is NaN
            return False
    return True


def _gap_in_int8(expected: Prediction, found: Prediction) -> float:
    """Give the least by which a probability must have moved, for a sentence of one token."""
    gaps = []
    for a, b in zip(expected.tasks.values(), found.tasks.values(), strict=True):
        ours, theirs = a.confidences[0], b.confidences[0]
        gaps.append(abs(ours - theirs) if a.tags == b.tags else ours + theirs - 1)
    return float(np.max(gaps))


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


def _compare(
    expected: Sequence[Prediction], found: Sequence[Prediction]
) -> tuple[int, int, float, float]:
    """Count the tags and those that agree. Give the largest and the mean gap in probabilities."""
    tags = same = 0
    gaps = [np.zeros(1)]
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
                gaps.append(np.abs(np.subtract(ours, theirs)))
    every = np.concatenate(gaps)
    return tags, same, float(every.max()), float(every.mean())


def _words_of_pieces(tagger: Tagger) -> list[str]:
    """Give the words in a transformer's vocabulary, since a Hub tagger has no others."""
    for part in tagger.network.parts().values():
        if isinstance(part, Transformer):
            tokenizer = part.featurizer.tokenizer
            pieces = tokenizer.decode_batch([[i] for i in range(tokenizer.get_vocab_size())])
            return [piece.strip() for piece in pieces if piece.strip().isalpha()]
    return []


def _made_up(tagger: Tagger, longest: int = 30) -> Iterator[Sentence]:
    """Make sentences of the training words, the early ones most often, and of some new words."""
    info, chance = tagger.info, random.Random(0)
    words = unpack(info.words) or _words_of_pieces(tagger) or [NO_WORD]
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
