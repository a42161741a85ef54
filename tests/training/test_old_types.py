"""keep_old_types adds a type of span from data that labels only that type."""

from dataclasses import replace

import pytest
from support import metrics_of, toy_sentences, train_small

import neurotag
from neurotag import NeurotagError, Sentence
from neurotag.tags.schemes import TagSpan

QUICK = {"model": "linear_crf", "logger": "none", "epochs": 6}


def with_firms(count, seed):
    """Give sentences with all three types, and the same with only ORG labelled."""
    whole = [
        Sentence(["Lima", "Steel", "says", *s.tokens], ["B-ORG", "I-ORG", "O", *s.tags])
        for s in toy_sentences(count, seed)
    ]
    only = [Sentence(s.tokens, [t if "ORG" in t else "O" for t in s.tags]) for s in whole]
    return whole, only


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    folder = tmp_path_factory.mktemp("old")
    train_small(train=toy_sentences(100), output_dir=folder, **QUICK)
    return folder


@pytest.mark.slow
def test_the_old_types_stay_and_are_not_scored_against_data_that_lacks_them(old, capsys):
    (_, train), (whole, test) = with_firms(60, 1), with_firms(30, 2)
    faded = train_small(train=train, init_from=old, **QUICK)
    assert "no span of LOC, PER" in capsys.readouterr().err
    assert neurotag.evaluate(faded, whole)["per_type"]["PER"]["recall"] < 0.5

    options = {"init_from": old, "keep_old_types": True, "output_dir": "run"}
    kept = train_small(train=train, test=test, **options, **QUICK)
    assert "no span of" not in capsys.readouterr().err
    assert neurotag.evaluate(kept, whole)["f1"] > 0.97
    for split in ("dev", "test"):
        assert list(metrics_of("run")[split]["per_type"]) == ["ORG"]
        assert metrics_of("run")[split]["f1"] == 1


def test_partial_labels_and_a_dev_set_with_every_type(old):
    (_, train), (whole, _) = with_firms(60, 1), with_firms(30, 2)
    train[::3] = [Sentence(s.tokens, [*s.tags[:2], None, *s.tags[3:]]) for s in train[::3]]
    options = {"init_from": old, "keep_old_types": True, "output_dir": "run"}
    train_small(train=train, dev=whole, **options, **QUICK)
    dev = metrics_of("run")["dev"]
    assert set(dev["per_type"]) == {"ORG", "PER", "LOC"} and dev["f1"] > 0.97


@pytest.mark.slow
def test_an_old_span_stays_inside_a_new_one_of_a_nested_task():
    tokens, case = ["Bank", "Ayr", "Fund", "fell"], ["U", "U", "U", "L"]
    tasks, inner = {"ner": ["B-ORG", "I-ORG", "O", "O"], "case": case}, [TagSpan("LOC", 1, 2)]
    before = Sentence(tokens, tasks=tasks, task_spans={"ner": inner})
    after = replace(before, tasks=tasks | {"ner": ["B-X", "I-X", "I-X", "O"]}, task_spans={})
    settings = "data.label=[ner,case]", "data.overlaps=keep"
    train_small(*settings, train=[before] * 30, output_dir="nested", **QUICK)
    options = QUICK | {"init_from": "nested", "keep_old_types": True, "epochs": 12}
    [prediction] = train_small(*settings, train=[after] * 40, **options).predict([tokens])
    assert {span.type for span in prediction.spans} == {"X", "ORG", "LOC"}


def test_it_needs_an_old_model_of_spans():
    with pytest.raises(NeurotagError, match="add init_from"):
        train_small(train=toy_sentences(10), keep_old_types=True, **QUICK)
    plain = [Sentence(["The", "cat"], ["DT", "NN"])] * 5
    train_small(train=plain, output_dir="plain", **QUICK)
    with pytest.raises(NeurotagError, match="mark no spans"):
        train_small(train=plain, init_from="plain", keep_old_types=True, **QUICK)
