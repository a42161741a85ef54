"""Learning in one pass, by counting."""

from neurotag.features.batch import make_batch
from neurotag.features.buckets import by_length
from neurotag.model.losses import gold_of
from neurotag.model.parts import Counted
from neurotag.training.learner import Job, Learner

_BATCH_TOKENS = 16_384


class CountingLearner(Learner):
    alone = "it is estimated from counts in one pass"

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.automatic_optimization = False
        self._counted = [part for part in job.network.modules() if isinstance(part, Counted)]
        self._batches = by_length(job.splits.train.lengths, _BATCH_TOKENS)

    def plan(self, processes: int) -> None:
        self.epochs, self.steps = 1, len(self._batches)

    def training_step(self, step: int, _: int) -> None:
        corpus = self.job.splits.train
        batch = make_batch(corpus.take(self._batches[step]), self.device, corpus.lexicon)
        states = gold_of(batch, self.job.tagset).states
        assert states is not None  # partial labels are refused before training
        for part in self._counted:
            part.observe(batch, states)
        self.progress.step += 1

    def finish_epoch(self) -> dict[str, float]:
        for part in self._counted:
            part.estimate()
        return {}
