"""Encoders put each position's vector in context.

Any module can be one: its constructor takes `input_width`, it has a `width`, and it maps vectors
[batch, time, input_width] and a mask [batch, time], real positions first, to [batch, time, width].
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from neurotag.config.rules import Count, Share
from neurotag.model.dropout import Dropout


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
        """`lengths` are the sums of `mask`, if the caller has them on the host."""
        for number, layer in enumerate(self.layers):
            if number > 0:
                vectors = self.dropout(vectors)
            vectors = self.run_layer(layer, vectors, mask)
        return vectors

    def run_layer(self, layer: nn.RNNBase, vectors: Tensor, mask: Tensor) -> Tensor:
        """Run each direction on padded input, since packed input leaves the CPU's fused kernel."""
        batch, time = mask.shape
        order = (reversal(mask) + time * torch.arange(batch, device=mask.device)[:, None]).flatten()

        def turn(values: Tensor) -> Tensor:
            return values.flatten(0, 1).index_select(0, order).view(batch, time, -1)

        forward_weights, backward_weights = layer.all_weights
        forward = self._one_way(vectors, forward_weights)
        backward = self._one_way(turn(vectors), backward_weights)
        return torch.cat([forward, turn(backward)], 2)

    def _one_way(self, vectors: Tensor, weights: Sequence[Tensor]) -> Tensor:
        state = [vectors.new_zeros(1, len(vectors), self.width // 2)]
        # These are the calls that nn.LSTM and nn.GRU make. The options say: with biases, one
        # layer, no dropout, whether it trains, one direction, batch first.
        options = True, 1, 0.0, self.training, False, True
        if self.kind is nn.LSTM:
            return torch.lstm(vectors, state * 2, list(weights), *options)[0]
        return torch.gru(vectors, state[0], list(weights), *options)[0]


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
