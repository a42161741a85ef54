"""Flair's char-RNN + BiLSTM-CRF at Lample et al.'s sizes, in a bare loop with no trainer."""

import random
import time

import torch
from flair.data import Corpus, Dictionary, Sentence
from flair.embeddings import CharacterEmbeddings, OneHotEmbeddings, StackedEmbeddings
from flair.models import SequenceTagger

Tagged = list[tuple[list[str], list[str]]]


def one_epoch(sentences: Tagged, dev: list[list[str]]) -> tuple[float, list[list[str]]]:
    """Its seconds, and then the tags of `dev`."""
    torch.manual_seed(1)
    data = [Sentence(tokens) for tokens, _ in sentences]
    for sentence, (_, tags) in zip(data, sentences, strict=True):
        for token, tag in zip(sentence, tags, strict=True):
            token.add_label("pos", tag)
    corpus, characters = Corpus(data, data[:1], data[:1]), Dictionary()
    for character in sorted({c for tokens, _ in sentences for c in "".join(tokens)}):
        characters.add_item(character)
    words = OneHotEmbeddings.from_corpus(corpus, min_freq=2, embedding_length=100)
    embeddings = StackedEmbeddings([words, CharacterEmbeddings(characters, 25, 25)])
    tags = corpus.make_label_dictionary("pos")
    tagger = SequenceTagger(embeddings, tags, "pos", hidden_size=100, reproject_embeddings=False)
    optimizer = torch.optim.AdamW(tagger.parameters(), 0.004, fused=True)
    random.Random(1).shuffle(data)
    begin = time.perf_counter()
    for start in range(0, len(data), 32):
        batch = data[start : start + 32]
        optimizer.zero_grad()
        tagger.forward_loss(batch)[0].backward()
        optimizer.step()
        for sentence in batch:
            sentence.clear_embeddings()
    seconds = time.perf_counter() - begin
    tagger.eval().predict(found := [Sentence(tokens) for tokens in dev])
    return seconds, [[token.get_label("pos").value for token in sentence] for sentence in found]
