"""Decide which fields of a record hold its tokens, its text or its vectors."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from neurotag.data.checks.pointers import pointer_error, points_elsewhere
from neurotag.data.checks.unread_fields import lists_spans
from neurotag.data.names import SPAN_NAMES, TEXT_NAMES, TOKEN_NAMES, WORD_KEYS
from neurotag.data.readers.paths import is_list
from neurotag.data.sniff.record_sample import RecordSample, leaf
from neurotag.data.sniff.undecided import UndecidedError, each_of
from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted

_BESIDE_PROMPTS = ("input", "context", "source_text")  # a text that stands beside other texts
_NEVER_THE_TEXT = ("instruction", "prompt", "system", "output", "response", "answer", "id")
_WRITE_RECORDS = 'Write {"tokens": […], "tags": […]}, or {"text": …, "spans": […]}.'
_ABOUT_TEXT = re.compile(r"(?i:id|lang.*|.*version|.*_id)|.*Id")


class Inputs(NamedTuple):
    """The paths of the fields that a model reads."""

    tokens: str | None = None
    text: str | None = None
    vectors: str | None = None


def find_inputs(sample: RecordSample) -> Inputs:
    """Give the fields that the settings name, or else those that have the usual names."""
    options = sample.options
    given = {}
    for key in ("token", "text", "vectors"):
        if (name := getattr(options, key)) is not None:
            if (path := sample.find(name)) is None:
                raise NeurotagError(f"data.{key}={name} is not among its fields: {sample}.")
            given[key] = path
    vectors = given.get("vectors") or ("vectors" if "vectors" in sample.top else None)
    if "token" in given:
        return _named_inputs(given["token"], given.get("text"), vectors, sample)
    if "text" in given:
        return Inputs(text=given["text"], vectors=vectors)
    usual = [options.trained_token, _labelled_field(sample), "tokenized_text", *TOKEN_NAMES]
    usual += ["sentence", "data", *TEXT_NAMES]
    for level in (sample.top, sample.nested):
        named = [name for own in usual for name in level if own in (name, leaf(name))]
        tokens, text = (next(iter(kind(named)), None) for kind in (sample.lists, sample.strings))
        if text and tokens and not sample.examples[tokens]:  # Presidio's, until it has tokenised
            tokens = None
        if tokens in sample.nested and not text:
            _require_all_words(tokens, sample)
        if tokens or text or vectors:
            return _into_objects(Inputs(tokens, text, vectors), sample)
    return Inputs(text=_unnamed_text(sample))


def _named_inputs(name: str, text: str | None, vectors: str | None, sample: RecordSample) -> Inputs:
    """Give the inputs where `data.token` names a list of tokens, or a text."""
    if sample.strings([name]) or sample.examples[name] is None:
        return Inputs(text=name, vectors=vectors)
    if sample.lists([name]):
        if text is None and "text" in sample.top and sample.strings(["text"]):
            text = "text"
        return _into_objects(Inputs(name, text, vectors), sample)
    inner = [path for path in sample.nested if path.startswith(f"{name}.")]
    usual = [path for path in inner if leaf(path) in (*TOKEN_NAMES, *TEXT_NAMES, *_BESIDE_PROMPTS)]
    raise UndecidedError(
        f"{quoted(name)} holds neither tokens nor text",
        each_of("token", usual or inner),
        otherwise="Name a list of tokens, or a string.",
    )


def _labelled_field(sample: RecordSample) -> str | None:
    """Give the name of the text that Label Studio's first span marks, if it is a field's too."""
    for passes in sample.values("annotations"):
        match passes:
            case [{"result": [{"to_name": str() as name, "value": {"start": _}}, *_]}, *_]:
                return name if isinstance(sample.examples.get(name), str) else None
    return None


def _into_objects(inputs: Inputs, sample: RecordSample) -> Inputs:
    """Where tokens are objects, name the field that holds the word, unless the text places them."""
    first = sample.first_item(inputs.tokens) if inputs.tokens else None
    if not isinstance(first, Mapping) or (inputs.text and first.keys() & {"text", "start"}):
        return inputs
    if key := next((key for key in WORD_KEYS if key in first), None):
        return inputs._replace(tokens=sample.find(f"{inputs.tokens}.{key}"))
    words = [f"{inputs.tokens}.{key}" for key, value in first.items() if isinstance(value, str)]
    raise UndecidedError(
        f"{quoted(inputs.tokens)} holds objects, and it is not clear where their words are",
        each_of("token", words if inputs.tokens in TOKEN_NAMES else ()),
        otherwise=_WRITE_RECORDS,
    )


def _require_all_words(tokens: str, sample: RecordSample) -> None:
    """Ask if seeming tokens are only the labelled words of a text that stands beside them."""
    parent = tokens.rpartition(".")[0]
    for name in sample.strings(sample.top) if is_list(sample.examples.get(parent)) else ():
        pairs = zip(sample.values(tokens), map(str, sample.values(name)), strict=True)
        both = [(" ".join(map(str, own)).split(), text) for own, text in pairs if is_list(own)]
        left_out = sum(len(text.split()) > len(words) + 1 for words, text in both)
        if 2 * left_out > len(both) and all(w in text for words, text in both for w in words):
            raise UndecidedError(
                f"{quoted(tokens)} has only some of the words of {quoted(name)}",
                [{"text": name, "label": parent}, {"token": tokens}],
            )


def _unnamed_text(sample: RecordSample) -> str:
    """Give the one field that holds running text, or ask."""

    def is_prose(name: str) -> bool:
        texts = sample.texts(name)
        return sum(len(text.split()) for text in texts) >= 3 * len(texts) > 0

    # A task of Label Studio's has the fields of its "data" at the top too.
    names = [*sample.top, *(n for n in sample.nested if n.removeprefix("data.") not in sample.top)]
    strings = [name for name in sample.strings(names) if leaf(name) not in _NEVER_THE_TEXT]
    lists = [name for name in names if isinstance(sample.first_item(name), str)]
    prose = list(filter(is_prose, strings))
    for name in strings:
        letters = "".join(sample.examples[name].split())
        is_spelled = any("".join(map(str, sample.examples[other])) == letters for other in lists)
        if leaf(name) in _BESIDE_PROMPTS and letters and not is_spelled:
            return name
    pointers = [name for name in strings if any(map(points_elsewhere, sample.texts(name)))]
    if "source-ref" in strings or (pointers and not prose and not set(lists) & set(sample.top)):
        name = "source-ref" if "source-ref" in strings else pointers[0]
        raise pointer_error(name, sample.examples[name])
    has_spans = any(lists_spans(leaf(name), sample.examples[name]) for name in names)
    if len(prose) == 1 and not lists:
        return prose[0]
    if has_spans:
        strings = [name for name in strings if not _ABOUT_TEXT.fullmatch(leaf(name))]
    if len(strings) == 1 and not lists and (has_spans or set(sample.top) & set(SPAN_NAMES)):
        return strings[0]
    if has_spans and not prose and not lists:
        raise NeurotagError(
            f"these records hold spans, but no field among {sample} holds their text. Add it to "
            'each, as "text".'
        )
    wrappers = _lists_of_texts(sample)
    usable = [*(name for name in lists if name in sample.top), *prose]
    if not usable and not wrappers:
        usable = lists or strings
    usable = [name for name in usable if name.partition(".")[0] != "output"]
    raise UndecidedError(
        f"found no tokens or text among {sample}",
        [*each_of("records", wrappers), *each_of("token", usable)],
        otherwise=_WRITE_RECORDS,
    )


def _lists_of_texts(sample: RecordSample) -> list[str]:
    """Give the fields that list objects with running text in them, and so may hold the records."""

    def has_prose(item: object) -> bool:
        values = item.values() if isinstance(item, Mapping) else ()
        return any(isinstance(value, str) and len(value.split()) >= 3 for value in values)

    if sample.options.records is not None:
        return []
    return [name for name in sample.top if has_prose(sample.first_item(name))]
