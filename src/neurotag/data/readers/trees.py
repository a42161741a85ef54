"""Penn Treebank brackets: the words of each tree, with their parts of speech."""

import re
from collections.abc import Iterator

from neurotag.data.plan import Plan
from neurotag.data.readers.labels import tagged_once
from neurotag.data.source import TextSource
from neurotag.system.terminal import quoted
from neurotag.text.sentence import MAX_SENTENCE_TOKENS, Sentence, too_long

_PIECE = re.compile(r"[()]|[^ \t\r\n()]+")
TREE_NAME = re.compile(r"^[^\s()]++\t(?=\(\S* ?\()")  # of the tree that follows on its line
REMARKS = ("*", "#", ";", "%", "<")  # how the lines between trees start
# A leaf that is a trace or a note. The historical treebanks put a trace right under its phrase.
_NO_WORD = re.compile(
    r"(?:-NONE-|ID|CODE) .*|\S+ \*(?:T\d*|ICH|PRO|pro|con|exp|arb)\*(?:-\d+)?"
    r"|(?:C|W[A-Z]+P(?:-\S+)?) 0|[A-Z]+P-\S+ \*(?:-\d+)?"
)
_BRACKETS = {"-LRB-": "(", "-RRB-": ")", "-LSB-": "[", "-RSB-": "]", "-LCB-": "{", "-RCB-": "}"}
_ESCAPE = re.compile(r"\\(?=[/*])")  # as in 1\/2


def read_trees(source: TextSource, plan: Plan) -> Iterator[Sentence]:
    """Yield a sentence for each tree. Traces are left out, and -LRB- is the bracket again."""
    tokens: list[str] = []
    tags: list[str] = []
    atoms: list[str] = []  # since the last bracket
    depth = first = 0
    is_leaf = False  # whether the last bracket opened a node
    for number, line in enumerate(source.lines(), 1):
        if not depth and line.lstrip().startswith(REMARKS):
            source.notes["lines between the trees"] += 1
            continue
        for match in _PIECE.finditer(line if depth else TREE_NAME.sub("", line)):
            piece = match[0]
            if piece == "(" and len(atoms) < 2:
                first = first if depth else number
                depth, atoms, is_leaf = depth + 1, [], True
            elif piece == ")" and depth and len(atoms) != 1:
                if _NO_WORD.fullmatch(" ".join(atoms)):
                    source.notes["traces and notes passed over"] += 1
                elif atoms:
                    tokens.append(_BRACKETS.get(atoms[1]) or _ESCAPE.sub("", atoms[1]))
                    source.notes["escaped brackets and slashes restored"] += tokens[-1] != atoms[1]
                    tags.append(atoms[0])
                depth, atoms, is_leaf = depth - 1, [], False
                if not depth and tokens:
                    yield from tagged_once(tokens, tags, first, plan, source)
                    tokens, tags = [], []
            elif piece not in "()" and is_leaf and len(atoms) < 2:
                atoms.append(piece)
            else:
                raise source.error(
                    number,
                    f"{quoted(' '.join([*atoms, piece]))} does not fit the tree. Write each word "
                    "as (TAG word), as .mrg files do, and check that the brackets pair.",
                )
            if max(len(tokens), depth) > MAX_SENTENCE_TOKENS:
                raise too_long(source.name, first)
    if depth:
        raise source.error(first, "the tree that starts here is not closed. Add the missing ).")
