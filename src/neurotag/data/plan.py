"""How one file is read. Sniffing decides it once, and a reader holds every record to it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, NamedTuple

from neurotag.data.dialect import CommentRule, Dialect
from neurotag.data.options import SPAN_PATHS, Column, ReadOptions, SavedPlan, Tags
from neurotag.data.source import Opening, Source
from neurotag.text.sentence import ONLY_TASK

CHARACTERS, TOKENS = "characters", "tokens"
# Formats that any text can be read as, and the format of the records that Python holds.
RAW_FORMATS = ("text", "lines", "tokens")
IN_MEMORY = "python"
# As `data.label`: each record is itself a span of its text, or has a field for each type.
OWN_FIELDS, FIELD_FOR_EACH_TYPE = ".", "*"


class OffsetConvention(NamedTuple):
    """How a file counts the offsets of its spans."""

    unit: str = CHARACTERS  # or utf16, utf8 or tokens
    inclusive: bool = False
    from_document: bool = False
    # Whether the sample would read the same in UTF-16 or in bytes, since it had no such character.
    is_assumed: bool = False

    def __str__(self) -> str:
        origin = " of the document" if self.from_document else ""
        end = "inclusive" if self.inclusive else "exclusive"
        return f"offsets in {self.unit}{origin} with the end {end}"


ANY_UNIT = OffsetConvention(is_assumed=True)  # characters, unless quoted words prove otherwise


class SpanSchema(NamedTuple):
    """Where the parts of a span are, as paths from the field that holds the spans.

    docs/plans.md describes the paths. The fields are in the order of `SPAN_PATHS`.
    """

    type: str
    start: str | None = None
    end: str | None = None
    length: str | None = None
    text: str | None = None


class Kind(Enum):
    """The form of a task's labels."""

    TAGS = "tags"  # one for each token
    SPANS = "spans"  # listed apart from the text
    MARKUP = "markup"  # marked inside the text
    BRACKETS = "brackets"  # in a column, as (PER* and *)


@dataclass(frozen=True)
class LabelPlan:
    """Where a file has the labels of one task."""

    kind: Kind = Kind.TAGS
    name: Column | None = None  # as `data.label` gives it; None if the format has no choice
    task: str = ONLY_TASK
    columns: tuple[int, ...] = ()  # from 0; the spans of any later ones join those of the first
    schema: SpanSchema | None = None
    convention: OffsetConvention = ANY_UNIT
    types_are_tags: bool = False  # whether spans are labelled B-PER and I-PER, and so are joined
    twin: "LabelPlan | None" = None  # the spans listed beside a record's tags, which must agree
    unknown_tag: str | None = None
    outside: frozenset[str] = frozenset()  # in CoNLL-U: the cells that mean O
    missing: frozenset[str] = frozenset()  # and those that mean that a tag is missing
    parts: tuple[str, ...] = ()  # of a bracket in CorefUD, or the layers of XMI

    def settings(self) -> dict[str, Any]:
        """Give the `data.*` settings that spell this out."""
        found: dict[str, Any] = {"label": None if len(self.columns) > 1 else self.name}
        if self.schema is not None:
            found |= zip(SPAN_PATHS, self.schema, strict=True)
        if self.schema is not None and self.schema.start is not None:
            found["offsets"] = self.convention.unit
            found["inclusive_end"] = self.convention.inclusive if self.schema.end else None
            found["offsets_from"] = "document" if self.convention.from_document else None
        return found


@dataclass(frozen=True)
class Table:
    """The layout of a table. Its columns are counted from 0."""

    dialect: Dialect
    comments: CommentRule
    titles: tuple[str, ...]  # the header's, or empty ones
    kinds: tuple[str, ...]  # what each column holds
    header_line: int  # 0 if there is no header
    token: int
    features: tuple[int, ...] = ()
    sentence: int | None = None
    document: int | None = None
    id: int | None = None
    has_sentence_rows: bool = False  # whether a row is a whole sentence or text, and not a token
    has_end_marks: bool = False  # whether cells say EndOfSentence
    has_document_starts: bool = False  # whether there are -DOCSTART- lines

    def title(self, index: int) -> str:
        """Name a column for a message."""
        return repr(self.titles[index][:60]) if self.titles[index] else f"column {index + 1}"


class Record(NamedTuple):
    """The fields of one sentence or text, and what is known of it from outside them."""

    fields: Mapping[str, Any]
    line: int = 0
    document: str | None = None
    first_token: int = 0  # where it starts in its document
    is_complete: bool = True  # False if what lies outside its spans was never judged
    given: Any = None  # the Sentence, the Document or the table's row that it was made from

    @property
    def base(self) -> int:
        """The offset at which it starts in its document. BioC's passages tell theirs."""
        offset = self.fields.get("offset")
        return self.first_token or (offset if type(offset) is int else 0)


LEFT_OUT = object()  # what a tool's `review` gives for a record that nobody has accepted


@dataclass(frozen=True)
class Tool:
    """A program or a corpus whose records are known. sniff/tools.py lists them.

    Args:
        name: Its value of `data.tool`.
        keys: The paths that its records have. One may list alternatives, as "a|b".
        settings: The `data.*` settings that read its records. The user's own outrank them.
        convention: How it counts offsets. The words that spans quote outrank this.
        test: A further test of the sample, if the keys do not tell.
        split: Turns one of its values into plain records, if paths cannot reach their parts.
        review: Gives the labels that annotators accepted, from a record's fields, the value of its
            field of labels, and the source, in whose `warnings` it counts what it drops. It gives
            `LEFT_OUT` to leave the whole record out.
        merge: Joins the records that belong together.
        has_pointers: Whether a text that is a web address only points to the real one.
        refusal: Why no labels can be read from it, and the way out.
    """

    name: str
    keys: tuple[str, ...] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)
    convention: OffsetConvention | None = None
    test: Callable[[list[Any]], bool] | None = None
    split: Callable[[Any], Iterable[Record]] | None = None
    review: Callable[[Mapping[str, Any], Any, Source], Any] | None = None
    merge: Callable[[Iterable[Record], Source], Iterable[Record]] | None = None
    has_pointers: bool = False
    refusal: str | None = None


NO_TOOL = Tool("none")


@dataclass(frozen=True)
class Policy:
    """What the user and the command want done with what a file holds. None of it is a guess."""

    wants_labels: bool = True
    encoding: str | None = None  # of any other file that is read with this one
    overlaps: str | None = None
    rename: Mapping[str, str | None] = field(default_factory=dict)
    tag_names: list[str] | None = None
    check: bool = True
    keep_records: bool = False
    is_predicted: bool = False

    @classmethod
    def of(cls, options: ReadOptions) -> "Policy":
        """Take the policy out of the options."""
        return cls(
            wants_labels=options.tags is not Tags.IGNORED,
            encoding=options.encoding,
            overlaps=options.overlaps,
            rename=options.rename or {},
            tag_names=options.tag_names,
            check=options.check,
            keep_records=options.keep_records,
            is_predicted=options.is_predicted,
        )


@dataclass(frozen=True)
class Plan:
    """All that was decided about one file. Columns and fields are named as the settings do it."""

    format: str = ""
    opening: Opening = field(default_factory=Opening)
    records: tuple[str, ...] = ()  # the paths to the records, if they are wrapped
    tool: Tool = NO_TOOL
    table: Table | None = None
    tokens: Column | None = None
    text: Column | None = None
    vectors: str | None = None
    features: tuple[Column, ...] = ()
    labels: tuple[LabelPlan, ...] = ()
    main_task: str = ONLY_TASK  # which the file may lack, if several tasks were asked for
    # The names of a table's or CoNLL-U's columns, of records' fields, or of tags that mark spans.
    names: tuple[str, ...] = ()
    keys: tuple[str, ...] = ()  # of records that each hold one token, and so are read as a table
    blocks: frozenset[str] | None = None  # the tags that enclose texts; None for a sentence a line
    passed_over: frozenset[str] = frozenset()  # fields that are known to hold no labels to read
    has_language_prefixes: bool = False  # as WikiANN's "en:" on every token
    policy: Policy = Policy()
    description: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def __str__(self) -> str:
        own_format = [] if self.format == IN_MEMORY else [self.format]
        return ", ".join([*own_format, *self.opening.description, *self.description])

    def settings(self) -> dict[str, Any]:
        """Give the `data.*` settings under which the file is read in just this way."""
        found: dict[str, Any] = {"format": None if self.format == IN_MEMORY else self.format}
        found |= self.opening.settings
        found["records"] = _one_or_all(self.records)
        found["tool"] = None if self.tool is NO_TOOL else self.tool.name
        if self.table is not None:
            found |= self._table_settings(self.table)
        found |= {"token": self.tokens, "text": self.text, "vectors": self.vectors}
        found["features"] = list(self.features) or None
        by_task = [labels.settings() for labels in self.labels]
        for key in dict.fromkeys(key for own in by_task for key in own):
            values = [own.get(key) for own in by_task]
            if key == "label" and self.main_task != ONLY_TASK:
                values = [labels.task for labels in self.labels]
            found[key] = values[0] if len(set(values)) == 1 else values
        return {key: value for key, value in found.items() if value is not None}

    def _table_settings(self, table: Table) -> dict[str, Any]:
        found: dict[str, Any] = {"header": table.header_line > 0}
        if self.format == "slash":
            found = {"delimiter": table.dialect.name}
        elif self.opening.format is None:  # a text file, whose cells are still to be cut
            found |= {"delimiter": table.dialect.name, "quotes": table.dialect.quoted}
        for key, index in (("sentence", table.sentence), ("document", table.document)):
            found[key] = None if index is None else index + 1
        return found

    def saved(self) -> SavedPlan:
        """Give what a checkpoint keeps of the plan."""
        if self.table is None or not self.table.kinds:
            return SavedPlan(self.format, names=self.names, settings=self.settings())
        label = next((labels.columns[0] for labels in self.labels if labels.columns), None)
        table, form = self.table, "slash" if self.format == "slash" else "columns"
        return SavedPlan(form, table.kinds, self.names, table.token, label, self.settings())


def _one_or_all(values: tuple[str, ...]) -> str | list[str] | None:
    if not values:
        return None
    return values[0] if len(values) == 1 else list(values)
