"""The task of giving each word its lemma, by choosing an edit script."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from neurotag.data.options import Column
from neurotag.errors import NeurotagError
from neurotag.features.lemmas import LemmaCandidates, LemmaTable
from neurotag.tags.edit_scripts import EditScript
from neurotag.tasks.decoded import Alternative, Decoded
from neurotag.tasks.spec import GraphOutputs, TaskSpec
from neurotag.text.sentence import Sentence, normalise


@dataclass(frozen=True)
class LemmaSpec(TaskSpec):
    """A task of lemmas. Its tag set is empty, and its arguments are those of a LemmaTable."""

    kind = "lemmas"
    has_tagset = False
    needs_parts = False

    @cached_property
    def input_featurizer(self) -> LemmaCandidates:
        return LemmaCandidates(LemmaTable(**self.arguments))

    @property
    def likest_field(self) -> str:
        return "lemma"

    def conllu_column(self, name: str, label: Column | None) -> Column:
        return "lemma"

    def likeness(self, other: TaskSpec) -> int:
        return 0 if other.has_tagset else 1

    def read_outputs(self, outputs: GraphOutputs, sentences: list[Sentence]) -> Decoded:
        chosen, log_p = outputs.array("chosen"), outputs.array("log_probabilities")
        return DecodedLemmas(self.input_featurizer.scripts, chosen, log_p, sentences)


class ChosenAlone(Decoded):
    """Lemmas, from whichever engine."""

    def nbest(self, n: int) -> list[list[Alternative]]:
        raise NeurotagError(
            "Lemmas have no n-best list, since each word's is chosen on its own. Use their "
            "confidences."
        )


class DecodedLemmas(ChosenAlone):
    """Each word's chosen edit script, applied to it. `chosen` and `log_p` are [batch, time]."""

    def __init__(
        self,
        scripts: Sequence[EditScript],
        chosen: NDArray[np.integer],
        log_p: NDArray[np.floating],
        sentences: list[Sentence],
    ) -> None:
        lemmas: dict[tuple[str, int], str] = {}
        self.tags = []
        for sentence, numbers in zip(sentences, chosen.tolist(), strict=True):
            pairs = list(zip(sentence.tokens, numbers, strict=False))
            for word, number in set(pairs) - lemmas.keys():
                lemmas[word, number] = scripts[number].apply(normalise(word)) or word
            self.tags.append([lemmas[pair] for pair in pairs])
        self._log_p = log_p

    @cached_property
    def confidences(self) -> list[list[float]]:  # type: ignore[override]
        return np.exp(self._log_p).tolist()

    @cached_property
    def log_probabilities(self) -> list[float]:  # type: ignore[override]
        rows = zip(self._log_p.tolist(), self.tags, strict=True)
        return [sum(log_p[: len(tags)]) for log_p, tags in rows]
