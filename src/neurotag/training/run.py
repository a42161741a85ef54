"""One training run, from its settings to its folder."""

import logging
import shlex
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import yaml

from neurotag.checkpoint import BEST, LAST, Checkpoint, find_checkpoint
from neurotag.data.presets import SPLITS
from neurotag.data.splits import find_sources, read_splits
from neurotag.errors import NeurotagError
from neurotag.evaluation.counts import Metrics
from neurotag.evaluation.scoring import count_predictions
from neurotag.files import atomic_text, write_error, write_json
from neurotag.inference.tagger import Tagger, load
from neurotag.training import assembly, launch, run_folder
from neurotag.training.board import Board, project_words
from neurotag.training.compatibility import check_settings
from neurotag.training.console import Console
from neurotag.training.keeper import Keeper
from neurotag.training.learner import Learner
from neurotag.training.run_folder import CONFIG, METRICS, TENSORBOARD

log = logging.getLogger(__name__)


@dataclass
class Result:
    folder: Path
    metrics: dict[str, Any]
    tagger: Tagger


def check(settings: dict[str, Any]) -> None:
    """All that can be told wrong with a run before its data is read."""
    check_settings(settings)
    if settings["output_dir"] is not None and launch.writes_files():
        run_folder.require_free(
            Path(settings["output_dir"]), settings["resume"], settings["overwrite"]
        )
    elif settings["resume"] and settings["output_dir"] is None:
        raise NeurotagError("resume=true needs the run's folder: add output_dir=FOLDER.")


def run(settings: dict[str, Any]) -> Result | None:
    """None in the processes of a distributed run that write no files."""
    check(settings)
    sources = find_sources(settings["data"])
    default = run_folder.new_folder(Path("runs"), settings["model"]["name"])
    folder = Path(settings["output_dir"] or default)
    # Sentences given in memory are no setting to keep.
    held = {name: "(in memory)" for name in SPLITS if not _is_path(settings["data"][name])}
    settings = {**settings, "output_dir": str(folder), "data": settings["data"] | held}
    watchers = [Board(folder / TENSORBOARD), Keeper(folder), Console()]
    with (
        launch.isolated_globals(settings["trainer"]["threads"]),
        TemporaryDirectory(prefix="neurotag-") as scratch,
    ):
        trainer = launch.make_trainer(settings["trainer"], list(watchers))
        kind = assembly.learner_class(settings)
        if trainer.world_size > 1 and kind.alone:
            raise NeurotagError(
                f"model={settings['model']['name']} trains in one process only: {kind.alone}. "
                "Set trainer.devices=1 and trainer.num_nodes=1."
            )
        learner = _learner(settings, sources, folder, Path(scratch))
        learner.plan(trainer.world_size)
        if launch.writes_files():
            run_folder.prepare(folder, settings["overwrite"])
            with atomic_text(folder / CONFIG) as file:
                yaml.safe_dump(settings, file, sort_keys=False, allow_unicode=True)
        _announce(learner, folder)
        try:
            if not learner.finished:
                launch.fit(trainer, learner)
            return _conclude(learner, folder) if launch.writes_files() else None
        except KeyboardInterrupt:
            where = shlex.quote(f"output_dir={folder}")
            log.info(f"Stopped. To carry on, repeat the command with {where} resume=true")
            raise
        except OSError as error:  # TensorBoard's files are the only ones that can raise this
            raise write_error(error.filename or folder / TENSORBOARD, error) from None


def _is_path(source: Any) -> bool:
    if isinstance(source, list):
        return all(isinstance(item, str) for item in source)
    return source is None or isinstance(source, str)


def _learner(
    settings: dict[str, Any], sources: dict[str, Any], folder: Path, scratch: Path
) -> Learner:
    resuming = settings["resume"] and (folder / LAST).exists()
    path = (
        folder / LAST
        if resuming
        else settings["init_from"] and find_checkpoint(settings["init_from"])
    )
    saved = (Checkpoint.load(path), path) if path else None
    tags = assembly.learner_class(settings).tags
    splits = read_splits(sources, settings["data"], tags, settings["seed"], scratch)
    if saved is None or not resuming:
        return assembly.new_learner(settings, splits, saved)
    fingerprints = {name: corpus.fingerprint for name, corpus in splits.named().items()}
    run_folder.require_same_run(saved[0], settings, fingerprints, folder)
    return assembly.resumed_learner(settings, splits, saved)


def _announce(learner: Learner, folder: Path) -> None:
    weights = sum(values.numel() for values in learner.network.state_dict().values())
    done = f", of which {learner.progress.epoch} are done" if learner.progress.epoch else ""
    log.info(
        f"Training {learner.job.settings['model']['name']} ({weights:,} weights) into {folder}: "
        f"{learner.epochs} epoch{'s' * (learner.epochs > 1)} of {learner.steps:,} batches{done}"
    )


def _conclude(learner: Learner, folder: Path) -> Result:
    """Scores come from the file, as a user would get them."""
    job, last = learner.job, Checkpoint.load(folder / LAST).training
    assert last is not None
    tagger = load(folder / BEST, device=str(learner.device), trust_code=True)
    metrics: dict[str, Metrics | float] = {}
    for name, corpus in job.splits.named().items():
        if name != "train":
            rules = assembly.rules_for(job.tagset, job.splits, name, job.settings)
            metrics[name] = count_predictions(tagger, corpus, rules).metrics(
                rules.spans, job.template.induced
            )
    progress = last["progress"]
    metrics |= {
        "epochs": progress["epoch"],
        "best_epoch": progress["best_epoch"],
        "seconds": progress["seconds"],
    }
    project_words(tagger, folder / TENSORBOARD)
    write_json(folder / METRICS, metrics)
    return Result(folder, metrics, tagger)
