"""spaCy's .spacy files, which are read with spaCy itself."""

from bisect import bisect_right
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

from neurotag.data.formats.spans.marked import MarkedText, marked_sentences
from neurotag.data.options import Column, ReadOptions, Tags
from neurotag.data.source import Source
from neurotag.errors import require_package
from neurotag.tags.schemes import TagSpan
from neurotag.text.sentence import Sentence
from neurotag.text.tokenizer import Tokenize

_ENTITIES = "ents"
# Each name for a column of classes, and spaCy's own.
_ATTRIBUTES = {
    "tag": "TAG",
    "xpos": "TAG",
    "pos": "POS",
    "upos": "POS",
    "morph": "MORPH",
    "feats": "MORPH",
    "lemma": "LEMMA",
    "dep": "DEP",
}


def is_docbin(path: Path, start: bytes) -> bool:
    """Say whether the file is a DocBin, which only its suffix tells."""
    return path.suffix.lower() == ".spacy"


def read_docbin(
    source: Source, path: Path, options: ReadOptions, split: Tokenize
) -> Iterator[Sentence]:
    """Yield the sentences of a DocBin's documents, with spaCy's own tokens."""
    require_package("spacy", "A .spacy file")
    from spacy.tokens import DocBin
    from spacy.vocab import Vocab

    try:
        docs = DocBin().from_disk(path)
    except Exception as error:  # zlib, msgpack and spaCy each raise their own
        raise source.error(
            0, f"this is not a DocBin ({type(error).__name__}). Write it again with DocBin.to_disk."
        ) from None
    label = None
    if options.tags is not Tags.IGNORED:
        label = _choose_label(docs.get_docs(Vocab()), source, options)
        if label:
            source.decisions.append(f"tags from {label}")
    texts = _texts(docs.get_docs(Vocab()), label, source, options)
    yield from marked_sentences(texts, source, options, split)


def _choose_label(docs: Iterator[Any], source: Source, options: ReadOptions) -> str | None:
    """Give the setting's label, or else the entities, the only group of spans, or the tags."""
    found: dict[str, None] = {}
    for doc in docs:
        if doc.ents:
            found[_ENTITIES] = None
        found |= dict.fromkeys(key for key, group in doc.spans.items() if len(group))
        found |= dict.fromkeys(name for name, own in _ATTRIBUTES.items() if doc.has_annotation(own))
    groups = [name for name in found if name not in (_ENTITIES, *_ATTRIBUTES)]
    if options.label is not None:
        wanted = [str(options.label), str(options.label).lower().replace("ner", _ENTITIES)]
    else:
        only_group = groups if len(groups) == 1 else []
        wanted = [
            str(options.trained_label),
            _ENTITIES,
            *only_group,
            *([] if groups else ["pos", "tag"]),
        ]
    label = next((name for name in wanted if name in found), None)
    if label is None and (options.label is not None or groups or options.tags is Tags.REQUIRED):
        choices = " or ".join(f"data.label={name}" for name in found)
        fix = f"Set {choices}." if found else "It has no other annotation either."
        raise source.missing_column_error(
            0, f"no document has {options.label or 'entities'}. {fix}"
        )
    return label


def _texts(
    docs: Iterator[Any], label: str | None, source: Source, options: ReadOptions
) -> Iterator[MarkedText]:
    count = 0
    for number, doc in enumerate(docs, 1):
        marks_spans = label is not None and label not in _ATTRIBUTES
        spans = list(doc.ents if label == _ENTITIES else doc.spans.get(label, ()))
        for part, inside in _sentences(doc, spans if marks_spans else []):
            count += 1
            tokens = [token for token in part if token.text.strip()]
            source.notes["tokens of white space passed over"] += len(part) - len(tokens)
            start, name = part.start_char, f"{Path(source.name).name}#{number}"
            about = Sentence([], text_start=start, line=-count, document=name)
            about.features = [_classes(tokens, column, source) for column in options.features]
            if label is not None and label in _ATTRIBUTES:
                about.tags = [tag or None for tag in _classes(tokens, label, source)]
            ranges = [(token.idx - start, token.idx - start + len(token)) for token in tokens]
            found = [TagSpan(s.label_, s.start_char - start, s.end_char - start) for s in inside]
            marked = MarkedText(part.text, found if marks_spans else None, about, ranges)
            if label == _ENTITIES:
                marked.unjudged = [i for i, token in enumerate(tokens) if not token.ent_iob]
            yield marked


def _sentences(doc: Any, spans: list[Any]) -> Iterator[tuple[Any, list[Any]]]:
    """Give each sentence with its spans. None ends inside a span."""
    crossed = {i for span in spans for i in range(span.start + 1, span.end)}
    starts = [t.i for t in doc if t.i == 0 or (t.is_sent_start and t.i not in crossed)]
    held: list[list[Any]] = [[] for _ in starts]
    for span in spans:
        held[bisect_right(starts, span.start) - 1].append(span)
    for (start, end), inside in zip(pairwise([*starts, len(doc)]), held, strict=True):
        yield doc[start:end], inside


def _classes(tokens: list[Any], column: Column, source: Source) -> list[str]:
    attribute = _ATTRIBUTES.get(str(column).lower())
    if attribute is None:
        raise source.error(0, f"{column} is not one of {', '.join(_ATTRIBUTES)}.")
    if attribute == "MORPH":
        return [str(token.morph) or "_" for token in tokens]
    return [getattr(token, f"{attribute.lower()}_") for token in tokens]
