"""format2_recall keeps a curve of recall, and a key. Never rewrite them."""

from pathlib import Path

import pytest
from support import write

import neurotag

KEPT = Path(__file__).parent / "format2_recall"


def test_a_kept_curve_gives_its_threshold():
    tagger = neurotag.load(KEPT / "curve.ckpt", recall=0.95)
    assert tagger.engine.threshold == pytest.approx(0.17, abs=0.01)


def test_a_kept_key_restores_its_file(cli):
    write("a.jsonl", '{"id": "a", "text": "[PER_1] and [PER_1]"}\n')
    printed = cli("restore", "input=a.jsonl", f"key={KEPT / 'key.jsonl'}")
    assert printed.out == '{"id": "a", "text": "Jos\\u00e9 Ng and Jos\\u00e9\\nNg"}\n'
