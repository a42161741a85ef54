"""Keep with a model how its recall on held-out data rises as the threshold falls."""

from dataclasses import asdict

from neurotag.checkpoints.file import write_file
from neurotag.evaluation.thresholds import ThresholdSweep
from neurotag.training.run_folder import RunFolder


def store_recall_curve(folder: RunFolder, sweep: ThresholdSweep) -> None:
    """Write a sweep's curve into the best checkpoint, unless the sweep has met no gold span."""
    curve = sweep.curve()
    if not curve.spans:
        return
    best = folder.read(folder.best)
    if curve != best.info.recall_curve:
        write_file(best.path, best.content | {"recall_curve": asdict(curve)})
