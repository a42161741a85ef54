"""neurotag inspect."""

from itertools import combinations
from typing import Any

from neurotag.cli.arguments import tagger_from
from neurotag.data.options import ReadOptions
from neurotag.data.presets import SPLITS, locate
from neurotag.data.reading import read_labelled
from neurotag.errors import NeurotagError
from neurotag.evaluation.reports.profile import Profile, examples
from neurotag.terminal import percent, plain, plain_lines, table


def main(settings: dict[str, Any]) -> None:
    data = settings["data"]
    sources = {name: found for name in SPLITS if (found := locate(data, name)) is not None}
    if not sources and settings["checkpoint"] is None:
        raise NeurotagError("There is nothing to inspect. Add data.train=FILE or checkpoint=RUN.")
    sections = _model(settings) if settings["checkpoint"] else []
    if sources:
        profiles = {
            name: Profile.of(
                read_labelled(source, ReadOptions.of(data, usual_split=name)), data["scheme"]
            )
            for name, source in sources.items()
        }
        sections += [_sizes(profiles), _tags(profiles), *_problems(profiles)]
    print(plain_lines("\n\n".join(sections)))


def _model(settings: dict[str, Any]) -> list[str]:
    from neurotag.inference.description import (
        describe,  # torch; the data's checks have no need of it
    )

    tagger = tagger_from(settings)
    if not settings["samples"]:
        return describe(tagger._network, tagger._tagset, settings["top"] or 10)
    drawn = tagger.sample(settings["samples"], settings["seed"])
    pairs = (zip(sentence.tokens, sentence.tags or [], strict=True) for sentence in drawn)
    return ["\n".join(plain(" ".join(f"{word}/{tag}" for word, tag in pair)) for pair in pairs)]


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
            found.append("\n".join([title, *examples(profile.conflicts)]))
    for earlier, later in combinations(profiles, 2):
        count, pairs = profiles[later].shared_with(profiles[earlier])
        title = f"Leakage: {count:,} of the {later} sentences are also in {earlier}"
        found.append("\n".join([title + (", such as:" if pairs else "."), *examples(pairs)]))
    return found
