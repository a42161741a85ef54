"""How to read a file: what the user can set, and what the command wants of it."""

import json
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from enum import Enum
from typing import Any

from neurotag.errors import NeurotagError
from neurotag.system.terminal import shell_word

Column = str | int  # a name, or a number from 1; negative numbers count from the right
KEEP = "keep"  # the value of `overlaps` that loses no span
_PLAIN_ITEM = re.compile(r"[\w.*?:+-]+", re.ASCII)  # which Hydra takes in a list with no quotes
_CHOICES = {
    "offsets": ("characters", "utf16", "utf8", "tokens"),
    "offsets_from": ("record", "document"),
    "bad_records": ("refuse", "skip"),
    "overlaps": (KEEP, "longest", "shortest", "first"),
}


class Tags(Enum):
    """What the caller wants of the tags in a file."""

    REQUIRED = "required"
    OPTIONAL = "optional"
    IGNORED = "ignored"


@dataclass
class ReadSettings:
    """The `data.*` settings that say how a file is read. docs/data.md describes each.

    None means detect. The fields are also Hydra's schema for these keys, so their types are ones
    that OmegaConf knows.
    """

    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    header: bool | None = None
    comments: bool | None = None
    token: Column | None = None
    label: Any = None  # a column, or a list of columns for several tasks
    sentence: Column | None = None
    features: Any = field(default_factory=list)  # a list of columns, or a single one
    vectors: str | None = None
    tag_names: Any = None  # a list of names
    unknown_tag: str | None = None
    overlaps: str | None = None
    characters: bool = False
    split: str | None = None
    subset: str | None = None
    sheet: Column | None = None
    offsets: Any = None
    bad_records: str | None = None
    check: bool = True
    inclusive_end: Any = None
    # Each of these is a path or a position, or a list with one for each of several tasks.
    span_start: Any = None
    span_end: Any = None
    span_length: Any = None
    span_type: Any = None
    span_text: Any = None
    offsets_from: Any = None
    text: Column | None = None
    document: Column | None = None
    quotes: bool | None = None
    records: Any = None  # a path, or a list of paths
    tool: str | None = None
    ignore: Any = None  # a field, or a list of fields
    rename: Any = None  # a mapping from a type to its new name, or to None
    keep_whole: bool | None = None


@dataclass
class ReadOptions(ReadSettings):
    """All that sniffing is given: the user's settings, and what the command wants of the file.

    The `trained` fields tell how a model's training data was read. They are hints, which hold only
    where the user has set nothing and the file suits them.
    """

    tags: Tags = Tags.OPTIONAL
    trained_label: Column | None = None  # the column that a model was trained on, used if present
    trained_token: Column | None = None
    default_split: str = "train"
    trained_settings: ReadSettings | None = None  # used for a file like the training file
    trained_plan: "SavedPlan | None" = None  # which checkpoints of format 1 do not hold
    tasks: list[Column] = field(default_factory=list)  # several labels; `label` is then None
    keep_records: bool = False  # whether a sentence that is a record or a row keeps its fields
    is_predicted: bool = False  # whether the spans are a tool's, which may well cut any word
    # Is told each file's name and its plan, as settings, before the file is read.
    on_plan: Callable[[str, dict[str, Any]], None] | None = None

    @classmethod
    def of(cls, settings: Mapping[str, Any], **internal: Any) -> "ReadOptions":
        """Take the reading options out of a `data` section."""
        given = {name: settings[name] for name in SETTINGS if settings.get(name) is not None}
        for name in ("header", "comments", "quotes", "characters", "check", "inclusive_end"):
            for value in _each(given.get(name)):
                if not isinstance(value, bool):
                    raise NeurotagError(f"{name} must be True or False, not {value!r}.")
        for name, choices in _CHOICES.items():
            for value in _each(given.get(name)):
                if value not in choices:
                    raise NeurotagError(f"data.{name}={value} is not one of {', '.join(choices)}.")
        for name in ("features", "records", "ignore"):
            if name in given:
                given[name] = _each(given[name])
        if "rename" in given:
            given["rename"] = _checked_renaming(given["rename"])
        if "tag_names" in given:
            if not isinstance(given["tag_names"], list | tuple):
                raise NeurotagError("data.tag_names must be a list, such as '[O,B-PER,I-PER]'.")
            given["tag_names"] = [str(name) for name in given["tag_names"]]
        given["label"] = checked_label(given.get("label"))
        if isinstance(given["label"], list):
            given["tasks"] = given.pop("label")
        return cls(**given | internal)

    def for_task(self, label: Column) -> "ReadOptions":
        """Give the options that read one of `tasks`, with its own item of each list of settings."""
        own = {}
        for name in SPAN_SETTINGS:
            values = getattr(self, name)
            if isinstance(values, list | tuple) and len(values) == len(self.tasks):
                own[name] = values[self.tasks.index(label)]
        return replace(self, label=label, tasks=[], **own)


@dataclass(frozen=True)
class SavedPlan:
    """What a checkpoint keeps of its training file's plan, by which it knows a file of that kind.

    `token` and `label` count a table's columns from 0.
    """

    format: str
    kinds: tuple[str, ...] = ()  # what each column of a table holds
    names: tuple[str, ...] = ()  # those of a table's header, or of the fields of records
    token: int | None = None
    label: int | None = None
    settings: dict[str, Any] = field(default_factory=dict)  # the whole plan, as `inspect` prints it

    def to_plain(self) -> dict[str, Any]:
        return {**vars(self), "kinds": list(self.kinds), "names": list(self.names)}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "SavedPlan":
        return cls(**{**plain, "kinds": tuple(plain["kinds"]), "names": tuple(plain["names"])})


SETTINGS = tuple(setting.name for setting in fields(ReadSettings))
SPAN_PATHS = ("span_type", "span_start", "span_end", "span_length", "span_text")
CONVENTION_SETTINGS = ("offsets", "inclusive_end", "offsets_from")
SPAN_SETTINGS = (*SPAN_PATHS, *CONVENTION_SETTINGS)


def _each(value: Any) -> list[Any]:
    """Give the values of a setting that takes one, or a list. Null stands for none."""
    values = value if isinstance(value, list | tuple) else [value]
    return [item for item in values if item is not None]


def _checked_renaming(renaming: Any) -> dict[str, str | None]:
    if not isinstance(renaming, Mapping) or "" in renaming.values():
        raise NeurotagError(
            f"data.rename={renaming} cannot be used: it must give each type its new name, or null "
            "to drop it, as in 'data.rename={PERSON:PER,DATE:null}'."
        )
    return {str(old): None if new is None else str(new) for old, new in renaming.items()}


def checked_label(label: Any) -> Column | list[Column] | None:
    """Give `data.label` as one column, or as a list of two or more."""
    columns = list(label) if isinstance(label, list | tuple) else [label]
    if label is not None and (not columns or any(type(c) not in (str, int) for c in columns)):
        raise NeurotagError(
            f"data.label={label} cannot be used: it must be a column's name or number, or a list "
            "of them such as '[upos,lemma]'."
        )
    if len({str(column).lower() for column in columns}) < len(columns):
        raise NeurotagError(f"data.label={label} names a column twice. Leave one out.")
    return columns if len(columns) > 1 else columns[0]


def main_label(label: Any) -> Column | None:
    """Give the column of the first task, which is the only one unless `label` is a list."""
    return label[0] if isinstance(label, list | tuple) else label


def column_number(column: Column) -> int | None:
    """Give the number by which the user named a column, or None if they gave a name."""
    digits = str(column).removeprefix("-")
    return int(column) if digits.isdecimal() and len(digits) < 16 else None


def typed(settings: Mapping[str, Any]) -> str:
    """Write `data.*` settings as they are typed in a shell."""
    return " ".join(shell_word(f"data.{key}={_typed(value)}") for key, value in settings.items())


def _typed(value: Any, is_item: bool = False) -> str:
    if isinstance(value, Mapping):
        items = (f"{key}:{_typed(new, is_item=True)}" for key, new in value.items())
        return "{" + ",".join(items) + "}"
    if isinstance(value, list | tuple):
        return "[" + ",".join(_typed(item, is_item=True) for item in value) + "]"
    if value is None or isinstance(value, bool):
        return json.dumps(value)
    if is_item and not _PLAIN_ITEM.fullmatch(str(value)):
        return json.dumps(value, ensure_ascii=False)
    return str(value).replace("\t", "tab")
