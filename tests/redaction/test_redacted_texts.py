"""Placeholders and masks in one text, and the way back."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import neurotag
from neurotag import CharSpan, Document, NeurotagError


def document(text, *spans):
    return Document(text, tasks={"tags": [CharSpan(*span) for span in spans]})


def test_the_same_words_of_one_type_share_a_placeholder():
    text = "Ada Ng met Lima in Lima. Ada\nNg left Bo."
    spans = ("PER", 0, 6), ("PER", 11, 15), ("LOC", 19, 23), ("PER", 25, 31), ("PER", 37, 39)
    redacted = document(text, *spans).redact()
    assert redacted.text == "[PER_1] met [PER_2] in [LOC_1]. [PER_1] left [PER_3]."
    assert redacted.restore(redacted.text) == text
    assert redacted.restore("[PER_3], ask [PER_1] and [PER_9].") == "Bo, ask Ada Ng and [PER_9]."
    assert "Ada" not in repr(redacted)


def test_a_placeholder_that_the_text_holds_is_not_used():
    redacted = document("[PER_1] is Ada", ("PER", 11, 14)).redact()
    assert (redacted.text, redacted.key) == ("[PER_1] is [PER_2]", {"[PER_2]": "Ada"})


def test_a_mask_keeps_the_length_and_is_restored_only_in_place():
    redacted = document("Hi Ada Ng.", ("PER", 3, 9)).redact("mask")
    assert redacted.text == "Hi *** **."
    with pytest.raises(NeurotagError, match="redact with placeholders"):
        redacted.restore("Oh, hi *** **.")


@given(
    st.lists(
        st.sampled_from(["[A_1]", "[A_", "2]", "[", "]", "*", "x", "é", "e\u0301", " ", "\n"])
    ),
    st.lists(st.tuples(st.sampled_from(["A", "a b", ""]), st.integers(0, 20), st.integers(1, 6))),
    st.sampled_from(["placeholder", "mask"]),
)
def test_any_spans_in_any_text_are_removed_and_restored(pieces, places, style):
    text = "".join(pieces)
    spans = [(kind, at, at + size) for kind, at, size in places if at + size <= len(text)]
    redacted = document(text, *spans).redact(style)
    assert redacted.restore(redacted.text) == text
    covered = {i for _, start, end in spans for i in range(start, end)}
    assert redacted.text.count("x") == sum(c == "x" for i, c in enumerate(text) if i not in covered)


def test_a_text_in_which_nothing_has_looked_for_spans_is_refused(pos_run):
    for unread in (Document("Ada left."), neurotag.load(pos_run).annotate("Ada left.")):
        with pytest.raises(NeurotagError, match="Nothing has looked for spans"):
            unread.redact()


def test_a_tagged_text_whose_colour_codes_may_hide_a_name_is_refused(ner_run):
    text = "\x1b[31mAda\x1b[0m left Lima."
    with pytest.raises(NeurotagError, match="colour codes"):
        neurotag.load(ner_run).annotate(text).redact()
    assert document(text, ("PER", 5, 8)).redact().text == "\x1b[31m[PER_1]\x1b[0m left Lima."
