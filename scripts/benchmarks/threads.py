"""The default use of cores beside one thread, on an idle machine and with a core busy.

Run it alone. Whole commands are timed, start-up included. The two take turns.
"""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from contenders import NEUROTAG, RUNS
from corpora import header, path_of, row

ROUNDS = 3
RUN = RUNS / "threads"
# scripts/benchmark holds the other benchmarks to one thread.
ENVIRONMENT = {key: value for key, value in os.environ.items() if not key.endswith("_NUM_THREADS")}


def seconds(arguments: list[str]) -> float:
    begin = time.perf_counter()
    subprocess.run([*NEUROTAG, *arguments], check=True, capture_output=True, env=ENVIRONMENT)
    return time.perf_counter() - begin


@contextmanager
def busy_core() -> Iterator[None]:
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as process:
        try:
            yield
        finally:
            process.kill()


def compare(work: str, arguments: list[str], one_thread: str) -> None:
    for machine, load in (("idle", nullcontext), ("one core busy", busy_core)):
        with load():
            pairs = [(seconds([*arguments, one_thread]), seconds(arguments)) for _ in range(ROUNDS)]
        one, default = map(statistics.median, zip(*pairs, strict=True))
        ratio = statistics.median(a / b for a, b in pairs)
        row(work, machine, f"{one:.1f}", f"{default:.1f}", f"{ratio:.2f}×")


if __name__ == "__main__":
    header("Command", "Machine", "One thread, s", "Default, s", "Speed-up")
    train = ["train", "data=ud_vi_vtb", f"output_dir={RUN}", "overwrite=true"]
    compare(
        "`train`, 4 epochs of `ud_vi_vtb`", [*train, "trainer.max_epochs=4"], "trainer.threads=1"
    )
    text = path_of("ud_en_ewt", "train")
    predict = ["predict", f"checkpoint={RUN}", f"input=[{text},{text}]", f"output={RUN}/out.jsonl"]
    compare("`predict`, 409,000 tokens", predict, "threads=1")
