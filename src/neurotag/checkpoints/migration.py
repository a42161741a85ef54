"""What earlier releases wrote differently in a checkpoint."""

import re
from collections.abc import Sequence
from typing import Any

from neurotag.config.old_names import with_new_names

_FORMAT_1_TASK = "tags"
_FORMAT_1_SCORERS = ("SparseFeatures", "WordEmissions", "TagFrequencies", "WordClasses")
_FORMAT_1_RECURRENT = ("BiLstm", "BiGru", "CharRnn")


def from_format_1(old: dict[str, Any]) -> dict[str, Any]:
    """Give the content of a format 1 checkpoint as that of a format 2 one."""
    blueprint = with_new_names(old["blueprint"])
    task = {
        "tagset": old["tagset"],
        "induced": old["induced"],
        "head": blueprint["head"],
        "ensemble": blueprint["pool"],
        "decoder": old["decoder"],
    }
    new = {
        "neurotag_format": 2,
        "model": {
            "parts": blueprint["parts"],
            "encoder": blueprint["encoder"],
            "dropout": blueprint["dropout"],
            "tasks": {_FORMAT_1_TASK: task},
        },
        "state_dict": _renamed_weights(old["weights"], blueprint),
        "reading": old["reading"],
        "words": old["words"],
        "settings": with_new_names(old["settings"]),
    }
    if old["training"] is not None:
        new |= _training_state(old["training"], blueprint)
    return new


def _renamed_weights(weights: dict[str, Any], blueprint: dict[str, Any]) -> dict[str, Any]:
    """The order is kept, since the optimisers' state follows it."""
    return {_new_weight_name(name, blueprint): value for name, value in weights.items()}


def _new_weight_name(name: str, blueprint: dict[str, Any]) -> str:
    task = f"network.tasks.{_FORMAT_1_TASK}"
    owner, _, rest = name.partition(".")
    if owner == "pool":
        return f"{task}.ensemble.{rest}"
    if owner in ("head", "projection"):
        return f"{task}.{name}"
    if owner == "encoder":
        return f"network.backbone.encoder.{_bidirectional(rest, blueprint['encoder'])}"
    part = rest.partition(".")[0]
    if _own_class(blueprint["parts"][part]) in _FORMAT_1_SCORERS:
        return f"{task}.scorers.{rest}"
    return f"network.backbone.embedders.{_bidirectional(rest, blueprint['parts'][part])}"


def _own_class(spec: dict[str, Any]) -> str | None:
    """Give the name of a part's class, if that is one of neurotag's."""
    target = spec["_target_"]
    return target.rpartition(".")[2] if target.startswith("neurotag.") else None


def _bidirectional(name: str, spec: dict[str, Any]) -> str:
    """Format 1 held a recurrent layer as two one-way modules."""
    if _own_class(spec) not in _FORMAT_1_RECURRENT:
        return name
    name = re.sub(r"\bahead\.(\d+\.\w+)$", r"layers.\1", name)
    return re.sub(r"\bback\.(\d+\.\w+)$", r"layers.\1_reverse", name)


def _training_state(training: dict[str, Any], blueprint: dict[str, Any]) -> dict[str, Any]:
    """Give what Lightning would have saved at the end of the same epoch."""
    progress, learner = training["progress"], training["learner"]
    epochs, steps = progress["epoch"], progress["step"]
    epoch_counts = {"ready": epochs, "started": epochs, "processed": epochs, "completed": epochs}
    step_counts = {
        "total": {"ready": steps, "completed": steps},
        "current": {"ready": 0, "completed": 0},
    }
    no_counts = {"ready": 0, "started": 0, "completed": 0}
    fit_loop = {
        "epoch_progress": {"total": epoch_counts, "current": dict(epoch_counts)},
        "epoch_loop.state_dict": {"_batches_that_stepped": steps},
        "epoch_loop.manual_optimization.optim_step_progress": step_counts,
        "epoch_loop.automatic_optimization.optim_progress": {
            "optimizer": {
                "step": step_counts,
                "zero_grad": {"total": no_counts, "current": no_counts},
            }
        },
    }
    by_gradient = "optimizers" in learner
    return {
        "pytorch-lightning_version": "2.6.6",
        "epoch": epochs,
        "global_step": steps,
        "loops": {"fit_loop": fit_loop},
        "callbacks": {
            "BestCheckpoint": {
                "best_score": progress["best_score"],
                "best_epoch": progress["best_epoch"],
            },
            "StopWhenStale": {
                "best_score": progress["best_score"],
                "wait_count": progress["stale"],
            },
        },
        "optimizer_states": [{"members": learner["optimizers"]}] if by_gradient else [],
        "lr_schedulers": [{"last_epoch": steps}] if by_gradient else [],
        "TaggingDataModule": {"fingerprints": training["fingerprints"]},
        "training": {
            "seconds": progress["seconds"],
            "unaveraged_weights": _renamed_weights(learner.get("weights", {}), blueprint),
            "counts": learner.get("counts"),
        },
    }


def align_optimizer_state(
    checkpoint: dict[str, Any], names: Sequence[Sequence[Sequence[str]]]
) -> None:
    """Put a checkpoint's optimiser state in the order in which the weights are now listed.

    An optimiser's state is by position. In every format a group lists its weights in the order of
    the checkpoint's own state dict, and format 1 had another order.

    Args:
        checkpoint: The content of last.ckpt, which is changed in place.
        names: For each optimiser, for each of its groups, the names of the weights.
    """
    saved_order = {name: place for place, name in enumerate(checkpoint["state_dict"])}
    for state, groups in zip(checkpoint["optimizer_states"][0]["members"], names, strict=True):
        for saved, group in zip(state["param_groups"], groups, strict=True):
            as_saved = sorted(group, key=saved_order.__getitem__)
            numbers = dict(zip(as_saved, saved["params"], strict=True))
            saved["params"] = [numbers[name] for name in group]
