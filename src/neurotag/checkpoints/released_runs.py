"""How earlier releases divided a run's data. A run that one of them began goes on in that way.

A resumed run compares digests of its tokens and tags, and of which sentences were held out. Its dev
scores are compared with the best so far. So it needs the very sentences that it had.
"""

from collections.abc import Iterator
from dataclasses import replace

from neurotag.checkpoints.file import Checkpoint, wrap_load_errors
from neurotag.text.dividing import to_sentences
from neurotag.text.document import Document
from neurotag.text.offsets import place_in, shifted
from neurotag.text.rules import FIRST_RULES
from neurotag.text.segmenter import Segmenter
from neurotag.text.sentence import Sentence

# A run keeps these among the digests of its data. One that lacks a mark began before it was made.
DEV_IS_BLIND = {"dev_tokens": "as found"}  # dev is divided with no help from its spans
RECORDS_ARE_DIVIDED = {"records": "divided"}
DEV_BY_FOLDS = {"dev_scores": "by folds"}  # only for a run that holds nothing out, for want of data


def has_mark(last: Checkpoint, mark: dict[str, str]) -> bool:
    """Tell whether the run that wrote a last checkpoint has this mark."""
    with wrap_load_errors(last.path):
        return mark.keys() <= last.content["TaggingDataModule"]["fingerprints"].keys()


def released_sentences(
    document: Document, segmenter: Segmenter, blind: bool = False
) -> Iterator[Sentence]:
    """Do as `to_sentences` does, for a run that lacks RECORDS_ARE_DIVIDED.

    Records were kept whole. The rules alone found the sentences of labelled text, once, before dev
    was held out. They found the words to train on too, unless the model had learned affixes: the
    words were then cut wherever the model cuts them as well.
    """
    if not document.tasks:
        return to_sentences(document, segmenter, keep_whole=True)
    rules, given = Segmenter(rules=FIRST_RULES), document.boundaries
    if given.sentences is None and not given.is_record:
        found = to_sentences(replace(document, tasks={}), rules)
        given = replace(given, sentences=[place_in(document, s) for s in found], is_guessed=True)
        document = replace(document, boundaries=given)
    as_tagged = to_sentences(document, segmenter, keep_whole=True, blind=True)
    if blind:
        return as_tagged
    if segmenter.affixes is not None:
        words = shifted((word for s in as_tagged for word in s.offsets or []), -document.start)
        document = replace(document, left_out=[*document.left_out, *words])
    return to_sentences(document, rules, keep_whole=True)
