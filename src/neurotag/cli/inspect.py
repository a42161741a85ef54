"""neurotag inspect."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from neurotag.checkpoints.card_text import as_text
from neurotag.checkpoints.finding import names_language_model
from neurotag.checkpoints.info import is_exported
from neurotag.cli.arguments import loaded_tagger
from neurotag.config.schema import InspectConfig
from neurotag.data.options import ReadOptions, typed
from neurotag.data.presets import SPLITS, DataSettings, locate
from neurotag.data.reading.sentences import read_labelled
from neurotag.errors import NeurotagError
from neurotag.evaluation.reports.profile import describe_data
from neurotag.system.terminal import plain, plain_lines, table
from neurotag.text.sentence import Sentence

if TYPE_CHECKING:  # the data's checks need no torch
    from neurotag.model.network import Network

# What is never detected, and so is no part of a plan unless the user has set it.
_POLICIES = ("overlaps", "rename", "tag_names", "unknown_tag", "ignore", "bad_records")


def main(config: InspectConfig) -> None:
    """Print what a model holds, or how data is read and what is in it."""
    data = config.data
    sources = {name: found for name in SPLITS if (found := locate(data, name)) is not None}
    if not sources and config.checkpoint is None:
        raise NeurotagError("There is nothing to inspect. Add data.train=FILE or checkpoint=RUN.")
    sections = _model(config) if config.checkpoint else []
    splits = {name: _read(name, source, data) for name, source in sources.items()}
    sections += describe_data(splits, data.scheme)
    print(plain_lines("\n\n".join(sections)))


def _read(split: str, source: Any, data: DataSettings) -> list[Sentence]:
    """Read a split, and print the plan of its files as settings, even if they are then refused."""
    options = ReadOptions.of(vars(data), default_split=split)
    given = {key: getattr(data, key) for key in _POLICIES if getattr(data, key) is not None}
    shown: set[str] = set()

    def show(name: str, plan: dict[str, Any]) -> None:
        settings = typed(plan | given)
        if settings not in shown:
            print(f"The plan for {plain(name)}:\n  {plain(settings)}\n", flush=True)
            shown.add(settings)

    return read_labelled(source, replace(options, on_plan=show))


def _model(config: InspectConfig) -> list[str]:
    if names_language_model(config.checkpoint):
        return _prompt(config)
    with loaded_tagger(config, decoder=None) as (tagger, _):
        if not config.samples:
            engine, info = tagger.engine.model, tagger.engine.model.info
            card = as_text(info.model_card(), info, str(config.checkpoint), config.trust_code)
            if is_exported(engine.path):
                return [card, "Any scores and speed are those of the checkpoint that was exported."]
            network = tagger.network
            learned = network.task_heads[network.main_task].weight_tables(config.top or 10)
            return [card, f"Parts\n-----\n{_sizes(network)}", *learned]
        drawn = tagger.sample(config.samples, config.seed)
    pairs = (zip(sentence.tokens, sentence.tags or [], strict=True) for sentence in drawn)
    return ["\n".join(plain(" ".join(f"{word}/{tag}" for word, tag in pair)) for pair in pairs)]


def _prompt(config: InspectConfig) -> list[str]:
    """Give the messages that a language model would be sent for `text`."""
    from neurotag.inference.language_model import prompt_for

    messages = prompt_for(config.types, config.llm).messages(config.text or "(the passage)")
    return [f"[{message['role']}]\n{message['content']}" for message in messages]


def _sizes(network: "Network") -> str:
    """Give a table of the network's parts, with the number of weights in each."""
    parts = {**network.parts(), "encoder": network.backbone.encoder}
    for name, task in network.task_heads.items():
        parts["head" if len(network.task_heads) == 1 else f"head of {name}"] = task.output_layer
    rows = []
    for name, part in parts.items():
        own = sum(values.numel() for values in part.state_dict().values())
        rows.append([name, type(part).__name__, own + getattr(part, "outside_weights", 0)])
    return table([["part", "class", "weights"], *rows])
