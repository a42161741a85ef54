"""Settings that several commands share."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from neurotag.data.formats import conllu
from neurotag.data.options import ReadOptions, Tags
from neurotag.errors import NeurotagError

if TYPE_CHECKING:
    from neurotag.inference.tagger import Tagger


def required(value: Any, key: str, example: str) -> Any:
    if value is None:
        raise NeurotagError(f"{key} is not set. Add {key}={example}.")
    return value


def tagger_from(settings: Mapping[str, Any]) -> "Tagger":
    from neurotag.inference.tagger import load  # torch; `score` has no need of it

    path = required(settings["checkpoint"], "checkpoint", "RUN_FOLDER")
    options: Any = {
        key: settings.get(key) for key in ("decoder", "device", "precision", "trust_code")
    }
    return load(path, **options)


def options_for(tagger: "Tagger", data: Mapping[str, Any], tags: Tags) -> ReadOptions:
    """Files are read as the training data was, unless the user says otherwise."""
    trained = tagger._checkpoint.reading
    usual = {
        key: data[key] or trained[key] for key in ("features", "vectors", "tag_names", "characters")
    }
    label, token = trained["label"], tagger._checkpoint.settings["data"]["token"]
    if trained["conllu"] and label is not None and isinstance(column := conllu.resolve(label), int):
        label = conllu.COLUMNS[column]
    columns = {"usual_label": label, "usual_token": token if isinstance(token, str) else None}
    return ReadOptions.of({**data, **usual}, tags=tags, usual_split="test", **columns)


def output_path(name: str | None, key: str, inputs: Iterable[Any]) -> Path | None:
    """None for standard output. Refuses a path that would replace an input."""
    if name is None or name == "-":
        return None
    path = Path(name)
    if path.is_dir():
        raise NeurotagError(f"{key}={name} is a folder. Name a file.")
    if path.suffix == ".ckpt":
        raise NeurotagError(f"{key}={name} is the name of a checkpoint. Name another file.")
    for item in inputs if path.is_file() else ():
        if isinstance(item, Path) and os.path.samefile(item, path):
            raise NeurotagError(
                f"{key}={name} is also an input, and would be lost. Name another file."
            )
    return path
