"""A set of texts that is kept as short hashes, by which a model knows what has been labelled."""

import base64
import hashlib
from collections.abc import Iterable, Iterator

from neurotag.text.sentence import Sentence, normalise

_BYTES = 8


def digest_of(pieces: Iterable[str]) -> bytes:
    """Hash a text without its white space and its case, so that neither matters."""
    letters = normalise("".join("".join(pieces).split()).lower())
    return hashlib.blake2b(letters.encode(errors="replace"), digest_size=_BYTES).digest()


def labelled_digests(sentences: Iterable[Sentence]) -> Iterator[bytes]:
    """Give the digests of the sentences whose tags are all known, and of their records."""
    origin = None
    for sentence in sentences:
        tags = [labels.tags for labels in sentence.labels.values()]
        if not tags or any(None in own for own in tags):
            continue
        yield digest_of(sentence.tokens)
        if sentence.origin is not None and sentence.origin is not origin:
            origin = sentence.origin
            yield digest_of([origin.text])


def pack_digests(digests: Iterable[bytes]) -> str:
    """Give distinct digests as one string, which does not depend on their order."""
    return base64.b64encode(b"".join(sorted(set(digests)))).decode()


def unpack_digests(packed: str) -> frozenset[bytes]:
    """Undo `pack_digests`."""
    joined = base64.b64decode(packed)
    return frozenset(joined[i : i + _BYTES] for i in range(0, len(joined), _BYTES))
