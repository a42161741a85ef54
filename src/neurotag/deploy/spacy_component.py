"""A tagger as a component of a spaCy pipeline. spaCy finds it through an entry point."""

import io
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from spacy.language import Language
from spacy.pipeline import Pipe
from spacy.tokens import Doc, Token
from spacy.training import Example
from spacy.util import minibatch

from neurotag.deploy.spacy_annotations import Annotations, Tagged
from neurotag.errors import NeurotagError

if TYPE_CHECKING:  # spaCy imports this module for every pipeline, so it must be quick to import
    from neurotag.inference.tagger import Tagger
    from neurotag.text.sentence import Sentence

_FILE = "model"

Score = Callable[..., dict[str, Any]]


@Language.factory(
    "neurotag",
    default_config={
        "checkpoint": None,
        "spans_key": "sc",
        "trust_code": False,
        "overwrite": True,
        "scorer": None,
    },
    # spaCy asks for these before it knows the model, so they cover every kind of model.
    assigns=[
        *("token.pos", "token.tag", "token.morph", "token.lemma"),
        *("doc.ents", "token.ent_iob", "token.ent_type", "doc.spans"),
    ],
    # The weights of spaCy's own components, which these would otherwise override.
    default_score_weights={
        "tag_acc": 1.0,
        "pos_acc": 0.5,
        "morph_acc": 0.5,
        "lemma_acc": 1.0,
        "ents_f": 1.0,
        "spans_sc_f": 1.0,
    },
)
def make_component(
    nlp: Language,
    name: str,
    checkpoint: Any,
    spans_key: str,
    trust_code: bool,
    overwrite: bool = True,
    scorer: Score | None = None,
) -> "NeurotagComponent":
    """Build the component for `nlp.add_pipe("neurotag")`."""
    component = NeurotagComponent(checkpoint, spans_key, trust_code, name, overwrite, scorer)
    # spacy.load builds the component too, and then hands it the saved copy of its model. Only the
    # saved meta tells that case apart, and reading `nlp.meta` would overwrite it.
    if name not in nlp._meta.get("components", ()):
        component.read_checkpoint()
    return component


class NeurotagComponent(Pipe):
    """Sets whatever the model predicts on spaCy's own tokens.

    Args:
        checkpoint: A run folder, a checkpoint or an exported model. A saved pipeline holds a copy,
            so a path that is gone is an error only if the model is never given in another way.
        spans_key: The span group that gets nested spans.
        trust_code: Whether the checkpoint may hold parts that are not neurotag's own.
        name: Its name in the pipeline.
        overwrite: Whether to replace the tags, features and lemmas that tokens already have.
        scorer: Scores examples in place of spaCy's own scorers.
    """

    def __init__(
        self,
        checkpoint: Any,
        spans_key: str,
        trust_code: bool,
        name: str = "neurotag",
        overwrite: bool = True,
        scorer: Score | None = None,
    ) -> None:
        self.name, self.scorer = name, scorer
        self._unread = checkpoint
        self._spans_key, self._trust_code, self._overwrite = spans_key, trust_code, overwrite
        self._tagger: Tagger | None = None
        self._annotations: Annotations | None = None
        self._content: bytes | None = None
        self._problem = 'Name the model: nlp.add_pipe("neurotag", config={"checkpoint": PATH}).'

    def read_checkpoint(self) -> None:
        """Take a copy of the model that `checkpoint` names, unless that was done or is needless."""
        from neurotag.annotators.file_names import holds_rules
        from neurotag.checkpoints.finding import find_checkpoint

        checkpoint, self._unread = self._unread, None
        if not checkpoint:
            return
        try:
            path = find_checkpoint(checkpoint)
            if holds_rules(path):
                raise NeurotagError(f"{path} holds rules. Export a model with them, and name that.")
            self._content = path.read_bytes()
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

    @property
    def annotations(self) -> Annotations:
        """What the model sets on a document."""
        if self._annotations is None:
            if self.tagger.info.reading.characters:
                raise NeurotagError(
                    "A segmenter tags characters, and a spaCy component gets tokens."
                )
            self._annotations = Annotations(self.tagger.info.spec.tasks, self._spans_key)
        return self._annotations

    @property
    def labels(self) -> tuple[str, ...]:
        """The model's tags and span types, or none while there is no model that can be used."""
        if self._unread:  # spacy.load asks before it has handed over the saved model
            return ()
        try:
            return self.annotations.labels
        except NeurotagError:
            return ()

    def __call__(self, doc: Doc) -> Doc:
        self._annotate([doc])
        return doc

    def pipe(self, docs: Iterable[Doc], batch_size: int = 256) -> Iterator[Doc]:
        """Tag `batch_size` documents at a time. One that fails goes to the error handler alone."""
        _ = self.annotations  # a model that cannot be opened is no document's fault
        for batch in minibatch(docs, batch_size):
            done: Iterable[Doc] = batch
            try:
                self._annotate(batch)
            except Exception:
                done = super().pipe(batch)  # one at a time, so that the bad one raises it again
            yield from done

    def score(self, examples: Iterable[Example], **settings: Any) -> dict[str, Any]:
        """Give the scores of `nlp.evaluate`, under the names that spaCy's own components use."""
        if self.scorer is not None:
            return super().score(examples, **settings)
        return self.annotations.score(list(examples), **settings)

    def _annotate(self, docs: list[Doc]) -> None:
        annotations = self.annotations
        by_doc = [list(map(self._words, self._sentences(doc))) for doc in docs]
        predictions = self.tagger.stream(
            sentence
            for number, (doc, sentences) in enumerate(zip(docs, by_doc, strict=True))
            for sentence in _with_text(sentences, doc.text, str(number))
        )
        for doc, sentences in zip(docs, by_doc, strict=True):
            tagged: list[Tagged] = [(tokens, next(predictions)) for tokens, _ in sentences]
            annotations.set(doc, tagged, self._overwrite)

    def _sentences(self, doc: Doc) -> list[list[Token]]:
        """Give each sentence's tokens that are not white space. spaCy's sentences come first."""
        if doc.has_annotation("SENT_START"):
            starts = {sentence.start_char for sentence in doc.sents}
        else:
            lines = io.StringIO(doc.text, newline="")  # the lines that `annotate` sees
            starts = {piece.start for piece in self.tagger.segmenter.pieces(lines)}
        sentences: list[list[Token]] = [[]]
        for token in doc:
            if token.idx in starts:
                sentences.append([])
            if not token.is_space:
                sentences[-1].append(token)
        return [tokens for tokens in sentences if tokens]

    def _words(self, tokens: list[Token]) -> tuple[list[Token], list[str]]:
        """Give a sentence's words as the model has learned them, after the token of each."""
        segmenter = self.tagger.segmenter
        if segmenter.affixes is None:
            texts = [token.text for token in tokens]
        else:
            tokens, texts = self._pieces(tokens)
        expand = segmenter.multiwords
        multiwords = {} if expand is None else expand(texts)
        if not multiwords:
            return tokens, texts
        words = [multiwords.get(i, (text,)) for i, text in enumerate(texts)]
        holders = [token for token, own in zip(tokens, words, strict=True) for _ in own]
        return holders, [word for own in words for word in own]

    def _pieces(self, tokens: list[Token]) -> tuple[list[Token], list[str]]:
        """Cut the affixes off a sentence's tokens, and give the token and text of each piece."""
        pieces = [
            (token, token.text[start:end])
            for token in tokens
            for start, end in self.tagger.segmenter.cut(token.text, [(0, len(token))])
        ]
        return [token for token, _ in pieces], [text for _, text in pieces]

    def to_bytes(self, *, exclude: Any = ()) -> bytes:
        self.read_checkpoint()
        if self._content is None:
            raise NeurotagError(self._problem)
        return self._content

    def from_bytes(self, content: bytes, *, exclude: Any = ()) -> "NeurotagComponent":
        self._unread = None
        if content != self._content:
            self._content, self._tagger, self._annotations = content, None, None
        return self

    def to_disk(self, path: Any, *, exclude: Any = ()) -> None:
        content = self.to_bytes()
        Path(path).mkdir(parents=True, exist_ok=True)
        Path(path, _FILE).write_bytes(content)

    def from_disk(self, path: Any, *, exclude: Any = ()) -> "NeurotagComponent":
        return self.from_bytes(Path(path, _FILE).read_bytes())

    def __reduce__(self) -> tuple[object, ...]:
        # Pipe's own way would carry the opened model beside its file. A copy opens its own.
        state = {**vars(self), "_tagger": None, "_annotations": None}
        return type(self), (None, self._spans_key, self._trust_code, self.name), state

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.scorer, self._overwrite, self._annotations = None, True, None  # old pickles lack them
        for name, value in state.items():
            setattr(self, name, value)


def _with_text(
    sentences: list[tuple[list[Token], list[str]]], text: str, document: str
) -> Iterator["Sentence"]:
    """Give a document's sentences with the text in and between them, which rules must see."""
    from neurotag.text.sentence import Sentence

    end = 0
    for tokens, words in sentences:
        offsets = [(token.idx, token.idx + len(token)) for token in tokens]
        start = offsets[0][0]
        gap, end = text[end:start], offsets[-1][1]
        own = Sentence(words, text=text[start:end], offsets=offsets, text_start=start)
        own.document, own.gap_before = document, gap
        yield own
