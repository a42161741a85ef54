"""What anything but a network must do to stand as a tagger, or to revise a model's spans."""

from collections.abc import Iterable, Iterator
from typing import Protocol

from neurotag.text.document import CharSpan, Document


class SpanFinder(Protocol):
    """Finds the spans of documents. It can be pickled, and is safe to call from several threads."""

    @property
    def types(self) -> list[str]:
        """Every type that it can give to a span."""

    @property
    def needs_whole_documents(self) -> bool:
        """Whether a document must not be shared out among processes."""

    def fingerprint(self) -> str:
        """Give a digest of all that decides its spans."""

    def find(self, documents: Iterable[Document]) -> Iterator[list[CharSpan]]:
        """Yield each document's spans in the order of its text. It may read ahead.

        A document comes with `boundaries.sentences`, and with the `spans` of any model that went
        before, which are lost unless they are given back. Documents in a row with the same `source`
        and `name` are parts of one, unless that name is None. A span may cut a token, and may run
        across sentences.
        """
