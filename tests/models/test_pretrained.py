import bz2
import gzip
import lzma
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from support import batch_of, toy_sentences, train_small, write

import neurotag
from neurotag import NeurotagError, Sentence
from neurotag.features.inputs import vector_files
from neurotag.features.inputs.word_pieces import cover_with_windows
from neurotag.features.words import WordTypes

WORDS = ["left", ". . .", "\u00a0", "7", "köln", "quito", "rare"]
VECTORS = np.arange(21, dtype=np.float32).reshape(7, 3) / 4 - 1
TEXT = "".join(
    f"{w} {' '.join(map(str, v))} \n" for w, v in zip(WORDS, VECTORS, strict=True)
).encode()
BINARY = b"".join(
    w.replace(" ", "\u2009").encode() + b" " + v.tobytes() + b"\n"
    for w, v in zip(WORDS, VECTORS, strict=True)
)


@pytest.mark.parametrize("content", [TEXT, b"7 3\n" + TEXT, b"7 3\n" + BINARY])
@pytest.mark.parametrize("compress", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_formats_and_the_cache(content, compress, monkeypatch):
    Path("v").write_bytes(compress(content))
    for _ in range(2):
        words, vectors = vector_files.load_vectors("v")
        spaced = [
            word.replace("\u2009", " ") for word in words
        ]  # the binary form has no plain ones
        assert spaced == WORDS and np.array_equal(vectors, VECTORS)
        monkeypatch.setattr(vector_files, "_convert", None)


def test_bad_files():
    with pytest.raises(NeurotagError, match="line 2"):
        vector_files.load_vectors(write("v", "a 1 2\nb 1\n"))
    Path("v").write_bytes(b"7 3\n" + BINARY[:-5])
    with pytest.raises(NeurotagError, match="holds 6 vectors"):
        vector_files.load_vectors("v")


@pytest.mark.parametrize("tune", [False, True])
def test_vectors_travel_with_the_checkpoint(tune, capsys):
    Path("v").write_bytes(TEXT)
    options = [f"model.pretrained.tune={tune}", "model.pretrained.max_words=6", "model.word=null"]
    neurotag.train(
        "model.vectors=v",
        "trainer.max_epochs=4",
        *options,
        train=toy_sentences(30),
        output_dir="run",
    )
    assert "Vectors cover" in capsys.readouterr().err
    Path("v").unlink()
    shutil.rmtree("cache")
    part = neurotag.load("run").network.parts()["pretrained"]
    ids = part.featurizer(WordTypes(["KÖLN", "Quito", "rare"]))["ids"]
    known, unseen, capped = part(torch.from_numpy(ids))
    scale = unseen[0] / VECTORS[5, 0]
    assert unseen.tolist() == pytest.approx((scale * torch.tensor(VECTORS[5])).tolist(), rel=1e-2)
    assert torch.allclose(known, scale * torch.tensor(VECTORS[4]), atol=1e-3) != tune
    assert (capped == part.offsets[0]).all()


def test_windows_cover_each_piece_once():
    for size in (2, 5, 8):
        for length in range(1, 40):
            found = cover_with_windows(length, size)
            assert [i for _, first, end in found for i in range(first, end)] == list(range(length))
            assert all(0 <= start <= first and end <= start + size for start, first, end in found)


def test_a_frozen_transformer_pools_pieces_and_needs_no_folder(tiny_bert):
    options = ["model.transformer=bert", "model.contextual.frozen=true", "model/encoder=none"]
    train_small(
        *options, model="transformer_crf", epochs=1, train=toy_sentences(30), output_dir="run"
    )
    shutil.rmtree("bert")
    tagger = neurotag.load("run")
    batch = batch_of(tagger.network, [Sentence(["ab", "\u200b", "c"])])
    pieces = tiny_bert(torch.tensor([[2, 4, 32, 1, 6, 3]])).last_hidden_state[0]
    expected = torch.stack([pieces[1:3].mean(0), pieces[3], pieces[4]])
    found = tagger.network.parts()["contextual"](**batch.inputs["contextual"])
    torch.testing.assert_close(found[0], expected)
    long = ["welcomed", "", "Ada"] * 40
    alone, together = tagger.predict([long])[0], tagger.predict([["a"], long])[1]
    assert len(alone.tags) == 120 and alone.confidences == pytest.approx(
        together.confidences, abs=1e-4
    )


def test_fine_tuning_moves_the_transformer_at_its_own_rate(tiny_bert):
    options = ["model.transformer=bert", "model.contextual.lr=1e-6"]
    tagger = train_small(*options, model="transformer_crf", epochs=1, train=toy_sentences(30))
    after = tagger.network.parts()["contextual"].network.embeddings.word_embeddings.weight
    assert 0 < (after - tiny_bert.embeddings.word_embeddings.weight).abs().max() < 1e-4


def test_without_the_extra_it_says_what_to_install(cli, monkeypatch):
    monkeypatch.delitem(sys.modules, "transformers", raising=False)
    monkeypatch.setattr(sys, "path", [])
    assert (
        "pip install" in cli("train", "model=transformer_crf", "model.transformer=x", status=2).err
    )


@pytest.mark.parametrize("alone", [0, 0.5])
def test_training_shows_some_words_with_only_their_vector_and_shape(alone):
    Path("v").write_bytes(TEXT)
    options = ["model.vectors=v", f"model.pretrained.alone={alone}"]
    network = train_small(*options, epochs=1, train=toy_sentences(30)).network
    assert network.task_heads["tags"].ensemble.share == (0.75 if alone else 0.5)
    backbone = network.backbone
    inputs = batch_of(network, [Sentence(["left", *map(str, range(400))])]).inputs
    widths = [embedder.width for embedder in backbone.by_word.values()]
    whole = backbone.embed_words(inputs).split(widths, 1)
    torch.manual_seed(0)
    shown = backbone.train().embed_words(inputs).split(widths, 1)
    for name, before, after in zip(backbone.by_word, whole, shown, strict=True):
        expected = 0 if name in ("pretrained", "shape") else alone
        assert (before != after).any(1).float().mean() == pytest.approx(expected, abs=0.1), name
