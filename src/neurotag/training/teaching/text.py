"""Read a run's unlabelled text, say what it holds, and choose the part of it to tag."""

import logging
from collections import Counter
from collections.abc import Mapping
from itertools import chain, compress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from neurotag.config.schema import TrainDataConfig
from neurotag.data.corpus import Corpus
from neurotag.data.options import (
    SETTINGS,
    ReadOptions,
    ReadSettings,
    Tags,
    main_label,
)
from neurotag.data.splits import Splits
from neurotag.data.unlabelled import UnlabelledCorpus, read_unlabelled_corpus
from neurotag.errors import NeurotagError
from neurotag.system.terminal import plural
from neurotag.text.learned.steps import LearnedSteps
from neurotag.text.sentence import normalise
from neurotag.training.teaching.teachers import Teacher

log = logging.getLogger(__name__)

_TELLING_LENGTH = 6  # tokens; a shorter sentence, such as "Thank you.", may recur by chance
_PASSAGE = 100  # sentences


def read_unlabelled(
    data: TrainDataConfig, splits: Splits | None, steps: LearnedSteps, scratch: Path
) -> UnlabelledCorpus:
    """Read `data.unlabelled`. A file gets the run's settings only if it is shaped as `train` is.

    `splits` is the run's labelled data, if it has any to train on. `steps` segment raw text.
    """
    settings = ReadSettings(**{name: getattr(data, name) for name in SETTINGS})
    settings.label = main_label(settings.label)
    options = ReadOptions(
        characters=data.characters,
        keep_whole=bool(data.keep_whole),
        tags=Tags.IGNORED,
        trained_settings=settings,
        trained_plan=splits.train.shape if splits else None,
        trained_token=data.token if isinstance(data.token, str) else None,
    )
    text = read_unlabelled_corpus(data.unlabelled, options, scratch, steps)
    size = f"{plural(text.tokens, 'token')} in {plural(text.sentences, 'sentence')}"
    if splits is None:
        log.info(f"Unlabelled text: {size}.")
        return text
    known = set(map(str.lower, text.words))
    in_train = set(_lower_counts(splits.train))
    log.info(
        f"Unlabelled text: {size}. "
        f"It has the words of {_coverage(splits.dev, known):.1%} of dev's tokens; the training "
        f"data has {_coverage(splits.dev, in_train):.1%}."
    )
    warn_of_overlap(text, {k: v for k, v in splits.named().items() if v is not splits.train})
    return text


def _lower_counts(corpus: Corpus) -> Counter[str]:
    counts: Counter[str] = Counter()
    for word, count in corpus.word_counts.items():
        counts[normalise(word).lower()] += count
    return counts


def _coverage(corpus: Corpus, words: set[str]) -> float:
    return sum(n for word, n in _lower_counts(corpus).items() if word in words) / corpus.tokens


def warn_of_overlap(text: UnlabelledCorpus, scored: Mapping[str, Corpus]) -> None:
    """Warn if the text holds sentences of the splits that are scored, which are given by name."""
    for name, corpus in scored.items():
        held = text.holds(corpus)
        if held[corpus.lengths >= _TELLING_LENGTH].any() or held.mean() > 0.5:
            sentences = plural(len(corpus), f"{name} sentence")
            log.warning(
                f"data.unlabelled holds {held.sum():,} of the {sentences}. Their tags are not "
                f"read, but the {name} score may flatter the model. For a fair one, take them out "
                "of the text."
            )


def choose_passages(text: UnlabelledCorpus, like: Corpus | None, tokens: int) -> list[range]:
    """Give ranges of sentences with about so many tokens in all, those most `like` a corpus first.

    A passage is scored by how much likelier its words are in `like` than in the whole text, after
    Moore and Lewis (2010), "Intelligent Selection of Language Model Training Data". Whole passages
    are taken, since single sentences would be the short ones with no new word. With no corpus
    to be like, they are drawn by lot.
    """
    if like is None:
        chance = np.random.default_rng(0)
        scored = [(chance.random(), len(ids)) for ids, _ in text.parts(_PASSAGE)]
    else:
        gains = _log_likelihood_ratios(text, like)
        scored = [(gains[ids].mean(), len(ids)) for ids, _ in text.parts(_PASSAGE)]
    chosen, total = [], 0
    for number in sorted(range(len(scored)), key=lambda number: -scored[number][0]):
        if total >= tokens:
            break
        chosen.append(number * _PASSAGE)
        total += scored[number][1]
    if total < text.tokens:
        which = "drawn by lot" if like is None else "most like the labelled data"
        log.info(
            f"Tagging the {total:,} of {text.tokens:,} tokens that are {which} (student.tokens)."
        )
    return [range(start, min(start + _PASSAGE, text.sentences)) for start in sorted(chosen)]


def labelled_passages(
    teacher: Teacher, text: UnlabelledCorpus, passages: list[range]
) -> list[range]:
    """Leave out the sentences that a teacher does not label. Only a language model leaves any."""
    if teacher.language_model is None:
        return passages
    sentences = (each for own in passages for each in text.take(own.start, own.stop))
    try:
        labelled = [prediction.is_labelled for prediction in teacher.tagger.stream(sentences)]
    finally:
        teacher.language_model.report()
    if not any(labelled):
        raise NeurotagError(f"{teacher.path} has labelled nothing, so there is nothing to learn.")
    kept: list[range] = []
    for number in compress(chain(*passages), labelled):
        start = kept.pop().start if kept and kept[-1].stop == number else number
        kept.append(range(start, number + 1))
    return kept


def _log_likelihood_ratios(text: UnlabelledCorpus, corpus: Corpus) -> NDArray[np.float64]:
    """Tell of each of the text's words how much likelier it is in the corpus than in the text."""
    in_corpus, in_text = _lower_counts(corpus), Counter[str]()
    lowered = list(map(str.lower, text.words))
    for word, count in zip(lowered, text.counts.tolist(), strict=True):
        in_text[word] += count
    ratios = np.array([in_corpus[word] / in_text[word] for word in lowered])
    return np.log(0.5 + 0.5 * ratios * text.tokens / corpus.tokens)
