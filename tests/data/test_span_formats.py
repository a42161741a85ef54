"""brat, PubTator, WebAnno, brackets, inline markup and spaCy's files."""

from pathlib import Path

import pytest
from support import pairs, read_as_advised, spans_of, write, write_records

import neurotag
from neurotag import NeurotagError

ANA = (["Ana", "Ruiz", "saw", "Lima", "."], ["B-PER", "I-PER", "O", "B-LOC", "O"])
ANN = "T1\tPER 0 8\tAna Ruiz\nT2\tLOC 13 17\tLima\nR1\tSaw Arg1:T1 Arg2:T2\n#1\tNote T1\thi\n"


def test_brat_by_either_file_by_glob_and_by_folder():
    Path("d").mkdir()
    write("d/a.txt", "Ana Ruiz saw Lima.\n")
    write("d/a.ann", ANN)
    write("d/annotation.conf", "[entities]\nPER\n")
    for source in ("d/a.ann", "d/a.txt", "d/*", "d"):
        assert pairs(source) == [ANA]
    assert [sentence.document for sentence in neurotag.read("d")] == ["a"]
    Path("d/a.txt").unlink()
    with pytest.raises(NeurotagError, match=r"a\.txt is missing"):
        pairs("d")


@pytest.mark.parametrize(
    ("text", "start"),
    [
        ("Hi.\nLima is big.", 4),
        ("Hi.\r\nLima is big.", 5),
        ("Hi.\r\nLima is big.", 4),  # the line ends were changed after labelling
        ("\ufeffHi. Lima is big.", 5),
        ("😀😀. Lima is big.", 6),  # UTF-16 units
        ("Éé. Lima is big.", 6),  # bytes
    ],
)
def test_brat_offsets_are_checked_against_the_quoted_text(text, start):
    write("a.txt", text)
    assert spans_of(write("a.ann", f"T1\tLOC {start} {start + 4}\tLima\n")) == ["LOC Lima"]


def test_brat_sentences_never_end_inside_a_span():
    write("a.txt", "We saw Yahoo! Japan today. It\nrained on Port\nEllen.")
    write("a.ann", "T1\tORG 7 19\tYahoo! Japan\nT2\tLOC 40 44;45 50\tPort Ellen\n")
    assert spans_of("a.ann") == ["ORG Yahoo ! Japan", "LOC Port Ellen"]
    assert pairs("a.ann")[0][0] == ["We", "saw", "Yahoo", "!", "Japan", "today", "."]


def test_brat_text_that_is_tokenised_keeps_its_tokens_and_lines():
    write("a.txt", "Well-known , yes . Ana left .\nShe ran .\n")
    found = pairs(write("a.ann", "T1\tPER 19 21\tAn\n"))  # it stops short of the token's end
    assert spans_of("a.ann") == ["PER Ana"]
    assert [" ".join(tokens) for tokens, _ in found] == [
        "Well-known , yes . Ana left .",
        "She ran .",
    ]


def test_brat_faults(caplog):
    write("a.txt", "Ana and Bo Ruiz left. Lima slept.")
    write("a.ann", "T1\tLOC 22 26\tLima\nT2\tPER 0 3;11 15\tAna Ruiz\n")
    with pytest.raises(NeurotagError, match=r"a\.ann, line 2: .*discontinuous"):
        pairs("a.ann")
    assert read_as_advised("a.ann") == [(["Lima", "slept", "."], ["B-LOC", "O", "O"])]
    with pytest.raises(NeurotagError, match=r"line 1: .*not at its offsets"):
        pairs(write("a.ann", "T1\tLOC 21 24\tLima\n"))
    with pytest.raises(NeurotagError, match=r"line 2: .*not a brat annotation"):
        pairs(write("a.ann", "T1\tLOC 22 26\tLima\nT2\tLOC\n"))
    assert spans_of(write("a.ann", "")) == []
    assert "empty .ann file" in caplog.text


@pytest.mark.slow
def test_litbank_in_brat_has_the_spans_of_its_columns(corpora):
    documents = sorted((corpora / "litbank/test").glob("*.tsv"))
    assert len(documents) == 10
    for path in documents:
        width = len(path.read_text(encoding="utf-8").partition("\n")[0].split())
        layers = [list(neurotag.read(path, label=column)) for column in range(2, width + 1)]
        brat = corpora / "litbank/brat_test" / path.with_suffix(".ann").name
        for ours, *theirs in zip(neurotag.read(brat, overlaps="longest"), *layers, strict=True):
            spans = {span for layer in theirs for span in layer.spans}
            inner = {
                a
                for a in spans
                for b in spans
                if a[1:] != b[1:] and b.start <= a.start < a.end <= b.end
            }
            assert ours.tokens == theirs[0].tokens
            assert {span[1:] for span in ours.spans} == {span[1:] for span in spans - inner}
            assert set(ours.spans) <= spans


PUBTATOR = (
    '11|t|Ana Ruiz saw Lima\n11|a|it was "very cold". Bo left.\n'
    "11\t0\t8\tAna Ruiz\tPER\tD1\n11\t13\t17\tLima\tLOC\n"
    "11\t26\t37\tvery cold .\tX\tD2|D3\tvery|cold\n"
    "11\tCID\tD1\tD2\n\n12|t|Bo.\n12|a|\n12\t0\t2\tBo\tPER\t-1\n"
)


def test_pubtator():
    found = list(neurotag.read(write("a.txt", PUBTATOR)))
    assert spans_of("a.txt") == ["PER Ana Ruiz", "LOC Lima", 'X very cold " .', "PER Bo"]
    assert [(s.document, s.tokens[0]) for s in found] == [
        ("11", "Ana"),
        ("11", "it"),
        ("11", "Bo"),
        ("12", "Bo"),
    ]
    write("b.txt", PUBTATOR.replace("13\t17", "12\t15"))
    with pytest.raises(NeurotagError, match="line 4: the span 'Lima' is not at its offsets"):
        pairs("b.txt")
    assert read_as_advised("b.txt") == [(["Bo", "."], ["B-PER", "O"])]


WEBANNO = """#FORMAT=WebAnno TSV 3.3
#T_SP=de.tudarmstadt.ukp.dkpro.core.api.lexmorph.type.pos.POS|PosValue|coarseValue
#T_SP=de.tudarmstadt.ukp.dkpro.core.api.ner.type.NamedEntity|identifier|value
#T_RL=webanno.custom.Link|kind|BT_webanno.custom.Thing


#Sentence.id=1
#Text=Ana Bo saw 😀Lima_2 [
1-1	0-3	Ana	NNP	*	http://x.org/1	A\\_B	_	_
1-2	4-6	Bo	NNP	*	*	A\\_B	_	_
1-3	7-10	saw	VBD	*	_	_	rel	1-1
1-4	11-19	😀Lima\\_2	NNP	*	_	_	_	_
1-4.1	13-17	Lima	_	_	*	LOC	_	_
1-5	20-21	\\[	-LRB-	*	_	_	_	_

#Text=Bank of Peru
2-1	22-26	Bank	NN	*	*[1]	ORG[1]	_	_
2-2	27-29	of	IN	*	*[1]	ORG[1]	_	_
2-3	30-34	Peru	NNP	*	*[1]|*[2]	ORG[1]|LOC[2]	_	_
"""


def test_webanno():
    write("a.tsv", WEBANNO)
    first = ["A_B Ana", "A_B Bo", "LOC Lima"]
    assert spans_of("a.tsv", overlaps="longest") == [*first, "ORG Bank of Peru"]
    assert spans_of("a.tsv", overlaps="shortest") == [*first, "LOC Peru"]
    assert read_as_advised("a.tsv")[0][0] == ["Ana", "Bo", "saw", "😀", "Lima", "_2", "["]
    for label in ("POS", "PosValue", 4):
        assert pairs("a.tsv", label=label)[1] == (["Bank", "of", "Peru"], ["NN", "IN", "NNP"])
    joined = neurotag.read(write("b.tsv", WEBANNO + "\ufeff" + WEBANNO), overlaps="first")
    assert [sentence.document for sentence in joined] == ["b.tsv#1"] * 2 + ["b.tsv#2"] * 2


def test_exports_that_an_editor_or_a_spreadsheet_saved_again():
    expected = pairs(write("a.tsv", WEBANNO), overlaps="first")
    quoted = ('"' + line.replace("\t", '"\t"') + '"' for line in WEBANNO.splitlines())
    for text in ("\n".join(quoted), WEBANNO.replace("\t", " \t")):
        assert pairs(write("b.tsv", text), overlaps="first") == expected
    assert spans_of(write("c", PUBTATOR.replace("\n", " \n"))) == spans_of(write("d", PUBTATOR))
    write("e.txt", "Zoe\u0301 saw Lima.")
    assert spans_of(write("e.ann", "T1\tA 0 3\tZoé\nT2\tB 8 12\tLima\n")) == ["A Zoé", "B Lima"]


def test_webanno_asks_which_of_its_own_layers():
    header = (
        "#FORMAT=WebAnno TSV 3.2\n#T_SP=webanno.custom.Drug|kind\n#T_SP=webanno.custom.Dose|\n\n"
    )
    write("a.tsv", header + "#Text=Zinc 5\n1-1\t0-4\tZinc\tsalt\t_\t\n1-2\t5-6\t5\t_\t*\t\n")
    assert read_as_advised("a.tsv", 0) == [(["Zinc", "5"], ["B-salt", "O"])]
    assert read_as_advised("a.tsv", 1) == [(["Zinc", "5"], ["O", "B-Dose"])]
    with pytest.raises(NeurotagError, match=r"line 5: the span at 'Zinc' has no Drug\.kind"):
        pairs(write("b.tsv", header + "1-1\t0-4\tZinc\t*\t_\n"), label="Drug")


ONTONOTES = """#begin document (nw/a/01); part 000
nw/a/01  0  0  Ana   NNP  (TOP(S(NP*  -    -   -  -  (PER*  (ARG0*  (0
nw/a/01  0  1  Ruiz  NNP  *)          -    -   -  -  *)     *)      0)
nw/a/01  0  2  saw   VBD  (VP*        see  01  1  -  *      (V*)    -
nw/a/01  0  3  Lima  NNP  (NP*))      -    -   -  -  (LOC)  (ARG1*) -
nw/a/01  0  4  .     .    *))         -    -   -  -  *      *       -

nw/a/01  0  0  Yes   UH   (TOP*)      -    -   -  -  *      -

#end document
"""


def test_ontonotes():
    write("a.gold_conll", ONTONOTES)
    assert pairs("a.gold_conll") == [ANA, (["Yes"], ["O"])]
    assert pairs("a.gold_conll", label="pos")[1] == (["Yes"], ["UH"])
    assert {sentence.document for sentence in neurotag.read("a.gold_conll")} == {"nw/a/01"}


def test_a_column_of_brackets_in_any_table():
    text = "Ana\tNNP\t(PER*\nRuiz\tNNP\t*)\nsaw\tVBD\t*\nLima\tNNP\t(LOC*)\n.\t.\t*\n"
    assert pairs(write("a", text)) == [ANA]
    with pytest.raises(NeurotagError, match="opens at 'Ana' is not closed"):
        pairs(write("a", text.replace("\t*)", "\t*")))


RASA_YAML = """version: "3.1"
nlu:
- intent: tell
  examples: |
    - [Ana Ruiz](PER) saw [Lima]{"entity": "LOC", "role": "to"}.
- synonym: Lima
  examples: |
    - the capital
- intent: greet
  metadata:
    tones:
    - warm
  examples:
  - text: |
      Yes
responses:
  utter_hi:
  - text: Hello
"""


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("nlu.yml", RASA_YAML),
        (
            "nlu.md",
            "## intent:a\n- [Ana Ruiz](PER:ana) saw [Lima](LOC).\n- Yes\n\n## synonym:x\n- y\n",
        ),
        ("a.txt", "[PER : Ana Ruiz] saw [LOC : Lima].\nYes\n"),
        (
            "a.csv",
            "id,utt,annot_utt\n1,Ana Ruiz saw Lima.,[PER : Ana Ruiz] saw [LOC : Lima].\n"
            "2,Yes,Yes\n",
        ),
        ("a.jsonl", '{"text": "[Ana Ruiz](PER) saw [Lima](LOC)."}\n{"text": "Yes"}\n'),
    ],
)
def test_inline_markup(name, text):
    assert pairs(write(name, text)) == [ANA, (["Yes"], ["O"])]


def test_links_are_not_spans_and_broken_markup_is_refused():
    for link in ("https://a.org/b", "page.md"):
        assert pairs(write("a.txt", f"See [the page]({link}) now.\n"))[0][1] is None
    write_records("a", {"utt": "[A : b] c"}, {"utt": "[A : b [C : d] e"})
    with pytest.raises(NeurotagError, match=r"line 2: .*do not pair"):
        pairs("a")


def test_spacy_files():
    spacy = pytest.importorskip("spacy")
    words, tags = [*ANA[0], "\n", "Yes"], [*ANA[1], "O", "O"]
    starts = [True, False, False, False, False, False, True]
    doc = spacy.tokens.Doc(
        spacy.vocab.Vocab(), words, ents=tags, sent_starts=starts, tags=[*"NNVNPSU"]
    )
    doc.spans["sc"] = [spacy.tokens.Span(doc, 2, 4, "ACT")]
    spacy.tokens.DocBin(docs=[doc]).to_disk("a.spacy")
    assert pairs("a.spacy") == [ANA, (["Yes"], ["O"])]
    assert pairs("a.spacy", label="tag")[0][1] == [*"NNVNP"]
    assert spans_of("a.spacy", label="sc") == ["ACT saw Lima"]
    with pytest.raises(NeurotagError, match="not a DocBin"):
        pairs(write("b.spacy", "text"))
