"""One training run, from its settings to its folder."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from neurotag.config.parsing import parse_train
from neurotag.config.schema import TrainConfig
from neurotag.data.options import ReadOptions, checked_label
from neurotag.data.presets import NO_SPLIT, SPLITS
from neurotag.data.scratch import scratch_folder
from neurotag.data.splits import Splits, find_sources, read_splits
from neurotag.errors import NeurotagError
from neurotag.files import METRICS, write_error, write_json
from neurotag.inference.tagger import Tagger
from neurotag.model.spec import any_class
from neurotag.terminal import shell_word
from neurotag.threads import available_cores
from neurotag.training import run_folder
from neurotag.training.fitting import Run
from neurotag.training.folds import check_folds, cross_validate, note_small_dev, plan_folds
from neurotag.training.run_folder import IN_MEMORY
from neurotag.training.settings.compatibility import check_settings, learns_by_gradient
from neurotag.training.teaching.comparison import compare_with_teachers
from neurotag.training.teaching.student import open_teachers, train_with_text
from neurotag.training.teaching.text import check_unlabelled, read_unlabelled
from neurotag.training.trainer.build import check_trainer, without_fast_dev_run
from neurotag.training.trainer.launch import isolated_globals
from neurotag.training.trainer.processes import Layout, find_layout

log = logging.getLogger(__name__)


@dataclass
class Result:
    """What a finished run leaves: its folder, its scores and its best model."""

    folder: Path
    metrics: dict[str, Any]
    tagger: Tagger


def check(settings: dict[str, Any]) -> tuple[TrainConfig, Layout]:
    """Find all that can be told wrong with a run before its data is read."""
    config = parse_train(settings)
    config.data.label = checked_label(config.data.label)
    check_settings(config)
    check_trainer(config.trainer)
    check_folds(config)
    check_unlabelled(config)
    config.trainer = without_fast_dev_run(config.trainer, learns_by_gradient(config))
    layout = find_layout(config.trainer)
    reason = any_class(config.learner.target).single_process_reason
    if layout.processes > 1 and reason:
        raise NeurotagError(
            f"model={config.model.name} trains in one process only: {reason}. "
            "Set trainer.devices=1 and trainer.num_nodes=1."
        )
    if config.output_dir is None and config.resume:
        raise NeurotagError("resume=true needs the run's folder: add output_dir=FOLDER.")
    if config.output_dir is not None and layout.writes_files:
        run_folder.require_free(Path(config.output_dir), config.resume, config.overwrite)
    return config, layout


def run(settings: dict[str, Any]) -> Result | None:
    """Train as the composed settings say. Processes that write no files give None."""
    config, layout = check(settings)
    sources = find_sources(config.data)
    folder = Path(config.output_dir or run_folder.new_folder(Path("runs"), config.model.name))
    cores = available_cores(layout.processes_per_node)
    with isolated_globals(layout.rank), scratch_folder() as scratch:
        this = Run(config, _record(settings, folder), folder, layout, cores, scratch)
        splits = _read(this, sources)
        try:
            return _train_and_score(this, splits)
        except KeyboardInterrupt:
            where = shell_word(f"output_dir={folder}")
            log.info(f"Stopped. To carry on: neurotag train {where} resume=true")
            raise
        except OSError as error:  # only a logger's files can raise this
            raise write_error(error.filename or folder, error) from None


def _read(this: Run, sources: dict[str, Any]) -> Splits:
    config, scratch, last = this.config, this.scratch, this.last_checkpoint()
    options = ReadOptions.of(vars(config.data), tags=any_class(config.learner.target).tags)
    # A run that began with dev drawn by sentence must go on with the same split.
    by_document = last is None or last.info.reading.dev_by_document
    del last
    splits = read_splits(sources, options, config.data.holdout, config.seed, scratch, by_document)
    if config.data.unlabelled is not None:
        splits.unlabelled = read_unlabelled(config.data, splits, scratch)
    return splits


def _train_and_score(this: Run, splits: Splits) -> Result | None:
    config = this.config
    teachers = open_teachers(this, splits)
    folds = plan_folds(this, splits)
    trained = train_with_text(this, splits, teachers)
    across_folds = cross_validate(this, splits, folds, teachers) if folds else {}
    if trained is None:
        return None
    scored = {name: corpus for name, corpus in splits.named().items() if name != "train"}
    metrics: dict[str, Any] = {
        name: trained.score(corpus, config.data.scheme) for name, corpus in scored.items()
    }
    progress = trained.progress
    metrics |= {"epochs": progress.epochs, "best_epoch": progress.best_epoch}
    metrics |= {"seconds": progress.seconds, **across_folds}
    if teachers:
        metrics["teaching"] = compare_with_teachers(this, trained, teachers, splits)
    write_json(this.folder / METRICS, metrics)
    if not folds and splits.dev is not splits.train:
        note_small_dev(metrics["dev"])
    return Result(this.folder, metrics, trained.tagger)


def _record(settings: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Give the settings as the run's files keep them. Sentences in memory are no setting."""
    names = (*SPLITS, "unlabelled")
    in_memory = {name: IN_MEMORY for name in names if not _is_path(settings["data"][name])}
    return {**settings, "output_dir": str(folder), "data": settings["data"] | in_memory}


def _is_path(source: Any) -> bool:
    if isinstance(source, list):
        return all(isinstance(item, str) for item in source)
    return source is None or source is NO_SPLIT or isinstance(source, str)
