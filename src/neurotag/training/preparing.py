"""A run's data, from its files to the sentences that a network reads.

`read_data` gives the splits as the files have them, which is what scores and folds start from.
`prepare_data` makes of them what a model learns from. A recipe may add a teacher's sentences, and
`for_network` then adds what depends on the network, which differs between teacher and student.
"""

import logging
from dataclasses import replace
from functools import partial

from neurotag.checkpoints.released_runs import (
    DEV_BY_FOLDS,
    DEV_IS_BLIND,
    RECORDS_ARE_DIVIDED,
    has_mark,
    released_sentences,
)
from neurotag.config.schema import TrainDataConfig
from neurotag.data.options import ReadOptions
from neurotag.data.splits import Splits, find_sources, read_splits
from neurotag.model.classes import any_class
from neurotag.text.dividing import Divide, to_sentences
from neurotag.text.origins import is_cut_at_spans
from neurotag.text.segmenter import Segmenter
from neurotag.training.build.documents import with_documents
from neurotag.training.build.network import tagger_of
from neurotag.training.build.recasing import with_recased_copies
from neurotag.training.context import Run
from neurotag.training.run_folder import FIRST_MODEL, TEACHER
from neurotag.training.segmentation import as_words, rules_for, segmentation_for
from neurotag.training.teaching.old_types import with_old_types
from neurotag.training.teaching.text import read_unlabelled

log = logging.getLogger(__name__)


def read_data(run: Run, data: TrainDataConfig) -> Splits:
    """Read the labelled splits, and hold out dev if there is none.

    `data` is the run's settings, with any sentences that were passed from Python.
    """
    last = _begun(run).last_checkpoint()
    # A run that began with dev drawn by sentence must go on with the same split.
    by_document = last is None or last.info.reading.dev_by_document
    sources, options, divide = find_sources(data), _options(run, data), first_division(run)
    return read_splits(
        sources, options, data.holdout, run.config.seed, run.scratch, by_document, divide
    )


def prepare_data(run: Run, splits: Splits, data: TrainDataConfig | None = None) -> Splits:
    """Make the splits that a run's model learns from, and is scored on after each epoch.

    Args:
        run: The run, or one of its folds.
        splits: Its data, as it was read.
        data: The settings that it was read with. A fold has none, and shares the unlabelled text
            that `splits` holds already.
    """
    splits = replace(splits, is_released=is_released(run))
    if splits.agreement is None:  # a student with no labels has its teacher's segmentation
        words = splits
        if data is not None and data.characters:
            words = as_words(splits, find_sources(data), _options(run, data), run.scratch)
        dev = words.dev.select(words.dev.rows[:0]) if splits.dev_by_folds else words.dev
        splits.segmentation = segmentation_for(_begun(run), words.train, dev)

    # The model learns from the sentences and words that it will find in raw text.
    segmenter = splits.segmentation.segmenter()
    if segmenter.affixes is not None or not splits.is_released:
        divide = _division(run, splits.is_released, segmenter)
        splits = splits.changed(lambda corpus: corpus.divided(divide, run.scratch))

    if data is not None and data.unlabelled is not None and splits.unlabelled is None:
        data = replace(data, keep_whole=data.keep_whole or splits.is_released)
        splits.unlabelled = read_unlabelled(data, splits, splits.segmentation, run.scratch)
    if run.config.keep_old_types and splits.agreement is None:
        start = run.starting_checkpoint()
        assert start is not None  # the settings were checked
        old = tagger_of(start, run.layout.device, run.config.trust_code)
        splits = with_old_types(splits, old, run.config.data.scheme, run.scratch)
    return splits


def for_network(run: Run, splits: Splits, reads_documents: bool) -> tuple[Splits, dict[str, str]]:
    """Give prepared splits as a network reads them, and the marks that say how they were made."""
    last = run.last_checkpoint()
    marks = {} if splits.is_released else dict(RECORDS_ARE_DIVIDED)
    if splits.dev_by_folds:
        marks |= DEV_BY_FOLDS
    if last is None or has_mark(last, DEV_IS_BLIND):
        marks |= DEV_IS_BLIND
        divide = _division(run, splits.is_released, splits.segmentation.segmenter(), blind=True)
        splits = replace(splits, dev=splits.dev.divided(divide, run.scratch))
    elif splits.dev.has_offsets and any(map(is_cut_at_spans, splits.dev)):
        # Scores of another kind could not be compared with the best one so far.
        log.warning(
            "An earlier release began this run, so each epoch's dev score still has the words cut "
            "at the gold spans, which flatters it. The final scores do not. Train it afresh to let "
            "the model learn where to cut."
        )
    splits = with_recased_copies(run.config, splits, run.scratch)
    if reads_documents:
        splits = with_documents(splits, run.config.seed, run.scratch)
    return splits, marks


def first_division(run: Run) -> Divide:
    """Give what divides a run's labelled documents as they are read, before anything is learned."""
    return _division(run, is_released(run), Segmenter(rules=rules_for(_begun(run))))


def is_released(run: Run) -> bool:
    """Tell whether a release that kept records whole began this run."""
    last = _begun(run).last_checkpoint()
    return last is not None and not has_mark(last, RECORDS_ARE_DIVIDED)


def _division(run: Run, released: bool, segmenter: Segmenter, blind: bool = False) -> Divide:
    if released:
        return partial(released_sentences, segmenter=segmenter, blind=blind)
    keep_whole = bool(run.config.data.keep_whole)
    return partial(to_sentences, segmenter=segmenter, keep_whole=keep_whole, blind=blind)


def _begun(run: Run) -> Run:
    """Give the run, or the child that trains before it if it was stopped within that child."""
    if run.is_resumed or not run.config.resume:
        return run
    children = (run.child(name, {}) for name in (FIRST_MODEL, TEACHER))
    return next((child for child in children if child.is_resumed), run)


def _options(run: Run, data: TrainDataConfig) -> ReadOptions:
    return ReadOptions.of(vars(data), tags=any_class(run.config.learner.target).tags)
