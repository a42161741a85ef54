"""What every reader does with the labels that it has found: rename them, and settle overlaps."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, TypeVar

from neurotag.data.checks.bad_records import Cost, OverlapError
from neurotag.data.options import KEEP
from neurotag.data.plan import IN_MEMORY, LabelPlan, Plan
from neurotag.data.source import Source
from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted
from neurotag.tags.layers import in_layers
from neurotag.tags.schemes import OUTSIDE, Label, Scheme, TagSpan, find_spans, split_tag
from neurotag.text.document import CharSpan, Document
from neurotag.text.sentence import ONLY_TASK, Labels, Range, Sentence

# Which of two overlapping spans is kept: the one whose start and end sort first.
_OVERLAP_POLICIES: dict[str, Callable[[int, int], tuple[int, int]]] = {
    "longest": lambda start, end: (start - end, start),
    "shortest": lambda start, end: (end - start, start),
    "first": lambda start, end: (start, -end),
}
INSIDE_WORD = "spans start or end inside a word"
RENAMED = "labels renamed or dropped by data.rename"

_Span = TypeVar("_Span", TagSpan, CharSpan)


def tagged(tokens: list[str], taggings: list[Labels], plan: Plan, **more: Any) -> Sentence:
    """Make a sentence that has a tagging for each of the plan's labels. `more` are its fields."""
    if not taggings:
        return Sentence(tokens, **more)
    if plan.main_task == ONLY_TASK:
        return Sentence(
            tokens, list(taggings[0].tags), inner_spans=[*taggings[0].inner_spans], **more
        )
    tasks = {labels.task: own for labels, own in zip(plan.labels, taggings, strict=True)}
    main = tasks.get(plan.main_task, Labels([None] * len(tokens)))
    return Sentence(
        tokens,
        list(main.tags),
        inner_spans=[*main.inner_spans],
        tasks={task: list(own.tags) for task, own in tasks.items()},
        task_spans={task: [*own.inner_spans] for task, own in tasks.items() if own.inner_spans},
        **more,
    )


def tagged_once(
    tokens: list[str], tags: list[str], line: int, plan: Plan, source: Source
) -> Iterator[Sentence]:
    """Yield the sentence of a format that has one column of tags, unless it is a bad record."""
    try:
        taggings = [from_tags(tags, labels, plan, source) for labels in plan.labels]
    except NeurotagError as error:
        source.reject(line, error, Cost.of_rows([tag] for tag in tags))
    else:
        yield tagged(tokens, taggings, plan, line=line)


def from_tags(tags: list[Any], labels: LabelPlan, plan: Plan, source: Source) -> Labels:
    """Put names in place of numbers, None in place of the unknown tag, and new names on types."""
    if (tag_names := plan.policy.tag_names) is not None:  # numbers in a text file
        names = {str(number): name for number, name in enumerate(tag_names)}
        if not names.keys() & set(tag_names):
            tags = [names.get(tag, tag) for tag in tags]
            if nameless := [tag for tag in tags if str(tag).isdecimal()]:
                raise NeurotagError(f"the tag {nameless[0]} has no name in data.tag_names.")
    if labels.unknown_tag is not None:
        tags = [None if tag == labels.unknown_tag else tag for tag in tags]
    elif None in tags and plan.format != IN_MEMORY:
        raise NeurotagError(
            "a tag is null. Fill it in, or set data.unknown_tag=_ to learn around it."
        )
    if plan.policy.rename:
        tags = _with_new_names(tags, plan.policy.rename, source)
    return Labels(tags)


def from_token_spans(
    spans: list[TagSpan], tokens: list[str], line: int, plan: Plan, source: Source
) -> Labels:
    """Spell spans of tokens as BIO tags, and as inner spans if `data.overlaps` keeps those."""
    renamed = [span._replace(type=new) for span in spans if (new := _new_name(span, plan, source))]
    kept = _without_overlaps(renamed, tokens, line, plan, source)
    return spelled(kept, len(tokens))


def spelled(spans: list[TagSpan], length: int) -> Labels:
    """Give the outermost of these spans as BIO tags, and the others as inner spans."""
    outermost, *inner = in_layers(spans)
    tags: list[Any] = Scheme("bio").write(outermost, length)
    return Labels(tags, [span for layer in inner for span in layer])


def over_tokens(spans: list[CharSpan], tokens: list[Range]) -> list[TagSpan]:
    """Give spans of characters as spans of a file's own tokens, or raise if one cuts a token."""
    starts, ends = [start for start, _ in tokens], [end for _, end in tokens]
    found = []
    for span in spans:
        first, stop = bisect_right(ends, span.start_char), bisect_left(starts, span.end_char)
        if first >= stop or starts[first] < span.start_char or ends[stop - 1] > span.end_char:
            raise NeurotagError(
                f"the span {quoted(span.text)} at {span.start_char}-{span.end_char} starts or ends "
                "inside one of the tokens given. Move it to a token's edge, or leave the tokens "
                "out."
            )
        found.append(TagSpan(span.type, first, stop))
    return found


def kept_spans(
    spans: list[CharSpan], text: str, line: int, labels: LabelPlan, plan: Plan, source: Source
) -> tuple[list[CharSpan], list[Range]]:
    """Give the spans of a text that are learned, and the places of those that overlap them."""
    if labels.types_are_tags:
        spans = _joined(spans, text)
    if plan.policy.rename:
        spans = [replace(s, type=new) for s in spans if (new := _new_name(s, plan, source))]
    kept = _without_overlaps(spans, text, line, plan, source)
    if len(kept) == len(spans):
        return kept, []
    return kept, list(set(map(_extent, spans)) - set(map(_extent, kept)))


def add_spans(
    document: Document, spans: list[CharSpan], labels: LabelPlan, plan: Plan, source: Source
) -> list[Range]:
    """Give a document one task's spans, and warn of those that cut a word.

    Returns the places of those that `data.overlaps` left out.
    """
    text = document.text
    kept, left_out = kept_spans(spans, text, document.line, labels, plan, source)
    document.tasks[labels.task] = kept
    for span in kept if not plan.policy.is_predicted else ():
        if is_inside_word(text, span.start_char) or is_inside_word(text, span.end_char):
            source.warn(span.line or document.line, INSIDE_WORD, quoted(span.text))
    return left_out


def trimmed(span: CharSpan) -> CharSpan:
    """Give a span without the white space at its ends."""
    words = span.text.strip()
    if words == span.text:
        return span
    start = span.end_char - len(span.text.lstrip())
    return replace(span, start_char=start, end_char=start + len(words), text=words)


def is_inside_word(text: str, offset: int) -> bool:
    """Say whether an offset parts two letters or digits, in a script that has capitals.

    In Korean, Arabic or Hebrew, a span often leaves out an affix.
    """
    pair = text[max(offset - 1, 0) : offset + 1]
    if len(pair) < 2 or not pair.isalnum() or pair.isdigit():
        return False
    return all(letter.isdigit() or letter.lower() != letter.upper() for letter in pair)


def _new_name(span: TagSpan | CharSpan, plan: Plan, source: Source) -> str | None:
    if span.type not in plan.policy.rename:
        return span.type
    source.notes[RENAMED] += 1
    return plan.policy.rename[span.type]


def _with_new_names(
    tags: list[Any], names: Mapping[str, str | None], source: Source
) -> list[Label]:
    renamed: list[Any] = []
    for position, tag in enumerate(tags):
        if isinstance(tag, tuple):
            choices = tuple(dict.fromkeys(_renamed_tag(choice, names) for choice in tag))
            new = choices if len(choices) > 1 else choices[0]
        else:
            new = tag and _renamed_tag(tag, names)
        if position and _would_merge((tags[position - 1], tag), (renamed[-1], new)):
            new = f"B{new[1:]}"
        source.notes[RENAMED] += new != tag
        renamed.append(new)
    return renamed


def _renamed_tag(tag: str, names: Mapping[str, str | None]) -> str:
    kind = tag if tag in names else split_tag(tag)[1]
    if kind not in names:
        return tag
    if (new := names[kind]) is None:
        return OUTSIDE
    return tag.removesuffix(kind) + new if tag.endswith(kind) else new + tag.removeprefix(kind)


def _would_merge(old: tuple[Any, Any], new: tuple[Any, Any]) -> bool:
    """Say whether two neighbours were in two spans, as I-GPE and I-LOC are, and now are in one."""
    is_continued = isinstance(new[1], str) and new[1][:2] in ("I-", "I_")
    return is_continued and len(find_spans(old)) == 2 and len(find_spans(new)) == 1


def _extent(span: TagSpan | CharSpan) -> Range:
    return (span.start, span.end) if isinstance(span, TagSpan) else (span.start_char, span.end_char)


def _without_overlaps(
    spans: list[_Span], units: str | list[str], line: int, plan: Plan, source: Source
) -> list[_Span]:
    """Give the spans that `data.overlaps` keeps, in order. They count `units`: text, or tokens."""
    policy = plan.policy.overlaps
    distinct = list(dict.fromkeys(spans))
    if policy == KEEP:
        return sorted(distinct, key=lambda s: (*_OVERLAP_POLICIES["first"](*_extent(s)), s.type))
    rank = _OVERLAP_POLICIES[policy or "first"]
    kept: list[_Span] = []
    extents: list[Range] = []
    for span in sorted(distinct, key=lambda span: rank(*_extent(span))):
        start, end = _extent(span)
        at = bisect_left(extents, (start,))
        near = range(max(at - 1, 0), min(at + 1, len(kept)))
        clash = next((kept[i] for i in near if extents[i][0] < end and start < extents[i][1]), None)
        if clash is None:
            kept.insert(at, span)
            extents.insert(at, (start, end))
        elif policy is None:
            first, second = (
                f"{quoted(units[slice(*_extent(s))])} ({s.type})" for s in (clash, span)
            )
            problem = (
                f"the spans {first} and {second} overlap, and a token takes one tag. Learn both "
                "with data.overlaps=keep, or choose one with data.overlaps=longest|shortest|first."
            )
            own_line = span.line if isinstance(span, CharSpan) else 0
            raise OverlapError(source.error(own_line or line, problem))
        else:
            source.warnings[f"overlapping spans were left out (data.overlaps={policy})"] += 1
    return kept


def _joined(pieces: list[CharSpan], text: str) -> list[CharSpan]:
    """Join pieces that are labelled with tags into the spans that those tags spell."""
    cells: list[CharSpan] = []
    for piece in sorted(set(pieces), key=lambda piece: piece.start_char):
        if cells and text[cells[-1].end_char : piece.start_char].strip():
            cells.append(CharSpan(OUTSIDE, cells[-1].end_char, piece.start_char))
        cells.append(piece)
    spans = []
    for kind, first, stop in find_spans([cell.type for cell in cells]):
        start, end = cells[first].start_char, cells[stop - 1].end_char
        spans.append(CharSpan(kind, start, end, text[start:end], line=cells[first].line))
    return spans
