"""Read any input as documents, with their gold spans."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from neurotag.data.reading.sentences import options_of, read_items
from neurotag.tags.schemes import marks_spans
from neurotag.text.document import Boundaries, CharSpan, Document
from neurotag.text.multiwords import word_ranges
from neurotag.text.sentence import Range, Sentence
from neurotag.text.treebank_text import records_text, with_text


def read_documents(source: Any, **options: Any) -> Iterator[Document]:
    """Stream the documents of a file, a dataset or a collection, with their spans by characters.

    A record, a cell, a brat file and a file of raw text are each one document. Sentences of tokens
    are put together by the document that they belong to, with a line for each. Their text is the
    one that the file records, or else the tokens with spaces between them.

    Args:
        source: Anything that `read` takes.
        options: The `data.*` settings, as for `read`.

    Returns:
        An iterator of `Document` objects. Plain tags, such as parts of speech, give no spans.

    Examples:
        >>> [document] = read_documents([{"text": "Ana Ruiz sang.", "spans": [[0, 8, "PER"]]}])
        >>> document.text, document.spans
        ('Ana Ruiz sang.', [CharSpan(type='PER', start_char=0, end_char=8, text='Ana Ruiz')])
    """
    return map(_joined, _runs(read_items(source, options_of("read_documents", options))))


def _runs(items: Iterable[Any]) -> Iterator[list[Document]]:
    """Group the items that are parts of one document."""
    run: list[Document] = []
    for item in items:
        part = item if isinstance(item, Document) else _of_sentence(item)
        if run and not _continues(run[-1], part):
            yield run
            run = []
        run.append(part)
    if run:
        yield run


def _continues(previous: Document, part: Document) -> bool:
    if part.name is None or (part.source, part.name) != (previous.source, previous.name):
        return False
    is_sentence = part.boundaries.sentences is not None and not part.boundaries.is_guessed
    return part.id is None and (is_sentence or part.start > 0)  # a long text comes in parts


def _of_sentence(sentence: Sentence) -> Document:
    sentence = with_text(sentence) if records_text(sentence) else sentence
    text, tokens = " ".join(sentence.tokens), []
    if sentence.text is not None and sentence.offsets is not None:
        text, base = sentence.text, sentence.text_start
        tokens = [(start - base, end - base) for start, end in word_ranges(sentence)]
    else:
        for word in sentence.tokens:
            start = tokens[-1][1] + 1 if tokens else 0
            tokens.append((start, start + len(word)))
    tasks = {}
    for task, labels in sentence.labels.items():
        spans = labels.spans if marks_spans(labels.tags) else []
        extents = [(kind, tokens[start][0], tokens[end - 1][1]) for kind, start, end in spans]
        tasks[task] = [CharSpan(kind, start, end, text[start:end]) for kind, start, end in extents]
    return Document(
        text,
        sentence.id,
        tasks,
        boundaries=Boundaries([(0, len(text))], list(dict.fromkeys(tokens))),
        source=sentence.source,
        line=sentence.line,
        name=sentence.document,
    )


def _joined(parts: list[Document]) -> Document:
    """Give one document of its parts. It is called as its source calls it, if it has no id."""
    first = parts[0]
    if len(parts) == 1:
        return (
            first
            if first.id is not None or first.boundaries.is_record
            else replace(first, id=first.name)
        )
    if first.boundaries.sentences is None:
        return replace(first, text="".join(part.text for part in parts), id=first.name)
    tasks: dict[str, list[CharSpan]] = {task: [] for task in first.tasks}
    sentences: list[Range] = []
    tokens: list[Range] = []
    for part in parts:
        at = sentences[-1][1] + 1 if sentences else 0
        sentences.append((at, at + len(part.text)))
        tokens += [(at + start, at + end) for start, end in part.boundaries.tokens or ()]
        for task, spans in part.tasks.items():
            moved = (
                replace(s, start_char=at + s.start_char, end_char=at + s.end_char) for s in spans
            )
            tasks.setdefault(task, []).extend(moved)
    return Document(
        "\n".join(part.text for part in parts),
        first.name,
        tasks,
        boundaries=Boundaries(sentences, tokens or None),
        source=first.source,
        line=first.line,
        name=first.name,
    )
