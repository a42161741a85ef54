"""A pretrained transformer as an embedder. It needs the `transformers` extra."""

import json
import logging
import os
from typing import TYPE_CHECKING, Any

from torch import Tensor, nn

from neurotag.config.precisions import FLOAT32
from neurotag.config.rules import Amount, Count, Flag
from neurotag.errors import NeurotagError
from neurotag.features.inputs.word_pieces import WordPieces, without_special_pieces
from neurotag.model.embedders.narrow_transformer import NarrowTransformer, fastest_precision
from neurotag.model.embedders.word_states import first_position, word_states
from neurotag.model.parts import INITIAL_WEIGHTS, TokenEmbedder
from neurotag.system.hub_models import HUB_PREFIX, HubModel, quiet_transformers
from neurotag.system.terminal import plural
from neurotag.tasks.model_spec import Arguments

if TYPE_CHECKING:
    from transformers import PretrainedConfig, PreTrainedModel

log = logging.getLogger(__name__)

# Settings that could make the library fetch or run something; a checkpoint's are never obeyed.
_UNSAFE_SETTINGS = ("implementation", "auto_map", "name_or_path", "quantization", "pipelines")
# The learning rate of a transformer, by the greatest width that it suits.
_RATES = {512: 1e-4, 768: 5e-5}
_RATE_OF_THE_WIDEST = 2e-5


class Transformer(TokenEmbedder):
    """A word's vector is the mean of its pieces'. A word with none is given the unknown piece.

    See Devlin et al. (2019), "BERT: Pre-training of Deep Bidirectional Transformers for Language
    Understanding". It learns at its own rate, `lr`.

    Args:
        config: The network's settings, as JSON.
        tokenizer, before, after, unknown, context: As WordPieces takes them.
        window: The most pieces that the network reads at once, with the special ones.
        lr: Its own learning rate.
        frozen: Whether its weights stay as they are.
        source: The name that it was loaded by, with the commit of a Hub model.
        is_tagger: Whether it is a tagger of Transformers, less its classifier. A word's vector is
            then its first piece's, as that classifier would be given it.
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
        source: str | None = None,
        is_tagger: bool = False,
    ) -> None:
        super().__init__()
        settings = safe_config(config)
        with quiet_transformers() as library:
            kind = library.AutoModelForTokenClassification if is_tagger else library.AutoModel
            network = kind.from_config(settings, trust_remote_code=False)
        self.width = remove_classifier(network).in_features if is_tagger else settings.hidden_size
        self.network = network.float().requires_grad_(not frozen)
        if getattr(network.base_model, "pooler", None) is not None:
            network.base_model.pooler.requires_grad_(False)  # unused, so it would get no gradient
        self.featurizer = word_pieces(settings, tokenizer, before, after, unknown, window, context)
        self.featurizer.first_only = is_tagger
        self.lr, self.frozen, self.source = lr, frozen, source
        self.precision = FLOAT32
        self._narrow: NarrowTransformer | None = None

    def forward(
        self,
        ids: Tensor,
        attention_mask: Tensor,
        lengths: list[int],
        places: Tensor,
        offsets: Tensor,
    ) -> Tensor:
        """Give vectors [batch, time, width]. WordPieces describes the arguments."""
        if self._narrow is not None:
            return self._narrow(ids, attention_mask, lengths, places, offsets)
        return word_states(self.network, ids, attention_mask, lengths, places, offsets)

    def set_precision(self, precision: str) -> None:
        """Compute in this arithmetic from now on. In any but float32 it cannot learn or move."""
        if precision != self.precision:
            is_exact = precision == FLOAT32
            arguments = self.network, self.featurizer, precision
            self._narrow = None if is_exact else NarrowTransformer(*arguments)
            self.precision = precision

    def fastest_precision(self) -> str:
        """Give the fastest arithmetic on this CPU that keeps its states close to float32's."""
        return fastest_precision(self.network, self.featurizer)

    def train(self, mode: bool = True) -> "Transformer":
        super().train(mode)
        self.network.train(mode and not self.frozen)
        return self

    @classmethod
    def config_from_corpus(
        cls,
        corpus: object,
        previous: Arguments,
        name: Any,
        frozen: Flag,
        lr: Amount | None,
        window: Count,
        layers: Count | None = None,
    ) -> Arguments | None:
        if previous:
            return {**previous, "lr": previous["lr"] if lr is None else lr, "frozen": frozen}
        if name is None:
            return None
        model = find_transformer(str(name))
        network = lowest_layers(model, layers, usual_share=1)
        return {
            **describe(model, network, window),
            "lr": usual_rate(network.config.hidden_size) if lr is None else lr,
            "frozen": frozen,
            INITIAL_WEIGHTS: {f"network.{k}": v for k, v in network.state_dict().items()},
        }


def usual_rate(width: int) -> float:
    """Give the rate at which to fine-tune a transformer whose vectors have this size."""
    return next((rate for most, rate in _RATES.items() if width <= most), _RATE_OF_THE_WIDEST)


def remove_classifier(tagger: "PreTrainedModel") -> nn.Linear:
    """Take a tagger's last layer out and give it. The tagger then gives that layer's input."""
    for name in ("classifier", "score"):
        if isinstance(layer := getattr(tagger, name, None), nn.Linear):
            setattr(tagger, name, nn.Identity())
            return layer
    raise NeurotagError(
        f"A {type(tagger).__name__} does not end in one linear layer, so it cannot be converted."
    )


def find_transformer(name: str) -> HubModel:
    """Look `model.transformer` up. In this setting alone, a Hub id may lack its `hf:`."""
    is_path = os.path.exists(os.path.expanduser(name)) or name.startswith((".", "~", "/"))
    if not is_path and not name.startswith(HUB_PREFIX):
        name = HUB_PREFIX + name
    model = HubModel.find(name, "model.transformer")
    safe_config(model.config().to_json_string(use_diff=False))  # refuse it before a long download
    return model


def lowest_layers(model: HubModel, layers: int | None, usual_share: float) -> "PreTrainedModel":
    """Load so many of an encoder's lowest layers, or with None `usual_share` of them."""
    depth = model.config().num_hidden_layers
    layers = layers or max(round(usual_share * depth), 1)
    if layers > depth:
        raise NeurotagError(
            f"model.contextual.layers={layers} cannot be used: {model.label} has only {depth}."
        )
    log.info(f"Using {layers} of the {plural(depth, 'layer')} of {model.name}.")
    return model.encoder(None if layers == depth else layers)


def describe(model: HubModel, network: "PreTrainedModel", window: int) -> Arguments:
    """Give the arguments that every part with a transformer has. `window` may be lowered."""
    tokenizer = model.tokenizer()
    probe = tokenizer("a")
    inner = [i for i, word in enumerate(probe.word_ids()) if word is not None]
    window = min(window, tokenizer.model_max_length)
    positions = getattr(network.config, "max_position_embeddings", None) or -1
    if positions > 0:  # with relative positions, as in XLNet, there is no such limit
        window = min(window, positions - first_position(network))
    return {
        "config": network.config.to_json_string(use_diff=False),
        "tokenizer": without_special_pieces(tokenizer.backend_tokenizer.to_str()),
        "before": probe["input_ids"][: inner[0]],
        "after": probe["input_ids"][inner[-1] + 1 :],
        "unknown": tokenizer.unk_token_id or 0,
        "window": window,
        "context": "a ",
        "source": model.name,
    }


def word_pieces(
    config: "PretrainedConfig",
    tokenizer: str,
    before: list[int],
    after: list[int],
    unknown: int,
    window: int,
    context: str,
) -> WordPieces:
    """Make the featurizer of a network with these settings. The rest are Transformer's."""
    size = window - len(before) - len(after)
    if size < 2:
        raise NeurotagError(f"model.contextual.window={window} leaves no room for words.")
    return WordPieces(tokenizer, before, after, unknown, config.pad_token_id or 0, size, context)


def safe_config(config: str) -> "PretrainedConfig":
    """Read a network's settings from JSON. A kind that cannot tag tokens is refused."""
    settings = {
        key: value
        for key, value in json.loads(config).items()
        if not key.startswith("_") and not any(word in key for word in _UNSAFE_SETTINGS)
    }
    kind = settings.pop("model_type")
    with quiet_transformers() as transformers:
        from transformers.models.auto import modeling_auto

        if (
            kind not in modeling_auto.MODEL_FOR_TOKEN_CLASSIFICATION_MAPPING_NAMES
            or transformers.CONFIG_MAPPING[kind].sub_configs
            or settings.get("is_encoder_decoder")
        ):
            raise NeurotagError(
                f"A {kind} model cannot tag tokens. Use an encoder, such as a BERT."
            )
        return transformers.AutoConfig.for_model(kind, **settings)
