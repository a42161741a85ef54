"""Read the train, dev and test data of a run."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from neurotag.data.corpus import Corpus
from neurotag.data.formats import hub
from neurotag.data.options import ReadOptions, Tags
from neurotag.data.presets import SPLITS, DataSettings, locate
from neurotag.data.reading import find_inputs, read_sentences
from neurotag.errors import NeurotagError
from neurotag.files import write_error

log = logging.getLogger(__name__)

_MOST_HELD_OUT = 5_000  # sentences


@dataclass
class Splits:
    train: Corpus
    dev: Corpus
    test: Corpus | None

    def named(self) -> dict[str, Corpus]:
        return {name: corpus for name, corpus in vars(self).items() if corpus is not None}

    def fingerprints(self) -> dict[str, str]:
        return {name: corpus.fingerprint for name, corpus in self.named().items()}


def find_sources(data: DataSettings) -> dict[str, Any]:
    """Give each split's inputs. A missing file fails here, before any is read."""
    if data.train is None and data.preset is None:
        if data.dev is not None or data.test is not None:
            raise NeurotagError("data.train is not set. Name the file to learn from.")
        log.info("No data.train given: using the bundled sample, a model-labelled demo.")
        data = replace(data, preset={"name": "sample"})
    sources = {name: found for name in SPLITS if (found := locate(data, name)) is not None}
    if hub.is_dataset(sources["train"]) and data.split is None:  # it may hold the others too
        sources["train"] = whole = hub.open_dataset(sources["train"], ReadOptions.of(vars(data)))
        sources = {name: whole for name in SPLITS if hub.split_for(whole, name)} | sources
    for source in sources.values():
        find_inputs(source)
    return sources


def read_splits(
    sources: Mapping[str, Any], options: ReadOptions, holdout: float, seed: int, scratch: Path
) -> Splits:
    """Copy each split into an Arrow file in `scratch`.

    If there is no dev split, the share `holdout` of train takes its place, drawn with `seed`.
    """
    corpora = {}
    for name, source in sources.items():
        sentences = read_sentences(source, replace(options, usual_split=name))
        try:
            corpora[name] = corpus = Corpus.write(sentences, scratch / f"{name}.arrow")
        except OSError as error:
            raise write_error(f"A temporary file in {scratch} (see TMPDIR)", error) from None
        if not len(corpus):
            shown = source if isinstance(source, str | Path) else f"data.{name}"
            raise NeurotagError(f"{shown} holds no sentences. Check that it is the right file.")
        first = corpora["train"]
        if (corpus.feature_count, corpus.vector_width) != (first.feature_count, first.vector_width):
            raise NeurotagError(f"data.{name} and data.train differ in their columns or vectors.")
    if "dev" not in corpora:
        train = corpora["train"]
        if options.tags is Tags.REQUIRED:
            corpora["train"], corpora["dev"] = _hold_out(train, holdout, seed)
        else:  # with no labels to choose an epoch by, there is no reason to learn from less
            corpora["dev"] = train
    return Splits(corpora["train"], corpora["dev"], corpora.get("test"))


def _hold_out(corpus: Corpus, share: float, seed: int) -> tuple[Corpus, Corpus]:
    count = min(round(share * len(corpus)), _MOST_HELD_OUT, len(corpus) - 1)
    if count < 1:
        log.warning(
            "No data.dev, and no sentence to spare: dev scores are on the training data, "
            "so they flatter the model."
        )
        return corpus, corpus
    log.info(
        f"No data.dev: holding out {count:,} of {len(corpus):,} training sentences (seed={seed})."
    )
    order = np.random.default_rng(seed).permutation(len(corpus))
    return corpus.select(np.sort(order[count:])), corpus.select(np.sort(order[:count]))
