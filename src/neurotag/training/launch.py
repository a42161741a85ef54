"""Call `Trainer.fit`, here or in several new processes, and leave the caller as it was."""

import logging
import os
import pickle
import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pytorch_lightning as pl
import torch
from lightning_fabric.plugins.environments.lightning import find_free_network_port
from pytorch_lightning.utilities import rank_zero
from pytorch_lightning.utilities.exceptions import MisconfigurationException, SIGTERMException
from torch import multiprocessing

from neurotag.errors import NeurotagError
from neurotag.system.files import is_write_failure, write_error
from neurotag.system.signals import Terminated, follow_parent, handling, termination_raised
from neurotag.system.terminal import messages_shown
from neurotag.system.threads import choose_threads, torch_threads
from neurotag.training.build.trainer import build_trainer
from neurotag.training.context import Run
from neurotag.training.datamodule import TaggingDataModule
from neurotag.training.loggers import hyperparameters, report_unless_disk_error
from neurotag.training.modules import TaggerModule

rank_zero_only: Any = rank_zero.rank_zero_only  # a function, whose `rank` Lightning sets

# Lightning's warnings about choices that neurotag makes on purpose. All others are shown.
_EXPECTED_WARNINGS = (
    r"The '\w+' does not have many workers",  # data.workers is the user's choice
    # GradientModule also logs at the end of each epoch.
    r"The number of training batches \(\d+\) is smaller than the logging interval",
    r"Checkpoint directory .* exists and is not empty",  # it holds the run's config.yaml
    r"`LightningModule.configure_optimizers` returned `None`",  # counting needs no optimiser
    r"Found \d+ module\(s\) in eval mode at the start of training",  # a frozen transformer
    r"`isinstance\(treespec, LeafSpec\)` is deprecated",  # torch's, about Lightning's own code
    r"This process .* is multi-threaded, use of fork",  # a loader's worker takes no lock of theirs
    r"You're resuming from a checkpoint that ended before the epoch ended",  # the sampler knows
    r"The `srun` command is available on your system but is not used",
    r"GPU available but not used",  # the user chose the CPU, or it is Apple's MPS
    r"`broadcast_buffers` is deprecated",  # older releases of torch lack what replaces it
    # These curves follow the first process's batches, at the end of an epoch as within it.
    r"It is recommended to use `self.log\('train/(loss|gradient_norm|learning_rate)'",
)
# These loggers announce the hardware and give tips. Their warnings still come through.
_TALKATIVE_LOGGERS = (
    "pytorch_lightning.utilities.rank_zero",
    "lightning_fabric.utilities.rank_zero",
    "lightning_fabric.utilities.distributed",
    "pytorch_lightning.accelerators.cuda",
    "pytorch_lightning.trainer.connectors.signal_connector",
)


@contextmanager
def isolated_globals(rank: int) -> Iterator[None]:
    """Set up what is global to the process for a run, and put it all back afterwards."""
    levels = {name: logging.getLogger(name).level for name in (*_TALKATIVE_LOGGERS, "neurotag")}
    rank_before = rank_zero_only.rank
    deterministic = torch.are_deterministic_algorithms_enabled()
    excepthook = threading.excepthook
    try:
        with warnings.catch_warnings(), torch.random.fork_rng(devices=[]), torch_threads(1):
            for message in _EXPECTED_WARNINGS:
                warnings.filterwarnings("ignore", message)
            for name in _TALKATIVE_LOGGERS:
                logging.getLogger(name).setLevel(logging.WARNING)
            if rank > 0:  # the first process speaks for all
                logging.getLogger("neurotag").setLevel(logging.ERROR)
            rank_zero_only.rank = rank  # Lightning's guess is SLURM's, even for a task on its own
            threading.excepthook = report_unless_disk_error
            yield
    finally:
        threading.excepthook = excepthook
        rank_zero_only.rank = rank_before
        if torch.are_deterministic_algorithms_enabled() != deterministic:
            torch.use_deterministic_algorithms(deterministic)
        for name, level in levels.items():
            logging.getLogger(name).setLevel(level)


def launch(run: Run, module: TaggerModule, data: TaggingDataModule, trainer: pl.Trainer) -> None:
    """Train. Ctrl-C and SIGTERM come out as KeyboardInterrupt, and any process's mistake as itself.

    `trainer` is used unless there are processes to start, each of which builds its own.
    """
    layout = run.layout
    if layout.processes > 1 and not layout.is_launched:
        with termination_raised():
            _fit_in_new_processes(run, module, data)
        return
    # After Ctrl-C Lightning leaves the signal ignored.
    with handling({n: signal.getsignal(n) for n in (signal.SIGINT, signal.SIGTERM)}):
        _fit_here(run, module, data, trainer)


def _fit_here(run: Run, module: TaggerModule, data: TaggingDataModule, trainer: pl.Trainer) -> None:
    threads = choose_threads(module.network, run.config.trainer.threads, run.cores)
    last = run.folder.last if run.is_resumed else None
    if last is None:
        run.folder.forget()
    try:
        for logger in trainer.loggers:
            logger.log_hyperparams(hyperparameters(run.settings))
        with torch_threads(threads.for_torch):
            trainer.fit(module, datamodule=data, ckpt_path=last)
    except SIGTERMException:
        raise Terminated from None
    except SystemExit as stop:  # how Lightning answers Ctrl-C
        cause = stop.__context__
        raise (cause if isinstance(cause, Terminated) else KeyboardInterrupt) from None
    except MisconfigurationException as error:
        raise NeurotagError(f"The trainer settings cannot be used: {error}") from None
    except OSError as error:
        if is_write_failure(error, run.folder.path):  # a logger's, since checkpoints tell their own
            raise write_error(error.filename or run.folder.path, error) from None
        raise


def _fit_in_new_processes(run: Run, module: TaggerModule, data: TaggingDataModule) -> None:
    """Lightning's own way runs the command again, which would repeat a sweep or a whole script."""
    errors = multiprocessing.get_context("spawn").SimpleQueue()
    port = os.environ.get("MASTER_PORT") or str(find_free_network_port())
    level = logging.getLogger("neurotag").getEffectiveLevel()
    # As bytes, so that each process has weights of its own and not shared memory.
    arguments = pickle.dumps((run, module, data)), port, level, errors
    run.folder.forget()
    count = run.layout.processes_per_node
    group: Any = multiprocessing.spawn(_process_main, arguments, nprocs=count, join=False)
    try:
        while errors.empty() and not group.join(timeout=0.2):
            pass
    except multiprocessing.ProcessExitedException as error:
        raise NeurotagError(
            f"A training process ended early: {error}. Repeat the command with resume=true."
        ) from None
    except multiprocessing.ProcessRaisedException:
        if errors.empty():  # otherwise this process only lost the one that had the real error
            raise
    finally:
        for process in group.processes:
            process.kill()
            process.join()
    if not errors.empty():
        raise NeurotagError(errors.get())


def _process_main(local_rank: int, pickled: bytes, port: str, level: int, errors: Any) -> None:
    os.environ.update(LOCAL_RANK=str(local_rank), MASTER_PORT=port)
    follow_parent()  # which holds the folder's lock
    run, module, data = pickle.loads(pickled)
    rank = run.layout.rank + local_rank
    with messages_shown(level), isolated_globals(rank):
        try:
            _fit_here(run, module, data, build_trainer(run, module, data))
        except NeurotagError as error:
            errors.put(str(error))
