"""The public names have docstrings with examples, and every example in the source is right."""

import doctest
import importlib
import inspect
import pkgutil
import shutil

import pytest
import torch
from support import train_small, write_columns

import neurotag
from neurotag import Sentence

SENTENCES = [
    Sentence(["Maria", "lives", "in", "Lima", "."], ["B-PER", "O", "O", "B-LOC", "O"]),
    Sentence(["Maria", "left", "Lima"], ["B-PER", "O", "B-LOC"]),
    Sentence(["Maria", "left"], ["B-PER", "O"]),
    Sentence(["Omar", "Haddad", "left"], ["B-PER", "I-PER", "O"]),
    Sentence(["in", "Port", "Ellen", "."], ["O", "B-LOC", "I-LOC", "O"]),
]


def all_examples():
    for found in pkgutil.walk_packages(neurotag.__path__, "neurotag."):
        source = found.module_finder.find_spec(found.name).loader.get_source(found.name)
        if ">>>" in source:
            tests = doctest.DocTestFinder().find(importlib.import_module(found.name))
            yield from (test for test in tests if test.examples)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    data = {"train": SENTENCES * 30, "dev": SENTENCES}
    train_small(model="linear_crf", epochs=8, output_dir=folder / "mine", **data)
    train_small(model="hmm", output_dir=folder / "hmm", **data)
    return folder


@pytest.mark.parametrize("test", list(all_examples()), ids=lambda test: test.name)
def test_example(test, runs):
    """An example may assume its module's names, `neurotag`, two runs and a small test file."""
    shutil.copytree(runs, "runs")
    write_columns("test.conll", SENTENCES[:2])
    test.globs["neurotag"] = neurotag
    report = []
    assert not doctest.DocTestRunner().run(test, out=report.append).failed, "".join(report)


@pytest.mark.parametrize("name", neurotag.__all__)
def test_a_public_name_is_documented(name):
    public = getattr(neurotag, name)
    assert ">>>" in public.__doc__
    members = vars(public).items() if inspect.isclass(public) else [(name, public)]
    for member, function in members:
        if inspect.isfunction(function) and not member.startswith("_"):
            assert function.__doc__ or hasattr(torch.nn.Module, member), member
    if inspect.isfunction(public):
        assert "Args:" in public.__doc__ and "Returns:" in public.__doc__
