"""Run the examples of the README and docs/ on the bundled sample."""

import re
import runpy
import shlex
import shutil
import sys
from contextlib import chdir
from pathlib import Path

import pytest
from support import ROOT, metrics_of, records, train_small, write, write_columns

import neurotag
from neurotag.data.presets import SAMPLE
from neurotag.data.sniff.formats import TEXT_FORMATS
from neurotag.training import schedules

# A block that follows a "not run" comment needs a download, a cluster or an installation.
BLOCK = re.compile(r"(<!-- not run[^>]*-->\n)?^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
FILE = re.compile(r"# file: (\S+)\n")


def examples(page):
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [
        (kind, code)
        for skipped, kind, code in found
        if not skipped and (kind in ("bash", "output", "python") or FILE.match(code))
    ]


def run_examples(page, cli):
    names, printed = {}, ""
    for kind, code in examples(page):
        if file := FILE.match(code):
            Path(file[1]).parent.mkdir(parents=True, exist_ok=True)
            write(file[1], code[file.end() :])
        elif kind == "python":
            exec(code, names)
        elif kind == "output":
            assert set(without_figures(code)) - {"…"} <= set(without_figures(printed))
        else:
            printed = ""
            for line in code.replace("\\\n", " ").splitlines():
                command, *arguments = shlex.split(line.removeprefix("PYTHONPATH=. "), comments=True)
                assert command == "neurotag"
                printed += check_command(cli, arguments)


def without_figures(text):
    """Give the lines, in a form that is the same on every machine."""
    return [" ".join(re.sub(r"\d[\d.,]*", "0", line).split()) for line in text.splitlines() if line]


@pytest.mark.slow
def test_the_tutorial_and_the_readme_do_what_they_say(cli):
    """Both train the default model on the same file, so only the tutorial does it in full."""
    shutil.copytree(ROOT / "examples" / "tutorial", ".", dirs_exist_ok=True)
    run_examples(ROOT / "docs" / "tutorial.md", cli)
    assert metrics_of("runs/names")["test"]["f1"] == pytest.approx(0.72, abs=0.12)

    def cli_with_that_model(command, *arguments):
        if command != "train":
            return cli(command, *arguments)
        assert arguments == ("data.train=examples/tutorial/labelled.jsonl", "output_dir=runs/mine")
        printed = cli(command, *arguments, "trainer.max_epochs=1")
        shutil.rmtree("runs/mine")
        shutil.copytree("runs/names", "runs/mine")
        return printed

    shutil.copytree(ROOT / "examples" / "tutorial", "examples/tutorial")
    run_examples(ROOT / "README.md", cli_with_that_model)


def test_each_formats_example_says_that_maria_is_a_person(cli):
    run_examples(ROOT / "docs" / "formats.md", cli)
    formats = set()
    for path in Path().glob("*.*"):
        sentences = list(neurotag.read(path, label="NER" if path.suffix == ".conllu" else None))
        formats.add(sentences[0].plan.format)
        assert sentences[0].tokens[:2] == ["Maria", "sings"], path
        tags = {"plain.txt": None, "a.mrg": ["NNP", "VBZ"]}.get(path.name, ["B-PER", "O"])
        assert (sentences[0].tags and sentences[0].tags[:2]) == tags, path
    assert formats >= {form.name for form in TEXT_FORMATS} - {"lines", "tokens", "markup", "unread"}


def test_the_settings_page_is_up_to_date():
    written = runpy.run_path(str(ROOT / "scripts" / "manual" / "settings.py"))["page"]()
    assert (ROOT / "docs" / "settings.md").read_text(encoding="utf-8") == written


def test_the_api_page_has_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^::: neurotag\.(\w+)", page, re.MULTILINE)) == neurotag.__all__


@pytest.fixture(scope="module")
def files_of_the_manual(tmp_path_factory):
    """A folder with the files and the model that every page may assume."""
    folder = tmp_path_factory.mktemp("manual")
    with chdir(folder):
        for name in ("train", "dev", "test"):
            sentences = list(neurotag.read(SAMPLE / f"{name}.conllu", label="NER"))[:60]
            write_columns(f"{name}.conll", sentences)
        write("notes.txt", "Maria lives in Lima. She likes it.\n")
        train_small(model="linear_crf", epochs=1, train="train.conll", output_dir="runs/mine")
    return folder


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if examples(p) and p.stem not in ("README", "tutorial", "formats")],
    ids=lambda page: page.name,
)
def test_examples_run(page, cli, monkeypatch, tmp_path, files_of_the_manual):
    monkeypatch.setattr(schedules, "scheduled_epochs", lambda *_: 1)
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    shutil.copytree(files_of_the_manual, ".", dirs_exist_ok=True)
    run_examples(page, cli)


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
    elif (
        arguments[0] == "predict"
        and "text" in settings
        and not {"output", "format"} & set(settings)
    ):
        tokens = [token for record in records(printed.out) for token in record["tokens"]]
        assert "".join(tokens) == settings["text"].replace(" ", "")
    else:
        assert printed.out or "output" in settings
    return printed.err + printed.out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]+`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", prose):
        assert (page.parent / target).exists()
