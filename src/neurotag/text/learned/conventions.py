"""Learn what tokens alone can show: abbreviations, and which marks stay inside a word."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from neurotag.text.corrections.abbreviations import key_of_abbreviation
from neurotag.text.corrections.tokens import JOINING_MARKS, joining_marks
from neurotag.text.rules import Rules
from neurotag.text.segmenter import Segmenter
from neurotag.text.sentence import Sentence
from neurotag.text.tokenizer import ADDRESS

_SHORT_WORD = re.compile(r"(?:[^\W\d_]{1,8}(?:\.-?[^\W\d_]{1,6}){0,3}|0{1,3})\.")
_STRONG, _WEAK = 2, 1  # how much one sign of an abbreviation counts. A strong one is enough.
_LONGEST_USUAL = 7  # characters of an abbreviation. A longer one needs more signs.
_FEWEST_NUMBERS = 5  # ordinals such as "3.", before all such numbers are taken for them
_FEWEST_INSIDE, _FEWEST_APART = 2, 20  # marks of a kind
# A dash or a slash that is a token has often had spaces around it, so it says little.
_WEIGHT_OF_APART = 0.25
_MOST_SLIPS = 0.02  # the share of a kind of mark that may be inside, if it is always to be cut
_LONGEST_WORD = 20  # characters


@dataclass
class _Counts:
    """What a corpus shows. The keys of the last five are words with a stop."""

    tokens: Counter[str] = field(default_factory=Counter)  # of the sentences that have no text
    apart: Counter[str] = field(default_factory=Counter)  # of those, the marks that are tokens
    plain: Counter[str] = field(default_factory=Counter)  # the word had no stop
    final: Counter[str] = field(default_factory=Counter)  # its stop may have ended a sentence
    cut: Counter[str] = field(default_factory=Counter)  # its stop was a token, and not the last
    attached: Counter[str] = field(default_factory=Counter)  # its token held the stop
    detached: Counter[str] = field(default_factory=Counter)  # the sentence went on after the stop


def learn_conventions(sentences: Iterable[Sentence], rules: Rules) -> Rules:
    """Give `rules` with what these sentences add to them.

    All sentences teach abbreviations. Only those that have no text teach where tokens are cut,
    since the others were cut by the rules, or show that better by their offsets.
    """
    counts, words = _Counts(), Counter[str]()
    for sentence in sentences:
        words.update(sentence.tokens)
        _count_stops(sentence, counts)
        if sentence.text is None:
            counts.tokens.update(sentence.tokens)
            _count_marks(sentence.tokens, counts.apart)
    for word, count in words.items():
        counts.plain[key_of_abbreviation(word) + "."] += count
    rules = _with_kinds(_with_abbreviations(rules, counts), counts)
    segmenter = Segmenter(rules=rules)
    kept = {
        token
        for token, count in counts.tokens.items()
        if count >= _FEWEST_INSIDE and _is_word(token) and _is_cut(token, segmenter)
    }
    return replace(rules, words=rules.words | kept)


def _count_stops(sentence: Sentence, counts: _Counts) -> None:
    tokens = sentence.tokens
    for at in [at for at, token in enumerate(tokens) if token.endswith(".")]:
        is_apart = tokens[at] == "."
        if is_apart and (at == 0 or _has_space_before(sentence, at)):
            continue
        word = key_of_abbreviation(tokens[at - 1] + "." if is_apart else tokens[at])
        if not _SHORT_WORD.fullmatch(word):
            continue
        counts.plain[word] -= is_apart
        following = next((t[:1] for t in tokens[at + 1 : at + 4] if t[:1].isalnum()), "")
        counts.cut[word] += bool(following and is_apart and sentence.text is None)
        if not following:
            counts.final[word] += 1
        elif not is_apart:
            counts.attached[word] += _STRONG
        elif any(span.start < at < span.end - 1 for span in sentence.spans):
            counts.detached[word] += _STRONG
        elif tokens[at + 1] == "," or (tokens[at + 1][:1].islower() and tokens[0][:1].isupper()):
            counts.detached[word] += _WEAK
        else:
            counts.final[word] += 1


def _has_space_before(sentence: Sentence, at: int) -> bool:
    return sentence.offsets is not None and sentence.offsets[at - 1][1] < sentence.offsets[at][0]


def _count_marks(tokens: list[str], apart: Counter[str]) -> None:
    """Count each mark that is a token as all the kinds that it would be with fewer spaces."""
    for at in [at for at in range(1, len(tokens) - 1) if tokens[at] in JOINING_MARKS]:
        left, mark, right = tokens[at - 1][-1:], tokens[at], tokens[at + 1][:1]
        texts = left + mark + right, left + mark, mark + right
        apart.update({kind for text in texts for _, kind in joining_marks(text)})


def _with_abbreviations(rules: Rules, counts: _Counts) -> Rules:
    segmenter = Segmenter(rules=rules)
    attached: set[str] = set()
    # Of the abbreviations that the rules know, only the way with their stops is to be learned.
    detached = {
        word
        for word, count in counts.cut.items()
        if _STRONG * count > max(counts.attached[word], _STRONG) and not _is_cut(word, segmenter)
    }
    for word, signs in (counts.attached + counts.detached).items():
        if word[0] == "0":
            is_likely = counts.attached[word] >= _STRONG * max(counts.final[word], _FEWEST_NUMBERS)
        else:
            fewest = _STRONG if len(word) <= _LONGEST_USUAL else _STRONG + 1
            is_likely = signs >= max(fewest, counts.plain[word] + 1, counts.final[word])
        if is_likely and _is_cut(word, segmenter):
            (attached if counts.attached[word] > counts.detached[word] else detached).add(word)
    return replace(
        rules,
        abbreviations=rules.abbreviations | attached,
        non_breaking=rules.non_breaking | detached,
    )


def _with_kinds(rules: Rules, counts: _Counts) -> Rules:
    """Settle the kinds of mark that the corpus keeps inside its words, or never has there."""
    segmenter = Segmenter()
    inside, wrongly_cut = Counter[str](), Counter[str]()
    for token, count in counts.tokens.items():
        if token.isalnum() or ADDRESS.search(token):
            continue
        edges = {edge for own in segmenter(f"{token} x") for edge in own} - {0, len(token)}
        for at, kind in joining_marks(token):
            inside[kind] += count
            wrongly_cut[kind] += count * (at in edges or at + 1 in edges)
    kept = {
        kind
        for kind, count in wrongly_cut.items()
        if count >= max(_FEWEST_INSIDE, _WEIGHT_OF_APART * counts.apart[kind])
    }
    cut = {
        kind
        for kind, count in counts.apart.items()
        if count >= _FEWEST_APART and inside[kind] <= _MOST_SLIPS * count
        # Between words, a stop that is a token has ended a sentence.
        if " " not in kind and (kind[1] != "." or kind == "0.0")
    }
    return replace(rules, inside=rules.inside - cut | kept, apart=rules.apart - kept | cut)


def _is_word(token: str) -> bool:
    """Tell whether a token is such as "don't" or "'s", and no word with punctuation left on it."""
    starts_well = token[:1].isalnum() or (token[:1] in "'’" and len(token) <= 3)
    return starts_well and token[-1:].isalnum() and len(token) <= _LONGEST_WORD and " " not in token


def _is_cut(token: str, segmenter: Segmenter) -> bool:
    return len(segmenter(f"{token} x")) > 2
