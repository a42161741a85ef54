"""Every preset on EWT: test accuracy, training time, and tagging time against `linear_crf`."""

import argparse
import statistics
from concurrent.futures import ThreadPoolExecutor

from contenders import Contender, trained
from corpora import header, row, sentences_of

MODELS = (
    *("unigram", "hmm", "hmm_trigram", "logistic", "perceptron", "ssvm", "memm", "linear_crf"),
    *("cnn_crf", "bilstm_softmax", "bilstm_history", "bilstm_crf"),
)
PASSES = 3

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--transformer", help="also fine-tune this")
    parser.add_argument("--jobs", type=int, default=1, help="runs to train at once")
    options = parser.parse_args()
    jobs = {name: [f"model={name}"] for name in MODELS}
    jobs["bilstm_crf"] = []  # the default, whose run the other benchmarks share
    if options.transformer:
        jobs["transformer_crf"] = [
            "model=transformer_crf",
            f"model.transformer={options.transformer}",
        ]
    with ThreadPoolExecutor(options.jobs) as pool:
        runs = list(
            pool.map(lambda overrides: trained("data=ud_en_ewt", *overrides), jobs.values())
        )
    test, ours = [s.tokens for s in sentences_of("ud_en_ewt", "test")], Contender("neurotag")
    # The models take turns, so that a slow spell hits all.
    passes = [
        [ours.call("timed_pass", [folder], [test])[0] for folder, _ in runs] for _ in range(PASSES)
    ]
    seconds = dict(zip(jobs, map(statistics.median, zip(*passes, strict=True)), strict=True))
    header("Preset", "Accuracy", "Training, s", "Tagging time against `linear_crf`")
    for name, (_, metrics) in zip(jobs, runs, strict=True):
        accuracy, ratio = 100 * metrics["test"]["accuracy"], seconds[name] / seconds["linear_crf"]
        row(f"`{name}`", f"{accuracy:.1f}", f"{metrics['seconds']:.0f}", f"{ratio:.1f}×")
