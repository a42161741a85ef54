"""Train a small model in memory, in seconds: with no Trainer, no dev data and no run folder."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from types import MappingProxyType

import torch

from neurotag.config.compose import compose
from neurotag.config.request import Request
from neurotag.data.corpus import Corpus
from neurotag.data.scratch import scratch_folder
from neurotag.data.splits import Splits
from neurotag.errors import NeurotagError
from neurotag.inference.tagger import Tagger
from neurotag.inference.torch_engine import TorchEngine
from neurotag.model import FrozenTransformer
from neurotag.model.tensors import batch_to_device
from neurotag.system.terminal import messages_hidden
from neurotag.tasks.model_spec import Arguments
from neurotag.text.sentence import Sentence
from neurotag.training.context import Run
from neurotag.training.datamodule import TaggingDataModule
from neurotag.training.fit import build
from neurotag.training.modules import GradientModule
from neurotag.training.processes import find_layout
from neurotag.training.run_folder import Progress, RunFolder
from neurotag.training.settings.checks import checked_config
from neurotag.training.settings.resolve import IN_MEMORY

_TRANSFORMER = "contextual"  # the name of that part
# One narrow convolution, in place of the characters and the BiLSTM, takes half the time.
_SMALL_HEAD = (
    "model=frozen_transformer",
    "model/char=none",
    "model/encoder=cnn",
    "model.encoder.layers=1",
    "model.encoder.hidden=48",
    "model.documents=false",
)
_QUICKLY = (
    "model.recase=0",
    "schedule.least_batches=20",
    "schedule.most_epochs=10",
    "schedule.updates=300",
)


def fit_in_memory(
    run: Run, splits: Splits, reused: Mapping[str, Arguments] = MappingProxyType({})
) -> tuple[GradientModule, TaggingDataModule]:
    """Train a run's model for all its epochs, in silence, and give it with its data.

    Dev is prepared for the network, and has no say in its weights. `reused` is as `build` has it.
    """
    with messages_hidden("neurotag.training"), messages_hidden("neurotag.evaluation"):
        module, data = build(run, splits, run.starting_checkpoint(), None, Progress(), reused)
    assert isinstance(module, GradientModule)
    device = torch.device(run.layout.device)
    module.to(device)
    for part in module.network.parts().values():
        part.prepare([data.splits.examples], device)
    batches = (batch_to_device(batch, device) for batch in data.all_train_batches())
    module.learn_from(batches, run.config.trainer.gradient_clip_val)
    return module, data


class Refitter:
    """Trains a tagger afresh each time that more sentences have been labelled.

    Args:
        transformer: As `model.transformer` names one. A small head then learns from its cached
            states. With None, the model is a linear CRF.
        overrides: Further settings, as `neurotag train` takes them.
    """

    def __init__(self, transformer: str | None, overrides: Sequence[str] = ()) -> None:
        model = _SMALL_HEAD if transformer else ("model=linear_crf",)
        values = {"data.train": IN_MEMORY, "model.transformer": transformer}
        self._settings = compose("train", Request([*model, *_QUICKLY, *overrides], values))
        config = checked_config(self._settings)
        self._layout = find_layout(config.trainer)
        self._reused: dict[str, Arguments] = {}
        self._encoder: FrozenTransformer | None = None
        if transformer:
            settings = config.model.parts[_TRANSFORMER].arguments
            self._reused[_TRANSFORMER] = FrozenTransformer.config_from_corpus(None, {}, **settings)
            self._encoder = FrozenTransformer(**self._reused[_TRANSFORMER])

    def encode(self, sentences: Sequence[Sentence]) -> None:
        """Put sentences into the transformer's cache, so that they are quick to learn and tag."""
        if self._encoder is not None and any(sentence.tokens for sentence in sentences):
            self._encoder.fill_cache([sentences], torch.device(self._layout.device))

    def fit(self, sentences: Sequence[Sentence]) -> Tagger:
        """Give a new tagger that has learned these tagged sentences. It is not calibrated."""
        with scratch_folder() as scratch:
            corpus = Corpus.write(sentences, scratch / "train.arrow")
            if not len(corpus):
                raise NeurotagError("There is no sentence to learn from.")
            run = Run(self._settings, RunFolder(scratch / "run"), self._layout, 1, scratch)
            module, _ = fit_in_memory(run, Splits(corpus, corpus, None), self._reused)
        return tagger_in_memory(module)


def tagger_in_memory(module: GradientModule) -> Tagger:
    """Give a tagger of a module's present weights."""
    network = module.network.requires_grad_(False)
    return Tagger(TorchEngine(network, module.info, Path(IN_MEMORY)))
