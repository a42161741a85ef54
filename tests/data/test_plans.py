"""A file has one plan: it is voted on, can be given by hand, and holds for every record."""

import csv
import io
import json
import logging
import sys
import tracemalloc
from pathlib import Path

import pytest
from support import advice_in, pairs, read_as_advised, spans_of, write, write_records

import neurotag
from neurotag import NeurotagError
from neurotag.data.readers import raw_spans
from neurotag.data.sniff import records as record_sniffer

TEXT, SPANS = "Ana Ruiz saw Lima.", [[0, 8, "PER"], [13, 17, "LOC"]]
BOTH = ["PER Ana Ruiz", "LOC Lima"]
RECORD = {"text": TEXT, "spans": SPANS}


def test_a_record_of_another_shape_is_a_bad_record():
    odd = {"text": TEXT, "spans": [{"start": 0, "end": 8, "label": "PER"}]}
    with pytest.raises(NeurotagError, match=r"line 4: .*type at 3, start at 1, end at 2"):
        pairs(write_records("a", RECORD, RECORD, RECORD, odd))


def test_a_close_vote_offers_both_readings():
    record = {"text": "the drug aspirin", "entities": [["drug", "aspirin"]]}
    with pytest.raises(NeurotagError, match=r"'drug' as 'aspirin', or .* 'aspirin' as 'drug'"):
        pairs([record])
    assert spans_of([record], span_type=1, span_text=2) == ["drug aspirin"]


@pytest.mark.parametrize("form", ["{0} {1} {2}", "{0},{1} {2}", "{0}:{1}:{2}", "{2} {0} {1}"])
def test_a_span_may_be_a_string(form):
    assert spans_of([{"text": TEXT, "spans": [form.format(*span) for span in SPANS]}]) == BOTH


def test_spans_that_share_a_string_are_reported(caplog):
    pairs([{"text": TEXT, "label": "0,8,PER|13,17,LOC"}])
    assert "it is read with no labels" in caplog.text


@pytest.mark.parametrize(
    "entities",
    [
        {"DATE": ["1990-1995"], "PER": ["Ana"], "LOC": ["Lima"]},
        [["1990-1995", "DATE"], ["Ana", "PER"], ["Lima", "LOC"]],
    ],
)
def test_words_that_look_like_offsets_are_outvoted(entities):
    record = {"text": "Ana saw Lima in 1990-1995.", "entities": entities}
    assert spans_of([record]) == ["PER Ana", "LOC Lima", "DATE 1990 - 1995"]


def test_a_start_that_only_numbers_the_spans_is_no_offset():
    spans = [{"start": n, "label": t, "text": TEXT[a:b]} for n, (a, b, t) in enumerate(SPANS)]
    assert spans_of([{"text": f"Then {TEXT}", "entityMentions": spans}]) == BOTH


def test_the_labelled_words_of_a_text_are_not_all_its_tokens():
    words = [{"word": "Lima", "tag": "LOC"}]
    with pytest.raises(NeurotagError, match="only some of the words") as refusal:
        pairs([{"source": TEXT, "found": words}])
    assert advice_in(refusal.value)[:2] == ["data.text=source", "data.label=found"]


def test_tokens_that_are_objects_with_other_keys_are_asked_about():
    assert read_as_advised([{"tokens": [{"lex": "Ana"}], "tags": ["B-PER"]}]) == [
        (["Ana"], ["B-PER"])
    ]


def test_the_words_of_a_span_are_not_advised_as_its_type():
    spans = [{"start": 13, "end": 17, "text": "Lima", "notes": [{"name": "LOC"}]}]
    with pytest.raises(NeurotagError) as refusal:
        pairs([{"text": TEXT, "spans": spans}])
    assert advice_in(refusal.value) == ["data.span_type=notes.name"]


def test_a_column_with_too_few_tags_is_not_advised():
    row = f"{TEXT},\"['Lima']\",\"['city']\"\n"
    with pytest.raises(NeurotagError, match="None of them reads"):
        pairs(write("a.csv", f"text,found,kinds\n{row * 2}"))


def test_a_change_of_script_is_the_edge_of_a_word(caplog):
    pairs([{"text": "Limaと東京", "spans": [[0, 4, "LOC"]]}])
    assert "inside a word" not in caplog.text


def test_paths_go_through_lists_objects_and_json_in_a_string():
    answer = {"found": {"a": [{"at": [{"p": s, "q": e}], "is": {"v": t}} for s, e, t in SPANS]}}
    turns = [{"say": "Be brief."}, {"say": json.dumps({"q": TEXT})}, {"say": json.dumps(answer)}]
    path = write("a.json", json.dumps({"x": [{"y": [{"turns": turns}]}]}))
    plan = {"records": "x.y", "text": "turns.2.say.q", "label": "turns.3.say.found"}
    plan |= {"span_start": "*.at.p", "span_end": "*.at.q", "span_type": "*.is.v"}
    assert spans_of(path, **plan) == BOTH


def test_a_tool_can_be_named_or_turned_off():
    record = {**RECORD, "answer": "reject"}
    assert spans_of([record]) == []
    assert spans_of([record], tool="none") == BOTH
    with pytest.raises(NeurotagError, match=r"data\.tool=other is not one of none, "):
        pairs([record], tool="other")


def test_a_prompt_is_never_advised_as_the_text():
    record = {"instruction": f"List the names in: {TEXT}", "output": '{"PER": ["Ana Ruiz"]}'}
    with pytest.raises(NeurotagError, match="found no tokens or text") as refusal:
        pairs([record])
    assert advice_in(refusal.value) == []


def test_only_settings_that_read_the_sample_are_advised():
    record = {"title": "A day out", "story": TEXT, "summary": "Ana went to town today", "spans": [
        {"start": 13, "end": 17, "label": "LOC", "text": "Lima"}
    ]}  # fmt: skip
    with pytest.raises(NeurotagError, match="to read 'Lima' as 'LOC'") as refusal:
        pairs([record])
    assert advice_in(refusal.value) == ["data.token=story"]


@pytest.mark.parametrize("late", [{"spans": SPANS}, {"meta": {"entities": SPANS}}])
def test_labels_that_first_come_late_are_read_or_refused(late, monkeypatch):
    records = [*[{"text": "No."}] * 300, {"text": TEXT, **late}]
    assert spans_of(records) == BOTH
    monkeypatch.setattr(record_sniffer, "_FARTHEST", 50)
    with pytest.raises(NeurotagError, match=r"sentence 301: '.*' looks like labels") as refusal:
        pairs(records)
    ignore = advice_in(refusal.value)[1].removeprefix("data.ignore=")
    assert spans_of(records, ignore=ignore) == []


def test_late_labels_beside_those_that_are_read_get_a_warning(caplog):
    assert len(pairs([*[RECORD] * 300, {**RECORD, "drugs": [[9, 12, "X"]]}])) == 301
    assert "1 records have 'drugs', which looks like labels" in caplog.text
    assert "sentence 301" in caplog.text


@pytest.mark.parametrize(
    "late",
    [
        '<s><ENAMEX TYPE="PER">Ana Ruiz</ENAMEX> saw <ENAMEX TYPE="LOC">Lima</ENAMEX>.</s>',
        f'<s><text>{TEXT}</text><PER start="0" end="8"/><LOC start="13" end="17"/></s>',
    ],
)
def test_labels_that_come_after_the_head_of_xml_are_read(late):
    plain = "<s><text>No.</text></s>\n" if "<text>" in late else "<s>No.</s>\n"
    spans = [
        s
        for d in neurotag.read_documents(write("a", f"<all>\n{plain * 5_100}{late}</all>"))
        for s in d.spans
    ]
    assert [f"{span.type} {span.text}" for span in spans] == BOTH


@pytest.mark.parametrize("edited", ["tags", "spans"])
@pytest.mark.parametrize("overlaps", [None, "keep"])
def test_a_correction_of_only_the_tags_or_the_spans_is_not_lost(cli, ner_run, edited, overlaps):
    record = json.loads(cli("predict", f"checkpoint={ner_run}", "text=Ada left Lima.").out)
    assert spans_of([record], overlaps=overlaps) == ["PER Ada", "LOC Lima"]
    record[edited] = record["spans"][:1] if edited == "spans" else ["B-PER", "O", "O", "O"]
    with pytest.raises(NeurotagError, match=r"'tags' and 'spans' disagree: only .* 'Lima' as"):
        pairs([record], overlaps=overlaps)
    assert spans_of([record], label=edited, overlaps=overlaps) == ["PER Ada"]


def test_tags_and_spans_of_another_tool_that_disagree_get_a_warning(caplog):
    record = {
        **RECORD,
        "tokens": ["Ana", "Ruiz", "saw", "Lima", "."],
        "tags": [*"OOO", "B-LOC", "O"],
    }
    assert spans_of([record]) == ["LOC Lima"]
    assert "only the list of spans has 'Ana Ruiz' as 'PER'" in caplog.text


def test_skipping_tells_its_cost_and_never_loses_most(caplog):
    long = {
        "text": "a " * 40,
        "spans": [*([2 * i, 2 * i + 1, "X"] for i in range(9)), [0, 999, "X"]],
    }
    assert len(pairs([*[RECORD] * 20, long], bad_records="skip")) == 20
    assert "costs 40 of 140 tokens and 10 of 50 spans" in caplog.text
    few = [*[RECORD] * 3, long]
    with pytest.raises(NeurotagError, match=r"would lose most of the data: .* 10 of 16 spans"):
        pairs(few, bad_records="skip")
    assert len(pairs(few, bad_records="skip", check=False)) == 3
    with pytest.raises(NeurotagError, match="most of the data") as refusal:
        pairs(few)
    assert advice_in(refusal.value) == []


def test_a_spoiled_document_of_a_folder_can_be_skipped_and_the_folder_has_one_summary(caplog):
    caplog.set_level(logging.INFO)
    Path("d").mkdir()
    for number in range(5):
        write(f"d/{number}.txt", TEXT)
        write(
            f"d/{number}.ann",
            f"T1\tLOC {13 - (number == 2)} 17\t{'Lima' if number != 2 else 'Oslo'}\n",
        )
    assert spans_of("d", bad_records="skip") == ["LOC Lima"] * 4
    said = [record.message.partition(":")[0] for record in caplog.records]
    assert said == [
        "Reading d/0.ann and those like it among 5 files",
        "First sentence",
        "Read 5 files",
        "Skipped 1 bad record of 5 (data.bad_records=skip), which costs "
        "4 of 24 tokens and 1 of 5 spans",
    ]


@pytest.mark.parametrize(
    ("tags", "renamed"),
    [
        ("B-PERSON I-PERSON B-DATE O", "B-PER I-PER O O"),
        ("I-GPE I-LOC I-LOC O", "I-LOC B-LOC I-LOC O"),  # two spans stay two
        ("S-GPE B-DATE E-DATE PERSON-S", "S-LOC O O PER-S"),
        ("PERSON O GPE DATE", "PER O LOC O"),
    ],
)
def test_types_are_renamed_merged_and_dropped(tags, renamed):
    path = write("a.tsv", "".join(f"w{i}x\t{tag}\n" for i, tag in enumerate(tags.split())))
    names = {"PERSON": "PER", "GPE": "LOC", "DATE": None}
    assert pairs(path, rename=names, label=2)[0][1] == renamed.split()


def test_a_dropped_type_overlaps_nothing(caplog):
    record = {"text": TEXT, "spans": [*SPANS, [0, 17, "EVENT"]]}
    assert spans_of([record], rename={"EVENT": None, "LOC": "GPE"}) == ["PER Ana Ruiz", "GPE Lima"]
    pairs([RECORD], rename={"per": "X"})
    assert "none of the types that data.rename names" in caplog.text
    with pytest.raises(NeurotagError, match="must give each type its new name"):
        pairs([RECORD], rename=["PER"])


def test_a_model_remembers_its_renaming(cli):
    path = write_records("a", *[RECORD] * 10)
    tagger = neurotag.train(
        train=path, model="hmm", output_dir="run", data={"rename": {"PER": "NAME", "LOC": None}}
    )
    assert sorted(tagger.tags) == ["B-NAME", "I-NAME", "O"]
    assert neurotag.evaluate("run", path)["f1"] == 1
    cli(
        "evaluate", "checkpoint=run", f"data.test={path}", "data.rename={PER:NAME}", "output=m.json"
    )
    assert json.loads(Path("m.json").read_text())["recall"] == 0.5


def test_the_training_files_plan_settles_what_a_small_file_leaves_open():
    words = ["Ana", "Ruiz", "saw", "Lima", "."]
    train = [{"tokens": words, "entities": [[0, 1, "PER"], [3, 3, "LOC"]]}] * 10
    neurotag.train(train=write_records("a", *train), model="hmm", output_dir="run")
    test = write_records("b", {"tokens": words, "entities": [[0, 1, "PER"]]})
    with pytest.raises(NeurotagError, match="not clear where the spans end"):
        pairs(test)
    assert neurotag.evaluate("run", test)["recall"] == 1


def test_several_tasks_are_read_in_one_pass(monkeypatch):
    piped = b"word\tpos\tner\nAna\tN\tB-PER\nsang\tV\tO\n"
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(piped)))
    [sentence] = neurotag.read("-", label=["ner", "pos"])
    assert sentence.tasks == {"ner": ["B-PER", "O"], "pos": ["N", "V"]}


def test_each_task_has_its_own_schema(cli):
    record = {"text": TEXT, "who": SPANS[:1], "where": [{"from": 13, "to": 17, "kind": "LOC"}]}
    command = ("inspect", f"data.train={write_records('a', record)}", "data.label=[who,where]")
    printed = cli(*command).out
    assert "'data.span_type=[3,kind]' 'data.span_start=[1,from]'" in printed
    assert cli(*command, "data.span_type=[3,kind]", "data.span_start=[1,from]").out == printed


def test_further_cells_are_passed_over_only_when_asked():
    rows = ["0\tThen\tO", "1\tAna\tB-PER\tbn:1\tA singer.", "2\tsang\tO", "", "0\tYes\tO"]
    path = write("a.tsv", "\n".join(rows))
    with pytest.raises(NeurotagError, match=r"line 2: .*data\.check=false"):
        pairs(path)
    assert spans_of(path, check=False) == ["PER Ana"]


def test_a_wrapper_is_not_advised_as_the_text_of_its_records():
    marks = [{"first_ch": start, "last_ch": end, "pen": kind} for start, end, kind in SPANS]
    whole = {"tool": "Marker", "sheets": [{"wording": TEXT, "marks": marks}]}
    with pytest.raises(NeurotagError, match=r"Set data\.records=sheets") as refusal:
        pairs(write("a.json", json.dumps(whole)))
    assert "data.token" not in str(refusal.value)


def test_a_span_past_the_sample_is_parsed_once(monkeypatch):
    parsed, parse = [], raw_spans.raw_spans
    monkeypatch.setattr(raw_spans, "raw_spans", lambda v, s: parsed.append(v) or parse(v, s))
    last = [[0, 3, "X"]]
    assert spans_of([*[RECORD] * 300, {"text": TEXT, "spans": last}])[-1] == "X Ana"
    assert parsed.count(last) == 1


def test_reading_leaves_the_limit_of_the_csv_module_alone():
    before = csv.field_size_limit(1_000)
    try:
        [document] = neurotag.read_documents(write("a.csv", f'id,text\n1,"{"Hi, you. " * 500}"\n'))
        assert (len(document.text), csv.field_size_limit()) == (4_500, 1_000)
    finally:
        csv.field_size_limit(before)


@pytest.mark.slow
def test_finding_the_format_takes_no_more_of_a_line_than_its_start(monkeypatch):
    monkeypatch.setattr("neurotag.data.source._HEAD_BYTES", 1 << 15)  # tracing makes 1 MB slow
    write("a", "ab, cd/e " * 1_200_000)
    tracemalloc.start()
    [document] = neurotag.read_documents("a")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(document.text)
    with pytest.raises(NeurotagError, match="a, line 1: this sentence has more than 10,000,000"):
        pairs("a")


def test_a_bioc_passage_with_a_text_and_sentences_is_read_once():
    mark = {"infons": {"type": "LOC"}, "text": "Lima", "locations": [{"offset": 18, "length": 4}]}
    sentence = {"offset": 5, "text": TEXT, "annotations": [mark]}
    passage = {"offset": 5, "text": TEXT, "sentences": [sentence], "annotations": []}
    xml = (
        f"<collection><passage><offset>5</offset><text>{TEXT}</text><sentence><offset>5</offset>"
        f'<text>{TEXT}</text><annotation><infon key="type">LOC</infon><text>Lima</text>'
        '<location offset="18" length="4"/></annotation></sentence></passage></collection>'
    )
    for source in ([{"documents": [{"passages": [passage]}]}], write("a.xml", xml)):
        assert len(pairs(source)) == 1 and spans_of(source) == ["LOC Lima"]


@pytest.mark.parametrize(
    "marks",
    [
        '<t:PER begin="0" end="8"/><t:LOC begin="13" end="17"/>',
        '<n:NamedEntity begin="0" end="8" value="PER"/>'
        '<n:Location begin="13" end="17" value="LOC"/>',
    ],
)
def test_xmi_of_version_1_1_with_an_element_for_each_type(marks):
    sofa = '<cas:Sofa sofaString="Ana Ruiz saw&#12;Lima."/>'
    write("a.xmi", f'<?xml version="1.1"?><xmi:XMI xmlns:xmi="x">{marks}{sofa}</xmi:XMI>')
    [document] = neurotag.read_documents("a.xmi")
    assert document.text == "Ana Ruiz saw\fLima."
    assert [f"{span.type} {span.text}" for span in document.spans] == BOTH


def test_ontonotes_leaves_off_a_part_of_a_token():
    line = 'a <ENAMEX TYPE="GPE" S_OFF="4" E_OFF="6">pro-Peru-based</ENAMEX> firm .'
    assert spans_of(write("a.name", f"<DOC>\n{line}\n</DOC>\n")) == ["GPE Peru"]


KILI = [{"beginOffset": s, "endOffset": e, "categories": [{"name": t}]} for s, e, t in SPANS]
NIKL = [{"form": TEXT[s:e], "label": t, "begin": s, "end": e} for s, e, t in SPANS]
TAXONOMY = [
    {"type": "taxonomy", "value": {"start": s, "end": e, "taxonomy": [["All", t]]}}
    for s, e, t in SPANS
]
SEGMENTS = [("PER", "Ana Ruiz"), ("other", "saw"), ("LOC", "Lima")]


@pytest.mark.parametrize(
    "whole",
    [
        [{"content": TEXT, "labels": [{"jsonResponse": {"JOB": {"annotations": KILI}}}]}],
        {
            "document": [
                {"id": "1", "sentence": [{"form": TEXT, "word": [{"form": "x"}], "NE": NIKL}]}
            ]
        },
        [{"data": {"text": TEXT}, "annotations": [{"result": TAXONOMY}]}],
        [
            {
                "document": TEXT,
                "tokens": [{"start": s, "end": e, "entityLabel": t} for s, e, t in SPANS],
            }
        ],
        {"form": [{"label": t, "words": [{"text": w} for w in ws.split()]} for t, ws in SEGMENTS]},
        {"turns": [{"utterance": TEXT, "frames": [{"slots": NIKL}, {"service": "none"}]}]},
    ],
    ids=["kili", "nikl", "taxonomy", "ubiai", "funsd", "deep in lists"],
)
def test_known_tools(whole):
    assert spans_of(write("a.json", json.dumps(whole))) == BOTH


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"messages": [{"role": "user", "content": "Who is in: Ana sang"}]}', "conversations"),
        ('m="aspirin" 3:0 3:0||do="81 mg" 3:1 3:2||mo="nm"\n', "i2b2's medications"),
    ],
)
def test_labels_that_cannot_be_read_are_not_taken_for_text(text, cause):
    with pytest.raises(NeurotagError, match=cause):
        pairs(write("a.txt", text))


def test_a_sample_in_a_fence_above_the_list_is_named_as_the_cause():
    page = f"Like this:\n```json\n{json.dumps(RECORD)}\n```\nAll:\n```json\n@\n```\n"
    with pytest.raises(NeurotagError, match="line 7: a list starts here, below other JSON"):
        pairs(write("a.txt", page.replace("@", json.dumps([RECORD] * 2, indent=1))))


def test_texts_inside_a_record_that_has_its_own_are_asked_about():
    write_records("a", {"message": TEXT, "replies": [{"text": "Good to hear"}]})
    assert read_as_advised("a", 0)[0][0][0] == "Ana"
    assert read_as_advised("a", 1)[0][0][0] == "Good"


def test_a_span_that_ends_inside_a_word_is_named(caplog):
    pairs(write_records("a", RECORD, {"text": TEXT, "spans": [[13, 16, "LOC"]]}))
    assert "The first is 'Lim' in a, line 2" in caplog.text


def test_documents_are_made_of_the_sentences_that_belong_together():
    write("a", "-DOCSTART- O\n\nAna B-PER\nsang O\n\nIn O\nLima B-LOC\n\n-DOCSTART- O\n\nYes O\n")
    first, second = neurotag.read_documents("a")
    assert (first.id, first.text, second.text) == ("a#1", "Ana sang\nIn Lima", "Yes")
    assert [(s.text, s.start_char) for s in first.spans] == [("Ana", 0), ("Lima", 12)]
    assert pairs([first, second]) == pairs("a")


def test_a_long_text_is_one_document():
    text = "Ana sang all through the night.\n\n" * 50_000
    assert [document.text for document in neurotag.read_documents(write("a.txt", text))] == [text]


@pytest.mark.slow
def test_the_shared_plans(corpora):
    folder = corpora.parent / "inputs" / "plans"
    if not folder.exists():
        pytest.skip("no inputs/plans/ beside NEUROTAG_DATA")
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        try:
            read = list(neurotag.read(folder / name, **expected.get("options", {})))
        except NeurotagError:
            assert expected.get("refused") or expected.get("or_refused"), name
            continue
        spans = [[[t, " ".join(s.tokens[a:b])] for t, a, b in s.spans] for s in read]
        found = {"first": read[0].tokens, "first_tags": read[0].tags, "sentences": len(read)}
        found |= {"spans": [span for own in spans for span in own], "last_spans": spans[-1]}
        keys = expected.keys() - {"check", "or_refused", "options"}
        assert {key: found.get(key) for key in keys} == {key: expected[key] for key in keys}, name


@pytest.mark.parametrize("gap", ["\n", " "])
@pytest.mark.parametrize("name", ["a.csv", "a.tsv"])
def test_a_quoted_cell_may_run_past_the_head(name, gap):
    texts = [gap.join(['We met "Ada" there, and then we all left.'] * 30_000), "It rained all day."]
    with open(name, "w", newline="") as file:
        writer = csv.writer(file, delimiter="," if name == "a.csv" else "\t")
        writer.writerows([["id", "text"], *enumerate(texts)])
    assert [document.text for document in neurotag.read_documents(name)] == texts


def test_a_first_record_of_another_kind_is_outvoted():
    assert spans_of([{**RECORD, "text": 7}, *[RECORD] * 3], bad_records="skip") == BOTH * 3
