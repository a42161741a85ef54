"""Choose the spans to suggest, from the model, `checkpoint` or `rules`, and the latest answers."""

from collections import Counter
from collections.abc import Iterable, Sequence

from neurotag.labelling.answers import Answer, Forecast
from neurotag.labelling.passages import Passage, Spans, flat
from neurotag.labelling.terms import TermCounts
from neurotag.text.document import CharSpan

_RECENT = 50  # answers, on which the model and the hints are compared


def suggested(
    passage: Passage, forecast: Forecast, answers: Sequence[Answer], unlearned: Iterable[Answer]
) -> Spans:
    """Give the suggestions for a sentence.

    Args:
        passage: The sentence.
        forecast: What the model and the hints say of it.
        answers: All so far, in order. For each type they show which of those two to believe.
        unlearned: Those that the model has yet to learn. Their terms are suggested too.
    """
    predicted, hinted = forecast.predicted, forecast.hinted
    if predicted is None or hinted is None:
        spans: Iterable[CharSpan] = predicted or hinted or ()
    else:
        lead = _lead_of_model(answers[-_RECENT:])
        spans = [span for span in hinted if lead[span.type] <= 0]
        spans += [span for span in predicted if lead[span.type] > 0]
    terms = TermCounts([(answer.passage, answer.spans) for answer in unlearned])
    return flat([*spans, *terms.spans(passage)])


def _lead_of_model(answers: Iterable[Answer]) -> Counter[str]:
    """Count, for each type, how many fewer mistakes the model has made than the hints."""
    lead = Counter[str]()
    for answer in answers:
        predicted, hinted = answer.forecast.predicted, answer.forecast.hinted
        if predicted is not None and hinted is not None:
            lead.update(span.type for span in set(hinted) ^ set(answer.spans))
            lead.subtract(span.type for span in set(predicted) ^ set(answer.spans))
    return lead
