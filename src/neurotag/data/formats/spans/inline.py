"""Spans marked inside the text: [PER : Ana] as in MASSIVE, [Ana](PER) as in Rasa, or by tags."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace

from neurotag.data.formats.spans.documents import Annotation, Document, document_texts
from neurotag.data.formats.spans.marked import MarkedText, marked_sentences
from neurotag.data.formats.spans.offsets import Mention
from neurotag.data.formats.spans.standoff import DECLARES_ENTITIES
from neurotag.data.formats.spans.tags import (
    ENTITY_TAGS,
    OPENNLP,
    Block,
    TagNames,
    blocks,
    tag_names,
)
from neurotag.data.options import ReadOptions, Tags
from neurotag.data.source import TextSource
from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted
from neurotag.tags.schemes import TagSpan, is_span_tag
from neurotag.text.sentence import Sentence
from neurotag.text.tokenizer import Tokenize

_MARKUP = re.compile(
    r"""\[(?P<type>[\w.-]+)\ :\ *+(?P<after>[^\[\]]+)\]
      | \[(?P<before>[^\[\]]+)\]
        (?: \((?P<name>[\w-]+)(?::(?!//)[^()]*)?\)  # a link to a page is not a span
          | (?P<json>\{[^{}]*\} | \[\s*\{[^\[\]]*\}\s*\]) )""",
    re.VERBOSE,
)
_UNCLOSED = re.compile(r"\[[\w.-]+ : |\]\([\w-]+(?:\s|$)|\]\{\s*\"")
# The sections of Rasa's YAML and Markdown files. Only an intent's examples are sentences.
_SECTION = re.compile(r"\s*(?:-|##) *(intent|synonym|regex|lookup|story|rule) *:")
_EXAMPLE = re.compile(r"\s*[-*+] +(.*)")
_HEAD_CHARACTERS = 200_000
_YAML_KEY = re.compile(r"(\s*(?:- )?)(\w+):(.*)")


def has_markup(text: str) -> bool:
    """Say whether `text` marks a span in any notation."""
    return _MARKUP.search(text) is not None or ("<" in text and bool(tag_names(text).spans))


def parse_markup(marked: str) -> tuple[str, list[TagSpan]]:
    """Give the text without its markup, and the spans with offsets into that."""
    if "<" in marked and (names := tag_names(marked, is_sentence=True)).spans:
        return _untagged(marked, names)
    pieces, spans, position, length = [], [], 0, 0
    for match in _MARKUP.finditer(marked):
        words = (match["after"] or match["before"]).strip()
        if not words:
            raise NeurotagError(f"the span {quoted(match[0])} holds no text. Remove it.")
        pieces += [marked[position : match.start()], words]
        start = length + match.start() - position
        position, length = match.end(), start + len(words)
        spans += [TagSpan(kind, start, length) for kind in _types(match)]
    text = "".join([*pieces, marked[position:]])
    if unclosed := _UNCLOSED.search(text):
        raise NeurotagError(
            f"the brackets at {quoted(text[unclosed.start() :])} do not pair, or hold other "
            "brackets. Write [TYPE : words] or [words](TYPE)."
        )
    return text, spans


def _untagged(marked: str, names: TagNames) -> tuple[str, list[TagSpan]]:
    text, spans = "", []
    for block in blocks(marked, names):
        if block.fault:
            raise NeurotagError(block.fault)
        text += " " if text and block.text else ""
        spans += [TagSpan(kind, len(text) + a, len(text) + b) for kind, a, b in block.spans]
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


def is_rasa(source: TextSource, options: ReadOptions) -> bool:
    """Say whether the file is Rasa's training data, in YAML or in Markdown."""
    if source.suffix in (".yml", ".yaml") and any(line.startswith("nlu:") for line in source.head):
        return True
    sections = (_SECTION.match(line) for line in source.head[:200])
    return any(section and section[1] == "intent" for section in sections)


def is_inline(source: TextSource, options: ReadOptions) -> bool:
    """Say whether many lines hold brackets. Text that is to be tagged is taken as it is."""
    lines = [line for line in source.head[:200] if line.strip()]
    if options.tags is Tags.IGNORED or _may_be_table(source, options):
        return False
    if any("\t" in line.strip() for line in lines):
        return False
    return 4 * sum(_MARKUP.search(line) is not None for line in lines) >= len(lines) > 0


def is_tagged(source: TextSource, options: ReadOptions) -> bool:
    """Say whether tags mark spans. In a web page or a text to be tagged, only known ones do."""
    head = "".join(source.head)[:_HEAD_CHARACTERS]
    if "<" not in head or _may_be_table(source, options):
        return False
    names = tag_names(head).spans
    if not names:
        return False
    lines = [line for line in head.splitlines() if line.strip()]
    is_common = 10 * sum(map(has_markup, lines)) >= len(lines) or lines[0].lstrip()[0] == "<"
    if options.tags is Tags.IGNORED:
        return is_common and bool(names & ENTITY_TAGS)
    return bool(names & ENTITY_TAGS) or (is_common and "<html" not in head.lower())


def _may_be_table(source: TextSource, options: ReadOptions) -> bool:
    lines = [line.strip() for line in source.head[:200] if line.strip()]
    rows = sum("\t" in line or is_span_tag(line.rpartition(" ")[2]) for line in lines)
    return 2 * rows >= len(lines) or source.suffix in (".csv", ".tsv") or bool(options.token)


def read_inline(source: TextSource, options: ReadOptions, split: Tokenize) -> Iterator[Sentence]:
    """Read a sentence a line."""
    lines = ((number, line) for number, line in enumerate(source.lines(), 1) if line.strip())
    return marked_sentences(_texts(lines, source, options), source, options, split)


def read_tagged(source: TextSource, options: ReadOptions, split: Tokenize) -> Iterator[Sentence]:
    """Read the sentences of documents that tags enclose, or else a sentence a line."""
    head = "".join(source.head)[:_HEAD_CHARACTERS]
    if "<!ENTITY" in head:
        raise source.error(0, DECLARES_ENTITIES)
    names = tag_names(head)
    source.decisions.append(f"spans from the tags {', '.join(sorted(names.spans)[:10])}")
    if (names.blocks or head.lstrip().startswith("<?xml")) and head.lstrip().startswith("<"):
        text = "".join(source.held(source.lines()))
        texts = _enclosed(blocks(text, tag_names(text)), source, options, split)
    else:
        texts = _tagged_lines(source, options, names)
    return marked_sentences(texts, source, options, split)


def _tagged_lines(
    source: TextSource, options: ReadOptions, usual: TagNames
) -> Iterator[MarkedText]:
    for number, line in enumerate(source.lines(), 1):
        own = tag_names(line, is_sentence=True)
        try:
            text, spans = _untagged(line.strip(), own._replace(spans=own.spans | usual.spans))
        except NeurotagError as error:
            source.reject(number, str(error))
            continue
        tokens = [m.span() for m in re.finditer(r"\S+", text)] if OPENNLP in usual.spans else None
        if text.strip():
            wanted = None if options.tags is Tags.IGNORED else spans
            yield MarkedText(text, wanted, Sentence([], line=number), tokens, may_cut=True)


def _enclosed(
    found: Iterator[Block], source: TextSource, options: ReadOptions, split: Tokenize
) -> Iterator[MarkedText]:
    for block in found:
        name = f"{source.name}#{block.document}" if block.document else source.name
        if block.fault:
            source.reject(block.line, block.fault)
        elif block.is_sentence and block.text.strip():
            spans = None if options.tags is Tags.IGNORED else block.spans
            yield MarkedText(block.text, spans, Sentence([], line=block.line, document=name))
        elif block.text.strip():
            annotations = [Annotation(block.line, Mention(*span)) for span in block.spans]
            document = Document(name, block.line, block.text, annotations)
            yield from document_texts(
                document, source, replace(options, offsets="characters"), split
            )


def read_rasa(source: TextSource, options: ReadOptions, split: Tokenize) -> Iterator[Sentence]:
    """Read the examples of the intents in a file of Rasa's, which is YAML or Markdown."""
    return marked_sentences(_texts(_examples(source), source, options), source, options, split)


def _examples(source: TextSource) -> Iterator[tuple[int, str]]:
    """Go line by line: to YAML, the examples of an intent are one string with no line numbers."""
    section, key, key_indent = None, "examples", 0
    for number, line in enumerate(source.lines(), 1):
        if not line.strip() or line.lstrip().startswith(("# ", "<!--")):
            continue
        indent, named = len(line) - len(line.lstrip()), _YAML_KEY.match(line)
        if heading := _SECTION.match(line):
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


def _texts(
    lines: Iterator[tuple[int, str]], source: TextSource, options: ReadOptions
) -> Iterator[MarkedText]:
    for number, line in lines:
        try:
            text, spans = parse_markup(line.strip())
        except NeurotagError as error:
            source.reject(number, str(error))
            continue
        labelled = options.tags is not Tags.IGNORED
        yield MarkedText(text, spans if labelled else None, Sentence([], line=number))
