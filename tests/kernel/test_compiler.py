"""When the kernel is compiled, where it is kept, and what happens without it."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
from support import records

import neurotag
from neurotag.inference import torch_engine
from neurotag.inference.kernel import compiler, jit
from neurotag.inference.kernel.forward_backward import both_ways, forward_backward

TAGS = ["B-PER", "O", "B-LOC", "O"]
# The kernel's own functions take long to compile, so these processes compile a small one.
ONE_FUNCTION = """
import sys, types
sys.modules["neurotag.inference.kernel.network"] = types.ModuleType("network")
from neurotag.inference.kernel import hashing
from neurotag.inference.kernel.compiler import COMPILER
was_quick = COMPILER.is_quick()
assert COMPILER.get_ready()
import numpy as np
table = hashing.empty_table(1)
hashing.insert(table, np.array([5]), np.array([7]))
print(was_quick, table[1].tolist(), len(hashing.insert.stats.cache_hits))
"""


def start(script, *arguments, folder):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(Path(folder).resolve())}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", script, *arguments], env=environment, **pipes)


def printed(process):
    output, errors = process.communicate()
    assert process.returncode == 0, errors
    return output.strip()


@pytest.fixture
def fresh(monkeypatch):
    """A process in which nothing has asked for the kernel, and whose cache folder is empty."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", os.path.abspath("empty"))
    monkeypatch.setattr(torch_engine, "COMPILER", compiler.Compiler())


def test_the_kernel_is_compiled_only_once_there_has_been_enough_work(ner_run, fresh, monkeypatch):
    monkeypatch.setattr(compiler, "_WORTH_COMPILING", 1_000)
    tagger = neurotag.load(ner_run)
    assert tagger.predict_text("Ada left Lima.")[0].tags == TAGS
    assert tagger.engine._kernel is None
    assert tagger.predict([["Ada", "left", "Lima", "."]] * 250)[0].tags == TAGS
    assert len(tagger.engine._kernel.cache) == 4

    monkeypatch.setattr(torch_engine, "COMPILER", compiler.Compiler())  # as in the next process
    assert neurotag.load(ner_run).engine._kernel is not None


def test_tagging_works_without_numba(ner_run, fresh, monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "numba", None)
    tagger = neurotag.load(ner_run)
    for _ in range(2):
        tagger.engine.warm_up()
        assert tagger.predict_text("Ada left Lima.")[0].tags == TAGS
    assert caplog.text.count("numba cannot be imported") == 1


def test_any_error_in_compiling_leaves_the_tagging_to_torch(ner_run, fresh, monkeypatch, caplog):
    broken = Mock(signatures=[], compile=Mock(side_effect=RuntimeError("LLVM cannot select")))
    monkeypatch.setattr(jit, "SIGNATURES", {broken: ()})
    tagger = neurotag.load(ner_run)
    for _ in range(2):
        tagger.engine.warm_up()
        assert tagger.predict_text("Ada left Lima.")[0].tags == TAGS
    assert caplog.text.count("LLVM cannot select") == 1
    assert not compiler.Compiler().is_quick()


def test_ctrl_c_while_compiling_is_neither_lost_nor_taken_for_a_failure(fresh, monkeypatch):
    def compile_as_llvm_does(_):
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(jit, "SIGNATURES", {Mock(signatures=[], compile=compile_as_llvm_does): ()})
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    try:
        with pytest.raises(KeyboardInterrupt):
            torch_engine.COMPILER.get_ready()
    finally:
        signal.signal(signal.SIGINT, usual)
    monkeypatch.setattr(jit, "SIGNATURES", {})
    assert torch_engine.COMPILER.get_ready()


def test_ctrl_c_within_the_kernel_comes_out_as_itself():
    moves = both_ways(np.zeros((51, 51), np.float32), temperature=1.0)
    arrays = np.zeros((2_000, 50)), *moves, np.array([0, 2_000])
    earlier = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        for _ in range(10):
            with pytest.raises(KeyboardInterrupt):
                signal.setitimer(signal.ITIMER_VIRTUAL, 0.001)
                for _ in range(10_000):
                    forward_backward(*arrays)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, earlier)


@pytest.mark.slow
def test_a_small_command_does_not_import_numba(ner_run):
    script = "import sys; from neurotag.cli.main import main; main(sys.argv[1:]); "
    script += "assert 'numba' not in sys.modules"
    arguments = "predict", f"checkpoint={ner_run}", "text=Ada left Lima."
    [record] = records(printed(start(script, *arguments, folder=os.environ["NUMBA_CACHE_DIR"])))
    assert record["tags"] == TAGS


@pytest.mark.slow
def test_of_processes_that_start_at_once_one_compiles_and_damage_is_mended():
    results = [printed(p) for p in [start(ONE_FUNCTION, folder="kept") for _ in range(3)]]
    assert sorted(result.partition(" ")[2] for result in results) == ["[5, 7] 0", *["[5, 7] 1"] * 2]
    [code] = Path("kept").rglob("*.nbc")
    code.write_bytes(code.read_bytes()[:100])
    assert printed(start(ONE_FUNCTION, folder="kept")) == "True [5, 7] 0"
    whole = code.read_bytes()
    code.write_bytes(whole[:1000] + bytes(2000) + whole[3000:])  # which numba reads without a word
    assert printed(start(ONE_FUNCTION, folder="kept")) == "True [5, 7] 0"
    assert bytes(2000) not in code.read_bytes()


@pytest.mark.slow
def test_it_is_compiled_where_nothing_can_be_written():
    Path("file").touch()  # in which even root can make no folder
    assert printed(start(ONE_FUNCTION, folder="file/kept")) == "False [5, 7] 0"


def test_loading_does_not_wait_for_a_cache_that_it_cannot_use(monkeypatch):
    assert compiler.Compiler().is_quick()
    with monkeypatch.context() as read_only:  # no mode of a folder would stop root
        read_only.setattr(os, "access", lambda path, mode: False)
        assert not compiler.Compiler().is_quick()
    Path("cpuinfo").write_text("processor : 0\nflags : of another machine\n")
    monkeypatch.setattr(compiler, "_PROCESSORS", Path("cpuinfo"))
    monkeypatch.setattr(compiler, "_processor", compiler._processor.__wrapped__)
    assert not compiler.Compiler().is_quick()
