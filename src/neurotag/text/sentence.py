"""A sentence as the user's file spells it."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from neurotag.errors import NeurotagError
from neurotag.tags.layers import outer_first
from neurotag.tags.schemes import Label, TagSpan, find_spans, marks_spans

if TYPE_CHECKING:
    from neurotag.text.document import CharSpan, Document

MAX_SENTENCE_TOKENS = 100_000
MAX_SENTENCE_CHARACTERS = 10_000_000  # of raw text
TOO_MANY_CHARACTERS = (
    f"this sentence has more than {MAX_SENTENCE_CHARACTERS:,} characters, the limit. Most likely "
    "it holds data, such as a picture. Remove that."
)
MAX_TAGS = 2_000
MAX_BUNDLES = 20_000  # different tags in a column that is known to hold morphology
# Joins strings into one. No text holds it: the readers refuse it as a sign of a binary file.
SEPARATOR = "\0"
# The token at a position that has a numeric vector and no word.
NO_WORD = "_"
NO_DOCUMENT = -1  # where documents are numbered, the number of a sentence that is in none
ONLY_TASK = "tags"  # the name of the task when there is just one

Range = tuple[int, int]


class Place(int):
    """Where something stands in its source: on a line or, if it has no lines, in a record.

    Both count from 1, and 0 is nowhere. It is one integer, a record's being negative, since that is
    how `Sentence.line` and the Arrow corpus hold it.
    """

    @classmethod
    def of_record(cls, number: int) -> "Place":
        """Give the place of a record in a source that has no lines."""
        return cls(-number)

    @property
    def is_line(self) -> bool:
        return self > 0

    @property
    def number(self) -> int:
        """The number of the line or of the record."""
        return abs(self)


class Labels(NamedTuple):
    """All that one task says of a sentence."""

    tags: Sequence[Label]
    inner_spans: Sequence[TagSpan] = ()  # those that the tags cannot spell
    # The very spans, counted as the sentence's offsets are, if its tokens were found without
    # them. The tags and the inner spans then come only as near to these as the tokens allow.
    char_spans: "Sequence[CharSpan] | None" = None

    @property
    def spans(self) -> list[TagSpan]:
        """The spans of tokens, each before any inside it, if the tags are known to mark spans."""
        outermost = find_spans(self.tags)
        return outer_first([*outermost, *self.inner_spans]) if self.inner_spans else outermost


@dataclass(slots=True)
class Sentence:
    """A sequence of tokens, with whatever else its source says of them.

    Args:
        tokens: The words, as the source spells them.
        tags: A tag for each token, or None if the source has none. In partial labels an item may
            be None, for a tag that is not known, or a tuple of the tags that are allowed.
        features: Extra columns for a model to read, each a list with a value for each token.
        vectors: An array of numbers, [tokens, width].
        text: The raw text that the tokens were found in.
        offsets: Each token's range of characters in the input, the end exclusive.
        text_start: Where `text` starts in the input.
        id: A record's own id, which is given back with its prediction.
        document: The name of the document that the sentence belongs to, if the source tells.
        tasks: With several labels, the tags of each that the sentence has, by name.
        inner_spans: With `overlaps="keep"`, the spans that `tags` cannot spell.
        task_spans: The same for each of `tasks`.

    Examples:
        >>> sentence = Sentence(["Ana", "Ruiz", "sang"], ["B-PER", "I-PER", "O"])
        >>> [(span.type, span.start, span.end) for span in sentence.spans]
        [('PER', 0, 2)]
    """

    tokens: list[str]
    tags: list[Any] | None = None
    features: list[list[str]] = field(default_factory=list)
    vectors: Any = None
    text: str | None = None
    offsets: list[tuple[int, int]] | None = None
    text_start: int = 0
    id: str | int | None = None
    source: str = field(default="", compare=False, repr=False)
    line: int = field(default=0, compare=False, repr=False)  # a Place
    # The lines of a CoNLL-U sentence, comments and line ends included, to write it back.
    conllu: list[str] | None = field(default=None, compare=False, repr=False)
    document: str | None = field(default=None, compare=False)
    plan: Any = field(default=None, compare=False, repr=False)  # the SavedPlan of its file
    tasks: dict[str, list[Any]] = field(default_factory=dict, repr=False)
    inner_spans: list[TagSpan] = field(default_factory=list, repr=False)
    task_spans: dict[str, list[TagSpan]] = field(default_factory=dict, repr=False)
    # What follows `text` in a treebank's running text, and whether a paragraph starts with it.
    space_after: str | None = field(default=None, compare=False, repr=False)
    starts_paragraph: bool = field(default=False, compare=False, repr=False)
    # What stands between it and the sentence before, if both were found in one unlabelled text.
    gap_before: str | None = field(default=None, compare=False, repr=False)
    # The labelled document that it was cut from, so that it can be divided in another way.
    origin: "Document | None" = field(default=None, compare=False, repr=False)
    # Each task's `Labels.char_spans`.
    char_spans: "dict[str, Sequence[CharSpan]]" = field(
        default_factory=dict, compare=False, repr=False
    )
    # All the fields of the record or the table's row that it was read from, if they were wanted.
    record: dict[str, Any] | None = field(default=None, compare=False, repr=False)

    @property
    def spans(self) -> list[TagSpan]:
        """The spans, each with `type`, `start` and `end`, in tokens and with the end exclusive.

        Tags that mark no spans, such as parts of speech, give none.
        """
        tags: list[Label] = self.tags or []
        return Labels(tags if marks_spans(tags) else [], self.inner_spans).spans

    # The next three are for neurotag's own use. They are the one view of the fields with labels.
    @property
    def labels(self) -> dict[str, Labels]:
        """The labels of each task, by its name, whether there is one or several."""
        exact = self.char_spans
        if self.tasks:
            return {
                name: Labels(tags, self.task_spans.get(name, ()), exact.get(name))
                for name, tags in self.tasks.items()
            }
        if self.tags is None:
            return {}
        return {ONLY_TASK: Labels(self.tags, self.inner_spans, exact.get(ONLY_TASK))}

    def labels_of(self, task: str) -> Labels | None:
        """Give one task's labels, if the sentence has them. A lone task answers to any name."""
        return self.labels.get(task if self.tasks else ONLY_TASK)

    def set_labels(self, labels: Mapping[str, Labels]) -> None:
        """Replace all the labels. Those of the first task become `tags` and `inner_spans` too."""
        first = next(iter(labels.values()))
        self.tags, self.inner_spans = list(first.tags), list(first.inner_spans)
        several = labels if self.tasks or list(labels) != [ONLY_TASK] else {}
        self.tasks = {name: list(own.tags) for name, own in several.items()}
        self.task_spans = {
            name: list(own.inner_spans) for name, own in several.items() if own.inner_spans
        }
        self.char_spans = {
            name: own.char_spans for name, own in labels.items() if own.char_spans is not None
        }

    def for_task(self, name: str) -> "Sentence":
        """Give the sentence with one of its `tasks` for its tags, or itself if it has no tasks.

        If it lacks that task, every tag is None.
        """
        if not self.tasks:
            return self
        own = replace(self, tasks={})
        own.set_labels({ONLY_TASK: self.labels_of(name) or Labels([None] * len(self.tokens))})
        return own

    def error(self, problem: str) -> NeurotagError:
        """Give an error that names the sentence's file and line, and then the problem."""
        return NeurotagError(f"{place(self.source, self.line)}: {problem}")


def normalise(word: str) -> str:
    """Give a word in Unicode NFC, so that composed and decomposed accents look the same."""
    return unicodedata.normalize("NFC", word)


def place(source: str, line: int) -> str:
    """Say where something stands, for a message. `line` is a `Place`."""
    where = Place(line)
    if where.is_line:
        return f"{source or 'text'}, line {where.number}"
    return f"{source or 'input'}, sentence {where.number}" if where else source or "input"


def too_long(source: str, line: int) -> NeurotagError:
    """Give the error for a sentence, at this file and line, that has too many tokens."""
    return NeurotagError(
        f"{place(source, line)}: this sentence has more than {MAX_SENTENCE_TOKENS:,} tokens, the "
        "limit. Most likely the sentence breaks are missing: put a blank line after each "
        "sentence, or name the column that numbers them with data.sentence=NAME."
    )
