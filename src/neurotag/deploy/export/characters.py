"""The character CNN and the character RNN in the graph. Each gives vectors [words, width]."""

import numpy as np

from neurotag.deploy.export.graph import BOOL, FLOAT, INT32, INT64, Graph, Value
from neurotag.deploy.export.inputs import GraphBatch
from neurotag.deploy.export.recurrent import GraphLayer
from neurotag.deploy.export.words import Letters
from neurotag.model import CharCnn, CharRnn

_POOLED_AT_ONCE = 8  # characters
_WORDS_AT_ONCE = 16  # for a character RNN, where one long word pads its group


def character_cnn(g: Graph, batch: GraphBatch, part: CharCnn) -> Value:
    """Compute what CharCnn does for each distinct word."""
    letters, window = batch.words.written, part.featurizer.window
    # A window stops at its word's edge: at the 0 after it, and the 0 before it or else the last.
    reach = g.Add(g.Unsqueeze(letters.positions, [1]), np.arange(window) - window // 2)
    first = g.Unsqueeze(g.Gather(g.Sub(letters.starts, 1), letters.owners), [1])
    last = g.Unsqueeze(g.Gather(letters.ends, letters.owners), [1])
    ids = g.look_up(letters.codes, part.featurizer.alphabet.by_code_point())  # [characters]
    window_ids = g.Gather(ids, g.Min(g.Max(reach, first), last))  # [characters, window]
    windows = g.Flatten(g.Gather(g.weights(part.table.weight), window_ids))
    responses = g.Gemm(windows, g.weights(part.filters.weight), part.filters.bias, transB=1)
    return _pooled(g, responses, letters)


def _pooled(g: Graph, responses: Value, letters: Letters) -> Value:
    """Give the ReLU of each word's maxima: [characters, width] -> [words, width].

    All words give their first few characters at once. A loop then takes the next few of the words
    that have more, so one long word pads no others.
    """
    lasts, sizes = g.Sub(letters.ends, 1), g.Sub(letters.ends, letters.starts)

    def maxima(g: Graph, starts: Value, lasts: Value) -> Value:
        steps = np.arange(_POOLED_AT_ONCE)[:, None]
        return g.ReduceMax(g.Gather(responses, g.Min(g.Add(starts, steps), lasts)), [0], keepdims=0)

    def next_round(g: Graph, _: Value, going: Value, pooled: Value, starts: Value) -> list[Value]:
        rows = g.Squeeze(g.NonZero(g.Less(starts, letters.ends)), [0])
        found = maxima(g, g.Gather(starts, rows), g.Gather(lasts, rows))
        found = g.Max(found, g.Gather(pooled, rows))
        pooled = g.ScatterND(pooled, g.Unsqueeze(rows, [1]), found)
        return [going, pooled, g.Add(starts, _POOLED_AT_ONCE)]

    rounds = g.Div(g.Sub(g.ReduceMax(sizes, keepdims=0), 1), _POOLED_AT_ONCE)
    body = g.body(next_round, [INT64, BOOL, FLOAT, INT64], [BOOL, FLOAT, INT64])
    for scalar in body.input[:2]:  # the round's number, and whether to go on
        scalar.type.tensor_type.shape.SetInParent()
    begun = maxima(g, letters.starts, lasts), g.Add(letters.starts, _POOLED_AT_ONCE)
    pooled, _ = g.Loop(rounds, True, *begun, body=body, outputs=2)
    # An empty word has no characters, and its vector is 0.
    return g.Mul(g.Relu(pooled), g.Unsqueeze(g.Cast(g.Sign(sizes), to=FLOAT), [1]))


def character_rnn(g: Graph, batch: GraphBatch, part: CharRnn) -> Value:
    """Compute what CharRnn does for each distinct word, a group of words at a time."""
    letters = batch.words.written
    ids = g.look_up(letters.codes, part.featurizer.alphabet.by_code_point())  # [characters]
    table, count = g.weights(part.table.weight), g.Shape(letters.ends)
    padding = g.Concat([0], g.Mod(g.Neg(count), _WORDS_AT_ONCE), axis=0)  # fills the last group
    sizes = g.Max(g.Sub(letters.ends, letters.starts), 1)  # an empty word is read as its edge
    group_starts = g.Reshape(g.Pad(letters.starts, padding, 0), [-1, _WORDS_AT_ONCE])
    group_sizes = g.Reshape(g.Pad(sizes, padding, 1), [-1, _WORDS_AT_ONCE])
    layer = GraphLayer(g, part.rnn.layers[0])

    def read(g: Graph, starts: Value, sizes: Value) -> list[Value]:
        steps = g.Unsqueeze(g.Range(0, g.ReduceMax(sizes, keepdims=0), 1), [1])
        vectors = g.Gather(table, g.Gather(ids, g.Add(starts, g.Min(steps, g.Sub(sizes, 1)))))
        _, last = layer.run(g, vectors, g.Cast(sizes, to=INT32))
        return [g.Transpose(last, perm=[1, 0, 2])]

    body = g.body(read, [INT64, INT64], [FLOAT])
    found = g.Scan(group_starts, group_sizes, num_scan_inputs=2, body=body)
    return g.Slice(g.Reshape(found, [-1, part.width]), [0], count)
