"""Replace the spans of a document by placeholders or masks, and put them back."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted
from neurotag.text.highlighting import Marked
from neurotag.text.sentence import normalise

PLACEHOLDER, MASK = STYLES = ("placeholder", "mask")
ANY_PLACEHOLDER = re.compile(r"\[[\w-]+_\d+\]")
_COLOUR = re.compile(r"\x1b\[[\d;]*m")


@dataclass
class Key:
    """What was taken out of one document, which may have several texts, as a table's row has."""

    placeholders: dict[str, str] = field(default_factory=dict)  # and the words of each
    # Each mention in turn, where they are not all spelled alike, as when a line breaks in one.
    mentions: dict[str, list[str]] = field(default_factory=dict)
    masks: list[tuple[int, int, str]] = field(default_factory=list)  # which text, where, and what

    def restore(self, texts: Sequence[str]) -> list[str]:
        """Put back what was taken out of these texts, or of others with the same placeholders."""
        if self.masks:
            return self._unmasked(texts)
        counts = Counter(found for text in texts for found in ANY_PLACEHOLDER.findall(text))
        turns = {name: iter(own) for name, own in self.mentions.items() if len(own) == counts[name]}

        def words(match: re.Match[str]) -> str:
            name = match[0]
            return next(turns[name]) if name in turns else self.placeholders.get(name, name)

        return [ANY_PLACEHOLDER.sub(words, text) for text in texts]

    def _unmasked(self, texts: Sequence[str]) -> list[str]:
        restored = list(map(list, texts))
        for number, start, words in self.masks:
            if number >= len(texts) or not texts[number].startswith(_masked(words), start):
                raise NeurotagError(
                    "A mask is restored by its place, and this text has none there. For text that "
                    "is to be edited, redact with placeholders."
                )
            restored[number][start : start + len(words)] = words
        return ["".join(characters) for characters in restored]


class Redacted:
    """A text without its spans. Get one from `Document.redact`.

    Attributes:
        text: The text, with a placeholder or a mask for each span.

    Examples:
        >>> neurotag.load("runs/mine").annotate("Maria left Lima.").redact()
        Redacted(text='[PER_1] left [LOC_1].')
    """

    def __init__(self, text: str, key: Key) -> None:
        self.text, self._key = text, key

    @property
    def key(self) -> dict[str, str]:
        """The words that each placeholder stands for. Keep it as you would the original.

        Examples:
            >>> neurotag.load("runs/mine").annotate("Maria left Lima.").redact().key
            {'[PER_1]': 'Maria', '[LOC_1]': 'Lima'}
        """
        return dict(self._key.placeholders)

    def restore(self, text: str) -> str:
        """Put the words back in place of the placeholders.

        Args:
            text: The redacted text, which gives the original exactly, or any other that uses its
                placeholders. Masks are restored only where they stood.

        Returns:
            The text with the words.

        Examples:
            >>> redacted = neurotag.load("runs/mine").annotate("Maria left Lima.").redact()
            >>> redacted.restore("Why did [PER_1] go?")
            'Why did Maria go?'
        """
        if not isinstance(text, str):
            raise NeurotagError(f"restore takes one string, not a {type(text).__name__}.")
        return self._key.restore([text])[0]

    def __repr__(self) -> str:
        return f"Redacted(text={self.text!r})"


def require_style(style: str) -> None:
    """Refuse a style of redaction that there is not."""
    if style not in STYLES:
        raise NeurotagError(f"style is {quoted(style)}, but must be {' or '.join(STYLES)}.")


def without_colours(text: str) -> str:
    """Blank a terminal's colour codes, whose last letter would hide the start of a name."""
    return _COLOUR.sub(lambda code: " " * len(code[0]), text)


def redact(
    texts: Sequence[str], spans: Sequence[Iterable[Marked]], style: str
) -> tuple[list[str], Key]:
    """Take the spans out of each of one document's texts, and give those with the key."""
    require_style(style)
    key, namer, redacted = Key(), _Namer(texts), []
    for number, (text, own) in enumerate(zip(texts, spans, strict=True)):
        pieces, done = list[str](), 0
        for kind, start, end in _apart(own):
            words = text[start:end]
            if style == MASK:
                key.masks.append((number, start, words))
                pieces += text[done:start], _masked(words)
            else:
                name = namer.name_for(kind, words)
                key.mentions.setdefault(name, []).append(words)
                pieces += text[done:start], name
            done = end
        redacted.append("".join(pieces) + text[done:])
    key.placeholders = {name: min(own, key=_oddness) for name, own in key.mentions.items()}
    key.mentions = {name: own for name, own in key.mentions.items() if len(set(own)) > 1}
    return redacted, key


class _Namer:
    """Numbers the placeholders of each type, and skips any that the document holds already."""

    def __init__(self, texts: Sequence[str]) -> None:
        self._taken = {found for text in texts for found in ANY_PLACEHOLDER.findall(text)}
        self._names: dict[tuple[str, str], str] = {}
        self._counts: Counter[str] = Counter()

    def name_for(self, kind: str, words: str) -> str:
        same = kind, " ".join(normalise(words).split())
        while same not in self._names:
            label = re.sub(r"[^\w-]+", "_", kind) or "SPAN"
            self._counts[label] += 1
            if (name := f"[{label}_{self._counts[label]}]") not in self._taken:
                self._names[same] = name
        return self._names[same]


def _apart(spans: Iterable[Marked]) -> Iterator[tuple[str, int, int]]:
    """Give spans that cover the same text and do not overlap. An outer one hides those inside."""
    reach = 0
    for span in sorted(spans, key=lambda span: (span.start_char, -span.end_char)):
        if span.end_char > max(reach, span.start_char):
            yield span.type, max(reach, span.start_char), span.end_char
            reach = span.end_char


def _masked(words: str) -> str:
    return re.sub(r"\S", "*", words)


def _oddness(words: str) -> bool:
    return words != " ".join(words.split())
