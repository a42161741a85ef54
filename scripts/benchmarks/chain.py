"""The CRF layer beside pytorch-crf and torch-struct: batch 32, length 40, one thread."""

import statistics
import time
import warnings
from collections.abc import Callable

import torch
import torch_struct
import torchcrf
from torch import Tensor

import neurotag

BATCH, LENGTH = 32, 40
STRUCT_MAX_TAGS = 49  # its parallel scan needs batch * time * tags^3 floats
Work = Callable[[], object]


def medians(contenders: dict[str, Work], seconds: float = 0.3, rounds: int = 3) -> dict[str, float]:
    """Milliseconds a call. The contenders take turns, so that a slow spell hits them all."""
    times: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, work in contenders.items():
            stop = time.perf_counter() + seconds
            while (begin := time.perf_counter()) < stop:
                work()
                times[name].append(1000 * (time.perf_counter() - begin))
    return {name: statistics.median(values) for name, values in times.items()}


def saved_megabytes(loss: Callable[[], Tensor]) -> float:
    """Tensor memory that is still held between the loss and its gradient."""
    with torch.profiler.profile(profile_memory=True) as profile:
        held = loss()
    del held
    return sum(event.self_cpu_memory_usage for event in profile.key_averages()) / 1e6


def compare(count: int) -> list[str]:
    emissions = torch.randn(BATCH, LENGTH, count, requires_grad=True)
    tags, mask = torch.randint(count, (BATCH, LENGTH)), torch.ones(BATCH, LENGTH, dtype=torch.bool)
    ours, theirs = neurotag.CRF(count), torchcrf.CRF(count, batch_first=True)
    ours.transitions, ours.start = theirs.transitions, theirs.start_transitions
    ours.end = theirs.end_transitions

    def struct() -> torch_struct.LinearChainCRF:
        edges = emissions[:, 1:, :, None] + ours.transitions.T  # [batch, time - 1, to, from]
        edges[:, 0] += (emissions[:, 0] + ours.start)[:, None]
        edges[:, -1] += ours.end[:, None]
        return torch_struct.LinearChainCRF(edges.contiguous())

    parts = torch_struct.LinearChain.to_parts(tags, count).float()
    losses = {
        "neurotag": lambda: -ours(emissions, mask).log_prob(tags).sum(),
        "pytorch-crf": lambda: -theirs(emissions, tags, mask),
    }
    decoders: dict[str, Work] = {
        "neurotag": torch.no_grad()(lambda: ours(emissions, mask).viterbi().tolist()),
        "pytorch-crf": torch.no_grad()(lambda: theirs.decode(emissions, mask)),
    }
    if count <= STRUCT_MAX_TAGS:
        losses["torch-struct"] = lambda: -struct().log_prob(parts).sum()
        decoders["torch-struct"] = lambda: struct().argmax
    for loss in losses.values():
        torch.testing.assert_close(loss(), losses["neurotag"](), rtol=1e-4, atol=0)
    assert decoders["neurotag"]() == decoders["pytorch-crf"]()

    rows = {
        "loss and gradient, ms": medians(
            {k: lambda f=f: f().backward() for k, f in losses.items()}
        ),
        "Viterbi, ms": medians(decoders),
        "held for the gradient, MB": {name: saved_megabytes(f) for name, f in losses.items()},
    }
    return [
        f"| {count} | {work} | {row['neurotag']:.2f} | {row['pytorch-crf']:.2f} "
        f"({row['pytorch-crf'] / row['neurotag']:.1f}×) | "
        + (f"{row['torch-struct']:.1f} |" if "torch-struct" in row else "not run |")
        for work, row in rows.items()
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    torch.manual_seed(0)
    print("| Tags | Work | neurotag | pytorch-crf | torch-struct |\n|---|---|---|---|---|")
    for count in (9, 17, 49, 200):
        print(*compare(count), sep="\n", flush=True)
