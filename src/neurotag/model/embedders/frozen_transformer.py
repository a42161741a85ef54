"""The lower layers of a pretrained transformer, which never change and so are run only once."""

import hashlib
import json
import logging
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from neurotag.chain.posterior import full_precision
from neurotag.config.precisions import FASTEST, FLOAT32, INT8, Precision
from neurotag.config.rules import Count, Flag, Positive
from neurotag.errors import NeurotagError
from neurotag.features.buckets import by_length
from neurotag.features.featurizer import Inputs
from neurotag.features.inputs.state_cache import CachedStates, DamagedCacheError, StateCache
from neurotag.features.text_batch import text_batch
from neurotag.model.embedders.narrow_transformer import (
    VERSION,
    NarrowTransformer,
    fastest_precision,
    is_available,
)
from neurotag.model.embedders.transformer import (
    describe,
    find_transformer,
    lowest_layers,
    safe_config,
    word_pieces,
)
from neurotag.model.embedders.word_states import word_states
from neurotag.model.narrow_linear import input_levels
from neurotag.model.parts import TokenEmbedder
from neurotag.model.tensors import to_device
from neurotag.system.files import cache_folder
from neurotag.system.hub_models import quiet_transformers, unfilled_weights
from neurotag.system.progress_bar import ProgressBar
from neurotag.system.terminal import plural
from neurotag.tasks.model_spec import Arguments
from neurotag.text.sentence import Sentence

if TYPE_CHECKING:
    from transformers import PreTrainedModel

log = logging.getLogger(__name__)

_USUAL_DEPTH = 0.75  # the share of the layers that is kept
_TOKENS_IN_MEMORY = 16_384  # these are sorted by length, so that batches need little padding
_CPU_TOKENS_A_WRITE, _GPU_TOKENS_A_WRITE = 1_024, 8_192  # the most that a killed run loses


class FrozenTransformer(TokenEmbedder):
    """A word's vector is the mean of its pieces' in one layer, with each dimension standardised.

    A run encodes its sentences once, into a cache, and trains on that. The transformer is therefore
    no submodule: it is built from `weights` when a sentence first needs it.

    Args:
        config, tokenizer, before, after, unknown, window, context, source: As Transformer's.
        weights: Those of the layers that are used, in half precision.
        scale: The standard deviation that each dimension is given.
        precision: The arithmetic of the states that the model was trained on, and in which it tags
            by default. On a device that lacks it, float32 is used.
    """

    featurizer: CachedStates
    mean: Tensor  # [width], over the tokens of the training data
    factor: Tensor  # [width], `scale` over their standard deviation; 0 until that is measured

    def __init__(
        self,
        config: str,
        tokenizer: str,
        before: list[int],
        after: list[int],
        unknown: int,
        window: int,
        context: str,
        source: str,
        weights: dict[str, Tensor],
        scale: float,
        precision: str = FLOAT32,
    ) -> None:
        super().__init__()
        settings = safe_config(config)
        pieces = word_pieces(settings, tokenizer, before, after, unknown, window, context)
        self.featurizer = CachedStates(pieces)
        self.config, self.weights, self.source, self.scale = config, weights, source, scale
        self.width = settings.hidden_size
        self.register_buffer("mean", torch.zeros(self.width))
        self.register_buffer("factor", torch.zeros(self.width))
        self.precision = precision
        self._running: dict[torch.device, Callable[..., Tensor]] = {}

    def forward(self, states: Tensor | None = None, pieces: Inputs | None = None) -> Tensor:
        """Give vectors [batch, time, width], from the cache's `states` or WordPieces' inputs."""
        if states is None:
            assert pieces is not None
            states = self._encode(pieces)
        return (states.float() - self.mean) * self.factor

    @property
    def outside_weights(self) -> int:
        """Count the weights that `forward` uses and that `state_dict` does not show."""
        if self.training:  # it reads the cache
            return 0
        return sum(values.numel() for values in self.weights.values())

    def build_network(self) -> "PreTrainedModel":
        """Build the transformer on the CPU, in float32."""
        config = safe_config(self.config)
        with quiet_transformers() as transformers, torch.random.fork_rng(devices=[]):
            kind = transformers.MODEL_MAPPING[type(config)]
            network, report = kind.from_pretrained(
                None,
                config=config,
                state_dict=dict(self.weights),
                dtype=torch.float32,
                output_loading_info=True,
            )
        if missing := unfilled_weights(report):
            raise NeurotagError(
                f"Transformers {transformers.__version__} looks for {missing[0]}, which this "
                "checkpoint lacks. Install the version that the model was trained with."
            )
        return network.requires_grad_(False).eval()

    def set_precision(self, precision: str) -> None:
        """Compute in this arithmetic from now on."""
        if precision != self.precision:
            self.precision, self._running, self.featurizer.cache = precision, {}, None

    def fastest_precision(self) -> str:
        """Give the fastest arithmetic on this CPU that keeps its states close to float32's."""
        if self.precision == INT8 and is_available(INT8, self.mean.device):
            return INT8
        return fastest_precision(self.build_network(), self.featurizer.pieces)

    def _precision_on(self, device: torch.device) -> str:
        return self.precision if is_available(self.precision, device) else FLOAT32

    def _encoder(self, device: torch.device) -> Callable[..., Tensor]:
        network, precision = self.build_network().to(device), self._precision_on(device)
        if precision == FLOAT32:
            return partial(word_states, network)
        return NarrowTransformer(network, self.featurizer.pieces, precision)

    def _encode(self, pieces: Inputs) -> Tensor:
        device = pieces["ids"].device
        if device not in self._running:
            with torch.inference_mode(False), full_precision(device):
                self._running = {device: self._encoder(device)}
        with torch.no_grad(), full_precision(device):
            return self._running[device](**pieces)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_running": {}}

    def prepare(self, corpora: Sequence[Iterable[Sentence]], device: torch.device) -> None:
        """Encode what the cache lacks, and from now on read it. The first corpus is trained on."""
        cache = self.fill_cache(corpora, device)
        self._running = {}  # its memory is of more use to training
        self.featurizer.cache = cache
        if not self.factor.any():
            self._measure(cache, corpora[0])

    def fill_cache(self, corpora: Sequence[Iterable[Sentence]], device: torch.device) -> StateCache:
        """Encode what the cache lacks, and keep the transformer ready for more."""
        path = cache_folder() / "states" / self._cache_name(device)
        cache = StateCache(path, self.width)
        try:
            self._fill(cache, corpora, device)
        except DamagedCacheError:
            log.warning(f"The cache {path} is damaged or has no checksums, so it is made again.")
            self._fill(cache, corpora, device)
        return cache

    def _cache_name(self, device: torch.device) -> str:
        """Name the cache's file, so that the states of two kinds of arithmetic are never mixed."""
        precision = self._precision_on(device)
        if precision == FLOAT32:
            return f"{self._fingerprint}.sqlite"
        levels = f"-{input_levels()}" if precision == INT8 else ""
        return f"{self._fingerprint}-{precision}{levels}-v{VERSION}.sqlite"

    @cached_property
    def _fingerprint(self) -> str:
        """A hash of all that the vectors depend on, and so not of where the model came from."""
        config = json.loads(self.config)
        for key in ("_name_or_path", "transformers_version"):
            config.pop(key, None)
        digest = hashlib.sha256(json.dumps([config, self.featurizer.arguments()]).encode())
        for _, values in sorted(self.weights.items()):
            digest.update(values.contiguous().numpy().data)
        return digest.hexdigest()[:32]

    def _fill(
        self, cache: StateCache, corpora: Sequence[Iterable[Sentence]], device: torch.device
    ) -> None:
        total = sum(_tokens(cache.missing(chunk)) for chunk in _chunks(chain(*corpora)))
        if not total:
            return
        megabytes = math.ceil(total * self.width * 2 / 1e6)
        log.info(
            f"Encoding {plural(total, 'token')} that the cache lacks, into {megabytes:,} MB of "
            f"{cache.path.parent}, in {self._precision_on(device)}."
        )
        at_once = _CPU_TOKENS_A_WRITE if device.type == "cpu" else _GPU_TOKENS_A_WRITE
        with ProgressBar("Encoding", total, "tokens") as progress:
            for chunk in _chunks(chain(*corpora)):
                lengths = np.array([len(sentence.tokens) for sentence in chunk])
                for rows in by_length(lengths, at_once):
                    # Asked again for each batch, since another run may be encoding the same text.
                    if sentences := cache.missing([chunk[row] for row in rows]):
                        pieces = to_device(self.featurizer.pieces(text_batch(sentences)), device)
                        cache.write(sentences, self._encode(pieces).cpu().numpy())
                        progress.add(_tokens(sentences))

    def _measure(self, cache: StateCache, corpus: Iterable[Sentence]) -> None:
        count, sums, squares = 0, np.zeros(self.width), np.zeros(self.width)
        for chunk in _chunks(corpus):
            states = cache.read(chunk)
            if states is None:
                raise NeurotagError(f"{cache.path} was deleted while it was in use. Start again.")
            count += len(states)
            sums += states.sum(0, np.float64)
            squares += np.square(states, dtype=np.float32).sum(0, np.float64)
        mean = sums / count
        deviation = np.sqrt(np.maximum(squares / count - mean**2, 0))
        # In a tiny corpus a dimension may happen never to vary.
        deviation = np.maximum(deviation, 0.01 * deviation.mean() or 1)
        self.mean.copy_(torch.from_numpy(mean))
        self.factor.copy_(torch.from_numpy(self.scale / deviation))

    @classmethod
    def config_from_corpus(
        cls,
        corpus: object,
        previous: Arguments,
        name: Any,
        layers: Count | None,
        scale: Positive,
        window: Count,
        frozen: Flag = True,
        lr: Positive | None = None,
        precision: Precision = FASTEST,
    ) -> Arguments:
        if not frozen or lr is not None:
            raise NeurotagError(
                "A frozen transformer never learns, so leave model.contextual.frozen and "
                "model.contextual.lr out. To fine-tune one, use model=transformer_crf."
            )
        if previous:
            return previous if precision == FASTEST else {**previous, "precision": precision}
        if name is None:
            raise NeurotagError("Name the transformer: model.transformer=hf:OWNER/NAME.")
        model = find_transformer(str(name))
        network = lowest_layers(model, layers, _USUAL_DEPTH)
        weights = {
            name: _halved(values)
            for name, values in network.state_dict().items()
            if not name.startswith("pooler.")
        }
        arguments = {**describe(model, network, window), "weights": weights, "scale": scale}
        if precision != FASTEST:
            return {**arguments, "precision": precision}
        pieces = cls(**arguments).featurizer.pieces
        return {**arguments, "precision": fastest_precision(network.eval(), pieces)}


def _chunks(sentences: Iterable[Sentence]) -> Iterator[list[Sentence]]:
    """Group the sentences that have tokens into lists that are small enough to hold."""
    chunk, tokens = [], 0
    for sentence in sentences:
        if sentence.tokens:
            chunk.append(sentence)
            tokens += len(sentence.tokens)
        if tokens >= _TOKENS_IN_MEMORY:
            yield chunk
            chunk, tokens = [], 0
    if chunk:
        yield chunk


def _tokens(sentences: Iterable[Sentence]) -> int:
    return sum(len(sentence.tokens) for sentence in sentences)


def _halved(values: Tensor) -> Tensor:
    """Give weights in half precision, unless they are whole numbers or too large for it."""
    half = values.half()
    return half if values.is_floating_point() and half.isfinite().all() else values.clone()
