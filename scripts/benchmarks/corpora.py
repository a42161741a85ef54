"""The corpora that the benchmarks share, found as `data=` presets find them."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import neurotag
from neurotag.config.compose import compose
from neurotag.config.request import Request
from neurotag.data.presets import DataSettings, locate
from neurotag.evaluation.comparison import Rules, find_scheme
from neurotag.evaluation.counts import TaggingCounts, headline
from neurotag.text.sentence import Labels


def path_of(preset: str, split: str) -> Any:
    """Give a split's file, or the list of its files."""
    settings = compose("train", Request([f"data={preset}"]))
    found = locate(DataSettings(preset=settings["data"]["preset"]), split)
    return [path.resolve() for path in found] if isinstance(found, list) else found.resolve()


def sentences_of(preset: str, split: str) -> list[neurotag.Sentence]:
    """Read a split. Of nested spans, only the outermost are kept."""
    overlaps = "longest" if preset in ("germeval14", "litbank") else None
    return list(neurotag.read(path_of(preset, split), overlaps=overlaps))


def unlisted(name: str) -> Path:
    """A corpus that has no preset, since it lacks one of the three splits."""
    return Path(os.environ["NEUROTAG_DATA"], name)


def score(gold: list[neurotag.Sentence], predicted: Iterable[list[str]]) -> float:
    """F1 for span tags and accuracy for others, in percent."""
    scheme, counts = find_scheme(gold, None), TaggingCounts()
    for sentence, tags in zip(gold, predicted, strict=True):
        counts.add(Rules(scheme, scheme).compare(Labels(sentence.tags), Labels(tags)))
    metrics = counts.metrics(scheme is not None)
    return 100 * metrics[headline(metrics)]


def row(*cells: object) -> None:
    """One line of a Markdown table."""
    print(
        "|",
        " | ".join(f"{c:.2f}" if isinstance(c, float) else str(c) for c in cells),
        "|",
        flush=True,
    )


def header(*cells: str) -> None:
    print()
    row(*cells)
    print("|---" * len(cells) + "|")
