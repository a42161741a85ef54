"""Warnings that a run gives at its start and again at its end, since it is not what it seems."""

import numpy as np

from neurotag.config.schema import TrainConfig
from neurotag.data.corpus import Corpus
from neurotag.data.splits import Splits
from neurotag.training.settings.checks import has_training_data

# Sentences recur by chance too, so a split must share most of them, and many distinct ones.
_MOST_SHARED, _FEWEST_SHARED = 0.8, 50


def caveats(config: TrainConfig, splits: Splits) -> list[str]:
    """Say why the run's model, or its scores, may not be what the user takes them for."""
    found = []
    if not has_training_data(config) and splits.agreement is None:
        found += _sample_caveats(config)
    given = {"dev": splits.dev, "test": splits.test}
    if splits.train_before_holdout is not None or splits.dev is splits.train:
        del given["dev"]  # the run chose it, and has said how
    scored = {name: corpus for name, corpus in given.items() if corpus is not None}
    if scored and splits.agreement is None and config.model.unsupervised is None:
        train = _sentence_hashes(splits.train_before_holdout or splits.train)
        found += [
            f"data.{name} is training data too, so its scores flatter the model. Name sentences "
            f"that are not in data.train, or leave data.{name} out."
            for name, corpus in scored.items()
            if _is_part_of(_sentence_hashes(corpus), train)
        ]
    return found


def _sample_caveats(config: TrainConfig) -> list[str]:
    """Speak up if the run fell back on the demo sample, though the user gave it something."""
    sample = (
        "There is no data.train, so this model learns the parts of speech of the bundled demo "
        "sample, and is scored on it. Add data.train=FILE for tags of your own."
    )
    if config.data.unlabelled is not None:
        return [
            f"{sample} With no labels, add teacher=RUN or teacher=hf:OWNER/TAGGER to learn a "
            "tagger's tags for your text, or find word classes with model=hmm_em data.train=TEXT."
        ]
    return [sample] if config.init_from is not None else []


def _sentence_hashes(corpus: Corpus) -> np.ndarray:
    return np.fromiter((hash(tuple(sentence.tokens)) for sentence in corpus), np.int64)


def _is_part_of(scored: np.ndarray, train: np.ndarray) -> bool:
    """Tell whether the scored sentences stand in train in their order, or mostly in any order."""
    if scored.tobytes() in train.tobytes():
        return True
    shared = np.isin(np.unique(scored), train)
    return bool(shared.sum() >= _FEWEST_SHARED and shared.mean() > _MOST_SHARED)
