"""brat's standoff format: the spans of NAME.txt are listed in NAME.ann."""

import logging
import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from neurotag.data.plan import ANY_UNIT, Plan
from neurotag.data.readers.annotations import annotated
from neurotag.data.readers.offsets import CountedText, proven_convention
from neurotag.data.readers.raw_spans import RawSpan
from neurotag.data.source import TextSource, open_partner
from neurotag.system.terminal import plural, quoted
from neurotag.text.document import Document
from neurotag.text.sentence import normalise

log = logging.getLogger(__name__)

SPAN_LINE = re.compile(
    r"T\w+[\t ]+(\S+)[\t ]+(\d{1,15}[\t ]+\d{1,15}(?:;\d{1,15} \d{1,15})*)(?:[\t ](.*))?"
)
_OTHER = re.compile(r"(?:[REAMN#]\w*|\*)[\t ]")  # relations, events, attributes and notes


def brat_files(paths: list[Path]) -> list[Path]:
    """Give one file for each document, from a listing that may hold both of its files."""
    annotated = {path.with_suffix("") for path in paths if path.suffix.lower() == ".ann"}
    if not annotated:
        return paths
    others = [p for p in paths if p.suffix.lower() == ".txt" and p.with_suffix("") not in annotated]
    if others:
        log.warning(f"Left out {plural(len(others), 'text')} with no .ann file, as {others[0]}.")
    return [path for path in paths if path.suffix.lower() not in (".txt", ".conf")]


def read_brat(source: TextSource, plan: Plan) -> Iterator[Document]:
    """Yield one document, of whose two files `source` may be either."""
    given_text = source.suffix == ".txt"
    partner = partner_of(source, ".ann" if given_text else ".txt")
    with open_partner(source, partner, plan.format, plan.policy.encoding) as other:
        texts, spans = (source, other) if given_text else (other, source)
        text = "".join(texts.held(texts.lines()))
        spans = TextSource(spans.name, list(spans.held(spans.lines())), source)
    lines = list(_span_lines(spans))
    if not lines:
        source.warnings["document has an empty .ann file, and was read as holding no span"] += 1
    # Offsets may be older than a change of line ends or accents, or count a byte-order mark.
    unix = text.replace("\r\n", "\n")
    for version in [text, unix, unix.replace("\n", "\r\n"), f" {text}", normalise(unix), text]:
        listed = [_raw_span(number, match, version) for number, match in lines]
        if proven_convention(listed, CountedText(version), ANY_UNIT):
            break
    return annotated(Document(version, name=partner.stem), [listed], spans, plan)


def partner_of(source: TextSource, suffix: str) -> Path:
    """Give the document's other file, which is gzipped if this one is and it can be found so."""
    path = Path(source.name.removesuffix(".gz")).with_suffix(suffix)
    zipped = path.with_name(f"{path.name}.gz")
    return zipped if source.name.endswith(".gz") and zipped.is_file() else path


def _span_lines(source: TextSource) -> Iterator[tuple[int, re.Match[str]]]:
    for number, line in enumerate(source.lines(), 1):
        if match := SPAN_LINE.fullmatch(line.strip()):
            yield number, match
        elif _OTHER.match(line):
            source.notes["relations, events, attributes and notes passed over"] += 1
        elif line.strip():
            raise source.error(
                number,
                f"{quoted(line.rstrip())} is not a brat annotation. A span is written as T1, a "
                "tab, TYPE START END, a tab, and its text.",
            )


def _raw_span(number: int, match: re.Match[str], text: str) -> RawSpan:
    edges = list(map(int, re.findall(r"\d+", match[2])))
    # brat also writes a span in pieces where it only runs over a line break.
    gaps = list(pairwise(edges))[1::2]
    if any(text[start:end].strip() for start, end in gaps):
        return RawSpan(match[1], min(edges), max(edges), line=number, is_discontinuous=True)
    return RawSpan(match[1], edges[0], edges[-1], match[3] or None, line=number)
