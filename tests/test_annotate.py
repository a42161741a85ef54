"""Documents from a tagger, and how a notebook shows them."""

import pickle
from itertools import count, repeat

import pytest
from support import ROOT

import neurotag
from neurotag import CharSpan, Document, NeurotagError

TEXT = "  😀 Omar  Haddad left Lima.\r\n\r\nwe met Ada today "


@pytest.fixture(scope="module")
def tagger(ner_run):
    return neurotag.load(ner_run)


def test_a_document_keeps_its_text_and_places_its_spans_in_it(tagger):
    document = tagger.annotate(TEXT)
    assert (document.text, document.id) == (TEXT, None)
    assert document.sentences == tagger.predict_text(TEXT) and len(document.sentences) == 2
    found = [(span.type, TEXT[span.start_char : span.end_char]) for span in document.spans]
    assert found[-2:] == [("LOC", "Lima"), ("PER", "Ada")]
    assert [(span.type, span.text) for span in document.spans] == found
    assert document.spans[-1].probability == document.sentences[-1].spans[-1].probability
    copy = pickle.loads(pickle.dumps(document))
    assert copy == document and copy.spans[-1].probability == document.spans[-1].probability


def test_every_task_has_its_spans():
    tagger = neurotag.load(ROOT / "tests/checkpoints/format2/tasks.ckpt")
    document = tagger.annotate("Ada left Port Ellen.\nwe met Omar Haddad today")
    assert list(document.tasks) == list(document.sentences[0].tasks) and any(
        document.tasks.values()
    )
    for name, spans in document.tasks.items():
        expected = [span for own in document.sentences for span in own.tasks[name].spans]
        assert [(s.text, s.depth) for s in spans] == [(s.text, s.depth) for s in expected]


def test_texts_are_batched_together_and_a_blank_one_keeps_its_place(tagger, monkeypatch):
    calls, usual = [], tagger.engine.tag_batches
    monkeypatch.setattr(tagger.engine, "tag_batches", lambda *a: calls.append(1) or usual(*a))
    texts = ["", "Ada left Lima.", " \n", "hello .\nZoé left Köln.", ""]
    documents = list(tagger.annotate_many(texts))
    assert [document.text for document in documents] == texts and len(calls) == 1
    assert [(len(d.sentences), len(d.spans)) for d in documents[:4]] == [
        (0, 0),
        (1, 2),
        (0, 0),
        (2, 2),
    ]


@pytest.mark.parametrize(
    ("text", "most_read"), [("Ada left Lima. " * 20, 500), ("", 40_000), (" " * 10_000, 10)]
)
def test_an_endless_stream_is_read_no_further_than_it_must_be(tagger, text, most_read):
    read = count()
    texts = (text for _ in zip(repeat(None, 100_000), read, strict=False))
    assert next(tagger.annotate_many(texts)).text == text
    assert next(read) < most_read


def test_a_given_document_keeps_its_id_and_its_own_spans_have_no_say(tagger):
    gold = Document("Ada left Lima. Zoé left.", "a7", {"tags": [CharSpan("X", 11, 17)]})
    found = tagger.annotate(gold)
    assert found.id == "a7" and found.spans == tagger.annotate(gold.text).spans
    assert (
        len(found.sentences) == 2 and gold.spans == [CharSpan("X", 11, 17)] and not gold.sentences
    )


def test_a_text_can_be_kept_whole(tagger):
    [sentence] = tagger.annotate("Ada left.\nZoé left.", keep_whole=True).sentences
    assert sentence.tokens == ["Ada", "left", ".", "Zoé", "left", "."]


def test_slips_get_a_message(tagger):
    for slip, advice in (
        (lambda: tagger.annotate(["Ada", "left"]), "use annotate_many"),
        (lambda: tagger.annotate_many("Ada left"), "use annotate"),
        (lambda: list(tagger.annotate_many(["Ada", None])), "Text 2 is None"),
    ):
        with pytest.raises(NeurotagError, match=advice):
            slip()


@pytest.mark.slow
def test_a_notebook_shows_the_text_as_it_is_with_nested_and_crossing_spans(page):
    text = "😀 Bank of Lima Road\n\t<img src=x onerror=\"document.title='run'\"> &amp;"
    spans = [CharSpan("LOC", 10, 14), CharSpan("ORG", 2, 14), CharSpan('"><b>', 10, 19)]
    page.set_content(Document(text, tasks={"tags": spans})._repr_html_())
    assert page.locator("img, b").count() == 0 and page.title() == ""
    assert page.locator("mark > small").all_inner_texts() == ["LOC", "ORG", '"><b>']
    page.locator("small").evaluate_all("labels => labels.forEach(label => label.remove())")
    assert page.locator("div").inner_text() == text
    marks = [
        (mark.get_attribute("title"), mark.inner_text()) for mark in page.locator("mark").all()
    ]
    assert marks == [
        ("ORG", "Bank of Lima"),
        ('"><b>', "Lima"),
        ("LOC", "Lima"),
        ('"><b>', " Road"),
    ]


def test_a_notebook_says_how_much_of_a_long_text_it_leaves_out():
    spans = [CharSpan("X", start, start + 1) for start in (0, 150_000)]
    shown = Document("a " * 100_000, tasks={"tags": spans})._repr_html_()
    assert "100,000 more characters" in shown and shown.count("<mark") == 1
