"""What is worth knowing about labelled data before training on it."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from neurotag.data.sentence import Sentence, normalise, place
from neurotag.data.tags.schemes import Scheme, TagCounts
from neurotag.evaluation.comparison import count_tags, find_ill_formed, find_scheme


@dataclass
class Profile:
    sentences: int
    longest: int
    words: Counter[str]
    tags: TagCounts
    scheme: Scheme | None
    ill_formed: tuple[int, str]  # how many spans, and where the first is
    first: dict[tuple[str, ...], Sentence] = field(default_factory=dict)  # by their tokens
    copies: Counter[tuple[str, ...]] = field(default_factory=Counter)
    conflicts: list[tuple[Sentence, Sentence]] = field(default_factory=list)

    @classmethod
    def of(cls, sentences: list[Sentence], wanted: str | None) -> "Profile":
        counts = count_tags(sentences)
        scheme = find_scheme(sentences, wanted, counts)
        longest = max(len(sentence.tokens) for sentence in sentences)
        profile = cls(
            len(sentences), longest, Counter(), counts, scheme, find_ill_formed(sentences, scheme)
        )
        for sentence in sentences:
            tokens = tuple(map(normalise, sentence.tokens))
            profile.words.update(tokens)
            if sentence.vectors is None:
                profile.copies[tokens] += 1
                if (first := profile.first.setdefault(tokens, sentence)).tags != sentence.tags:
                    profile.conflicts.append((first, sentence))
        return profile

    def unknown_share(self, train: "Profile") -> float:
        return (
            sum(n for word, n in self.words.items() if word not in train.words) / self.words.total()
        )

    def shared_with(self, other: "Profile") -> tuple[int, list[tuple[Sentence, Sentence]]]:
        """How many of these sentences the other has too, and each kind's pair, longest first."""
        shared = sorted(
            (tokens for tokens in self.first if tokens in other.first), key=len, reverse=True
        )
        return sum(self.copies[t] for t in shared), [
            (self.first[t], other.first[t]) for t in shared
        ]


def examples(pairs: Iterable[tuple[Sentence, Sentence]], count: int = 3) -> list[str]:
    return [
        f"  {' '.join(a.tokens)[:60]!r}: {place(a.source, a.line)} and {place(b.source, b.line)}"
        for a, b in list(pairs)[:count]
    ]
