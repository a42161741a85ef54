"""Encoders put each position's vector in context.

Any module can be one: its constructor takes `input_width`, it has a `width`, and it maps vectors
[batch, time, input_width] and a mask [batch, time], real positions first, to [batch, time, width].
"""

import torch
from torch import Tensor, nn

from neurotag.model.dropout import Dropout


def reversal(mask: Tensor) -> Tensor:
    """The positions that turn each sentence round within its own length: [batch, time]."""
    time = torch.arange(mask.shape[1], device=mask.device)
    return torch.where(mask, mask.sum(1, keepdim=True) - 1 - time, time)


class _BiRecurrent(nn.Module):
    """Two one-way networks on padded input: packed sequences would leave the CPU's fused kernel."""

    kind: type[nn.LSTM] | type[nn.GRU]

    def __init__(self, input_width: int, hidden: int, layers: int, dropout: float) -> None:
        super().__init__()
        self.width = 2 * hidden
        widths = [input_width] + [self.width] * (layers - 1)
        self.ahead = nn.ModuleList(self.kind(width, hidden, batch_first=True) for width in widths)
        self.back = nn.ModuleList(self.kind(width, hidden, batch_first=True) for width in widths)
        self.dropout = Dropout(dropout)

    def forward(self, vectors: Tensor, mask: Tensor, first_layer: int = 0) -> Tensor:
        batch, time = mask.shape
        order = (reversal(mask) + time * torch.arange(batch, device=mask.device)[:, None]).flatten()

        def turn(values: Tensor) -> Tensor:
            return values.flatten(0, 1).index_select(0, order).view(batch, time, -1)

        for layer in range(first_layer, len(self.ahead)):
            vectors = self.dropout(vectors) if layer else vectors
            ahead, back = self.ahead[layer](vectors)[0], self.back[layer](turn(vectors))[0]
            vectors = torch.cat([ahead, turn(back)], 2)
        return vectors


class BiLstm(_BiRecurrent):
    kind = nn.LSTM


class BiGru(_BiRecurrent):
    kind = nn.GRU


class Cnn(nn.Module):
    """Residual convolutions of width 2 * hidden; each layer sees `window` positions."""

    def __init__(
        self, input_width: int, hidden: int, layers: int, dropout: float, window: int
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
    def __init__(self, input_width: int) -> None:
        super().__init__()
        self.width = input_width

    def forward(self, vectors: Tensor, mask: Tensor) -> Tensor:
        return vectors
