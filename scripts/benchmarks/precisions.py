"""A transformer's score and speed in each arithmetic, on one thread, by CPU time.

Usage: scripts/benchmark precisions [ROW ...] [frozen=RUN]

The rows are float32, bfloat16, int8 and exported, which is an export in int8. The frozen model is
trained in float32 on 500 sentences of NCBI, unless `frozen=` names such a run. To see a CPU without
VNNI, set ONEDNN_MAX_CPU_ISA=AVX2.
"""

import sys
import time
from pathlib import Path

from contenders import trained
from corpora import header, row, score, sentences_of
from samples import sample, wikigold

import neurotag
from neurotag.deploy.export.model import to_onnx
from neurotag.inference.exported import OnnxEngine

ROWS = ("float32", "bfloat16", "int8", "exported")
PRESET = "ncbi_disease"


def frozen_run() -> Path:
    data = f"data={PRESET}", f"data.train={sample(PRESET, 500, 1)[0]}"
    model = "model=frozen_transformer", "model.transformer=hf:FacebookAI/roberta-base"
    return trained(*data, *model, "model.contextual.precision=float32")[0]


def tagger_in(checkpoint: str | Path, name: str) -> neurotag.Tagger:
    if name != "exported":
        return neurotag.load(checkpoint, precision=name)
    exact = neurotag.load(checkpoint, precision="float32")
    content = to_onnx(exact.network, exact.info, compact=True, int8=True)
    return neurotag.Tagger(OnnxEngine(content, Path("model.onnx"), threads=1))


def measure(title: str, checkpoint: str | Path, gold: list[neurotag.Sentence], rows: list[str]):
    header(title, "Test F1", "Tokens a second", f"Times {rows[0]}", "Tags that agree")
    tokens, first = [sentence.tokens for sentence in gold], None
    count = sum(map(len, tokens))
    for name in rows:
        tagger = tagger_in(checkpoint, name)
        tagger.predict(tokens[:2])  # a frozen transformer is built when it is first needed
        begin = time.process_time()
        tags = [prediction.tags for prediction in tagger.predict(tokens)]
        speed = count / (time.process_time() - begin)
        flat = [tag for own in tags for tag in own]
        first = first or (speed, flat)
        same = sum(a == b for a, b in zip(flat, first[1], strict=True)) / count
        row(name, score(gold, tags), f"{speed:,.0f}", f"{speed / first[0]:.1f}", f"{same:.2%}")


def main() -> None:
    options = dict(word.split("=", 1) for word in sys.argv[1:] if "=" in word)
    rows = [word for word in sys.argv[1:] if "=" not in word] or list(ROWS)
    frozen = options.get("frozen") or frozen_run()
    measure("Frozen roberta-base, NCBI", frozen, sentences_of(PRESET, "test"), rows)
    test = list(neurotag.read(wikigold()[-1].partition("=")[2]))
    measure("dslim/bert-base-NER, WikiGold", "hf:dslim/bert-base-NER", test, rows)


if __name__ == "__main__":
    main()
