"""Random texts, whose types are lower-case words that occur in them, written in every shape."""

import csv
import json
import random
import shlex
from pathlib import Path
from xml.sax.saxutils import escape, quoteattr

import pytest
from support import write, write_records

import neurotag

TYPES = ["drug", "name", "text", "label"]
WORDS = ["take", "with", "Zoé", "über", "daily", "after", "2019", "😀", "and", "never"]


def random_records(seed):
    """Give each text's words, and its spans as a type and a range of words."""
    chance, records = random.Random(seed), []
    for number in range(12):
        words, spans = [], []
        for piece in [*TYPES, *chance.sample(WORDS, 4), *[None] * chance.randint(number < 6, 3)]:
            words.append(
                [piece]
                if piece
                else [f"w{number}x{len(words)}{c}" for c in "ab"[: chance.randint(1, 2)]]
            )
        chance.shuffle(words)
        flat = []
        for piece in words:
            if piece[0].startswith(f"w{number}x"):
                spans.append((chance.choice(TYPES[:3]), len(flat), len(flat) + len(piece)))
            flat += piece
        records.append((flat, spans))
    return records


class Span:
    """One span, under all the ways of counting it."""

    def __init__(self, words, kind, first, stop):
        self.type, self.first, self.stop = kind, first, stop
        self.text = " ".join(words[first:stop])
        before = "".join(f"{word} " for word in words[:first])
        self.start, self.end = len(before), len(before) + len(self.text)
        self.start16 = len(before.encode("utf-16-le")) // 2
        self.start8 = len(before.encode())


def grouped(spans, value):
    return {t: [value(s) for s in spans if s.type == t] for t in {s.type: None for s in spans}}


def listed(spell, field="entities"):
    return lambda text, words, spans: {"text": text, field: list(map(spell, spans))}


def over_tokens(spell):
    return lambda text, words, spans: {"tokens": words, "spans": list(map(spell, spans))}


RECORDS = {
    "rows": listed(lambda s: [s.start, s.end, s.type]),
    "rows, type first": listed(lambda s: [s.type, s.start, s.end]),
    "rows, words and then type": listed(lambda s: [s.start, s.end, s.text, s.type]),
    "rows, type and then words": listed(lambda s: [s.start, s.end, s.type, s.text]),
    "rows around a pair": listed(lambda s: [s.text, s.type, [s.start, s.end]]),
    "rows, inclusive": listed(lambda s: [s.text, s.start, s.end - 1, s.type]),
    "rows of words alone": listed(lambda s: [s.text, s.type]),
    "rows of words alone, type first": listed(lambda s: [s.type, s.text]),
    "objects": listed(lambda s: {"start": s.start, "end": s.end, "label": s.type}),
    "objects in UTF-16": listed(
        lambda s: {"offset": s.start16, "length": len(s.text), "category": s.type, "text": s.text}
    ),
    "objects in bytes, with no end": listed(
        lambda s: {"begin": s.start8, "type": s.type, "text": s.text}
    ),
    "objects with a nested place": listed(
        lambda s: {
            "slot": s.type,
            "at": {"endIndex": s.end} | ({"startIndex": s.start} if s.start else {}),
        },
        "labels",
    ),
    "objects of words alone": listed(lambda s: {"entity": s.text, "type": s.type}),
    "a pair in a string": listed(lambda s: {"span": f"{s.start}-{s.end}", "type": s.type}),
    "lines of brat": listed(lambda s: f"T1\t{s.type} {s.start} {s.end}\t{s.text}"),
    "tokens": over_tokens(
        lambda s: {"start": s.first, "end": s.stop, "type": s.type, "text": s.text}
    ),
    "tokens, inclusive": over_tokens(lambda s: [s.first, s.stop - 1, s.type]),
    "every token": over_tokens(lambda s: {"index": [*range(s.first, s.stop)], "type": s.type}),
    "by type": lambda text, words, spans: {
        "text": text,
        "label": grouped(spans, lambda s: [s.start, s.end]),
    },
    "words by type": lambda text, words, spans: {
        "text": text,
        "entities": grouped(spans, lambda s: s.text),
    },
    "types by words": lambda text, words, spans: {
        "text": text,
        "entities": {s.text: s.type for s in spans},
    },
    "by type and words": lambda text, words, spans: {
        "text": text,
        "label": {
            t: {s.text: [[s.start, s.end - 1]] for s in own}
            for t, own in grouped(spans, lambda s: s).items()
        },
    },
    "a list for each part": lambda text, words, spans: {
        "text": text,
        "entities": {part: [getattr(s, part) for s in spans] for part in ("start", "end", "type")},
    },
    "JSON in a string": lambda text, words, spans: {
        "input": text,
        "output": json.dumps([{"text": s.text, "type": s.type} for s in spans]),
    },
    "spaCy": lambda text, words, spans: [
        text,
        {"entities": [[s.start, s.end, s.type] for s in spans]},
    ],
    "Label Studio": lambda text, words, spans: {
        "data": {"text": text},
        "annotations": [
            {
                "result": [
                    {"value": {"start": s.start, "end": s.end, "labels": [s.type]}} for s in spans
                ]
            }
        ],
    },
}


def as_csv(records):
    with open("a.csv", "w", newline="", encoding="utf-8") as file:
        rows = (
            [text, json.dumps([[s.start, s.end, s.text, s.type] for s in spans])]
            for text, _, spans in records
        )
        csv.writer(file).writerows([["text", "spans"], *rows])
    return "a.csv"


def as_xml(records):
    passages = [
        f"<passage><text>{escape(text)}</text>"
        + "".join(
            f'<mark start="{s.start}" end="{s.end}" type={quoteattr(s.type)}/>' for s in spans
        )
        + "</passage>\n"
        for text, _, spans in records
    ]
    return write("a.xml", f"<all>\n{''.join(passages)}</all>")


def as_brat(records):
    Path("brat").mkdir()
    for number, (text, _, spans) in enumerate(records):
        write(f"brat/{number:02}.txt", text)
        write(
            f"brat/{number:02}.ann",
            "".join(f"T1\t{s.type} {s.start} {s.end}\t{s.text}\n" for s in spans),
        )
    return "brat"


def as_columns(records):
    blocks = []
    for _, words, spans in records:
        tags = {i: f"{'BI'[i > s.first]}-{s.type}" for s in spans for i in range(s.first, s.stop)}
        blocks.append("".join(f"{word}\t{tags.get(i, 'O')}\n" for i, word in enumerate(words)))
    return write("a.conll", "\n".join(blocks))


def as_inline(records):
    lines = []
    for text, _, spans in records:
        for s in reversed(spans):
            text = f"{text[: s.start]}[{s.text}]({s.type}){text[s.end :]}"
        lines.append(f"{text}\n")
    return write("a.txt", "".join(lines))


def as_json_lines(shape):
    return lambda records: write_records("a.jsonl", *(RECORDS[shape](*own) for own in records))


def as_wrapped_json(records):
    whole = {"version": 1, "set": {"items": [RECORDS["objects"](*own) for own in records]}}
    return write("a.json", json.dumps(whole, indent=1))


FILES = {shape: as_json_lines(shape) for shape in RECORDS} | {
    writer.__name__: writer
    for writer in (as_csv, as_xml, as_brat, as_columns, as_inline, as_wrapped_json)
}


def written(shape, seed):
    records = [
        (" ".join(words), words, [Span(words, *span) for span in spans])
        for words, spans in random_records(seed)
    ]
    expected = [(text, [(s.type, s.start, s.end) for s in spans]) for text, _, spans in records]
    return FILES[shape](records), expected


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("shape", FILES)
def test_what_is_written_is_read_back(shape, seed):
    path, expected = written(shape, seed)
    found = [
        (document.text, [(s.type, s.start_char, s.end_char) for s in document.spans])
        for document in neurotag.read_documents(path)
    ]
    assert found == expected


@pytest.mark.parametrize("shape", list(FILES)[::3])
def test_the_printed_plan_can_be_pasted(shape, cli):
    path, _ = written(shape, 0)
    printed = cli("inspect", f"data.train={path}").out
    settings = shlex.split(printed.splitlines()[1])
    assert any(setting.startswith("data.format=") for setting in settings)
    assert cli("inspect", f"data.train={path}", *settings).out == printed
