"""Word vectors from a transformer's table of pieces."""

import base64
import json
import os
import shutil
import subprocess
import sys
import unicodedata

import pytest
import tokenizers
import torch
from support import ROOT, toy_sentences, train_small, write_columns
from test_hub_models import COMMIT, publish
from test_transformer_families import byte_level, save
from tokenizers import implementations
from torch.nn.functional import cosine_similarity, normalize

import neurotag
from neurotag import NeurotagError, Sentence
from neurotag.features.inputs.piece_ids import piece_spellings
from neurotag.features.words import WordTypes
from neurotag.model import PieceVectors
from neurotag.model.embedders.piece_vectors import table_arguments
from neurotag.system.hub_models import HubModel

TEXT = ["so see the Drake and the York walk - in New York , cafe s < > [ ] sep SEP / walking"] * 9
TEXT += ["abcdefghijklmnopqrstuvwxyz"]
# Words of one script each. The Maltese and Latvian letters are among those that stand for bytes.
SCRIPTS = ["működő", "őket", "été", "Ġorġ", "Ċensu", "Ģirts", "правда", "राजधानी", "القانون"]
SCRIPTS += ["서울", "中国", "日本語", "食べる", "お金", "コンピューター"]
SPECIAL = ["[UNK]", "[SEP]", "<s>"]
FAMILIES = {
    "WordPiece": lambda: implementations.BertWordPieceTokenizer(lowercase=False),
    "uncased": lambda: implementations.BertWordPieceTokenizer(lowercase=True),
    "bytes": lambda: implementations.ByteLevelBPETokenizer(),
    "SentencePiece": lambda: implementations.SentencePieceBPETokenizer(),
}


def part_of(family, width=8, text=TEXT):
    """Give a part whose tokenizer knows these words, that tokenizer, and the original table."""
    made = FAMILIES[family]()
    made.train_from_iterator(text, special_tokens=SPECIAL, show_progress=False)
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


def cuts_of(tokenizer, words):
    """Give the pieces of each word by the table, and by the tokenizer after a space."""
    table = torch.randn(tokenizer.get_vocab_size(), 2)
    featurizer = PieceVectors(**table_arguments(table, tokenizer, "x", 2, 1, 0)).featurizer
    ids = piece_spellings(tokenizer)
    names = [
        tokenizer.id_to_token(ids[p]) for p in base64.b64decode(featurizer.spellings).split(b"\0")
    ]
    ours = [[names[i - 1] for i in featurizer.cut(word) if i] for word in words]
    theirs = [tokenizer.encode(" " + word, add_special_tokens=False).tokens for word in words]
    return ours, [pieces[1:] if pieces[0] in "▁Ġ" else pieces for pieces in theirs]


@pytest.mark.parametrize("family", FAMILIES)
def test_words_of_any_script_get_the_tokenizers_pieces(family):
    text = [f"so {word}" for word in SCRIPTS * 9] + ["ĠĊĢ", "xĠ xĊ xĢ"]
    unseen = ["soé", "soö", "soġ", "soд"]  # each ends in a piece that starts no word
    ours, theirs = cuts_of(part_of(family, text=text)[1], SCRIPTS + unseen)
    assert ours == theirs


def test_berts_untrained_pieces_are_never_given():
    pieces = ["[UNK]", "中", "国", "べ", "る", "«", "a", ".", "..."]
    pieces += [f"##{piece}" for piece in pieces[1:]]
    made = implementations.BertWordPieceTokenizer(
        {piece: i for i, piece in enumerate([*pieces, "[SEP]", "[CLS]"])}, lowercase=False
    )
    words = ["中国", "国べる", "a中a", "«a«", "...", "a.a"]
    ours, theirs = cuts_of(tokenizers.Tokenizer.from_str(made.to_str()), words)
    assert ours == theirs and ours[1] == ["国", "べ", "##る"]


@pytest.mark.parametrize("family", FAMILIES)
def test_a_word_that_was_added_to_the_tokenizer_is_one_piece(family):
    tokenizer = part_of(family)[1]
    tokenizer.add_tokens(["smørrebrød"])
    assert cuts_of(tokenizer, ["smørrebrød"])[0] == [["smørrebrød"]]


def test_text_is_composed_as_the_tokenizer_composes_it():
    words = [unicodedata.normalize("NFD", "été"), "\N{FULLWIDTH LATIN SMALL LETTER S}o"]
    ours, theirs = cuts_of(part_of("SentencePiece", text=["so été e t"] * 9)[1], words)
    assert ours == theirs == [["▁été"], ["▁so"]]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "words"),
    [
        (
            "FacebookAI/xlm-roberta-base",
            "házából városát kormányának mieszkańców Việt правда राजधानी 中国",
        ),
        ("google-bert/bert-base-multilingual-cased", " ".join([*SCRIPTS[:3], *SCRIPTS[6:], "«a»"])),
        ("FacebookAI/roberta-base", "café правда 中国 서울 القانون"),
        ("answerdotai/ModernBERT-base", "été café się 中国 서울 القانون"),
    ],
    ids=["Unigram", "WordPiece", "bytes", "bytes with added pieces"],
)
def test_real_tokenizers_give_the_same_pieces(name, words, monkeypatch):
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", False)
    try:
        model = HubModel.find(f"hf:{name}")
    except NeurotagError as error:
        pytest.skip(str(error))
    ours, theirs = cuts_of(model.tokenizer().backend_tokenizer, words.split())
    assert ours == theirs


def test_a_table_of_the_first_release_cuts_as_it_was_trained_to():
    kept = ROOT / "tests/checkpoints"
    old, new = (
        neurotag.load(kept / f"{name}.ckpt").network.parts()["pieces"].featurizer.cut
        for name in ("format2/pieces", "format2_keys/pieces_standalone")
    )
    assert new("..") == new(".") * 2
    assert old("..") != old(".") * 2


def test_modernbert_gives_its_table():
    save("modernbert", byte_level())
    tagger = train_small("model.vectors=model", epochs=1, train=toy_sentences(8))
    assert tagger.network.parts()["pieces"].width == 8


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
    new = with_column(Sentence(["Xqzw", "[SEP]", "語", "left", "Up-State", "a..", "a語a"]))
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
def test_robertas_table_knows_cities_from_people_and_is_small(cli, hub):
    write_columns("train.conll", toy_sentences(30))
    vectors = f"model.vectors={hub('hf:FacebookAI/roberta-base')}"
    cli("train", "data.train=train.conll", vectors, "trainer.max_epochs=1", "output_dir=run")
    part = neurotag.load("run").network.parts()["pieces"]
    oslo, nairobi, jennifer = vectors_of(part, "oslo", "Nairobi", "JENNIFER")
    madrid, susan = vectors_of(part, "Madrid", "Susan")
    assert cosine_similarity(oslo, madrid, 0) > cosine_similarity(oslo, susan, 0) + 0.2
    assert cosine_similarity(jennifer, susan, 0) > cosine_similarity(jennifer, nairobi, 0) + 0.2
    cli("export", "checkpoint=run", "output=m.onnx")
    assert os.path.getsize("m.onnx") < 10e6
