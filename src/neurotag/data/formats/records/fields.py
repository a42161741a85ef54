"""Decide which field of a record holds what."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from neurotag.data.formats.names import (
    ONLY_SPAN_NAMES,
    TAG_NAMES,
    TASK_NAMES,
    TEXT_NAMES,
    TOKEN_NAMES,
)
from neurotag.data.formats.records.loose import (
    GATHERED,
    marks_text,
    part_fields,
    type_fields,
    words_of,
)
from neurotag.data.formats.records.nesting import BASE, UNIT, WORD_KEYS, field_of, nested_fields
from neurotag.data.formats.records.reviews import labelled_field
from neurotag.data.formats.spans.inline import has_markup
from neurotag.data.formats.spans.shapes import NUNER, SpanFinder
from neurotag.data.options import ReadOptions, Tags
from neurotag.data.source import MissingColumnError
from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted
from neurotag.tags.schemes import OUTSIDE

_ONLY_SPANS = (*ONLY_SPAN_NAMES, "ner")
_SPAN_NAMES = (*_ONLY_SPANS, "label", "labels", "annotations", "completions", "annotation")
_MAY_BE_SPANS = re.compile(r"(?i:.*(?:entit(?:y|ies)|mentions|spans)|output)")
_PROMPT_NAMES = ("input", "context", "source_text")  # of a text that stands beside other texts
_POINTING_TOOLS = {
    "source-ref": "a SageMaker Ground Truth manifest",
    "location": "a file of labels for Azure",
    "File": "an output of Amazon Comprehend",
}
# What stands in place of a text that is kept elsewhere.
_UPLOAD = re.compile(r"/data/(?:upload/|local-files/\?)\S")
_POINTER = re.compile(r"(?:s3|gs|azure-blob|https?)://\S+|\S+\.(?:txt|pdf|docx?|html?)")
_ABOUT_TEXT = re.compile(r"(?i:id|lang.*|.*version|.*_id)|.*Id")


@dataclass(frozen=True)
class Fields:
    """The name of the field for each role. One such as doc.tokens leads into an object."""

    tokens: str | None = None
    text: str | None = None
    vectors: str | None = None
    tags: str | None = None
    spans: str | None = None
    markup: str | None = None  # text with its spans marked in it
    types: tuple[str, ...] = ()  # fields that each hold the spans of one type
    parts: tuple[str, ...] = ()  # fields that together spell a span, such as start, end and label

    def described(self) -> list[str]:
        """Say what is read from where."""
        loose = self.types or self.parts
        names = {role: [name] for role, name in vars(self).items() if isinstance(name, str)}
        names |= {"spans": list(loose)} if loose else {}
        return [f"{role} from {', '.join(map(quoted, own))}" for role, own in names.items()]


class _Sample:
    """The first records, with an example of each field: one that is not empty, if any is."""

    def __init__(self, records: list[Mapping[str, Any]], options: ReadOptions) -> None:
        self.records, self.options = records, options
        self.examples: dict[str, Any] = {}
        for record in records:
            for name, value in [*record.items(), *nested_fields(record)]:
                known = self.examples.get(name)
                if known is None or (isinstance(value, list | dict) and not known):
                    self.examples[name] = value
        for name in ("_features", "_sentence", BASE, UNIT):
            self.examples.pop(name, None)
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

    def groups(self, name: str, text: str | None) -> bool:
        """Say whether a field holds spans of the text, in whatever shape."""
        return self.examples[name] in ({}, "[]") or any(
            marks_text(field_of(record, name), words_of(record, text), self.options)
            for record in self.records
        )

    def has_offsets(self, name: str) -> bool:
        return SpanFinder(self.options).finds_offsets(self.examples[name])

    def run_parallel(self, name: str, other: str) -> bool:
        pairs = [(field_of(record, name), field_of(record, other)) for record in self.records]
        same = [isinstance(a, list) and isinstance(b, list) and len(a) == len(b) for a, b in pairs]
        return 2 * sum(same) > len(same)


def choose_fields(
    records: list[Mapping[str, Any]], options: ReadOptions, doubts: list[str] | None = None
) -> Fields:
    """Give the fields that the settings name, and guess the rest from the first records.

    If labels seem to be there and are not understood, a warning is added to `doubts`.
    """
    # JSON Lines from `predict` has confidences, and none of its input's fields.
    may_be_table = (
        options.is_predicted and options.label is None and "confidences" not in records[0]
    )
    if options.is_predicted:
        options = _for_added_columns(records[0], options)
    sample = _Sample(records, options)
    wanted = {"token": options.token, "vectors": options.vectors}
    if options.tags is not Tags.IGNORED:
        wanted["label"] = options.label
    for key, given in wanted.items():
        if given is not None and sample.find(given) is None:
            raise MissingColumnError(f"data.{key}={given} is not among its fields: {sample}.")
    fields = _inputs(sample, options)
    if options.tags is Tags.IGNORED:
        return fields
    if may_be_table and (added := _with_added_spans(fields, sample)):
        return added
    if token_spans := _token_spans(fields, sample, options):
        return replace(fields, spans=token_spans)
    labelled = _with_labels(fields, sample, options) or _with_loose_spans(fields, sample)
    usable = [name for name in sample.examples if _fits(name, fields, sample)]
    fix = _choices("label", usable) if usable else 'Add "tags" with one for each token, or "spans".'
    doubts = [] if doubts is None else doubts
    if labelled is not None:
        spans = [name for name in usable if name in ONLY_SPAN_NAMES]
        if spans and options.label is None and labelled.tags in ("pos", "pos_tags", "upos"):
            doubts.append(
                f"the tags are from {labelled.tags}. For spans, set data.label={spans[0]}."
            )
        return labelled
    if options.tags is Tags.REQUIRED:
        raise NeurotagError(f"found no tags or spans among {sample}. {fix}")
    if usable or any(_may_be_labels(name, fields, sample) for name in sample.top):
        doubts.append(f"it is read with no labels, since none were found among {sample}. {fix}")
    return fields


def _for_added_columns(record: Mapping[str, Any], options: ReadOptions) -> ReadOptions:
    """Point the options at the columns that tagging adds to a table, which keeps its gold ones."""
    names = ["predicted_tags"]
    if (task := options.trained_label) is not None:
        names = [f"predicted_{task}_tags", f"{task}_tags", *names]
    added = next((name for name in names if name in record), None)
    return replace(options, label=options.label or added, trained_token="predicted_tokens")


def _with_added_spans(fields: Fields, sample: _Sample) -> Fields | None:
    """Give the fields of a tagged table's spans, which hold the inner ones that its tags do not."""
    name = str(sample.options.label or "tags").removesuffix("tags") + "spans"
    match sample.first_item(name) if name in sample.top else None:
        case {"probability": _, "start_char": int()} if fields.text:
            return Fields(text=fields.text, spans=name)  # expanded words do not spell the text
        case {"probability": _, "start_char": None, "start": int()} if fields.tokens:
            return Fields(tokens=fields.tokens, spans=name)
    return None


def _may_be_labels(name: str, fields: Fields, sample: _Sample) -> bool:
    """Say whether a field that is not read has the name of spans, or is a list of records."""
    if name in (fields.vectors, "offsets", (fields.tokens or "").partition(".")[0]):
        return False
    is_class = name == "label" and not isinstance(sample.examples[name], list | dict)
    is_named = (name in _SPAN_NAMES and not is_class) or _MAY_BE_SPANS.fullmatch(str(name))
    is_type = str(name).isupper() and sample.lists([name])
    return bool(is_named or is_type) or isinstance(sample.first_item(name), dict | list)


def points_elsewhere(text: str, is_task: bool = True) -> bool:
    """Say whether a field holds the path or the address of a text, and not the text.

    Outside an annotation tool's tasks, an address may itself be the text that is labelled.
    """
    return len(text) < 2_000 and bool(_UPLOAD.match(text) or (is_task and _POINTER.fullmatch(text)))


def only_pointer(name: str, pointer: str) -> NeurotagError:
    """Give the error for a record whose field `name` says where its text is kept."""
    tool = _POINTING_TOOLS.get(name, "a record")
    if pointer.startswith("/data/"):
        tool = "a Label Studio task"
    return NeurotagError(
        f"this is {tool} that only points to its text: {quoted(name)} is {quoted(pointer)}. Write "
        'the text itself into each record, as {"text": …, "spans": […]}.'
    )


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
    usual = [options.trained_token, labelled_field(sample.records), "tokenized_text", *TOKEN_NAMES]
    usual += ["sentence", "data", *TEXT_NAMES]
    if any(str(name).endswith("-metadata") for name in sample.top):  # Ground Truth
        usual.append("source")
    for level in (sample.top, sample.nested):
        named = [name for leaf in usual for name in level if leaf in (name, _leaf(name))]
        tokens, text = (next(iter(f(named)), None) for f in (sample.lists, sample.strings))
        if text and tokens and not sample.examples[tokens]:  # Presidio's, until it has tokenised
            tokens = None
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
    for name in sample.strings([name for name in _PROMPT_NAMES if name in sample.top]):
        letters = "".join(sample.examples[name].split())
        if letters and all("".join(map(str, sample.examples[n])) != letters for n in lists):
            return name  # unless a list holds its tokens
    pointers = [name for name in strings if any(map(points_elsewhere, sample.texts(name)))]
    if "source-ref" in strings or (pointers and not prose and not set(lists) & set(sample.top)):
        name = "source-ref" if "source-ref" in strings else pointers[0]
        raise only_pointer(name, sample.examples[name])
    has_spans = any(map(sample.has_offsets, sample.lists(names)))
    if len(prose) == 1 and not lists:
        return prose[0]
    if has_spans:
        strings = [name for name in strings if not _ABOUT_TEXT.fullmatch(_leaf(name))]
    if len(strings) == 1 and not lists and (has_spans or set(sample.top) & set(_SPAN_NAMES)):
        return strings[0]
    if has_spans and not prose and not lists:
        raise NeurotagError(
            f"these records hold spans, but no field among {sample} holds their text. Add it to "
            'each, as "text".'
        )
    if "conversations" in sample.top:
        raise NeurotagError(
            "these records are conversations, as UniversalNER's are. Write each text with its "
            'answers, as {"text": …, "entities": {"PER": ["Ana"]}}.'
        )
    usable = [*(n for n in lists if n in sample.top), *prose] or lists
    usable = usable or [name for name in strings if name not in ("id", "answer")]
    fix = _choices("token", usable) if usable else 'Write {"tokens": […], "tags": […]}.'
    raise NeurotagError(f"found no tokens or text among {sample}. {fix}")


def _holds_spans(name: str, fields: Fields, sample: _Sample) -> bool:
    if not sample.lists([name]):
        return sample.groups(name, fields.text or fields.tokens)
    match sample.first_item(name):
        case None:
            return _leaf(name) in _ONLY_SPANS or (fields.text is not None and fields.tokens is None)
        case dict():
            return True
        case str() as first:
            return fields.tokens is None and NUNER in first
        case [*cells] if all(isinstance(cell, str) for cell in cells):  # or a choice of tags
            return _leaf(name) in ONLY_SPAN_NAMES or bool(fields.text and sample.has_offsets(name))
        case [*cells]:  # or a choice of tags by their numbers
            return not all(isinstance(cell, int) for cell in cells) or fields.tokens is None
    return False


def _fits(name: str, fields: Fields, sample: _Sample) -> bool:
    """Say whether a list has a tag for each token, or may hold spans."""
    first = sample.first_item(name)
    if first is None or name == (fields.tokens or "").partition(".")[0] or name == fields.tokens:
        return False
    if isinstance(first, dict):
        numbers = sum(type(value) is int for value in first.values())
        return numbers >= 2 or bool(first.keys() & {"start", "result"}) or sample.has_offsets(name)
    if _holds_spans(name, fields, sample):
        return sample.has_offsets(name)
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
    named = [n for n in sample.top if n in _SPAN_NAMES or _MAY_BE_SPANS.fullmatch(str(n))]
    named = [n for n in named if n not in taken and sample.groups(n, fields.text or fields.tokens)]
    top += [name for name in named if name in _SPAN_NAMES and name not in top]
    nested = [name for name in sample.lists(sample.nested) if _fits(name, fields, sample)]
    strings = [] if fields.tokens else sample.strings([*sample.examples])
    marked = [name for name in strings if any(map(has_markup, sample.texts(name)))]
    if options.label:
        name = sample.find(options.label)
        if name in marked:
            return replace(fields, text=None, markup=name)
    else:
        if any(map(sample.has_offsets, top)):
            top = [name for name in top if not _lists_classes(name, fields, sample)]
        name = _label_field(top, fields, sample, options)
        name = name or _label_field(nested, fields, sample, options)
        name = name or _unnamed_spans([*top, *nested], named, sample)
    if name is None:
        return replace(fields, text=None, markup=marked[0]) if marked else None
    if not _holds_spans(name, fields, sample):
        return replace(fields, tags=name)
    if fields.text is None and fields.tokens is None:
        raise NeurotagError(f'{quoted(name)} holds spans, but there is no "text".')
    return replace(fields, spans=name)


def _lists_classes(name: str, fields: Fields, sample: _Sample) -> bool:
    """Say whether a field with a name for tags lists a text's classes, or the types to look for."""
    if name not in TAG_NAMES or not isinstance(sample.first_item(name), str):
        return False
    if fields.tokens:
        return not sample.run_parallel(name, fields.tokens)
    records = (record for record in sample.records if isinstance(record.get(name), list))
    return all(len(record[name]) < len(words_of(record, fields.text).split()) for record in records)


def _with_loose_spans(fields: Fields, sample: _Sample) -> Fields | None:
    """Add the fields that are types, or that spell a span, or give None if there are none."""
    text, options = fields.text or fields.tokens, sample.options
    free = [name for name in sample.top if name not in (fields.text, fields.tokens)]
    if text is None or options.label:
        return None
    if parts := part_fields(sample.records, free, text, options):
        return replace(fields, spans=GATHERED, parts=tuple(parts))
    lists = [name for name in sample.lists(free) if not sample.run_parallel(name, text)]
    types = type_fields(sample.records, lists, text, options)
    return replace(fields, spans=GATHERED, types=tuple(types)) if types else None


def _unnamed_spans(free: list[str], likely: list[str], sample: _Sample) -> str | None:
    """Give the list that holds types with offsets, or else a `likely` one. A model's is no gold."""
    names = [name for name in free if sample.has_offsets(name) and "predict" not in name]
    names = names or [name for name in likely if "predict" not in name]
    if len(names) > 1:
        raise NeurotagError(f"the spans could be {' or '.join(names)}. {_choices('label', names)}")
    return names[0] if names else None


def _label_field(
    free: list[str], fields: Fields, sample: _Sample, options: ReadOptions
) -> str | None:
    def named(names: tuple[Any, ...]) -> list[str]:
        return [name for name in free if name in names or _leaf(name) in names]

    def has_entities(name: str) -> bool:
        tags = [tag for record in sample.records for tag in field_of(record, name) or ()]
        return any(tag not in (OUTSIDE, "-", None) for tag in tags)

    for names in (
        named((options.trained_label,)),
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
