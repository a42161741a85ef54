"""Find the files and datasets that a name, a glob or a list stands for."""

from collections import Counter
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from neurotag.data.readers import frames, hub
from neurotag.data.readers.brat import brat_files
from neurotag.data.readers.i2b2 import text_of
from neurotag.data.readers.parallel import pair_of, paired_files
from neurotag.data.source import STDIN, expand
from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted


def find_inputs(source: Any) -> list[Any]:
    """List the files and datasets that `source` names. A missing one fails here, before work."""
    if hub.is_dataset(source) or frames.is_frame(source):
        return [source]
    if isinstance(source, str) and source == STDIN:
        return [source]
    if isinstance(source, str | PathLike):
        paths = [file for path in expand(str(source)) for file in _files_of(path)]
        return paired_files(brat_files(paths))
    if isinstance(source, Mapping) or not isinstance(source, Iterable):
        raise NeurotagError(f"{quoted(source)} is neither a path nor a collection of sentences.")
    first = source[0] if isinstance(source, list | tuple) and source else None
    if isinstance(first, str | PathLike) or frames.is_frame(first):
        found = [found for item in source for found in find_inputs(item)]
        return paired_files(found) if all(isinstance(item, Path) for item in found) else found
    return [source]


def with_partners(inputs: list[Any]) -> list[Any]:
    """Add the files that are read along with these inputs, such as the text of a brat file."""
    paths = [item for item in inputs if isinstance(item, Path)]
    texts = [path.with_suffix(".txt") for path in paths if path.suffix == ".ann"]
    texts += [text_of(path) for path in paths if path.suffix == ".con"]
    paired = [file for path in paths for file in pair_of(path) or ()]
    return [*inputs, *(path for path in texts + paired if path.is_file())]


def _files_of(path: Path) -> list[Path]:
    """Give a file itself, or the files of a folder that can be only one corpus."""
    if not path.is_dir() or hub.is_dataset(path):
        return [path]
    files = sorted(file for file in path.iterdir() if file.is_file() and file.name[0] != ".")
    if any(file.suffix.lower() == ".ann" for file in files):
        return [file for file in files if file.suffix.lower() in (".ann", ".txt")]
    pairs = {pair for file in files if (pair := pair_of(file)) and pair[0].is_file()}
    if len(pairs) == 1:
        return [pairs.pop()[0]]
    # Its files may be train, dev and test, so the user must say that all are meant.
    inside = files or [file for file in path.rglob("*") if file.is_file()]
    suffixes = Counter(file.suffix for file in inside)
    suffix = ".ann" if ".ann" in suffixes else max(suffixes, key=suffixes.__getitem__, default="")
    pattern = path / ("" if files else "**") / f"*{suffix}"
    raise NeurotagError(f"{path} is a folder. Name a file, or a glob: '{pattern}'.")
