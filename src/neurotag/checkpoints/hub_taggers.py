"""Convert a tagger that Transformers saved into an ordinary checkpoint, once, in the cache."""

import hashlib
import logging
import os
import re
from functools import cache
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from neurotag import __version__
from neurotag.checkpoints.file import FORMAT_VERSION, read_file, write_file
from neurotag.checkpoints.hub_labels import read_labels
from neurotag.config.compose import compose
from neurotag.config.request import Request
from neurotag.config.schema import TARGET
from neurotag.errors import NeurotagError
from neurotag.model.embedders.transformer import (
    describe,
    remove_classifier,
    safe_config,
    usual_rate,
)
from neurotag.system.files import cache_folder, file_identity
from neurotag.system.hub_models import HubModel, quiet_transformers
from neurotag.system.terminal import quoted
from neurotag.tags.schemes import split_tag
from neurotag.tags.tagset import LenientTagSet, TagSet
from neurotag.text.learned.steps import LearnedSteps
from neurotag.text.rules import NEWEST_VERSION
from neurotag.text.sentence import ONLY_TASK

log = logging.getLogger(__name__)

_CONVERSION_VERSION = 2  # raise it with any change to what is written, or caches keep the old
_LONGEST_WINDOW = 512  # pieces, for a model that takes more or has no limit
# What `init_from` goes on with: the same layers, under a head that keeps spans well formed.
_PRESET = ["model=transformer_crf", "model/encoder=none", "model/head=softmax"]
_CHANGES = {"model.shape": None, "model.dropout": 0.05, "model.pool": "sum"}


def converted_tagger(name: str | os.PathLike[str]) -> Path:
    """Give the checkpoint of a tagger that is `hf:OWNER/NAME[@REVISION]`, or a saved folder."""
    model = HubModel.find(name)
    if not model.is_tagger:
        raise NeurotagError(
            f"{model.label} is not a tagger: it was saved with no classifier of tokens. To train "
            f"one on it, use model=frozen_transformer model.transformer={model.label}."
        )
    path = cache_folder() / "taggers" / f"{_file_name(model)}.ckpt"
    if not path.is_file():
        log.info(f"Converting {model.name} once, into {path}.")
    elif _is_whole(path, file_identity(path)):
        return path
    else:
        log.warning(f"{path} is damaged, so {model.name} is converted again.")
    write_file(path, _checkpoint(model))
    return path


@cache
def _is_whole(path: Path, identity: str) -> bool:
    """Say whether a checkpoint can be read. It is read again only if its `identity` changes."""
    try:
        read_file(path)
    except NeurotagError:
        return False
    return True


def _file_name(model: HubModel) -> str:
    """Give a name that changes whenever the model or the conversion does."""
    origin, identities = Path(model.source), [model.name]
    if model.commit is None:
        origin = origin.resolve()
        identities = [file_identity(path) for path in sorted(origin.iterdir()) if path.is_file()]
    with quiet_transformers() as transformers:
        versions = [__version__, transformers.__version__, _CONVERSION_VERSION, NEWEST_VERSION]
    key = [*versions, *identities]
    readable = re.sub(r"[^\w.-]", "_", origin.name)[:40]
    return f"{readable}-{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}"


def _checkpoint(model: HubModel) -> dict[str, Any]:
    """Give the content of the checkpoint file, which docs/checkpoints.md describes."""
    config = model.config()
    safe_config(config.to_json_string(use_diff=False))  # refuse it before a long download
    tagset, rows = read_labels(_labels(model, config.id2label), model.label)
    network = model.tagger()
    classifier = remove_classifier(network)
    transformer = describe(model, network, _LONGEST_WINDOW)
    transformer |= {"lr": usual_rate(config.hidden_size), "frozen": False, "is_tagger": True}

    values = {"model.transformer": model.name, "model.contextual.window": transformer["window"]}
    settings = compose("train", Request(_PRESET, _CHANGES | values | {"output_dir": model.name}))
    head = "LenientHead" if isinstance(tagset, LenientTagSet) else "SoftmaxHead"
    task = {
        "tagset": tagset.to_plain(),
        "induced": False,
        "head": {TARGET: f"neurotag.model.{head}"},
        "ensemble": settings["model"]["pool"],
        "decoder": {"name": "viterbi"},
    }
    own = {f"backbone.embedders.contextual.network.{k}": v for k, v in network.state_dict().items()}
    own |= {f"tasks.{ONLY_TASK}.{k}": v for k, v in _task_weights(classifier, rows, tagset).items()}
    return {
        "neurotag_format": FORMAT_VERSION,
        "model": {
            "parts": {"contextual": {TARGET: "neurotag.model.Transformer", **transformer}},
            "encoder": settings["model"]["encoder"],
            "dropout": settings["model"]["dropout"],
            "tasks": {ONLY_TASK: task},
        },
        "state_dict": {f"network.{name}": values for name, values in own.items()},
        "reading": {
            **dict.fromkeys(["label", "features", "vectors", "tag_names"]),
            "characters": False,
            "feature_count": 0,
            "vector_width": 0,
            "conllu": False,
        },
        "words": "",  # those of its training data are not known
        "segmentation": LearnedSteps().pack(),  # nothing learned, and the newest rules
        "settings": settings,
    }


def _labels(model: HubModel, by_id: dict[int, str]) -> list[str]:
    labels = [by_id.get(number) for number in range(len(by_id))]
    if None in labels or len(set(labels)) < len(labels):
        raise NeurotagError(
            f"{model.label} does not give each of its outputs a tag of its own. Mend id2label in "
            f"its config.json, which is {quoted(by_id, 120)}."
        )
    if labels[0] == "LABEL_0":
        log.warning(
            f"The tags of {model.label} have no names but LABEL_0 and so on. To score spans, save "
            "a copy with the names in id2label of its config.json."
        )
    return list(map(str, labels))


def _task_weights(classifier: nn.Linear, rows: dict[str, int], tagset: TagSet) -> dict[str, Tensor]:
    """Give each state the classifier's row for its tag."""
    # A tag that the classifier lacks is never given. Fine-tuning starts it from one of its type.
    by_type = {split_tag(label)[1]: row for label, row in rows.items()}
    states = TagSet(tagset.classes, tagset.scheme).states
    chosen = [rows.get(state.tag, by_type.get(state.type or "", 0)) for state in states]
    bias = (
        torch.zeros(classifier.out_features)
        if classifier.bias is None
        else classifier.bias.detach()
    )
    return {
        "projection.weight": classifier.weight.detach()[chosen],
        "projection.bias": bias[chosen],
        "ensemble.offsets": torch.zeros(len(states)),
    }
