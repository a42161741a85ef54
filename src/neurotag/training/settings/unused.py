"""Warn of settings that were changed and that the chosen model never reads."""

import logging
from collections.abc import Iterator
from dataclasses import fields

from neurotag.checkpoints.finding import names_language_model
from neurotag.config.nested import flatten, is_within
from neurotag.config.schema import ModelConfig, TrainConfig, UnsupervisedConfig
from neurotag.model.network import Network
from neurotag.training.build.tasks import WORD_FEATURES
from neurotag.training.context import Run
from neurotag.training.optimizers import sparse_tables
from neurotag.training.settings.checks import learns_by_gradient
from neurotag.training.settings.resolve import changed_keys
from neurotag.training.teaching.teachers import encoder_name, teacher_names

log = logging.getLogger(__name__)

_FOR_GRADIENTS = (
    "optimizer",
    "sparse_optimizer",
    "schedule",
    "model.dropout",
    "model.pool",
    "trainer.batch_tokens",
    "trainer.patience",
    "trainer.balance",
    "trainer.gradient_clip_val",
    "trainer.accumulate_grad_batches",
)
# These only repeat model.vectors, for the part that takes a file and the one that takes a model.
_ECHOES = ("model.pretrained.file", "model.pieces.name")
# Runs of earlier releases record these defaults of theirs, which no user has chosen.
_EARLIER_DEFAULTS = {"model.contextual.lr": 1e-4}
_HOW_TO_ADD = {
    "contextual": "it is for a transformer, and model.transformer names none",
    "pretrained": "it is for a file of word vectors, and model.vectors names none",
    "pieces": "it is for a transformer's table, and model.vectors names no transformer",
    "learned": "it is for vectors that are learned from data.unlabelled, which names no text",
    "columns": "it is for extra columns, and data.features names none",
}


def warn_of_unused(run: Run, network: Network) -> None:
    """Log a warning for each setting that the user has changed and that has no effect."""
    config = run.config
    reasons = list(_unused_sections(config, network))
    earlier = [key for key, value in flatten(run.settings) if _EARLIER_DEFAULTS.get(key) == value]
    for key in changed_keys(run.settings):
        if is_within(key, *run.derived, *_ECHOES) or key in earlier:
            continue
        reason = next((why for section, why in reasons if is_within(key, section)), None)
        if reason is None and not _is_read(key, config):
            reason = "neurotag has no such setting, so only other settings can refer to it"
        if reason is not None:
            log.warning(f"{key} has no effect: {reason}.")


def _unused_sections(config: TrainConfig, network: Network) -> Iterator[tuple[str, str]]:
    """Give each key or section that this run does not read, with the reason."""
    model = config.model
    used = {"features" if name == WORD_FEATURES else name for name in network.parts()}
    if encoder_name(config.teacher) is not None:
        used.add("contextual")  # by the teacher
    for name in model.parts.keys() - used:
        yield f"model.{name}", _HOW_TO_ADD.get(name, "neither the data nor the tasks use this part")
    if config.data.unlabelled is None:
        yield "student", "it is for data.unlabelled, which names no text"
    if not any(map(names_language_model, teacher_names(config.teacher))):
        for key in ("types", "llm"):
            yield key, "it is for teacher=llm:MODEL"
    if config.decoder.name != "beam":
        yield "decoder.width", "it is for decoder=beam"
    if not learns_by_gradient(config):
        for key in _FOR_GRADIENTS:
            yield key, f"model={model.name} is estimated from counts, with no gradient"
        if model.unsupervised is None:
            yield "trainer.max_epochs", f"model={model.name} is estimated in one pass"
        return
    if not network.backbone.embedders:
        yield "model.dropout", "this model has only sparse features, and model.features.dropout"
    if model.encoder.arguments.get("layers") == 1 and hasattr(network.backbone.encoder, "layers"):
        yield "model.encoder.dropout", "it is between layers, and there is one; see model.dropout"
    if not sparse_tables(network):
        yield "sparse_optimizer", "this model has no sparse features"
    if config.schedule.shape != "linear":
        yield "schedule.warmup", "it is for schedule.shape=linear"
    if config.schedule.shape != "inverse":
        yield "schedule.decay", "it is for schedule.shape=inverse"


def _is_read(key: str, config: TrainConfig) -> bool:
    """Tell whether a key is in the schema. Hydra's + can add others."""
    section, _, rest = key.partition(".")
    if section != "model":
        return section in [field.name for field in fields(TrainConfig)]
    known = [field.name for field in fields(ModelConfig)] + list(config.model.parts)
    if config.model.unsupervised is not None:
        known += [field.name for field in fields(UnsupervisedConfig)]
    return rest.partition(".")[0] in known
