"""Find the files of a `data=` preset: bundled, in NEUROTAG_DATA, cached, or downloaded once."""

import hashlib
import logging
import os
from collections.abc import Mapping
from http.client import HTTPException
from pathlib import Path
from typing import Any
from urllib.request import urlopen

from neurotag.errors import NeurotagError
from neurotag.files import atomic_write, cache_folder

log = logging.getLogger(__name__)

SPLITS = ("train", "dev", "test")
SAMPLE = Path(__file__).parent.parent / "sample"


def locate(data: Mapping[str, Any], split: str) -> Any:
    """What the `data` settings name for a split, or None."""
    preset = data.get("preset")
    if data.get(split) is not None or preset is None:
        return data.get(split)
    if preset["name"] == "sample":
        return SAMPLE / f"{split}.conllu"
    name, checksum = preset[split]["file"], preset[split]["sha256"]
    own = os.environ.get("NEUROTAG_DATA")
    if own and (path := Path(own, preset["name"], name)).is_file():
        return path
    path = cache_folder() / "data" / preset["name"] / name
    if path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == checksum:
        return path
    url = f"{preset['url']}/{name}"
    by_hand = f"Fetch it some other way, put it in {Path(own or 'DIR', preset['name'], name)}" + (
        "." if own else ", and set NEUROTAG_DATA=DIR."
    )
    log.info(f"Downloading {url}")
    try:
        with urlopen(url, timeout=30) as response:
            content = response.read()
    except (OSError, HTTPException) as error:
        raise NeurotagError(f"{url} could not be downloaded ({error}). {by_hand}") from None
    if hashlib.sha256(content).hexdigest() != checksum:
        raise NeurotagError(f"{url} came with the wrong checksum, so it was not kept. {by_hand}")
    with atomic_write(path) as file:
        file.write(content)
    return path
