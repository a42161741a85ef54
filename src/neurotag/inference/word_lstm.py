"""A BiLSTM for tagging on a CPU, when its input depends on the word alone.

It computes what BiLstm does, but projects each distinct word once and not each token, runs both
directions in one product, and writes tanh(x) as 2 * sigmoid(2x) - 1, which torch does faster.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from neurotag.features.featurizer import Batch, Inputs
from neurotag.model.encoders import BiLstm, reversal
from neurotag.model.network import Backbone


class WordLstm:
    """Stands in for a Backbone. It copies the first layer's weights, so they must not change."""

    @staticmethod
    def can_replace(backbone: Backbone) -> bool:
        """Say whether the backbone is a BiLSTM whose input depends on each word alone."""
        return type(backbone.encoder) is BiLstm and not backbone.by_token

    @torch.no_grad()
    def __init__(self, backbone: Backbone, dtype: torch.dtype) -> None:
        self._backbone = backbone
        first, *self._later_layers = backbone.encoder.layers
        scale = torch.tensor([1.0, 1, 2, 1]).repeat_interleave(first.hidden_size)  # i, f, g, o

        def both(name: str) -> Tensor:
            return torch.stack([getattr(first, f"{name}_l0"), getattr(first, f"{name}_l0_reverse")])

        self._input = (both("weight_ih").mT * scale).transpose(0, 1).flatten(1).to(dtype)
        self._bias = ((both("bias_ih") + both("bias_hh")) * scale).flatten().to(dtype)
        self._recurrent = (both("weight_hh").mT * scale).contiguous().to(dtype)

    def embed_words(self, inputs: Mapping[str, Inputs]) -> Tensor:
        """Give the gates' inputs for each word and direction: [words * 2, 4 * hidden]."""
        vectors: Any = self._backbone.embed_words(inputs)
        gates = torch.addmm(self._bias, vectors.to(self._bias.dtype), self._input)
        return gates.view(2 * len(vectors), -1)

    def encode(self, batch: Batch[Tensor], projected: Any) -> Tensor:
        """Give each token's vector, [batch, time, 2 * hidden], from what `embed_words` gave."""
        if len(batch.lengths) == 1 and projected.dtype == torch.float32:
            encoded = self._alone(projected, batch.word_ids)
        else:
            encoded = self._together(projected, batch.word_ids, batch.mask)
        for layer in self._later_layers:
            encoded = self._backbone.encoder.run_layer(layer, encoded, batch.mask)
        return encoded

    def _alone(self, projected: Tensor, word_ids: Tensor) -> Tensor:
        """Encode one sentence, in NumPy: at this size a call's overhead is all that counts."""
        table, ids, recurrent = projected.numpy(), word_ids.numpy()[0], self._recurrent.numpy()
        hidden = recurrent.shape[1]
        inputs = table.take(np.array([2 * ids, 2 * ids[::-1] + 1]).T[..., None], 0)
        states = np.zeros((len(ids) + 1, 2, 1, hidden), np.float32)
        gates, cell = np.empty_like(inputs[0]), np.zeros_like(states[0])
        enter, forget, candidate, output = (
            gates[..., i * hidden : (i + 1) * hidden] for i in range(4)
        )
        half, one = np.float32(0.5), np.float32(1)
        for step, previous, state in zip(inputs, states, states[1:], strict=False):
            np.matmul(previous, recurrent, out=gates)
            gates += step
            gates *= half
            np.tanh(gates, out=gates)  # sigmoid(x) is (tanh(x / 2) + 1) / 2
            added = candidate.copy()
            gates += one
            gates *= half
            added *= enter
            cell *= forget
            cell += added
            np.multiply(np.tanh(cell), output, out=state)
        return torch.from_numpy(np.concatenate([states[1:, 0, 0], states[:0:-1, 1, 0]], 1)[None])

    def _together(self, projected: Tensor, word_ids: Tensor, mask: Tensor) -> Tensor:
        batch, time = mask.shape
        hidden = self._recurrent.shape[1]
        order = reversal(mask)
        rows = torch.cat([2 * word_ids, 2 * word_ids.gather(1, order) + 1]).T.contiguous()
        flat = projected.new_empty(2 * batch, 4 * hidden)
        gates = flat.view(2, batch, -1)
        enter, forget, candidate, output = gates.chunk(4, 2)
        states = projected.new_empty(time, 2, batch, hidden)
        cell = projected.new_zeros(2, batch, hidden)  # twice the LSTM's, ready for the sigmoid
        squashed, previous = torch.empty_like(cell), None
        for words, state in zip(rows.unbind(), states.unbind(), strict=True):
            torch.index_select(projected, 0, words, out=flat)
            if previous is not None:
                gates.baddbmm_(previous, self._recurrent)
            gates.sigmoid_()
            cell.mul_(forget).addcmul_(enter, candidate, value=4).sub_(enter, alpha=2)
            torch.sigmoid(cell, out=squashed).mul_(output)
            previous = torch.add(squashed, squashed, out=state).sub_(output)
        # One gather puts both directions in place: rows of `states` by batch, time, direction.
        steps = torch.stack([2 * torch.arange(time).expand(batch, -1), 2 * order + 1], 2)
        places = (steps * batch + torch.arange(batch)[:, None, None]).flatten()
        return states.view(-1, hidden).index_select(0, places).view(batch, time, -1).float()
