"""Plan the reading of XML, and of text in which tags mark the spans."""

import re
from dataclasses import replace
from itertools import islice

from neurotag.data.names import TYPE_NAMES
from neurotag.data.options import ReadOptions, Tags
from neurotag.data.plan import TOKENS, Kind, LabelPlan, OffsetConvention, Plan, SpanSchema
from neurotag.data.readers.markup_tags import tag_names
from neurotag.data.readers.standoff import (
    DECLARES_ENTITIES,
    ELEMENT,
    NO_SPANS,
    XMI,
    Element,
    passages,
)
from neurotag.data.sniff.conventions import Listing, find_convention
from neurotag.data.sniff.span_schemas import vote_on_schema
from neurotag.data.sniff.undecided import UndecidedError, each_of
from neurotag.data.source import TextSource

# What an XMI file holds beside its entities.
_OTHER_LAYERS = re.compile(
    r".*(?:Token|Sentence|Paragraph|Document.*|Lemma|Dependency|Relation|Description)"
)
_XMI_ATTRIBUTES = ("xmi:id", "sofa", "begin", "end", "identifier")
_SAMPLE = 200  # passages that have marks
_HEAD_CHARACTERS = 200_000


def plan_tagged(source: TextSource, options: ReadOptions) -> Plan:
    """Sort out which tags mark spans, and whether others enclose documents."""
    head = "".join(source.head)[:_HEAD_CHARACTERS].lstrip()
    if "<!ENTITY" in head:
        raise source.error(0, DECLARES_ENTITIES)
    names, blocks = tag_names(head), None
    if (names.blocks or head.startswith("<?xml")) and head.startswith("<"):
        trial = source.preview()
        names = tag_names("".join(trial.held(trial.lines())))
        blocks = names.blocks
    spans = tuple(sorted(names.spans))
    return Plan(
        labels=() if options.tags is Tags.IGNORED else (LabelPlan(Kind.MARKUP),),
        names=spans,
        blocks=blocks,
        description=(f"spans from the tags {', '.join(spans[:10])}",),
    )


def plan_other_markup(source: TextSource, options: ReadOptions) -> Plan:
    """Refuse markup in which no labels were found. If it is to be tagged, only warn."""
    if options.tags is not Tags.IGNORED:
        raise source.error(0, NO_SPANS)
    return Plan(
        warnings=("this is XML or HTML, and its tags are read as words. Remove them first.",)
    )


def plan_standoff(source: TextSource, options: ReadOptions) -> Plan:
    """Find where the elements that mark spans have their types and offsets."""
    if options.tags is Tags.IGNORED:
        return Plan()
    marked = (own for own in passages(source.preview()) if own.marks or own.element.name == XMI)
    sample = list(islice(marked, _SAMPLE))
    if sample and sample[0].element.name == XMI:
        return _plan_xmi(sample[0].marks, options)
    pairs = [
        (
            [mark.as_record() for mark in own.marks],
            Listing(own.element.fields["text"], None, own.base),
        )
        for own in sample
    ]
    # An element's name is the type only if no attribute is.
    named = {key.lower() for marks, _ in pairs for mark in marks for key in mark}
    if options.span_type is None and not named & set(TYPE_NAMES):
        options = replace(options, span_type=ELEMENT)
    vote = vote_on_schema(
        [([{**_typed(marks), **mark} for mark in marks], text) for marks, text in pairs], options
    )
    convention = find_convention(vote.listings, vote.schema, options, None, has_text=True)
    if convention.unit == TOKENS:
        raise source.error(0, "its offsets count tokens. In XML, only characters are read.")
    labels = LabelPlan(Kind.SPANS, schema=vote.schema, convention=convention)
    return Plan(labels=(labels,), description=(str(convention),))


def _typed(marks: list[dict[str, object]]) -> dict[str, object]:
    """Give a stand-in for the type, for the marks that lack the attribute which others have."""
    keys = (key for mark in marks for key in mark if key.lower() in TYPE_NAMES)
    return dict.fromkeys(islice(keys, 1), ELEMENT)


def _plan_xmi(marks: list[Element], options: ReadOptions) -> Plan:
    """Choose the layers that `data.label` names, or else the entities, and their type's feature."""
    features: dict[str, dict[str, None]] = {}  # of each layer, in the file's order
    for mark in marks:
        own = (key for key in mark.fields if key not in _XMI_ATTRIBUTES)
        features.setdefault(mark.name, {}).update(dict.fromkeys(own))
    if options.label is None:
        layers = _entity_layers(marks, {name: set(own) for name, own in features.items()})
    else:
        wanted = str(options.label).lower().split("|")
        layers = [name for name in features if name.lower() in wanted]
    keys = list(dict.fromkeys(key for name in layers for key in features[name]))
    labels = LabelPlan(
        Kind.SPANS,
        "|".join(layers) or options.label,
        schema=SpanSchema(_type_feature(layers, keys, options), "begin?", "end"),
        convention=OffsetConvention(options.offsets or "utf16"),  # as Java counts
        parts=tuple(layers),
    )
    if not layers:  # a layer with no annotation is not exported
        warning = "it has no such layer, and is read as holding no span."
        return Plan(labels=(labels,), warnings=(warning,))
    return Plan(labels=(labels,), description=(f"spans from {', '.join(layers)}",))


def _entity_layers(marks: list[Element], features: dict[str, set[str]]) -> list[str]:
    """Give the layers that hold entities. Several that are alike have an element for each type."""
    layers = [
        name
        for name, own in features.items()
        if not (own & {"PosValue", "Governor"} or _OTHER_LAYERS.fullmatch(name))
    ]
    if "NamedEntity" in layers:  # DKPro has Person and the like beside it, as its subtypes
        family = next(mark.namespace for mark in marks if mark.name == "NamedEntity")
        kin = {mark.name for mark in marks if mark.namespace == family}
        return [own for own in layers if own in kin and features[own] <= features["NamedEntity"]]
    if len({frozenset(features[name]) for name in layers}) > 1:
        problem = "several layers of this XMI could hold the spans"
        raise UndecidedError(problem, each_of("label", [*layers, "|".join(layers)]))
    return layers


def _type_feature(layers: list[str], features: list[str], options: ReadOptions) -> str:
    """Give the feature of these layers that holds a span's type, or else the element's name."""
    if options.span_type in (*features, ELEMENT):
        return options.span_type
    candidates = [name for name in features if name in ("value", "label", "type")]
    if not candidates and len(layers) == 1:
        candidates = features
    if len(candidates) > 1:
        problem = f"several features of {layers[0]} could be its type"
        raise UndecidedError(problem, each_of("span_type", candidates))
    return candidates[0] if candidates else ELEMENT
