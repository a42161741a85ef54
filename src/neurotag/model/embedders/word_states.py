"""Run a transformer on windows of pieces, a group at a time, and average each word's states."""

from collections.abc import Iterable, Iterator

import torch
from torch import Tensor, nn

from neurotag.model.onednn import onednn_products

CPU_PIECES_AT_ONCE = 384  # few, since padding costs a CPU as much as words do
GPU_PIECES_AT_ONCE = 8192

# For each group, its positions among the flattened windows, [pieces], and their states,
# [pieces, width].
Groups = Iterable[tuple[Tensor, Tensor]]


def word_states(
    network: nn.Module,
    ids: Tensor,
    attention_mask: Tensor,
    lengths: list[int],
    places: Tensor,
    offsets: Tensor,
) -> Tensor:
    """Run a transformer on what WordPieces gives, and average each word's: [batch, time, width]."""
    return word_means(padded_groups(network, ids, attention_mask, lengths), ids, places, offsets)


def padded_groups(
    network: nn.Module, ids: Tensor, attention_mask: Tensor, lengths: list[int]
) -> Iterator[tuple[Tensor, Tensor]]:
    """Give the Groups of windows that come longest first. Each is padded to its longest."""
    budget = CPU_PIECES_AT_ONCE if ids.is_cpu else GPU_PIECES_AT_ONCE
    positions, first = positions_of(ids), 0
    while first < len(lengths):
        length = lengths[first]
        group = slice(first, first + max(budget // length, 1)), slice(length)
        with onednn_products(ids.device):
            last_layer = network(ids[group], attention_mask=attention_mask[group])[0]
        yield positions[group].flatten(), last_layer.flatten(0, 1).float()
        first = group[0].stop


def positions_of(ids: Tensor) -> Tensor:
    """Number the positions of all the windows: [windows, pieces]."""
    return torch.arange(ids.numel(), device=ids.device).view_as(ids)


def word_means(groups: Groups, ids: Tensor, places: Tensor, offsets: Tensor) -> Tensor:
    """Average the states of each word's pieces: [batch, time, width]."""
    starts, pieces = offsets.flatten(), torch.arange(len(places), device=ids.device)
    # The word of each position of the windows. Those of no word are given one after the last.
    owners = torch.full_like(ids, len(starts)).flatten()
    owners = owners.index_copy(0, places, torch.searchsorted(starts, pieces, right=True) - 1)

    # Each group's states are added up at once: all of a long text's would take gigabytes.
    sums = None
    for positions, states in groups:
        if sums is None:
            sums = states.new_zeros(len(starts) + 1, states.shape[1])
        sums.index_add_(0, owners[positions], states)
    assert sums is not None
    sizes = starts.diff(append=pieces[-1:] + 1).clamp_min(1)
    return (sums[:-1] / sizes[:, None]).unflatten(0, offsets.shape)


def first_position(network: nn.Module) -> int:
    """RoBERTa and its kin number their positions from after that of padding."""
    table = getattr(getattr(network.base_model, "embeddings", None), "position_embeddings", None)
    padding = getattr(table, "padding_idx", None)
    return 0 if padding is None else padding + 1
