"""Read a run's unlabelled text, say what it holds, and choose the part of it to tag."""

import logging
from collections import Counter
from pathlib import Path

import numpy as np

from neurotag.config.schema import TrainDataConfig
from neurotag.data.corpus import Corpus
from neurotag.data.options import (
    SETTINGS,
    ReadOptions,
    ReadSettings,
    Tags,
    main_label,
)
from neurotag.data.raw_text import RawText, read_raw_text
from neurotag.data.sentence import normalise
from neurotag.data.splits import Splits
from neurotag.terminal import plural

log = logging.getLogger(__name__)

_TELLING_LENGTH = 6  # tokens; a shorter sentence, such as "Thank you.", may recur by chance
_PASSAGE = 100  # sentences


def read_unlabelled(data: TrainDataConfig, splits: Splits, scratch: Path) -> RawText:
    """Read `data.unlabelled`. A file gets the run's settings only if it is shaped as `train` is."""
    settings = ReadSettings(**{name: getattr(data, name) for name in SETTINGS})
    settings.label = main_label(settings.label)
    options = ReadOptions(
        characters=data.characters,
        tags=Tags.IGNORED,
        usual_settings=settings,
        usual_shape=splits.train.shape,
        usual_token=data.token if isinstance(data.token, str) else None,
    )
    text = read_raw_text(data.unlabelled, options, scratch)
    known = set(map(str.lower, text.words))
    in_train = set(_lower_counts(splits.train))
    log.info(
        f"Unlabelled text: {plural(text.tokens, 'token')} in {plural(text.sentences, 'sentence')}. "
        f"It has the words of {_coverage(splits.dev, known):.1%} of dev's tokens; the training "
        f"data has {_coverage(splits.dev, in_train):.1%}."
    )
    for name, corpus in splits.named().items():
        if corpus is not splits.train:
            _warn_of_overlap(text, corpus, name)
    return text


def _lower_counts(corpus: Corpus) -> Counter[str]:
    counts: Counter[str] = Counter()
    for word, count in corpus.word_counts.items():
        counts[normalise(word).lower()] += count
    return counts


def _coverage(corpus: Corpus, words: set[str]) -> float:
    return sum(n for word, n in _lower_counts(corpus).items() if word in words) / corpus.tokens


def _warn_of_overlap(text: RawText, corpus: Corpus, name: str) -> None:
    held = text.holds(corpus)
    if held[corpus.lengths >= _TELLING_LENGTH].any() or held.mean() > 0.5:
        sentences = plural(len(corpus), f"{name} sentence")
        log.warning(
            f"data.unlabelled holds {held.sum():,} of the {sentences}. "
            f"Their tags are not read, but the {name} score may flatter the model. For a fair one, "
            "take them out of the text."
        )


def choose_passages(text: RawText, train: Corpus, tokens: int) -> list[range]:
    """Give ranges of sentences with about so many tokens in all, those most like `train` first.

    A passage is scored by how much likelier its words are in `train` than in the whole text, after
    Moore and Lewis (2010), "Intelligent Selection of Language Model Training Data". Whole passages
    are taken, since single sentences would be the short ones with no new word.
    """
    in_train, in_text = _lower_counts(train), Counter[str]()
    lowered = list(map(str.lower, text.words))
    for word, count in zip(lowered, text.counts.tolist(), strict=True):
        in_text[word] += count
    ratios = np.array([in_train[word] / in_text[word] for word in lowered])
    gains = np.log(0.5 + 0.5 * ratios * text.tokens / train.tokens)
    scored = [(gains[ids].mean(), len(ids)) for ids, _ in text.parts(_PASSAGE)]
    chosen, total = [], 0
    for number in sorted(range(len(scored)), key=lambda number: -scored[number][0]):
        if total >= tokens:
            break
        chosen.append(number * _PASSAGE)
        total += scored[number][1]
    if total < text.tokens:
        log.info(
            f"Tagging the {total:,} of {text.tokens:,} tokens that are most like the training data "
            "(student.tokens)."
        )
    return [range(start, min(start + _PASSAGE, text.sentences)) for start in sorted(chosen)]
