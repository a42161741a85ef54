"""Let the model that is fine-tuned fill in the types of span that the new data does not label."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from neurotag.data.corpus import Corpus
from neurotag.data.splits import Splits
from neurotag.errors import NeurotagError
from neurotag.evaluation.comparison import find_scheme
from neurotag.inference.tagger import Tagger
from neurotag.tags.layers import outer_first
from neurotag.tags.schemes import OUTSIDE, Scheme, TagSpan, find_spans
from neurotag.text.sentence import Sentence
from neurotag.training.build.labels import unlabelled_types

log = logging.getLogger(__name__)


def with_old_types(splits: Splits, old: Tagger, scheme: str | None, scratch: Path) -> Splits:
    """Give train and dev with the old model's spans of each type that they do not label.

    Args:
        splits: The new data.
        old: The model to fine-tune.
        scheme: The `data.scheme` setting.
        scratch: A temporary folder.
    """
    spec = old.info.spec
    if not any(task.tagset.scheme for task in spec.tasks.values()):
        raise NeurotagError(
            "keep_old_types=true is for types of span, and the tags of init_from mark no spans. "
            "Leave it out, and mark the tokens that you have not labelled with data.unknown_tag."
        )
    kept = unlabelled_types(spec, [splits.train])
    if not kept:
        log.warning("keep_old_types has no effect: data.train labels every type of init_from.")
        return splits
    names = ", ".join(sorted(set().union(*kept.values())))
    log.info(f"The old model fills in {names}, which data.train does not label.")

    def filled(corpus: Corpus, types: Mapping[str, frozenset[str]]) -> Corpus:
        schemes = {}
        for task in types:
            own = corpus.for_task(task)
            schemes[task] = (
                find_scheme(own, scheme, own.tag_counts) or spec.tasks[task].tagset.scheme
            )
        return corpus.rewritten(_filled(corpus, old, types, schemes), scratch)

    train = filled(splits.train, kept)
    if splits.dev is splits.train:
        return replace(splits, train=train, dev=train)
    # Otherwise the best epoch would be the one that has forgotten most.
    dev = filled(splits.dev, unlabelled_types(spec, [splits.train, splits.dev]))
    return replace(splits, train=train, dev=dev)


def _filled(
    corpus: Corpus,
    old: Tagger,
    types: Mapping[str, frozenset[str]],
    schemes: Mapping[str, Scheme | None],
) -> Iterator[Sentence]:
    for sentence, prediction in zip(corpus, old.stream(corpus), strict=True):
        for name, scheme in schemes.items():
            if scheme is None or sentence.labels_of(name) is None:
                continue
            found = [span for span in prediction.tasks[name].bare_spans if span.type in types[name]]
            may_nest = old.info.spec.tasks[name].may_nest
            own = _with_spans(sentence.for_task(name), found, scheme, may_nest)
            if sentence.tasks:
                sentence.tasks[name], sentence.task_spans[name] = own.tags or [], own.inner_spans
            else:
                sentence = own
        yield sentence


def _with_spans(
    sentence: Sentence, found: list[TagSpan], scheme: Scheme, may_nest: bool
) -> Sentence:
    """Add spans to a sentence. Its own labels are pinned, so a span may take only tokens with O."""
    labels = sentence.tags or []
    is_free = [label == OUTSIDE for label in labels]
    added, inner = [], list(sentence.inner_spans)
    for span in outer_first(found):
        if all(is_free[span.start : span.end]):
            is_free[span.start : span.end] = [False] * (span.end - span.start)
            added.append(span)
        elif may_nest:
            inner.append(span)
    spans = sorted([*find_spans(labels), *added], key=lambda span: span.start)
    spelled = scheme.write(spans, len(labels))
    is_whole = all(isinstance(label, str) for label in labels)
    # Among partial labels a span's ends may be unknown, so the given tags stay as they are.
    tags = [
        new if is_whole or own == OUTSIDE else own for own, new in zip(labels, spelled, strict=True)
    ]
    return replace(sentence, tags=tags, inner_spans=inner)
