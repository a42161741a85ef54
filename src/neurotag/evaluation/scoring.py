"""Score a tagger on labelled sentences."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from neurotag.checkpoints.info import ModelInfo
from neurotag.data.options import KEEP, ReadOptions, Tags
from neurotag.data.presets import DataSettings
from neurotag.data.reading.sentences import read_labelled
from neurotag.errors import NeurotagError
from neurotag.evaluation.comparison import (
    Comparison,
    Observer,
    Rules,
    Wording,
    count_tags,
    exact_spans,
    find_scheme,
    labels_in,
    split_name,
    warn_of_new_tags,
    warn_of_other_types,
    warn_of_repairs,
    with_task,
)
from neurotag.evaluation.counts import Metrics, TaggingCounts, task_metrics
from neurotag.evaluation.from_text import score_from_text
from neurotag.evaluation.reports.mistakes import Mistakes
from neurotag.evaluation.reports.page import render
from neurotag.inference.language_model import language_model_of
from neurotag.inference.prediction import Prediction
from neurotag.inference.reading import options_for
from neurotag.inference.tagger import Tagger
from neurotag.system.files import atomic_text
from neurotag.tags.roles import role_of
from neurotag.tags.schemes import Scheme
from neurotag.tags.tagset import TagSet
from neurotag.text.dividing import to_sentences
from neurotag.text.multiwords import word_ranges
from neurotag.text.sentence import ONLY_TASK, Labels, Sentence, normalise

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Scoring:
    """How a model's predictions are compared with the gold labels of some sentences."""

    rules: dict[str, Rules]  # by task
    info: ModelInfo

    def count(
        self, predictions: Iterable[Prediction], observers: Mapping[str, Observer] | None = None
    ) -> dict[str, TaggingCounts]:
        """Count each task. An observer is called with each of its task's comparisons."""
        counts, words = {name: TaggingCounts() for name in self.rules}, self.info.known_words
        for whole in predictions:
            known = [token in words or normalise(token) in words for token in whole.tokens]
            labelled = whole.sentence.tasks
            for name, rules in self.rules.items():
                if labelled and name not in labelled:
                    continue
                prediction = whole.tasks[name] if labelled else whole
                comparison = compare(prediction, rules)
                counts[name].add(comparison, known)
                if observers and name in observers:
                    observers[name](prediction, comparison)
        return counts

    def metrics(self, counts: Mapping[str, TaggingCounts]) -> Metrics:
        """Turn each task's counts into scores."""
        return task_metrics(counts, self.rules, self.info.spec.main_task.induced)


def compare(prediction: Prediction, rules: Rules) -> Comparison:
    """Compare one task's prediction with the gold labels of its sentence."""
    sentence = prediction.sentence
    gold = sentence.labels.get(ONLY_TASK) or Labels([None] * len(sentence.tokens))
    if rules.nested:
        found = labels_in(prediction)
    else:
        gold, found = Labels(gold.tags, (), gold.char_spans), Labels(prediction.tags)
    if not rules.spans:
        return rules.compare(gold, found)
    if gold.char_spans is None:
        return rules.compare(gold, found)._replace(wording=Wording.of(sentence))
    found = found._replace(char_spans=exact_spans(prediction))
    wording = Wording.of(sentence, sentence.text, sentence.text_start)
    return rules.compare(gold, found, word_ranges(sentence))._replace(wording=wording)


def task_rules(info: ModelInfo, task: str, gold: Scheme | None, strict: bool = False) -> Rules:
    """Give the rules for one of a model's tasks, against gold tags in the scheme `gold`."""
    scheme = info.spec.tasks[task].tagset.scheme
    role = role_of(info.column_of(task), info.reading.conllu)
    if scheme is None:
        return Rules(None, None, role=role)
    return Rules(gold, scheme, strict, nested=info.keeps_overlaps)


class Evaluation:
    """One tagger, and labelled data that was read as its training data was.

    Args:
        tagger: The model.
        source: Anything that `neurotag.read` takes.
        data: The user's reading settings.
        strict: Whether ill-formed spans are left out, and not repaired.
    """

    def __init__(self, tagger: Tagger, source: Any, data: DataSettings, strict: bool) -> None:
        info = tagger.info
        if data.unknown_tag is None:
            data = replace(data, unknown_tag=info.settings["data"]["unknown_tag"])
        options = _with_tasks(options_for(info, data, Tags.REQUIRED), info)
        keep_whole = bool(options.keep_whole)
        divide = partial(
            to_sentences, segmenter=tagger.segmenter, keep_whole=keep_whole, blind=True
        )
        sentences = read_labelled(source, options, divide)
        present = {name for sentence in sentences for name in sentence.tasks}
        names = [name for name in info.spec.tasks if name in present] or [info.spec.main_task_name]
        rules = {name: _checked_rules(info, name, sentences, data, strict) for name in names}
        self.tagger, self.sentences, self.scoring = tagger, sentences, Scoring(rules, info)
        self._found: dict[str, tuple[Metrics, TaggingCounts, Mistakes]] = {}
        self._from_text: Mapping[str, float] = {}

    def predictions(self) -> Iterator[Prediction]:
        """Tag the sentences."""
        return self.tagger.stream(self.sentences)

    def score(self, predictions: Iterable[Prediction], for_report: bool) -> Metrics:
        """Give the metrics of those predictions that are labelled, and keep what a report needs."""
        scoring, model = self.scoring, self.tagger.engine.model
        mistakes = {}
        for name, rules in scoring.rules.items():
            has_curve = rules.spans and model.has_span_scores
            mistakes[name] = Mistakes(model.info.spec.tasks[name].tagset if has_curve else None)
        is_observed = for_report and not scoring.info.spec.main_task.induced
        observers = {name: each.add for name, each in mistakes.items()} if is_observed else None
        scored = 0

        def labelled() -> Iterator[Prediction]:
            nonlocal scored
            for prediction in predictions:
                if prediction.is_labelled:
                    scored += 1
                    yield prediction

        counts = scoring.count(labelled(), observers)
        if not scored:
            raise NeurotagError("The language model has labelled nothing that could be scored.")
        metrics = scoring.metrics(counts)
        if scored < len(self.sentences):
            metrics["unlabelled_sentences"] = len(self.sentences) - scored
        if language_model_of(self.tagger.engine) is None:  # which would be asked all over again
            self._from_text = score_from_text(self.tagger, self.sentences, scoring.rules)
        each = metrics.get("tasks", {ONLY_TASK: metrics})
        self._found = {name: (each[name], counts[name], mistakes[name]) for name in scoring.rules}
        return {**metrics, "from_text": self._from_text} if self._from_text else metrics

    def write_report(self, path: Path, title: str, differences: str = "") -> None:
        """Write the page for what `score` found. The arguments are those of `render`."""
        with atomic_text(path) as file:
            file.write(render(title, self._found, self._from_text, differences))
        log.info(f"Wrote {path}")


def evaluate_tagger(
    tagger: Tagger, source: Any, data: DataSettings, strict: bool, report: Path | None, title: str
) -> Metrics:
    """Score a tagger as `Evaluation` does, and write the page about `title` to any `report`."""
    evaluation = Evaluation(tagger, source, data, strict)
    metrics = evaluation.score(evaluation.predictions(), for_report=report is not None)
    if report is not None:
        evaluation.write_report(report, title)
    return metrics


def _with_tasks(options: ReadOptions, info: ModelInfo) -> ReadOptions:
    """Read the labels that the user names, or else all of the model's."""
    trained = info.reading.label if isinstance(info.reading.label, list) else []
    if unknown := [label for label in options.tasks if str(label) not in map(str, trained)]:
        known = f"Its tasks are {', '.join(info.spec.tasks)}." if trained else "Name one column."
        raise NeurotagError(f"data.label lists {unknown[0]}, a task that the model lacks. {known}")
    if not trained or options.tasks:
        return options
    if options.label is None:
        return replace(options, tasks=trained)
    if str(options.label) in info.spec.tasks:
        return replace(options, label=None, tasks=[options.label])
    return options  # a column of another name holds the main task


def _checked_rules(
    info: ModelInfo, name: str, sentences: list[Sentence], data: DataSettings, strict: bool
) -> Rules:
    """Give a task's rules, and warn of what is odd in its gold labels."""
    task = info.spec.tasks[name]
    sentences = with_task(sentences, name)
    if not task.has_tagset:
        return task_rules(info, name, None)
    tag_counts = count_tags(sentences)
    scheme = task.tagset.scheme and find_scheme(sentences, data.scheme, tag_counts)
    warn_of_repairs(sentences, scheme, "test", strict)
    if not task.induced:
        warn_of_new_tags(tag_counts, task.tagset, split_name("test", name))
    if scheme is not None:
        types = TagSet.of(tag_counts.tags(), scheme).classes
        warn_of_other_types(types, split_name("test", name), task.tagset.classes, "the model")
    rules = task_rules(info, name, scheme, strict)
    wants_inner = data.overlaps == KEEP or any(sentence.inner_spans for sentence in sentences)
    return replace(rules, nested=True) if rules.spans and wants_inner else rules
