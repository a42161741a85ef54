"""A tagger as a component of a spaCy pipeline. spaCy finds it through an entry point."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from spacy.language import Language
from spacy.tokens import Span
from spacy.util import minibatch

from neurotag.errors import NeurotagError

if TYPE_CHECKING:  # spaCy imports this module for every pipeline, so it must be quick to import
    from neurotag.inference.prediction import Prediction
    from neurotag.inference.tagger import Tagger

_FILE = "model"
_ATTRIBUTES = {"lemma": "lemma_", "upos": "pos_", "feats": "morph", "xpos": "tag_"}  # by field


@Language.factory(
    "neurotag", default_config={"checkpoint": None, "spans_key": "sc", "trust_code": False}
)
def make_component(
    nlp: Language, name: str, checkpoint: Any, spans_key: str, trust_code: bool
) -> "NeurotagComponent":
    """Build the component for `nlp.add_pipe("neurotag")`."""
    return NeurotagComponent(checkpoint, spans_key, trust_code)


class NeurotagComponent:
    """Sets whatever the model predicts on spaCy's own tokens.

    Args:
        checkpoint: A run folder, a checkpoint or an exported model. A saved pipeline holds a copy,
            so a path that is gone is an error only if the model is never given in another way.
        spans_key: The span group that gets nested spans.
        trust_code: Whether the checkpoint may hold parts that are not neurotag's own.
    """

    def __init__(self, checkpoint: Any, spans_key: str, trust_code: bool) -> None:
        from neurotag.model_info import find_checkpoint

        self._spans_key, self._trust_code = spans_key, trust_code
        self._tagger: Tagger | None = None
        self._content: bytes | None = None
        self._problem = 'Name the model: nlp.add_pipe("neurotag", config={"checkpoint": PATH}).'
        try:
            self._content = find_checkpoint(checkpoint).read_bytes() if checkpoint else None
        except (NeurotagError, OSError) as error:
            self._problem = str(error)

    @property
    def tagger(self) -> "Tagger":
        """The model, which is opened when it is first needed."""
        from neurotag.inference.tagger import load

        if self._tagger is None:
            with TemporaryDirectory(prefix="neurotag-") as folder:
                self.to_disk(folder)
                self._tagger = load(Path(folder, _FILE), trust_code=self._trust_code)
        return self._tagger

    def __call__(self, doc: Any) -> Any:
        return next(self.pipe([doc]))

    def pipe(self, docs: Iterable[Any], batch_size: int = 256) -> Iterator[Any]:
        """Tag the sentences of `batch_size` documents at a time."""
        from neurotag.data.sentence import Sentence

        for batch in minibatch(docs, batch_size):
            by_doc = [self._sentences(doc) for doc in batch]
            predictions = self.tagger.stream(
                Sentence([token.text for token in tokens], document=str(number))
                for number, sentences in enumerate(by_doc)
                for tokens in sentences
            )
            for doc, sentences in zip(batch, by_doc, strict=True):
                self._annotate(doc, [(tokens, next(predictions)) for tokens in sentences])
                yield doc

    def _sentences(self, doc: Any) -> list[list[Any]]:
        """Give each sentence's tokens that are not white space. spaCy's sentences come first."""
        from neurotag.data.text.sentences import sentence_ranges

        if self.tagger.info.reading.characters:
            raise NeurotagError("A segmenter tags characters, and a spaCy component gets tokens.")
        if doc.has_annotation("SENT_START"):
            starts = {sentence.start_char for sentence in doc.sents}
        else:
            starts = {piece.start for piece in sentence_ranges(doc.text.splitlines(keepends=True))}
        sentences: list[list[Any]] = [[]]
        for token in doc:
            if token.idx in starts:
                sentences.append([])
            if not token.is_space:
                sentences[-1].append(token)
        return [tokens for tokens in sentences if tokens]

    def _annotate(self, doc: Any, tagged: "list[tuple[list[Any], Prediction]]") -> None:
        tasks = self.tagger.info.spec.tasks
        span_tasks = [name for name, task in tasks.items() if task.tagset.scheme is not None]
        for attribute, name in self._attributes().items():
            for tokens, prediction in tagged:
                for token, value in zip(tokens, prediction.tasks[name].tags, strict=True):
                    if attribute == "morph":
                        token.set_morph(None if value == "_" else value)
                    else:
                        setattr(token, attribute, value)
        for name in tasks.keys() - {*span_tasks, *self._attributes().values()}:
            doc.spans[name] = [
                Span(doc, token.i, token.i + 1, label=value)
                for tokens, prediction in tagged
                for token, value in zip(tokens, prediction.tasks[name].tags, strict=True)
            ]
        for name in span_tasks:
            spans = [
                Span(doc, tokens[start].i, tokens[end - 1].i + 1, label=kind or "SPAN")
                for tokens, prediction in tagged
                for kind, start, end in prediction.tasks[name].bare_spans
            ]
            if name != span_tasks[0]:
                doc.spans[name] = spans
                continue
            if tasks[name].may_nest:
                doc.spans[self._spans_key] = spans
            _add_entities(doc, spans)

    def _attributes(self) -> dict[str, str]:
        """Give the task that fills each attribute of a token."""
        filled: dict[str, str] = {}
        for name, task in self.tagger.info.spec.tasks.items():
            if field := task.likest_field:
                filled.setdefault(_ATTRIBUTES[field], name)
        if "pos_" in filled:
            filled.setdefault("tag_", filled["pos_"])
        return filled

    def to_bytes(self, *, exclude: Any = ()) -> bytes:
        if self._content is None:
            raise NeurotagError(self._problem)
        return self._content

    def from_bytes(self, content: bytes, *, exclude: Any = ()) -> "NeurotagComponent":
        self._content, self._tagger = content, None
        return self

    def to_disk(self, path: Any, *, exclude: Any = ()) -> None:
        content = self.to_bytes()
        Path(path).mkdir(parents=True, exist_ok=True)
        Path(path, _FILE).write_bytes(content)

    def from_disk(self, path: Any, *, exclude: Any = ()) -> "NeurotagComponent":
        return self.from_bytes(Path(path, _FILE).read_bytes())

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_tagger": None}  # another process opens its own


def _add_entities(doc: Any, spans: list[Any]) -> None:
    """Add the outermost spans, except where an earlier component has put an entity."""
    entities = list(doc.ents)
    taken = {token.i for entity in entities for token in entity}
    for span in sorted(spans, key=len, reverse=True):
        if taken.isdisjoint(range(span.start, span.end)):
            entities.append(span)
            taken.update(range(span.start, span.end))
    doc.ents = entities
