"""Read the files that a model is given, in the way that its training data was read."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import tee
from pathlib import Path
from typing import Any

from neurotag.checkpoints.info import ModelInfo
from neurotag.data.options import (
    KEEP,
    SETTINGS,
    ReadOptions,
    ReadSettings,
    SavedPlan,
    Tags,
    main_label,
)
from neurotag.data.readers import conllu
from neurotag.data.reading.sentences import read_items
from neurotag.inference.annotator import Annotator, Item
from neurotag.inference.prediction import Prediction
from neurotag.inference.tagger import Tagger, annotator_for
from neurotag.text.sentence import Sentence


def options_for(info: ModelInfo, data: ReadSettings, tags: Tags) -> ReadOptions:
    """Give the user's reading settings, with the model's own where the user gave none."""
    trained = info.reading
    data = replace(
        data,
        features=data.features or trained.features,
        vectors=data.vectors or trained.vectors,
        tag_names=data.tag_names or trained.tag_names,
        rename=info.settings["data"].get("rename") if data.rename is None else data.rename,
        characters=data.characters or trained.characters,
    )
    saved = info.settings["data"]
    settings = ReadSettings(**{name: saved[name] for name in SETTINGS if name in saved})
    if data.keep_whole is None:
        data = replace(data, keep_whole=settings.keep_whole)
    label, token = main_label(trained.label), settings.token
    if isinstance(trained.label, list):
        settings.label = label = None  # each task is looked for by its own name
    if info.keeps_overlaps and data.overlaps is None and tags is not Tags.IGNORED:
        data = replace(data, overlaps=KEEP)
    if trained.conllu and label is not None and isinstance(column := conllu.resolve(label), int):
        label = conllu.COLUMNS[column]
    return ReadOptions.of(
        vars(data),
        tags=tags,
        default_split="test",
        trained_settings=settings,
        trained_plan=SavedPlan.from_plain(trained.shape) if trained.shape else None,
        trained_label=label,
        trained_token=token if isinstance(token, str) else None,
    )


def read_input(
    tagger: Tagger,
    inputs: list[Any],
    data: ReadSettings,
    segmenter: Tagger | None,
    keep_records: bool = False,
) -> Iterator[Item]:
    """Read files or datasets, as the input of `annotator_of_input`.

    Its tags are gold ones, to be ignored, unless `data.unknown_tag` names a mark for those to fill
    in. The others are then kept.
    """
    pinning = data.unknown_tag is not None
    options = options_for(tagger.info, data, Tags.REQUIRED if pinning else Tags.IGNORED)
    options.keep_records = keep_records
    if options.tasks or (pinning and options.label is None):  # only the main task takes pins
        label = main_label(options.tasks or tagger.info.reading.label)
        options = replace(options, tasks=[], trained_label=options.trained_label or label)
    may_be_text = all(Path(str(item)).suffix in ("", ".txt") for item in inputs)
    # Text without spaces looks like a file with a word on each line.
    if options.format is None and may_be_text and (segmenter or options.characters):
        options = replace(options, format="text")
    if options.format == "text":  # a model of characters has a segmenter that finds them
        options = replace(options, characters=False)
    return read_items(inputs, options)


def annotator_of_input(tagger: Tagger, data: ReadSettings, segmenter: Tagger | None) -> Annotator:
    """Give what annotates all that `read_input` gives under the same settings."""

    def tag_around_pins(sentences: Iterable[Sentence]) -> Iterator[Prediction]:
        sentences, labelled = tee(sentences)
        return tagger.stream(sentences, pins=(sentence.tags for sentence in labelled))

    annotator = annotator_for(tagger, segmenter, data.keep_whole)
    return annotator if data.unknown_tag is None else replace(annotator, tag=tag_around_pins)
