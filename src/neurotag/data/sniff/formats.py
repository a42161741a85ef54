"""The formats, in the order in which they are tried. A new one is a reader and a row here."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from neurotag.data.options import ReadOptions, Tags
from neurotag.data.plan import ANY_UNIT, IN_MEMORY, Kind, LabelPlan, OffsetConvention, Plan
from neurotag.data.readers import (
    brat,
    conllu,
    docbin,
    frames,
    hub,
    i2b2,
    inline,
    ontonotes,
    parallel,
    plain,
    pubtator,
    sheets,
    slashes,
    standoff,
    trees,
    webanno,
)
from neurotag.data.readers.grids import records_as_text
from neurotag.data.readers.json_text import json_values
from neurotag.data.readers.nesting import plain_records
from neurotag.data.readers.records import read_records
from neurotag.data.readers.tables import read_table
from neurotag.data.sniff import layers, markup, recognition, unread
from neurotag.data.sniff.conllu import plan_conllu
from neurotag.data.sniff.records import SAMPLE, are_table_rows, find_records, plan_fields
from neurotag.data.sniff.slashes import is_slashed, plan_slashes
from neurotag.data.sniff.tables import is_table, plan_table
from neurotag.data.source import Opening, RecordSource, Source, TextSource, numbered, open_text
from neurotag.errors import NeurotagError
from neurotag.text.document import Document
from neurotag.text.sentence import Sentence

_START_BYTES = 128


class Format(NamedTuple):
    """A way of writing labelled text.

    `recognises` looks at the head of a text file, and is None for a format that is never detected
    so. `plan` decides all else about a source, and `read` follows that plan.
    """

    name: str
    recognises: Callable[[TextSource, ReadOptions], bool] | None
    plan: Callable[[Any, ReadOptions], Plan]
    read: Callable[[Any, Plan], Iterator[Document | Sentence]]
    aliases: tuple[str, ...] = ()


def _unlabelled(source: Source, options: ReadOptions) -> Plan:
    return Plan()


def _one_kind(kind: Kind) -> Callable[[Source, ReadOptions], Plan]:
    """Give the planner of a format that leaves nothing to decide."""

    def plan(source: Source, options: ReadOptions) -> Plan:
        convention = ANY_UNIT if options.offsets is None else OffsetConvention(options.offsets)
        return Plan(
            labels=() if options.tags is Tags.IGNORED else (LabelPlan(kind, convention=convention),)
        )

    return plan


def _plan_pair(source: TextSource, options: ReadOptions) -> Plan:
    pair = parallel.pair_of(Path(source.name))
    if options.tags is Tags.OPTIONAL and pair is not None and not pair[1].exists():
        return Plan()
    return _one_kind(Kind.TAGS)(source, options)


def _plan_records(source: RecordSource, options: ReadOptions) -> Plan:
    plan = find_records(source, options)
    first = list(islice(plain_records(source.preview(), plan), SAMPLE))
    if not are_table_rows(first, options):
        return plan_fields(plain_records(source.preview(), plan), plan, options)
    plan = replace(
        plan, keys=tuple(dict.fromkeys(key for record in first for key in record.fields))
    )
    table = plan_table(records_as_text(source.preview(), plan), replace(options, header=True))
    return replace(table, records=plan.records, tool=plan.tool, keys=plan.keys)


def _read_records(source: RecordSource, plan: Plan) -> Iterator[Document | Sentence]:
    if plan.keys:
        return read_table(records_as_text(source, plan), plan)
    return read_records(plain_records(source, plan), source, plan, source.class_names)


_SPANS, _MARKUP = _one_kind(Kind.SPANS), _one_kind(Kind.MARKUP)
_JSON = Format("json", recognition.is_json, _plan_records, _read_records, ("jsonl",))
_TABLE = Format("columns", is_table, plan_table, read_table, ("conll", "csv", "tsv"))
_TEXT = Format("text", None, _unlabelled, plain.read_text)
TEXT_FORMATS = (
    Format(
        "webanno", recognition.is_webanno, layers.plan_webanno, webanno.read_webanno, ("inception",)
    ),
    Format("brat", recognition.is_brat, _SPANS, brat.read_brat),
    Format("i2b2", recognition.is_i2b2, _SPANS, i2b2.read_i2b2),
    Format("parallel", recognition.is_parallel, _plan_pair, parallel.read_parallel),
    _JSON,
    Format("conllu", recognition.is_conllu, plan_conllu, conllu.read_conllu, ("conllup",)),
    Format("pubtator", recognition.is_pubtator, _SPANS, pubtator.read_pubtator),
    Format("ontonotes", recognition.is_ontonotes, layers.plan_ontonotes, ontonotes.read_ontonotes),
    Format("rasa", recognition.is_rasa, _MARKUP, inline.read_rasa),
    Format("unread", unread.is_unread, unread.refuse, plain.read_text),
    Format("trees", recognition.is_trees, _one_kind(Kind.TAGS), trees.read_trees, ("ptb",)),
    Format(
        "xml",
        recognition.is_standoff,
        markup.plan_standoff,
        standoff.read_standoff,
        ("bioc", "xmi"),
    ),
    Format(
        "tagged", recognition.is_tagged, markup.plan_tagged, inline.read_tagged, ("muc", "opennlp")
    ),
    Format("markup", recognition.is_other_markup, markup.plan_other_markup, plain.read_text),
    Format("slash", is_slashed, plan_slashes, slashes.read_slashes),
    Format("inline", recognition.is_inline, _MARKUP, inline.read_inline),
    _TABLE,
    Format("tokens", recognition.is_segmented, _unlabelled, plain.read_tokens),
    Format("lines", None, _unlabelled, plain.read_lines),
    _TEXT,
)
BINARY_FORMATS = (
    _JSON._replace(name="parquet", aliases=()),
    _TABLE._replace(name="sheet", aliases=("xlsx", "xls", "ods")),
    Format("spacy", None, layers.plan_docbin, docbin.read_docbin),
)
_BY_NAME = {name: f for f in TEXT_FORMATS + BINARY_FORMATS for name in (f.name, *f.aliases)}


def require_known(name: str | None) -> None:
    """Refuse a value of `data.format` that names no format."""
    if name is not None and name not in _BY_NAME:
        raise NeurotagError(f"data.format={name} is not one of {', '.join(_BY_NAME)}.")


def format_of(
    source: Source, options: ReadOptions, among: Sequence[Format] = TEXT_FORMATS
) -> Format:
    """Give the format that opening has shown, that `data.format` names, or that fits the head."""
    if source.opening.format == IN_MEMORY:
        return (_JSON if isinstance(source, RecordSource) else _TABLE)._replace(name=IN_MEMORY)
    if name := source.opening.format or options.format:
        return _BY_NAME[name]
    assert isinstance(source, TextSource)
    return next((f for f in among if f.recognises and f.recognises(source, options)), _TEXT)


def read_by(plan: Plan, source: Source) -> Iterator[Document | Sentence]:
    """Yield what a source holds, as the reader of the plan's format gives it."""
    return format_of(source, ReadOptions(format=plan.format)).read(source, plan)


def binary_format(path: Path, name: str | None) -> str | None:
    """Give the binary format that `name` or else the file itself shows, or None for text."""
    if name in _BY_NAME and _BY_NAME[name] in BINARY_FORMATS:
        return _BY_NAME[name].name
    try:
        if not path.is_file():  # a pipe can be read only once
            return None
        with path.open("rb") as file:
            start = file.read(_START_BYTES)
    except OSError:  # opening it as text gives the message
        return None
    if start.startswith(b"PAR1\x15") or path.suffix == ".parquet":
        return "parquet"
    if sheets.is_workbook(path, start):
        return "sheet"
    return "spacy" if path.suffix.lower() == ".spacy" else None


@contextmanager
def open_source(item: Any, options: ReadOptions) -> Iterator[Source]:
    """Open a file, a dataset, a DataFrame or a collection, as lines of text or as records."""
    if hub.is_dataset(item):
        yield hub.dataset_source(item, options)
    elif frames.is_frame(item):
        yield frames.frame_source(item)
    elif not isinstance(item, str | Path):
        yield RecordSource(Source("sentences", opening=Opening(IN_MEMORY)), numbered(item))
    elif (binary := binary_format(Path(item), options.format)) == "parquet":
        with hub.parquet_source(Path(item)) as records:
            yield records
    elif binary == "sheet":
        yield sheets.sheet_source(Path(item), options)
    elif binary == "spacy":
        yield docbin.DocBinSource(Path(item))
    else:
        trained = options.trained_settings.encoding if options.trained_settings else None
        with open_text(item, options.encoding, trained) as text:
            if format_of(text, options, TEXT_FORMATS[: TEXT_FORMATS.index(_JSON) + 1]) is _JSON:
                text.opening = replace(text.opening, format=_JSON.name)
                yield RecordSource(text, json_values(text))
            else:
                yield text
