import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import advice_in, pairs, write

from neurotag import NeurotagError
from neurotag.tags.schemes import PREFIXES, Scheme, TagCounts, find_spans
from neurotag.tags.tagset import TagSet


def scheme_of(text):
    counts = TagCounts()
    counts.add(text.split())
    found = counts.scheme()
    return found and found.name


@pytest.mark.parametrize(
    ("tags", "name"),
    [
        ("O I-PER I-PER O I-LOC", "io"),
        ("I-PER B-PER O I-LOC", "iob1"),
        ("B-PER I-PER O B-creative-work O I-LOC", "bio"),
        ("B I O B", "bio"),
        ("B_PER I_PER", "bio"),
        ("B-X E-X S-X O", "bioes"),
        ("B-X L-X U-X", "bilou"),
        ("B M E S", "bmes"),
        ("IN -LRB- NN SYM", None),
        ("N V I E S B", None),
        ("O O", None),
    ],
)
def test_detection(tags, name):
    assert scheme_of(tags) == name


def test_a_stray_tag_does_not_silently_turn_spans_off():
    with pytest.raises(NeurotagError, match="'PER' has no prefix"):
        scheme_of("B-PER I-PER PER O")


@given(
    st.lists(st.sampled_from(["O", "B-a-b", "I-a-b", "B-c", "I-c"])),
    st.sampled_from(list(PREFIXES)),
)
def test_conversion_keeps_the_spans(tags, name):
    scheme, spans = Scheme(name), find_spans(tags)
    written = scheme.write(spans, len(tags))
    assert not scheme.ill_formed(written)
    assert find_spans(written) == spans or name == "io"  # IO joins spans that touch
    tagset = TagSet.of(["O", "B-a-b", "B-c"], scheme)
    assert tagset.spelling[tagset.encode(tags)].tolist() == written


@pytest.mark.parametrize("name", PREFIXES)
def test_legal_paths_are_the_well_formed_sequences_once_each(name):
    scheme = Scheme(name)
    tagset = TagSet.of(["O", "B-a", "B-b"], scheme)
    edge = len(tagset)
    spelled = [
        tuple(tagset.spelling[list(path)])
        for path in itertools.product(range(edge), repeat=3)
        if np.all(tagset.legal[[edge, *path], [*path, edge]])
    ]
    sequences = itertools.product(tagset.tags, repeat=3)
    assert sorted(spelled) == sorted(tags for tags in sequences if not scheme.ill_formed(tags))


def test_one_stray_tag_is_not_answered_with_plain_classes():
    with pytest.raises(NeurotagError) as refusal:
        scheme_of("B-PER I-PER O LOC O B-LOC")
    assert advice_in(refusal.value) == ["data.unknown_tag=LOC"]
    [(_, tags)] = pairs(write("a.conll", "a B-PER\nb I-PER\nc LOC\nd O"), unknown_tag="LOC")
    assert find_spans(tags) == [("PER", 0, 2)]
    with pytest.raises(NeurotagError, match=r"data\.scheme=none"):  # classes that look like spans'
        scheme_of("B-A I-A S-B NOUN VERB NOUN")
