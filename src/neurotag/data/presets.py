"""Find the files of a `data=` preset: bundled, in NEUROTAG_DATA, cached, or downloaded once."""

import hashlib
import io
import logging
import os
import time
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from http.client import HTTPException
from itertools import product
from pathlib import Path
from typing import Any
from urllib.error import HTTPError
from urllib.request import urlopen

from neurotag.data.options import ReadSettings
from neurotag.errors import NeurotagError
from neurotag.system.files import atomic_write, cache_folder

log = logging.getLogger(__name__)

SPLITS = ("train", "dev", "test")
SAMPLE = Path(__file__).parent.parent / "sample"
NO_SPLIT = False  # what `data.test=null` becomes, since the default, null, takes the data's own

_PAUSES = (1, 4, 10)  # seconds before each further try at a download
_PASSING_STATUSES = (408, 429, 500, 502, 503, 504)


@dataclass
class DataSettings(ReadSettings):
    """The `data` section of the settings: where the splits are, and how to read them."""

    train: Any = None  # anything that `neurotag.read` takes
    dev: Any = None
    test: Any = None
    preset: Any = None
    scheme: str | None = None


def locate(data: DataSettings, split: str) -> Any:
    """Give what the settings name for a split, or None. A preset's file is fetched if need be."""
    preset = data.preset
    if getattr(data, split) is NO_SPLIT:
        return None
    if getattr(data, split) is not None or preset is None:
        return getattr(data, split)
    if preset["name"] == "sample":
        return SAMPLE / f"{split}.conllu"
    files = preset[split]
    if "folder" in files:
        return _fetched_folder(preset, split)
    if "files" not in files:
        return _fetched(preset, files["file"], files["sha256"])
    return [_fetched(preset, f"{split}/{name}", sha256) for name, sha256 in files["files"].items()]


def _fetched(preset: dict[str, Any], place: str, checksum: str) -> Path:
    """Give the file that a preset keeps at `place`. Its source has it under its last name alone."""
    own = os.environ.get("NEUROTAG_DATA")
    if own and (path := Path(own, preset["name"], place)).is_file():
        return path
    path = cache_folder() / "data" / preset["name"] / place
    if path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == checksum:
        return path
    name = place.rpartition("/")[2]
    with _downloaded(preset, preset.get("archive", name), place) as content:
        if "archive" in preset:
            content = _member(content, name)
        if hashlib.sha256(content).hexdigest() != checksum:
            raise _WrongChecksum
    with atomic_write(path) as file:
        file.write(content)
    return path


def _fetched_folder(preset: dict[str, Any], split: str) -> Path:
    """Give the folder of a split. One download of the preset's archive brings those of all."""
    own = os.environ.get("NEUROTAG_DATA")
    if own and (path := Path(own, preset["name"], split)).is_dir():
        return path
    home, suffixes = cache_folder() / "data" / preset["name"], tuple(preset["suffixes"])
    kept = {path.name: path.read_bytes() for path in (home / split).glob("[!.]*")}
    if _digest_of_files(kept) == preset[split]["sha256"]:
        return home / split
    found: dict[str, dict[str, bytes]] = {name: {} for name in SPLITS}
    with (
        _downloaded(preset, preset["archive"], split) as content,
        zipfile.ZipFile(io.BytesIO(content)) as archive,
    ):
        for member, (name, files) in product(archive.namelist(), found.items()):
            folder, _, file_name = member.rpartition("/")
            if f"/{folder}".endswith(f"/{preset[name]['folder']}") and member.endswith(suffixes):
                files[file_name] = archive.read(member)
        if any(_digest_of_files(found[name]) != preset[name]["sha256"] for name in SPLITS):
            raise _WrongChecksum
    for name, files in found.items():
        for file_name, content in files.items():
            with atomic_write(home / name / file_name) as file:
                file.write(content)
    return home / split


def _digest_of_files(files: dict[str, bytes]) -> str:
    """Give the checksum of what sha256sum prints for these files, in the order of their names."""
    lines = (f"{hashlib.sha256(files[name]).hexdigest()}  {name}\n" for name in sorted(files))
    return hashlib.sha256("".join(lines).encode()).hexdigest()


class _WrongChecksum(Exception):
    """What was downloaded is not what the preset names."""


@contextmanager
def _downloaded(preset: dict[str, Any], name: str, place: str) -> Iterator[bytes]:
    """Give one of a preset's files to a block that checks it, and explain any failure of either."""
    own, url = os.environ.get("NEUROTAG_DATA"), f"{preset['url']}/{name}"
    by_hand = f"Fetch it some other way, put it in {Path(own or 'DIR', preset['name'], place)}"
    by_hand += "." if own else ", and set NEUROTAG_DATA=DIR."
    log.info(f"Downloading {url}")
    try:
        yield _download(url)
    except (OSError, HTTPException, zipfile.BadZipFile) as error:
        raise NeurotagError(f"{url} could not be downloaded ({error}). {by_hand}") from None
    except _WrongChecksum:
        problem = "came with the wrong checksum, so it was not kept"
        raise NeurotagError(f"{url} {problem}. {by_hand}") from None


def _member(archive: bytes, name: str) -> bytes:
    """Give the file of this name in a zip archive, in whichever folder it is."""
    with zipfile.ZipFile(io.BytesIO(archive)) as files:
        for member in files.namelist():
            if member.rpartition("/")[2] == name:
                return files.read(member)
    raise zipfile.BadZipFile(f"it holds no {name}")


def _download(url: str) -> bytes:
    """Fetch a file, and try again after any failure that may pass."""
    pauses = list(_PAUSES)
    while True:
        try:
            with urlopen(url, timeout=30) as response:
                return response.read()
        except (OSError, HTTPException) as error:
            is_final = isinstance(error, HTTPError) and error.code not in _PASSING_STATUSES
            if is_final or not pauses:
                raise
            log.warning(f"The download failed ({error}). Trying again in {pauses[0]} s.")
            time.sleep(pauses.pop(0))
