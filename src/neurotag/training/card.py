"""Make a finished run's model card, and keep it in the checkpoint and beside it."""

import logging
import platform
import time
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from neurotag import __version__
from neurotag.checkpoints.card import Card, DataUsed, Speed, scores_in
from neurotag.checkpoints.card_text import as_markdown
from neurotag.checkpoints.file import Checkpoint, write_file
from neurotag.checkpoints.info import RecallCurve
from neurotag.data.corpus import Corpus
from neurotag.data.splits import Splits
from neurotag.model.classes import needs_trust
from neurotag.system.files import BEST, atomic_text
from neurotag.system.threads import torch_threads
from neurotag.training.build.network import tagger_of
from neurotag.training.context import Run

log = logging.getLogger(__name__)

_TIMED_SENTENCES = (16, 128, 1_024)  # a batch of each size, until one takes this long:
_ENOUGH_SECONDS = 0.2


def write_card(
    run: Run, splits: Splits, metrics: dict[str, Any], curve: RecallCurve, device: str
) -> None:
    """Record what the run has measured in its best checkpoint, and write its README.md.

    The speed is timed on `device`. The curve of recall is kept if it has met any gold span.
    """
    folder = run.folder
    best = folder.read(folder.best)
    card = Card.of_settings(run.settings, best.info.spec)
    data = _data_used(card, splits)
    card = replace(card, data=data, scores=scores_in(metrics), version=__version__)
    added: dict[str, Any] = {}
    if best.info.card is not None and replace(best.info.card, speed=None) == card:
        card = best.info.card  # a run that was resumed and has found nothing better
    else:
        card = replace(card, speed=_speed(best, splits.test or splits.dev, device))
        added["card"] = card.to_plain()
    if curve.spans and curve != best.info.recall_curve:
        added["recall_curve"] = asdict(curve)
    if added:
        write_file(best.path, best.content | added)
    if folder.card.exists() and not folder.has_card():
        log.warning(
            f"{folder.card} is not a run's, and is left as it is. neurotag inspect shows the card."
        )
        return
    title = folder.path.resolve().name
    with atomic_text(folder.card) as file:
        file.write(as_markdown(card, best.info, title, BEST, needs_trust(best.info.spec)))


def _data_used(card: Card, splits: Splits) -> list[DataUsed]:
    """Give each split its size, and say where one came from that the settings do not name."""
    preset = None if splits.agreement is not None else "the bundled sample"
    names = {"train": preset or "the teacher's labels", "test": "the bundled sample"}
    if splits.dev_by_folds:
        names["dev"] = "folds of train"
    elif splits.dev is splits.train:
        names["dev"] = "train itself"
    else:
        names["dev"] = "held out of train" if splits.train_before_holdout else names["train"]
    names |= {each.split: each.name for each in card.data}
    used = [DataUsed(k, names[k], len(v), int(v.tokens)) for k, v in splits.named().items()]
    if splits.dev_by_folds:
        used[1] = DataUsed("dev", names["dev"])
    if (text := splits.unlabelled) is not None:
        used.append(DataUsed("unlabelled", names["unlabelled"], text.sentences, int(text.tokens)))
    return used


def _speed(best: Checkpoint, corpus: Corpus, device: str) -> Speed:
    """Time the model on sentences that it has not tagged yet, for about a second at most."""
    # Afresh, since a model that the run has prepared reads a cache and would seem too fast. Any
    # class that it names has been imported already.
    tagger = tagger_of(best, device, trust_code=True)
    tagger.engine.warm_up_if_quick()
    rows = np.random.default_rng(0).permutation(len(corpus))
    with torch_threads(1):
        tagger.predict(corpus.take(rows[-1:]))  # a first call may build what the others use
        for size in _TIMED_SENTENCES:
            sentences, rows = corpus.take(rows[:size]), rows[size:]
            begin = time.perf_counter()
            tagger.predict(sentences)
            seconds = time.perf_counter() - begin
            if seconds > _ENOUGH_SECONDS or len(rows) < size:
                break
    tokens = sum(len(sentence.tokens) for sentence in sentences)
    kind = tagger.network.device.type
    where = f"one CPU thread ({platform.machine()})" if kind == "cpu" else f"a GPU ({kind})"
    return Speed(int(float(f"{tokens / seconds:.2g}")), tokens, where)
