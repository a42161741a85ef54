"""Tag with a checkpoint's network, and share the work on each distinct word."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

from neurotag.checkpoint import Checkpoint
from neurotag.data.sentence import Sentence
from neurotag.decoders import Decoder
from neurotag.errors import NeurotagError
from neurotag.features.buckets import Rows
from neurotag.features.text_batch import text_batches
from neurotag.inference.batching import tagging_batches
from neurotag.inference.engine import Engine
from neurotag.inference.prediction import Prediction, joined
from neurotag.inference.word_lstm import WordLstm
from neurotag.model.network import Backbone, Network
from neurotag.model.tensors import batch_to_device, to_device
from neurotag.model_info import ModelInfo

_PRECISIONS = {"float32": torch.float32, "bfloat16": torch.bfloat16}


class TorchEngine(Engine):
    """Gives what `Network.forward` and `predict` give, with each word embedded once a window.

    Args:
        network: A network whose weights and device will not change any more.
        info: What is known of it.
        path: The checkpoint that it was read from.
        precision: That of the BiLSTM.
    """

    def __init__(self, network: Network, info: ModelInfo, path: Path, precision: str) -> None:
        super().__init__(info, path)
        if precision not in _PRECISIONS:
            raise NeurotagError(f"precision={precision} is not one of {', '.join(_PRECISIONS)}.")
        dtype = _PRECISIONS[precision]
        self.network = network.eval()
        self._main_task = network.task_heads[network.main_task]
        self._featurizer = network.featurizer()
        self._device = network.device
        self._backbone: Backbone | WordLstm = network.backbone
        if self._device.type == "cpu" and WordLstm.can_replace(network.backbone):
            self._backbone = WordLstm(network.backbone, dtype)
        elif dtype != torch.float32:
            raise NeurotagError("precision=bfloat16 is for BiLSTMs over words, on a CPU.")

    @classmethod
    def load(
        cls, path: Path, decoder: Decoder | None, device: str, precision: str, trust_code: bool
    ) -> "TorchEngine":
        """Open a checkpoint. The arguments are those of `neurotag.load`."""
        saved = Checkpoint.load(path)
        if decoder is not None:
            spec = saved.info.spec
            tasks = {name: replace(task, decoder=decoder) for name, task in spec.tasks.items()}
            saved = replace(saved, info=replace(saved.info, spec=replace(spec, tasks=tasks)))
        network = saved.network(trust_code).requires_grad_(False)
        try:
            network.to(device)
        except (RuntimeError, AssertionError, ImportError) as error:
            raise NeurotagError(f"device={device} cannot be used: {error}") from None
        return cls(network, saved.info, path, precision)

    @torch.inference_mode()
    def tag_batches(
        self, sentences: list[Sentence], pin_tags: bool
    ) -> Iterator[tuple[Rows, list[Prediction]]]:
        lengths = np.array([len(sentence.tokens) for sentence in sentences], np.int64)
        groups = tagging_batches(lengths, self.network)
        word_vectors = None
        for rows, text in zip(groups, text_batches(sentences, groups), strict=True):
            if word_vectors is None:
                inputs = to_device(self._featurizer.word_inputs(text.words), self._device)
                word_vectors = self._backbone.embed_words(inputs)
            batch = batch_to_device(self._featurizer.token_batch(text), self._device)
            encoded = self._backbone.encode(batch, word_vectors)
            decoded = {}
            for name, task in self.network.task_heads.items():
                scores = task(encoded, batch)
                if pin_tags and task is self._main_task:
                    decoded[name] = task.predict_pinned(scores, text)
                else:
                    decoded[name] = task.predict(scores, text.sentences)
            yield rows, joined(decoded, text.sentences)

    def require_hmm(self, action: str) -> None:
        if not self._main_task.is_hmm:
            raise NeurotagError(f"Only an HMM can {action}; other models do not model the words.")

    def sample(self, n: int, seed: int) -> list[Sentence]:
        return self._main_task.sample(n, torch.Generator().manual_seed(seed))
