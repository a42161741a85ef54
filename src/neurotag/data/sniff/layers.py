"""Choose the layer that holds the labels, in WebAnno, OntoNotes and spaCy's files."""

from dataclasses import replace
from itertools import islice

from neurotag.data.options import Column, ReadOptions, Tags, column_number
from neurotag.data.plan import Kind, LabelPlan, Plan
from neurotag.data.readers import ontonotes
from neurotag.data.readers.docbin import ATTRIBUTES, ENTITIES, DocBinSource
from neurotag.data.readers.webanno import (
    NO_VALUE,
    TOKEN_LAYERS,
    Feature,
    annotations_in,
    read_blocks,
)
from neurotag.data.sniff.undecided import MissingLabelError, UndecidedError, each_of
from neurotag.data.source import TextSource

_SAMPLE = 500  # sentences


def plan_webanno(source: TextSource, options: ReadOptions) -> Plan:
    """Choose the feature that holds the tags: that of named entities, or the only one in use."""
    is_in_use: dict[str, bool] = {}
    features: dict[str, Feature] = {}
    for declared, rows in islice(read_blocks(source.preview()), _SAMPLE):
        for feature in declared:
            cells = {row.cells[feature.index] for row in rows}
            values = {value for cell in cells for value, _ in annotations_in(cell)}
            is_used = bool(values - {NO_VALUE} if feature.name else values)
            features.setdefault(str(feature), feature)
            is_in_use[str(feature)] = is_in_use.get(str(feature), False) or is_used
    # An identifier links to an entity, and is no type.
    used = [f for name, f in features.items() if is_in_use[name] and f.name != "identifier"]
    known = list(features.values())
    plan = Plan(
        features=tuple(str(_named(name, known, used, "features")) for name in options.features)
    )
    if options.tags is Tags.IGNORED:
        return plan
    layers = [feature for feature in known if feature.layer not in TOKEN_LAYERS]
    candidates = (
        [f for f in used if str(f) == "NamedEntity.value"]
        or [f for f in used if f in layers]
        or [f for f in layers if f.name != "identifier"]
        or [f for f in used if f.name == "PosValue"]
        or used
    )
    if options.label is not None and known:
        candidates = [_named(options.label, known, used, "label")]
    if len(candidates) > 1:
        raise UndecidedError(
            "several features could hold the tags", each_of("label", map(str, candidates)), 1
        )
    if not candidates:
        return replace(plan, labels=(LabelPlan(Kind.SPANS, options.label),))
    labels = LabelPlan(
        Kind.TAGS if candidates[0].layer in TOKEN_LAYERS else Kind.SPANS, str(candidates[0])
    )
    return replace(plan, labels=(labels,), description=(f"tags from {labels.name}",))


def _named(column: Column, features: list[Feature], used: list[Feature], key: str) -> Feature:
    """Give the feature that a setting names: by layer, feature, both, or its column's number."""
    name, number = str(column).lower(), column_number(column)
    if number is not None and number < 0 and features:
        number += features[-1].index + 2
    found = [
        feature
        for feature in features
        if name in (str(feature).lower(), feature.layer.lower(), feature.name.lower())
        or number == feature.index + 1
    ]
    if len(found) > 1:
        found = [feature for feature in found if feature in used] or found
        found = [feature for feature in found if feature.name != "coarseValue"] or found
    if len(found) != 1:
        names = [str(feature) for feature in found or features]
        choices = each_of(key, names if key == "label" else [[name] for name in names])
        raise MissingLabelError(f"data.{key}={column} does not name one feature", choices, 1)
    return found[0]


def plan_ontonotes(source: TextSource, options: ReadOptions) -> Plan:
    """Choose the columns of a CoNLL-2012 file. The tags are its entities by default."""

    def index(column: Column, key: str) -> int:
        if (found := ontonotes.index_of(column)) is None:
            known = ", ".join(ontonotes.COLUMNS)
            raise MissingLabelError(
                f"data.{key}={column} is not a number from 1, nor one of {known}"
            )
        return found

    token, name = options.token or "word", options.label or "ner"
    said = [f"tokens from column {index(token, 'token') + 1}"]
    said += [f"a feature from column {index(own, 'features') + 1}" for own in options.features]
    plan = Plan(tokens=token, features=tuple(options.features), description=tuple(said))
    if options.tags is Tags.IGNORED:
        return plan
    label = index(name, "label")
    in_brackets = label >= ontonotes.COLUMNS.index("ner") or ontonotes.COLUMNS[label] == "parse"
    labels = LabelPlan(Kind.BRACKETS if in_brackets else Kind.TAGS, name, columns=(label,))
    return replace(plan, labels=(labels,), description=(*said, f"tags from column {label + 1}"))


def plan_docbin(source: DocBinSource, options: ReadOptions) -> Plan:
    """Choose the setting's label, or else the entities, the only group of spans, or the tags."""
    plan = Plan(features=tuple(options.features))
    if options.tags is Tags.IGNORED:
        return plan
    found: dict[str, None] = {}
    for doc in source.docs():
        if doc.ents:
            found[ENTITIES] = None
        found |= dict.fromkeys(key for key, group in doc.spans.items() if len(group))
        found |= dict.fromkeys(name for name, own in ATTRIBUTES.items() if doc.has_annotation(own))
    groups = [name for name in found if name not in (ENTITIES, *ATTRIBUTES)]
    wanted = [str(options.trained_label), ENTITIES, *(groups if len(groups) == 1 else [])]
    wanted += [] if groups else ["pos", "tag"]
    if options.label is not None:
        wanted = [str(options.label), str(options.label).lower().replace("ner", ENTITIES)]
    if (label := next((name for name in wanted if name in found), None)) is not None:
        labels = LabelPlan(Kind.TAGS if label in ATTRIBUTES else Kind.SPANS, label)
        return replace(plan, labels=(labels,), description=(f"tags from {label}",))
    if options.label is None and not groups and options.tags is not Tags.REQUIRED:
        return plan
    raise MissingLabelError(
        f"no document has {options.label or 'entities'}",
        each_of("label", found),
        otherwise="It has no other annotation either.",
    )
