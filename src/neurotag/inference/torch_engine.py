"""Tag with a checkpoint: in the compiled kernel if that covers it, or else with its network."""

import io
import logging
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import torch

from neurotag.checkpoints.file import Checkpoint
from neurotag.checkpoints.info import ModelInfo
from neurotag.config.decoder import Decoder
from neurotag.config.precisions import BFLOAT16, FASTEST, FLOAT32, PRECISIONS
from neurotag.errors import NeurotagError
from neurotag.features.text_batch import text_batches
from neurotag.inference.batching import tagging_batches
from neurotag.inference.engine import Engine, point_to
from neurotag.inference.kernel.compiler import COMPILER
from neurotag.inference.kernel.coverage import covers
from neurotag.inference.prediction import Prediction, joined
from neurotag.model import BiLstm, FrozenTransformer, Transformer
from neurotag.model.embedders.narrow_transformer import is_available
from neurotag.model.network import Network
from neurotag.model.tensors import batch_to_device, to_device
from neurotag.system.threads import available_cores, choose_threads, keep_to_quota, torch_threads
from neurotag.text.sentence import Sentence

if TYPE_CHECKING:  # it imports numba, which a small job must not wait for
    from neurotag.inference.kernel.network import CompiledNetwork

log = logging.getLogger(__name__)


class TorchEngine(Engine):
    """Gives what `Network.forward` and the task heads give.

    Args:
        network: A network whose weights and device will not change any more.
        info: What is known of it.
        path: The checkpoint that it was read from.
        precision: The arithmetic of its transformer. None is that which it was trained in.
    """

    def __init__(
        self,
        network: Network,
        info: ModelInfo,
        path: Path,
        precision: str | None = None,
    ) -> None:
        super().__init__(info, path)
        self._wanted_precision = precision
        self.network = network.eval()
        self._main_task = network.task_heads[network.main_task]
        self._featurizer = network.featurizer()
        self._device = network.device
        self._is_covered = covers(self.network)
        self._reads_columns = bool(info.reading.all_columns or info.reading.vector_width)
        self._kernel: CompiledNetwork | None = None
        parts = network.parts().values()
        self._transformers = [p for p in parts if isinstance(p, Transformer | FrozenTransformer)]
        self._set_precision(precision)

    @property
    def precision(self) -> str:
        """The arithmetic that its transformer is run in, or float32 if it has none."""
        return next((part.precision for part in self._transformers), FLOAT32)

    @property
    def has_transformer(self) -> bool:
        """Whether any part of its network has a choice of arithmetic."""
        return bool(self._transformers)

    @contextmanager
    def computing_in(self, precision: str) -> Iterator[None]:
        """Run its transformer, if it has one, in another arithmetic within a block."""
        before = [part.precision for part in self._transformers]
        try:
            if self._transformers:
                self._set_precision(precision)
            yield
        finally:
            for part, own in zip(self._transformers, before, strict=True):
                part.set_precision(own)

    def _set_precision(self, wanted: str | None) -> None:
        if wanted is not None and wanted not in PRECISIONS:
            raise NeurotagError(f"precision={wanted} is not one of {', '.join(PRECISIONS)}.")
        if not self._transformers and wanted not in (None, FLOAT32, FASTEST):
            # A BiLSTM takes bfloat16 and ignores it, since the kernel is faster in float32.
            is_bilstm = self._device.type == "cpu" and type(self.network.backbone.encoder) is BiLstm
            if wanted != BFLOAT16 or not is_bilstm:
                raise NeurotagError(
                    f"precision={wanted} is for a model with a transformer, and {self.path} has "
                    "none. Leave it out."
                )
        for part in self._transformers:
            precision = wanted or part.precision
            if precision == FASTEST:
                precision = part.fastest_precision() if self._device.type == "cpu" else FLOAT32
            if not is_available(precision, self._device):
                if wanted is not None:
                    log.warning(
                        f"This {self._device.type} has no fast {precision}, so float32 is used."
                    )
                precision = FLOAT32
            part.set_precision(precision)

    @classmethod
    def load(
        cls,
        path: Path,
        decoder: Decoder | None,
        device: str,
        precision: str | None,
        trust_code: bool,
    ) -> "TorchEngine":
        """Open a checkpoint. The arguments are those of `neurotag.load`."""
        return cls._from_checkpoint(Checkpoint.load(path), decoder, device, precision, trust_code)

    @classmethod
    def _from_checkpoint(
        cls,
        saved: Checkpoint,
        decoder: Decoder | None,
        device: str,
        precision: str | None,
        trust_code: bool,
    ) -> "TorchEngine":
        keep_to_quota()
        if decoder is not None:
            spec = saved.info.spec
            tasks = {name: replace(task, decoder=decoder) for name, task in spec.tasks.items()}
            saved = replace(saved, info=replace(saved.info, spec=replace(spec, tasks=tasks)))
        network = saved.network(trust_code).requires_grad_(False)
        try:
            network.to(device)
        except (RuntimeError, AssertionError, ImportError) as error:
            raise NeurotagError(f"device={device} cannot be used: {error}") from None
        return cls(network, saved.info, saved.path, precision)

    def __reduce__(self) -> tuple[object, ...]:
        """Pickle as the bytes of a checkpoint, so that no cache, lock or compiled code travels."""
        content = io.BytesIO()
        torch.save({**self.info.to_plain(), "state_dict": self.network.state_dict()}, content)
        options = str(self._device), self._wanted_precision
        return self._from_bytes, (content.getvalue(), self.path, *options)

    @classmethod
    def _from_bytes(
        cls, data: bytes, path: Path, device: str, precision: str | None
    ) -> "TorchEngine":
        content = torch.load(io.BytesIO(data), map_location="cpu", weights_only=True)
        saved = Checkpoint(path, ModelInfo.from_plain(content), content)
        # Its parts were trusted when it was first loaded, and a pickle can name any code anyway.
        return cls._from_checkpoint(saved, None, device, precision, trust_code=True)

    def suitable_threads(self) -> AbstractContextManager[None]:
        return torch_threads(choose_threads(self.network, None, available_cores()).for_torch)

    def warm_up(self) -> None:
        if self._is_covered and self._kernel is None and COMPILER.get_ready():
            from neurotag.inference.kernel.network import CompiledNetwork

            self._kernel = CompiledNetwork(self.network)

    def warm_up_if_quick(self) -> None:
        if self._is_covered and COMPILER.is_quick():
            self.warm_up()

    def tag_token_lists(self, token_lists: list[list[str]]) -> list[Prediction] | None:
        if self._kernel is None or self._reads_columns or self._kernel.reads_sentences:
            return None
        if self.truecaser is None:
            return self._kernel.tag_token_lists(token_lists)
        try:
            restored = list(map(self.truecaser, token_lists))
        except TypeError:  # a token is no string, and `stream` says which sentence has it
            return None
        predictions = self._kernel.tag_token_lists(restored)
        for prediction, given, fed in zip(predictions, token_lists, restored, strict=True):
            if fed is not given:
                point_to(prediction, Sentence(given.copy()))
        return predictions

    def tag_batches(
        self, sentences: list[Sentence], pin_tags: bool
    ) -> Iterable[tuple[list[int], list[Prediction]]]:
        if self._kernel is None and self._is_covered and not pin_tags:
            tokens = sum(len(sentence.tokens) for sentence in sentences)
            if COMPILER.is_worth_it(tokens):
                self.warm_up()
        if self._kernel is None or pin_tags:
            return self.forward_batches(sentences, pin_tags)
        return self._kernel.tag_batches(sentences)

    @torch.inference_mode()
    def forward_batches(
        self, sentences: list[Sentence], pin_tags: bool
    ) -> Iterator[tuple[list[int], list[Prediction]]]:
        """Do the work of `tag_batches` in torch. The batches share their words' vectors."""
        backbone = self.network.backbone
        lengths = np.array([len(sentence.tokens) for sentence in sentences], np.int64)
        groups = tagging_batches(lengths, self.network)
        word_vectors = None
        for rows, text in zip(groups, text_batches(sentences, groups), strict=True):
            if word_vectors is None:
                inputs = to_device(self._featurizer.word_inputs(text.words), self._device)
                word_vectors = backbone.embed_words(inputs)
            batch = batch_to_device(self._featurizer.token_batch(text), self._device)
            encoded = backbone.encode(batch, word_vectors)
            decoded = {}
            for name, task in self.network.task_heads.items():
                scores = task(encoded, batch)
                if pin_tags and task is self._main_task:
                    decoded[name] = task.predict_pinned(scores, text)
                else:
                    decoded[name] = task.predict(scores, text.sentences)
            yield rows.tolist(), joined(decoded, text.sentences)

    def require_hmm(self, action: str) -> None:
        if not self._main_task.is_hmm:
            raise NeurotagError(f"Only an HMM can {action}; other models do not model the words.")

    def sample(self, n: int, seed: int) -> list[Sentence]:
        return self._main_task.sample(n, torch.Generator().manual_seed(seed))
