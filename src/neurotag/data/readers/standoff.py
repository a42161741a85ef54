"""XML that lists spans apart from their text: BioC, UIMA's XMI, and the many like them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, dropwhile
from typing import Any, NamedTuple
from xml.parsers import expat

from neurotag.data.checks.bad_records import Cost, LineError
from neurotag.data.names import PAIR_NAMES, field_name, offset_keys
from neurotag.data.plan import LabelPlan, Plan
from neurotag.data.readers.annotations import annotated
from neurotag.data.readers.paths import is_list, unpacked, whole_number
from neurotag.data.readers.raw_spans import RawSpan, raw_spans
from neurotag.data.source import TextSource
from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted
from neurotag.text.document import Document

DECLARES_ENTITIES = (
    "it declares entities, which are never expanded. Write their text in their place, and remove "
    "the <!ENTITY> lines."
)
NO_SPANS = (
    "this is XML or HTML in which no spans were found. Mark them in the text, as in "
    "<PER>Ana</PER>, or export it as BioC, XMI or CoNLL."
)
XMI = "XMI"  # the name of the element that holds all of a file of UIMA's
ELEMENT = "element"  # the field of a mark that holds its element's name
_DEEPEST = 100
# XML 1.1 may refer to control characters, which expat refuses. Private ones stand in for them.
_CONTROL_REFERENCE = re.compile(r"&#(?:x0*(1?[0-9a-fA-F])|0*([12]?[0-9]|3[01]));")
_STAND_INS = 0x10FE00
_CONTROLS = {_STAND_INS + code: code for code in range(32)}


@dataclass(slots=True)
class Element:
    """An element of XML."""

    name: str  # without its namespace
    line: int
    fields: dict[str, Any]  # its attributes, and its children that hold only text
    children: list["Element"] = field(default_factory=list)
    pieces: list[str] = field(default_factory=list)
    namespace: str = ""

    def as_record(self) -> dict[str, Any]:
        """Give a mark's fields, with its name, and a list for each of the pieces of its span."""
        record: dict[str, Any] = {ELEMENT: self.name, **self.fields}
        for child in self.children:
            record[child.name] = [*record.get(child.name, ()), child.fields]
        if "charOffset" in record:  # DDI writes the pieces of a span as 0-4;9-12
            record["charOffset"] = record["charOffset"].split(";")
        return record


class Passage(NamedTuple):
    """An element that has a text, and the elements in it that mark spans."""

    element: Element
    document: str
    marks: list[Element]

    @property
    def base(self) -> int:
        """Where it starts in its document, from which BioC counts."""
        return whole_number(self.element.fields.get("offset")) or 0

    def marks_of(self, labels: LabelPlan) -> list[Element]:
        """Give the marks of one task. Only XMI has layers to choose from."""
        return [m for m in self.marks if self.element.name != XMI or m.name in labels.parts]


def read_standoff(source: TextSource, plan: Plan) -> Iterator[Document]:
    """Yield a document for each element that has a text."""
    is_empty = True
    for passage in passages(source):
        element, text, is_empty = passage.element, passage.element.fields["text"], False
        try:
            tasks = [[_raw_span(m, own) for m in passage.marks_of(own)] for own in plan.labels]
        except LineError as error:
            spans = sum(len(passage.marks_of(own)) for own in plan.labels)
            source.reject(element.line, error, Cost(len(text.split()), spans))
            continue
        document = Document(text, line=element.line, name=passage.document)
        yield from annotated(document, tasks, source, plan, passage.base)
    if is_empty:
        raise source.error(0, NO_SPANS)


def _raw_span(mark: Element, labels: LabelPlan) -> RawSpan:
    """Give an element's span. One that has no attribute for its type is of its own name's."""
    assert labels.schema is not None
    record = mark.as_record()
    if len(labels.parts) == 1 and not record.get(labels.schema.type):
        raise LineError(mark.line, f"this {mark.name} has no {labels.schema.type}. Give it one.")
    try:
        first, *rest = raw_spans({labels.schema.type: mark.name} | record, labels.schema)
    except NeurotagError as error:
        raise LineError(mark.line, str(error)) from None
    if first.start is None:
        raise LineError(
            mark.line, f"the offsets of {quoted(mark.fields)} are no numbers. Mend them."
        )
    if not rest:
        return first._replace(line=mark.line)
    start = min(span.start or 0 for span in (first, *rest))
    end = max(span.end or 0 for span in (first, *rest))
    return first._replace(start=start, end=end, quote=None, line=mark.line, is_discontinuous=True)


def passages(source: TextSource) -> Iterator[Passage]:
    """Parse the file, and give each passage as it closes, so that the tree stays small."""
    stack, found = [Element("", 0, {})], list[Passage]()
    parser = expat.ParserCreate()
    parser.buffer_text = True

    def start(name: str, attributes: dict[str, str]) -> None:
        if len(stack) > _DEEPEST:
            raise source.error(
                parser.CurrentLineNumber, "its elements nest too deeply. Close some."
            )
        namespace, _, own = name.rpartition(":")
        if is_version_1_1:
            attributes = {key: value.translate(_CONTROLS) for key, value in attributes.items()}
        stack.append(Element(own, parser.CurrentLineNumber, attributes, namespace=namespace))

    def end(name: str) -> None:
        element, parent = stack.pop(), stack[-1]
        text = "".join(element.pieces).translate(_CONTROLS if is_version_1_1 else {})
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
        elif "text" in element.fields and not _is_mark(element):
            if element.name == "annotation":
                source.notes["annotations with no place in the text passed over"] += 1
            elif parent.name == "passage" and parent.fields.get("text", "").strip():
                parent.children.append(element)  # for its marks, since its text is there already
            else:
                found.append(Passage(element, _document(stack, source), _marks(element)))
        else:
            parent.children.append(element)

    def refuse_entities(*_: object) -> None:
        raise source.error(parser.CurrentLineNumber, DECLARES_ENTITIES)

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = lambda text: stack[-1].pieces.append(text)
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse_entities
    lines = dropwhile(str.isspace, source.held(source.lines()))
    first = next(lines, "").lstrip()
    is_version_1_1 = bool(re.match(r"""<\?xml\s+version=["']1\.1""", first))
    try:
        for line in chain([first], lines):
            parser.Parse(_CONTROL_REFERENCE.sub(_stand_in, line) if is_version_1_1 else line)
            yield from found
            found.clear()
        parser.Parse("", True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise source.error(error.lineno, f"this is not valid XML ({cause}). Mend it.") from None
    yield from found
    if stray := _marks(stack[0]):
        raise source.error(
            stray[0].line,
            f"this <{stray[0].name}> gives offsets, but no element around it has a <text>. Put "
            "each span inside the passage or sentence that it marks.",
        )


def _stand_in(reference: re.Match[str]) -> str:
    return chr(_STAND_INS + (int(reference[1], 16) if reference[1] else int(reference[2])))


def _document(stack: list[Element], source: TextSource) -> str:
    names = [element.fields.get("id") for element in stack if element.name.lower() == "document"]
    return next(filter(None, names), source.name)


def _is_mark(element: Element) -> bool:
    if element.name in ("sentence", "passage"):
        return False
    keys = offset_keys(tuple(element.fields))  # XMI may leave out a start of 0
    pairs = [
        unpacked(value) for key, value in element.fields.items() if field_name(key) in PAIR_NAMES
    ]
    has_offsets = element.fields.keys() & {"end", "charOffset"} or keys.extents or keys.measures
    return (
        bool(has_offsets)
        or any(map(is_list, pairs))
        or any(child.name == "location" for child in element.children)
    )


def _marks(element: Element) -> list[Element]:
    """List the elements inside this one that mark spans."""
    return [
        mark
        for child in element.children
        for mark in ([child] if _is_mark(child) else _marks(child))
    ]
