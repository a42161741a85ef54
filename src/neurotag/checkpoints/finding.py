"""Find the checkpoint file that a name stands for."""

import os
from pathlib import Path

from neurotag.errors import NeurotagError, require_package
from neurotag.system.files import BEST
from neurotag.system.hub_models import names_hub_model
from neurotag.system.terminal import quoted

LLM_PREFIX = "llm:"


def names_language_model(name: object) -> bool:
    """Tell whether a name is of the form llm:MODEL, and so stands for no file."""
    return isinstance(name, str) and name.startswith(LLM_PREFIX)


def find_checkpoint(name: str | os.PathLike[str]) -> Path:
    """Give the path of a checkpoint file. A run folder stands for its best checkpoint.

    A tagger that Transformers saved, on the Hub or in a folder, stands for its conversion.
    """
    if not isinstance(name, str | os.PathLike):
        raise NeurotagError(f"A checkpoint is named by its path, not {quoted(name)}.")
    if names_language_model(name):
        raise NeurotagError(
            f"{name} is a language model, and a trained one is needed here. Give it to a command "
            f"such as neurotag predict, or train a student with teacher={name}."
        )
    path = Path(name) if os.path.exists(name) else Path(os.path.expanduser(name))
    if names_hub_model(name) and not os.path.isfile(path / BEST):
        require_package("torch", "A tagger of Transformers")
        from neurotag.checkpoints.hub_taggers import (
            converted_tagger,  # which needs all of a model's code
        )

        return converted_tagger(name)
    if path.is_dir() and not (path / BEST).is_file():
        inner = sorted(str(found.parent) for found in path.glob(f"*/{BEST}"))
        hint = f"Did you mean {inner[0]}?" if inner else "Has an epoch of its training finished?"
        raise NeurotagError(f"{path} holds no {BEST}. {hint}")
    if not path.exists():
        raise NeurotagError(
            f"{path}: no such checkpoint. Give a run folder, or a .ckpt or .onnx file."
        )
    return path / BEST if path.is_dir() else path
