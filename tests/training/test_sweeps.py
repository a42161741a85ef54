"""`--multirun` is Hydra's own, with its sweepers and launchers."""

import os
from pathlib import Path

import pytest
import yaml
from support import SMALL, metrics_of, toy_sentences, write, write_columns

from neurotag.cli.main import main


def settings_of(folder):
    return yaml.safe_load(Path(folder, "config.yaml").read_text())


@pytest.mark.slow
def test_a_sweep_ends_with_one_table(cli):
    lines = cli("train", "--multirun", "model=unigram,hmm", "output_dir=sweep").out.splitlines()
    assert [line.split()[0] for line in lines[:3]] == ["run", "model=unigram", "model=hmm"]
    assert f"{100 * metrics_of('sweep/1-model=hmm')['test']['accuracy']:.2f}" in lines[2]
    assert lines[-2:] == ["Best:   sweep/1-model=hmm", "Watch:  tensorboard --logdir sweep"]
    again = cli("train", "-m", "model=unigram,hmm", "output_dir=sweep", "resume=true")
    assert again.out.splitlines() == lines and again.err.count("is finished") == 2


def test_every_job_is_checked_before_the_first_trains(cli):
    printed = cli("train", "-m", "model=hmm", "loss=likelihood,hinge", status=2)
    assert "no loss to choose" in printed.err and not os.listdir()


def test_a_sweep_holds_its_folder_and_only_its_first_process_does(cli, monkeypatch):
    command, statuses = ["train", "-m", "model=unigram,hmm", "output_dir=sweep"], []

    def in_place_of_the_jobs(*_):
        if not statuses:
            statuses.append("begun")
            statuses.append(main([*command, "overwrite=true"]))
            monkeypatch.setenv("RANK", "1")
            statuses.append(main(command))

    monkeypatch.setattr("neurotag.system.locks._PATIENCE", 0)
    monkeypatch.setattr("neurotag.training.recipes.sweep._check_jobs", lambda _: None)
    monkeypatch.setattr("neurotag.training.recipes.sweep.launch_sweep", in_place_of_the_jobs)
    assert "sweep is in use by another run" in cli(*command).err
    assert statuses == ["begun", 2, 0] and not os.listdir("sweep")


@pytest.mark.slow
def test_odd_paths_are_swept_and_kept_as_typed(cli):
    first, second = (write_columns(n, toy_sentences(20)) for n in ("it's (1)", "b=c d"))
    test = write_columns("x,${y}", toy_sentences(3))
    Path("${z} [1]").mkdir()
    options = ["model=hmm", f"data.test={test}", "output_dir=${z} [1]"]
    cli("train", "-m", f"data.train={second},./{second}", *options)
    runs = sorted(Path("${z} [1]").glob("[01]-*"))
    assert [settings_of(run)["data"]["train"] for run in runs] == [second, f"./{second}"]
    assert metrics_of(runs[0])["test"]["sentences"] == 3
    assert "epoch 1/1" in cli("train", "-m", "model=hmm", f"data.train={first}").err


@pytest.mark.slow
def test_a_glob_and_a_folder_for_each_job(cli):
    options = [
        "model=glob(hmm*,exclude=[*em,*gibbs,*spectral,*infinite])",
        "output_dir=runs/${model.name}",
    ]
    cli("train", "-m", *options)
    for name in ("hmm", "hmm_trigram"):
        assert settings_of(f"runs/{name}")["model"]["name"] == name
    assert "would share" in cli("train", "-m", *options, "seed=1,2", "overwrite=true", status=2).err
    cli("train", "-m", "model=hmm", "seed=1,2", "output_dir=by/${hydra:job.num}")
    assert settings_of("by/1")["seed"] == 2
    cli("train", "model=unigram", "output_dir=one/${model.name}-${seed}")
    assert Path("one/unigram-1/best.ckpt").exists()


@pytest.mark.slow
def test_a_sweep_in_an_experiment_file(cli):
    Path("Ada's/experiment").mkdir(parents=True)
    text = "# @package _global_\ndefaults:\n  - override /model: hmm\nhydra:\n  sweeper:\n"
    text += "    params:\n      model.head.smoothing: 1,2\n"
    write("Ada's/experiment/mine.yaml", text)
    command = ["train", "--config-dir", "Ada's", "experiment=mine", "output_dir=sweep"]
    assert "add --multirun" in cli(*command, "output_dir=one").err
    cli(*command, "--multirun")
    assert settings_of("sweep/1-model.head.smoothing=2")["model"]["head"]["smoothing"] == 2
    assert "output_dir" in cli("train", "hydra.run.dir=x", status=2).err


@pytest.mark.slow
def test_optuna_maximises_the_dev_score(cli):
    data = f"data.train={write_columns('train', toy_sentences(40))}"
    small = [setting for setting in SMALL if "lr" not in setting]
    search = ["hparams_search=default", "hydra.sweeper.n_trials=3", "trainer.max_epochs=1"]
    printed = cli("train", data, *small, *search, "output_dir=search")
    runs = sorted(Path("search").glob("[0-9]-*"))
    assert len({settings_of(run)["optimizer"]["lr"] for run in runs}) == 3
    scores = [metrics_of(run)["dev"]["f1"] for run in runs]
    found = yaml.safe_load(Path("search/optimization_results.yaml").read_text())
    assert found["best_value"] == pytest.approx(max(scores)) and min(scores) < max(scores)
    assert f"Best:   {runs[scores.index(max(scores))]}" in printed.out


@pytest.mark.slow
def test_optuna_maximises_without_being_told(cli):
    search = ["hydra/sweeper=optuna", "hydra.sweeper.n_trials=5", "hydra.sweeper.sampler.seed=0"]
    cli("train", "-m", *search, "model=unigram,hmm", "output_dir=search")
    found = yaml.safe_load(Path("search/optimization_results.yaml").read_text())
    assert found["best_params"] == {"model": "hmm"} and list(Path("search").glob("*unigram"))


@pytest.mark.slow
def test_submitit_runs_the_jobs_in_processes_of_their_own(cli):
    launcher = "hydra/launcher=submitit_local"
    printed = cli("train", "-m", launcher, "model=unigram,hmm", "output_dir=sweep")
    assert "epoch" not in printed.err
    assert f"{100 * metrics_of('sweep/1-model=hmm')['test']['accuracy']:.2f}" in printed.out
    logs = "".join(path.read_text() for path in Path("sweep/.submitit").rglob("*.err"))
    assert logs.count("epoch 1/1") == 2
