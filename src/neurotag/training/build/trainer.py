"""Set Lightning's Trainer up for a run."""

from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import ModelSummary, ProgressBar
from pytorch_lightning.loggers import Logger
from pytorch_lightning.strategies import DDPStrategy
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from neurotag.data.corpus import Corpus
from neurotag.errors import NeurotagError
from neurotag.training.build.recasing import copied_share
from neurotag.training.callbacks import BestCheckpoint, DevTuning, LastCheckpoint, StopWhenStale
from neurotag.training.callbacks.sparing_io import SparingIO
from neurotag.training.components import create
from neurotag.training.context import Run
from neurotag.training.datamodule import TaggingDataModule
from neurotag.training.modules import GradientModule, TaggerModule
from neurotag.training.schedules import Plan

_DEFAULTS = {"num_sanity_val_steps": 0, "log_every_n_steps": 20}
# These go to the Trainer as they are, unless they are null.
_PASSED_ON = (
    "precision",
    "min_epochs",
    "min_steps",
    "max_time",
    "limit_train_batches",
    "limit_val_batches",
    "val_check_interval",
    "check_val_every_n_epoch",
    "num_sanity_val_steps",
    "log_every_n_steps",
    "reload_dataloaders_every_n_epochs",
    "deterministic",
    "benchmark",
    "detect_anomaly",
    "profiler",
    "sync_batchnorm",
    "enable_progress_bar",
    "enable_model_summary",
)
_FOR_GRADIENTS = ("accumulate_grad_batches", "gradient_clip_val", "gradient_clip_algorithm")


def build_trainer(run: Run, module: TaggerModule, data: TaggingDataModule) -> pl.Trainer:
    """Build the Trainer with its logger, callbacks and strategy. Nothing is written yet."""
    settings, layout, plan = run.config.trainer, run.layout, module.plan
    by_gradient = isinstance(module, GradientModule)
    tunes_on_dev = by_gradient and module.scores_dev
    callbacks = _callbacks(run, plan, data.splits.train, tunes_on_dev)
    options: dict[str, Any] = _DEFAULTS | {
        "enable_progress_bar": any(isinstance(c, ProgressBar) for c in callbacks),
        "enable_model_summary": any(isinstance(c, ModelSummary) for c in callbacks),
    }
    passed_on = (*_PASSED_ON, *_FOR_GRADIENTS) if by_gradient else _PASSED_ON
    for name in passed_on:
        if getattr(settings, name) is not None:
            options[name] = getattr(settings, name)
    interval = settings.val_check_interval
    if type(interval) is int and not 1 <= interval <= plan.batches_per_epoch:
        raise NeurotagError(
            f"trainer.val_check_interval={interval} cannot be used: an epoch has "
            f"{plan.batches_per_epoch:,} batches. To score dev less often than once an "
            "epoch, set trainer.check_val_every_n_epoch."
        )
    if layout.processes > 1:
        wanted = settings.strategy == "ddp_find_unused_parameters_true"
        options["strategy"] = DDPStrategy(
            # Lightning asks for NCCL on any GPU, and PyTorch for Windows has none.
            process_group_backend=None if torch.distributed.is_nccl_available() else "gloo",
            broadcast_buffers=False,
            find_unused_parameters=wanted or module.has_unused_weights(data.smallest_batch()),
        )
    try:
        trainer = pl.Trainer(
            accelerator=layout.accelerator,
            devices=layout.devices,
            num_nodes=layout.nodes,
            max_epochs=plan.epochs,
            logger=_logger(run) or False,
            callbacks=callbacks,
            plugins=[SparingIO(run.folder), layout.environment()],
            use_distributed_sampler=False,
            default_root_dir=run.folder.path,
            **options,
        )
    except NeurotagError:
        raise
    except (MisconfigurationException, ImportError, RuntimeError, TypeError, ValueError) as error:
        raise NeurotagError(f"The trainer settings cannot be used: {error}") from None
    return trainer


def _logger(run: Run) -> Logger | None:
    component = run.config.logger
    if component is None:
        return None
    resumed_step = run.folder.progress().updates if run.is_resumed else 0
    logger = create(component, save_dir=str(run.folder.path), resumed_step=resumed_step)
    if not isinstance(logger, Logger):
        raise NeurotagError(f"logger names {component.target}, which is not a Lightning logger.")
    return logger


def _callbacks(run: Run, plan: Plan, train: Corpus, tunes_on_dev: bool) -> list[pl.Callback]:
    # BestCheckpoint comes before any checkpoint of the user's, to be `trainer.checkpoint_callback`.
    callbacks: list[pl.Callback] = [
        StopWhenStale(plan.patience),
        BestCheckpoint(run.folder.path),
        LastCheckpoint(run.folder.path),
    ]
    if tunes_on_dev and run.config.trainer.balance:
        callbacks.append(DevTuning(span_bonus=copied_share(run.config, train) > 0))
    for component in run.config.callbacks.values():
        callbacks.append(create(component))
        if not isinstance(callbacks[-1], pl.Callback):
            raise NeurotagError(
                f"{component.key} names {component.target}, which is not a "
                "pytorch_lightning.Callback."
            )
    return callbacks
