"""Train each job of a sweep in a folder of its own, and collect the results."""

import json
import logging
import math
import re
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from neurotag.config.sweeps import Sweep, launch_sweep, task_overrides
from neurotag.errors import NeurotagError
from neurotag.evaluation.counts import objective
from neurotag.files import METRICS, write_json
from neurotag.terminal import messages_shown
from neurotag.training.run import check, run
from neurotag.training.settings.inheritance import run_settings

log = logging.getLogger(__name__)

# A job may run on another machine, so it leaves a note here of where its results are.
_FINISHED = ".finished"


@dataclass(frozen=True)
class FinishedJob:
    """One run of a sweep, and its scores."""

    name: str
    folder: Path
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
            result = run(self.settings(number, overrides, hydra.sweep.subdir))
        if result is None:  # another process of a distributed job has the scores
            return math.nan
        note = {"name": name, "folder": str(result.folder)}
        write_json(self.folder / _FINISHED / f"{number}.json", note)
        return objective(result.metrics)

    def settings(self, number: int, overrides: Sequence[str], subfolder: str) -> dict[str, Any]:
        request = self.sweep.job_request(overrides)
        if not self.sweep.has_folder_pattern:
            name = re.sub(r"[^A-Za-z0-9_.=-]+", "-", self.sweep.job_name(overrides))[:100]
            own = self.folder / (subfolder or f"{number}-{name}".rstrip("-"))
            request = request.with_value("output_dir", str(own))
        return run_settings(request)


def run_sweep(sweep: Sweep, folder: Path) -> None:
    """Run every job. Those that are known beforehand are all checked before the first trains."""
    job = _Job(sweep, folder)
    if sweep.jobs is not None and not sweep.needs_job_context:
        _check_jobs([job.settings(number, o, "") for number, o in enumerate(sweep.jobs)])
    shutil.rmtree(folder / _FINISHED, ignore_errors=True)
    launch_sweep(sweep, folder, job)


def _check_jobs(jobs: list[dict[str, Any]]) -> None:
    folders = set()
    for settings in jobs:
        if settings["output_dir"] in folders:
            raise NeurotagError(
                f"Two runs would share the folder {settings['output_dir']}. Put every setting "
                "that varies into output_dir, as in 'output_dir=runs/${model.name}-${seed}'."
            )
        folders.add(settings["output_dir"])
        check(settings)


def finished_jobs(folder: Path) -> list[FinishedJob]:
    """List the jobs of the sweep in `folder` that have finished, in order."""
    jobs = []
    for path in sorted((folder / _FINISHED).glob("*.json"), key=lambda path: int(path.stem)):
        note = json.loads(path.read_text(encoding="utf-8"))
        metrics = json.loads(Path(note["folder"], METRICS).read_text(encoding="utf-8"))
        jobs.append(FinishedJob(note["name"], Path(note["folder"]), metrics))
    return jobs
