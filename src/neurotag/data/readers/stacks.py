"""Rows that have a tag for each span that the token is in, in one cell or in several."""

import re
from collections.abc import Sequence

from neurotag.data.checks.validation import has_type
from neurotag.data.readers.rows import Row
from neurotag.tags.schemes import OUTSIDE, TagSpan, split_tag

_BETWEEN_TAGS = re.compile("[ |]")


def _is_stack(cells: list[str]) -> bool:
    """Say whether the last cells of a row are several tags, each of a span with a type."""
    tags = _filled(cells)
    return len(tags) > 1 and all(map(has_type, tags))


def without_stacks(rows: list[Row]) -> list[Row]:
    """Cut the rows down to their first tag, if stacks of tags are all that makes some longer."""
    filled = [_filled(cells) for _, cells in rows if cells]
    # A row that ends in O shows where the tags start.
    width = min((len(cells) for cells in filled if cells[-1:] == ["O"]), default=2)
    longer = [cells for cells in filled if len(cells) > width]
    if width < 2 or not longer or not all(_is_stack(cells[width - 1 :]) for cells in longer):
        return rows
    return [(number, cells[:width]) for number, cells in rows]


def unstacked(rows: list[Row], width: int) -> list[Row]:
    """Cut a sentence's stacks down to their first tag. With no stack, give the same list."""
    stacked = {n for n, cells in rows if len(cells) > width and _is_stack(cells[width - 1 :])}
    return [(n, cells[:width] if n in stacked else cells) for n, cells in rows] if stacked else rows


def has_joined_tags(tags: Sequence[str | None]) -> bool:
    """Say whether a sentence has a stack in one cell, as in "I-ORG B-GPE" or "I-ORG|U-GPE"."""
    known = list(filter(None, tags))
    if not _BETWEEN_TAGS.search("".join(known)):  # which tells quickly of nearly every sentence
        return False
    return any(_is_stack(_BETWEEN_TAGS.split(tag)) for tag in known)


def joined_spans(tags: Sequence[str | None]) -> list[TagSpan]:
    """Find the spans of a sentence for which `has_joined_tags` holds."""
    stacks = []
    for tag in tags:
        parts = _BETWEEN_TAGS.split(tag or OUTSIDE)
        stacks.append(parts if _is_stack(parts) else [tag or OUTSIDE])
    return stacked_spans(stacks)


def stacked_spans(stacks: list[list[str]]) -> list[TagSpan]:
    """Find the spans of a sentence that has a list of tags for each token.

    A span moves to an earlier column when one around it ends, so it is followed by its type.
    """
    spans: list[TagSpan] = []
    opened: list[tuple[str, int]] = []
    for position, stack in enumerate([*stacks, []]):
        going_on = []
        for prefix, kind in map(split_tag, _filled(stack)):
            earlier = next((span for span in opened if span[0] == kind), None)
            if earlier is None or prefix in "BSU":
                earlier = kind, position
            else:
                opened.remove(earlier)
            if prefix in "ELSU":
                spans.append(TagSpan(*earlier, position + 1))
            elif prefix != "O":
                going_on.append(earlier)
        spans += [TagSpan(kind, start, position) for kind, start in opened]
        opened = going_on
    return spans


def _filled(cells: list[str]) -> list[str]:
    """Give the cells without the empty ones that a spreadsheet pads a short row with."""
    end = len(cells)
    while end and not cells[end - 1].strip():
        end -= 1
    return [cell.strip() for cell in cells[:end]]
