"""Small data and small models for tests."""

import json
import os
import random
import re
from pathlib import Path
from unittest import mock

import pytest
import pytorch_lightning as pl
import torch

import neurotag
from neurotag import Sentence
from neurotag.features.text_batch import text_batch
from neurotag.model.tensors import batch_to_device

ROOT = Path(__file__).resolve().parent.parent
NAMES = {
    "PER": ["Ada", "Omar Haddad", "Li Na Chen", "Zoé"],
    "LOC": ["Köln", "Port Ellen", "Lima", "New South Wales"],
}
FRAMES = ["PER left LOC .", "we met PER today", "it rained in LOC", "LOC welcomed PER", "hello ."]
NEURAL = ("bilstm_crf", "bilstm_softmax", "cnn_crf", "bilstm_history")
SUPERVISED = (
    *NEURAL,
    *("linear_crf", "logistic", "memm", "perceptron", "ssvm", "unigram", "hmm", "hmm_trigram"),
)
SMALL = ["model.encoder.hidden=8", "model.char.width=8", "model.word.width=8", "optimizer.lr=0.02"]


def toy_sentences(count, seed=0):
    chance, sentences = random.Random(seed), []
    for _ in range(count):
        tokens, tags = [], []
        for word in chance.choice(FRAMES).split():
            name = chance.choice(NAMES[word]).split() if word in NAMES else [word]
            tokens += name
            tags += [f"{'BI'[i > 0]}-{word}" if word in NAMES else "O" for i in range(len(name))]
        sentences.append(Sentence(tokens, tags))
    return sentences


def train_small(*overrides, model="bilstm_crf", epochs=4, **settings):
    small = [key for key in SMALL if model in NEURAL]
    for group in ("char", "encoder"):
        small = [key for key in small if f"model/{group}=none" not in overrides or group not in key]
    # TensorBoard's pictures take longer than such an epoch, so they are drawn once, at the end.
    with mock.patch("neurotag.training.callbacks.pictures._PICTURES_IN_A_RUN", 1):
        return neurotag.train(
            *small, f"trainer.max_epochs={epochs}", *overrides, model=model, **settings
        )


def fork_in_place_of_spawn(function, arguments, **options):
    """Do what torch's `spawn` does from the fork server, whose own environment is an old one."""
    given = dict(os.environ), function, arguments
    return torch.multiprocessing.start_processes(
        _call_in_environment, given, start_method="forkserver", **options
    )


def _call_in_environment(rank, environment, function, arguments):
    os.environ.clear()
    os.environ.update(environment)
    function(rank, *arguments)


def save_tiny_bert(folder):
    """Save a BERT of one small layer, whose pieces are letters, and give its network."""
    import transformers

    pieces = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", *"abcdefghijklmnopqrstuvwxyz."]
    pieces += [f"##{letter}" for letter in pieces[4:]]
    transformers.BertTokenizer(vocab={p: i for i, p in enumerate(pieces)}).save_pretrained(folder)
    sizes = {
        "hidden_size": 16,
        "num_hidden_layers": 1,
        "num_attention_heads": 2,
        "intermediate_size": 16,
    }
    torch.manual_seed(0)
    model = transformers.BertModel(
        transformers.BertConfig(vocab_size=len(pieces), max_position_embeddings=24, **sizes)
    )
    model.save_pretrained(folder)
    return model.eval()


def write(name, text, encoding="utf-8"):
    Path(name).write_bytes(text.encode(encoding))
    return str(name)


def write_columns(name, sentences):
    rows = (zip(s.tokens, *s.features, s.tags, strict=True) for s in sentences)
    return write(name, "".join("".join("\t".join(r) + "\n" for r in row) + "\n" for row in rows))


def write_records(name, *records):
    return write(name, "".join(json.dumps(record) + "\n" for record in records))


def records(text):
    return [json.loads(line) for line in text.splitlines()]


def metrics_of(folder):
    return json.loads(Path(folder, "metrics.json").read_text())


def pairs(source, **options):
    return [(s.tokens, s.tags) for s in neurotag.read(source, **options)]


def weights_of(folder, name="last.ckpt"):
    return torch.load(Path(folder, name))["state_dict"]


def task_of(tagger):
    return tagger.network.task_heads[tagger.network.main_task]


def batch_of(network, sentences):
    """Give a network's batch, with targets if the sentences have tags."""
    featurizer, text = network.featurizer(), text_batch(sentences)
    batch = featurizer(text)
    if sentences[0].tags:
        batch.targets = featurizer.targets(text)
    return batch_to_device(batch, network.device)


def spans_of(source, **options):
    """Give every span of an input as its type and its tokens, such as "PER Ana Ruiz"."""
    return [
        " ".join([span.type, *sentence.tokens[span.start : span.end]])
        for sentence in neurotag.read(source, **options)
        for span in sentence.spans
    ]


def advice_in(message):
    """Give the settings that a message spells out in full, in order, such as "data.token=2"."""
    return re.findall(r"(?<![\w(])data\.\w+=[^\s',|]*[^\s',|.]", str(message))


def read_as_advised(source, choice=0, **options):
    """Read an input that is refused, with one of the settings that the refusal offers."""
    with pytest.raises(neurotag.NeurotagError) as refusal:
        pairs(source, **options)
    tried = [f"data.{key}={value}" for key, value in options.items()]
    offered = [setting for setting in advice_in(refusal.value) if setting not in tried]
    key, _, value = offered[choice].removeprefix("data.").partition("=")
    return pairs(source, **{**options, key: {"true": True, "false": False}.get(value, value)})


class StopAt(pl.Callback):
    """Presses Ctrl-C as the run whose folder has this name begins an epoch, counted from 1."""

    def __init__(self, folder, epoch):
        self.place = folder, epoch

    def on_train_epoch_start(self, trainer, module):
        if (Path(trainer.default_root_dir).name, trainer.current_epoch + 1) == self.place:
            raise KeyboardInterrupt


def stop_at(folder, epoch):
    """Give the override that adds StopAt. `callbacks.stop=null` removes it again."""
    return f"+callbacks.stop={{_target_:support.StopAt,folder:'{folder}',epoch:{epoch}}}"
