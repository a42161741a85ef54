"""Set Lightning's Trainer up for a run."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.accelerators import CUDAAccelerator
from pytorch_lightning.callbacks import ModelSummary, ProgressBar
from pytorch_lightning.loggers import Logger
from pytorch_lightning.strategies import DDPStrategy
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from neurotag.config.schema import Component, TrainerConfig
from neurotag.errors import NeurotagError
from neurotag.training.callbacks import BestCheckpoint, DevTuning, LastCheckpoint, StopWhenStale
from neurotag.training.callbacks.checkpoints import SafeCheckpointIO
from neurotag.training.components import create
from neurotag.training.schedules import Plan
from neurotag.training.trainer.processes import Layout

_DEFAULTS = {"num_sanity_val_steps": 0, "log_every_n_steps": 20}
# These go to the Trainer as they are, unless they are null.
_PASSED_ON = (
    *("precision", "min_epochs", "min_steps", "max_time"),
    *("limit_train_batches", "limit_val_batches", "val_check_interval", "check_val_every_n_epoch"),
    *("num_sanity_val_steps", "log_every_n_steps", "reload_dataloaders_every_n_epochs"),
    *("deterministic", "benchmark", "detect_anomaly", "profiler", "sync_batchnorm"),
    *("enable_progress_bar", "enable_model_summary"),
)
_FOR_GRADIENTS = ("accumulate_grad_batches", "gradient_clip_val", "gradient_clip_algorithm")
_NOT_FLOAT32_WEIGHTS = (
    "16-true",
    "bf16-true",
    "64-true",
    "64",
    "transformer-engine",
    "transformer-engine-float16",
)
_DDP = ("ddp", "ddp_spawn", "ddp_find_unused_parameters_false", "ddp_find_unused_parameters_true")
_NO_MPS = (
    "trainer.accelerator=mps cannot be used: Apple's MPS has neither the sparse gradients nor the "
    "float64 that training needs. Use trainer.accelerator=cpu."
)


@dataclass(frozen=True)
class TrainerSetup:
    """All that a process needs to build its Trainer."""

    settings: TrainerConfig
    logger: Component | None
    callbacks: dict[str, Component]
    layout: Layout
    plan: Plan
    folder: Path
    by_gradient: bool
    resumed_step: int = 0  # the number of updates that the run has made already
    has_unused_weights: bool = False  # DDP must be told of weights that get no gradient


def check_trainer(settings: TrainerConfig) -> None:
    """Refuse the values of Lightning's arguments that cannot work here."""
    if settings.accelerator == "mps":
        raise NeurotagError(_NO_MPS)
    if settings.accelerator in ("cuda", "gpu") and not CUDAAccelerator.is_available():
        raise NeurotagError(
            f"trainer.accelerator={settings.accelerator} cannot be used: PyTorch "
            f"{torch.__version__} finds no CUDA device, and training needs one or a CPU. Check the "
            "driver and that this build of PyTorch has CUDA, or use trainer.accelerator=cpu."
        )
    if str(settings.precision) in _NOT_FLOAT32_WEIGHTS:
        raise NeurotagError(
            f"trainer.precision={settings.precision} cannot be used: the weights, the optimisers' "
            "sums and the checkpoints are float32. Use bf16-mixed or 16-mixed for speed."
        )
    if settings.strategy not in (None, "auto", *_DDP):
        raise NeurotagError(
            f"trainer.strategy={settings.strategy} cannot be used: several processes train with "
            "ddp, since each holds the whole model. Leave it out."
        )
    if settings.max_steps is not None and settings.max_steps < 1 and settings.max_steps != -1:
        raise NeurotagError(f"trainer.max_steps={settings.max_steps} must be at least 1.")


def without_fast_dev_run(settings: TrainerConfig, by_gradient: bool) -> TrainerConfig:
    """Spell `fast_dev_run` as limits, since Lightning's own would write no checkpoint."""
    if not settings.fast_dev_run:
        return settings
    if not isinstance(settings.fast_dev_run, int) or settings.fast_dev_run < 0:
        raise NeurotagError("trainer.fast_dev_run must be true or a number of batches.")
    batches = int(settings.fast_dev_run)
    train_batches = batches if by_gradient else None
    return replace(
        settings, max_epochs=1, limit_train_batches=train_batches, limit_val_batches=batches
    )


def build_trainer(setup: TrainerSetup) -> pl.Trainer:
    """Build the Trainer with its logger, callbacks and strategy. Nothing is written yet."""
    settings, layout = setup.settings, setup.layout
    callbacks = _callbacks(setup)
    options: dict[str, Any] = _DEFAULTS | {
        "enable_progress_bar": any(isinstance(c, ProgressBar) for c in callbacks),
        "enable_model_summary": any(isinstance(c, ModelSummary) for c in callbacks),
    }
    passed_on = (*_PASSED_ON, *_FOR_GRADIENTS) if setup.by_gradient else _PASSED_ON
    for name in passed_on:
        if getattr(settings, name) is not None:
            options[name] = getattr(settings, name)
    interval = settings.val_check_interval
    if type(interval) is int and not 1 <= interval <= setup.plan.batches_per_epoch:
        raise NeurotagError(
            f"trainer.val_check_interval={interval} cannot be used: an epoch has "
            f"{setup.plan.batches_per_epoch:,} batches. To score dev less often than once an "
            "epoch, set trainer.check_val_every_n_epoch."
        )
    if layout.processes > 1:
        wanted = settings.strategy == "ddp_find_unused_parameters_true"
        options["strategy"] = DDPStrategy(
            # Lightning asks for NCCL on any GPU, and PyTorch for Windows has none.
            process_group_backend=None if torch.distributed.is_nccl_available() else "gloo",
            broadcast_buffers=False,
            find_unused_parameters=setup.has_unused_weights or wanted,
        )
    try:
        trainer = pl.Trainer(
            accelerator=layout.accelerator,
            devices=layout.devices,
            num_nodes=layout.nodes,
            max_epochs=setup.plan.epochs,
            logger=_logger(setup) or False,
            callbacks=callbacks,
            plugins=[SafeCheckpointIO(), layout.environment()],
            use_distributed_sampler=False,
            default_root_dir=setup.folder,
            **options,
        )
    except NeurotagError:
        raise
    except (MisconfigurationException, ImportError, RuntimeError, TypeError, ValueError) as error:
        raise NeurotagError(f"The trainer settings cannot be used: {error}") from None
    return trainer


def _logger(setup: TrainerSetup) -> Logger | None:
    if setup.logger is None:
        return None
    logger = create(setup.logger, save_dir=str(setup.folder), resumed_step=setup.resumed_step)
    if not isinstance(logger, Logger):
        raise NeurotagError(f"logger names {setup.logger.target}, which is not a Lightning logger.")
    return logger


def _callbacks(setup: TrainerSetup) -> list[pl.Callback]:
    # BestCheckpoint comes before any checkpoint of the user's, to be `trainer.checkpoint_callback`.
    callbacks: list[pl.Callback] = [
        StopWhenStale(setup.plan.patience),
        BestCheckpoint(setup.folder),
        LastCheckpoint(setup.folder),
    ]
    if setup.by_gradient and setup.settings.balance:
        callbacks.append(DevTuning())
    for component in setup.callbacks.values():
        callbacks.append(create(component))
        if not isinstance(callbacks[-1], pl.Callback):
            raise NeurotagError(
                f"{component.key} names {component.target}, which is not a "
                "pytorch_lightning.Callback."
            )
    return callbacks
