"""Settings that several commands share."""

import os
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from neurotag.checkpoints.finding import find_checkpoint, names_language_model
from neurotag.checkpoints.info import is_exported
from neurotag.config.decoder import Decoder
from neurotag.config.schema import LoadingConfig
from neurotag.data.presets import SPLITS, DataSettings
from neurotag.data.reading.finding import find_inputs, with_partners
from neurotag.data.source import STDIN
from neurotag.errors import NeurotagError, require_package
from neurotag.system.cores import usable_cores

if TYPE_CHECKING:
    from neurotag.inference.engine import Engine
    from neurotag.inference.tagger import Tagger


def required(value: Any, key: str, example: str) -> Any:
    """Give a setting's value, or say that it must be set."""
    if value is None:
        raise NeurotagError(f"{key} is not set. Add {key}={example}.")
    return value


def model_files(config: LoadingConfig) -> list[Path]:
    """Give the files that a command's tagger is read from, which no output may replace."""
    rules = [Path(config.rules)] if config.rules else []
    if not names_language_model(config.checkpoint):
        return [find_checkpoint(required(config.checkpoint, "checkpoint", "RUN_FOLDER")), *rules]
    examples = [] if config.llm.examples is None else find_inputs(config.llm.examples)
    return [*examples, *([Path(config.types)] if isinstance(config.types, str) else []), *rules]


@contextmanager
def loaded_tagger(
    config: LoadingConfig, decoder: Decoder | None, logs_text: bool = True
) -> Iterator[tuple["Tagger", int]]:
    """Load the settings' tagger, and set its threads. Give it and the cores spare for workers.

    Without `logs_text`, a language model's warnings quote none of what it is asked about.
    """
    # The imports are late, since `score` needs none of them and an exported model no torch.
    from neurotag.inference.revision import Revision
    from neurotag.inference.tagger import Tagger

    with loaded_engine(config, decoder, logs_text) as (engine, spare_cores):
        revision = Revision.of(engine, config.rules, config.threshold, config.recall)
        yield Tagger(revision.over(engine), config.abbreviations), spare_cores


@contextmanager
def loaded_engine(
    config: LoadingConfig, decoder: Decoder | None, logs_text: bool = True
) -> Iterator[tuple["Engine", int]]:
    """Do as `loaded_tagger` does for `checkpoint` alone, with no rules or threshold over it."""
    from neurotag.inference.revision import engine_without_network
    from neurotag.inference.tagger import EXPORT_ELSEWHERE

    name = required(config.checkpoint, "checkpoint", "RUN_FOLDER")
    if names_language_model(name):
        from neurotag.inference.language_model import open_language_model

        asked, model = open_language_model(name, config.types, config.llm)
        model.logs_text = logs_text
        try:
            yield asked, 0
        finally:
            model.report()
        return
    path = find_checkpoint(name)
    if (finder := engine_without_network(path)) is not None:
        yield finder, 0 if config.threads else usable_cores() - 1
        return
    if is_exported(path):
        from neurotag.inference.exported import OnnxEngine

        graph = OnnxEngine.load(path, decoder, config.device, config.precision, config.threads)
        yield graph, 0 if config.threads else usable_cores() - graph.threads
        return
    require_package("torch", "A checkpoint", EXPORT_ELSEWHERE)
    from neurotag.inference.torch_engine import TorchEngine
    from neurotag.system.threads import available_cores, choose_threads, torch_threads

    cores = available_cores()
    with torch_threads(1):  # unlike `neurotag.load`, this leaves the kernel until a job needs it
        engine = TorchEngine.load(path, decoder, config.device, config.precision, config.trust_code)
    threads = choose_threads(engine.network, config.threads, cores)
    with torch_threads(threads.for_torch):
        yield engine, threads.spare_cores if engine.network.device.type == "cpu" else 0


def loaded_segmenter(name: str | None, config: LoadingConfig) -> "Tagger | None":
    """Load the model that `segmenter=` names, if it names one."""
    from neurotag.inference.tagger import load

    if not name:
        return None
    return load(name, trust_code=config.trust_code, abbreviations=config.abbreviations)


def reading_of(data: DataSettings) -> dict[str, Any]:
    """Give the settings that say how to read a file, as the functions of api.py take them."""
    return {name: value for name, value in vars(data).items() if name not in (*SPLITS, "preset")}


def output_path(name: str | None, key: str, inputs: Iterable[Any]) -> Path | None:
    """Give the path to write to, or None for standard output. It must replace no input."""
    sources = [sys.stdin if item == STDIN else item for item in with_partners(list(inputs))]
    if name is None or name == "-":
        if _is_among(sys.stdout, sources):
            raise NeurotagError("Standard output goes to a file that is an input. Name another.")
        return None
    path = Path(name)
    if path.is_dir():
        raise NeurotagError(f"{key}={name} is a folder. Name a file.")
    if path.suffix == ".ckpt":
        raise NeurotagError(f"{key}={name} is the name of a checkpoint. Name another file.")
    if _is_among(path, sources):
        raise NeurotagError(f"{key}={name} is also an input, and would be lost. Name another file.")
    return path


def _is_among(target: Any, sources: list[Any]) -> bool:
    """Tell whether a path or a stream is the same file on the disk as one of some others."""
    own = _status(target)
    if own is None or not stat.S_ISREG(own.st_mode):
        return False
    return any(os.path.samestat(own, other) for other in map(_status, sources) if other)


def _status(file: Any) -> os.stat_result | None:
    try:
        return file.stat() if isinstance(file, Path) else os.fstat(file.fileno())
    except (OSError, ValueError, AttributeError):  # it is missing, closed, or no file at all
        return None
