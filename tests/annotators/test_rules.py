"""Rules, alone and over a model."""

import json
import pickle
import re
from pathlib import Path

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import records, train_small, write, write_records

import neurotag
from neurotag import NeurotagError
from neurotag.annotators.terms import Terms
from neurotag.tags.schemes import find_spans


def found(tagger, text):
    """Give the spans of a text, having checked that its tokens and tags spell just those."""
    document = tagger.annotate(text)
    spelled = [
        (kind, sentence.offsets[start][0], sentence.offsets[end - 1][1])
        for sentence in document.sentences
        for kind, start, end in find_spans(sentence.tags)
    ]
    assert spelled == [(s.type, s.start_char, s.end_char) for s in document.spans]
    assert all(text[s.start_char : s.end_char] == s.text for s in document.spans)
    assert all(len(s.confidences) == len(s.tokens) for s in document.sentences)
    assert tagger.predict_text(text) == document.sentences
    return [(span.type, span.text) for span in document.spans]


def alone(rules):
    return neurotag.load(write("rules.yaml", rules))


def over(run, rules, **options):
    return neurotag.load(run, rules=write("rules.yaml", rules), **options)


def test_a_regex_may_cut_a_token_and_cross_a_sentence():
    tagger = alone(r"""add:
  - {type: CASE, regex: 'no\. (?P<span>\d+/\d\d)'}
  - {type: ID, regex: '(?<=[A-Z])\d+'}
  - {type: ADDRESS, regex: '^Address: (?P<span>.+\n.+)$'}""")
    text = "See no. 123/45 and A12B34.\nAddress: 1 High St.\nLeeds\nThe end."
    expected = [("CASE", "123/45"), ("ID", "12"), ("ID", "34"), ("ADDRESS", "1 High St.\nLeeds")]
    assert found(tagger, text) == expected


def test_terms_are_whole_words_in_any_spacing_and_spelling():
    write("drugs.txt", "\ufeffaspirin\r\n\r\nvitamin C\nStraße\nZoé\n东京\nNO\n")
    tagger = alone("add: [{type: T, terms: drugs.txt, ignore_case: true}, {type: N, terms: [007]}]")
    text = "İ ASPIRIN's aspirins,   Vitamin \r\n c, STRASSE, Zoe\u0301 在东京的 007 1007"
    words = ["ASPIRIN", "Vitamin \r\n c", "STRASSE", "Zoe\u0301", "东京", "007"]
    assert [own for _, own in found(tagger, text)] == words


@given(
    st.lists(st.text("ab -", min_size=1, max_size=4), max_size=4), st.text("abA -\n", max_size=20)
)
def test_terms_match_as_a_regex_of_each_would(terms, text):
    expected = set()
    for term in filter(str.strip, terms):
        pattern = r"\s+".join(map(re.escape, term.split()))
        edge = r"(?!(?<=\w)\w)"
        expected |= {m.span(1) for m in re.finditer(f"(?={edge}({pattern}){edge})", text, re.I)}
    spans = Terms([(term, "T") for term in terms], ignore_case=True)(text)
    assert {(span.start_char, span.end_char) for span in spans} == expected


@pytest.mark.parametrize(
    ("builtin", "hits", "misses"),
    [
        ("email", ["ana.o'neil+x@mail.example.co.uk", "josé@uni-köln.de"], "a@b @ana 3@4.50"),
        ("url", ["https://example.org/a_(b)?x=1", "www.example.org/x"], "http: awww.no"),
        ("ip", ["192.0.2.1", "2001:db8::1", "::ffff:192.0.2.1"], "1.2.3.4.5 999.1.1.1 12:30:45"),
        (
            "iban",
            ["GB82 WEST 1234 5698 7654 32", "DE89370400440532013000"],
            "DE89370400440532013001",
        ),
        ("card", ["4111 1111 1111 1111", "3782-822463-10005"], "4111 1111 1111 1112"),
        (
            "phone",
            ["+34 612 34 56 78", "(415) 555-2671", "020 7946 0958"],
            "2020-01-15 or 12345678",
        ),
    ],
)
def test_builtins_find_what_is_valid(builtin, hits, misses):
    tagger = alone(f"add: [{{type: X, builtin: {builtin}}}]")
    for frame in ("At {}.", "({})", "{}, and more", "Use: {} Then go"):
        for hit in hits:
            assert found(tagger, frame.format(hit)) == [("X", hit)]
    assert found(tagger, misses) == []


def test_a_phone_region_and_cards_side_by_side():
    tagger = alone("add: [{type: P, builtin: phone, region: es}, {type: C, builtin: card}]")
    text = "Tel. 612 345 678. 4111 1111 1111 1111 5555 5555 5555 4444 12/25"
    assert [kind for kind, _ in found(tagger, text)] == ["P", "C", "C"]


@pytest.mark.parametrize("gap", ["\n", "\r\n", "\t"])
def test_a_phone_number_is_found_beside_a_line_or_a_cell_of_digits(gap):
    tagger, numbers = alone("add: [{type: P, builtin: phone}]"), ["020 7946 0958", "415 555 2671"]
    assert [text for _, text in found(tagger, gap.join([*numbers, "12 High St"]))] == numbers
    assert found(tagger, f"Ring 020 7946{gap}0958 now") == [("P", f"020 7946{gap}0958")]


def test_rules_win_and_the_model_keeps_what_they_leave(ner_run):
    tagger = over(ner_run, "add: [{type: SURNAME, terms: [Haddad]}]")
    text = "Omar Haddad left Lima."
    assert found(tagger, text) == [("PER", "Omar"), ("SURNAME", "Haddad"), ("LOC", "Lima")]
    for copy in (tagger, pickle.loads(pickle.dumps(tagger))):
        document = pickle.loads(pickle.dumps(copy.annotate(text)))
        assert [span.found_by for span in document.spans] == ["model", "rule", "model"]
        assert [s.found_by for s in document.sentences[0].spans] == ["model", "rule", "model"]
    [tokens] = tagger.predict([["Omar", "Haddad", "left"]])
    assert tokens.tags == ["B-PER", "B-SURNAME", "O"] and "B-SURNAME" in tagger.tags


@pytest.mark.parametrize(
    ("veto", "left"),
    [
        ("{terms: [Lima]}", ["Omar Haddad"]),
        ("{terms: [left lima], ignore_case: true}", ["Omar Haddad"]),
        ("{terms: [Lima], type: PER}", ["Omar Haddad", "Lima"]),
        ("{terms: [Omar]}", ["Omar Haddad", "Lima"]),
        ("{regex: '^L.*a$'}", ["Omar Haddad"]),
    ],
)
def test_a_veto_drops_the_spans_within_it(ner_run, veto, left):
    tagger = over(ner_run, f"never: [{veto}]")
    assert [text for _, text in found(tagger, "Omar Haddad left Lima.")] == left


def test_a_find_is_repeated_throughout_its_own_document(cli):
    rules = "add: [{type: PER, regex: 'Mr (?P<span>\\w+)'}, {type: N, regex: 'n=(?P<span>7)'}]\n"
    tagger = alone(rules + "repeat: [PER]")
    filler = "Nothing happens here, at some length.\n" * 5_000  # more than any batch
    text = f"Vogt spoke 7 times.\n{filler}Mr Vogt left, n=7. Vogtland stayed. Vogt's hat fell."
    assert [s.text for s in tagger.annotate(text).spans] == ["Vogt", "Vogt", "7", "Vogt"]
    assert [len(d.spans) for d in tagger.annotate_many(["Vogt", "Mr Vogt", "Vogt"])] == [0, 1, 0]
    printed = cli("predict", "checkpoint=rules.yaml", f"input={write('long.txt', text)}").out
    assert sum(len(record["spans"]) for record in records(printed)) == 4


@pytest.mark.parametrize(
    ("kind", "name", "again"),
    [
        ("PER", "Mr George Taylor", ["Taylor"]),
        ("person", "Taylor, George", ["Taylor"]),
        ("PER", "George Taylor Jr.", ["Taylor"]),
        ("PER", "George Taylor's", ["Taylor"]),
        ("PER", "George T.", []),
        ("PER", "George's aunt", []),
        ("ORG", "George Taylor", []),
    ],
)
def test_a_persons_surname_is_repeated_alone(kind, name, again):
    tagger = alone(f'{{add: [{{type: {kind}, terms: ["{name}"]}}], repeat: true}}')
    text = f"Mr Taylor saw an aunt, Jr. and T. there.\n\nHere is {name} now."
    assert found(tagger, text) == [(kind, words) for words in (*again, name)]


def test_a_find_as_long_as_a_picture_is_not_looked_for_again():
    tagger = alone("{add: [{type: X, regex: 'data:(?P<span>\\w+)'}], repeat: true}")
    picture = "QUJD" * 200  # to match a megabyte of this takes hours
    assert len(tagger.annotate(f"data:{picture} and {picture}").spans) == 1


@pytest.mark.parametrize("rules", ["repeat: true", "never: [{terms: [Lima]}]"])
def test_rules_that_add_nothing_cannot_stand_alone(rules):
    with pytest.raises(NeurotagError, match=r"would find nothing.*rules=rules\.yaml"):
        alone(rules)


@pytest.mark.parametrize(
    ("rules", "line", "cause"),
    [
        ("ad:\n  - {type: A, terms: [a]}", 1, "Did you mean add"),
        ("add:\n  - type: A\n    terms: [a]\n    ignorecase: true", 4, "Did you mean ignore_case"),
        ("add:\n  - {type: A, terms: [a]}\nadd: []", 3, "twice"),
        ("add:\n  - {terms: [a]}", 2, "no type"),
        ("add:\n  - {type: A, terms: [a], regex: b}", 2, "exactly one"),
        ("add:\n\n  - {type: A, regex: '(a'}", 3, "regex cannot be read"),
        ('add:\n  - {type: A, regex: "\\ba"}', 2, "single quotes"),
        ("add:\n  - {type: A, terms: missing.txt}", 2, "no such file"),
        ("add:\n  - {type: A, builtin: mail}", 2, "Did you mean email"),
        ("add:\n  - {type: A, builtin: phone, region: XX}", 2, "no region"),
        ("never:\n  - {builtin: email}", 2, "not one of"),
        ("repeat: PER", 1, "list of types"),
        ("add:\n  - {type: A, regex: [}", 2, "not YAML"),
    ],
)
def test_a_mistake_is_refused_with_its_line(rules, line, cause):
    with pytest.raises(NeurotagError, match=rf"rules\.yaml, line {line}: .*{cause}"):
        alone(rules)


def test_a_regex_that_runs_away_is_stopped(monkeypatch):
    monkeypatch.setattr("neurotag.annotators.rules._LEAST_SECONDS", 0.05)
    tagger = alone("add:\n  - {type: A, terms: [a]}\n  - {type: B, regex: '(a|aa)+$'}")
    with pytest.raises(NeurotagError, match=r"rules\.yaml, line 3: .*ran away") as error:
        tagger.annotate("a" * 80 + "!")
    assert "aaaa" not in str(error.value)


def test_a_plain_list_has_its_own_name_for_a_type(ner_run):
    write("drug.txt", "aspirin\nBayer AG\tORG\n")
    text = "Ada left aspirin at Bayer AG"
    assert found(neurotag.load("drug.txt"), text) == [("DRUG", "aspirin"), ("ORG", "Bayer AG")]
    assert ("DRUG", "aspirin") in found(neurotag.load(ner_run, rules="drug.txt"), text)


def test_rules_need_a_model_of_spans(pos_run):
    with pytest.raises(NeurotagError, match="needs a model that finds spans"):
        over(pos_run, "repeat: true")


def test_every_output_says_what_found_a_span(cli, ner_run):
    write("rules.yaml", "add: [{type: X, regex: 'now\\. Then'}]")
    text = "Ada left Lima now. Then it rained."
    write_records("in.jsonl", {"text": text})
    command = ["predict", f"checkpoint={ner_run}", "input=in.jsonl"]
    [record] = records(cli(*command, "rules=rules.yaml").out)
    assert [(s["text"], s["found_by"]) for s in record["spans"]][::2] == [
        ("Ada", "model"),
        ("now. Then", "rule"),
    ]
    assert [(s["type"], s["start"], s["end"]) for s in record["spans"]] == find_spans(
        record["tags"]
    )
    assert "found_by" not in cli(*command).out
    rows = cli(*command, "rules=rules.yaml", "format=csv").out.splitlines()
    assert [row.rpartition(",")[2] for row in rows[:4]] == ["found_by", "model", "model", "rule"]
    tag = pickle.dumps(neurotag.TableTagger(ner_run, rules="rules.yaml"))
    Path("rules.yaml").unlink()
    [spans] = pickle.loads(tag)(pa.table({"text": [text]}))["spans"].to_pylist()
    assert (spans[2]["text"], spans[2]["found_by"]) == ("now. Then", "rule")


@pytest.mark.slow
def test_rules_alone_can_teach():
    write("rules.yaml", "add: [{type: DRUG, terms: [aspirin, vitamin C]}]")
    write("notes.txt", "She took aspirin today.\nHe took vitamin C twice.\nNothing else.\n" * 20)
    settings = {"teacher": "rules.yaml", "data": {"unlabelled": "notes.txt"}}
    student = train_small(model="linear_crf", output_dir="student", **settings)
    assert [span.text for span in student.annotate("He took vitamin C.").spans] == ["vitamin C"]
    assert json.loads(Path("student/metrics.json").read_text())["agreement"]["f1"] == 1
