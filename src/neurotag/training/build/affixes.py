"""Learn where to cut words from the training spans that end inside them."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from typing import NamedTuple

from neurotag.system.terminal import quoted
from neurotag.text.dividing import to_sentences
from neurotag.text.document import CharSpan
from neurotag.text.learned.affixes import (
    LONGEST_AFFIX,
    LearnedAffixes,
    folded,
    junction,
    places_in,
)
from neurotag.text.multiwords import word_ranges
from neurotag.text.offsets import tokens_under
from neurotag.text.origins import divided_again
from neurotag.text.segmenter import Segmenter
from neurotag.text.sentence import Sentence

log = logging.getLogger(__name__)

# Fewer spans inside words are slips, which cost less than cutting every word would.
_LEAST_SHARE, _FEWEST_SPANS = 0.02, 3
_LEAST_YIELD = 0.005  # of the cuts that an affix or a junction makes, the share at a span's edge
_MOST_UNFORESEEN = 0.25  # of the spans. If affixes would miss more, characters are tagged instead
# If they would miss more than this share, single characters serve as cues too. Those cut far more
# words, so each must be at a span's edge more often.
_FEW_UNFORESEEN, _LEAST_YIELD_OF_A_CHARACTER = 0.03, 0.01
_AFFIX_KINDS, _CHARACTER_KINDS = ("prefixes", "suffixes", "junctions"), ("before", "after")
_EXAMPLES = 3


class _Cue(NamedTuple):
    """What may tell that a word is to be cut at a place."""

    kind: str  # the field of LearnedAffixes that would hold it
    text: str


class _Edge(NamedTuple):
    """The start or end of a span, inside a word."""

    word: str
    place: int
    is_end: bool


def learn_affixes(sentences: Iterable[Sentence], segmenter: Segmenter) -> LearnedAffixes | None:
    """Learn where to cut the segmenter's tokens, if many spans start or end inside them.

    Only the sentences whose spans were given by offsets count.
    """
    words: Counter[str] = Counter()
    edges: Counter[_Edge] = Counter()
    spans = inside = 0
    blind = partial(to_sentences, segmenter=segmenter, blind=True)
    for sentence in divided_again((s for s in sentences if s.origin is not None), blind):
        words.update(sentence.tokens)
        of_tasks = (labels.char_spans or () for labels in sentence.labels.values())
        for span in dict.fromkeys(chain.from_iterable(of_tasks)):
            own_edges = list(_edges_inside(span, sentence))
            edges.update(own_edges)
            spans, inside = spans + 1, inside + bool(own_edges)
    if inside < max(_FEWEST_SPANS, _LEAST_SHARE * spans):
        return None
    affixes = _choose(edges, words, spans)
    if affixes == LearnedAffixes():
        return None
    how = "into single characters" if affixes.everywhere else f"at affixes such as {_shown(edges)}"
    log.info(
        f"{inside:,} of {spans:,} training spans start or end inside a word, so the model cuts "
        f"words {how}. It does the same to any raw text that it tags."
    )
    return affixes


def _choose(edges: Counter[_Edge], words: Counter[str], spans: int) -> LearnedAffixes:
    """Keep the cues that earn their cuts, or choose characters if those would miss too much."""
    explained: Counter[_Cue] = Counter()
    for edge, count in edges.items():
        explained.update(dict.fromkeys(_cues_of(edge), count))
    made = _cuts_made(words, set(explained))
    yields = {cue: count / max(made[cue], 1) for cue, count in explained.items()}
    kept = {cue for cue in yields if cue.kind in _AFFIX_KINDS and yields[cue] >= _LEAST_YIELD}

    def unforeseen() -> list[_Edge]:
        """New text will have about as many edges with no cue as have here only one of their own."""
        return [
            edge
            for edge in edges.elements()
            if not any(cue in kept and explained[cue] > 1 for cue in _cues_of(edge))
        ]

    if len(left := unforeseen()) > _FEW_UNFORESEEN * spans:
        wanted = {cue for edge in left for cue in _cues_of(edge) if cue.kind in _CHARACTER_KINDS}
        kept |= {c for c in wanted if explained[c] > 1 and yields[c] >= _LEAST_YIELD_OF_A_CHARACTER}
    if len(unforeseen()) > _MOST_UNFORESEEN * spans:
        return LearnedAffixes(everywhere=True)
    prefixes, suffixes, junctions, before, after = (
        frozenset(cue.text for cue in kept if cue.kind == kind)
        for kind in (*_AFFIX_KINDS, *_CHARACTER_KINDS)
    )
    return LearnedAffixes(prefixes, suffixes, junctions, before, after)


def _shown(edges: Counter[_Edge]) -> str:
    """List the commonest of what stands outside a span in its word."""
    outside: Counter[str] = Counter()
    for (word, place, is_end), count in edges.items():
        outside[f"-{word[place:]}" if is_end else f"{word[:place]}-"] += count
    return ", ".join(quoted(affix) for affix, _ in outside.most_common(_EXAMPLES))


def _edges_inside(span: CharSpan, sentence: Sentence) -> Iterator[_Edge]:
    tokens = word_ranges(sentence)
    for offset, is_end in ((span.start_char, False), (span.end_char, True)):
        first, stop = tokens_under(offset, offset, tokens)
        if first < stop and offset - tokens[first][0] < len(sentence.tokens[first]):
            yield _Edge(sentence.tokens[first], offset - tokens[first][0], is_end)


def _cues_of(edge: _Edge) -> list[_Cue]:
    """Give what lies outside the span, and the kind of place."""
    other = "prefixes" if edge.is_end else "suffixes"
    return [cue for cue in _cues(edge.word, edge.place) if cue.kind != other]


def _cues(word: str, place: int) -> Iterator[_Cue]:
    if place <= LONGEST_AFFIX:
        yield _Cue("prefixes", folded(word[:place]))
    if len(word) - place <= LONGEST_AFFIX:
        yield _Cue("suffixes", folded(word[place:]))
    if kind := junction(word, place):
        yield _Cue("junctions", kind)
    yield _Cue("before", folded(word[place]))
    yield _Cue("after", folded(word[place - 1]))


def _cuts_made(words: Counter[str], cues: set[_Cue]) -> Counter[_Cue]:
    """Count how often each cue would cut these words."""
    made: Counter[_Cue] = Counter()
    for word, count in words.items():
        for place in places_in(word):
            for cue in cues.intersection(_cues(word, place)):
                made[cue] += count
    return made
