"""What is worth knowing about labelled data before training on it."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import combinations

from neurotag.evaluation.comparison import (
    count_tags,
    find_ill_formed,
    find_scheme,
    wanted_scheme,
    with_task,
)
from neurotag.system.terminal import percent, plain, table
from neurotag.tags.roles import Role, role_of
from neurotag.tags.schemes import Scheme, TagCounts
from neurotag.text.sentence import ONLY_TASK, Sentence, normalise, place


@dataclass
class Profile:
    """The counts, repeated sentences and conflicting labels of one split."""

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
        """Profile `sentences`. `wanted` is the scheme that the user named, if any."""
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
        """Give the share of these tokens whose word is not in `train`."""
        return (
            sum(n for word, n in self.words.items() if word not in train.words) / self.words.total()
        )

    def shared_with(self, other: "Profile") -> tuple[int, list[tuple[Sentence, Sentence]]]:
        """Count the sentences that `other` has too, and pair the distinct ones, longest first."""
        shared = sorted(
            (tokens for tokens in self.first if tokens in other.first), key=len, reverse=True
        )
        return sum(self.copies[t] for t in shared), [
            (self.first[t], other.first[t]) for t in shared
        ]


def _examples(pairs: Iterable[tuple[Sentence, Sentence]], count: int = 3) -> list[str]:
    return [
        f"  {' '.join(a.tokens)[:60]!r}: {place(a.source, a.line)} and {place(b.source, b.line)}"
        for a, b in list(pairs)[:count]
    ]


def describe_data(splits: dict[str, list[Sentence]], scheme: str | None) -> list[str]:
    """For each task, give tables of the splits' sizes and tags, and a note on each problem."""
    tasks = dict.fromkeys(task for split in splits.values() for s in split for task in s.tasks)
    sections = []
    for task in tasks or [ONLY_TASK]:
        profiles = {}
        for name, split in splits.items():
            if own := with_task(split, task):
                profiles[name] = Profile.of(own, wanted_scheme(scheme, count_tags(own), task))
        if tasks:
            sections.append(f"{plain(task)}:")
        if profiles:
            sections.append(_sizes(profiles))
            if role_of(task, in_conllu=False) is not Role.LEMMAS:
                sections.append(_tags(profiles))
            sections += _problems(profiles)
    return sections


def _sizes(profiles: dict[str, Profile]) -> str:
    train = profiles.get("train")
    figures = {
        "sentences": lambda p: p.sentences,
        "tokens": lambda p: p.words.total(),
        "longest sentence": lambda p: p.longest,
        "distinct words": lambda p: len(p.words),
        "unknown words, %": lambda p: percent(p.unknown_share(train)) if train else "-",
        "tags": lambda p: len(p.tags.tags()),
        "tokens with no known tag": lambda p: p.tags.unknown(),
        "span scheme": lambda p: p.scheme.name.upper() if p.scheme else "none",
        "ill-formed spans": lambda p: p.ill_formed[0],
        "duplicate sentences": lambda p: p.copies.total() - len(p.copies),
        "duplicates labelled differently": lambda p: len(p.conflicts),
    }
    rows = [[name, *map(figure, profiles.values())] for name, figure in figures.items()]
    return table([["", *profiles], *rows])


def _tags(profiles: dict[str, Profile]) -> str:
    counts = [profile.tags.tags() for profile in profiles.values()]
    tags = dict.fromkeys(tag for split in counts for tag, _ in split.most_common())
    return table([["tag", *profiles], *([tag, *(split[tag] for split in counts)] for tag in tags)])


def _problems(profiles: dict[str, Profile]) -> list[str]:
    found = []
    for name, profile in profiles.items():
        if profile.ill_formed[0]:
            found.append(f"The first ill-formed span of {name} is near {profile.ill_formed[1]}.")
        if profile.conflicts:
            title = f"Duplicates in {name} that are labelled differently, such as:"
            found.append("\n".join([title, *_examples(profile.conflicts)]))
    for earlier, later in combinations(profiles, 2):
        count, pairs = profiles[later].shared_with(profiles[earlier])
        title = f"Leakage: {count:,} of the {later} sentences are also in {earlier}"
        found.append("\n".join([title + (", such as:" if pairs else "."), *_examples(pairs)]))
    return found
