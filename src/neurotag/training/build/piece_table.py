"""Take a table of pieces from the transformer in a checkpoint, as a student does its teacher's."""

from pathlib import Path

from neurotag.checkpoints.file import Checkpoint
from neurotag.config.schema import Component
from neurotag.errors import NeurotagError
from neurotag.model import FrozenTransformer, PieceVectors, Transformer
from neurotag.model.classes import any_class
from neurotag.model.embedders.piece_vectors import table_arguments
from neurotag.model.network import Network
from neurotag.tasks.model_spec import Arguments


def transformer_of(network: Network) -> Transformer | FrozenTransformer | None:
    """Give a network's first transformer, if it has one."""
    parts = network.parts().values()
    return next((part for part in parts if isinstance(part, Transformer | FrozenTransformer)), None)


def table_from_checkpoint(part: Component, trust_code: bool) -> Arguments:
    """Give the arguments of a table of pieces whose `name` is a checkpoint file, or else none.

    A part cannot do this in its `config_from_corpus`, since checkpoints are made of parts.
    """
    settings = dict(part.arguments)
    name = str(settings.pop("name", ""))
    is_checkpoint = name.endswith(".ckpt") and Path(name).is_file()
    if any_class(part.target) is not PieceVectors or not is_checkpoint:
        return {}
    transformer = transformer_of(Checkpoint.load(Path(name)).network(trust_code))
    if transformer is None:
        raise NeurotagError(f"model.pieces.name={name} holds no transformer to take a table from.")
    if isinstance(transformer, FrozenTransformer):
        network, pieces = transformer.build_network(), transformer.featurizer.pieces
    else:
        network, pieces = transformer.network, transformer.featurizer
    embeddings = network.get_input_embeddings().weight
    return table_arguments(embeddings, pieces.tokenizer, transformer.source or name, **settings)
