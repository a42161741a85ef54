"""Run neurotag and its peers, each in a process of its own."""

import json
import re
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import neurotag

HERE = Path(__file__).resolve().parent
RUNS = HERE.parent.parent / "runs" / "benchmarks"
PEERS_PYTHON = HERE.parent.parent / ".venv-peers/bin/python"
NEUROTAG = [str(Path(sys.executable).with_name("neurotag"))]


class Contender:
    """`Contender("spacy").call("train", ...)` calls peers/spacy_peer.py's `train`."""

    def __init__(self, name: str) -> None:
        is_here = name in ("neurotag", "transformers")  # Flair holds the peers to Transformers 4
        python = sys.executable if is_here else PEERS_PYTHON
        RUNS.mkdir(parents=True, exist_ok=True)
        self.log = RUNS / f"{name}.log"
        with self.log.open("a") as log:
            pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": log}
            self.process = subprocess.Popen(
                [python, HERE / "peers/serve.py", name], text=True, **pipes
            )

    def call(self, *request: Any) -> Any:
        print(json.dumps(request, default=str), file=self.process.stdin, flush=True)
        if not (answer := self.process.stdout.readline()):
            raise SystemExit(f"A contender failed: see {self.log}")
        return json.loads(answer)


def tagged(sentences: list[neurotag.Sentence]) -> list[tuple[list[str], list[str]]]:
    return [(sentence.tokens, sentence.tags) for sentence in sentences]


def trained(*overrides: str, seed: int = 1) -> tuple[Path, dict[str, Any]]:
    """A run's folder and metrics. Finished runs are kept; delete runs/benchmarks to start anew."""
    name = "-".join(re.sub(r"[^\w.]+", "-", Path(o.partition("=")[2]).name) for o in overrides)
    folder = RUNS / f"{name}-{seed}"
    if not (folder / "metrics.json").exists():
        command = [
            *NEUROTAG,
            "train",
            *overrides,
            f"seed={seed}",
            f"output_dir={folder}",
            "overwrite=true",
        ]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            raise SystemExit(done.stderr)
    return folder, json.loads((folder / "metrics.json").read_text())


def exported(run: Path) -> Path:
    """Export a run of EWT, checked on its test set, unless that is done. Give the file."""
    path = run / "model.onnx"
    if not path.exists():
        command = ["export", f"checkpoint={run}", f"output={path}", "data=ud_en_ewt"]
        subprocess.run([*NEUROTAG, *command], check=True)
    return path


def epochs(overrides: Sequence[str]) -> Iterator[tuple[float, float]]:
    """Train, and give each epoch's dev accuracy with the seconds since the command started."""
    command = [*NEUROTAG, "train", *overrides, f"output_dir={RUNS / 'race'}", "overwrite=true"]
    begin = time.perf_counter()
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            for line in process.stderr:
                if found := re.search(r"dev accuracy ([\d.]+)", line):
                    yield float(found[1]), time.perf_counter() - begin
        finally:
            process.terminate()
            process.stderr.read()
