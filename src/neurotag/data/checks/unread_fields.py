"""Notice a field that looks like labels, so that none is passed over in silence."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from neurotag.data.names import MAY_NAME_SPANS, SPAN_NAMES, TAG_NAMES, TASK_NAMES, offset_keys
from neurotag.tags.schemes import marks_spans

_DEEPEST, _FIRST_ITEMS = 4, 5
_LISTING = re.compile(r"(?s)[\[{]..|\d+[:, ]\d+[:, ][^\W\d]")  # as [[0, 8, "PER"]] or 0,8,PER is
_WORD_FOR_LABELS = re.compile("(?i)span|entit|mention|annotation|answers")


def label_fields(
    fields: Mapping[str, Any], known: frozenset[str], prefix: str = ""
) -> Iterator[str]:
    """Yield the paths of a record's fields that look like labels, but for the `known` ones."""
    for key, value in fields.items():
        if (path := f"{prefix}{key}") in known:
            continue
        if looks_like_labels(key, value):
            yield path
        elif prefix.count(".") < _DEEPEST:
            for inner in value[:_FIRST_ITEMS] if isinstance(value, list) else [value]:
                if isinstance(inner, Mapping):
                    yield from label_fields(inner, known, f"{path}.")


def looks_like_labels(name: object, value: Any) -> bool:
    """Say whether a field holds something, and has the name or the form of spans or of tags."""
    if isinstance(value, str):
        return bool(_LISTING.match(value)) and _has_name_of_spans(name)
    if not isinstance(value, list | tuple | Mapping) or not value:
        return False
    if lists_spans(name, value):
        return True
    if isinstance(value, Mapping):
        return _has_name_of_spans(name)
    is_named = name in (*TAG_NAMES, *TASK_NAMES) or str(name)[:1].isupper()
    return is_named or _has_name_of_spans(name) or marks_spans(value)


def lists_spans(name: object, value: Any) -> bool:
    """Say whether a field is a list of spans, by their offsets or else by its name."""
    match value:
        case [Mapping() as first, *_]:
            keys = offset_keys(tuple(map(str, first)))
            is_placed = bool(keys.extents or keys.measures) and len(first) > 2
            return is_placed or name in ("entities", "spans")
        case [[*cells], *_]:
            numbers = sum(type(cell) is int for cell in cells)
            return numbers == 2 and any(isinstance(cell, str) for cell in cells)
    return False


def _has_name_of_spans(name: object) -> bool:
    is_usual = name in SPAN_NAMES or MAY_NAME_SPANS.fullmatch(str(name))
    return bool(is_usual or _WORD_FOR_LABELS.search(str(name)))
