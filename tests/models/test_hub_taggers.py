"""A tagger that Transformers saved is a checkpoint, and gives that library's own tags."""

import hashlib
import itertools
import json
import math
import random
import shutil
from pathlib import Path

import pytest
import spacy
import torch
import transformers
from support import save_tiny_bert, toy_sentences, train_small, write, write_columns
from test_hub_models import COMMIT, publish
from test_transformer_families import NETWORKS, byte_level, save

import neurotag
from neurotag import NeurotagError, Sentence
from neurotag.checkpoints.finding import find_checkpoint
from neurotag.system.hub_models import HubModel
from neurotag.tags.schemes import Scheme, find_spans

BIO = ["O", "B-PER", "I-PER", "B-LOC", "I-LOC"]
LABELS = {
    "bio": BIO,
    "bio with a tag missing": ["I-PER", "O", "I-LOC", "B-LOC"],
    "bioes": ["O", "B-X", "I-X", "E-X", "S-X"],
    "bilou": ["O", "B-X", "I-X", "L-X", "U-X", "U-Y"],
    "io": ["I-PER", "I-LOC"],
    "plain": ["NOUN", "VERB", "ADJ"],
    "plain with an X": ["NOUN", "VERB", "X", "[PAD]"],
    "plain with an O": ["N", "V", "O", "S", "L"],
    "plain with punctuation": ["O", "NNP", ".", ","],
    "plain marks to restore": ["0", ".", ",", "?"],
    "plain for two schemes": ["O", "B-PER", "I_PER"],
    "bare types": ["O", "PER", "LOC"],
}
WORDS = ["a", "be", "Cat", "of", "x.", "zoo", "e", "hi", "k", "up"]
TEXT = [random.Random(n).choices(WORDS, k=1 + n % 7) for n in range(40)]


def save_tagger(labels=BIO, kind="bert"):
    """Save a tagger with random weights, whose tags are therefore often ill formed."""
    if kind == "bert":
        save_tiny_bert("model")
    else:
        save(kind, byte_level(add_prefix_space=True))
    config = transformers.AutoConfig.from_pretrained("model", id2label=dict(enumerate(labels)))
    torch.manual_seed(1)
    network = transformers.AutoModelForTokenClassification.from_config(config)
    torch.nn.init.normal_(network.classifier.weight, std=0.5)
    network.save_pretrained("model")


def their_predictions(name, sentences):
    """Give each sentence's tags and their probabilities, from each word's first piece."""
    tokenizer = transformers.AutoTokenizer.from_pretrained(name)
    network = transformers.AutoModelForTokenClassification.from_pretrained(name)
    for tokens in sentences:
        pieces = tokenizer(tokens, is_split_into_words=True, return_tensors="pt")
        firsts = [pieces.word_to_tokens(i).start for i in range(len(tokens))]
        best = network(pieces["input_ids"]).logits[0, firsts].softmax(1).max(1)
        yield [network.config.id2label[i] for i in best.indices.tolist()], best.values.tolist()


def assert_tags_as_theirs(tagger, name="model", text=TEXT, gap=1e-4):
    predictions = tagger.predict(text)
    for ours, (tags, probabilities) in zip(predictions, their_predictions(name, text), strict=True):
        assert ours.tags == tags
        assert ours.confidences == pytest.approx(probabilities, abs=gap)
    return predictions


@pytest.mark.parametrize("labels", LABELS)
def test_any_set_of_tags_gives_the_tags_of_transformers(labels, caplog):
    save_tagger(LABELS[labels])
    predictions = assert_tags_as_theirs(neurotag.load("model"))
    has_spans = not labels.startswith("plain")
    assert any(p.spans for p in predictions) == has_spans
    assert ("no spans" in caplog.text) == ("O" in LABELS[labels] and not has_spans)
    for p in predictions if has_spans else ():
        assert [(s.type, s.start, s.end) for s in p.spans] == find_spans(p.tags)
    if labels == "bio":
        assert any(Scheme("bio").ill_formed(p.tags) for p in predictions)


@pytest.mark.parametrize(
    ("labels", "read_as"),
    [
        ("[PAD] O B-PER I-PER", "- O B-PER I-PER"),
        ("O B-PER I-PER X [CLS] [SEP] <pad>", "O B-PER I-PER - - - -"),
        ("B-PER 0 I-PER", "B-PER O I-PER"),
        ("O 0 B-PER I-PER", "O - B-PER I-PER"),
        ("Other PER-B PER-I", "O PER-B PER-I"),
        ("O B-PER I-PER MISC PER", "O B-PER I-PER I-MISC -"),
        ("X B I O", "- B I O"),
        ("PAD 0 PER LOC", "- O PER LOC"),
    ],
)
def test_stray_labels_lose_no_spans(labels, read_as, caplog):
    """A dash stands for a label that is never given."""
    labels, read_as = labels.split(), read_as.split()
    save_tagger(labels)
    predictions = neurotag.load("model").predict(TEXT)
    for label, tag in zip(labels, read_as, strict=True):
        assert (repr(label) in caplog.text) == (label != tag)
    network = transformers.AutoModelForTokenClassification.from_pretrained("model")
    network.classifier.bias.data[[tag == "-" for tag in read_as]] = -1e4
    network.save_pretrained("model")
    for ours, (theirs, _) in zip(predictions, their_predictions("model", TEXT), strict=True):
        assert ours.tags == [read_as[labels.index(label)] for label in theirs]
        assert [(s.type, s.start, s.end) for s in ours.spans] == find_spans(ours.tags)
    assert any(p.spans for p in predictions)


def test_bare_types_are_scored_as_spans_and_fine_tuned(cli):
    save_tagger(LABELS["bare types"])
    gold = [
        Sentence(tokens, Scheme("bio").write(find_spans(tags), len(tags)))
        for tokens, (tags, _) in zip(TEXT, their_predictions("model", TEXT), strict=True)
    ]
    data = write_columns("gold.conll", gold)
    printed = cli("evaluate", "checkpoint=model", f"data.test={data}", "output=-")
    assert json.loads(printed.out)["f1"] == 1
    tuned = neurotag.train("trainer.max_epochs=1", init_from="model", train=gold, dev=gold)
    assert any(p.spans for p in tuned.predict(TEXT))


@pytest.mark.parametrize("kind", ["roberta", "modernbert", "deberta-v2", "gpt2"])
def test_each_kind_of_network_gives_the_tags_of_transformers(kind, monkeypatch):
    monkeypatch.setitem(NETWORKS[kind], "max_position_embeddings", 64)
    save_tagger(kind=kind)
    assert_tags_as_theirs(neurotag.load("model"))


def test_a_span_is_as_likely_as_all_the_tag_sequences_that_hold_it():
    save_tagger()
    checked = 0
    for prediction in neurotag.load("model").predict([t[:3] for t in TEXT if len(t) >= 3]):
        paths = prediction.nbest(200)
        assert sorted(tags for tags, _ in paths) == sorted(
            map(list, itertools.product(BIO, repeat=3))
        )
        for span in prediction.spans:
            holding = [p for t, p in paths if (span.type, span.start, span.end) in find_spans(t)]
            assert span.probability == pytest.approx(math.fsum(holding), abs=1e-4)
            checked += 1
    assert checked > 10


def test_a_long_text_is_covered_by_windows_and_one_that_just_fits_is_not_cut():
    save_tagger()
    tagger, letters = neurotag.load("model"), random.Random(0).choices("abcdefgh", k=100)
    [fitting] = assert_tags_as_theirs(tagger, text=[letters[:22]])  # it has 24 positions
    [long] = tagger.predict([letters])
    assert long.confidences[:16] == pytest.approx(fitting.confidences[:16], abs=1e-4)
    assert long.tags[-11:] == tagger.predict([letters[-22:]])[0].tags[-11:]


def test_it_is_converted_once_and_again_when_its_folder_changes(monkeypatch):
    save_tagger()
    path = find_checkpoint("model")
    with monkeypatch.context() as patch:
        patch.delattr(HubModel, "tagger")
        assert find_checkpoint(Path("model").resolve()) == path
    save_tagger(LABELS["plain"])
    assert neurotag.load("model").tags == LABELS["plain"]


@pytest.mark.parametrize("damage", ["emptied", "cut short", "zeroed"])
def test_a_damaged_conversion_is_made_again(damage, caplog):
    save_tagger()
    path = find_checkpoint("model")
    whole = path.read_bytes()
    zeroed = whole[:4096] + bytes(4096) + whole[8192:]
    path.write_bytes({"emptied": b"", "cut short": whole[:-1000], "zeroed": zeroed}[damage])
    assert_tags_as_theirs(neurotag.load("model"))
    assert "converted again" in caplog.text


def test_a_conversion_that_the_first_release_cached_is_not_used(monkeypatch):
    save_tagger(LABELS["plain"])
    stale = find_checkpoint("model")
    save_tagger()
    publish("model", "someone/tagger", monkeypatch)
    key = [neurotag.__version__, transformers.__version__, f"hf:someone/tagger@{COMMIT}"]
    digest = hashlib.sha256(repr(key).encode()).hexdigest()[:16]
    stale.rename(stale.with_name(f"tagger-{digest}.ckpt"))
    assert neurotag.load("hf:someone/tagger").tags == BIO


def test_a_hub_name_works_in_the_commands(cli, monkeypatch):
    save_tagger()
    publish("model", "someone/tagger", monkeypatch)
    theirs = [
        Sentence(t, tags)
        for t, (tags, _) in zip(TEXT, their_predictions("model", TEXT), strict=True)
    ]
    name, data = "checkpoint=hf:someone/tagger", write_columns("theirs.conll", theirs)
    printed = cli("evaluate", name, f"data.test={data}", "output=-", "report=report.html")
    assert json.loads(printed.out)["f1"] == 1 and COMMIT in printed.err
    cli("predict", name, f"input={data}", "output=ours.jsonl")
    assert [s.tags for s in neurotag.read("ours.jsonl", label="tags")] == [s.tags for s in theirs]
    assert f"hf:someone/tagger, at commit {COMMIT}" in cli("inspect", name).out


@pytest.mark.slow
@pytest.mark.parametrize("labels", ["bio", "plain", "bare types"])
def test_it_exports(cli, labels):
    save_tagger(LABELS[labels])
    cli("export", "checkpoint=model", "output=model.onnx", "compact=false")
    exported = assert_tags_as_theirs(neurotag.load("model.onnx"))
    for ours, saved in zip(exported, neurotag.load("model").predict(TEXT), strict=True):
        expected = [span.probability for span in saved.spans]
        assert [span.probability for span in ours.spans] == pytest.approx(expected, abs=1e-4)


def test_fine_tuning_starts_from_its_classifier_and_adds_a_type():
    save_tagger()
    data = [Sentence(["Acme", "left"], ["B-ORG", "O"]), *toy_sentences(8)]
    options = "optimizer.lr=1e-9", "model.contextual.lr=1e-9", "trainer.max_epochs=1"
    tuned = neurotag.train(*options, init_from="model", train=data, dev=data)
    assert tuned.tags == [*BIO, "B-ORG", "I-ORG"]
    assert not any(Scheme("bio").ill_formed(p.tags) for p in tuned.predict(TEXT))
    classifier = HubModel.find("model").tagger().classifier
    task = tuned.network.task_heads["tags"]
    rows = [BIO.index(state.tag) for state in task.tagset.states if state.tag in BIO]
    torch.testing.assert_close(task.projection.weight[: len(rows)], classifier.weight[rows])


@pytest.mark.slow
def test_it_teaches(capsys):
    save_tagger()
    text = write("raw.txt", "\n".join(" ".join(tokens) for tokens in TEXT))
    options = "teacher=model", f"data.unlabelled={text}", "output_dir=run"
    train_small(*options, model="linear_crf", epochs=1, train=toy_sentences(20))
    assert len(json.loads(Path("run/metrics.json").read_text())["teaching"]) == 2


def test_a_saved_spacy_pipeline_does_not_convert_its_tagger_again(monkeypatch):
    def entities(nlp):
        return [(entity.text, entity.label_) for entity in nlp("a be Cat of zoo up").ents]

    save_tagger()
    publish("model", "someone/tagger", monkeypatch)
    nlp = spacy.blank("en")
    nlp.add_pipe("neurotag", config={"checkpoint": "hf:someone/tagger"})
    assert nlp.pipe_labels["neurotag"] == ["LOC", "PER"]
    nlp.to_disk("saved")
    shutil.rmtree("cache/taggers")
    loaded = spacy.load("saved")
    assert entities(loaded) == entities(nlp) != []
    assert loaded.pipe_labels == nlp.pipe_labels and not Path("cache/taggers").exists()
    # A pipeline that is built from the saved settings alone is given no copy.
    assert entities(spacy.util.load_model_from_config(nlp.config, meta=nlp.meta)) == entities(nlp)


def test_what_is_no_tagger_is_refused(tiny_bert):
    with pytest.raises(NeurotagError, match=r"not a tagger.*model\.transformer=bert"):
        neurotag.load("bert")
    path = Path("bert/config.json")
    settings = json.loads(path.read_text()) | {"architectures": ["BertForTokenClassification"]}
    for change, message in (
        ({}, r"classifier\.bias, would be random"),
        ({"id2label": {"0": "O", "1": "O"}}, "Mend id2label"),
        ({"auto_map": {"AutoModelForTokenClassification": "own.Tagger"}}, "code of its own"),
    ):
        path.write_text(json.dumps(settings | change))
        with pytest.raises(NeurotagError, match=message):
            neurotag.load("bert")


@pytest.mark.slow
def test_a_real_tagger_gives_its_own_tags(hub):
    name = hub("hf:dslim/bert-base-NER")
    text = [s.tokens for s in toy_sentences(10)]
    predictions = assert_tags_as_theirs(neurotag.load(name), name.removeprefix("hf:"), text)
    assert {span.type for p in predictions for span in p.spans} >= {"PER", "LOC"}
