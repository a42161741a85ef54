"""Refuse, with the reason, the settings and the combinations of parts that make no sense."""

from typing import Any

from neurotag.config.rules import check_arguments
from neurotag.config.schema import Component, TrainConfig
from neurotag.data.options import KEEP
from neurotag.errors import NeurotagError
from neurotag.model import BigramHead, NoEncoder, SoftmaxHead, TagFrequencies
from neurotag.model.decoders import Decoder
from neurotag.model.ensembles import ENSEMBLES
from neurotag.model.heads.chain import Head
from neurotag.model.hmm.emissions import SymbolEmissions
from neurotag.model.losses import Margin
from neurotag.model.network import Network
from neurotag.model.parts import Scorer, TokenEmbedder, WordEmbedder
from neurotag.model.spec import any_class
from neurotag.training.modules import GradientModule, TaggerModule
from neurotag.training.schedules import SHAPES

# A model that is estimated from counts has no parameters until a whole pass is over.
_NEED_A_GRADIENT = (
    "max_steps",
    "min_steps",
    "min_epochs",
    "max_time",
    "val_check_interval",
    "limit_train_batches",
    "gradient_clip_algorithm",
)


def learns_by_gradient(config: TrainConfig) -> bool:
    """Say whether the run's learner takes steps with an optimiser."""
    return issubclass(any_class(config.learner.target), GradientModule)


def check_settings(config: TrainConfig) -> None:
    """Check all that can be told before any data is read."""
    model = config.model
    _class_of(config.learner, "one of neurotag's training modules", TaggerModule)
    head = _class_of(model.head, "a subclass of neurotag.Head", Head)
    check_arguments(head, {"input_width": 0, "tagset": None, **model.head.arguments}, "model.head")
    encoder = any_class(model.encoder.target)
    check_arguments(encoder, {"input_width": 0, **model.encoder.arguments}, "model.encoder")
    for part in model.parts.values():
        wanted = "a subclass of neurotag.WordEmbedder or neurotag.TokenEmbedder"
        kind = _class_of(part, wanted, WordEmbedder, TokenEmbedder, Scorer)
        check_arguments(kind.config_from_corpus, part.arguments, part.key, supplied=2)
    if model.pool not in ENSEMBLES:
        raise NeurotagError(f"model.pool={model.pool} is not one of {', '.join(ENSEMBLES)}.")
    if config.schedule.shape not in SHAPES:
        raise NeurotagError(
            f"schedule.shape={config.schedule.shape} is not one of {', '.join(SHAPES)}."
        )
    if model.name == "transformer_crf" and model.transformer is None:
        raise NeurotagError("Name the transformer: model.transformer=NAME_OR_FOLDER.")
    Decoder(config.decoder.name, config.decoder.width).require_fit(head)
    if learns_by_gradient(config):
        _check_gradient_model(config, head)
    else:
        _check_counted_model(config, head)


def _class_of(component: Component, wanted: str, *bases: type) -> Any:
    kind = any_class(component.target)
    if not isinstance(kind, type) or not issubclass(kind, bases):
        raise NeurotagError(f"{component.key} names {component.target}, which is not {wanted}.")
    return kind


def _check_gradient_model(config: TrainConfig, head: type[Head]) -> None:
    if issubclass(head, BigramHead):
        raise NeurotagError(
            "An HMM's transitions are counted, not learned by gradient. Use model=hmm, or "
            "model/head=crf."
        )
    if any_class(config.loss.target) is Margin and head.per_step:
        raise NeurotagError(
            "The perceptron and hinge losses compare whole paths' raw scores, but this head "
            "normalises at each step. Use loss=likelihood, or model/head=crf."
        )


def _check_counted_model(config: TrainConfig, head: type[Head]) -> None:
    if any_class(config.loss.target) is Margin:
        raise NeurotagError("This model is estimated from counts, so it has no loss to choose.")
    if isinstance(config.data.label, list) or config.data.overlaps == KEEP:
        raise NeurotagError(
            "A model estimated from counts gives one tag for each token, so it takes neither "
            "several labels nor data.overlaps=keep. Use model=linear_crf or the default."
        )
    if config.init_from is not None:
        raise NeurotagError(
            "A model estimated from counts cannot be fine-tuned. Train it on both corpora: "
            "'data.train=[old,new]'."
        )
    if any_class(config.model.encoder.target) is not NoEncoder:
        raise NeurotagError("A model estimated from counts has no gradient to train an encoder.")
    if any(any_class(part.target) is TagFrequencies for part in config.model.parts.values()):
        head_fits = head is SoftmaxHead
    else:
        head_fits = issubclass(head, BigramHead)
    if not head_fits:
        raise NeurotagError(
            "This head does not fit a model estimated from counts. For tag transitions use "
            "model=hmm or model=hmm_trigram, and for learned ones model=linear_crf."
        )
    for name in _NEED_A_GRADIENT:
        if getattr(config.trainer, name) is not None:
            raise NeurotagError(
                f"trainer.{name} cannot be used with model={config.model.name}, which is estimated "
                "from whole passes over the data. Leave it out."
            )


def check_network(network: Network, config: TrainConfig, has_partial_labels: bool) -> None:
    """Check what can be told only once the data has decided which parts there are."""
    by_gradient = learns_by_gradient(config)
    for name, part in network.parts().items():
        if not callable(getattr(part, "featurizer", None)):
            raise NeurotagError(
                f"model.{name} has no featurizer. Set self.featurizer in its constructor."
            )
        if isinstance(part, SymbolEmissions) == by_gradient:
            how = "counts" if by_gradient else "a gradient"
            raise NeurotagError(
                f"model.{name} is learned from {how}, unlike the rest of this model."
            )
    by_margin = any_class(config.loss.target) is Margin
    sums_paths = by_gradient and not by_margin and any_class(config.model.head.target).exact
    if has_partial_labels and not sums_paths:
        raise NeurotagError(
            "Partial labels are learned by summing over every path that agrees with them, which "
            "needs loss=likelihood and a softmax, CRF or MEMM head. Try model=linear_crf."
        )
