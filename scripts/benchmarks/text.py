"""The tokeniser against EWT's `# text` lines, and a trained segmenter against longest match."""

import sys
import tempfile
from collections.abc import Callable, Iterable

from corpora import header, row, sentences_of, unlisted

import neurotag
from neurotag.data.text.tokenizer import tokenize


def ranges(tokens: Iterable[str]) -> set[tuple[int, int]]:
    """Where each token lies among the characters that are not spaces."""
    found, start = set(), 0
    for token in tokens:
        end = start + len("".join(token.split()))
        found.add((start, end))
        start = end
    return found


def text_of(sentence: neurotag.Sentence) -> str:
    return (
        next(line for line in sentence.conllu if line.startswith("# text ="))
        .partition("=")[2]
        .strip()
    )


def token_f1(sentences: list[neurotag.Sentence], split: Callable[[str], list[str]]) -> float:
    pairs = [(ranges(s.tokens), ranges(split(text_of(s)))) for s in sentences]
    return 200 * sum(len(a & b) for a, b in pairs) / sum(len(a) + len(b) for a, b in pairs)


def longest_match(text: str, words: set[str]) -> list[str]:
    found, most = [], max(map(len, words))
    for run in text.split():
        while run:
            found.append(next((run[:n] for n in range(most, 1, -1) if run[:n] in words), run[0]))
            run = run[len(found[-1]) :]
    return found


def tokeniser(split: str) -> None:
    sentences = sentences_of("ud_en_ewt", split)
    header(f"EWT {split}", "Token F1")
    row("neurotag", token_f1(sentences, lambda text: [text[a:b] for a, b in tokenize(text)]))


def segmenter() -> None:
    train, test = (
        unlisted(f"ud_zh_gsdsimp/zh_gsdsimp-ud-{name}.conllu") for name in ("dev", "test")
    )
    sentences, words = (
        list(neurotag.read(test)),
        {w for s in neurotag.read(train) for w in s.tokens},
    )
    header("GSDSimp test", "Word F1")
    row("longest match", token_f1(sentences, lambda text: longest_match(text, words)))
    with tempfile.TemporaryDirectory() as folder:
        model = neurotag.train("data.characters=true", train=train, output_dir=folder)

    def split(text: str) -> list[str]:
        return [
            word for found in model.predict_text(text, segmenter=model) for word in found.tokens
        ]

    row("neurotag", token_f1(sentences, split))


if __name__ == "__main__":
    tokeniser(sys.argv[1] if sys.argv[1:] else "test")
    segmenter()
