"""Memory follows characters: no engine is handed much at once, whatever a sentence holds."""

import base64
import pickle
import random
from itertools import pairwise

import numpy as np
import pytest
from support import ROOT, toy_sentences

import neurotag
from neurotag import Sentence, Tagger
from neurotag.deploy.export import embedders
from neurotag.deploy.export.model import to_onnx
from neurotag.inference import engine
from neurotag.inference.exported import OnnxEngine
from neurotag.model.embedders import word_states

KEPT = ROOT / "tests" / "checkpoints" / "format2"
PICTURE = base64.b64encode(random.Random(0).randbytes(150_000)).decode()


def characters_handed_over(tagger, monkeypatch):
    """Give a list that gets, for each window that the engine tags, its sentences' sizes."""
    sizes, usual = [], tagger.engine.tag_batches

    def noting(sentences, pin_tags):
        sizes.append([len("".join(sentence.tokens)) for sentence in sentences])
        return usual(sentences, pin_tags)

    monkeypatch.setattr(tagger.engine, "tag_batches", noting)
    return sizes


@pytest.mark.parametrize("model", ["ner_run", "ner_onnx"])
@pytest.mark.parametrize("width", [7, 2_000, len(PICTURE)])
@pytest.mark.parametrize("in_one_sentence", [False, True])
def test_data_is_tagged_a_little_at_a_time(request, monkeypatch, model, width, in_one_sentence):
    tagger = neurotag.load(request.getfixturevalue(model))
    sizes = characters_handed_over(tagger, monkeypatch)
    data = [PICTURE[i : i + width] for i in range(0, len(PICTURE), width)]
    name = ["Omar", "Haddad", "left", "Lima", "."]
    given = [[*data, ".", *name]] if in_one_sentence else [*([each] for each in data), name]
    found = list(tagger.stream(given))
    assert [prediction.tokens for prediction in found] == given
    assert all(len(prediction.tags) == len(prediction.tokens) for prediction in found)
    assert found[-1].spans[-1].text == "Lima"
    assert max(map(max, sizes)) < 33_000
    if width > 7:  # tokens of the usual length fill a usual window
        assert max(map(sum, sizes)) < 70_000


@pytest.mark.parametrize("name", ["tasks", "bilstm_crf"])
def test_a_sentence_in_parts_has_all_that_its_parts_have(monkeypatch, name):
    tagger = neurotag.load(KEPT / f"{name}.ckpt")
    reading = tagger.info.reading

    def sentence(tokens):
        vectors = np.array([[len(token)] * reading.vector_width for token in tokens], np.float32)
        features = [[token[:1] for token in tokens]] * reading.feature_count
        return Sentence(tokens, None, features, vectors if reading.vector_width else None)

    halves = [["Ada", "left", "Port", "Ellen", "."], ["we", "met", "Omar", "Haddad"]]
    first, second = tagger.predict(map(sentence, halves))
    monkeypatch.setattr(engine, "_MOST_CHARACTERS", 30)  # "we met" fit, but come after a mark
    [found] = tagger.predict([sentence([*halves[0], *halves[1]])])
    for whole in (found, pickle.loads(pickle.dumps(found))):
        for task, own in whole.tasks.items():
            a, b = first.tasks[task], second.tasks[task]
            assert own.tags == a.tags + b.tags
            assert own.confidences == pytest.approx(a.confidences + b.confidences, abs=1e-5)
            assert own.uncertainty == pytest.approx(
                (5 * a.uncertainty + 4 * b.uncertainty) / 9, abs=1e-5
            )
            shifted = [(s.text, s.start, s.depth) for s in a.spans]
            shifted += [(s.text, s.start + 5, s.depth) for s in b.spans]
            assert [(s.text, s.start, s.depth) for s in own.spans] == shifted


def test_the_best_sequences_of_parts_are_combined(ner_run, monkeypatch):
    tagger, parts = neurotag.load(ner_run), [["Ada", "Li", "."], ["Xq", "Port"]]
    first, second = (prediction.nbest(1_000) for prediction in tagger.predict(parts))
    every = sorted(((p * q, a + b) for a, p in first for b, q in second), reverse=True)
    monkeypatch.setattr(engine, "_MOST_CHARACTERS", 10)
    [whole] = tagger.stream([parts[0] + parts[1]])
    assert whole.nbest(6) == [(tags, pytest.approx(p, abs=1e-5)) for p, tags in every[:6]]


def test_a_huge_token_is_its_own_lemma():
    [found] = neurotag.load(KEPT / "tasks.ckpt").stream([["Ada", PICTURE]])
    assert found.tasks["lemma"].tags[1] == PICTURE


def test_an_hmm_reads_any_sentence_whole(pos_run, monkeypatch):
    tagger, tokens = neurotag.load(pos_run), ["they", "can", "fish"] * 9
    expected = tagger.log_probability([tokens])
    monkeypatch.setattr(engine, "_MOST_CHARACTERS", 10)
    assert tagger.log_probability([tokens]) == expected


@pytest.mark.slow
def test_a_transformer_gives_the_same_however_its_windows_are_grouped(monkeypatch):
    tagger = neurotag.load(KEPT / "transformer_crf.ckpt")
    tokens = [token for sentence in toy_sentences(40) for token in sentence.tokens]
    sentences = [tokens[a:b] for a, b in pairwise([0, 1, 3, 60, 64, len(tokens)])]
    monkeypatch.setattr(word_states, "CPU_PIECES_AT_ONCE", 10**6)
    expected = [prediction.confidences for prediction in tagger.predict(sentences)]
    monkeypatch.setattr(word_states, "CPU_PIECES_AT_ONCE", 30)
    monkeypatch.setattr(embedders, "_PIECES_AT_ONCE", 30)
    exported = Tagger(OnnxEngine(to_onnx(tagger.network, tagger.info, compact=False), "a.onnx"))
    for each in (tagger, exported):
        for prediction, confidences in zip(each.predict(sentences), expected, strict=True):
            assert prediction.confidences == pytest.approx(confidences, abs=1e-4)
