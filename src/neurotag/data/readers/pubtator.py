"""PubTator: a title line, an abstract line, and a line for each mention."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from neurotag.data.plan import ANY_UNIT, Plan
from neurotag.data.readers.annotations import annotated
from neurotag.data.readers.offsets import CountedText, proven_convention
from neurotag.data.readers.raw_spans import RawSpan
from neurotag.data.source import TextSource
from neurotag.system.terminal import quoted
from neurotag.text.document import Boundaries, Document
from neurotag.text.sentence import normalise

PASSAGE = re.compile(r"([^\s|]+)\|([ta])\|(.*)", re.DOTALL)
_OFFSET = re.compile(r"\d{1,15}")


@dataclass
class _Article:
    name: str
    line: int
    title: str
    abstract: str = ""  # after a line break, since offsets count one character between the two
    mentions: list[RawSpan] = field(default_factory=list)


def read_pubtator(source: TextSource, plan: Plan) -> Iterator[Document]:
    """Yield a document for each title and its abstract, with their mentions."""
    for article in _articles(source):
        # The offsets may be older than padding after the title, or than decomposed accents.
        given = article.title, article.abstract
        for title, rest in (given, (given[0].rstrip(), given[1]), map(normalise, given), given):
            if proven_convention(article.mentions, CountedText(title + rest), ANY_UNIT):
                break
        boundaries = Boundaries(breaks=(len(title),))
        document = Document(
            title + rest, boundaries=boundaries, line=article.line, name=article.name
        )
        yield from annotated(document, [article.mentions], source, plan)


def _articles(source: TextSource) -> Iterator[_Article]:
    document = None
    for number, line in enumerate(source.lines(), 1):
        line = line.rstrip("\r\n")
        passage, cells = PASSAGE.fullmatch(line), [cell.strip() for cell in line.split("\t")]
        if not line.strip() or line[0] == "#":
            continue
        if passage and passage[2] == "t":
            if document:
                yield document
            document = _Article(passage[1], number, passage[3])
        elif document is None or document.name != (passage[1] if passage else cells[0]):
            raise source.error(
                number,
                f"{quoted(line)} does not start with the id of the title above it. Each document "
                "is ID|t|TITLE, then ID|a|ABSTRACT, then its mentions with tabs between the cells.",
            )
        elif passage:
            document.abstract += f"\n{passage[3]}"
        elif len(cells) >= 5 and all(map(_OFFSET.fullmatch, cells[1:3])) and cells[4]:
            start, end = map(int, cells[1:3])
            document.mentions.append(RawSpan(cells[4], start, end, cells[3], line=number))
        elif len(cells) >= 3 and not cells[1].isdecimal():
            source.notes["relations passed over"] += 1
        else:
            raise source.error(
                number,
                f"{quoted(line)} is not a mention. Write the id, start, end, text and type, with "
                "tabs between them.",
            )
    if document:
        yield document
