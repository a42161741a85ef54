"""A run encodes, and its teacher tags, in the fastest arithmetic, unless a release began it."""

import shutil
from pathlib import Path

import pytest
from support import SMALL, metrics_of, toy_sentences, write_columns
from test_precisions import KEPT, gap, needs, save_wide_tagger

import neurotag
from neurotag import Sentence
from neurotag.model import FrozenTransformer
from neurotag.training.recipes import distillation
from neurotag.training.teaching import cache

pytestmark = needs("int8")
FROZEN = [*SMALL, "model=frozen_transformer", "model.transformer=model", "logger=none"]
TRAIN, DEV = toy_sentences(20), toy_sentences(60, 1)


def train_frozen(folder, *overrides):
    options = *FROZEN, "trainer.max_epochs=1", "model.recase=0", *overrides
    return neurotag.train(*options, train=TRAIN, dev=DEV, output_dir=folder)


@pytest.mark.slow
def test_a_frozen_model_is_trained_scored_and_used_in_one_arithmetic(monkeypatch):
    save_wide_tagger()
    used, usual = [], FrozenTransformer._encode
    monkeypatch.setattr(
        FrozenTransformer, "_encode", lambda part, x: used.append(part.precision) or usual(part, x)
    )
    train_frozen("fast")
    assert set(used) == {"int8"}
    tagger = neurotag.load("fast")
    assert gap(tagger, neurotag.load("fast", precision="int8")) == 0
    assert 0 < gap(tagger, neurotag.load("fast", precision="float32")) < 0.01
    assert neurotag.evaluate("fast", DEV)["accuracy"] == metrics_of("fast")["dev"]["accuracy"]

    used.clear()
    train_frozen("exact", "model.contextual.precision=float32")
    assert set(used) == {"float32"}, "it must not take the other's states from the cache"
    assert neurotag.load("exact").engine.precision == "float32"


@pytest.mark.slow
def test_fine_tuning_a_released_checkpoint_keeps_float32():
    start = f"init_from={KEPT / 'frozen_transformer.ckpt'}"
    tuned = neurotag.train(start, "trainer.max_epochs=1", "logger=none", train=TRAIN, dev=DEV)
    assert tuned.engine.precision == "float32"


@pytest.fixture
def taught_in(monkeypatch):
    """The precision of the teacher, each time that it tags."""
    used, usual = [], cache.teach

    def teach(teachers, *arguments):
        used.append(teachers[0].engine.precision)
        return usual(teachers, *arguments)

    monkeypatch.setattr(cache, "teach", teach)
    return used


@pytest.mark.slow
def test_a_teacher_tags_in_the_fastest_arithmetic_unless_told(cli, taught_in, monkeypatch):
    save_wide_tagger()
    write_columns("raw.conll", [Sentence(s.tokens, ["A"] * len(s.tokens)) for s in DEV])
    command = ["train", "model=hmm", "teacher=model", "data.unlabelled=raw.conll", "logger=none"]
    assert "sentences, in int8." in cli(*command, "output_dir=fast").err
    cli(*command, "output_dir=exact", "student.teacher_precision=float32")
    assert taught_in == ["int8", "float32"], "each has its own tags in the cache"

    shutil.rmtree(Path("cache/teachers"))
    monkeypatch.setattr(distillation, "is_released", lambda run: True)
    cli("train", "output_dir=exact", "resume=true", "student.teacher_precision=fastest")
    assert taught_in[2:] == ["float32"]
