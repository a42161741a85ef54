"""Read any input as sentences: find its files, pick each one's reader, check what comes out."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from neurotag.data.formats import hub
from neurotag.data.formats.conllu import read_conllu
from neurotag.data.formats.detect import detect_format
from neurotag.data.formats.json_text import json_records
from neurotag.data.formats.plain import read_lines, read_slashes, read_text
from neurotag.data.formats.records import read_records
from neurotag.data.formats.table import read_table
from neurotag.data.options import SETTINGS, ReadOptions, Tags
from neurotag.data.sentence import MAX_SENTENCE_TOKENS, MAX_TAGS, Label, Sentence, quoted, too_long
from neurotag.data.source import STDIN, Source, TextSource, expand, open_text
from neurotag.data.text.characters import to_characters
from neurotag.data.text.tokenizer import Tokenize, split_at_spaces, tokenize
from neurotag.errors import NeurotagError

log = logging.getLogger(__name__)

_READERS: dict[str, Callable[[TextSource, ReadOptions, Tokenize], Iterator[Sentence]]] = {
    "columns": read_table,
    "conllu": lambda source, options, _: read_conllu(source, options),
    "slash": lambda source, options, _: read_slashes(source, options),
    "json": lambda source, options, split: read_records(
        source, json_records(source), options, split
    ),
    "text": lambda source, _, split: read_text(source, split),
    "lines": lambda source, _, split: read_lines(source, split),
    "tokens": lambda source, *_: read_lines(source, split_at_spaces),
}
_LONG_SENTENCE = 200  # tokens
_ALIASES = {"conll": "columns", "csv": "columns", "tsv": "columns", "jsonl": "json"}


def read(source: Any, **options: Any) -> Iterator[Sentence]:
    """Stream the sentences of a path, glob, "-", dataset, or list of any of those.

    `options` are the `data.*` settings, such as label="xpos" or encoding="cp1251".
    """
    if unknown := sorted(set(options) - set(SETTINGS)):
        raise NeurotagError(f"read() has no option {unknown[0]}. It has {', '.join(SETTINGS)}.")
    return read_sentences(source, ReadOptions.of(options))


def find_inputs(source: Any) -> list[Any]:
    """The files and datasets that `source` names. A missing one fails here, before any work."""
    if hub.is_dataset(source) or (isinstance(source, str) and source == STDIN):
        return [source]
    if isinstance(source, str | PathLike):
        paths = expand(str(source))
        if folder := next((p for p in paths if p.is_dir() and not hub.is_dataset(p)), None):
            raise NeurotagError(
                f"{folder} is a folder. Name a file, or a glob: '{folder}/*.conll'."
            )
        return paths
    if hasattr(source, "to_dict") and hasattr(source, "columns"):  # a DataFrame
        return [source.to_dict("records")]
    if isinstance(source, Mapping) or not isinstance(source, Iterable):
        raise NeurotagError(f"{quoted(source)} is neither a path nor a collection of sentences.")
    if isinstance(source, list | tuple) and source and isinstance(source[0], str | PathLike):
        return [found for item in source for found in find_inputs(item)]
    return [source]


def read_sentences(
    source: Any, options: ReadOptions, split: Tokenize = tokenize
) -> Iterator[Sentence]:
    """`split` finds the tokens of raw text."""
    inputs, seen = find_inputs(source), set[Label]()
    if options.format not in (None, "parquet", *_READERS, *_ALIASES):
        known = ", ".join([*_READERS, *_ALIASES, "parquet"])
        raise NeurotagError(f"data.format={options.format} is not one of {known}.")
    return (s for item in inputs for s in _read_one(item, options, split, seen))


def _read_one(
    item: Any, options: ReadOptions, split: Tokenize, seen: set[Label]
) -> Iterator[Sentence]:
    # Segmentation makes its own tags.
    raw = replace(options, tags=Tags.IGNORED) if options.characters else options
    if hub.is_dataset(item):
        source = Source(str(item) if isinstance(item, str | Path) else "dataset")
        yield from _checked(hub.read_dataset(source, item, raw, split), source, options, seen)
    elif not isinstance(item, str | Path):
        source = Source("sentences")
        records = ((-number, record) for number, record in enumerate(item, 1))
        yield from _checked(read_records(source, records, raw, split), source, options, seen)
    elif options.format == "parquet" or _is_parquet(Path(item)):
        source = Source(str(item))
        yield from _checked(hub.read_parquet(source, Path(item), raw, split), source, options, seen)
    else:
        with open_text(item, options.encoding) as text:
            name = options.format or detect_format(text, raw)
            text.decisions.insert(0, name)
            sentences = _READERS[_ALIASES.get(name, name)](text, raw, split)
            yield from _checked(sentences, text, options, seen)


def _is_parquet(path: Path) -> bool:
    try:
        if not path.is_file():  # a pipe can be read only once
            return False
        with path.open("rb") as file:
            return file.read(5) == b"PAR1\x15" or path.suffix == ".parquet"
    except OSError:
        return False


def _checked(
    sentences: Iterator[Sentence], source: Source, options: ReadOptions, seen: set[Label]
) -> Iterator[Sentence]:
    count = tokens = 0
    for sentence in sentences:
        sentence.source = source.name
        if options.characters:
            sentence = to_characters(sentence)
        elif options.tags is Tags.IGNORED:
            sentence.tags = None
        if len(sentence.tokens) > MAX_SENTENCE_TOKENS:
            raise too_long(source.name, sentence.line)
        _check_lengths(sentence)
        _check_tags(sentence, options, seen)
        if count == 0:
            log.info(f"Reading {source.name}: {', '.join(source.decisions)}")
        count, tokens = count + 1, tokens + len(sentence.tokens)
        yield sentence
    notes = "".join(f"; {n:,} {note}" for note, n in source.notes.items() if n)
    log.info(f"Read {source.name}: {count:,} sentences, {tokens:,} tokens{notes}")
    if count == 1 and tokens > _LONG_SENTENCE:
        log.warning(
            f"{source.name} has no sentence breaks: it is one sentence of {tokens:,} tokens."
        )
    for warning, n in (+source.warnings).items():
        log.warning(f"{source.name}: {n:,} {warning}.")


def _check_lengths(sentence: Sentence) -> None:
    columns = [("tags", sentence.tags), ("vectors", sentence.vectors)]
    for name, values in columns + [("feature values", column) for column in sentence.features]:
        if values is not None and len(values) != len(sentence.tokens):
            raise sentence.error(
                f"{len(sentence.tokens)} tokens but {len(values)} {name}. Give one for each token."
            )


def _check_tags(sentence: Sentence, options: ReadOptions, seen: set[Label]) -> None:
    if sentence.tags is None:
        if options.tags is Tags.REQUIRED:
            raise sentence.error(
                "this reads as text with no tags. Write a token and its tag on each line with a "
                "tab between them, or set data.format."
            )
        return
    if options.tag_names is not None:  # numbers in a text file
        names = {str(i): name for i, name in enumerate(options.tag_names)}
        if not names.keys() & set(options.tag_names):
            sentence.tags = [names.get(tag, tag) for tag in sentence.tags]
            if nameless := [tag for tag in sentence.tags if str(tag).isdecimal()]:
                raise sentence.error(f"the tag {nameless[0]} has no name in data.tag_names.")
    if options.unknown_tag is not None:
        sentence.tags = [None if tag == options.unknown_tag else tag for tag in sentence.tags]
    elif None in sentence.tags and sentence.source != "sentences":
        raise sentence.error("a tag is null. Fill it in, or set data.unknown_tag to allow that.")
    if not seen.issuperset(sentence.tags):
        for label in sentence.tags:
            seen.update(label if isinstance(label, tuple) else [label])
        if len(seen) - (None in seen) > MAX_TAGS:
            raise sentence.error(
                f"more than {MAX_TAGS:,} different tags, the limit, among them "
                f"{quoted(sentence.tags[:4])}. Most likely a column of words was taken for the "
                "tags: choose the right one with data.label."
            )


def read_labelled(source: Any, options: ReadOptions) -> list[Sentence]:
    """The whole of something to score, which must not be empty."""
    sentences = [replace(s, conllu=None) for s in read_sentences(source, options) if s.tokens]
    if not sentences:
        raise NeurotagError(f"{source} holds no sentences. Check that it is the right file.")
    return sentences
