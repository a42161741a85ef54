"""Check each sentence that a reader gives, and report what was read."""

import logging
from collections.abc import Iterable, Iterator

from neurotag.data.options import ReadOptions, Tags
from neurotag.data.shape import IN_MEMORY, Shape
from neurotag.data.source import Source
from neurotag.errors import NeurotagError
from neurotag.system.terminal import plural, quoted
from neurotag.tags.roles import Role, role_of
from neurotag.tags.schemes import OUTSIDE, Label
from neurotag.text.characters import to_characters
from neurotag.text.document import Document
from neurotag.text.sentence import (
    MAX_BUNDLES,
    MAX_SENTENCE_CHARACTERS,
    MAX_SENTENCE_TOKENS,
    MAX_TAGS,
    TOO_MANY_CHARACTERS,
    Sentence,
    too_long,
)

log = logging.getLogger(__name__)

_LONG_SENTENCE = 200  # tokens


def checked(
    sentences: Iterable[Sentence], source: Source, options: ReadOptions, seen: set[Label]
) -> Iterator[Sentence]:
    """Give the sound sentences. Once one is refused, the rest are read only to list their faults.

    `seen` collects the tags, over all the files of one input.
    """
    bad, tokens = source.bad_records, 0
    bad.skipping = options.bad_records == "skip"
    try:
        for sentence in sentences:
            if isinstance(sentence, Document):
                if bad.good == 0:
                    log.info(f"Reading {source.name}: {', '.join(source.decisions)}")
                bad.good += 1
                if not bad.refused:
                    yield sentence
                continue
            if options.characters:
                sentence = to_characters(sentence)
            elif options.tags is Tags.IGNORED:
                sentence.tags = None
            if len(sentence.tokens) > MAX_SENTENCE_TOKENS:
                raise too_long(source.name, sentence.line)
            if len(sentence.text or "") > MAX_SENTENCE_CHARACTERS:
                raise sentence.error(TOO_MANY_CHARACTERS)
            if fault := _length_fault(sentence) or _resolve_tags(sentence, options):
                source.reject(sentence.line, fault)
                continue
            _count_tags(sentence, seen, options)
            if bad.good == 0:
                log.info(f"Reading {source.name}: {', '.join(source.decisions)}")
                for doubt in source.doubts:
                    log.warning(f"{source.name}: {doubt}")
            bad.good, tokens = bad.good + 1, tokens + len(sentence.tokens)
            tags = sentence.tags
            if tags and tags[0] == OUTSIDE and tags.count(OUTSIDE) == len(tags):
                bad.spanless += 1
            if not bad.refused:
                yield sentence
    except NeurotagError:
        if not bad.refused:  # otherwise the earlier fault, which may be the cause, is the one told
            raise
    if bad.refused or (bad.count and not bad.good):
        raise bad.refusal()
    _report(source, bad.good, tokens)


def _report(source: Source, count: int, tokens: int) -> None:
    notes = "".join(f"; {n:,} {note}" for note, n in source.notes.items() if n)
    log.info(f"Read {source.name}: {plural(count, 'sentence')}, {plural(tokens, 'token')}{notes}")
    if count == 1 and tokens > _LONG_SENTENCE:
        log.warning(
            f"{source.name} has no sentence breaks: it is one sentence of {tokens:,} tokens."
        )
    for warning, n in source.warnings.items():
        if n > 0:
            log.warning(f"{source.name}: {n:,} {warning}.")
    if source.bad_records.count:
        log.warning(source.bad_records.warning())


def _length_fault(sentence: Sentence) -> str | None:
    columns = [("tags", sentence.tags), ("vectors", sentence.vectors)]
    for name, values in columns + [("feature values", column) for column in sentence.features]:
        if values is not None and len(values) != len(sentence.tokens):
            return (
                f"{len(sentence.tokens)} tokens but {len(values)} {name}. Give one for each token."
            )
    return None


def _resolve_tags(sentence: Sentence, options: ReadOptions) -> str | None:
    """Put names in place of numbers, and None in place of the unknown tag. Give any fault."""
    if sentence.tags is None:
        if options.tags is Tags.REQUIRED:
            raise sentence.error(
                "this reads as text with no tags. Write a token and its tag on each line with a "
                "tab between them, or set data.format."
            )
        return None
    if options.tag_names is not None:  # numbers in a text file
        names = {str(i): name for i, name in enumerate(options.tag_names)}
        if not names.keys() & set(options.tag_names):
            sentence.tags = [names.get(tag, tag) for tag in sentence.tags]
            if nameless := [tag for tag in sentence.tags if str(tag).isdecimal()]:
                return f"the tag {nameless[0]} has no name in data.tag_names."
    if options.unknown_tag is not None:
        sentence.tags = [None if tag == options.unknown_tag else tag for tag in sentence.tags]
    elif None in sentence.tags and sentence.shape != Shape(IN_MEMORY):
        return "a tag is null. Fill it in, or set data.unknown_tag=_ to learn around it."
    return None


def _count_tags(sentence: Sentence, seen: set[Label], options: ReadOptions) -> None:
    if sentence.tags is None or seen.issuperset(sentence.tags):
        return
    for label in sentence.tags:
        seen.update(label if isinstance(label, tuple) else [label])
    if len(seen) <= MAX_TAGS:
        return
    role = role_of(options.label or options.trained_label, sentence.conllu is not None)
    limit = MAX_TAGS if role is Role.TAGS else MAX_BUNDLES
    if role is Role.LEMMAS:
        seen.clear()  # they have no limit, and memory must stay flat
    elif len(seen - {None}) > limit:
        raise sentence.error(
            f"more than {limit:,} different tags, the limit, among them "
            f"{quoted(sentence.tags[:4])}. Most likely a column of words was taken for the "
            "tags: choose the right one with data.label."
        )
