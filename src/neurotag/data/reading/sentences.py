"""Read any input: plan each of its files, follow the plan, and check what comes out."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from neurotag.data.checks.bad_records import BadRecord
from neurotag.data.checks.validation import Checker
from neurotag.data.options import SETTINGS, ReadOptions, SavedPlan, Tags
from neurotag.data.plan import IN_MEMORY, Plan
from neurotag.data.readers import hub
from neurotag.data.reading.finding import find_inputs
from neurotag.data.reading.summary import Summary
from neurotag.data.sniff.formats import open_source, read_by, require_known
from neurotag.data.sniff.plans import sniff
from neurotag.data.source import Source
from neurotag.errors import NeurotagError
from neurotag.system.terminal import plain
from neurotag.tags.schemes import Label
from neurotag.text.dividing import Divide, as_read
from neurotag.text.document import Document
from neurotag.text.origins import as_documents
from neurotag.text.segmenter import Segmenter
from neurotag.text.sentence import ONLY_TASK, Sentence
from neurotag.text.treebank_text import with_commented_text, with_texts

log = logging.getLogger(__name__)

_MOST_SHOWN = 60  # tokens of the first sentence


def read(source: Any, **options: Any) -> Iterator[Sentence]:
    """Stream the sentences of a file, a dataset or a collection, in whichever format it is.

    Args:
        source: A path, a glob, "-" for standard input, or a list of those; a folder of brat files;
            a `datasets` dataset or "hf:owner/name"; a pandas DataFrame; or a list of `Sentence`
            or `Document` objects, (tokens, tags) pairs or records.
        options: The `data.*` settings of docs/data.md, such as label="xpos" or encoding="cp1251".

    Returns:
        An iterator of `Sentence` objects, with tags as the source spells them. Spans that are
        given by offsets or brackets become BIO tags. A record is one sentence, however long.

    Raises:
        NeurotagError: If the input is missing or malformed, or cannot be what was meant. Most
            faults are found as the sentences are read.

    Examples:
        >>> [sentence] = read([{"text": "Ana Ruiz sang.", "spans": [[0, 8, "PER"]]}])
        >>> sentence.tokens, sentence.tags
        (['Ana', 'Ruiz', 'sang', '.'], ['B-PER', 'I-PER', 'O', 'O'])
    """
    return read_sentences(source, options_of("read", options))


def options_of(function: str, options: dict[str, Any]) -> ReadOptions:
    """Check the keywords that were given to a function that takes the `data.*` settings."""
    if unknown := sorted(set(options) - set(SETTINGS)):
        known = ", ".join(SETTINGS)
        raise NeurotagError(f"{function}() has no option {unknown[0]}. It has {known}.")
    return ReadOptions.of(options)


def read_items(source: Any, options: ReadOptions) -> Iterator[Document | Sentence | BadRecord]:
    """Stream a Document for each raw text, and a Sentence for each sentence of tokens.

    If records are kept and bad ones are skipped, each of those is given in its place.
    """
    inputs = find_inputs(source)
    require_known(options.format)
    return _read_all(inputs, options, None)


def read_sentences(
    source: Any, options: ReadOptions, divide: Divide | Segmenter | None = None
) -> Iterator[Sentence]:
    """Stream the sentences of anything that `read` takes. `divide` finds those of a Document."""
    inputs = find_inputs(source)
    require_known(options.format)
    if divide is None or isinstance(divide, Segmenter):
        divide = partial(as_read, segmenter=divide or Segmenter())
    return _with_first_shown(_read_all(inputs, replace(options, keep_records=False), divide))


def read_labelled(
    source: Any, options: ReadOptions, divide: Divide | Segmenter | None = None
) -> list[Sentence]:
    """Read the whole of something to score, which must not be empty. A treebank keeps its text."""
    stream = with_texts(read_sentences(source, options, divide))
    sentences = [replace(sentence, conllu=None) for sentence in stream if sentence.tokens]
    if not sentences:
        shown = source if isinstance(source, str | PathLike) else "The input"
        raise NeurotagError(f"{shown} holds no sentences. Check that it is the right file.")
    return sentences


def _read_all(inputs: list[Any], options: ReadOptions, divide: Divide | None) -> Iterator[Any]:
    checker, summary = Checker(options), Summary(options, len(inputs))
    for item in inputs:
        with open_source(item, options) as source:
            plan = sniff(source, options)
            summary.start(source, plan)
            if options.on_plan is not None:
                options.on_plan(source.name, plan.settings())
            # Of several files that mark no documents, each is one.
            is_file = isinstance(item, str | Path) and not hub.is_dataset(item)
            document = source.name if is_file and len(inputs) > 1 else None
            items = _placed(read_by(plan, source), source, document)
            if plan.format == IN_MEMORY:
                items = as_documents(items)
            if options.tags is Tags.REQUIRED and plan.table and not options.characters:
                items = _with_commented_text(items, source)
            source.bad_records.has_earlier_faults = summary.bad_records.refused
            yield from checker.checked(_divided(items, divide, plan), source, plan)
            summary.add(source)
    summary.finish(checker.sentences, checker.documents, checker.spans)


def _placed(items: Iterable[Any], source: Source, document: str | None) -> Iterator[Any]:
    """Give each item its source's name, and its document unless its reader has."""
    marks, count = source.document_marks, 0
    for item in items:
        if marks and marks[0][0] <= item.line:
            while marks and marks[0][0] <= item.line:
                name = marks.popleft()[1]
            count += 1
            document = name or f"{source.name}#{count}"
        item.source = source.name
        if isinstance(item, Document):
            item.name = item.name or document
        else:
            item.document = item.document or document
        yield item


def _divided(items: Iterable[Any], divide: Divide | None, plan: Plan) -> Iterator[Any]:
    """Put sentences in place of documents, if `divide` is given. Each sentence keeps the plan."""
    saved: SavedPlan = plan.saved()
    for item in items:
        if not isinstance(item, Document):
            item.plan = saved
            yield item
        elif divide is None:
            yield item
        else:
            for sentence in divide(item):
                sentence.plan = saved
                if plan.main_task != ONLY_TASK and plan.labels:
                    _put_main_task_first(sentence, plan)
                yield sentence


def _put_main_task_first(sentence: Sentence, plan: Plan) -> None:
    """Let `tags` be those of the first task that was asked for, which the file may lack."""
    if not sentence.tasks:  # it has one, which is called as a lone task is
        sentence.tasks = {plan.labels[0].task: sentence.tags or []}
    sentence.tasks = {own.task: sentence.tasks[own.task] for own in plan.labels}
    sentence.tags = sentence.tasks.get(plan.main_task, [None] * len(sentence.tokens))
    sentence.inner_spans = sentence.task_spans.get(plan.main_task, [])


def _with_commented_text(items: Iterable[Any], source: Source) -> Iterator[Any]:
    """Give sentences in columns the raw text that a `# text` comment above them records."""
    waiting = source.comments
    for item in items:
        comments = []
        while waiting and waiting[0][0] <= item.line:
            comments.append(waiting.popleft()[1])
        has_text = comments and isinstance(item, Sentence)
        yield with_commented_text(item, comments) if has_text else item


def _with_first_shown(sentences: Iterator[Sentence]) -> Iterator[Sentence]:
    """Log the first labelled sentence as pairs of token and tag, so that a misreading shows."""
    for sentence in sentences:
        if sentence.tags:
            columns = list(sentence.tasks.values()) or [sentence.tags]
            tags = ["/".join(map(_shown, labels)) for labels in zip(*columns, strict=True)]
            shown = zip(sentence.tokens[:_MOST_SHOWN], tags, strict=False)
            pairs = " ".join(f"{token[:100]}/{tag}" for token, tag in shown)
            more = " …" if len(sentence.tokens) > _MOST_SHOWN else ""
            log.info(f"First sentence: {plain(pairs)}{more}")
        yield sentence
        if sentence.tokens:
            break
    yield from sentences


def _shown(label: Label) -> str:
    return "|".join(label) if isinstance(label, tuple) else label or "?"
