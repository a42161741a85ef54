"""The first records of a file, with what each of their fields seems to hold."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from neurotag.data.checks.unread_fields import label_fields
from neurotag.data.names import ONLY_SPAN_NAMES, TOKEN_NAMES, WORD_KEYS
from neurotag.data.options import ReadOptions, Tags
from neurotag.data.plan import LEFT_OUT, Record, Tool
from neurotag.data.readers.offsets import word_of
from neurotag.data.readers.paths import field_of, is_list, is_row, path_of, unpacked
from neurotag.data.sniff.conventions import Listing
from neurotag.data.source import Source
from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted

_DEEPEST = 8


class RecordSample:
    """Some records, and an example of each field: one of its commonest kind that is not empty.

    A nested field goes by its path, as doc.tokens does.
    """

    def __init__(self, records: list[Record], tool: Tool, options: ReadOptions) -> None:
        self.records, self.tool, self.options = records, tool, options
        by_kind: dict[str, dict[type, list[Any]]] = defaultdict(lambda: defaultdict(list))
        for record in records:
            for name, value in _fields(record.fields):
                by_kind[name][type(None) if is_empty(value) else type(value)].append(value)
        self.examples = {name: _example(kinds) for name, kinds in by_kind.items()}
        self.top = list(dict.fromkeys(str(key) for record in records for key in record.fields))
        self.nested: list[str] = []
        if options.tags is not Tags.IGNORED:  # labels may lie deeper, in lists of objects
            inputs = frozenset(TOKEN_NAMES)
            for name in {name: None for r in records for name in label_fields(r.fields, inputs)}:
                self.find(name)
        self.nested = [name for name in self.examples if name not in self.top]

    def __str__(self) -> str:
        return ", ".join(map(quoted, self.top)) or "no fields"

    def find(self, name: object) -> str | None:
        """Give a field's whole path, if any record has it. It may be named by its last part."""
        path = str(name)
        if path in self.examples:
            return path
        if found := next((whole for whole in self.nested if leaf(whole) == path), None):
            return found
        values = [value for value in self.values(path) if _holds_something(value)]
        if not values:
            return None
        self.examples[path] = values[0]
        return path

    def values(self, name: str) -> list[Any]:
        return [field_of(record.fields, name) for record in self.records]

    def lists(self, names: list[str]) -> list[str]:
        return [name for name in names if is_list(self.examples[name])]

    def strings(self, names: list[str]) -> list[str]:
        """Of these fields, give those that hold text, and not JSON in a string."""
        found = [name for name in names if isinstance(self.examples[name], str)]
        return [name for name in found if not _holds_json(self.examples[name])]

    def first_item(self, name: str) -> Any:
        return next(iter(self.examples[name]), None) if self.lists([name]) else None

    def texts(self, name: str) -> list[str]:
        return [value for value in self.values(name) if isinstance(value, str) and value]

    def run_parallel(self, name: str, other: str) -> bool:
        """Say whether two fields mostly hold lists of one length."""
        pairs = zip(self.values(name), self.values(other), strict=True)
        same = [is_list(a) and is_list(b) and len(a) == len(b) for a, b in pairs]
        return 2 * sum(same) > len(same)

    def with_texts(
        self, values: list[Any], tokens: str | None, text: str | None
    ) -> list[tuple[Any, Listing]]:
        """Pair what annotators accepted of each record's value with its text and tokens."""
        pairs = []
        for record, value in zip(self.records, values, strict=True):
            try:
                if self.tool.review is not None:
                    value = self.tool.review(record.fields, value, Source(""))
            except NeurotagError:  # reading reports it
                continue
            own_text = field_of(record.fields, text) if text else None
            own_text = own_text if isinstance(own_text, str) else None
            words = field_of(record.fields, tokens) if tokens else None
            words = [str(word_of(w, own_text or "")) for w in words] if is_list(words) else None
            if value is not LEFT_OUT and value is not None:
                pairs.append((value, Listing(own_text, words, record.base)))
        return pairs


def leaf(name: str) -> str:
    """Give the last part of a path."""
    return name.rpartition(".")[2]


def is_empty(value: Any) -> bool:
    """Say whether a value is null, or is a string, a list or an object with nothing in it."""
    if isinstance(value, str):
        return value in ("", "[]", "{}")
    return value is None or (isinstance(value, list | tuple | Mapping) and not value)


def _example(kinds: dict[type, list[Any]]) -> Any:
    """Give the first value of a field's commonest kind, or else one of its empty values."""
    empty = kinds.pop(type(None), [])
    if kinds:
        return max(kinds.values(), key=len)[0]
    return next((value for value in empty if value is not None), None)


def _holds_json(text: str) -> bool:
    value = unpacked(text)
    return isinstance(value, Mapping) or (is_list(value) and bool(value) and not is_row(value))


def _holds_something(value: Any) -> bool:
    if is_list(value) and value:
        return any(map(_holds_something, value))
    return value is not None


def _fields(record: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Give a record's fields, and those of the objects inside it.

    A list of tokens that are objects gives a list for each of their fields.
    """
    for key, value in record.items():
        name = f"{prefix}{path_of(key)}" if prefix else str(key)
        yield name, value
        inner = unpacked(value) if isinstance(value, str) and value[:1] in ("{", "`") else value
        if isinstance(inner, Mapping) and name.count(".") < _DEEPEST:
            yield from _fields(inner, f"{prefix}{path_of(key)}.")
        elif (
            is_list(value) and value and isinstance(value[0], Mapping) and _is_token(value[0], key)
        ):
            for own in value[0]:
                yield f"{name}.{own}", field_of(record, path_of(key, own))


def _is_token(item: Mapping[str, Any], list_name: str) -> bool:
    """Tell a token from a span, which may also have offsets and quote its text."""
    is_span = "start" in item or "begin" in item or list_name in ONLY_SPAN_NAMES
    return bool(item.keys() & set(WORD_KEYS)) and (list_name in TOKEN_NAMES or not is_span)
