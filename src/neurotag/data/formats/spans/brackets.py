"""Columns that mark spans with brackets, as OntoNotes does: (PERSON*, then *, then *)."""

import re
from collections.abc import Iterable

from neurotag.data.formats.spans.marked import set_spans, without_overlaps
from neurotag.data.options import ReadOptions
from neurotag.data.sentence import Sentence, quoted
from neurotag.data.source import Source
from neurotag.data.tags.schemes import TagSpan

# Older files name the type again where it closes, as in *A0).
_CELL = re.compile(r"((?:\([^\s()*]+)*)(?:\*((?:[^\s()*]*\))*)|(\)+))")


def are_brackets(cells: Iterable[str]) -> bool:
    """Say whether a column's cells are all in bracket notation, and open some span."""
    cells = set(cells)
    return all(map(_CELL.fullmatch, cells)) and any(cell[:1] == "(" for cell in cells)


def read_brackets(sentence: Sentence, source: Source, options: ReadOptions) -> bool:
    """Turn a sentence's tags from brackets into BIO. If they do not pair, reject it: give False."""
    spans, opened, fault = [], [], None
    for position, cell in enumerate(sentence.tags or []):
        match = _CELL.fullmatch(cell)
        opened += [(kind, position) for kind in match[1].split("(")[1:]] if match else []
        if match is None or cell.count(")") > len(opened):
            fault = f"{quoted(cell)} beside {quoted(sentence.tokens[position])} fits no open span"
            break
        for _ in range(cell.count(")")):
            spans.append(TagSpan(*opened.pop(), position + 1))
    if opened and not fault:
        fault = f"the span that opens at {quoted(sentence.tokens[opened[0][1]])} is not closed"
    if fault:
        source.reject(
            sentence.line, f"{fault}. Write (TYPE* where one starts and *) where it ends."
        )
        return False
    set_spans(sentence, without_overlaps(spans, sentence.tokens, sentence.line, source, options))
    return True
