"""Train each job of a sweep in a folder of its own, and collect the results."""

import json
import logging
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from neurotag.checkpoints.finding import names_language_model
from neurotag.config.request import Request
from neurotag.config.sweeps import Sweep, launch_sweep, task_overrides
from neurotag.errors import NeurotagError
from neurotag.evaluation.counts import objective
from neurotag.system.terminal import messages_shown
from neurotag.training.processes import is_first_process
from neurotag.training.run import train
from neurotag.training.run_folder import RunFolder, SweepFolder
from neurotag.training.settings.checks import check_run
from neurotag.training.settings.resolve import resolve
from neurotag.training.teaching.teachers import teacher_names

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class FinishedJob:
    """One run of a sweep, and its scores."""

    name: str
    folder: RunFolder
    metrics: dict[str, Any]


@dataclass(frozen=True)
class _Job:
    """Hydra's task function. A launcher may pickle it and call it elsewhere."""

    sweep: Sweep
    folder: Path

    def __call__(self, _: DictConfig) -> float:
        """Train, and give the dev score. Settings are composed again, with what they inherit."""
        hydra = HydraConfig.get()
        overrides, number = task_overrides(hydra), int(hydra.job.num)
        name = self.sweep.job_name(overrides)
        with messages_shown():
            total = f" of {len(self.sweep.jobs)}" if self.sweep.jobs else ""
            log.info(f"Run {number + 1}{total}: {name}")
            result = train(*_resolved(self.request(number, overrides, hydra.sweep.subdir)))
            if result is None:  # another process of a distributed job has the scores
                return math.nan
            result.repeat_caveats()
        SweepFolder(self.folder).add(number, name, result.folder)
        return objective(result.metrics)

    def request(self, number: int, overrides: Sequence[str], subfolder: str) -> Request:
        """Give what one job asks for, with a folder of its own."""
        request = self.sweep.job_request(overrides)
        if not self.sweep.has_folder_pattern:
            name = re.sub(r"[^A-Za-z0-9_.=-]+", "-", self.sweep.job_name(overrides))[:100]
            own = self.folder / (subfolder or f"{number}-{name}".rstrip("-"))
            request = request.with_value("output_dir", str(own))
        return request


def run_sweep(sweep: Sweep, folder: Path) -> list[FinishedJob]:
    """Run every job, and list those that have finished, in order. Other processes give none.

    Jobs that are known beforehand are all checked before the first trains.
    """
    job, notes = _Job(sweep, folder), SweepFolder(folder)
    if sweep.jobs is not None and not sweep.needs_job_context:
        _check_jobs([job.request(number, o, "") for number, o in enumerate(sweep.jobs)])
    if not is_first_process():  # a launcher has started this very sweep in each process
        launch_sweep(sweep, folder, job)
        return []
    with notes.begun():
        launch_sweep(sweep, folder, job)
        return [
            FinishedJob(name, own, json.loads(own.metrics.read_text(encoding="utf-8")))
            for name, own in notes.jobs()
        ]


def _resolved(request: Request) -> tuple[dict[str, Any], RunFolder]:
    settings, folder = resolve(request)
    teachers = teacher_names(settings["teacher"])
    if any(map(names_language_model, teachers)) and settings["llm"]["max_requests"]:
        raise NeurotagError(
            "Each run of this sweep could spend llm.max_requests anew, and learn from more text "
            "than the one before. Train once without --multirun, which caches the replies, and "
            "then sweep with llm.max_requests=0."
        )
    return settings, folder


def _check_jobs(jobs: list[Request]) -> None:
    paths = set()
    for request in jobs:
        settings, folder = _resolved(request)
        if folder.path in paths:
            raise NeurotagError(
                f"Two runs would share the folder {folder.path}. Put every setting that varies "
                "into output_dir, as in 'output_dir=runs/${model.name}-${seed}'."
            )
        paths.add(folder.path)
        check_run(settings, folder)
