"""What a command writes replaces no input, keeps its permissions, and is never left half done."""

import os
import signal
import stat
import sys
from pathlib import Path

import pytest
from support import toy_sentences, write, write_columns

import neurotag
from neurotag import NeurotagError

WRITING = {
    "predict": "predict checkpoint={} input=gold.conll output=out",
    "parquet": "predict checkpoint={} input=gold.conll format=parquet output=out",
    "evaluate": "evaluate checkpoint={} data.test=gold.conll output=out",
    "report": "evaluate checkpoint={} data.test=gold.conll report=out",
    "score": "score gold=gold.conll predicted=gold.conll output=out",
}


@pytest.fixture(autouse=True)
def gold(own_folder):
    return Path(write_columns("gold.conll", toy_sentences(5)))


@pytest.mark.parametrize(
    "command",
    ["predict checkpoint={}", "evaluate checkpoint={} data.test=-", "score gold=- predicted=other"],
)
def test_an_output_does_not_replace_standard_input(cli, ner_run, gold, monkeypatch, command):
    before = gold.read_text()
    write("other", before)
    with gold.open() as file:
        monkeypatch.setattr(sys, "stdin", file)
        said = cli(*command.format(ner_run).split(), f"output={gold}", status=2).err
    assert "would be lost" in said and gold.read_text() == before


def test_standard_output_is_not_added_to_an_input(cli, ner_run, gold, monkeypatch):
    before = gold.read_text()
    with gold.open("a") as file:
        monkeypatch.setattr(sys, "stdout", file)
        cli("predict", f"checkpoint={ner_run}", f"input={gold}", status=2)
    assert gold.read_text() == before


def test_a_file_that_is_named_as_an_open_stream_is_added_to(cli, ner_run):
    with open(write("all.jsonl", "earlier\n"), "a") as file:
        cli("predict", f"checkpoint={ner_run}", "text=Ada", f"output=/dev/fd/{file.fileno()}")
    assert Path("all.jsonl").read_text().startswith("earlier\n{")


@pytest.mark.parametrize("command", WRITING)
def test_a_replaced_output_keeps_its_mode(cli, ner_run, command):
    out = Path(write("out", "old"))
    for mode in (0o600, 0o664):
        out.chmod(mode)
        os.utime(out, (0, 0))
        cli(*WRITING[command].format(ner_run).split())
        assert stat.S_IMODE(out.stat().st_mode) == mode and out.stat().st_mtime > 0
    out.unlink()
    cli(*WRITING[command].format(ner_run).split())
    assert out.stat().st_mode == Path("gold.conll").stat().st_mode


@pytest.mark.parametrize(
    ("command", "number"), [*((name, signal.SIGTERM) for name in WRITING), ("score", signal.SIGHUP)]
)
def test_a_command_that_is_told_to_end_leaves_no_partial_file(
    cli, ner_run, monkeypatch, command, number
):
    def terminate(_):
        assert signal.getsignal(number) != signal.SIG_DFL  # or the tests themselves would end
        signal.raise_signal(number)

    write("out", "old")
    monkeypatch.setattr(os, "fsync", terminate)
    earlier = signal.signal(number, signal.SIG_DFL)
    try:
        cli(*WRITING[command].format(ner_run).split(), status=128 + number)
    finally:
        assert signal.signal(number, earlier) == signal.SIG_DFL
    assert sorted(os.listdir()) == ["gold.conll", "out"] and Path("out").read_text() == "old"


def test_evaluate_takes_the_commands_names_for_its_arguments(ner_run, gold):
    expected = neurotag.evaluate(ner_run, gold)["f1"]
    assert neurotag.evaluate(checkpoint=ner_run, data=gold)["f1"] == expected
    assert neurotag.evaluate(checkpoint=ner_run, test=gold)["f1"] == expected
    assert neurotag.evaluate(checkpoint_or_tagger=ner_run, data=gold)["f1"] == expected
    with pytest.raises(NeurotagError, match="needs its model once"):
        neurotag.evaluate(gold, checkpoint=ner_run)
    with pytest.raises(NeurotagError, match="needs its data"):
        neurotag.evaluate(checkpoint=ner_run)
