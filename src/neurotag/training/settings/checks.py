"""Refuse, with the reason, the settings of a run and the combinations that make no sense."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import torch
from pytorch_lightning.accelerators import CUDAAccelerator

from neurotag.config.parsing import parse_train
from neurotag.config.rules import check_arguments
from neurotag.config.schema import Component, TrainConfig, TrainerConfig
from neurotag.data.options import KEEP, checked_label
from neurotag.data.reading.finding import find_inputs
from neurotag.errors import NeurotagError
from neurotag.model import BigramHead, NoEncoder, SoftmaxHead, TagFrequencies
from neurotag.model.classes import any_class
from neurotag.model.ensembles import ENSEMBLES
from neurotag.model.heads.chain import Head
from neurotag.model.heads.decoding import require_decodable
from neurotag.model.hmm.emissions import SymbolEmissions
from neurotag.model.losses import Margin
from neurotag.model.network import Network
from neurotag.model.parts import Scorer, TokenEmbedder, WordEmbedder
from neurotag.training.modules import GradientModule, TaggerModule
from neurotag.training.processes import Layout, find_layout
from neurotag.training.run_folder import RunFolder
from neurotag.training.schedules import SHAPES
from neurotag.training.teaching.teachers import encoder_name, tagger_paths

# A model that is estimated from counts has no parameters until a whole pass is over.
_NEED_A_GRADIENT = (
    "max_steps",
    "min_steps",
    "min_epochs",
    "max_time",
    "val_check_interval",
    "limit_train_batches",
    "gradient_clip_algorithm",
)
_NOT_FLOAT32_WEIGHTS = (
    "16-true",
    "bf16-true",
    "64-true",
    "64",
    "transformer-engine",
    "transformer-engine-float16",
)
_DDP = ("ddp", "ddp_spawn", "ddp_find_unused_parameters_false", "ddp_find_unused_parameters_true")
_NO_MPS = (
    "trainer.accelerator=mps cannot be used: Apple's MPS has neither the sparse gradients nor the "
    "float64 that training needs. Use trainer.accelerator=cpu."
)


def check_run(settings: Mapping[str, Any], folder: RunFolder) -> tuple[TrainConfig, Layout]:
    """Find all that can be told wrong with a command before its data is read."""
    config = checked_config(settings)
    layout = find_layout(config.trainer)
    reason = any_class(config.learner.target).single_process_reason
    if layout.processes > 1 and reason:
        raise NeurotagError(
            f"model={config.model.name} trains in one process only: {reason}. "
            "Set trainer.devices=1 and trainer.num_nodes=1."
        )
    _check_unlabelled(config, folder, layout)
    if config.output_dir is None and config.resume:
        raise NeurotagError("resume=true needs the run's folder: add output_dir=FOLDER.")
    if config.resume and config.overwrite:
        raise NeurotagError("resume=true and overwrite=true ask for opposite things. Choose one.")
    if layout.writes_files:
        folder.require_free(config.resume, config.overwrite)
    return config, layout


def checked_config(settings: Mapping[str, Any]) -> TrainConfig:
    """Give the typed form of a run's settings, or refuse them. No file is looked at."""
    config = parse_train(settings)
    config.data.label = checked_label(config.data.label)
    _check_model(config)
    _check_trainer(config.trainer)
    _check_folds(config)
    if config.keep_old_types and config.init_from is None:
        raise NeurotagError("keep_old_types=true needs the old model: add init_from=RUN.")
    config.trainer = _without_fast_dev_run(config.trainer, learns_by_gradient(config))
    return config


def has_training_data(config: TrainConfig) -> bool:
    """Say whether the user has named labelled data to learn from."""
    return config.data.train is not None or config.data.preset is not None


def learns_by_gradient(config: TrainConfig) -> bool:
    """Say whether the run's learner takes steps with an optimiser."""
    return issubclass(any_class(config.learner.target), GradientModule)


def _check_model(config: TrainConfig) -> None:
    model = config.model
    _class_of(config.learner, "one of neurotag's training modules", TaggerModule)
    head = _class_of(model.head, "a subclass of neurotag.Head", Head)
    check_arguments(head, {"input_width": 0, "tagset": None, **model.head.arguments}, "model.head")
    encoder = any_class(model.encoder.target)
    check_arguments(encoder, {"input_width": 0, **model.encoder.arguments}, "model.encoder")
    for part in model.parts.values():
        wanted = "a subclass of neurotag.WordEmbedder or neurotag.TokenEmbedder"
        kind = _class_of(part, wanted, WordEmbedder, TokenEmbedder, Scorer)
        check_arguments(kind.config_from_corpus, part.arguments, part.key, supplied=2)
    if model.pool not in ENSEMBLES:
        raise NeurotagError(f"model.pool={model.pool} is not one of {', '.join(ENSEMBLES)}.")
    if config.schedule.shape not in SHAPES:
        raise NeurotagError(
            f"schedule.shape={config.schedule.shape} is not one of {', '.join(SHAPES)}."
        )
    if model.name == "transformer_crf" and model.transformer is None:
        raise NeurotagError("Name the transformer: model.transformer=NAME_OR_FOLDER.")
    require_decodable(head, config.decoder)
    if learns_by_gradient(config):
        _check_gradient_model(config, head)
    else:
        _check_counted_model(config, head)


def _class_of(component: Component, wanted: str, *bases: type) -> Any:
    kind = any_class(component.target)
    if not isinstance(kind, type) or not issubclass(kind, bases):
        raise NeurotagError(f"{component.key} names {component.target}, which is not {wanted}.")
    return kind


def _check_gradient_model(config: TrainConfig, head: type[Head]) -> None:
    if issubclass(head, BigramHead):
        raise NeurotagError(
            "An HMM's transitions are counted, not learned by gradient. Use model=hmm, or "
            "model/head=crf."
        )
    if any_class(config.loss.target) is Margin and head.per_step:
        raise NeurotagError(
            "The perceptron and hinge losses compare whole paths' raw scores, but this head "
            "normalises at each step. Use loss=likelihood, or model/head=crf."
        )


def _check_counted_model(config: TrainConfig, head: type[Head]) -> None:
    if any_class(config.loss.target) is Margin:
        raise NeurotagError("This model is estimated from counts, so it has no loss to choose.")
    if isinstance(config.data.label, list) or config.data.overlaps == KEEP:
        raise NeurotagError(
            "A model estimated from counts gives one tag for each token, so it takes neither "
            "several labels nor data.overlaps=keep. Use model=linear_crf or the default."
        )
    if config.init_from is not None:
        raise NeurotagError(
            "A model estimated from counts cannot be fine-tuned. Train it on both corpora: "
            "'data.train=[old,new]'."
        )
    if any_class(config.model.encoder.target) is not NoEncoder:
        raise NeurotagError("A model estimated from counts has no gradient to train an encoder.")
    if any(any_class(part.target) is TagFrequencies for part in config.model.parts.values()):
        head_fits = head is SoftmaxHead
    else:
        head_fits = issubclass(head, BigramHead)
    if not head_fits:
        raise NeurotagError(
            "This head does not fit a model estimated from counts. For tag transitions use "
            "model=hmm or model=hmm_trigram, and for learned ones model=linear_crf."
        )
    for name in _NEED_A_GRADIENT:
        if getattr(config.trainer, name) is not None:
            raise NeurotagError(
                f"trainer.{name} cannot be used with model={config.model.name}, which is estimated "
                "from whole passes over the data. Leave it out."
            )


def _check_trainer(settings: TrainerConfig) -> None:
    """Refuse the values of Lightning's arguments that cannot work here."""
    if settings.accelerator == "mps":
        raise NeurotagError(_NO_MPS)
    if settings.accelerator in ("cuda", "gpu") and not CUDAAccelerator.is_available():
        raise NeurotagError(
            f"trainer.accelerator={settings.accelerator} cannot be used: PyTorch "
            f"{torch.__version__} finds no CUDA device, and training needs one or a CPU. Check the "
            "driver and that this build of PyTorch has CUDA, or use trainer.accelerator=cpu."
        )
    if str(settings.precision) in _NOT_FLOAT32_WEIGHTS:
        raise NeurotagError(
            f"trainer.precision={settings.precision} cannot be used: the weights, the optimisers' "
            "sums and the checkpoints are float32. Use bf16-mixed or 16-mixed for speed."
        )
    if settings.strategy not in (None, "auto", *_DDP):
        raise NeurotagError(
            f"trainer.strategy={settings.strategy} cannot be used: several processes train with "
            "ddp, since each holds the whole model. Leave it out."
        )
    if settings.max_steps is not None and settings.max_steps < 1 and settings.max_steps != -1:
        raise NeurotagError(f"trainer.max_steps={settings.max_steps} must be at least 1.")


def _without_fast_dev_run(settings: TrainerConfig, by_gradient: bool) -> TrainerConfig:
    """Spell `fast_dev_run` as limits, since Lightning's own would write no checkpoint."""
    if not settings.fast_dev_run:
        return settings
    if not isinstance(settings.fast_dev_run, int) or settings.fast_dev_run < 0:
        raise NeurotagError("trainer.fast_dev_run must be true or a number of batches.")
    batches = int(settings.fast_dev_run)
    train_batches = batches if by_gradient else None
    return replace(
        settings, max_epochs=1, limit_train_batches=train_batches, limit_val_batches=batches
    )


def _check_folds(config: TrainConfig) -> None:
    if config.folds == 1:
        raise NeurotagError("folds=1 cannot be used: it must be at least 2, such as 5.")
    if config.data.holdout_folds == 1:
        raise NeurotagError("data.holdout_folds=1 cannot be used: it must be at least 2, or null.")
    if config.folds and config.model.unsupervised is not None:
        raise NeurotagError(
            f"folds cannot be used with model={config.model.name}, whose states are numbered anew "
            "in each run and predict no labels. Leave it out."
        )


def _check_unlabelled(config: TrainConfig, folder: RunFolder, layout: Layout) -> None:
    """Refuse what cannot be done with `data.unlabelled` and `teacher`, before any is read."""
    if config.data.unlabelled is None:
        if config.teacher is not None:
            raise NeurotagError("A teacher needs text to tag. Add data.unlabelled=FILE.")
        return
    if config.model.unsupervised is not None:
        raise NeurotagError(
            f"model={config.model.name} learns from text with no tags already, so it takes neither "
            "data.unlabelled nor a teacher. List the text in data.train."
        )
    find_inputs(config.data.unlabelled)
    if any(map(folder.holds, tagger_paths(config.teacher))):
        raise NeurotagError(
            "The teacher is in output_dir, and would be lost. Choose another folder."
        )
    encoder, has_labels = encoder_name(config.teacher), has_training_data(config)
    if encoder is not None and not has_labels:
        raise NeurotagError(
            f"teacher={encoder} is an encoder, which must first learn your tags. Add "
            "data.train=FILE, or name a model that is a tagger already."
        )
    if encoder is not None and layout.is_launched and layout.processes > 1:
        raise NeurotagError(
            "Under a launcher a run cannot train its own teacher. Train one with "
            f"model=frozen_transformer model.transformer={encoder}, and name its run as teacher."
        )
    if config.teacher is not None and not has_labels and config.folds:
        raise NeurotagError("folds needs labels to score. Add data.train=FILE, or leave folds out.")


def check_network(network: Network, config: TrainConfig, has_partial_labels: bool) -> None:
    """Check what can be told only once the data has decided which parts there are."""
    by_gradient = learns_by_gradient(config)
    for name, part in network.parts().items():
        if not callable(getattr(part, "featurizer", None)):
            raise NeurotagError(
                f"model.{name} has no featurizer. Set self.featurizer in its constructor."
            )
        if isinstance(part, SymbolEmissions) == by_gradient:
            how = "counts" if by_gradient else "a gradient"
            raise NeurotagError(
                f"model.{name} is learned from {how}, unlike the rest of this model."
            )
    by_margin = any_class(config.loss.target) is Margin
    sums_paths = by_gradient and not by_margin and any_class(config.model.head.target).exact
    if has_partial_labels and not sums_paths:
        raise NeurotagError(
            "Partial labels are learned by summing over every path that agrees with them, which "
            "needs loss=likelihood and a softmax, CRF or MEMM head. Try model=linear_crf."
        )
