"""A model that only counts how each term has been labelled. It needs no training, and no torch."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from neurotag.labelling.passages import Passage, Spans, flat
from neurotag.labelling.worker import Example, Guess
from neurotag.text.document import CharSpan


class TermCounts:
    """Counts, for the words of each span, how often they have each type and how often none."""

    def __init__(self, examples: Sequence[Example]) -> None:
        self._counts: dict[str, Counter[str | None]] = defaultdict(Counter)
        self._lengths: dict[str, set[int]] = defaultdict(set)  # of the terms, by their first token
        for passage, spans in examples:
            ends = dict(passage.tokens) if spans else {}
            for span in spans:
                start, end = span.start_char, span.end_char
                if start in ends:
                    self._lengths[passage.text[start : ends[start]]].add(end - start)
                    self._counts[passage.text[start:end]] = Counter()
        for passage, spans in examples:
            for start, end, kind in self._labelled(passage, spans):
                self._counts[passage.text[start:end]][kind] += 1

    def spans(self, passage: Passage) -> Spans:
        """Find the terms that have mostly had one type, the longest first."""
        found = []
        for start, end in self._occurrences(passage):
            counts = self._counts[passage.text[start:end]]
            for kind, count in counts.most_common(1):
                if kind is not None and count > counts.total() / 2:
                    found.append(CharSpan(kind, start, end))
        return flat(found)

    def dispute(self, passage: Passage, spans: Spans) -> Guess:
        """Relabel one of the examples as the others would, where they mostly disagree with it.

        The priority is the largest share of a term's other occurrences that agree against it.
        """
        added, removed, priority = [], set(), 0.0
        for start, end, own in self._labelled(passage, spans):
            others = self._counts[passage.text[start:end]] - Counter([own])
            for kind, count in others.most_common(1):
                # One more occurrence is counted, so that a single other one proves nothing.
                if kind != own and (share := count / (others.total() + 1)) > 0.5:
                    priority = max(priority, share)
                    if kind is None:
                        removed.add(start)
                    else:
                        added.append(CharSpan(kind, start, end))
        kept = [span for span in spans if span.start_char not in removed]
        return Guess(flat([*added, *kept]), priority)

    def _occurrences(self, passage: Passage) -> list[tuple[int, int]]:
        """Give the places where a term stands as whole tokens, the longest first."""
        text, ends = passage.text, {end for _, end in passage.tokens}
        found = [
            (start, start + length)
            for start, end in passage.tokens
            for length in self._lengths.get(text[start:end], ())
            if start + length in ends and text[start : start + length] in self._counts
        ]
        return sorted(found, key=lambda place: place[0] - place[1])

    def _labelled(self, passage: Passage, spans: Spans) -> Iterator[tuple[int, int, str | None]]:
        """Yield each occurrence with its type. One inside a longer span says nothing of it."""
        types = {(span.start_char, span.end_char): span.type for span in spans}
        for start, end in self._occurrences(passage):
            if (start, end) in types or not any(a <= start and end <= b for a, b in types):
                yield start, end, types.get((start, end))
