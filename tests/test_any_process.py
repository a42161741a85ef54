"""Taggers and predictions can be pickled and copied, and work in forked and spawned processes."""

import copy
import json
import os
import pickle
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
import torch
from support import ROOT, toy_sentences, write

import neurotag
from neurotag import NeurotagError, Sentence
from neurotag.system import cores
from neurotag.system.threads import available_cores, torch_threads

KEPT = ROOT / "tests" / "checkpoints"
MODELS = [*sorted(KEPT.glob("format2/*.ckpt")), *sorted(KEPT.glob("exported1/*.onnx"))]
CASES = json.loads((KEPT / "format2" / "expected.json").read_text(encoding="utf-8"))


def values_of(prediction):
    return {
        name: (task.tokens, task.tags, task.confidences, task.uncertainty, task.spans)
        for name, task in prediction.tasks.items()
    }


@pytest.mark.parametrize("path", MODELS, ids=lambda path: path.name)
def test_copies_of_a_tagger_and_of_its_predictions_give_the_same(path):
    own = Path(shutil.copy(path, "."))
    tagger = neurotag.load(own)
    own.unlink()
    sentences = [
        Sentence(case["tokens"], None, case.get("features", []), case.get("vectors"))
        for case in CASES[path.stem]
    ]
    predictions = tagger.predict([*sentences, []])
    expected = list(map(values_of, predictions))
    copied = pickle.loads(pickle.dumps(copy.deepcopy(tagger)))
    assert list(map(values_of, copied.predict([*sentences, []]))) == expected
    assert list(map(values_of, pickle.loads(pickle.dumps(copy.deepcopy(predictions))))) == expected


def test_a_copy_of_a_tagger_keeps_its_options(ner_run):
    tagger = neurotag.load(ner_run, decoder={"name": "beam", "width": 2}, precision="bfloat16")
    copied, sentences = copy.deepcopy(tagger), toy_sentences(5)
    assert copied.info.spec.main_task.decoder.width == 2
    halved, again, exact = (
        list(map(values_of, each.predict(sentences)))
        for each in (tagger, copied, neurotag.load(ner_run))
    )
    assert halved == again != exact


def test_a_prediction_pickles_none_of_its_batch(ner_run):
    tagger, sentence = neurotag.load(ner_run), ["Ada", "left", "Lima"]
    alone = pickle.dumps(tagger.predict([sentence])[0])
    among_many = pickle.dumps(tagger.predict([sentence, *toy_sentences(500)])[0])
    assert len(among_many) < 1.1 * len(alone) < 3000
    assert b"torch" not in among_many


@pytest.mark.parametrize(
    "name", ["bilstm_crf", "cnn_dynamic_crf", "logistic", "hmm", "hmm_trigram", "bigru_history"]
)
def test_a_pickled_prediction_has_its_n_best_list(name):
    case = CASES[name][0]
    whole = Sentence(case["tokens"], None, case.get("features", []), case.get("vectors"))
    vectors = whole.vectors and whole.vectors[:2]
    start = Sentence(whole.tokens[:2], None, [column[:2] for column in whole.features], vectors)
    for prediction in neurotag.load(KEPT / "format2" / f"{name}.ckpt").predict([whole, start]):
        found, expected = pickle.loads(pickle.dumps(prediction)).nbest(2), prediction.nbest(2)
        assert [tags for tags, _ in found] == [tags for tags, _ in expected]
        assert [p for _, p in found] == pytest.approx([p for _, p in expected], rel=1e-3)


def test_a_trigram_prediction_pickles_without_its_batch():
    tagger = neurotag.load(KEPT / "format2" / "hmm_trigram.ckpt")
    alone, among_many = (tagger.predict([["Ada"]] * count)[0] for count in (1, 500))
    assert len(pickle.dumps(among_many)) < 1.1 * len(pickle.dumps(alone))


def test_a_copy_with_no_n_best_list_says_so(ner_onnx):
    [prediction] = neurotag.load(ner_onnx).predict([["Ada"]])
    with pytest.raises(NeurotagError, match="exported models have no n-best list"):
        copy.deepcopy(prediction).nbest(2)


POOLS = """
import multiprocessing, os, sys
import neurotag

SENTENCES = [["Ada", "left", "Lima", str(number)] * 5 for number in range(200)]
taggers = []

def tag(tagger):
    return tagger.predict(SENTENCES)

def tag_with_inherited(number):
    return tag(taggers[number])

if __name__ == "__main__":
    import torch

    torch.set_num_threads(max(torch.get_num_threads(), 2))
    taggers += map(neurotag.load, sys.argv[1:])
    data = [(["Ada", "left", "Lima"], ["B-PER", "O", "B-LOC"])] * 20
    settings = "trainer.max_epochs=1", "trainer.threads=2", "logger=none", "data.check=false"
    taggers.append(neurotag.train(*settings, train=data, dev=data, output_dir="run"))
    expected = list(map(tag, taggers))
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert pool.map(tag_with_inherited, range(len(taggers))) == expected
        assert pool.map(tag, taggers) == expected
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.map(tag, taggers) == expected
    if os.fork() == 0:
        taggers.clear()
        sys.exit()  # which, unlike the end of a pool's worker, runs the libraries' destructors
    assert os.wait()[1] == 0 and torch.get_num_threads() > 1
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_taggers_work_in_pools_after_their_parent_has_used_threads():
    """It runs in a process of its own, since OMP_NUM_THREADS=1 would hide a hang."""
    environment = {key: value for key, value in os.environ.items() if "NUM_THREADS" not in key}
    environment.pop("ORT_DISABLE_TELEMETRY", None)  # neurotag must set it by itself
    environment["OMP_WAIT_POLICY"] = "passive"  # threads that spin crawl beside other tests
    models = [KEPT / "format2/transformer_crf.ckpt", KEPT / "exported1/transformer_crf.onnx"]
    command = [sys.executable, write("pools.py", POOLS), *models]
    with subprocess.Popen(command, env=environment, start_new_session=True) as process:
        try:
            assert process.wait(timeout=240) == 0
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


@pytest.fixture
def container(monkeypatch):
    """Give a function that describes this process's cgroups, on a host of 64 cores."""

    def describe(groups, mount, files):
        root, kind = mount
        files = {f"groups/{name}": text for name, text in files.items()}
        files["proc/cgroup"] = groups
        files["proc/mountinfo"] = f"37 36 0:33 {root} {Path.cwd()}/groups rw shared:9 - {kind}"
        for name, text in files.items():
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            write(name, f"{text}\n")

    monkeypatch.setattr(cores, "_PROCESS", Path("proc"))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS")
    return describe


V1, V2 = "cgroup cgroup rw,cpu,cpuacct", "cgroup2 cgroup2 rw"


def v1_files(quota, folder="."):
    return {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": 100_000}


@pytest.mark.parametrize(
    ("groups", "mount", "files", "expected"),
    [
        ("0::/", ("/", V2), {"cpu.max": "200000 100000"}, 2),
        ("0::/", ("/", V2), {"cpu.max": "50000 100000"}, 1),
        ("0::/", ("/", V2), {"cpu.max": "max 100000"}, 64),
        ("0::/a/b", ("/", V2), {"a/cpu.max": "250000 100000", "a/b/cpu.max": "max 100000"}, 3),
        ("4:cpu,cpuacct:/docker/a\n3:cpuset:/b", ("/docker/a", V1), v1_files(400_000), 4),
        ("4:cpu,cpuacct:/a\n0::/", ("/", V1), v1_files(-1) | v1_files(500_000, "a"), 5),
        ("4:cpu,cpuacct:/", ("/", V1), v1_files(-1), 64),
    ],
)
def test_a_containers_quota_limits_the_cores(container, groups, mount, files, expected):
    container(groups, mount, files)
    assert cores.usable_cores() == expected


def test_both_kinds_of_tagger_keep_to_the_quota(container, ner_run):
    container("0::/", ("/", V2), {"cpu.max": "200000 100000"})
    assert neurotag.load(KEPT / "exported1/transformer_crf.onnx").engine.threads == 2
    with torch_threads(4):
        assert available_cores() == 2
        neurotag.load(ner_run)
        assert torch.get_num_threads() == 2
