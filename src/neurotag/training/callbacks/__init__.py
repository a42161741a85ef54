"""Lightning callbacks. The config's `callbacks` group names the optional ones."""

from neurotag.training.callbacks.checkpoints import BestCheckpoint, LastCheckpoint
from neurotag.training.callbacks.dev_tuning import DevTuning
from neurotag.training.callbacks.early_stopping import StopWhenStale
from neurotag.training.callbacks.pictures import TensorBoardPictures
from neurotag.training.callbacks.progress import ConsoleProgress

__all__ = [
    "BestCheckpoint",
    "ConsoleProgress",
    "DevTuning",
    "LastCheckpoint",
    "StopWhenStale",
    "TensorBoardPictures",
]
