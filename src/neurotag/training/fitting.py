"""Train one model on splits that are already read, and score it."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from neurotag.checkpoint import Checkpoint
from neurotag.config.schema import TrainConfig
from neurotag.data.corpus import Corpus
from neurotag.data.options import Tags
from neurotag.data.sentence import ONLY_TASK
from neurotag.data.splits import Splits
from neurotag.errors import NeurotagError
from neurotag.evaluation.counts import Metrics
from neurotag.evaluation.scoring import Observer
from neurotag.files import BEST, LAST, METRICS
from neurotag.inference.batching import tagging_batches
from neurotag.inference.tagger import Tagger, load
from neurotag.inference.workers import can_fork
from neurotag.model.spec import any_class, needs_trust
from neurotag.model_info import ModelInfo, find_checkpoint
from neurotag.terminal import plural
from neurotag.threads import Threads, choose_threads, torch_threads
from neurotag.training import assembly, run_folder
from neurotag.training.calibration import calibrate
from neurotag.training.datamodule import TaggingDataModule
from neurotag.training.modules import GradientModule, TaggerModule
from neurotag.training.modules.base import Job
from neurotag.training.preparation.documents import documents_help, with_documents
from neurotag.training.preparation.labels import scoring_for
from neurotag.training.run_folder import Progress
from neurotag.training.schedules import Plan, limited
from neurotag.training.settings.compatibility import check_network
from neurotag.training.settings.inheritance import changed_keys
from neurotag.training.settings.unused import warn_of_unused
from neurotag.training.trainer.build import TrainerSetup, build_trainer
from neurotag.training.trainer.launch import Fit, launch
from neurotag.training.trainer.processes import Layout

log = logging.getLogger(__name__)

_FEWEST_BATCHES_FOR_A_WORKER = 200  # in the whole run; with fewer, starting it costs more


@dataclass(frozen=True)
class Run:
    """What is settled before any data is read."""

    config: TrainConfig
    record: dict[str, Any]  # the settings as the run's files keep them
    folder: Path
    layout: Layout
    cores: int  # for each process
    scratch: Path  # a temporary folder

    def last_checkpoint(self) -> Checkpoint | None:
        """Give the checkpoint to go on from, if the run is to resume and has one."""
        path = self.folder / LAST
        return Checkpoint.load(path) if self.config.resume and path.exists() else None


@dataclass(frozen=True)
class Trained:
    """The best model of a run. Scores come from the saved file, as a user would get them."""

    tagger: Tagger
    progress: Progress
    threads: Threads

    def score(self, corpus: Corpus, scheme: str | None, observe: Observer | None = None) -> Metrics:
        """Score a corpus. `observe` is called with each comparison of the main task."""
        scoring = scoring_for(corpus, self.tagger.info, scheme)
        observers = None if observe is None else {self.tagger.info.spec.main_task_name: observe}
        with torch_threads(self.threads.for_torch):
            return scoring.metrics(scoring.count(self.tagger.stream(corpus), observers))


def train_model(run: Run, splits: Splits) -> Trained | None:
    """Train or resume, unless the run is finished. Processes that write no files give None."""
    last = run.last_checkpoint()
    progress = Progress.of(last) if last else Progress()
    if last is not None:
        run_folder.require_same_run(last, run.record, splits.fingerprints())
    fit = _prepare_fit(run, splits, last)
    if last is None:
        warn_of_unused(changed_keys(run.record), run.config, fit.module.network)
    del last  # its weights and optimiser state are large
    trainer = build_trainer(fit.setup)
    if _is_finished(progress, fit):
        log.info(
            f"{run.folder} is finished, after {plural(progress.epochs, 'epoch')}. To train it "
            "further, raise trainer.max_epochs, or trainer.patience if it stopped early."
        )
    else:
        if run.layout.writes_files:
            run_folder.prepare(run.folder, run.record, run.config.overwrite)
        with torch_threads(run.cores):
            for part in fit.module.network.parts().values():
                corpora = [fit.data.splits.examples, fit.data.splits.dev]
                part.prepare(corpora, trainer.strategy.root_device)
        _announce(fit, run.config.model.name, progress)
        launch(fit, trainer)
    if not run.layout.writes_files:
        return None
    if not (run.folder / LAST).exists():
        raise NeurotagError(
            "Training was stopped before its first update. Raise trainer.max_time, or look at the "
            "callbacks."
        )
    device, trust_code = str(trainer.strategy.root_device), needs_trust(fit.module.info.spec)
    is_new, has_dev = not (run.folder / METRICS).exists(), splits.dev is not splits.train
    if isinstance(fit.module, GradientModule) and is_new and has_dev:
        with torch_threads(fit.threads.for_torch):
            calibrate(
                run.folder / BEST, fit.data.splits.dev, fit.module.dev_scoring, device, trust_code
            )
    tagger = load(run.folder / BEST, device=device, trust_code=trust_code)
    with torch_threads(run.cores):
        for part in tagger.network.parts().values():
            scored = [corpus for corpus in (splits.dev, splits.test) if corpus is not None]
            part.prepare(scored, trainer.strategy.root_device)
    return Trained(tagger, Progress.in_folder(run.folder), fit.threads)


def _prepare_fit(run: Run, splits: Splits, last: Checkpoint | None) -> Fit:
    """Build the LightningModule and the DataModule, for a new run or to go on from `last`."""
    config, record, layout = run.config, run.record, run.layout
    kind: type[TaggerModule] = any_class(config.learner.target)
    labelled = kind.tags is Tags.REQUIRED
    start = last
    if last is None and config.init_from:
        start = Checkpoint.load(find_checkpoint(config.init_from))
    by_document = start.info.reading.document_columns if start else _reads_documents(config, splits)
    if by_document:
        splits = with_documents(splits, config.seed, run.scratch)
    if last is not None:
        network, info = assembly.resumed_model(config, record, last)
    else:
        network, info = assembly.new_model(config, record, splits, start, run.scratch, by_document)
    check_network(network, config, labelled and _has_partial_labels(splits.examples, info))

    plan = kind.make_plan(config, splits.examples.lengths, layout.processes)
    scoring = scoring_for(splits.dev, info, config.data.scheme)
    module = kind.from_config(Job(network, info, plan, scoring, config.seed), config)
    dev_batches = tagging_batches(splits.dev.lengths, network)
    limited(len(dev_batches), config.trainer.limit_val_batches, "limit_val_batches")
    threads = choose_threads(network, config.trainer.threads, run.cores)
    workers = _workers(config.data.workers, threads, plan)
    data = TaggingDataModule(
        splits, network.featurizer(), plan, dev_batches, config.seed, workers, labelled
    )
    has_unused_weights = layout.processes > 1 and module.has_unused_weights(data.smallest_batch())
    setup = TrainerSetup(
        settings=config.trainer,
        logger=config.logger,
        callbacks=config.callbacks,
        layout=layout,
        plan=plan,
        folder=run.folder,
        by_gradient=isinstance(module, GradientModule),
        resumed_step=Progress.of(last).updates if last else 0,
        has_unused_weights=has_unused_weights,
    )
    return Fit(module, data, setup, last.path if last else None, threads)


def _reads_documents(config: TrainConfig, splits: Splits) -> bool:
    label = config.data.label
    tasks = list(map(str, label)) if isinstance(label, list) else [ONLY_TASK]
    return config.model.documents and not config.data.characters and documents_help(splits, tasks)


def _has_partial_labels(train: Corpus, info: ModelInfo) -> bool:
    views = [train.for_task(name) for name, task in info.spec.tasks.items() if task.head]
    return any(len(view) < len(train) or view.tag_counts.unknown() > 0 for view in views)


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


def _workers(wanted: int | None, threads: Threads, plan: Plan) -> int:
    if wanted is not None:
        return wanted
    is_long = plan.shuffle and plan.updates >= _FEWEST_BATCHES_FOR_A_WORKER
    return 1 if is_long and threads.spare_cores and can_fork() else 0
