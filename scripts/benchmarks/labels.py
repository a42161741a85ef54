"""Learning from few labels. Name the parts to run: partial, choosing, unsupervised, errors."""

import json
import logging
import random
import statistics
import sys
import tempfile
import time
from collections import Counter
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import Any

from contenders import Contender
from corpora import header, row, score, sentences_of

import neurotag
from neurotag import Sentence
from neurotag.evaluation.induced import induced_scores
from neurotag.inference.ranking import priority
from neurotag.tags.schemes import Scheme, TagSpan

SEEDS = (1, 2, 3)
BUDGETS = (5_000, 10_000, 20_000)  # labelled tokens; the first are always chosen at random
FOLDER = tempfile.TemporaryDirectory()


def fit(*overrides: str, **settings: Any) -> neurotag.Tagger:
    return neurotag.train(*overrides, output_dir=FOLDER.name, overwrite=True, **settings)


def tested(tagger: neurotag.Tagger, test: list[Sentence]) -> float:
    return score(test, [prediction.tags for prediction in tagger.predict(test)])


def partial() -> None:
    train, dev, test = (sentences_of("ud_en_ewt", split) for split in ("train", "dev", "test"))
    chance = random.Random(1)
    hidden = [replace(s, tags=["?" if chance.random() < 0.8 else t for t in s.tags]) for s in train]
    header("EWT, 80% of training tags hidden", "Test accuracy")
    for model in ("bilstm_crf", "linear_crf"):
        row(
            f"`{model}`",
            tested(fit("data.unknown_tag=?", model=model, train=hidden, dev=dev), test),
        )


def first(sentences: list[Sentence], tokens: int) -> int:
    """How many of them fit in so many tokens."""
    return sum(total <= tokens for total in accumulate(len(s.tokens) for s in sentences))


def choosing() -> None:
    train, dev, test = (sentences_of("ncbi_disease", split) for split in ("train", "dev", "test"))
    results: dict[str, list[list[float]]] = {"at random": [], "least sure": []}
    for seed in SEEDS:
        shuffled = random.Random(seed).sample(train, len(train))
        options = {
            "model": "linear_crf",
            "dev": dev[:200],
            "seed": seed,
            "trainer": {"max_epochs": 5},
        }
        count = first(shuffled, BUDGETS[0])
        start = fit(train=shuffled[:count], **options)
        for name, scores in results.items():
            tagger, order, taken = start, list(shuffled), count
            scores.append([tested(start, test)])
            for budget in BUDGETS[1:]:
                if name == "least sure":
                    ranked = sorted(tagger.predict(order[taken:]), key=priority, reverse=True)
                    order[taken:] = [prediction.sentence for prediction in ranked]
                taken = first(order, budget)
                tagger = fit(train=order[:taken], **options)
                scores[-1].append(tested(tagger, test))
    header("NCBI test F1, by labelled tokens", *(f"{budget:,}" for budget in BUDGETS))
    for name, scores in results.items():
        row(name, *map(statistics.mean, zip(*scores, strict=True)))


def unsupervised() -> None:
    train, peer = sentences_of("ud_en_ewt", "train"), Contender("hmmlearn")
    gold, raw = [tag for s in train for tag in s.tags], [Sentence(s.tokens) for s in train]

    def ours(seed: int, *overrides: str) -> tuple[float, list[str]]:
        begin = time.perf_counter()
        tagger = fit(*overrides, train=raw, dev=raw[:10], seed=seed)
        seconds = time.perf_counter() - begin
        return seconds, [tag for prediction in tagger.predict(raw) for tag in prediction.tags]

    def hmmlearn(seed: int) -> tuple[float, list[str]]:
        seconds, states = peer.call("fit", [s.tokens for s in raw], 17, 50, seed)
        return 50 * seconds, list(map(str, states))

    names = ("hmm_spectral", "hmm_em", "hmm_em model.start=spectral", "hmm_em model.start=random")
    names += ("hmm_gibbs", "hmm_infinite")
    fit(model="hmm", train=train[:10], dev=train[:10])  # so that no row pays for the imports
    header("EWT train", "Many-to-one", "One-to-one", "V-measure", "States", "Seconds")
    for name in (*names, None):
        seconds, states = ours(1, *f"model={name}".split()) if name else hmmlearn(1)
        scores = induced_scores(Counter(zip(gold, states, strict=True))).values()
        figures = *(f"{100 * value:.1f}" for value in scores), len(set(states)), f"{seconds:.0f}"
        row(f"`{name}`" if name else "hmmlearn", *figures)


def damaged(sentence: Sentence, chance: random.Random) -> Sentence:
    """Remove each span, or move one of its edges by a token, with probability 0.01 each."""
    length, spans = len(sentence.tokens), []
    for span in sentence.spans:
        draw = chance.random()
        if draw >= 0.02:
            spans.append(span)
        elif draw < 0.01:
            kind, start, end = span
            edges = [(start - 1, end), (start + 1, end), (start, end - 1), (start, end + 1)]
            taken = {i for other in sentence.spans if other != span for i in range(*other[1:])}
            free = [(a, b) for a, b in edges if 0 <= a < b <= length and not taken & {a, b - 1}]
            spans += [TagSpan(kind, *chance.choice(free))] if free else []
    return replace(sentence, tags=Scheme("bio").write(spans, length))


def errors() -> None:
    chance, clean = random.Random(1), sentences_of("ncbi_disease", "train")
    train = [damaged(sentence, chance) for sentence in clean]
    planted = {
        n for n, (a, b) in enumerate(zip(train, clean, strict=True), 1) if a.spans != b.spans
    }
    header(f"{len(planted)} of {len(train):,} sentences hold a planted error", "In the top 100")
    fit(model="linear_crf", train=train, dev=sentences_of("ncbi_disease", "dev"), folds=5)
    lines = Path(FOLDER.name, "mislabelled.jsonl").read_text(encoding="utf-8").splitlines()
    row("`linear_crf`", sum(json.loads(line)["record"] in planted for line in lines[:100]))


if __name__ == "__main__":
    logging.getLogger("neurotag").setLevel(logging.WARNING)
    parts = {"partial": partial, "choosing": choosing, "unsupervised": unsupervised}
    parts["errors"] = errors
    for part in sys.argv[1:] or parts:
        parts[part]()
