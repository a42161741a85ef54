"""Tokens and sentences against treebanks' `# text`, and a segmenter against longest match."""

import io
import sys
import tempfile
import textwrap
from collections.abc import Callable, Iterable

from corpora import header, row, unlisted

import neurotag
from neurotag.data.text.sentences import find_sentences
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


def paragraphs_of(sentences: list[neurotag.Sentence]) -> list[str]:
    """A treebank that marks no paragraphs is one paragraph."""
    paragraphs: list[list[str]] = []
    for sentence in sentences:
        marked = any(line.startswith(("# newpar", "# newdoc")) for line in sentence.conllu)
        if marked or not paragraphs:
            paragraphs.append([])
        paragraphs[-1].append(text_of(sentence))
    return [" ".join(texts) for texts in paragraphs]


def sentence_f1(sentences: list[neurotag.Sentence], text: str) -> float:
    gold = ranges(map(text_of, sentences))
    found = ranges(sentence.text for sentence in find_sentences(io.StringIO(text, newline="")))
    return 200 * len(gold & found) / (len(gold) + len(found))


def tokeniser(split: str) -> None:
    header(split, "Tokens", "Sentences in paragraphs", "Wrapped at 72", "A sentence a line")
    wrapper = textwrap.TextWrapper(72, break_long_words=False, break_on_hyphens=False)
    for name in ("en_ewt", "pl_mpdt", "vi_vtb"):
        sentences = list(neurotag.read(unlisted(f"ud_{name}/{name}-ud-{split}.conllu")))
        paragraphs = paragraphs_of(sentences)
        texts = (
            "\n\n".join(paragraphs),
            "\n\n".join(map(wrapper.fill, paragraphs)),
            "\n".join(map(text_of, sentences)),
        )
        tokens = token_f1(sentences, lambda text: [text[a:b] for a, b in tokenize(text)])
        row(name, tokens, *(sentence_f1(sentences, text) for text in texts))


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
