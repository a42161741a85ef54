"""Set a student beside its teachers: score, speed and size."""

import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from neurotag.data.corpus import Corpus
from neurotag.data.splits import Splits
from neurotag.evaluation.comparison import Rules
from neurotag.evaluation.counts import TaggingCounts, headline
from neurotag.evaluation.scoring import compare
from neurotag.inference.tagger import Tagger, load
from neurotag.system.threads import torch_threads
from neurotag.training.build.labels import scoring_for
from neurotag.training.context import Run
from neurotag.training.scores import as_annotated
from neurotag.training.teaching.teachers import Teacher


def compare_with_teachers(
    run: Run, student: Tagger, teachers: Sequence[Teacher], splits: Splits
) -> list[dict[str, Any]]:
    """Give a row for each teacher, and last the student's. They tag test, or else dev.

    With no labelled data at all they tag the held-out text, and are scored against the teacher.
    """
    split, corpus = ("test", splits.test) if splits.test else ("dev", splits.dev)
    if splits.agreement is not None and splits.test is None and run.config.data.dev is None:
        split, corpus = "agreement", splits.agreement
    info = student.info
    rules = scoring_for(corpus, info, run.config.data.scheme).rules
    # A language model is sent only the text that it was given to label.
    measured = [teacher for teacher in teachers if teacher.language_model is None]
    models = [("teacher", teacher.path, teacher.tasks) for teacher in measured]
    models.append(("student", run.folder.best, {name: name for name in rules}))
    rows = []
    for role, path, tasks in models:
        # Afresh, since a model that a run has prepared reads a cache and would seem too fast. Any
        # class that it names has been imported already.
        tagger = load(path, device=run.layout.device, trust_code=True)
        tagger.engine.warm_up()  # or the speed would be that of a job too small for the kernel
        own = as_annotated(run, tagger, corpus)
        with torch_threads(run.config.trainer.threads or 1):
            rows.append({"role": role, "split": split, **_measure(path, tagger, tasks, rules, own)})
    return rows


def _measure(
    path: Path, tagger: Tagger, tasks: dict[str, str], rules: dict[str, Rules], corpus: Corpus
) -> dict[str, Any]:
    """Score and time a tagger. `tasks` gives its own name for each task of `rules` that it has."""
    schemes = {name: tagger.info.spec.tasks[own].tagset.scheme for name, own in tasks.items()}
    own_rules = {name: replace(rules[name], predicted=schemes[name]) for name in tasks}
    counts, seconds = {name: TaggingCounts() for name in tasks}, 0.0
    tagger.predict(corpus.take(np.array([0])))  # a first call may build what the others use
    for gold in corpus.chunks():
        bare = [replace(sentence, tasks={}) for sentence in gold]
        begin = time.perf_counter()
        predictions = tagger.predict(bare)
        seconds += time.perf_counter() - begin
        for sentence, whole in zip(gold, predictions, strict=True):
            for name, own in tasks.items():
                prediction = whole.tasks[own]
                prediction.sentence = sentence.for_task(name)
                counts[name].add(compare(prediction, own_rules[name]))
    metrics = {name: counts[name].metrics(own_rules[name].spans) for name in tasks}
    return {
        "checkpoint": str(path),
        "scores": {name: found[headline(found)] for name, found in metrics.items()},
        "tokens_per_second": corpus.tokens / seconds,
        "megabytes": path.stat().st_size / 1e6,
    }
