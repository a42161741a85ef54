"""OntoNotes, as CoNLL-2012 has it. A sentence has one more column for each of its predicates."""

from collections.abc import Iterator

from neurotag.data.formats.spans.brackets import are_brackets, read_brackets
from neurotag.data.formats.tables.rows import Row, data_lines
from neurotag.data.options import Column, ReadOptions, Tags, column_number
from neurotag.data.source import TextSource
from neurotag.system.terminal import quoted
from neurotag.text.sentence import MAX_SENTENCE_TOKENS, Sentence, too_long
from neurotag.text.tokenizer import Tokenize

_COLUMNS = (
    *("document", "part", "number", "word", "pos", "parse"),
    *("lemma", "frameset", "sense", "speaker", "ner"),
)
_NER = _COLUMNS.index("ner")


def is_ontonotes(source: TextSource, options: ReadOptions) -> bool:
    """Say whether the first rows have CoNLL-2012's numbers and its bracketed entities."""
    rows = [line.split() for line in data_lines(source.head)[:20]]
    return bool(rows) and all(
        len(cells) > _NER
        and (cells[1] + cells[2]).isdecimal()
        and (cells[_NER] == "-" or are_brackets([cells[_NER], "(X*"]))
        for cells in rows
    )


def read_ontonotes(source: TextSource, options: ReadOptions, split: Tokenize) -> Iterator[Sentence]:
    """Yield the sentences of a CoNLL-2012 file. The tags are its entities by default."""
    token = _index(options.token or "word", "token", source)
    label = (
        None if options.tags is Tags.IGNORED else _index(options.label or "ner", "label", source)
    )
    features = [_index(column, "features", source) for column in options.features]
    source.decisions.append(f"tokens from column {token + 1}")
    if label is not None:
        source.decisions.append(f"tags from column {label + 1}")
    width = max(_NER, token, label or 0, *features) + 1
    for rows in _blocks(source):
        if short := next((row for row in rows if len(row[1]) < width), None):
            source.reject(short[0], f"{quoted(short[1])} has fewer than {width} columns. Mend it.")
            continue
        columns = {
            i: [cells[i] for _, cells in rows] for i in (token, label, *features) if i is not None
        }
        extra = [columns[i] for i in features]
        tags = None if label is None else columns[label]
        sentence = Sentence(columns[token], tags, extra, line=rows[0][0], document=rows[0][1][0])
        in_brackets = label is not None and (label >= _NER or _COLUMNS[label] == "parse")
        if not in_brackets or read_brackets(sentence, source, options):
            yield sentence


def _index(column: Column, key: str, source: TextSource) -> int:
    number = column_number(column)
    if number is not None and number > 0:
        return number - 1
    if str(column).lower() not in _COLUMNS:
        raise source.missing_column_error(
            0, f"data.{key}={column} is not a number from 1, nor one of {', '.join(_COLUMNS)}."
        )
    return _COLUMNS.index(str(column).lower())


def _blocks(source: TextSource) -> Iterator[list[Row]]:
    rows: list[Row] = []
    for number, line in enumerate(source.lines(), 1):
        if line.strip() and line[0] != "#":
            rows.append((number, line.split()))
            if len(rows) > MAX_SENTENCE_TOKENS:
                raise too_long(source.name, rows[0][0])
        elif rows:
            yield rows
            rows = []
    if rows:
        yield rows
