"""One text gives one answer, by every route."""

import csv
import json
import random
import re
from itertools import cycle, product
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from fastapi.testclient import TestClient
from support import NAMES, records, toy_sentences, train_small, write, write_records

import neurotag
from neurotag.cli.main import main
from neurotag.deploy.server.app import build_app
from neurotag.deploy.server.guard import Limits
from neurotag.tags.schemes import find_spans

pytestmark = pytest.mark.slow

NAMED = [name for names in NAMES.values() for name in names]
# Bare names, and their halves, are tagged otherwise when the lines around them are joined.
PIECES = [*NAMED, *(word for name in NAMED for word in name.split()), "😀", "Dr. Ada's", '"Lima,"']
GAPS = [" ", " ", "  ", "\t", ". ", "! ", ".\n", "\n", "\n", "\r\n", "\n\n", " \n  "]
OUTPUTS = ["jsonl", "parquet", "json", "csv", "columns", "conllu", "pretty"]


def random_texts(seed):
    chance = random.Random(seed)
    pieces = [*PIECES, *(" ".join(sentence.tokens) for sentence in toy_sentences(20, seed))]
    return [
        chance.choice(["", " ", "\n"])
        + "we met Ada today. "
        + "".join(chance.choice(pieces) + chance.choice(GAPS) for _ in range(chance.randrange(12)))
        for _ in range(40)
    ]


def places(spans):
    fields = (span if isinstance(span, dict) else _fields(span) for span in spans)
    return [(span["type"], int(span["start_char"]), int(span["end_char"])) for span in fields]


def _fields(span):
    return {name: getattr(span, name) for name in ("type", "start_char", "end_char")}


@pytest.fixture(scope="module", params=["divided", "with the context of documents", "kept whole"])
def model(request, tmp_path_factory):
    """A run and its export."""
    folder = tmp_path_factory.mktemp("model")
    if request.param == "divided":
        run = request.getfixturevalue("ner_run")
    else:
        run, train = folder / "run", toy_sentences(120)
        for number, sentence in enumerate(train):
            sentence.document = str(number // 6)
        settings = ["data.keep_whole=true"] if request.param == "kept whole" else []
        tagger = train_small(*settings, train=train, dev=train[:20], output_dir=run)
        assert tagger.info.reading.document_columns
    export = folder / "model.onnx"
    assert main(["export", f"checkpoint={run}", f"output={export}", "compact=false"]) == 0
    return run, export, request.param == "kept whole"


def write_inputs(texts):
    """Write the texts in each form that has a record for each, and give the files' names."""
    rows = [{"id": number, "text": text} for number, text in enumerate(texts)]
    with open("in.csv", "w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([["id", "text"], *enumerate(texts)])
    pq.write_table(pa.Table.from_pylist(rows), "in.parquet")
    names = write_records("in.jsonl", *rows), write("in.json", json.dumps(rows))
    return [*names, "in.csv", "in.parquet"]


def spans_in_output(path, form, documents):
    """Read back each text's spans. Formats without offsets are placed by the documents' tokens."""
    if form == "parquet":
        rows = pq.read_table(path).to_pylist()
    elif form == "csv":
        with open(path, encoding="utf-8-sig", newline="") as file:
            listed = list(csv.DictReader(file))
        numbers = range(1, len(documents) + 1)
        rows = [{"spans": [s for s in listed if int(s["sentence"]) == n]} for n in numbers]
    elif form in ("json", "jsonl"):
        rows = (json.loads if form == "json" else records)(Path(path).read_text(encoding="utf-8"))
    else:
        options = {"label": "NER"} if form == "conllu" else {"format": "columns"}
        found = []
        for sentence, document in zip(neurotag.read(path, **options), documents, strict=True):
            at = [place for own in document.sentences for place in own.offsets]
            found.append([(t, at[a][0], at[b - 1][1]) for t, a, b in find_spans(sentence.tags)])
        return found
    return [places(row["spans"]) for row in rows]


def in_brackets(document):
    """Give what format=pretty must show."""
    text = document.text
    for kind, start, end in reversed(places(document.spans)):
        text = f"{text[:start]}[{text[start:end]}]{kind}{text[end:]}"
    return re.sub(r"\r\n|(?<!\n)\Z", "\n", text)


def test_every_route_gives_the_same_spans(model, cli):
    (run, export, is_whole), texts = model, random_texts(seed=0)
    tagger = neurotag.load(run)
    documents = list(map(tagger.annotate, texts))
    expected = [places(document.spans) for document in documents]
    assert sum(map(len, expected)) > len(texts)
    assert (max(len(document.sentences) for document in documents) == 1) == is_whole
    found = {}

    for name, each in (("checkpoint", tagger), ("export", neurotag.load(export))):
        found[name, "annotate_many"] = [places(d.spans) for d in each.annotate_many(texts)]
        found[name, "predict_text"] = [
            places(span for own in each.predict_text(text) for span in own.spans) for text in texts
        ]
        table = neurotag.TableTagger(each)(pa.table({"text": texts}))
        found[name, "TableTagger"] = list(map(places, table["spans"].to_pylist()))
        with TestClient(build_app(each, "1", Limits(10**6, 8)), "http://localhost") as client:
            replies = (client.post("/tag", json={"text": text}).json() for text in texts)
            found[name, "/tag"] = [places(s for r in own for s in r["spans"]) for own in replies]
            found[name, "Hugging Face"] = [
                [(entity["entity_group"], entity["start"], entity["end"]) for entity in own]
                for own in client.post("/", json={"inputs": texts}).json()
            ]

    inputs, chance = write_inputs(texts), random.Random(0)
    # Each input with the two outputs that have code of their own, and each other output once.
    pairs = [*product(inputs, OUTPUTS[:2]), *zip(cycle(inputs), OUTPUTS[2:])]
    for source, form in pairs:
        checkpoint = chance.choice([run, export])
        cli(
            "predict", f"checkpoint={checkpoint}", f"input={source}", f"format={form}", "output=out"
        )
        if form == "pretty":
            assert Path("out").read_bytes().decode() == "".join(map(in_brackets, documents))
        else:
            found[source, form] = spans_in_output("out", form, documents)

    printed = records(cli("predict", f"checkpoint={run}", f"text={texts[-1]}").out)
    assert places(span for own in printed for span in own["spans"]) == expected[-1]
    if not is_whole:  # a text file is no record
        Path("texts").mkdir()
        for number, text in enumerate(texts):
            write(f"texts/{number:02}.txt", text)
        cli("predict", f"checkpoint={run}", "input=texts", "data.format=text", "output=tagged/")
        files = (records(path.read_text("utf-8")) for path in sorted(Path("tagged").iterdir()))
        found["folder"] = [places(span for r in own for span in r["spans"]) for own in files]

    assert {route: spans for route, spans in found.items() if spans != expected} == {}

    gold = [
        {"text": text, "spans": [[start, end, kind] for kind, start, end in spans]}
        for text, spans in zip(texts, expected, strict=True)
    ]
    for checkpoint in (run, export):
        metrics = neurotag.evaluate(checkpoint, write_records("gold.jsonl", *gold), check=False)
        assert (metrics["precision"], metrics["recall"]) == (1, 1)
