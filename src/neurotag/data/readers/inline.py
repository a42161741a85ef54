"""Spans marked inside the text: [PER : Ana] as in MASSIVE, [Ana](PER) as in Rasa, or by tags."""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from neurotag.data.checks.bad_records import Cost
from neurotag.data.plan import Plan
from neurotag.data.readers.annotations import annotated
from neurotag.data.readers.labels import add_spans
from neurotag.data.readers.markup_tags import OPENNLP, Block, TagNames, blocks, tag_names
from neurotag.data.readers.raw_spans import RawSpan
from neurotag.data.source import TextSource
from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted
from neurotag.text.document import Boundaries, CharSpan, Document

MARKUP = re.compile(
    r"""\[(?P<type>[\w.-]+)\ :\ *+(?P<after>[^\[\]]+)\]
      | \[(?P<before>[^\[\]]+)\]
        (?: \((?P<name>[\w-]+)(?::(?!//)[^()]*)?\)  # a link to a page is not a span
          | (?P<json>\{[^{}]*\} | \[\s*\{[^\[\]]*\}\s*\]) )""",
    re.VERBOSE,
)
_UNCLOSED = re.compile(r"\[[\w.-]+ : |\]\([\w-]+(?:\s|$)|\]\{\s*\"")
# The sections of Rasa's YAML and Markdown files. Only an intent's examples are sentences.
SECTION = re.compile(r"\s*(?:-|##) *(intent|synonym|regex|lookup|story|rule) *:")
_EXAMPLE = re.compile(r"\s*[-*+] +(.*)")
_YAML_KEY = re.compile(r"(\s*(?:- )?)(\w+):(.*)")


def has_markup(text: str) -> bool:
    """Say whether `text` marks a span in any notation."""
    return MARKUP.search(text) is not None or ("<" in text and bool(tag_names(text).spans))


def parse_markup(marked: str) -> tuple[str, list[CharSpan]]:
    """Give the text without its markup, and the spans with offsets into that."""
    if "<" in marked and (names := tag_names(marked, is_sentence=True)).spans:
        return _untagged(marked, names)
    pieces, spans, position, length = [], [], 0, 0
    for match in MARKUP.finditer(marked):
        words = (match["after"] or match["before"]).strip()
        if not words:
            raise NeurotagError(f"the span {quoted(match[0])} holds no text. Remove it.")
        pieces += [marked[position : match.start()], words]
        start = length + match.start() - position
        position, length = match.end(), start + len(words)
        spans += [CharSpan(kind, start, length, words) for kind in _types(match)]
    text = "".join([*pieces, marked[position:]])
    if unclosed := _UNCLOSED.search(text):
        raise NeurotagError(
            f"the brackets at {quoted(text[unclosed.start() :])} do not pair, or hold other "
            "brackets. Write [TYPE : words] or [words](TYPE)."
        )
    return text, spans


def _untagged(marked: str, names: TagNames) -> tuple[str, list[CharSpan]]:
    text, spans = "", []
    for block in blocks(marked, names):
        if block.fault:
            raise NeurotagError(block.fault)
        text += " " if text and block.text else ""
        for span in block.spans:
            start, end = len(text) + span.start_char, len(text) + span.end_char
            spans.append(replace(span, start_char=start, end_char=end))
        text += block.text
    return text, spans


def _types(match: re.Match[str]) -> list[str]:
    if match["json"] is None:
        return [match["type"] or match["name"]]
    try:
        found = json.loads(match["json"])
        return [str(item["entity"]) for item in (found if isinstance(found, list) else [found])]
    except (ValueError, KeyError, TypeError):
        raise NeurotagError(
            f'{quoted(match[0])} names no type. Write [words]{{"entity": "TYPE"}}.'
        ) from None


def read_inline(source: TextSource, plan: Plan) -> Iterator[Document]:
    """Read a sentence a line."""
    lines = ((number, line) for number, line in enumerate(source.lines(), 1) if line.strip())
    return _sentences(lines, parse_markup, source, plan)


def read_rasa(source: TextSource, plan: Plan) -> Iterator[Document]:
    """Read the examples of the intents in a file of Rasa's, which is YAML or Markdown."""
    return _sentences(_examples(source), parse_markup, source, plan)


def read_tagged(source: TextSource, plan: Plan) -> Iterator[Document]:
    """Read the documents that tags enclose, or else a sentence a line."""
    if plan.blocks is not None:
        names = TagNames(frozenset(plan.names), plan.blocks)
        return _enclosed(blocks("".join(source.held(source.lines())), names), source, plan)

    def parse(line: str) -> tuple[str, list[CharSpan]]:
        own = tag_names(line, is_sentence=True)  # in a sentence, any pair of tags marks a span
        return _untagged(line, own._replace(spans=own.spans.union(plan.names)))

    lines = enumerate(source.lines(), 1)
    return (text for text in _sentences(lines, parse, source, plan) if text.text.strip())


def _sentences(
    lines: Iterable[tuple[int, str]],
    parse: Callable[[str], tuple[str, list[CharSpan]]],
    source: TextSource,
    plan: Plan,
) -> Iterator[Document]:
    """Yield a document of one sentence for each line."""
    for number, line in lines:
        try:
            text, spans = parse(line.strip())
        except NeurotagError as error:
            marks = len(MARKUP.findall(line)) + line.count("</") + line.count("<START")
            source.reject(number, error, Cost(len(line.split()), marks))
            continue
        tokens = [m.span() for m in re.finditer(r"\S+", text)] if OPENNLP in plan.names else None
        document = Document(text, boundaries=Boundaries([(0, len(text))], tokens), line=number)
        for labels in plan.labels:
            left_out = add_spans(document, spans, labels, plan, source)
            document.left_out += left_out if plan.format == "tagged" else []
        yield document


def _enclosed(found: Iterator[Block], source: TextSource, plan: Plan) -> Iterator[Document]:
    for block in found:
        name = f"{source.name}#{block.document}" if block.document else source.name
        document = Document(block.text, line=block.line, name=name)
        if block.fault:
            source.reject(block.line, block.fault, Cost(len(block.text.split()), len(block.spans)))
        elif block.is_sentence and block.text.strip():
            document.boundaries = Boundaries([(0, len(block.text))])
            for labels in plan.labels:
                add_spans(document, block.spans, labels, plan, source)
            yield document
        elif block.text.strip():
            spans = [
                RawSpan(s.type, s.start_char, s.end_char, line=block.line) for s in block.spans
            ]
            yield from annotated(document, [spans], source, plan)


def _examples(source: TextSource) -> Iterator[tuple[int, str]]:
    """Go line by line: to YAML, the examples of an intent are one string with no line numbers."""
    section, key, key_indent = None, "examples", 0
    for number, line in enumerate(source.lines(), 1):
        if not line.strip() or line.lstrip().startswith(("# ", "<!--")):
            continue
        indent, named = len(line) - len(line.lstrip()), _YAML_KEY.match(line)
        if heading := SECTION.match(line):
            section, key, key_indent = heading[1], "examples", 0
        elif named and indent == 0 and line[0] != "-":  # such as responses:
            section = None
        elif section != "intent":
            source.notes["lines that are no examples of an intent"] += 1
        elif key != "examples" and indent > key_indent:
            if key == "text":
                yield number, line
        elif named and named[2] in ("examples", "text", "metadata"):
            key, key_indent = named[2], len(named[1])
            if key == "text" and (value := named[3].strip(" |>\r\n")):
                is_quoted = value[0] in "\"'" and value[-1] == value[0]
                yield number, value[1:-1] if is_quoted else value
        elif example := _EXAMPLE.match(line):
            yield number, example[1]
        else:
            source.reject(number, f"{quoted(line.strip())} is no example. Start it with '- '.")
