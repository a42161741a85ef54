"""From settings and data to a network that is ready to train."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import torch

from neurotag.checkpoints.file import Checkpoint
from neurotag.checkpoints.info import ModelInfo, TrainingData
from neurotag.config.rules import check_arguments
from neurotag.config.schema import Component, ModelConfig, TrainConfig
from neurotag.data.documents import COLUMNS
from neurotag.data.options import Tags
from neurotag.data.splits import Splits
from neurotag.data.unlabelled import UnlabelledCorpus
from neurotag.errors import NeurotagError
from neurotag.features.statistics import CorpusStatistics
from neurotag.features.vocabulary import extend
from neurotag.features.word_space import WordSpace, learn_word_space
from neurotag.features.words import WordTypes
from neurotag.inference.tagger import Tagger
from neurotag.inference.torch_engine import TorchEngine
from neurotag.model import FrozenTransformer, LearnedVectors, SparseFeatures
from neurotag.model.building import build_network
from neurotag.model.classes import any_class
from neurotag.model.losses import Loss
from neurotag.model.network import Network
from neurotag.model.parts import INITIAL_WEIGHTS, Part, Scorer, copy_overlap
from neurotag.tasks.model_spec import Arguments, ModelSpec
from neurotag.tasks.spec import TaskSpec
from neurotag.text.digests import labelled_digests, pack_digests, unpack_digests
from neurotag.training.build.labels import unlabelled_types
from neurotag.training.build.piece_table import table_from_checkpoint
from neurotag.training.build.recasing import copied_share
from neurotag.training.build.tasks import WORD_FEATURES
from neurotag.training.components import create
from neurotag.training.context import Run
from neurotag.training.modules import TaggerModule

log = logging.getLogger(__name__)

_SHARE_AGAINST_WORD_FEATURES = 0.75  # the encoder's vote, where it alone sees the context
_SHARE_WITH_VECTORS = 0.75  # and for spans, where it alone knows anything of a new name
_SHARE_WITH_FEW_LABELS = 0.875  # with a frozen transformer, if there are too few to tune it on
# Recased copies make a model shy of new names, and most of all in text with no case, which dev
# seldom has. So its bonus for starting a span is tuned from here, and not from 0.
_FIRST_BONUS_STEPS = 2


def new_network(
    run: Run,
    splits: Splits,
    start: Checkpoint | None,
    document_columns: bool,
    reused: Mapping[str, Arguments],
) -> tuple[Network, ModelInfo, Loss]:
    """Build the network for a new run, and give it with its description and its loss.

    Args:
        run: The run.
        splits: The data, whose training split gives the vocabularies and the tags.
        start: The checkpoint to fine-tune, if any.
        document_columns: Whether the examples' last extra columns are those of their documents.
        reused: The arguments of pretrained parts that have been loaded already, by name.
    """
    config = run.config
    old = start.info if start else None
    reading = _reading(config, splits, old, document_columns)
    module: type[TaggerModule] = any_class(config.learner.target)
    setup = module.set_up_tasks(config, splits, old.spec if old else None)
    # A model that is fine-tuned keeps the vectors and the classes that it has, if any.
    space = None if old else _word_space(setup.model, splits, run.scratch)
    corpus = CorpusStatistics(splits.examples, space)
    parts, initial_weights = _fit_parts(
        setup.model, corpus, old.spec if old else None, reused, config.trust_code
    )
    if not parts and any(task.needs_parts for task in setup.tasks.values()):
        raise NeurotagError(
            "No part of this model can read the data: it needs words, or was given no input at "
            "all. For numeric vectors use a neural or linear model."
        )
    tasks = {name: _with_parts(task, parts) for name, task in setup.tasks.items()}
    spec = ModelSpec(parts, setup.model.encoder, setup.model.dropout, tasks)

    torch.manual_seed(config.seed)
    loss = create(config.loss)
    network = build_network(spec, any_class, loss)
    for name, weights in initial_weights.items():
        network.parts()[name].load_state_dict(weights)
    is_frozen = any(isinstance(part, FrozenTransformer) for part in network.parts().values())
    has_copies = copied_share(config, splits.train) > 0
    for name, task in network.task_heads.items():
        if (network.backbone.alone or is_frozen) and tasks[name].tagset.scheme is not None:
            has_few_labels = is_frozen and splits.dev_by_folds
            task.set_encoder_share(
                _SHARE_WITH_FEW_LABELS if has_few_labels else _SHARE_WITH_VECTORS
            )
        if WORD_FEATURES in task.scorers:
            task.set_encoder_share(_SHARE_AGAINST_WORD_FEATURES)
        if has_copies and config.trainer.balance and (bonus := task.span_bonus()):
            bonus.values.add_(_FIRST_BONUS_STEPS * bonus.step)
    if start is not None:
        _warn_of_fading_types(start.info.spec, splits, config)
        _load_and_resize(network, start.network(config.trust_code))
    words = extend(old.words if old else "", WordTypes(splits.train.word_counts).words)
    digests = set(unpack_digests(old.labelled if old else ""))
    if module.tags is Tags.REQUIRED and splits.agreement is None and not reading.vector_width:
        digests.update(labelled_digests(splits.train), labelled_digests(splits.dev))
    segmentation = splits.segmentation.pack()
    info = ModelInfo(spec, reading, words, run.settings, segmentation, pack_digests(digests))
    return network, info, loss


def resumed_network(run: Run, last: Checkpoint) -> tuple[Network, ModelInfo, Loss]:
    """Rebuild the network of a run's last checkpoint, and give what `new_network` gives."""
    config = run.config
    # The classes in the settings were either named by the user or found trustworthy already.
    named = [*config.model.parts.values(), config.model.encoder, config.model.head]
    trusted = config.trust_code or {part.target for part in named} >= set(last.info.spec.targets)
    loss = create(config.loss)
    return last.network(trusted, loss), replace(last.info, settings=run.settings), loss


def _warn_of_fading_types(old: ModelSpec, splits: Splits, config: TrainConfig) -> None:
    fading = unlabelled_types(old, [splits.train])
    if fading and not config.keep_old_types:
        names = ", ".join(sorted(set().union(*fading.values())))
        log.warning(
            f"data.train has no span of {names}, so the model will learn not to find them. If the "
            "data labels only its own types, add keep_old_types=true."
        )


def _word_space(model: ModelConfig, splits: Splits, scratch: Path) -> WordSpace | None:
    """Learn about words from the unlabelled text and the training text, if some part can use it."""
    kinds = [any_class(part.target) for part in model.parts.values()]
    if splits.unlabelled is None or not {LearnedVectors, SparseFeatures}.intersection(kinds):
        return None
    return learn_word_space(
        [splits.unlabelled, UnlabelledCorpus.write(splits.train, scratch / "train")]
    )


def _with_parts(task: TaskSpec, parts: dict[str, Component]) -> TaskSpec:
    """Leave out of a task the scorers that the data has no use for."""
    if task.scorers is None:
        return task
    return replace(task, scorers=[name for name in task.scorers if name in parts])


def tagger_of(saved: Checkpoint, device: str, trust_code: bool) -> Tagger:
    """Give what `neurotag.load` would give for a checkpoint that has been read already."""
    network = saved.network(trust_code).requires_grad_(False).to(device)
    return Tagger(TorchEngine(network, saved.info, saved.path))


def _reading(
    config: TrainConfig, splits: Splits, old: ModelInfo | None, document_columns: bool
) -> TrainingData:
    data, train = config.data, splits.train
    columns = splits.examples.feature_count - (COLUMNS if document_columns else 0)
    shape = columns, train.vector_width
    if old and (old.reading.feature_count, old.reading.vector_width) != shape:
        raise NeurotagError("init_from was trained with other extra columns or vectors than these.")
    return TrainingData(
        label=data.label,
        features=data.features,
        vectors=data.vectors,
        tag_names=data.tag_names,
        characters=data.characters,
        feature_count=columns,
        vector_width=train.vector_width,
        conllu=train.from_conllu,
        shape=train.shape.to_plain() if train.shape else None,
        dev_by_document=True,
        document_columns=document_columns,
    )


def _fit_parts(
    model: ModelConfig,
    corpus: CorpusStatistics,
    previous: ModelSpec | None,
    reused: Mapping[str, Arguments],
    trust_code: bool,
) -> tuple[dict[str, Component], dict[str, Arguments]]:
    """Give the spec of each part that this corpus has a use for, and any weights to start from."""
    parts, initial_weights = {}, {}
    for name, component in model.parts.items():
        kind: type[Part] = any_class(component.target)
        old = previous.parts.get(name) if previous else None
        if previous is not None and old is None and not issubclass(kind, Scorer):
            continue  # it would change the width of the encoder's input
        earlier = old.arguments if old else reused.get(name)
        if earlier is None:
            earlier = table_from_checkpoint(component, trust_code)
        arguments = kind.config_from_corpus(corpus, earlier, **component.arguments)
        if arguments is None:
            continue
        if INITIAL_WEIGHTS in arguments:
            initial_weights[name] = arguments.pop(INITIAL_WEIGHTS)
        supplied = 1 if issubclass(kind, Scorer) else 0  # a scorer is given its number of states
        check_arguments(kind, arguments, component.key, supplied)
        parts[name] = Component(component.target, arguments)
    return parts, initial_weights


def _load_and_resize(network: Network, old: Network) -> None:
    """Start from a network that has fewer words and tags."""
    try:
        for name in old.backbone.embedders:
            network.parts()[name].load_and_resize(old.parts()[name])
        copy_overlap(network.backbone.encoder, old.backbone.encoder)
        for name, task in old.task_heads.items():
            if name in network.task_heads:
                network.task_heads[name].load_and_resize(task)
    except (KeyError, RuntimeError, IndexError) as error:
        raise NeurotagError(f"init_from does not fit these model settings: {error}") from None
