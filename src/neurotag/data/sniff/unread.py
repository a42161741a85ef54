"""Labelled formats that are known but not read. They are refused by name, not taken for prose."""

import re

from neurotag.data.options import ReadOptions, Tags
from neurotag.data.plan import Plan
from neurotag.data.sniff.tools import AS_RECORDS
from neurotag.data.source import TextSource

_TAG = r"(?:O|[BIES]-\S++)"
_TOKEN_SPAN = r"\d{1,3}(?:,\d{1,3})++ [^\W\d][^\s|]*+"  # as in 0,2 PER

# How the file starts, what it is, and the way out.
_FORMATS = (
    (
        r"\s*(?=<)(?s:.*?)<TextWithNodes>",
        "a GATE document",
        "Save it from GATE as inline XML, with the entities alone.",
    ),
    (
        r"\s*(?=<)(?s:.*?)<source_file (?s:.*?)<charseq ",
        "an APF file of ACE, whose text is in another file",
        AS_RECORDS,
    ),
    (
        r"\s*\(S\s++(?:(?:\([A-Z]+ )?[^\s()]+/[A-Z$.,:`']++[\s)]++){2}",
        "a chunk tree of NLTK's",
        "Write it as columns, with nltk.chunk.tree2conlltags.",
    ),
    (
        r"(?:[\s=]|\*x\*.*+)*+(?>\S+/\S++\s++)*?\[ \S+/[A-Z]+\$? ",
        "a .pos file of the Penn Treebank",
        "Name its .mrg file, which has the same tags.",
    ),
    (
        r"(?:\s|>.*+)*+#++ ?\w.*+(?s:.*?)\n- .*\{@?\w++ ?= ?\w",
        "a .lu file of LUIS",
        "Export the app as JSON.",
    ),
    (
        r"""\s*m="[^"\n]*" \d+:\d+ \d+:\d+(?:,\d+:\d+ \d+:\d+)*\s*\|\|""",
        "a file of i2b2's medications, whose text is in another file",
        AS_RECORDS,
    ),
    (r"\s*\[IN:[A-Z_]++ ", "a file of TOP's trees of intents and slots", AS_RECORDS),
    (r"\w++\|\d++ \d++\|\S", "a list of mentions, whose text is in another file", AS_RECORDS),
    (
        rf"[^\t]*?\n{_TOKEN_SPAN}\|{_TOKEN_SPAN}"
        rf"|(?>(?:[^\t]*?\n)??(?:\S++ ){{2}}.++\n(?=\S++ [A-Z][A-Z#]){_TOKEN_SPAN}"
        r"\r?\n\r?\n){2}",
        "a file with a line of spans under each sentence, as GENIA and ACE often have",
        'Write a record for each sentence, as {"tokens": […], "spans": [[0, 2, "PER"], …]}.',
    ),
    (
        rf"[^\t]*? (?!{_TAG}\s)\S++ *+\r?\n(?:{_TAG} ++){{2,}}{_TAG} *+\r?\n",
        "a file with a line of tags under each sentence",
        "Put the sentences into a file called seq.in, and the tags into seq.out.",
    ),
    (r".*?\S ?####(?:\[[(\[]|\S+=[OT])", "a file of aspects that follow ####", AS_RECORDS),
    (
        r"[^\t]*?\[[^\s/]++/[a-z]++(?: ++[^\s/]++/[a-z]++)++\]/?[a-z]",
        "a file of words and tags with brackets around phrases, as the People's Daily has",
        "Remove each [, and each ] with the tag that follows it.",
    ),
    (
        r"(?:[^\t\[]*+\[(?:PER(?:SON)?|LOC(?:ATION)?|ORG\w*|GPE|MISC|[NVP][PG]) "
        r"(?!: )[^\[\]\n]++\](?![({])){2}"
        r"|(?>[^\t]*?\{\{[a-z_]++:[^{}\n]++\}\}){2}"  # Boson's
        r"|(?>[^\t]*?\[[@$][^#\n]++#\w++\*\]){2}"  # YEDDA's
        r"|(?>[^\t]*?<[gip][a-z_] [^\W\da-z][^<>=\n]*+>){2}",  # CNEC's
        "text with spans in brackets of a kind that is not read",
        "Write them as [PER : Ana]. If they are no spans, set data.format=text.",
    ),
)
_HEAD_CHARACTERS = 5_000


def _refusal(source: TextSource) -> str | None:
    head = "".join(line[:_HEAD_CHARACTERS] for line in source.head[:200])[:_HEAD_CHARACTERS]
    found = (f"this is {name}. {fix}" for start, name, fix in _FORMATS if re.match(start, head))
    return next(found, None)


def is_unread(source: TextSource, options: ReadOptions) -> bool:
    """Say whether labels are wanted from a file in one of these formats."""
    return options.tags is not Tags.IGNORED and _refusal(source) is not None


def refuse(source: TextSource, options: ReadOptions) -> Plan:
    """Raise the error that names the file's format and a way out."""
    raise source.error(0, _refusal(source) or "its format is not known. Leave data.format unset.")
