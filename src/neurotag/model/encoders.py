"""Encoders put each position's vector in context.

Any module can be one: its constructor takes `input_width`, it has a `width`, and it maps vectors
[batch, time, input_width] and a mask [batch, time], real positions first, to [batch, time, width].
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import PackedSequence

from neurotag.chain.posterior import full_precision
from neurotag.config.rules import Count, Share
from neurotag.model.dropout import Dropout
from neurotag.model.tensors import to_device

_CUDNN_POSITIONS = 65_535  # the longest sequence that cuDNN takes


@contextmanager
def outside_gpu_autocast(vectors: Tensor) -> Iterator[Tensor]:
    """Give a recurrent layer's input in float32, and keep a GPU's autocast off while it runs.

    Autocast runs cuDNN's layers in float16 even when bfloat16 was asked for. Nothing scales the
    gradients then, so small ones would vanish.
    """
    if vectors.is_cpu or not torch.is_autocast_enabled(vectors.device.type):
        yield vectors
        return
    with full_precision(vectors.device):
        yield vectors.float()


def run_in_stretches(
    rnn: Callable[[Tensor, Any], tuple[Tensor, Any]], vectors: Tensor, state: Any = None
) -> Tensor:
    """Run a one-way RNN over vectors [batch, time, width] of any length, and give its outputs.

    The state is carried from each stretch that cuDNN can take into the next.
    """
    with outside_gpu_autocast(vectors) as vectors:
        if vectors.shape[1] <= _CUDNN_POSITIONS:
            return rnn(vectors, state)[0]
        outputs = []
        for stretch in vectors.split(_CUDNN_POSITIONS, 1):
            output, state = rnn(stretch, state)
            outputs.append(output)
        return torch.cat(outputs, 1)


def reversal(mask: Tensor) -> Tensor:
    """Give the positions that turn each sentence round within its own length: [batch, time]."""
    time = torch.arange(mask.shape[1], device=mask.device)
    return torch.where(mask, mask.sum(1, keepdim=True) - 1 - time, time)


class BiRecurrent(nn.Module):
    """Layers of a recurrent network that reads each way. `width` is twice `hidden`."""

    kind: type[nn.LSTM] | type[nn.GRU]

    def __init__(self, input_width: int, hidden: Count, layers: Count, dropout: Share) -> None:
        super().__init__()
        self.width = 2 * hidden
        widths = [input_width] + [self.width] * (layers - 1)
        self.layers: Any = nn.ModuleList(
            self.kind(width, hidden, batch_first=True, bidirectional=True) for width in widths
        )
        self.dropout = Dropout(dropout)

    def forward(
        self, vectors: Tensor, mask: Tensor, lengths: Sequence[int] | None = None
    ) -> Tensor:
        """Encode vectors [batch, time, width] as [batch, time, 2 * hidden].

        `lengths` are the sums of `mask`, if the caller has them on the host.
        """
        with outside_gpu_autocast(vectors) as vectors:
            if not vectors.is_cpu and mask.shape[1] <= _CUDNN_POSITIONS:
                lengths = mask.sum(1).tolist() if lengths is None else lengths
                return self._run_packed(vectors, lengths)
            for number, layer in enumerate(self.layers):
                if number > 0:
                    vectors = self.dropout(vectors)
                vectors = self.run_layer(layer, vectors, mask)
            return vectors

    def _run_packed(self, vectors: Tensor, lengths: Sequence[int]) -> Tensor:
        """Run both directions in one call a layer, with no padding, as cuDNN does best.

        The packing is worked out on the host, since torch's own makes it wait for the device.
        """
        batch, time, _ = vectors.shape
        longest_first = np.argsort(lengths, kind="stable")[::-1]
        is_real = np.arange(max(lengths))[:, None] < np.array(lengths)[longest_first]
        positions, ranks = is_real.nonzero()  # position by position, as a PackedSequence is
        places = to_device(longest_first[ranks] * time + positions, vectors.device)
        batch_sizes = torch.from_numpy(is_real.sum(1, np.int64))

        packed = vectors.flatten(0, 1).index_select(0, places)  # [tokens, width]
        for number, layer in enumerate(self.layers):
            if number > 0:
                packed = self.dropout(packed)
            packed = layer(PackedSequence(packed, batch_sizes))[0].data
        padded = packed.new_zeros(batch * time, self.width).index_copy(0, places, packed)
        return padded.view(batch, time, self.width)

    def run_layer(self, layer: nn.RNNBase, vectors: Tensor, mask: Tensor) -> Tensor:
        """Run each direction on padded input, since packed input leaves the CPU's fused kernel."""
        batch, time = mask.shape
        order = (reversal(mask) + time * torch.arange(batch, device=mask.device)[:, None]).flatten()

        def turn(values: Tensor) -> Tensor:
            return values.flatten(0, 1).index_select(0, order).view(batch, time, -1)

        forward_weights, backward_weights = layer.all_weights
        turned = turn(vectors)
        forward = self._one_way(vectors, list(forward_weights))
        backward = self._one_way(turned, list(backward_weights))
        return torch.cat([forward, turn(backward)], 2)

    def _one_way(self, vectors: Tensor, weights: list[Tensor]) -> Tensor:
        """Run one direction of a layer, whose `weights` are given, from left to right."""
        # These are the calls that nn.LSTM and nn.GRU make. The options say: with biases, one
        # layer, no dropout, whether it trains, one direction, batch first.
        options = True, 1, 0.0, self.training, False, True

        def lstm(stretch: Tensor, state: list[Tensor]) -> tuple[Tensor, list[Tensor]]:
            outputs, hidden, cell = torch.lstm(stretch, state, weights, *options)
            return outputs, [hidden, cell]

        def gru(stretch: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
            return torch.gru(stretch, state, weights, *options)

        if self.kind is nn.LSTM and vectors.is_cpu and torch.is_autocast_enabled("cpu"):
            # torch picks its kernel by the input's type, before autocast changes that. Given
            # float32, it picks a fused one that fails in bfloat16 on a CPU without AVX-512.
            vectors = vectors.to(torch.get_autocast_dtype("cpu"))
        zeros = vectors.new_zeros(1, len(vectors), self.width // 2)
        if self.kind is nn.LSTM:
            return run_in_stretches(lstm, vectors, [zeros, zeros])
        return run_in_stretches(gru, vectors, zeros)


class BiLstm(BiRecurrent):
    """Hochreiter and Schmidhuber (1997), "Long Short-Term Memory", in both directions."""

    kind = nn.LSTM


class BiGru(BiRecurrent):
    """The gated recurrent unit of Cho et al. (2014), in both directions."""

    kind = nn.GRU


class Cnn(nn.Module):
    """Residual convolutions of width 2 * hidden; each layer sees `window` positions.

    Convolutions for tagging go back to Collobert et al. (2011), "Natural Language Processing
    (Almost) from Scratch".
    """

    def __init__(
        self, input_width: int, hidden: Count, layers: Count, dropout: Share, window: Count
    ) -> None:
        super().__init__()
        self.width, self.window = 2 * hidden, window
        self.entry = nn.Linear(input_width, self.width)
        self.norms = nn.ModuleList(nn.LayerNorm(self.width) for _ in range(layers))
        self.filters = nn.ModuleList(nn.Linear(window * self.width, self.width) for _ in self.norms)
        self.dropout = Dropout(dropout)

    def forward(self, vectors: Tensor, mask: Tensor) -> Tensor:
        vectors, time = self.entry(vectors), mask.shape[1]
        margins = (0, 0, self.window // 2, (self.window - 1) // 2)
        for norm, filters in zip(self.norms, self.filters, strict=True):
            padded = nn.functional.pad(norm(vectors) * mask[..., None], margins)
            windows = torch.cat([padded[:, i : i + time] for i in range(self.window)], 2)
            vectors = vectors + self.dropout(filters(windows).relu())
        return vectors


class NoEncoder(nn.Module):
    """Leaves the vectors as they are."""

    def __init__(self, input_width: int) -> None:
        super().__init__()
        self.width = input_width

    def forward(self, vectors: Tensor, mask: Tensor) -> Tensor:
        return vectors
