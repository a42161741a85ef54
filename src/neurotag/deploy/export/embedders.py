"""Each kind of embedder in the graph. A word's vector is computed once in a batch."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from neurotag.deploy.export.characters import character_cnn, character_rnn
from neurotag.deploy.export.graph import BOOL, DOUBLE, FLOAT, INT64, Graph, Value
from neurotag.deploy.export.inputs import EXAMPLE_MASK, GraphBatch, cannot_export, example
from neurotag.deploy.export.int8 import traceable_in_int8
from neurotag.deploy.export.words import first_found, nfc_index
from neurotag.features.inputs.word_pieces import WordPieces
from neurotag.model import (
    CharCnn,
    CharRnn,
    ColumnEmbedding,
    Frames,
    FrozenTransformer,
    LearnedVectors,
    PieceVectors,
    PretrainedVectors,
    Transformer,
    WordEmbedding,
)
from neurotag.model.embedders.piece_vectors import LEVELS, MIDDLE
from neurotag.model.network import Embedder

if TYPE_CHECKING:
    from transformers import PreTrainedModel

_PIECES_AT_ONCE = 768  # in a transformer, whose attention takes much memory


def require_known(embedders: Mapping[str, Embedder]) -> None:
    """Refuse an embedder of the user's own, whose featurizer is Python code."""
    for name, part in embedders.items():
        if type(part) not in (WordEmbedding, PieceVectors, *_BY_WORD, *_BY_TOKEN):
            raise cannot_export(f"model.{name}, a {type(part).__name__},")


def word_vectors(g: Graph, batch: GraphBatch, parts: Mapping[str, Embedder]) -> Value:
    """Give the word embedders' vectors side by side: [words, width]."""
    # All the tables share one look-up, since each node costs a single sentence time.
    tables = [part for part in parts.values() if isinstance(part, WordEmbedding)]
    vocabularies = [(t.featurizer.attribute, t.featurizer.vocabulary.index) for t in tables]
    ids = batch.words.look_up(vocabularies) if tables else None  # [tables, words]
    vectors = []
    for name, part in parts.items():
        if isinstance(part, WordEmbedding):
            weights = g.weights(part.table.weight)
            vectors.append(g.Gather(weights, g.Gather(ids, tables.index(part))))
        elif isinstance(part, PieceVectors):
            vectors.append(_pieces(g, part, name))
        else:
            vectors.append(_BY_WORD[type(part)](g, batch, part))
    return g.join(vectors, axis=-1)


def token_vectors(g: Graph, batch: GraphBatch, part: Embedder, name: str) -> Value:
    """Give the vectors of the token embedder that is called `name`: [batch, time, width]."""
    return _BY_TOKEN[type(part)](g, batch, part, name)


def _pretrained(g: Graph, batch: GraphBatch, part: PretrainedVectors) -> Value:
    """Try the spellings that PretrainedIds tries. Those in another case share one table."""
    index = part.featurizer.vocabulary.index
    recased: dict[str, int] = {}
    for recase in (str.upper, str.capitalize, str.lower):
        recased |= {word.lower(): row for word, row in index.items() if word == recase(word)}
    found = batch.words.look_up(
        [
            ("word", {word: row for word, row in index.items() if word != word.lower()}),
            ("lower", recased),
            ("norm", {word: row for word, row in index.items() if "0" in word}),
            ("word", {word.replace("_", " "): row for word, row in index.items() if "_" in word}),
        ]
    )
    table = part(torch.arange(len(index) + 1))
    is_half = torch.equal(table, table.half().float())
    weights = g.Cast(table.half(), to=FLOAT) if is_half else g.weights(table)
    return g.Gather(weights, first_found(g, found))


def _pieces(g: Graph, part: PieceVectors, name: str) -> Value:
    """Average the pieces that PieceIds gives each word. The table stays in four bits."""
    ids = g.input(f"{name}/ids", INT64, "pieces_of_words")
    offsets = g.input(f"{name}/offsets", INT64, "words")
    codes = g.Cast(g.Gather(part.codes, ids), to=FLOAT)
    high = g.Floor(g.Div(codes, float(LEVELS)))
    levels = g.Concat(high, g.Sub(codes, g.Mul(high, float(LEVELS))), axis=1)
    return g.Mul(g.Sub(_mean_of_pieces(g, levels, offsets), MIDDLE), part.steps)


def _columns(g: Graph, batch: GraphBatch, part: ColumnEmbedding, name: str) -> Value:
    """Look every distinct string up in each column's vocabulary, and then pick each token's."""
    vocabularies = [("word", nfc_index(each.index)) for each in part.featurizer.vocabularies]
    ids = batch.words.look_up(vocabularies)  # [columns, words]
    tables: Any = part.tables
    vectors = [
        g.Gather(g.weights(table.weight), g.Gather(g.Gather(ids, i), batch.column(i)))
        for i, table in enumerate(tables)
    ]
    return g.join(vectors, axis=-1)


def _frames(g: Graph, batch: GraphBatch, part: Frames, name: str) -> Value:
    frames = g.input("vectors", FLOAT, "batch", "time", part.width)
    return g.trace(part, part, (frames, example(part.width)))[0]


def _transformer(g: Graph, batch: GraphBatch, part: Transformer, name: str) -> Value:
    return _word_states(g, part.network, part.featurizer, part.width, name)


def _frozen_transformer(g: Graph, batch: GraphBatch, part: FrozenTransformer, name: str) -> Value:
    states = _word_states(g, part.build_network(), part.featurizer.pieces, part.width, name)
    return g.trace(part, part, (states, example(part.width)))[0]


def _word_states(
    g: Graph, network: "PreTrainedModel", pieces: WordPieces, width: int, name: str
) -> Value:
    """Run a transformer on the inputs that WordPieces gives, and average each word's pieces."""
    if g.int8:
        network = traceable_in_int8(network, pieces)
    ids = g.input(f"{name}/ids", INT64, "windows", "pieces")
    mask = g.input(f"{name}/attention_mask", INT64, "windows", "pieces")
    places = g.input(f"{name}/places", INT64, "places")
    offsets = g.input(f"{name}/offsets", INT64, "batch", "time")

    def encode(ids: Tensor, mask: Tensor) -> Tensor:
        return network(ids, attention_mask=mask)[0]

    network.set_attn_implementation("eager")
    sample = torch.full(EXAMPLE_MASK.shape, pieces.unknown)
    starts = g.Reshape(offsets, [-1])
    owners = _owners(g, ids, places, starts)
    lengths = g.ReduceSum(mask, [1], keepdims=0)

    def next_group(g: Graph, _: Value, going: Value, sums: Value, first: Value) -> list[Value]:
        """Add the states of some windows to their words' sums. The longest window comes first."""
        length = g.Gather(lengths, first)
        end = g.Add(first, g.Max(g.Div(_PIECES_AT_ONCE, length), 1))
        if g.int8:  # padding would change last bits, and rounding would magnify that
            end = g.Min(end, g.ReduceSum(g.Cast(g.GreaterOrEqual(lengths, length), to=INT64)))
        corners = g.Concat(first, [0], axis=0), g.Concat(end, length, axis=0)
        inputs = (g.Slice(ids, *corners), sample), (g.Slice(mask, *corners), EXAMPLE_MASK.long())
        states = g.Reshape(g.trace(network, encode, *inputs)[0], [-1, width])
        rows = g.Expand(g.Reshape(g.Slice(owners, *corners), [-1, 1]), g.Shape(states))
        sums = g.ScatterElements(sums, rows, states, reduction="add")
        return [g.Less(g.Squeeze(end), g.size(ids, 0)), sums, end]

    body = g.body(next_group, [INT64, BOOL, FLOAT, INT64], [BOOL, FLOAT, INT64])
    for scalar in body.input[:2]:  # the round's number, and whether to go on
        scalar.type.tensor_type.shape.SetInParent()
    zeros = g.Expand(0.0, g.Concat(g.Add(g.Shape(starts), 1), [width], axis=0))
    sums, _ = g.Loop(g.size(ids, 0), True, zeros, [0], body=body, outputs=2)
    sizes = g.Max(g.Sub(g.shift(starts, -1, g.size(places, 0)), starts), 1)
    means = g.Div(g.Slice(sums, [0], [-1]), g.Unsqueeze(g.Cast(sizes, to=FLOAT), [1]))
    return g.Reshape(means, g.Concat(g.Shape(offsets), [width], axis=0))


def _owners(g: Graph, ids: Value, places: Value, starts: Value) -> Value:
    """Give the word of each position, [windows, pieces], or for none the number of words."""
    zeros, ones = g.Expand(0, g.Add(g.Shape(places), 1)), g.Expand(1, g.Shape(starts))
    begun = g.CumSum(g.ScatterElements(zeros, starts, ones, reduction="add"), 0)
    nobody = g.Reshape(g.Expand(g.Shape(starts), g.Shape(ids)), [-1])
    owners = g.ScatterElements(nobody, places, g.Sub(g.Slice(begun, [0], [-1]), 1))
    return g.Reshape(owners, g.Shape(ids))


def _mean_of_pieces(g: Graph, pieces: Value, offsets: Value) -> Value:
    """Average [pieces, width] within words that start at `offsets`, [...]: [..., width]."""
    # A word's sum is the difference of two running sums, which need the precision.
    sums = g.Pad(g.CumSum(g.Cast(pieces, to=DOUBLE), 0), [1, 0, 0, 0])
    ends = g.Reshape(g.shift(g.Reshape(offsets, [-1]), -1, g.size(pieces, 0)), g.Shape(offsets))
    totals = g.Cast(g.Sub(g.Gather(sums, ends), g.Gather(sums, offsets)), to=FLOAT)
    return g.Div(totals, g.Unsqueeze(g.Cast(g.Max(g.Sub(ends, offsets), 1), to=FLOAT), [-1]))


_BY_WORD: dict[type, Callable[[Graph, GraphBatch, Any], Value]] = {
    CharCnn: character_cnn,
    CharRnn: character_rnn,
    PretrainedVectors: _pretrained,
    LearnedVectors: _pretrained,
}
_BY_TOKEN: dict[type, Callable[[Graph, GraphBatch, Any, str], Value]] = {
    ColumnEmbedding: _columns,
    Frames: _frames,
    Transformer: _transformer,
    FrozenTransformer: _frozen_transformer,
}
