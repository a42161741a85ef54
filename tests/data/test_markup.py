"""Trees, tags in the text, XML and the like. None of it may be read as prose."""

from pathlib import Path

import pytest
from support import pairs, read_as_advised, spans_of, write

import neurotag
from neurotag import NeurotagError
from neurotag.data.options import ReadOptions, Tags
from neurotag.data.reading.sentences import read_sentences

WORDS = ["Ana", "Ruiz", "saw", "Lima", "."]
ANA = (WORDS, ["B-PER", "I-PER", "O", "B-LOC", "O"])
RAIN = (["It", "rained", "."], ["O"] * 3)
MUC = '<ENAMEX TYPE="PER">Ana Ruiz</ENAMEX> saw <ENAMEX TYPE="LOC">Lima</ENAMEX>.'
XMI = """<?xml version="1.1" encoding="UTF-8"?>
<xmi:XMI xmlns:xmi="x"><cas:NULL xmi:id="0"/>
<t:DocumentMetaData xmi:id="2" sofa="1" begin="0" end="18" language="en"/>
<t:Token xmi:id="3" sofa="1" begin="0" end="3"/>
<t:POS_NOUN xmi:id="4" sofa="1" begin="0" end="3" PosValue="NN"/>
{}
<cas:Sofa xmi:id="1" sofaString="Ana Ruiz saw Lima.&#10;It rained."/>
<cas:View sofa="1" members="2 3"/></xmi:XMI>"""
BIOC = """<?xml version="1.0"?><!DOCTYPE collection SYSTEM "BioC.dtd">
<collection><source>x</source><date/><document><id>7</id><infon key="year">1</infon>
<passage><infon key="type">title</infon><offset>50</offset>{}
<annotation id="1"><infon key="type">PER</infon><infon key="MESH">D1</infon>
<location offset="50" length="8"/>{}<text>Ana Ruiz</text></annotation>
<annotation id="2"><infon key="type">LOC</infon><text>Lima</text>
<location offset="63" length="4"/></annotation>
<annotation id="3"><infon key="type">Topic</infon><text/></annotation>{}</passage>
<passage><offset>69</offset><text>It rained.</text></passage>
<relation id="R"><infon key="type">in</infon><node refid="1" role="a"/></relation>
</document></collection>"""
TEXT = "<text>Ana Ruiz saw Lima.</text>"
MARKUP = {
    "opennlp": "<START:PER> Ana Ruiz <END> saw <START:LOC> Lima <END> .\n\nIt rained .\n",
    "muc by lines": f"{MUC}\nIt rained.\n",
    "muc": f"<DOC>\n<DOCNO> 7 </DOCNO>\n<TEXT>\n<p>\n{MUC} It rained.\n</TEXT>\n</DOC>\n",
    "ontonotes": f'<DOC DOCNO="a">\n{MUC[:-1]} .\nIt rained .\n</DOC>\n',
    "ieer": '<DOC>\n<TEXT>\n\t<b_enamex type="PER">Ana Ruiz<e_enamex> saw <b_enamex type="LOC">Lima'
    "<e_enamex>.\n<ANNOTATION/>\nIt rained.\n</TEXT>\n</DOC>",
    "bare names": "<PER>Ana Ruiz</PER> saw <LOC>Lima</LOC>.\nIt rained.\n",
    "styles": '<span class="PER">Ana Ruiz</span> saw <span class="LOC">Lima</span>.\nIt rained.\n',
    "fenced columns": "```text\nAna B-PER\nRuiz I-PER\nsaw O\nLima B-LOC\n. O\n\n"
    "It O\nrained O\n. O\n```\n",
    "type last": "<Ana Ruiz:PER> saw <Lima:LOC>.\nIt rained.\n",
    "xml": '<?xml version="1.0"?>\n<set><sentence><name type="PER">Ana <i>Ruiz</i> </name>saw '
    '<name type="LOC">L&#105;ma</name>.</sentence><!-- a <b> -->'
    "<sentence>It rained.</sentence></set>",
    "bioc": BIOC.format(TEXT, "", ""),
    "bioc sentences": BIOC.format(f"<sentence><offset>50</offset>{TEXT}", "", "</sentence>"),
    "xmi": XMI.format(
        '<n:NamedEntity xmi:id="5" sofa="1" end="8" value="PER" identifier="q"/>'
        '<n:NamedEntity xmi:id="6" sofa="1" begin="13" end="17" value="LOC"/>'
    ),
    "i2b2 2014": "<deIdi2b2>\n<TEXT><![CDATA[Ana Ruiz saw Lima.\nIt rained.]]></TEXT>\n<TAGS>\n"
    '<NAME id="P0" start="0" end="8" text="Ana Ruiz" TYPE="PER"/>\n<LOC start="13" end="17"/>\n'
    "</TAGS></deIdi2b2>",
    "ddi": '<document id="d"><sentence id="s" text="Ana Ruiz saw Lima.">\n'
    '<entity charOffset="0-7" type="PER" text="Ana Ruiz"/>\n'
    '<entity charOffset="13-16" type="LOC" text="Lima"/><pair e1="a" e2="b"/></sentence>\n'
    '<sentence id="t" text="It rained."/></document>',
}


def to_be_tagged(path):
    return [s.tokens for s in read_sentences(path, ReadOptions(tags=Tags.IGNORED))]


@pytest.mark.parametrize("name", MARKUP)
def test_every_markup_gives_the_same_sentences(name):
    assert pairs(write("a.txt", MARKUP[name])) == [ANA, RAIN]
    if name not in ("bare names", "styles", "type last", "xml"):  # a text may hold such tags
        assert to_be_tagged("a.txt") == [WORDS, RAIN[0]]


def test_tags_in_records_and_tables():
    assert pairs([{"text": MUC}, {"text": "It rained."}]) == [ANA, RAIN]
    assert pairs(write("a.tsv", f"id\ttext\n1\t{MUC}\n2\tIt rained.\n")) == [ANA, RAIN]


def test_tags_nest_and_other_brackets_are_words():
    write("a.txt", "<ORG>Bank of <LOC>Peru</LOC></ORG> says <unk> a < b &amp; R&D\n<LOC>Lima</LOC>")
    assert spans_of("a.txt", overlaps="keep") == ["ORG Bank of Peru", "LOC Peru", "LOC Lima"]
    assert "".join(read_as_advised("a.txt")[0][0][4:]) == "<unk>a<b&R&D"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("<START:PER> Ana sang", "'PER' is not closed"),
        ("Ana <END> sang", "closes no open span"),
        ("<START:PER> <END> sang", "holds no text"),
    ],
)
def test_a_broken_tag_spoils_its_line(line, cause):
    write("a.txt", f"{MARKUP['opennlp']}{line}\n")
    with pytest.raises(NeurotagError, match=f"line 4: .*{cause}"):
        pairs("a.txt")
    assert read_as_advised("a.txt") == [ANA, RAIN]


@pytest.mark.parametrize("kind", ["TITLE", "item", "CODE"])
def test_a_type_may_have_the_name_of_a_tag_of_layout(kind):
    line = f"<PER>Ana</PER> wrote <{kind}>Blue Sea</{kind}> in May ."
    assert spans_of(write("a.txt", line)) == ["PER Ana", f"{kind} Blue Sea"]
    assert spans_of([{"text": line}]) == ["PER Ana", f"{kind} Blue Sea"]
    assert (
        spans_of(write("a.txt", f"<DOC>\n<{kind}>News</{kind}> {MUC}\n</DOC>"))[0] == "PER Ana Ruiz"
    )


def test_a_line_may_be_nothing_but_spans():
    write("a.txt", "<author> A. Cau </author> <title> On trees </title> <date> 1990 </date>\n")
    assert spans_of("a.txt") == ["author A. Cau", "title On trees", "date 1990"]


@pytest.mark.parametrize("rest", ["did n't go -LRB- yet -RRB- /.", "开发 建设 ， 很 好 。"])
def test_ontonotes_keeps_its_tokens(rest):
    write("a.name", f'<DOC>\n<ENAMEX TYPE="PER">Ana</ENAMEX> {rest}\n</DOC>\n')
    assert pairs("a.name")[0][0] == ["Ana", *rest.split()]


def test_documents_of_markup():
    write("a.sgml", MARKUP["muc"] * 2)
    assert [s.document for s in neurotag.read("a.sgml")] == ["a.sgml#1"] * 2 + ["a.sgml#2"] * 2
    assert [s.document for s in neurotag.read(write("a.xml", MARKUP["bioc"]))] == ["7", "7"]


def test_a_span_of_bioc_in_two_pieces_spoils_its_sentence():
    write("a.xml", BIOC.format(TEXT, '<location offset="63" length="4"/>', ""))
    with pytest.raises(NeurotagError, match=r"line 4: .*discontinuous"):
        pairs("a.xml")
    assert read_as_advised("a.xml") == [RAIN]


def test_the_layer_and_the_feature_of_xmi_are_asked_for():
    layers = '<c:Who begin="0" end="8" role="PER" age="old"/><c:Where begin="13" end="17"/>'
    write("a.xmi", XMI.format(layers))
    assert read_as_advised("a.xmi", 1)[0][1] == ["O", "O", "O", "B-Where", "O"]
    assert read_as_advised("a.xmi", label="Who")[0][1] == ["B-PER", "I-PER", "O", "O", "O"]
    write("a.xmi", XMI.format('<c:Who begin="3" end="11"/>').replace('"Ana', '"😀 Ana'))
    assert spans_of("a.xmi") == ["Who Ana Ruiz"]  # Java counts the emoji as two


@pytest.mark.parametrize("body", [f"<passage>{TEXT}&a;</passage>", f"<p>{MUC}&a;</p>"])
@pytest.mark.parametrize("entity", ['"secret"', 'SYSTEM "secret.txt"'])
def test_entities_are_never_expanded(body, entity):
    write("secret.txt", "secret")
    with pytest.raises(NeurotagError, match="entities, which are never expanded"):
        pairs(write("a.xml", f"<!DOCTYPE c [<!ENTITY a {entity}>]>\n<c>{body}</c>"))


@pytest.mark.parametrize(
    "page",
    [
        "<!DOCTYPE html>\n<html><body><p>Ana <b>saw</b> a <label>box</label>.</p></body></html>",
        '<?xml version="1.0"?>\n<s><w pos="N">Ana</w> <w pos="V">sang</w></s>',
        '<?xml version="1.0"?>\n<u><t pos="N">Ana</t> <t pos="V">sang</t></u>',
        "<notes>\n<entry>Ana saw Lima.</entry>\n</notes>",
    ],
)
def test_other_markup_is_refused_or_warned_of(page, caplog):
    with pytest.raises(NeurotagError, match="XML or HTML in which no spans were found"):
        pairs(write("a.txt", page))
    assert to_be_tagged("a.txt")[0][0].startswith("<")
    assert "its tags are read as words" in caplog.text


def test_prose_with_a_tag_or_a_bracket_is_prose():
    for text in ("Use <b>bold</b> here, or mail <a@b.org>.", "(Ana (who sang) left) early."):
        [sentence] = neurotag.read(write("a.txt", text))
        assert (sentence.text, sentence.tags) == (text, None)


def test_tokens_that_are_tags_stay_in_their_columns():
    assert pairs(write("a.txt", "<x> O\nAna B-PER\n</x> O\n")) == [
        (["<x>", "Ana", "</x>"], ["O", "B-PER", "O"])
    ]


def test_the_parts_of_a_name_in_tei():
    name = "<persName><forename>Ana</forename> <surname>Ruiz</surname></persName>"
    page = f'<TEI><teiHeader>A</teiHeader><p>{name} saw <placeName type="town">Lima</placeName></p>'
    assert spans_of(write("a.xml", f"{page}</TEI>")) == ["persName Ana Ruiz", "placeName Lima"]


TREE = "( (S (NP-SBJ (NNP Ana))\n (VP (VBD sang) (NP (-NONE- *T*-1)) (-LRB- -LRB-)) (. .)) )"
TREE_READ = (["Ana", "sang", "(", "."], ["NNP", "VBD", "-LRB-", "."])


@pytest.mark.parametrize(
    "page", ["@\n@", "*x* notice *x*\n\n@ @", "<S ID=1>\n@\n</S>\n<S>\n@\n</S>", "a\t@\nb\t@"]
)
def test_trees(page):
    assert pairs(write("a.mrg", page.replace("@", TREE))) == [TREE_READ] * 2
    assert to_be_tagged("a.mrg") == [TREE_READ[0]] * 2


@pytest.mark.parametrize(
    ("tree", "cause"),
    [
        (TREE[:-1], "line 3: .*not closed"),
        (f"{TREE})", "line 4: "),
        ("(S (N a b))", "line 3: 'N a b"),
    ],
)
def test_a_broken_tree_is_named(tree, cause):
    with pytest.raises(NeurotagError, match=cause):
        pairs(write("a.mrg", f"{TREE}\n{tree}"))


def test_a_tree_escapes_its_slashes():
    assert pairs(write("a.mrg", r"(S (CD 1\/2) (NP *T1*) (. .))")) == [(["1/2", "."], ["CD", "."])]


def test_traces_right_under_their_phrase():
    tree = "( (IP (NP-SBJ *pro*) (VBD won) (NUM 0) (CP (WNP-1 0) (C 0) (NP-OB1 *T*-1))) (ID a,1))"
    assert pairs(write("a.psd", tree)) == [(["won", "0"], ["VBD", "NUM"])]


def test_the_rule_of_a_markdown_table_is_no_row():
    table = "| Token | Tag |\n|---|:---:|\n| Ana | B-PER |\n| sang | O |\n"
    assert pairs(write("a.md", table)) == [(["Ana", "sang"], ["B-PER", "O"])]


def test_a_tagset_of_xmi_is_no_layer():
    tagset = '<t:TagsetDescription xmi:id="9" sofa="1" begin="0" end="0" layer="a" name="b"/>'
    assert pairs(write("a.xmi", XMI.format(tagset))) == [(WORDS, ["O"] * 5), RAIN]


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ('<GateDocument><TextWithNodes><Node id="0"/>Ana</TextWithNodes></GateDocument>', "GATE"),
        ('<source_file URI="a"><charseq START="0" END="2">Ana</charseq></source_file>', "ACE"),
        ("(S (PERSON Ana/NNP) (GPE Lima/NNP))", "NLTK"),
        ("=====\n\n[ Ana/NNP Ruiz/NNP ]\nsang/VBD ./.\n", "Penn Treebank"),
        ("( (S (NP Ana Ruiz) (VP sang) .))", r"\.mrg"),
        ("[IN:GO fly to [SL:CITY Lima ] ]\n", "TOP"),
        ("# Travel\n- go to {@city=Lima}\n", "LUIS"),
        ("[PER Ana Ruiz] saw [LOC Lima] .\n", r"\[PER : Ana\]"),
        ("{{person:Ana}} saw {{place:Lima}} .\n", r"\[PER : Ana\]"),
        ("[@Ana#Person*] saw [@Lima#Place*] .\n", r"\[PER : Ana\]"),
        ("<P<pf Ana> <ps Ruiz>> sang .\n", r"\[PER : Ana\]"),
        ("Ana saw Lima .\nNNP VBD NNP .\n0,1 PER|2,3 LOC\n\n", "a line of spans"),
        ("Ana sang well .\n0,1 PER\n\nNo .\n\n\nWe saw Lima .\n2,3 LOC\n\n", "a line of spans"),
        ("Ana saw Lima .\nB-PER O B-LOC O\n\n", r"seq\.in"),
        ("Good soup .####[([1], [0], 'POS')]\n", "aspects"),
        ("Good soup.####Good=O soup=T-POS .=O\n", "aspects"),
        ("at/p [Lima/ns radio/n]nt today/t\n", "People's Daily"),
        ("P01|0 2|Ana\nP01|9 12|Lima\n", "a list of mentions"),
        ('{"conversations": [{"from": "human", "value": "Text: Ana"}]}', "UniversalNER"),
    ],
)
def test_formats_that_are_not_read_are_refused_by_name(text, name):
    with pytest.raises(NeurotagError, match=name):
        pairs(write("a.txt", text))


def test_i2b2_concepts():
    Path("concept").mkdir()
    Path("txt").mkdir()
    concepts = 'c="ana ruiz" 2:0 2:1||t="PER"\nc="lima" 2:3 2:3||t="LOC"||a="present"\n'
    with pytest.raises(NeurotagError, match=r"i2b2 .*a\.txt is missing"):
        pairs(write("concept/a.con", concepts))
    write("txt/a.txt", "It rained .\nAna Ruiz saw Lima .\n")
    assert pairs("concept/a.con") == [RAIN, ANA]
    write("concept/a.con", f'{concepts}c="snow" 1:1 1:1||t="X"')
    with pytest.raises(NeurotagError, match="line 3: the concept 'snow' is not at its place"):
        pairs("concept/a.con")


def treebank(header, *cells):
    ids = ["1", "1.1", "2", "3", "4"]
    rows = zip(ids, ["Bank", "_", "of", "Peru", "fell"], cells, strict=True)
    lines = [
        f"{i}\t{word}\t_\tX\t_\t_\t_\t_\t_\t{cell and 'Entity='}{cell or '_'}"
        for i, word, cell in rows
    ]
    return write("a.conllu", "\n".join([f"# {header}", *lines, "", ""]))


@pytest.mark.parametrize(
    ("header", "first", "last"),
    [
        ("global.Entity = eid-etype-head-other", "(e1-org-1-", "(e2-loc-1)e1)"),
        ("global.Entity = entity-GRP-identity", "(org-1-Bank", "(loc-2)1)"),
        ("sent_id = 1", "(org-1", "(loc-2)org-1)"),
    ],
)
def test_corefud_brackets(header, first, last):
    treebank(header, first, "(e3-e3-1)", "", last, "")
    assert spans_of("a.conllu", label="Entity", overlaps="keep") == ["org Bank of Peru", "loc Peru"]
    assert read_as_advised("a.conllu", label="Entity")[0][1] == ["B-org", "I-org", "I-org", "O"]
    assert pairs("a.conllu")[0][1] == ["X"] * 4


@pytest.mark.parametrize(
    ("first", "last", "cause"),
    [("(e1[1/2]-org)", "(e1[2/2]-org)", "discontinuous"), ("(e1-org", "", "not closed")],
)
def test_corefud_mentions_that_are_no_spans(first, last, cause):
    with pytest.raises(NeurotagError, match=f"line 2: .*{cause}"):
        pairs(treebank("global.Entity = eid-etype", first, "", "", last, ""), label="Entity")
