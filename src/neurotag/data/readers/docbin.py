"""spaCy's .spacy files, which are read with spaCy itself."""

from bisect import bisect_right
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

from neurotag.data.checks.bad_records import Cost
from neurotag.data.options import Column
from neurotag.data.plan import Kind, LabelPlan, Plan
from neurotag.data.readers.labels import from_tags, kept_spans, over_tokens, spelled, tagged
from neurotag.data.source import Opening, Source
from neurotag.errors import NeurotagError, require_package
from neurotag.text.document import CharSpan
from neurotag.text.sentence import Labels, Place, Sentence

ENTITIES = "ents"
# Each name for a column of classes, and spaCy's own.
ATTRIBUTES = {
    "tag": "TAG",
    "xpos": "TAG",
    "pos": "POS",
    "upos": "POS",
    "morph": "MORPH",
    "feats": "MORPH",
    "lemma": "LEMMA",
    "dep": "DEP",
}


class DocBinSource(Source):
    """The documents of a .spacy file."""

    def __init__(self, path: Path) -> None:
        super().__init__(str(path), opening=Opening("spacy"))
        require_package("spacy", "A .spacy file")
        from spacy.tokens import DocBin

        try:
            self._docs = DocBin().from_disk(path)
        except Exception as error:  # zlib, msgpack and spaCy each raise their own
            cause = f"this is not a DocBin ({type(error).__name__})"
            raise self.error(0, f"{cause}. Write it again with DocBin.to_disk.") from None

    def docs(self) -> Iterator[Any]:
        """Yield spaCy's documents, from the first."""
        from spacy.vocab import Vocab

        return self._docs.get_docs(Vocab())


def read_docbin(source: DocBinSource, plan: Plan) -> Iterator[Sentence]:
    """Yield the sentences of a DocBin's documents, with spaCy's own tokens."""
    count = 0
    for number, doc in enumerate(source.docs(), 1):
        spans = {
            labels.task: list(
                doc.ents if labels.name == ENTITIES else doc.spans.get(labels.name, ())
            )
            for labels in plan.labels
        }
        for part, inside in _sentences(doc, spans):
            count += 1
            place = Place.of_record(count)
            tokens = [token for token in part if token.text.strip()]
            source.notes["tokens of white space passed over"] += len(part) - len(tokens)
            try:
                taggings = [
                    _tagging(part, tokens, inside[labels.task], place, labels, plan, source)
                    for labels in plan.labels
                ]
            except NeurotagError as error:
                source.reject(place, error, Cost(len(tokens), sum(map(len, inside.values()))))
                continue
            yield tagged(
                [token.text for token in tokens],
                taggings,
                plan,
                features=[_classes(tokens, column, source) for column in plan.features],
                text=part.text,
                offsets=[(token.idx, token.idx + len(token)) for token in tokens],
                text_start=part.start_char,
                line=place,
                document=f"{Path(source.name).name}#{number}",
            )


def _tagging(
    part: Any,
    tokens: list[Any],
    spans: list[Any],
    line: int,
    labels: LabelPlan,
    plan: Plan,
    source: Source,
) -> Labels:
    if labels.kind is Kind.TAGS:
        classes = _classes(tokens, str(labels.name), source)
        return from_tags([tag or None for tag in classes], labels, plan, source)
    start = part.start_char
    found = [CharSpan(s.label_, s.start_char - start, s.end_char - start, s.text) for s in spans]
    kept, _ = kept_spans(found, part.text, line, labels, plan, source)
    ranges = [(token.idx - start, token.idx - start + len(token)) for token in tokens]
    tags, inner = spelled(over_tokens(kept, ranges), len(tokens))[:2]
    if labels.name == ENTITIES and not all(token.ent_iob for token in tokens):  # some are unjudged
        known = [tag if token.ent_iob else None for tag, token in zip(tags, tokens, strict=True)]
        tags = from_tags(known, labels, plan, source).tags
    return Labels(tags, inner)


def _sentences(doc: Any, spans: dict[str, list[Any]]) -> Iterator[tuple[Any, dict[str, list[Any]]]]:
    """Give each sentence with its spans, by task. None ends inside a span."""
    crossed = {i for own in spans.values() for span in own for i in range(span.start + 1, span.end)}
    starts = [t.i for t in doc if t.i == 0 or (t.is_sent_start and t.i not in crossed)]
    held: list[dict[str, list[Any]]] = [{task: [] for task in spans} for _ in starts]
    for task, own in spans.items():
        for span in own:
            held[bisect_right(starts, span.start) - 1][task].append(span)
    for (start, end), inside in zip(pairwise([*starts, len(doc)]), held, strict=True):
        yield doc[start:end], inside


def _classes(tokens: list[Any], column: Column, source: Source) -> list[str]:
    attribute = ATTRIBUTES.get(str(column).lower())
    if attribute is None:
        raise source.error(0, f"{column} is not one of {', '.join(ATTRIBUTES)}.")
    if attribute == "MORPH":
        return [str(token.morph) or "_" for token in tokens]
    return [getattr(token, f"{attribute.lower()}_") for token in tokens]
