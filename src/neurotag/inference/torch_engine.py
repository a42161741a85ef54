"""Tag with a checkpoint's network, and share the work on each distinct word."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from neurotag.checkpoint import Checkpoint
from neurotag.data.sentence import Sentence
from neurotag.errors import NeurotagError
from neurotag.features.buckets import Rows
from neurotag.features.targets import as_bias
from neurotag.features.text_batch import TextBatch, text_batches
from neurotag.inference.batching import tagging_batches
from neurotag.inference.decoded import joint_predictions
from neurotag.inference.engine import Engine
from neurotag.inference.prediction import Prediction
from neurotag.inference.word_lstm import WordLstm
from neurotag.model import BigramHead, WordEmissions
from neurotag.model.heads.task import ChainTask
from neurotag.model.network import Backbone, Network
from neurotag.model.tensors import batch_to_device, to_device
from neurotag.model_info import DecoderSpec, ModelInfo

_PRECISIONS = {"float32": torch.float32, "bfloat16": torch.bfloat16}


class TorchEngine(Engine):
    """Gives what `Network.forward` and `decode` give, with each word embedded once a window.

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
        self.network, self._tasks = network.eval(), network.task_heads
        self.task: Any = self._tasks[network.main_task]
        self._featurizer = network.featurizer()
        self._device = network.device
        self._backbone: Backbone | WordLstm = network.backbone
        if self._device.type == "cpu" and WordLstm.can_replace(network.backbone):
            self._backbone = WordLstm(network.backbone, dtype)
        elif dtype != torch.float32:
            raise NeurotagError("precision=bfloat16 is for BiLSTMs over words, on a CPU.")

    @classmethod
    def load(
        cls, path: Path, decoder: DecoderSpec | None, device: str, precision: str, trust_code: bool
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
        if pin_tags and type(self.task) is not ChainTask:
            raise NeurotagError(
                "Tags cannot be pinned for lemmas or nested spans, which are not one sequence of "
                "tags. Leave out the pins, or data.unknown_tag."
            )
        lengths = np.array([len(sentence.tokens) for sentence in sentences], np.int64)
        groups = tagging_batches(lengths, self.network)
        word_vectors = None
        for rows, text in zip(groups, text_batches(sentences, groups), strict=True):
            if word_vectors is None:
                inputs = to_device(self._featurizer.word_inputs(text.words), self._device)
                word_vectors = self._backbone.embed_words(inputs)
            batch = batch_to_device(self._featurizer.token_batch(text), self._device)
            encoded = self._backbone.encode(batch, word_vectors)
            decodings = {}
            for name, task in self._tasks.items():
                scores = task(encoded, batch)
                if pin_tags and task is self.task and isinstance(task, ChainTask):
                    decodings[name] = task.decode(scores, self._pins(text))
                else:
                    decodings[name] = task.decode(scores)
            yield rows, joint_predictions(self._tasks, decodings, text.sentences)

    def _pins(self, text: TextBatch) -> Tensor:
        """Give scores [batch, time, states] that are -inf where the pins rule a state out."""
        allowed = []
        for sentence in text.sentences:
            pins = sentence.tags or [None] * len(sentence.tokens)
            try:
                allowed.append(self.task.tagset.reachable(pins))
            except NeurotagError as error:
                raise sentence.error(str(error)) from None
        return to_device(as_bias(text.pad(np.concatenate(allowed), fill=True)), self._device)

    def require_hmm(self, action: str) -> None:
        if not isinstance(getattr(self.task, "head", None), BigramHead):
            raise NeurotagError(f"Only an HMM can {action}; other models do not model the words.")

    def sample(self, n: int, seed: int) -> list[Sentence]:
        [emissions] = self.task.scorers.values()
        if not isinstance(emissions, WordEmissions):
            raise NeurotagError("An HMM learned without labels has no stop, so it cannot sample.")
        generator = torch.Generator().manual_seed(seed)
        paths = [self.task.head.draw(generator) for _ in range(n)]
        spelling = self.task.tagset.spelling
        return [Sentence(emissions.draw(p, generator), spelling[p].tolist()) for p in paths]
