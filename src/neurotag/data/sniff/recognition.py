"""Tell the format of a text file from its name and its first lines."""

import re
from pathlib import Path

from neurotag.data.options import ReadOptions, Tags
from neurotag.data.readers import brat, i2b2, inline, ontonotes, pubtator, trees, webanno
from neurotag.data.readers.brackets import are_brackets
from neurotag.data.readers.json_text import starts_as_json
from neurotag.data.readers.markup_tags import ENTITY_TAGS, tag_names
from neurotag.data.readers.parallel import pair_of
from neurotag.data.sniff.conllu import declared_columns
from neurotag.data.sniff.delimiters import data_lines
from neurotag.data.source import TextSource
from neurotag.tags.schemes import is_span_tag

_CONLLU_WORD = re.compile(r"\d+([-.]\d+)?(\t[^\t]*){9}")
_TREE = re.compile(
    r"\(\s*+(?:[^\s()]*+\s*+\(\s*+)++[^\s()]++\s++[^\s()]++\s*+\)\s*+[()]"
    r"|(?:\(\s*+)?\((?:S|TOP|ROOT)\s++\("  # with no parts of speech, it is then refused
)
_KNOWN_XML = re.compile(r"<(?:xmi:XMI|passage)[\s>]")
_OFFSETS = re.compile(r"""\s(?:start|begin|from|offset|charOffset|start_?offset)=["']\d""", re.I)
_WORDS_AFTER_TAG = re.compile(r"</[\w:]+> ?\w")  # as where tags stand inside the text
_PROLOGUE = re.compile(r"\s*<(?:\?xml|!doctype|html)", re.I)
_ELEMENT = re.compile(r"\s*<([A-Za-z][\w:.-]*)(?:\s[^<>]*)?>")
_HEAD_CHARACTERS = 200_000


def is_webanno(source: TextSource, options: ReadOptions) -> bool:
    """Say whether the file starts with WebAnno's format line."""
    return any(line.lstrip('"').startswith(webanno.FORMAT_LINE) for line in source.head[:5])


def is_brat(source: TextSource, options: ReadOptions) -> bool:
    """Say whether the file is one of brat's annotation files, or a text with one beside it."""
    if source.suffix == ".txt":  # text to be tagged is only text, whatever lies beside it
        return options.tags is not Tags.IGNORED and brat.partner_of(source, ".ann").is_file()
    first = source.head[0].rstrip("\r\n") if source.head else ""
    return source.suffix == ".ann" or bool(
        brat.SPAN_LINE.fullmatch(first) and first.count("\t") == 2
    )


def is_i2b2(source: TextSource, options: ReadOptions) -> bool:
    """Say whether the file starts with a concept, or is an empty one with their suffix."""
    first = next((line.strip() for line in source.head if line.strip()), None)
    if source.suffix == ".con" and (first is None or first.startswith('c="')):
        return True
    return i2b2.CONCEPT.fullmatch(first or "") is not None


def is_parallel(source: TextSource, options: ReadOptions) -> bool:
    """Say whether the file's name makes it one of a pair."""
    pair = pair_of(Path(source.name))
    return pair is not None and (pair[0].name.endswith("seq.in") or all(map(Path.is_file, pair)))


def is_json(source: TextSource, options: ReadOptions) -> bool:
    """Say whether the file's suffix or its first characters are JSON's."""
    if source.suffix in (".json", ".jsonl", ".ndjson"):
        return True
    # A page of text that is to be tagged may well show some JSON.
    return starts_as_json(source, may_have_preamble=options.tags is not Tags.IGNORED)


def is_conllu(source: TextSource, options: ReadOptions) -> bool:
    """Say whether the file's suffix, its header or its first word is that of CoNLL-U."""
    if source.suffix in (".conllu", ".conllup") or declared_columns(source):
        return True
    return any(map(_CONLLU_WORD.fullmatch, data_lines(source.head[:200])[:1]))


def is_pubtator(source: TextSource, options: ReadOptions) -> bool:
    """Say whether the file starts with the title line of a PubTator document."""
    lines = [line for line in source.head[:20] if line.strip() and line[0] != "#"]
    title = pubtator.PASSAGE.fullmatch(lines[0]) if lines else None
    if title is None or title[2] != "t":
        return False
    return title[1].isdecimal() or any(line.startswith(f"{title[1]}|a|") for line in lines)


def is_ontonotes(source: TextSource, options: ReadOptions) -> bool:
    """Say whether the first rows have CoNLL-2012's numbers and its bracketed entities."""
    rows = [line.split() for line in data_lines(source.head[:200])[:20]]
    ner = ontonotes.COLUMNS.index("ner")
    return bool(rows) and all(
        len(cells) > ner
        and (cells[1] + cells[2]).isdecimal()
        and (cells[ner] == "-" or are_brackets([cells[ner], "(X*"]))
        for cells in rows
    )


def is_trees(source: TextSource, options: ReadOptions) -> bool:
    """Say whether the file starts with a bracketed tree."""
    lines = [line for line in source.head[:200] if not line.lstrip().startswith(trees.REMARKS)]
    return _TREE.match(trees.TREE_NAME.sub("", "".join(lines).lstrip())) is not None


def markup_of(source: TextSource, options: ReadOptions) -> str:
    """Give the text in which to look for labels: all of a file of XML, and else only its start.

    The first labels of XML may come late, and its documents are held whole in any case.
    """
    if options.tags is Tags.IGNORED or not is_other_markup(source, options):
        return "".join(source.head)[:_HEAD_CHARACTERS]
    trial = source.preview()
    return "".join(trial.held(trial.lines()))


def is_standoff(source: TextSource, options: ReadOptions) -> bool:
    """Say whether the file is XML whose elements give offsets, or is BioC or XMI."""
    head = "".join(source.head)[:_HEAD_CHARACTERS].lstrip()
    if not head.startswith("<") or "<html" in head.lower():
        return False
    if _KNOWN_XML.search(head):
        return True
    has_offsets = _OFFSETS.search(head) or _OFFSETS.search(markup_of(source, options))
    return bool(has_offsets) and not _WORDS_AFTER_TAG.search(head)


def is_other_markup(source: TextSource, options: ReadOptions) -> bool:
    """Say whether the file is XML or HTML, and no table with a few tags among its rows."""
    lines = [line.strip() for line in source.head if line.strip()]
    if not lines or lines[0][0] != "<" or 2 * sum("\t" in line for line in lines) > len(lines):
        return False
    root = _ELEMENT.match(lines[0])
    if root is None or root[1] == "s":
        return _PROLOGUE.match(lines[0]) is not None
    if source.is_all_in_head:
        return lines[-1].endswith(f"</{root[1]}>") or root[1].lower() == "html"
    return sum(line.count("</") for line in lines) > 1 and not _may_be_table(source, options)


def is_segmented(source: TextSource, options: ReadOptions) -> bool:
    """Say whether this is text for a segmenter to learn from, with spaces between its words."""
    return options.characters


def is_rasa(source: TextSource, options: ReadOptions) -> bool:
    """Say whether the file is Rasa's training data, in YAML or in Markdown."""
    if source.suffix in (".yml", ".yaml") and any(line.startswith("nlu:") for line in source.head):
        return True
    sections = (inline.SECTION.match(line) for line in source.head[:200])
    return any(section and section[1] == "intent" for section in sections)


def is_inline(source: TextSource, options: ReadOptions) -> bool:
    """Say whether many lines hold brackets. Text that is to be tagged is taken as it is."""
    lines = [line for line in source.head[:200] if line.strip()]
    if options.tags is Tags.IGNORED or _may_be_table(source, options):
        return False
    if any("\t" in line.strip() for line in lines):
        return False
    return 4 * sum(inline.MARKUP.search(line) is not None for line in lines) >= len(lines) > 0


def is_tagged(source: TextSource, options: ReadOptions) -> bool:
    """Say whether tags mark spans. In a web page or a text to be tagged, only known ones do."""
    head = "".join(source.head)[:_HEAD_CHARACTERS]
    if "<" not in head or _may_be_table(source, options):
        return False
    names = tag_names(head).spans or tag_names(markup_of(source, options)).spans
    if not names:
        return False
    lines = [line for line in head.splitlines() if line.strip()]
    is_common = 10 * sum(map(inline.has_markup, lines)) >= len(lines) or lines[0].lstrip()[0] == "<"
    if options.tags is Tags.IGNORED:
        return is_common and bool(names & ENTITY_TAGS)
    return bool(names & ENTITY_TAGS) or (is_common and "<html" not in head.lower())


def _may_be_table(source: TextSource, options: ReadOptions) -> bool:
    lines = [line.strip() for line in source.head[:200] if line.strip()]
    rows = sum("\t" in line or is_span_tag(line.rpartition(" ")[2]) for line in lines)
    return 2 * rows >= len(lines) or source.suffix in (".csv", ".tsv") or bool(options.token)
