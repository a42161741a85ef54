"""CRFsuite with the same features as `linear_crf`: L-BFGS, c1 = c2 = 0.1, 100 iterations."""

import re
from collections.abc import Callable

import pycrfsuite

Tagged = list[tuple[list[str], list[str]]]
_RUNS = re.compile(r"(.)(?=\1\1)")


def _shape(word: str) -> str:
    classes = (
        "X" if c.isupper() else "x" if c.islower() else "d" if c.isdigit() else c for c in word
    )
    return _RUNS.sub("", "".join(classes))


def features(tokens: list[str]) -> list[list[str]]:
    lower = ["<s>", "<s>", *(token.lower() for token in tokens), "</s>", "</s>"]
    shapes = ["<s>", *map(_shape, tokens), "</s>"]
    rows = []
    for i, token in enumerate(tokens):
        far, left, word, right, beyond = lower[i : i + 5]
        rows.append([
            "bias", "w=" + token, "l=" + word, "l-2=" + far, "l-1=" + left, "l+1=" + right,
            "l+2=" + beyond, f"b-={left} {word}", f"b+={word} {right}", "s=" + shapes[i + 1],
            "s-1=" + shapes[i], "s+1=" + shapes[i + 2], "p1=" + word[:1], "p2=" + word[:2],
            "p3=" + word[:3], "p4=" + word[:4], "x1=" + word[-1:], "x2=" + word[-2:],
            "x3=" + word[-3:], "x4=" + word[-4:], "x-1=" + left[-3:], "x+1=" + right[-3:],
        ])  # fmt: skip
    return rows


def train(sentences: Tagged, path: str) -> None:
    trainer = pycrfsuite.Trainer("lbfgs", {"c1": 0.1, "c2": 0.1, "max_iterations": 100}, False)
    trainer.set("feature.possible_transitions", True)
    for tokens, tags in sentences:
        trainer.append(features(tokens), tags)
    trainer.train(path)


def load(path: str) -> Callable[[list[list[str]]], list[list[str]]]:
    tagger = pycrfsuite.Tagger()
    tagger.open(path)
    return lambda sentences: [tagger.tag(features(tokens)) for tokens in sentences]
