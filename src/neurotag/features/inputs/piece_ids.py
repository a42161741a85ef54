"""Cut words into a transformer's pieces with no tokenizer, to look their vectors up in its table.

No transformer reads these pieces, so they need not be the very ones that its tokenizer would give.
Taking the longest piece that fits is quicker, and needs only their spellings.
"""

import base64
import re
import string
import unicodedata
from collections.abc import Iterable
from itertools import chain
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from neurotag.features.featurizer import Inputs
from neurotag.features.vocabulary import UNKNOWN

if TYPE_CHECKING:
    from tokenizers import Tokenizer

NormalForm = Literal["NFC", "NFKC"]

_MOST_REMEMBERED = 100_000  # runs of several pieces
_PUNCTUATION = re.escape(string.punctuation)
_RUNS = re.compile(rf"[{_PUNCTUATION}]+|[^{_PUNCTUATION}\s]+")
_BYTE_PIECE = re.compile(r"<0x([0-9A-F]{2})>")


class PieceIds:
    """Gives `ids`, [pieces], word after word, and `offsets`, [words], where each word's ids start.

    Args:
        spellings: What `pack_spellings` gives. Pieces are numbered from 1, in its order.
        lowercase: Whether the pieces are for text in lower case.
        standalone: The characters that are words by themselves, as Chinese ones are for BERT.
        normal_form: The form of Unicode that the pieces are for, "NFC" or "NFKC", if any.
    """

    def __init__(
        self,
        spellings: str,
        lowercase: bool,
        standalone: str = "",
        normal_form: NormalForm | None = None,
    ) -> None:
        self.spellings, self.lowercase = spellings, lowercase
        self.standalone, self.normal_form = standalone, normal_form
        self._spaced = {ord(character): f" {character} " for character in standalone}
        pieces = base64.b64decode(spellings).split(b"\0")
        self._index = dict(zip(pieces, range(1, len(pieces) + 1), strict=True))
        # The pieces that start a word may be whole words, which are looked up as text.
        self._words = {
            piece[1:].decode(errors="surrogateescape"): number
            for piece, number in self._index.items()
            if piece.startswith(b" ")
        }
        self._longest: dict[bytes, int] = {}  # the longest piece's length, by its first two bytes
        for piece in sorted(pieces, key=len):
            self._longest[piece[:2]] = len(piece)
        self._remembered: dict[str, list[int]] = {}

    def arguments(self) -> dict[str, Any]:
        """Give the constructor's arguments, as plain data."""
        names = ("spellings", "lowercase", "standalone", "normal_form")
        return {name: vars(self)[name] for name in names}

    def __call__(self, words: Iterable[str]) -> Inputs:
        pieces = list(map(self.cut, words))
        sizes: NDArray[np.int64] = np.fromiter(map(len, pieces), np.int64, len(pieces))
        ids = np.fromiter(chain.from_iterable(pieces), np.int64)
        return {"ids": ids, "offsets": sizes.cumsum() - sizes}

    def cut(self, word: str) -> list[int]:
        """Give a word's pieces, or UNKNOWN alone if none spells any part of it.

        Spaces and punctuation part it into runs, as in "New", "-" and "York", each cut as a word.
        """
        if whole := self._words.get(word):
            return [whole]
        if self.normal_form:
            word = unicodedata.normalize(self.normal_form, word)
        if self._spaced:
            word = word.translate(self._spaced)
        if word.isalnum():
            return self._cut_run(word) or [UNKNOWN]
        return [piece for run in _RUNS.findall(word) for piece in self._cut_run(run)] or [UNKNOWN]

    def _cut_run(self, run: str) -> list[int]:
        # One piece in another case tells more of "drake" than "dra" and "ke" do.
        find = self._words.get
        if whole := find(run) or find(run.capitalize()) or find(run.lower()) or find(run.upper()):
            return [whole]
        if known := self._remembered.get(run):
            return known
        if len(self._remembered) >= _MOST_REMEMBERED:
            self._remembered.clear()
        self._remembered[run] = pieces = self._several_pieces(run)
        return pieces

    def _several_pieces(self, run: str) -> list[int]:
        if self.lowercase:
            run = run.lower()
        elif run.isupper() and len(run) > 3:  # longer than most acronyms
            run = run.capitalize()
        pieces, is_complete = self._longest_first(run)
        if not is_complete:  # some tokenizers take accents off, or spell ligatures out
            letters = unicodedata.normalize("NFKD", run)
            plain = "".join(c for c in letters if unicodedata.category(c) != "Mn")
            plain_pieces, is_complete = self._longest_first(plain)
            if is_complete:
                return plain_pieces
        return pieces

    def _longest_first(self, run: str) -> tuple[list[int], bool]:
        """Cut from the left. Give the pieces, and whether they spell the whole run."""
        index, longest, text = self._index, self._longest, b" " + _encode(run)
        pieces, start, is_complete = [], 0, True
        while piece := text[start : start + longest.get(text[start : start + 2], 1)]:
            while piece and piece not in index:
                piece = piece[:-1]
            if not piece:
                is_complete = False
            elif piece != b" ":  # the first space alone says nothing
                pieces.append(index[piece])
            start += len(piece) or 1
        return pieces, is_complete


def _encode(text: str) -> bytes:
    return text.encode(errors="replace")


def pack_spellings(pieces: list[bytes]) -> str:
    """Join the pieces' spellings into one string, which JSON can hold too."""
    return base64.b64encode(b"\0".join(pieces)).decode()


def text_handling(tokenizer: "Tokenizer") -> dict[str, Any]:
    """Give the arguments of PieceIds but `spellings`, by trying text on the tokenizer."""
    normal_form = None
    if _parts(tokenizer, "e\N{COMBINING ACUTE ACCENT}") == _parts(tokenizer, "é"):
        is_compatible = _parts(tokenizer, "\N{LATIN SMALL LIGATURE FI}") == _parts(tokenizer, "fi")
        normal_form = "NFKC" if is_compatible else "NFC"
    return {
        "lowercase": _parts(tokenizer, "A") == _parts(tokenizer, "a"),
        "standalone": _standalone_characters(tokenizer),
        "normal_form": normal_form,
    }


def piece_spellings(tokenizer: "Tokenizer") -> dict[bytes, int]:
    """Give a tokenizer's id of each piece, by its UTF-8. One that starts a word has a space first.

    Special pieces are left out, so that "[SEP]" and "<s>" in a text are cut as any other word is.
    So are those that the tokenizer never gives, such as BERT's "##中", whose rows are untrained.
    """
    added = tokenizer.get_added_tokens_decoder()
    own = tokenizer.get_vocab(with_added_tokens=False)
    inside = getattr(tokenizer.model, "continuing_subword_prefix", None)
    ending = getattr(tokenizer.model, "end_of_word_suffix", None) or ""
    byte_of = _byte_alphabet()
    is_byte_level = _is_byte_level(tokenizer)
    standalone = set(_standalone_characters(tokenizer) if inside else "")

    def spell(piece: str) -> bytes:
        if inside:  # WordPiece marks the pieces that do not start a word
            return _encode(piece.removeprefix(inside) if piece.startswith(inside) else " " + piece)
        if ending and piece.endswith(ending):  # where only ends are marked, it may be a whole word
            return b" " + spell(piece.removesuffix(ending))
        if is_byte_level and all(letter in byte_of for letter in piece):
            return bytes(byte_of[letter] for letter in piece)
        if byte := _BYTE_PIECE.fullmatch(piece):
            return bytes.fromhex(byte[1])
        return _encode(piece.replace("▁", " "))  # SentencePiece

    def is_ever_given(spelling: bytes) -> bool:
        text = spelling.decode(errors="replace")
        return standalone.isdisjoint(text) or (len(text) == 2 and text[0] == " ")

    special = {i for i, token in added.items() if token.special}
    in_order = sorted(own, key=own.__getitem__)
    spellings = {spell(piece): own[piece] for piece in in_order if own[piece] not in special}
    spellings = {piece: i for piece, i in spellings.items() if is_ever_given(piece)}
    for i, token in sorted(added.items()):  # these are plain text, whatever the other pieces are
        if not token.special and token.content not in own and token.content.strip():
            spellings[_encode(" " + token.content.strip())] = i
    return {piece: i for piece, i in spellings.items() if piece and b"\0" not in piece}


def _parts(tokenizer: "Tokenizer", text: str) -> list[str]:
    """Give the parts of a text that the tokenizer cuts one by one, spelled as its pieces are."""
    if tokenizer.normalizer is not None:
        text = tokenizer.normalizer.normalize_str(text)
    if tokenizer.pre_tokenizer is None:
        return [text]
    return [part for part, _ in tokenizer.pre_tokenizer.pre_tokenize_str(text)]


def _is_byte_level(tokenizer: "Tokenizer") -> bool:
    """Say whether a letter of a piece stands for a byte, so that the letter ж is spelled Ð¶."""
    return "Ð¶" in "".join(_parts(tokenizer, "ж"))


def _standalone_characters(tokenizer: "Tokenizer") -> str:
    """Give the pieces' characters that the tokenizer treats as if spaces stood around them."""
    characters = sorted(set("".join(tokenizer.get_vocab(with_added_tokens=False))))
    return "".join(
        character
        for character in characters
        if len(spaced := _parts(tokenizer, f"a {character} {character} a")) == 4
        and spaced == _parts(tokenizer, f"a{character}{character}a")
    )


def _byte_alphabet() -> dict[str, int]:
    """Give the byte that each letter stands for in the pieces of GPT-2's and RoBERTa's kind."""
    visible = [byte for byte in range(256) if chr(byte).isprintable() and chr(byte) != " "]
    others = [byte for byte in range(256) if byte not in visible]
    return {chr(byte): byte for byte in visible} | {chr(256 + i): b for i, b in enumerate(others)}
