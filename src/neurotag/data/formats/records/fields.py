"""Decide which field of a record holds what."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from neurotag.data.formats.names import TAG_NAMES, TASK_NAMES, TEXT_NAMES, TOKEN_NAMES
from neurotag.data.formats.records.nesting import WORD_KEYS, field_of, nested_fields
from neurotag.data.formats.spans.inline import has_markup
from neurotag.data.options import ReadOptions, Tags
from neurotag.data.sentence import quoted
from neurotag.data.source import MissingColumnError
from neurotag.data.tags.schemes import OUTSIDE
from neurotag.errors import NeurotagError

_SPAN_NAMES = ("spans", "entities", "ents", "label", "labels", "annotations", "completions")


@dataclass(frozen=True)
class Fields:
    """The name of the field for each role. One such as doc.tokens leads into an object."""

    tokens: str | None = None
    text: str | None = None
    vectors: str | None = None
    tags: str | None = None
    spans: str | None = None
    markup: str | None = None  # text with its spans marked in it
    token_spans: str | None = None  # spans whose start and end count tokens


class _Sample:
    """The first records, with an example of each field: one that is not empty, if any is."""

    def __init__(self, records: list[Mapping[str, Any]]) -> None:
        self.records = records
        self.examples: dict[str, Any] = {}
        for record in records:
            for name, value in [*record.items(), *nested_fields(record)]:
                known = self.examples.get(name)
                if known is None or (isinstance(value, list) and not known):
                    self.examples[name] = value
        self.examples.pop("_features", None)
        self.examples.pop("_sentence", None)
        self.top = [name for name in self.examples if any(name in record for record in records)]
        self.nested = [name for name in self.examples if name not in self.top]

    def __str__(self) -> str:
        return ", ".join(map(quoted, self.top)) or "no fields"

    def find(self, name: object) -> str | None:
        """Give a field's whole name. That of a nested one may be given by its last part."""
        if name in self.examples:
            return str(name)
        return next((whole for whole in self.nested if _leaf(whole) == name), None)

    def lists(self, names: list[str]) -> list[str]:
        return [name for name in names if isinstance(self.examples[name], list | tuple)]

    def strings(self, names: list[str]) -> list[str]:
        return [name for name in names if isinstance(self.examples[name], str)]

    def first_item(self, name: str) -> Any:
        return next(iter(self.examples[name]), None) if self.lists([name]) else None

    def texts(self, name: str) -> list[str]:
        values = (field_of(record, name) for record in self.records)
        return [value for value in values if isinstance(value, str) and value]

    def run_parallel(self, name: str, other: str) -> bool:
        pairs = [(field_of(record, name), field_of(record, other)) for record in self.records]
        same = [isinstance(a, list) and isinstance(b, list) and len(a) == len(b) for a, b in pairs]
        return 2 * sum(same) > len(same)


def choose_fields(records: list[Mapping[str, Any]], options: ReadOptions) -> Fields:
    """Give the fields that the settings name, and guess the rest from the first records."""
    sample = _Sample(records)
    wanted = {"token": options.token, "vectors": options.vectors}
    if options.tags is not Tags.IGNORED:
        wanted["label"] = options.label
    for key, given in wanted.items():
        if given is not None and sample.find(given) is None:
            raise MissingColumnError(f"data.{key}={given} is not among its fields: {sample}.")
    fields = _inputs(sample, options)
    if options.tags is Tags.IGNORED:
        return fields
    if token_spans := _token_spans(fields, sample, options):
        return replace(fields, token_spans=token_spans)
    if labelled := _with_labels(fields, sample, options):
        return labelled
    if options.tags is Tags.OPTIONAL:
        return fields
    usable = [name for name in sample.lists([*sample.examples]) if _fits(name, fields, sample)]
    fix = _choices("label", usable) if usable else 'Add "tags" with one for each token, or "spans".'
    raise NeurotagError(f"found no tags or spans among {sample}. {fix}")


def _leaf(name: str) -> str:
    return str(name).rpartition(".")[2]


def _choices(key: str, names: list[str]) -> str:
    settings = [f"data.{key}={name}" for name in names]
    return f"Set {' or '.join(repr(s) if ' ' in s else s for s in settings)}."


def _inputs(sample: _Sample, options: ReadOptions) -> Fields:
    vectors = sample.find(options.vectors) if options.vectors else None
    vectors = vectors or ("vectors" if "vectors" in sample.top else None)
    if options.token:
        given = str(sample.find(options.token))
        text = given if sample.strings([given]) else next(iter(sample.strings(_text(sample))), None)
        fields = Fields(given if sample.lists([given]) else None, text, vectors)
        if given not in (fields.tokens, fields.text):
            inner = [name for name in sample.nested if name.startswith(f"{given}.")]
            inner = [name for name in inner if _leaf(name) in (*TOKEN_NAMES, *TEXT_NAMES)] or inner
            fix = _choices("token", inner) if inner else "Name a list of tokens, or a string."
            raise NeurotagError(f"{quoted(given)} holds neither tokens nor text. {fix}")
        return _into_objects(fields, sample)
    usual = (options.usual_token, *TOKEN_NAMES, "sentence", "data", *TEXT_NAMES)
    for level in (sample.top, sample.nested):
        named = [name for leaf in usual for name in level if leaf in (name, _leaf(name))]
        tokens, text = (next(iter(f(named)), None) for f in (sample.lists, sample.strings))
        if tokens or text or vectors:
            return _into_objects(Fields(tokens, text, vectors), sample)
    return Fields(text=_unnamed_text(sample))


def _text(sample: _Sample) -> list[str]:
    return ["text"] if "text" in sample.top else []


def _into_objects(fields: Fields, sample: _Sample) -> Fields:
    """Where tokens are objects, name the field that holds the word, unless the text places them."""
    first = sample.first_item(fields.tokens) if fields.tokens else None
    if not isinstance(first, dict) or (fields.text and first.keys() & {"text", "start"}):
        return fields
    key = next((key for key in WORD_KEYS if key in first), None)
    return replace(fields, tokens=f"{fields.tokens}.{key}") if key else fields


def _unnamed_text(sample: _Sample) -> str:
    """Give the one field that holds running text, or ask."""

    def is_prose(name: str) -> bool:
        texts = sample.texts(name)
        return sum(len(text.split()) for text in texts) >= 3 * len(texts) > 0

    # A task of Label Studio's has the fields of its "data" at the top too.
    names = [
        n for n in sample.examples if n in sample.top or n.removeprefix("data.") not in sample.top
    ]
    strings = sample.strings(names)
    lists = [name for name in names if isinstance(sample.first_item(name), str)]
    prose = list(filter(is_prose, strings))
    if len(prose) == 1 and not lists:
        return prose[0]
    if len(strings) == 1 and not lists and set(sample.top) & set(_SPAN_NAMES):
        return strings[0]
    usable = [*lists, *prose] or [name for name in strings if name not in ("id", "answer")]
    fix = _choices("token", usable) if usable else 'Write {"tokens": […], "tags": […]}.'
    raise NeurotagError(f"found no tokens or text among {sample}. {fix}")


def _holds_spans(name: str, fields: Fields, sample: _Sample) -> bool:
    first = sample.first_item(name)
    if first is None:
        return fields.text is not None and (
            fields.tokens is None or _leaf(name) in ("spans", "entities", "ents")
        )
    match first:
        case dict() | [int() | float(), int() | float(), str()]:
            return True
        case [str() as start, str() as end, str()]:  # otherwise a choice of three tags
            return fields.text is not None and (start + end).isdecimal()
    return False


def _fits(name: str, fields: Fields, sample: _Sample) -> bool:
    """Say whether a list has a tag for each token, or holds spans of the text."""
    first = sample.first_item(name)
    if first is None or name == fields.tokens:
        return False
    if isinstance(first, dict):
        return fields.text is not None and bool(first.keys() & {"start", "start_offset", "result"})
    if _holds_spans(name, fields, sample):
        return fields.text is not None
    return fields.tokens is not None and sample.run_parallel(name, fields.tokens)


def _token_spans(fields: Fields, sample: _Sample, options: ReadOptions) -> str | None:
    """Give the field of spans that count tokens, as `predict` writes them, if spans may overlap."""
    counts_characters = fields.text is not None and "offsets" not in sample.top
    if options.overlaps is None or fields.tokens is None or counts_characters:
        return None
    names = [f"{options.label} spans", options.label] if options.label else _SPAN_NAMES
    for name in sample.lists([name for name in names if name in sample.top]):
        first = sample.first_item(name)
        if _holds_spans(name, fields, sample) or (first is None and name.endswith("spans")):
            return name
    return None


def _with_labels(fields: Fields, sample: _Sample, options: ReadOptions) -> Fields | None:
    """Add the field that holds the tags, the spans or the markup, or give None if none does."""
    taken = (fields.tokens, fields.vectors, *options.features)
    top = [name for name in sample.lists(sample.top) if name not in taken]
    nested = [name for name in sample.lists(sample.nested) if _fits(name, fields, sample)]
    strings = [] if fields.tokens else sample.strings([*sample.examples])
    marked = [name for name in strings if any(map(has_markup, sample.texts(name)))]
    if options.label:
        name = sample.find(options.label)
        if name in marked:
            return replace(fields, text=None, markup=name)
    else:
        name = _label_field(top, fields, sample, options)
        name = name or _label_field(nested, fields, sample, options)
    if name is None:
        return replace(fields, text=None, markup=marked[0]) if marked else None
    if not _holds_spans(name, fields, sample):
        return replace(fields, tags=name)
    if fields.text is None:
        raise NeurotagError(f'{quoted(name)} holds spans, but there is no "text".')
    return replace(fields, spans=name)


def _label_field(
    free: list[str], fields: Fields, sample: _Sample, options: ReadOptions
) -> str | None:
    def named(names: tuple[Any, ...]) -> list[str]:
        return [name for name in free if name in names or _leaf(name) in names]

    def has_entities(name: str) -> bool:
        tags = [tag for record in sample.records for tag in field_of(record, name) or ()]
        return any(tag not in (OUTSIDE, "-", None) for tag in tags)

    for names in (
        named((options.usual_label,)),
        # In spaCy 2 each token is an object whose "tag" is its part of speech.
        [name for name in named(("ner",)) if name in sample.nested and has_entities(name)],
        [name for name in named(TAG_NAMES) if not _holds_spans(name, fields, sample)],
        [name for name in free if _leaf(name) in TASK_NAMES or _leaf(name).endswith("_tags")],
        [name for name in named(_SPAN_NAMES) if sample.examples[name]],
        named(_SPAN_NAMES)[:1],
    ):
        if len(names) > 1:
            raise NeurotagError(
                f"the tags could be {' or '.join(names)}. {_choices('label', names)}"
            )
        if names:
            return names[0]
    return None
