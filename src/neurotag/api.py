"""Training from Python."""

import os
from collections.abc import Iterator, Mapping
from typing import Any

from neurotag.config.compose import CONFIGS, settings_for
from neurotag.data.presets import SPLITS
from neurotag.errors import NeurotagError
from neurotag.inference.tagger import Tagger
from neurotag.terminal import messages_shown
from neurotag.training.fine_tuning import with_inherited_model
from neurotag.training.run import run


def train(
    *overrides: str, train: Any = None, dev: Any = None, test: Any = None, **settings: Any
) -> Tagger:
    """Train as `neurotag train` does, and return the best checkpoint's tagger.

    Args:
        overrides: as on the command line, such as "model/char=rnn".
        train, dev, test: anything that `neurotag.read` takes, such as a path, a Dataset, or a
            list of Sentence objects or (tokens, tags) pairs.
        settings: more of the same as values, such as model="hmm" or trainer={"max_epochs": 3}.
    """
    if wrong := [override for override in overrides if not isinstance(override, str)]:
        raise NeurotagError(
            f"Pass data by name, as in train(train=…), not a bare {type(wrong[0]).__name__}."
        )
    given = dict(_flattened(settings))
    given |= {
        f"data.{k}": v for k, v in zip(SPLITS, (train, dev, test), strict=True) if v is not None
    }
    choices, values = list(overrides), {}
    for key, value in given.items():
        group = key.replace(".", "/")
        if isinstance(value, str) and (CONFIGS / group).is_dir():
            choices.append(f"{group}={value}")
        elif isinstance(value, list | tuple) and value and isinstance(value[0], os.PathLike):
            values[key] = list(map(os.fspath, value))
        else:
            values[key] = os.fspath(value) if isinstance(value, os.PathLike) else value
    with messages_shown():
        result = run(
            with_inherited_model(choices, lambda all_: settings_for("train", all_, values))
        )
    if result is None:  # another process of a distributed run holds the files
        raise SystemExit(0)
    return result.tagger


def _flattened(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in settings.items():
        if type(value) is dict:
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
