"""Every preset on EWT: test accuracy, training time, tagging speed and size."""

import argparse
import statistics
from concurrent.futures import ThreadPoolExecutor

from contenders import Contender, trained
from corpora import header, row, sentences_of

MODELS = (
    *("unigram", "hmm", "hmm_trigram", "logistic", "perceptron", "ssvm", "memm", "linear_crf"),
    *("cnn_crf", "bilstm_softmax", "bilstm_history", "bilstm_crf"),
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--transformer", help="also fine-tune this")
    parser.add_argument("--jobs", type=int, default=1, help="runs to train at once")
    options = parser.parse_args()
    jobs = {name: [f"model={name}"] * (name != "bilstm_crf") for name in MODELS}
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
    header("Preset", "Accuracy", "Training, s", "Tagging, tokens/s", "Size, MB")
    for name, (folder, metrics) in zip(jobs, runs, strict=True):
        seconds = statistics.median(ours.call("timed_pass", [folder], [test])[0] for _ in range(3))
        speed, size = (
            metrics["test"]["tokens"] / seconds,
            (folder / "best.ckpt").stat().st_size / 1e6,
        )
        figures = f"{metrics['seconds']:.0f}", f"{round(speed, -3):,.0f}", f"{size:.1f}"
        row(f"`{name}`", 100 * metrics["test"]["accuracy"], *figures)
    spans = trained("data=ncbi_disease", "model=linear_crf")[1]["test"]
    print(f"\nlinear_crf, NCBI test F1: {100 * spans['f1']:.2f}")
