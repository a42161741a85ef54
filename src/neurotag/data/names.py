"""What columns and fields are usually called."""

import re
from functools import lru_cache
from typing import NamedTuple

TOKEN_NAMES = ("tokens", "token", "words", "word", "form", "text")
TEXT_NAMES = ("text", "sentence", "utt", "utterance", "content", "body", "full_text")
TAG_NAMES = ("tags", "tag", "labels", "label", "ne_coarse_lit")  # the last is HIPE's
ONLY_SPAN_NAMES = ("spans", "entities", "ents", "entity_mentions", "mentions")
SPAN_NAMES = (
    *ONLY_SPAN_NAMES,
    "ner",
    "label",
    "labels",
    "annotations",
    "completions",
    "annotation",
)
MAY_NAME_SPANS = re.compile(r"(?i:.*(?:entit(?:y|ies)|mentions|spans|slots)|output)")
WORD_KEYS = ("orth", "form", "word", "token", "surface", "text")  # of an object that is one token
TASK_NAMES = (
    "ner_tags",
    "ner_tag",
    "ner",
    "entity",
    "pos_tags",
    "pos",
    "upos",
    "chunk_tags",
    "chunk",
)
SENTENCE_ID = re.compile(r"(sentence|sent)_?(id|idx|index|no|nr|num|number)?")
DOCUMENT_ID = re.compile(r"(doc|document|article)_?(id|idx|index|no|nr|num|number|key)?")
# A comment that starts a document, with the document's name if it gives one.
DOCUMENT_COMMENT = re.compile(
    r"# ?(?:newdoc(?:[ _]id)?|(?:\w+:)?doc(?:ument)?[ _]?id)(?:\s*$|\s*=\s*|\s+)(.*)"
)


def plain_name(name: object) -> str:
    """Give a name in lower case, with underscores in place of its spaces and punctuation."""
    return re.sub(r"[\W_]+", "_", str(name).lower()).strip("_")


# The names of the parts of a span, as `field_name` spells them. The first found wins.
# fmt: off
TYPE_NAMES = (
    "label", "labels", "type", "tag", "entity_type", "entity_group", "entity_label", "category",
    "ent_type", "type_name", "label_name", "class", "kind", "slot", "ner", "display_name",
    "entity", "entity_name", "info_type", "types", "obj", "categories", "taxonomy", "infons",
    "label_type",
)
EXACT_QUOTE_NAMES = ("text", "entity_value", "content")
# These may also hold a normal form, such as Rasa's value, so they are evidence and no proof.
LOOSE_QUOTE_NAMES = (
    "mention", "surface", "surface_form", "entity_text", "span", "quote", "phrase", "word", "term",
    "value", "entity", "entity_name", "name", "tokens", "words", "span_text", "form",
)
PAIR_NAMES = (
    "span", "offsets", "offset", "char_offset", "char_span", "token_span", "position", "pos",
    "range", "indices", "index", "idx", "location", "locations", "positions",
)
# fmt: on
_STARTS = {"start", "starts", "begin", "beg", "from", "first"}
_ENDS = {"end", "ends", "stop", "to", "last"}
_LENGTHS = {"length", "len", "size"}
_UNITS = {"char": "characters", "character": "characters"}
_UNITS |= {"token": "tokens", "tok": "tokens", "word": "tokens"}
_QUALIFIERS = {
    "offset",
    "position",
    "pos",
    "index",
    "idx",
    "ind",
    "span",
    "entity",
    "exclusive",
    *_UNITS,
}


class OffsetKeys(NamedTuple):
    """The keys of an object whose names say that they are offsets."""

    extents: list[tuple[str, str]]  # a start, and an end
    measures: list[tuple[str, str]]  # a start, and a length
    starts: list[str]
    ends: list[str]


@lru_cache(maxsize=1024)
def field_name(key: object) -> str:
    """Give a key as `plain_name` does, with startOffset as start_offset."""
    return plain_name(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(key)))


def unit_in_name(key: str) -> str | None:
    """Give what an offset counts if its name tells, as those of start_char and token_end do."""
    return next((_UNITS[word] for word in field_name(key).split("_") if word in _UNITS), None)


@lru_cache(maxsize=1024)
def offset_keys(keys: tuple[str, ...]) -> OffsetKeys:
    """Pair up the keys of an object that are called as starts, ends and lengths are."""
    words = {key: set(field_name(key).split("_")) for key in keys}

    def marked(marks: set[str]) -> dict[frozenset[str], str]:
        """Give the keys such as start_offset that have one of `marks`, by their other words."""
        return {
            frozenset(own - marks): key
            for key, own in words.items()
            if own & marks and own - marks <= _QUALIFIERS
        }

    starts, ends = marked(_STARTS), marked(_ENDS)
    extents = [(starts[others], ends[others]) for others in starts if others in ends]
    if starts and ends and not extents:
        extents = [(next(iter(starts.values())), next(iter(ends.values())))]
    origins = [*starts.values()]
    origins += [key for key in keys if field_name(key) in ("offset", "position", "pos", "index")]
    measures = [(start, length) for start in origins for length in marked(_LENGTHS).values()]
    return OffsetKeys(extents, measures, origins, list(ends.values()))
