"""The model card that a run writes, and that `inspect` shows."""

import re
import shutil
from contextlib import chdir
from dataclasses import replace
from pathlib import Path

import pytest
from huggingface_hub import ModelCard
from support import ROOT, metrics_of, toy_sentences, train_small, write, write_columns

import neurotag
from neurotag import Sentence
from neurotag.checkpoints.card import Card
from neurotag.checkpoints.card_text import as_markdown


def test_the_hub_reads_the_card_and_its_example_runs(tmp_path, capsys):
    data = {
        split: tmp_path / write_columns(f"{split}.conll", toy_sentences(count, seed=count))
        for split, count in (("train", 40), ("test", 15))
    }
    train_small(model="hmm", **data, output_dir="names")
    card = ModelCard.load("names/README.md")
    assert (card.data.library_name, card.data.pipeline_tag) == ("neurotag", "token-classification")
    found = {(r.dataset_split, r.metric_type): r.metric_value for r in card.data.eval_results}
    metrics = metrics_of("names")
    assert all(found[split, "f1"] == metrics[split]["f1"] for split in ("dev", "test"))
    assert "| train | train.conll | 36 |" in card.text and "| held out of train | 4 |" in card.text
    assert "Spans: LOC, PER" in card.text and re.search(r"[1-9][\d,]* tokens a second", card.text)
    assert f"| {metrics['test']['per_type']['PER']['gold']} |" in card.text
    assert str(tmp_path) not in card.content
    with chdir("names"):
        exec(re.search(r"```python\n(.*?)```", card.text, re.S)[1])


def test_inspect_shows_it_for_a_lone_checkpoint_and_an_export(cli, ner_run, ner_onnx):
    shutil.copy(ner_run / "best.ckpt", "lone.ckpt")
    speed = re.search(r"About .* tokens a second", (ner_run / "README.md").read_text())[0]
    for file in ("lone.ckpt", str(ner_onnx)):
        shown = cli("inspect", f"checkpoint={file}").out
        assert re.search(rf"^dev .* {100 * metrics_of(ner_run)['dev']['f1']:.2f} ", shown, re.M)
        assert speed in shown and "Spans: LOC, PER" in shown and f"load({file!r})" in shown


def test_files_of_earlier_releases_show_what_they_record(cli):
    kept = ROOT / "tests" / "checkpoints"
    for file in (min(kept.glob("format1/*.ckpt")), min(kept.glob("exported1/*.onnx"))):
        shown = cli("inspect", f"checkpoint={file}").out
        assert re.search(r"^Scores\n-+\nThis file does not record", shown, re.M)
        assert "How to load it" in shown


def test_the_encoder_is_named_with_its_commit(ner_run):
    info = neurotag.load(ner_run).info
    part = replace(info.spec.parts["word"], arguments={"source": "hf:owner/encoder@0123abc"})
    card = Card.of_settings(info.settings, replace(info.spec, parts={"contextual": part}))
    written = ModelCard(as_markdown(card, info, "run", "best.ckpt", trust_code=False))
    assert written.data.base_model == "owner/encoder"
    assert "hf:owner/encoder, at commit 0123abc" in written.text


def test_a_type_stays_text():
    train_small(model="hmm", train=[Sentence(["a", "b"], ["B-<b>|x", "O"])] * 10, output_dir="run")
    assert r"| \<b\>\|x |" in Path("run/README.md").read_text()


@pytest.mark.parametrize("is_users", [False, True])
def test_overwriting_replaces_a_card_but_no_other_readme(is_users):
    train_small(model="hmm", train=toy_sentences(20), output_dir="run")
    if is_users:
        write("run/README.md", "My notes")
    train_small(model="unigram", train=toy_sentences(20), output_dir="run", overwrite=True)
    assert ("My notes" if is_users else "A unigram tagger") in Path("run/README.md").read_text()
