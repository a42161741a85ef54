"""HMMs learned from text with no labels. An epoch is one iteration."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from neurotag.data.options import Tags
from neurotag.data.splits import Splits
from neurotag.data.tags.tagset import TagSet
from neurotag.errors import NeurotagError
from neurotag.evaluation.counts import Metrics
from neurotag.features.batch import make_batch
from neurotag.features.buckets import by_length
from neurotag.model import BigramHead, WordClasses
from neurotag.model.hmm.initializers import INITIALIZERS
from neurotag.model.hmm.tables import Encoded, Hmm, Tables
from neurotag.training.learner import Job, Learner
from neurotag.training.weak_supervision import WeakSupervision

_BATCH_TOKENS = 8_192


class _Unsupervised(Learner):
    """Each iteration turns the last one's counts into parameters, and those into new counts.

    The corpus stays in memory, at nine bytes a token.
    """

    tags = Tags.OPTIONAL
    alone = "each of its iterations needs the counts of the whole corpus"

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.automatic_optimization = False
        model, corpus = job.settings["model"], job.splits.train
        emissions, head = job.network.scorers[0], job.network.head
        if type(emissions) is not WordClasses or type(head) is not BigramHead:
            raise NeurotagError("Learning without labels needs the parts of model=hmm_em.")
        if model["start"] not in INITIALIZERS:
            raise NeurotagError(
                f"model.start={model['start']} is not one of {', '.join(INITIALIZERS)}."
            )
        self.iterations = job.settings["trainer"]["max_epochs"] or model["iterations"]
        self._batches: list[Encoded] = []
        for rows in by_length(corpus.lengths, _BATCH_TOKENS):
            batch = make_batch(corpus.take(rows), self.device, corpus.lexicon)
            self._batches.append((emissions.symbols(batch), batch.mask))

        guidance, moves = WeakSupervision.read(job.settings), head.forbidden.double().exp()
        self._end = moves[:-1, -1].log()
        self._legal = Tables(
            moves[-1, :-1], moves[:-1, :-1], guidance.allowed(emissions, job.tagset)
        )
        self._legal.emissions[:, 0] = 0  # the symbol for words like none in training
        priors = (model["transition_prior"],) * 2 + (model["emission_prior"],)
        self._prior = Tables(*(n * legal for n, legal in zip(priors, self._legal, strict=True)))
        self._labelled = guidance.counts(emissions, job.tagset)
        self._start = INITIALIZERS["random" if guidance.entries else model["start"]]
        if self._labelled is not None:  # they count in every iteration, not just the first
            self._prior = self._prior.plus(
                self._labelled.times(self._legal), model["labelled_weight"]
            )

    @classmethod
    def find_tags(
        cls, settings: Mapping[str, Any], splits: Splits, base: TagSet | None
    ) -> tuple[TagSet, bool]:
        guidance = WeakSupervision.read(settings)
        settings["model"]["emissions"]["keep"] = [entry.tokens[0] for entry in guidance.entries]
        named = guidance.tagset(settings["data"]["scheme"])
        return named or TagSet([f"S{i}" for i in range(settings["model"]["states"])]), named is None

    def plan(self, processes: int) -> None:
        self.epochs = self.iterations * self.job.settings["model"]["restarts"]
        self.steps = len(self._batches)

    @property
    def patience(self) -> int:
        return self.epochs  # a restart begins far below the best

    def score(self, dev: Metrics, train: dict[str, float]) -> float:
        return train["objective"]  # no label has a say

    def own_state(self) -> dict[str, Any]:
        return {"counts": list(self._counts)}

    def on_train_start(self) -> None:
        self._batches = [
            (words.to(self.device), mask.to(self.device)) for words, mask in self._batches
        ]
        self._legal, self._prior = (self._here(tables) for tables in (self._legal, self._prior))
        if self._restored:
            self._counts = self._here(self._restored["counts"])

    def _here(self, tables: Any) -> Tables:
        return Tables(*(table.to(self.device) for table in tables))

    def on_train_epoch_start(self) -> None:
        super().on_train_epoch_start()
        if self.progress.epoch % self.iterations == 0:
            self._counts = self._first_counts()
        self._probabilities = self._parameters_from(self._counts.plus(self._prior))
        self._hmm = Hmm(self._probabilities, self._end.to(self.device))
        self._counts = Tables(*map(torch.zeros_like, self._prior))
        self._log_likelihood = 0.0

    def _first_counts(self) -> Tables:
        if self._labelled is None:
            return self._start(self._batches, *self._legal.emissions.shape)
        # The labelled counts are in the prior; this gives the words they lack some room.
        faint = INITIALIZERS["random"](self._batches, *self._legal.emissions.shape)
        return Tables(*(0.01 * counts for counts in faint))

    def training_step(self, step: int, _: int) -> None:
        counts, log_likelihood = self._count(self._batches[step])
        if not math.isfinite(log_likelihood):
            raise NeurotagError(
                "A sentence has no possible tag sequence. Allow more tags in model.dictionary, "
                "or raise model.emission_prior and model.transition_prior above 0."
            )
        self._counts = self._counts.plus(counts)
        self._log_likelihood += log_likelihood
        self.progress.step += 1

    def finish_epoch(self) -> dict[str, float]:
        start, transitions, emissions = self._counts.plus(self._prior).normalised(self._legal)
        head, table = self.network.head.log_probabilities, self.network.scorers[0].log_probabilities
        assert isinstance(head, Tensor) and isinstance(table, Tensor)
        head[-1, :-1], head[:-1, :-1], head[:-1, -1] = start.log(), transitions.log(), self._end
        table.copy_(emissions.T.log())
        table[0] = -math.log(self.job.splits.train.tokens)  # such a word tells nothing of its state
        objective = self._log_likelihood + self._log_prior()
        tokens = self.job.splits.train.tokens
        return {"log_likelihood": self._log_likelihood / tokens, "objective": objective / tokens}

    def _parameters_from(self, counts: Tables) -> Tables:
        raise NotImplementedError

    def _count(self, batch: Encoded) -> tuple[Tables, float]:
        raise NotImplementedError

    def _log_prior(self) -> float:
        return 0.0


class BaumWelchLearner(_Unsupervised):
    """Expectation maximisation. The priors are pseudo-counts, and part of the objective."""

    def _parameters_from(self, counts: Tables) -> Tables:
        return counts.normalised(self._legal)

    def _count(self, batch: Encoded) -> tuple[Tables, float]:
        return self._hmm.expected_counts(batch)

    def _log_prior(self) -> float:
        return self._probabilities.log_prior(self._prior)


class GibbsLearner(_Unsupervised):
    """Blocked Gibbs sampling under Dirichlet priors: all parameters, then all paths."""

    def _parameters_from(self, counts: Tables) -> Tables:
        return counts.dirichlet(np.random.default_rng(self.seeds()), self._legal)

    def _count(self, batch: Encoded) -> tuple[Tables, float]:
        return self._hmm.sampled_counts(batch)
