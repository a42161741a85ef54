"""`checkpoint=llm:MODEL` and `teacher=llm:MODEL`, against a mock server on loopback."""

import json
import socket
import threading
import time
from email.utils import formatdate
from pathlib import Path

import pyarrow.parquet as pq
import pytest
from chat_server import Response, completion, error, listing, running_chat_server
from support import (
    metrics_of,
    records,
    spans_of,
    toy_sentences,
    write,
    write_columns,
    write_records,
)

import neurotag

KEY = "sk-made-up-for-this-test"
TEXTS = ["Ada left Lima.", "We met Omar Haddad today.", "It rained."]


@pytest.fixture
def server(monkeypatch):
    monkeypatch.delenv("OPENAI_API_KEY", raising=False)
    monkeypatch.delenv("OPENAI_BASE_URL", raising=False)
    monkeypatch.setattr("neurotag.annotators.llm.client._FIRST_PAUSE", 0.001)
    with running_chat_server() as running:
        yield running


@pytest.fixture
def ask(cli, server):
    def run(command, *settings, status=0):
        model = "checkpoint=llm:tiny", f"llm.url={server.url}", "types=[PER,LOC]"
        return cli(command, *model, *settings, status=status)

    return run


def notes(texts=TEXTS):
    lines = ({"id": number, "text": text} for number, text in enumerate(texts))
    return "input=" + write_records("notes.jsonl", *lines)


def numbered(count):
    return [f"Ada left Lima on day {day}." for day in range(count)]


def spans_in(printed):
    return [(s["type"], s["start_char"], s["end_char"]) for s in records(printed.out)[0]["spans"]]


def test_predict_writes_labels_that_train_reads(ask, server):
    told = ask("predict", notes(), "output=labels.jsonl").err
    assert spans_of("labels.jsonl") == ["PER Ada", "LOC Lima", "PER Omar Haddad"]
    assert len(list(neurotag.read("labels.jsonl"))) == 3
    assert sorted(server.passages) == sorted(TEXTS)
    assert {request.body["model"] for request in server.requests} == {"tiny"}
    assert not any("Authorization" in request.headers for request in server.requests)
    assert told.index("budget is 1,000 requests") < told.index("300 in prompts and 21 in replies")


def test_a_repeat_costs_nothing_but_another_prompt_or_model_is_asked_anew(ask, server):
    first = ask("predict", notes([*TEXTS, TEXTS[0]]))
    again = ask("predict", notes([*TEXTS, TEXTS[0]]))
    assert again.out == first.out and len(server.requests) == 3 and "0 requests" in again.err
    next(Path("cache/llm").rglob("*.json")).write_text('{"spans": [')
    assert ask("predict", notes([*TEXTS, TEXTS[0]])).out == first.out and len(server.requests) == 4
    ask("predict", notes(), "types=[PER,LOC,ORG]")
    ask("predict", notes(), "checkpoint=llm:org/other:7b")
    assert len(server.requests) == 10 and server.requests[-1].body["model"] == "org/other:7b"


def test_the_budget_counts_retries_and_the_next_command_carries_on(ask, server):
    server.reply = lambda request: completion("Hm.") if len(server.requests) == 1 else None
    printed = ask("predict", notes(numbered(30)), "llm.max_requests=11")
    assert len(server.requests) == 11 and len(records(printed.out)) == 10
    assert "Left 20 passages unlabelled: the budget" in printed.err
    printed = ask("predict", notes(numbered(30)))
    assert len(server.requests) == 31
    assert [record["id"] for record in records(printed.out)] == list(range(30))


def test_the_budget_is_one_for_all_the_files_of_a_folder(ask, server):
    Path("in").mkdir()
    for number, text in enumerate(numbered(4)):
        write(f"in/{number}.txt", text)
    ask("predict", "input=in", "output=out/", "llm.max_requests=3")
    assert len(server.requests) == 3


BAD = {
    "cut off": completion(listing(), "length"),
    "only reasoning": completion(None, "length", reasoning_content="Hm"),
    "open reasoning": completion(f"<think>Perhaps {listing()}"),
    "refusal": completion(listing(), refusal="No."),
    "filter": completion(listing(), "content_filter"),
    "prose": completion("I cannot help with that."),
    "empty": completion(""),
    "broken": completion('{"spans": [{"text": "Omar Haddad", "type": "PER"}, {"te'),
    "a draft and then broken": completion(listing() + ' No, wait: {"spans": [{"text": "Om'),
    "another key": completion('{"entities": []}'),
    "null": completion('{"spans": null}'),
    "bare strings": completion('{"spans": ["Omar Haddad"]}'),
    "no choices": Response({"choices": []}),
    "a page": Response("<html>"),
    "500": error(500, "out of memory"),
    "400": error(400, "too long for the context"),
    "dropped": Response("", None),
}


@pytest.mark.parametrize("fault", BAD)
def test_a_bad_reply_is_tried_again_and_never_taken_for_no_spans(ask, server, fault):
    server.reply = lambda request: BAD[fault] if "Omar" in request.passage else None
    printed = ask("predict", notes())
    assert [record["id"] for record in records(printed.out)] == [0, 2]
    assert server.passages.count(TEXTS[1]) == 3 and "Left 1 passage unlabelled" in printed.err
    server.reply = lambda request: BAD[fault] if len(server.requests) == 6 else None
    assert records(ask("predict", notes()).out)[1]["spans"][0]["text"] == "Omar Haddad"
    assert len(server.requests) == 7


def test_no_kind_of_output_passes_an_unlabelled_passage_off_as_labelled(ask, server):
    server.reply = lambda request: BAD["prose"] if "Omar" in request.passage else None
    for form in ("jsonl", "json", "columns", "conllu", "pretty"):
        printed = ask("predict", f"input={write('a.txt', ' '.join(TEXTS))}", f"format={form}").out
        assert "Lima" in printed and "rained" in printed and "Omar" not in printed
    assert len(records(ask("predict", notes([" ".join(TEXTS), TEXTS[0]])).out)) == 1
    write_columns("tokens.conll", toy_sentences(20))
    assert "Omar" not in ask("predict", "input=tokens.conll").out
    ask("predict", notes(), "output=labels.parquet")
    spans = pq.read_table("labels.parquet")["spans"].to_pylist()
    assert [own and len(own) for own in spans] == [2, None, []]


def test_a_job_that_gets_nowhere_stops_and_writes_nothing(ask, server):
    server.reply = lambda request: BAD["prose"]
    for count in (2, 200):
        told = ask("predict", notes(numbered(count)), "output=a.jsonl", status=2).err
        assert "not the JSON" in told and not Path("a.jsonl").exists()
    assert len(server.requests) < 200


@pytest.mark.parametrize(
    "text, mentions, wanted",
    [
        (
            "Paris met Paris.",
            [("Paris", "PER"), ("Paris", "LOC")],
            [("PER", 0, 5), ("LOC", 10, 15)],
        ),
        ("Annabel, Ann2 and Ann's", [("Ann", "PER")], [("PER", 18, 21)]),
        ("We saw NEW  York", [(" new york", "loc")], [("LOC", 7, 16)]),
        ("We saw O'Neil", [("O ' Neil", "PER")], [("PER", 7, 13)]),
        ("Tell us of the US", [("US", "LOC")], [("LOC", 15, 17)]),
        ("Ada left Lima", [("Lima", "LOC"), ("Ada", "PER")], [("PER", 0, 3), ("LOC", 9, 13)]),
        (
            "Lima and Ada left Lima",
            [("Ada", "PER"), ("Lima", "LOC")],
            [("PER", 9, 12), ("LOC", 18, 22)],
        ),
        (
            "New York or York",
            [("York", "PER"), ("New York", "LOC")],
            [("LOC", 0, 8), ("PER", 12, 16)],
        ),
        (
            "😀 İz Straße Zoe\u0301",
            [("STRASSE", "LOC"), ("Zoé", "PER")],
            [("LOC", 5, 11), ("PER", 12, 16)],
        ),
        ("We met Zoe\u0301", [("Zoe", "PER")], []),
        ("我住在北京市", [("北京", "LOC")], [("LOC", 3, 5)]),
    ],
)
def test_strings_are_placed_in_order_at_the_edges_of_words(ask, server, text, mentions, wanted):
    server.reply = lambda request: completion(listing(*mentions))
    assert spans_in(ask("predict", notes([text]))) == wanted


def test_what_cannot_be_used_is_counted_even_from_the_cache(ask, server):
    reply = listing(("Ada", "PER"), ("Ada", "PER"), ("Peru", "LOC"), ("", "LOC"), ("Lima", "CITY"))
    server.reply = lambda request: completion(
        f"<think>{listing()}</think>So:\n```json\n{reply}\n```"
    )
    for _ in range(2):
        printed = ask("predict", notes(TEXTS[:1]))
        assert spans_in(printed) == [("PER", 0, 3)]
        assert "3 spans that could not be placed" in printed.err
        assert "1 span of a type that was not asked for, such as 'CITY'" in printed.err


def test_the_printed_prompt_is_the_one_that_is_sent(ask, cli, server):
    write("types.yaml", "PER: a person's name\nNO: a number\n")
    write_records(
        "examples.jsonl",
        {"text": "It rained in Lima today.", "spans": [[13, 17, "LOC"]]},
        {"text": "Nothing happened.", "spans": []},
        {"text": "We met Ada today.", "spans": [[7, 10, "PER"]]},
    )
    settings = "types=types.yaml", "llm.examples=examples.jsonl", "llm.shots=2", f"text={TEXTS[1]}"
    shown = cli("inspect", "checkpoint=llm:tiny", *settings).out
    ask("predict", *settings)
    system, *rest = [message["content"] for message in server.requests[0].body["messages"]]
    assert "- PER: a person's name\n- NO: a number" in system
    examples = ["We met Ada today.", listing(("Ada", "PER")), "It rained in Lima today.", listing()]
    assert rest == [*examples, TEXTS[1]]
    places = [shown.index(text) for text in (system, *examples[:3], TEXTS[1])]
    assert places == sorted(places)


def test_requests_run_side_by_side(ask, server):
    together = threading.Barrier(4, timeout=20)

    def reply(request):
        if len(server.requests) > 1:
            together.wait()

    server.reply = reply
    printed = ask("predict", notes(numbered(9)), "llm.concurrency=4")
    assert len(server.requests) == 9
    assert [record["text"] for record in records(printed.out)] == numbered(9)


@pytest.mark.parametrize("as_date", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_retry_after_is_honoured_and_costs_no_try(ask, server, as_date):
    def reply(request):
        wait = formatdate(time.time() + 1.3, usegmt=True) if as_date else "0.3"
        return error(429, "slow down", ("Retry-After", wait)) if len(server.requests) == 1 else None

    server.reply = reply
    assert len(records(ask("predict", notes(), "llm.tries=1").out)) == 3
    assert server.requests[1].time - server.requests[0].time >= 0.29


@pytest.mark.parametrize(
    "refused, names_it",
    [({"max_tokens", "temperature"}, True), ({"response_format"}, True), ({"temperature"}, False)],
)
def test_options_that_the_server_refuses_are_dropped_once(ask, server, refused, names_it):
    def reply(request):
        for name in refused & request.body.keys():
            return error(400, f"Unsupported parameter: {name}" if names_it else "Bad request")
        return None

    server.reply = reply
    assert len(records(ask("predict", notes()).out)) == 3
    assert len(server.requests) == 3 + len(refused)
    assert ("max_completion_tokens" in server.requests[-1].body) == ("max_tokens" in refused)


def test_a_reply_that_was_cut_off_gets_more_room(ask, server):
    server.reply = lambda request: BAD["cut off"] if request.body["max_tokens"] < 300 else None
    assert len(records(ask("predict", notes(), "llm.max_tokens=100").out)) == 3


def test_there_is_no_default_address(cli, server, monkeypatch):
    command = "predict", "checkpoint=llm:tiny", "types=[PER]", "text=Ada"
    monkeypatch.setattr("openai.OpenAI", None)  # so that a fault here could send nothing
    assert "llm.url" in cli(*command, status=2).err
    assert "no web address" in cli(*command, "llm.url=127.0.0.1:80", status=2).err
    secret = server.url.replace("//", f"//me:{KEY}@")
    assert KEY not in cli(*command, f"llm.url={secret}", status=2).err


def test_text_goes_only_to_the_address_given(ask, cli, server, monkeypatch):
    with running_chat_server() as other:
        monkeypatch.setenv("OPENAI_BASE_URL", other.url)
        for name in ("http_proxy", "HTTP_PROXY"):
            monkeypatch.setenv(name, other.url.removesuffix("/v1"))
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        server.reply = lambda request: error(307, "", ("Location", f"{other.url}/chat/completions"))
        assert "redirects" in ask("predict", notes(), status=2).err
        assert (len(server.requests), len(other.requests)) == (1, 0)
        cli("predict", "checkpoint=llm:tiny", "types=[PER]", notes())
        assert len(other.requests) == 3


@pytest.mark.parametrize(
    "response, advice",
    [
        (error(401, f"{KEY} is wrong"), "OPENAI_API_KEY"),
        (error(404, "no such model"), "has the model tiny"),
        (error(429, "later", ("Retry-After", "86400")), "in 86,400 seconds"),
    ],
)
def test_what_no_passage_could_pass_stops_the_job(ask, server, monkeypatch, response, advice):
    monkeypatch.setenv("OPENAI_API_KEY", KEY)
    server.reply = lambda request: response
    told = ask("predict", notes(), status=2).err
    assert advice in told and KEY not in told and len(server.requests) == 1


def test_a_stopped_job_keeps_its_replies(ask, server):
    server.reply = lambda request: error(401, "expired") if len(server.requests) > 5 else None
    ask("predict", notes(numbered(8)), "llm.concurrency=1", status=2)
    server.reply, server.requests = lambda request: None, []
    assert len(records(ask("predict", notes(numbered(8))).out)) == 8 and len(server.requests) == 3


def test_a_server_that_is_down_is_named(ask):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}/v1"
        assert f"{url} cannot be reached" in ask("predict", notes(), f"llm.url={url}", status=2).err


@pytest.mark.parametrize("types", ["null", "[]", "[PER,PER]", "[1]", "absent.yaml", "bad.yaml"])
def test_bad_types_are_refused_before_any_request(ask, server, types):
    write("bad.yaml", "PER: a: b\n")
    assert "Error" in ask("predict", notes(), f"types={types}", status=2).err
    assert not server.requests


def test_evaluate_leaves_out_what_was_not_labelled(ask, server, ner_run):
    gold = toy_sentences(40)
    missed = sum("Omar" in sentence.tokens for sentence in gold)
    server.reply = lambda request: BAD["refusal"] if "Omar" in request.passage else None
    data = f"data.test={write_columns('gold.conll', gold)}", "output=-"
    metrics = json.loads(ask("evaluate", *data, "report=report.html").out)
    assert (metrics["f1"], metrics["sentences"]) == (1, 40 - missed)
    assert metrics["unlabelled_sentences"] == missed > 0
    both = json.loads(ask("evaluate", *data, f"checkpoint={ner_run}", "against=llm:tiny").out)
    assert both["sentences"] == both["against"]["sentences"] == 40 - missed
    assert "flatters" in ask("evaluate", *data, "llm.examples=gold.conll").err


def days(count):
    sentences = toy_sentences(count, seed=5)
    lines = (f"On day {day} , {' '.join(s.tokens)}\n\n" for day, s in enumerate(sentences))
    return write("text.txt", "".join(lines))


@pytest.mark.slow
def test_a_student_learns_from_the_labelled_passages_alone(cli, server, monkeypatch):
    monkeypatch.setenv("OPENAI_API_KEY", KEY)
    # Were these refusals taken for passages with no spans, the student would unlearn the name.
    server.reply = lambda request: BAD["refusal"] if " left Lima" in request.passage else None
    settings = [
        *("teacher=llm:tiny", f"llm.url={server.url}", "types=[PER,LOC]", "model=linear_crf"),
        *(f"data.unlabelled={days(300)}", "trainer.max_epochs=3", "llm.max_requests=200"),
    ]
    printed = cli("train", *settings, "output_dir=run")
    assert len(server.requests) == 200 and "in prompts" in printed.err
    assert server.requests[0].headers["Authorization"] == f"Bearer {KEY}"
    spans = neurotag.load("run").annotate("On day 3 , Ada left Lima .").spans
    assert [(span.text, span.type) for span in spans] == [("Ada", "PER"), ("Lima", "LOC")]
    assert metrics_of("run")["agreement"]["f1"] > 0.9
    assert "llm:tiny" in Path("run/README.md").read_text()
    assert KEY not in printed.out + printed.err
    assert not any(KEY.encode() in path.read_bytes() for path in Path().rglob("*.*"))
    cli("train", "output_dir=run", "resume=true", "trainer.max_epochs=4")
    assert len(server.requests) == 200


@pytest.mark.slow
def test_a_student_learns_from_gold_sentences_too(server):
    settings = {"teacher": "llm:tiny", "llm": {"url": server.url}, "model": "linear_crf"}
    settings |= {"train": toy_sentences(30), "data": {"unlabelled": days(40)}}
    with pytest.raises(neurotag.NeurotagError, match="other types"):
        neurotag.train(**settings, types=["DRUG"], output_dir="run")
    assert not server.requests
    neurotag.train(
        "trainer.max_epochs=1", **settings, types={"PER": "", "LOC": ""}, output_dir="run"
    )
    assert len(server.requests) == 40


def test_a_sweep_does_not_spend_the_budget_once_for_each_run(cli, server):
    teacher = "teacher=llm:tiny", f"llm.url={server.url}", "types=[PER,LOC]"
    command = "train", "-m", "seed=1,2", "model=hmm", *teacher, f"data.unlabelled={days(20)}"
    assert "sweep with llm.max_requests=0" in cli(*command, status=2).err
    assert not server.requests


def test_redact_logs_none_of_the_text(ask, server):
    def reply(request):
        if "Omar" in request.passage:
            return error(400, f"Cannot read {request.passage}")
        return completion(listing(("Ada", "PER"), ("Lima Peru", "LOC")))

    server.reply = reply
    printed = ask("redact", notes(TEXTS[:2]), "data.bad_records=skip")
    assert [record["text"] for record in records(printed.out)] == ["[PER_1] left Lima."]
    assert "line 2" in printed.err and "1 span that could not be placed" in printed.err
    assert "answered 400" in printed.err
    assert "Omar" not in printed.err and "Lima" not in printed.err


def test_it_cannot_be_exported_and_a_student_is_advised(cli):
    printed = cli("export", "checkpoint=llm:m", "output=m.onnx", status=2)
    assert "teacher=llm:m" in printed.err
