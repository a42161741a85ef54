"""Files that could be read wrongly in silence, and the documents that sentences belong to."""

from pathlib import Path

import pytest
from support import pairs, read_as_advised, spans_of, write, write_records

import neurotag
from neurotag import NeurotagError, Sentence
from neurotag.data.options import ReadOptions, Tags
from neurotag.data.reading.sentences import read_sentences
from neurotag.data.source import expand

TOKENS, TAGS = ANA = (["Ana", "Ruiz", "saw", "Lima", "."], ["B-PER", "I-PER", "O", "B-LOC", "O"])


def table(*columns, comment=""):
    rows = "".join("\t".join(map(str, row)) + "\n" for row in zip(*columns, strict=False))
    return write("a.tsv", f"{comment}{rows}\n" * 2)


@pytest.mark.parametrize(
    "ids",
    [
        range(1, 6),
        [f"1-{i}" for i in range(1, 6)],
        ["0-3", "4-8", "9-12", "13-17", "17-18"],
        [f"T{i}" for i in range(1, 6)],
        [f"{i * 2654435761:x}9" for i in range(1, 6)],
    ],
)
def test_ids_are_not_tokens(ids):
    assert pairs(table(ids, TOKENS, TAGS)) == [ANA] * 2
    with pytest.raises(NeurotagError, match=r"line 1: the tokens are row numbers or ids.*token=2"):
        pairs("a.tsv", token=1)
    assert pairs("a.tsv", token=1, check=False)[0][0] == list(map(str, ids))
    assert read_as_advised(table(ids, TAGS))[0] == (list(map(str, ids)), TAGS)


def test_the_name_of_a_file_is_not_the_tokens():
    assert pairs(table(["news.txt"] * 5, range(0, 50, 10), TOKENS, TAGS)) == [ANA] * 2
    assert read_as_advised("a.tsv", token=1) == [ANA] * 2
    rows = [
        f"{name}\t{word}\t{tag}\n" for name in ("ab", "cd") for word, tag in zip(*ANA, strict=True)
    ]
    assert pairs(write("b", "".join(rows))) == [ANA] * 2


def test_numbers_in_no_order_are_symbols():
    for throws in ("3 1 6 6 2 5 4 1 3", "0 1 0 0 1 1 0 1 0 1", "2 2 2 1 1 3 3 1"):
        assert pairs(table(throws.split(), "FL" * 5))[0][0] == throws.split()


@pytest.mark.parametrize(
    ("odd", "what"),
    [
        (["2024-03-01"] * 5, "dates"),
        (["0-3", "4-8", "9-12", "13-17", "17-18"], "offsets"),
        ([0, 4, 9, 13, 17], "offsets"),
        ([0.91, 0.85, 0.99, 0.97, 0.75], "scores"),
    ],
)
def test_dates_offsets_and_scores_are_not_tags(odd, what):
    with pytest.raises(NeurotagError, match=what):
        pairs(table(TOKENS, odd, TAGS), label=2)
    assert read_as_advised("a.tsv", label=2) == [ANA] * 2


def test_tags_are_not_tokens():
    with pytest.raises(NeurotagError, match=r"the tokens are tags.*data\.token=1"):
        pairs(table(TOKENS, TAGS, TAGS), token=2)


@pytest.mark.parametrize("labels", [["PER", "O"], ["B-PER", "PER"], ["B-PER", "I-PER", "LOC"]])
def test_tags_are_not_types(labels):
    record = {"text": "a b c", "spans": [[2 * i, 2 * i + 1, kind] for i, kind in enumerate(labels)]}
    with pytest.raises(NeurotagError, match=r"line 1: a span has the type '(O|B-PER)'"):
        pairs(write_records("a", record))
    assert read_as_advised("a")[0][1][0] == f"B-{labels[0]}"


def test_a_wrong_type_is_found_anywhere_in_a_file():
    with pytest.raises(NeurotagError, match="line 2001: a span has the type 'O'"):
        pairs(write("a", "x\tB-PER\n\n" * 1000 + "y\tB-O\n"))


@pytest.mark.slow
def test_no_corpus_trips_the_check(corpora, caplog):
    patterns = (
        "*/*.conllu",
        "*/*.iob2",
        "ncbi*/*.tsv",
        "litbank/*/*.tsv",
        "wnut17/*",
        "wikigold/*.txt",
    )
    paths = [path for pattern in patterns for path in corpora.glob(pattern)]
    assert len(paths) > 100
    for path in paths:
        layered = "germeval14" in path.parts or "litbank" in path.parts
        assert next(neurotag.read(path, label=2 if layered else None)).tags
    assert "data.check" not in caplog.text


def test_rows_that_name_a_source_are_comments():
    comment = "#\thttp://a.org/1\t[2011-03-01]\t\n"
    inner = ["O", "B-LOC", "O", "O", "O"]
    assert read_as_advised(table(range(1, 6), TOKENS, TAGS, inner, comment=comment)) == [ANA] * 2
    assert pairs(table(TOKENS, TAGS, comment="#\t2011-03-01\n")) == [ANA] * 2
    assert pairs(table(TOKENS, TAGS, comment="#id=1\n#Text=Ana Ruiz saw Lima.\n")) == [ANA] * 2


def test_bare_types_beside_parts_of_speech(caplog):
    pos, types = ["NNP", "NNP", "VBD", "NNP", "."], ["per", "per", "O", "loc", "O"]
    assert pairs(table(TOKENS, pos, types))[0][1] == types
    assert spans_of("a.tsv")[:2] == ["per Ana Ruiz", "loc Lima"]
    assert "data.label" not in caplog.text
    assert pairs(table(TOKENS, pos, ["per", "per", "none", "loc", "none"]))[0][1] == pos
    assert "set data.label=3" in caplog.text


def test_spans_come_from_tags_that_mark_them():
    assert Sentence(*ANA).spans == [("PER", 0, 2), ("LOC", 3, 4)]
    assert Sentence(["a", "b"], ["PER-B", "PER-I"]).spans == [("PER", 0, 2)]
    assert Sentence(["a", "b"], ["NOUN", "VERB"]).spans == Sentence(["a"]).spans == []


CONLLU = "1\ta\ta\tDET\tDT\tA=b\t_\t_\t_\t_\n2\tb\tb\t_\t_\t_\t_\t_\t_\t_\n\n"


@pytest.mark.parametrize("label", [None, "xpos", "UPOS", 4, "5"])
def test_an_underscore_is_no_tag_to_learn(label):
    options = ReadOptions(label=label, tags=Tags.REQUIRED)
    with pytest.raises(NeurotagError, match=r"line 2: this word has no tag.*unknown_tag=_"):
        list(read_sentences(write("a", CONLLU), options))
    assert pairs("a", label=label, unknown_tag="_")[0][1][1] is None
    [sentence] = read_sentences("a", ReadOptions(label="feats", tags=Tags.REQUIRED))
    assert sentence.tags == ["A=b", "_"]


def test_conllu_plus():
    rows = "".join(f"{tag}\t{word}\tX\n" for word, tag in zip(*ANA, strict=True))
    text = "# global.columns = CONLL:NER FORM UPOS\n" + rows.replace("O\t", "*\t")
    assert pairs(write("a", text)) == pairs("a", label="NER") == [ANA]
    padded = "# global.columns = FORM NER\n" + "".join(map("{}\t{} \n".format, *ANA))
    assert pairs(write("b", padded)) == [ANA]
    assert pairs("a", label="upos")[0][1] == ["X"] * 5
    assert read_as_advised("a", label="chunk") == [ANA]


@pytest.mark.parametrize("mark", "|/")
def test_words_joined_to_two_tags(mark):
    write("a.iob", " ".join(mark.join([word, "X", tag]) for word, tag in zip(*ANA, strict=True)))
    assert pairs("a.iob") == [ANA]
    assert pairs("a.iob", label=2)[0] == (TOKENS, ["X"] * 5)


@pytest.mark.parametrize("mark", "_:=")
def test_a_mark_that_words_may_hold_is_known_by_the_tags_after_it(mark):
    assert pairs(write("a", " ".join(map(mark.join, zip(*ANA, strict=True))))) == [ANA]
    assert pairs(write("b", f"max{mark}size min{mark}size\n"))[0][1] is None


@pytest.mark.parametrize("gap", ["\t", " ||| "])
def test_tags_that_follow_their_sentence_are_read_whatever_the_file_is_called(gap):
    assert pairs(write("a.txt", f"{' '.join(TOKENS)}{gap}{' '.join(TAGS)}\n" * 2)) == [ANA] * 2


def test_items_between_control_characters():
    row = "\t".join(map("\x02".join, ANA))
    assert pairs(write("a.tsv", f"text_a\tlabel\n{row}\n{row}\n")) == [ANA] * 2


@pytest.mark.parametrize(
    "text",
    [
        "It rose by\n3,5 percent\n\nThen it fell by\n1,5 percent\n\n",
        "It O\nwas O\n3,5 B-NUM\n\n" * 3,
        "Then B-X O\nO O O\nsang O O\n\n",
    ],
)
def test_numbers_and_letters_on_a_line_are_no_spans_of_the_line_above(text):
    assert pairs(write("a", text), label=-1 if "B-" in text else None)


def test_tokens_with_offsets_are_no_list_of_spans():
    offsets = [0, 4, 9, 13, 17], [3, 8, 12, 17, 18]
    assert pairs(table(TOKENS, *offsets, ["N", "N", "V", "N", "P"]))[0][0] == TOKENS


def test_bare_types_are_not_tokens():
    types = ["Peop", "O", "O", "Loc", "O"]
    assert read_as_advised(table(types, TOKENS, "OOOOO"))[0] == (TOKENS, types)


def test_span_tags_that_are_not_read_are_named(caplog):
    caplog.set_level("INFO")
    pairs(table(TOKENS, TAGS, ["B-CLS", *["I-CLS"] * 4]))
    assert "tags from column 3, not reading column 2" in caplog.text


def test_a_pair_of_files():
    Path("d").mkdir()
    write("d/seq.in", " ".join(TOKENS) + "\n\nYes\n")
    write("d/seq.out", " ".join(TAGS) + "\n\nO\n")
    write("d/label", "tell\n\nagree\n")
    for source in ("d/seq.in", "d/seq.out", "d/*", "d"):
        assert pairs(source) == [ANA, (["Yes"], ["O"])]
    write("d/seq.out", " ".join(TAGS) + "\n")
    with pytest.raises(NeurotagError, match=r"line 3: seq\.out ends before"):
        pairs("d")


@pytest.mark.parametrize(
    "text", ["Ana\tB-PER\n\n", "Ana/B-PER\n", '{"tokens": ["Ana"], "tags": ["B-PER"]}\n']
)
def test_joined_files_lose_their_byte_order_marks(text):
    assert pairs(write("a", f"\ufeff{text}" * 2)) == [(["Ana"], ["B-PER"])] * 2


def test_offsets_into_joined_text_stay_true():
    text = "One came.\n\ufeffTwo left.\n"
    second = list(neurotag.read(write("a.txt", text)))[1]
    assert [text[a:b] for a, b in second.offsets] == second.tokens == ["Two", "left", "."]


def test_language_prefixes(caplog):
    assert pairs(table([f"en:{token}" for token in TOKENS], TAGS)) == [ANA] * 2
    assert "'en:', is removed" in caplog.text
    assert pairs("a.tsv", check=False)[0][0][0] == "en:Ana"


WORD = "1\tx\t_\tX\t_\t_\t_\t_\t_\t_\n\n"


@pytest.mark.parametrize(
    ("text", "documents"),
    [
        ("-DOCSTART- O\n\nx O\n\nx O\n\n-DOCSTART- O\n\nx O\n", ["a#1", "a#1", "a#2"]),
        ("x O\n\nx O\n\n-DOCSTART- O\n\nx O\n\n-DOCSTART- O\n", ["a#1", "a#1", "a#2"]),
        (f"# newdoc id = p\n{WORD}# sent_id = 2\n{WORD}# newdoc\n{WORD}", ["p", "p", "a#2"]),
        ("# newdoc id = p\nx\tO\n\nx\tO\n\n# doc_id = q\nx\tO\n", ["p", "p", "q"]),
        ("doc_id,sent_id,word,tag\np,1,x,O\n,2,x,O\nq,1,x,O\n", ["p", "p", "q"]),
        ('{"tokens": ["x"], "tags": ["O"], "document_id": 4}\n', ["4"]),
        ("x O\n\nx O\n", [None, None]),
    ],
)
def test_documents(text, documents):
    assert [sentence.document for sentence in neurotag.read(write("a", text))] == documents


def test_each_of_several_files_is_a_document():
    files = [write(name, "x O\n\ny O\n") for name in "ab"]
    assert [sentence.document for sentence in neurotag.read(files)] == ["a", "a", "b", "b"]


def test_the_advice_on_a_folder_reads_it():
    Path("d").mkdir()
    write("d/one.bio", "x\tO\n")
    with pytest.raises(NeurotagError, match="is a folder") as refusal:
        pairs("d")
    assert pairs(str(refusal.value).split("'")[1]) == [(["x"], ["O"])]


@pytest.mark.parametrize("name", [r"C:\Users\x", "Ana [work]"])
def test_a_home_folder_is_no_pattern(name, tmp_path, monkeypatch):
    home = tmp_path / name
    home.mkdir()
    monkeypatch.setattr(Path, "home", lambda: home)
    (home / "a.conll").touch()
    assert expand("~/*.conll") == expand("~/a.conll") == [home / "a.conll"]
    with pytest.raises(NeurotagError, match="no such file"):
        expand("b.conll")
