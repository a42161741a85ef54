"""What every model must do."""

import math
import random
from concurrent.futures import ThreadPoolExecutor

import pytest
import pytorch_lightning as pl
import torch
from support import SUPERVISED, batch_of, metrics_of, task_of, toy_sentences, train_small
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import neurotag
from neurotag.tags.schemes import Scheme

VARIANTS = [(name,) for name in SUPERVISED] + [
    ("bilstm_crf", "model/char=rnn", "model/encoder=bigru", "model.encoder.layers=2"),
    ("bilstm_crf", "model/char=none", "model/features=none", "model.encoder.layers=2"),
    ("bilstm_crf", "model/encoder=none", "model.features.max_width=4"),
    ("bilstm_crf", "model/head=dynamic_crf"),
    ("bilstm_crf", "loss=hinge", "decoder=posterior"),
    ("perceptron", "loss=greedy_perceptron"),
]
WORDS = ["Port", "Ellen", "Chen", "left", "Na", "South", ".", "unseen", "", "😀", "x" * 300]
NOISE = [random.Random(n).choices(WORDS, k=n % 9) for n in range(30)]
NOT_EMPTY = [neurotag.Sentence(tokens) for tokens in NOISE if tokens]


LIVE = {}


class KeepLiveModel(pl.Callback):
    """Tags with the module that is training, through its `forward`, whenever dev is scored."""

    def on_validation_end(self, trainer, module):
        batch = batch_of(module.network, NOT_EMPTY)
        batch.sentences = NOT_EMPTY
        with torch.no_grad():
            predictions = module.predictions(batch, module(batch))
        LIVE[trainer.current_epoch + 1] = [(p.tags, p.confidences) for p in predictions]


QUICK = [("bilstm_crf",), ("linear_crf",), ("hmm",)]
PARAMS = [pytest.param(v, marks=[] if v in QUICK else pytest.mark.slow) for v in VARIANTS]


@pytest.fixture(scope="module", params=PARAMS, ids=" ".join)
def run(request, tmp_path_factory):
    model, *overrides = request.param
    folder = tmp_path_factory.mktemp("run")
    data = {"train": toy_sentences(100), "dev": toy_sentences(20, 1), "test": toy_sentences(30, 2)}
    overrides.append(f"+callbacks.live._target_={__name__}.KeepLiveModel")
    LIVE.clear()
    tagger = train_small(*overrides, model=model, epochs=10, output_dir=folder, **data)
    return folder, tagger, dict(LIVE)


def test_learns_and_logs(run):
    folder = run[0]
    assert metrics_of(folder)["test"]["f1"] > 0.95
    assert "dev/f1" in EventAccumulator(str(folder / "tensorboard")).Reload().Tags()["scalars"]
    assert torch.load(folder / "best.ckpt", weights_only=True)["neurotag_format"] == 2


@pytest.mark.parametrize(("name", "epoch"), [("best.ckpt", "best_epoch"), ("last.ckpt", "epochs")])
def test_a_reloaded_model_is_the_live_one(run, name, epoch):
    folder, _, live = run
    reloaded = neurotag.load(folder / name).predict(NOT_EMPTY)
    for ours, (tags, confidences) in zip(reloaded, live[metrics_of(folder)[epoch]], strict=True):
        assert ours.tags == tags
        assert ours.confidences == pytest.approx(confidences, abs=1e-4)


def test_a_result_depends_on_neither_batch_nor_thread(run):
    tagger = run[1]
    with ThreadPoolExecutor(3) as pool:
        alone = list(pool.map(lambda tokens: tagger.predict([tokens])[0], NOISE))
    for one, together in zip(alone, tagger.predict(NOISE), strict=True):
        assert one.tags == together.tags
        assert one.confidences == pytest.approx(together.confidences, abs=1e-4)


@pytest.mark.parametrize("decoder", [None, "greedy", "beam"])
def test_spans_are_well_formed_and_pins_hold(run, decoder):
    tagger = neurotag.load(run[0], decoder=decoder)
    pins = [{len(tokens) - 1: "I-LOC"} if len(tokens) > 1 else None for tokens in NOISE]
    pinned = tagger.predict(NOISE, pins=pins)
    assert all(p.tags[-1] == "I-LOC" for p in pinned if len(p.tags) > 1)
    for prediction in tagger.predict(NOISE) + pinned:
        assert len(prediction.tags) == len(prediction.confidences) == len(prediction.tokens)
        assert not Scheme("bio").ill_formed(prediction.tags)
        assert math.isfinite(prediction.uncertainty)
        # No tag can be less probable than the whole path, which is computed another way.
        path = math.exp(-prediction.uncertainty * len(prediction.tags))
        assert all(path - 1e-4 <= p for p in prediction.confidences)
    # Confidences are clamped to [0, 1], so only the paths can show that they were within it.
    if task_of(tagger).head.exact:
        [short] = tagger.predict([["Port", "Na", "Lima"]], pins=[{2: "I-LOC"}])
        paths = short.nbest(50)
        assert sum(p for _, p in paths) == pytest.approx(1, abs=1e-3)
        sums = [sum(p for tags, p in paths if tags[i] == tag) for i, tag in enumerate(short.tags)]
        assert short.confidences == pytest.approx(sums, abs=1e-3)


def test_probabilities_are_sums_over_all_paths(run):
    [prediction] = run[1].predict([["Port", "Chen", "Na", "Lima"]])
    paths = prediction.nbest(1000)
    assert sum(p for _, p in paths) == pytest.approx(1, abs=1e-3)
    if not task_of(run[1]).head.exact:
        return  # its confidences are conditional, and tested on their own
    for i, (tag, confidence) in enumerate(
        zip(prediction.tags, prediction.confidences, strict=True)
    ):
        assert confidence == pytest.approx(sum(p for tags, p in paths if tags[i] == tag), abs=1e-3)
    wide = neurotag.load(run[0], decoder={"name": "beam", "width": 100})
    assert wide.predict(NOISE) == neurotag.load(run[0], decoder="viterbi").predict(NOISE)
