"""A run's folder: claim it, and tell whether a run in it can be resumed."""

import itertools
import shutil
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from neurotag.checkpoint import Checkpoint, wrap_load_errors
from neurotag.config.nested import differences, flatten, is_within
from neurotag.errors import NeurotagError
from neurotag.files import (
    BEST,
    CONFIG,
    FIRST_MODEL,
    FOLDS,
    LAST,
    METRICS,
    MISLABELLED,
    PARTIAL_SUFFIX,
    TENSORBOARD,
    atomic_text,
    write_error,
)

IN_MEMORY = "(in memory)"  # stands in the settings for sentences that were passed from Python
# What may differ when resuming. The data is compared by content, so files may move.
_FREE = (
    *("output_dir", "resume", "overwrite", "trust_code", "folds"),
    *("data", "teacher", "logger", "callbacks"),
)
_FREE_IN_TRAINER = (
    *("max_epochs", "min_epochs", "max_steps", "min_steps", "max_time", "patience"),
    *("accelerator", "devices", "num_nodes", "strategy", "threads"),
    *("val_check_interval", "check_val_every_n_epoch", "num_sanity_val_steps", "log_every_n_steps"),
    *("profiler", "detect_anomaly", "enable_progress_bar", "enable_model_summary"),
)


@dataclass(frozen=True)
class Progress:
    """How far a run has come."""

    epochs: int = 0  # finished so far
    updates: int = 0
    best_epoch: int = 0
    stale_epochs: int = 0  # since the score last rose
    seconds: float = 0.0

    @classmethod
    def in_folder(cls, folder: Path) -> "Progress":
        """Read the progress of the run in a folder."""
        return cls.of(Checkpoint.load(folder / LAST))

    @classmethod
    def of(cls, last: Checkpoint) -> "Progress":
        """Read the progress that a run's last checkpoint records."""
        content = last.content
        if "training" not in content:
            raise NeurotagError(
                f"{last.path} holds no training state. Use init_from to go on from it."
            )
        with wrap_load_errors(last.path):
            return cls(
                epochs=content["loops"]["fit_loop"]["epoch_progress"]["current"]["processed"],
                updates=content["global_step"],
                best_epoch=content["callbacks"]["BestCheckpoint"]["best_epoch"],
                stale_epochs=content["callbacks"]["StopWhenStale"]["wait_count"],
                seconds=content["training"]["seconds"],
            )


def new_folder(parent: Path, stem: str) -> Path:
    """Give the first of STEM-1, STEM-2, ... that does not exist."""
    numbered = (parent / f"{stem}-{number}" for number in itertools.count(1))
    return next(path for path in numbered if not path.exists())


def require_free(folder: Path, resume: bool, overwrite: bool) -> None:
    """Refuse a folder whose content this run would harm, or could not carry on from."""
    if resume and overwrite:
        raise NeurotagError("resume=true and overwrite=true ask for opposite things. Choose one.")
    blocker = next((p for p in (folder, *folder.parents) if p.exists()), folder)
    if not blocker.is_dir():
        raise NeurotagError(f"output_dir={folder}: {blocker} is a file. Name a folder.")
    if overwrite or not folder.exists():
        return
    content = [path for path in folder.iterdir() if path.suffix != PARTIAL_SUFFIX]
    has_checkpoint = any(folder.glob("*.ckpt")) or (folder / FIRST_MODEL / LAST).exists()
    if not resume and (folder / CONFIG).exists() and not has_checkpoint:
        raise NeurotagError(
            f"{folder} already exists, and holds a run that has not finished an epoch. Replace it "
            "with overwrite=true, or choose another output_dir."
        )
    if content and not resume:
        raise NeurotagError(
            f"{folder} already exists and is not empty. Choose another output_dir, carry on with "
            "resume=true, or replace the run in it with overwrite=true."
        )
    # A run killed in its first epoch has no last.ckpt yet, and starts again.
    started = (folder / CONFIG).exists() or (folder / TENSORBOARD).exists()
    unfinished = started and not (folder / METRICS).exists()
    if content and not (folder / LAST).exists() and not unfinished:
        raise NeurotagError(f"{folder} holds no {LAST} to resume from. Choose another output_dir.")


def prepare(folder: Path, settings: Mapping[str, Any], overwrite: bool) -> None:
    """Make the folder and record the settings. Only files that a run writes are ever removed."""
    try:
        for partial in folder.glob(f".*{PARTIAL_SUFFIX}"):
            partial.unlink()
        (folder / METRICS).unlink(missing_ok=True)  # a run has it only once it is finished
        if overwrite:
            for name in (LAST, BEST, MISLABELLED):
                (folder / name).unlink(missing_ok=True)
            shutil.rmtree(folder / TENSORBOARD, ignore_errors=True)
            _remove_own(folder / "csv", "version_*")
            _remove_own(folder / FOLDS, "*-of-*")
            if (folder / FIRST_MODEL / CONFIG).exists():
                shutil.rmtree(folder / FIRST_MODEL)
    except OSError as error:
        raise write_error(folder, error) from None
    with atomic_text(folder / CONFIG) as file:
        yaml.safe_dump(dict(settings), file, sort_keys=False, allow_unicode=True)


def _remove_own(folder: Path, pattern: str) -> None:
    """Remove what a run wrote to a folder that may hold the user's files too."""
    for own in folder.glob(pattern):
        shutil.rmtree(own)
    with suppress(OSError):
        folder.rmdir()


def require_same_run(
    last: Checkpoint, settings: Mapping[str, Any], fingerprints: Mapping[str, str]
) -> None:
    """Refuse to resume with data or settings that would make it another run."""
    with wrap_load_errors(last.path):
        saved = last.content["TaggingDataModule"]["fingerprints"]
    changes = [
        f"the content of data.{name} has changed"
        for name in ("train", "dev", "unlabelled")
        if saved.get(name) != fingerprints.get(name)
    ]
    if not changes and saved.get("mixed") != fingerprints.get("mixed"):
        changes.append("the teacher's tags have changed")
    _refuse(last, changes + differences(_binding(last.info.settings), _binding(settings)))


def require_same_settings(last: Checkpoint, settings: Mapping[str, Any]) -> None:
    """Do the part of `require_same_run` that needs no data."""
    _refuse(last, differences(_binding(last.info.settings), _binding(settings)))


def _refuse(last: Checkpoint, changes: list[str]) -> None:
    if changes:
        folder = last.path.parent
        more = f"; and {len(changes) - 3} more" if len(changes) > 3 else ""
        raise NeurotagError(
            f"{folder} cannot be resumed: {'; '.join(changes[:3])}{more}. Keep to the data and "
            f"settings in its {CONFIG}, or start a new run from it with init_from={folder}."
        )


def _binding(settings: Mapping[str, Any]) -> dict[str, Any]:
    free = [*_FREE, *(f"trainer.{name}" for name in _FREE_IN_TRAINER)]
    if settings["model"].get("restarts") == 1:  # with more, the restarts would begin elsewhere
        free.append("model.iterations")
    return {
        key: value
        for key, value in flatten(settings)
        if key in ("data.scheme", "data.holdout") or not is_within(key, *free)
    }
