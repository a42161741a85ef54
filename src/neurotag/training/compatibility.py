"""Refuse, with the reason, the combinations of parts that make no sense."""

from collections.abc import Mapping
from typing import Any

from neurotag.errors import NeurotagError
from neurotag.model import NoEncoder, SoftmaxHead
from neurotag.model.decoders import Decoder
from neurotag.model.hmm.emissions import SymbolEmissions
from neurotag.model.hmm.transitions import BigramHead
from neurotag.model.losses import Margin
from neurotag.model.network import Network
from neurotag.model.spec import TARGET, any_class
from neurotag.training.gradient import GradientLearner


def _kinds(settings: Mapping[str, Any]) -> tuple[Any, bool, bool]:
    """The head's class, whether learning is by gradient, and whether the loss is a margin."""
    head, learner = (
        any_class(settings["model"]["head"][TARGET]),
        any_class(settings["learner"][TARGET]),
    )
    return head, issubclass(learner, GradientLearner), any_class(settings["loss"][TARGET]) is Margin


def check_settings(settings: Mapping[str, Any]) -> None:
    """What can be told before any data is read."""
    head, by_gradient, by_margin = _kinds(settings)
    model = settings["model"]
    Decoder(**settings["decoder"]).require_fit(head)
    if by_gradient and issubclass(head, BigramHead):
        raise NeurotagError(
            "An HMM's transitions are counted, not learned by gradient. Use model=hmm, or "
            "model/head=crf."
        )
    if not by_gradient:
        if by_margin:
            raise NeurotagError("This model is estimated from counts, so it has no loss to choose.")
        if settings["init_from"] is not None:
            raise NeurotagError(
                "A model estimated from counts cannot be fine-tuned. Train it on both corpora: "
                "'data.train=[old,new]'."
            )
        if any_class(model["encoder"][TARGET]) is not NoEncoder:
            raise NeurotagError(
                "A model estimated from counts has no gradient to train an encoder."
            )
        counted = issubclass(head, BigramHead)
        unigram = (
            model["emissions"][TARGET].endswith("TagFrequencies") if "emissions" in model else False
        )
        if not (head is SoftmaxHead if unigram else counted):
            raise NeurotagError(
                "This head does not fit a model estimated from counts. For tag transitions use "
                "model=hmm or model=hmm_trigram, and for learned ones model=linear_crf."
            )
    if by_margin and head.per_step:
        raise NeurotagError(
            "The perceptron and hinge losses compare whole paths' raw scores, but this head "
            "normalises at each step. Use loss=likelihood, or model/head=crf."
        )
    if model["name"] == "transformer_crf" and model["transformer"] is None:
        raise NeurotagError("Name the transformer: model.transformer=NAME_OR_FOLDER.")


def check_network(network: Network, settings: Mapping[str, Any], partial: bool) -> None:
    head, by_gradient, by_margin = _kinds(settings)
    for name, part in network.parts.items():
        if isinstance(part, SymbolEmissions) == by_gradient:
            how = "counts" if by_gradient else "a gradient"
            raise NeurotagError(
                f"model.{name} is learned from {how}, unlike the rest of this model."
            )
    if partial and (not by_gradient or by_margin or not head.exact):
        raise NeurotagError(
            "Partial labels are learned by summing over every path that agrees with them, which "
            "needs loss=likelihood and a softmax, CRF or MEMM head. Try model=linear_crf."
        )
