"""A pretrained transformer as an embedder. It needs the `transformers` extra."""

import json
import os
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag, pad

from neurotag.config.rules import Count, Flag, Positive
from neurotag.errors import NeurotagError
from neurotag.features.inputs.word_pieces import WordPieces
from neurotag.hub_models import HUB_PREFIX, HubModel, quiet_transformers
from neurotag.model.parts import INITIAL_WEIGHTS, TokenEmbedder
from neurotag.model_info import Arguments

if TYPE_CHECKING:
    from neurotag.features.statistics import CorpusStatistics

_CPU_PIECES_AT_ONCE = 384  # few, since padding costs a CPU as much as words do
_GPU_PIECES_AT_ONCE = 8192
# Settings that could make the library fetch or run something; a checkpoint's are never obeyed.
_UNSAFE_SETTINGS = ("implementation", "auto_map", "name_or_path", "quantization", "pipelines")


def _build(config: str) -> Any:
    with quiet_transformers() as transformers:
        return transformers.AutoModel.from_config(_config(config), trust_remote_code=False).float()


def _config(config: str) -> Any:
    import transformers
    from transformers.models.auto.modeling_auto import MODEL_FOR_TOKEN_CLASSIFICATION_MAPPING_NAMES

    settings = {
        key: value
        for key, value in json.loads(config).items()
        if not key.startswith("_") and not any(word in key for word in _UNSAFE_SETTINGS)
    }
    kind = settings.pop("model_type")
    usable = kind in MODEL_FOR_TOKEN_CLASSIFICATION_MAPPING_NAMES
    if (
        not usable
        or transformers.CONFIG_MAPPING[kind].sub_configs
        or settings.get("is_encoder_decoder")
    ):
        raise NeurotagError(f"A {kind} model cannot tag tokens. Use an encoder, such as a BERT.")
    return transformers.AutoConfig.for_model(kind, **settings)


class Transformer(TokenEmbedder):
    """A word's vector is the mean of its pieces'. A word with none is given the unknown piece.

    See Devlin et al. (2019), "BERT: Pre-training of Deep Bidirectional Transformers for Language
    Understanding". It learns at its own rate, `lr`.
    """

    featurizer: WordPieces

    def __init__(
        self,
        config: str,
        tokenizer: str,
        before: list[int],
        after: list[int],
        unknown: int,
        window: int,
        lr: float,
        frozen: bool,
        context: str = "",  # checkpoints of format 1 were trained on words cut up alone
    ) -> None:
        super().__init__()
        self.network = _build(config).requires_grad_(not frozen)
        if getattr(self.network, "pooler", None) is not None:
            self.network.pooler.requires_grad_(False)  # unused, so it would get no gradient
        size = window - len(before) - len(after)
        if size < 2:
            raise NeurotagError(f"model.contextual.window={window} leaves no room for words.")
        padding = self.network.config.pad_token_id or 0
        self.featurizer = WordPieces(tokenizer, before, after, unknown, padding, size, context)
        self.width, self.lr, self.frozen = self.network.config.hidden_size, lr, frozen

    def forward(
        self,
        ids: Tensor,
        attention_mask: Tensor,
        lengths: list[int],
        places: Tensor,
        offsets: Tensor,
    ) -> Tensor:
        """Give vectors [batch, time, width]. WordPieces describes the arguments."""
        budget = _CPU_PIECES_AT_ONCE if ids.is_cpu else _GPU_PIECES_AT_ONCE
        states, first = [], 0
        while first < len(lengths):  # the windows come longest first
            length = lengths[first]
            group = slice(first, first + max(budget // length, 1)), slice(length)
            output = self.network(ids[group], attention_mask=attention_mask[group])
            states.append(pad(output.last_hidden_state, (0, 0, 0, ids.shape[1] - length)))
            first = group[0].stop
        pieces = torch.cat(states).flatten(0, 1).float()
        words = embedding_bag(places, pieces, offsets.flatten(), mode="mean")
        return words.unflatten(0, offsets.shape)

    def train(self, mode: bool = True) -> "Transformer":
        super().train(mode)
        self.network.train(mode and not self.frozen)
        return self

    @classmethod
    def config_from_corpus(
        cls,
        corpus: "CorpusStatistics",
        previous: Arguments,
        name: Any,
        frozen: Flag,
        lr: Positive,
        window: Count,
    ) -> Arguments | None:
        if previous:
            return {**previous, "lr": lr, "frozen": frozen}
        if name is None:
            return None
        model = find_transformer(str(name))
        tokenizer, network = model.tokenizer(), model.encoder()
        probe = tokenizer("a")
        inner = [i for i, word in enumerate(probe.word_ids()) if word is not None]
        window = min(window, tokenizer.model_max_length)
        positions = getattr(network.config, "max_position_embeddings", None) or -1
        if positions > 0:  # with relative positions, as in XLNet, there is no such limit
            window = min(window, positions - 2)  # RoBERTa numbers its positions from 2
        return {
            "config": network.config.to_json_string(use_diff=False),
            "tokenizer": tokenizer.backend_tokenizer.to_str(),
            "before": probe["input_ids"][: inner[0]],
            "after": probe["input_ids"][inner[-1] + 1 :],
            "unknown": tokenizer.unk_token_id or 0,
            "window": window,
            "context": "a ",
            "lr": lr,
            "frozen": frozen,
            INITIAL_WEIGHTS: {f"network.{k}": v for k, v in network.state_dict().items()},
        }


def find_transformer(name: str) -> HubModel:
    """Look `model.transformer` up. In this setting alone, a Hub id may lack its `hf:`."""
    is_path = os.path.exists(os.path.expanduser(name)) or name.startswith((".", "~", "/"))
    if not is_path and not name.startswith(HUB_PREFIX):
        name = HUB_PREFIX + name
    return HubModel.find(name, "model.transformer")
