"""Write the checkpoints after each epoch."""

from dataclasses import replace
from pathlib import Path

from neurotag.checkpoint import BEST, LAST
from neurotag.training.learner import EpochReport, Learner, Watcher


class Keeper(Watcher):
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def on_epoch_scored(self, learner: Learner, report: EpochReport) -> None:
        # Best first: a run killed between the two repeats the epoch, and writes the same again.
        if report.is_best:
            replace(report.checkpoint, training=None).save(self.folder / BEST)
        report.checkpoint.save(self.folder / LAST)
