"""Learn which spaces lie inside a token, as in Vietnamese words and French numbers."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple, Self

from neurotag.text.learned.classifier import Weights, fit, jackknife, score
from neurotag.text.learned.cuts import token_counts, token_ranges
from neurotag.text.learned.spelling import key_of, shape
from neurotag.text.memo import Memo
from neurotag.text.sentence import Sentence
from neurotag.text.tokenizer import Range

_RAREST = 0.1  # the odds of a kind of space lying inside a token, below which it is not weighed
_PENALTY = 1.0
_MOST_PIECES = 8  # of one token


class _Piece(NamedTuple):
    """A token or a part of one, as features see it."""

    word: str
    shape: str
    as_left: str  # its shape, and how often the corpus joins it to what follows
    as_right: str  # the same for what comes before


_NOTHING = _Piece("", "", "", "")


@dataclass(eq=False)
class LearnedJoins:
    """Joins pieces that have white space between them into one token.

    Args:
        weights: Of the features of a space.
        kinds: The shapes of the pairs of pieces that the corpus joins.
        unlikely: The kinds of space that it all but never has inside a token.
        counts: How often it has each token.
    """

    weights: Weights
    kinds: frozenset[str]
    unlikely: frozenset[str]
    counts: dict[str, int]
    _left_shapes: frozenset[str] = field(init=False, repr=False)
    _pairs: frozenset[tuple[str, str]] = field(init=False, repr=False)
    _places: Counter[tuple[str, str]] = field(init=False, repr=False)
    _pieces: Memo[str, _Piece] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        self._places, pairs = Counter(), set()
        for token, count in self.counts.items():
            pieces = token.split()
            for piece in pieces:
                self._places[piece, "any"] += count
            for left, right in pairwise(pieces):
                self._places[left, "left"] += count
                self._places[right, "right"] += count
                pairs.add((left, right))
        self._pairs, self._pieces = frozenset(pairs), Memo(self._piece)
        self._left_shapes = frozenset(kind.partition(" ")[0] for kind in self.kinds)

    @classmethod
    def learn(cls, sentences: Sequence[Sentence]) -> Self | None:
        """Learn from sentences with their text and offsets, unless no token holds a space."""
        seen = Counter[str]()
        for token, count in token_counts(sentences).items():
            for left, right in pairwise(token.split()):
                seen[f"{_shape(left)} {_shape(right)}"] += count
        kinds = frozenset(kind for kind, count in seen.items() if count > 1)
        if not kinds:
            return None

        spaces = []
        for part, counts in jackknife(sentences, _counts):
            reader = cls({}, kinds, frozenset(), counts)
            for sentence in part:
                text, tokens = sentence.text or "", token_ranges(sentence)
                ranges, starts = _pieces_of(text, tokens), {start for start, _ in tokens}
                for number, kind, around in reader._spaces(text, ranges):
                    spaces.append(
                        (kind, reader._features(*around), ranges[number][0] not in starts)
                    )
        answers = Counter((kind, is_inside) for kind, _, is_inside in spaces)
        unlikely = frozenset(
            kind for kind, _ in answers if answers[kind, True] + 1 < _RAREST * answers[kind, False]
        )
        examples = (
            (features, is_inside, 1) for k, features, is_inside in spaces if k not in unlikely
        )
        return cls(fit(examples, _PENALTY), kinds, unlikely, dict(_counts(sentences)))

    def __call__(self, text: str, ranges: list[Range]) -> list[Range]:
        """Give the tokens of a sentence, from the ranges of their pieces."""
        joined = {
            number
            for number, _, around in self._spaces(text, ranges)
            if score(self.weights, self._features(*around)) > 0
        }
        if not joined:
            return ranges
        tokens: list[Range] = []
        pieces = 0
        for number, (start, end) in enumerate(ranges):
            if number in joined and pieces < _MOST_PIECES:
                tokens[-1], pieces = (tokens[-1][0], end), pieces + 1
            else:
                tokens.append((start, end))
                pieces = 1
        return tokens

    def _piece(self, text: str) -> _Piece:
        word, own = key_of(text), _shape(text)
        seen = self._places[word, "any"]
        if not seen:
            return _Piece(word, own, f"{own} ? ", f"{own} ? ")
        often = "+" if seen > 3 else " "
        left, right = (round(4 * self._places[word, side] / seen) for side in ("left", "right"))
        return _Piece(word, own, f"{own} {left}{often}", f"{own} {right}{often}")

    def _spaces(self, text: str, ranges: list[Range]) -> Iterator[tuple[int, str, list[_Piece]]]:
        """Yield the number of each piece that may join the one before.

        With it come the kind of the space between them, and the two pieces on either side.
        """
        pieces = [_NOTHING, *[self._pieces[text[a:b]] for a, b in ranges], _NOTHING]
        for n, (a, b) in enumerate(pairwise(pieces[1:-1]), 1):
            if a.shape not in self._left_shapes:
                continue
            is_listed = (a.word, b.word) in self._pairs
            kind = "listed" if is_listed else a.as_left + b.as_right
            if kind in self.unlikely or ranges[n - 1][1] == ranges[n][0]:
                continue
            if f"{a.shape} {b.shape}" in self.kinds:
                yield n, kind, pieces[n - 1 : n + 3]

    def _features(self, before: _Piece, a: _Piece, b: _Piece, after: _Piece) -> list[str]:
        shapes, pairs = f"{a.shape} {b.shape}", self._pairs
        listed = "+" if (a.word, b.word) in pairs else "-"
        on_left = "+" if (before.word, a.word) in pairs else "-"
        on_right = "+" if (b.word, after.word) in pairs else "-"
        return [
            f"a{shapes}{on_left}{listed}{on_right}",
            f"b{a.word} {b.word}",
            f"c{a.word}",
            f"d{b.word}",
            f"e{a.as_left}{b.as_right}{listed}",
            f"f{before.shape} {shapes} {after.shape}",
            f"g{a.word} {b.shape}{listed}",
            f"h{a.shape} {b.word}{listed}",
            f"i{before.as_left}{a.as_right}{on_left}{listed}",
            f"j{b.as_left}{after.as_right}{listed}{on_right}",
            f"k{before.word} {shapes}",
            f"l{shapes} {after.word}",
            f"m{shapes}{listed}" if a.word[0] == b.word[0] else "m",
        ]


def _shape(piece: str) -> str:
    """Give a piece's shape. A number's tells whether it could be a group of thousands."""
    return "ddd" if len(piece) == 3 and piece.isdecimal() else shape(piece)


def _counts(sentences: Iterable[Sentence]) -> Counter[str]:
    counts: Counter[str] = Counter()
    for token, count in token_counts(sentences).items():
        counts[key_of(token)] += count
    return counts


def _pieces_of(text: str, tokens: list[Range]) -> list[Range]:
    """Cut tokens at the white space inside them."""
    ranges = []
    for start, end in tokens:
        for piece in text[start:end].split():
            start = text.index(piece, start) + len(piece)
            ranges.append((start - len(piece), start))
    return ranges
