"""A run's folder: claim it, and tell whether a run in it can be resumed."""

import itertools
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from neurotag.checkpoint import BEST, LAST, Checkpoint
from neurotag.data.sentence import quoted
from neurotag.errors import NeurotagError
from neurotag.files import PARTIAL_SUFFIX, write_error

CONFIG, METRICS, TENSORBOARD = "config.yaml", "metrics.json", "tensorboard"
# What may differ when resuming. The data is compared by content, so files may move.
_FREE = ("output_dir", "resume", "overwrite", "trust_code", "data", "tensorboard")
_FREE_OF_TRAINER = ("max_epochs", "patience", "accelerator", "devices", "num_nodes", "threads")


def new_folder(parent: Path, stem: str) -> Path:
    numbered = (parent / f"{stem}-{number}" for number in itertools.count(1))
    return next(path for path in numbered if not path.exists())


def require_free(folder: Path, resume: bool, overwrite: bool) -> None:
    if resume and overwrite:
        raise NeurotagError("resume=true and overwrite=true ask for opposite things. Choose one.")
    blocker = next((p for p in (folder, *folder.parents) if p.exists()), folder)
    if not blocker.is_dir():
        raise NeurotagError(f"output_dir={folder}: {blocker} is a file. Name a folder.")
    if overwrite or not folder.exists():
        return
    content = [path for path in folder.iterdir() if path.suffix != PARTIAL_SUFFIX]
    if content and not resume:
        raise NeurotagError(
            f"{folder} already exists and is not empty. Choose another output_dir, carry on with "
            "resume=true, or replace the run in it with overwrite=true."
        )
    # A run killed in its first epoch has no last.ckpt yet, and starts again.
    unfinished = (folder / TENSORBOARD).exists() and not (folder / METRICS).exists()
    if content and not (folder / LAST).exists() and not unfinished:
        raise NeurotagError(f"{folder} holds no {LAST} to resume from. Choose another output_dir.")


def prepare(folder: Path, overwrite: bool) -> None:
    """Only the files that a run writes are ever removed."""
    try:
        for name in (METRICS, *((LAST, BEST) if overwrite else ())):
            (folder / name).unlink(missing_ok=True)
        for partial in folder.glob(f".*{PARTIAL_SUFFIX}"):
            partial.unlink()
        if overwrite:
            shutil.rmtree(folder / TENSORBOARD, ignore_errors=True)
        (folder / TENSORBOARD).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise write_error(folder, error) from None


def flatten(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    before, after = dict(flatten(old)), dict(flatten(new))
    # A setting that `old` lacks was added by a later release, unless it names a new part.
    added = [key for key in after if key.endswith("_target_") and key not in before]
    keys = sorted([*before, *added], key=lambda key: not key.endswith("_target_"))
    return [
        f"{key} was {quoted(before.get(key))} and is now {quoted(after.get(key))}"
        for key in keys
        if before.get(key) != after.get(key)
    ]


def require_same_run(
    last: Checkpoint, settings: Mapping[str, Any], fingerprints: Mapping[str, str], folder: Path
) -> None:
    def binding(config: Mapping[str, Any]) -> dict[str, Any]:
        trainer = {k: v for k, v in config["trainer"].items() if k not in _FREE_OF_TRAINER}
        data = {key: config["data"][key] for key in ("scheme", "holdout")}
        return {k: v for k, v in config.items() if k not in _FREE} | {
            "trainer": trainer,
            "data": data,
        }

    if last.training is None:
        raise NeurotagError(
            f"{folder / LAST} holds no training state. Use init_from to go on from it."
        )
    changes = [
        f"the content of data.{name} has changed"
        for name in ("train", "dev")
        if last.training["fingerprints"][name] != fingerprints[name]
    ]
    changes += differences(binding(last.settings), binding(settings))
    if changes:
        more = f"; and {len(changes) - 3} more" if len(changes) > 3 else ""
        raise NeurotagError(
            f"{folder} cannot be resumed: {'; '.join(changes[:3])}{more}. Repeat the settings in "
            f"its {CONFIG}, or start a new run from it with init_from={folder}."
        )
