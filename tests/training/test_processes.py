"""Real processes: killed, resumed and distributed."""

import os
import signal
import socket
import subprocess
import sys
import time

import pytest
import pytorch_lightning as pl
import torch
from support import SMALL, metrics_of, toy_sentences, weights_of, write_columns, write_records

from neurotag.cli.main import run
from neurotag.config.schema import TrainerConfig
from neurotag.training.processes import find_layout

NEUROTAG = [sys.executable, "-m", "neurotag"]


@pytest.fixture
def data():
    train, dev = (
        write_columns("train", toy_sentences(61)),
        write_columns("dev", toy_sentences(7, 1)),
    )
    return ["train", f"data.train={train}", f"data.dev={dev}", "trainer.patience=99"]


def assert_same_run(first, second):
    for name in ("best.ckpt", "last.ckpt"):
        ours, theirs = (weights_of(folder, name) for folder in (first, second))
        torch.testing.assert_close(ours, theirs, atol=0, rtol=0)


def run_program(arguments, output, variables):
    """Be the `neurotag` program, with both streams sent to `output`."""
    os.environ.update(variables)
    sys.stdout = sys.stderr = os.fdopen(os.dup(output.fileno()), "w", buffering=1)
    os.dup2(output.fileno(), 2)  # for what libraries write
    signal.signal(signal.SIGINT, signal.default_int_handler)
    sys.argv = ["neurotag", *arguments]
    run()


class QuickProgram:
    """What these tests use of a Popen, for a process that does not wait for its imports."""

    def __init__(self, context, arguments, variables=None):
        ours, theirs = context.Pipe(duplex=False)
        given = arguments, theirs, variables or {}
        self._process = context.Process(target=run_program, args=given)
        self._process.start()
        with ours, theirs:
            self.stdout = os.fdopen(os.dup(ours.fileno()), encoding="utf-8")

    def send_signal(self, number):
        os.kill(self._process.pid, number)

    def communicate(self, timeout):
        self._process.join(timeout)
        self._process.kill()  # only if it hangs
        self.returncode = self._process.exitcode
        with self.stdout:
            return self.stdout.read(), None


@pytest.mark.slow
def test_killed_three_ways_it_ends_as_an_unbroken_run(cli, data, quick_processes):
    command = [*data, *SMALL, "trainer.max_epochs=14"]
    cli(*command, "output_dir=whole")
    resume = [*command, "output_dir=broken", "resume=true"]
    for number, status in ((signal.SIGKILL, -9), (signal.SIGTERM, 143), (signal.SIGINT, 130)):
        if number == signal.SIGINT:  # one is a whole interpreter, which has to shut down too
            process = start([*NEUROTAG, *resume], {})
        else:
            process = QuickProgram(quick_processes, resume)
        next(line for line in process.stdout if line.startswith("epoch"))
        time.sleep(0.02)
        process.send_signal(number)
        rest = process.communicate(timeout=60)[0]
        assert process.returncode == status and "Traceback" not in rest
        assert number == signal.SIGKILL or "resume=true" in rest
    assert "are done" in cli(*command, "output_dir=broken", "resume=true").err
    assert_same_run("whole", "broken")


class GetWorse(pl.Callback):
    """Makes the first epoch the best, whatever the learner, and may interrupt a later one."""

    interrupted_epoch = None

    def setup(self, trainer, module, stage):
        module.score = lambda: [0.9, 0.5, 0.6, 0.7][module.current_epoch]

    def on_train_epoch_start(self, trainer, module):
        if trainer.current_epoch == self.interrupted_epoch:
            raise KeyboardInterrupt


@pytest.mark.slow
@pytest.mark.parametrize("model", ["perceptron", "linear_crf", "hmm_gibbs"])
def test_resuming_just_after_the_score_got_worse(cli, data, model, monkeypatch):
    command = [*data, f"model={model}", "trainer.max_epochs=4", "logger=none"]
    command.append(f"+callbacks.worse._target_={__name__}.GetWorse")
    cli(*command, "output_dir=whole")
    with monkeypatch.context() as patch:
        patch.setattr(GetWorse, "interrupted_epoch", 2)
        cli(*command, "output_dir=broken", status=130)
    cli(*command, "output_dir=broken", "resume=true")
    for folder in "whole", "broken":
        assert (metrics_of(folder)["best_epoch"], metrics_of(folder)["epochs"]) == (1, 4)
    assert_same_run("whole", "broken")


def test_resuming_something_else_is_refused(cli, data):
    command = [*data, "model=linear_crf", "trainer.max_epochs=1", "output_dir=run", "resume=true"]
    cli(*command)
    assert "model.features.dropout was" in cli(*command, "model.features.dropout=0.9", status=2).err
    write_columns("train", toy_sentences(60))
    assert "content of data.train has changed" in cli(*command, status=2).err


def check_distributed_run(log):
    assert log.count("epoch 1/") == 1 and "Warning" not in log
    assert "pytorch_lightning" not in log  # Lightning's warnings show only the path of their file
    metrics = metrics_of("run")
    assert metrics["dev"]["sentences"] == 7 and metrics["dev"]["f1"] > 0.5
    # The processes' shares add up to what one process gets from the file.
    best = torch.load("run/last.ckpt")["callbacks"]["BestCheckpoint"]["best_score"]
    assert best == pytest.approx(metrics["dev"]["f1"], abs=1e-6) and best < 1


@pytest.fixture
def distributed(data):
    """Five batches for two processes, and a dev set that no model gets wholly right."""
    dev = toy_sentences(7, 1)
    dev[6].tags = ["B-PER"] * len(dev[6].tags)
    write_columns("dev", dev)
    batches = "trainer.batch_tokens=75", "model.recase=0"
    return [*data, *SMALL, *batches, "trainer.max_epochs=8", "output_dir=run"]


@pytest.mark.slow
def test_two_processes_from_config_alone(distributed):
    done = subprocess.run(
        [*NEUROTAG, *distributed, "trainer.devices=2", "+trainer.strategy=ddp"],
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert done.returncode == 0, done.stderr
    check_distributed_run(done.stderr)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def start(command, variables):
    return subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=os.environ | variables,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def output_of(processes):
    log = "".join(process.communicate(timeout=200)[0] for process in processes)
    assert all(process.returncode == 0 for process in processes), log
    return log


@pytest.mark.slow
def test_two_torchrun_nodes_on_loopback(distributed):
    launcher = [sys.executable, "-m", "torch.distributed.run", "--nnodes=2"]
    launcher += ["--master-addr=127.0.0.1", f"--master-port={free_port()}"]
    nodes = [
        start([*launcher, f"--node-rank={rank}", "-m", "neurotag", *distributed], {})
        for rank in (0, 1)
    ]
    check_distributed_run(output_of(nodes))


def test_a_model_that_trains_alone_says_so(cli):
    assert "one process only" in cli("train", "model=hmm", "trainer.devices=2", status=2).err


@pytest.mark.parametrize("devices", ["auto", "1", "-1"])
@pytest.mark.parametrize("model", ["hmm", "linear_crf"])
def test_one_device_is_one_process(cli, data, model, devices):
    options = [f"model={model}", f"trainer.devices={devices}", "+trainer.strategy=ddp"]
    cli(*data, *options, "trainer.max_epochs=1", "logger=none", "output_dir=run")
    assert not torch.distributed.is_initialized() and metrics_of("run")["dev"]["sentences"] == 7


def test_a_list_of_one_gpu_is_one_process():
    layout = find_layout(TrainerConfig(accelerator="cuda", devices=[1]))
    assert (layout.processes, layout.devices) == (1, [1])


def slurm_task(rank, tasks):
    names = {"PROCID": rank, "LOCALID": rank, "NTASKS": tasks, "NTASKS_PER_NODE": tasks}
    names |= {"NODEID": 0, "STEP_ID": 0, "JOB_ID": 1, "NODELIST": "127.0.0.1", "JOB_NAME": "train"}
    return {f"SLURM_{name}": str(value) for name, value in names.items()}


def test_a_lone_slurm_task_writes_its_run(cli, data, monkeypatch):
    for name, value in slurm_task(rank=1, tasks=2).items():
        monkeypatch.setenv(name, value)
    cli(*data, "model=linear_crf", "trainer.max_epochs=1", "output_dir=run")
    assert metrics_of("run")["dev"]["sentences"] == 7 and os.listdir("run/tensorboard")
    assert "srun started 2 tasks" in cli(*data, "trainer.devices=3", status=2).err


@pytest.mark.slow
def test_two_slurm_tasks_make_one_group(distributed, quick_processes):
    meeting = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(free_port())}
    tasks = [
        QuickProgram(
            quick_processes, [*distributed, "trainer.devices=2"], meeting | slurm_task(rank, 2)
        )
        for rank in (0, 1)
    ]
    check_distributed_run(output_of(tasks))


@pytest.mark.slow
def test_two_processes_learn_tasks_that_some_files_lack(cli, quick_processes):
    nested = {"tokens": ["Lima", "Bank", "fell"], "spans": [[0, 2, "ORG"], [0, 1, "LOC"]]}
    write_records("a.jsonl", *[nested] * 20)
    write_records("b.jsonl", *[{"tokens": ["cats"], "upos": ["NOUN"], "lemma": ["cat"]}] * 60)
    data = ["data.train=[a.jsonl,b.jsonl]", "data.label=[upos,lemma,spans]", "data.overlaps=keep"]
    options = [
        "trainer.devices=2",
        "trainer.max_epochs=10",
        "trainer.batch_tokens=12",
        "logger=none",
    ]
    cli("train", *data, *SMALL, *options, "output_dir=run")
    tasks = metrics_of("run")["dev"]["tasks"]
    assert tasks["spans"]["f1"] == tasks["lemma"]["accuracy"] == 1
    assert tasks["spans"]["sentences"] + tasks["lemma"]["sentences"] == 8
