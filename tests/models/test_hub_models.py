"""The loader of Hub models and of folders that Transformers saved."""

import json
import logging
import shutil
import sys
from pathlib import Path

import huggingface_hub
import pytest
import sentencepiece
import torch
import transformers
from safetensors.torch import load_file, save_file

from neurotag import NeurotagError
from neurotag.model import Transformer
from neurotag.model.parts import INITIAL_WEIGHTS
from neurotag.system.hub_models import HubModel, names_hub_model

COMMIT = "ab" * 20


def publish(folder, name, monkeypatch):
    """Put a saved folder into an empty cache of the Hub's client, as if it had been downloaded."""
    monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_CACHE", str(Path("hub").resolve()))
    monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_OFFLINE", True)
    repository = Path("hub", f"models--{name.replace('/', '--')}")
    shutil.copytree(folder, repository / "snapshots" / COMMIT)
    (repository / "refs").mkdir()
    for revision in ("main", "v1"):
        (repository / "refs" / revision).write_text(COMMIT)


@pytest.mark.parametrize("revision", ["", "@v1", f"@{COMMIT}"])
def test_a_hub_name_gives_the_model_and_its_commit(tiny_bert, monkeypatch, revision):
    publish("bert", "someone/tiny", monkeypatch)
    model = HubModel.find(f"hf:someone/tiny{revision}")
    assert (model.name, model.is_tagger) == (f"hf:someone/tiny@{COMMIT}", False)
    torch.testing.assert_close(model.encoder().state_dict(), tiny_bert.state_dict())
    assert model.tokenizer().tokenize("ab") == ["a", "##b"]


def test_a_name_without_the_prefix_is_never_looked_for_on_the_hub(tiny_bert, monkeypatch):
    publish("bert", "someone/tiny", monkeypatch)
    assert [names_hub_model(n) for n in ("bert", "hf:a/b", "someone/tiny")] == [True, True, False]
    with pytest.raises(NeurotagError, match=r"teacher=someone/tiny .* not a folder"):
        HubModel.find("someone/tiny", "teacher")
    with pytest.raises(NeurotagError, match="hf:someone/tiny@v2 could not be loaded"):
        HubModel.find("hf:someone/tiny@v2")


@pytest.mark.parametrize("kind", ["bert", "roberta", "xlm-roberta", "gpt2"])
def test_a_folder_with_no_tokenizer_is_refused(kind):
    transformers.AutoConfig.for_model(kind).save_pretrained("bare")
    with pytest.raises(NeurotagError, match="no tokenizer files"):
        HubModel.find("bare").tokenizer()


@pytest.mark.parametrize("renamed", ["", "encoder.layer.0.output.dense.bias"])
def test_weights_of_other_names_are_refused(tiny_bert, renamed):
    weights = load_file("bert/model.safetensors")
    weights = {f"my.{k}x" if renamed in k else k: v.clone() for k, v in weights.items()}
    save_file(weights, "bert/model.safetensors")
    with pytest.raises(NeurotagError, match=f"{renamed}, would be random"):
        HubModel.find("bert").encoder()


@pytest.mark.parametrize(
    ("change", "message"),
    [({"intermediate_size": 8}, "would be random"), ({"vocab_size": 9}, "weights for only 9")],
)
def test_a_config_that_does_not_fit_the_files_is_refused(tiny_bert, change, message):
    path = Path("bert/config.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    model = HubModel.find("bert")
    with pytest.raises(NeurotagError, match=message):
        model.tokenizer(), model.encoder()


def test_a_tokenizer_of_sentencepiece_alone_loads_or_names_what_it_lacks(monkeypatch):
    transformers.DebertaV2Config().save_pretrained("deberta")
    with open("deberta/spm.model", "wb") as file:
        text = iter(["we met the people today"] * 9)
        options = {"vocab_size": 18, "hard_vocab_limit": False, "minloglevel": 2}
        sentencepiece.SentencePieceTrainer.train(
            sentence_iterator=text, model_writer=file, **options
        )
    model = HubModel.find("deberta")
    assert "".join(model.tokenizer().tokenize("we met")) == "▁we▁met"
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "sentencepiece", None)
        missing = (lambda: False, "{0} lacks it")
        patch.setitem(transformers.utils.import_utils.BACKENDS_MAPPING, "sentencepiece", missing)
        with pytest.raises(NeurotagError, match=r"pip install sentencepiece protobuf\.$"):
            model.tokenizer()
    Path("deberta/spm.model").write_text("damaged")
    with pytest.raises(NeurotagError, match="not a whole one of SentencePiece"):
        model.tokenizer()


def test_loading_is_silent_and_leaves_the_library_as_the_host_set_it(tiny_bert, capfd, monkeypatch):
    transformers.BertForMaskedLM(tiny_bert.config).save_pretrained("bert")  # it has no pooler
    logger = logging.getLogger("transformers")
    monkeypatch.setattr(logger, "level", logging.INFO)
    monkeypatch.setattr(logger, "handlers", [logging.StreamHandler()])
    transformers.logging.enable_progress_bar()
    capfd.readouterr()
    arguments = Transformer.config_from_corpus(None, {}, "bert", frozen=False, lr=1, window=64)
    del arguments[INITIAL_WEIGHTS]
    Transformer(**arguments)
    assert capfd.readouterr().err == ""
    assert transformers.logging.get_verbosity() == logging.INFO
    assert not huggingface_hub.utils.are_progress_bars_disabled()
    list(transformers.logging.tqdm(range(2), desc="the host's bar"))
    assert "the host's bar" in capfd.readouterr().err
