"""Learning in one pass, by counting."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from neurotag.config.schema import TrainConfig
from neurotag.features.featurizer import Batch
from neurotag.features.targets import Targets
from neurotag.model.parts import Counted
from neurotag.training.modules.base import Job, TaggerModule
from neurotag.training.schedules import Plan, plan_passes

_BATCH_TOKENS = 16_384


class CountingModule(TaggerModule):
    """Counts tags and words, and turns the counts into probabilities after the last batch."""

    single_process_reason = "it is estimated from counts in one pass"

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.automatic_optimization = False

    @classmethod
    def make_plan(cls, config: TrainConfig, lengths: NDArray[np.integer], processes: int) -> Plan:
        return plan_passes(lengths, _BATCH_TOKENS, epochs=1, keep_batches=False)

    def training_step(self, batch: Batch[Tensor], batch_idx: int) -> None:
        targets = batch.targets[self.network.main_task]
        assert isinstance(targets, Targets)
        states = targets.states
        assert states is not None  # partial labels are refused before training
        for name, part in [*self.task.scorers.items(), ("head", self.task.head)]:
            if isinstance(part, Counted):
                part.observe(batch.inputs.get(name, {}), states, batch.mask)
                if self.trainer.is_last_batch:
                    part.estimate()
        optimizer: Any = self.optimizers()
        optimizer.step()  # it has no weights, but this is how Lightning counts steps
