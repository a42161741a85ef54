"""A pretrained transformer as a representation. Needs the `transformers` extra."""

import json
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from neurotag.errors import NeurotagError
from neurotag.features.batch import Batch
from neurotag.features.buckets import by_length
from neurotag.features.words import WordTypes
from neurotag.model.parts import INITIAL_WEIGHTS, Arguments, TokenEmbedder

if TYPE_CHECKING:
    from neurotag.data.corpus import Corpus

_PIECES_AT_ONCE = {"cpu": 384}  # padding costs a CPU as much as words do
# Settings that could make the library fetch or run something; a checkpoint's are never obeyed.
_UNSAFE_SETTINGS = ("implementation", "auto_map", "name_or_path", "quantization", "pipelines")


def _library() -> Any:
    try:
        import transformers
    except ImportError:
        raise NeurotagError(
            "This model needs the transformers package. Install it with "
            "pip install 'transformers>=5,<6', or from a clone with pip install '.[transformers]'."
        ) from None
    transformers.logging.set_verbosity_error()
    transformers.logging.disable_progress_bar()
    return transformers


def _build(config: str) -> Any:
    transformers = _library()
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
    built = transformers.AutoConfig.for_model(kind, **settings)
    return transformers.AutoModel.from_config(built, trust_remote_code=False).float()


def windows(length: int, size: int) -> list[tuple[int, int, int]]:
    """Cover `length` pieces: (start, first piece used, end of those used) of each window.

    Windows overlap by half, and each piece is taken from the one where it is most central.
    """
    starts = [*range(0, length - size, max(size // 2, 1)), max(length - size, 0)]
    cuts = [0, *((a + size + b) // 2 for a, b in pairwise(starts)), length]
    return list(zip(starts, cuts, cuts[1:], strict=False))


class Transformer(TokenEmbedder):
    """A word's vector is the mean of its pieces'. A word with none is given the unknown piece."""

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
    ) -> None:
        super().__init__()
        self.network = _build(config).requires_grad_(not frozen)
        if getattr(self.network, "pooler", None) is not None:
            self.network.pooler.requires_grad_(False)  # unused, so it would get no gradient
        from tokenizers import Tokenizer

        self.tokenizer = Tokenizer.from_str(tokenizer)
        self.tokenizer.no_truncation()
        self.tokenizer.no_padding()
        self.before, self.after, self.unknown = before, after, unknown
        self.size = window - len(before) - len(after)
        if self.size < 2:
            raise NeurotagError(f"model.contextual.window={window} leaves no room for words.")
        self.width, self.lr, self.frozen = self.network.config.hidden_size, lr, frozen

    @classmethod
    def config_from_corpus(
        cls, settings: Arguments, corpus: "Corpus", previous: Arguments
    ) -> Arguments | None:
        if previous:
            return {**previous, "lr": settings["lr"], "frozen": settings["frozen"]}
        if settings["name"] is None:
            return None
        transformers, name = _library(), str(settings["name"])
        name = str(Path.home() / name[2:]) if name.startswith("~/") else name
        try:
            local: Any = {"trust_remote_code": False}
            tokenizer = transformers.AutoTokenizer.from_pretrained(
                name, add_prefix_space=True, **local
            )
            network = transformers.AutoModel.from_pretrained(name, **local).float()
            description = tokenizer.backend_tokenizer.to_str()
        except Exception as error:  # it raises many kinds, from three libraries
            raise NeurotagError(
                f"model.transformer={name} could not be loaded: {str(error).splitlines()[0]} "
                "Give a Hub id or a folder with config.json, weights and a tokenizer."
            ) from None
        probe = tokenizer(["a"], is_split_into_words=True)
        inner = [i for i, word in enumerate(probe.word_ids()) if word is not None]
        positions = getattr(network.config, "max_position_embeddings", 514) - 2  # RoBERTa's offset
        return {
            "config": network.config.to_json_string(use_diff=False),
            "tokenizer": description,
            "before": probe["input_ids"][: inner[0]],
            "after": probe["input_ids"][inner[-1] + 1 :],
            "unknown": tokenizer.unk_token_id or 0,
            "window": min(settings["window"], tokenizer.model_max_length, positions),
            "lr": settings["lr"],
            "frozen": settings["frozen"],
            INITIAL_WEIGHTS: {f"network.{k}": v for k, v in network.state_dict().items()},
        }

    def train(self, mode: bool = True) -> "Transformer":
        super().train(mode)
        self.network.train(mode and not self.frozen)
        return self

    def _pieces(self, words: WordTypes) -> Any:
        pieces = np.empty(len(words), object)
        for i, word in enumerate(words.words):
            found = self.tokenizer.encode([word], is_pretokenized=True, add_special_tokens=False)
            pieces[i] = found.ids or [self.unknown]
        return pieces

    def forward(self, batch: Batch) -> Tensor:
        by_token = batch.words.table(self, self._pieces)[batch.word_rows]
        inputs, used, sizes = [], [], list[int]()
        for row, real in zip(by_token, batch.real, strict=True):
            pieces = [piece for word in row[real] for piece in word]
            sizes += map(len, row[real])
            for start, first, end in windows(len(pieces), self.size):
                inputs.append([*self.before, *pieces[start : start + self.size], *self.after])
                used.append(slice(len(self.before) + first - start, len(self.before) + end - start))
        lengths, states = np.array([len(ids) for ids in inputs]), {}
        for group in by_length(lengths, _PIECES_AT_ONCE.get(batch.device.type, 8192)):
            real = np.arange(lengths[group].max()) < lengths[group, None]
            ids = np.full(real.shape, self.network.config.pad_token_id or 0)
            ids[real] = [piece for i in group for piece in inputs[i]]
            output = self.network(batch.tensor(ids), attention_mask=batch.tensor(real).long())
            rows = output.last_hidden_state.unbind()
            states.update({i: row[used[i]] for i, row in zip(group.tolist(), rows, strict=True)})
        flat = torch.cat([states[i] for i in range(len(inputs))]).float()  # [pieces, width]
        every, counts = torch.arange(len(flat), device=flat.device), np.array(sizes)
        pooled = embedding_bag(every, flat, batch.tensor(counts.cumsum() - counts), mode="mean")
        return batch.spread(pooled)
