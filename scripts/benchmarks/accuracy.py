"""Test scores of the default recipe, over three seeds, beside CRFsuite's."""

import argparse
import statistics
from concurrent.futures import ThreadPoolExecutor

from contenders import RUNS, Contender, tagged, trained
from corpora import header, row, score, sentences_of

from neurotag.evaluation.counts import headline

CORPORA = ("ud_en_ewt", "ncbi_disease", "wnut17", "uner_da_ddt", "ud_vi_vtb")
# A transformer is slow on one thread, so the larger corpora get fewer epochs than its default.
TRANSFORMER_LIMITS = {
    "ud_en_ewt": ["trainer.max_epochs=1"],
    "ncbi_disease": ["trainer.max_epochs=2"],
    "wnut17": [],
}


def ours(*overrides: str, seed: int = 1) -> float:
    metrics = trained(*overrides, seed=seed)[1]["test"]
    return 100 * metrics[headline(metrics)]


def crfsuite(preset: str) -> float:
    peer, path, test = (
        Contender("crfsuite"),
        RUNS / f"{preset}.crfsuite",
        sentences_of(preset, "test"),
    )
    if not path.exists():
        peer.call("train", tagged(sentences_of(preset, "train")), path)
    return score(test, peer.call("timed_pass", [path], [[s.tokens for s in test]])[1])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--vectors", help="also train with these, on EWT and WNUT-17, one seed")
    parser.add_argument(
        "--transformer", help="also fine-tune this, on the English corpora, one seed"
    )
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    with ThreadPoolExecutor(options.jobs) as pool:
        seeds = {c: [pool.submit(ours, f"data={c}", seed=s) for s in (1, 2, 3)] for c in CORPORA}
        rows = {"CRFsuite": {c: pool.submit(crfsuite, c) for c in CORPORA}}
        if options.vectors:
            extra = f"model.vectors={options.vectors}"
            rows["with vectors"] = {c: pool.submit(ours, f"data={c}", extra) for c in CORPORA[:3:2]}
        if options.transformer:
            extras = "model=transformer_crf", f"model.transformer={options.transformer}"
            rows["transformer_crf"] = {
                c: pool.submit(ours, f"data={c}", *extras, *limit)
                for c, limit in TRANSFORMER_LIMITS.items()
            }
        header("", *CORPORA)
        scores = [[run.result() for run in runs] for runs in seeds.values()]
        row("neurotag, mean", *map(statistics.mean, scores))
        row("its seeds", *(" ".join(f"{value:.2f}" for value in values) for values in scores))
        for name, runs in rows.items():
            row(name, *(runs[c].result() if c in runs else "" for c in CORPORA))
