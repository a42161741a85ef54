"""The kinds of real text that treebanks seldom show, under the rules and under learned steps."""

from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, write

import neurotag
from neurotag.text.multiwords import written_tokens
from neurotag.text.rules import NEWEST_RULES
from neurotag.text.segmenter import Segmenter

LONG = "The board said on Monday that its new plant will be built near"


@pytest.fixture(scope="module", params=["rules", "learned"])
def segmenter(request):
    if request.param == "rules":
        return Segmenter()
    tagger = neurotag.load(ROOT / "tests/checkpoints/format2_text/segmentation.ckpt")
    return replace(tagger.info.learned_steps, rules=NEWEST_RULES).segmenter()


@pytest.mark.parametrize(
    "marked",
    [
        "Orla Pvt. Ltd. sued Wick Bros. Holdings in Ft. Myers.| It is the No. 2 chain.",
        "See Wick v. Orla, nos. 12/05 and 13/05, under Art. 6.| It failed.",
        "We met Wick Bros.| The deal is off.",
        "I said no.| Then we left.",
        "We met E\u0301. Wick in Paris.",
        "Take vitamin D.| The rest can wait.",
        "1. Call Ada.|\n2. Visit Lima.|\niv. Rest.|\n2.1. Go home.",
        "Steps: 1. Call Ada.",
        'Born in Lima.[3]| Ada left.[12][13]| Jon said "no."[a]| Teo went.¹²| Ana sat.4| Done.',
        "She moved to Lima.|The others stayed!|Why not?|I know.",
        "Ada|\tLima|\t\tPeru|\nJon|\tOslo",
        "1.\tCall Ada|\n\tThen rest",
        "_She left._| **Ada** stayed.| *Jon* too.",
        f"> > {LONG} New\n> > York, and that is all.|\n> Is it?",
        f"{LONG} the port of|\n> Lima is what you wrote.",
    ],
)
def test_sentences_end_at_the_bars(segmenter, marked):
    found = [sentence.text for sentence in segmenter.split(marked.replace("|", ""))]
    assert found == [part.strip() for part in marked.split("|")]


@pytest.mark.parametrize(
    "text",
    [
        "Ask ada.Wick@example.org or see Example.Com today",
        "Call os.Path.Join and Console.WriteLine on Fig.2 Now",
        "We met Dr.Wick in St.Louis",
        "It needs Windows 3.1 Or more",
    ],
)
def test_a_stop_inside_a_name_ends_no_sentence(text):
    assert len(Segmenter().split(text)) == 1


@pytest.mark.parametrize(
    ("text", "ending"),
    [
        (f"{LONG} Copen-\n  hagen", "near Copenhagen"),
        (f"{LONG} Copen\u00ad\r\nhagen", "near Copenhagen"),
        (f"{LONG} COPEN-\nHAGEN", "near COPENHAGEN"),
        (f"> {LONG} Copen-\n> hagen", "near Copenhagen"),
        (f"> {LONG} New\n> York.", "near New York ."),
        ("We met _Ada Wick_ in **Lima**", "met _ Ada Wick _ in ** Lima **"),
        ("We met Ada Wick² in Lima[3]", "Wick ² in Lima [ 3 ]"),
    ],
)
def test_layout_is_kept_out_of_words(segmenter, text, ending):
    [sentence] = segmenter.split(text)
    assert " ".join(sentence.tokens).endswith(f" {ending}")


@pytest.mark.parametrize("word", ["Baden-Baden", "well-known", "non-profit", "out-of-town"])
def test_a_hyphen_of_the_words_own_stays(segmenter, word):
    first, _, rest = word.rpartition("-")
    [broken], [whole] = (
        segmenter.split(f"{LONG} {first}-\n{rest}"),
        segmenter.split(f"{LONG} {word}"),
    )
    assert broken.tokens == whole.tokens


def test_other_underscores_and_superscripts_stay_in_their_words():
    words = ["snake_case", "@ada_", "www.example.org/a_", "km²"]
    assert Segmenter().sentence(" ".join(words)).tokens == words


def test_a_span_over_a_broken_word_is_learned_and_found_whole():
    text = f"{LONG} Copen-\nhagen, as planned."
    start, end = text.index("Copen"), text.index(",")
    [sentence] = neurotag.read([{"text": text, "spans": [[start, end, "LOC"]]}])
    assert (sentence.tokens[13], sentence.tags[13:15]) == ("Copenhagen", ["B-LOC", "O"])
    tagger = neurotag.train("model=hmm", "logger=none", train=[sentence] * 5, dev=[sentence])
    assert [(s.start_char, s.end_char) for s in tagger.annotate(text).spans] == [(start, end)]
    assert neurotag.evaluate(tagger, [sentence])["f1"] == 1


def test_conllu_has_the_text_that_its_tokens_spell(cli):
    model = ROOT / "tests/checkpoints/format2_rules/treebank.ckpt"
    text = write("in.txt", f"> {LONG} Mi-\n> ra's port\n> in Lima.\n")
    lines = cli("predict", f"checkpoint={model}", f"input={text}", "format=conllu").out.split("\n")
    assert f"# text = > {LONG} Mira's port in Lima." in lines
    assert any(line.startswith("15-16\tMira's\t") for line in lines)


PIECES = ["Ada", "went", "Bros.", "No.", "1.", "[3]", "-\n", "\n> ", "'s", "The", "www.", "z. B."]


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*PIECES, *"    \n\r\t.-_*²\u0301\u00ad\u00a0中"])).map("".join))
def test_only_the_marks_of_layout_lie_outside_the_tokens(segmenter, text):
    ranges = [token.range for s in segmenter.split(text) for token in written_tokens(s)]
    edges = [0, *(edge for token in ranges for edge in token), len(text)]
    assert edges == sorted(edges) and all(text[a:b].strip() for a, b in ranges)
    for start, end in zip(edges[::2], edges[1::2], strict=True):
        between = text[start:end]
        is_break = "\n" in between or "\r" in between
        assert set("".join(between.split())) <= set("->\u00ad" if is_break else "")
