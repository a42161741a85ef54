"""Point a key that does not exist to the one that does its job."""

import difflib
import os
from collections.abc import Collection

# For each key, what people type who come from other tools. The first key that the command has wins.
_USUAL_NAMES = {
    "optimizer.lr": "lr learning_rate learn_rate learningrate rate",
    "optimizer.weight_decay": "weight_decay wd",
    "trainer.batch_tokens": "batch_size batchsize batch bs mini_batch_size train_batch_size",
    "trainer.max_epochs": "epochs epoch n_epochs num_epochs num_train_epochs n_iter max_iter",
    "trainer.accelerator": "device gpu cuda use_gpu use_cuda gpu_id cpu",
    "trainer.devices": "gpus num_gpus n_gpus",
    "trainer.patience": "early_stopping early_stop",
    "trainer.precision": "fp16 bf16 amp",
    "trainer.threads": "num_threads n_jobs",
    "model.dropout": "dropout",
    "model.encoder.hidden": "hidden_size hidden_dim",
    "model.vectors": "embeddings embedding word_vectors glove",
    "data.train": "train_file train_data train_path training",
    "data.dev": "valid val validation eval devel dev_file valid_file validation_file val_file",
    "data.test": "test_file test_data test_path",
    "data.text": "column columns field text_column",
    "data.workers": "num_workers",
    "data.label": "labels label_column target tag tags",
    "output_dir": "output out out_dir outdir output_path save_dir model_dir",
    "output": "out output_file output_dir",
    "checkpoint": "model ckpt ckpt_path model_path model_dir",
    "folds": "kfold k_folds n_folds num_folds cv",
    "seed": "random_seed random_state",
}
_FILE_NAMES = ("data", "dataset", "corpus", "file", "path", "input", "in")
_FILE_KEYS = {"evaluate": "data.test", "score": "gold"}  # others: data.train
_FILE_KEYS |= dict.fromkeys(("predict", "redact", "restore"), "input")


def suggest_key(command: str, key: str, known: Collection[str], value: str = "") -> str | None:
    """Give the one of the `known` dotted keys that was most likely meant, if any is close.

    `value` tells `--data wnut17`, a preset, from `--data FILE`.
    """
    leaf = key.rpartition(".")[2]
    is_file = os.path.exists(value) or "." in value or "/" in value or value.isupper()
    if key in known and not (key == "data" and is_file):
        return key
    candidates = [
        meant for meant, names in _USUAL_NAMES.items() if meant in known and leaf in names.split()
    ]
    if leaf in _FILE_NAMES or (command, key) == ("predict", "data.test"):
        candidates.insert(0, _FILE_KEYS.get(command, "data.train"))
    candidates += [other for other in known if other.rpartition(".")[2] == leaf]
    candidates += difflib.get_close_matches(key, known, n=1, cutoff=0.75)
    candidates += [other for other in known if leaf in other]
    return candidates[0] if candidates else None
