"""Folders as the input and the output of a command."""

import os
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

from neurotag.data.reading.finding import find_inputs, with_partners
from neurotag.data.source import STDIN, expand
from neurotag.errors import NeurotagError

_TEXT_SUFFIXES = (".txt", ".text", ".md", ".eml")


class Inputs(NamedTuple):
    """The files and datasets to read, and whether they are a folder of text files."""

    items: list[Any]
    are_texts: bool


def output_folder(name: str | None) -> Path | None:
    """Give the folder that `output` names, by a slash at its end or by being one already."""
    if not name or name == "-" or not (name.endswith(("/", os.sep)) or Path(name).is_dir()):
        return None
    folder = Path(name)
    if folder.exists() and not folder.is_dir():
        raise NeurotagError(f"output={name} names a folder, but {folder} is a file. Name another.")
    return folder


def input_files(source: str | list[str], output: Path | None) -> Inputs:
    """List the files and datasets that `input` names. A folder stands for all the files in it.

    Those in an `output` folder inside it are left out, so that the command can be run again.
    """
    found, texts = [], []
    for name in [source] if isinstance(source, str) else source:
        try:
            found += find_inputs(name)  # which knows the folders that are one corpus or dataset
        except NeurotagError:
            paths = expand(name)
            if not any(path.is_dir() for path in paths):
                raise
            files = [file for path in paths for file in _files_in(path, output)]
            if not files:
                raise NeurotagError(f"{name} holds no files to tag. Check the path.") from None
            found += files
            texts += [file for file in files if _suffix(file) in _TEXT_SUFFIXES]
    return Inputs(find_inputs(list(dict.fromkeys(found))), are_texts=len(texts) == len(found))


def _suffix(file: Path) -> str:
    return Path(file.name.lower().removesuffix(".gz")).suffix


def _files_in(path: Path, output: Path | None) -> list[Path]:
    if not path.is_dir():
        return [path]
    left_out = output and output.resolve()
    if left_out == path.resolve():
        raise NeurotagError(f"{output} is both the input and the output. Name another folder.")
    files = []
    for folder, inner, names in os.walk(path, onerror=_refuse_folder):
        inner[:] = [n for n in inner if n[0] != "." and Path(folder, n).resolve() != left_out]
        files += [Path(folder, name) for name in names if name[0] != "."]
    if any(file.suffix == ".parquet" for file in files):  # Spark leaves such marks as _SUCCESS
        files = [file for file in files if file.suffix or not file.name.startswith("_")]
    return sorted(files)


def _refuse_folder(error: OSError) -> None:
    raise NeurotagError(f"{error.filename}: cannot be read ({error.strerror}).")


def output_files(source: Any, inputs: list[Any], folder: Path, suffix: str) -> list[Path]:
    """Give each input its file in a folder: its path within the input's folder, with `suffix`.

    Inputs that would then share a file keep their own suffixes too, as in notes.md.jsonl.
    """
    roots = [os.path.abspath(item.parent) for item in inputs if isinstance(item, Path)]
    if isinstance(source, str) and os.path.isdir(source):
        roots.append(os.path.abspath(source))
    root = os.path.commonpath(roots) if roots else ""
    names = [
        Path(os.path.relpath(item, root)) if isinstance(item, Path) else _name_of(item)
        for item in inputs
    ]
    short = [Path(str(name).removesuffix(".gz")).with_suffix(suffix) for name in names]
    uses = Counter(str(name).casefold() for name in short)  # some systems ignore case
    files = [
        folder / (own if uses[str(own).casefold()] == 1 else f"{name}{suffix}")
        for name, own in zip(names, short, strict=True)
    ]
    taken = {item.resolve() for item in with_partners(inputs) if isinstance(item, Path)}
    for file in files:
        if file.resolve() in taken:
            raise NeurotagError(
                f"{file} is an input, or the output for another one, and would be lost. Name "
                "another folder."
            )
        taken.add(file.resolve())
    return files


def _name_of(item: Any) -> Path:
    """Name the output for standard input, or for a dataset of the Hub."""
    return Path("tagged" if item == STDIN else str(item).replace(":", "/").rpartition("/")[2])
