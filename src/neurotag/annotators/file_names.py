"""Tell the files of rules by their names."""

from pathlib import Path

YAML, PATTERNS, LISTS = (".yaml", ".yml"), (".jsonl",), (".txt", ".tsv")


def holds_rules(path: Path) -> bool:
    """Tell a file of rules from a model. A checkpoint or an export is one under any name."""
    if path.suffix.lower() not in (*YAML, *PATTERNS, *LISTS):
        return False
    try:
        with path.open("rb") as file:
            return not file.read(4).startswith((b"PK\x03\x04", b"\x08"))
    except OSError:
        return False
