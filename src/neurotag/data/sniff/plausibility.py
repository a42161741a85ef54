"""Weigh what a plan makes of the sample, and refuse what cannot be what was meant."""

import re
from dataclasses import replace
from itertools import pairwise

from neurotag.data.checks.validation import has_type, language_prefix
from neurotag.data.column_kinds import (
    CODES,
    PROSE,
    SPAN_TAGS,
    WORDS,
    are_ids,
    are_numbers,
    mostly_repeat,
)
from neurotag.data.plan import Kind, Plan
from neurotag.data.readers.labels import is_inside_word
from neurotag.data.sniff.undecided import UndecidedError, each_of
from neurotag.system.terminal import quoted
from neurotag.tags.schemes import OUTSIDE, is_span_tag
from neurotag.text.document import Document
from neurotag.text.sentence import Sentence

_FEWEST_TOKENS = 4  # fewer show no pattern
_MOST = 0.9
_IF_MEANT = "If this is what you meant, set data.check=false."
# What no tag looks like. These may stand in only one row of each sentence, such as a comment.
_NOT_TAGS = {
    "dates": re.compile(r"\[?(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4})([ T].*)?\]?"),
    "offsets": re.compile(r"(\S+ )?[(\[]?\d+(-|[,:] ?| )\d+[)\]]?"),
    "web addresses": re.compile(r"https?://.+"),
    "scores": re.compile(r"-?\d*\.\d\d+(e-\d+)?"),
    "types with WebAnno's span numbers": re.compile(r"[^\[\]]+\[\d+\]"),
}
# What may be wrong with all of a file's offsets, by what must be added to each start and end.
_SHIFTS = {
    (0, 1): "name the last character, and not the one after it, set data.inclusive_end=true",
    (-1, -1): "count from 1, subtract 1 from each",
    (-1, 0): "count from 1 and name the last character, subtract 1 from each start",
}
_FEWEST_SHIFTED = 3  # spans


def with_sample_weighed(plan: Plan, items: list[Document | Sentence], was_parsed: bool) -> Plan:
    """Give the plan with what only the sample's reading shows, or raise if that cannot be right.

    Unless they `was_parsed` out of a file, tokens may be anything.
    """
    documents = [item for item in items if isinstance(item, Document)]
    sentences = [item for item in items if isinstance(item, Sentence) and item.tokens]
    types = {span.type for item in items if item.text is not None for span in item.spans}
    if plan.labels and plan.labels[0].kind in (Kind.SPANS, Kind.MARKUP) and _are_tags(types):
        labels = (replace(plan.labels[0], types_are_tags=True),)
        said = (*plan.description, "the spans' labels read as tags")
        return replace(plan, labels=labels, description=said)
    if warning := _suspect_shift(documents):
        plan = replace(plan, warnings=(*plan.warnings, warning))
    enough = sum(len(sentence.tokens) for sentence in sentences) >= _FEWEST_TOKENS
    if not (plan.policy.check and was_parsed and sentences and (enough or _reads_ids(plan))):
        return plan
    _check_tokens(sentences, plan)
    _check_tags(sentences, plan)
    if not all(map(language_prefix, sentences)):
        return plan
    warning = (
        "every token starts with a language's code, as in WikiANN. The prefix, such as "
        f"{language_prefix(sentences[0])!r}, is removed. To keep it, set data.check=false."
    )
    return replace(plan, has_language_prefixes=True, warnings=(*plan.warnings, warning))


def _are_tags(types: set[str]) -> bool:
    """Say whether a file's spans are labelled as B-PER and O are. E-MAIL alone is a type."""
    return all(map(is_span_tag, types)) and any(name[:2] in ("B-", "I-") for name in types)


def misses_words(items: list[Document | Sentence]) -> bool:
    """Say whether so many spans cut a word that their offsets must be those of another text."""
    spans = [(d.text, span) for d in items if isinstance(d, Document) for span in d.spans]
    cut = sum(is_inside_word(t, s.start_char) or is_inside_word(t, s.end_char) for t, s in spans)
    return 3 * cut > len(spans)


def _suspect_shift(documents: list[Document]) -> str | None:
    """Give a warning if most spans cut a word, and nearly none would if moved by a character."""
    spans = [(document.text, span) for document in documents for span in document.spans]

    def cut_words(to_start: int, to_end: int) -> int:
        return sum(
            is_inside_word(text, span.start_char + to_start)
            or is_inside_word(text, span.end_char + to_end)
            for text, span in spans
        )

    wrong = cut_words(0, 0)
    if wrong < _FEWEST_SHIFTED or wrong < 0.7 * len(spans):
        return None
    for shift, advice in _SHIFTS.items():
        if cut_words(*shift) <= 0.05 * len(spans):
            return (
                f"{wrong:,} of the first {len(spans):,} spans miss the edge of a word by one "
                f"character. If the offsets {advice}."
            )
    return None


def _reads_ids(plan: Plan) -> bool:
    return plan.table is not None and str(plan.tokens).rpartition("_")[2] == "id"


def _other_columns(plan: Plan, key: str) -> list[int]:
    """List the columns, from 1, that may hold the tokens or the tags, as `key` says."""
    if plan.table is None:
        return []
    taken = [plan.table.token]
    taken += [] if key == "token" else [labels.columns[0] for labels in plan.labels]
    wanted = [PROSE, WORDS] if key == "token" else [SPAN_TAGS, CODES, WORDS]
    kinds = plan.table.kinds
    return [
        i + 1 for kind in wanted for i, own in enumerate(kinds) if own == kind and i not in taken
    ]


def _check_tokens(sample: list[Sentence], plan: Plan) -> None:
    tokens = [token for sentence in sample for token in sentence.tokens]
    tag_like = [token for token in tokens if token == OUTSIDE or has_type(token)]
    others = _other_columns(plan, "token")
    has_other_words = set(others) - {i + 1 for labels in plan.labels for i in labels.columns}
    if are_ids(tokens) or (_reads_ids(plan) and are_numbers(tokens)):
        what = "row numbers or ids"
    elif mostly_repeat(tokens) and has_other_words:
        what = "ids, the same from row to row"
    elif len(tag_like) >= _MOST * len(tokens) and any(map(has_type, tag_like)):
        what = "tags"
    elif 2 * tokens.count(OUTSIDE) > len(tokens) and has_other_words:
        what = "types"
    else:
        return
    raise _wrong_column(sample[0], f"the tokens are {what}: {quoted(tokens[:6])}", plan, "token")


def _check_tags(sample: list[Sentence], plan: Plan) -> None:
    rows = [[tag for tag in sentence.tags or () if isinstance(tag, str)] for sentence in sample]
    distinct = {tag for row in rows for tag in row}
    for what, pattern in _NOT_TAGS.items():
        odd = {tag for tag in distinct if pattern.fullmatch(tag)}
        spoiled = [i for i, row in enumerate(rows) if odd.intersection(row)]
        # A lemma may well be a date, but then so is its token.
        spoiled = [i for i in spoiled if odd.intersection(rows[i]) - set(sample[i].tokens)]
        if 2 * len(spoiled) > len(sample):
            first = sample[spoiled[0]]
            example = next(tag for tag in rows[spoiled[0]] if tag in odd)
            problem = f"the tags include {what}, such as {quoted(example)}"
            if cause := _cause_of_odd_tags(first, odd):
                raise UndecidedError(problem, (), first.line, cause, _IF_MEANT)
            raise _wrong_column(first, problem, plan, "label")
    if all(tag.isdecimal() and len(tag) < 16 for tag in distinct):
        rises = [int(a) < int(b) for row in rows for a, b in pairwise(row)]
        if len(rises) >= _FEWEST_TOKENS and sum(rises) >= _MOST * len(rises):
            problem = f"the tags are row numbers or offsets: {quoted(rows[0][:6])}"
            raise _wrong_column(sample[0], problem, plan, "label")


def _cause_of_odd_tags(sentence: Sentence, odd: set[str]) -> str | None:
    tags = sentence.tags or []
    if tags[0] in odd and not odd.intersection(tags[1:]) and len(tags) > 1:
        return (
            "Most likely each sentence starts with a comment. Start those lines with # and set "
            "data.comments=true."
        )
    if any(tag.endswith("]") and not tag.startswith("[") for tag in odd):
        return "If WebAnno wrote the file, keep its #FORMAT and #T_SP lines and set no data.format."
    return None


def _wrong_column(sentence: Sentence, problem: str, plan: Plan, key: str) -> UndecidedError:
    otherwise = f"Most likely the wrong field was read: choose another with data.{key}."
    if plan.table is not None and plan.table.kinds:
        missing = "words" if key == "token" else "tags"
        otherwise = f"No column seems to hold the {missing}: export the file again with them."
    choices = each_of(key, _other_columns(plan, key))
    return UndecidedError(problem, choices, sentence.line, otherwise, _IF_MEANT)
