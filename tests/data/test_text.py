import textwrap

import pytest
import regex
from hypothesis import given
from hypothesis import strategies as st
from support import write

import neurotag
from neurotag.text.characters import segment, to_characters
from neurotag.text.segmenter import Segmenter
from neurotag.text.tokenizer import _TOKEN, _compiled, tokenize


def split(text):
    return Segmenter().split(text)


@pytest.mark.slow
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
        ("Am 3. Mai kam sie z. B. nach Köln. Gut.", "Am 3 . Mai kam sie z. B. nach Köln . | Gut ."),
        ("Жила в г. Омске А. С. Мирова. Да.", "Жила в г . Омске А. С. Мирова . | Да ."),
        ("Vino la Sra. Vega. Se fue.", "Vino la Sra. Vega . | Se fue ."),
        ("L'eau qu’il n'a pas aujourd'hui", "L' eau qu’ il n' a pas aujourd'hui"),
        ("C'è un'isola dell'Italia", "C' è un' isola dell' Italia"),
        ("وہ گئی۔ سو گئی۔", "وہ گئی ۔ | سو گئی ۔"),
        ("Նա եկավ։ Նա գնաց։", "Նա եկավ ։ | Նա գնաց ։"),
        ("መጣ።ሄደ፧ አዎ", "መጣ ። | ሄደ ፧ | አዎ"),
        ("वह गई॥ सो गई॥ १ ॥ हाँ।", "वह गई ॥ | सो गई ॥ १ ॥ | हाँ ।"),
        ("「好。」他说３．５。", "「 好 。 」 | 他 说 ３ ． ５ 。"),
        (
            "Non. « Il pleut ! » Oui. « Va ! » dit-il",
            "Non . | « Il pleut ! » | Oui . | « Va ! » dit - il",
        ),
        ("Ja. »Es regnet.« Gut. „Nein.“ So.", "Ja . | » Es regnet . « | Gut . | „ Nein . “ | So ."),
        (
            "we left. dr. li came? j. doe did... not",
            "we left . | dr. li came ? | j . doe did ... not",
        ),
        ("I ran. he sat. we ate. it was. so", "I ran . | he sat . | we ate . | it was . | so"),
        ("It grows in spp. such as yew.", "It grows in spp . such as yew ."),
        ('Una col·lecció, 2·3 "צה"ל" ארה״ב', 'Una col·lecció , 2 · 3 " צה"ל " ארה״ב'),
        ("O'Hara and D'Arcy said all's well", "O'Hara and D'Arcy said all 's well"),
    ],
)
def test_examples(text, expected):
    assert " | ".join(" ".join(sentence.tokens) for sentence in split(text)) == expected


def test_every_sentence_terminator_of_unicode_ends_a_sentence():
    stops = regex.findall(r"\p{Sentence_Terminal}", "".join(map(chr, range(0x20000))))
    assert len(stops) > 100
    assert [stop for stop in stops if len(split(f"Yes{stop} No{stop}")) != 2] == []


PROSE = (
    "The council of Upper Marlow Bay met Dr. Ines Fontaine of the Royal Harbour Trust in March. "
    "They agreed that New Port Ellen would be kept open for the Western Isles Ferry Company."
)


@pytest.mark.parametrize("width", range(42, 100, 3))
def test_wrapped_prose_is_not_cut_inside_names(width):
    text = "A heading\n" + textwrap.fill(PROSE, width, subsequent_indent="  ") + "\n\nMore"
    found = split(text)
    assert [s.tokens for s in found] == [
        ["A", "heading"],
        *(s.tokens for s in split(PROSE)),
        ["More"],
    ]
    assert [s.line for s in found[1:3]] == [2, text.count("\n", 0, text.index("They")) + 1]


def test_lines_in_lower_case_do_not_run_on_for_ever():
    messages = [
        "so we went down to the pier and then it began to rain" + " a lot" * n for n in (0, 9, 2, 5)
    ]
    assert [sentence.text for sentence in split("\n".join(messages))] == messages
    wrapped = textwrap.fill(f"{PROSE.lower()} " * 9, 60)
    assert len(split(wrapped)) == 18
    assert len(split(f"{messages[0]}\n" * 2000)) == 4


def test_headlines_and_lists_stay_a_sentence_a_line():
    headlines = [
        "Harbour trust names a new chair after a long search",
        "Ferry company raises its fares for the third time",
        "Council votes to keep the northern pier open all year",
    ]
    for lines in (headlines, [f"- {line}" for line in headlines] + ["- That is all."]):
        assert [sentence.text for sentence in split("\n".join(lines))] == lines


@pytest.mark.parametrize("unit", ["a", "Ab1+/", "."])
def test_an_embedded_picture_is_cut_into_tokens_that_a_model_can_take(unit):
    run = unit * (5_000_000 // len(unit))
    [sentence] = split(f"See {run} here")
    assert sentence.tokens == ["See", *[run[:2000]] * 2500, "here"]


@pytest.mark.slow
def test_a_larger_picture_is_refused():
    with pytest.raises(neurotag.NeurotagError, match=r"a\.txt, line 2: .*such as a picture"):
        list(neurotag.read(write("a.txt", "It is here.\nSee " + "a" * 10_000_001)))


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


@given(
    st.lists(
        st.sampled_from(
            [*"aB.  's1-\n\u0301中，ß—", "z. ", "Dr", ":)", "can", "not", "www", ",", "ab"]
        ),
        max_size=14,
    )
)
def test_no_shortcut_changes_a_token(pieces):
    text = "".join(pieces)
    assert tokenize(text) == [match.span() for match in _compiled(_TOKEN).finditer(text)]
