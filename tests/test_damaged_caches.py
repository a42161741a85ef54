"""Whatever happens to a file in the cache, the next use gives what an empty cache would."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from support import toy_sentences, write

import neurotag
from neurotag.data.options import ReadOptions, Tags
from neurotag.data.unlabelled import read_unlabelled_corpus
from neurotag.features.inputs.vector_files import load_vectors
from neurotag.features.word_space import learn_word_space
from neurotag.model import FrozenTransformer
from neurotag.training.teaching.cache import taught_sentences
from neurotag.training.teaching.teachers import open_teacher


def damaged_forms(content):
    """Give a file cut short, with stretches of zeros, and with one bit wrong."""
    size = len(content)
    yield from (b"", content[: size // 2], content[: -min(1000, size // 8)])
    stretch = min(4096, size // 4)
    for start in range(0, size - stretch + 1, stretch):
        yield content[:start] + bytes(stretch) + content[start + stretch :]
    in_zip_index = content.rfind(b"PK\x01\x02") + 10  # which zip's own checksums do not cover
    for at in (size // 2, size - 20, in_zip_index):
        yield content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]


def assert_outlives_damage(folder, use):
    expected = use()
    kept = shutil.copytree(Path("cache", folder), "kept")
    files = list(Path(kept).iterdir())
    assert files
    for file in files:
        for content in damaged_forms(file.read_bytes()):
            shutil.copytree(kept, Path("cache", folder), dirs_exist_ok=True)
            Path("cache", folder, file.name).write_bytes(content)
            np.testing.assert_equal(use(), expected)
    mended = {file: file.stat().st_mtime_ns for file in Path("cache", folder).iterdir()}
    use()
    assert mended == {file: file.stat().st_mtime_ns for file in mended}


@pytest.fixture
def read_text(own_folder):
    write("raw.txt", "\n\n".join(" ".join(s.tokens) for s in toy_sentences(40)))
    return lambda: read_unlabelled_corpus("raw.txt", ReadOptions(tags=Tags.IGNORED), Path())


def test_text(read_text):
    def use():
        text = read_text()
        return text.fingerprint, [sentence.tokens for sentence in text.take(0, text.sentences)]

    assert_outlives_damage("text", use)


def test_word_spaces(read_text):
    text = read_text()
    assert_outlives_damage("word_spaces", lambda: vars(learn_word_space([text])))


def test_vectors():
    name = write("vectors.txt", "".join(f"word{n} {n + 1} 0.5 -2\n" for n in range(20)))

    def use():
        words, vectors = load_vectors(name)
        return words, vectors.tolist()

    assert_outlives_damage("vectors", use)


def test_a_teachers_tags(read_text, ner_run):
    text, tasks = read_text(), neurotag.load(ner_run).info.spec.tasks
    teacher = open_teacher(ner_run / "best.ckpt", tasks, None, "cpu", trust_code=False)
    arguments = text, [range(text.sentences)], [teacher], tasks, Path("cache/teachers")
    assert_outlives_damage("teachers", lambda: [s.tags for s in taught_sentences(*arguments)])


@pytest.mark.slow
def test_an_encoders_states(tiny_bert):
    arguments = FrozenTransformer.config_from_corpus(None, {}, "bert", None, 1.0, 24)
    part, sentences = FrozenTransformer(**arguments), toy_sentences(60)

    def use():
        part.prepare([sentences], torch.device("cpu"))
        return part.featurizer.cache.read(sentences)

    assert_outlives_damage("states", use)
