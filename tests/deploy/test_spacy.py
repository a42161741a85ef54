"""The spaCy component, which spaCy must find through its entry point."""

import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import spacy
from spacy.tokens import Span
from spacy.training import Example
from spacy.util import ignore_error
from support import ROOT, train_small, write

import neurotag
from neurotag import NeurotagError, Sentence
from neurotag.text.segmenter import Segmenter


def pipeline(checkpoint, **config):
    nlp = spacy.blank("en")
    nlp.add_pipe("neurotag", config={"checkpoint": str(checkpoint), **config})
    return nlp


def entities(doc):
    return [(entity.text, entity.label_) for entity in doc.ents]


@pytest.mark.slow
@pytest.mark.parametrize("model", ["ner_run", "ner_onnx"])
def test_entities_survive_saving_without_the_checkpoint(model, request):
    source = request.getfixturevalue(model)
    nlp = pipeline(shutil.copy(source / "best.ckpt" if source.is_dir() else source, "mine"))
    text, wanted = "Omar  Haddad left Lima.\n\n", [("Omar  Haddad", "PER"), ("Lima", "LOC")]
    assert entities(nlp(text)) == wanted
    Path("mine").unlink()
    nlp.to_disk("saved")
    for copy in (spacy.load("saved"), pickle.loads(pickle.dumps(nlp))):
        assert list(map(entities, copy.pipe([text, "", " ", text]))) == [wanted, [], [], wanted]
        assert copy.get_pipe("neurotag").labels == ("LOC", "PER")
        assert copy.meta["labels"] == {"neurotag": ["LOC", "PER"]}


def test_evaluate_gives_what_it_gives_for_spacys_own_component(ner_onnx):
    ours, theirs = pipeline(ner_onnx), spacy.blank("en")
    patterns = [{"label": "PER", "pattern": "Ada"}, {"label": "LOC", "pattern": "Lima"}]
    theirs.add_pipe("entity_ruler").add_patterns(patterns)
    gold = {"entities": [(0, 3, "PER"), (9, 13, "ORG")]}
    found, wanted = (
        nlp.evaluate([Example.from_dict(nlp.make_doc("Ada left Lima."), gold)]) | {"speed": 0}
        for nlp in (ours, theirs)
    )
    assert found == wanted and found["ents_f"] == 0.5
    assert "doc.ents" in ours.analyze_pipes()["summary"]["neurotag"]["assigns"]


def test_a_scorer_of_the_users_own(ner_onnx):
    spacy.registry.scorers("count_labels")(lambda: lambda _, labels: {"labels": len(labels)})
    nlp = pipeline(ner_onnx, scorer={"@scorers": "count_labels"})
    assert nlp.evaluate([Example.from_dict(nlp.make_doc("Ada"), {})])["labels"] == 2


def test_a_bad_text_goes_to_the_error_handler_alone(ner_onnx):
    nlp, handled = pipeline(ner_onnx), []
    texts = ["Ada left Lima.", "a\0", "we met Ada today"]
    with pytest.raises(NeurotagError, match="NUL"):
        list(nlp.pipe(texts))
    nlp.rename_pipe("neurotag", "names")
    nlp.set_error_handler(lambda name, _, docs, e: handled.append((name, [d.text for d in docs])))
    assert [(doc.text, len(doc.ents)) for doc in nlp.pipe(texts)] == [(texts[0], 2), (texts[2], 1)]
    assert nlp(texts[1]).text == texts[1]
    assert handled == [("names", [texts[1]])] * 2


@pytest.mark.slow
def test_two_processes_with_torchs_default_threads(ner_run):
    program = f"""
import spacy, torch
torch.set_num_threads(2)
torch.rand(500, 500).softmax(1)  # starts the threads, which a forked process lacks
nlp = spacy.blank("en")
nlp.add_pipe("neurotag", config={{"checkpoint": {str(ner_run)!r}}})
nlp.set_error_handler(spacy.util.ignore_error)
texts = ["Ada left Lima. " * 300, "a\\0", "we met Ada today"] * 3
one, two = ([doc.to_json() for doc in nlp.pipe(texts, n_process=n, batch_size=2)] for n in (1, 2))
assert one == two and len(two) == 6 and two[-1]["ents"]
"""
    environment = {key: value for key, value in os.environ.items() if "NUM_THREADS" not in key}
    subprocess.run([sys.executable, "-c", program], env=environment, check=True, timeout=120)


def test_rules_see_the_text_as_it_is_written(ner_onnx, monkeypatch):
    rules = "add: [{type: X, regex: 'case: (?P<span>\\w+-\\w+)'}, {type: Y, regex: '^Bye$'}]"
    revised = neurotag.load(ner_onnx, rules=write("rules.yaml", f"{rules}\nrepeat: [X]"))
    nlp = pipeline(ner_onnx)
    monkeypatch.setattr(nlp.get_pipe("neurotag").tagger, "stream", revised.stream)
    texts = ["  It is ab-cd.\n\nBye\n\nWe met. Bye. See case: ab-cd today.", "It is ab-cd."]
    found = [[own for own in entities(doc) if own[1] in "XY"] for doc in nlp.pipe(texts)]
    assert found == [[("ab-cd", "X"), ("Bye", "Y"), ("ab-cd", "X")], []]


def test_earlier_entities_and_blocked_tokens_are_kept(ner_onnx):
    nlp = pipeline(ner_onnx)
    doc = nlp.make_doc("Ada left Lima. We met Ada today.")
    doc.set_ents([Span(doc, 0, 1, "ROBOT")], blocked=[doc[2:3]], default="missing")
    assert entities(nlp(doc)) == [("Ada", "ROBOT"), ("Ada", "PER")]


def test_pipe_tags_many_documents_in_one_call(ner_onnx, monkeypatch):
    nlp, calls = pipeline(ner_onnx), []
    tagger = nlp.get_pipe("neurotag").tagger
    stream = tagger.stream
    monkeypatch.setattr(tagger, "stream", lambda s: stream(calls.append(list(s)) or calls[-1]))
    list(nlp.pipe(["Ada left. It rained."] * 10, batch_size=5))
    assert list(map(len, calls)) == [10, 10]


def test_a_treebanks_columns():
    tasks = {
        "upos": ["NOUN", "VERB"],
        "xpos": ["NNS", "VBD"],
        "feats": ["Number=Plur", "_"],
        "lemma": ["cat", "jump"],
        "deprel": ["nsubj", "root"],
    }
    words = "Cats", "jumped"
    train = [Sentence(list(words), tasks=tasks)] * 20
    train_small(
        "data.label=[upos,xpos,feats,lemma,deprel]", model="linear_crf", train=train, output_dir="r"
    )
    found = [(t.pos_, t.tag_, str(t.morph), t.lemma_) for t in pipeline("r")("Cats jumped")]
    assert found == [("NOUN", "NNS", "Number=Plur", "cat"), ("VERB", "VBD", "", "jump")]
    doc = pipeline("r")("Cats jumped")
    assert [span.label_ for span in doc.spans["deprel"]] == tasks["deprel"]

    nlp = pipeline("r", overwrite=False)
    gold = nlp("Cats jumped")
    gold[0].tag_ = "NNP"
    scores = nlp.evaluate([Example(nlp.make_doc(gold.text), gold)])
    names = "tag_acc", "pos_acc", "morph_acc", "lemma_acc", "spans_deprel_f"
    assert [scores[name] for name in names] == [0.5, 1, 1, 1, 1] and "ents_f" not in scores
    assert nlp(gold)[0].tag_ == "NNP" and pipeline("r")(gold)[0].tag_ == "NNS"
    assert {"NOUN", "VBD", "Number=Plur", "root"} < set(nlp.pipe_labels["neurotag"])

    nlp.get_pipe("neurotag").tagger.segmenter = Segmenter(multiwords=lambda _: {0: words})
    [token] = nlp("Catsjumped")
    assert (token.pos_, str(token.morph), token.lemma_) == ("NOUN", "Number=Plur", "cat jump")


def test_a_model_that_cuts_affixes_is_given_the_pieces(monkeypatch):
    nlp = pipeline(ROOT / "tests/checkpoints/format2_offsets/affixes.ckpt")
    text, tagger = "최민은 서울에서는 갔다.", nlp.get_pipe("neurotag").tagger
    [expected], given, stream = tagger.predict_text(text), [], tagger.stream
    monkeypatch.setattr(tagger, "stream", lambda new: given.extend(new) or stream(given))
    assert entities(nlp(text)) == [("최민은", "PER"), ("서울에서는", "LOC")]
    assert [sentence.tokens for sentence in given] == [expected.tokens]


def test_nested_spans_are_a_span_group():
    record = {"text": "Bank of Lima fell", "spans": [[0, 12, "ORG"], [8, 12, "LOC"]]}
    train_small("data.overlaps=keep", model="linear_crf", train=[record] * 20, output_dir="r")
    nlp = pipeline("r")
    doc = nlp("Bank of Lima fell")
    assert nlp.evaluate([Example(nlp.make_doc(doc.text), doc)])["spans_sc_f"] == 1
    assert entities(doc) == [("Bank of Lima", "ORG")]
    assert [(span.text, span.label_) for span in doc.spans["sc"]][1:] == [("Lima", "LOC")]


def test_a_missing_checkpoint_is_named():
    nlp = pipeline(ROOT / "missing")
    with pytest.raises(NeurotagError, match="no such checkpoint"):
        nlp("Ada")
    nlp.set_error_handler(ignore_error)  # which must not turn that into an empty stream
    with pytest.raises(NeurotagError, match="no such checkpoint"):
        list(nlp.pipe(["Ada"]))
