"""Set Lightning's trainer up from the `trainer` settings, and run it quietly."""

import logging
import os
import re
import signal
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import pytorch_lightning as pl
import torch
from lightning_fabric.utilities.exceptions import MisconfigurationException
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.strategies import DDPStrategy
from pytorch_lightning.utilities.exceptions import SIGTERMException
from torch.multiprocessing.spawn import ProcessExitedException, ProcessRaisedException

from neurotag.errors import NeurotagError
from neurotag.training.learner import Learner

_OURS = ("max_epochs", "patience", "batch_tokens", "gradient_clip_val", "balance", "threads")
_LIBRARIES = ("pytorch_lightning", "lightning_fabric", "lightning_utilities")


class Terminated(KeyboardInterrupt):
    """SIGTERM."""

    status = 143


def _silence() -> None:
    """Lightning's notices are about choices that neurotag makes on purpose."""
    for library in _LIBRARIES:
        logging.getLogger(library).setLevel(logging.ERROR)
        warnings.filterwarnings("ignore", module=library)


@contextmanager
def isolated_globals(threads: int | None) -> Iterator[None]:
    """Leave the caller's loggers, thread count and random numbers as they were."""
    levels, before = [logging.getLogger(name).level for name in _LIBRARIES], torch.get_num_threads()
    try:
        with warnings.catch_warnings(), torch.random.fork_rng(devices=[]):
            _silence()
            torch.set_num_threads(threads or before)
            yield
    finally:
        torch.set_num_threads(before)
        for name, level in zip(_LIBRARIES, levels, strict=True):
            logging.getLogger(name).setLevel(level)


class _QuietDdp(DDPStrategy):
    def __setstate__(self, state: dict[str, Any]) -> None:
        _silence()  # this is the first of ours to run in a spawned process
        super().__setstate__(state)


def make_trainer(settings: Mapping[str, Any], callbacks: list[pl.Callback]) -> pl.Trainer:
    options = {key: value for key, value in settings.items() if key not in _OURS}
    if options["accelerator"] == "auto":  # not Apple's MPS, which lacks sparse gradients
        options["accelerator"] = "cuda" if torch.cuda.is_available() else "cpu"
    devices, nodes = options["devices"], options["num_nodes"]
    launched = "LOCAL_RANK" in os.environ or ("SLURM_NTASKS" in os.environ and nodes > 1)
    if launched and "LOCAL_WORLD_SIZE" in os.environ:  # torchrun knows the layout
        options["devices"] = devices = int(os.environ["LOCAL_WORLD_SIZE"])
        options["num_nodes"] = nodes = int(os.environ["WORLD_SIZE"]) // devices
    if "strategy" not in options and (devices != 1 or nodes > 1):
        # Spawned, unless a launcher has started the processes. Lightning's usual way runs the
        # command again, which would repeat a sweep, or a user's whole script.
        options["strategy"] = _QuietDdp(
            start_method="popen" if launched else "spawn",
            cluster_environment=None if launched else LightningEnvironment(),
            broadcast_buffers=False,
        )
    elif "strategy" not in options:
        options["plugins"] = [LightningEnvironment()]  # one process, even inside a cluster's job
    try:
        return pl.Trainer(
            max_epochs=-1,  # the learner says when to stop
            callbacks=callbacks,
            logger=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
            use_distributed_sampler=False,
            **options,
        )
    except (MisconfigurationException, TypeError, ValueError) as error:
        raise NeurotagError(f"The trainer settings cannot be used: {error}") from None


def fit(trainer: pl.Trainer, learner: Learner) -> None:
    """Ctrl-C and SIGTERM come out as KeyboardInterrupt, and a worker's mistake as itself."""
    in_main = threading.current_thread() is threading.main_thread()
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        trainer.fit(learner)
    except SIGTERMException:
        raise Terminated from None
    except SystemExit:  # how Lightning answers Ctrl-C
        raise KeyboardInterrupt from None
    except ProcessRaisedException as error:
        if found := re.search(r"^neurotag\.errors\.NeurotagError: (.*)", str(error), re.MULTILINE):
            raise NeurotagError(found[1]) from None
        raise
    except ProcessExitedException as error:
        raise NeurotagError(f"A training process ended early: {error}. Use resume=true.") from None
    finally:
        for number, handler in handlers.items() if in_main else ():
            signal.signal(number, handler or signal.SIG_DFL)


def writes_files() -> bool:
    """Whether this is the first of the processes that a launcher started, or the only one."""
    ranks = ("RANK", "SLURM_PROCID", "NODE_RANK")
    return next((os.environ[name] for name in ranks if name in os.environ), "0") == "0"
