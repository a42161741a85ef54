"""Edit scripts, which say how to get from a word to its lemma in a way that fits other words too.

See Chrupała (2006), "Simple Data-Driven Context-Sensitive Lemmatization".
"""

from collections.abc import Callable
from difflib import SequenceMatcher
from typing import NamedTuple

# Of two that serve equally well, the earlier is used.
_CASES: dict[str, Callable[[str], str]] = {
    "lower": str.lower,
    "title": str.capitalize,
    "keep": str,
    "upper": str.upper,
}
_LONGEST_ALIGNED = 100  # characters; aligning takes time that grows with their square


class EditScript(NamedTuple):
    """Sets a word's case, then replaces its start and its end. By default it changes nothing."""

    case: str = "keep"
    old_start: str = ""
    new_start: str = ""
    old_end: str = ""
    new_end: str = ""
    has_stem: bool = True  # if not, it replaces one whole word, as in went -> go

    def apply(self, word: str) -> str | None:
        """Give the lemma, or None if the script does not fit the word."""
        case, old_start, new_start, old_end, new_end, has_stem = self
        word = _CASES[case](word)
        if not (word.endswith(old_end) and word.startswith(old_start)):
            return None
        stem = word[len(old_start) : len(word) - len(old_end)]
        return new_start + stem + new_end if bool(stem) == has_stem else None


def find_script(word: str, lemma: str) -> EditScript:
    """Give the script that keeps the longest stretch of the word."""
    best, longest = EditScript("lower", old_end=word.lower(), new_end=lemma, has_stem=False), 0
    for case, recase in _CASES.items():
        form = recase(word)
        if form == lemma:
            return EditScript(case)
        if max(len(form), len(lemma)) > _LONGEST_ALIGNED:
            continue
        at, to, size = SequenceMatcher(None, form, lemma, autojunk=False).find_longest_match()
        # One letter in common is chance, unless both words start with it.
        if size > longest and (size > 1 or at == to == 0):
            ends = form[at + size :], lemma[to + size :]
            best, longest = EditScript(case, form[:at], lemma[:to], *ends), size
    return best
