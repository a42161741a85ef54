"""Prepare data whose spans came as offsets, so that its words are those that the model finds."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from tempfile import mkdtemp

from neurotag.data.corpus import Corpus
from neurotag.data.splits import Splits
from neurotag.text.retokenising import cut_further, resegment
from neurotag.text.segmenter import Segmenter
from neurotag.text.sentence import Sentence


def with_affixes_cut(splits: Splits, scratch: Path) -> Splits:
    """Give the splits with the words of train and dev cut wherever the model cuts them.

    They stay cut at the edges of their spans too, so that their tags still spell every span.
    """
    if splits.segmentation.affixes is None:
        return splits
    segmenter = splits.segmentation.segmenter()

    def cut_sentence(sentence: Sentence) -> Sentence:
        if sentence.given_boundaries is None:
            return sentence
        found = resegment([replace(sentence, tags=None, tasks={})], segmenter)
        return cut_further(sentence, (start for part in found for start, _ in part.offsets or []))

    def cut(corpus: Corpus) -> Corpus:
        if not corpus.has_offsets:
            return corpus
        return _rewritten(corpus, map(cut_sentence, corpus), scratch)

    train = cut(splits.train)
    return replace(
        splits, train=train, dev=train if splits.dev is splits.train else cut(splits.dev)
    )


def corpus_as_found(corpus: Corpus, segmenter: Segmenter, scratch: Path) -> Corpus:
    """Give a corpus as `predict` would be given it, so that its scores are true ones."""
    if not corpus.has_offsets:
        return corpus
    return _rewritten(corpus, resegment(corpus, segmenter), scratch)


def _rewritten(corpus: Corpus, sentences: Iterable[Sentence], scratch: Path) -> Corpus:
    written = Corpus.write(sentences, Path(mkdtemp(dir=scratch), "cut.arrow"))
    return replace(written, from_conllu=corpus.from_conllu, shape=corpus.shape)
