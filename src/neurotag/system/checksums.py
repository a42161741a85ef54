"""Notice damage to a cache's files, by checksums that are kept beside them."""

import zlib
from collections.abc import Iterable
from pathlib import Path

from neurotag.system.files import atomic_write

_BLOCK = 1 << 20  # bytes


def write_checksums(record: Path, files: Iterable[Path]) -> None:
    """Write down in `record` what the files hold. Call it once they are all complete."""
    content = _checksums(files)
    with atomic_write(record) as file:
        file.write(content)


def are_intact(record: Path, files: Iterable[Path]) -> bool:
    """Tell whether these are the files of `record`, each of them there and unchanged."""
    try:
        return record.read_bytes() == _checksums(files)
    except OSError:
        return False


def _checksums(files: Iterable[Path]) -> bytes:
    lines = []
    for path in sorted(files):
        checksum = 0
        with path.open("rb") as file:
            while block := file.read(_BLOCK):
                checksum = zlib.crc32(block, checksum)
            lines.append(f"{checksum:08x} {file.tell()} {path.name}\n")
    return "".join(lines).encode()
