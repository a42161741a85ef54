"""The version of the rules for raw text, and what a model has added to them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted
from neurotag.text.corrections.abbreviations import key_of_abbreviation

# The first version is tokenizer.py and sentence_ends.py, and a model that names none has it. The
# next adds corrections/. Any change to what they do needs a new version, since a resumed run must
# get the very tokens that it had.
FIRST_VERSION, NEWEST_VERSION = 2, 3


@dataclass(frozen=True)
class Rules:
    """The rules by which a model divides raw text.

    Args:
        version: Which of them apply.
        abbreviations: Words, with their stops, that are one token and do not end a sentence. One
            in lower case stands for any case, and "0" for any digit.
        non_breaking: The same, for words whose stop is a token of its own.
        words: Other tokens that are never cut, such as "don't".
        inside: The kinds of mark that stay inside a word, as "a-0" for a hyphen between a letter
            and a digit, or "a- " for one that ends a word.
        apart: The kinds that are always a token of their own.
    """

    version: int = NEWEST_VERSION
    abbreviations: frozenset[str] = frozenset()
    non_breaking: frozenset[str] = frozenset()
    words: frozenset[str] = frozenset()
    inside: frozenset[str] = frozenset()
    apart: frozenset[str] = frozenset()

    @property
    def has_corrections(self) -> bool:
        """Whether those of corrections/ apply."""
        return self.version > FIRST_VERSION

    def with_abbreviations(self, listed: Iterable[str]) -> "Rules":
        """Give the newest version of these rules, with a user's abbreviations too.

        Each may be written with or without its last stop. "op. cit." stands for both its words.
        """
        if isinstance(listed, str) or not isinstance(listed, Iterable):
            raise NeurotagError(f"abbreviations must be a list of words, not {quoted(listed)}.")
        added = set()
        for entry in listed:
            if not isinstance(entry, str) or not any(map(str.isalnum, entry)):
                raise NeurotagError(f'abbreviations holds {quoted(entry)}. List words, as "Gebr.".')
            added |= {key_of_abbreviation(word.removesuffix(".") + ".") for word in entry.split()}
        return replace(self, version=NEWEST_VERSION, abbreviations=self.abbreviations | added)


FIRST_RULES, NEWEST_RULES = Rules(FIRST_VERSION), Rules()
