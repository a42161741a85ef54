"""A LightningModule for each way of learning. The config's `learner` names one."""

from neurotag.training.modules.base import TaggerModule
from neurotag.training.modules.counting import CountingModule
from neurotag.training.modules.gradient import GradientModule
from neurotag.training.modules.infinite import InfiniteModule
from neurotag.training.modules.unsupervised import BaumWelchModule, GibbsModule, SpectralModule

__all__ = [
    "BaumWelchModule",
    "CountingModule",
    "GibbsModule",
    "GradientModule",
    "InfiniteModule",
    "SpectralModule",
    "TaggerModule",
]
