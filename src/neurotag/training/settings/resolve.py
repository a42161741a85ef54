"""Turn what a user asks for into the settings and the folder of a run.

A run that resumes or fine-tunes starts from saved settings, and not from the defaults.
Whatever the user names is laid over the saved settings, even if it equals the default.
"""

import copy
import logging
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from neurotag.checkpoints.file import Checkpoint, untrusted, wrap_load_errors
from neurotag.checkpoints.finding import find_checkpoint
from neurotag.config.compose import CONFIGS, compose, is_group, keys_set_by
from neurotag.config.nested import assign, differences, flatten, is_within, remove, select
from neurotag.config.request import Request, split_override
from neurotag.config.schema import TARGET
from neurotag.data.presets import NO_SPLIT, SPLITS
from neurotag.data.reading.finding import find_inputs
from neurotag.errors import NeurotagError
from neurotag.training.run_folder import FIRST_MODEL, RunFolder, new_folder

log = logging.getLogger(__name__)

IN_MEMORY = "(in memory)"  # stands in the settings for sentences that were passed from Python
# These change how a model trains, and not the shape of its weights.
_ADJUSTABLE = ("dropout", "hide", "lr", "frozen", "min_count")
# These say what to do this time, so they are never taken from the saved run.
_NOT_INHERITED = ("output_dir", "resume", "overwrite", "trust_code")
_ABSENT: Any = object()


def resolve(request: Request) -> tuple[dict[str, Any], RunFolder]:
    """Compose the settings of a training run, with what it inherits, and give its folder too."""
    try:
        settings, failure = compose("train", request), None
    except NeurotagError as error:  # it may name a key that only the saved model has
        outer = [o for o in request.overrides if "." not in split_override(o)[0]]
        values = {key: value for key, value in request.values.items() if "." not in key}
        settings = compose("train", replace(request, overrides=outer, values=values))
        failure = error
    named, init_from = settings.get("output_dir"), settings.get("init_from")
    resume = bool(settings.get("resume"))
    folder = None if named is None else RunFolder(Path(named))
    if resume and folder is not None and (saved := folder.saved_settings()) is not None:
        return _resumed(saved, folder, request), folder
    if init_from is None:
        if failure is not None:
            raise failure
        return settings, folder or _unnamed_folder(settings)
    if folder is not None:
        start = folder.read(folder.starting_checkpoint(init_from, resume))
    else:
        start = Checkpoint.load(find_checkpoint(init_from))
    settings = _fine_tuned(start, request)
    return settings, folder or _unnamed_folder(settings)


def as_recorded(settings: dict[str, Any], folder: RunFolder) -> dict[str, Any]:
    """Give the settings as the run's files keep them. Sentences in memory are no setting."""
    data = dict(settings["data"])
    for name in (*SPLITS, "unlabelled"):
        if not _names_files(data[name]):
            data[name] = IN_MEMORY
    return {**settings, "output_dir": str(folder.path), "data": data}


def _names_files(source: Any) -> bool:
    if isinstance(source, list):
        return all(isinstance(item, str) for item in source)
    return source is None or source is NO_SPLIT or isinstance(source, str)


def _unnamed_folder(settings: dict[str, Any]) -> RunFolder:
    return RunFolder(new_folder(Path("runs"), str(select(settings, "model.name"))))


def changed_keys(settings: dict[str, Any]) -> list[str]:
    """List the settings that are neither null nor what the model's preset makes them."""
    usual = _defaults_of(settings["model"]["name"])
    return [
        key
        for key, value in flatten(settings)
        if value is not None and _differ(usual.get(key, _ABSENT), value)
    ]


@cache
def _defaults_of(name: str) -> Mapping[str, Any]:
    """Give a preset's settings by dotted key. They are kept, since composing takes a while."""
    return dict(flatten(compose("train", Request(_preset_of(name)))))


def _preset_of(name: str) -> list[str]:
    """Give the override that chooses a model's preset, or none if it is the user's own."""
    presets = [file.stem for file in (CONFIGS / "model").glob("[!_]*.yaml")]
    return [f"model={name}"] if name in presets else []


def _resumed(saved: dict[str, Any], folder: RunFolder, request: Request) -> dict[str, Any]:
    path = folder.last if folder.last.is_file() else folder.config
    with wrap_load_errors(path):
        name = saved["model"]["name"]
    asked, named = _compose_for_model(name, request)
    # Settings that a later release added get their defaults.
    settings = asked | copy.deepcopy(saved)
    for section in ("data", "trainer", "schedule"):
        settings[section] = asked[section] | settings[section]
    first = folder.child(FIRST_MODEL)
    if first.config.is_file() and not first.metrics.exists():
        # The record is the student's, and the first model of each fold must be as long as this.
        settings["schedule"]["updates"] = first.recorded_settings()["schedule"]["updates"]
    _lay_over(settings, asked, [*named, *_NOT_INHERITED])
    _require_trust(path, settings, asked)
    _require_saved_data(settings["data"], [key for key in named if is_within(key, "data")])
    return settings


def _fine_tuned(start: Checkpoint, request: Request) -> dict[str, Any]:
    path, saved = start.path, start.info.settings
    with wrap_load_errors(path):
        name = saved["model"]["name"]
    asked, named = _compose_for_model(name, request)
    settings = {**asked, "model": copy.deepcopy(saved["model"])}
    _lay_over(settings, asked, [key for key in named if is_within(key, "model")])
    _require_trust(path, settings, asked)

    before, after = dict(flatten(saved["model"])), dict(flatten(settings["model"]))
    # Another preset or part is named first, since it brings the other changes with it.
    for key in sorted({*before, *after}, key=lambda key: (key != "name", TARGET not in key, key)):
        is_adjustable = key in before and key.rpartition(".")[2] in _ADJUSTABLE
        is_adjustable = is_adjustable or key == "recase"  # which earlier releases' models lack
        if before.get(key) != after.get(key) and not is_adjustable:
            [change] = differences(
                {f"model.{key}": before.get(key)}, {f"model.{key}": after.get(key)}
            )
            raise NeurotagError(
                f"init_from keeps the checkpoint's model, but {change}. Leave it out."
            )
    return settings


def _compose_for_model(name: str, request: Request) -> tuple[dict[str, Any], list[str]]:
    """Compose a request on the preset of a saved model, and list the keys that the user set."""
    preset = _preset_of(name)
    if "model" not in request.named_keys():  # the preset brings the loss and optimiser that suit it
        request = replace(request, overrides=[*preset, *request.overrides])
    asked = compose("train", request)

    usual_values = _defaults_of(name)
    named = [key for key, value in flatten(asked) if _differ(usual_values.get(key, _ABSENT), value)]
    # A value that equals the default shows in no comparison, so the request itself is read too.
    named += list(request.values)
    for override in request.overrides:
        key, value = split_override(override)
        key = key.lstrip("+~")
        if key == "experiment" and value not in ("", "null"):
            named += keys_set_by(f"experiment/{value}", request.config_dir)
        elif not is_group(key):
            named.append(key)
        elif key not in ("model", "data", "experiment"):
            named.append(key.replace("/", "."))
    return asked, named


def _differ(usual: Any, value: Any) -> bool:
    """Types are compared first, since a value may be a whole dataset."""
    return type(usual) is not type(value) or usual != value


def _lay_over(settings: dict[str, Any], asked: dict[str, Any], keys: list[str]) -> None:
    for key in keys:
        value = select(asked, key, _ABSENT)
        if value is _ABSENT:
            remove(settings, key)
        else:
            assign(settings, key, value)


def _require_trust(path: Path, settings: dict[str, Any], asked: dict[str, Any]) -> None:
    """A class that a file names is code to run, and a preset that it names is a download."""
    if settings["trust_code"]:
        return
    no_data = {"data": None}  # nothing is built from it, and it may hold a whole corpus
    shipped = " ".join(file.read_text(encoding="utf-8") for file in CONFIGS.rglob("*.yaml"))
    allowed = {*re.findall(rf"{TARGET}: (\S+)", shipped), *_targets(asked | no_data)}
    for target in _targets(settings | no_data):
        if target not in allowed:
            raise untrusted(path, target)
    preset = settings["data"]["preset"]
    if preset is not None and preset != asked["data"]["preset"]:
        files = (CONFIGS / "data").glob("*.yaml")
        if preset not in [yaml.safe_load(f.read_text(encoding="utf-8"))["preset"] for f in files]:
            raise NeurotagError(
                f"{path} names a data preset that is not one of neurotag's, and would download "
                "it. Repeat data=NAME, or if you trust the file, set trust_code=true."
            )


def _targets(value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        if TARGET in value:
            yield str(value[TARGET])
        for item in value.values():
            yield from _targets(item)
    elif isinstance(value, list):
        for item in value:
            yield from _targets(item)


def _require_saved_data(data: dict[str, Any], named: list[str]) -> None:
    """Say what is missing of the data that the user did not name again."""
    for split in (*SPLITS, "unlabelled"):
        if f"data.{split}" in named or data[split] in (None, NO_SPLIT):
            continue
        try:
            if data[split] == IN_MEMORY:
                raise NeurotagError("it was passed from Python, and was not kept.")
            find_inputs(data[split])
        except NeurotagError as error:
            problem = f"The run's data.{split} cannot be read: {error}"
            if split != "test":
                raise NeurotagError(f"{problem} Give data.{split} again.") from None
            log.warning(f"{problem} It will not be scored unless you give data.test again.")
            data[split] = None
