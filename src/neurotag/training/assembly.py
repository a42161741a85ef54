"""From settings and data to a learner that is ready to train."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

from neurotag.checkpoint import Checkpoint
from neurotag.data.options import Tags
from neurotag.data.splits import Splits
from neurotag.data.tags.tagset import TagSet
from neurotag.errors import NeurotagError
from neurotag.evaluation.comparison import Rules
from neurotag.features.vocabulary import extend
from neurotag.model.spec import TARGET, any_class, build, design, inherit
from neurotag.training.compatibility import check_network
from neurotag.training.labels import gold_scheme
from neurotag.training.learner import Job, Learner

Loaded = tuple[Checkpoint, Path]


def learner_class(settings: Mapping[str, Any]) -> type[Learner]:
    return any_class(settings["learner"][TARGET])


def rules_for(tagset: TagSet, splits: Splits, name: str, settings: Mapping[str, Any]) -> Rules:
    scheme = gold_scheme(splits.named()[name], tagset, settings["data"]["scheme"])
    return Rules(scheme, tagset.scheme)


def new_learner(settings: dict[str, Any], splits: Splits, start: Loaded | None) -> Learner:
    """`start` is the checkpoint to fine-tune, if any."""
    old, train, data = start[0] if start else None, splits.train, settings["data"]
    reading = {
        key: data[key] for key in ("label", "features", "vectors", "tag_names", "characters")
    }
    reading |= {"feature_count": train.feature_count, "vector_width": train.vector_width}
    reading["conllu"] = train.from_conllu
    if old and any(old.reading[key] != reading[key] for key in ("feature_count", "vector_width")):
        raise NeurotagError("init_from was trained with other extra columns or vectors than these.")
    working = copy.deepcopy(settings)  # a learner may add to the parts' settings
    kind = learner_class(settings)
    tagset, induced = kind.find_tags(
        working, splits, TagSet.from_plain(old.tagset) if old else None
    )
    blueprint = design(working["model"], train, old.blueprint if old else None)
    torch.manual_seed(settings["seed"])
    network = build(blueprint, tagset, any_class)
    check_network(network, settings, kind.tags is Tags.REQUIRED and train.tag_counts.unknown() > 0)
    if start is not None:
        try:
            inherit(network, start[0].network(start[1], settings["trust_code"]))
        except (KeyError, RuntimeError, IndexError) as error:
            raise NeurotagError(f"init_from does not fit these model settings: {error}") from None
    words = extend(old.words if old else "", train.lexicon.words)
    template = Checkpoint(
        blueprint, tagset.to_plain(), {}, settings["decoder"], reading, words, induced, settings
    )
    return kind(
        Job(network, template, tagset, splits, rules_for(tagset, splits, "dev", settings), settings)
    )


def resumed_learner(settings: dict[str, Any], splits: Splits, last: Loaded) -> Learner:
    saved, path = last
    assert saved.training is not None
    # Parts of the user's own were just named on the command line, and the settings match.
    named = {
        spec[TARGET]
        for spec in settings["model"].values()
        if isinstance(spec, dict) and TARGET in spec
    }
    network = saved.network(path, trust_code=named.issuperset(saved.targets))
    tagset = TagSet.from_plain(saved.tagset)
    template = replace(saved, weights={}, training=None, settings=settings)
    rules = rules_for(tagset, splits, "dev", settings)
    learner = learner_class(settings)(Job(network, template, tagset, splits, rules, settings))
    learner.restore(saved.training)
    return learner
