"""What Python callers hand to a tagger, as sentences."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any, TypeGuard

import numpy as np

from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted
from neurotag.text.sentence import MAX_SENTENCE_TOKENS, NO_WORD, Place, Sentence, too_long

_MOST_LISTED = 4_000  # tokens; a longer sentence may have to be tagged in parts

Pins = Sequence[Any] | Mapping[int, Any] | None


def as_sentence(item: Any, number: int) -> Sentence:
    """Make a Sentence of `item`, which is one already, or tokens, or a vector for each position.

    `number` counts the items from 1, for messages.
    """
    if isinstance(item, Sentence) and not isinstance(item.tokens, str):
        sentence = item if item.vectors is None else replace(item, vectors=as_vectors(item.vectors))
    elif type(item) is not list and (
        isinstance(item, str | dict) or not isinstance(item, Iterable)
    ):
        raise NeurotagError(
            f"Sentence {number} is {quoted(item)}, but each must be a list of tokens, as in "
            'predict([["They", "can", "fish"]]). For raw text use predict_text.'
        )
    else:
        sentence = Sentence(list(item), line=Place.of_record(number))
        first: Any = sentence.tokens[0] if sentence.tokens else ""
        if not isinstance(first, str) and np.ndim(first):  # a vector, or a token with its tag
            if all(isinstance(part, str) for part in first):
                raise NeurotagError(f"Sentence {number} is {quoted(item)}. Give its tokens alone.")
            no_words = [NO_WORD] * len(sentence.tokens)
            sentence = Sentence(no_words, vectors=as_vectors(item), line=Place.of_record(number))
    if len(sentence.tokens) > MAX_SENTENCE_TOKENS:
        raise too_long(sentence.source, sentence.line)
    return sentence


def are_token_lists(items: Any) -> TypeGuard[list[list[str]]]:
    """Tell whether this is a list of lists of tokens, none of which is empty or very long."""
    if type(items) is not list:
        return False
    for item in items:
        if type(item) is not list or not 0 < len(item) <= _MOST_LISTED:
            return False
        if type(item[0]) is not str:
            return False
    return True


def pinned(sentences: Iterable[Sentence], pins: Iterable[Pins]) -> Iterator[Sentence]:
    """Yield each sentence with its pins in place of its tags."""
    missing: Any = object()
    if isinstance(pins, Mapping | str):
        raise NeurotagError('pins must have an entry for each sentence, as in pins=[{0: "O"}].')
    for sentence, known in zip_longest(sentences, pins, fillvalue=missing):
        if sentence is missing or known is missing:
            raise NeurotagError("pins must have one entry for each sentence; None pins nothing.")
        positions = range(len(sentence.tokens))
        if isinstance(known, Mapping):
            if not all(position in positions for position in known):
                raise sentence.error(f"pins must be at positions 0 to {len(positions) - 1}.")
            known = [known.get(position) for position in positions]
        if known is not None and (isinstance(known, str) or len(known) != len(positions)):
            raise sentence.error(f"it has {len(positions)} tokens, but the pins {quoted(known)}.")
        yield replace(sentence, tags=None if known is None else list(known))


def as_vectors(value: Any) -> Any:
    """Give a sentence's vectors as a float32 array, [tokens, width]."""
    try:
        vectors = np.asarray(value, dtype=np.float32)
    except (TypeError, ValueError):
        vectors = np.zeros(1, np.float32)
    if vectors.shape == (0,):
        return vectors.reshape(0, 0)
    if vectors.ndim != 2 or not np.isfinite(vectors).all():
        raise NeurotagError("the vectors must be lists of finite numbers, all of one length.")
    return vectors
