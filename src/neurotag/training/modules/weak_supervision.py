"""The little that an HMM without labels may be told: a tag dictionary, and a few sentences."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from neurotag.config.schema import UnsupervisedConfig
from neurotag.data.dialect import Dialect
from neurotag.data.options import Column, ReadOptions, Tags
from neurotag.data.reading.sentences import read_sentences
from neurotag.data.source import expand, open_text
from neurotag.errors import NeurotagError
from neurotag.evaluation.comparison import count_tags, find_scheme
from neurotag.features.inputs.symbols import Symbols
from neurotag.features.targets import ChainTargets
from neurotag.features.text_batch import text_batch
from neurotag.features.words import WordTypes
from neurotag.model.hmm.tables import Tables, path_counts
from neurotag.tags.tagset import TagSet
from neurotag.text.sentence import Sentence


@dataclass
class WeakSupervision:
    """The labelled sentences and the dictionary's entries. Either may be empty."""

    labelled: list[Sentence]
    entries: list[Sentence]  # of one word each, labelled with all its allowed tags

    @classmethod
    def read(cls, settings: UnsupervisedConfig, label: Column | None) -> "WeakSupervision":
        """Read the files that the settings name. `label` is the tags' column, if a file has it."""
        labelled, dictionary = settings.labelled, settings.dictionary
        options = ReadOptions(tags=Tags.REQUIRED, trained_label=label)
        sentences = [s for s in read_sentences(labelled, options) if s.tokens] if labelled else []
        for sentence in sentences:
            if not all(isinstance(tag, str) for tag in sentence.tags or []):
                raise sentence.error("model.labelled needs one known tag for every token.")
        return cls(sentences, _read_dictionary(dictionary) if dictionary else [])

    def require_none(self, model: str) -> None:
        """Refuse a dictionary and labelled sentences, for a model that finds its own states."""
        if self.labelled or self.entries:
            raise NeurotagError(
                f"model={model} finds its own states, so it takes neither model.dictionary nor "
                "model.labelled. For those, use model=hmm_em."
            )

    def tagset(self, scheme: str | None) -> TagSet | None:
        """Give the tags that the dictionary and the sentences name, if there are any."""
        sentences = self.labelled + self.entries
        if not sentences:
            return None
        counts = count_tags(sentences)
        return TagSet.of(counts.tags(), find_scheme(sentences, scheme, counts))

    def counts(self, symbols: Symbols, tagset: TagSet) -> Tables | None:
        """Count the starts, transitions and emissions of the labelled sentences."""
        if not self.labelled:
            return None
        text = text_batch(self.labelled)
        encoded = torch.from_numpy(symbols(text)["symbols"]), torch.from_numpy(text.mask)
        states = torch.from_numpy(ChainTargets(tagset)(text).states)
        return path_counts([(encoded, states)], len(tagset), len(symbols))

    def allowed(self, symbols: Symbols, tagset: TagSet) -> Tensor:
        """Give [states, symbols], 0 or 1. A word that the dictionary lacks may take any state."""
        allowed = np.zeros((len(symbols), len(tagset)), bool)
        for entry in self.entries:
            [symbol] = symbols.find(WordTypes(entry.tokens))
            allowed[symbol] |= tagset.allowed(entry.tags or [])[0]
        allowed[~allowed.any(1)] = True
        return torch.from_numpy(allowed.T).double()


def _read_dictionary(pattern: str) -> list[Sentence]:
    """Read a word and its tags from each line. A tab after the word lets it hold spaces."""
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
