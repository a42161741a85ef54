"""PubTator: a title line, an abstract line, and a line for each mention."""

import re
from collections.abc import Iterator
from dataclasses import replace

from neurotag.data.formats.spans.documents import Annotation, Document, document_texts
from neurotag.data.formats.spans.marked import marked_sentences
from neurotag.data.formats.spans.offsets import Mention, find_unit
from neurotag.data.options import ReadOptions
from neurotag.data.source import TextSource
from neurotag.system.terminal import quoted
from neurotag.text.sentence import Sentence, normalise
from neurotag.text.tokenizer import Tokenize

_PASSAGE = re.compile(r"([^\s|]+)\|([ta])\|(.*)", re.DOTALL)
_OFFSET = re.compile(r"\d{1,15}")


def is_pubtator(source: TextSource, options: ReadOptions) -> bool:
    """Say whether the file starts with the title line of a PubTator document."""
    lines = [line for line in source.head[:20] if line.strip() and line[0] != "#"]
    title = _PASSAGE.fullmatch(lines[0]) if lines else None
    if title is None or title[2] != "t":
        return False
    return title[1].isdecimal() or any(line.startswith(f"{title[1]}|a|") for line in lines)


def read_pubtator(source: TextSource, options: ReadOptions, split: Tokenize) -> Iterator[Sentence]:
    """Yield the sentences of each title and abstract, with their mentions as tags."""
    texts = (
        marked
        for document in _documents(source)
        for marked in document_texts(_as_labelled(document), source, options, split)
    )
    return marked_sentences(texts, source, options, split)


def _as_labelled(document: Document) -> Document:
    """Undo padding after the title, or decomposed accents, if the offsets are older than those."""
    mentions = [annotation.mention for annotation in document.annotations]
    title, rest = document.text[: document.title_end], document.text[document.title_end :]
    for head, tail in ((title, rest), (title.rstrip(), rest), (normalise(title), normalise(rest))):
        if find_unit(mentions, head + tail):
            return replace(document, text=head + tail, title_end=len(head))
    return document


def _documents(source: TextSource) -> Iterator[Document]:
    document = None
    for number, line in enumerate(source.lines(), 1):
        line = line.rstrip("\r\n")
        passage, cells = _PASSAGE.fullmatch(line), [cell.strip() for cell in line.split("\t")]
        if not line.strip() or line[0] == "#":
            continue
        if passage and passage[2] == "t":
            if document:
                yield document
            document = Document(passage[1], number, passage[3], title_end=len(passage[3]))
        elif document is None or document.name != (passage[1] if passage else cells[0]):
            raise source.error(
                number,
                f"{quoted(line)} does not start with the id of the title above it. Each document "
                "is ID|t|TITLE, then ID|a|ABSTRACT, then its mentions with tabs between the cells.",
            )
        elif passage:
            document.text += f"\n{passage[3]}"  # offsets count one character between the two
        elif len(cells) >= 5 and all(map(_OFFSET.fullmatch, cells[1:3])) and cells[4]:
            mention = Mention(cells[4], int(cells[1]), int(cells[2]), cells[3])
            document.annotations.append(Annotation(number, mention))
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
