"""What the readers of several tasks need, which read an input once for each."""

from collections.abc import Iterable
from dataclasses import replace

from neurotag.text.offsets import by_characters, cut_at, spelled, tokens_under
from neurotag.text.origins import keep_text
from neurotag.text.sentence import ONLY_TASK, Sentence

__all__ = ["cut_further", "keep_text", "tokens_under"]


def cut_further(sentence: Sentence, edges: Iterable[int]) -> Sentence:
    """Cut a sentence's tokens at these offsets too. Its tags still spell every span."""
    old, text, base = sentence.offsets or [], sentence.text or "", sentence.text_start
    new = cut_at(old, edges)
    if len(new) == len(old):
        return sentence
    cut = replace(sentence, tokens=[text[a - base : b - base] for a, b in new], offsets=new)
    cut.set_labels({ONLY_TASK: spelled([by_characters(s, old) for s in sentence.spans], new)})
    return cut
