"""The CRF layer beside pytorch-crf and torch-struct, on one thread.

A batch holds 32 sentences of 20 to 40 tokens. Times are medians of the process's CPU time.
"""

import argparse
import statistics
import time
import tracemalloc
import warnings
from collections.abc import Callable

import numpy as np
import torch
import torch_struct
import torchcrf
from torch import Tensor

import neurotag

BATCH, SHORTEST, LONGEST = 32, 20, 40
STRUCT_MAX_TAGS = 17  # its parallel scan needs batch * time * tags^3 floats
Work = Callable[[], object]


def medians(contenders: dict[str, Work], seconds: float = 0.1, rounds: int = 9) -> dict[str, float]:
    """Milliseconds a call. The contenders take turns, so that a slow spell hits them all."""
    times: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, work in contenders.items():
            stop = time.process_time() + seconds
            while (begin := time.process_time()) < stop:
                work()
                times[name].append(1000 * (time.process_time() - begin))
    return {name: statistics.median(values) for name, values in times.items()}


def saved_megabytes(loss: Callable[[], Tensor]) -> float:
    """Memory of tensors and NumPy arrays that is still held between the loss and its gradient."""
    tracemalloc.start()
    with torch.profiler.profile(profile_memory=True) as profile:
        held = loss()
    only_arrays = tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)
    arrays = tracemalloc.take_snapshot().filter_traces([only_arrays]).traces
    tracemalloc.stop()
    del held
    tensors = sum(event.self_cpu_memory_usage for event in profile.key_averages())
    return (tensors + sum(array.size for array in arrays)) / 1e6


def compare(count: int, with_struct: bool) -> list[str]:
    """Check that the libraries agree at `count` tags, and return the rows of the table."""
    emissions = torch.randn(BATCH, LONGEST, count, requires_grad=True)
    tags = torch.randint(count, (BATCH, LONGEST))
    lengths = torch.linspace(SHORTEST, LONGEST, BATCH).round().long()[torch.randperm(BATCH)]
    mask = torch.arange(LONGEST) < lengths[:, None]
    ours, theirs = neurotag.CRF(count), torchcrf.CRF(count, batch_first=True)
    ours.transitions, ours.start = theirs.transitions, theirs.start_transitions
    ours.end = theirs.end_transitions

    def decode() -> list[list[int]]:
        """Lists with no padding, as pytorch-crf gives them."""
        paths = ours(emissions, mask).viterbi().tolist()
        return [path[:length] for path, length in zip(paths, lengths.tolist(), strict=True)]

    def struct() -> torch_struct.LinearChainCRF:
        edges = emissions[:, 1:, :, None] + ours.transitions.T  # [batch, time - 1, to, from]
        edges[:, 0] += (emissions[:, 0] + ours.start)[:, None]
        edges[torch.arange(BATCH), lengths - 2] += ours.end[:, None]
        return torch_struct.LinearChainCRF(edges.contiguous(), lengths)

    losses = {
        "neurotag": lambda: -ours(emissions, mask).log_prob(tags).sum(),
        "pytorch-crf": lambda: -theirs(emissions, tags, mask),
    }
    decoders: dict[str, Work] = {
        "neurotag": torch.no_grad()(decode),
        "pytorch-crf": torch.no_grad()(lambda: theirs.decode(emissions, mask)),
    }
    if with_struct:
        parts = torch_struct.LinearChain.to_parts(tags, count, lengths).float()
        losses["torch-struct"] = lambda: -struct().log_prob(parts).sum()
        decoders["torch-struct"] = lambda: struct().argmax
    for loss in losses.values():
        torch.testing.assert_close(loss(), losses["neurotag"](), rtol=1e-4, atol=0)
    assert decoders["neurotag"]() == decoders["pytorch-crf"]()

    steps: dict[str, Work] = {name: lambda f=f: f().backward() for name, f in losses.items()}
    rows = {
        "loss and gradient, ms": medians(steps),
        "Viterbi, ms": medians(decoders),
        "held for the gradient, MB": {name: saved_megabytes(f) for name, f in losses.items()},
    }
    lines = []
    for work, row in rows.items():
        peer = f"{row['pytorch-crf']:.2f} ({row['pytorch-crf'] / row['neurotag']:.1f}×)"
        third = f"{row['torch-struct']:.1f}" if with_struct else "not run"
        lines.append(f"| {count} | {work} | {row['neurotag']:.2f} | {peer} | {third} |")
    return lines


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--struct-max-tags",
        type=int,
        default=STRUCT_MAX_TAGS,
        help="the most tags at which torch-struct is run; 0 skips it",
    )
    struct_max_tags = parser.parse_args().struct_max_tags
    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    torch.manual_seed(0)
    print("| Tags | Work | neurotag | pytorch-crf | torch-struct |\n|---|---|---|---|---|")
    for count in (9, 17, 49, 200):
        print(*compare(count, with_struct=count <= struct_max_tags), sep="\n", flush=True)


if __name__ == "__main__":
    main()
