"""Train one model on splits that are already read: build it, fit it, and calibrate it."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType

import pytorch_lightning as pl

from neurotag.checkpoints.file import Checkpoint
from neurotag.checkpoints.info import ModelInfo
from neurotag.data.corpus import Corpus
from neurotag.data.options import Tags
from neurotag.data.splits import Splits
from neurotag.errors import NeurotagError
from neurotag.inference.batching import tagging_batches
from neurotag.inference.tagger import Tagger
from neurotag.inference.workers import can_fork
from neurotag.model.classes import any_class, needs_trust
from neurotag.system.terminal import plural
from neurotag.system.threads import Threads, choose_threads, torch_threads
from neurotag.tasks.model_spec import Arguments
from neurotag.training.build.documents import reads_documents
from neurotag.training.build.labels import scoring_for
from neurotag.training.build.network import new_network, resumed_network, tagger_of
from neurotag.training.build.recasing import truecaser_for
from neurotag.training.build.trainer import build_trainer
from neurotag.training.calibration import scored_batches, with_temperatures
from neurotag.training.context import Run
from neurotag.training.datamodule import TaggingDataModule
from neurotag.training.launch import launch
from neurotag.training.modules import GradientModule, TaggerModule
from neurotag.training.modules.base import Job
from neurotag.training.preparing import for_network
from neurotag.training.run_folder import Progress
from neurotag.training.schedules import Plan, limited
from neurotag.training.settings.checks import check_network
from neurotag.training.settings.resuming import (
    fingerprints,
    require_same_data,
    require_same_settings,
)
from neurotag.training.settings.unused import warn_of_unused

log = logging.getLogger(__name__)

_FEWEST_BATCHES_FOR_A_WORKER = 200  # in the whole run; with fewer, starting it costs more


def fit(run: Run, splits: Splits) -> Tagger | None:
    """Train or resume, and give the best model. Processes that write no files give None."""
    folder, last = run.folder, run.last_checkpoint()
    start, progress = None, Progress()
    if last is None:
        start = run.starting_checkpoint()
    else:
        require_same_settings(last, run.settings)
        require_same_data(last, splits)
        progress = folder.progress()
    module, data = build(run, splits, start, last, progress)
    if last is None:
        warn_of_unused(run, module.network)
    trainer = build_trainer(run, module, data)

    if _is_finished(run, module.plan, progress):
        _announce_end(run, module, progress)
    else:
        run.begin()
        _prepare_parts(run, module, data, trainer)
        del start, last  # their weights and optimiser state are large
        _announce(run, module, progress)
        launch(run, module, data, trainer)
    if not run.layout.writes_files:
        return None
    if not folder.last.exists():
        raise NeurotagError(
            "Training was stopped before its first update. Raise trainer.max_time, or look at the "
            "callbacks."
        )
    folder.progress()  # it is noted now, so that the checkpoint need not be kept

    # Scores come from the saved file, as a user would get them.
    best, device = folder.read(folder.best), str(trainer.strategy.root_device)
    folder.forget()
    trust_code = needs_trust(module.info.spec)
    is_new, has_dev = not folder.metrics.exists(), splits.dev is not splits.train
    if isinstance(module, GradientModule) and is_new and has_dev:
        threads = choose_threads(module.network, run.config.trainer.threads, run.cores)
        with torch_threads(threads.for_torch):
            scored = scored_batches(best.network(trust_code).to(device), data.splits.dev)
            best = with_temperatures(best, scored, module.dev_scoring)
    return tagger_of(best, device, trust_code)


def build(
    run: Run,
    splits: Splits,
    start: Checkpoint | None,
    last: Checkpoint | None,
    progress: Progress,
    reused: Mapping[str, Arguments] = MappingProxyType({}),
) -> tuple[TaggerModule, TaggingDataModule]:
    """Build the LightningModule and the DataModule. Nothing is written.

    Args:
        run: The run.
        splits: Its data.
        start: The checkpoint to fine-tune, if there is one and the run is new.
        last: The checkpoint to go on from, if the run is resumed.
        progress: How far the run has come.
        reused: The arguments of pretrained parts that have been loaded already, by name.
    """
    config, digests = run.config, fingerprints(splits)
    learner: type[TaggerModule] = any_class(config.learner.target)
    labelled = learner.tags is Tags.REQUIRED
    saved = last or start
    by_document = saved.info.reading.document_columns if saved else reads_documents(config, splits)
    splits, marks = for_network(run, splits, by_document)
    if last is not None:
        network, info, loss = resumed_network(run, last)
    else:
        network, info, loss = new_network(run, splits, start, by_document, reused)
        truecaser = truecaser_for(config, splits.train, start.info if start else None)
        info = replace(info, truecaser=truecaser)
    check_network(network, config, labelled and _has_partial_labels(splits.examples, info))

    plan = learner.make_plan(config, splits.examples.lengths, run.layout.processes)
    plan = plan.after(progress.epochs, progress.cut_after, config.trainer.accumulate_grad_batches)
    scoring = scoring_for(splits.dev, info, config.data.scheme)
    job = Job(network, info, loss, plan, scoring, config.seed, not splits.dev_by_folds)
    module = learner.from_config(job, config)
    dev_batches = tagging_batches(splits.dev.lengths, network)
    limited(len(dev_batches), config.trainer.limit_val_batches, "limit_val_batches")
    threads = choose_threads(network, config.trainer.threads, run.cores)
    data = TaggingDataModule(
        splits=splits,
        fingerprints=digests | marks,
        featurizer=network.featurizer(),
        plan=plan,
        dev_batches=dev_batches,
        seed=config.seed,
        workers=_workers(config.data.workers, threads, plan),
        labelled=labelled,
    )
    return module, data


def _has_partial_labels(train: Corpus, info: ModelInfo) -> bool:
    views = [train.for_task(name) for name, task in info.spec.tasks.items() if task.head]
    return any(len(view) < len(train) or view.tag_counts.unknown() > 0 for view in views)


def _workers(wanted: int | None, threads: Threads, plan: Plan) -> int:
    if wanted is not None:
        return wanted
    is_long = plan.shuffle and plan.updates >= _FEWEST_BATCHES_FOR_A_WORKER
    return 1 if is_long and threads.spare_cores and can_fork() else 0


def _is_finished(run: Run, plan: Plan, progress: Progress) -> bool:
    settings = run.config.trainer
    if plan.updates_done >= plan.updates:
        return True
    had_least_epochs = progress.epochs >= (settings.min_epochs or 0)
    had_least_updates = progress.updates >= (settings.min_steps or 0)
    return had_least_epochs and had_least_updates and progress.stale_epochs >= plan.patience


def _prepare_parts(
    run: Run, module: TaggerModule, data: TaggingDataModule, trainer: pl.Trainer
) -> None:
    with torch_threads(run.config.trainer.threads or run.cores):
        for part in module.network.parts().values():
            part.prepare([data.splits.examples, data.splits.dev], trainer.strategy.root_device)


def _announce(run: Run, module: TaggerModule, progress: Progress) -> None:
    plan = module.plan
    weights = sum(values.numel() for values in module.network.state_dict().values())
    done = f", of which {plan.first_epoch} are done" if progress.epochs else ""
    log.info(
        f"Training {run.config.model.name} ({weights:,} weights) into {run.folder.path}: "
        f"{plural(plan.epochs, 'epoch')} of {plan.batches_per_epoch:,} batches{done}"
    )


def _announce_end(run: Run, module: TaggerModule, progress: Progress) -> None:
    """Say that a resumed run has nothing left to do, and which setting would lengthen it."""
    config, plan = run.config, module.plan
    unsupervised = config.model.unsupervised
    if plan.updates_done < plan.updates:
        advice = " It stopped early. To train it further, raise trainer.patience."
    elif plan.updates == config.trainer.max_steps:
        advice = " To train it further, raise trainer.max_steps."
    elif isinstance(module, GradientModule) or (unsupervised and unsupervised.restarts == 1):
        advice = " To train it further, raise trainer.max_epochs."
    else:
        advice = ""
    log.info(f"{run.folder.path} is finished, after {plural(progress.epochs, 'epoch')}.{advice}")
