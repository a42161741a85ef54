"""Tag a Parquet table with `neurotag predict` and on Spark. It needs Linux, Java and two cores.

The rows are EWT's training text, three sentences each, repeated until there are enough tokens.
"""

import argparse
import itertools
import os
import subprocess
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq
from contenders import NEUROTAG, trained
from corpora import header, row, sentences_of
from spark_cluster import local_cluster

import neurotag
from neurotag.text.treebank_text import with_text

FILES = 4  # of a table, so that Spark has work for each executor


class Table(NamedTuple):
    folder: Path
    rows: int
    tokens: int


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    python_megabytes: int
    java_megabytes: int


def write_table(folder: Path, texts: list[tuple[str, int]], tokens: int) -> Table:
    cells, size = [], 0
    for text, length in itertools.cycle(texts):
        if size >= tokens and len(cells) % FILES == 0:
            break
        cells.append(text)
        size += length
    table, share = pa.table({"id": range(len(cells)), "text": cells}), len(cells) // FILES
    folder.mkdir()
    for number in range(FILES):
        pq.write_table(table.slice(number * share, share), folder / f"{number}.parquet")
    return Table(folder, len(cells), size)


def descendants() -> dict[Path, list[str]]:
    """Give the folder of each process that this one has started, and the fields of its `stat`."""
    stats = {}
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):  # it has ended
            stats[process] = (process / "stat").read_text().rpartition(")")[2].split()
    found, parents = {}, {str(os.getpid())}
    while children := {path: stat for path, stat in stats.items() if stat[1] in parents}:
        found |= children
        parents = {path.name for path in children}
    return found


def cpu_seconds() -> float:
    """Add up the time of those processes, and of all that have ended."""
    ticks = sum(int(field) for stat in descendants().values() for field in stat[11:15])
    return ticks / os.sysconf("SC_CLK_TCK") + os.times().children_user + os.times().children_system


def measured(work: Callable[[], object]) -> Cost:
    """Do the work. Memory is the peak over the processes that it runs in, with sharing counted."""

    def timed() -> float:
        begin = time.perf_counter()
        work()
        return time.perf_counter() - begin

    peaks, cpu_before = {"python": 0, "java": 0}, cpu_seconds()
    with ThreadPoolExecutor(1) as thread:
        seconds = thread.submit(timed)
        while not wait([seconds], timeout=1).done:
            now = dict.fromkeys(peaks, 0)
            for process in descendants():
                with suppress(OSError, IndexError):
                    kind = "java" if (process / "comm").read_text() == "java\n" else "python"
                    memory = (process / "smaps_rollup").read_text().split("Pss_Anon:")[1]
                    now[kind] += int(memory.split()[0]) // 1024
            peaks = {kind: max(peaks[kind], now[kind]) for kind in peaks}
    return Cost(seconds.result(), cpu_seconds() - cpu_before, peaks["python"], peaks["java"])


def predict(model: Path, table: Table, output: Path, cores: int) -> Cost:
    command = ["predict", f"checkpoint={model}", f"input={table.folder}/*", f"output={output}"]
    environment = os.environ | dict.fromkeys(["OMP_NUM_THREADS", "MKL_NUM_THREADS"], str(cores))
    return measured(
        lambda: subprocess.run(
            [*NEUROTAG, *command], env=environment, check=True, stderr=subprocess.DEVNULL
        )
    )


def require_whole(output: Path, table: Table) -> None:
    if (rows := len(pq.read_table(output, columns=["id"]))) != table.rows:
        raise SystemExit(f"{output} has {rows} rows, and not {table.rows}.")


def report(name: str, table: Table, cores: int, cost: Cost, start_up: Cost | None) -> float:
    """Print a row, and give the tokens a second, less the start-up if `cost` includes one."""
    seconds = cost.seconds - (start_up.seconds if start_up else 0)
    cpu = cost.cpu_seconds - (start_up.cpu_seconds if start_up else 0)
    speeds = (f"{table.tokens / each:,.0f}" for each in (seconds, cpu))
    memory = cost.python_megabytes, cost.java_megabytes or ""
    row(name, cores, f"{table.tokens:,}", f"{cost.seconds:.1f}", *speeds, *memory)
    return table.tokens / seconds


def main(model: Path, sizes: list[int], scratch: Path) -> None:
    sentences = list(map(with_text, sentences_of("ud_en_ewt", "train")))
    groups = [sentences[start : start + 3] for start in range(0, len(sentences), 3)]
    texts = [(" ".join(s.text for s in g), sum(len(s.tokens) for s in g)) for g in groups]
    tiny, small, large = (write_table(scratch / str(n), texts, n) for n in (1, *sizes))
    output = scratch / "out.parquet"

    predict(model, tiny, output, 1)  # fills the caches of files and of compiled code
    start_up = predict(model, tiny, output, 1)
    print(f"`predict` starts in {start_up.seconds:.1f} s, which the speeds leave out.")
    speed_columns = "Tokens a second", "Tokens a CPU second"
    header("", "Cores", "Tokens", "Seconds", *speed_columns, "Python, MB", "Java, MB")
    cost = predict(model, small, scratch / "out.jsonl", 1)
    json_speed = report("`predict` to JSON Lines", small, 1, cost, start_up)
    speeds = {}
    for cores, table in ((1, small), (1, large), (2, large)):
        cost = predict(model, table, output, cores)
        require_whole(output, table)
        speeds[cores, table] = report("`predict` to Parquet", table, cores, cost, start_up)

    tag, begin = neurotag.TableTagger(model), time.perf_counter()
    with local_cluster(2, scratch / "spark") as spark:

        def on_spark(table: Table) -> Cost:
            tagged = tag.on_spark(spark.read.parquet(str(table.folder)))
            cost = measured(lambda: tagged.write.parquet(f"{table.folder}.tagged"))
            require_whole(Path(f"{table.folder}.tagged"), table)
            return cost

        on_spark(tiny)  # each executor loads the model
        spark_start_up = time.perf_counter() - begin
        report("Spark", small, 2, on_spark(small), None)
        spark_speed = report("Spark", large, 2, on_spark(large), None)

    print(f"\nSpark starts and loads the model in {spark_start_up:.0f} s, which is left out too.")
    one, spark_core = speeds[1, large], spark_speed / 2
    print(f"Two workers are {speeds[2, large] / one:.2f} times as fast as one.")
    print(
        f"For each core, Spark has {spark_core / one:.0%} of the speed of `predict` to Parquet, "
        f"and {spark_core / json_speed:.0%} of that to JSON Lines."
    )
    print(
        f"A billion tokens take {1e9 / one / 3600:.1f} core-hours with `predict`, and "
        f"{1e9 / spark_core / 3600:.1f} on Spark."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", type=Path, help="by default, the default model trained on EWT")
    parser.add_argument("--tokens", type=int, nargs=2, default=[1_000_000, 10_000_000])
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        main(given.model or trained("data=ud_en_ewt")[0], given.tokens, Path(folder))
