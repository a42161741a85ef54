"""Work out a run's tags, and check that its labels can be learned from."""

import logging
from collections.abc import Sequence

from neurotag.checkpoints.info import ModelInfo
from neurotag.data.corpus import Corpus
from neurotag.data.splits import Splits
from neurotag.errors import NeurotagError
from neurotag.evaluation.comparison import (
    find_scheme,
    split_name,
    wanted_scheme,
    warn_of_new_tags,
    warn_of_repairs,
)
from neurotag.evaluation.scoring import Scoring, task_rules
from neurotag.tags.schemes import OUTSIDE, Scheme, look_like_span_tags
from neurotag.tags.tagset import TagSet
from neurotag.tasks.model_spec import ModelSpec
from neurotag.text.sentence import ONLY_TASK

log = logging.getLogger(__name__)


def learn_tagset(
    splits: Splits, wanted: str | None, base: TagSet | None, task: str = ONLY_TASK
) -> TagSet:
    """Give the training data's tags, after those of `base`. `wanted` is `data.scheme`."""
    train = splits.train
    tags = [tag for tag, _ in train.tag_counts.tags().most_common()]
    if not tags:
        raise NeurotagError("Every tag of the training data is unknown. For that use model=hmm_em.")
    wanted = wanted_scheme(wanted, train.tag_counts, task)
    scheme = find_scheme(train, wanted, train.tag_counts)
    if base is not None:
        scheme = _continued(scheme, base, tags)
    tagset = TagSet.of(tags, scheme, base)
    kind = f"marking spans in the {scheme.name.upper()} scheme" if scheme else "marking no spans"
    unknown = train.tag_counts.unknown()
    not_known = f"; {unknown:,} tokens' tags are not known" if unknown else ""
    whose = "" if task == ONLY_TASK else f"{task}: "
    log.info(f"{whose}{len(tags)} tags, {kind}{not_known}")
    if scheme is None and wanted is None and (doubt := _doubt(tags, train)):
        log.warning(doubt)
    warn_of_repairs(train, scheme, "train")
    for name, corpus in splits.named().items():
        if corpus is not train and len(corpus):
            warn_of_repairs(corpus, _gold_scheme(corpus, tagset, wanted), name)
            warn_of_new_tags(corpus.tag_counts, tagset, split_name(name, task))
    if unknown and scheme:
        _require_paths(train, tagset)
    return tagset


def _doubt(tags: list[str], train: Corpus) -> str | None:
    """Say why these plain tags, commonest first, may not be what the user meant."""
    if len(tags) == 1 or (len(tags) > 50 and 2 * len(tags) > len(train.word_counts)):
        count = "is only one tag" if len(tags) == 1 else "are nearly as many tags as words"
        return f"There {count}. Is data.label the right column?"
    if all(map(str.isdecimal, tags)):
        return "The tags are bare numbers. If they stand for names, give those in data.tag_names."
    if tags[0] == OUTSIDE.lower():
        return (
            "The commonest tag is o, in lower case, so spans will not be scored. If the tags mark "
            "spans, write O and any prefixes such as B- in capitals."
        )
    if OUTSIDE in tags[:2]:
        return (
            "The tag O is common, but the others lack the prefixes B- and I-, so spans "
            "will not be scored. If they are bare types, set data.scheme=io."
        )
    return None


def scoring_for(corpus: Corpus, info: ModelInfo, wanted: str | None) -> Scoring:
    """Give the rules by which a corpus is compared with each of a model's tasks."""
    rules = {
        name: task_rules(info, name, _gold_scheme(corpus.for_task(name), task.tagset, wanted))
        for name, task in info.spec.tasks.items()
    }
    return Scoring(rules, info)


def unlabelled_types(spec: ModelSpec, corpora: Sequence[Corpus]) -> dict[str, frozenset[str]]:
    """Give, for each of a model's tasks that has any, its span types that no corpus labels."""
    unlabelled = {}
    for name, task in spec.tasks.items():
        views = [corpus.for_task(name) for corpus in corpora]
        if task.tagset.scheme is None or not any(map(len, views)):
            continue
        types = {kind for kind in task.tagset.classes if kind is not None}
        for view in views:
            types -= {span.type for sentence in view for span in sentence.spans}
        if types:
            unlabelled[name] = frozenset(types)
    return unlabelled


def _gold_scheme(corpus: Corpus, tagset: TagSet, wanted: str | None) -> Scheme | None:
    return None if tagset.scheme is None else find_scheme(corpus, wanted, corpus.tag_counts)


def _continued(scheme: Scheme | None, base: TagSet, tags: list[str]) -> Scheme | None:
    """When fine-tuning, give the new data's scheme, if its states can be laid over the old ones."""
    # A small corpus may use too few of a scheme's tags to show which it is.
    vague = scheme is None or scheme.name == "io"
    if vague and base.scheme and look_like_span_tags(tags):
        return base.scheme
    if _layout(scheme) != _layout(base.scheme):
        old, new = (s.name.upper() if s else "plain" for s in (base.scheme, scheme))
        raise NeurotagError(f"init_from has {old} tags, which cannot be continued as {new} ones.")
    return scheme


def _layout(scheme: Scheme | None) -> str:
    """Name the states that a scheme has. All span schemes have the same, but IOB1 has more."""
    if scheme is None:
        return "plain"
    return "iob1" if scheme.name == "iob1" else "spans"


def _require_paths(corpus: Corpus, tagset: TagSet) -> None:
    for sentence in corpus:
        try:
            tagset.reachable(tagset.repaired(sentence.tags or []))
        except NeurotagError as error:
            raise sentence.error(str(error)) from None
