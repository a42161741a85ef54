import io

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import write

import neurotag
from neurotag.data.text.characters import segment, to_characters
from neurotag.data.text.tokenizer import find_sentences


def split(text):
    return list(find_sentences(io.StringIO(text, newline="")))


@given(
    st.text(
        st.sampled_from("aZ9n't.!- \n\r\t😀\u200d\u200b\u0301\u00a0中。@:/\x1c") | st.characters()
    )
)
def test_offsets_are_exact_and_no_character_is_lost(text):
    sentences = split(text)
    for sentence in sentences:
        assert [text[a:b] for a, b in sentence.offsets] == sentence.tokens
    kept = "".join(token for sentence in sentences for token in sentence.tokens)
    assert "".join(kept.split()) == "".join(text.split())


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("They can't fish. We cannot.", "They ca n't fish . | We can not ."),
        ("Dr. Li paid $1,200.50 in the U.S. today!", "Dr. Li paid $ 1,200.50 in the U.S. today !"),
        ("See www.example.org/a, or a@b.org :)", "See www.example.org/a , or a@b.org :)"),
        ("👩‍👩‍👧 e\u0301te\u0301\nNext line", "👩‍👩‍👧 e\u0301te\u0301 | Next line"),
        ("你好。再见", "你 好 。 | 再 见"),
        ("word " * 12 + "\nwrapped", "word " * 12 + "wrapped"),
    ],
)
def test_examples(text, expected):
    assert " | ".join(" ".join(sentence.tokens) for sentence in split(text)) == expected


def test_prose_is_not_taken_for_columns():
    for text in (
        "Hello world\nGood morning\n",
        "I came, I saw.\nYes, we did.\n",
        "One.\n",
        "We like the USA\nThey like the UK\n",
        "He is in Lima, PE\nI am in Austin, TX\n",
    ):
        found = list(neurotag.read(write("a.txt", text)))
        assert "".join(t for s in found for t in s.tokens) == "".join(text.split())
        assert all(sentence.tags is None for sentence in found)


def test_words_become_characters_and_come_back():
    tagged = to_characters(neurotag.Sentence(["ab", "c", "d e"]))
    assert (tagged.tokens, tagged.tags) == (list("abcd e"), list("BESBME"))
    assert segment("abcd e", lambda _: [tagged.tags], reads_spaces=True) == [(0, 2), (2, 3), (3, 6)]
    outside = segment("ab c", lambda runs: [["O"] * len(run) for run in runs], reads_spaces=False)
    assert outside == [(0, 1), (1, 2), (3, 4)]
