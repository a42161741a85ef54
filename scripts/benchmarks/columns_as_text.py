"""A model trained on GermEval's columns: its F1 on tokens, and on the same words as running text.

Give "dev" to score the dev set in place of the test set.
"""

import sys
from dataclasses import replace

from contenders import trained
from corpora import header, path_of, row

import neurotag
from neurotag.text.rules import NEWEST_RULES

OPENING, CLOSING = set("(„"), set(",.;:!?)“")


def as_text(sentences: list[neurotag.Sentence]) -> tuple[str, list[list[tuple[int, int]]]]:
    """Write sentences as one paragraph, spaced as usual. Give it, and their tokens' offsets."""
    text, offsets = "", []
    for sentence in sentences:
        own, is_quoted, is_open = [], False, False
        for token in sentence.tokens:
            closes = token in CLOSING or (token == '"' and is_quoted)
            text += "" if is_open or closes else " "
            own.append((len(text), len(text) + len(token)))
            text += token
            is_open = token in OPENING or (token == '"' and not is_quoted)
            is_quoted ^= token == '"'
        offsets.append(own)
    return text, offsets


def main(split: str) -> None:
    files = [f"data.{name}={path_of('germeval14', name)}" for name in ("train", "dev")]
    tagger = neurotag.load(trained(*files, "data.label=2", "model=linear_crf", "model.recase=0")[0])
    sentences = list(neurotag.read(path_of("germeval14", split), label=2))
    text, offsets = as_text(sentences)

    def spans_of(tagged: list) -> set[tuple[str, int, int]]:
        pairs = zip(tagged, offsets, strict=True)
        return {(s.type, at[s.start][0], at[s.end - 1][1]) for own, at in pairs for s in own.spans}

    found = {"Tokens": spans_of(tagger.predict([sentence.tokens for sentence in sentences]))}
    steps = tagger.info.learned_steps
    for name, own in (("Text", steps), ("Text, by the rules", replace(steps, rules=NEWEST_RULES))):
        predictions = tagger.predict(own.segmenter().split(text))
        found[name] = {(s.type, s.start_char, s.end_char) for p in predictions for s in p.spans}
    gold = spans_of(sentences)
    header(f"GermEval, {split}", "F1")
    for name, spans in found.items():
        row(name, 200 * len(gold & spans) / (len(gold) + len(spans)))


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else "test")
