"""The little that an HMM without labels may be told: a tag dictionary, and a few sentences."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from neurotag.data.formats.rows import Dialect
from neurotag.data.options import ReadOptions, Tags
from neurotag.data.reading import read_sentences
from neurotag.data.sentence import Sentence
from neurotag.data.source import expand, open_text
from neurotag.data.tags.tagset import TagSet
from neurotag.evaluation.comparison import count_tags, find_scheme
from neurotag.features.batch import make_batch
from neurotag.model import WordClasses
from neurotag.model.hmm.tables import Tables, path_counts
from neurotag.model.losses import gold_of

_CPU = torch.device("cpu")


@dataclass
class WeakSupervision:
    labelled: list[Sentence]
    entries: list[Sentence]  # of one word each, labelled with all its allowed tags

    @classmethod
    def read(cls, settings: Mapping[str, Any]) -> "WeakSupervision":
        labelled, dictionary = settings["model"]["labelled"], settings["model"]["dictionary"]
        options = ReadOptions(tags=Tags.REQUIRED, usual_label=settings["data"]["label"])
        sentences = [s for s in read_sentences(labelled, options) if s.tokens] if labelled else []
        for sentence in sentences:
            if not all(isinstance(tag, str) for tag in sentence.tags or []):
                raise sentence.error("model.labelled needs one known tag for every token.")
        return cls(sentences, _read_dictionary(dictionary) if dictionary else [])

    def tagset(self, scheme: str | None) -> TagSet | None:
        """The tags that the guidance names, if there is any."""
        sentences = self.labelled + self.entries
        counts = count_tags(sentences)
        return (
            TagSet.of(counts.tags(), find_scheme(sentences, scheme, counts)) if sentences else None
        )

    def counts(self, emissions: WordClasses, tagset: TagSet) -> Tables | None:
        if not self.labelled:
            return None
        batch = make_batch(self.labelled, _CPU)
        states = gold_of(batch, tagset).states
        assert states is not None
        paths = [((emissions.symbols(batch), batch.mask), states)]
        return path_counts(paths, len(tagset), len(emissions.vocabulary))

    def allowed(self, emissions: WordClasses, tagset: TagSet) -> Tensor:
        """[states, symbols], 0 or 1. A word that the dictionary lacks may take any state."""
        allowed = np.zeros((len(emissions.vocabulary), len(tagset)), bool)
        for entry in self.entries:
            symbol = emissions.vocabulary.index[emissions.key(entry.tokens[0])]
            allowed[symbol] |= tagset.allowed(entry.tags or [])[0]
        allowed[~allowed.any(1)] = True
        return torch.from_numpy(allowed.T).double()


def _read_dictionary(pattern: str) -> list[Sentence]:
    """A word and then its tags on each line; a tab after the word lets it hold spaces."""
    entries = []
    for path in expand(pattern):
        with open_text(path) as source:
            for number, line in enumerate(source.lines(), 1):
                word, *rest = Dialect("\t" if "\t" in line else " ").split(line)
                tags = tuple(" ".join(rest).split())
                if line.strip() and not (word and tags):
                    raise source.error(number, "write a word and then the tags that it may take.")
                if tags:
                    entries.append(Sentence([word], [tags], source=source.name, line=number))
    return entries
