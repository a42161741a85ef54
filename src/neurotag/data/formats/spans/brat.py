"""brat's standoff format: the spans of NAME.txt are listed in NAME.ann."""

import logging
import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from neurotag.data.formats.spans.documents import Annotation, Document, document_texts
from neurotag.data.formats.spans.marked import marked_sentences
from neurotag.data.formats.spans.offsets import Mention, find_unit
from neurotag.data.options import ReadOptions, Tags
from neurotag.data.source import TextSource, open_text
from neurotag.system.terminal import plural, quoted
from neurotag.text.sentence import Sentence, normalise
from neurotag.text.tokenizer import Tokenize

log = logging.getLogger(__name__)

_SPAN = re.compile(
    r"T\w+[\t ]+(\S+)[\t ]+(\d{1,15}[\t ]+\d{1,15}(?:;\d{1,15} \d{1,15})*)(?:[\t ](.*))?"
)
_OTHER = re.compile(r"(?:[REAMN#]\w*|\*)[\t ]")  # relations, events, attributes and notes


def is_brat(source: TextSource, options: ReadOptions) -> bool:
    """Say whether the file is one of brat's annotation files, or a text with one beside it."""
    if source.suffix == ".txt":  # text to be tagged is only text, whatever lies beside it
        return options.tags is not Tags.IGNORED and _partner(source, ".ann").is_file()
    first = source.head[0].rstrip("\r\n") if source.head else ""
    return source.suffix == ".ann" or bool(_SPAN.fullmatch(first) and first.count("\t") == 2)


def brat_files(paths: list[Path]) -> list[Path]:
    """Give one file for each document, from a listing that may hold both of its files."""
    annotated = {path.with_suffix("") for path in paths if path.suffix.lower() == ".ann"}
    if not annotated:
        return paths
    others = [p for p in paths if p.suffix.lower() == ".txt" and p.with_suffix("") not in annotated]
    if others:
        log.warning(f"Left out {plural(len(others), 'text')} with no .ann file, as {others[0]}.")
    return [path for path in paths if path.suffix.lower() not in (".txt", ".conf")]


def read_brat(source: TextSource, options: ReadOptions, split: Tokenize) -> Iterator[Sentence]:
    """Yield the sentences of one document, of whose two files `source` may be either."""
    given_text = source.suffix == ".txt"
    partner = _partner(source, ".ann" if given_text else ".txt")
    if not partner.is_file():
        raise source.error(
            0, f"brat keeps a document in two files, but {partner} is missing. Put it there."
        )
    with open_text(partner, options.encoding) as other:
        texts, spans = (source, other) if given_text else (other, source)
        text = "".join(texts.held(texts.lines()))
        spans = TextSource(spans.name, list(spans.held(spans.lines())), source)
    source.decisions.append(f"with {partner.name}")
    lines = list(_span_lines(spans))
    if not lines:
        source.warnings["document has an empty .ann file, and was read as holding no span"] += 1
    document = Document(partner.stem, 0, text)
    # Offsets may be older than a change of line ends or accents, or count a byte-order mark.
    unix = text.replace("\r\n", "\n")
    for version in dict.fromkeys(
        [text, unix, unix.replace("\n", "\r\n"), f" {text}", normalise(unix)]
    ):
        annotations = [_annotation(number, match, version) for number, match in lines]
        fits = find_unit([annotation.mention for annotation in annotations], version)
        if fits or version is text:
            document.text, document.annotations = version, annotations
        if fits:
            break
    return marked_sentences(document_texts(document, spans, options, split), spans, options, split)


def _partner(source: TextSource, suffix: str) -> Path:
    """Give the document's other file, which is gzipped if this one is and it can be found so."""
    path = Path(source.name.removesuffix(".gz")).with_suffix(suffix)
    zipped = path.with_name(f"{path.name}.gz")
    return zipped if source.name.endswith(".gz") and zipped.is_file() else path


def _span_lines(source: TextSource) -> Iterator[tuple[int, re.Match[str]]]:
    for number, line in enumerate(source.lines(), 1):
        if match := _SPAN.fullmatch(line.strip()):
            yield number, match
        elif _OTHER.match(line):
            source.notes["relations, events, attributes and notes passed over"] += 1
        elif line.strip():
            raise source.error(
                number,
                f"{quoted(line.rstrip())} is not a brat annotation. A span is written as T1, a "
                "tab, TYPE START END, a tab, and its text.",
            )


def _annotation(number: int, match: re.Match[str], text: str) -> Annotation:
    edges = list(map(int, re.findall(r"\d+", match[2])))
    # brat also writes a span in pieces where it only runs over a line break.
    gaps = list(pairwise(edges))[1::2]
    if any(text[start:end].strip() for start, end in gaps):
        fault = (
            f"the span {quoted(match[3] or match[2])} is discontinuous, and tags can mark only "
            "tokens in a row. Make it one stretch of text, or several spans."
        )
        return Annotation(number, Mention(match[1], min(edges), max(edges)), fault)
    return Annotation(number, Mention(match[1], edges[0], edges[-1], match[3] or None))
