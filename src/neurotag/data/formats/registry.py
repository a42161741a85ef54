"""The formats, in the order in which they are tried. A new one is a module and a line here."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from neurotag.data.formats import (
    conllu,
    docbin,
    hub,
    objects,
    ontonotes,
    parallel,
    plain,
    slashes,
    trees,
    unread,
)
from neurotag.data.formats.records.json_text import is_json
from neurotag.data.formats.spans import brat, i2b2, inline, pubtator, standoff, webanno
from neurotag.data.formats.tables import sheets
from neurotag.data.formats.tables.columns import read_table
from neurotag.data.formats.tables.recognition import is_table
from neurotag.data.options import ReadOptions
from neurotag.data.source import Source, TextSource
from neurotag.errors import NeurotagError
from neurotag.text.sentence import Sentence
from neurotag.text.tokenizer import Tokenize

_START_BYTES = 128


class TextFormat(NamedTuple):
    """`recognises` looks at the source's head alone, and is None for a format never detected."""

    name: str
    recognises: Callable[[TextSource, ReadOptions], bool] | None
    read: Callable[[TextSource, ReadOptions, Tokenize], Iterator[Sentence]]
    aliases: tuple[str, ...] = ()


class BinaryFormat(NamedTuple):
    """`recognises` is given the file's path and its first bytes."""

    name: str
    recognises: Callable[[Path, bytes], bool]
    read: Callable[[Source, Path, ReadOptions, Tokenize], Iterator[Sentence]]
    aliases: tuple[str, ...] = ()


BINARY_FORMATS = (
    BinaryFormat("parquet", hub.is_parquet, hub.read_parquet),
    BinaryFormat("sheet", sheets.is_workbook, sheets.read_workbook, ("xlsx", "xls", "ods")),
    BinaryFormat("spacy", docbin.is_docbin, docbin.read_docbin),
)
_TEXT = TextFormat("text", None, plain.read_text)
TEXT_FORMATS = (
    TextFormat("webanno", webanno.is_webanno, webanno.read_webanno, ("inception",)),
    TextFormat("brat", brat.is_brat, brat.read_brat),
    TextFormat("i2b2", i2b2.is_i2b2, i2b2.read_i2b2),
    TextFormat("parallel", parallel.is_parallel, parallel.read_parallel),
    TextFormat("json", is_json, objects.read_json, ("jsonl",)),
    TextFormat("conllu", conllu.is_conllu, conllu.read_conllu, ("conllup",)),
    TextFormat("pubtator", pubtator.is_pubtator, pubtator.read_pubtator),
    TextFormat("ontonotes", ontonotes.is_ontonotes, ontonotes.read_ontonotes),
    TextFormat("rasa", inline.is_rasa, inline.read_rasa),
    TextFormat("unread", unread.is_unread, unread.refuse),
    TextFormat("trees", trees.is_trees, trees.read_trees, ("ptb",)),
    TextFormat("xml", standoff.is_standoff, standoff.read_standoff, ("bioc", "xmi")),
    TextFormat("tagged", inline.is_tagged, inline.read_tagged, ("muc", "opennlp")),
    TextFormat("markup", standoff.is_other_markup, standoff.read_other_markup),
    TextFormat("slash", slashes.is_slashed, slashes.read_slashes),
    TextFormat("inline", inline.is_inline, inline.read_inline),
    TextFormat("columns", is_table, read_table, ("conll", "csv", "tsv")),
    TextFormat("tokens", plain.is_segmented, plain.read_tokens),
    TextFormat("lines", None, plain.read_lines),
    _TEXT,
)


def require_known(name: str | None) -> None:
    """Refuse a value of `data.format` that names no format."""
    formats: list[TextFormat | BinaryFormat] = [*TEXT_FORMATS, *BINARY_FORMATS]
    known = [alias for form in formats for alias in (form.name, *form.aliases)]
    if name is not None and name not in known:
        raise NeurotagError(f"data.format={name} is not one of {', '.join(known)}.")


def binary_format(path: Path, name: str | None) -> BinaryFormat | None:
    """Give the binary format that `name` or else the file itself shows, or None for text."""
    if named := [form for form in BINARY_FORMATS if name in (form.name, *form.aliases)]:
        return named[0]
    try:
        if not path.is_file():  # a pipe can be read only once
            return None
        with path.open("rb") as file:
            start = file.read(_START_BYTES)
    except OSError:  # opening it as text gives the message
        return None
    return next((form for form in BINARY_FORMATS if form.recognises(path, start)), None)


def text_format(source: TextSource, options: ReadOptions) -> TextFormat:
    """Give the format that `data.format` names, or else the first that recognises the source."""
    for form in TEXT_FORMATS:
        if options.format is not None:
            if options.format in (form.name, *form.aliases):
                return form
        elif form.recognises is not None and form.recognises(source, options):
            return form
    return _TEXT
