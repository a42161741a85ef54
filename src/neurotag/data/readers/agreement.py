"""Hold the tags and the spans of a record that has both to each other."""

from neurotag.data.options import typed
from neurotag.data.plan import TOKENS, LabelPlan, Plan, Record
from neurotag.data.readers.labels import over_tokens
from neurotag.data.readers.offsets import locate_tokens, placed_spans, token_spans
from neurotag.data.readers.paths import field_of, is_list
from neurotag.data.readers.raw_spans import listed_spans
from neurotag.data.source import Source
from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted
from neurotag.tags.schemes import TagSpan, find_spans, marks_spans


def require_agreement(
    record: Record,
    tokens: list[str],
    tag_field: LabelPlan,
    span_field: LabelPlan,
    plan: Plan,
    source: Source,
) -> None:
    """Say so if the spans that a record lists are not those that its tags spell.

    That is an error in what `predict` wrote, and a warning in any other file.
    """
    tags, value = (field_of(record.fields, str(own.name)) for own in (tag_field, span_field))
    if value is None or not is_list(tags) or not marks_spans(tags):
        return
    try:
        listed = listed_spans(value, span_field)
        if span_field.convention.unit == TOKENS:
            spans = token_spans(listed, tokens, span_field.convention, record.base)
        else:
            text = str(record.fields.get("text"))
            placed = placed_spans(listed, text, span_field.convention, 0, Source(""))
            spans = over_tokens(placed, locate_tokens(tokens, text))
        cause = _disagreement(find_spans(tags), spans, tokens)
    except NeurotagError as error:
        cause = str(error).removesuffix(".")
    if cause is None:
        return
    both = f"{quoted(tag_field.name)} and {quoted(span_field.name)}"
    choices = " or ".join(typed({"label": own.name}) for own in (tag_field, span_field))
    if plan.tool.name == "neurotag":  # which writes them alike, so someone has edited one
        raise NeurotagError(f"{both} disagree: {cause}. Mend one, or choose with {choices}.")
    warning = f"records have {both} that disagree, and only the first is read; see {choices}"
    source.warn(record.line, warning, cause)


def _disagreement(tagged: list[TagSpan], listed: list[TagSpan], tokens: list[str]) -> str | None:
    """Name a span that only the tags or only the list has. A list may add nested spans."""

    def is_nested(span: TagSpan) -> bool:
        return any(span.start < other.end and other.start < span.end for other in tagged)

    only_tagged = set(tagged) - set(listed)
    only_listed = {span for span in set(listed) - set(tagged) if not is_nested(span)}
    for spans, where in ((only_listed, "list of spans has"), (only_tagged, "tags have")):
        for kind, start, end in sorted(spans, key=lambda span: span.start):
            return f"only the {where} {quoted(' '.join(tokens[start:end]))} as {quoted(kind)}"
    return None
