"""Learn a corpus's own segmentation, and keep each step that beats the rules on dev."""

import logging
import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise, product
from pathlib import Path
from typing import Any

import numpy as np

from neurotag.data.corpus import Corpus
from neurotag.data.options import ReadOptions, Tags
from neurotag.data.splits import Splits, read_split
from neurotag.system.terminal import messages_hidden, percent, plural
from neurotag.text.learned.conventions import learn_conventions
from neurotag.text.learned.cuts import LearnedCuts
from neurotag.text.learned.ends import LearnedEnds
from neurotag.text.learned.joins import LearnedJoins
from neurotag.text.learned.multiwords import LearnedMultiwords
from neurotag.text.learned.spelling import key_of
from neurotag.text.learned.steps import LearnedSteps
from neurotag.text.multiwords import has_multiwords, word_ranges
from neurotag.text.rules import Rules
from neurotag.text.segmenter import Segmenter
from neurotag.text.sentence import Sentence
from neurotag.text.treebank_text import running_text
from neurotag.training.build.affixes import learn_affixes
from neurotag.training.context import Run

log = logging.getLogger(__name__)

# These bound the time and the memory that learning takes. Sizes are in words.
_MOST_TRAINING, _MOST_DEV, _FEWEST_DEV = 250_000, 25_000, 5_000
_PASSAGE = 50  # sentences that stay together when a corpus is sampled


def rules_for(run: Run) -> Rules:
    """Give the rules by which a run first divides its labelled text, before it has learned any.

    A resumed run keeps its version of them.
    """
    rules, last = Rules().with_abbreviations(run.config.abbreviations), run.last_checkpoint()
    return rules if last is None else replace(rules, version=last.info.learned_steps.rules.version)


def segmentation_for(run: Run, train: Corpus, dev: Corpus) -> LearnedSteps:
    """Give the steps by which the run's model will segment raw text.

    A resumed run keeps its own. One that is fine-tuned keeps those of `init_from`, unless its data
    teaches better ones.
    """
    if (last := run.last_checkpoint()) is not None:
        return last.info.learned_steps
    start = run.starting_checkpoint()
    inherited = start.info.learned_steps if start else LearnedSteps()
    if not run.config.data.learn_segmentation:
        if any(map(has_multiwords, _sample(train, _FEWEST_DEV))):
            log.warning(
                "data.train has multiword tokens, which raw text will not be split into, since "
                "data.learn_segmentation is false."
            )
        if inherited.describe():
            log.warning(
                f"The {inherited.describe()} that init_from has learned are not kept, since "
                "data.learn_segmentation is false."
            )
        return LearnedSteps(rules=rules_for(run))
    rules = inherited.rules.with_abbreviations(run.config.abbreviations)
    # Text with the offsets of its spans was tokenised by the rules, so new text must be too.
    steps = LearnedSteps(rules=rules) if train.has_offsets else replace(inherited, rules=rules)
    examples, held = _examples_and_held_out(train, dev)
    if examples:
        steps = learn_steps(examples, held, steps)
    elif not run.config.data.characters:
        steps = replace(steps, rules=learn_conventions(_passages(train, _MOST_TRAINING), rules))
        _tell_conventions(steps.rules, rules)
    if not train.has_offsets:
        return steps
    # Any further cut changes words that the old weights know, so only what they miss is learned.
    old = inherited.affixes
    affixes = learn_affixes(train, replace(steps, affixes=old).segmenter())
    return replace(steps, affixes=affixes | old if affixes and old else affixes or old)


def _examples_and_held_out(train: Corpus, dev: Corpus) -> tuple[list[Sentence], list[Sentence]]:
    examples = _sample(train, _MOST_TRAINING)
    if not examples:
        return [], []
    if held := _sample(dev, min(max(train.tokens, _FEWEST_DEV), _MOST_DEV)):
        return examples, held
    cut = len(examples) - len(examples) // 10  # dev does not record its text, so these stand in
    return examples[:cut], examples[cut:] or examples


def _tell_conventions(learned: Rules, given: Rules) -> None:
    words = (learned.abbreviations | learned.non_breaking) - given.abbreviations
    told = [plural(len(words), "abbreviation")] if words else []
    if marks := sorted({kind[1] for kind in learned.inside}):
        told.append(f"that {' '.join(marks)} may stand inside a word")
    if marks := sorted({kind[1] for kind in learned.apart}):
        told.append(f"where to cut at {' '.join(marks)}")
    if told:
        log.info(f"For raw text, data.train has taught {', and '.join(told)}.")


def as_words(
    splits: Splits, sources: Mapping[str, Any], options: ReadOptions, scratch: Path
) -> Splits:
    """Give the words of splits that were read from CoNLL-U files as tagged characters."""
    folder = scratch / "words"
    folder.mkdir()
    options = replace(options, characters=False, tags=Tags.IGNORED)

    def read_again(name: str, characters: Corpus) -> Corpus:
        is_treebank = characters.shape is not None and characters.shape.format == "conllu"
        if not is_treebank or not all(map(os.path.isfile, characters.sources)):
            return characters
        with messages_hidden("neurotag"):
            source = sources.get(name, sources["train"])
            return read_split(name, source, options, folder).select(characters.rows)

    return Splits(read_again("train", splits.train), read_again("dev", splits.dev), None)


def learn_steps(
    train: Sequence[Sentence], dev: Sequence[Sentence], inherited: LearnedSteps
) -> LearnedSteps:
    """Learn each step from `train`, and give the choice that does best on `dev`.

    A tie goes to what was inherited, and then to the rules.
    """
    # A record that lists its tokens may hold many sentences, and so shows nothing of their ends.
    in_running_text = [sentence for sentence in train if sentence.space_after is not None]
    learned_ends = LearnedEnds.learn(in_running_text) if in_running_text else None
    by_rules = LearnedSteps(rules=inherited.rules)
    taught = learn_conventions(train, inherited.rules)
    for_ends = [
        LearnedSteps(inherited.ends, rules=inherited.rules),
        by_rules,
        LearnedSteps(rules=taught),
        LearnedSteps(learned_ends, rules=taught),
        LearnedSteps(learned_ends, rules=inherited.rules),
    ]
    sentence_scores = {steps: _sentence_f1(steps.segmenter(), dev) for steps in _distinct(for_ends)}
    ends = max(sentence_scores, key=sentence_scores.__getitem__)

    multiwords = [None, LearnedMultiwords.learn(train)]
    if not any(map(has_multiwords, dev)):  # dev can then only show that expanding does harm
        multiwords.reverse()
    choices = product(
        [None, LearnedCuts.learn(train)], [None, LearnedJoins.learn(train)], multiwords
    )
    for_words = [LearnedSteps(None, *steps, rules=ends.rules) for steps in choices]
    if (inherited_words := replace(inherited, ends=None)) != by_rules:
        for_words.insert(0, replace(inherited_words, rules=ends.rules))
    for_words.append(by_rules)  # which the message compares with
    gold = _tokens_and_words(dev)
    word_scores = {steps: _word_f1(steps.segmenter(), dev, gold) for steps in _distinct(for_words)}
    words = max(word_scores, key=word_scores.__getitem__)

    chosen = replace(words, ends=ends.ends, rules=ends.rules)
    if chosen == by_rules:
        log.info(
            "Raw text will be segmented by the built-in rules: nothing learned beat them on dev."
        )
    else:
        log.info(
            f"Raw text will be segmented with learned {chosen.describe()}. Dev F1: sentences "
            f"{percent(sentence_scores[ends])} (rules {percent(sentence_scores[by_rules])}), words "
            f"{percent(word_scores[words][0])} (rules {percent(word_scores[by_rules][0])})."
        )
    return chosen


def _distinct(choices: Iterable[LearnedSteps]) -> list[LearnedSteps]:
    return list(dict.fromkeys(choices))


def _passages(corpus: Corpus, most_words: int) -> Corpus:
    """Give a corpus whole, or evenly spaced passages of it that have about so many words."""
    if corpus.tokens <= most_words:
        return corpus
    passages, share = np.arange(len(corpus)) // _PASSAGE, most_words / corpus.tokens
    is_taken = np.ceil((passages + 1) * share) > np.ceil(passages * share)
    return corpus.select(np.flatnonzero(is_taken))


def _sample(corpus: Corpus, most_words: int) -> list[Sentence]:
    """Give the sentences that record their text, or evenly spaced passages of them."""
    first = next(iter(corpus.select(np.arange(1))))
    if not corpus.has_text and (first.text is None or first.origin is not None):
        return []
    return [
        Sentence(
            s.tokens,
            s.tags,
            text=s.text,
            offsets=s.offsets,
            text_start=s.text_start,
            source=s.source,
            space_after=s.space_after,
            starts_paragraph=s.starts_paragraph,
        )
        for s in _passages(corpus, most_words).with_text()
        if s.text and s.offsets and s.origin is None
    ]


def _f1(gold: Counter[object], found: Counter[object]) -> float:
    return 2 * (gold & found).total() / (gold.total() + found.total())


def _sentence_f1(segmenter: Segmenter, gold: Sequence[Sentence]) -> float:
    def ranges(texts: Iterable[str]) -> Counter[object]:
        sizes = (len("".join(text.split())) for text in texts)
        return Counter(pairwise(accumulate(sizes, initial=0)))

    found = segmenter.pieces(running_text(gold))
    return _f1(ranges(s.text or "" for s in gold), ranges(piece.text for piece in found))


_Units = tuple[Counter[object], Counter[object]]


def _word_f1(segmenter: Segmenter, dev: Sequence[Sentence], gold: _Units) -> tuple[float, float]:
    """Give the F1 of words, and to settle ties that of written tokens."""
    tokens, words = _tokens_and_words(segmenter.sentence(s.text or "", s.text_start) for s in dev)
    return _f1(gold[1], words), _f1(gold[0], tokens)


def _tokens_and_words(sentences: Iterable[Sentence]) -> _Units:
    """Name each token by its place. So is each word, and if it shares that, by its spelling too."""
    tokens: list[object] = []
    words: list[object] = []
    for number, sentence in enumerate(sentences):
        own = [(number, place) for place in dict.fromkeys(sentence.offsets or ())]
        tokens += own
        if len(own) == len(sentence.tokens):
            words += own
            continue
        places = word_ranges(sentence)
        sharing = Counter(places)
        for place, word in zip(places, sentence.tokens, strict=True):
            words.append((number, place, key_of(word)) if sharing[place] > 1 else (number, place))
    return Counter(tokens), Counter(words)
