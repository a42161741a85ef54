"""Spans in records of any shape, and the questions that are asked when a shape is ambiguous."""

import json
import logging

import pytest
from support import advice_in, pairs, read_as_advised, spans_of, write, write_records

import neurotag
from neurotag import NeurotagError

TEXT, WORDS = "Ana Ruiz saw Lima.", ["Ana", "Ruiz", "saw", "Lima", "."]
ANA = (WORDS, ["B-PER", "I-PER", "O", "B-LOC", "O"])
# A span's type, its words, and its start and exclusive end in characters and then in tokens.
SPANS = [("PER", "Ana Ruiz", 0, 8, 0, 2), ("LOC", "Lima", 13, 17, 3, 4)]


def each(spell):
    """Write both spans with a function of the type, the words, the start and the end."""
    return [spell(kind, words, start, end) for kind, words, start, end, _, _ in SPANS]


def over_tokens(spell):
    return [spell(kind, words, start, end) for kind, words, _, _, start, end in SPANS]


def google(kind, words, start, _):
    mention = {"text": {"content": words, "beginOffset": start}, "type": "PROPER"}
    return {"name": "other", "type": kind, "metadata": {"mid": "x"}, "mentions": [mention]}


def automl(kind, _, start, end):
    segment = {"start_offset": start, "end_offset": end} if start else {"end_offset": end}
    return {"display_name": kind, "text_extraction": {"text_segment": segment}}


def bioc(kind, words, start, end):
    place = {"offset": start + 40, "length": end - start}
    return {"id": "1", "infons": {"type": kind}, "text": words, "locations": [place]}


AZURE = each(lambda t, w, s, e: {"category": t, "offset": s, "length": e - s})
COMPREHEND = each(lambda t, w, s, e: {"Type": t, "Text": w, "BeginOffset": s, "EndOffset": e})
OFFSETS = each(lambda t, w, s, e: {"label": t, "startOffset": s, "endOffset": e})
PLAIN = each(lambda t, w, s, e: {"labels": [t], "start": s, "end": e})
SHAPES = {
    "gliner": {"tokenized_text": WORDS, "ner": over_tokens(lambda t, w, s, e: [s, e - 1, t])},
    "gliner with its text": {
        "text": TEXT,
        "tokenized_text": WORDS,
        "ner": over_tokens(lambda t, w, s, e: {"start": s, "end": e - 1, "label": t}),
    },
    "spert": {
        "tokens": WORDS,
        "entities": over_tokens(lambda t, w, s, e: {"type": t, "start": s, "end": e}),
        "relations": [{"type": "in", "head": 0, "tail": 1}],
    },
    "inclusive tokens": {"words": WORDS, "spans": over_tokens(lambda t, w, s, e: [t, s, e - 1])},
    "quoted tokens": {
        "sentence": " ".join(WORDS),
        "entity_mentions": over_tokens(
            lambda t, w, s, e: {"entity_type": t, "text": w, "start": s, "end": e}
        ),
    },
    "tokens beside text": {
        "text": TEXT,
        "tokens": WORDS,
        "spans": over_tokens(lambda t, w, s, e: [s, e - 1, t]),
    },
    "prodigy by tokens": {
        "tokens": [{"text": word} for word in WORDS],
        "spans": over_tokens(lambda t, w, s, e: {"token_start": s, "token_end": e - 1, "label": t}),
    },
    "presidio": {
        "full_text": TEXT,
        "masked": "{{PER}} saw {{LOC}} then.",
        "spans": each(
            lambda t, w, s, e: {
                "entity_type": t,
                "entity_value": w,
                "start_position": s,
                "end_position": e,
            }
        ),
    },
    "azure": {"assets": {"utterances": [{"text": TEXT, "intent": "Tell", "entities": AZURE}]}},
    "azure regions": {"text": TEXT, "entities": [{"regionOffset": 0, "labels": AZURE}]},
    "luis": {
        "text": TEXT,
        "entityLabels": each(
            lambda t, w, s, e: {"entityName": t, "startCharIndex": s, "endCharIndex": e - 1}
        ),
    },
    "comprehend": {"Text": TEXT, "Entities": COMPREHEND},
    "comprehend in a list": {"Results": [{"Text": TEXT, "Entities": COMPREHEND}]},
    "ground truth": {
        "source": TEXT,
        "job": {"annotations": {"labels": [{"label": "PER"}], "entities": OFFSETS}},
        "job-metadata": {"job-name": "a job with a long name", "entities": [{"confidence": 0.5}]},
    },
    "google": {"document": {"content": TEXT}, "entities": each(google)},
    "google's sentences": {
        "sentences": [{"text": {"content": TEXT, "beginOffset": 0}}],
        "entities": each(google),
    },
    "automl": {"text_snippet": {"content": TEXT}, "annotations": each(automl)},
    "vertex": {
        "textContent": TEXT,
        "textSegmentAnnotations": each(
            lambda t, w, s, e: {"displayName": t, "startOffset": str(s), "endOffset": str(e)}
        ),
    },
    "cluener": {"text": TEXT, "label": dict(each(lambda t, w, s, e: (t, {w: [[s, e - 1]]})))},
    "pairs by type": {"text": TEXT, "entities": dict(each(lambda t, w, s, e: (t, [[s, e]])))},
    "dataturks": {
        "content": TEXT,
        "annotation": each(
            lambda t, w, s, e: {"label": [t], "points": [{"start": s, "end": e - 1, "text": w}]}
        ),
    },
    "cmeee": {
        "text": TEXT,
        "entities": each(
            lambda t, w, s, e: {"start_idx": s, "end_idx": e - 1, "type": t, "entity": w}
        ),
    },
    "a pair": {
        "text": TEXT,
        "entities": each(lambda t, w, s, e: {"name": w, "span": [s, e], "type": t}),
    },
    "rows with quotes": {"text": TEXT, "entities": each(lambda t, w, s, e: [w, s, e, t])},
    "rows with pairs": {"text": TEXT, "entities": each(lambda t, w, s, e: [[s, e], t])},
    "odd names, quoted": {
        "text": TEXT,
        "entities": each(lambda t, w, s, e: {"left": s, "right": e, "label": t, "what": w}),
    },
    "a list for each field": {
        "text": TEXT,
        "entities": {"start": [0, 13], "end": [8, 17], "label": ["PER", "LOC"]},
    },
    "bioc": {
        "documents": [
            {
                "id": "7",
                "passages": [{"infons": {}, "offset": 40, "text": TEXT, "annotations": each(bioc)}],
            }
        ]
    },
    "bigbio": {
        "passages": [{"type": "title", "text": [TEXT], "offsets": [[0, 18]]}],
        "entities": each(lambda t, w, s, e: {"type": t, "text": [w], "offsets": [[s, e]]}),
    },
    "w2ner": {
        "sentence": WORDS,
        "ner": over_tokens(lambda t, w, s, e: {"index": [*range(s, e)], "type": t}),
    },
    "pubannotation": {
        "text": TEXT,
        "denotations": each(lambda t, w, s, e: {"span": {"begin": s, "end": e}, "obj": t}),
    },
    "in a string": {"text": TEXT, "spans": str(each(lambda t, w, s, e: (s, e, t)))},
    "only words, in rows": {"text": TEXT, "entities": each(lambda t, w, s, e: [w, t])},
    "only words, as keys": {"text": TEXT, "entities": dict(each(lambda t, w, s, e: (w, t)))},
    "only words": {"text": TEXT, "entities": each(lambda t, w, s, e: {"text": w, "type": t})},
    "only words, by type": {"text": TEXT, "entities": dict(each(lambda t, w, s, e: (t, [w])))},
    "gliner2": {"input": TEXT, "output": {"entities": dict(each(lambda t, w, s, e: (t, [w])))}},
    "nuner": {"input": TEXT, "output": each(lambda t, w, s, e: f"{w} <> {t} <> a name")},
    "types as fields": {"text": TEXT, "id": 1, **dict(each(lambda t, w, s, e: (t, [w])))},
    "types as fields, with pairs": {"text": TEXT, **dict(each(lambda t, w, s, e: (t, [[s, e]])))},
    "only words, under any name": {
        "text": TEXT,
        "named_entities": each(lambda t, w, s, e: {"text": w, "type": t}),
    },
    "an object in a string": {
        "text": TEXT,
        "entities": json.dumps(dict(each(lambda t, w, s, e: (t, [w])))),
    },
    "docred": {
        "sents": [WORDS],
        "vertexSet": over_tokens(
            lambda t, w, s, e: [{"name": w, "pos": [s, e], "sent_id": 0, "type": t}]
        ),
        "labels": [{"r": "P1", "h": 0, "t": 1}],
    },
    "few-nerd's episodes": {"support": {"word": [WORDS], "label": [ANA[1]]}, "types": ["PER"]},
    "bioc's sentences": {
        "passages": [
            {"text": "", "sentences": [{"offset": 40, "text": TEXT, "annotations": each(bioc)}]}
        ]
    },
    "empty lists of tokens and tags": {"text": TEXT, "spans": AZURE, "tokens": [], "tags": []},
    "the types to look for": {
        "tokenized_text": WORDS,
        "label": ["PER", "LOC"],
        "ner": over_tokens(lambda t, w, s, e: [s, e - 1, t]),
    },
    "a class beside the spans": {"text": TEXT, "label": ["travel"], "entities": OFFSETS},
    "uie": {
        "text": TEXT,
        "tokens": WORDS,
        "entity": over_tokens(lambda t, w, s, e: {"type": t, "offset": [*range(s, e)], "text": w}),
    },
    "by annotator": {"text": TEXT, "annotations": {"first": {"entity_mentions": OFFSETS}}},
    "label studio with two texts": {
        "data": {"text": "A title", "story": TEXT},
        "annotations": [{"result": [{"to_name": "story", "value": span} for span in PLAIN]}],
    },
    "only words, of tokens": {
        "tokens": WORDS,
        "entities": each(lambda t, w, s, e: {"text": w, "type": t}),
    },
}


@pytest.mark.parametrize("name", SHAPES)
def test_every_shape_gives_the_same_spans(name):
    assert pairs(write_records("a.jsonl", SHAPES[name], SHAPES[name])) == [ANA] * 2
    assert pairs(write("a.json", json.dumps([SHAPES[name]], indent=1))) == [ANA]


@pytest.mark.parametrize("lima", [[5, 5, "LOC"], [0, 0, "LOC"]], ids=["document", "sentence"])
def test_offsets_may_count_from_the_start_of_a_document(lima, caplog):
    caplog.set_level(logging.INFO)
    sentences, ner = [WORDS, ["Lima", "won"], ["No"]], [[[0, 1, "PER"]], [lima], []]
    record = {"doc_key": "trip", "sentences": sentences, "ner": ner, "relations": [[], [], []]}
    assert spans_of([record]) == ["PER Ana Ruiz", "LOC Lima"]
    assert [sentence.document for sentence in neurotag.read([record])] == ["trip"] * 3
    assert ("tokens of the document with the end inclusive" in caplog.text) == (lima[0] == 5)


def question(kind, _, start, end):
    """Write a record of MRC-NER, which asks for one type."""
    places = {"start_position": [start], "end_position": [end - 1], "impossible": False}
    return {"context": " ".join(WORDS), "query": "what is it", "entity_label": kind, **places}


@pytest.mark.parametrize(
    "records",
    [
        each(lambda t, w, s, e: {"text": TEXT, "start": s, "end": e, "label": t}),
        each(lambda t, w, s, e: {"sentence": TEXT, "entity": w, "type": t}),
        [{"text": TEXT, "starts": [0, 13], "ends": [8, 17], "types": ["PER", "LOC"]}],
        [
            {**question("ORG", "", 0, 0), "start_position": [], "end_position": []},
            *over_tokens(question),
        ],
    ],
)
def test_records_that_each_hold_some_spans_of_a_text_are_merged(records):
    assert pairs(write_records("a.jsonl", *records)) == [ANA]


def test_a_class_and_a_place_in_a_document_are_no_span():
    records = [{"text": TEXT, "start": at, "end": at + 18, "label": "news"} for at in (0, 19)]
    assert pairs(records) == [(WORDS, None)] * 2


def test_tags_under_a_name_in_capitals_are_no_type(caplog):
    record = {"tokens": ["A", "N", "."], "POS": ["N", "N", "."]}
    assert pairs([record]) == [(record["tokens"], None)]
    assert advice_in(caplog.text) == ["data.label=POS"]


def test_a_type_as_a_field_may_first_come_late():
    records = [*[{"text": TEXT, "PER": ["Ana Ruiz"]}] * 200, SHAPES["types as fields"]]
    assert pairs(records)[-1] == ANA


def test_a_class_beside_the_spans_need_not_always_be_a_list():
    record = SHAPES["a class beside the spans"]
    assert pairs([record, {**record, "label": 3}]) == [ANA] * 2


def test_the_first_records_may_all_have_no_span():
    assert pairs([*[{"text": "No.", "label": {}}] * 300, SHAPES["cluener"]])[-1] == ANA


def test_the_usual_way_of_counting_is_told_too(caplog):
    caplog.set_level(logging.INFO)
    assert pairs([SHAPES["pairs by type"]]) == [ANA]
    assert "offsets in characters with the end exclusive" in caplog.text


def test_a_type_that_is_a_number_is_asked_about():
    record = {"text": TEXT, "annotations": [{"label": 4, "start_offset": 13, "end_offset": 17}]}
    assert read_as_advised([record])[0][1] == ["O", "O", "O", "B-4", "O"]


def test_spans_of_bioc_outside_their_passage_are_not_lost():
    passage = {"offset": 40, "text": TEXT, "annotations": []}
    with pytest.raises(NeurotagError, match="BioC file has annotations that stand outside"):
        pairs([{"id": "7", "passages": [passage], "annotations": each(bioc)}])


def test_a_documents_own_annotations_may_be_anything():
    assert pairs([{"annotations": [{"by": "Bo"}, None], "data": [SHAPES["cluener"]]}]) == [ANA]


def test_offsets_that_belie_the_keys_of_their_tool_are_asked_about():
    record = {"tokenized_text": [*WORDS, "!"], "ner": over_tokens(lambda t, w, s, e: [s, e, t])}
    assert read_as_advised([record] * 5, 1)[0][1] == [*ANA[1], "O"]


def test_the_children_of_a_span_are_spans():
    child = {"entity": "FAMILY", "startPos": 4, "endPos": 7, "children": []}
    span = {"entity": "PER", "startPos": 0, "endPos": 7, "children": [child]}
    record = {"text": TEXT, "intent": "Tell", "entities": [span]}
    assert spans_of([record], overlaps="keep") == ["PER Ana Ruiz", "FAMILY Ruiz"]


def test_what_ground_truth_failed_to_label_is_left_out():
    failed = {"source": "Bo left.", "job-metadata": {"failure-reason": "expired"}}
    assert pairs([SHAPES["ground truth"], failed]) == [ANA]


@pytest.mark.parametrize("page", ["DATA = [\n  @,\n  @,\n]\n", "[@, @]"])
def test_a_list_in_the_syntax_of_python(page):
    record = (TEXT, {"entities": each(lambda t, w, s, e: (s, e, t))})
    assert pairs(write("a.txt", page.replace("@", repr(record)))) == [ANA] * 2
    with pytest.raises(NeurotagError, match="no plain data"):
        pairs(write("a.txt", page.replace("@", f"{record!r} + f()")))


@pytest.mark.parametrize("record", [SHAPES["gliner"], list(zip(*ANA, strict=True))])
def test_lines_in_the_syntax_of_python(record):
    assert pairs(write("a.txt", f"{record!r}\n" * 2)) == [ANA] * 2


def test_a_comment_may_end_a_line_of_json():
    page = '[\n{"tokens": ["a", "b //c"], // "two"\n"tags": ["O", "O"]}\n]\n\nShall I go on?\n'
    assert pairs(write("a.json", page)) == [(["a", "b //c"], ["O", "O"])]


def test_a_type_may_have_the_name_of_a_field():
    label = {"name": {"Ana Ruiz": [[0, 7]]}, "position": {"saw": [[9, 11]]}}
    assert spans_of([{"text": TEXT, "label": label}]) == ["name Ana Ruiz", "position saw"]
    label = {"person": [[0, 8]], "location": [[13, 17]], "value": [[9, 12]]}
    assert spans_of([{"text": TEXT, "label": label}]) == [
        *("person Ana Ruiz", "value saw", "location Lima")
    ]


def test_a_start_with_no_end_may_count_bytes():
    record = {"text": "Zoé saw Zoé in Köln", "entities": [google("PER", "Zoé", 9, None)]}
    assert pairs([record])[0][1] == ["O", "O", "B-PER", "O", "O"]


def test_azure_says_that_an_emoji_counts_as_two():
    utterance = {"text": "😀 Ana Ruiz", "entities": [{**AZURE[0], "offset": 3}]}
    project = {"stringIndexType": "Utf16CodeUnit", "assets": {"utterances": [utterance]}}
    assert spans_of([project]) == ["PER Ana Ruiz"]


def test_the_spans_of_several_annotators_are_put_together_with_a_warning(caplog):
    def marked(kind, start, end):
        mention = {"entity_type": kind, "start_offset": start, "end_offset": end}
        return {"entity_mentions": [mention]}

    record = {"text": TEXT, "annotations": {"one": marked("PER", 0, 8)}}
    assert spans_of([record]) == ["PER Ana Ruiz"] and "annotators" not in caplog.text
    record["annotations"]["two"] = marked("LOC", 13, 17)
    assert pairs([record]) == [ANA]
    assert "several annotators" in caplog.text


def test_spans_beside_parts_of_speech_are_pointed_out(caplog):
    record = {**SHAPES["spert"], "pos": ["X"] * 5}
    assert pairs([record])[0][1] == ["X"] * 5
    assert advice_in(caplog.text) == ["data.label=entities"]
    assert pairs([record], label="entities") == [ANA]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (
            "File,Line,Begin Offset,End Offset,Type\n1.txt,0,0,8,PER\n1.txt,0,13,17,LOC",
            "Comprehend",
        ),
        (f"text,start,end,label\n{TEXT},0,8,PER\n{TEXT},13,17,LOC", "just one of its spans"),
        ("7,A,0,3,Ana,PER\n7,A,13,17,Lima,LOC\n8,T,40,44,Oslo,LOC", "text that is in another file"),
        ('id,label,text\n1,"[{""start"":0,""end"":3}]",/data/upload/1/a.txt', "only points"),
    ],
)
def test_tables_that_hold_no_whole_records(table, cause):
    with pytest.raises(NeurotagError, match=cause):
        pairs(write("a.csv", table))


def test_an_unclear_end_is_asked_about():
    record = {"tokens": WORDS, "entities": [[0, 2, "PER"]]}
    assert read_as_advised([record], 0)[0][1] == ["B-PER", "I-PER", "I-PER", "O", "O"]
    assert read_as_advised([record], 1)[0][1] == ["B-PER", "I-PER", "O", "O", "O"]
    assert spans_of([record] * 10) == ["PER Ana Ruiz"] * 10  # by now one would be a single token
    assert read_as_advised([{"text": TEXT, "spans": each(lambda t, w, s, e: [s, e - 1, t])}]) == [
        ANA
    ]


def test_offsets_that_may_count_words_are_asked_about():
    spans = over_tokens(lambda t, w, s, e: [s, e - 1, t])
    record = {"text": "Anita Ruiz saw Lima .", "spans": spans}
    assert read_as_advised([record])[0][1] == ANA[1]


def test_unknown_fields_are_asked_for_until_the_spans_are_read():
    record = {"text": TEXT, "marks": each(lambda t, w, s, e: {"a": s, "b": e, "what": t})}
    options = {"label": "marks"}
    for _ in range(2):
        with pytest.raises(NeurotagError) as refusal:
            pairs([record], **options)
        options |= dict(s.removeprefix("data.").split("=") for s in advice_in(refusal.value))
    assert pairs([record], **options) == [ANA]
    usual = {"text": TEXT, "marks": OFFSETS}  # as a test set from another tool may be
    assert pairs([usual], **options) == [ANA]
    record["marks"] = each(lambda t, w, s, e: {"a": s, "b": e - s, "what": t})
    assert pairs([record], **options | {"span_end": None, "span_length": "b"}) == [ANA]


@pytest.mark.parametrize(
    "labels",
    [
        {"marks": [{"a": 0, "b": 8}]},
        {"label": {"PER": 7}},
        {"person": [[0, 8]]},
        {"PER": ["Bo"]},
        {"output": "Person: Ana Ruiz"},
    ],
)
def test_labels_that_are_not_understood_get_a_warning(labels, caplog):
    assert pairs([{"text": TEXT, **labels}]) == [(WORDS, None)]
    assert "read with no labels" in caplog.text


def test_other_fields_are_not_taken_for_spans():
    record = {"text": TEXT, "meta": {"pages": [1, 3]}, "size": [2, 4], "topics": ["Lima"]}
    assert pairs([record]) == [(WORDS, None)]


def test_words_with_no_offsets_are_found_wherever_they_stand_alone(caplog):
    text = "York, New York, Yorkshire and York"
    assert spans_of([{"text": text, "entities": {"A": ["York"], "B": ["New York"]}}]) == [
        *("A York", "B New York", "A York")
    ]
    assert "2 spans have no offsets" in caplog.text
    with pytest.raises(NeurotagError, match=r"'Leeds' has no offsets, and is not in the text"):
        pairs([{"text": text, "entities": [{"text": "Leeds", "type": "A"}]}])


def task(text, *values):
    results = [{"type": "labels", "value": value} for value in values]
    return {"data": {"text": text}, "annotations": [{"result": results}]}


def test_label_studio_quotes_a_line_break_with_a_backslash():
    value = {"start": 0, "end": 8, "text": "Ana\\nRuiz", "labels": ["PER"]}
    assert spans_of([task("Ana\nRuiz sang", value)]) == ["PER Ana Ruiz"]
    assert pairs([task("Ana\\nRuiz sang", {**value, "end": 9})])[0][1][0] == "B-PER"


SHORT = {"start": 0, "end": 3, "labels": ["PER"]}
IN_PAGE = {**SHORT, "start": "/p[1]", "end": "/p[1]", "startOffset": 0, "endOffset": 3}


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        (task("/data/upload/1/trip.txt", SHORT), "Label Studio task that only points"),
        (task("https://example.org/7", SHORT), "only points"),
        ({"text": "/data/upload/1/trip.txt", "label": [SHORT]}, "only points"),
        (task("<p>Ana sang</p>", IN_PAGE), "HyperText"),
        ({"source-ref": "s3://b/1.pdf", "meta": {"labels": ["PER"]}}, "Ground Truth.*only points"),
        ({"File": "1.txt", "Entities": COMPREHEND}, "only points"),
        ({"documents": [{"location": "1.txt", "entities": [{"labels": AZURE}]}]}, "only points"),
        ({"documents": [{"id": "1", "entities": [{**AZURE[0], "text": "Ana"}]}]}, "their text"),
        ({"Entities": COMPREHEND}, "their text"),
        ({"entities": each(google), "language": "en"}, "their text"),
    ],
)
def test_records_without_their_text_are_refused_with_no_false_hope(record, cause):
    with pytest.raises(NeurotagError, match=cause) as refusal:
        pairs(write_records("a.jsonl", record, record))
    assert advice_in(refusal.value) == []


@pytest.mark.parametrize("name", ["a.json", "a.txt"])
@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize(
    "page",
    [
        "// two\n@",
        "# two\n@\n# done",
        "/* two\nof them */\n@",
        "```json\n@\n```",
        "Here you are:\n\n```json\n@\n```\n\nShall I write more?",
        "Here you are:\n@",
    ],
)
def test_json_under_a_comment_or_in_a_fence(page, indent, name):
    records = [SHAPES["presidio"]] * 2
    assert pairs(write(name, page.replace("@", json.dumps(records, indent=indent)))) == [ANA] * 2


def test_lines_keep_their_numbers_in_a_fence():
    line = json.dumps(SHAPES["gliner"])
    with pytest.raises(NeurotagError, match="line 4: this is not valid JSON"):
        pairs(write("a.txt", f"Sure:\n```jsonl\n{line}\n{line[:-1]}\n{line}\n```\n"))


def test_skipping_is_advised_only_where_most_records_are_good():
    good, bad = ({"text": TEXT, "spans": [[0, end, "PER"]]} for end in (8, 99))
    assert len(read_as_advised([good, bad, good])) == 2
    with pytest.raises(NeurotagError, match="Most records are bad, 2 of the 3") as refusal:
        pairs([bad, good, bad])
    assert advice_in(refusal.value) == []
    with pytest.raises(NeurotagError, match="fewer good ones have spans") as refusal:
        pairs([bad, bad, *[{"text": TEXT, "spans": []}] * 5])
    assert advice_in(refusal.value) == []


def test_prose_that_begins_with_the_folder_of_uploads_is_text():
    text = "/data/upload/ is where Ada put it"
    assert spans_of(write_records("a.jsonl", {"text": text, "label": [[23, 26, "PER"]]})) == [
        "PER Ada"
    ]
