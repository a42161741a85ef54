"""Run a transformer with its linear layers in int8 or bfloat16, and choose between them."""

import logging
from collections.abc import Callable, Iterator, Mapping
from copy import deepcopy
from itertools import chain, groupby
from typing import TYPE_CHECKING, Any, cast

import torch
from torch import Tensor, nn
from torch.nn.functional import scaled_dot_product_attention

from neurotag.config.precisions import BFLOAT16, FLOAT32, INT8
from neurotag.features.inputs.word_pieces import WordPieces
from neurotag.features.text_batch import text_batch
from neurotag.model.embedders.word_states import (
    CPU_PIECES_AT_ONCE,
    first_position,
    padded_groups,
    positions_of,
    word_means,
    word_states,
)
from neurotag.model.narrow_linear import (
    Bfloat16Linear,
    Int8Linear,
    QuantisedLinear,
    bias_of,
    has_bfloat16,
    has_int8,
)
from neurotag.model.tensors import to_device
from neurotag.system.threads import torch_threads
from neurotag.text.sentence import Sentence

if TYPE_CHECKING:
    from transformers import PreTrainedModel

log = logging.getLogger(__name__)

# The large dimensions are much the same in any text, so one sample suits every model and language.
# A change to it, or to the rounding, needs a new VERSION, which names the caches.
VERSION = 1
_CALIBRATION_TEXT = (
    "Maria Lopez left Lima on 3 March 1998 , and joined the United Nations in New York .",
    "The patients ( n = 42 ) were given 5 mg of warfarin daily ; two had a mild rash .",
    "lol i can't believe it's already friday !! see you at the game @sam",
    "Die Stadt liegt am Rhein , y el río pasa por 北京 .",
)
_TRIAL_TEXT = (
    "Shares of Acme Corp. fell 4.5 % in Tokyo after its chairman , Ken Sato , resigned .",
    "Mutations in this gene cause a rare , inherited form of muscular dystrophy .",
    "what a night ... thanks to everyone who came out to see us in leeds",
)
_MOST_ERROR = 0.12  # of a state, as a share of its dimension's standard deviation
_LEAST_WIDTH = 256  # a narrower network spends its time elsewhere than in products

# In these families, positions and attention are all that tie a piece to its window.
_CAN_BE_PACKED = ("bert", "camembert", "distilbert", "electra", "roberta", "xlm-roberta")
_PACKED_ATTENTION = "neurotag_packed"


class NarrowTransformer:
    """Does what `word_states` does, in int8 or bfloat16. The network itself is left as it is.

    Rounding turns a change in a last bit into one of a whole level, and padding would make such
    changes. So on a CPU no window is padded, and a sentence's states do not depend on its batch.

    Args:
        network: A transformer whose weights and device will not change any more.
        pieces: Its featurizer.
        precision: "int8" or "bfloat16". The network's device must have it.
    """

    def __init__(self, network: "PreTrainedModel", pieces: WordPieces, precision: str) -> None:
        layers: dict[nn.Module, nn.Module]
        if precision == INT8:
            layers = {own: Int8Linear(own, new) for own, new in quantised_layers(network, pieces)}
        else:
            layers = {
                own: Bfloat16Linear(own, matrix) for own, matrix in _matrices(network).items()
            }
        self._network = with_layers(network, layers)
        self._groups: Callable[..., Iterator[tuple[Tensor, Tensor]]]
        if network.device.type != "cpu":
            self._groups = padded_groups
        elif network.config.model_type in _CAN_BE_PACKED and not _is_decoder(network):
            _use_packed_attention(self._network)
            self._groups = _packed_groups
        else:
            self._groups = _groups_of_one_length

    def __call__(
        self,
        ids: Tensor,
        attention_mask: Tensor,
        lengths: list[int],
        places: Tensor,
        offsets: Tensor,
    ) -> Tensor:
        """Give vectors [batch, time, width]. WordPieces describes the arguments."""
        groups = self._groups(self._network, ids, attention_mask, lengths)
        return word_means(groups, ids, places, offsets)


def is_available(precision: str, device: torch.device) -> bool:
    """Tell whether a device has the instructions that make a precision fast."""
    return precision == FLOAT32 or {INT8: has_int8, BFLOAT16: has_bfloat16}[precision](device)


@torch.no_grad()
def fastest_precision(network: "PreTrainedModel", pieces: WordPieces) -> str:
    """Give the first of int8 and bfloat16 that this CPU has and that keeps close to float32.

    Nothing is timed, so that the same command makes the same choice. On a GPU it is float32.
    """
    if network.device.type != "cpu" or network.config.hidden_size < _LEAST_WIDTH:
        return FLOAT32
    text = text_batch([Sentence(line.split()) for line in _TRIAL_TEXT])
    inputs, real = to_device(pieces(text), network.device), torch.from_numpy(text.mask)
    exact = word_states(network, **inputs)[real]
    deviation = exact.std(0).clamp_min(0.01 * exact.std(0).mean())
    for precision in (INT8, BFLOAT16):
        if is_available(precision, network.device):
            found = NarrowTransformer(network, pieces, precision)(**inputs)[real]
            error = ((found - exact) / deviation).square().mean().sqrt().item()
            log.debug(f"In {precision}, the states are off by {error:.3f} standard deviations.")
            if error <= _MOST_ERROR:
                return precision
    return FLOAT32


@torch.no_grad()
def quantised_layers(
    network: "PreTrainedModel", pieces: WordPieces
) -> list[tuple[nn.Module, QuantisedLinear]]:
    """Round each linear layer that is given a vector for every piece, and give it with that."""
    matrices = _matrices(network)
    samples: dict[nn.Module, list[Tensor]] = {}

    def keep(layer: nn.Module, arguments: tuple[Tensor, ...]) -> None:
        if arguments[0].dim() > 2:  # unlike a pooler's input
            samples.setdefault(layer, []).append(arguments[0].flatten(0, -2).clone())

    text = text_batch([Sentence(line.split()) for line in _CALIBRATION_TEXT])
    inputs = to_device(pieces(text), network.device)
    hooks = [layer.register_forward_pre_hook(keep) for layer in matrices]
    with torch_threads(1):  # so that the last bits, and with them the rounding, are always the same
        try:
            for ids, length in zip(inputs["ids"], inputs["lengths"], strict=True):
                network(ids[None, :length], attention_mask=torch.ones_like(ids[None, :length]))
        finally:
            for hook in hooks:
                hook.remove()
        return [
            (layer, QuantisedLinear.of(matrices[layer], bias_of(layer), torch.cat(sample)))
            for layer, sample in samples.items()
        ]


def with_layers(
    network: "PreTrainedModel", layers: Mapping[nn.Module, nn.Module]
) -> "PreTrainedModel":
    """Give a copy of a network with some layers replaced. The two share all other weights."""
    shared: dict[int, Any] = {
        id(own): own for own in chain(network.parameters(), network.buffers())
    }
    return deepcopy(network, shared | {id(old): new for old, new in layers.items()})


def _matrices(network: nn.Module) -> dict[Any, Tensor]:
    """Give each linear layer's weights, as [outputs, inputs]. GPT-2's layers hold them turned."""
    from transformers.pytorch_utils import Conv1D

    return {
        layer: layer.weight.T if isinstance(layer, Conv1D) else cast(Tensor, layer.weight)
        for layer in network.modules()
        if type(layer) in (nn.Linear, Conv1D)
    }


def _is_decoder(network: "PreTrainedModel") -> bool:
    return getattr(network.config, "is_decoder", False)


def _groups_of_one_length(
    network: nn.Module, ids: Tensor, attention_mask: Tensor, lengths: list[int]
) -> Iterator[tuple[Tensor, Tensor]]:
    """Give Groups whose windows are all equally long."""
    positions, first = positions_of(ids), 0
    for length, same in groupby(lengths):
        own = list(same)
        rows = slice(first, first + len(own)), slice(length)
        for places, states in padded_groups(network, ids[rows], attention_mask[rows], own):
            yield positions[rows].flatten()[places], states
        first += len(own)


def _packed_groups(
    network: nn.Module, ids: Tensor, attention_mask: Tensor, lengths: list[int]
) -> Iterator[tuple[Tensor, Tensor]]:
    """Give Groups whose windows are laid end to end, as one sequence."""
    positions, first, start = positions_of(ids), 0, first_position(network)
    while first < len(lengths):
        rows = slice(first, first + max(CPU_PIECES_AT_ONCE // lengths[first], 1))
        real = attention_mask[rows].bool()
        in_window = real.nonzero()[:, 1]
        outputs = network(
            ids[rows][real][None], position_ids=start + in_window[None], windows=lengths[rows]
        )
        yield positions[rows][real], outputs[0][0]
        first = rows.stop


def _use_packed_attention(network: "PreTrainedModel") -> None:
    from transformers import AttentionInterface

    AttentionInterface.register(_PACKED_ATTENTION, _packed_attention)
    network.set_attn_implementation(_PACKED_ATTENTION)


def _packed_attention(
    module: nn.Module,
    query: Tensor,
    key: Tensor,
    value: Tensor,
    attention_mask: None,
    *,
    windows: list[int],
    scaling: float | None = None,
    **unused: Any,
) -> tuple[Tensor, None]:
    """Attend within each window, with torch's fused kernel.

    The inputs are [1, heads, pieces, size], and the result [1, pieces, heads, size].
    """
    by_window = zip(*(each.split(windows, 2) for each in (query, key, value)), strict=True)
    results = [scaled_dot_product_attention(q, k, v, scale=scaling) for q, k, v in by_window]
    return torch.cat([result.transpose(1, 2) for result in results], 1), None
