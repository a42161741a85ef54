"""Read the train, dev and test data of a run."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from neurotag.data.corpus import Corpus, Rows
from neurotag.data.options import ReadOptions, Tags, main_label
from neurotag.data.presets import NO_SPLIT, SPLITS, DataSettings, locate
from neurotag.data.readers import hub
from neurotag.data.reading.finding import find_inputs
from neurotag.data.reading.sentences import read_sentences
from neurotag.data.unlabelled import UnlabelledCorpus
from neurotag.errors import NeurotagError
from neurotag.system.files import is_write_failure, write_error
from neurotag.system.terminal import plural
from neurotag.text.dividing import Divide
from neurotag.text.learned.steps import LearnedSteps
from neurotag.text.sentence import NO_DOCUMENT

log = logging.getLogger(__name__)

_MOST_HELD_OUT = 5_000  # sentences
_FEWEST_DOCUMENTS = 10


@dataclass
class Splits:
    """All the data that a run reads."""

    train: Corpus
    dev: Corpus
    test: Corpus | None
    train_before_holdout: Corpus | None = None  # if dev was held out of it
    unlabelled: UnlabelledCorpus | None = None
    # For a student: `train` some times over, and a teacher's tags.
    augmented_train: Corpus | None = None
    agreement: Corpus | None = None  # for a student with no labels: held-out text, as it was taught
    segmentation: LearnedSteps = field(default_factory=LearnedSteps)  # of raw text, for the model
    dev_by_folds: bool = False  # whether dev has no say in the model, which folds will score
    is_released: bool = False  # whether the data is divided as by the release that began the run

    @property
    def examples(self) -> Corpus:
        """The sentences that a model learns from."""
        return self.augmented_train or self.train

    def named(self) -> dict[str, Corpus]:
        """Give the labelled splits that the run has, by name."""
        splits = zip(SPLITS, (self.train, self.dev, self.test), strict=True)
        return {name: corpus for name, corpus in splits if corpus is not None}

    def for_task(self, name: str) -> "Splits":
        """Give the sentences that have one task, with its labels for their tags."""
        test = None if self.test is None else self.test.for_task(name)
        mixed = None if self.augmented_train is None else self.augmented_train.for_task(name)
        return Splits(
            self.train.for_task(name), self.dev.for_task(name), test, augmented_train=mixed
        )

    def changed(self, change: Callable[[Corpus], Corpus]) -> "Splits":
        """Give the splits with a change made to train and to dev, which may be one corpus."""
        train = change(self.train)
        return replace(self, train=train, dev=train if self.dev is self.train else change(self.dev))

    def fingerprints(self) -> dict[str, str]:
        """Give a digest of each piece of data, by which a resumed run knows that it is the same."""
        texts = {**self.named(), "unlabelled": self.unlabelled, "mixed": self.augmented_train}
        return {name: text.fingerprint for name, text in texts.items() if text is not None}


def find_sources(data: DataSettings) -> dict[str, Any]:
    """Give each split's inputs. A missing file fails here, before any is read."""
    if data.train is None and data.preset is None:
        if data.dev is not None or (data.test is not None and data.test is not NO_SPLIT):
            raise NeurotagError("data.train is not set. Name the file to learn from.")
        log.info("No data.train given: using the bundled sample, a model-labelled demo.")
        data = replace(data, preset={"name": "sample"})
    sources = {name: found for name in SPLITS if (found := locate(data, name)) is not None}
    if hub.is_dataset(sources["train"]):
        sources = _with_dataset_splits(sources, data)
    if hub.is_dataset(sources.get("test")) and _hides_labels(sources["test"], "test", data):
        log.warning("The test split has hidden labels (-1), so it will not be scored.")
        del sources["test"]
    for source in sources.values():
        find_inputs(source)
    return sources


def _with_dataset_splits(named: dict[str, Any], data: DataSettings) -> dict[str, Any]:
    """Settle dev and test when `data.train` is a dataset, which may hold them too."""
    options = ReadOptions.of(vars(data))
    whole = hub.open_dataset(named["train"], options)
    sources = dict(named)
    if not isinstance(whole, dict):
        return sources
    if data.split is None:
        sources["train"] = whole
        if "dev" not in named and hub.split_for(whole, "dev"):
            if _hides_labels(whole, "dev", data):
                log.warning("The dev split has hidden labels (-1), so it will not be used.")
            else:
                sources["dev"] = whole
        if "test" not in named and data.test is not NO_SPLIT and hub.split_for(whole, "test"):
            sources["test"] = whole
        return {name: sources[name] for name in SPLITS if name in sources}

    # data.split has chosen what to learn from, and must not make dev or test the same sentences.
    for name in ("dev", "test"):
        if not hub.is_dataset(named.get(name)):
            continue
        dataset = hub.open_dataset(named[name], options)
        if own_split := hub.split_for(dataset, name):
            log.info(f"data.{name} is the split {own_split}; data.split applies to data.train.")
            sources[name] = dataset[own_split]
        elif named[name] == named["train"]:
            raise NeurotagError(
                f"data.{name} names the same dataset as data.train, and none of its splits "
                f"({', '.join(dataset)}) is called {name}. Name another, or leave data.{name} out."
            )
    return sources


def _hides_labels(source: Any, role: str, data: DataSettings) -> bool:
    dataset = hub.open_dataset(source, ReadOptions.of(vars(data)))
    if isinstance(dataset, dict):
        dataset = dataset.get(data.split or hub.split_for(dataset, role))
    return dataset is not None and hub.hides_labels(dataset, main_label(data.label))


def read_splits(
    sources: Mapping[str, Any],
    options: ReadOptions,
    holdout: float,
    seed: int,
    scratch: Path,
    by_document: bool = True,
    divide: Divide | None = None,
) -> Splits:
    """Copy each split into an Arrow file in `scratch`. `divide` finds a document's sentences.

    If there is no dev split, the share `holdout` of train takes its place, drawn with `seed`.
    It is made of whole documents, if there are enough and `by_document` allows it.
    """
    corpora = {}
    for name, source in sources.items():
        corpora[name] = corpus = read_split(name, source, options, scratch, divide)
        first = corpora["train"]
        if (corpus.feature_count, corpus.vector_width) != (first.feature_count, first.vector_width):
            raise NeurotagError(f"data.{name} and data.train differ in their columns or vectors.")
    if "dev" not in corpora:
        train = corpora["train"]
        if options.tags is Tags.REQUIRED:
            rest, dev = hold_out(train, holdout, seed, by_document)
            return Splits(rest, dev, corpora.get("test"), train_before_holdout=train)
        corpora["dev"] = train  # with no labels to choose an epoch by, why learn from less
    return Splits(corpora["train"], corpora["dev"], corpora.get("test"))


def read_split(
    name: str, source: Any, options: ReadOptions, scratch: Path, divide: Divide | None = None
) -> Corpus:
    """Copy the split `name`, such as "dev", into an Arrow file in `scratch`."""
    sentences = read_sentences(source, replace(options, default_split=name), divide)
    try:
        corpus = Corpus.write(sentences, scratch / f"{name}.arrow")
    except OSError as error:
        if is_write_failure(error, scratch):
            raise write_error(f"A temporary file in {scratch} (see TMPDIR)", error) from None
        raise NeurotagError(f"data.{name} could not be read: {error}") from error
    if not len(corpus):
        shown = source if isinstance(source, str | Path) else f"data.{name}"
        raise NeurotagError(f"{shown} holds no sentences. Check that it is the right file.")
    return corpus


def hold_out(corpus: Corpus, share: float, seed: int, by_document: bool) -> tuple[Corpus, Corpus]:
    """Split a corpus into what to train on, and about `share` of it to stand in for dev."""
    count = min(round(share * len(corpus)), _MOST_HELD_OUT, len(corpus) - 1)
    if count < 1:
        log.warning(
            "No data.dev, and no sentence to spare: dev scores are on the training data, "
            "so they flatter the model."
        )
        return corpus, corpus
    held = _whole_documents(corpus, count, seed) if by_document else None
    whole = ""
    if held is None:
        held = np.sort(np.random.default_rng(seed).permutation(len(corpus))[:count])
    else:
        whole = f", as {plural(len(np.unique(corpus.documents[held])), 'whole document')}"
    log.info(
        f"No data.dev: holding out {len(held):,} of {len(corpus):,} training sentences{whole} "
        f"(seed={seed})."
    )
    return corpus.select(np.setdiff1d(np.arange(len(corpus)), held)), corpus.select(held)


def _whole_documents(corpus: Corpus, count: int, seed: int) -> Rows | None:
    """Draw documents that hold about `count` sentences, or give None if they cannot be had.

    A name recurs within its document, so dev sentences from training's documents flatter a model.
    """
    known = corpus.documents[corpus.documents != NO_DOCUMENT]
    sizes = np.bincount(known)
    if len(sizes) < _FEWEST_DOCUMENTS or sizes.max() == 1 or 2 * len(known) < len(corpus):
        return None
    chosen, total = [], 0
    for document in np.random.default_rng(seed).permutation(len(sizes)):
        if total >= count:
            break
        if total + sizes[document] <= min(1.5 * count, len(corpus) - 1):
            chosen.append(document)
            total += sizes[document]
    return np.flatnonzero(np.isin(corpus.documents, chosen)) if 2 * total >= count else None
