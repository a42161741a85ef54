"""One training run, from its settings to its folder."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from neurotag.checkpoint import Checkpoint, find_checkpoint
from neurotag.config.parsing import parse_train
from neurotag.config.schema import TrainConfig
from neurotag.data.options import ReadOptions, Tags
from neurotag.data.presets import NO_SPLIT, SPLITS
from neurotag.data.scratch import scratch_folder
from neurotag.data.splits import Splits, find_sources, read_splits
from neurotag.errors import NeurotagError
from neurotag.evaluation.counts import Metrics
from neurotag.evaluation.scoring import count_predictions
from neurotag.files import BEST, LAST, METRICS, write_error, write_json
from neurotag.inference.batching import tagging_batches
from neurotag.inference.tagger import Tagger, load
from neurotag.model.spec import any_class
from neurotag.terminal import plural, shell_word
from neurotag.training import assembly, run_folder
from neurotag.training.compatibility import check_network, check_settings, learns_by_gradient
from neurotag.training.datamodule import TaggingDataModule
from neurotag.training.inheritance import changed_keys
from neurotag.training.labels import scoring_rules
from neurotag.training.launch import Fit, isolated_globals, launch
from neurotag.training.modules import GradientModule, TaggerModule
from neurotag.training.modules.base import Job
from neurotag.training.processes import Layout, find_layout
from neurotag.training.run_folder import IN_MEMORY, Progress
from neurotag.training.schedules import limited
from neurotag.training.trainer import (
    TrainerSetup,
    build_trainer,
    check_trainer,
    without_fast_dev_run,
)
from neurotag.training.unused import warn_of_unused

log = logging.getLogger(__name__)


@dataclass
class Result:
    folder: Path
    metrics: dict[str, Any]
    tagger: Tagger


def check(settings: dict[str, Any]) -> tuple[TrainConfig, Layout]:
    """Find all that can be told wrong with a run before its data is read."""
    config = parse_train(settings)
    check_settings(config)
    check_trainer(config.trainer)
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
    last = Checkpoint.load(folder / LAST) if config.resume and (folder / LAST).exists() else None
    progress = Progress.of(last) if last else Progress()
    with (
        isolated_globals(config.trainer.threads, layout.rank),
        scratch_folder() as scratch,
    ):
        tags = any_class(config.learner.target).tags
        options = ReadOptions.of(vars(config.data), tags=tags)
        # A run that began with dev drawn by sentence must go on with the same split.
        by_document = last is None or last.info.reading.dev_by_document
        splits = read_splits(
            sources, options, config.data.holdout, config.seed, scratch, by_document
        )
        record = _record(settings, folder)
        if last is not None:
            run_folder.require_same_run(last, record, splits.fingerprints())
        fit = _prepare_fit(config, record, splits, layout, folder, last)
        if last is None:
            warn_of_unused(changed_keys(record), config, fit.module.network)
        del last  # its weights and optimiser state are large
        trainer = build_trainer(fit.setup)
        try:
            if _is_finished(progress, fit):
                log.info(
                    f"{folder} is finished, after {plural(progress.epochs, 'epoch')}. To train it "
                    "further, raise trainer.max_epochs, or trainer.patience if it stopped early."
                )
            else:
                if layout.writes_files:
                    run_folder.prepare(folder, record, config.overwrite)
                _announce(fit, config.model.name, progress)
                launch(fit, trainer)
            if not layout.writes_files:
                return None
            if not (folder / LAST).exists():
                raise NeurotagError(
                    "Training was stopped before its first update. Raise trainer.max_time, or "
                    "look at the callbacks."
                )
            device, trust_code = str(trainer.strategy.root_device), fit.module.info.spec.needs_trust
            return _conclude(folder, splits, config.data.scheme, device, trust_code)
        except KeyboardInterrupt:
            where = shell_word(f"output_dir={folder}")
            log.info(f"Stopped. To carry on, repeat the command with {where} resume=true")
            raise
        except OSError as error:  # only a logger's files can raise this
            raise write_error(error.filename or folder, error) from None


def _record(settings: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Give the settings as the run's files keep them. Sentences in memory are no setting."""
    in_memory = {name: IN_MEMORY for name in SPLITS if not _is_path(settings["data"][name])}
    return {**settings, "output_dir": str(folder), "data": settings["data"] | in_memory}


def _is_path(source: Any) -> bool:
    if isinstance(source, list):
        return all(isinstance(item, str) for item in source)
    return source is None or source is NO_SPLIT or isinstance(source, str)


def _prepare_fit(
    config: TrainConfig,
    record: dict[str, Any],
    splits: Splits,
    layout: Layout,
    folder: Path,
    last: Checkpoint | None,
) -> Fit:
    """Build the LightningModule and the DataModule, for a new run or to go on from `last`."""
    kind: type[TaggerModule] = any_class(config.learner.target)
    labelled = kind.tags is Tags.REQUIRED
    if last is not None:
        network, info = assembly.resumed_model(config, record, last)
    else:
        start = Checkpoint.load(find_checkpoint(config.init_from)) if config.init_from else None
        network, info = assembly.new_model(config, record, splits, start)
    check_network(network, config, labelled and splits.train.tag_counts.unknown() > 0)

    plan = kind.make_plan(config, splits.train.lengths, layout.processes)
    rules = scoring_rules(splits.dev, info.spec.main_task.tagset, config.data.scheme)
    module = kind.from_config(Job(network, info, plan, rules, config.seed), config)
    dev_batches = tagging_batches(splits.dev.lengths, module.task)
    limited(len(dev_batches), config.trainer.limit_val_batches, "limit_val_batches")
    data = TaggingDataModule(
        splits, network.featurizer(), plan, dev_batches, config.seed, config.data.workers, labelled
    )
    setup = TrainerSetup(
        settings=config.trainer,
        logger=config.logger,
        callbacks=config.callbacks,
        layout=layout,
        plan=plan,
        folder=folder,
        by_gradient=isinstance(module, GradientModule),
        resumed_step=Progress.of(last).updates if last else 0,
        has_unused_weights=layout.processes > 1
        and module.has_unused_weights(data.smallest_batch()),
    )
    return Fit(module, data, setup, last.path if last else None)


def _is_finished(progress: Progress, fit: Fit) -> bool:
    plan, settings = fit.setup.plan, fit.setup.settings
    may_stop = progress.epochs >= (settings.min_epochs or 0)
    may_stop = may_stop and progress.updates >= (settings.min_steps or 0)
    return progress.epochs >= plan.epochs or (may_stop and progress.stale_epochs >= plan.patience)


def _announce(fit: Fit, name: str, progress: Progress) -> None:
    plan = fit.setup.plan
    weights = sum(values.numel() for values in fit.module.network.state_dict().values())
    done = f", of which {progress.epochs} are done" if progress.epochs else ""
    log.info(
        f"Training {name} ({weights:,} weights) into {fit.setup.folder}: "
        f"{plural(plan.epochs, 'epoch')} of {plan.batches_per_epoch:,} batches{done}"
    )


def _conclude(
    folder: Path, splits: Splits, scheme: str | None, device: str, trust_code: bool
) -> Result:
    """Write metrics.json. The scores come from the saved file, as a user would get them."""
    progress = Progress.of(Checkpoint.load(folder / LAST))
    tagger = load(folder / BEST, device=device, trust_code=trust_code)
    task = tagger.info.spec.main_task
    metrics: dict[str, Metrics | float] = {}
    for name, corpus in splits.named().items():
        if name != "train":
            rules = scoring_rules(corpus, task.tagset, scheme)
            counts = count_predictions(tagger.stream(corpus), rules, tagger.info.known_words)
            metrics[name] = counts.metrics(rules.spans, task.induced)
    metrics |= {
        "epochs": progress.epochs,
        "best_epoch": progress.best_epoch,
        "seconds": progress.seconds,
    }
    write_json(folder / METRICS, metrics)
    return Result(folder, metrics, tagger)
