"""Tag files: read them as the model's training data was read, and pick what to write."""

import heapq
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import tee, zip_longest
from pathlib import Path
from typing import Any

from neurotag.data.formats import conllu
from neurotag.data.options import (
    KEEP,
    SETTINGS,
    Column,
    ReadOptions,
    ReadSettings,
    Tags,
    UsualReading,
    checked_label,
    column_number,
    main_label,
)
from neurotag.data.reading.sentences import read_sentences
from neurotag.data.sentence import ONLY_TASK, Sentence
from neurotag.data.shape import Shape
from neurotag.errors import NeurotagError
from neurotag.inference.prediction import Prediction
from neurotag.inference.tagger import Tagger, tokenizer_for
from neurotag.inference.writers import TaskStyle
from neurotag.model_info import LEMMAS, ModelInfo


def options_for(info: ModelInfo, data: ReadSettings, tags: Tags) -> ReadOptions:
    """Give the user's reading settings, with the model's own where the user gave none."""
    trained = info.reading
    data = replace(
        data,
        features=data.features or trained.features,
        vectors=data.vectors or trained.vectors,
        tag_names=data.tag_names or trained.tag_names,
        characters=data.characters or trained.characters,
    )
    saved = info.settings["data"]
    settings = ReadSettings(**{name: saved[name] for name in SETTINGS if name in saved})
    label, token = main_label(trained.label), settings.token
    if isinstance(trained.label, list):
        settings.label = label = None  # each task is looked for by its own name
    if info.keeps_overlaps and data.overlaps is None and tags is not Tags.IGNORED:
        data = replace(data, overlaps=KEEP)
    if trained.conllu and label is not None and isinstance(column := conllu.resolve(label), int):
        label = conllu.COLUMNS[column]
    shape = Shape.from_plain(trained.shape) if trained.shape else None
    return ReadOptions.of(
        vars(data),
        tags=tags,
        usual_split="test",
        usual=UsualReading(settings, shape),
        usual_label=label,
        usual_token=token if isinstance(token, str) else None,
    )


def read_input(
    tagger: Tagger, source: Any, data: ReadSettings, segmenter: Tagger | None
) -> Iterator[Sentence]:
    """Read anything that `neurotag.read` takes, as the input of `tag_input`.

    Its tags are gold ones, to be ignored, unless `data.unknown_tag` names a mark for those to fill
    in. The others are then kept.
    """
    pinning = data.unknown_tag is not None
    options = options_for(tagger.info, data, Tags.REQUIRED if pinning else Tags.IGNORED)
    if options.tasks or (pinning and options.label is None):  # only the main task takes pins
        label = main_label(options.tasks or tagger.info.reading.label)
        options = replace(options, tasks=[], usual_label=options.usual_label or label)
    may_be_text = options.format is None and Path(str(source)).suffix in ("", ".txt")
    if may_be_text and (segmenter or options.characters):  # unspaced text looks like a word a line
        options = replace(options, format="text", characters=False)
    return read_sentences(source, options, tokenizer_for(tagger, segmenter))


def tag_input(
    tagger: Tagger, sentences: Iterable[Sentence], data: ReadSettings
) -> Iterator[Prediction]:
    """Tag what `read_input` gave under the same settings."""
    if data.unknown_tag is None:
        return tagger.stream(sentences)
    sentences, labelled = tee(sentences)
    return tagger.stream(sentences, pins=(sentence.tags for sentence in labelled))


def task_styles(info: ModelInfo, label: Any) -> dict[str, TaskStyle]:
    """Say how each task is written. `label` is the user's choice of CoNLL-U columns, if any."""
    label = checked_label(label)
    chosen = label if isinstance(label, list) else [label]
    if isinstance(label, list) and len(label) != len(info.spec.tasks):
        raise NeurotagError(
            f"data.label lists {len(label)} columns to write to, and the model's tasks are "
            f"{', '.join(info.spec.tasks)}. List one for each, or leave data.label out."
        )
    styles = {}
    for (name, task), column in zip_longest(info.spec.tasks.items(), chosen):
        layers = 0 if task.tagset.scheme is None else task.arguments.get("depth", 1)
        styles[name] = TaskStyle(layers, column or _usual_column(info, name))
    return styles


def _usual_column(info: ModelInfo, task: str) -> Column:
    """Give the CoNLL-U column that a task's tags came from, or else where such tags stand."""
    label, spec = info.column_of(task), info.spec.tasks[task]
    if label and info.reading.conllu:
        return label
    if spec.kind == LEMMAS:
        return "lemma"
    if label in ("xpos", "feats"):
        return str(label)
    if task == ONLY_TASK:
        return "upos" if spec.tagset.scheme is None else "NER"
    if column_number(task) is not None:  # a table's, which is no column of CoNLL-U
        return f"Column{task}"
    return "upos" if task.lower() == "pos" else task


def least_sure(
    predictions: Iterator[Prediction], count: int, write: Callable[[Prediction, int], str]
) -> list[str]:
    """Give the written form of the `count` most uncertain predictions, the most uncertain first.

    `write` is also given each one's place in the input, from 1.
    """
    # They are written as they qualify: a prediction that was kept would keep its batch alive.
    kept: list[tuple[float, int, str]] = []
    for number, prediction in enumerate(predictions, 1):
        if len(kept) < count:
            heapq.heappush(kept, (prediction.uncertainty, -number, write(prediction, number)))
        elif prediction.uncertainty > kept[0][0]:
            heapq.heapreplace(kept, (prediction.uncertainty, -number, write(prediction, number)))
    return [written for *_, written in sorted(kept, reverse=True)]
