"""Run an exported model with ONNX Runtime. docs/export.md has the format. It imports no torch."""

import ctypes
import json
import os
from collections.abc import Iterator
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakSet

import numpy as np
from numpy.typing import NDArray

from neurotag.checkpoints.info import ModelInfo
from neurotag.config.decoder import Decoder
from neurotag.config.precisions import FASTEST, FLOAT32
from neurotag.errors import NeurotagError, require_package
from neurotag.features.buckets import by_length
from neurotag.features.inputs.characters import code_points
from neurotag.features.inputs.piece_ids import PieceIds
from neurotag.features.inputs.word_pieces import WordPieces
from neurotag.features.text_batch import TextBatch, text_batch
from neurotag.features.words import WordTypes
from neurotag.inference.engine import Engine
from neurotag.inference.likely_spans import ForwardBackward
from neurotag.inference.prediction import Prediction, joined
from neurotag.system.cores import usable_cores
from neurotag.tags.schemes import TagSpan, find_spans
from neurotag.tags.tagset import TagSet
from neurotag.tasks.decoded import Alternative, Decoded, SentenceScores
from neurotag.tasks.spec import TaskSpec
from neurotag.text.sentence import SEPARATOR, Sentence

if TYPE_CHECKING:
    from onnxruntime import InferenceSession

# Format 2 is format 1 with rules or a threshold, which a reader of format 1 would leave out.
PLAIN_FORMAT, EXPORT_FORMAT = 1, 2
FORMAT_KEY, ABOUT_KEY = "neurotag_export_format", "neurotag"  # of the file's metadata
_BATCH_TOKENS, _TRANSFORMER_BATCH_TOKENS = 4_096, 384
_STEP_SCORES = 1 << 17  # the most in one step of Viterbi, so that it stays in the cache
_FLAGS = np.array(False), np.array(True)

Arrays = dict[str, NDArray[Any]]


def layer_names(task: str, depth: int) -> list[str]:
    """Give what the names of a task's outputs start with, for each of its layers."""
    return [task, *(f"{task}/{layer}" for layer in range(2, depth + 1))]


class OnnxEngine(Engine):
    """Feeds the graph with the characters of each batch's distinct words.

    Args:
        content: The file's bytes.
        path: Its name, for messages.
        threads: ONNX Runtime's. By default a transformer gets every core, and other models one.
    """

    def __init__(self, content: bytes, path: Path, threads: int | None = None) -> None:
        require_package("onnxruntime", "An exported model")
        self._content, self._wanted_threads = content, threads
        has_transformer = b"/attention_mask" in content
        self.threads = threads or (usable_cores() if has_transformer else 1)
        self._session: InferenceSession | None = _start_session(content, path, self.threads)
        if self.threads > 1:
            _ENGINES_WITH_THREADS.add(self)
        try:
            about = _about(self._session.get_modelmeta().custom_metadata_map, path)
            super().__init__(ModelInfo.from_plain(about), path)
            self._pieces = {name: _word_pieces(a) for name, a in about["word_pieces"].items()}
            self._tables = {name: PieceIds(**a) for name, a in about.get("piece_ids", {}).items()}
        except NeurotagError:
            raise
        except (KeyError, TypeError, ValueError):
            raise NeurotagError(f"{path} is damaged: its description is not whole.") from None
        self.precision: str = about.get("precision", FLOAT32)
        self._task_inputs = {
            name: task.input_featurizer
            for name, task in self.info.spec.tasks.items()
            if task.input_featurizer is not None
        }
        self._inputs = {each.name for each in self._session.get_inputs()}
        outputs = [each.name for each in self._session.get_outputs()]
        self.stored_revision = about.get("revision")
        of_spans = (name for name, task in self.info.spec.tasks.items() if task.tagset.scheme)
        self.has_span_scores = all(f"{name}/emissions" in outputs for name in of_spans)
        self._outputs = [name for name in outputs if not name.endswith("/names")]
        # A graph in int8 pads nothing, and needs many sentences to find some of one length.
        is_padded = self._pieces and self.precision == FLOAT32
        self._tokens = _TRANSFORMER_BATCH_TOKENS if is_padded else _BATCH_TOKENS
        self._most = max(_STEP_SCORES // about["scores_per_sentence"], 1)
        self.expects_probabilities = bool(self._pieces)  # beside such a network they cost nothing
        self.probabilities_were_read = False

    @classmethod
    def load(
        cls,
        path: Path,
        decoder: Decoder | None = None,
        device: str = "cpu",
        precision: str | None = None,
        threads: int | None = None,
    ) -> "OnnxEngine":
        """Open an exported model, and refuse the settings that only a checkpoint has."""
        try:
            engine = cls(path.read_bytes(), path, threads)
        except OSError as error:
            raise NeurotagError(f"{path}: cannot be read ({error.strerror}).") from None
        same_decoder = decoder in (None, engine.info.spec.main_task.decoder)
        same_precision = precision in (None, FASTEST, engine.precision)
        if not same_decoder or not same_precision or device != "cpu":
            raise NeurotagError(
                f"{path} is an exported model, which runs on a CPU with the decoder and the "
                "precision that it was exported with. Leave those settings out."
            )
        return engine

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self._content, self.path, self._wanted_threads)

    def tag_batches(
        self, sentences: list[Sentence], pin_tags: bool
    ) -> Iterator[tuple[list[int], list[Prediction]]]:
        if pin_tags:
            raise NeurotagError("An exported model takes no pins. Use its checkpoint for those.")
        lengths = np.array([len(sentence.tokens) for sentence in sentences], np.int64)
        # Running the graph twice is dear, so it guesses that the caller does as it did last time.
        eager = self.expects_probabilities or self.probabilities_were_read
        self.probabilities_were_read = False
        for rows in by_length(lengths, self._tokens, self._most):
            batch = [sentences[i] for i in rows.tolist()]
            outputs = _Outputs(self, self._feed(text_batch(batch)), eager)
            decoded = {
                name: task.read_outputs(_TaskOutputs(outputs, name, task, batch), batch)
                for name, task in self.info.spec.tasks.items()
            }
            yield rows.tolist(), joined(decoded, batch)

    def require_hmm(self, action: str) -> None:
        raise NeurotagError(f"An exported model cannot {action}. Use the checkpoint of an HMM.")

    def _feed(self, text: TextBatch) -> Arrays:
        reading, words = self.info.reading, text.words.words
        feed = {"word_ids": text.word_ids.astype(np.int32)}
        feed["lengths"] = np.array([len(sentence.tokens) for sentence in text.sentences], np.int32)
        if reading.all_columns:
            columns = [text.column(i) for i in range(reading.all_columns)]
            values = WordTypes(chain.from_iterable(columns))
            ids = [text.pad(values.ids(column) + len(words)) for column in columns]
            feed["column_ids"], words = np.array(ids, np.int32), words + values.words
        if reading.vector_width:
            feed["vectors"] = text.pad(np.concatenate([s.vectors for s in text.sentences]))
        letters = SEPARATOR.join(words) + SEPARATOR
        feed["characters"], feed["lowered"] = code_points(letters), code_points(letters.lower())
        for name, cut in self._tables.items():
            feed |= {f"{name}/{key}": value for key, value in cut(words).items()}
        for name, featurize in (self._pieces | self._task_inputs).items():
            feed |= {f"{name}/{key}": value for key, value in featurize(text).items()}
        return {name: value for name, value in feed.items() if name in self._inputs}

    def run(self, feed: Arrays, probabilities: bool) -> Arrays:
        """Give the graph's outputs for a batch."""
        if self._session is None:
            self._session = _start_session(self._content, self.path, self.threads)
        values = self._session.run(self._outputs, feed | {"probabilities": _FLAGS[probabilities]})
        return dict(zip(self._outputs, values, strict=True))


_ENGINES_WITH_THREADS: WeakSet[OnnxEngine] = WeakSet()


def _leave_parents_sessions() -> None:
    """After a fork, whose child has none of the threads, go on in new sessions of one thread."""
    for engine in _ENGINES_WITH_THREADS:
        # The old one must never be freed, even at exit, since it would wait for its threads.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(engine._session))
        engine._session, engine.threads = None, 1
    _ENGINES_WITH_THREADS.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_parents_sessions)


class _Outputs:
    """A batch's outputs. The graph runs again for the probabilities, if they are ever read."""

    def __init__(self, engine: OnnxEngine, feed: Arrays, eager: bool) -> None:
        self._engine, self._feed, self._eager = engine, feed, eager
        self.tags = engine.run(feed, eager)

    @cached_property
    def probabilities(self) -> Arrays:
        self._engine.probabilities_were_read = True
        return self.tags if self._eager else self._engine.run(self._feed, True)


class _TaskOutputs(NamedTuple):
    """One task's share of a batch's outputs, as `TaskSpec.read_outputs` takes it."""

    outputs: _Outputs
    name: str
    task: TaskSpec
    sentences: list[Sentence]

    def layers(self) -> list[Decoded]:
        names = layer_names(self.name, self.task.depth)
        return [_DecodedPaths(self.task.tagset, self.outputs, n, self.sentences) for n in names]

    def array(self, name: str) -> np.ndarray:
        return self.outputs.tags[f"{self.name}/{name}"]


class _DecodedPaths(Decoded):
    """One layer of one task, whose outputs' names start with `name`."""

    def __init__(
        self, tagset: TagSet, outputs: _Outputs, name: str, sentences: list[Sentence]
    ) -> None:
        self._tagset, self._outputs, self._name, self._sentences = tagset, outputs, name, sentences
        self.tags = tagset.spelling.take(outputs.tags[f"{name}/states"], mode="clip").tolist()

    def _get(self, key: str) -> NDArray[np.float32]:
        return self._outputs.probabilities[f"{self._name}/{key}"]

    @cached_property
    def confidences(self) -> list[list[float]]:  # type: ignore[override]
        return self._get("confidences").tolist()

    @cached_property
    def log_probabilities(self) -> list[float]:  # type: ignore[override]
        rows = np.log(self._get("continues")[0].clip(1e-37, 1), dtype=np.float64).tolist()
        return [sum(row[: len(s.tokens)]) for row, s in zip(rows, self._sentences, strict=True)]

    def spans(self, row: int, tags: list[str]) -> list[TagSpan]:
        return [] if self._tagset.scheme is None else find_spans(tags)

    def span_probability(self, row: int, span: TagSpan) -> float:
        first = self._get("starts")[:, row, span.start]
        rest = self._get("continues")[:, row, span.start + 1 : span.end].prod(1, np.float64)
        return min(float(first @ rest), 1.0)

    def chain_scores(self, row: int, length: int) -> SentenceScores | None:
        arrays = self._outputs.tags
        if f"{self._name}/emissions" not in arrays:
            return None
        emissions = arrays[f"{self._name}/emissions"][row, :length, :-1]
        table = arrays[f"{self._name}/transitions"]
        return SentenceScores.of_table(emissions, table, self._tagset.spelling)

    @cached_property
    def state_probabilities(self) -> NDArray[np.float32]:  # type: ignore[override]
        found = np.zeros((len(self.tags), len(self.tags[0]), len(self._tagset)), np.float32)
        for row, sentence in enumerate(self._sentences):
            scores = self.chain_scores(row, len(sentence.tokens))
            assert scores is not None  # or else a threshold, which alone needs these, was refused
            found[row, : len(sentence.tokens)] = ForwardBackward(scores).marginals
        return found

    def nbest(self, n: int) -> list[list[Alternative]]:
        raise NeurotagError("An exported model has no n-best list. Use its checkpoint for one.")


def _start_session(content: bytes, path: Path, threads: int) -> "InferenceSession":
    # Or else the import starts a thread to upload usage data, which hangs a forked child at exit.
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.log_severity_level = 4  # its errors are raised too
    options.enable_mem_pattern = False  # which would remember every shape of batch
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    options.intra_op_num_threads = threads
    try:
        return onnxruntime.InferenceSession(content, options, ["CPUExecutionProvider"])
    except Exception as error:  # its exceptions have no common base
        raise NeurotagError(
            f"{path} is damaged, or needs a newer ONNX Runtime ({type(error).__name__}). Copy "
            "it again, or upgrade onnxruntime."
        ) from None


def _about(metadata: dict[str, str], path: Path) -> dict[str, Any]:
    if FORMAT_KEY not in metadata:
        raise NeurotagError(f"{path} is an ONNX file, but not one that neurotag export wrote.")
    if int(metadata[FORMAT_KEY]) > EXPORT_FORMAT:
        raise NeurotagError(
            f"{path} has export format {metadata[FORMAT_KEY]}, and this neurotag reads formats up "
            f"to {EXPORT_FORMAT}. It is from a newer release: upgrade neurotag."
        )
    return json.loads(metadata[ABOUT_KEY])


def _word_pieces(arguments: dict[str, Any]) -> WordPieces:
    require_package("tokenizers", "An exported transformer")
    return WordPieces(**arguments)
