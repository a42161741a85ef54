"""Build a network from a model's spec, for training and for loading alike."""

from typing import Any

from neurotag import model as known_parts
from neurotag.config.schema import Component
from neurotag.errors import NeurotagError
from neurotag.model.classes import FindClass
from neurotag.model.ensembles import ENSEMBLES
from neurotag.model.heads.lemmas import LemmaTask
from neurotag.model.heads.nested import NestedTask
from neurotag.model.heads.tags import ChainTask
from neurotag.model.heads.task import TaskHead
from neurotag.model.losses import Likelihood, Loss
from neurotag.model.network import Backbone, Network
from neurotag.model.parts import Scorer
from neurotag.tasks.lemmas import LemmaSpec
from neurotag.tasks.model_spec import ModelSpec
from neurotag.tasks.nested import NestedSpec
from neurotag.tasks.spec import TaskSpec


def build_network(spec: ModelSpec, find_class: FindClass, loss: Loss | None = None) -> Network:
    """Build a network with random weights. `loss` is every task's, and by default likelihood."""

    def build(part: Component, **given: Any) -> Any:
        return find_class(part.target)(**given, **part.arguments)

    scorers = {n: p for n, p in spec.parts.items() if issubclass(find_class(p.target), Scorer)}
    embedders = {name: build(part) for name, part in spec.parts.items() if name not in scorers}
    width = sum(embedder.width for embedder in embedders.values())
    if width == 0 and find_class(spec.encoder.target) is not known_parts.NoEncoder:
        raise NeurotagError(
            "An encoder needs vectors to read, and this model has only sparse features or counts. "
            "Start from model=bilstm_crf, which has both, or set model/encoder=none."
        )
    encoder = build(spec.encoder, input_width=width)

    def chain_arguments(task: TaskSpec) -> dict[str, Any]:
        assert task.head is not None
        if not encoder.width and find_class(task.head.target).reads_encoder:
            raise NeurotagError("This head reads the encoder's state, and a linear model has none.")
        head = build(task.head, input_width=encoder.width, tagset=task.tagset)
        states = len(head.emission_names)
        own = scorers if task.scorers is None else task.scorers
        return {
            "input_width": encoder.width,
            "tagset": task.tagset,
            "scorers": {key: build(scorers[key], states=states) for key in own},
            "head": head,
            "ensemble": ENSEMBLES[task.ensemble](states),
            "decoder": task.decoder,
            "criterion": loss or Likelihood(),
        }

    # This is the one place that pairs each kind of spec with its task head.
    tasks: dict[str, TaskHead] = {}
    for name, task in spec.tasks.items():
        if isinstance(task, LemmaSpec):
            tasks[name] = LemmaTask(name, encoder.width, task.input_featurizer)
        elif isinstance(task, NestedSpec):
            tasks[name] = NestedTask(task.depth, task.may_cross, **chain_arguments(task))
        else:
            tasks[name] = ChainTask(**chain_arguments(task))
        tasks[name].temperature = task.temperature
    return Network(Backbone(embedders, encoder, spec.dropout), tasks)
