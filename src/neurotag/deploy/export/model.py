"""A whole tagger as the bytes of an ONNX file."""

import json
from dataclasses import replace
from typing import Any

import torch

from neurotag.checkpoints.info import ModelInfo
from neurotag.config.precisions import INT8
from neurotag.config.schema import Component
from neurotag.data.options import SETTINGS
from neurotag.deploy.export.backbone import add_backbone
from neurotag.deploy.export.graph import Graph
from neurotag.deploy.export.inputs import GraphBatch, example
from neurotag.deploy.export.tasks import add_task
from neurotag.inference.exported import ABOUT_KEY, EXPORT_FORMAT, FORMAT_KEY, PLAIN_FORMAT
from neurotag.model import FrozenTransformer, PieceVectors, Transformer
from neurotag.model.network import Network


@torch.no_grad()
def to_onnx(
    network: Network,
    info: ModelInfo,
    compact: bool,
    int8: bool = False,
    revision: dict[str, Any] | None = None,
) -> bytes:
    """Export a network that is on the CPU.

    With `compact`, weights are rounded to 16 or 8 bits. With `int8`, a transformer computes in 8.
    `revision` has the rules and the threshold that the file is to hold.
    """
    g = Graph(compact, int8)
    batch = GraphBatch(g)
    vectors = add_backbone(g, batch, network.backbone)
    if vectors is None:  # a linear model's vectors have width 0
        vectors = g.Expand(example(0)[:1, :1], g.Concat(g.Shape(batch.mask), [0], axis=0))
    encoded = vectors, example(network.backbone.encoder.width)
    for name, task in network.task_heads.items():
        add_task(task, g, batch, name, encoded)
    precision = {"precision": INT8} if int8 else {}
    revised = {"revision": revision} if revision else {}
    about = json.dumps(_about(network, info) | precision | revised, separators=(",", ":"))
    version = EXPORT_FORMAT if revision else PLAIN_FORMAT
    return g.to_bytes({FORMAT_KEY: str(version), ABOUT_KEY: about})


def _about(network: Network, info: ModelInfo) -> dict[str, Any]:
    """Describe the model, without what the graph holds and without the paths of its run."""
    spec = info.spec
    parts = {name: Component(part.target, {}) for name, part in spec.parts.items()}
    spec = replace(spec, parts=parts, encoder=Component(spec.encoder.target, {}))
    data = {key: value for key, value in info.settings["data"].items() if key in SETTINGS}
    word_pieces = {
        name: part.featurizer.arguments()
        for name, part in network.parts().items()
        if isinstance(part, Transformer | FrozenTransformer)
    }
    piece_ids = {
        name: part.featurizer.arguments()
        for name, part in network.parts().items()
        if isinstance(part, PieceVectors)
    }
    kept = replace(info, spec=spec, settings={"data": data}, labelled="", card=info.model_card())
    return kept.to_plain() | {
        "word_pieces": word_pieces,
        "piece_ids": piece_ids,
        "scores_per_sentence": max(
            task.scores_per_sentence for task in network.task_heads.values()
        ),
    }
