"""Word vectors from a transformer's table of pieces. Nothing else of the transformer is kept."""

import logging
from typing import TYPE_CHECKING

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag, normalize, pad

from neurotag.config.rules import Count, Positive, Share, Text
from neurotag.errors import NeurotagError
from neurotag.features.inputs.piece_ids import (
    NormalForm,
    PieceIds,
    pack_spellings,
    piece_spellings,
    text_handling,
)
from neurotag.features.vocabulary import UNKNOWN
from neurotag.model.parts import WordEmbedder
from neurotag.system.hub_models import HubModel, names_hub_model
from neurotag.tasks.model_spec import Arguments

if TYPE_CHECKING:
    from tokenizers import Tokenizer

    from neurotag.features.statistics import CorpusStatistics

log = logging.getLogger(__name__)

# A number takes four bits: its error is far below the noise of dropout.
LEVELS = 16
MIDDLE = (LEVELS - 1) / 2  # the level that would stand for 0
_STEP = 0.335  # between levels, in standard deviations; the least error for a normal distribution
_ROWS_AT_ONCE = 8_192


class PieceVectors(WordEmbedder):
    """A word's vector is the mean of its pieces' vectors, which never change. Any word has one.

    Args:
        spellings, lowercase, standalone, normal_form: Those of PieceIds.
        codes: [pieces + 1, width / 2] bytes, with row 0 for a word that no piece spells. The high
            halves of a row's bytes are the levels of its first numbers, and the low ones the rest.
        steps: [width], how far apart the levels of each dimension are.
        source: The model that the table came from, with its commit on the Hub, for the record.
        alone: The share of the words in training that are shown without their learned vectors.
    """

    featurizer: PieceIds
    codes: Tensor
    steps: Tensor

    def __init__(
        self,
        spellings: str,
        lowercase: bool,
        codes: Tensor,
        steps: Tensor,
        source: str,
        alone: float,
        standalone: str = "",  # the first checkpoints were trained without these two
        normal_form: NormalForm | None = None,
    ) -> None:
        super().__init__()
        self.width, self.alone = len(steps), alone
        self.featurizer = PieceIds(spellings, lowercase, standalone, normal_form)
        self.register_buffer("codes", codes, persistent=False)
        self.register_buffer("steps", steps, persistent=False)

    def forward(self, ids: Tensor, offsets: Tensor) -> Tensor:
        """Give vectors [words, width]. PieceIds describes the arguments."""
        codes = self.codes.index_select(0, ids)
        levels = torch.cat([codes >> 4, codes & 15], 1).float()  # [pieces, width]
        places = torch.arange(len(ids), device=ids.device)
        return (embedding_bag(places, levels, offsets, mode="mean") - MIDDLE) * self.steps

    @classmethod
    def config_from_corpus(
        cls,
        corpus: "CorpusStatistics",
        previous: Arguments,
        name: Text | None,
        width: Count,
        scale: Positive,
        alone: Share,
    ) -> Arguments | None:
        if previous:
            return previous
        if name is None or not names_hub_model(name):
            return None
        model = HubModel.find(name, "model.vectors")
        tokenizer = model.tokenizer().backend_tokenizer
        # Only the table is wanted, but some networks, such as ModernBERT, must have a layer.
        embeddings = model.encoder(layers=1).get_input_embeddings().weight
        arguments = table_arguments(embeddings, tokenizer, model.name, width, scale, alone)
        featurizer = cls(**arguments).featurizer
        counts = corpus.count("word")
        sizes = {word: len(ids) for word in counts if (ids := featurizer.cut(word)) != [UNKNOWN]}
        if not sizes:
            raise NeurotagError(
                f"No piece of {model.label} spells any word of the training data. Choose a model "
                "of the data's language, such as hf:FacebookAI/xlm-roberta-base."
            )
        covered = sum(counts[word] for word in sizes)
        pieces = sum(counts[word] * size for word, size in sizes.items())
        log.info(
            f"Vectors from {model.name} cover {covered / corpus.tokens:.1%} of training tokens, "
            f"with {pieces / covered:.1f} pieces a token."
        )
        return arguments


@torch.no_grad()
def table_arguments(
    embeddings: Tensor, tokenizer: "Tokenizer", source: str, width: int, scale: float, alone: float
) -> Arguments:
    """Give the arguments of PieceVectors for a transformer's table.

    The rows are centred, brought to one length, and reduced to their principal components.

    Args:
        embeddings: The transformer's input embeddings, [pieces, its width].
        tokenizer: Its tokenizer, as the `tokenizers` library holds it.
        source: Its name, for the record.
        width: The most numbers to keep for each piece.
        scale: The root mean square that they are brought to.
        alone: It is passed on.
    """
    ids = {piece: i for piece, i in piece_spellings(tokenizer).items() if i < len(embeddings)}
    embeddings = embeddings.cpu().float()
    mean, groups = embeddings.mean(0), torch.tensor(list(ids.values())).split(_ROWS_AT_ONCE)

    def rows(group: Tensor) -> Tensor:  # a few at a time, since a table may take a gigabyte
        return normalize(embeddings[group] - mean)

    scatter = torch.zeros(len(mean), len(mean))
    for table in map(rows, groups):
        scatter += table.T @ table
    directions = torch.linalg.eigh(scatter).eigenvectors.flip(1)[:, :width]
    # A direction's sign is arbitrary, and must not depend on the machine's linear algebra.
    directions *= directions.gather(0, directions.abs().argmax(0, keepdim=True)).sign()
    table = torch.cat([rows(group) @ directions for group in groups])
    table *= scale / table.square().mean().sqrt().clamp_min(1e-12)
    codes, steps = _quantise(pad(table, (0, table.shape[1] % 2, 1, 0)))
    return {
        "spellings": pack_spellings(list(ids)),
        **text_handling(tokenizer),
        "codes": codes,
        "steps": steps,
        "source": source,
        "alone": alone,
    }


def _quantise(table: Tensor) -> tuple[Tensor, Tensor]:
    """Give the `codes` and `steps` of PieceVectors for a table [rows, an even width]."""
    steps = (_STEP * table.square().mean(0).sqrt()).clamp_min(1e-12)
    levels = (table / steps).add_(MIDDLE).round_().clamp_(0, LEVELS - 1).to(torch.uint8)
    high, low = levels.chunk(2, 1)
    return high << 4 | low, steps
