"""A document is divided at its gold edges for training, and blind to them for scoring."""

from hypothesis import given, settings
from hypothesis import strategies as st

from neurotag.text.dividing import to_sentences
from neurotag.text.document import Boundaries, CharSpan, Document
from neurotag.text.origins import as_documents
from neurotag.text.segmenter import Segmenter

WORDS = ["Ada", "left", "St.", "Lima.", "Ho!", "didn't", "e-mail", "z. B.", "東京。", "(so)", "1."]
GAPS = [" ", " ", " ", "\n", "\n\n", "\r\n", "\t", "  "]
RULES = Segmenter()


@st.composite
def documents(draw):
    """Draw a text with spans of two tasks, which may nest, cross, cut words and join sentences."""
    pairs = st.tuples(st.sampled_from(WORDS), st.sampled_from(GAPS))
    text = "".join(word + gap for word, gap in draw(st.lists(pairs, min_size=1, max_size=15)))
    solid = st.sampled_from([i for i, character in enumerate(text) if not character.isspace()])
    tasks = {}
    for name in ("first", "second"):
        ends = draw(
            st.sets(st.tuples(solid, solid).map(lambda pair: tuple(sorted(pair))), max_size=3)
        )
        tasks[name] = [CharSpan("X", first, last + 1) for first, last in sorted(ends)]
    boundaries = Boundaries(is_record=draw(st.booleans()))
    return Document(text, tasks=tasks, boundaries=boundaries, start=draw(st.sampled_from([0, 7])))


def extents(spans, start=0):
    return sorted((span.start_char + start, span.end_char + start) for span in spans)


@settings(max_examples=60)
@given(documents(), st.booleans())
def test_for_training_the_tags_spell_every_span(document, keep_whole):
    sentences = list(to_sentences(document, RULES, keep_whole))
    assert "".join("".join(s.tokens) for s in sentences) == "".join(document.text.split())
    for name, spans in document.tasks.items():
        spelled = [
            (sentence.offsets[span.start][0], sentence.offsets[span.end - 1][1])
            for sentence in sentences
            for span in sentence.for_task(name).spans
        ]
        assert sorted(spelled) == extents(spans, document.start)


@settings(max_examples=60)
@given(documents())
def test_for_scoring_the_spans_have_no_say_and_each_counts_once(document):
    sentences = list(to_sentences(document, RULES, keep_whole=False, blind=True))
    assert [s.tokens for s in sentences] == [s.tokens for s in RULES.split(document.text)]
    for name, spans in document.tasks.items():
        kept = [span for sentence in sentences for span in sentence.labels[name].char_spans]
        assert extents(kept) == extents(spans, document.start)


@settings(max_examples=60)
@given(documents(), st.booleans())
def test_sentences_give_their_document_back(document, keep_whole):
    [again] = as_documents(to_sentences(document, RULES, keep_whole))
    assert (again.text, again.start) == (document.text, document.start)
    for name, spans in document.tasks.items():
        assert extents(again.tasks[name]) == extents(spans)
