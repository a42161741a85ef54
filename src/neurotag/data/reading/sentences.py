"""Read any input as sentences: pick each file's reader, and check what comes out."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from neurotag.data.checks.plausibility import plausible
from neurotag.data.checks.validation import checked
from neurotag.data.formats import hub, objects, registry
from neurotag.data.options import SETTINGS, Column, ReadOptions, ReadSettings, Tags
from neurotag.data.reading.finding import find_inputs
from neurotag.data.reading.remembered import with_usual_settings
from neurotag.data.reading.tasks import read_tasks
from neurotag.data.shape import IN_MEMORY, Shape
from neurotag.data.source import STDIN, Source, TextSource, open_text
from neurotag.errors import NeurotagError
from neurotag.system.terminal import plain
from neurotag.tags.schemes import Label
from neurotag.text.dividing import to_sentences
from neurotag.text.document import Document
from neurotag.text.segmenter import Segmenter
from neurotag.text.sentence import Sentence
from neurotag.text.tokenizer import Tokenize, tokenize
from neurotag.text.treebank_text import with_commented_text, with_texts

log = logging.getLogger(__name__)

Divide = Callable[[Document], Iterable[Sentence]]

_MOST_SHOWN = 60  # tokens of the first sentence


def read(source: Any, **options: Any) -> Iterator[Sentence]:
    """Stream the sentences of a file, a dataset or a collection, in whichever format it is.

    Args:
        source: A path, a glob, "-" for standard input, or a list of those; a folder of brat files;
            a `datasets` dataset or "hf:owner/name"; a pandas DataFrame; or a list of `Sentence`
            objects, (tokens, tags) pairs or records.
        options: The `data.*` settings of docs/data.md, such as label="xpos" or encoding="cp1251".

    Returns:
        An iterator of `Sentence` objects, with tags as the source spells them. Spans that are
        given by offsets or brackets become BIO tags.

    Raises:
        NeurotagError: If the input is missing or malformed, or cannot be what was meant. Most
            faults are found as the sentences are read.

    Examples:
        >>> [sentence] = read([{"text": "Ana Ruiz sang.", "spans": [[0, 8, "PER"]]}])
        >>> sentence.tokens, sentence.tags
        (['Ana', 'Ruiz', 'sang', '.'], ['B-PER', 'I-PER', 'O', 'O'])
    """
    if unknown := sorted(set(options) - set(SETTINGS)):
        raise NeurotagError(f"read() has no option {unknown[0]}. It has {', '.join(SETTINGS)}.")
    return read_sentences(source, ReadOptions.of(options))


def read_items(source: Any, options: ReadOptions) -> Iterator[Document | Sentence]:
    """Stream a Document for each raw text, and a Sentence for each sentence of tokens."""
    inputs = find_inputs(source)
    registry.require_known(options.format)
    return _read_all(inputs, options, None)  # type: ignore[arg-type]


def read_sentences(
    source: Any, options: ReadOptions, divide: Divide | Segmenter | None = None
) -> Iterator[Sentence]:
    """Stream the sentences of anything that `read` takes. `divide` finds those of a Document."""
    inputs = find_inputs(source)
    registry.require_known(options.format)
    if divide is None or isinstance(divide, Segmenter):
        divide = partial(to_sentences, segmenter=divide or Segmenter())
    return _with_first_shown(_read_all(inputs, options, divide))


def read_labelled(
    source: Any, options: ReadOptions, split: Divide | Segmenter | None = None
) -> list[Sentence]:
    """Read the whole of something to score, which must not be empty. A treebank keeps its text."""
    stream = with_texts(read_sentences(source, options, split))
    sentences = [replace(sentence, conllu=None) for sentence in stream if sentence.tokens]
    if not sentences:
        shown = source if isinstance(source, str | PathLike) else "The input"
        raise NeurotagError(f"{shown} holds no sentences. Check that it is the right file.")
    return sentences


def _read_all(inputs: list[Any], options: ReadOptions, split: Divide) -> Iterator[Sentence]:
    seen: dict[Column | None, set[Label]] = defaultdict(set)  # the tags so far, by their column
    for item in inputs:
        # Of several files that mark no documents, each is one.
        is_document = len(inputs) > 1 and _is_file(item)
        if not options.tasks or options.tags is Tags.IGNORED:
            yield from _read_one(item, is_document, split, seen, options)
            continue
        if isinstance(item, str) and item == STDIN:
            raise NeurotagError("Several labels cannot be read from standard input. Name a file.")
        if isinstance(item, Iterator):
            item = list(item)
        with _opened(item, options) as source:
            first = replace(options, label=options.tasks[0])
            own = replace(_with_usual(item, source, first), label=None)
        if usual := own.trained_settings:  # all but the encoding are in `own` now, if they suit
            own.trained_settings, own.trained_shape = ReadSettings(encoding=usual.encoding), None
        yield from read_tasks(source.name, partial(_read_one, item, is_document, split, seen), own)


def _read_one(
    item: Any,
    is_document: bool,
    split: Divide,
    seen: dict[Column | None, set[Label]],
    options: ReadOptions,
) -> Iterator[Sentence]:
    with _opened(item, options) as source:
        own = _with_usual(item, source, options)
        shape, sentences = _start_reader(item, source, own, tokenize)
        sentences = _placed(sentences, source, shape, source.name if is_document else None)
        if split is not None:
            sentences = _divided(sentences, split, shape)
        if own.tags is Tags.REQUIRED and not own.characters:
            sentences = _with_commented_text(sentences, source)
        sentences = checked(sentences, source, own, seen[options.label])
        yield from plausible(sentences, shape) if own.check and split is not None else sentences


def _with_usual(item: Any, source: Source, options: ReadOptions) -> ReadOptions:
    # An iterator cannot be tried and then read, and a dataset may have to be fetched.
    if objects.is_frame(item) or _is_file(item):
        return with_usual_settings(options, source.name, partial(_probe, item, source))
    return options


def _is_file(item: Any) -> bool:
    return isinstance(item, str | Path) and not hub.is_dataset(item)


def _opened(item: Any, options: ReadOptions) -> AbstractContextManager[Source]:
    if _is_file(item) and registry.binary_format(Path(item), options.format) is None:
        usual = options.trained_settings.encoding if options.trained_settings else None
        return open_text(item, options.encoding, usual)
    if isinstance(item, str | Path):
        return nullcontext(Source(str(item)))
    if objects.is_frame(item):
        return nullcontext(Source("DataFrame"))
    return nullcontext(Source("dataset" if hub.is_dataset(item) else "sentences"))


def _start_reader(
    item: Any, source: Source, options: ReadOptions, split: Tokenize
) -> tuple[Shape, Iterator[Sentence]]:
    """Give an input's shape, as far as its format tells it, and what its reader makes of it."""
    if options.characters:  # segmentation makes its own tags
        options = replace(options, tags=Tags.IGNORED)
    if isinstance(source, TextSource):
        form = registry.text_format(source, options)
        source.decisions.insert(0, options.format or form.name)
        return Shape(form.name), form.read(source, options, split)
    if hub.is_dataset(item):
        return Shape("json"), hub.read_dataset(source, item, options, split)
    if objects.is_frame(item):
        return Shape(IN_MEMORY), objects.read_frame(source, item, options, split)
    if _is_file(item) and (binary := registry.binary_format(Path(item), options.format)):
        source.decisions.append(binary.name)
        return Shape(binary.name), binary.read(source, Path(item), options, split)
    records = ((-number, record) for number, record in enumerate(item, 1))
    return Shape(IN_MEMORY), objects.read_records(source, records, options, split)


def _probe(item: Any, source: Source, options: ReadOptions) -> Shape | None:
    """Give the shape of an input under these options, or None if they find no sentence in it."""
    trial = source.preview() if isinstance(source, TextSource) else Source(source.name)
    try:
        shape, sentences = _start_reader(item, trial, options, tokenize)
        first = next(_divided(sentences, partial(to_sentences, segmenter=Segmenter()), shape), None)
    except NeurotagError:
        return None
    if first is None or (options.tags is Tags.REQUIRED and not (first.tags or options.characters)):
        return None
    return first.shape or shape


def _placed(
    sentences: Iterable[Sentence], source: Source, shape: Shape, document: str | None
) -> Iterator[Sentence]:
    """Give each sentence its file's shape and its document, unless its reader has."""
    marks, count = source.document_marks, 0
    for sentence in sentences:
        if marks and marks[0][0] <= sentence.line:
            while marks and marks[0][0] <= sentence.line:
                name = marks.popleft()[1]
            count += 1
            document = name or f"{source.name}#{count}"
        sentence.source = source.name
        if isinstance(sentence, Document):
            sentence.name = sentence.name or document
        else:
            sentence.document = sentence.document or document
            sentence.shape = sentence.shape or shape
        yield sentence


def _divided(items: Iterable[Any], divide: Divide, shape: Shape) -> Iterator[Sentence]:
    for item in items:
        if isinstance(item, Document):
            for sentence in divide(item):
                sentence.shape = getattr(item, "shape", shape)
                yield sentence
        else:
            yield item


def _with_commented_text(sentences: Iterable[Sentence], source: Source) -> Iterator[Sentence]:
    """Give sentences in columns the raw text that a `# text` comment above them records."""
    waiting = source.comments
    for sentence in sentences:
        comments = []
        while waiting and waiting[0][0] <= sentence.line:
            comments.append(waiting.popleft()[1])
        yield with_commented_text(sentence, comments) if comments else sentence


def _with_first_shown(sentences: Iterator[Sentence]) -> Iterator[Sentence]:
    """Log the first labelled sentence as pairs of token and tag, so that a misreading shows."""
    for sentence in sentences:
        if sentence.tags:
            columns = list(sentence.tasks.values()) or [sentence.tags]
            tags = ["/".join(map(_shown, labels)) for labels in zip(*columns, strict=True)]
            shown = zip(sentence.tokens[:_MOST_SHOWN], tags, strict=False)
            pairs = " ".join(f"{token[:100]}/{tag}" for token, tag in shown)
            more = " …" if len(sentence.tokens) > _MOST_SHOWN else ""
            log.info(f"First sentence: {plain(pairs)}{more}")
        yield sentence
        if sentence.tokens:
            break
    yield from sentences


def _shown(label: Label) -> str:
    return "|".join(label) if isinstance(label, tuple) else label or "?"
