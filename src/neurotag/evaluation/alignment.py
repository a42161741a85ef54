"""Check that predicted sentences are the gold ones, token for token."""

from itertools import zip_longest

from neurotag.data.sentence import Sentence, normalise, place, quoted


def require_aligned(gold: list[Sentence], predicted: list[Sentence]) -> None:
    """Refuse at the first difference."""
    for number, (ours, theirs) in enumerate(zip_longest(gold, predicted), 1):
        if ours is None or theirs is None:
            shorter = (gold if ours is None else predicted)[-1].source
            raise (ours or theirs).error(
                f"this is sentence {number}, but {shorter} ends after {number - 1}. "
                "Both files must hold the same sentences."
            )
        if not all(isinstance(tag, str) for tag in theirs.tags or []):
            raise theirs.error("a predicted tag is unknown or is a list. Give one tag a token.")
        if ours.tokens == theirs.tokens:
            continue
        for position, pair in enumerate(zip_longest(ours.tokens, theirs.tokens), 1):
            if None in pair or normalise(pair[0]) != normalise(pair[1]):
                wanted, found = ("its end" if token is None else quoted(token) for token in pair)
                raise theirs.error(
                    f"token {position} of sentence {number} is {found}, but the gold sentence at "
                    f"{place(ours.source, ours.line)} has {wanted}. Both files must hold the same "
                    "tokens in the same sentences. For gold with character spans, use evaluate."
                )
