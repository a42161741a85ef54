"""Span tags: read them as conlleval does, tell their scheme, and spell them again."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from neurotag.data.sentence import Label, quoted
from neurotag.errors import NeurotagError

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


class TagSpan(NamedTuple):
    type: str
    start: int
    end: int  # exclusive


@lru_cache(maxsize=1 << 14)
def split_tag(tag: str) -> tuple[str, str]:
    """(prefix, type). A tag with no prefix, other than O, continues a span of its own name."""
    if match := _SPAN_TAG.fullmatch(tag):
        return match[1], match[3] or ""
    return (OUTSIDE, "") if tag == OUTSIDE else ("I", tag)


def is_span_tag(tag: str) -> bool:
    return tag == OUTSIDE or _SPAN_TAG.fullmatch(tag) is not None


def look_like_span_tags(tags: Iterable[str]) -> bool:
    return all(map(is_span_tag, tags))


def find_spans(tags: Sequence[Label]) -> list[TagSpan]:
    """The spans of any scheme. An ill-formed tag starts a span; an unknown one counts as O."""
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
    name: str
    separator: str | None = "-"  # None: tags are bare types, such as PER and O

    def spell(self, kind: str, first: bool, last: bool, touching: bool = False) -> str:
        if self.separator is None:
            return kind
        prefix = PREFIXES[self.name][(3 if last else 0) if first else (2 if last else 1)]
        if touching and self.name == "iob1":
            prefix = "B"
        return f"{prefix}{self.separator}{kind}" if kind else prefix

    def write(self, spans: Iterable[TagSpan], length: int) -> list[str]:
        tags, previous = [OUTSIDE] * length, None
        for kind, start, end in spans:
            for i in range(start, end):
                tags[i] = self.spell(kind, i == start, i == end - 1, previous == (kind, i))
            previous = (kind, end)
        return tags

    def ill_formed(self, tags: Sequence[Label]) -> list[TagSpan]:
        """The spans that this scheme spells otherwise. Those by an unknown tag may be right."""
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
        self.pairs.update(zip((OUTSIDE, *tags), tags, strict=False))

    def tags(self) -> Counter[str]:
        counts: Counter[str] = Counter()
        for (_, label), count in self.pairs.items():
            for tag in (label,) if isinstance(label, str) else label or ():
                counts[tag] += count
        return counts

    def unknown(self) -> int:
        return sum(count for (_, label), count in self.pairs.items() if not isinstance(label, str))

    def scheme(self, wanted: str | None = None) -> Scheme | None:
        """None for tags that mark no spans, such as parts of speech."""
        if wanted is not None and wanted not in (*PREFIXES, "none"):
            raise NeurotagError(f"data.scheme={wanted} is not one of {', '.join(PREFIXES)}, none.")
        tags = [tag for tag, _ in self.tags().most_common() if tag != OUTSIDE]
        if wanted == "none" or not (tags or wanted):
            return None
        odd = [tag for tag in tags if not is_span_tag(tag)]
        if wanted == "io" and odd:
            return Scheme("io", None)
        separators = [m[2] for tag in tags if (m := _SPAN_TAG.fullmatch(tag)) and m[2]]
        if odd and (wanted or len(separators) >= len(odd)):
            raise StrayTagError(odd[0])
        if odd:
            return None
        name = wanted or self._name({split_tag(tag)[0] for tag in tags}, typed=bool(separators))
        return Scheme(name, separators[0] if separators else "-") if name else None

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


class StrayTagError(NeurotagError):
    """One tag among span tags has no prefix. Whoever has the sentences can say where."""

    def __init__(self, tag: str) -> None:
        super().__init__(
            f"the tag {quoted(tag)} has no prefix such as B- or I-, among tags that mark spans. "
            "Mend it, or set data.scheme=none to treat every tag as a plain class."
        )
        self.tag = tag
