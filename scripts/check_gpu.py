"""Check neurotag's correctness and speed on a GPU, and write a report to send in.

It trains on the bundled sample, downloads nothing and sends nothing. Each preset is trained,
compared with the CPU's tags and confidences, resumed and fine-tuned. Each precision must come
within five points of the CPU's dev accuracy. Other checks try determinism, a very long sentence,
the host's waits, DDP on two GPUs, and speed. The exit status is 1 if a check failed.
"""

import argparse
import json
import logging
import os
import platform
import sys
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import metadata, util
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, ClassVar

import pytorch_lightning as pl
import torch

import neurotag
from neurotag.config.compose import CONFIGS
from neurotag.data.presets import SAMPLE
from neurotag.inference.kernel.compiler import COMPILER

PRESETS = sorted(path.stem for path in (CONFIGS / "model").glob("[!_]*.yaml"))
COUNTED = ("unigram", "hmm", "hmm_trigram", "hmm_spectral")
UNSUPERVISED = ("hmm_em", "hmm_gibbs", "hmm_spectral", "hmm_infinite")
TRAIN, DEV = (list(neurotag.read(SAMPLE / f"{name}.conllu")) for name in ("train", "dev"))
# cuDNN rounds products to TF32 on recent GPUs, so a near tie may fall the other way.
LEAST_AGREEMENT, CONFIDENCE_TOLERANCE = 0.99, 0.02
MOST_SYNCHRONISATIONS = 3
LONG_SENTENCE = 70_000  # tokens; cuDNN takes 65,535
SPEED_COPIES = 20  # of the training sentences


class Skipped(Exception):
    """This machine cannot run a check. The argument says why."""


class Failed(Exception):
    """A result is wrong. The argument says how."""


@dataclass(frozen=True)
class Bench:
    """Where one check trains, and the empty folder for its runs."""

    accelerator: str
    folder: Path

    def train(
        self, name: str, *overrides: str, epochs: int | None = 2, **settings: Any
    ) -> neurotag.Tagger:
        if epochs is not None:
            overrides = (*overrides, f"trainer.max_epochs={epochs}")
        return neurotag.train(
            f"trainer.accelerator={self.accelerator}",
            *overrides,
            **{"train": TRAIN, "dev": DEV, "output_dir": self.folder / name, **settings},
        )

    def metrics(self, name: str) -> dict[str, Any]:
        return json.loads((self.folder / name / "metrics.json").read_text(encoding="utf-8"))

    def last_checkpoint(self, name: str) -> dict[str, Any]:
        return torch.load(self.folder / name / "last.ckpt", map_location="cpu")

    def require_cuda(self) -> None:
        if self.accelerator != "cuda":
            raise Skipped("it needs CUDA")


def require(condition: bool, problem: str) -> None:
    if not condition:
        raise Failed(problem)


def compare_with_cpu(tagger: neurotag.Tagger, run: Path, sentences: Sequence[Any]) -> str:
    """Require the tags and confidences that the run's checkpoint gives on the CPU."""
    pairs = zip(tagger.predict(sentences), neurotag.load(run).predict(sentences), strict=True)
    tokens, gaps = 0, []
    for here, on_cpu in pairs:
        tokens += len(here.tags)
        rows = zip(here.tags, on_cpu.tags, here.confidences, on_cpu.confidences, strict=True)
        gaps += [abs(p - q) for tag, cpu_tag, p, q in rows if tag == cpu_tag]
    agreement = len(gaps) / tokens
    found = f"{agreement:.2%} of tags as on the CPU, confidences within {max(gaps, default=1):.0e}"
    require(agreement >= LEAST_AGREEMENT and all(g <= CONFIDENCE_TOLERANCE for g in gaps), found)
    return found


def check_preset(preset: str, bench: Bench) -> str:
    """Train, compare the tags with the CPU's, resume and fine-tune."""
    options = [f"model={preset}"]
    if "transformer" in preset:
        options.append(f"model.transformer={save_small_bert(bench.folder / 'bert')}")
    tagger = bench.train("run", *options, epochs=None if preset in COUNTED else 2)
    found = compare_with_cpu(tagger, bench.folder / "run", DEV)
    accuracy = bench.metrics("run")["dev"]["accuracy"]
    if preset not in UNSUPERVISED:
        scored = bench.last_checkpoint("run")["callbacks"]["BestCheckpoint"]["best_score"]
        require(abs(scored - accuracy) < 0.005, f"scored {scored:.2%}, but saved {accuracy:.2%}")
        found = f"dev accuracy {accuracy:.2%}; {found}"
    if preset not in COUNTED:
        before = bench.metrics("run")["epochs"]
        bench.train("run", epochs=3, resume=True)
        require(bench.metrics("run")["epochs"] > before, "resuming trained no further")
    if preset not in COUNTED + UNSUPERVISED:
        bench.train("tuned", epochs=1, init_from=bench.folder / "run")
    return found


def save_small_bert(folder: Path) -> Path:
    """Save a BERT with random weights, whose pieces are letters."""
    if util.find_spec("transformers") is None:
        raise Skipped("it needs the transformers extra")
    import transformers

    transformers.logging.disable_progress_bar()
    letters = "abcdefghijklmnopqrstuvwxyz"
    pieces = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", *letters, *(f"##{letter}" for letter in letters)]
    transformers.BertTokenizer(vocab={p: i for i, p in enumerate(pieces)}).save_pretrained(folder)
    sizes = {"hidden_size": 32, "intermediate_size": 32, "num_attention_heads": 2}
    config = transformers.BertConfig(vocab_size=len(pieces), num_hidden_layers=1, **sizes)
    torch.manual_seed(0)
    transformers.BertModel(config).save_pretrained(folder)
    return folder


def check_learning(overrides: Sequence[str], bench: Bench) -> str:
    """Require about the dev accuracy that the same model reaches in float32 on the CPU."""
    model = [override for override in overrides if override.startswith("model")]
    bench.train("here", *overrides, epochs=4)
    Bench("cpu", bench.folder).train("cpu", *model, epochs=4)
    here, on_cpu = (bench.metrics(name)["dev"]["accuracy"] for name in ("here", "cpu"))
    found = f"dev accuracy {here:.2%}, against {on_cpu:.2%} in float32 on the CPU"
    require(here > on_cpu - 0.05, found)  # dropout draws other numbers, and dev is small
    return found


def check_recurrent_precision(bench: Bench) -> str:
    """Require float32 of every recurrent layer under autocast, where cuDNN would take float16."""
    if bench.accelerator == "cpu":
        raise Skipped("it needs a GPU")
    tagger = bench.train("run", "model=bilstm_history", "model/char=rnn", epochs=1)
    modules = tagger.network.named_modules()
    layers = {layer: name for name, layer in modules if isinstance(layer, torch.nn.RNNBase)}
    types: dict[str, set[torch.dtype]] = {name: set() for name in layers.values()}
    for layer in layers:
        layer.register_forward_hook(lambda own, _, out: types[layers[own]].add(out[0].data.dtype))
    with torch.autocast(tagger.network.device.type, torch.bfloat16):
        for prediction in tagger.predict(DEV):
            require(min(prediction.confidences) > 0, "a confidence is 0 or not a number")
    wrong = {name: found for name, found in types.items() if found != {torch.float32}}
    require(not wrong, f"under bfloat16 autocast, these gave other types: {wrong}")
    return f"{len(layers)} recurrent layers stay in float32"


def check_determinism(bench: Bench) -> str:
    for name in ("first", "second"):
        bench.train(name, "trainer.deterministic=true")
    first, second = (bench.last_checkpoint(name)["state_dict"] for name in ("first", "second"))
    different = [name for name in first if not torch.equal(first[name], second[name])]
    require(not different, f"two runs differ in {', '.join(different)}")
    return "two runs gave the same weights"


def check_long_sentence(bench: Bench) -> str:
    tagger = bench.train("run", epochs=1)
    words = [token for sentence in TRAIN for token in sentence.tokens]
    sentence = [words[i % len(words)] for i in range(LONG_SENTENCE)]
    return f"{LONG_SENTENCE:,} tokens; {compare_with_cpu(tagger, bench.folder / 'run', [sentence])}"


def check_two_gpus(bench: Bench) -> str:
    bench.require_cuda()
    if torch.cuda.device_count() < 2:
        raise Skipped("there is only one GPU")
    found = check_learning(["trainer.devices=2"], bench)
    bench.train("here", "trainer.devices=1", epochs=5, resume=True)
    return f"{found}; resumed on one"


class CountSynchronisations(pl.Callback):
    """Counts, by the calling line, CUDA's reports of the host waiting in one whole step."""

    lines: ClassVar[Counter[str]] = Counter()
    _STEP = 5  # after the optimisers have made their state, and before anything is logged

    def on_train_batch_end(self, trainer: pl.Trainer, *_: Any) -> None:
        if trainer.global_step == self._STEP - 1:
            self._catcher = warnings.catch_warnings(record=True)
            self._caught = self._catcher.__enter__()
            warnings.simplefilter("always")
            torch.cuda.set_sync_debug_mode("warn")
            self._caught.clear()  # switching it on warns that it is a prototype
        elif trainer.global_step == self._STEP:
            torch.cuda.set_sync_debug_mode("default")
            self._catcher.__exit__(None, None, None)
            self.lines.update(f"{Path(w.filename).name}:{w.lineno}" for w in self._caught)


def check_synchronisations(bench: Bench) -> str:
    bench.require_cuda()
    lines = CountSynchronisations.lines
    lines.clear()
    bench.train("run", f"+callbacks.count._target_={__name__}.CountSynchronisations", epochs=1)
    found = f"{lines.total()} in a step of the default model: {dict(lines)}"
    require(0 < lines.total() <= MOST_SYNCHRONISATIONS, found)
    return found


class RecordSpeed(pl.Callback):
    """Keeps the training speed of the last epoch, which has no start-up costs in it."""

    tokens_per_second: ClassVar[float] = 0.0

    def on_train_end(self, trainer: pl.Trainer, _: Any) -> None:
        RecordSpeed.tokens_per_second = float(trainer.callback_metrics["train/tokens_per_second"])


def measure_speed(overrides: Sequence[str], bench: Bench) -> str:
    sentences = TRAIN * SPEED_COPIES
    tokens = sum(len(sentence.tokens) for sentence in sentences)
    options = *overrides, "logger=none", f"+callbacks.speed._target_={__name__}.RecordSpeed"
    found = []
    COMPILER.get_ready()  # or else the CPU's kernel would be compiled while it is timed
    for name, where in (("here", bench), ("on the CPU", Bench("cpu", bench.folder))):
        tagger = where.train(name, *options, train=sentences)
        tagger.predict(sentences)  # the first call chooses kernels
        start = time.perf_counter()
        tagger.predict(sentences)
        tagging = tokens / (time.perf_counter() - start)
        found.append(f"{name}, trains {RecordSpeed.tokens_per_second:,.0f} and tags {tagging:,.0f}")
    return f"tokens a second: {'; '.join(found)}"


CHECKS: dict[str, Callable[[Bench], str]] = {
    **{preset: partial(check_preset, preset) for preset in PRESETS},
    "float32": partial(check_learning, []),
    "bf16-mixed": partial(check_learning, ["trainer.precision=bf16-mixed"]),
    "16-mixed": partial(check_learning, ["trainer.precision=16-mixed"]),
    "other-parts": partial(
        check_learning,
        [
            *("model/head=dynamic_crf", "model/char=rnn", "model/encoder=bigru"),
            "trainer.precision=bf16-mixed",
        ],
    ),
    "recurrent-precision": check_recurrent_precision,
    "determinism": check_determinism,
    "long-sentence": check_long_sentence,
    "synchronisations": check_synchronisations,
    "two-gpus": check_two_gpus,
    "speed": partial(measure_speed, ["trainer.batch_tokens=800"]),
    "speed-large-batch": partial(measure_speed, ["trainer.batch_tokens=8000"]),
    "speed-linear": partial(measure_speed, ["model=linear_crf", "trainer.batch_tokens=800"]),
}


def describe_machine(accelerator: str) -> list[str]:
    packages = ", ".join(f"{n} {metadata.version(n)}" for n in ("torch", "pytorch-lightning"))
    lines = [
        f"- neurotag {neurotag.__version__}, {packages}, Python {platform.python_version()}",
        f"- {platform.system()} on {platform.machine()}, {torch.get_num_threads()} CPU threads",
        f"- trainer.accelerator={accelerator}",
    ]
    if accelerator == "cuda":
        lines.append(f"- CUDA {torch.version.cuda}, cuDNN {torch.backends.cudnn.version()}")
        for number in range(torch.cuda.device_count()):
            gpu = torch.cuda.get_device_properties(number)
            lines.append(f"- {gpu.name}, {gpu.total_memory / 2**30:.0f} GiB")
    return lines


def run_check(name: str, accelerator: str) -> tuple[str, str, str]:
    """Give a check's verdict, what it found, and the traceback if it crashed."""
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        try:
            return "ok", CHECKS[name](Bench(accelerator, Path(folder))), ""
        except Skipped as reason:
            return "skipped", str(reason), ""
        except Failed as problem:
            return "FAILED", str(problem), ""
        except Exception as error:  # whatever it is, the report should hold it
            return "FAILED", type(error).__name__, traceback.format_exc()


def main(arguments: Sequence[str]) -> int:
    parser = argparse.ArgumentParser(prog="scripts/check-gpu", description=__doc__)
    parser.add_argument("--accelerator", default="cuda", help="cpu tries the checks with no GPU")
    parser.add_argument("--output", type=Path, default=Path("runs/gpu-report.md"))
    parser.add_argument(
        "--only", nargs="+", choices=CHECKS, metavar="CHECK", help=f"any of {', '.join(CHECKS)}"
    )
    options = parser.parse_args(arguments)
    if options.accelerator == "cuda" and not torch.cuda.is_available():
        parser.error(
            f"PyTorch {torch.__version__} finds no CUDA device. Check the driver and that this "
            "build of PyTorch has CUDA, or try the checks with --accelerator cpu."
        )
    os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")  # read once, when cuBLAS starts

    table = ["# neurotag on a GPU", "", *describe_machine(options.accelerator), ""]
    table += ["| Check | Result | Found |", "|---|---|---|"]
    print(*table, sep="\n")
    tracebacks, verdicts = [], Counter[str]()
    options.output.parent.mkdir(parents=True, exist_ok=True)
    for name in options.only or CHECKS:
        verdict, found, crash = run_check(name, options.accelerator)
        verdicts[verdict] += 1
        table.append(f"| {name} | {verdict} | {found} |")
        print(table[-1], flush=True)
        if crash:
            tracebacks += ["", f"## {name}", "", "```", crash.replace(str(Path.home()), "~"), "```"]
        # After each check, so that a crash of the driver still leaves a report.
        options.output.write_text("\n".join([*table, *tracebacks, ""]), encoding="utf-8")
    summary = ", ".join(f"{count} {verdict}" for verdict, count in verdicts.items())
    print(f"\n{summary}. Please send {options.output} to the project, whatever it says.")
    return 1 if verdicts["FAILED"] else 0


if __name__ == "__main__":
    logging.getLogger("neurotag").setLevel(logging.WARNING)
    sys.exit(main(sys.argv[1:]))
