"""Score a run's best model, and say when a score cannot be trusted."""

import logging
from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial

from neurotag.data.corpus import Corpus
from neurotag.evaluation.comparison import Observer
from neurotag.evaluation.counts import Metrics, TaggingCounts
from neurotag.evaluation.from_text import score_from_text
from neurotag.evaluation.scoring import Scoring
from neurotag.inference.tagger import Tagger
from neurotag.system.terminal import plural
from neurotag.system.threads import choose_threads, torch_threads
from neurotag.text.dividing import to_sentences
from neurotag.training.build.labels import scoring_for, unlabelled_types
from neurotag.training.context import Run

log = logging.getLogger(__name__)

# With fewer, a score's 95% interval is wider than about 8 points of F1 or 3 of accuracy each way.
FEWEST_SPANS, FEWEST_TOKENS = 100, 400

Observers = Mapping[str, Observer] | None


def score(
    run: Run, tagger: Tagger, corpus: Corpus, train: Corpus, observers: Observers = None
) -> Metrics:
    """Score a tagger on a corpus. Where spans came as offsets, it finds the tokens itself.

    Args:
        run: The run.
        tagger: Its model.
        corpus: The labelled sentences to score.
        train: The run's training data. With `keep_old_types`, a type that neither corpus labels
            is not scored, since nothing tells whether its spans are right.
        observers: By task, what is to be shown each of its comparisons.
    """
    scoring = scoring_of(run, tagger, corpus, train)
    return scoring.metrics(count(run, tagger, corpus, scoring, observers))


def count(
    run: Run, tagger: Tagger, corpus: Corpus, scoring: Scoring, observers: Observers = None
) -> dict[str, TaggingCounts]:
    """Give the counts from which `score` makes its metrics, by task."""
    network = tagger.network
    corpus = as_annotated(run, tagger, corpus)
    with torch_threads(run.config.trainer.threads or run.cores):
        for part in network.parts().values():
            part.prepare([corpus], network.device)
    with _tagging_threads(run, tagger):
        return scoring.count(tagger.stream(corpus), observers)


def as_annotated(run: Run, tagger: Tagger, corpus: Corpus) -> Corpus:
    """Give a corpus with its documents divided as a tagger divides any text, blind to the spans."""
    keep_whole = bool(run.config.data.keep_whole)
    divide = partial(to_sentences, segmenter=tagger.segmenter, keep_whole=keep_whole, blind=True)
    return corpus.divided(divide, run.scratch)


def from_text(run: Run, tagger: Tagger, corpus: Corpus, train: Corpus) -> Metrics:
    """Give the field `from_text` of a corpus's metrics, or no field if it records no raw text."""
    if not corpus.has_text:
        return {}
    rules = scoring_of(run, tagger, corpus, train).rules
    with _tagging_threads(run, tagger):
        scores = score_from_text(tagger, corpus.with_text(), rules)
    return {"from_text": scores} if scores else {}


def scoring_of(run: Run, tagger: Tagger, corpus: Corpus, train: Corpus) -> Scoring:
    """Give the rules by which `score` compares a tagger with a corpus."""
    scoring = scoring_for(corpus, tagger.info, run.config.data.scheme)
    if run.config.keep_old_types:
        for name, types in unlabelled_types(tagger.info.spec, [train, corpus]).items():
            scoring.rules[name] = replace(scoring.rules[name], unscored_types=types)
    return scoring


def _tagging_threads(run: Run, tagger: Tagger) -> AbstractContextManager[None]:
    threads = choose_threads(tagger.network, run.config.trainer.threads, run.cores)
    return torch_threads(threads.for_torch)


def note_small_dev(dev: Metrics) -> None:
    """Say so if the dev data is too small for its score to be trusted."""
    size = f"{plural(dev['sentences'], 'sentence')} and "
    if "f1" in dev:
        spans = sum(scores["gold"] for scores in dev["per_type"].values())
        is_small, size = spans < FEWEST_SPANS, size + plural(spans, "span")
    else:
        is_small, size = dev["tokens"] < FEWEST_TOKENS, size + plural(dev["tokens"], "token")
    if is_small and "many_to_one" not in dev:
        log.info(
            f"Note: dev has only {size}, which is too small to trust its score. For a steadier "
            "one, add folds=5."
        )
