"""Time and peak memory of each text reader, on a file and on one ten times as long."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from corpora import header, row

TEXT = "Ana Ruiz saw the old harbour of Lima ."
PAIRS = list(zip(TEXT.split(), ["B-PER", "I-PER", *"OOOOO", "B-LOC", "O"], strict=True))
SPANS = [[0, 8, "PER"], [32, 36, "LOC"]]
SIZES = (10_000, 100_000)  # sentences

# The start of each format's file, and one sentence, in which NUMBER stands for its number.
FILES = {
    "columns": ("", "".join(f"{word}\t{tag}\n" for word, tag in PAIRS) + "\n"),
    "conllu, Plus": (
        "# global.columns = FORM NER\n",
        "".join(f"{word}\t{tag}\n" for word, tag in PAIRS) + "\n",
    ),
    "slash": ("", " ".join(f"{word}|X|{tag}" for word, tag in PAIRS) + "\n"),
    "json, spans": ("", json.dumps({"text": TEXT, "spans": SPANS}) + "\n"),
    "inline": ("", "[PER : Ana Ruiz] saw the old harbour of [LOC : Lima] .\n"),
    "pubtator": ("", f"NUMBER|t|{TEXT}\nNUMBER\t0\t8\tAna Ruiz\tPER\n\n"),
    "webanno": (
        "#FORMAT=WebAnno TSV 3.3\n#T_SP=webanno.custom.Name|value\n\n",
        "".join(
            f"NUMBER-{i}\t{10 * i}-{10 * i + len(word)}\t{word}\t{tag[2:] or '_'}\n"
            for i, (word, tag) in enumerate(PAIRS, 1)
        ),
    ),
    "ontonotes": (
        "",
        "".join(
            f"doc 0 {i} {word} X * - - - - {'*' if tag == 'O' else f'({tag[2:]})'} -\n"
            for i, (word, tag) in enumerate(PAIRS)
        )
        + "\n",
    ),
    "text, wrapped": ("", "Ana Ruiz saw the old harbour of Lima and then the Port of\nCallao.\n"),
}
# Each file is read in a process of its own, so that the peak is its own. It needs Linux.
READER = """
import sys, time
from neurotag import read
start = time.process_time()
count = sum(1 for _ in read(sys.argv[1]))
peak = open("/proc/self/status").read().partition("VmHWM:")[2].split()[0]
print(count, time.process_time() - start, peak)
"""


def measure(path: Path, count: int) -> list[float]:
    """Give the microseconds for each sentence, and the peak in megabytes."""
    found, seconds, peak = subprocess.check_output([sys.executable, "-c", READER, path]).split()
    assert int(found) == count
    return [1e6 * float(seconds) / count, int(peak) / 1024]


if __name__ == "__main__":
    header("Format", *(f"{n:,}: {what}" for n in SIZES for what in ("µs a sentence", "peak MB")))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "file")
        for name, (start, sentence) in FILES.items():
            figures = []
            for count in SIZES:
                with path.open("w", encoding="utf-8") as file:
                    file.write(start)
                    file.writelines(sentence.replace("NUMBER", str(i)) for i in range(count))
                figures += measure(path, count)
            row(name, *figures)
