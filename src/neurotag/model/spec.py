"""A model's description as plain data, and the one way from it to a network.

A blueprint is the `model` config after each part has learned its arguments from the corpus:
{"parts": {name: spec}, "encoder": spec, "head": spec, "pool": name, "dropout": rate}. A spec is
`_target_`, the class's name, beside the constructor's arguments.
"""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from neurotag import model as known_parts
from neurotag.data.tags.tagset import TagSet
from neurotag.errors import NeurotagError
from neurotag.model.ensembles import ENSEMBLES
from neurotag.model.network import Network
from neurotag.model.parts import INITIAL_WEIGHTS, Arguments, Scorer, copy_overlap

if TYPE_CHECKING:
    from neurotag.data.corpus import Corpus

ModelSpec = dict[str, Any]
FindClass = Callable[[str], Any]
TARGET = "_target_"
_KNOWN = {f"neurotag.model.{name}": getattr(known_parts, name) for name in known_parts.__all__}


class UnknownPartError(NeurotagError):
    """A blueprint names a class that is not neurotag's own."""


def known_class(target: str) -> Any:
    if target not in _KNOWN:
        raise UnknownPartError(target)
    return _KNOWN[target]


def any_class(target: str) -> Any:
    """Imports, and so runs, whatever is named."""
    if target in _KNOWN:
        return _KNOWN[target]
    from pkgutil import resolve_name

    try:
        return resolve_name(target)
    except (ImportError, AttributeError, ValueError) as error:
        raise NeurotagError(
            f"_target_={target} could not be imported ({error}). Is its folder on PYTHONPATH?"
        ) from None


def _arguments(spec: Mapping[str, Any]) -> Arguments:
    return {key: value for key, value in spec.items() if key != TARGET}


def design(config: Mapping[str, Any], corpus: "Corpus", previous: ModelSpec | None) -> ModelSpec:
    """Any entry of `config` with a `_target_`, other than the encoder and the head, is a part."""
    parts = {}
    for name, spec in config.items():
        if name in ("encoder", "head") or not isinstance(spec, dict) or TARGET not in spec:
            continue
        if previous is not None and name not in previous["parts"]:
            continue
        old = _arguments(previous["parts"][name]) if previous else {}
        try:
            learned = any_class(spec[TARGET]).config_from_corpus(_arguments(spec), corpus, old)
        except (AttributeError, KeyError) as error:
            raise NeurotagError(
                f"model.{name} is not set up as a part: it lacks {error}."
            ) from None
        if learned is not None:
            parts[name] = {TARGET: spec[TARGET], **learned}
    if not parts:
        raise NeurotagError(
            "No part of this model can read the data: it needs words, or was given no input at "
            "all. For numeric vectors use a neural or linear model."
        )
    return {"parts": parts, **{key: config[key] for key in ("encoder", "head", "pool", "dropout")}}


def build(blueprint: ModelSpec, tagset: TagSet, find_class: FindClass) -> Network:
    """Initial weights are taken out of the blueprint: from here on the network holds them."""

    def make(name: str, spec: Arguments, **given: Any) -> Any:
        kind, weights = find_class(spec[TARGET]), spec.pop(INITIAL_WEIGHTS, None)
        if isinstance(kind, type) and issubclass(kind, Scorer):
            given["states"] = len(tagset)
        try:
            part = kind(**given, **_arguments(spec))
        except TypeError as error:
            raise NeurotagError(f"model.{name} does not fit {spec[TARGET]}: {error}.") from None
        if weights is not None:
            part.load_state_dict(weights)
        return part

    parts = {name: make(name, spec) for name, spec in blueprint["parts"].items()}
    width = sum(part.width for part in parts.values() if not isinstance(part, Scorer))
    if width == 0 and find_class(blueprint["encoder"][TARGET]) is not known_parts.NoEncoder:
        raise NeurotagError(
            "An encoder needs vectors to read, and this model has only sparse features or counts. "
            "Start from model=bilstm_crf, which has both, or set model/encoder=none."
        )
    encoder = make("encoder", blueprint["encoder"], input_width=width)
    if not encoder.width and getattr(find_class(blueprint["head"][TARGET]), "reads_encoder", False):
        raise NeurotagError("This head reads the encoder's state, and a linear model has none.")
    head = make("head", blueprint["head"], input_width=encoder.width, tagset=tagset)
    if blueprint["pool"] not in ENSEMBLES:
        raise NeurotagError(f"model.pool={blueprint['pool']} is not one of {', '.join(ENSEMBLES)}.")
    return Network(
        parts, encoder, head, ENSEMBLES[blueprint["pool"]](len(tagset)), blueprint["dropout"]
    )


def inherit(network: Network, old: Network) -> None:
    """Start from a network that has fewer words and tags."""
    for name, part in old.parts.items():
        network.parts[name].load_and_resize(part)  # type: ignore[operator]
    for name in ("encoder", "head", "pool", "projection"):
        if getattr(old, name) is not None:
            copy_overlap(getattr(network, name), getattr(old, name))
