"""The kernel gives what `Network.forward` gives, whatever the batch and the cache hold."""

import pickle
import random
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from support import save_tiny_bert, task_of, toy_sentences, train_small, write, write_columns

import neurotag
from neurotag import NeurotagError, Sentence
from neurotag.inference.kernel import cache, lstm
from neurotag.inference.kernel.coverage import covers
from neurotag.inference.tagger import Tagger
from neurotag.inference.torch_engine import TorchEngine
from neurotag.tags.schemes import Scheme, TagSpan

TRAIN = toy_sentences(40)
KNOWN = sorted({token for sentence in TRAIN for token in sentence.tokens})
ODD = ["", " ", "İSTANBUL", "ΟΔΟΣ", "Zoe\u0301", "ß", "🙂", "\ud83d", "1999", "٣", "a-b", "LIMA"]
WORDS = st.one_of(st.sampled_from(KNOWN + ODD), st.text(st.characters(min_codepoint=1), max_size=9))
SENTENCES = st.lists(st.lists(WORDS, max_size=12), min_size=1, max_size=11)


def with_tasks(sentence):
    bundles = [f"Size={len(t)}|First={t[0]}|Place={i}" for i, t in enumerate(sentence.tokens)]
    lemmas = [t.lower() if i % 2 else t[:-1] or t for i, t in enumerate(sentence.tokens)]
    tasks = {"ner": sentence.tags, "feats": bundles, "lemma": lemmas}
    return Sentence(sentence.tokens, tasks=tasks)


def with_inner_spans(sentence):
    inner = [TagSpan("PART", s.start, s.start + 1) for s in sentence.spans if s.end > s.start + 1]
    inner += [TagSpan("PAIR", s.start, s.start + 2) for s in sentence.spans if s.end > s.start + 2]
    return replace(sentence, inner_spans=inner)


def recipes(name):
    """Give the arguments of `train_small` for a kind of model."""
    if name == "pieces":
        save_tiny_bert("bert")
    rows = (f"{word} {i % 3} {i % 5 - 2} 0.5\n" for i, word in enumerate([*KNOWN, "istanbul"]))
    in_iob1 = [Sentence(s.tokens, Scheme("iob1").write(s.spans, len(s.tokens))) for s in TRAIN]
    documents = [replace(s, document=str(i // 4)) for i, s in enumerate(TRAIN)]
    text = "".join(" ".join(s.tokens) + "\n" for s in toy_sentences(200, seed=3))
    flags = "model.features.templates=[bias,is_title,'has_digit[+3]','prefix2[-1] norm[-1]']"
    return {
        "default": ([], {}),
        "deep": (["model.encoder.layers=2", "model.encoder.hidden=5", "model.char.window=4"], {}),
        "softmax": (["model/features=none"], {"model": "bilstm_softmax"}),
        "linear": (["model.features.max_width=4"], {"model": "linear_crf"}),
        "memm": ([flags], {"model": "memm"}),
        "iob1": (
            ["data.scheme=iob1", f"model.features.gazetteers={write('names', 'Port Ellen')}"],
            {"model": "perceptron", "train": in_iob1, "dev": in_iob1},
        ),
        "vectors": (
            [f"model.vectors={write('v.txt', ''.join(rows))}", "model.pretrained.tune=true"],
            {},
        ),
        "pieces": (["model.vectors=bert", "model.pieces.width=6"], {}),
        "clusters": (
            [f"data.unlabelled={write('raw.txt', text)}", "student.self_training=false"],
            {},
        ),
        "documents": ([], {"train": documents, "dev": documents}),
        "tasks": (
            ["data.label=[ner,feats,lemma]"],
            {"train": list(map(with_tasks, TRAIN)), "dev": list(map(with_tasks, TRAIN))},
        ),
        "nested": (
            ["data.overlaps=keep"],
            {
                "train": list(map(with_inner_spans, TRAIN)),
                "dev": list(map(with_inner_spans, TRAIN)),
            },
        ),
    }[name]


def scrambled(tagger, spread):
    """Give the network other weights, so that every one of them matters and no tags tie."""
    torch.manual_seed(0)
    network = tagger.network
    for name, weights in network.state_dict().items():
        weights += spread * torch.randn_like(weights) * (0.1 if "share" in name else 1)
    for task in network.task_heads.values():
        task.temperature = 1.3
    return network


def both(tagger):
    """Give new taggers of the same network: one that uses the kernel, and one that does not."""
    engines = [TorchEngine(tagger.network, tagger.info, None, "float32") for _ in range(2)]
    engines[0].warm_up()
    assert engines[0]._kernel is not None
    engines[1].tag_batches = engines[1].forward_batches
    return Tagger(engines[0]), Tagger(engines[1])


KINDS = ["default", "deep", "softmax", "linear", "memm", "iob1", "vectors", "pieces"]
KINDS += ["clusters", "documents", "tasks", "nested"]


@pytest.fixture(scope="module", params=KINDS)
def model(request, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp(request.param))
        patch.setenv("NEUROTAG_CACHE", "cache")
        overrides, arguments = recipes(request.param)
        arguments = {"train": TRAIN, "dev": TRAIN[:8], "epochs": 1, **arguments}
        tagger = train_small(*overrides, "logger=none", output_dir="run", **arguments)
    parts, tasks = tagger.network.parts(), tagger.network.task_heads
    expected = {
        "vectors": lambda: "pretrained" in parts,
        "pieces": lambda: "pieces" in parts,
        "clusters": lambda: parts["features"].featurizer.extractor.by_class and "learned" in parts,
        "documents": lambda: "columns" in parts,
        "tasks": lambda: tasks["feats"].head.order == 0,
        "nested": lambda: task_of(tagger).depth == 3,
    }
    assert expected.get(request.param, lambda: True)()
    scrambled(tagger, 0.4)
    return tagger


def labels_and_numbers(predictions):
    labels, numbers = [], []
    for task in (task for prediction in predictions for task in prediction.tasks.values()):
        labels.append((task.tags, [(span.type, span.start, span.end) for span in task.spans]))
        numbers += [*task.confidences, task.uncertainty, *(s.probability for s in task.spans)]
    return labels, numbers


def assert_same(found, expected):
    (labels, numbers), (their_labels, theirs) = map(labels_and_numbers, (found, expected))
    assert labels == their_labels
    np.testing.assert_allclose(numbers, theirs, rtol=0, atol=1e-4)


@pytest.mark.slow
def test_the_kernel_gives_what_forward_gives(model):
    kernel, forward = both(model)

    @settings(max_examples=15)
    @given(SENTENCES)
    def check(token_lists):
        sentences = [Sentence(tokens, document="one") for tokens in token_lists]
        assert_same(kernel.predict(sentences), forward.predict(sentences))

    check()
    sentences = [["Ada"], ["x" * 20_000, "Lima" * 300], *toy_sentences(30, seed=7)]
    assert_same(kernel.predict(sentences), forward.predict(sentences))


@pytest.mark.slow
def test_no_bit_depends_on_the_batch_or_the_cache(model, monkeypatch):
    chance = random.Random(0)
    sentences = [chance.choices(KNOWN + ODD, k=chance.randrange(14)) for _ in range(30)]
    expected = labels_and_numbers(both(model)[0].predict(sentences))
    monkeypatch.setattr(cache, "MOST_WORDS", 10)  # which some sentences exceed
    small = both(model)[0]
    assert labels_and_numbers(small.predict([s])[0] for s in sentences) == expected
    assert 0 < len(small.engine._kernel.cache) < 10
    with ThreadPoolExecutor(4) as pool:
        rounds = pool.map(lambda _: [small.predict([s])[0] for s in sentences], range(4))
        assert all(labels_and_numbers(each) == expected for each in rounds)


def test_lists_of_tokens_give_what_sentences_give(model, monkeypatch):
    monkeypatch.setattr("neurotag.inference.kernel.network._BATCH_TOKENS", 20)
    kernel, token_lists = both(model)[0], [list(s.tokens) for s in toy_sentences(12, seed=4)]
    sentences = [Sentence(list(tokens)) for tokens in token_lists]
    found = kernel.predict(token_lists)
    token_lists[0].clear()  # which is the caller's to do
    assert labels_and_numbers(found) == labels_and_numbers(kernel.predict(sentences))
    assert [prediction.sentence for prediction in found] == sentences
    assert pickle.loads(pickle.dumps(kernel.predict(token_lists[1:]))) == found[1:]


@pytest.mark.parametrize("model", ["default", "memm", "iob1"], indirect=True)
def test_lists_of_alternatives_and_teachers_probabilities_agree(model):
    sentences = toy_sentences(6, seed=2)
    for found, expected in zip(*(each.predict(sentences) for each in both(model)), strict=True):
        np.testing.assert_allclose(
            found.state_probabilities, expected.state_probabilities, atol=1e-4
        )
        for ours in (found, pickle.loads(pickle.dumps(found))):
            tags, shares = zip(*ours.nbest(3), strict=True)
            assert list(tags) == [each.tags for each in expected.nbest(3)]
            assert shares == pytest.approx(
                [each.probability for each in expected.nbest(3)], abs=1e-4
            )


@pytest.mark.slow
@pytest.mark.parametrize("model", ["default"], indirect=True)
def test_a_sentence_of_100_000_tokens(model):
    tokens = random.Random(0).choices(KNOWN + ODD, k=100_000)
    [found], [expected] = (each.predict([tokens]) for each in both(model))
    agree = np.array(found.tags) == np.array(expected.tags)
    assert agree.mean() >= 0.9999
    np.testing.assert_allclose(
        np.array(found.confidences)[agree], np.array(expected.confidences)[agree], atol=1e-4
    )


@pytest.mark.parametrize("scale", [300, 1e6, 1e20])
def test_extreme_scores(ner_run, scale):
    tagger = neurotag.load(ner_run)
    task = scrambled(tagger, 1).task_heads["tags"]
    for weights in (*task.head.parameters(), task.scorers["features"].table.weight):
        weights *= scale
    kernel, forward = both(tagger)
    sentences = toy_sentences(20, seed=4)
    found = kernel.predict(sentences)
    assert [p.tags for p in found] == [p.tags for p in forward.predict(sentences)]
    if scale < 1_000:  # beyond that, torch's single precision is the less exact of the two
        assert_same(found, forward.predict(sentences))
    else:  # one path has all the probability
        assert {c for p in found for c in p.confidences} == {1}
        assert {s.probability for p in found for s in p.spans} == {1}


@pytest.mark.parametrize("value", [float("nan"), float("inf")])
def test_scores_that_are_not_finite_are_refused(ner_run, value):
    tagger = neurotag.load(ner_run)
    task_of(tagger).projection.bias[2] = value
    with pytest.raises(NeurotagError, match="NaN or infinite"):
        both(tagger)[0].predict([["Ada", "left", "Lima"]])


@pytest.mark.parametrize(("token", "problem"), [(3, "strings"), ([], "strings"), ("a\0", "NUL")])
def test_a_bad_token_is_refused_and_spoils_nothing(ner_run, token, problem):
    kernel, forward = both(neurotag.load(ner_run))
    with pytest.raises(NeurotagError, match=problem):
        kernel.predict([["Ada", token]])
    assert_same(kernel.predict([["Ada", "a"]]), forward.predict([["Ada", "a"]]))


def test_long_words_do_not_pile_up_in_the_cache(ner_run, monkeypatch):
    monkeypatch.setattr(cache, "_MOST_CHARACTERS", 250)
    kernel = both(neurotag.load(ner_run))[0]
    for number in range(20):
        kernel.predict([[f"{number:0100}"]])
    assert len(kernel.engine._kernel.cache) <= 3


def test_a_model_that_reads_no_word():
    train = [replace(s, features=[[tag[-1] for tag in s.tags]]) for s in TRAIN]
    only_columns = "model.features.templates=[extra]"
    tagger = train_small(only_columns, model="linear_crf", train=train, dev=train[:8], epochs=1)
    assert_same(*(each.predict(train) for each in both(tagger)))


def test_an_unknown_word_is_not_the_edge_for_a_first_template_of_two_words():
    pairs = "model.features.templates=['lower[-1] lower']"
    tagger = train_small(pairs, model="linear_crf", train=TRAIN, dev=TRAIN[:8], epochs=1)
    sentences = [["Unheard", sentence.tokens[0]] for sentence in TRAIN]
    scrambled(tagger, 0.4)
    assert_same(*(each.predict(sentences) for each in both(tagger)))


def test_tanh_is_as_exact_as_it_says():
    xs = np.concatenate([np.linspace(-12, 12, 4_001), [1e-30, 1e30, -np.inf]]).astype(np.float32)
    found = [lstm.tanh.py_func(x) for x in xs]
    np.testing.assert_allclose(found, np.tanh(xs.astype(float)), rtol=0, atol=3e-7)


def test_other_searches_and_subclasses_are_left_to_forward(ner_run):
    assert not covers(neurotag.load(ner_run, decoder="greedy").network)
    network = neurotag.load(ner_run).network
    assert covers(network)
    part = network.backbone.by_word["char"]
    part.__class__ = type("UsersOwn", (type(part),), {})
    assert not covers(network)


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["ud_cy_ccg", "wnut17"])
def test_on_a_real_corpus(corpora, preset):
    files = sorted(path for path in (corpora / preset).iterdir() if "dev" in path.name)
    sentences = list(neurotag.read(files[0]))
    train = write_columns("train.conll", sentences[:300])
    tagger = neurotag.train(f"data.train={train}", "trainer.max_epochs=2", "logger=none")
    found, expected = (each.predict(sentences) for each in both(tagger))
    agree = np.concatenate([np.equal(a.tags, b.tags) for a, b in zip(found, expected, strict=True)])
    assert len(agree) > 9_000 and agree.mean() >= 0.9999
    ours, theirs = (np.concatenate([p.confidences for p in each]) for each in (found, expected))
    np.testing.assert_allclose(ours[agree], theirs[agree], rtol=0, atol=1e-4)
