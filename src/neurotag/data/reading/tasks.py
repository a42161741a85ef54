"""Read several labels of one input. It is read once for each, so every format can give them."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain

from neurotag.data.formats import conllu
from neurotag.data.options import Column, ReadOptions
from neurotag.data.shape import IN_MEMORY
from neurotag.data.source import MissingColumnError
from neurotag.errors import NeurotagError
from neurotag.tags.roles import Role, role_of
from neurotag.text.retokenising import cut_further
from neurotag.text.sentence import Sentence

log = logging.getLogger(__name__)

Read = Callable[[ReadOptions], Iterator[Sentence]]

# Formats that look `data.label` up, beside tables. The others have one kind of label.
_WITH_NAMED_LABELS = ("conllu", "json", "parquet", "webanno", "ontonotes", "spacy", IN_MEMORY)
_NOT_FOR_BARE_FILES = (*conllu.COLUMNS, "pos")


def read_tasks(name: str, read: Read, options: ReadOptions) -> Iterator[Sentence]:
    """Give the sentences of the input `name`, each with those of `options.tasks` that it has.

    `read` reads the input under any options.
    """
    streams = {}
    for label in options.tasks:
        if (stream := _stream_of(label, read, options)) is not None:
            streams[str(label)] = stream
    if not streams:
        streams[_unnamed_task(name, options)] = read(replace(options, tasks=[]))
    if missing := [str(label) for label in options.tasks if str(label) not in streams]:
        log.info(f"{name} has {', '.join(streams)}, and no {', '.join(missing)}.")
    for each in _aligned(list(streams.values())):
        if all(one.given_boundaries is not None and one.text == each[0].text for one in each):
            edges = [edge for one in each for token in one.offsets or [] for edge in token]
            each = [cut_further(one, edges) for one in each]
        sentence = each[0]
        if any(other.tokens != sentence.tokens for other in each):
            raise sentence.error(
                f"{' and '.join(streams)} do not label the same tokens. Name the tokens with "
                "data.token, or put every span's edges at those of tokens."
            )
        tasks = dict(zip(streams, each, strict=True))
        tags = {task: one.tags or [] for task, one in tasks.items()}
        spans = {task: one.inner_spans for task, one in tasks.items() if one.inner_spans}
        main = str(options.tasks[0])
        sentence.tags = tags.get(main, [None] * len(sentence.tokens))
        sentence.inner_spans = spans.get(main, [])
        sentence.tasks, sentence.task_spans = tags, spans
        yield sentence


def _stream_of(label: Column, read: Read, options: ReadOptions) -> Iterator[Sentence] | None:
    """Start to read one label, or give None if the input does not have it."""
    own = replace(options, label=label, tasks=[])
    if own.unknown_tag == conllu.EMPTY and role_of(label, True) is Role.FEATURES:
        own.unknown_tag = None  # a word may have no features
    stream = read(own)
    try:
        first = next(stream, None)
    except MissingColumnError:
        return None
    if first is None:
        return iter(())
    shape = first.shape
    if shape is not None and shape.label is None and shape.format not in _WITH_NAMED_LABELS:
        return None
    return chain([first], stream)


def _unnamed_task(name: str, options: ReadOptions) -> str:
    """Give the task of an input that names none: the only one that is not a treebank's column."""
    tasks = [str(label) for label in options.tasks]
    others = [task for task in tasks if task.lower() not in _NOT_FOR_BARE_FILES]
    if len(others) != 1 or others[0].removeprefix("-").isdecimal():
        raise NeurotagError(
            f"{name} has none of the labels {', '.join(tasks)}. Give it a header line that names "
            "its columns, or number them in data.label."
        )
    return others[0]


def _aligned(streams: list[Iterator[Sentence]]) -> Iterator[list[Sentence]]:
    """Step through the streams together, past any sentence that one has skipped and counted."""
    while True:
        each = [next(stream, None) for stream in streams]
        while all(each) and len(lines := {abs(s.line) for s in each if s}) > 1:
            pairs = zip(each, streams, strict=True)
            each = [s if s and abs(s.line) == max(lines) else next(rest, None) for s, rest in pairs]
        found = [sentence for sentence in each if sentence is not None]
        if len(found) < len(streams):
            for stream in streams:  # to their ends, where they report what they have read
                for _ in stream:
                    pass
            return
        yield found
