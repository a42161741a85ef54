"""Rules that add spans, veto spans, and repeat a find throughout its document."""

import hashlib
import json
import logging
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import regex

from neurotag.annotators.identifiers import BUILTINS
from neurotag.annotators.overlaps import Taken, in_text_order, longest_first
from neurotag.annotators.terms import Terms
from neurotag.annotators.token_patterns import TokenPatterns
from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted
from neurotag.text.document import BY_RULE, CharSpan, Document
from neurotag.text.sentence import Range, place

log = logging.getLogger(__name__)

SPAN_GROUP = "span"
_LEAST_SECONDS, _CHARACTERS_A_SECOND = 2, 100_000  # that a regex may take
_MOST_HELD = 2_000_000  # characters of one document, within which a find is repeated backwards too
_LONGEST_REPEATED = 500  # characters; an encoded picture would take quadratic time to look for
_PERSON_TYPES = ("per", "pers", "person")
_AFTER_SURNAME = regex.compile(r"(?:,.*|['’]s|\s(?:[JS]r\.?|[IV]+))+$", regex.S)


@dataclass(frozen=True)
class Rule:
    """One rule, with all that it read from files. It has one of the last four fields."""

    where: str  # its file and line, for messages
    type: str = ""  # a veto with none holds for every type, and patterns have their own
    ignore_case: bool = False
    regions: list[str] = field(default_factory=list)  # of phone numbers
    regex: str | None = None
    terms: list[str] | None = None
    builtin: str | None = None
    patterns: list[dict[str, Any]] | None = None  # the lines of spaCy's patterns.jsonl

    @property
    def types(self) -> list[str]:
        """The types that its matches have."""
        return [self.type] if self.patterns is None else [p["label"] for p in self.patterns]

    def matcher(self) -> Callable[[str], list[CharSpan]]:
        """Build the function that gives its matches in a text. They may overlap."""
        if self.terms is not None:
            return Terms(((term, self.type) for term in self.terms), self.ignore_case)
        if self.patterns is not None:
            return TokenPatterns(self.patterns)
        arguments = [self.regions] if self.regions else []
        if self.builtin is not None:
            find = BUILTINS[self.builtin]
        else:
            find, arguments = _regex_matches, [compiled(self.regex or "", self.ignore_case)]
        return lambda text: [CharSpan(self.type, *found) for found in find(text, *arguments)]


def compiled(pattern: str, ignore_case: bool) -> Any:
    """Compile a rule's regex, in which ^ and $ match at each line."""
    return regex.compile(pattern, regex.MULTILINE | (regex.IGNORECASE if ignore_case else 0))


def _regex_matches(text: str, pattern: Any) -> Iterator[Range]:
    group = SPAN_GROUP if SPAN_GROUP in pattern.groupindex else 0
    seconds = _LEAST_SECONDS + len(text) / _CHARACTERS_A_SECOND
    for match in list(pattern.finditer(text, timeout=seconds)):
        if found := (match[group] or "").strip():
            start = text.index(found, match.start(group))
            yield start, start + len(found)


class RuleSet:
    """The rules of a file, as a `SpanFinder`.

    Args:
        add: Their matches win over a model's spans. Among themselves the longer wins, and then the
            earlier rule. A span that loses keeps those of its words that the winner lacks.
        never: A span that lies within one of their matches is dropped, whatever found it.
        repeat: The types whose finds are looked for throughout the document, or True for all.
            A person's surname is also looked for alone.
    """

    def __init__(
        self, add: Sequence[Rule], never: Sequence[Rule], repeat: bool | Sequence[str]
    ) -> None:
        self.add, self.never, self.repeat = list(add), list(never), repeat
        self.types = list(dict.fromkeys(kind for rule in add for kind in rule.types))
        self.needs_whole_documents = bool(repeat)
        self._adding = [(rule, rule.matcher()) for rule in add]
        self._vetoing = [(rule, rule.matcher()) for rule in never]

    def to_plain(self) -> dict[str, Any]:
        """Give the form that an exported model holds, which needs no other file."""
        add, never = (
            [{each.name: getattr(rule, each.name) for each in fields(rule)} for rule in rules]
            for rules in (self.add, self.never)
        )
        return {"add": add, "never": never, "repeat": self.repeat}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "RuleSet":
        """Undo `to_plain`."""
        add, never = ([Rule(**rule) for rule in plain[key]] for key in ("add", "never"))
        return cls(add, never, plain["repeat"])

    def __reduce__(self) -> tuple[object, ...]:
        return self.from_plain, (self.to_plain(),)

    def warn_of_unknown_types(self, of_model: Sequence[str]) -> None:
        """Warn of a type in `never` or `repeat` that neither a model nor these rules can give."""
        known = ["", *dict.fromkeys([*of_model, *self.types])]
        repeated = [] if isinstance(self.repeat, bool) else self.repeat
        named = [(rule.where, rule.type) for rule in self.never]
        for where, kind in named + [("The rules' repeat", kind) for kind in repeated]:
            if kind not in known:
                log.warning(
                    f"{where} names the type {quoted(kind)}, which nothing finds. The types are "
                    f"{quoted(known[1:], 300)}."
                )

    def fingerprint(self) -> str:
        """Give a digest of the rules."""
        return hashlib.sha256(json.dumps(self.to_plain()).encode()).hexdigest()

    def find(self, documents: Iterable[Document]) -> Iterator[list[CharSpan]]:
        """Yield each document's spans: its own, as the rules revise them."""
        if not self.repeat:
            for document in documents:
                yield self._added(document, self._allowed(document))
            return
        finds: Counter[tuple[str, str]] = Counter()
        for parts, is_new in _held_together(documents):
            if is_new:
                finds.clear()
            filters = list(map(self._allowed, parts))
            found = list(map(self._added, parts, filters))
            finds.update((s.text, s.type) for spans in found for s in spans if self._repeats(s))
            whole = [find for find, _ in finds.most_common()]
            terms = Terms([*whole, *_surnames(whole)])
            for part, spans, allowed in zip(parts, found, filters, strict=True):
                again = _not_within(terms(part.text), spans)
                yield _laid_over(spans, allowed(again), part.text)

    def _added(
        self, document: Document, allowed: Callable[[list[CharSpan]], list[CharSpan]]
    ) -> list[CharSpan]:
        added = [span for each in self._adding for span in _matches(*each, document.text, document)]
        return _laid_over(allowed(document.spans), allowed(added), document.text)

    def _repeats(self, span: CharSpan) -> bool:
        is_listed = isinstance(self.repeat, bool) or span.type in self.repeat
        return (
            is_listed and len(span.text) <= _LONGEST_REPEATED and any(map(str.isalnum, span.text))
        )

    def _allowed(self, document: Document) -> Callable[[list[CharSpan]], list[CharSpan]]:
        """Give the function that drops the vetoed ones among some spans of a document."""
        text = document.text
        vetoes = [_matches(*each, text, document) for each in self._vetoing]

        def allowed(spans: list[CharSpan]) -> list[CharSpan]:
            for (rule, matcher), matches in zip(self._vetoing, vetoes, strict=True):
                kept = _not_within(spans, matches)
                if rule.regex is not None:  # so that ^ and $ may stand for a span's own edges
                    kept = [s for s in kept if not _is_whole_match(rule, matcher, s, document)]
                own = set(kept)
                spans = [s for s in spans if s in own or rule.type not in ("", s.type)]
            return spans

        return allowed


def _surnames(finds: Iterable[tuple[str, str]]) -> Iterator[tuple[str, str]]:
    """Give the last word of each person's name, if that has a capital and is no initial."""
    for name, kind in finds:
        if kind.lower() in _PERSON_TYPES:
            for last in _AFTER_SURNAME.sub("", name).split()[-1:]:
                if last[0].isupper() and len(last) > 1 and not last.endswith("."):
                    yield last, kind


def _matches(
    rule: Rule, matcher: Callable[[str], list[CharSpan]], text: str, document: Document
) -> list[CharSpan]:
    try:
        return matcher(text)
    except TimeoutError:
        raise NeurotagError(
            f"{rule.where}: this rule's regex ran away on {place(document.source, document.line)}, "
            "and was stopped. Take out any repetition inside another, as in (a+)+, or give it a "
            "limit, as in .{0,80}."
        ) from None


def _is_whole_match(
    rule: Rule, matcher: Callable[[str], list[CharSpan]], span: CharSpan, document: Document
) -> bool:
    text = document.text[span.start_char : span.end_char]
    return CharSpan(rule.type, 0, len(text)) in _matches(rule, matcher, text, document)


def _not_within(spans: list[CharSpan], others: list[CharSpan]) -> list[CharSpan]:
    """Give the spans that lie within none of the others."""
    if not spans or not others:
        return spans
    waiting, reach, kept = in_text_order(others)[::-1], -1, []
    for span in in_text_order(spans):
        while waiting and waiting[-1].start_char <= span.start_char:
            reach = max(reach, waiting.pop().end_char)
        if span.end_char > reach:
            kept.append(span)
    return kept


def _laid_over(spans: list[CharSpan], matches: list[CharSpan], text: str) -> list[CharSpan]:
    """Give the rules' matches as spans, and whatever they leave of the spans before them."""
    if not matches:
        return spans
    taken = Taken(text)
    won = [
        CharSpan(kind, start, end, text[start:end], probability=1.0, found_by=BY_RULE)
        for kind, start, end in (
            (span.type, span.start_char, span.end_char)
            for span in taken.share_out(longest_first(matches))
        )
    ]
    left = dict.fromkeys(part for span in spans for part in taken.rest_of(span))
    return in_text_order([*won, *left])


def _held_together(documents: Iterable[Document]) -> Iterator[tuple[list[Document], bool]]:
    """Group the parts of each document, and say whether a group is the first of its document."""
    parts, size, is_new = list[Document](), 0, True
    for part in documents:
        last = parts[-1] if parts else part
        is_other = part.name is None or (part.source, part.name) != (last.source, last.name)
        if parts and (is_other or size >= _MOST_HELD):
            yield parts, is_new
            parts, size, is_new = [], 0, is_other
        parts.append(part)
        size += len(part.text) + 1
    if parts:
        yield parts, is_new
