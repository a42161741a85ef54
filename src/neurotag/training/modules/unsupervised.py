"""HMMs learned from text with no labels. An epoch is one iteration."""

import math
from dataclasses import replace
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from neurotag.config.schema import TrainConfig, UnsupervisedConfig
from neurotag.data.options import Tags
from neurotag.data.splits import Splits
from neurotag.errors import NeurotagError
from neurotag.features.featurizer import Batch
from neurotag.model import BigramHead, WordClasses
from neurotag.model.hmm.anchors import anchor_counts
from neurotag.model.hmm.initializers import INITIALIZERS, faint_start, random_start
from neurotag.model.hmm.tables import Encoded, Hmm, Tables
from neurotag.model.tensors import batch_to_device, to_device
from neurotag.tags.tagset import TagSet
from neurotag.tasks.model_spec import ModelSpec
from neurotag.text.sentence import ONLY_TASK
from neurotag.training.build.tasks import TaskSetup, chain_task
from neurotag.training.modules.base import Job, TaggerModule
from neurotag.training.modules.weak_supervision import WeakSupervision
from neurotag.training.schedules import Plan, plan_passes

_BATCH_TOKENS = 8_192
_ANCHOR_WEIGHT = 0.5  # against the text's own counts
_EMISSIONS = "emissions"  # the part's name in the config
_WRONG_PARTS = "Learning without labels needs the parts of model=hmm_em."


class UnsupervisedModule(TaggerModule):
    """Each iteration turns the last one's counts into parameters, and those into new counts.

    Args:
        job: The network and the plan.
        settings: The priors, the start and the number of restarts.
        supervision: The dictionary and the few labelled sentences, if there are any.
    """

    tags = Tags.OPTIONAL
    single_process_reason = "each of its iterations needs the counts of the whole corpus"

    def __init__(
        self, job: Job, settings: UnsupervisedConfig, supervision: WeakSupervision
    ) -> None:
        super().__init__(job)
        self.automatic_optimization = False
        emissions, head = self.task.scorers[_EMISSIONS], self.task.head
        if type(emissions) is not WordClasses or type(head) is not BigramHead:
            raise NeurotagError(_WRONG_PARTS)
        if settings.start not in INITIALIZERS:
            raise NeurotagError(
                f"model.start={settings.start} is not one of {', '.join(INITIALIZERS)}."
            )
        self.iterations = job.plan.epochs // settings.restarts
        self._initializer = random_start if supervision.entries else INITIALIZERS[settings.start]

        moves = head.forbidden.double().exp()
        allowed = supervision.allowed(emissions.featurizer, self.task.tagset)
        allowed[:, 0] = 0  # the symbol for words like none in training
        self._end = moves[:-1, -1].log()
        self._legal = Tables(moves[-1, :-1], moves[:-1, :-1], allowed)
        self._prior = Tables(
            settings.transition_prior * self._legal.start,
            settings.transition_prior * self._legal.transitions,
            settings.emission_prior * self._legal.emissions,
        )
        labelled = supervision.counts(emissions.featurizer, self.task.tagset)
        if labelled is not None:  # they count in every iteration, not just the first
            self._prior = self._prior.plus(labelled.times(self._legal), settings.labelled_weight)
            self._initializer = faint_start
        is_told_nothing = labelled is None and not supervision.entries
        self._uses_anchors = settings.start == "anchors" and is_told_nothing
        self._counts = Tables(*map(torch.zeros_like, self._prior))
        self._figures: dict[str, float] = {}

    @classmethod
    def set_up_tasks(
        cls, config: TrainConfig, splits: Splits, previous: ModelSpec | None
    ) -> TaskSetup:
        settings = _settings_of(config)
        supervision = WeakSupervision.read(settings, config.data.label)
        emissions = config.model.parts[_EMISSIONS]
        keep = [entry.tokens[0] for entry in supervision.entries]
        emissions = replace(emissions, arguments={**emissions.arguments, "keep": keep})
        model = replace(config.model, parts={**config.model.parts, _EMISSIONS: emissions})
        named = supervision.tagset(config.data.scheme)
        tagset = TagSet([f"S{i}" for i in range(settings.states)]) if named is None else named
        return TaskSetup({ONLY_TASK: chain_task(config, tagset, induced=named is None)}, model)

    @classmethod
    def make_plan(cls, config: TrainConfig, lengths: NDArray[np.integer], processes: int) -> Plan:
        settings = _settings_of(config)
        iterations = config.trainer.max_epochs or settings.iterations
        return plan_passes(
            lengths, _BATCH_TOKENS, iterations * settings.restarts, keep_batches=True
        )

    @classmethod
    def from_config(cls, job: Job, config: TrainConfig) -> Self:
        settings = _settings_of(config)
        return cls(job, settings, WeakSupervision.read(settings, config.data.label))

    def on_train_start(self) -> None:
        tables = [self._legal, self._prior, self._counts, self._end]
        self._legal, self._prior, self._counts, self._end = to_device(tables, self.device)
        if self._uses_anchors:
            anchored = anchor_counts(self.encoded_batches(), *self._legal.emissions.shape)
            self._prior = self._prior.plus(self.prior_from(anchored))

    def on_train_epoch_start(self) -> None:
        super().on_train_epoch_start()
        if self.current_epoch % self.iterations == 0:
            self._counts = self.starting_counts(
                self.encoded_batches(), *self._legal.emissions.shape
            )
        self._probabilities = self.parameters_from(self._counts)
        self._hmm = Hmm(self._probabilities, self._end)
        self._counts = Tables(*map(torch.zeros_like, self._prior))
        self._log_likelihood = 0.0
        self._tokens = 0

    def encoded_batches(self) -> list[Encoded]:
        """Give the whole training text, on the device."""
        loader: Any = self.trainer.train_dataloader
        return [_encoded(batch_to_device(batch, self.device)) for batch in loader]

    def training_step(self, batch: Batch[Tensor], batch_idx: int) -> None:
        counts, log_likelihood = self.count_batch(_encoded(batch))
        if not math.isfinite(log_likelihood):
            raise NeurotagError(
                "A sentence has no possible tag sequence. Allow more tags in model.dictionary, "
                "or raise model.emission_prior and model.transition_prior above 0."
            )
        self._counts = self._counts.plus(counts)
        self._log_likelihood += log_likelihood
        self._tokens += sum(batch.lengths)
        if self.trainer.is_last_batch:
            self._update_network()
        optimizer: Any = self.optimizers()
        optimizer.step()  # it has no weights, but this is how Lightning counts steps

    def _update_network(self) -> None:
        start, transitions, emissions = self.estimate()
        moves = self.task.head.get_buffer("log_probabilities")
        moves[-1, :-1], moves[:-1, :-1], moves[:-1, -1] = start.log(), transitions.log(), self._end
        table = self.task.scorers[_EMISSIONS].get_buffer("log_probabilities")
        table.copy_(emissions.T.log())
        table[0] = -math.log(self._tokens)  # such a word tells nothing of its state
        self._figures = {
            "train/log_likelihood": self._log_likelihood / self._tokens,
            "train/objective": (self._log_likelihood + self.log_prior()) / self._tokens,
        }

    def on_train_epoch_end(self) -> None:
        super().on_train_epoch_end()
        self.log_dict(self._figures)

    def score(self) -> float:
        return self._figures["train/objective"]  # no label has a say

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        if "training" in checkpoint:
            checkpoint["training"]["counts"] = list(self._counts)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_load_checkpoint(checkpoint)
        self._counts = Tables(*checkpoint["training"]["counts"])

    def prior_from(self, anchored: Tables) -> Tables:
        """Give the pseudo-counts that the anchor HMM's counts add to every iteration.

        Left alone, EM gains likelihood by drifting away from parts of speech. These hold it.
        """
        start, transitions, emissions = anchored
        return Tables(
            torch.zeros_like(start), torch.zeros_like(transitions), _ANCHOR_WEIGHT * emissions
        )

    def starting_counts(self, batches: list[Encoded], states: int, symbols: int) -> Tables:
        """Give the counts that the first iteration starts from."""
        return self._initializer(batches, states, symbols)

    def estimate(self) -> Tables:
        """Give the probabilities that the model tags with, after this iteration's counts."""
        return self._counts.plus(self._prior).normalised(self._legal)

    def parameters_from(self, counts: Tables) -> Tables:
        """Give the probabilities for an iteration, from the last one's counts and the prior."""
        raise NotImplementedError

    def count_batch(self, batch: Encoded) -> tuple[Tables, float]:
        """Give a batch's counts under this iteration's probabilities, and its log likelihood."""
        raise NotImplementedError

    def log_prior(self) -> float:
        """Give what the prior adds to the objective."""
        return 0.0


class BaumWelchModule(UnsupervisedModule):
    """Expectation maximisation. The priors are pseudo-counts, and part of the objective.

    See Baum, Petrie, Soules and Weiss (1970), "A Maximization Technique Occurring in the
    Statistical Analysis of Probabilistic Functions of Markov Chains".
    """

    def parameters_from(self, counts: Tables) -> Tables:
        return counts.plus(self._prior).normalised(self._legal)

    def count_batch(self, batch: Encoded) -> tuple[Tables, float]:
        return self._hmm.expected_counts(batch)

    def log_prior(self) -> float:
        return self._probabilities.log_prior(self._prior)


class GibbsModule(UnsupervisedModule):
    """Blocked Gibbs sampling under Dirichlet priors: all parameters, then all paths.

    See Gao and Johnson (2008), "A Comparison of Bayesian Estimators for Unsupervised Hidden Markov
    Model POS Taggers".
    """

    def parameters_from(self, counts: Tables) -> Tables:
        rng = np.random.default_rng([self.seed, self.current_epoch])
        return counts.plus(self._prior).dirichlet(rng, self._legal)

    def count_batch(self, batch: Encoded) -> tuple[Tables, float]:
        return self._hmm.sampled_counts(batch)


class SpectralModule(UnsupervisedModule):
    """The anchor HMM as it is estimated. Its one pass only measures the likelihood."""

    def __init__(
        self, job: Job, settings: UnsupervisedConfig, supervision: WeakSupervision
    ) -> None:
        supervision.require_none("hmm_spectral")
        if (settings.start, settings.iterations, settings.restarts) != ("anchors", 1, 1):
            raise NeurotagError(
                "model=hmm_spectral is estimated in one step, so it has no start, iterations or "
                "restarts. To go on from it by EM, use model=hmm_em."
            )
        super().__init__(job, settings, supervision)

    @classmethod
    def make_plan(cls, config: TrainConfig, lengths: NDArray[np.integer], processes: int) -> Plan:
        return plan_passes(lengths, _BATCH_TOKENS, epochs=1, keep_batches=True)

    def prior_from(self, anchored: Tables) -> Tables:
        return anchored

    def parameters_from(self, counts: Tables) -> Tables:
        return self._prior.normalised(self._legal)

    def count_batch(self, batch: Encoded) -> tuple[Tables, float]:
        nothing = Tables(*map(torch.zeros_like, self._prior))
        return nothing, self._hmm.chain(batch).log_partition().sum().item()


def _settings_of(config: TrainConfig) -> UnsupervisedConfig:
    if config.model.unsupervised is None or _EMISSIONS not in config.model.parts:
        raise NeurotagError(_WRONG_PARTS)
    return config.model.unsupervised


def _encoded(batch: Batch[Tensor]) -> Encoded:
    return batch.inputs[_EMISSIONS]["symbols"], batch.mask
