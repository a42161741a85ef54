"""What a run shows in TensorBoard. The step is the number of updates."""

import re
import threading
from collections import Counter
from collections.abc import Mapping
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np
from torch.utils.tensorboard import SummaryWriter
from torch.utils.tensorboard.summary import hparams

from neurotag.evaluation.counts import headline
from neurotag.evaluation.reports.heat_map import MOST_LABELS, heat_map
from neurotag.evaluation.reports.summary import LABELS
from neurotag.files import write_error
from neurotag.inference.prediction import Prediction
from neurotag.inference.tagger import Tagger
from neurotag.model import BigramHead, WordEmbedding
from neurotag.terminal import plain
from neurotag.training.learner import EpochReport, Learner, Watcher
from neurotag.training.run_folder import flatten

_EVERY = 20  # updates
_EXAMPLES, _EXAMPLE_TOKENS = 5, 40
_PROJECTED_WORDS = 3_000
_BEST = "best/dev_score"


class Board(Watcher):
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._writer: Any = None
        self._hook: Any = None
        self._written = 0

    def on_train_start(self, trainer: Any, learner: Any) -> None:
        if trainer.is_global_zero:
            self._hook, threading.excepthook = threading.excepthook, self._thread_failed
            self._written = step = learner.progress.step
            # What a killed run logged after its last checkpoint is hidden.
            self._writer = SummaryWriter(str(self.folder), purge_step=step + 1 if step else None)
            if not step:
                for summary in hparams(_hyperparameters(learner.job.settings), {_BEST: 0})[:2]:
                    self._writer.file_writer.add_summary(summary)

    def _thread_failed(self, failure: Any) -> None:
        """On a full disk the writer's thread dies, and its next use raises the same error here."""
        if not isinstance(failure.exc_value, OSError):
            self._hook(failure)

    def on_train_batch_end(self, trainer: Any, pl_module: Any, *_: Any, **__: Any) -> None:
        if self._writer and pl_module.progress.step >= self._written + _EVERY:
            self._measures(pl_module)

    def _measures(self, learner: Learner) -> None:
        self._written = learner.progress.step
        for name, value in learner.measures.items():
            self._writer.add_scalar(f"train/{name}", value, self._written)

    def on_epoch_scored(self, learner: Learner, report: EpochReport) -> None:
        writer, step = self._writer, learner.progress.step
        if step > self._written:
            self._measures(learner)
        scalars = {f"train/{name}": value for name, value in report.train.items()}
        scalars["train/epoch"] = learner.progress.epoch
        if report.dev["tokens"]:
            scalars |= {f"dev/{name}": report.dev[name] for name in LABELS if name in report.dev}
            for kind, scores in list(report.dev.get("per_type", {}).items())[: 4 * MOST_LABELS]:
                scalars[f"dev_f1_by_type/{plain(kind) or 'span'}"] = scores["f1"]
            if report.is_best:
                scalars[_BEST] = report.dev[headline(report.dev)]
        for name, value in scalars.items():
            writer.add_scalar(name, value, step)
        # Pictures take longer than a short epoch does, so there are about ten of each.
        if learner.finished or learner.progress.epoch % max(learner.epochs // 10, 1) == 0:
            self._pictures(learner, report)
        writer.flush()

    def _pictures(self, learner: Learner, report: EpochReport) -> None:
        writer, step, dev = self._writer, learner.progress.step, learner.job.splits.dev
        if pairs := report.tally.scored():
            writer.add_image("dev/confusion", _confusion(pairs), step, dataformats="HWC")
        writer.add_image("model/transitions", _transitions(learner), step, dataformats="HWC")
        shown = np.argsort(np.abs(dev.lengths - 14), kind="stable")[:_EXAMPLES]
        examples = map(_markdown, report.tagger.predict(dev.take(shown)))
        writer.add_text("dev/examples", "\n\n".join(examples), step)

    def teardown(self, *_: Any, **__: Any) -> None:
        if self._writer is not None:
            writer, self._writer = self._writer, None
            try:
                writer.close()
            except OSError as error:
                raise write_error(self.folder, error) from None
            finally:
                threading.excepthook = self._hook

    on_exception = teardown


def project_words(tagger: Tagger, folder: Path) -> None:
    """The best model's vectors for its commonest words, if it has any."""
    part = getattr(tagger._network.parts, "word", None)
    if isinstance(part, WordEmbedding):
        words = [
            plain(word).strip() or repr(word) for word in part.vocabulary.values[:_PROJECTED_WORDS]
        ]
        (folder / "projector_config.pbtxt").unlink(missing_ok=True)
        with SummaryWriter(str(folder)) as writer, redirect_stdout(StringIO()):
            writer.add_embedding(part.table.weight[1 : len(words) + 1].detach(), words, tag="words")


def _hyperparameters(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The same for every run: TensorBoard takes its columns from whichever it reads first."""
    flat = dict(flatten(settings))
    parts = {
        name: str(flat.get(f"{key}._target_", "none")).rpartition(".")[2]
        for name, key in (
            ("encoder", "model.encoder"),
            ("head", "model.head"),
            ("char", "model.char"),
            ("loss", "loss"),
        )
    }
    data = flat.get("data.preset.name") or Path(str(flat["data.train"] or "sample")).name
    numbers = {
        key: float(flat.get(key) or 0)
        for key in ("seed", "optimizer.lr", "model.dropout", "model.encoder.hidden")
    }
    return {"model": flat["model.name"], "data": plain(data), **parts, **numbers}


def _confusion(pairs: Mapping[tuple[str, str], int]) -> Any:
    gold, predicted = Counter[str](), Counter[str]()
    for (a, b), count in pairs.items():
        gold[a] += count
        predicted[b] += count
    rows = sorted(tag for tag, _ in gold.most_common(MOST_LABELS))
    columns = rows if gold.keys() & predicted.keys() else sorted(predicted)[:MOST_LABELS]
    shares = np.array([[pairs.get((a, b), 0) / gold[a] for b in columns] for a in rows])
    cut = f"; {len(rows)} of {len(gold)} tags" * (len(rows) < len(gold))
    return heat_map(
        np.sqrt(shares), rows, columns, f"Gold (rows) by predicted; darker is more{cut}"
    )


def _transitions(learner: Learner) -> Any:
    head, states = learner.network.head, learner.job.tagset.states
    shown = [*range(min(len(states), MOST_LABELS)), len(states)]
    scores = head.transitions().detach().float().cpu().numpy()[np.ix_(shown, shown)]
    names = [states[i].name for i in shown[:-1]]
    finite = np.isfinite(scores)
    if isinstance(head, BigramHead):
        values = np.where(finite, np.exp(scores / 2), np.nan)
    else:
        values = scores / max(np.abs(scores[finite]).max(), 1e-6)
    cut = f"; {len(names)} of {len(states)} states" * (len(names) < len(states))
    title = f"From (rows) to; blue likely, red unlikely, grey forbidden{cut}"
    return heat_map(values, [*names, "start"], [*names, "end"], title)


def _markdown(prediction: Prediction) -> str:
    """word/TAG, in bold with the gold tag where that differs."""

    def literal(text: str) -> str:  # punctuation as entities, so that no token can be markup
        return re.sub(r"[!-/:-@\[-`{-~]", lambda match: f"&#{ord(match[0])};", plain(text))

    words, labels = [], prediction.sentence.tags or prediction.tags
    for token, tag, gold in zip(prediction.tokens, prediction.tags, labels, strict=True):
        word = literal(f"{token}/{tag}".strip())
        wrong = isinstance(gold, str) and gold != tag
        words.append(f"**{word} (gold {literal(gold)})**" if wrong else word)
    return " ".join(words[:_EXAMPLE_TOKENS] + ["…"] * (len(words) > _EXAMPLE_TOKENS))
