"""Go between spans of characters and spans of tokens, given each token's range of characters."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from itertools import pairwise

from neurotag.tags.layers import in_layers
from neurotag.tags.schemes import Scheme, TagSpan
from neurotag.text.document import CharSpan, Document
from neurotag.text.sentence import Labels, Range, Sentence

BIO = Scheme("bio")  # the scheme in which spans that came as offsets are written


def shifted(ranges: Iterable[Range], by: int) -> list[Range]:
    """Move ranges by so many characters."""
    return [(start + by, end + by) for start, end in ranges]


def place_in(document: Document, sentence: Sentence) -> Range:
    """Give the range of a sentence in the text of the document that it was cut from."""
    start = sentence.text_start - document.start
    return start, start + len(sentence.text or "")


def cut_at(tokens: Iterable[Range], edges: Iterable[int]) -> list[Range]:
    """Cut the tokens at each of these offsets that lies inside one."""
    ordered = sorted(set(edges))
    pieces: list[Range] = []
    for start, end in tokens:
        inside = ordered[bisect_right(ordered, start) : bisect_left(ordered, end)]
        pieces += pairwise([start, *inside, end])
    return pieces


def tokens_under(start: int, end: int, tokens: Sequence[Range]) -> Range:
    """Give the numbers of the first token that these characters touch, and of the one after."""
    first = bisect_right(tokens, start, key=lambda token: token[1])
    return first, bisect_left(tokens, end, key=lambda token: token[0])


def by_characters(span: TagSpan, tokens: Sequence[Range]) -> CharSpan:
    """Give a span of these tokens as a span of characters."""
    return CharSpan(span.type, tokens[span.start][0], tokens[span.end - 1][1])


def spelled(spans: Sequence[CharSpan], tokens: Sequence[Range], scheme: Scheme = BIO) -> Labels:
    """Give the tags and the inner spans that come nearest to these spans of characters.

    A span takes in the whole of each token that it touches.
    """
    widened = [TagSpan(s.type, *tokens_under(s.start_char, s.end_char, tokens)) for s in spans]
    outermost, *inner = in_layers(span for span in widened if span.start < span.end)
    tags = scheme.write(outermost, len(tokens))
    return Labels(tags, [span for layer in inner for span in layer])
