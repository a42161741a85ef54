"""What TensorBoard shows beyond the curves: heat maps, tagged sentences and word vectors."""

import re
from collections.abc import Mapping
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path
from typing import cast

import numpy as np
import pytorch_lightning as pl
from numpy.typing import NDArray
from pytorch_lightning.loggers import TensorBoardLogger
from torch import Tensor

from neurotag.evaluation.counts import tag_totals
from neurotag.evaluation.reports.heat_map import MOST_LABELS, heat_map
from neurotag.features.text_batch import text_batch
from neurotag.inference.prediction import Prediction
from neurotag.model import WordEmbedding
from neurotag.model.tensors import batch_to_device
from neurotag.system.terminal import plain
from neurotag.tags.tagset import State
from neurotag.text.sentence import ONLY_TASK
from neurotag.training.callbacks.checkpoints import best_checkpoint
from neurotag.training.modules import TaggerModule

_PICTURES_IN_A_RUN = 10  # of each kind, roughly: they take longer than a short epoch does
_EXAMPLES = 5
_EXAMPLE_LENGTH = 14  # the sentences closest to this length are shown
_MOST_EXAMPLE_TOKENS = 40
_PROJECTED_WORDS = 3_000


class TensorBoardPictures(pl.Callback):
    """Logs heat maps, tagged examples and word vectors to TensorBoard, if that is the logger."""

    def on_validation_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        module, logger = cast(TaggerModule, pl_module), _tensorboard(trainer)
        if logger is None or trainer.sanity_checking:
            return
        every = max(module.plan.epochs // _PICTURES_IN_A_RUN, 1)
        if (trainer.current_epoch + 1) % every and not trainer.should_stop:
            return
        writer, step = logger.experiment, trainer.global_step
        tasks = module.network.task_heads
        for name, task in tasks.items():
            spec = module.info.spec.tasks[name]
            if not spec.has_tagset:  # lemmas are too many to draw
                continue
            prefix = "" if name == ONLY_TASK else f"{plain(name)}/"
            if pairs := module.dev_counts[name].scored():
                picture = _confusion(pairs)
                writer.add_image(f"dev/{prefix}confusion", picture, step, dataformats="HWC")
            if (transitions := task.transitions()) is not None:
                picture = _transitions(transitions, spec.tagset.states, task.is_hmm)
                writer.add_image(f"model/{prefix}transitions", picture, step, dataformats="HWC")

        dev = module.data.splits.dev
        shown = np.argsort(np.abs(dev.lengths - _EXAMPLE_LENGTH), kind="stable")[:_EXAMPLES]
        text = text_batch(dev.take(shown))
        batch = batch_to_device(module.network.featurizer()(text), module.device)
        batch.sentences = text.sentences
        predictions = module.predictions(batch, module.full_precision_scores(batch))
        for name in tasks:
            prefix = "" if name == ONLY_TASK else f"{plain(name)}/"
            lines = [_markdown(prediction.tasks[name]) for prediction in predictions]
            writer.add_text(f"dev/{prefix}examples", "\n\n".join(lines), step)

    def on_train_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        """Give the projector the best model's vectors of its commonest words."""
        module, logger = cast(TaggerModule, pl_module), _tensorboard(trainer)
        embedding = module.network.parts().get("word")
        if logger is None or not isinstance(embedding, WordEmbedding):
            return
        table = embedding.table.weight
        [name] = [name for name, weights in module.named_parameters() if weights is table]
        best = trainer.strategy.checkpoint_io.load_checkpoint(
            best_checkpoint(trainer).best_model_path
        )
        words = embedding.featurizer.vocabulary.values[:_PROJECTED_WORDS]
        labels = [plain(word).strip() or repr(word) for word in words]
        vectors = best["state_dict"][name][1 : len(words) + 1]
        Path(logger.log_dir, "projector_config.pbtxt").unlink(missing_ok=True)
        with redirect_stdout(StringIO()):  # it prints a warning if a resumed run had them already
            logger.experiment.add_embedding(vectors, labels, tag="words")


def _tensorboard(trainer: pl.Trainer) -> TensorBoardLogger | None:
    """Give the Trainer's logger, if it is TensorBoard's and this is the process that writes."""
    logger = trainer.logger
    return logger if trainer.is_global_zero and isinstance(logger, TensorBoardLogger) else None


def _confusion(pairs: Mapping[tuple[str, str], int]) -> NDArray[np.uint8]:
    gold, predicted = tag_totals(pairs)
    rows = sorted(tag for tag, _ in gold.most_common(MOST_LABELS))
    columns = rows if gold.keys() & predicted.keys() else sorted(predicted)[:MOST_LABELS]
    shares = np.array([[pairs.get((a, b), 0) / gold[a] for b in columns] for a in rows])
    cut = f"; {len(rows)} of {len(gold)} tags" if len(rows) < len(gold) else ""
    return heat_map(
        np.sqrt(shares), rows, columns, f"Gold (rows) by predicted; darker is more{cut}"
    )


def _transitions(transitions: Tensor, states: list[State], is_hmm: bool) -> NDArray[np.uint8]:
    shown = [*range(min(len(states), MOST_LABELS)), len(states)]
    scores = transitions.detach().float().cpu().numpy()[np.ix_(shown, shown)]
    names = [states[i].name for i in shown[:-1]]
    finite = np.isfinite(scores)
    if is_hmm:
        values = np.where(finite, np.exp(scores / 2), np.nan)
    else:
        values = scores / max(np.abs(scores[finite]).max(), 1e-6)
    cut = f"; {len(names)} of {len(states)} states" if len(names) < len(states) else ""
    title = f"From (rows) to; blue likely, red unlikely, grey forbidden{cut}"
    return heat_map(values, [*names, "start"], [*names, "end"], title)


def _markdown(prediction: Prediction) -> str:
    """Write word/TAG, in bold with the gold tag where that differs."""

    def literal(text: str) -> str:  # punctuation as entities, so that no token can be markup
        return re.sub(r"[!-/:-@\[-`{-~]", lambda match: f"&#{ord(match[0])};", plain(text))

    words, labels = [], prediction.sentence.tags or prediction.tags
    for token, tag, gold in zip(prediction.tokens, prediction.tags, labels, strict=True):
        word = literal(f"{token}/{tag}".strip())
        wrong = isinstance(gold, str) and gold != tag
        words.append(f"**{word} (gold {literal(gold)})**" if wrong else word)
    if len(words) > _MOST_EXAMPLE_TOKENS:
        words[_MOST_EXAMPLE_TOKENS:] = ["…"]
    return " ".join(words)
