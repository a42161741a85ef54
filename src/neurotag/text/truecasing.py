"""Restore the usual case of a sentence that is all in lower case, or all in capitals.

A logistic regression tells of each word whether it has a capital, from the word and its neighbours.
It is learned from a model's own training text. See Lita et al. (2003), "tRuEcasIng".

Checkpoints and exports hold only its tables, so a change here changes their results.
examples/javascript/truecase.js does the same.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from neurotag.text.sentence import normalise

REACH = 2  # how many neighbours on each side are read
WINDOW = 2 * REACH + 1
EDGE = ""  # stands for the words beyond a sentence's ends
UNSEEN = "unseen"  # the habit of a word that the training text lacks
# A name that is left in lower case is lost, whereas the tagger can overrule a needless capital.
# Weights have two decimals, so no score is so near to this that the order of a sum could matter.
_LEAST_SCORE = -0.705
_MOST_REMEMBERED = 100_000  # words


def lacks_case(tokens: Sequence[str]) -> bool:
    """Tell whether a sentence has letters with case, and all of them have the same."""
    text = "".join(tokens)
    return text.islower() or text.isupper()


def key_of(token: str) -> str:
    """Give the form by which a word is known."""
    return normalise(token.lower())


def with_capital(word: str) -> str:
    """Give a word with its first letter in upper case, and the rest as they are."""
    return word[:1].upper() + word[1:]


def features_of(word: str, habit: str) -> list[str]:
    """Describe a word in lower case. `habit` says how often other text gives it a capital."""
    form = "letters" if word.isalpha() else "digits" if word[:1].isdecimal() else "other"
    features = [f"h {habit} {form}", f"n {habit} {min(len(word), 10)}"]
    if habit != UNSEEN:
        return [*features, f"w {word}"]
    return [*features, f"p {word[:3]}", *(f"s {word[-size:]}" for size in (1, 2, 3, 4))]


@dataclass(frozen=True)
class Truecaser:
    """Restores case.

    Args:
        habits: For each training word, a class for how often it has a capital within a sentence.
        spellings: How words are written when they have one, if not just with a first capital.
        weights: For each feature, what it adds to the score of each of the WINDOW words around it.
    """

    habits: dict[str, str]
    spellings: dict[str, str]
    weights: dict[str, list[float]]
    _scores: dict[str, np.ndarray] = field(default_factory=dict, repr=False, compare=False)

    def __call__(self, tokens: list[str]) -> list[str]:
        """Give the tokens with their case restored, or the same list if they do not lack it."""
        if not lacks_case(tokens):
            return tokens
        words = list(map(key_of, tokens))
        padded = [*[EDGE] * REACH, *words, *[EDGE] * REACH]
        votes = np.array([self._votes(word) for word in padded])  # [words + 2 * REACH, WINDOW]
        scores = sum(votes[place : place + len(words), place] for place in range(WINDOW))
        restored = [
            self.spellings.get(word, with_capital(word)) if score > _LEAST_SCORE else word
            for word, score in zip(words, np.asarray(scores).tolist(), strict=True)
        ]
        restored[0] = with_capital(restored[0])
        return restored

    def _votes(self, word: str) -> np.ndarray:
        if (votes := self._scores.get(word)) is None:
            features = features_of(word, self.habits.get(word, UNSEEN))
            known = [self.weights[feature] for feature in features if feature in self.weights]
            votes = np.sum([[0.0] * WINDOW, *known], axis=0)
            if len(self._scores) >= _MOST_REMEMBERED:
                self._scores.clear()
            self._scores[word] = votes
        return votes

    def pack(self) -> str:
        """Give it as JSON, for a checkpoint."""
        parts = {"habits": self.habits, "spellings": self.spellings, "weights": self.weights}
        return json.dumps(parts, separators=(",", ":"))

    @classmethod
    def unpack(cls, packed: str) -> "Truecaser":
        """Undo `pack`."""
        return cls(**json.loads(packed))
