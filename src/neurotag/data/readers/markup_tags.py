"""Spans marked by tags in the text: <ENAMEX TYPE="PER">Ana</ENAMEX>, or <START:PER> Ana <END>.

Such files are seldom well-formed XML, so they are scanned and not parsed.
"""

import html
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from neurotag.data.readers.labels import trimmed
from neurotag.system.terminal import quoted
from neurotag.text.document import CharSpan

_TAG = re.compile(
    r"""<(?:(?P<opennlp>START)(?::(?P<type>[^\s<>]++))?|(?P<end>END))>
      | <(?P<words>[^<>\s/][^<>\n]{0,200}):(?P<suffix>[A-Z][A-Z_]++)>  # as in KLUE
      | <(?P<slash>/?)(?P<name>[^\W\d][\w.:-]*+)(?P<attributes>(?:[\s=][^<>]*+)?/?)>
      | <!--(?:(?!<!--).)*?--> | <!\[CDATA\[ | \]\]> | <[?!][^<>]*+>""",
    re.VERBOSE | re.DOTALL,
)
_ATTRIBUTE = re.compile(r"""(?<![\w:-])([\w:-]*+)\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s"'/]+))""")
_LEFT_OFF = re.compile(r"""\b([SE])_OFF=["']?(\d{1,6})""")
_REFERENCE = re.compile(r"&(?:[a-zA-Z]{2,10}|#\d{1,7}|#x[0-9a-fA-F]{1,6});")
_TYPE_ATTRIBUTES = ("type", "label", "category", "categ", "class", "sem", "tag", "")
# What makes a tag of style mark a span, as in <span class="PER"> and in HAREM's <EM CATEG="…">.
_TYPED = re.compile(r"""CATEG=|\s(?:class|type|label)=["'][A-Z_]{3,}["']""")
OPENNLP, _SUFFIXED = "<START>", "<words:TYPE>"  # names for the tags that have none
# Tags that always mark a span. In TEI's, the type attribute is only a subtype.
_TEI = ("persname", "placename", "orgname", "geogname")
ENTITY_TAGS = {"enamex", "timex", "numex", "phi", OPENNLP, *_TEI}
ENTITY_TAG = re.compile(
    r"<(?:(?:ENAMEX|TIMEX|NUMEX) [^<>]*+|START:[^\s<>]++|(?:pers|place|org)Name)>"
)
# Tags that never do. Documents and blocks end a sentence, and the text of notes is not read.
_DOCUMENTS = {"doc", "document", "article", "record", "tei"}
_NOTES = {"docno", "docid", "storyid", "doctype", "teiheader", "script", "style", "articleinfo"}
_BLOCKS = {
    *("html", "body", "head", "title", "headline", "hl", "text", "txt", "div", "p", "abstract"),
    *("s", "sentence", "section", "h1", "h2", "h3", "h4", "li", "ul", "ol", "tr", "td", "th"),
    *("table", "blockquote", "pre", "l", "item", "turn", "dateline", *_DOCUMENTS, *_NOTES),
}
_STYLES = {
    *("a", "b", "i", "u", "em", "strong", "span", "font", "sup", "sub", "small", "code", "tt"),
    *("hi", "ref", "q", "quote", "said", "emph", "foreign", "seg", "note", "br", "lb"),
    *("w", "c", "pc", "tok", "token", "word", "wf"),
}
# Those of them that are also usual names for a type. A style is one only if it is in capitals.
_ALSO_TYPES = {
    *("title", "item", "head", "body", "text", "section", "article", "table", "document", "record"),
    *("CODE", "QUOTE", "NOTE", "REF", "FOREIGN"),
}
_NOT_WORDS = re.compile("[<\n]")
_CONTEXT = 80  # characters on either side of an element
_SPACED_BEFORE, _SPACED_AFTER = re.compile(r"</([^<>]++)> ++$"), re.compile(r" ++<([\w.:-]++)")


class TagNames(NamedTuple):
    """What a text's tags do. One that is never closed, such as <unk>, is a word like any other."""

    spans: frozenset[str]
    blocks: frozenset[str]


def tag_names(text: str, is_sentence: bool = False) -> TagNames:
    """Sort out the tags. One that is not known marks spans if it ever stands among words."""
    spans, doubtful, closed, opened = set(), set(), set(), {}
    for tag in _TAG.finditer(text):
        name, closes = _name(tag)
        if tag["suffix"]:
            spans.add(_SUFFIXED)
        elif name and not closes:
            opened[name] = tag
        elif (opening := opened.pop(name, None)) is not None:
            before = text[max(opening.start() - _CONTEXT, 0) : opening.start()].rpartition("\n")[2]
            after = text[tag.end() : tag.end() + _CONTEXT].partition("\n")[0]
            among_words = (before.rpartition(">")[2] + after.partition("<")[0]).strip()
            is_layout = name in _BLOCKS or (name in _STYLES and not _TYPED.search(opening[0]))
            closed.add(name)
            if name in ENTITY_TAGS or ((among_words or is_sentence) and not is_layout):
                spans.add(name)
            elif among_words or _is_beside_another(name, before, after):
                may_be_type = not is_layout or name in _ALSO_TYPES or opening["name"] in _ALSO_TYPES
                if may_be_type and not _NOT_WORDS.search(text, opening.end(), tag.start()):
                    doubtful.add(name)
    if not spans & ENTITY_TAGS:  # where those give the types, a tag's own name is none
        spans |= doubtful
    return TagNames(frozenset(spans), frozenset(closed - spans - _STYLES))


def _is_beside_another(name: str, before: str, after: str) -> bool:
    """Say whether only a space parts an element from one of another name, as in running text."""
    neighbours = filter(None, [_SPACED_BEFORE.search(before), _SPACED_AFTER.match(after)])
    return any(neighbour[1].lower() != name for neighbour in neighbours)


def _name(tag: re.Match[str]) -> tuple[str, bool]:
    """Give a tag's name in lower case, and whether it closes. IEER writes b_enamex and e_enamex."""
    if tag["opennlp"] or tag["end"]:
        return OPENNLP, bool(tag["end"])
    name = _SUFFIXED if tag["suffix"] else (tag["name"] or "").lower()
    if name[:2] in ("b_", "e_") and name[2:] in ENTITY_TAGS:
        return name[2:], name[0] == "e"
    return name, bool(tag["slash"])


def _type(tag: re.Match[str], name: str) -> str:
    if tag["opennlp"]:
        return tag["type"] or "default"  # as OpenNLP calls it
    found = _ATTRIBUTE.findall(tag["attributes"])
    values = {key.lower(): "".join(spellings) for key, *spellings in found}
    usable = () if name in _TEI else _TYPE_ATTRIBUTES
    return next((values[key].strip() for key in usable if values.get(key, "").strip()), tag["name"])


@dataclass
class Block:
    """Text with its tags taken out, and their spans."""

    line: int
    document: int = 0  # how many have started
    text: str = ""
    spans: list[CharSpan] = field(default_factory=list)
    fault: str | None = None
    is_sentence: bool = False  # whether the file says so
    _pieces: list[str] = field(default_factory=list)
    _length: int = 0
    _opened: list[tuple[str, str, int, int]] = field(default_factory=list)  # name, type, start, cut
    _closed: list[tuple[str, int, int]] = field(default_factory=list)  # type, start, end

    @property
    def is_open(self) -> bool:
        return bool(self._opened)

    def write(self, text: str) -> None:
        self._pieces.append(_REFERENCE.sub(lambda match: html.unescape(match[0]), text))
        self._length += len(self._pieces[-1])

    def open(self, name: str, kind: str, attributes: str = "") -> None:
        """Start a span. OntoNotes may say how many characters to leave off at either end."""
        cut = dict(_LEFT_OFF.findall(attributes))
        self._opened.append((name, kind, self._length + int(cut.get("S", 0)), int(cut.get("E", 0))))

    def close(self, name: str, spelling: str) -> None:
        if not self._opened or self._opened[-1][0] != name:
            self.fault = self.fault or f"{quoted(spelling)} closes no open span"
        else:
            _, kind, start, cut = self._opened.pop()
            self._closed.append((kind, start, max(self._length - cut, 0)))

    def finished(self) -> "Block":
        """Give the block with its text, and with no white space at the ends of its spans."""
        self.text = text = "".join(self._pieces)
        self.spans = [trimmed(CharSpan(kind, a, b, text[a:b])) for kind, a, b in self._closed]
        if self._opened:
            self.fault = self.fault or f"the span of {quoted(self._opened[0][1])} is not closed"
        if empty := next((span for span in self.spans if not span.text), None):
            self.fault = self.fault or f"a span of {quoted(empty.type)} holds no text"
        if self.fault:
            self.fault += ". Give each span an opening tag, its words and a closing tag."
        return self


def blocks(text: str, names: TagNames, line: int = 1) -> Iterator[Block]:
    """Take the tags out of a text that starts at `line`, and cut it where blocks start and end."""
    block, position, note = Block(line), 0, None
    for tag in _TAG.finditer(text):
        name, closes = _name(tag)
        is_span = name in names.spans or name in ENTITY_TAGS
        is_block = name in _BLOCKS or (name in names.blocks and not block.is_open)
        is_empty = tag[0].endswith("/>")
        if name and not (
            is_span or is_block or is_empty or name in _STYLES or name in names.blocks
        ):
            continue
        if note is None:
            block.write(text[position : tag.start()])
        line, position = line + text.count("\n", position, tag.end()), tag.end()
        if note is not None:
            note = None if closes and name == note else note
        elif tag["suffix"]:
            block.open(name, tag["suffix"])
            block.write(tag["words"])
            block.close(name, tag[0])
        elif is_empty or not (is_span or is_block):
            block.write(" " if name in ("br", "lb") else "")
        elif is_span and closes:
            block.close(name, tag[0])
        elif is_span:
            block.open(name, _type(tag, name), tag["attributes"] or "")
        else:
            yield block.finished()
            documents = block.document + (name in _DOCUMENTS and not closes)
            block = Block(line, documents, is_sentence=name in ("s", "sentence") and not closes)
            note = name if name in _NOTES and not closes else None
    if note is not None:
        block.fault = f"<{note}> is not closed"
    block.write(text[position:])
    yield block.finished()
