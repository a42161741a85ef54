"""Check each sentence or document that a reader gives."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator

from neurotag.data.checks.bad_records import BadRecord, BadRecords, Cost, OverlapError
from neurotag.data.options import ReadOptions, Tags
from neurotag.data.plan import Plan
from neurotag.data.source import Source
from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted
from neurotag.tags.roles import Role, role_of
from neurotag.tags.schemes import OUTSIDE, Label, find_spans, is_span_tag, marks_spans, split_tag
from neurotag.text.characters import to_characters
from neurotag.text.document import Document
from neurotag.text.sentence import (
    MAX_BUNDLES,
    MAX_SENTENCE_TOKENS,
    MAX_TAGS,
    ONLY_TASK,
    Sentence,
    place,
    too_long,
)

_LANGUAGE_PREFIX = re.compile(r"[a-z]{2,3}(-[a-z]+)*:(?=.)")


class Checker:
    """Checks what the files of one input hold, and keeps count of it."""

    def __init__(self, options: ReadOptions) -> None:
        self.options = options
        self.sentences = self.documents = self.spans = 0  # the last are those of the documents
        self._tags: dict[str, set[Label]] = defaultdict(set)  # by task

    def checked(
        self, items: Iterable[Document | Sentence], source: Source, plan: Plan
    ) -> Iterator[Document | Sentence | BadRecord]:
        """Give the sound items. Once one is refused, the rest are read only to list their faults.

        If records are to be kept, those that are skipped are given too, in their places.
        """
        bad, options = source.bad_records, self.options
        bad.skipping = options.bad_records == "skip"
        waiting: list[BadRecord] = []
        bad.waiting = waiting if bad.skipping and options.keep_records else None
        try:
            for item in items:
                if isinstance(item, Document):
                    self._check_document(item, bad)
                else:
                    item = to_characters(item) if options.characters else item
                    if not self._check_sentence(item, source, plan):
                        continue
                bad.good += 1
                if waiting:
                    yield from waiting
                    waiting.clear()
                if not (bad.refused or bad.has_earlier_faults):
                    yield item
        except NeurotagError:
            if not bad.refused:  # otherwise the earlier fault, which may be the cause, is told
                raise
        except OverlapError as error:
            if not bad.refused:
                raise NeurotagError(str(error)) from None
        yield from waiting

    def _check_document(self, document: Document, bad: BadRecords) -> None:
        if self.options.tags is Tags.REQUIRED and not (document.tasks or document.token_tags):
            raise NeurotagError(f"{place(document.source, document.line)}: {_NO_TAGS}")
        for task, spans in document.tasks.items():
            self._count_tags(task, [f"B-{span.type}" for span in spans], document)
            self.spans += len(spans)
            bad.kept_spans += len(spans)
        self.documents += 1
        bad.kept_tokens += document.text.count(" ") + document.text.count("\n") + 1

    def _check_sentence(self, sentence: Sentence, source: Source, plan: Plan) -> bool:
        """Say whether a sentence is sound. If it is not, it has been rejected."""
        bad, length = source.bad_records, len(sentence.tokens)
        if length > MAX_SENTENCE_TOKENS:
            raise too_long(source.name, sentence.line)
        if sentence.tags is None and self.options.tags is Tags.REQUIRED:
            raise sentence.error(_NO_TAGS)
        tasks = sentence.tasks or ({} if sentence.tags is None else {ONLY_TASK: sentence.tags})
        if fault := _length_fault(sentence, tasks):
            spans = sum(len(find_spans(tags)) for tags in tasks.values() if marks_spans(tags))
            record = BadRecord(source.name, sentence.line, fault, sentence.record)
            bad.add(record, Cost(length, spans))
            return False
        for task, tags in tasks.items():
            if not self._tags[task].issuperset(tags):
                self._count_tags(task, tags, sentence)
            if bad.skipping or bad.count:
                bad.kept_spans += len(find_spans(tags)) if marks_spans(tags) else 0
            elif OUTSIDE in self._tags[task]:  # a lower bound will do, and is far quicker
                bad.kept_spans += tags.count(OUTSIDE) < length
        if plan.has_language_prefixes and (prefix := language_prefix(sentence)):
            sentence.tokens = [token.removeprefix(prefix) for token in sentence.tokens]
        self.sentences += 1
        bad.kept_tokens += length
        return True

    def _count_tags(self, task: str, tags: list[Label], item: Document | Sentence) -> None:
        """Note a task's new tags, and refuse too many, or spans whose types are themselves tags."""
        seen, options = self._tags[task], self.options
        new = {tag for label in tags for tag in (label if isinstance(label, tuple) else [label])}
        new -= seen
        seen |= new
        where = place(item.source, item.line)
        if options.check and any(map(has_type, new)):
            _require_bare_types(seen, where)
        if len(seen) <= MAX_TAGS:
            return
        column = options.label or options.trained_label if task == ONLY_TASK else task
        role = role_of(column, isinstance(item, Sentence) and item.conllu is not None)
        limit = MAX_TAGS if role is Role.TAGS else MAX_BUNDLES
        if role is Role.LEMMAS:
            seen.clear()  # they have no limit, and memory must stay flat
        elif len(seen - {None}) > limit:
            raise NeurotagError(
                f"{where}: more than {limit:,} different tags, the limit, among them "
                f"{quoted(tags[:4])}. Most likely a column of words was taken for the tags: choose "
                "the right one with data.label."
            )


_NO_TAGS = (
    "this reads as text with no tags. Write a token and its tag on each line with a tab between "
    "them, or set data.format."
)


def _length_fault(sentence: Sentence, tasks: dict[str, list[Label]]) -> str | None:
    length = len(sentence.tokens)
    vectors = () if sentence.vectors is None else (sentence.vectors,)
    kinds = ("tags", tasks.values()), ("feature values", sentence.features), ("vectors", vectors)
    for name, columns in kinds:
        for column in columns:
            if len(column) != length:
                return f"{length} tokens but {len(column)} {name}. Give one for each token."
    return None


def has_type(tag: Label) -> bool:
    """Say whether a tag marks a span and names its type, as B-PER does."""
    return isinstance(tag, str) and is_span_tag(tag) and bool(split_tag(tag)[1])


def _require_bare_types(tags: set[Label], where: str) -> None:
    """Refuse the type O, and types that are tags. Alone among others, B-cell is a real type."""
    types = {split_tag(tag)[1] for tag in tags if isinstance(tag, str) and has_type(tag)}
    prefixed = {name for name in types if name[:2] in ("B-", "I-")}
    wrong = types & {OUTSIDE}
    for name in prefixed:
        if len(types) > 1 and (
            prefixed == types or {name[2:], f"B{name[1:]}", f"I{name[1:]}"} & (types - {name})
        ):
            wrong.add(name)
    if wrong:
        raise NeurotagError(
            f"{where}: a span has the type {quoted(min(wrong))}, which is a tag and no type. Most "
            "likely tokens' tags were written as the labels of spans. Give each span a bare type "
            "such as PER, and leave out those of type O. If this is what you meant, set "
            "data.check=false."
        )


def language_prefix(sentence: Sentence) -> str | None:
    """Give the prefix, such as "en:", that every token of the sentence has."""
    match = _LANGUAGE_PREFIX.match(sentence.tokens[0]) if sentence.tokens else None
    if match and all(t.startswith(match[0]) and t != match[0] for t in sentence.tokens):
        return match[0]
    return None
