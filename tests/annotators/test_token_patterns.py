"""spaCy's patterns.jsonl, against spaCy itself."""

import pytest
import spacy
from hypothesis import given
from hypothesis import strategies as st
from support import write_records

import neurotag
from neurotag import NeurotagError
from neurotag.annotators.token_patterns import TokenPatterns

NLP = spacy.blank("en")
WORDS = [
    "San",
    "Francisco",
    "san",
    "IBM",
    "iPhone",
    "12",
    "3.5",
    "1,000",
    "ten",
    "21st",
    "$",
    ",",
    "(",
    "café",
    "ana@b.org",
    "www.b.org",
    "X1",
]
TEXT = (
    "Apple's well-known office in San Francisco (not SAN  FRANCISCO or san\nfrancisco) paid $5,000 "
    "for 10mg of COVID-19 serum. Call (123) 456-789, don't mail ana@b.org, in/or see Mr. Li in "
    "the U.S. with pineapple or apple.com."
)
ITEMS = [
    {},
    {"ORTH": "San"},
    {"text": {"REGEX": "^[a-z]"}},
    {"LOWER": "san"},
    {"LOWER": {"IN": ["san", "ibm"]}},
    {"SHAPE": {"NOT_IN": ["Xxxxx", "dd", "d.d"]}},
    {"LENGTH": {">=": 3, "<": 6}},
    {"PREFIX": "S"},
    {"SUFFIX": "sco"},
    *(
        {f"IS_{name}": True}
        for name in ["ALPHA", "ASCII", "DIGIT", "LOWER", "UPPER", "PUNCT", "CURRENCY"]
    ),
    {"IS_TITLE": False},
    *({f"LIKE_{name}": True} for name in ("NUM", "EMAIL", "URL")),
]
OPERATORS = [{}, {}, {}, *({"OP": op} for op in ("!", "?", "*", "+", "{2}", "{1,2}"))]


def by_spacy(patterns, text):
    ruler = spacy.pipeline.EntityRuler(NLP, patterns=patterns)
    return [(span.label_, span.start_char, span.end_char) for span in ruler(NLP(text)).ents]


def test_a_file_of_patterns_finds_what_spacy_finds():
    patterns = [
        *({"label": "P", "pattern": p} for p in ("Apple", "apple", "COVID-19", "Mr. Li", "U.S.")),
        {"label": "GPE", "pattern": [{"LOWER": "san"}, {"LOWER": "francisco"}], "id": "sf"},
        {"label": "ADJ", "pattern": [{"LOWER": "well"}, {"IS_PUNCT": True}, {"LOWER": "known"}]},
        {"label": "MONEY", "pattern": [{"IS_CURRENCY": True}, {"LIKE_NUM": True}]},
        {"label": "DOSE", "pattern": [{"LIKE_NUM": True}, {"LOWER": {"IN": ["mg", "g"]}}]},
        {"label": "TEL", "pattern": [{"SHAPE": s} for s in ("(", "ddd", ")", "ddd", "-", "ddd")]},
        {"label": "MAIL", "pattern": [{"LIKE_EMAIL": True}]},
        {"label": "WEB", "pattern": [{"LIKE_URL": True}]},
        {"label": "OR", "pattern": [{"ORTH": "or"}]},
    ]
    spans = neurotag.load(write_records("patterns.jsonl", *patterns)).annotate(TEXT).spans
    expected = by_spacy(patterns, TEXT)
    assert [(span.type, span.start_char, span.end_char) for span in spans] == expected
    assert len({label for label, _, _ in expected}) == 9


@given(
    st.lists(
        st.builds(dict.__or__, st.sampled_from(ITEMS), st.sampled_from(OPERATORS)),
        min_size=1,
        max_size=3,
    ),
    st.lists(st.sampled_from(WORDS), min_size=1, max_size=8),
)
def test_token_patterns_match_as_in_spacy(pattern, words):
    patterns, text = [{"label": "X", "pattern": pattern}], " ".join(words)
    spans = sorted((s.type, s.start_char, s.end_char) for s in TokenPatterns(patterns)(text))
    assert spans == by_spacy(patterns, text)


@pytest.mark.parametrize(
    ("item", "name"),
    [({"POS": "NOUN"}, "POS"), ({"lemma": "be"}, "LEMMA"), ({"TEXT": {"FUZZY": "a"}}, "FUZZY")],
)
def test_what_is_not_supported_is_refused_by_name(item, name):
    write_records("p.jsonl", {"label": "A", "pattern": "a"}, {"label": "B", "pattern": [item]})
    with pytest.raises(NeurotagError, match=rf"p\.jsonl, line 2: .*{name}.* not supported"):
        neurotag.load("p.jsonl")
