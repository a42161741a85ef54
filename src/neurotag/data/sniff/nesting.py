"""Find the paths to the records, inside whatever a tool has wrapped them in."""

from collections.abc import Mapping
from typing import Any

from neurotag.data.checks.unread_fields import label_fields, lists_spans
from neurotag.data.names import (
    PAIR_NAMES,
    SENTENCE_ID,
    TEXT_NAMES,
    TOKEN_NAMES,
    TYPE_NAMES,
    WORD_KEYS,
    field_name,
    offset_keys,
)
from neurotag.data.options import ReadOptions, Tags
from neurotag.data.plan import NO_TOOL
from neurotag.data.readers.paths import EACH, field_of, is_list, path_of
from neurotag.data.sniff.tools import tool_of
from neurotag.data.sniff.undecided import UndecidedError, each_of
from neurotag.system.terminal import quoted

_Path = tuple[str, ...]

_SPLITS = {
    "train": ("train", "training"),
    "dev": ("dev", "validation", "valid", "val"),
    "test": ("test", "testing"),
}
# What a wrapper may say of its records, and the lists that are plainly parts of it.
_HEADINGS = ("title", "name", "description", "version", "license", "source", "raw", "comment")
_PARTS = ("sentences", "paragraphs", "passages", "data", "examples", "documents", "records")
_KEYS_OF_SPANS = {"start", "start_offset", "answer_start", "locations"}
_DEEPEST, _FIRST_ITEMS = 8, 20


def record_paths(values: list[Any], options: ReadOptions) -> tuple[str, ...]:
    """Give the paths from the first values to the records, or none if those are the records."""
    finder = _Finder(options)
    objects = [value for value in values if isinstance(value, Mapping)]
    found = list(filter(None, (finder.inside(value, 0) for value in objects)))
    if not found or len(found) < sum(map(finder.is_record, objects)) - len(found):
        return ()
    paths = tuple(dict.fromkeys(path_of(*path) for own in found for path in own))
    if options.token is None and options.text is None:
        _require_no_rival_text(objects[0], paths)
    return paths


def _require_no_rival_text(wrapper: Mapping[str, Any], paths: tuple[str, ...]) -> None:
    """Ask if unlabelled texts lie inside an object that has a text of its own, as replies do."""
    own = [k for k, v in wrapper.items() if isinstance(v, str) and len(v.split()) > 2]
    own = [key for key in own if not any(word in field_name(key) for word in _HEADINGS)]
    inner = field_of(wrapper, paths[0])
    if not own or paths[0] in _PARTS or not is_list(inner):
        return
    if all(isinstance(r, Mapping) and not any(label_fields(r, frozenset())) for r in inner):
        raise UndecidedError(
            f"the texts could be {quoted(own[0])} or those in {quoted(paths[0])}",
            [{"token": own[0]}, {"records": paths[0]}],
        )


class _Finder:
    def __init__(self, options: ReadOptions) -> None:
        self.options = options
        given = (options.token, options.text, options.vectors, options.trained_token)
        # The fields that show an object to be a record.
        self.inputs = (*(str(name) for name in given if name), *TOKEN_NAMES, *TEXT_NAMES, "vectors")

    def inside(self, value: Mapping[str, Any], depth: int) -> list[_Path]:
        """Give the paths to the records inside an object, or none if it is one itself."""
        if depth >= _DEEPEST:
            return []
        if self.is_record(value):
            # A document may give its whole text beside its sentences, which hold the tags.
            match value.get("sentences"):
                case [Mapping() as first, *_] as parts if tool_of([value]).split is None:
                    are_tagged = "tokens" in first and self.options.tags is not Tags.IGNORED
                    if are_tagged or value.get("text") == "":
                        return [("sentences", *path) for path in self._among(parts, depth)]
            return []
        if value and all(str(key).isdecimal() for key in value):  # records by their ids
            return [(EACH, *path) for path in self._among(list(value.values()), depth)]
        groups = {}
        for key, inner in value.items():
            if isinstance(inner, list):
                groups[str(key)] = self._among(inner, depth)
            elif isinstance(inner, Mapping):
                is_cut_up = tool_of([inner]).split is not None
                groups[str(key)] = [()] if is_cut_up else self.inside(inner, depth + 1)
        filled = [key for key, paths in groups.items() if paths]
        return [(key, *path) for key in self._chosen(filled) for path in groups[key]]

    def _among(self, items: list[Any], depth: int) -> list[_Path]:
        """Give the paths from a list to its records. The empty path stands for its own items."""
        paths: list[_Path] = []
        for item in items[:_FIRST_ITEMS]:
            if inner := isinstance(item, Mapping) and self.inside(item, depth + 1):
                paths += inner
            elif self.is_record(item) or _is_labelled(item):
                paths.append(())
        return list(dict.fromkeys(paths))

    def is_record(self, item: Any) -> bool:
        """Say whether a value is one sentence or text, or is what a known tool's function takes."""
        match item:
            case {"tokens": [str(), *_]} if "start" not in item:
                return True
            case Mapping() if (tool := tool_of([item])) is not NO_TOOL and tool.name != "azure":
                return True
            case Mapping() if _is_span(item):
                return False
            case Mapping() if item.keys() & set(WORD_KEYS[:-1]) and not any(
                map(is_list, item.values())
            ):
                return any(SENTENCE_ID.fullmatch(str(key)) for key in item)  # else a lone token
            case Mapping():
                return any(_is_input(field_of(item, name)) for name in self.inputs)
            case [str(), Mapping()] | [[str(), *_], [*_], *_]:
                return True
            case [Mapping() as token, *_]:
                return not _has_offsets(token) and bool(token.keys() & set(WORD_KEYS))
        return False

    def _chosen(self, keys: list[str]) -> list[str]:
        """Of lists called train, dev and test, choose one. Any others are all read."""
        splits = [key for key in keys if any(key in names for names in _SPLITS.values())]
        if self.options.split in keys:
            return [str(self.options.split)]
        if len(splits) < 2:
            return keys
        chosen = [key for key in keys if key in _SPLITS[self.options.default_split]]
        if not chosen or self.options.split is not None:
            raise UndecidedError("it holds several splits", each_of("split", splits))
        return chosen


def _has_offsets(item: Mapping[str, Any]) -> bool:
    keys = offset_keys(tuple(map(str, item)))
    pairs = [value for key, value in item.items() if field_name(key) in PAIR_NAMES]
    return bool(keys.extents or keys.measures) or any(is_list(v) and len(v) == 2 for v in pairs)


def _is_span(item: Mapping[str, Any]) -> bool:
    """Say whether an object is a span. A sentence may have offsets too, but it has no type."""
    if item.keys() & _KEYS_OF_SPANS or item.keys() >= {"type", "mentions"}:
        return True
    return _has_offsets(item) and any(field_name(key) in TYPE_NAMES for key in item)


def _is_labelled(item: Any) -> bool:
    """Say whether an object has spans, or two lists of strings in step, whatever their names."""
    if not isinstance(item, Mapping) or _is_span(item):
        return False
    lists = {name: value for name, value in item.items() if isinstance(value, list)}
    lengths = [len(value) for value in lists.values() if value and isinstance(value[0], str)]
    if lists.keys() & {"entities", "spans"} or any(map(lists_spans, lists, lists.values())):
        return bool(lengths) or any(isinstance(value, str) for value in item.values())
    return len(set(lengths)) < len(lengths)


def _is_input(value: Any) -> bool:
    """Say whether a value is text or tokens, and not a list of records."""
    match value:
        case [[str(), Mapping()], *_]:
            return False
        case [Mapping() as first, *_]:
            return not first.keys() & {"tokens", "entities", "spans", "NE", "ne"}
    return isinstance(value, str | list)
