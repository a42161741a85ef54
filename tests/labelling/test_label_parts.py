"""The parts of `neurotag label` that only compute."""

from neurotag.labelling.answers import Answer, Forecast
from neurotag.labelling.curve import learning_curve
from neurotag.labelling.passages import Passage
from neurotag.labelling.terms import TermCounts
from neurotag.text.document import CharSpan
from neurotag.text.segmenter import Segmenter


def example(text, **words_by_type):
    starts = {kind: text.index(words) for kind, words in words_by_type.items()}
    spans = (CharSpan(kind, a, a + len(words_by_type[kind])) for kind, a in starts.items())
    return Passage(text, text, Segmenter()(text)), tuple(spans)


def test_the_score_forgets_early_mistakes_and_ignores_sentences_with_suggestions():
    passage, spans = example("Ada left Lima", PER="Ada", LOC="Lima")
    wrong, right, suggested = Forecast(True, ()), Forecast(True, spans), Forecast(False, ())
    forecasts = [wrong] * 5 + [right, suggested] * 15
    curve = learning_curve(Answer(passage, spans, 1, 6.0, own) for own in forecasts)
    assert len(curve) == 20 and curve[4].f1 == 0
    assert curve[-2].f1 == 2 * 28 / (28 + 30)
    assert (curve[-1].f1, curve[-1].spans, curve[-1].minutes) == (1, 30, 3.4)


def test_a_term_is_disputed_only_where_the_other_sentences_agree_against_it():
    usual = [example(f"We left Lima {n}", LOC="Lima") for n in range(4)]
    missed, mistyped = example("Lima is big"), example("See Lima", PER="Lima")
    stray, longer = example("We sang", PER="We"), example("At Lima Steel", ORG="Lima Steel")
    counts = TermCounts([*usual, missed, mistyped, stray, longer])
    assert counts.dispute(*missed).spans == (CharSpan("LOC", 0, 4),)
    assert counts.dispute(*mistyped).spans == (CharSpan("LOC", 4, 8),)
    assert counts.dispute(*stray)[:2] == ((), 4 / 5)
    assert counts.dispute(*longer)[:2] == (longer[1], 0)
    assert counts.dispute(*usual[0])[:2] == (usual[0][1], 0)
    passage, spans = example("We saw Lima Steel, Limas and so on", ORG="Lima Steel")
    assert counts.spans(passage) == spans
