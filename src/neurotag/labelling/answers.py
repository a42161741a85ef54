"""The output file, which is all that a sitting remembers. docs/labelling.md gives its form."""

import json
import logging
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from neurotag.errors import NeurotagError
from neurotag.labelling.other_fields import NOTES, WRITTEN
from neurotag.labelling.passages import Passage, Spans, flat
from neurotag.system.files import atomic_write, write_error
from neurotag.text.digests import digest_of
from neurotag.text.document import CharSpan
from neurotag.text.segmenter import Segmenter

log = logging.getLogger(__name__)

_RECORD_START = b'{"text": '


@dataclass(frozen=True)
class Forecast:
    """What was known of a sentence when it was first shown, and so before it was learned."""

    blind: bool = False  # whether it was drawn at random, and shown with no suggestions
    predicted: Spans | None = None  # by the model that learns, if there was one
    hinted: Spans | None = None  # by `checkpoint` or `rules`


@dataclass(frozen=True)
class Answer:
    """A sentence with the spans that the person gave it."""

    passage: Passage
    spans: Spans
    number: int = 0  # its place among the answers, from 1
    seconds: float = 0.0
    forecast: Forecast = Forecast()


def plain_spans(spans: Spans, text: str) -> list[dict[str, Any]]:
    """Give the spans of a text as the routes and the file spell them."""
    places = ((span.type, span.start_char, span.end_char) for span in spans)
    return [{"type": t, "start_char": a, "end_char": b, "text": text[a:b]} for t, a, b in places]


def checked_spans(spans: Iterable[CharSpan], text: str) -> Spans:
    """Give spans without the white space at their edges, or refuse those that cannot be right."""
    trimmed = []
    for span in spans:
        start, end = span.start_char, span.end_char
        words = text[start:end]
        if not 0 <= start < end <= len(text) or words.isspace():
            raise NeurotagError(
                f"The span at {start}-{end} covers no part of this text of {len(text)} characters. "
                "Offsets count code points, and the end is exclusive."
            )
        start += len(words) - len(words.lstrip())
        trimmed.append(CharSpan(span.type, start, start + len(words.strip())))
    if len(kept := flat(trimmed)) < len(trimmed):
        raise NeurotagError("Two spans overlap. Keep one of them.")
    return kept


class AnswerFile:
    """The answers so far. Each change is on the disk before its method returns.

    A new answer is appended. Any other change replaces the file whole, so it is valid at all times.
    Skipped sentences are listed in a hidden file beside it. The caller must hold the file's lock.
    """

    def __init__(self, path: Path, segmenter: Segmenter) -> None:
        self.path = path
        self.answers: dict[str, Answer] = {}  # by id. It is replaced, so any thread may read it.
        self._lines: list[tuple[str, bytes]] = []  # each record's id, and the record
        self._copied = 0  # how many sentences `copy` has been given
        self._has_tokens: bool | None = None  # a reader wants them in every record, or in none
        self._is_behind = False  # whether the file lacks some of the lines
        self._skip_list = path.with_name(f".{path.name}.skipped")
        self._state = _state_of(path)
        self._load(_content_of(path), segmenter)
        self.skipped = set(_content_of(self._skip_list).decode(errors="replace").split())

    def copy(self, passage: Passage) -> None:
        """Add the next sentence that is to be checked. It is written with the next change."""
        if self._copied == len(self._lines):
            answer = self.answers.get(passage.id) or Answer(passage, passage.given or ())
            self._lines.append((passage.id, self._line(answer, passage.fields or {})))
            self._is_behind = True
        elif self._lines[self._copied][0] != passage.id:
            raise self._no_copy_error(f"is not that of {passage.place}")
        self._copied += 1

    def flush(self) -> None:
        """Write any sentences that have been copied since the last change, once all have been."""
        if 0 < self._copied < len(self._lines):
            raise self._no_copy_error("lies past the input's end")
        if self._is_behind:
            self._rewrite(self._lines)

    def put(self, answer: Answer) -> None:
        """Keep an answer, in place of any earlier one for its sentence."""
        key, line = answer.passage.id, self._line(answer, {})
        if key in self.answers or answer.passage.given is not None:
            lines = self._lines.copy()
            for number, (own, old) in enumerate(lines):
                if own == key:  # a sentence may recur, in records whose other fields differ
                    lines[number] = key, self._line(answer, json.loads(old))
            self._rewrite(lines)
        elif self._is_behind or self._state is None:
            self._rewrite([*self._lines, (key, line)])
        else:
            self._append(line)
            self._lines.append((key, line))
        self.answers = self.answers | {key: answer}

    def withdraw(self, passage: Passage) -> None:
        """Forget a sentence's answer. If it is being checked, it gets its first labels back."""
        if passage.id not in self.answers:
            return
        if passage.given is None:
            self._rewrite([(key, line) for key, line in self._lines if key != passage.id])
        else:
            self.put(Answer(passage, passage.given))
        self.answers = {key: own for key, own in self.answers.items() if key != passage.id}

    def set_skipped(self, skipped: set[str]) -> None:
        if skipped != self.skipped:
            with atomic_write(self._skip_list) as file:
                file.write("".join(f"{key}\n" for key in sorted(skipped)).encode())
            self.skipped = skipped

    def _no_copy_error(self, fault: str) -> NeurotagError:
        return NeurotagError(
            f"{self.path} is no copy of this input: its sentence {self._copied + 1:,} {fault}. "
            "Give the input and the data settings that it began with, or name another output."
        )

    def _require_unchanged(self) -> None:
        if _state_of(self.path) != self._state:
            raise NeurotagError(
                f"{self.path} has been changed or moved by another program, so nothing was "
                "written. Start the command again, and it will read the file as it is now."
            )

    def _rewrite(self, lines: list[tuple[str, bytes]]) -> None:
        self._require_unchanged()
        with atomic_write(self.path) as file:
            file.write(b"".join([line for _, line in lines]))  # far quicker than line by line
        self._lines, self._is_behind, self._state = lines, False, _state_of(self.path)
        with suppress(OSError):  # the new name must last too; Windows has no way to ask for that
            folder = os.open(self.path.resolve().parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def _append(self, line: bytes) -> None:
        self._require_unchanged()
        size = self.path.stat().st_size
        try:
            with self.path.open("ab") as file:
                file.write(line)
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            self._is_behind = True
            with suppress(OSError):
                os.truncate(self.path, size)
            raise write_error(self.path, error) from None
        finally:
            self._state = _state_of(self.path)

    def _line(self, answer: Answer, fields: Mapping[str, Any]) -> bytes:
        """Spell an answer's record, with those of `fields` that the answer does not replace."""
        passage, forecast = answer.passage, answer.forecast
        if self._has_tokens is None:
            self._has_tokens = passage.is_tokenised
        record: dict[str, Any] = {"text": passage.text}
        if self._has_tokens:
            record["tokens"] = [passage.text[a:b] for a, b in passage.tokens_for(answer.spans)]
        record["spans"] = plain_spans(answer.spans, passage.text)
        record |= {name: value for name, value in fields.items() if name not in WRITTEN}
        notes: dict[str, Any] = {"id": passage.id, "place": passage.place, "number": answer.number}
        if answer.number:
            notes |= {"seconds": round(answer.seconds, 1), "blind": forecast.blind}
            others = {"was": passage.given, "model": forecast.predicted, "hint": forecast.hinted}
            notes |= {name: _packed(own) for name, own in others.items() if own is not None}
        line = json.dumps(record | {NOTES: notes}, ensure_ascii=False, default=str)
        return f"{line}\n".encode(errors="backslashreplace")  # which JSON reads as the same text

    def _load(self, content: bytes, segmenter: Segmenter) -> None:
        lines = content.removeprefix(b"\xef\xbb\xbf").split(b"\n")
        self._is_behind = bool(lines[-1])
        for number, line in enumerate(lines, 1):
            if not line.strip():
                continue
            try:
                record = json.loads(line)
                answer = _answer_of(record, number, segmenter)
            except (ValueError, KeyError, TypeError, AttributeError, NeurotagError) as error:
                is_ours = line[: len(_RECORD_START)] == _RECORD_START[: len(line)]
                is_cut = isinstance(error, json.JSONDecodeError | UnicodeDecodeError)
                if number == len(lines) and is_ours and is_cut:
                    log.warning(f"{self.path} ends in half a record, which will be asked again.")
                    continue
                cause = f" {error}" if isinstance(error, NeurotagError) else ""
                raise NeurotagError(
                    f"{self.path}, line {number}: this is not a record with text, and spans that "
                    f"have type, start_char and end_char.{cause} Mend it, or name another output."
                ) from None
            if "confidences" in record and NOTES not in record:
                raise NeurotagError(
                    f"{self.path} holds a tagger's output, and not your answers. Name another "
                    f"output. To correct that file, give it as input={self.path}."
                )
            self._lines.append((answer.passage.id, line + b"\n"))
            if self._has_tokens is None:
                self._has_tokens = "tokens" in record
            if answer.number:
                self.answers[answer.passage.id] = answer
        self.answers = dict(sorted(self.answers.items(), key=lambda item: item[1].number))


def _answer_of(record: dict[str, Any], line: int, segmenter: Segmenter) -> Answer:
    """Read a record. One that another program wrote counts as an answer too."""
    text, notes = record["text"], record.get(NOTES, {})
    listed = (CharSpan(str(s["type"]), s["start_char"], s["end_char"]) for s in record["spans"])
    spans = checked_spans(listed, text)
    given, predicted, hinted = (_unpacked(notes.get(name)) for name in ("was", "model", "hint"))
    key, number = notes.get("id") or digest_of([text]).hex(), int(notes.get("number", line))
    tokens = segmenter(text) if number else []
    passage = Passage(str(key), text, tokens, given, place=notes.get("place", ""))
    forecast = Forecast(bool(notes.get("blind")), predicted, hinted)
    return Answer(passage, spans, number, float(notes.get("seconds", 0)), forecast)


def _packed(spans: Spans) -> list[str]:
    """Spell spans so that no reader takes them for labels."""
    return [f"{span.start_char} {span.end_char} {span.type}" for span in spans]


def _unpacked(packed: list[str] | None) -> Spans | None:
    if packed is None:
        return None
    cells = (each.split(" ", 2) for each in packed)
    return tuple(CharSpan(kind, int(start), int(end)) for start, end, kind in cells)


def _content_of(path: Path) -> bytes:
    try:
        return path.read_bytes() if path.exists() else b""
    except OSError as error:
        raise NeurotagError(f"{path} cannot be read: {error.strerror}.") from None


def _state_of(path: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        status = path.stat()
        return status.st_size, status.st_mtime_ns
    return None
