"""The `split` functions of known tools. Each turns one of a tool's values into plain records."""

from collections.abc import Iterator, Mapping
from itertools import accumulate
from typing import Any

from neurotag.data.plan import Record
from neurotag.data.readers.nesting import name_of
from neurotag.data.readers.paths import is_list
from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted

_LONGEST_GAP = 1_000  # between two pieces of one text


def predicted_tasks(value: Mapping[str, Any]) -> Iterator[Record]:
    """Put each task that `predict` has written into a field, and its spans into another."""
    fields = {key: inner for key, inner in value.items() if key != "tasks"}
    for name, task in (value.get("tasks") or {}).items():
        fields[name] = task.get("tags") if isinstance(task, Mapping) else task
        if isinstance(task, Mapping) and "spans" in task:
            fields[f"{name} spans"] = task["spans"]
    yield Record(fields)


def label_studio_task(value: Mapping[str, Any]) -> Iterator[Record]:
    """Put the fields of a task's data beside its annotations."""
    data = value.get("data")
    yield Record({**data, **value} if isinstance(data, Mapping) else value)


def text_in_pieces(value: Mapping[str, Any]) -> Iterator[Record]:
    """Join the pieces of a text, of which some are entities, as Snips and Dialogflow write them."""
    text, spans = "", []
    for piece in value["data"]:
        if kind := piece.get("slot_name") or piece.get("entity") or piece.get("alias"):
            spans.append([len(text), len(text) + len(piece["text"]), kind])
        text += piece["text"]
    yield Record({"text": text, "spans": spans})


def placed_passages(value: Mapping[str, Any]) -> Iterator[Record]:
    """Put together a text that stands in pieces with offsets, beside the spans of the whole."""
    text = ""
    for piece in value.get("sentences") or value["passages"]:
        match piece:
            case {"text": {"content": str() as words, "beginOffset": int() as start}}:  # Google
                pass
            case {"text": [str() as words], "offsets": [[int() as start, _]]}:  # BigBIO
                pass
            case _:
                raise NeurotagError(f"{quoted(piece)} lacks its text or its offset. Add them.")
        if not len(text) <= start <= len(text) + _LONGEST_GAP:
            raise NeurotagError(f"{quoted(words)} does not follow the text before it. Mend that.")
        text = text.ljust(start) + words
    yield Record({"text": text, "entities": value["entities"]}, document=name_of(value))


def bioc_passages(value: Mapping[str, Any]) -> Iterator[Record]:
    """Give the passages of a BioC document or, of one that has no text, the sentences."""
    if _placed_annotations(value):
        raise NeurotagError(
            "this BioC file has annotations that stand outside the passages or sentences that "
            "they mark. Move each into the one that holds its text."
        )
    for passage in value["passages"]:
        sentences = passage.get("sentences") or []
        if passage.get("text") or not sentences:
            marks = [mark for part in (passage, *sentences) for mark in _placed_annotations(part)]
            yield Record(
                {**passage, "annotations": marks, "sentences": []}, document=name_of(value)
            )
        else:
            yield from bioc_passages({**passage, "id": name_of(value), "passages": sentences})


def _placed_annotations(part: Mapping[str, Any]) -> list[Any]:
    marks = part.get("annotations") or []
    return [mark for mark in marks if isinstance(mark, Mapping) and mark.get("locations")]


def rows_of_columns(value: Mapping[str, Any]) -> Iterator[Record]:
    """Turn a table as pandas writes it by default, a column at a time, into its rows."""
    for key in next(iter(value.values())):
        yield Record({name: column[key] for name, column in value.items()})


def sentence_lists_key(value: Mapping[str, Any]) -> str | None:
    """Give the field that has a list of tokens for each sentence of a document, if any does."""
    for name in ("tokens", "words", "word", "sentences"):
        match value.get(name):
            case [[str(), *_], *_]:
                return name
    return None


def parallel_sentences(value: Mapping[str, Any]) -> Iterator[Record]:
    """Cut up a document whose tokens and labels are lists with a list for each sentence."""
    name = sentence_lists_key(value)
    if name is None:
        raise NeurotagError(f"{quoted(value)} has no list of sentences, unlike the other records.")
    columns = {"tokens": value[name]}
    for key, lists in value.items():
        if key != name and is_list(lists) and len(lists) == len(value[name]) and is_list(lists[0]):
            columns[key] = lists
    starts = accumulate(map(len, value[name]), initial=0)
    for start, row in zip(starts, zip(*columns.values(), strict=True), strict=False):
        fields = dict(zip(columns, row, strict=True))
        yield Record(fields, document=name_of(value), first_token=start)


def docred_sentences(value: Mapping[str, Any]) -> Iterator[Record]:
    """Cut up a document whose mentions say which sentence they are in."""
    spans: list[list[Any]] = [[] for _ in value["sents"]]
    for entity in value["vertexSet"]:
        for mention in entity if is_list(entity) else [entity]:
            if mention["sent_id"] not in range(len(spans)):
                raise NeurotagError(f"the mention {quoted(mention)} is in no sentence. Mend it.")
            spans[mention["sent_id"]].append([*mention["pos"], mention.get("type")])
    for tokens, own in zip(value["sents"], spans, strict=True):
        yield Record({"tokens": tokens, "spans": own}, document=value.get("title"))


def form_segments(value: Mapping[str, Any]) -> Iterator[Record]:
    """Give a scanned form as one sentence, in which each labelled segment is a span."""
    tokens: list[str] = []
    spans = []
    for segment in value.get("form") or value["document"]:
        words = [word["text"] for word in segment["words"] if word["text"].strip()]
        if words and segment["label"].lower() not in ("other", "o"):
            spans.append([len(tokens), len(tokens) + len(words), segment["label"]])
        tokens += words
    yield Record({"tokens": tokens, "spans": spans})


def with_children(value: Mapping[str, Any]) -> Iterator[Record]:
    """List the spans that LUIS nests inside other spans, beside those."""

    def family(span: Any) -> list[Any]:
        children = span.get("children") if isinstance(span, Mapping) else None
        return [span, *(one for child in children or () for one in family(child))]

    names = [name for name in ("entities", "entityLabels") if is_list(value.get(name))]
    spans = {name: [one for span in value[name] for one in family(span)] for name in names}
    yield Record({**value, **spans})
