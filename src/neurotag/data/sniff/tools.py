"""The tools and corpora whose records are known. To add one, add a row to `TOOLS`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from neurotag.data.plan import CHARACTERS, NO_TOOL, TOKENS, OffsetConvention, Tool
from neurotag.data.readers import reshaping, reviews
from neurotag.data.readers.nesting import are_pairs, from_pairs
from neurotag.data.readers.paths import field_of, is_list
from neurotag.errors import NeurotagError
from neurotag.text.document import Document

AS_RECORDS = 'Write a record for each text, as {"text": …, "spans": [[0, 4, "PER"], …]}.'
_EXCLUSIVE_TOKENS = OffsetConvention(TOKENS)
_INCLUSIVE_TOKENS = OffsetConvention(TOKENS, inclusive=True)
# For the rows [start, end, type] that a `split` function has made.
_ROWS = {"span_start": "1", "span_end": "2", "span_type": "3", "inclusive_end": False}


def _is_prediction(values: list[Any]) -> bool:
    return all(isinstance(value.get("tasks", {}), Mapping) for value in values)


def _asks_yes_or_no(values: list[Any]) -> bool:
    asked = list(filter(reviews.is_question, values))
    if any(value.get("_view_id") == "ner" or "score" in value["spans"][0] for value in asked):
        return True
    spans = {(value["text"], str(value["spans"])) for value in asked}
    return len(spans) > len({text for text, _ in spans})


def _marks_a_page(values: list[Any]) -> bool:
    paths = ("annotations.result.value.start", "label.start")
    return any(isinstance(start, str) for v in values for p in paths for start in _found(v, p))


def _has_pieces(values: list[Any]) -> bool:
    keys = {"text", "entity", "slot_name", "alias", "meta", "userDefined"}
    lists = [value["data"] for value in values if is_list(value["data"])]
    pieces = [piece for pieces in lists for piece in pieces]
    if not pieces or not all(isinstance(p, Mapping) and p.keys() <= keys for p in pieces):
        return False
    return all(len(pieces) == 1 for pieces in lists) or any(len(piece) > 1 for piece in pieces)


def _has_sentence_lists(values: list[Any]) -> bool:
    for value in values:
        if name := reshaping.sentence_lists_key(value):
            others = [v for k, v in value.items() if k != name and is_list(v) and v]
            if not are_pairs(value[name]) or any(is_list(other[0]) for other in others):
                return True
    return False


def _has_columns(values: list[Any]) -> bool:
    columns = list(values[0].values()) if isinstance(values[0], Mapping) else []
    if not columns or not all(isinstance(column, Mapping) and column for column in columns):
        return False
    keys = columns[0].keys()
    is_flat = all(str(key).isdecimal() and not isinstance(columns[0][key], Mapping) for key in keys)
    return is_flat and all(column.keys() == keys for column in columns)


def _has_unlabelled_tasks(values: list[Any]) -> bool:
    tasks = (value for value in values if isinstance(value["data"], Mapping))
    return any(task.keys() & {"annotations", "completions"} for task in tasks)


_LABEL_STUDIO = Tool(
    "label_studio",
    keys=("annotations.result|completions.result|predictions.result|annotation_id",),
    split=reshaping.label_studio_task,
    review=reviews.finished_annotation,
    has_pointers=True,
)
# The first row that fits a file's first records is its tool. `Tool` in plan.py explains the fields.
TOOLS = (
    Tool(
        "documents",
        test=lambda values: any(isinstance(value, Document) for value in values),
        settings={**_ROWS, "offsets": CHARACTERS},
    ),
    Tool(
        "neurotag",
        keys=("tokens", "tags|tasks", "confidences|offsets|tasks"),
        test=_is_prediction,
        convention=_EXCLUSIVE_TOKENS,
        split=reshaping.predicted_tasks,
    ),
    Tool(
        "label_studio_pages",
        keys=("annotations.result.value.startOffset|label.startOffset",),
        test=_marks_a_page,
        split=reshaping.label_studio_task,
        refusal="these spans are from a HyperText or Paragraphs project of Label Studio, whose "
        "offsets count within parts of a page. Label the plain text in a project with a <Text> "
        "tag, or write each span's start and end in the plain text.",
    ),
    _LABEL_STUDIO,
    replace(_LABEL_STUDIO, keys=("data",), test=_has_unlabelled_tasks),
    Tool(
        "prodigy_questions",
        keys=("answer", "text", "spans"),
        test=_asks_yes_or_no,
        review=reviews.accepted_answers,
        merge=reviews.merged_answers,
    ),
    Tool(
        "prodigy",
        keys=("answer|spans.answer",),
        test=lambda values: any(v.get("answer", "accept") in reviews.ANSWERS for v in values),
        review=reviews.accepted_answers,
    ),
    Tool(
        "ground_truth",
        keys=("source|source-ref",),
        test=lambda values: any(str(key).endswith("-metadata") for key in values[0]),
        settings={"token": "source"},
        review=reviews.unless_failed,
    ),
    Tool(
        "kili",
        keys=("labels.jsonResponse",),
        settings={"token": "content", "label": "labels.-1.jsonResponse.*.annotations"},
        has_pointers=True,
    ),
    Tool(
        "kili_latest",
        keys=("latestLabel.jsonResponse",),
        settings={"token": "content", "label": "latestLabel.jsonResponse.*.annotations"},
        has_pointers=True,
    ),
    Tool(
        "ubiai",
        keys=("document", "tokens.entityLabel"),
        settings={"text": "document", "label": "tokens"},
    ),
    Tool(
        "azure",
        keys=("stringIndexType",),
        test=lambda values: values[0]["stringIndexType"] == "Utf16CodeUnit",
        settings={"offsets": "utf16"},
    ),
    Tool(
        "luis",
        keys=("text", "entityLabels|entities.endPos"),
        convention=OffsetConvention(inclusive=True),
        split=reshaping.with_children,
    ),
    Tool("snips", keys=("data.text",), test=_has_pieces, split=reshaping.text_in_pieces),
    Tool(
        "passages_with_offsets",  # Google's, and BigBIO's
        keys=("entities", "sentences.text.beginOffset|passages.offsets"),
        test=lambda values: "text" not in values[0],
        split=reshaping.placed_passages,
    ),
    Tool(
        "bioc",
        keys=("passages.offset|passages.infons|passages.sentences.offset",),
        split=reshaping.bioc_passages,
    ),
    Tool(
        "text_anonymization_benchmark",
        keys=("text", "annotations.*.entity_mentions"),
        review=reviews.of_all_annotators,
    ),
    Tool("nikl", keys=("form", "NE|ne"), settings={"text": "form"}),
    Tool(
        "docred",
        keys=("sents", "vertexSet"),
        settings={**_ROWS, "offsets": TOKENS},
        split=reshaping.docred_sentences,
    ),
    Tool(
        "funsd",
        keys=("form.words.text|document.words.text", "form.label|document.label"),
        settings={**_ROWS, "offsets": TOKENS},
        split=reshaping.form_segments,
    ),
    Tool(
        "dygie",
        keys=("sentences|tokens", "ner"),
        test=_has_sentence_lists,
        convention=_INCLUSIVE_TOKENS,
        split=reshaping.parallel_sentences,
    ),
    Tool(
        "sentence_lists",
        keys=("tokens|words|word|sentences",),
        test=_has_sentence_lists,
        split=reshaping.parallel_sentences,
    ),
    Tool("gliner", keys=("tokenized_text", "ner"), convention=_INCLUSIVE_TOKENS),
    Tool("mrc_ner", keys=("impossible", "start_position"), convention=_INCLUSIVE_TOKENS),
    Tool(
        "spert",
        keys=("tokens", "entities", "relations|orig_id"),
        test=lambda values: "text" not in values[0],
        convention=_EXCLUSIVE_TOKENS,
    ),
    Tool(
        "conversations",
        keys=("conversations.value|conversations.content|messages.role",),
        refusal="these records are conversations, as UniversalNER's are. Write each text with its "
        'answers, as {"text": …, "entities": {"PER": ["Ana"]}}.',
    ),
    Tool("pandas_columns", test=_has_columns, split=reshaping.rows_of_columns),
    Tool(
        # Two pairs could be [tokens, tags] or two [token, tag]; the other records tell which.
        "token_pairs",
        test=lambda values: any(are_pairs(v) and len(v) not in (0, 2) for v in values),
        split=from_pairs,
    ),
)


def tool_of(values: list[Any]) -> Tool:
    """Give the first tool whose keys some of these values have, and whose test those pass."""
    objects = [value for value in values if isinstance(value, Mapping)]
    for tool in TOOLS:
        own = [value for value in objects if _has_keys(value, tool)] if tool.keys else values
        if own and (tool.test is None or tool.test(own)):
            return tool
    return NO_TOOL


def tool_named(name: str) -> Tool:
    """Give the tool that `data.tool` names."""
    tools = {tool.name: tool for tool in (NO_TOOL, *TOOLS)}
    if name not in tools:
        raise NeurotagError(f"data.tool={name} is not one of {', '.join(tools)}.")
    return tools[name]


def _has_keys(value: Mapping[str, Any], tool: Tool) -> bool:
    return all(
        any(path in value or _found(value, path) for path in paths.split("|"))
        for paths in tool.keys
    )


def _found(value: Mapping[str, Any], path: str) -> list[Any]:
    """List what a path leads to, through any lists. An empty list at its end counts too."""
    if path.partition(".")[0] not in value:
        return []
    parent, _, key = path.rpartition(".")
    places = [field_of(value, parent) if parent else value]
    while any(map(is_list, places)):
        places = [item for place in places for item in (place if is_list(place) else [place])]
    return [place[key] for place in places if isinstance(place, Mapping) and key in place]
