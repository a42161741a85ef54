"""The spaCy component, which spaCy must find through its entry point."""

import pickle
import shutil
from pathlib import Path

import pytest
import spacy
from support import ROOT, train_small

from neurotag import NeurotagError, Sentence


def pipeline(checkpoint):
    nlp = spacy.blank("en")
    nlp.add_pipe("neurotag", config={"checkpoint": str(checkpoint)})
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
    train = [Sentence(["Cats", "jumped"], tasks=tasks)] * 20
    train_small(
        "data.label=[upos,xpos,feats,lemma,deprel]", model="linear_crf", train=train, output_dir="r"
    )
    found = [(t.pos_, t.tag_, str(t.morph), t.lemma_) for t in pipeline("r")("Cats jumped")]
    assert found == [("NOUN", "NNS", "Number=Plur", "cat"), ("VERB", "VBD", "", "jump")]
    doc = pipeline("r")("Cats jumped")
    assert [span.label_ for span in doc.spans["deprel"]] == tasks["deprel"]


def test_nested_spans_are_a_span_group():
    record = {"text": "Bank of Lima fell", "spans": [[0, 12, "ORG"], [8, 12, "LOC"]]}
    train_small("data.overlaps=keep", model="linear_crf", train=[record] * 20, output_dir="r")
    doc = pipeline("r")("Bank of Lima fell")
    assert entities(doc) == [("Bank of Lima", "ORG")]
    assert [(span.text, span.label_) for span in doc.spans["sc"]][1:] == [("Lima", "LOC")]


def test_a_missing_checkpoint_is_named():
    with pytest.raises(NeurotagError, match="no such checkpoint"):
        pipeline(ROOT / "missing")("Ada")
