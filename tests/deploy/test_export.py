"""An exported model gives what its checkpoint gives."""

import json
import random
import shutil
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import onnx
import onnxruntime
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, records, toy_sentences, train_small, write, write_columns

import neurotag
from neurotag import NeurotagError, Sentence, Tagger
from neurotag.deploy.export import chains, check, graph, tracing
from neurotag.deploy.export.graph import FLOAT, INT64, Graph
from neurotag.deploy.export.model import to_onnx
from neurotag.deploy.export.words import Words, keys_of
from neurotag.features.words import WordTypes
from neurotag.inference.exported import OnnxEngine, code_points
from neurotag.inference.torch_engine import TorchEngine
from neurotag.tags.schemes import Scheme

KEPT = ROOT / "tests" / "checkpoints"
WORDS = [
    *("Port", "Ellen", "Chen", "left", "LIMA", "lima", "QUITO", "greeted", ".", "", "😀", "a b"),
    *("İstanbul", "ISPARTA", "ırmak", "ΟΔΟΣ", "Σ", "όδος", "Zoe\u0301", "١٢٣", "A-1", "x" * 3_000),
]
REFUSED = {
    "cnn_dynamic_crf": "DynamicCrfHead",
    "hmm_trigram": "TrigramHead",
    "hmm_em": "learned without labels",
}


def exported(tagger):
    return Tagger(OnnxEngine(to_onnx(tagger.network, tagger.info, compact=False), "model.onnx"))


def awkward(tagger, lengths=(0, 1, 2, 40, 3, 0, *[5] * 12)):
    chance, reading = random.Random(1), tagger.info.reading
    sentences = [Sentence(chance.choices(WORDS if n < 99 else WORDS[:9], k=n)) for n in lengths]
    for sentence in sentences:
        sizes = [len(word) % 7 for word in sentence.tokens]
        sentence.features = [list(map(str, sizes))] * reading.feature_count
        if reading.vector_width:
            sentence.vectors = np.array([sizes] * reading.vector_width, np.float32).T
    return sentences


def assert_same(expected, found, tolerance=1e-4):
    assert found == expected
    for whole, other in zip(expected, found, strict=True):
        for a, b in zip(whole.tasks.values(), other.tasks.values(), strict=True):
            ours, theirs = (
                [*p.confidences, *(span.probability for span in p.spans), p.uncertainty]
                for p in (a, b)
            )
            np.testing.assert_allclose(theirs, ours, atol=tolerance)


def least_pad(content):
    """Give the least that any Pad can add. ONNX Runtime before 1.24 may fail on a negative one."""
    graphs, nodes = [onnx.load_from_string(content).graph], {}
    constants = {tensor.name: tensor for tensor in graphs[0].initializer}
    for each in graphs:
        nodes |= {node.output[0]: node for node in each.node}
        graphs += [a.g for node in each.node for a in node.attribute if a.HasField("g")]

    def least(name):
        if name in constants:
            return onnx.numpy_helper.to_array(constants[name]).min()
        if nodes[name].op_type == "Mod":  # it has the sign of its divisor
            return 0 if least(nodes[name].input[1]) > 0 else -np.inf
        pick = {"Max": max, "Concat": min}.get(nodes[name].op_type)
        return pick(map(least, nodes[name].input)) if pick else -np.inf

    return min(least(node.input[1]) for node in nodes.values() if node.op_type == "Pad")


@pytest.mark.parametrize("pads", [(1, -1), (-1, 2), (2, 0, -1, 1), (0, 1), (0, -1)])
def test_a_traced_pad_may_be_negative(pads):
    def pad(values):
        return torch.nn.functional.pad(values, pads, value=7)

    g = Graph(compact=False)
    values = g.input("values", FLOAT, "batch", "time"), torch.zeros(3, 5)
    g.output("padded", g.trace(torch.nn.Module(), pad, values)[0], FLOAT, 2)
    assert least_pad(g.to_bytes({})) == 0
    session = onnxruntime.InferenceSession(g.to_bytes({}))
    for given_values in torch.ones(1, 1), torch.arange(8.0).view(2, 4):
        [found] = session.run(None, {"values": given_values.numpy()})
        np.testing.assert_array_equal(found, pad(given_values))


@pytest.mark.parametrize("path", sorted(KEPT.glob("format2/*.ckpt")), ids=lambda path: path.stem)
def test_every_part_is_exported_or_refused_by_name(path, cli):
    if path.stem in REFUSED:
        refusal = cli("export", f"checkpoint={path}", "output=model.onnx", status=2).err
        assert REFUSED[path.stem] in refusal and not Path("model.onnx").exists()
        return
    tagger = neurotag.load(path)
    content = to_onnx(tagger.network, tagger.info, compact=False)
    assert least_pad(content) == 0
    other, sentences = Tagger(OnnxEngine(content, "model.onnx")), awkward(tagger)
    assert_same(tagger.predict(sentences), other.predict(sentences))
    for sentence in sentences[:4]:  # the graph takes another way for a few sentences
        assert_same(tagger.predict([sentence]), other.predict([sentence]))


@pytest.mark.parametrize(
    ("model", "scheme", "settings"),
    [
        ("bilstm_softmax", "iob1", ["model.encoder.layers=2", "model.char.window=4"]),
        ("cnn_crf", "bioes", ["model.features.max_width=4"]),
        ("ssvm", "io", ["model.features.templates=[is_title,is_upper,has_digit,has_hyphen,norm]"]),
    ],
)
def test_other_presets_schemes_and_a_temperature(model, scheme, settings):
    train = [
        Sentence(s.tokens, Scheme(scheme).write(s.spans, len(s.tokens))) for s in toy_sentences(60)
    ]
    tagger = train_small(*settings, f"data.scheme={scheme}", model=model, epochs=2, train=train)
    tagger.network.task_heads["tags"].temperature = 2.5
    tagger = Tagger(TorchEngine(tagger.network, tagger.info, tagger.engine.path, "float32"))
    sentences = awkward(tagger) + toy_sentences(20, seed=1)
    assert_same(tagger.predict(sentences), exported(tagger).predict(sentences))


ATTRIBUTES = ["word", "suffix2", "shape", "prefix3", "norm", "lower", "suffix9", "bias"]
ATTRIBUTES += ["is_title", "is_upper", "has_digit", "has_hyphen"]


@pytest.fixture(scope="module")
def key_session():
    g = Graph(compact=False)
    g.output("keys", Words(g)._stacked(ATTRIBUTES), INT64, 2)
    return onnxruntime.InferenceSession(g.to_bytes({}))


LETTERS = st.sampled_from("aaAAİıIΣσςǅßd0٣-'☺.\u0301") | st.characters(min_codepoint=1)


@given(st.lists(st.text(LETTERS, max_size=8), min_size=1, max_size=5))
def test_the_graph_computes_every_attribute_as_python_does(key_session, spellings):
    words = WordTypes(spellings)
    letters = "\0".join(words) + "\0"
    feed = {"characters": code_points(letters), "lowered": code_points(letters.lower())}
    wanted = [keys_of(words.attribute(name), name.startswith("suffix")) for name in ATTRIBUTES]
    np.testing.assert_array_equal(key_session.run(None, feed)[0], wanted)


@pytest.mark.slow
def test_ten_thousand_tokens_and_raw_text(ner_run, ner_onnx):
    tagger, other = neurotag.load(ner_run), neurotag.load(ner_onnx)
    long = [token for sentence in toy_sentences(2_400) for token in sentence.tokens][:10_000]
    assert len(long) == 10_000 and other.tags == tagger.tags and other.predict([]) == []
    assert_same(tagger.predict([long, ["Ada"]]), other.predict([long, ["Ada"]]), 0.01)
    text = "😀 Ada left Lima. Zoé met Omar Haddad today."
    assert_same(tagger.predict_text(text), other.predict_text(text), 0.01)


@pytest.mark.slow
def test_the_commands_take_the_file_and_import_no_torch(ner_run, ner_onnx, cli):
    write_columns("test.conll", toy_sentences(30, seed=4))
    script = (
        "import sys, neurotag.deploy.server.app; from neurotag.cli.main import main\n"
        f"model = {f'checkpoint={ner_onnx}'!r}\n"
        "assert main(['predict', model, 'input=test.conll', 'output=tags.jsonl']) == 0\n"
        "assert main(['evaluate', model, 'data.test=test.conll', 'output=m.json']) == 0\n"
        "assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
    assert json.loads(Path("m.json").read_text()) == neurotag.evaluate(ner_run, "test.conll")
    wanted = records(cli("predict", f"checkpoint={ner_run}", "input=test.conll").out)
    found = records(Path("tags.jsonl").read_text(encoding="utf-8"))
    assert [(r["tags"], list(r)) for r in found] == [(r["tags"], list(r)) for r in wanted]


def test_export_shows_its_cost_and_holds_no_path(ner_run, cli):
    write_columns("test.conll", toy_sentences(30, seed=4))
    printed = cli("export", f"checkpoint={ner_run}", "output=m.onnx", "data.test=test.conll").out
    assert "tags agree (100.00%)" in printed and "cost" in printed and "16 and 8 bits" in printed
    onnx.checker.check_model("m.onnx")
    content = Path("m.onnx").read_bytes()
    assert bytes(ner_run) not in content and bytes(ROOT) not in content


def test_the_check_warns_once_of_tags_that_the_model_lacks(ner_run, cli):
    write_columns("test.conll", [*toy_sentences(9), Sentence(["Friday"], ["B-DATE"])])
    printed = cli("export", f"checkpoint={ner_run}", "output=m.onnx", "data.test=test.conll")
    assert printed.err.count("was not trained on") == 1


def test_rounding_that_is_off_is_not_used_and_a_wrong_graph_is_not_written(
    ner_run, cli, monkeypatch
):
    monkeypatch.setattr("neurotag.deploy.export.sparse_features._STEP", 5.0)
    assert "exact weights" in cli("export", f"checkpoint={ner_run}", "output=m.onnx").out
    before = Path("m.onnx").read_bytes()
    other = train_small(model="hmm", train=toy_sentences(9))
    monkeypatch.setattr(check, "to_onnx", lambda *_: to_onnx(other.network, other.info, False))
    refusal = cli("export", f"checkpoint={ner_run}", "output=m.onnx", status=2).err
    assert "Nothing was written" in refusal and Path("m.onnx").read_bytes() == before


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda g, found, is_one: g.Where(is_one, 0.0, found), "one token differs"),
        (lambda g, found, is_one: g.Add(found, g.Gather([0.0], g.Where(is_one, 9, 0))), "fails on"),
    ],
    ids=["wrong", "crash"],
)
def test_a_graph_that_is_wrong_only_for_one_token_is_not_written(cli, monkeypatch, fault, message):
    usual = chains.tag_confidences

    def confidences(g, *arguments):
        found = usual(g, *arguments)
        return fault(g, found, g.Equal(g.size(found, 1), 1))

    monkeypatch.setattr(chains, "tag_confidences", confidences)
    write_columns("test.conll", toy_sentences(9))
    options = "output=m.onnx", "data.test=test.conll", "compact=false"
    refusal = cli("export", f"checkpoint={KEPT / 'format2/hmm.ckpt'}", *options, status=2).err
    assert message in refusal and not Path("m.onnx").exists()


@pytest.mark.parametrize(("compact", "weights"), [("true", "rounded"), ("false", "exact")])
def test_a_model_too_large_for_one_file_is_refused(cli, monkeypatch, compact, weights):
    monkeypatch.setattr(graph, "_MOST_BYTES", 1_000)
    options = f"checkpoint={KEPT / 'format2/hmm.ckpt'}", "output=m.onnx", f"compact={compact}"
    refusal = cli("export", *options, status=2).err
    assert f"With {weights} weights" in refusal and "holds 2 GiB" in refusal
    assert ("compact=true" in refusal) == (compact == "false") and not Path("m.onnx").exists()


@pytest.mark.parametrize("error", [TypeError, NotImplementedError, ModuleNotFoundError])
def test_a_torch_without_the_exporter_is_named_with_the_bound(cli, monkeypatch, error):
    monkeypatch.setattr(torch.onnx, "export", Mock(side_effect=error("no dynamo=False")))
    options = f"checkpoint={KEPT / 'format2/hmm.ckpt'}", "output=m.onnx"
    refusal = cli("export", *options, status=2).err
    assert "TorchScript exporter" in refusal and "no dynamo=False" in refusal
    bound = f'"{tracing.TORCH_WITH_EXPORTER}"'
    assert bound in refusal and bound in (ROOT / "pyproject.toml").read_text(encoding="utf-8")


def test_what_an_exported_model_cannot_do_is_refused(ner_onnx, cli):
    tagger = neurotag.load(ner_onnx)
    for action in (
        lambda: tagger.predict([["Ada"]], pins=[["O"]]),
        lambda: tagger.predict([["Ada"]])[0].nbest(2),
        lambda: tagger.sample(1),
        lambda: neurotag.load(ner_onnx, decoder="greedy"),
        lambda: neurotag.train(init_from=ner_onnx),
    ):
        with pytest.raises(NeurotagError, match="exported model"):
            action()
    assert "exported model" in cli("inspect", f"checkpoint={ner_onnx}", "samples=1", status=2).err


def test_damaged_foreign_and_newer_files(ner_onnx):
    Path("cut.onnx").write_bytes(ner_onnx.read_bytes()[:-999])
    model = onnx.load(ner_onnx)
    model.metadata_props[0].value = "99"
    onnx.save(model, "newer.onnx")
    del model.metadata_props[:]
    onnx.save(model, "foreign.onnx")
    write("text.onnx", "hello")
    messages = {
        "cut": "damaged",
        "text": "damaged",
        "newer": "format 99",
        "foreign": "not one that",
    }
    for name, message in messages.items():
        with pytest.raises(NeurotagError, match=rf"{name}\.onnx.*{message}"):
            neurotag.load(f"{name}.onnx")


def in_javascript(model, sentences):
    example = ROOT / "examples" / "javascript"
    if not shutil.which("node") or not (example / "node_modules").exists():
        pytest.skip("needs Node, and npm install in examples/javascript")
    lines = "".join(json.dumps(tokens) + "\n" for tokens in sentences)
    command = ["node", example / "tag.js", model]
    return records(subprocess.check_output(command, input=lines, encoding="utf-8"))


@pytest.mark.slow
def test_javascript_gives_the_same(ner_onnx):
    tagger = neurotag.load(ner_onnx)
    sentences = [sentence.tokens for sentence in awkward(tagger)]
    sentences += [
        list(map(recase, tokens))
        for recase in (str.lower, str.upper)
        for tokens in [*sentences, *(sentence.tokens for sentence in toy_sentences(9))]
    ]
    for ours, theirs in zip(
        tagger.predict(sentences), in_javascript(ner_onnx, sentences), strict=True
    ):
        assert theirs == {
            "tags": ours.tags,
            "confidences": pytest.approx(ours.confidences, abs=1e-4),
        }


@pytest.mark.slow
def test_javascript_says_that_it_cannot_cut_word_pieces(capfd):
    with pytest.raises(subprocess.CalledProcessError):
        in_javascript(ROOT / "tests/checkpoints/exported1/pieces.onnx", [["Ada"]])
    assert "word pieces, which this example cannot cut" in capfd.readouterr().err


@pytest.mark.slow
def test_ewt_agrees_in_python_and_in_javascript(corpora, cli):
    folder = corpora / "ud_en_ewt"
    test = [sentence.tokens for sentence in neurotag.read(folder / "en_ewt-ud-test.conllu")]
    tagger = neurotag.train(
        train=folder / "en_ewt-ud-dev.conllu", trainer={"max_epochs": 1}, output_dir="run"
    )
    assert "8 bits" in cli("export", "checkpoint=run", "output=m.onnx", "data=ud_en_ewt").out
    wanted = [tag for prediction in tagger.predict(test) for tag in prediction.tags]
    found = [tag for result in in_javascript("m.onnx", test) for tag in result["tags"]]
    assert np.mean(np.array(wanted) == found) >= 0.9995
