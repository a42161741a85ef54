"""The user's tags, and the states that a model tells apart.

With span tags a state also says whether its token is the first and the last of its span, whatever
the user's scheme. Each state spells one tag, and legal paths match well-formed tag sequences one
to one. So a tag's probability is a sum over states, and a span is one stretch of states.
"""

from collections.abc import Iterable, Sequence
from dataclasses import astuple
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted
from neurotag.tags.schemes import OUTSIDE, Label, Scheme, find_spans, split_tag


class State(NamedTuple):
    """A tag at one place in its span. B-PER is two states: the span goes on, or it ends."""

    tag: str
    type: str | None = None  # None outside any span
    first: bool = True
    last: bool = True
    touching: bool = False  # IOB1 only: follows a span of its own type

    @property
    def name(self) -> str:
        if self.type is None:
            return self.tag
        name = Scheme("bioes").spell(self.type, self.first, self.last)
        return f"{name} (touching)" if self.touching else name


class TagSet:
    """A task's tags, and the states that a head scores. `len(tagset)` is the number of states.

    A plain tag is one state. A span type has a state for each place in a span: its first token,
    its last, one between those, and its only one.

    Args:
        classes: Plain tags, or with a scheme the span types, with None for outside.
        scheme: How the tags spell spans, which training finds in the data. None for plain tags.

    Attributes:
        tags: The distinct tags.
        states: In the order of the emissions. Each has its `tag`, its span's `type`, and whether
            it is the `first` and the `last` token of that span.

    Examples:
        >>> tagset = neurotag.TagSet(["NOUN", "VERB"])
        >>> len(tagset), tagset.encode(["VERB", "NOUN"])
        (2, [1, 0])
    """

    def __init__(self, classes: Sequence[str | None], scheme: Scheme | None = None) -> None:
        self.classes, self.scheme = list(classes), scheme
        self.states = self._all_states()
        self.tags = list(dict.fromkeys(state.tag for state in self.states))
        self.spelling = np.array([state.tag for state in self.states], dtype=object)
        tag_ids = {tag: i for i, tag in enumerate(self.tags)}
        self.tag_ids = np.array([tag_ids[state.tag] for state in self.states])  # [states]
        self._tag_index = tag_ids
        self._index = {state[1:]: i for i, state in enumerate(self.states)}

    @classmethod
    def of(
        cls, tags: Iterable[str], scheme: Scheme | None, base: "TagSet | None" = None
    ) -> "TagSet":
        """Make the states for `tags`. Those of `base` keep their numbers, as its weights need."""
        classes: list[str | None]
        if scheme is None:
            classes = list(tags)
        else:
            classes = [None if tag == OUTSIDE else split_tag(tag)[1] for tag in tags]
            classes += [None] if scheme.name in ("io", "iob1") else []
        return cls(list(dict.fromkeys([*(base.classes if base else []), *classes])), scheme)

    def to_plain(self) -> dict[str, Any]:
        """Give the form that a checkpoint holds."""
        scheme = self.scheme and list(astuple(self.scheme))
        return {"classes": self.classes, "scheme": scheme}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "TagSet":
        if "lenient" in plain:
            return LenientTagSet(plain["lenient"], Scheme(*plain["scheme"]))
        return cls(plain["classes"], plain["scheme"] and Scheme(*plain["scheme"]))

    def __len__(self) -> int:
        return len(self.states)

    def _all_states(self) -> list[State]:
        return [state for name in self.classes for state in self._states_of(name)]

    def _states_of(self, name: str | None) -> list[State]:
        if name is None or self.scheme is None:
            return [State(OUTSIDE if name is None else name)]
        places = [(first, last, False) for first in (True, False) for last in (False, True)]
        if self.scheme.name == "iob1":
            places += [(True, False, True), (True, True, True)]
        return [State(self.scheme.spell(name, *place), name, *place) for place in places]

    @cached_property
    def legal(self) -> NDArray[np.bool_]:
        """[from, to] over the states and, last, the sentence's edge."""
        states = [*self.states, State(OUTSIDE)]
        kinds = np.unique([repr(state.type) for state in states], return_inverse=True)[1]
        first, last, touching = np.array([state[2:] for state in states]).T
        same = (kinds[:, None] == kinds) & np.array([state.type is not None for state in states])
        opens = np.broadcast_to(first, same.shape)
        if self.scheme is not None and self.scheme.name in ("io", "iob1"):
            opens = opens & (same == touching)
        return np.where(last[:, None], opens, same & ~first)

    @cached_property
    def twins(self) -> NDArray[np.int64] | None:
        """IOB1 opens a span with either of two states. Each state's twin, or itself."""
        if self.scheme is None or self.scheme.name != "iob1":
            return None
        return self._flipped()

    def _flipped(self) -> NDArray[np.int64]:
        flipped = [state._replace(touching=not state.touching)[1:] for state in self.states]
        return np.array([self._index.get(key, i) for i, key in enumerate(flipped)])

    def encode(self, tags: Sequence[str]) -> list[int]:
        """Give the one path that spells these tags, with ill-formed spans repaired."""
        if self.scheme is None:
            return [self._tag_index[tag] for tag in tags]
        if self.scheme.name == "io":  # it cannot keep touching spans apart
            tags = self.scheme.write(find_spans(tags), len(tags))
        path, previous = [self._index.get(State(OUTSIDE)[1:], 0)] * len(tags), None
        for kind, start, end in find_spans(tags):
            for i in range(start, end):
                touching = previous == (kind, i) and self.scheme.name == "iob1"
                path[i] = self._index[kind, i == start, i == end - 1, touching]
            previous = (kind, end)
        return path

    def allowed(self, labels: Sequence[Label]) -> NDArray[np.bool_]:
        """Mark the states that agree with each label: [tokens, states]."""
        allowed = np.ones((len(labels), len(self.tags)), dtype=bool)
        for position, label in enumerate(labels):
            if label is not None:
                allowed[position] = False
                for tag in label if isinstance(label, list | tuple | set) else (label,):
                    if tag not in self._tag_index:
                        raise NeurotagError(
                            f"token {position + 1} is given the tag {quoted(tag)}, which the "
                            f"model does not have. Its tags are {quoted(self.tags, 200)}."
                        )
                    allowed[position, self._tag_index[tag]] = True
        return allowed[:, self.tag_ids]

    def repaired(self, labels: Sequence[Label]) -> list[Label]:
        """Respell the ill-formed spans of partial labels, where they are wholly known."""
        result = list(labels)
        if self.scheme is not None:
            right = self.scheme.write(find_spans(labels), len(labels))
            for _, start, end in self.scheme.ill_formed(labels):
                result[start:end] = right[start:end]
            if self.scheme.name == "bio":
                for _, start, _ in find_spans(labels):
                    if start == 0 or isinstance(labels[start - 1], str):  # its start alone is known
                        result[start] = right[start]
        return result

    def reachable(self, labels: Sequence[Label]) -> NDArray[np.bool_]:
        """Give `allowed` less the states that lead to a dead end, so greedy search is safe."""
        allowed = self.allowed(labels)
        onward: Any = self.legal[:-1, -1]
        for position in range(len(labels) - 1, -1, -1):
            allowed[position] &= onward & (self.legal[-1, :-1] if position == 0 else True)
            if not allowed[position].any():
                raise NeurotagError(
                    f"no well-formed tag sequence agrees with the tags given, from token "
                    f"{position + 1} on: {quoted(list(labels[position : position + 4]))}. "
                    "Change one of them or mark it unknown."
                )
            if self.scheme is not None:
                onward = self.legal[:-1, :-1][:, allowed[position]].any(1)
        return allowed


class LenientTagSet(TagSet):
    """The states of a tagger that chooses each tag alone, and so may give O and then I-PER.

    Legal paths match all sequences of `given` tags one to one, and mark the spans that `find_spans`
    reads. After the usual states come those of a tag out of its place, marked as `touching`.
    """

    def __init__(self, given: Sequence[str], scheme: Scheme) -> None:
        self.given = list(given)
        super().__init__(TagSet.of(given, scheme).classes, scheme)

    def to_plain(self) -> dict[str, Any]:
        return super().to_plain() | {"lenient": self.given}

    def _all_states(self) -> list[State]:
        usual = super()._all_states()
        further = [
            State(tag, kind, first, last)
            for tag, kind in dict.fromkeys(state[:2] for state in usual if state.type is not None)
            for first in ([True] if _splits(None, tag) else [True, False])
            for last in ([True] if _splits(tag, None) else [True, False])
        ]
        return usual + [state._replace(touching=True) for state in further if state not in usual]

    @cached_property
    def legal(self) -> NDArray[np.bool_]:
        states = [*self.states, State(OUTSIDE)]
        legal = np.array(
            [
                [a.last == b.first == (a.type != b.type or _splits(a.tag, b.tag)) for b in states]
                for a in states
            ]
        )
        is_given = np.array([*(state.tag in self.given for state in self.states), True])
        return legal & is_given & is_given[:, None]

    @cached_property
    def twins(self) -> NDArray[np.int64] | None:
        """In BIO a span may open with I as well as with B."""
        return self._flipped() if self.scheme and self.scheme.name == "bio" else None


def _splits(before: str | None, after: str | None) -> bool:
    """Say whether either tag's prefix keeps the two out of one span. None is any tag."""
    closes = before is not None and split_tag(before)[0] in "OELSU"
    return closes or (after is not None and split_tag(after)[0] in "OBSU")
