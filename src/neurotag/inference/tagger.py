"""A trained model, ready to tag. Importing this loads none of torch, Lightning and Hydra."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

from neurotag.checkpoints.finding import find_checkpoint
from neurotag.checkpoints.info import is_exported
from neurotag.config.decoder import Decoder
from neurotag.data.inputs import Pins, are_token_lists, as_sentence, pinned
from neurotag.errors import NeurotagError, require_package
from neurotag.inference.annotator import Annotator
from neurotag.inference.engine import Engine
from neurotag.inference.prediction import Prediction
from neurotag.inference.revision import Revision, engine_without_network
from neurotag.system.terminal import quoted
from neurotag.text.characters import segment
from neurotag.text.document import Document
from neurotag.text.segmenter import Segmenter
from neurotag.text.sentence import Sentence

if TYPE_CHECKING:
    from neurotag.model.network import Network

EXPORT_ELSEWHERE = "Or run neurotag export where it is installed, and name the .onnx file."


class Tagger:
    """A trained model. Get one from `neurotag.load` or `neurotag.train`.

    It is safe to call from several threads.

    Examples:
        >>> tagger = neurotag.load("runs/mine")
        >>> [prediction] = tagger.predict([["Maria", "lives", "in", "Lima", "."]])
        >>> prediction.tags
        ['B-PER', 'O', 'O', 'B-LOC', 'O']
    """

    def __init__(self, engine: Engine, abbreviations: Sequence[str] = ()) -> None:
        # These two are for neurotag's own commands, and may change between releases.
        self.engine = engine
        self.info = engine.info.with_abbreviations(abbreviations) if abbreviations else engine.info
        self._abbreviations = abbreviations

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.engine, self._abbreviations)

    @property
    def network(self) -> "Network":
        # For neurotag's own use too.
        model = self.engine.model
        if not hasattr(model, "network"):
            raise no_network(model)
        return model.network

    @cached_property
    def segmenter(self) -> Segmenter:
        # For neurotag's own use too: the one way from raw text to this model's sentences.
        own = self.info.learned_steps.segmenter()
        return own.of_characters() if self.info.reading.characters else own

    @property
    def tags(self) -> list[str]:
        """Every tag that the model can give.

        Examples:
            >>> sorted(neurotag.load("runs/mine").tags)
            ['B-LOC', 'B-PER', 'I-LOC', 'I-PER', 'O']
        """
        return list(self.info.spec.main_task.tagset.tags)

    def predict(
        self, sentences: Iterable[Any], pins: Iterable[Pins] | None = None
    ) -> list[Prediction]:
        """Tag sentences that are already split into tokens.

        Args:
            sentences: Each is a list of tokens, a Sentence, or an array with a vector for each
                position.
            pins: For each sentence, the tags that are already known: a list with None where a tag
                is unknown, or a dict by position. A list of tags in place of one tag allows any of
                them.

        Returns:
            One prediction for each sentence, in order.

        Examples:
            >>> tagger = neurotag.load("runs/mine")
            >>> [prediction] = tagger.predict([["Maria", "left", "Lima"]], pins=[{2: "B-PER"}])
            >>> prediction.tags
            ['B-PER', 'O', 'B-PER']
        """
        if pins is None and are_token_lists(sentences):
            predictions = self.engine.tag_token_lists(sentences)
            if predictions is not None:
                return predictions
        return list(self.stream(sentences, pins))

    def stream(
        self, sentences: Iterable[Any], pins: Iterable[Pins] | None = None
    ) -> Iterator[Prediction]:
        """Tag any number of sentences in flat memory.

        Args:
            sentences: As for `predict`. They are read only as far as is needed.
            pins: As for `predict`.

        Returns:
            An iterator with one prediction for each sentence, in order.

        Examples:
            >>> tagger = neurotag.load("runs/mine")
            >>> first = next(tagger.stream(neurotag.read("test.conll")))
            >>> first.tags == first.sentence.tags
            True
        """
        if isinstance(sentences, str) or not isinstance(sentences, Iterable):
            raise NeurotagError("predict takes lists of tokens. For raw text use predict_text.")
        numbered = (as_sentence(item, number) for number, item in enumerate(sentences, 1))
        if pins is None:
            return self.engine.stream(numbered, pin_tags=False)
        return self.engine.stream(pinned(numbered, pins), pin_tags=True)

    def annotate(
        self,
        text: str | Document,
        segmenter: "Tagger | None" = None,
        *,
        keep_whole: bool | None = None,
    ) -> Document:
        """Find the spans of raw text.

        Args:
            text: Any amount of text, or a Document, whose own spans are ignored.
            segmenter: Another tagger, to segment the text in place of this one. It has learned its
                corpus's segmentation, or was trained with `data.characters=true`.
            keep_whole: Whether the text is one sentence. By default it is, only if the model was
                trained with `data.keep_whole=true`.

        Returns:
            A new Document with the text, its spans, and a prediction for each of its sentences.

        Examples:
            >>> document = neurotag.load("runs/mine").annotate("Maria left Lima.")
            >>> [(span.type, span.start_char, span.end_char) for span in document.spans]
            [('PER', 0, 5), ('LOC', 11, 15)]
        """
        if not isinstance(text, str | Document):
            raise NeurotagError(
                f"annotate takes one string, not {quoted(text)}. For several use annotate_many."
            )
        [document] = self.annotate_many([text], segmenter, keep_whole=keep_whole)
        return document

    def annotate_many(
        self,
        texts: Iterable[str | Document],
        segmenter: "Tagger | None" = None,
        *,
        keep_whole: bool | None = None,
    ) -> Iterator[Document]:
        """Annotate any number of texts in flat memory. Their sentences are batched together.

        Args:
            texts: Strings, or Documents, which keep their ids. They are read only as far as needed.
            segmenter: As for `annotate`.
            keep_whole: As for `annotate`.

        Returns:
            An iterator with a Document for each text, in order.

        Examples:
            >>> texts = ["Maria left Lima.", neurotag.Document("Maria left.", id=7)]
            >>> documents = neurotag.load("runs/mine").annotate_many(texts)
            >>> [(document.id, len(document.spans)) for document in documents]
            [(None, 2), (7, 1)]
        """
        if isinstance(texts, str) or not isinstance(texts, Iterable):
            raise NeurotagError("annotate_many takes several texts. For one use annotate.")
        annotator = annotator_for(self, segmenter, keep_whole)
        documents = map(annotator.document_of, texts, count(1))
        return annotator.annotate(map(annotator.divide, documents))

    def predict_text(self, text: str, segmenter: "Tagger | None" = None) -> list[Prediction]:
        """Give the `sentences` of what `annotate` gives.

        Args:
            text: Any amount of text.
            segmenter: As for `annotate`.

        Returns:
            One prediction for each sentence. Offsets count from the start of `text`. The words of
            a multiword token, such as French "au", all have that token's offsets.

        Examples:
            >>> [prediction] = neurotag.load("runs/mine").predict_text("Maria left Lima.")
            >>> prediction.offsets
            [(0, 5), (6, 10), (11, 15), (15, 16)]
        """
        if not isinstance(text, str):
            raise NeurotagError(f"predict_text takes one string, not {quoted(text)}.")
        annotator = annotator_for(self, segmenter)
        document = annotator.document_of(text)
        return annotator.fitted(document, self.predict(annotator.divide(document).sentences))

    def log_probability(self, sentences: Iterable[Any]) -> list[float]:
        """Use an HMM as a language model.

        Args:
            sentences: As for `predict`.

        Returns:
            The log probability of each sentence, summed over all its tag sequences.

        Examples:
            >>> hmm = neurotag.load("runs/hmm")
            >>> usual, odd = hmm.log_probability([["Maria", "left"], ["left", "Maria"]])
            >>> usual > odd
            True
        """
        self.engine.require_hmm("give a sentence's probability")
        return [prediction.log_partition for prediction in self.stream(sentences)]

    def sample(self, n: int, seed: int = 0) -> list[Sentence]:
        """Draw tagged sentences from an HMM, made of the words that it knows.

        Args:
            n: How many to draw.
            seed: The same seed gives the same sentences.

        Returns:
            The sentences, with their tags.

        Examples:
            >>> [sentence] = neurotag.load("runs/hmm").sample(1)
            >>> len(sentence.tokens) == len(sentence.tags)
            True
        """
        self.engine.require_hmm("sample sentences")
        return self.engine.sample(n, seed)


def no_network(engine: Engine) -> NeurotagError:
    """Give the error for an engine that was asked for the network that it lacks."""
    if is_exported(engine.path):
        return NeurotagError("An exported model can only tag. Name the run that it came from.")
    return NeurotagError(f"{engine.path} is no trained model, and can only tag. Name a run.")


def annotator_for(
    tagger: Tagger, segmenter: Tagger | None = None, keep_whole: bool | None = None
) -> Annotator:
    """Give what annotates documents with a tagger. The arguments are those of `annotate`."""
    if keep_whole is None:
        keep_whole = bool(tagger.info.settings["data"].get("keep_whole"))
    return Annotator(tagger.engine, tagger.stream, segmenter_for(tagger, segmenter), keep_whole)


def segmenter_for(tagger: Tagger, other: Tagger | None) -> Segmenter:
    """Give what turns raw text into a tagger's sentences: its own segmenter, or that of `other`."""
    if other is None:
        return tagger.segmenter
    if not isinstance(other, Tagger):
        raise NeurotagError("segmenter must be a tagger: pass neurotag.load(CHECKPOINT).")
    if other.info.reading.characters:
        tag, reads_spaces = partial(_tags_of, other), " " in other.info.known_words
        tokens = partial(segment, tag=tag, reads_spaces=reads_spaces)
        return replace(other.info.learned_steps.segmenter(), tokens=tokens, joins=None)
    if not other.info.learned_steps.describe():
        raise NeurotagError(
            "This segmenter has learned no segmentation. Train one on CoNLL-U that records its "
            "text, or with data.characters=true."
        )
    return other.segmenter


def _tags_of(tagger: Tagger, sentences: list[list[str]]) -> list[list[str]]:
    return [prediction.tags for prediction in tagger.stream(sentences)]


def load(
    checkpoint: str | os.PathLike[str],
    *,
    decoder: str | Mapping[str, Any] | None = None,
    device: str = "cpu",
    precision: str | None = None,
    trust_code: bool = False,
    abbreviations: Sequence[str] = (),
    rules: str | os.PathLike[str] | None = None,
    threshold: float | None = None,
    recall: float | None = None,
) -> Tagger:
    """Open a trained model.

    Args:
        checkpoint: A checkpoint file, an exported model, or a run folder, which stands for its
            best checkpoint. It may also be a file of rules, which then tag alone.
        decoder: A name such as "greedy", or {"name": "beam", "width": 4}. By default it is the one
            that the model was trained with.
        device: Where to tag, such as "cuda".
        precision: The arithmetic of a transformer: "float32", "bfloat16", "int8", or "fastest",
            which is the fastest on this CPU that keeps close to float32. By default a frozen one
            is run as it was in training, and any other in float32.
        trust_code: Whether to allow parts that are not neurotag's own, whose code is then imported.
        abbreviations: Words such as "Gebr." whose stop does not end a sentence of raw text.
        rules: A file of rules that add spans, veto them or repeat them. See docs/rules.md.
        threshold: Give spans for all that is at least so likely, and not only the best path's.
        recall: Choose the threshold at which this share of the held-out spans was covered.

    Returns:
        The tagger.

    Examples:
        >>> tagger = neurotag.load("runs/mine", decoder={"name": "beam", "width": 4})
        >>> tagger.predict([["Maria", "left"]])[0].tags
        ['B-PER', 'O']
    """
    chosen, path = _as_decoder(decoder), find_checkpoint(checkpoint)
    engine = _open_engine(path, chosen, device, precision, trust_code)
    revision = Revision.of(engine, rules, threshold, recall)
    engine.warm_up_if_quick()
    return Tagger(revision.over(engine), abbreviations)


def tagger_of(checkpoint: str | os.PathLike[str] | Tagger, **options: Any) -> Tagger:
    """Load a checkpoint with some of `load`'s options, unless it is a tagger already."""
    if not isinstance(checkpoint, Tagger):
        return load(checkpoint, **options)
    for key in ("rules", "threshold", "recall"):
        if options.get(key) is not None:
            raise NeurotagError(f"This tagger is loaded already. Give {key}= to neurotag.load.")
    return checkpoint


def _open_engine(
    path: Path,
    decoder: Decoder | None,
    device: str,
    precision: str | None,
    trust_code: bool,
) -> Engine:
    """Open whatever `checkpoint=` can name. The arguments are those of `load`."""
    if (engine := engine_without_network(path)) is not None:
        return engine
    # Each engine is imported only when it is needed, so that either can do without the other.
    if is_exported(path):
        from neurotag.inference.exported import OnnxEngine

        return OnnxEngine.load(path, decoder, device, precision)
    require_package("torch", "A checkpoint", EXPORT_ELSEWHERE)
    from neurotag.inference.torch_engine import TorchEngine

    return TorchEngine.load(path, decoder, device, precision, trust_code)


def _as_decoder(decoder: str | Mapping[str, Any] | None) -> Decoder | None:
    if decoder is None:
        return None
    if isinstance(decoder, str):
        return Decoder(decoder)
    if not isinstance(decoder, Mapping) or not {"name"} <= set(decoder) <= {"name", "width"}:
        raise NeurotagError('decoder must be a name, or like {"name": "beam", "width": 4}.')
    return Decoder(**decoder)
