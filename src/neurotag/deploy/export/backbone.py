"""The embedders and the encoder in the graph. A word's vector is computed once in a batch."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from neurotag.data.sentence import normalise
from neurotag.deploy.export.graph import BOOL, DOUBLE, FLOAT, INT32, INT64, Graph, Value
from neurotag.deploy.export.inputs import GraphBatch, cannot_export
from neurotag.deploy.export.recurrent import GraphLayer
from neurotag.features.inputs.characters import Alphabet
from neurotag.inference.word_lstm import WordLstm
from neurotag.model import (
    BiGru,
    BiLstm,
    CharCnn,
    CharRnn,
    ColumnEmbedding,
    Frames,
    LearnedVectors,
    PretrainedVectors,
    Transformer,
    WordEmbedding,
)
from neurotag.model.network import Backbone

EXAMPLE_MASK = torch.arange(5) < torch.tensor([[5], [3], [2]])  # a batch to trace with
_POOLED_AT_ONCE = 8  # characters
_WORDS_AT_ONCE = 16  # for a character RNN, where one long word pads its group


def example(width: int) -> Tensor:
    """Give vectors to trace with: [batch, time, width]."""
    return torch.zeros(*EXAMPLE_MASK.shape, width)


def add_backbone(g: Graph, batch: GraphBatch, backbone: Backbone) -> Value | None:
    """Give each token's vector in context, [batch, time, width], or None in a linear model."""
    for name, part in backbone.embedders.items():
        if type(part) not in (WordEmbedding, *_BY_WORD, *_BY_TOKEN):
            raise cannot_export(f"model.{name}, a {type(part).__name__},")
    vectors = [
        _BY_TOKEN[type(part)](g, batch, part, name) for name, part in backbone.by_token.items()
    ]
    words, encoder = (
        _word_vectors(g, batch, backbone) if backbone.by_word else None,
        backbone.encoder,
    )
    if words is not None and WordLstm.can_replace(backbone):
        first, *later = encoder.layers
        return _through(g, later, GraphLayer(g, first).encode_words(g, words, batch), batch)
    if words is not None:
        vectors.insert(0, g.Gather(words, batch.word_ids))
    if not vectors:
        return None
    embedded = _side_by_side(g, vectors)
    if type(encoder) in (BiLstm, BiGru):
        return _through(g, encoder.layers, embedded, batch)
    width = sum(part.width for part in (backbone.by_word | backbone.by_token).values())
    return g.trace(encoder, encoder, (embedded, example(width)), (batch.mask, EXAMPLE_MASK))[0]


def _through(g: Graph, layers: list[nn.RNNBase], vectors: Value, batch: GraphBatch) -> Value:
    for layer in layers:
        vectors = GraphLayer(g, layer).encode(g, vectors, batch.lengths)
    return vectors


def _side_by_side(g: Graph, vectors: list[Value]) -> Value:
    return g.Concat(*vectors, axis=-1) if len(vectors) > 1 else vectors[0]


def _word_vectors(g: Graph, batch: GraphBatch, backbone: Backbone) -> Value:
    tables = [part for part in backbone.by_word.values() if isinstance(part, WordEmbedding)]
    vocabularies = [
        (part.featurizer.attribute, part.featurizer.vocabulary.index) for part in tables
    ]
    ids = batch.words.look_up(vocabularies) if tables else None
    vectors = []
    for part in backbone.by_word.values():
        if isinstance(part, WordEmbedding):
            vectors.append(
                g.Gather(g.weights(part.table.weight), g.Gather(ids, tables.index(part)))
            )
        else:
            vectors.append(_BY_WORD[type(part)](g, batch, part))
    return _side_by_side(g, vectors)


def _pretrained(g: Graph, batch: GraphBatch, part: Any) -> Value:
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
    return g.Gather(
        g.Cast(table.half(), to=FLOAT) if is_half else g.weights(table), first_found(g, found)
    )


def first_found(g: Graph, ids: Value) -> Value:
    """Give each word's first id that is not 0: [tries, words] -> [words]."""
    first = g.ArgMax(g.Cast(g.Sign(ids), to=INT32), axis=0)
    return g.Squeeze(g.GatherElements(ids, first, axis=0), [0])


def _character_ids(g: Graph, batch: GraphBatch, alphabet: Alphabet) -> Value:
    return g.look_up(batch.words.written.codes, alphabet.by_code_point())


def _character_cnn(g: Graph, batch: GraphBatch, part: Any) -> Value:
    letters, alphabet, window = (
        batch.words.written,
        part.featurizer.alphabet,
        part.featurizer.window,
    )
    # A window stops at its word's edge: at the 0 after it, and the 0 before it or else the last.
    reach = g.Add(g.Unsqueeze(letters.positions, [1]), np.arange(window) - window // 2)
    first, last = (
        g.Unsqueeze(g.Gather(edges, letters.owners), [1])
        for edges in (g.Sub(letters.starts, 1), letters.ends)
    )
    ids = g.Gather(_character_ids(g, batch, alphabet), g.Min(g.Max(reach, first), last))
    windows = g.Flatten(g.Gather(g.weights(part.table.weight), ids))
    responses = g.Gemm(windows, g.weights(part.filters.weight), part.filters.bias, transB=1)

    def maxima(g: Graph, starts: Value, lasts: Value) -> Value:
        steps = np.arange(_POOLED_AT_ONCE)[:, None]
        return g.ReduceMax(g.Gather(responses, g.Min(g.Add(starts, steps), lasts)), [0], keepdims=0)

    # Each round takes the next few characters of the words that have more.
    def further(g: Graph, _: Value, going: Value, pooled: Value, starts: Value) -> list[Value]:
        rows = g.Squeeze(g.NonZero(g.Less(starts, letters.ends)), [0])
        found = maxima(g, g.Gather(starts, rows), g.Gather(lasts, rows))
        found = g.Max(found, g.Gather(pooled, rows))
        pooled = g.ScatterND(pooled, g.Unsqueeze(rows, [1]), found)
        return [going, pooled, g.Add(starts, _POOLED_AT_ONCE)]

    lasts, sizes = g.Sub(letters.ends, 1), g.Sub(letters.ends, letters.starts)
    rounds = g.Div(g.Sub(g.ReduceMax(sizes, keepdims=0), 1), _POOLED_AT_ONCE)
    body = g.body(further, [INT64, BOOL, FLOAT, INT64], [BOOL, FLOAT, INT64])
    for scalar in body.input[:2]:  # the round's number, and whether to go on
        scalar.type.tensor_type.shape.SetInParent()
    begun = maxima(g, letters.starts, lasts), g.Add(letters.starts, _POOLED_AT_ONCE)
    pooled, _ = g.Loop(rounds, True, *begun, body=body, outputs=2)
    return g.Mul(g.Relu(pooled), g.Unsqueeze(g.Cast(g.Sign(sizes), to=FLOAT), [1]))


def _character_rnn(g: Graph, batch: GraphBatch, part: Any) -> Value:
    letters, ids = batch.words.written, _character_ids(g, batch, part.featurizer.alphabet)
    table, count = g.weights(part.table.weight), g.Shape(letters.ends)
    padding = g.Concat([0], g.Mod(g.Neg(count), _WORDS_AT_ONCE), axis=0)
    sizes = g.Max(g.Sub(letters.ends, letters.starts), 1)  # an empty word is read as its edge
    groups = [
        g.Reshape(g.Pad(values, padding, 1 if values == sizes else 0), [-1, _WORDS_AT_ONCE])
        for values in (letters.starts, sizes)
    ]

    layer = GraphLayer(g, part.rnn.layers[0])

    def read(g: Graph, starts: Value, sizes: Value) -> list[Value]:
        steps = g.Unsqueeze(g.Range(0, g.ReduceMax(sizes, keepdims=0), 1), [1])
        vectors = g.Gather(table, g.Gather(ids, g.Add(starts, g.Min(steps, g.Sub(sizes, 1)))))
        _, last = layer.run(g, vectors, g.Cast(sizes, to=INT32))
        return [g.Transpose(last, perm=[1, 0, 2])]

    found = g.Scan(*groups, num_scan_inputs=2, body=g.body(read, [INT64, INT64], [FLOAT]))
    return g.Slice(g.Reshape(found, [-1, part.width]), [0], count)


def _columns(g: Graph, batch: GraphBatch, part: Any, name: str) -> Value:
    tables = [("word", nfc_index(each.index)) for each in part.featurizer.vocabularies]
    ids = batch.words.look_up(tables)
    vectors = [
        g.Gather(g.weights(table.weight), g.Gather(g.Gather(ids, i), batch.column(i)))
        for i, table in enumerate(part.tables)
    ]
    return _side_by_side(g, vectors)


def nfc_index(index: dict[str, int]) -> dict[str, int]:
    """An extra column's values reach the graph among the words, and so in Unicode NFC."""
    return {normalise(value): number for value, number in reversed(index.items())}


def _frames(g: Graph, batch: GraphBatch, part: Any, name: str) -> Value:
    frames = g.input("vectors", FLOAT, "batch", "time", part.width)
    return g.trace(part, part, (frames, example(part.width)))[0]


def _transformer(g: Graph, batch: GraphBatch, part: Any, name: str) -> Value:
    """Its inputs are those that WordPieces gives."""
    ids, mask = (
        g.input(f"{name}/{key}", INT64, "windows", "pieces") for key in ("ids", "attention_mask")
    )
    places = g.input(f"{name}/places", INT64, "places")
    offsets = g.input(f"{name}/offsets", INT64, "batch", "time")

    def encode(ids: Tensor, mask: Tensor) -> Tensor:
        return part.network(ids, attention_mask=mask).last_hidden_state

    part.network.set_attn_implementation("eager")
    sample = torch.full(EXAMPLE_MASK.shape, part.featurizer.unknown)
    [states] = g.trace(part, encode, (ids, sample), (mask, EXAMPLE_MASK.long()))
    pieces = g.Gather(g.Reshape(states, [-1, part.width]), places)
    # A word's sum is the difference of two running sums, which need the precision.
    sums = g.Pad(g.CumSum(g.Cast(pieces, to=DOUBLE), 0), [1, 0, 0, 0])
    ends = g.Reshape(g.Pad(g.Reshape(offsets, [-1]), [-1, 1], g.Size(places)), g.Shape(offsets))
    totals = g.Cast(g.Sub(g.Gather(sums, ends), g.Gather(sums, offsets)), to=FLOAT)
    return g.Div(totals, g.Unsqueeze(g.Cast(g.Max(g.Sub(ends, offsets), 1), to=FLOAT), [2]))


_BY_WORD: dict[type, Callable[[Graph, GraphBatch, Any], Value]] = {
    CharCnn: _character_cnn,
    CharRnn: _character_rnn,
    PretrainedVectors: _pretrained,
    LearnedVectors: _pretrained,
}
_BY_TOKEN: dict[type, Callable[[Graph, GraphBatch, Any, str], Value]] = {
    ColumnEmbedding: _columns,
    Frames: _frames,
    Transformer: _transformer,
}
