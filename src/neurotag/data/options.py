"""How to read a file: what the user can set, and all that a reader is given."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from enum import Enum
from typing import Any

from neurotag.data.shape import Shape
from neurotag.errors import NeurotagError

Column = str | int  # a name, or a number from 1; negative numbers count from the right
KEEP = "keep"  # the value of `overlaps` that loses no span
_CHOICES = {
    "offsets": ("characters", "utf16", "utf8", "tokens"),
    "bad_records": ("refuse", "skip"),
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
    offsets: str | None = None
    bad_records: str | None = None
    check: bool = True
    inclusive_end: bool | None = None
    span_start: str | None = None
    span_end: str | None = None
    span_length: str | None = None
    span_type: str | None = None
    keep_whole: bool | None = None


@dataclass
class ReadOptions(ReadSettings):
    """All that a reader is given: the user's settings, and what the command wants of the file.

    The `usual` fields tell how a model's training data was read. They are hints, which hold only
    where the user has set nothing and the file suits them.
    """

    tags: Tags = Tags.OPTIONAL
    trained_label: Column | None = None  # the column that a model was trained on, used if present
    trained_token: Column | None = None
    default_split: str = "train"
    trained_settings: ReadSettings | None = None  # used for a file of the usual shape
    trained_shape: Shape | None = None  # which checkpoints of format 1 do not hold
    tasks: list[Column] = field(default_factory=list)  # several labels; `label` is then None
    keep_records: bool = False  # whether a sentence that is a record or a row keeps its fields
    is_predicted: bool = False  # whether the spans are a tool's, which may well cut any word

    @classmethod
    def of(cls, settings: Mapping[str, Any], **internal: Any) -> "ReadOptions":
        """Take the reading options out of a `data` section."""
        given = {name: settings[name] for name in SETTINGS if settings.get(name) is not None}
        for name in ("header", "comments", "characters", "check", "inclusive_end", "keep_whole"):
            if not isinstance(given.get(name, False), bool):
                raise NeurotagError(f"{name} must be True or False, not {given[name]!r}.")
        for name, choices in _CHOICES.items():
            if given.get(name, choices[0]) not in choices:
                raise NeurotagError(
                    f"data.{name}={given[name]} is not one of {', '.join(choices)}."
                )
        if isinstance(given.get("features"), str | int):
            given["features"] = [given["features"]]
        if "tag_names" in given:
            if not isinstance(given["tag_names"], list | tuple):
                raise NeurotagError("data.tag_names must be a list, such as '[O,B-PER,I-PER]'.")
            given["tag_names"] = [str(name) for name in given["tag_names"]]
        given["label"] = checked_label(given.get("label"))
        if isinstance(given["label"], list):
            given["tasks"] = given.pop("label")
        return cls(**given | internal)


SETTINGS = tuple(setting.name for setting in fields(ReadSettings))
SPAN_SETTINGS = ("offsets", "inclusive_end", "span_start", "span_end", "span_length", "span_type")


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
