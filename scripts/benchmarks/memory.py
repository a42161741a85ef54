"""Peak memory on unusual input, beside that on prose, in `predict` and in the server. Linux only.

Each input is tagged in a new process, on one thread. The requests are as large as the server takes.
"""

import argparse
import base64
import json
import os
import random
import re
import subprocess
import sys
import tempfile
import urllib.request
from collections.abc import Callable
from pathlib import Path

NEUROTAG = [sys.executable, "-m", "neurotag"]
PROSE = "Dear Mira Tolk, the plan for the office in Oslo is attached. Please read it by Friday.\n"
MOST_BYTES = 999_000  # of a request


def mails(count: int, encode: Callable[[bytes], bytes]) -> str:
    pictures = (encode(random.Random(n).randbytes(100_000)).decode() for n in range(count))
    return "".join(f"{PROSE}\n{picture}\n\n" for picture in pictures)


def files(share: float) -> dict[str, str]:
    return {
        "prose": PROSE * int(20_000 * share),
        "mails, a picture on one line": mails(int(20 * share), base64.b64encode),
        "mails, a picture in lines": mails(int(20 * share), base64.encodebytes),
    }


def requests(share: float) -> dict[str, dict[str, object]]:
    size = int(MOST_BYTES * share)
    picture = base64.b64encode(random.Random(0).randbytes(size)).decode()[:size]
    return {
        "a sentence": {"text": PROSE},
        "a picture": {"text": picture},
        "one token": {"tokens": [[picture]]},
        "one sentence": {"tokens": [[picture[i : i + 7] for i in range(0, size * 7 // 11, 7)]]},
        "a token for each character": {"text": ("a;" * 49 + "\n") * (size // 100)},
        "a sentence for each letter": {"text": "A\n" * (size // 3)},
    }


def predicting(model: str, text: str, folder: Path) -> int:
    (folder / "input.txt").write_text(text)
    settings = [f"input={folder / 'input.txt'}", f"output={folder / 'output.jsonl'}"]
    command = [*NEUROTAG, "predict", f"checkpoint={model}", "data.format=text", "threads=1"]
    process = subprocess.Popen([*command, *settings], stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"predict failed with {model}.")
    return usage.ru_maxrss // 1024


def serving(model: str, body: dict[str, object]) -> int:
    command = [*NEUROTAG, "serve", f"checkpoint={model}", "port=0", "threads=1"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            address = next(line for line in server.stderr if "Listening" in line).split()[-1]
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with direct.open(f"{address}/tag", json.dumps(body).encode()) as reply:
                while reply.read(1 << 20):
                    pass
            status = Path(f"/proc/{server.pid}/status").read_text()
            return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) // 1024
        finally:
            server.terminate()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="+", help="runs, checkpoints or exported models")
    parser.add_argument("--in-torch", action="store_true", help="hide numba, and so the kernel")
    parser.add_argument("--share", type=float, default=1, help="of the inputs, for a slow model")
    parser.add_argument("--only", default="", help="a pattern for the names of the inputs")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        if arguments.in_torch:
            Path(name, "numba.py").write_text("raise ModuleNotFoundError(name='numba')")
            os.environ["PYTHONPATH"] = os.pathsep.join([name, os.environ.get("PYTHONPATH", "")])
        print("| Model | Input | Peak MB |\n|---|---|---|")
        for model in arguments.models:
            for case, text in files(arguments.share).items():
                if re.search(arguments.only, case):
                    peak = predicting(model, text, Path(name))
                    print(f"| {model} | predict: {case} | {peak:,} |", flush=True)
            for case, body in requests(arguments.share).items():
                if re.search(arguments.only, case):
                    print(f"| {model} | serve: {case} | {serving(model, body):,} |", flush=True)
