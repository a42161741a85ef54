"""A text with its spans: what readers give for raw text, and what a tagger gives back."""

from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

from neurotag.errors import NeurotagError
from neurotag.tags.schemes import marks_spans
from neurotag.text.highlighting import framed, marked_text
from neurotag.text.redaction import PLACEHOLDER, Redacted, redact, without_colours
from neurotag.text.sentence import Range

BY_MODEL, BY_RULE = "model", "rule"  # what may find a span
_MOST_SHOWN = 100_000  # characters, in a notebook


@dataclass(frozen=True, slots=True)
class CharSpan:
    """A stretch of a document's characters, such as a name.

    Attributes:
        type: Its type, such as "PER".
        start_char: The offset of its first character in the document's text.
        end_char: The offset after its last character.
        text: The characters that it covers.
        probability: That exactly this span is there, with this type. None if no model found it.
        depth: Its layer among the nested spans that a model found. The outermost is 0.
        found_by: "model" or "rule", if a tagger found it. A rule's span has the probability 1.

    Examples:
        >>> span = neurotag.load("runs/mine").annotate("Maria left Lima.").spans[1]
        >>> span
        CharSpan(type='LOC', start_char=11, end_char=15, text='Lima')
        >>> span.probability > 0.9
        True
    """

    type: str
    start_char: int
    end_char: int
    text: str = ""
    line: int = field(default=0, compare=False, repr=False)  # where its file lists it
    probability: float | None = field(default=None, compare=False, repr=False)
    depth: int = field(default=0, compare=False, repr=False)
    found_by: str = field(default=BY_MODEL, compare=False, repr=False)


def moved(span: CharSpan, by: int) -> CharSpan:
    """Give the same span, counted from another place."""
    return (
        replace(span, start_char=span.start_char + by, end_char=span.end_char + by) if by else span
    )


@dataclass(frozen=True)
class Boundaries:
    """How a file divides a text. What it leaves open is for a segmenter to find."""

    sentences: list[Range] | None = None
    tokens: list[Range] | None = None
    breaks: tuple[int, ...] = ()  # offsets at which a sentence ends, such as after a title
    is_record: bool = False  # whether the text is a field of a record, or a cell of a table
    # Whether the file did not give `sentences` and `tokens`, but only looks as if it were
    # tokenised. They count only with `keep_whole`, since the same text alone would lack them.
    is_guessed: bool = False


@dataclass
class Document:
    """A text and its spans. A notebook shows it with the spans highlighted.

    Attributes:
        text: The text, as its source spells it.
        id: A record's own id, if it has one.
        tasks: The spans of each task, by name. A lone task is called "tags". It is empty if the
            text has no labels.
        sentences: A `Prediction` for each sentence, if a tagger has annotated the text.

    Examples:
        >>> document = neurotag.load("runs/mine").annotate("Maria left.  Omar Haddad left Lima.")
        >>> [document.text[span.start_char : span.end_char] for span in document.spans]
        ['Maria', 'Omar Haddad', 'Lima']
        >>> document.sentences[0].tokens
        ['Maria', 'left', '.']
    """

    text: str
    id: str | int | None = None
    tasks: dict[str, list[CharSpan]] = field(default_factory=dict)
    sentences: list[Any] = field(default_factory=list, repr=False)
    # The rest is for neurotag's own use. All ranges count from the start of `text`.
    boundaries: Boundaries = field(default=Boundaries(), compare=False, repr=False)
    start: int = field(default=0, compare=False, repr=False)  # of `text` in its file
    source: str = field(default="", compare=False, repr=False)
    line: int = field(default=0, compare=False, repr=False)
    # What its sentences have as `Sentence.document`. Several records may share one.
    name: str | None = field(default=None, compare=False, repr=False)
    # All the fields of the record or the table's row that it was read from, if they were wanted.
    record: dict[str, Any] | None = field(default=None, compare=False, repr=False)
    # Columns with a value for each token of `boundaries`: extra inputs, and tags by task.
    features: list[list[str]] = field(default_factory=list, compare=False, repr=False)
    vectors: Any = field(default=None, compare=False, repr=False)
    token_tags: dict[str, list[Any]] = field(default_factory=dict, compare=False, repr=False)
    # Where nobody has said that there is no span, so that a token outside the spans has no tag.
    unjudged: list[Range] = field(default_factory=list, compare=False, repr=False)
    # The spans that `data.overlaps` left out. Tokens and sentences still respect their edges.
    left_out: list[Range] = field(default_factory=list, compare=False, repr=False)
    # The spans that tags cannot spell. A sentence that holds one cannot be learned or scored.
    unusable: list[Range] = field(default_factory=list, compare=False, repr=False)

    @property
    def spans(self) -> list[CharSpan]:
        """The spans of the first task, in the order of the text."""
        return next(iter(self.tasks.values()), [])

    def redact(self, style: str = PLACEHOLDER) -> Redacted:
        """Take the spans of every task out of the text.

        Args:
            style: "placeholder" gives the same words of one type the same name, such as [PER_1].
                "mask" puts * for each character but white space, and so keeps the length.

        Returns:
            The new text, with what is needed to restore it.

        Examples:
            >>> document = neurotag.load("runs/mine").annotate("Maria left Lima. Maria left.")
            >>> document.redact().text
            '[PER_1] left [LOC_1]. [PER_1] left.'
            >>> document.redact("mask").text
            '***** left ****. ***** left.'
        """
        spans = list(chain(*self.tasks.values()))
        tags = [tag for sentence in self.sentences for tag in sentence.tags]
        if not self.tasks or (tags and not spans and not marks_spans(tags)):
            raise NeurotagError("Nothing has looked for spans in this text. Annotate it first.")
        if self.unjudged:
            raise NeurotagError("Part of this text is unlabelled, and would pass through.")
        if self.sentences and without_colours(self.text) != self.text:
            raise NeurotagError(
                "This text has a terminal's colour codes, which may have hidden a name from the "
                "tagger. Remove them before you annotate it, or use the command neurotag redact."
            )
        [text], key = redact([self.text], [spans], style)
        return Redacted(text, key)

    def _repr_html_(self) -> str:
        """Give what a notebook shows: the text, with the spans of every task."""
        if len(self.text) <= _MOST_SHOWN:
            return framed([marked_text(self.text, chain(*self.tasks.values()))])
        spans = (span for span in chain(*self.tasks.values()) if span.end_char <= _MOST_SHOWN)
        rest = f"<i> … and {len(self.text) - _MOST_SHOWN:,} more characters</i>"
        return framed([marked_text(self.text[:_MOST_SHOWN], spans), rest])
