"""Read GloVe, word2vec and fastText vectors, once: the result is cached."""

import bz2
import hashlib
import logging
import lzma
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from neurotag.data.source import expand, open_bytes
from neurotag.errors import NeurotagError
from neurotag.features.vocabulary import pack, unpack
from neurotag.system.checksums import are_intact, write_checksums
from neurotag.system.files import atomic_write, cache_folder, file_identity
from neurotag.text.sentence import SEPARATOR, normalise

log = logging.getLogger(__name__)

Vectors = NDArray[np.float32]
_HEADER = re.compile(rb"(\d+) (\d+) ?\r?\n")
_NUMBERS = re.compile(rb"(?:[ \t][-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)+$")


def load_vectors(name: str) -> tuple[list[str], Vectors]:
    """Give a file's words in its order, commonest first, and their [words, width] on disk."""
    if re.fullmatch(r"[\w-]+/[\w.-]+", name) and not Path(name).parent.exists():
        raise NeurotagError(
            f"model.vectors={name}: no such file. For a transformer on the Hub, write hf:{name}."
        )
    paths = expand(name)
    if len(paths) > 1 or not paths[0].is_file():
        raise NeurotagError(
            f"model.vectors={name} must name one file, or a folder that Transformers saved."
        )
    path, identity = paths[0], file_identity(paths[0])
    cached = (
        cache_folder() / "vectors" / hashlib.sha256(identity.encode(errors="replace")).hexdigest()
    )
    keys, rows = cached.with_suffix(".words"), cached.with_suffix(".f32")
    if not are_intact(cached.with_suffix(".checksums"), [keys, rows]):
        _convert(path, keys, rows)
        write_checksums(cached.with_suffix(".checksums"), [keys, rows])
    words = unpack(keys.read_bytes().decode())
    return words, np.memmap(rows, np.float32, "r").reshape(len(words), -1)


def _convert(path: Path, keys: Path, rows: Path) -> None:
    words: dict[str, None] = {}
    repeated = 0
    with _open(path) as stream, atomic_write(rows) as output:
        entries = tqdm(
            _entries(stream, path), f"Reading {path.name}", unit=" words", disable=None, leave=False
        )
        for key, vector in entries:
            word = normalise(key.decode(errors="replace")).replace(SEPARATOR, "\ufffd")
            if word in words:
                repeated += 1
            else:
                words[word] = None
                output.write(vector.tobytes())
        if not words:
            raise NeurotagError(f"{path} holds no vectors.")
    if repeated:
        log.warning(f"{path}: {repeated:,} words come twice; the first vector of each is used.")
    with atomic_write(keys) as output:
        output.write(pack(words).encode())


@contextmanager
def _open(path: Path) -> Iterator[IO[bytes]]:
    try:
        with open_bytes(path) as (head, stream):
            if head.startswith(b"PK\x03\x04"):
                with zipfile.ZipFile(path) as archive:
                    if len(names := archive.namelist()) != 1:
                        raise NeurotagError(f"{path} holds {', '.join(names)}. Unpack one of them.")
                    yield archive.open(names[0])
            elif re.match(rb"BZh\d1AY|\xfd7zXZ", head):
                with (bz2 if head[:1] == b"B" else lzma).open(stream) as unpacked:
                    yield unpacked
            else:
                yield stream
    except (zipfile.BadZipFile, lzma.LZMAError) as error:
        raise NeurotagError(f"{path}: damaged data ({error}). Fetch it again.") from None


def _entries(stream: IO[bytes], path: Path) -> Iterator[tuple[bytes, Vectors]]:
    first = stream.readline().removeprefix(b"\xef\xbb\xbf")
    if first.startswith(b"\xba\x16\x4f\x2f"):
        raise NeurotagError(f"{path} is a whole fastText model. Use its .vec file.")
    header = _HEADER.fullmatch(first)
    if header is None:
        numbers = _NUMBERS.search(first.rstrip())
        yield from _text(chain([first], stream), path, len(numbers[0].split()) if numbers else 1, 1)
        return
    count, width = map(int, header.groups())
    second = stream.readline()
    numbers = _NUMBERS.search(second.rstrip())
    if numbers and len(numbers[0].split()) >= min(width, 2):
        entries = _text(chain([second], stream), path, width, 2)
    else:
        entries = _binary(second, stream, path, width)
    found = 0
    for found, entry in enumerate(entries, 1):  # noqa: B007
        yield entry
    if found != count:
        raise NeurotagError(
            f"{path} holds {found:,} vectors, but its first line says {count:,}. "
            "Fetch it again, or mend that line if you cut the file yourself."
        )


def _text(
    lines: Iterator[bytes], path: Path, width: int, first: int
) -> Iterator[tuple[bytes, Vectors]]:
    for number, line in enumerate(lines, first):
        if not line.strip():
            continue
        # From the right, since a key may hold spaces, or be one.
        key, *values = line.rstrip().replace(b"\t", b" ").rsplit(b" ", width)
        try:
            vector = np.array(values, np.float32)
        except ValueError:
            vector = np.zeros(0, np.float32)
        extra = re.search(rb". -?\d\.\d{4,}$", key)  # a number too many, not a word
        if len(vector) != width or extra or not np.isfinite(vector).all():
            raise NeurotagError(
                f"{path}, line {number}: expected a word and {width} finite numbers. "
                "Mend the line, or check that this is a GloVe, word2vec or fastText .vec file."
            )
        yield key, vector


def _binary(
    data: bytes, stream: IO[bytes], path: Path, width: int
) -> Iterator[tuple[bytes, Vectors]]:
    start = 0
    while True:
        space = data.find(b" ", start)
        if space >= 0 and space + 1 + 4 * width <= len(data):
            vector = np.frombuffer(data, "<f4", width, space + 1)
            if not np.isfinite(vector).all():
                raise NeurotagError(f"{path}: a vector is not finite. Is it a word2vec file?")
            yield data[start:space].lstrip(b"\n"), vector
            start = space + 1 + 4 * width
        elif more := stream.read(1 << 20):
            data, start = data[start:] + more, 0
        else:
            return
