"""Run the examples of the README and docs/ on the bundled sample."""

import re
import shlex
import sys
from pathlib import Path

import pytest
from support import ROOT, metrics_of, records, train_small, write, write_columns

import neurotag
from neurotag.data.presets import SAMPLE
from neurotag.training import schedules

# A block that follows a "not run" comment needs a download, a cluster or an installation.
BLOCK = re.compile(r"(<!-- not run[^>]*-->\n)?```(bash|csv|python|yaml)\n(.*?)```", re.DOTALL)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [(kind, code) for skipped, kind, code in found if not skipped]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: page.name
)
def test_examples_run(page, cli, monkeypatch, tmp_path):
    monkeypatch.setattr(schedules, "scheduled_epochs", lambda *_: 1)
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    for name in ("train", "dev", "test"):
        sentences = list(neurotag.read(SAMPLE / f"{name}.conllu", label="NER"))[:60]
        write_columns(f"{name}.conll", sentences)
    write("notes.txt", "Maria lives in Lima. She likes it.\n")
    if page.name != "README.md":  # which makes this run itself
        train_small(model="linear_crf", epochs=1, train="train.conll", output_dir="runs/mine")
    names = {}
    for kind, code in examples(page):
        if file := re.match(r"# file: (\S+)\n", code):
            (tmp_path / file[1]).parent.mkdir(parents=True, exist_ok=True)
            write(file[1], code[file.end() :])
        elif kind == "python":
            exec(code, names)
        else:
            for line in code.replace("\\\n", " ").splitlines():
                command, *arguments = shlex.split(line.removeprefix("PYTHONPATH=. "), comments=True)
                assert command == "neurotag"
                check_command(cli, arguments)


def check_command(cli, arguments):
    """A command does the work that its name and its settings promise."""
    printed = cli(*arguments)
    settings = dict(argument.split("=", 1) for argument in arguments if "=" in argument)
    for key in ("output", "report"):
        if key in settings:
            assert Path(settings[key]).stat().st_size > 0
    if "--cfg" in arguments:
        assert "seed: 1" in printed.out
    elif arguments[0] == "train":
        assert re.search(r"^epoch +\d+/", printed.err, re.MULTILINE), "it trained nothing"
        for folder in re.findall(r"^(?:Scores|Best): +(.+?)(?:/metrics.json)?$", printed.out, re.M):
            has_test = "data.test" in settings or "data.train" not in " ".join(arguments)
            assert "test" in metrics_of(folder) or not has_test
    elif arguments[0] in ("evaluate", "score"):
        assert re.search(r"\d+\.\d\d", printed.out) and "accuracy" in printed.out
    elif "text" in settings and "output" not in settings:
        tokens = [token for record in records(printed.out) for token in record["tokens"]]
        assert "".join(tokens) == settings["text"].replace(" ", "")
    else:
        assert printed.out or "output" in settings


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]+`", "", page.read_text(encoding="utf-8"))
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", prose):
        assert (page.parent / target).exists()
