"""Refuse data that cannot be what was meant, whichever reader gave it."""

import logging
import re
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise

from neurotag.data.shape import (
    CODES,
    IN_MEMORY,
    PROSE,
    RAW_FORMATS,
    SPAN_TAGS,
    WORDS,
    Shape,
    are_ids,
    are_numbers,
    mostly_repeat,
)
from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted
from neurotag.tags.schemes import OUTSIDE, Label, is_span_tag, split_tag
from neurotag.text.sentence import Sentence

log = logging.getLogger(__name__)

_SAMPLE_SENTENCES = 200
_SAMPLE_TOKENS = 2_000
_FEWEST_TOKENS = 4  # fewer show no pattern
_MOST = 0.9
# What no tag looks like. These may stand in only one row of each sentence, such as a comment.
_NOT_TAGS = {
    "dates": re.compile(r"\[?(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4})([ T].*)?\]?"),
    "offsets": re.compile(r"(\S+ )?[(\[]?\d+(-|[,:] ?| )\d+[)\]]?"),
    "web addresses": re.compile(r"https?://.+"),
    "scores": re.compile(r"-?\d*\.\d\d+(e-\d+)?"),
    "types with WebAnno's span numbers": re.compile(r"[^\[\]]+\[\d+\]"),
}
_LANGUAGE_PREFIX = re.compile(r"[a-z]{2,3}(-[a-z]+)*:(?=.)")


def plausible(sentences: Iterable[Sentence], shape: Shape) -> Iterator[Sentence]:
    """Give the sentences, if their tokens can be words and their tags can be tags.

    The first sentences decide, except that the types of spans are checked throughout. The tokens
    of raw text may be anything, and so may those that a caller lists in Python.
    """
    sentences = iter(sentences)
    sample = _take_sample(sentences)
    filled = [sentence for sentence in sample if sentence.tokens]
    prefixed = False
    is_table = any(sentence.shape != shape for sentence in filled)  # such as a DataFrame
    was_parsed = is_table or shape.format not in (*RAW_FORMATS, IN_MEMORY)
    enough = sum(len(sentence.tokens) for sentence in filled) >= _FEWEST_TOKENS
    if was_parsed and (enough or any(map(_is_from_id_column, filled))):
        _check_tokens(filled)
        _check_tags(filled)
        prefixed = all(map(_language_prefix, filled))
    if prefixed:
        log.warning(
            f"{filled[0].source}: every token starts with a language's code, as in WikiANN. The "
            f"prefix, such as {_language_prefix(filled[0])!r}, is removed. To keep it, set "
            "data.check=false."
        )
    tags: set[Label] = {tag for sentence in filled for tag in sentence.tags or ()}
    checked: set[Label] = set()
    for sentence in chain(sample, sentences):
        if sentence.tags and not checked.issuperset(sentence.tags):
            tags.update(sentence.tags)
            checked.update(sentence.tags)
            _check_span_types(sentence, tags)
        if prefixed and (prefix := _language_prefix(sentence)):
            sentence.tokens = [token.removeprefix(prefix) for token in sentence.tokens]
        yield sentence


def _take_sample(sentences: Iterator[Sentence]) -> list[Sentence]:
    sample, tokens = [], 0
    for sentence in sentences:
        sample.append(sentence)
        tokens += len(sentence.tokens)
        if len(sample) >= _SAMPLE_SENTENCES or tokens >= _SAMPLE_TOKENS:
            break
    return sample


def _is_from_id_column(sentence: Sentence) -> bool:
    shape = sentence.shape
    if shape is None or shape.token is None or not shape.names:
        return False
    return shape.names[shape.token].rpartition("_")[2] == "id"


def _has_other_words(shape: Shape | None) -> bool:
    if shape is None:
        return False
    return any(
        k == WORDS and i not in (shape.token, shape.label) for i, k in enumerate(shape.kinds)
    )


def _check_tokens(sample: list[Sentence]) -> None:
    tokens = [token for sentence in sample for token in sentence.tokens]
    tag_like = [token for token in tokens if token == OUTSIDE or _has_type(token)]
    if are_ids(tokens) or (_is_from_id_column(sample[0]) and are_numbers(tokens)):
        what = "row numbers or ids"
    elif mostly_repeat(tokens) and _has_other_words(sample[0].shape):
        what = "ids, the same from row to row"
    elif len(tag_like) >= _MOST * len(tokens) and any(map(_has_type, tag_like)):
        what = "tags"
    else:
        return
    raise _refusal(
        sample[0], f"the tokens are {what}: {quoted(tokens[:6])}", _other_column(sample[0], "token")
    )


def _check_tags(sample: list[Sentence]) -> None:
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
            raise _refusal(first, problem, _cause_of_odd_tags(first, odd))
    if all(tag.isdecimal() and len(tag) < 16 for tag in distinct):
        rises = [int(a) < int(b) for row in rows for a, b in pairwise(row)]
        if len(rises) >= _FEWEST_TOKENS and sum(rises) >= _MOST * len(rises):
            problem = f"the tags are row numbers or offsets: {quoted(rows[0][:6])}"
            raise _refusal(sample[0], problem, _other_column(sample[0], "label"))


def _cause_of_odd_tags(sentence: Sentence, odd: set[str]) -> str:
    tags = sentence.tags or []
    if tags[0] in odd and not odd.intersection(tags[1:]) and len(tags) > 1:
        return (
            "Most likely each sentence starts with a comment. Start those lines with # and set "
            "data.comments=true."
        )
    if any(tag.endswith("]") and not tag.startswith("[") for tag in odd):
        return "If WebAnno wrote the file, keep its #FORMAT and #T_SP lines and set no data.format."
    return _other_column(sentence, "label")


def _check_span_types(sentence: Sentence, tags: set[Label]) -> None:
    """Refuse the type O, and types that are tags. Alone among others, B-cell is a real type."""
    types = {split_tag(tag)[1] for tag in tags if isinstance(tag, str) and _has_type(tag)}
    prefixed = {name for name in types if name[:2] in ("B-", "I-")}
    wrong = types & {OUTSIDE}
    for name in prefixed:
        if prefixed == types or {name[2:], f"B{name[1:]}", f"I{name[1:]}"} & (types - {name}):
            wrong.add(name)
    for tag in sentence.tags or ():
        if isinstance(tag, str) and _has_type(tag) and split_tag(tag)[1] in wrong:
            raise _refusal(
                sentence,
                f"a span has the type {quoted(split_tag(tag)[1])}, which is a tag and no type",
                "Most likely tokens' tags were written as the labels of spans. Give each span a "
                "bare type such as PER, and leave out those of type O.",
            )


def _has_type(tag: str) -> bool:
    return is_span_tag(tag) and bool(split_tag(tag)[1])


def _other_column(sentence: Sentence, key: str) -> str:
    """Advise the column that most likely holds the tokens or the tags, as `key` says."""
    shape = sentence.shape
    if shape is None or not shape.kinds:
        return f"Most likely the wrong field was read: choose another with data.{key}."
    for kind in [PROSE, WORDS] if key == "token" else [SPAN_TAGS, CODES, WORDS]:
        for index, found in enumerate(shape.kinds):
            if found == kind and index != shape.token and (key == "token" or index != shape.label):
                return f"Most likely the wrong column was read: set data.{key}={index + 1}."
    missing = "words" if key == "token" else "tags"
    return f"No column seems to hold the {missing}: export the file again with them."


def _refusal(sentence: Sentence, problem: str, advice: str) -> NeurotagError:
    return sentence.error(f"{problem}. {advice} If this is what you meant, set data.check=false.")


def _language_prefix(sentence: Sentence) -> str | None:
    """Give the prefix, such as "en:", that every token of the sentence has."""
    match = _LANGUAGE_PREFIX.match(sentence.tokens[0]) if sentence.tokens else None
    if match and all(t.startswith(match[0]) and t != match[0] for t in sentence.tokens):
        return match[0]
    return None
