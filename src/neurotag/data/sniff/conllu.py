"""Plan the reading of CoNLL-U: which column, or which key in MISC, holds the tags."""

import re
from collections.abc import Sequence
from dataclasses import replace

from neurotag.data.options import Column, ReadOptions, Tags, column_number, typed
from neurotag.data.plan import Kind, LabelPlan, Plan
from neurotag.data.readers.brackets import are_mentions
from neurotag.data.readers.conllu import COLUMNS, EMPTY, getter, misc_items, resolve
from neurotag.data.sniff.undecided import MissingLabelError, each_of
from neurotag.data.source import TextSource
from neurotag.system.terminal import quoted
from neurotag.tags.schemes import OUTSIDE, look_like_span_tags, marks_spans

# In these columns `_` is a value: a word may have no features, and may itself be an underscore.
_MAY_BE_EMPTY = ("form", "lemma", "feats", "deps", "misc")
_NOTHING = "*"  # in a column of CoNLL-U Plus
_DECLARATION = re.compile(r"#\s*global\.columns\s*=(.*)")
_ENTITY_PARTS = re.compile(r"#\s*global\.Entity\s*=\s*(\S+)")


def declared_columns(source: TextSource) -> tuple[str, ...] | None:
    """Give the columns that a file of CoNLL-U Plus names."""
    declaration = next(filter(None, map(_DECLARATION.match, source.head[:10])), None)
    return tuple(declaration[1].lower().split()) if declaration else None


def plan_conllu(source: TextSource, options: ReadOptions) -> Plan:
    """Choose the tags: the model's own column, a file's only added one, or UPOS."""
    columns = declared_columns(source) or COLUMNS
    if options.token is None and "form" not in columns:
        raise source.error(1, "global.columns has no FORM. Name the tokens with data.token.")
    plan = Plan(names=columns, tokens=options.token, features=tuple(options.features))
    if options.tags is Tags.IGNORED:
        return plan
    rows = [line.rstrip(" \r\n").split("\t") for line in source.head if line[0] != "#"]
    rows = [cells for cells in rows if len(cells) == len(columns)]
    if "id" in columns:
        rows = [cells for cells in rows if cells[columns.index("id")].isdecimal()]

    def values_of(label: Column) -> set[str]:
        return set(map(getter(label, columns), rows)) - {EMPTY}

    own = [name for name in columns if name not in COLUMNS]
    trained = options.trained_label if column_number(options.trained_label or 0) is None else None
    tried = [*([trained] if trained else []), *(own if len(own) == 1 else []), "upos"]
    tried = tried if options.label is None else [options.label]
    for label in tried:
        values = values_of(label)
        if values or not rows or (options.unknown_tag == EMPTY and label == tried[-1]):
            others = [typed({"label": name}) for name in own if name != label and not options.label]
            warning = f"the tags are from {label}. For others, set {' or '.join(others)}."
            return replace(
                plan,
                labels=(_labels(label, columns, values, source, options),),
                description=(f"tags from {label}",),
                warnings=(warning,) if others else (),
            )
    if options.tags is Tags.OPTIONAL and options.label is None:
        return plan
    usable = [
        name for name in columns if name in ("upos", "xpos", "feats", *own) and values_of(name)
    ]
    if "misc" in columns:
        items = [item for misc in values_of("misc") for item in misc_items(misc)]
        usable += sorted({item.partition("=")[0] for item in items} - {"SpaceAfter"})[:5]
    raise MissingLabelError(
        f"no word has a tag in {quoted(tried[-1])} in the first {len(source.head):,} lines",
        each_of("label", usable),
        line=next(n for n, line in enumerate(source.head, 1) if line[0] != "#" and line.strip()),
        otherwise="No other column holds tags either.",
    )


def _labels(
    label: Column,
    columns: Sequence[str],
    values: set[str],
    source: TextSource,
    options: ReadOptions,
) -> LabelPlan:
    """Say how the cells of the tags' column are read, from the sample's `values`."""
    where, marked = resolve(label, columns), values - {_NOTHING}
    are_spans = bool(marked) and look_like_span_tags(marked)
    missing, outside = {""}, set()
    if isinstance(where, str):
        if columns == COLUMNS and are_mentions(values):
            declared = next(filter(None, map(_ENTITY_PARTS.match, source.head[:100])), None)
            return LabelPlan(
                Kind.BRACKETS, label, parts=tuple(declared[1].split("-") if declared else ())
            )
        outside = {OUTSIDE} if are_spans else set()
    else:
        if are_spans and marks_spans(list(marked)):
            outside = {_NOTHING}
            if not values & {OUTSIDE, _NOTHING} and options.unknown_tag != EMPTY:
                outside.add(EMPTY)  # the file has no other way to say O
        needs_tag = outside or columns[where] not in _MAY_BE_EMPTY
        if needs_tag and options.tags is Tags.REQUIRED and options.unknown_tag != EMPTY:
            missing.add(EMPTY)
    return LabelPlan(name=label, outside=frozenset(outside), missing=frozenset(missing))
