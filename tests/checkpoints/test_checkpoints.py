"""A release wrote the files in the format folders. Never rewrite them: migrate on loading."""

import json
import os
import shutil
import zipfile
from pathlib import Path

import pytest
import torch
from support import NEURAL, metrics_of, toy_sentences, train_small, write

import neurotag
from neurotag import NeurotagError, Sentence, model
from neurotag.checkpoints.file import FORMAT_VERSION, Checkpoint

FORMAT_1 = Path(__file__).parent / "format1"
FORMAT_2 = Path(__file__).parent / "format2"
LISTINGS = [
    *sorted(Path(__file__).parent.glob("format?/expected.json")),
    Path(__file__).parent / "format2_keys" / "expected.json",
]
EXPECTED = {
    f"{listing.parent.name}/{name}": cases
    for listing in LISTINGS
    for name, cases in json.loads(listing.read_text(encoding="utf-8")).items()
}


@pytest.mark.parametrize("name", EXPECTED)
def test_a_kept_checkpoint_gives_its_tags(name):
    tagger = neurotag.load(Path(__file__).parent / f"{name}.ckpt")
    for case in EXPECTED[name]:
        [found] = tagger.predict(
            [Sentence(case["tokens"], None, case.get("features", []), case.get("vectors"))]
        )
        assert found.tags == case["tags"]
        assert found.confidences == pytest.approx(case["confidences"], abs=1e-3)
        for task, (tags, spans) in case.get("tasks", {}).items():
            assert found.tasks[task].tags == tags
            assert [[s.type, s.start, s.end] for s in found.tasks[task].spans] == spans


def test_the_newest_format_has_every_part_and_kind_of_task_kept():
    folder = Path(__file__).parent / f"format{FORMAT_VERSION}"
    specs = [Checkpoint.load(path).info.spec for path in folder.glob("*.ckpt")]
    used = {target for spec in specs for target in spec.targets}
    assert used == {f"neurotag.model.{name}" for name in model.__all__}
    kinds = {task.kind for spec in specs for task in spec.tasks.values()}
    assert kinds == {"chain", "lemmas", "nested"}


def test_a_format_2_run_folder_resumes(cli):
    shutil.copytree(FORMAT_2 / "run", "run")
    printed = cli("train", "output_dir=run", "resume=true", "data.train=run/train.jsonl")
    assert "epoch 2/" not in printed.err and metrics_of("run")["epochs"] == 4


def test_a_format_1_run_folder_resumes(cli):
    shutil.copytree(FORMAT_1 / "run", "run")
    options = ["model=linear_crf", "model.features.templates=[lower]", "data.train=run/train.conll"]
    printed = cli("train", *options, "trainer.max_epochs=2", "output_dir=run", "resume=true")
    assert "epoch 1/" not in printed.err and metrics_of("run")["epochs"] == 2


def edited(change):
    content = torch.load(FORMAT_1 / "hmm.ckpt")
    change(content)
    torch.save(content, "edited.ckpt")
    return "edited.ckpt"


def test_a_newer_format_is_refused():
    with pytest.raises(NeurotagError, match=r"format 99.*upgrade"):
        neurotag.load(edited(lambda content: content.update(neurotag_format=99)))


def test_damage_is_noticed():
    whole = (FORMAT_1 / "hmm_trigram.ckpt").read_bytes()
    weights = torch.load(FORMAT_1 / "hmm_trigram.ckpt")["weights"]["head.log_probabilities"]
    at = whole.index(weights.numpy().tobytes()) + 40
    for content in (
        b"",
        b"text",
        whole[:-200],
        whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :],
    ):
        Path("bad.ckpt").write_bytes(content)
        with pytest.raises(NeurotagError, match=r"bad\.ckpt is damaged"):
            neurotag.load("bad.ckpt")
    with pytest.raises(NeurotagError, match="damaged"):
        neurotag.load(edited(lambda content: content["weights"].popitem()))


def test_a_file_of_another_kind_is_not_called_damaged(cli):
    Path("terms.txt").write_text("aspirin\nibuprofen\n")
    with zipfile.ZipFile("terms.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    torch.save({"weight": torch.zeros(1)}, "weights.pt")
    for name in ("terms.txt", "terms.xlsx", "weights.pt"):
        for command in (
            ["train", f"teacher={name}", "data.unlabelled=terms.txt"],
            ["train", f"init_from={name}"],
            ["predict", f"checkpoint={name}", "text=Hello"],
        )[: 2 if name == "terms.txt" else 3]:  # a list of terms can tag
            said = cli(*command, status=2).err
            assert f"{name} is not a neurotag checkpoint" in said and "damaged" not in said
    said = cli("train", "teacher=terms.txt", "data.unlabelled=terms.txt", status=2).err
    assert "model.features.gazetteers" in said
    Path("model.bin").write_bytes((FORMAT_1 / "hmm_trigram.ckpt").read_bytes()[:-200])
    with pytest.raises(NeurotagError, match=r"model\.bin is damaged"):
        neurotag.load("model.bin")


class MakesAFolder:
    def __reduce__(self):
        return os.mkdir, ("ran",)


def test_loading_runs_no_code(cli):
    with pytest.raises(NeurotagError, match="damaged"):
        neurotag.load(edited(lambda content: content.update(words=MakesAFolder())))
    spec = {"_target_": "os.mkdir", "path": "ran"}
    with pytest.raises(NeurotagError, match="trust_code=true"):
        neurotag.load(edited(lambda content: content["blueprint"]["parts"].update(evil=spec)))
    edited(lambda content: content["settings"]["model"].update(evil=spec))
    assert "trust_code=true" in cli("train", "init_from=edited.ckpt", status=2).err
    assert not Path("ran").exists()


def test_fine_tuning_reads_no_file_that_the_checkpoint_names(cli):
    train_small(model="linear_crf", epochs=1, train=toy_sentences(20), output_dir="old")
    content = torch.load("old/best.ckpt")
    content["settings"]["model"]["pretrained"]["file"] = write("named.txt", "not vectors")
    content["settings"]["model"]["features"]["gazetteers"] = ["missing.txt"]
    torch.save(content, "old/best.ckpt")
    printed = cli("train", "init_from=old", "data.label=NER", "trainer.max_epochs=1")
    assert "named.txt" not in printed.err and "epoch 1/1" in printed.err


RUNS = Path(__file__).parent / "format1_runs"
HALF_FINISHED = json.loads((RUNS / "expected.json").read_text(encoding="utf-8"))


@pytest.fixture(params=HALF_FINISHED["runs"])
def preset(request):
    """A preset, whose run folder of format 1 stopped after two of its four epochs."""
    for name in ("train.conll", "dev.conll", "test.conll"):
        shutil.copy(RUNS / name, name)
    shutil.copytree(RUNS / request.param, "run")
    return request.param


def test_a_format_1_run_of_any_preset_resumes_with_its_own_settings(cli, preset):
    expected, tokens = HALF_FINISHED["runs"][preset], HALF_FINISHED["tokens"]
    [before] = neurotag.load("run/last.ckpt").predict([tokens])
    assert before.tags == expected["last"]["tags"]
    assert before.confidences == pytest.approx(expected["last"]["confidences"], abs=1e-3)

    printed = cli("train", "output_dir=run", "resume=true")
    assert "epoch 1/4" not in printed.err and "epoch 2/4" not in printed.err
    is_one_pass = preset in ("unigram", "hmm", "hmm_trigram")
    assert metrics_of("run")["epochs"] == (1 if is_one_pass else 4)
    assert metrics_of("run")["test"]["tokens"] > 0
    # Dropout draws other numbers than format 1's code did, so the end is near and not equal.
    [after] = neurotag.load("run/last.ckpt").predict([tokens])
    assert after.confidences == pytest.approx(expected["unbroken"]["confidences"], abs=0.1)


def test_a_format_1_run_of_any_preset_fine_tunes(cli, preset):
    command = ["train", "init_from=run", "data.train=dev.conll", "trainer.max_epochs=1"]
    if preset.startswith(("hmm", "unigram")):
        assert "cannot be fine-tuned" in cli(*command, status=2).err
        return
    frozen = ["optimizer.lr=1e-9", "schedule.shape=linear"]
    if preset in NEURAL:
        frozen.append("sparse_optimizer.lr=1e-9")
    printed = cli(*command, *frozen, "output_dir=tuned")
    assert "contextual" not in printed.err  # whose default the old run records
    old, new = (
        neurotag.load(run).predict([HALF_FINISHED["tokens"]])[0] for run in ("run", "tuned")
    )
    assert new.confidences == pytest.approx(old.confidences, abs=0.01)
