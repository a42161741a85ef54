"""Turn the predictions of one or more teachers into a student's labels."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import tee
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from neurotag.chain import LinearChain
from neurotag.inference.prediction import Prediction
from neurotag.model.heads.chain import split_transitions
from neurotag.tags.schemes import Scheme, TagSpan, find_spans
from neurotag.tags.tagset import State, TagSet
from neurotag.tasks.spec import TaskSpec
from neurotag.text.sentence import Sentence
from neurotag.training.teaching.teachers import Teacher


class Labels(NamedTuple):
    """One sentence's labels for one task."""

    tags: list[str]
    inner_spans: list[TagSpan]


def teach(
    teachers: Sequence[Teacher], tasks: Mapping[str, TaskSpec], sentences: Iterable[Sentence]
) -> Iterator[dict[str, Labels]]:
    """Give each sentence's labels for those of the student's `tasks` that some teacher has."""
    copies = tee(sentences, len(teachers))
    streams = [t.tagger.stream(copy) for t, copy in zip(teachers, copies, strict=True)]
    ensembles = {name: TeacherEnsemble(name, task, teachers) for name, task in tasks.items()}
    ensembles = {name: ensemble for name, ensemble in ensembles.items() if ensemble.members}
    for predictions in zip(*streams, strict=True):
        yield {name: ensemble.labels(predictions) for name, ensemble in ensembles.items()}


class TeacherEnsemble:
    """The teachers of one task. It averages their marginals, and finds the best tags under those.

    Lemmas and inner spans have no marginals, so the teachers vote on them.
    """

    def __init__(self, name: str, task: TaskSpec, teachers: Sequence[Teacher]) -> None:
        self._task = task
        self.members = {i: t.tasks[name] for i, t in enumerate(teachers) if name in t.tasks}
        # States do not depend on the scheme, and BIO can spell any spans.
        self._common = TagSet(task.tagset.classes, task.tagset.scheme and Scheme("bio"))
        place = {_key(state): i for i, state in enumerate(self._common.states)}
        self._places = []  # for each member, the common state of each of its own, or -1
        for number, own_name in self.members.items():
            states = teachers[number].tagger.info.spec.tasks[own_name].tagset.states
            self._places.append(np.array([place.get(_key(s), -1) for s in states], np.int64))
        self._known = set(task.tagset.tags)

    def labels(self, wholes: Sequence[Prediction]) -> Labels:
        """Give one sentence's labels, from every teacher's prediction for it."""
        predictions = [wholes[i].tasks[name] for i, name in self.members.items()]
        if not self._task.has_tagset:
            return Labels(_surest(predictions), [])
        tags, scheme = predictions[0].tags, self._task.tagset.scheme
        agree = all(prediction.tags == tags for prediction in predictions)
        if not agree or (scheme is None and not self._known.issuperset(tags)):
            tags = self._best_tags(self.marginals(predictions))
        if scheme is None:
            return Labels(tags, [])
        types = self._task.tagset.classes
        outermost = [span for span in find_spans(tags) if span.type in types]
        votes = Counter(span for prediction in predictions for span in prediction.bare_spans)
        elected = [span for span, count in votes.items() if 2 * count > len(predictions)]
        inner = [
            span
            for span in elected
            if span.type in types and span not in outermost and _touches(span, outermost)
        ]
        return Labels(scheme.write(outermost, len(tags)), inner if self._task.may_nest else [])

    def marginals(self, predictions: Sequence[Prediction]) -> NDArray[np.float32]:
        """Give the teachers' mean probability of each state: [tokens, states]."""
        # The last row takes the tags that the student lacks.
        total = np.zeros((len(self._common) + 1, len(predictions[0].tags)), np.float32)
        for prediction, places in zip(predictions, self._places, strict=True):
            np.add.at(total, places, prediction.state_probabilities.T)
        return total[:-1].T / np.float32(len(predictions))

    def _best_tags(self, marginals: NDArray[np.float32]) -> list[str]:
        """Give the well-formed tags with the most states right, on average."""
        if self._common.scheme is None:
            return self._common.spelling[marginals.argmax(1)].tolist()
        forbidden = torch.tensor(self._common.legal).float().log()
        chain = LinearChain(torch.from_numpy(marginals)[None], *split_transitions(forbidden))
        return self._common.spelling[chain.viterbi()[0].numpy()].tolist()


def _key(state: State) -> Any:
    return state.tag if state.type is None else (state.type, state.first, state.last)


def _touches(span: TagSpan, others: list[TagSpan]) -> bool:
    return any(span.start < other.end and other.start < span.end for other in others)


def _surest(predictions: Sequence[Prediction]) -> list[str]:
    """Give each token the tag with the greatest sum of confidences."""
    votes: list[dict[str, float]] = [{} for _ in predictions[0].tags]
    for prediction in predictions:
        for own, tag, confidence in zip(
            votes, prediction.tags, prediction.confidences, strict=True
        ):
            own[tag] = own.get(tag, 0.0) + confidence
    return [max(own, key=own.__getitem__) for own in votes]
