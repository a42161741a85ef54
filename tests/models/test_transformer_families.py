"""Small transformers and tokenizers of each family, all built here."""

import pickle
from unittest.mock import Mock

import pytest
import tokenizers
import torch
import transformers
from support import batch_of, toy_sentences, train_small
from tokenizers import models, normalizers, pre_tokenizers, processors, trainers

import neurotag
from neurotag import Sentence
from neurotag.features.words import WordTypes
from neurotag.model import Transformer
from neurotag.model.embedders.transformer import usual_rate
from neurotag.model.parts import INITIAL_WEIGHTS

TEXT = ["we met the people today", "and the people left Köln , a lot", "in 2024 it rained ."] * 5
WORDS = ["the", "people", "Köln", "unseen", ",", "2024", "lot", "don't", "two words"]
SPECIAL = ["<s>", "<pad>", "</s>", "<unk>"]
SIZES = {"hidden_size": 8, "num_hidden_layers": 1, "num_attention_heads": 2, "pad_token_id": 1}


def trained(model, trainer, pre_tokenizer, normalizer=None):
    tokenizer = tokenizers.Tokenizer(model)
    tokenizer.pre_tokenizer, tokenizer.normalizer = pre_tokenizer, normalizer
    tokenizer.train_from_iterator(TEXT, trainer(special_tokens=SPECIAL, show_progress=False))
    return tokenizer


def word_piece():
    model = models.WordPiece(unk_token="<unk>")
    return trained(model, trainers.WordPieceTrainer, pre_tokenizers.BertPreTokenizer())


def byte_level(add_prefix_space=False):
    return trained(models.BPE(), trainers.BpeTrainer, pre_tokenizers.ByteLevel(add_prefix_space))


def split_then_bytes():
    split = pre_tokenizers.Split(tokenizers.Regex(r" ?\p{L}+|\p{N}| ?[^\s\p{L}\p{N}]+"), "isolated")
    as_bytes = pre_tokenizers.ByteLevel(add_prefix_space=False, use_regex=False)
    return trained(models.BPE(), trainers.BpeTrainer, pre_tokenizers.Sequence([split, as_bytes]))


def metaspace(prepend_scheme="always"):
    spaces = pre_tokenizers.Metaspace(prepend_scheme=prepend_scheme)
    return trained(models.BPE(unk_token="<unk>"), trainers.BpeTrainer, spaces)


def spaces_by_normalizer(*steps):
    tokenizer = metaspace()
    tokenizer.pre_tokenizer = None
    tokenizer.normalizer = normalizers.Sequence([*steps, normalizers.Replace(" ", "▁")])
    return tokenizer


TOKENIZERS = {
    "bert": word_piece,
    "modernbert": byte_level,
    "roberta": lambda: byte_level(add_prefix_space=True),
    "qwen": split_then_bytes,
    "xlm-roberta": metaspace,
    "mistral": lambda: metaspace("first"),
    "llama": lambda: spaces_by_normalizer(normalizers.Prepend("▁")),
    "gemma": spaces_by_normalizer,
}
NETWORKS = {
    "modernbert": {**SIZES, "intermediate_size": 8},
    "longformer": {**SIZES, "intermediate_size": 8, "attention_window": 4},
    "roberta": {**SIZES, "intermediate_size": 8, "max_position_embeddings": 18},
    "deberta-v2": {**SIZES, "intermediate_size": 8},
    "xlnet": {"d_model": 8, "n_layer": 1, "n_head": 2, "d_inner": 8},
    "gpt2": {"n_embd": 8, "n_layer": 1, "n_head": 2},
    "bloom": {"hidden_size": 8, "n_layer": 1, "n_head": 2},
}


def save(kind, tokenizer):
    tokenizer.post_processor = processors.TemplateProcessing(
        single="<s> $A </s>", special_tokens=[("<s>", 0), ("</s>", 2)]
    )
    wrapped = transformers.PreTrainedTokenizerFast(tokenizer_object=tokenizer, unk_token="<unk>")
    wrapped.save_pretrained("model")
    size = tokenizer.get_vocab_size()
    config = transformers.AutoConfig.for_model(kind, vocab_size=size, **NETWORKS[kind])
    torch.manual_seed(0)
    transformers.AutoModel.from_config(config).save_pretrained("model")


def arguments_for(tokenizer):
    save("modernbert", tokenizer)
    arguments = Transformer.config_from_corpus(None, {}, "model", frozen=False, lr=1, window=64)
    del arguments[INITIAL_WEIGHTS]
    return arguments


@pytest.mark.parametrize("family", TOKENIZERS)
def test_a_word_has_the_pieces_that_it_has_in_running_text(family):
    tokenizer = TOKENIZERS[family]()
    embedder = Transformer(**arguments_for(tokenizer))
    pieces = embedder.featurizer.pieces(WordTypes(WORDS))
    start, running = (
        tokenizer.encode(text, add_special_tokens=False).ids
        for text in ("and", " ".join(["and", *WORDS]))
    )
    assert start + [piece for word in pieces for piece in word] == running
    assert (embedder.featurizer.before, embedder.featurizer.after) == ([0], [2])
    assert embedder.featurizer.pieces(WordTypes([""]))[0] == [SPECIAL.index("<unk>")]


def test_a_piece_that_spans_a_space_takes_nothing_from_the_word():
    tokenizer = byte_level()
    expected = tokenizer.encode(" lot").ids
    tokenizer.add_tokens(["a lot"])
    featurizer = Transformer(**arguments_for(tokenizer)).featurizer
    assert featurizer.pieces(WordTypes(["lot"]))[0] == expected


@pytest.mark.parametrize("family", TOKENIZERS)
def test_a_released_checkpoint_keeps_the_pieces_that_it_was_trained_on(family):
    tokenizer = TOKENIZERS[family]()
    arguments = arguments_for(tokenizer)
    del arguments["context"]
    words = [*WORDS, " ", "\u200b"]
    alone = [tokenizer.encode([w], is_pretokenized=True, add_special_tokens=False) for w in words]
    pieces = Transformer(**arguments).featurizer.pieces(WordTypes(words))
    assert list(pieces) == [found.ids or [arguments["unknown"]] for found in alone]


def unigram():
    pieces = [*SPECIAL, "▁", *"<>/[]sunkpadMASK"]
    tokenizer = tokenizers.Tokenizer(models.Unigram([(p, -1.0) for p in dict.fromkeys(pieces)], 3))
    tokenizer.pre_tokenizer = pre_tokenizers.Metaspace()
    tokenizer.add_special_tokens(SPECIAL)
    return tokenizer


@pytest.mark.parametrize("family", [*TOKENIZERS, "unigram"])
def test_a_special_string_is_text_and_other_pieces_keep_their_ids(family, monkeypatch):
    monkeypatch.setitem(globals(), "TEXT", [*TEXT, "< > / [ ] s u n k p a d M A S K"])
    tokenizer = {**TOKENIZERS, "unigram": unigram}[family]()
    tokenizer.add_special_tokens(["[MASK]"])
    tokenizer.add_tokens(["added"])
    special = {tokenizer.token_to_id(piece) for piece in ("<s>", "</s>", "<pad>", "[MASK]")}
    featurizer = pickle.loads(pickle.dumps(Transformer(**arguments_for(tokenizer)).featurizer))
    *found, added = featurizer.pieces(WordTypes(["<s>", "a</s>", "<pad>", "[MASK]", "added"]))
    for pieces in found:
        assert len(pieces) > 1 and special.isdisjoint(pieces)
    assert added[-1] == tokenizer.token_to_id("added")


def test_the_rate_falls_with_the_width_unless_it_is_given():
    assert usual_rate(384) > usual_rate(768) > usual_rate(1024)
    save("modernbert", byte_level())
    rates = [
        Transformer.config_from_corpus(None, {}, "model", False, lr, 64)["lr"] for lr in (None, 0.5)
    ]
    assert rates == [usual_rate(8), 0.5]


def train_transformer(*overrides):
    options = "model.transformer=model", "model.encoder.hidden=4", "trainer.batch_tokens=25"
    data = {"train": toy_sentences(8), "dev": toy_sentences(3, 1), "output_dir": "run"}
    return train_small(
        *options, "logger=none", *overrides, model="transformer_crf", epochs=1, **data
    )


@pytest.mark.parametrize("kind", NETWORKS)
def test_each_kind_of_network_trains_and_its_vectors_do_not_depend_on_the_batch(kind):
    save(kind, byte_level())
    train_transformer()
    network = neurotag.load("run").network
    short, long = Sentence(WORDS[:3]), Sentence(WORDS * 3)

    def vectors(sentences):
        return network.parts()["contextual"](**batch_of(network, sentences).inputs["contextual"])

    torch.testing.assert_close(vectors([short, long])[0, :3], vectors([short])[0])


@pytest.mark.parametrize(("kind", "has_unused"), [("longformer", True), ("roberta", False)])
def test_ddp_is_told_of_weights_that_get_no_gradient(kind, has_unused, monkeypatch):
    """Longformer's global attention is never used. test_dense_backends runs such a DDP."""
    save(kind, byte_level())
    launch = Mock(side_effect=KeyboardInterrupt)
    monkeypatch.setattr("neurotag.training.fit.launch", launch)
    with pytest.raises(KeyboardInterrupt):
        train_transformer("trainer.devices=2", "trainer.accelerator=cpu")
    trainer = launch.call_args.args[-1]
    assert trainer.strategy._ddp_kwargs["find_unused_parameters"] == has_unused
