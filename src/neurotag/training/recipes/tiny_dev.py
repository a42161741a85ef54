"""With too few labels to spare a dev split, learn from them all, and estimate the score from folds.

A held-out part with a few dozen spans picks its best epoch by chance, and its labels are lost to
the model. So the last epoch is kept, and models that are trained in memory, each without one fold,
give the dev scores, the temperature and the curve of recall.
"""

import logging
from collections import defaultdict
from dataclasses import replace

import numpy as np

from neurotag.checkpoints.released_runs import DEV_BY_FOLDS, has_mark
from neurotag.data.corpus import Corpus
from neurotag.data.folds import make_folds
from neurotag.data.splits import Splits
from neurotag.evaluation.counts import Metrics, TaggingCounts
from neurotag.evaluation.thresholds import ThresholdSweep
from neurotag.inference.tagger import Tagger
from neurotag.model import FrozenTransformer
from neurotag.model.classes import needs_trust
from neurotag.system.terminal import messages_hidden, plural
from neurotag.system.threads import choose_threads, torch_threads
from neurotag.training.build.network import tagger_of
from neurotag.training.build.recasing import span_and_lemma_tasks
from neurotag.training.calibration import Scored, scored_batches, with_temperatures
from neurotag.training.context import Run
from neurotag.training.modules import GradientModule
from neurotag.training.preparing import prepare_data
from neurotag.training.refitting import fit_in_memory, tagger_in_memory
from neurotag.training.run_folder import FOLDS
from neurotag.training.scores import FEWEST_SPANS, FEWEST_TOKENS, count, scoring_of
from neurotag.training.settings.checks import learns_by_gradient

log = logging.getLogger(__name__)

_MOST_TOKENS = 50_000  # a larger corpus can spare its held-out part, however rare its spans are
_USUAL_FOLDS = 5
# No more folds are trained once they hold so many times the least that dev needs. It is above 1
# because a temperature needs that many predicted spans, and such a model finds too few.
_ENOUGH = 1.25


def without_tiny_dev(run: Run, splits: Splits) -> Splits:
    """Give the held-out sentences back to train, if they are too few to choose an epoch on."""
    whole, last = splits.train_before_holdout, run.last_checkpoint()
    if whole is None:
        return splits
    if not (_suits_folds(run, splits, whole) if last is None else has_mark(last, DEV_BY_FOLDS)):
        return splits
    log.info(
        "Those are too few to choose an epoch on, so they are put back. The model learns "
        f"from all {len(whole):,} sentences, and its last epoch is kept. The dev scores will come "
        "from folds."
    )
    return replace(splits, train=whole, dev=whole, dev_by_folds=True)


def _suits_folds(run: Run, splits: Splits, whole: Corpus) -> bool:
    config = run.config
    # A student is compared with its teacher on dev, and early stopping needs dev's scores.
    needs_dev = config.data.unlabelled is not None or config.trainer.patience is not None
    lacks_tasks = any(len(whole.for_task(name)) < len(whole) for name in whole.task_rows)
    if config.data.holdout_folds is None or needs_dev or lacks_tasks:
        return False
    is_small = splits.dev is not splits.train and whole.tokens <= _MOST_TOKENS
    return is_small and learns_by_gradient(config) and _size(run, whole, splits.dev) < 1


def _size(run: Run, whole: Corpus, part: Corpus) -> float:
    """Give the size of a part of the data, as a multiple of the least that dev needs."""
    span_tasks, _ = span_and_lemma_tasks(run.config, whole)
    if not span_tasks:
        return part.tokens / FEWEST_TOKENS
    return sum(len(sentence.spans) for sentence in part.for_task(span_tasks[0])) / FEWEST_SPANS


def estimate_by_folds(
    run: Run, splits: Splits, tagger: Tagger, sweep: ThresholdSweep
) -> tuple[Tagger, Metrics]:
    """Give the run's model, calibrated, and the scores that stand in for dev's.

    Args:
        run: A run whose model has learned from every label.
        splits: Its data, as it was read.
        tagger: Its model.
        sweep: It is to note what each threshold would cover of the folds.
    """
    config, whole = run.config, splits.train
    wanted = config.data.holdout_folds or _USUAL_FOLDS  # a resumed run may have set it to null
    folds, _ = make_folds(whole, min(wanted, len(whole)), config.seed)
    child = run.child(f"{FOLDS}/in-memory", {})  # it writes nothing, and so never resumes
    parts = tagger.network.parts().items()
    frozen = [name for name, part in parts if isinstance(part, FrozenTransformer)]
    reused = {name: tagger.info.spec.parts[name].arguments for name in frozen}
    models: list[tuple[GradientModule, Corpus]] = []
    scored: Scored = []
    size = 0.0
    for number, rows in enumerate(folds, 1):
        log.info(
            f"Dev fold {number} of at most {len(folds)}: training again without "
            f"{plural(len(rows), 'sentence')}, to score on those"
        )
        train, held = whole.select(np.setdiff1d(np.arange(len(whole)), rows)), whole.select(rows)
        with messages_hidden("neurotag"):
            own = prepare_data(child, Splits(train, held, None, dev_by_folds=True))
        threads = choose_threads(tagger.network, config.trainer.threads, run.cores)
        with torch_threads(threads.for_torch):
            module, data = fit_in_memory(child, own, reused)
            scored += scored_batches(module.network, data.splits.dev)
        models.append((module, held))
        size += _size(run, whole, held)
        if size >= _ENOUGH:
            break

    scoring = scoring_of(run, tagger, whole, whole)
    best = with_temperatures(run.folder.read(run.folder.best), scored, scoring)
    run.folder.forget()
    totals: dict[str, TaggingCounts] = defaultdict(TaggingCounts)
    for module, held in models:
        # A threshold must mean for these models what it will mean for the run's.
        for name, task in best.info.spec.tasks.items():
            module.network.task_heads[name].temperature = task.temperature
        model = tagger_in_memory(module)
        rules, observers = scoring_of(run, model, whole, whole), sweep.observers(model.info)
        for name, counts in count(child, model, held, rules, observers).items():
            totals[name] += counts
    calibrated = tagger_of(best, str(tagger.network.device), needs_trust(best.info.spec))
    return calibrated, scoring.metrics(totals)
