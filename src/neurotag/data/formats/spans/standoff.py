"""XML that lists spans apart from their text: BioC, UIMA's XMI, and the many like them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, dropwhile, islice
from typing import Any, NamedTuple
from xml.parsers import expat

from neurotag.data.formats.plain import read_text
from neurotag.data.formats.spans.counting import Counting, Listing, decide
from neurotag.data.formats.spans.documents import Annotation, Document, document_texts
from neurotag.data.formats.spans.marked import MarkedText, marked_sentences
from neurotag.data.formats.spans.offsets import Mention
from neurotag.data.formats.spans.shapes import TOKENS, Listed, SpanFinder, whole_number
from neurotag.data.options import ReadOptions, Tags
from neurotag.data.source import TextSource
from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted
from neurotag.text.sentence import Sentence
from neurotag.text.tokenizer import Tokenize

DECLARES_ENTITIES = (
    "it declares entities, which are never expanded. Write their text in their place, and remove "
    "the <!ENTITY> lines."
)
_KNOWN = re.compile(r"<(?:xmi:XMI|passage)[\s>]")
_OFFSETS = re.compile(r"""\s(?:start|begin|from|offset|charOffset|start_?offset)=["']\d""", re.I)
_WORDS_AFTER_TAG = re.compile(r"</[\w:]+> ?\w")  # as where tags stand inside the text
_PROLOGUE = re.compile(r"\s*<(?:\?xml|!doctype|html)", re.I)
_ELEMENT = re.compile(r"\s*<([A-Za-z][\w:.-]*)(?:\s[^<>]*)?>")
# What an XMI file holds beside its entities.
_OTHER_LAYERS = re.compile(
    r".*(?:Token|Sentence|Paragraph|Document.*|Lemma|Dependency|Relation|Description)"
)
_XMI_ATTRIBUTES = ("xmi:id", "sofa", "begin", "end", "identifier")
_SAMPLE = 200
_DEEPEST = 100


@dataclass(slots=True)
class _Element:
    name: str  # without its namespace
    line: int
    fields: dict[str, Any]  # its attributes, and its children that hold only text
    children: list["_Element"] = field(default_factory=list)
    pieces: list[str] = field(default_factory=list)


class _Passage(NamedTuple):
    """An element that has a text, and the elements in it that mark spans."""

    element: _Element
    document: str
    marks: list[_Element]


def is_standoff(source: TextSource, options: ReadOptions) -> bool:
    """Say whether the file is XML whose elements give offsets, or is BioC or XMI."""
    head = "".join(source.head)[:200_000].lstrip()
    if not head.startswith("<") or "<html" in head.lower():
        return False
    return bool(
        _KNOWN.search(head) or (_OFFSETS.search(head) and not _WORDS_AFTER_TAG.search(head))
    )


def is_other_markup(source: TextSource, options: ReadOptions) -> bool:
    """Say whether the file is XML or HTML, and no table with a few tags among its rows."""
    lines = [line.strip() for line in source.head if line.strip()]
    if not lines or lines[0][0] != "<" or 2 * sum("\t" in line for line in lines) > len(lines):
        return False
    root = _ELEMENT.match(lines[0])
    is_whole = root is not None and lines[-1].endswith(f"</{root[1]}>") and root[1] != "s"
    return is_whole or _PROLOGUE.match(lines[0]) is not None


def read_other_markup(
    source: TextSource, options: ReadOptions, split: Tokenize
) -> Iterator[Sentence]:
    """Refuse markup in which no labels were found. If it is to be tagged, only warn."""
    if options.tags is not Tags.IGNORED:
        raise _unknown_markup(source)
    source.doubts.append("this is XML or HTML, and its tags are read as words. Remove them first.")
    return read_text(source, options, split)


def _unknown_markup(source: TextSource) -> NeurotagError:
    return source.error(
        0,
        "this is XML or HTML in which no spans were found. Mark them in the text, as in "
        "<PER>Ana</PER>, or export it as BioC, XMI or CoNLL.",
    )


def read_standoff(source: TextSource, options: ReadOptions, split: Tokenize) -> Iterator[Sentence]:
    """Yield the sentences of each element that has a text."""
    return marked_sentences(_texts(source, options, split), source, options, split)


def _texts(source: TextSource, options: ReadOptions, split: Tokenize) -> Iterator[MarkedText]:
    listed = _listings(source, options)
    sample = list(islice(listed, _SAMPLE))
    if not sample and not source.bad_records.count:
        raise _unknown_markup(source)
    try:
        counting = decide([listing for _, listing, _ in sample], options, None)
    except NeurotagError as error:
        raise source.error(0, str(error)) from None
    if counting.unit == TOKENS:
        raise source.error(0, "its offsets count tokens. In XML, only characters are read.")
    if counting != Counting():
        source.decisions.append(str(counting))
    for passage, listing, annotations in chain(sample, listed):
        mentions = counting.mentions(listing)
        placed = [a._replace(mention=m) for a, m in zip(annotations, mentions, strict=True)]
        document = Document(passage.document, passage.element.line, listing.text or "", placed)
        unit = options.offsets or ("utf16" if passage.element.name == "XMI" else None)
        yield from document_texts(document, source, replace(options, offsets=unit), split)


def _listings(
    source: TextSource, options: ReadOptions
) -> Iterator[tuple[_Passage, Listing, list[Annotation]]]:
    """Give each passage's spans as they are listed, and the line and any fault of each."""
    for passage in _passages(source, SpanFinder(options)):
        text, marks = passage.element.fields["text"], passage.marks
        if options.tags is Tags.IGNORED:
            marks = []
        elif passage.element.name == "XMI":
            marks = _one_layer(marks, source, options)
        spans, annotations = [], []
        for mark in marks:
            try:
                span, fault = _span(mark, SpanFinder(options, text))
            except NeurotagError as error:
                source.reject(mark.line, str(error))
                break
            spans.append(span)
            annotations.append(Annotation(mark.line, Mention("", 0, 0), fault))
        else:
            base = whole_number(passage.element.fields.get("offset")) or 0
            yield passage, Listing(text, None, spans, base), annotations


def _span(mark: _Element, finder: SpanFinder) -> tuple[Listed, str | None]:
    """Give an element's span, and why it cannot be used if it is in pieces."""
    pieces = [child.fields for child in mark.children if finder.extent(child.fields)] or [{}]
    if "charOffset" in mark.fields:
        pieces = [{"charOffset": piece} for piece in mark.fields["charOffset"].split(";")]
    first, *rest = (s for piece in pieces for s in finder.find(mark.fields | piece, [mark.name]))
    if first.extent is None:
        raise NeurotagError(f"the offsets of {quoted(mark.fields)} are no numbers. Mend them.")
    if not rest:
        return first, None
    edges = [edge for span in (first, *rest) for edge in span.extent or ()]
    fault = (
        f"the span {quoted(first.quote or first.type)} is discontinuous, and tags can mark only "
        "tokens in a row. Make it one stretch of text, or several spans."
    )
    return first._replace(extent=(min(edges), max(edges)), quote=None), fault


def _one_layer(marks: list[_Element], source: TextSource, options: ReadOptions) -> list[_Element]:
    """Give the marks of the XMI layer that `data.label` names, or else of the entities' layer."""
    layers = list(dict.fromkeys(mark.name for mark in marks))
    if options.label is not None:
        chosen = [name for name in layers if name.lower() == str(options.label).lower()]
    else:
        others = {mark.name for mark in marks if mark.fields.keys() & {"PosValue", "Governor"}}
        chosen = [name for name in layers if not (name in others or _OTHER_LAYERS.fullmatch(name))]
        chosen = ["NamedEntity"] if "NamedEntity" in chosen else chosen
    if len(chosen) > 1:
        choices = " or ".join(f"data.label={name}" for name in chosen)
        raise source.error(0, f"several layers of this XMI could hold the spans. Set {choices}.")
    if not chosen:  # a layer with no annotation is not exported
        source.warnings["document has no such layer, and was read as holding no span"] += 1
        return []
    source.decisions.append(f"spans from {chosen[0]}")
    marks = [mark for mark in marks if mark.name == chosen[0]]
    features = list(dict.fromkeys(name for mark in marks for name in mark.fields))
    features = [name for name in features if name not in _XMI_ATTRIBUTES]
    usual = [name for name in features if name in (options.span_type, "value", "label", "type")]
    usual = [options.span_type] if options.span_type in usual else usual or features
    if len(usual) > 1:
        choices = " or ".join(f"data.span_type={name}" for name in usual)
        raise source.error(0, f"several features of {chosen[0]} could be its type. Set {choices}.")
    for mark in marks:
        kind = mark.fields.get(usual[0]) if usual else mark.name
        if not kind:
            raise source.error(mark.line, f"this {mark.name} has no {usual[0]}. Give it one.")
        offsets = {name: mark.fields.get(name, 0) for name in ("begin", "end")}
        mark.fields = offsets | {options.span_type or "type": kind}
    return marks


def _passages(source: TextSource, finder: SpanFinder) -> Iterator[_Passage]:
    """Parse the file, and give each passage as it closes, so that the tree stays small."""
    stack, found = [_Element("", 0, {})], list[_Passage]()
    parser = expat.ParserCreate()
    parser.buffer_text = True

    def start(name: str, attributes: dict[str, str]) -> None:
        if len(stack) > _DEEPEST:
            raise source.error(
                parser.CurrentLineNumber, "its elements nest too deeply. Close some."
            )
        stack.append(_Element(name.rpartition(":")[2], parser.CurrentLineNumber, attributes))

    def end(name: str) -> None:
        element, parent = stack.pop(), stack[-1]
        text = "".join(element.pieces)
        element.pieces.clear()
        if element.name == "Sofa":  # XMI's text
            if "text" in parent.fields:
                raise source.error(element.line, "this XMI has several texts. Export one view.")
            parent.fields["text"] = element.fields.get("sofaString", "")
        elif element.name == "infon":  # BioC's attributes
            parent.fields[element.fields.get("key", "")] = text.strip()
        elif not (element.fields or element.children) or element.name.lower() == "text":
            parent.fields[element.name.lower()] = text if name.lower() == "text" else text.strip()
        elif element.name == "infons":
            parent.fields |= element.fields
        elif "text" in element.fields and not _is_mark(element, finder):
            if element.name == "annotation":
                source.notes["annotations with no place in the text passed over"] += 1
            else:
                found.append(_Passage(element, _document(stack, source), _marks(element, finder)))
        else:
            parent.children.append(element)

    def refuse_entities(*_: object) -> None:
        raise source.error(parser.CurrentLineNumber, DECLARES_ENTITIES)

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = lambda text: stack[-1].pieces.append(text)
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse_entities
    lines = dropwhile(str.isspace, source.held(source.lines()))
    try:
        for line in chain([next(lines, "").lstrip()], lines):
            parser.Parse(line)
            yield from found
            found.clear()
        parser.Parse("", True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise source.error(error.lineno, f"this is not valid XML ({cause}). Mend it.") from None
    yield from found
    if stray := _marks(stack[0], finder):
        raise source.error(
            stray[0].line,
            f"this <{stray[0].name}> gives offsets, but no element around it has a <text>. Put "
            "each span inside the passage or sentence that it marks.",
        )


def _document(stack: list[_Element], source: TextSource) -> str:
    names = [element.fields.get("id") for element in stack if element.name.lower() == "document"]
    return next(filter(None, names), source.name)


def _is_mark(element: _Element, finder: SpanFinder) -> bool:
    if element.name in ("sentence", "passage"):
        return False
    # XMI may leave out a start of 0, and DDI writes the pieces of a span as 0-4;9-12.
    has_offsets = element.fields.keys() & {"end", "charOffset"} or finder.extent(element.fields)
    return bool(has_offsets) or any(child.name == "location" for child in element.children)


def _marks(element: _Element, finder: SpanFinder) -> list[_Element]:
    """List the elements inside this one that mark spans."""
    return [
        mark
        for child in element.children
        for mark in ([child] if _is_mark(child, finder) else _marks(child, finder))
    ]
