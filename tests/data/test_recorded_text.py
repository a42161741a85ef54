"""What a corpus keeps of the raw text of its sentences."""

import logging

import pytest

import neurotag
from neurotag.data.corpus import Corpus
from neurotag.text.treebank_text import running_text


def treebank(*lines):
    rows = [line.split(" ") if line[:1].isdecimal() else [line] for line in lines]
    cells = [[*row[:2], "_", "X", *"_____", *(row[2:] or "_")] if row[1:] else row for row in rows]
    return "".join("\t".join(row) + "\n" for row in cells)


def test_a_treebank_gives_back_its_running_text(tmp_path):
    (tmp_path / "a.conllu").write_text(
        treebank(
            *("# text = Va  au port.", "1 Va", "2-3 au", "2 à", "3 le", "3.1 est"),
            *("4 port SpaceAfter=No", "5 . SpaceAfter=No", ""),
            *("# text = Not what the tokens spell", "1 Oui SpaceAfter=No", "2 !", ""),
            *("# newpar", "1-2 Du", "1 De", "2 le", "3 pain", ""),
        ),
        encoding="utf-8",
    )
    corpus = Corpus.write(neurotag.read(tmp_path / "a.conllu"), tmp_path / "a.arrow")
    sentences = list(corpus.with_text())
    assert sentences[0].offsets == [(0, 2), (4, 6), (4, 6), (7, 11), (11, 12)]
    assert list(running_text(sentences)) == ["Va  au port.Oui!\n", "\n", "Du pain\n", "\n"]


def test_a_treebank_that_says_nothing_of_spaces_has_no_text(tmp_path):
    (tmp_path / "a.conllu").write_text(treebank("1 Oui", "2 !", ""))
    corpus = Corpus.write(neurotag.read(tmp_path / "a.conllu"), tmp_path / "a.arrow")
    assert [sentence.text for sentence in corpus.with_text()] == [None]


def test_tasks_may_cut_a_word_in_different_places(tmp_path):
    record = {"text": "서울역에서 왔다", "city": [[0, 2, "LOC"]], "stop": [[0, 3, "FAC"]]}
    read = list(neurotag.read([record], label=["city", "stop"]))
    [kept] = Corpus.write(read, tmp_path / "a.arrow")
    assert [kept] == read and kept.origin.text == record["text"]
    assert kept.tokens == ["서울", "역", "에서", "왔다"]
    assert kept.tasks == {"city": ["B-LOC", "O", "O", "O"], "stop": ["B-FAC", "I-FAC", "O", "O"]}


@pytest.mark.parametrize(
    ("text", "span", "advice"),
    [
        ("To Oslo now", [3, 6], "set data.inclusive_end=true"),
        ("To Oslo now", [4, 8], "subtract 1 from each."),
        ("To Oslo now", [4, 7], "subtract 1 from each start"),
        ("Menin Osloon eilen", [6, 10], None),
        ("어제 서울에 갔다", [3, 5], None),
    ],
)
def test_only_offsets_that_are_off_by_one_are_blamed(text, span, advice, caplog):
    list(neurotag.read([{"text": text, "spans": [[*span, "LOC"]]}] * 5))
    warnings = [record.message for record in caplog.records if record.levelno >= logging.WARNING]
    assert [advice in warning for warning in warnings] == ([True] if advice else [])
