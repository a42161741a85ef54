"""Make a model of spans robust to text that is all in lower case or all in capitals.

A model that has seen only well-cased text finds names by their capitals, and so finds few in chat,
speech or headlines. With no pretraining it gets a truecaser, which leaves other text alone. A
pretrained model knows more names than a truecaser could, and learns from recased copies of some
sentences. So does any model whose own text is not in sentence case, since a truecaser would make
such text look unlike it. The copies are drawn once, so all epochs and a resumed run share them.
"""

import logging
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from tempfile import mkdtemp

import numpy as np

from neurotag.checkpoints.info import ModelInfo
from neurotag.config.schema import TrainConfig
from neurotag.data.corpus import Corpus, Rows
from neurotag.data.splits import Splits
from neurotag.evaluation.comparison import find_scheme, wanted_scheme
from neurotag.system.terminal import plural
from neurotag.tags.roles import Role, role_of
from neurotag.tags.schemes import OUTSIDE
from neurotag.text.sentence import ONLY_TASK, Sentence
from neurotag.training.build.truecaser import is_in_sentence_case, learn_truecaser
from neurotag.training.schedules import is_pretrained

log = logging.getLogger(__name__)

_USUAL_SHARE = 0.4
_FIRST_SENTENCES = 1_000  # that show how the text is cased
_MOST_TOKENS = 300_000  # that a truecaser learns from
_IN_CAPITALS = 0.3  # of the copies. Capitals need fewer, since no other text looks like them


def copied_share(config: TrainConfig, train: Corpus) -> float:
    """Give `model.recase` or, if that is null, the share of copies that suits model and data."""
    if config.model.recase is not None:
        return config.model.recase
    first = train.select(np.arange(min(len(train), _FIRST_SENTENCES)))
    if is_pretrained(config) or not is_in_sentence_case([sentence.tokens for sentence in first]):
        return _USUAL_SHARE
    return 0.0


def truecaser_for(config: TrainConfig, train: Corpus, old: ModelInfo | None) -> str | None:
    """Give a new model's packed truecaser, if it is to have one. That of an `old` model is kept.

    Only tagging uses it, so the model's weights are those that it would have without.
    """
    if config.model.recase is not None or copied_share(config, train):
        return None
    if old is not None and old.truecaser:
        return old.truecaser
    if not span_and_lemma_tasks(config, train)[0]:
        return None
    text = train.select(np.flatnonzero(train.lengths.cumsum() <= _MOST_TOKENS))
    truecaser = learn_truecaser([sentence.tokens for sentence in text])
    return truecaser.pack() if truecaser else None


def with_recased_copies(config: TrainConfig, splits: Splits, scratch: Path) -> Splits:
    """Give splits whose `examples` end with the copies that `model.recase` asks for, if any."""
    if not (share := copied_share(config, splits.train)):
        return splits
    span_tasks, lemma_tasks = span_and_lemma_tasks(config, splits.train)
    if not span_tasks:
        return splits
    examples = splits.examples
    weights = np.array([_weight(sentence, span_tasks) for sentence in examples])
    count = round(share * np.count_nonzero(weights))
    if not count:
        return splits
    rng = np.random.default_rng(config.seed)
    drawn = rng.choice(len(examples), count, replace=False, p=weights / weights.sum())
    # A weighted draw starts with the heaviest, and the two cases should get sentences alike.
    upper, lower = np.split(rng.permutation(drawn), [round(_IN_CAPITALS * count)])

    def copies(rows: Rows, case: str) -> Iterator[Sentence]:
        # A student's examples repeat some sentences. These stay together, in their documents.
        for sentence in examples.select(rows[np.argsort(examples.rows[rows])]):
            copy = _recased(sentence, case, lemma_tasks)
            if copy.tokens != sentence.tokens:
                yield copy

    _, first, places = np.unique(examples.rows, return_index=True, return_inverse=True)
    sentences = chain(examples.select(first), copies(lower, "lower"), copies(upper, "upper"))
    written = Corpus.write(sentences, Path(mkdtemp(dir=scratch), "recased.arrow"))
    added = np.arange(len(first), len(written))
    log.info(
        f"Adding copies of {plural(len(added), 'training sentence')} in lower case or in capitals "
        "(model.recase)."
    )
    return replace(splits, augmented_train=written.select(np.concatenate([places, added])))


def span_and_lemma_tasks(config: TrainConfig, train: Corpus) -> tuple[list[str], list[str]]:
    """Give the names of the tasks whose tags mark spans, and of those whose labels are lemmas."""
    label = config.data.label
    columns = {str(each): each for each in label} if isinstance(label, list) else {ONLY_TASK: label}
    spans, lemmas = [], []
    for name, column in columns.items():
        own = train.for_task(name)
        if role_of(column, train.from_conllu) is Role.LEMMAS:
            lemmas.append(name)
            continue
        wanted = wanted_scheme(config.data.scheme, own.tag_counts, name)
        if find_scheme(own, wanted, own.tag_counts) is not None:
            spans.append(name)
    return spans, lemmas


def _weight(sentence: Sentence, span_tasks: list[str]) -> float:
    """Give a sentence's weight in the draw, which is 0 if it has no case or no labels for spans.

    Those that are rich in spans weigh most: without capitals, a model is too shy of spans.
    """
    text = "".join(sentence.tokens)
    own = [labels for name in span_tasks if (labels := sentence.labels_of(name)) is not None]
    if not own or text.lower() == text.upper():
        return 0.0
    inside = max(sum(tag not in (OUTSIDE, None) for tag in labels.tags) for labels in own)
    return (inside + 0.5) / (len(sentence.tokens) + 3)


def _recased(sentence: Sentence, case: str, lemma_tasks: list[str]) -> Sentence:
    """Copy a sentence in "lower" or "upper" case, into a document that is all in that case.

    It loses its lemmas, since each would add an edit script that only puts the case back.
    """
    recase = {"lower": str.lower, "upper": str.upper}[case]
    return replace(
        sentence,
        tokens=[recase(token) for token in sentence.tokens],
        document=sentence.document and f"{sentence.document} in {case} case",
        tasks={name: tags for name, tags in sentence.tasks.items() if name not in lemma_tasks},
    )
