"""Span tags: read them as conlleval does, tell their scheme, and spell them again."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from neurotag.errors import NeurotagError

# A tag, a choice of allowed tags, or None for a tag that is not known.
Label = str | tuple[str, ...] | None

OUTSIDE = "O"
# The prefix of a span's first, middle and last token, and of a span of one token.
# IOB1 uses B in place of I only where a span touches one of its own type.
PREFIXES = {
    "io": "IIII",
    "iob1": "IIII",
    "bio": "BIIB",
    "ioe": "IIEE",
    "bioes": "BIES",
    "bilou": "BILU",
    "bmes": "BMES",
}
_SPAN_TAG = re.compile(r"([BIMELSU])(?:([-_])(.+))?", re.DOTALL)
_SUFFIX_TAG = re.compile(r"(.+)([-_])([BIMELSU])", re.DOTALL)  # such as PER-B
# What tools write where they have no tag to give.
_PLACEHOLDERS = ("-", "_", "?", "*")


class TagSpan(NamedTuple):
    """A span, by its type and the positions of its tokens."""

    type: str
    start: int
    end: int  # exclusive


@lru_cache(maxsize=1 << 14)
def split_tag(tag: str) -> tuple[str, str]:
    """Give a tag's prefix and type. One with no prefix, but O, continues a span of its own name."""
    if match := _SPAN_TAG.fullmatch(tag):
        return match[1], match[3] or ""
    if match := _SUFFIX_TAG.fullmatch(tag):
        return match[3], match[1]
    return (OUTSIDE, "") if tag == OUTSIDE else ("I", tag)


def is_span_tag(tag: str) -> bool:
    """Say whether `tag` is O, or has a mark such as the B of B-PER."""
    return split_tag(tag) != ("I", tag)


def look_like_span_tags(tags: Iterable[str]) -> bool:
    """Say whether every one of `tags` is a span tag."""
    return all(map(is_span_tag, tags))


def marks_spans(labels: Sequence[Label]) -> bool:
    """Say whether one sentence's tags mark spans, with prefixes or as bare types beside O."""
    tags = {label for label in labels if isinstance(label, str)}
    if OUTSIDE in tags or any(tag[:2] in ("B-", "I-") for tag in tags):
        return True
    prefixes = {split_tag(tag)[0] for tag in tags}
    return look_like_span_tags(tags) and (any(tag[1:] for tag in tags) or "B" in prefixes)


def find_spans(tags: Sequence[Label]) -> list[TagSpan]:
    """Find the spans of any scheme. An ill-formed tag starts a span; an unknown one counts as O."""
    spans, start, kind = [], None, ""
    for position, tag in enumerate(tags):
        prefix, name = split_tag(tag) if isinstance(tag, str) else (OUTSIDE, "")
        if start is not None and (prefix in "OBSU" or name != kind):
            spans.append(TagSpan(kind, start, position))
            start = None
        if start is None and prefix != OUTSIDE:
            start, kind = position, name
        if start is not None and prefix in "ELSU":
            spans.append(TagSpan(kind, start, position + 1))
            start = None
    return spans if start is None else [*spans, TagSpan(kind, start, len(tags))]


@dataclass(frozen=True)
class Scheme:
    """A way of spelling spans as tags, such as BIO or BIOES."""

    name: str
    separator: str | None = "-"  # None: tags are bare types, such as PER and O
    suffix: bool = False  # whether the type comes first, as in PER-B

    def spell(self, kind: str, first: bool, last: bool, touching: bool = False) -> str:
        """Give the tag of a token in a span of type `kind`, by its place in that span.

        `touching` says that the span follows one of its own type, which only IOB1 marks.
        """
        if self.separator is None:
            return kind
        opening, middle, closing, single = list(PREFIXES[self.name])
        if touching and self.name == "iob1":
            prefix = "B"
        elif first and last:
            prefix = single
        elif first:
            prefix = opening
        elif last:
            prefix = closing
        else:
            prefix = middle
        if not kind:
            return prefix
        return self.separator.join((kind, prefix) if self.suffix else (prefix, kind))

    def write(self, spans: Iterable[TagSpan], length: int) -> list[str]:
        """Give the tags of a sentence of `length` tokens, with these spans in order."""
        tags, previous = [OUTSIDE] * length, None
        for kind, start, end in spans:
            for i in range(start, end):
                tags[i] = self.spell(kind, i == start, i == end - 1, previous == (kind, i))
            previous = (kind, end)
        return tags

    def ill_formed(self, tags: Sequence[Label]) -> list[TagSpan]:
        """List the spans that this scheme spells otherwise. Any by an unknown tag may be right."""
        spans = find_spans(tags)
        right = self.write(spans, len(tags))
        return [
            span
            for span in spans
            if right[span.start : span.end] != list(tags[span.start : span.end])
            and all(isinstance(tag, str) for tag in tags[max(span.start - 1, 0) : span.end + 1])
        ]


class TagCounts:
    """The tags of a corpus, and enough of their order to tell its scheme."""

    def __init__(self) -> None:
        self.pairs: Counter[tuple[Label, Label]] = Counter()

    def add(self, tags: Sequence[Label]) -> None:
        """Count one sentence's tags, each with the one before it."""
        self.pairs.update(zip((OUTSIDE, *tags), tags, strict=False))

    def tags(self) -> Counter[str]:
        """Give how often each tag was seen. Every alternative of a partial label counts."""
        counts: Counter[str] = Counter()
        for (_, label), count in self.pairs.items():
            for tag in (label,) if isinstance(label, str) else label or ():
                counts[tag] += count
        return counts

    def unknown(self) -> int:
        """Count the tokens whose tag is not wholly known."""
        return sum(count for (_, label), count in self.pairs.items() if not isinstance(label, str))

    def scheme(self, wanted: str | None = None) -> Scheme | None:
        """Tell the tags' scheme. Give None if they mark no spans, as parts of speech do not."""
        if wanted is not None and wanted not in (*PREFIXES, "none"):
            raise NeurotagError(f"data.scheme={wanted} is not one of {', '.join(PREFIXES)}, none.")
        tags = [tag for tag, _ in self.tags().most_common() if tag != OUTSIDE]
        if wanted == "none" or not (tags or wanted):
            return None
        suffix = _have_suffixes(tags)
        pattern = _SUFFIX_TAG if suffix else _SPAN_TAG
        odd = [tag for tag in tags if not pattern.fullmatch(tag)]
        if wanted == "io" and odd:
            return Scheme("io", None)
        separators = [m[2] for tag in tags if (m := pattern.fullmatch(tag)) and m[2]]
        if odd and (wanted or len(separators) >= len(odd)):
            raise StrayTagError(odd[0], is_common=self._are_common(odd))
        if odd:
            return None
        name = wanted or self._name({split_tag(tag)[0] for tag in tags}, typed=bool(separators))
        return Scheme(name, separators[0] if separators else "-", suffix) if name else None

    def _are_common(self, odd: list[str]) -> bool:
        """Say whether tags with no prefix are so many that the others may only look like spans'."""
        counts = self.tags()
        return len(odd) > 1 and 10 * sum(counts[tag] for tag in odd) > counts.total()

    def _name(self, prefixes: set[str], typed: bool) -> str | None:
        if not typed and "B" not in prefixes and prefixes != {"I"}:
            return None  # single letters that are classes of their own, such as S and L
        if prefixes & {"L", "U"}:
            return "bilou"
        if "M" in prefixes or ("I" not in prefixes and {"E", "S"} & prefixes and not typed):
            return "bmes"
        if prefixes & {"E", "S"}:
            return "bioes" if prefixes & {"B", "S"} else "ioe"
        if "B" not in prefixes:
            return "io"
        opened: Counter[str] = Counter()  # by which prefix, where no span of the type touches
        for (before, tag), count in self.pairs.items():
            if isinstance(before, str) and isinstance(tag, str) and tag != OUTSIDE:
                prefix, kind = split_tag(tag)
                if before == OUTSIDE or split_tag(before)[1] != kind:
                    opened[prefix] += count
        return "iob1" if opened["I"] > 4 * opened["B"] else "bio"


def _have_suffixes(tags: list[str]) -> bool:
    """Say whether most tags are spelled as PER-B is. Classes such as N-S and V-M are not."""
    matches = [_SUFFIX_TAG.fullmatch(tag) for tag in tags if not _SPAN_TAG.fullmatch(tag)]
    letters = [match[3] for match in matches if match]
    return 2 * len(letters) >= len(tags) and bool({"B", "I"} & set(letters))


class StrayTagError(NeurotagError):
    """One tag among span tags has no prefix. Whoever has the sentences can say where."""

    def __init__(self, tag: str, is_common: bool = False) -> None:
        if tag in _PLACEHOLDERS:
            fix = (
                f"If it marks a tag that is not known, set 'data.unknown_tag={tag}'. If it marks a "
                "token outside every span, replace it with O."
            )
        elif is_common:
            fix = "Mend such tags, or set data.scheme=none to treat every tag as a plain class."
        else:
            fix = f"Give it a prefix, or set 'data.unknown_tag={tag:.60}' to learn around it."
        super().__init__(
            f"the tag {tag!r:.60} has no prefix such as B- or I-, among tags that mark spans. {fix}"
        )
        self.tag = tag
