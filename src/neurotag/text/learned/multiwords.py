"""Learn which tokens stand for several words, as French "au" does for "à le"."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import NamedTuple, Self

from neurotag.text.learned.classifier import Example, Weights, fit, score
from neurotag.text.learned.spelling import classes, key_of
from neurotag.text.memo import Memo
from neurotag.text.multiwords import has_multiwords, written_tokens
from neurotag.text.sentence import Sentence, normalise

Words = tuple[str, ...]  # empty for a token that is one word

_SEPARATOR = "\t"  # between words, in which CoNLL-U allows a space
_STEM = "\n"  # stands for what an affix rule leaves as it is
_SHORTEST_STEM = 2
_RAREST_READING = 0.05  # of a token; any rarer is more likely a misspelling than a choice
_RAREST_RULE = 0.01  # the share of the tokens that it fits for which a rule must be right
_RULE_PENALTY, _CONTEXT_PENALTY = 0.1, 3.0


class _Rule(NamedTuple):
    """Rewrites a token's edges: prefix "r" and words "yr STEM" make "yr oedd" of "roedd"."""

    prefix: str
    suffix: str
    words: str


@dataclass(eq=False)
class LearnedMultiwords:
    """Expands multiword tokens, by a dictionary and, for new tokens, by rules for their affixes.

    Args:
        weights: Of the features of a token and one way to expand it.
        readings: For each token that the corpus expands, all the ways in which it reads it. The
            words of each are joined by tabs, and reading it as one word is the empty string.
        words: The corpus's words.
        plain: The tokens that it never expands.
        idle: The rules, with spaces between their parts, that would hardly ever be right.
    """

    weights: Weights
    readings: dict[str, list[str]]
    words: frozenset[str]
    plain: frozenset[str]
    idle: frozenset[str] = frozenset()
    _rules: dict[str, dict[str, list[_Rule]]] = field(init=False, repr=False)
    _suffixes: tuple[str, ...] = field(init=False, repr=False)
    _prefixes: tuple[str, ...] = field(init=False, repr=False)  # of the rules with no suffix
    _longest: int = field(init=False, repr=False)
    _choices: Memo[str, tuple[Words, ...]] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        found = Counter(
            rule
            for token, readings in self.readings.items()
            for reading in readings
            if (rule := _rule_of(token, reading))
        )
        rules = sorted(
            rule for rule, tokens in found.items() if tokens > 1 and " ".join(rule) not in self.idle
        )
        self._rules = {}  # by suffix, and then by prefix
        for rule in rules:
            self._rules.setdefault(rule.suffix, {}).setdefault(rule.prefix, []).append(rule)
        self._longest = max((len(affix) for rule in rules for affix in rule[:2]), default=0)
        self._suffixes = tuple({rule.suffix for rule in rules if rule.suffix})
        self._prefixes = tuple({rule.prefix for rule in rules if not rule.suffix})
        self._choices = Memo(self._choices_for)

    @classmethod
    def learn(cls, sentences: Sequence[Sentence]) -> Self | None:
        """Learn from sentences with their text and offsets, unless they have no multiword token."""
        if not any(map(has_multiwords, sentences)):
            return None
        read = [_tokens_and_readings(sentence) for sentence in sentences]
        seen: dict[str, Counter[str]] = defaultdict(Counter)
        spellings: dict[str, str] = {}
        for (token, reading), count in Counter(
            p for s in read for p in zip(*s, strict=True)
        ).items():
            seen[key_of(token)][reading] += count
            spellings.setdefault(key_of(token), token)
        usual = {
            key: [r for r, count in own.most_common() if count >= _RAREST_READING * own.total()]
            for key, own in seen.items()
            if any(own)
        }
        readings = {key: own for key, own in usual.items() if any(own)}
        sources = Counter(
            word for key, own in seen.items() for word in _words_of(key, own)
        )  # the number of different tokens that have each word
        model = cls({}, readings, frozenset(sources), frozenset(seen.keys() - readings.keys()))

        def for_rules() -> Iterator[Example]:
            for key, own in seen.items():  # each token stands in for a new one
                likeliest, own_words = own.most_common(1)[0][0], _words_of(key, own)
                for rule, stem, reading in model._guesses(key):
                    word = _word_with(rule, stem)
                    is_known = sources[word] > (word in own_words)
                    features = _rule_features(rule, stem, spellings[key], is_known)
                    yield features, reading == likeliest, 1

        def for_context() -> Iterator[Example]:
            for tokens, answers in read:
                for at, token in enumerate(tokens):
                    if len(choices := model._choices_in_list(token)) > 1:
                        for reading in choices:
                            yield _context_features(tokens, at, reading), reading == answers[at], 1

        model.weights = fit(for_rules(), _RULE_PENALTY) | fit(for_context(), _CONTEXT_PENALTY)
        return replace(model, idle=_idle_rules(for_rules()))

    def __call__(self, tokens: list[str]) -> dict[int, Words]:
        """Give the words of each multiword token of a sentence, by the token's position."""
        found, choices_of = {}, self._choices.__getitem__
        for at in compress(range(len(tokens)), map(choices_of, tokens)):
            choices, best = choices_of(tokens[at]), 0
            if len(choices) > 1:
                readings = self._choices_in_list(tokens[at])
                scores = [score(self.weights, _context_features(tokens, at, r)) for r in readings]
                best = scores.index(max(scores))
            if choices[best]:
                found[at] = choices[best]
        return found

    def _choices_in_list(self, token: str) -> list[str]:
        return self.readings.get(key_of(token), [])

    def _choices_for(self, token: str) -> tuple[Words, ...]:
        """Give the ways to read a token, if it may be expanded. Its context decides."""
        key = key_of(token)
        if key in self.plain:
            return ()
        if not (
            key in self.readings or key.endswith(self._suffixes) or key.startswith(self._prefixes)
        ):
            return ()
        if len(key.split()) > 1:  # CoNLL-U allows no space in such a token
            return ()
        if key in self.readings:
            return tuple(_spelled_like(token, reading) for reading in self.readings[key])
        best, best_score = "", 0.0
        for rule, stem, reading in self._guesses(key):
            features = _rule_features(rule, stem, token, _word_with(rule, stem) in self.words)
            if (own_score := score(self.weights, features)) > best_score:
                best, best_score = reading, own_score
        return (_spelled_like(token, best),) if best else ()

    def _guesses(self, key: str) -> Iterator[tuple[_Rule, str, str]]:
        """Yield each rule that fits a token, with the stem that it leaves and its reading."""
        spare = len(key) - _SHORTEST_STEM
        for cut in range(min(self._longest, spare) + 1):
            end = len(key) - cut
            if by_prefix := self._rules.get(key[end:]):
                for start in range(min(self._longest, spare - cut) + 1):
                    for rule in by_prefix.get(key[:start], ()):
                        yield rule, key[start:end], rule.words.replace(_STEM, key[start:end])


def _idle_rules(examples: Iterable[Example]) -> frozenset[str]:
    """Name the rules that fit many tokens and are right for few, as one for "s" is in English."""
    seen, right = Counter[str](), Counter[str]()
    for features, is_right, _ in examples:
        name = features[1].removeprefix("b")
        seen[name] += 1
        right[name] += is_right
    return frozenset(name for name in seen if right[name] < _RAREST_RULE * seen[name])


def _tokens_and_readings(sentence: Sentence) -> tuple[list[str], list[str]]:
    if not has_multiwords(sentence):
        return sentence.tokens, [""] * len(sentence.tokens)
    tokens = list(written_tokens(sentence))
    readings = [_SEPARATOR.join(map(key_of, t.words)) if len(t.words) > 1 else "" for t in tokens]
    return [token.form for token in tokens], readings


def _words_of(key: str, readings: Iterable[str]) -> set[str]:
    return {word for reading in readings for word in (reading or key).split(_SEPARATOR)}


def _rule_of(key: str, reading: str) -> _Rule | None:
    """Give the rule that keeps as much of a token as one of its words has, if that is enough."""
    words = reading.split(_SEPARATOR)
    stem, start, number = "", 0, 0
    for n, word in enumerate(words):
        while len(word) > len(stem) and (longer := word[: len(stem) + 1]) in key:
            stem, start, number = longer, key.index(longer), n
    if len(stem) < _SHORTEST_STEM or stem == key:
        return None
    words[number] = _STEM + words[number][len(stem) :]
    return _Rule(key[:start], key[start + len(stem) :], _SEPARATOR.join(words))


def _word_with(rule: _Rule, stem: str) -> str:
    """Give the word that a rule makes of a stem."""
    return stem + rule.words.partition(_STEM)[2].partition(_SEPARATOR)[0]


def _rule_features(rule: _Rule, stem: str, token: str, is_known: bool) -> list[str]:
    name = " ".join(rule)
    side = "suffix" if rule.suffix else "prefix"
    edge = stem[::-1] if rule.suffix else stem  # from the affix inwards
    return [
        "a",
        f"b{name}",
        f"c{is_known} {min(len(stem), 6)}",
        f"d{name} {is_known}",
        f"e{name} {edge[:1]}",
        f"f{name} {edge[:2]}",
        f"g{name} {edge[:3]}",
        f"h{side} {edge[:1]}",
        f"i{side} {edge[:2]}",
        f"j{side} {edge[:3]}",
        f"k{side} {stem}",
        f"l{name} {classes(token[:1])}",
        f"m{name} {edge[-2:]}",
        f"n{len(rule.prefix + rule.suffix)} {is_known}",
    ]


def _context_features(tokens: list[str], at: int, reading: str) -> list[str]:
    before, earlier, after = (
        key_of(tokens[at + step]) if 0 <= at + step < len(tokens) else "" for step in (-1, -2, 1)
    )
    name = f"{key_of(tokens[at])} {reading}"
    is_expanded = bool(reading)
    return [
        f"A{name}",
        f"B{name} {classes(tokens[at][:2])}",
        f"C{name} {before}",
        f"D{name} {after}",
        f"E{name} {before[-2:]}",
        f"F{name} {before[-3:]}",
        f"G{name} {after[-2:]}",
        f"H{name} {earlier}",
        f"I{is_expanded} {before}",
        f"J{is_expanded} {after}",
    ]


def _spelled_like(token: str, reading: str) -> Words:
    """Give the words of a reading with the token's own capitals and apostrophes."""
    if not reading:
        return ()
    words, token = reading.split(_SEPARATOR), normalise(token)
    if "".join(words) == key_of(token) and len(token) == len(key_of(token)):
        pieces = []
        for word in words:
            pieces.append(token[: len(word)])
            token = token[len(word) :]
        return tuple(pieces)
    if token.isupper() and len(token) > 1:
        return tuple(map(str.upper, words))
    if token[0].isupper():
        words[0] = words[0].capitalize()
    return tuple(words)
