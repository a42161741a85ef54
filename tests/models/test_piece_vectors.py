"""Word vectors from a transformer's table of pieces."""

import json
import os
import shutil
import subprocess
import sys

import pytest
import tokenizers
import torch
from support import toy_sentences, train_small, write_columns
from test_hub_models import COMMIT, publish
from tokenizers import implementations
from torch.nn.functional import cosine_similarity, normalize

import neurotag
from neurotag import NeurotagError, Sentence
from neurotag.features.words import WordTypes
from neurotag.model import PieceVectors
from neurotag.model.embedders.piece_vectors import table_arguments

TEXT = ["so see the Drake and the York walk - in New York , cafe s < > [ ] sep SEP / walking"] * 9
TEXT += ["abcdefghijklmnopqrstuvwxyz"]
SPECIAL = ["[UNK]", "[SEP]", "<s>"]
FAMILIES = {
    "WordPiece": lambda: implementations.BertWordPieceTokenizer(lowercase=False),
    "uncased": lambda: implementations.BertWordPieceTokenizer(lowercase=True),
    "bytes": lambda: implementations.ByteLevelBPETokenizer(),
    "SentencePiece": lambda: implementations.SentencePieceBPETokenizer(),
}


def part_of(family, width=8):
    """Give a part whose tokenizer knows TEXT's words, that tokenizer, and the original table."""
    made = FAMILIES[family]()
    made.train_from_iterator(TEXT, special_tokens=SPECIAL, show_progress=False)
    tokenizer = tokenizers.Tokenizer.from_str(made.to_str())
    table = torch.randn(tokenizer.get_vocab_size(), 8, generator=torch.Generator().manual_seed(0))
    return PieceVectors(**table_arguments(table + 3, tokenizer, "x", width, 1, 0)), tokenizer, table


def vectors_of(part, *words):
    inputs = part.featurizer(WordTypes(words))
    return part(**{key: torch.from_numpy(value) for key, value in inputs.items()})


@pytest.mark.parametrize("family", FAMILIES)
def test_words_are_as_alike_as_their_rows_in_the_table(family):
    part, tokenizer, table = part_of(family)
    words = ["see", "the", "Drake", "and", "York", "walk", "walking"]
    rows = [tokenizer.encode(f"in {word}", add_special_tokens=False).ids[-1] for word in words]
    wanted, found = normalize((table - table.mean(0))[rows]), normalize(vectors_of(part, *words))
    torch.testing.assert_close(found @ found.T, wanted @ wanted.T, atol=0.15, rtol=0)


@pytest.mark.parametrize("family", FAMILIES)
def test_how_words_are_cut(family):
    part = part_of(family)[0]
    cut = part.featurizer.cut
    assert cut("drake") == cut("DRAKE") == cut("Drake") and len(cut("Drake")) == 1
    assert cut("New-York") == cut("new - york") == cut("New") + cut("-") + cut("York")
    assert cut("YORKZ") == cut("Yorkz") and cut("Yorkz")[:-1] == cut("York")
    assert cut("<s>") == cut("<") + cut("s") + cut(">")
    assert cut("[SEP]") == cut("[") + cut("SEP") + cut("]")
    new, york, both = vectors_of(part, "New", "York", "New York")
    torch.testing.assert_close(both, (new + york) / 2)
    assert vectors_of(part, "", " ", "\u200b", "\ud800", "語", "ab" * 5_000).isfinite().all()


def test_letters_outside_the_vocabulary():
    uncased, by_bytes = (part_of(family)[0].featurizer.cut for family in ("uncased", "bytes"))
    assert uncased("Cafés") == uncased("cafes") and uncased("語") == [0]
    assert len(by_bytes("語")) == 3 and by_bytes("語") != by_bytes("言")


@pytest.mark.parametrize(("asked", "given"), [(3, 4), (128, 8)])
def test_the_width_is_even_and_at_most_the_tables(asked, given):
    part = part_of("bytes", asked)[0]
    assert vectors_of(part, "see").shape == (1, given) == (1, part.width)


@pytest.mark.slow
def test_a_run_records_the_commit_and_then_needs_no_model(tiny_bert, monkeypatch, cli):
    publish("bert", "someone/tiny", monkeypatch)
    write_columns("train.conll", toy_sentences(30))
    options = ["data.train=train.conll", "trainer.max_epochs=1", "logger=none", "output_dir=run"]
    printed = cli("train", "model.vectors=hf:someone/tiny@v1", *options).err
    assert f"hf:someone/tiny@{COMMIT}" in printed and "no effect" not in printed
    shutil.rmtree("hub")
    cli("train", "output_dir=run", "resume=true", "trainer.max_epochs=2")
    cli("train", "init_from=run", *options, "output_dir=tuned")
    first, tuned = (neurotag.load(run).info.spec.parts["pieces"] for run in ("run", "tuned"))
    assert tuned.arguments["source"] == f"hf:someone/tiny@{COMMIT}"
    assert torch.equal(first.arguments["codes"], tuned.arguments["codes"])


def test_a_table_that_spells_nothing_is_refused(tiny_bert):
    with pytest.raises(NeurotagError, match=r"No piece of model\.vectors=bert"):
        train_small("model.vectors=bert", train=[(["語", "言"], ["A", "B"])] * 4)


def test_a_hub_name_needs_its_prefix():
    with pytest.raises(NeurotagError, match=r"transformer.* write hf:someone/tiny-1\.5"):
        train_small("model.vectors=someone/tiny-1.5", train=toy_sentences(4))


@pytest.mark.slow
def test_an_export_reads_new_words_with_no_torch_and_no_tokenizer(tiny_bert, cli):
    def with_column(sentence):
        return Sentence(sentence.tokens, sentence.tags, [[str(len(w)) for w in sentence.tokens]])

    train = list(map(with_column, toy_sentences(30)))
    tagger = train_small("model.vectors=bert", epochs=1, train=train, output_dir="run")
    cli("export", "checkpoint=run", "output=m.onnx", "compact=false")
    new = with_column(Sentence(["Xqzw", "[SEP]", "語", "left", "Up-State"]))
    script = (
        "import sys\n"
        "sys.modules.update(torch=None, transformers=None, tokenizers=None)\n"
        "import neurotag\n"
        f"sentence = neurotag.Sentence({new.tokens!a}, None, {new.features})\n"
        "print(neurotag.load('m.onnx').predict([sentence])[0].confidences)"
    )
    found = json.loads(subprocess.check_output([sys.executable, "-c", script]))
    assert found == pytest.approx(tagger.predict([new])[0].confidences, abs=1e-4)


@pytest.mark.slow
def test_robertas_table_knows_cities_from_people_and_is_small(cli):
    online = os.environ | {"HF_HUB_OFFLINE": "0"}
    fetch = "from huggingface_hub import hf_hub_download as get\n"
    fetch += "get('FacebookAI/roberta-base', 'config.json')"
    if subprocess.run([sys.executable, "-c", fetch], env=online, capture_output=True).returncode:
        pytest.skip("needs the Hub")
    write_columns("train.conll", toy_sentences(30))
    command = [sys.executable, "-m", "neurotag", "train", "data.train=train.conll"]
    command += ["model.vectors=hf:FacebookAI/roberta-base", "trainer.max_epochs=1"]
    subprocess.run([*command, "output_dir=run"], env=online, check=True)
    part = neurotag.load("run").network.parts()["pieces"]
    oslo, nairobi, jennifer = vectors_of(part, "oslo", "Nairobi", "JENNIFER")
    madrid, susan = vectors_of(part, "Madrid", "Susan")
    assert cosine_similarity(oslo, madrid, 0) > cosine_similarity(oslo, susan, 0) + 0.2
    assert cosine_similarity(jennifer, susan, 0) > cosine_similarity(jennifer, nairobi, 0) + 0.2
    cli("export", "checkpoint=run", "output=m.onnx")
    assert os.path.getsize("m.onnx") < 10e6
