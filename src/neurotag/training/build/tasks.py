"""Give each of a run's tasks the head that fits its labels."""

import logging
from dataclasses import replace
from typing import NamedTuple

from neurotag.config.schema import Component, ModelConfig, TrainConfig
from neurotag.data.corpus import Corpus
from neurotag.data.splits import Splits
from neurotag.errors import NeurotagError
from neurotag.evaluation.comparison import split_name, warn_of_other_types
from neurotag.features.lemmas import LemmaTable
from neurotag.features.sparse import templates
from neurotag.model import CrfHead, SparseFeatures
from neurotag.model.classes import any_class
from neurotag.model.heads.bundles import are_positional
from neurotag.model.losses import Likelihood
from neurotag.model.parts import Scorer
from neurotag.system.terminal import plural
from neurotag.tags.layers import any_cross, in_layers
from neurotag.tags.roles import Role, role_of
from neurotag.tags.tagset import TagSet
from neurotag.tasks.lemmas import LemmaSpec
from neurotag.tasks.model_spec import ModelSpec
from neurotag.tasks.nested import NestedSpec
from neurotag.tasks.spec import TaskSpec
from neurotag.text.sentence import MAX_TAGS, ONLY_TASK
from neurotag.training.build.labels import learn_tagset

log = logging.getLogger(__name__)

BUNDLE_HEAD = "neurotag.model.BundleHead"
_LEARNED_PARTS = 48
# The sparse features of a word alone. The further tasks have these, since a copy of the whole table
# for each would be several times as large and as slow.
WORD_FEATURES = "word_features"


class TaskSetup(NamedTuple):
    """A run's tasks by name, and the model that can learn them."""

    tasks: dict[str, TaskSpec]
    model: ModelConfig  # with any parts that the tasks add


def chain_task(config: TrainConfig, tagset: TagSet, induced: bool = False) -> TaskSpec:
    """Give a task with the head and the decoder that the settings name."""
    return TaskSpec(tagset, induced, config.model.head, config.model.pool, config.decoder)


def require_few_tags(tagset: TagSet) -> None:
    """Refuse a table of transitions that would be too large."""
    if len(tagset.tags) > MAX_TAGS:
        raise NeurotagError(
            f"There are {len(tagset.tags):,} different tags, and a model of their transitions "
            f"takes at most {MAX_TAGS:,}. Use the default model, head and loss."
        )


def choose_tasks(config: TrainConfig, splits: Splits, previous: ModelSpec | None) -> TaskSetup:
    """Work out the tasks of a model that learns by gradient. `previous` is one to fine-tune."""
    label = config.data.label
    names = [str(column) for column in label] if isinstance(label, list) else [ONLY_TASK]
    weights = _weights(config, names)
    earlier = previous.tasks if previous else {}
    if dropped := [name for name in earlier if name not in names]:
        log.warning(f"init_from's head for {', '.join(dropped)} is not used: data.label lacks it.")
    model, tasks = _with_word_features(config.model), {}
    for name in names:
        own = splits.for_task(name)
        if len(own.train) == 0:
            raise NeurotagError(f"No file of data.train has the label {name}. Check data.label.")
        if len(own.dev) == 0:
            log.warning(f"The dev data has no {name}, so that task has no say in the best epoch.")
        role = role_of(label if name == ONLY_TASK else name, splits.train.from_conllu)
        old = earlier.get(name)
        wants_lemmas = not old.has_tagset if old else role is Role.LEMMAS
        if wants_lemmas:
            task = _lemma_task(config, own.examples, old)
        else:
            task = _tag_task(config, model, own, name, name == names[0], old)
        tasks[name] = replace(task, weight=weights[name])
    return TaskSetup(tasks, _without_unused_scorers(model, tasks))


def _weights(config: TrainConfig, names: list[str]) -> dict[str, float]:
    given = config.tasks.weights or [1.0] * len(names)
    is_list = isinstance(given, list) and len(given) == len(names)
    if not is_list or not all(type(w) in (int, float) and 0 < w < 1e6 for w in given):
        raise NeurotagError(
            f"tasks.weights={given} cannot be used: it must list a number above 0 for each of the "
            f"{plural(len(names), 'task')}, as in 'tasks.weights=[1,0.5]'."
        )
    return dict(zip(names, map(float, given), strict=True))


def _lemma_task(config: TrainConfig, train: Corpus, old: TaskSpec | None) -> TaskSpec:
    table = LemmaTable.of(train, LemmaTable(**old.arguments) if old else None)
    if not table.counts:
        raise NeurotagError("Every lemma of the training data is unknown. Check data.label.")
    log.info(f"{plural(len(table.scripts), 'edit script')} for lemmas")
    return LemmaSpec(
        tagset=TagSet([]),
        induced=False,
        head=None,
        ensemble=config.model.pool,
        decoder=config.decoder,
        arguments=vars(table),
        scorers=[],
    )


def _tag_task(
    config: TrainConfig,
    model: ModelConfig,
    splits: Splits,
    name: str,
    is_main: bool,
    old: TaskSpec | None,
) -> TaskSpec:
    tagset = learn_tagset(splits, config.data.scheme, old.tagset if old else None, name)
    scorers = [key for key in _scorers(model) if key != WORD_FEATURES]
    task = replace(chain_task(config, tagset), scorers=scorers)
    if tagset.scheme is not None:
        if old is not None and not config.keep_old_types:
            types = TagSet.of(splits.train.tag_counts.tags(), tagset.scheme).classes
            warn_of_other_types(types, split_name("train", name), old.tagset.classes, "init_from")
        return _with_nesting(task, config, splits.train, old)
    if old is not None:
        return replace(task, head=old.head, scorers=old.scorers or scorers)
    # A user who has chosen another head or loss gets it, whatever it costs.
    is_default = any_class(model.head.target) is CrfHead
    is_default = is_default and any_class(config.loss.target) is Likelihood
    is_large = len(tagset) > (config.tasks.most_chain_tags or len(tagset))
    if not is_default or (is_main and not is_large):
        require_few_tags(tagset)
        return task
    rank = _LEARNED_PARTS if is_large else 0
    head = Component(BUNDLE_HEAD, {"positional": are_positional(tagset.tags), "rank": rank})
    if not is_main and WORD_FEATURES in model.parts:
        scorers = [WORD_FEATURES]
    return replace(task, head=head, scorers=scorers)


def _with_nesting(
    task: TaskSpec, config: TrainConfig, train: Corpus, old: TaskSpec | None
) -> TaskSpec:
    """Make a task of spans a nested one, if its training spans overlap."""
    depth, crossing = (old.depth, old.may_cross) if old else (1, False)
    inner, types = 0, set[str]()
    for sentence in train:
        if sentence.inner_spans:
            inner += len(sentence.inner_spans)
            depth = max(depth, len(in_layers(sentence.spans)))
            crossing = crossing or any_cross(sentence.spans)
            types.update(span.type for span in sentence.inner_spans)
    if depth == 1:
        return task
    if not any_class(config.model.head.target).exact or config.decoder.name != "viterbi":
        raise NeurotagError(
            "Nested spans are decoded exactly, a layer at a time, so they need decoder=viterbi and "
            "a CRF, softmax or MEMM head. Or keep one span of each with data.overlaps=longest."
        )
    log.info(f"{plural(inner, 'span')} overlap a longer one, in up to {depth} layers")
    classes = dict.fromkeys([*task.tagset.classes, None, *sorted(types)])
    tagset = TagSet(list(classes), task.tagset.scheme)
    arguments = {"depth": depth, "crossing": crossing}
    return NestedSpec(**vars(replace(task, tagset=tagset, arguments=arguments)))


def _scorers(model: ModelConfig) -> list[str]:
    parts = model.parts.items()
    return [name for name, part in parts if issubclass(any_class(part.target), Scorer)]


def _with_word_features(model: ModelConfig) -> ModelConfig:
    features = model.parts.get("features")
    if features is None or any_class(features.target) is not SparseFeatures:
        return model
    own = [t for t in features.arguments["templates"] if _is_of_the_word_alone(str(t))]
    if not own:
        return model
    part = replace(features, arguments=features.arguments | {"templates": own})
    return replace(model, parts=model.parts | {WORD_FEATURES: part})


def _is_of_the_word_alone(template: str) -> bool:
    atoms = templates.parse(template)
    return len(atoms) == 1 and atoms[0].offset == 0


def _without_unused_scorers(model: ModelConfig, tasks: dict[str, TaskSpec]) -> ModelConfig:
    used = {name for task in tasks.values() for name in task.scorers or ()}
    unused = set(_scorers(model)) - used
    return replace(model, parts={k: part for k, part in model.parts.items() if k not in unused})
