"""Training in memory, as labelling does after every few answers."""

from pathlib import Path

import pytest
from support import toy_sentences

from neurotag import NeurotagError, Sentence
from neurotag.model import FrozenTransformer
from neurotag.training.refitting import Refitter


def share_right(tagger, gold):
    found = tagger.predict([sentence.tokens for sentence in gold])
    return sum(p.tags == s.tags for p, s in zip(found, gold, strict=True)) / len(gold)


def test_each_fit_learns_its_own_sentences_and_leaves_no_file():
    refitter, test = Refitter(None), toy_sentences(20, seed=1)
    first = refitter.fit([Sentence(["hello", "."], ["O", "O"])])
    second = refitter.fit(toy_sentences(60))
    assert share_right(first, test) < 0.5 and share_right(second, test) == 1
    assert not list(Path().iterdir())
    with pytest.raises(NeurotagError, match="no sentence"):
        refitter.fit([])


@pytest.mark.slow
def test_a_head_is_refitted_and_tags_without_running_the_transformer(tiny_bert, monkeypatch):
    refitter, train, test = Refitter("bert"), toy_sentences(60), toy_sentences(20, seed=1)
    refitter.encode(train + test)
    Path("bert").rename("gone")
    monkeypatch.setattr(FrozenTransformer, "build_network", None)
    tagger = refitter.fit(train)
    assert "contextual" in tagger.network.parts() and share_right(tagger, test) == 1
