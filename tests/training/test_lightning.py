"""What a Lightning user brings along works: loggers, callbacks, workers and Trainer arguments."""

import csv
import inspect
import warnings
from dataclasses import fields
from pathlib import Path

import pytest
import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import ModelSummary
from pytorch_lightning.loggers import Logger
from support import metrics_of, toy_sentences, train_small, weights_of
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from neurotag import NeurotagError
from neurotag.config.schema import TrainerConfig

HERE = __name__
SEEN = []
# Ten batches an epoch.
DATA = {"train": toy_sentences(40), "dev": toy_sentences(10, 1), "trainer": {"batch_tokens": 20}}


class Recorder(pl.Callback):
    def on_train_batch_end(self, trainer, module, outputs, batch, batch_idx):
        SEEN.append(("train", trainer.optimizers[0].param_groups[-1]["lr"]))
        module.log("mine/tokens", float(batch.mask.sum()))

    def on_validation_batch_end(self, trainer, module, outputs, batch, batch_idx):
        SEEN.append(("sanity" if trainer.sanity_checking else "dev", None))


class Warner(pl.Callback):
    def on_train_start(self, trainer, module):
        warnings.warn("a warning of the user's own", stacklevel=1)


class ListLogger(Logger):
    name, version = "list", 0

    def __init__(self, prefix):
        super().__init__()
        self.prefix = prefix

    def log_hyperparams(self, params):
        SEEN.append((f"{self.prefix}model", params["model"]))

    def log_metrics(self, metrics, step):
        SEEN.extend((self.prefix + name, value) for name, value in metrics.items())


@pytest.fixture(autouse=True)
def nothing_seen():
    SEEN.clear()


def recorded(*overrides, model="linear_crf", **settings):
    recorder = f"+callbacks.mine._target_={HERE}.Recorder"
    overrides = "model.recase=0", recorder, *overrides  # copies would add batches
    train_small(*overrides, model=model, output_dir="run", **DATA | settings)


def count(kind):
    return sum(name == kind for name, _ in SEEN)


@pytest.mark.slow
def test_a_callback_sees_the_batches_and_logs_beside_the_rest():
    recorded("logger=csv", epochs=3)
    with open("run/csv/version_0/metrics.csv") as file:
        rows = list(csv.DictReader(file))
    assert {"train/loss", "train/learning_rate", "dev/f1", "mine/tokens"} <= rows[0].keys()
    scores = [float(row["dev/f1"]) for row in rows if row["dev/f1"]]
    assert len(scores) == count("dev") == 3
    assert max(scores) == pytest.approx(metrics_of("run")["dev"]["f1"])
    assert not Path("run/tensorboard").exists()
    recorded("logger=none", "overwrite=true", epochs=1)
    assert not Path("run/csv").exists()


@pytest.mark.parametrize("model", ["linear_crf", "hmm"])
def test_any_logger_by_its_class(model):
    logger = [f"logger._target_={HERE}.ListLogger", "+logger.prefix=x/"]
    train_small(*logger, model=model, epochs=2, output_dir="run", **DATA)
    assert ("x/model", model) in SEEN
    best = max(value for name, value in SEEN if name == "x/dev/f1")
    assert best == pytest.approx(metrics_of("run")["dev"]["f1"])


def test_lightnings_own_callbacks():
    stop = "{_target_:pytorch_lightning.callbacks.EarlyStopping,monitor:dev/f1,mode:max,patience:1}"
    keep = "{_target_:pytorch_lightning.callbacks.ModelCheckpoint,dirpath:kept,save_top_k:-1}"
    rates = "{_target_:pytorch_lightning.callbacks.LearningRateMonitor}"
    added = [f"+callbacks.stop={stop}", f"+callbacks.keep={keep}", f"+callbacks.rates={rates}"]
    recorded(*added, "trainer.patience=99", epochs=30)
    assert 1 < metrics_of("run")["epochs"] == len(list(Path("kept").iterdir())) < 30
    logged = EventAccumulator("run/tensorboard").Reload().Tags()["scalars"]
    assert any(name.startswith("lr-") for name in logged)


@pytest.mark.slow
def test_the_result_does_not_depend_on_the_workers():
    for workers in (0, 2):
        train_small(f"data.workers={workers}", epochs=3, output_dir=str(workers), **DATA)
    torch.testing.assert_close(weights_of("0"), weights_of("2"), atol=0, rtol=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("overrides", "train", "dev", "sanity"),
    [
        ("", 40, 4, 0),
        ("+trainer.val_check_interval=0.5", 40, 8, 0),
        ("+trainer.val_check_interval=2", 40, 20, 0),
        ("+trainer.val_check_interval=7", 40, 5, 0),  # and once more for the last weights
        ("+trainer.check_val_every_n_epoch=3", 40, 2, 0),
        ("+trainer.limit_train_batches=3", 12, 4, 0),
        ("+trainer.max_steps=15", 15, 2, 0),
        ("+trainer.max_steps=8 trainer.accumulate_grad_batches=2", 16, 2, 0),
        ("+trainer.num_sanity_val_steps=1", 40, 4, 1),
        ("+trainer.fast_dev_run=2", 2, 1, 0),
        ("+trainer.max_time={microseconds:1}", 1, 1, 0),
    ],
)
def test_a_trainer_argument_does_what_lightning_says(overrides, train, dev, sanity):
    recorded(*overrides.split())
    assert (count("train"), count("dev"), count("sanity")) == (train, dev, sanity)
    assert metrics_of("run")["dev"]["sentences"] == 10


class Effects(pl.Callback):
    """Notes the arguments whose effect shows while the model trains."""

    def on_train_start(self, trainer, module):
        self._first_loader = trainer.train_dataloader

    def on_train_batch_end(self, trainer, *_):
        effects = {
            "reload_dataloaders_every_n_epochs": trainer.train_dataloader is not self._first_loader,
            "deterministic": torch.are_deterministic_algorithms_enabled(),
            "profiler": bool(getattr(trainer.profiler, "recorded_durations", None)),
            "detect_anomaly": torch.is_anomaly_enabled(),
            "enable_progress_bar": trainer.progress_bar_callback is not None,
            "enable_model_summary": any(isinstance(c, ModelSummary) for c in trainer.callbacks),
        }
        SEEN.extend(("effect", name) for name, shows in effects.items() if shows)


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"reload_dataloaders_every_n_epochs": 1, "deterministic": "true"},
        {"profiler": "simple", "detect_anomaly": "true"},
        {"enable_progress_bar": "true", "enable_model_summary": "true"},
    ],
    ids=" ".join,
)
def test_an_argument_that_changes_no_count_has_its_effect(arguments):
    overrides = [f"+trainer.{name}={value}" for name, value in arguments.items()]
    recorded(f"+callbacks.effects._target_={HERE}.Effects", *overrides, epochs=2)
    assert {name for kind, name in SEEN if kind == "effect"} == set(arguments)
    assert (count("train"), count("dev"), count("sanity")) == (20, 2, 0)
    assert metrics_of("run")["dev"]["sentences"] == 10


def test_every_trainer_argument_is_known_or_refused_with_a_reason(cli):
    supported = {field.name for field in fields(TrainerConfig)}
    for name in inspect.signature(pl.Trainer).parameters.keys() - supported:
        message = cli("train", f"+trainer.{name}=1", status=2).err
        assert f"trainer.{name} cannot be used" in message and "no such argument" not in message


@pytest.mark.slow
def test_min_epochs_outlasts_patience_and_the_rate_stays_above_zero():
    with pytest.raises(NeurotagError, match=r"min_epochs.*max_epochs"):
        recorded("+trainer.min_epochs=5", epochs=2)
    recorded("+trainer.min_epochs=20", "trainer.patience=1", epochs="null")
    assert metrics_of("run")["epochs"] == 20
    assert min(rate for name, rate in SEEN[:-2] if name == "train") > 0


@pytest.mark.parametrize("model", ["bilstm_crf", "perceptron", "hmm", "hmm_em"])
def test_only_named_warnings_are_silenced(model):
    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("always")
        train_small(f"+callbacks.mine._target_={HERE}.Warner", model=model, epochs=2, **DATA)
    assert [str(warning.message) for warning in shown] == ["a warning of the user's own"]


@pytest.mark.parametrize("optimizer", ["Adagrad", "SparseAdam", "SGD"])
def test_torchs_sparse_optimisers_train_the_features(optimizer):
    choice = [f"sparse_optimizer._target_=torch.optim.{optimizer}"]
    choice += [f"~sparse_optimizer.{name}" for name in ("l2", "average", "initial")]
    train_small(*choice, epochs=1, output_dir="run", **DATA)
    assert weights_of("run")["network.tasks.tags.scorers.features.table.weight"].abs().sum() > 0


def test_an_optimiser_that_takes_no_sparse_gradient_is_refused():
    with pytest.raises(NeurotagError, match="AdamW, which cannot update sparse features"):
        train_small("sparse_optimizer=null", **DATA)


def test_no_step_is_logged_with_an_earlier_steps_figures():
    recorded("logger=csv", "trainer.log_every_n_steps=7", epochs=1)
    with open("run/csv/version_0/metrics.csv") as file:
        logged = {
            (row["step"], row["train/loss"]) for row in csv.DictReader(file) if row["train/loss"]
        }
    assert sorted(step for step, _ in logged) == ["6", "9"]
