"""Dropout that costs less on a CPU."""

import torch
from torch import Tensor, nn


class Dropout(nn.Dropout):
    """Draws one byte for each value, where torch draws a double. The rate moves in 256ths."""

    def forward(self, input: Tensor) -> Tensor:
        threshold = min(round(256 * self.p), 255)
        if not self.training or threshold == 0:
            return input
        if input.device.type != "cpu":
            return super().forward(input)
        words = torch.empty(input.numel() // 8 + 1, dtype=torch.int64).random_(-(2**63), None)
        noise = words.view(torch.uint8)[: input.numel()].view(input.shape).to(input.dtype)
        return input * noise.sub_(threshold - 1).clamp_(0, 1).mul_(256 / (256 - threshold))
