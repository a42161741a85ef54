"""Write docs/settings.md from the keys, values and comments of the files in configs/."""

import re
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent.parent
PAGE = ROOT / "docs" / "settings.md"
# Each section's files, with the place of their keys in the settings.
SECTIONS = {
    "Reading files, in any command": {"_reading": "data."},
    "train": {"train": "", "trainer/default": "", "optimizer/adamw": "optimizer."},
    "The default model": {
        "model/_neural": "",
        "model/char/cnn": "model.char.",
        "model/encoder/bilstm": "model.encoder.",
        "model/features/standard": "model.features.",
        "model/_inputs": "",
    },
    "HMMs without labels": {"model/_unsupervised": ""},
    "hmm_infinite": {"model/hmm_infinite": ""},
    "Opening a model, in any command": {"_loading": ""},
    "A language model": {"_llm": ""},
    "label": {"label": ""},
    "Files, in redact and restore": {"_redacted_files": ""},
    "redact": {"redact": ""},
    "restore": {"restore": ""},
    **{name: {name: ""} for name in ("predict", "evaluate", "score", "inspect", "export", "serve")},
}
INTRODUCTION = """\
# Settings

<!-- scripts/manual/settings.py writes this page. Change the comments in configs/, and run it. -->

A setting is written `key=value` after the command, as in `neurotag train optimizer.lr=0.003`. Put a
list in quotes, as in `'data.label=[upos,lemma]'`. A preset may change the defaults below, and
`neurotag COMMAND --cfg` prints every setting as it would be used. Under `data`, `null` means that
the value is detected.
"""
KEY = re.compile(r"( *)(\w+):(?: +([^#\s].*?))?(?: +# (.*))?")


def settings_in(name: str) -> Iterator[tuple[str, str, str]]:
    """Give each key that has a comment beside or above it, with its value and that comment."""
    path: list[str] = []
    above: list[str] = []
    for line in (ROOT / "configs" / f"{name}.yaml").read_text(encoding="utf-8").splitlines():
        if line.lstrip().startswith("# "):
            above.append(line.lstrip()[2:])
            continue
        if found := KEY.fullmatch(line):
            indent, key, value, beside = found.groups()
            path[len(indent) // 2 :] = [key]
            if value and (beside or above) and key != "_target_" and path[0] != "hydra":
                yield ".".join(path), value, beside or " ".join(above)
        above = []


def choices() -> Iterator[str]:
    yield from ("## Choices", "", "| Key | Values |", "|---|---|")
    for folder in sorted(path for path in (ROOT / "configs").rglob("*") if path.is_dir()):
        names = sorted(path.stem for path in folder.glob("[!_]*.yaml"))
        key = folder.relative_to(ROOT / "configs").as_posix()
        yield f"| `{key}` | {', '.join(f'`{name}`' for name in names)} |"


def page() -> str:
    lines = [INTRODUCTION, *choices()]
    for title, files in SECTIONS.items():
        lines += ["", f"## {title}", "", "| Key | Default | Meaning |", "|---|---|---|"]
        for name, place in files.items():
            for key, value, comment in settings_in(name):
                lines.append(f"| `{place}{key}` | `{value}` | {comment} |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
