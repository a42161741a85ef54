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

from neurotag.config.request import Request
from neurotag.config.sweeps import Sweep, launch_sweep, task_overrides
from neurotag.errors import NeurotagError
from neurotag.evaluation.counts import objective
from neurotag.system.terminal import messages_shown
from neurotag.training.run import train
from neurotag.training.run_folder import RunFolder, SweepFolder
from neurotag.training.settings.checks import check_run
from neurotag.training.settings.resolve import resolve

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
            result = train(*resolve(self.request(number, overrides, hydra.sweep.subdir)))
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


def run_sweep(sweep: Sweep, folder: Path) -> None:
    """Run every job. Those that are known beforehand are all checked before the first trains."""
    job = _Job(sweep, folder)
    if sweep.jobs is not None and not sweep.needs_job_context:
        _check_jobs([job.request(number, o, "") for number, o in enumerate(sweep.jobs)])
    SweepFolder(folder).clear()
    launch_sweep(sweep, folder, job)


def _check_jobs(jobs: list[Request]) -> None:
    paths = set()
    for request in jobs:
        settings, folder = resolve(request)
        if folder.path in paths:
            raise NeurotagError(
                f"Two runs would share the folder {folder.path}. Put every setting that varies "
                "into output_dir, as in 'output_dir=runs/${model.name}-${seed}'."
            )
        paths.add(folder.path)
        check_run(settings, folder)


def finished_jobs(folder: Path) -> list[FinishedJob]:
    """List the jobs of the sweep in `folder` that have finished, in order."""
    jobs = []
    for name, run_folder in SweepFolder(folder).jobs():
        metrics = json.loads(run_folder.metrics.read_text(encoding="utf-8"))
        jobs.append(FinishedJob(name, run_folder, metrics))
    return jobs
