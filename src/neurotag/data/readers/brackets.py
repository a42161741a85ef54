"""Columns that mark spans with brackets: OntoNotes' (PER* and *), and CorefUD's (e1-PER and e1)."""

import re
from collections.abc import Iterable

from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted
from neurotag.tags.schemes import TagSpan

# Older files name the type again where it closes, as in *A0).
_CELL = re.compile(r"((?:\([^\s()*]+)*)(?:\*((?:[^\s()*]*\))*)|(\)+))")
_MENTION_EDGE = re.compile(r"\(([^()]+)(\)?)|([^()]+)\)")
_ENTITY_ID = re.compile(r"[a-z]?\d.*")


def are_brackets(cells: Iterable[str]) -> bool:
    """Say whether a column's cells are all in bracket notation, and open some span."""
    cells = set(cells)
    return all(map(_CELL.fullmatch, cells)) and any(cell[:1] == "(" for cell in cells)


def bracket_spans(cells: list[str], tokens: list[str]) -> list[TagSpan]:
    """Give the spans of a sentence's column of brackets, or raise if the brackets do not pair."""
    fix = "Write (TYPE* where one starts and *) where it ends."
    spans: list[TagSpan] = []
    opened: list[tuple[str, int]] = []
    for position, cell in enumerate(cells):
        match = _CELL.fullmatch(cell)
        opened += [(kind, position) for kind in match[1].split("(")[1:]] if match else []
        if match is None or cell.count(")") > len(opened):
            raise NeurotagError(
                f"{quoted(cell)} beside {quoted(tokens[position])} fits no open span. {fix}"
            )
        for _ in range(cell.count(")")):
            spans.append(TagSpan(*opened.pop(), position + 1))
    if opened:
        word = quoted(tokens[opened[0][1]])
        raise NeurotagError(f"the span that opens at {word} is not closed. {fix}")
    return spans


def are_mentions(values: Iterable[str]) -> bool:
    """Say whether the values of a key in MISC are CorefUD's brackets."""
    values = set(values)
    return any(v[:1] == "(" for v in values) and not any(_MENTION_EDGE.sub("", v) for v in values)


def mention_spans(cells: Iterable[tuple[str, bool]], parts: list[str]) -> list[TagSpan]:
    """Give the spans of a sentence's CorefUD brackets, or raise if they cannot be spans.

    Each cell comes with whether its line is a word, and not an empty node. `parts` names what
    stands between the hyphens of an opening bracket, if the file declares that.
    """
    spans, position = [], 0
    opened: list[tuple[list[str], int]] = []
    for cell, is_word in cells:
        for opening, closes, closing in _MENTION_EDGE.findall(cell):
            if opening:
                opened.append((opening.split("-"), position))
            if not (closes or closing):
                continue
            name = (closing or opening).split("-")
            fitting = [
                at
                for at, (values, _) in enumerate(opened)
                if values == name or [_identity(values, parts)[0]] == name
            ]
            if not fitting:
                raise NeurotagError(f"{quoted(cell)} closes no mention of this sentence. Mend it.")
            values, start = opened.pop(fitting[-1])
            entity, kind = _identity(values, parts)
            if entity.endswith("]"):
                raise NeurotagError(
                    f"the mention {quoted(entity)} is discontinuous, and tags can mark only tokens "
                    "in a row. Make it one stretch of text, or several mentions."
                )
            if start < position + is_word:  # a mention of empty nodes has no words
                spans.append(TagSpan(kind, start, position + is_word))
        position += is_word
    if opened:
        unclosed = quoted("-".join(opened[0][0]))
        raise NeurotagError(f"the mention {unclosed} is not closed in this sentence. Close it.")
    return spans


def _identity(values: list[str], parts: list[str]) -> tuple[str, str]:
    """Give a mention's entity and its type. Many corpora give no types."""
    if not parts:  # older files put the type first
        parts = ["eid", "etype"] if _ENTITY_ID.fullmatch(values[0]) else ["etype", "eid"]
    named = dict(zip(parts, values, strict=False))
    kind = named.get("etype") or named.get("entity") or "mention"
    return named.get("eid") or named.get("GRP") or values[0], kind
