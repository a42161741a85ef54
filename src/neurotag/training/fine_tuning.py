"""With `init_from`, the model is the checkpoint's, and need not be described again."""

from collections.abc import Callable, Sequence
from typing import Any

from neurotag.checkpoint import Checkpoint, find_checkpoint, wrap_load_errors
from neurotag.config.compose import CONFIGS, settings_for
from neurotag.errors import NeurotagError
from neurotag.model.spec import TARGET, known_class
from neurotag.training.run_folder import differences, flatten

# These change how a model trains, and not the shape of its weights.
_ADJUSTABLE = ("dropout", "hide", "lr", "frozen", "min_count")


def with_inherited_model(
    overrides: Sequence[str], compose: Callable[[Sequence[str]], dict[str, Any]]
) -> dict[str, Any]:
    settings = compose(overrides)
    if settings["init_from"] is None:
        return settings
    path = find_checkpoint(settings["init_from"])
    saved = Checkpoint.load(path)
    with wrap_load_errors(path):
        model = saved.settings["model"]
        for key, target in flatten(model):
            if key.endswith(TARGET) and not settings["trust_code"]:
                known_class(target)
    # Its preset brings the loss and the optimiser that suit it.
    presets = [file.stem for file in (CONFIGS / "model").glob("[!_]*.yaml")]
    preset = [f"model={model['name']}"] * (model["name"] in presets)
    if not any(override.startswith("model=") for override in overrides):
        settings = compose([*preset, *overrides])
    usual, had = dict(flatten(settings_for("train", preset)["model"])), dict(flatten(model))
    for key, value in flatten(settings["model"]):
        if value == usual.get(key) or value == had.get(key):
            continue
        if key.rpartition(".")[2] not in _ADJUSTABLE or key not in had:
            change = differences({f"model.{key}": had.get(key)}, {f"model.{key}": value})[0]
            raise NeurotagError(
                f"init_from keeps the checkpoint's model, but {change}. Leave it out."
            )
        section = model
        for parent in key.split(".")[:-1]:
            section = section[parent]
        section[key.rpartition(".")[2]] = value
    return {**settings, "model": model}
