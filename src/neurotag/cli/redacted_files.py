"""The inputs, the outputs and the key of `redact` and `restore`, none of which may be another."""

import os
import sys
from os.path import realpath
from pathlib import Path

from neurotag.cli.arguments import output_path
from neurotag.config.redaction_schema import RedactConfig
from neurotag.data.source import STDIN
from neurotag.errors import NeurotagError
from neurotag.redaction.places import Place, format_of, places_in


def places_of(
    given: str | None, text: str | None, output: str | None, kept: list[Path]
) -> tuple[list[Place], bool]:
    """Give each input with its output, and whether they are a folder's. `kept` are other inputs."""
    if given is not None and text is not None:
        raise NeurotagError("Give input= or text=, not both.")
    if text is not None:
        target = output_path(output, "output", kept)
        line_end = "" if target or text.endswith("\n") else "\n"  # what is printed is whole lines
        return [Place("text", (text + line_end).encode(errors="surrogateescape"), target)], False
    if given in (None, STDIN):
        if sys.stdin.isatty():
            raise NeurotagError('There is nothing to read. Add input=FILE or text="Some text."')
        target = output_path(output, "output", [STDIN, *kept])
        return [Place("standard input", sys.stdin.buffer.read(), target)], False
    source = Path(given or "")
    if not source.exists():
        raise NeurotagError(f"input={given}: there is no such file or folder.")
    if source.is_dir():
        return _of_folder(source, output, kept), True
    if output is not None and (output.endswith(("/", os.sep)) or os.path.isdir(output)):
        output = os.path.join(output, source.name)
    target = output_path(output, "output", [source, *kept])
    own, wanted = format_of(source), target and target.suffix and format_of(target)
    if own and wanted and own != wanted:
        raise NeurotagError(f"output={output} will be {own}, as the input is. Name it so.")
    return [Place(source.name, source if source.is_file() else source.read_bytes(), target)], False


def _of_folder(source: Path, output: str | None, kept: list[Path]) -> list[Place]:
    if output in (None, "-") or os.path.isfile(output or ""):
        raise NeurotagError(f"{source} is a folder, so its result is one. Set output=FOLDER.")
    target = Path(output or "")
    if _is_within(target, source) or _is_within(source, target):
        raise NeurotagError(f"output={output} and input={source} must not lie in one another.")
    others = set(map(realpath, kept))  # Path.resolve would raise for a link to itself
    places = [place for place in places_in(source, target) if realpath(str(place)) not in others]
    inputs = others | {realpath(str(place)) for place in places}
    for place in places:
        if place.target and realpath(place.target) in inputs:
            raise NeurotagError(f"{place.target} is also an input, and would be lost.")
    return places


def key_to_write(config: RedactConfig, places: list[Place], kept: list[Path]) -> Path | None:
    """Give the path of the key, if one is asked for. It must not travel with the output."""
    if config.key is None:
        return None
    key = Path(config.key)
    if config.key == "-" or (key.exists() and not key.is_file()):
        raise NeurotagError("The key goes to a file of its own. Set key=FILE.jsonl.")
    output_path(
        config.key, "key", [*kept, *(p.source for p in places if isinstance(p.source, Path))]
    )
    for name, given in {"input": config.input, "output": config.output}.items():
        if given is not None and _is_within(key, Path(given)):
            raise NeurotagError(f"key={key} must be kept apart from {name}={given}. Name another.")
    return key


def _is_within(path: Path, folder: Path) -> bool:
    return path.resolve().is_relative_to(folder.resolve())
