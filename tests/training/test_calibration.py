"""The temperature makes probabilities honest, and changes no tag."""

import random

import numpy as np
import pytest
from support import toy_sentences, train_small

import neurotag
from neurotag import Sentence


def noisy(sentences, seed):
    """Swap the types of three sentences in ten, so that no model can be right more often."""
    chance, swap = random.Random(seed), {"PER": "LOC", "LOC": "PER", "": ""}
    return [
        Sentence(s.tokens, [t[:2] + swap[t[2:]] for t in s.tags]) if chance.random() < 0.3 else s
        for s in sentences
    ]


def gap(predictions):
    spans = [(span, p.sentence.spans) for p in predictions for span in p.spans]
    right = np.mean([(span.type, span.start, span.end) in gold for span, gold in spans])
    return abs(np.mean([span.probability for span, _ in spans]) - right)


@pytest.mark.parametrize("model", ["linear_crf", "memm", "perceptron"])
def test_an_overconfident_model_is_tempered(model):
    dev, test = noisy(toy_sentences(300, seed=1), 1), noisy(toy_sentences(300, seed=2), 2)
    data = {"train": toy_sentences(150), "dev": dev, "output_dir": "run"}
    train_small("trainer.balance=false", model=model, epochs=1, **data)
    # The last checkpoint has the same weights, and no temperature.
    before, after = (neurotag.load(f"run/{name}.ckpt").predict(test) for name in ("last", "best"))
    assert [p.tags for p in before] == [p.tags for p in after]
    assert gap(after) < min(gap(before) / 2, 0.06)


def test_a_small_dev_set_sets_no_temperature():
    dev = noisy(toy_sentences(30, seed=1), 1)
    tagger = train_small(model="linear_crf", epochs=1, train=toy_sentences(50), dev=dev)
    assert tagger.info.spec.main_task.temperature == 1
