"""From settings and data to a network that is ready to train."""

from typing import Any

import torch

from neurotag.checkpoint import Checkpoint, ModelInfo, Reading
from neurotag.config.rules import check_arguments
from neurotag.config.schema import Component, ModelConfig, TrainConfig
from neurotag.data.splits import Splits
from neurotag.errors import NeurotagError
from neurotag.features.statistics import CorpusStatistics
from neurotag.features.vocabulary import extend
from neurotag.model.decoders import Decoder
from neurotag.model.network import Network
from neurotag.model.parts import INITIAL_WEIGHTS, Arguments, Part, Scorer, copy_overlap
from neurotag.model.spec import ModelSpec, PartSpec, TaskSpec, any_class, build_network
from neurotag.training.components import create
from neurotag.training.modules import TaggerModule

MAIN_TASK = "tags"


def new_model(
    config: TrainConfig, settings: dict[str, Any], splits: Splits, start: Checkpoint | None
) -> tuple[Network, ModelInfo]:
    """Build the network for a new run.

    Args:
        config: The run's settings.
        settings: The same as plain data, for the record.
        splits: The data, whose training split gives the vocabularies and the tags.
        start: The checkpoint to fine-tune, if any.
    """
    old = start.info if start else None
    reading = _reading(config, splits, old)
    module: type[TaggerModule] = any_class(config.learner.target)
    setup = module.set_up_task(config, splits, old.spec.main_task.tagset if old else None)
    corpus = CorpusStatistics(splits.train)
    parts, initial_weights = _fit_parts(setup.model, corpus, old.spec if old else None)
    model, decoder = setup.model, Decoder(config.decoder.name, config.decoder.width)
    task = TaskSpec(setup.tagset, setup.induced, _as_spec(model.head), model.pool, decoder)
    spec = ModelSpec(parts, _as_spec(model.encoder), model.dropout, {MAIN_TASK: task})

    torch.manual_seed(config.seed)
    network = build_network(spec, any_class, create(config.loss))
    for name, weights in initial_weights.items():
        network.parts()[name].load_state_dict(weights)
    if start is not None:
        _load_and_resize(network, start.network(config.trust_code))
    words = extend(old.words if old else "", corpus.lexicon.words)
    return network, ModelInfo(spec, reading, words, settings)


def resumed_model(
    config: TrainConfig, settings: dict[str, Any], last: Checkpoint
) -> tuple[Network, ModelInfo]:
    """Rebuild the network of a run's last checkpoint. The arguments are those of `new_model`."""
    # The classes in the settings were either named by the user or found trustworthy already.
    named = [*config.model.parts.values(), config.model.encoder, config.model.head]
    trusted = config.trust_code or {part.target for part in named} >= set(last.info.spec.targets)
    network = last.network(trusted, create(config.loss))
    return network, ModelInfo(last.info.spec, last.info.reading, last.info.words, settings)


def _as_spec(component: Component) -> PartSpec:
    return PartSpec(component.target, component.arguments)


def _reading(config: TrainConfig, splits: Splits, old: ModelInfo | None) -> Reading:
    data, train = config.data, splits.train
    shape = train.feature_count, train.vector_width
    if old and (old.reading.feature_count, old.reading.vector_width) != shape:
        raise NeurotagError("init_from was trained with other extra columns or vectors than these.")
    return Reading(
        label=data.label,
        features=data.features,
        vectors=data.vectors,
        tag_names=data.tag_names,
        characters=data.characters,
        feature_count=train.feature_count,
        vector_width=train.vector_width,
        conllu=train.from_conllu,
        shape=train.shape.to_plain() if train.shape else None,
        dev_by_document=True,
    )


def _fit_parts(
    model: ModelConfig, corpus: CorpusStatistics, previous: ModelSpec | None
) -> tuple[dict[str, PartSpec], dict[str, Arguments]]:
    """Give the spec of each part that this corpus has a use for, and any weights to start from."""
    parts, initial_weights = {}, {}
    for name, component in model.parts.items():
        if previous is not None and name not in previous.parts:
            continue
        kind: type[Part] = any_class(component.target)
        earlier = previous.parts[name].arguments if previous else {}
        arguments = kind.config_from_corpus(corpus, earlier, **component.arguments)
        if arguments is None:
            continue
        if INITIAL_WEIGHTS in arguments:
            initial_weights[name] = arguments.pop(INITIAL_WEIGHTS)
        check_arguments(kind, arguments, component.key, supplied=int(issubclass(kind, Scorer)))
        parts[name] = PartSpec(component.target, arguments)
    if not parts:
        raise NeurotagError(
            "No part of this model can read the data: it needs words, or was given no input at "
            "all. For numeric vectors use a neural or linear model."
        )
    return parts, initial_weights


def _load_and_resize(network: Network, old: Network) -> None:
    """Start from a network that has fewer words and tags."""
    try:
        for name in old.backbone.embedders:
            network.parts()[name].load_and_resize(old.parts()[name])
        copy_overlap(network.backbone.encoder, old.backbone.encoder)
        for name, task in old.tasks.items():
            network.tasks[name].load_and_resize(task)
    except (KeyError, RuntimeError, IndexError) as error:
        raise NeurotagError(f"init_from does not fit these model settings: {error}") from None
