"""`neurotag label`, through its routes and its file."""

import errno
import json
import random
import re
import shlex
import subprocess
import sys
import threading
from dataclasses import replace
from pathlib import Path
from unittest import mock

import pytest
from chat_server import completion, running_chat_server
from sitting import Client, saved, sitting, triples
from support import NAMES, pairs, records, toy_sentences, write, write_columns, write_records

import neurotag

TYPES = "types=[PER,LOC]"
NOTES = ("input=notes.txt", TYPES)


@pytest.fixture
def refused(cli):
    """Give the error of a command. One that is wrongly let through ends at once."""

    def run(*settings):
        with (
            mock.patch("neurotag.cli.label.Worker"),
            mock.patch("neurotag.labelling.learners.Learner.start"),
            mock.patch("neurotag.deploy.server.listen.listen"),
        ):
            return cli("label", *settings, status=2).err

    return run


def write_notes(count):
    """Write distinct sentences, and give their texts."""
    texts = [f"On day {n} {' '.join(s.tokens)}" for n, s in enumerate(toy_sentences(count))]
    write("notes.txt", "\n\n".join(texts))
    return texts


def gold(text):
    found = ((kind, re.search("|".join(names), text)) for kind, names in NAMES.items())
    return sorted(((kind, *match.span()) for kind, match in found if match), key=lambda s: s[1])


def answer_rightly(call, count):
    shown = []
    for _ in range(count):
        shown.append(call("next"))
        call.answer(shown[-1], *gold(shown[-1]["text"]))
    return shown


def test_each_distinct_sentence_comes_once_in_its_context_and_across_sittings():
    write("notes.txt", "It rained. We stayed in. It rained. It\nrained. Then it stopped.")
    with sitting(*NOTES) as call:
        shown = [call("next")]
        assert call("next") == shown[0]
        call("answer", {"id": shown[0]["id"], "skip": True})
        shown += answer_rightly(call, 1)
    with sitting(*NOTES) as call:
        assert call("earlier/0")["before"] == shown[1]["before"]
        shown += answer_rightly(call, 1)
        assert call("next")["id"] is None
    assert {own["text"]: (own["before"], own["after"]) for own in shown} == {
        "It rained.": ("", "We stayed in."),
        "We stayed in.": ("It rained.", "It rained."),
        "Then it stopped.": ("It\nrained.", ""),
    }
    assert saved() == [(own["text"], []) for own in shown[1:]]


def test_text_with_no_stops_is_shown_in_parts_and_none_is_lost():
    words = [f"word{n}" for n in range(610)]
    write("notes.txt", " ".join(words))
    with sitting(*NOTES, "data.format=text") as call:
        shown = answer_rightly(call, 11)
    found = [own["text"][a:b] for own in shown for a, b in own["tokens"]]
    assert sorted(found) == sorted(words)


def test_a_long_input_is_sampled_from_end_to_end():
    write("notes.txt", " ".join(f"This is number {n}." for n in range(3_000)))
    with sitting(*NOTES, "pool=20") as call:
        assert call.settle()["sentences"] == 3_000
        numbers = [int(own["text"][15:-1]) for own in answer_rightly(call, 20)]
        assert call("next")["id"] is None
    assert {number // 1_000 for number in numbers} == {0, 1, 2}


@pytest.mark.slow
def test_the_model_takes_over_from_the_rules_and_is_scored_on_what_it_has_not_learned(cli):
    write_notes(200)
    write("rules.yaml", "add: [{type: PER, terms: ['On']}, {type: OTHER, terms: [day]}]")
    with sitting(*NOTES, "rules=rules.yaml", "score_every=3", learns=True) as call:
        assert triples(call("next")["spans"]) == [("PER", 0, 2)]
        shown = answer_rightly(call, 30)
        call.settle()
        shown += answer_rightly(call, 15)
        last = call("next")
        assert triples(last["spans"]) == gold(last["text"]) != []
        # Answers that no model could foresee must lower the score, even once they are learned.
        before = call("status")["curve"]
        for _ in range(9):
            call.answer(call("next"), ("LOC", 3, 6))
        status = call.settle()
    assert [own["blind"] for own in shown] == [False, False, True] * 15
    assert not any(own["spans"] for own in shown[2::3])
    assert before[-1]["f1"] > 0.8 and status["curve"][: len(before)] == before
    assert status["curve"][-1]["f1"] < before[-1]["f1"] - 0.1

    blind = [r for r in records(Path("labels.jsonl").read_text()) if r["labelling"]["blind"]]
    right = total = 0
    for record in (own for own in blind if "model" in own["labelling"]):
        true = {f"{a} {b} {kind}" for kind, a, b in triples(record["spans"])}
        right += len(true & set(record["labelling"]["model"]))
        total += len(true) + len(record["labelling"]["model"])
    assert status["curve"][-1]["f1"] == pytest.approx(2 * right / total)
    with sitting(*NOTES, "pool=1") as call:
        assert [p["f1"] for p in call("status")["curve"]] == [p["f1"] for p in status["curve"]]

    printed = cli(*shlex.split(status["command"])[1:], "model=hmm")
    assert "54 " in printed.err and "B-PER" in neurotag.load("runs/labels").tags


def test_rules_give_the_types_and_find_the_first_rare_spans():
    write("notes.txt", " ".join(f"It rained on day {n}." for n in range(30)) + " We left Lima.")
    write("rules.yaml", "add: [{type: LOC, terms: [Lima]}]")
    with (
        mock.patch("neurotag.labelling.hints._SEARCH_SECONDS", 60),
        sitting("input=notes.txt", "rules=rules.yaml", "score_every=0") as call,
    ):
        shown = call("next")
    assert shown["types"] == [["LOC", ""]] and triples(shown["spans"]) == [("LOC", 8, 12)]


def test_a_language_model_suggests_without_holding_up_the_page():
    write("notes.txt", "Ada left Lima. Ada left Köln. Ada left us.")
    may_reply = threading.Event()

    def reply(request):
        may_reply.wait(60)
        return completion("No.") if request.passage == "Ada left us." else None

    with running_chat_server() as server:
        server.reply = reply
        asking = "checkpoint=llm:mock", f"llm.url={server.url}", "llm.tries=1"
        with sitting(*NOTES, *asking, "score_every=0") as call:
            early = call("next/now")
            assert early["pending"] and early["spans"] == []
            may_reply.set()
            for _ in range(3):
                shown = call("next")
                call.answer(shown, *triples(shown["spans"]))
    assert len(server.requests) == 3
    assert dict(saved())["Ada left Köln."] == [("PER", "Ada"), ("LOC", "Köln")]
    # A refusal must not count as a claim that the sentence has no spans.
    notes = {r["text"]: r["labelling"] for r in records(Path("labels.jsonl").read_text())}
    assert [text for text in notes if "hint" not in notes[text]] == ["Ada left us."]


@pytest.mark.slow
def test_the_least_sure_come_first_and_one_doubt_is_not_raised_twice_running():
    known = [f"On day {n} Ada left" for n in range(60)]
    odd = [f"{name} {verb} left" for name in ("Xq", "Zw") for verb in ("day", "On", "left")]
    write("notes.txt", "\n\n".join(known + odd))
    spans = ([{"type": "PER", "start_char": len(t) - 8, "end_char": len(t) - 5}] for t in known)
    write_records("labels.jsonl", *({"text": t, "spans": next(spans)} for t in known[:20]))
    with sitting(*NOTES, "score_every=0", learns=True) as call:
        assert call.settle()["learned"] == 20
        with mock.patch("neurotag.labelling.learners.Learner.wake"):
            texts = [own["text"] for own in answer_rightly(call, 2)]
    assert set(texts) <= set(odd) and texts[0][:2] != texts[1][:2]


@pytest.mark.slow
def test_a_transformer_learns_behind_the_page(tiny_bert):
    write_notes(20)
    with sitting(*NOTES, "model.transformer=bert", learns=True) as call:
        answer_rightly(call, 8)
        status = call.settle()
        answer_rightly(call, 1)
    assert (status["learned"], status["problem"]) == (8, "")
    assert "model=frozen_transformer model.transformer=bert" in status["command"]
    assert "model" in records(Path("labels.jsonl").read_text())[-1]["labelling"]
    assert list(Path("cache/states").glob("*.sqlite"))


@pytest.mark.slow
def test_checking_shows_planted_errors_first_and_writes_the_whole_corrected_copy():
    clean = [
        neurotag.Sentence([f"{n}.U.S", *s.tokens], ["O", *s.tags])
        for n, s in enumerate(toy_sentences(120))
    ]
    clean += clean[:2]
    planted = random.Random(0).sample([s for s in clean[2:-2] if s.spans], 3)
    spoilt = [replace(s, tags=["O"] * len(s.tags)) if s in planted else s for s in clean]
    write_columns("old.conll", spoilt)
    with sitting("input=old.conll", "output=new.jsonl", learns=True) as call:
        call.settle()
        assert pairs("new.jsonl") == pairs("old.conll")
        for _ in planted:
            shown = call("next")
            assert shown["spans"] == [] != gold(shown["text"]) == triples(shown["model_spans"])
            call.answer(shown, *gold(shown["text"]))
        call("undo", {"id": shown["id"]})
        assert (shown["text"], []) in saved("new.jsonl")
    with sitting("input=old.conll", "output=new.jsonl", "order=random") as call:
        assert call("status")["corrected"] == [True, True]
        call.answer(shown, *gold(shown["text"]))
    assert pairs("new.jsonl") == pairs(clean)


def test_a_copy_that_was_cut_short_is_completed_with_its_repeats():
    write("old.conll", "Ada B-PER\nleft O\n\nIt O\nrained O\n\nAda B-PER\nleft O\n")
    for _ in range(2):
        with sitting("input=old.conll", "order=random"):
            assert pairs("labels.jsonl") == pairs("old.conll")
        write("labels.jsonl", Path("labels.jsonl").read_text().splitlines()[0] + "\n")


def test_the_copy_keeps_each_records_own_fields_and_names_those_that_it_cannot(capsys):
    own = [{"id": n, "meta": {"ward": f"W{n}"}, "seen": [1, n]} for n in range(3)]
    texts = ["Ada left. It rained.", "Ada left.", "ADA LEFT."]
    labels = {"label": [[0, 3, "PER"]], "predictions": [[4, 8, "LOC"]]}
    old = [fields | {"body": text} | labels for fields, text in zip(own, texts, strict=True)]
    write_records("old.jsonl", *old, {"id": 3, "body": "", "label": []})
    with sitting("input=old.jsonl", "order=random") as call:
        while (shown := call("next"))["id"]:
            call.answer(shown, *([("PER", 0, 8)] if shown["text"] == "Ada left." else []))
    longer = ("Ada left.", [("PER", "Ada left")])
    assert saved() == [longer, ("It rained.", []), longer, ("ADA LEFT.", [])]
    copy = records(Path("labels.jsonl").read_text())
    assert [{key: record[key] for key in own[0]} for record in copy] == [own[0], *own]
    assert copy[0].keys() - own[0].keys() == {"text", "spans", "doc_id", "labelling"}
    documents = [sentence.document for sentence in neurotag.read("labels.jsonl")]
    assert documents[0] == documents[1] != documents[2]
    told = capsys.readouterr().err
    assert "leaves out the field 'predictions', and 1 record with no text." in told


def test_the_copy_of_columns_keeps_their_documents_and_warns_of_the_other_columns(capsys):
    write("old.conll", "-DOCSTART- X O\n\nAda X B-PER\n\nSo X O\n\n-DOCSTART- X O\n\nLi X B-PER\n")
    with sitting("input=old.conll", "order=random"):
        found = [sentence.document for sentence in neurotag.read("labels.jsonl")]
    assert found[0] == found[1] != found[2]
    assert "leaves out any other columns" in capsys.readouterr().err


@pytest.mark.parametrize("later", ["Ada B-LOC\n\nLima B-LOC\n", "Ada B-PER\n"])
def test_a_copy_is_not_mixed_with_that_of_another_input(refused, later):
    write("old.conll", "Ada B-PER\n\nLima B-LOC\n")
    with sitting("input=old.conll"):
        before = Path("labels.jsonl").read_text()
    write("old.conll", later)
    told = refused("input=old.conll")
    assert "is no copy of this input" in told and Path("labels.jsonl").read_text() == before


@pytest.mark.slow
def test_answers_survive_a_kill_and_a_second_process_is_refused(cli):
    write_notes(30)
    command = [sys.executable, "-m", "neurotag", "label", *NOTES, "port=0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            call = Client(next(m[0] for line in process.stderr if (m := re.search("http.*", line))))
            shown = answer_rightly(call, 5)
            assert call.settle()["learned"] == 5
            Path("link.jsonl").symlink_to("labels.jsonl")
            assert "is in use" in cli("label", *NOTES, "output=link.jsonl", status=2).err
            shown += answer_rightly(call, 1)
            open_in_a_tab = call("next")
        finally:
            process.kill()
        process.stderr.read()  # which ends only once the worker has ended too
    with Path("labels.jsonl").open("ab") as file:
        file.write('{"text": "Zoé'.encode()[:-1])
    with sitting(*NOTES) as call:
        call.answer(open_in_a_tab)
    assert [text for text, _ in saved()] == [own["text"] for own in [*shown, open_in_a_tab]]


def test_an_answer_that_is_not_on_the_disk_is_not_acknowledged():
    write("notes.txt", "It rained. We stayed in. It stopped.")
    with sitting(*NOTES) as call:
        answer_rightly(call, 1)
        shown, before = call("next"), saved()
        with mock.patch("os.fsync", side_effect=OSError(errno.ENOSPC, "No space left")):
            assert "Free some space" in call.answer(shown, status=422)["error"]
        assert saved() == before and call("next") == shown
        call.answer(shown)
        edited = Path("labels.jsonl").read_text() + json.dumps({"text": "Mine", "spans": []}) + "\n"
        write("labels.jsonl", edited)
        assert "another program" in call.answer(shown, ("PER", 0, 2), status=422)["error"]
    assert Path("labels.jsonl").read_text() == edited and len(saved()) == 3


def test_bad_answers_and_other_sites_are_refused(monkeypatch):
    write("notes.txt", "🎉 Ada left Lima.")
    with sitting(*NOTES) as call:
        shown = call("next")
        for spans, cause in [
            ([("PER", 2, 17)], "code points"),
            ([("PER", -3, 5)], "covers no part"),
            ([("PER", 1, 2)], "covers no part"),
            ([("PER", 2, 10), ("LOC", 6, 15)], "overlap"),
            ([("DOG", 2, 5)], "They are PER, LOC"),
            ([("PER", "2", 5)], "spans.0.start_char"),
        ]:
            assert cause in call.answer(shown, *spans, status=422)["error"]
        call("answer", {"id": shown["id"]}, 422)
        call.answer({"id": "none"}, status=404)
        call("answer", {"id": shown["id"], "spans": []}, 403, Origin="http://other.example")
        call("next", status=403, Host="other.example", X_Forwarded_For="127.0.0.1")
        # Only declared, since the server may hang up before so much has been sent.
        call("answer", {"id": "x"}, 413, Content_Length="1000001")
        assert not Path("labels.jsonl").exists()
        call.answer(shown, ("PER", 1, 6))
    assert saved() == [("🎉 Ada left Lima.", [("PER", "Ada")])]
    monkeypatch.setenv("NEUROTAG_TOKEN", "secret")
    with sitting(*NOTES) as call:
        call("earlier/0", status=401)
        call("earlier/0", Authorization="Bearer secret")


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (["input=notes.txt"], "types is not set"),
        (["input=notes.txt", "types=[O]"], "another name"),
        ([*NOTES, "output=labels.csv"], "ends in .jsonl"),
        ([*NOTES, "output=other.jsonl"], "other.jsonl, line 1"),
        ([*NOTES, "output=tagged.jsonl"], "holds a tagger's output"),
        ([*NOTES, "check=true"], "no labels to check"),
        (["input=[old.conll,notes.txt]"], "notes.txt, line 1 has no labels to check"),
        (["input=other.jsonl", "output=other.jsonl"], "also an input"),
        (["input=other.jsonl", "data.overlaps=keep"], "nested spans"),
    ],
)
def test_a_command_that_could_lose_something_is_refused(refused, settings, cause):
    write("notes.txt", "It rained.")
    other = json.dumps({"text": "Port Ellen", "label": [[0, 10, "LOC"], [5, 10, "PER"]]})
    write("other.jsonl", other)
    write_records("tagged.jsonl", {"text": "It", "tags": ["O"], "confidences": [1], "spans": []})
    write("old.conll", "Ada B-PER\nleft O\n")
    assert cause in refused(*settings)
    assert Path("other.jsonl").read_text() == other
