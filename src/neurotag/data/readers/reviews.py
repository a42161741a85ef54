"""The `review` functions of known tools, which keep what annotators accepted."""

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from neurotag.data.plan import LEFT_OUT, Record
from neurotag.data.source import Source
from neurotag.errors import NeurotagError

ANSWERS = ("accept", "reject", "ignore")  # Prodigy's
_REFUSED = "records answered reject or ignore were left out"


def finished_annotation(fields: Mapping[str, Any], passes: Any, source: Source) -> Any:
    """Give the spans of a Label Studio task, which has an entry for each pass over its text."""
    if not passes and "data" in fields:
        source.warnings["tasks that have no annotation yet were left out"] += 1
        return LEFT_OUT
    if not isinstance(passes, list) or not any(_is_pass(item) for item in passes):
        return passes
    done = [p for p in filter(_is_pass, passes) if not _was_skipped(p)]
    done = [p for p in done if p.get("ground_truth")] or done
    if not done:
        source.warnings["tasks that were skipped were left out"] += 1
        return LEFT_OUT
    results = [[item for item in p["result"] or () if isinstance(item, dict)] for p in done]
    readings = [_spans_among(result) for result in results]
    if len({frozenset(json.dumps(v, sort_keys=True) for v in spans) for spans in readings}) > 1:
        raise NeurotagError(
            f"this text has {len(done)} finished annotations that differ. Export one for each, or "
            "mark one as the ground truth."
        )
    others = len(results[0]) - len(readings[0])
    source.warnings["results that are not spans were left out"] += others
    return readings[0]


def _is_pass(item: Any) -> bool:
    return isinstance(item, dict) and "result" in item


def _was_skipped(one_pass: dict[str, Any]) -> bool:
    return any(map(one_pass.get, ("was_cancelled", "cancelled", "skipped")))


def _spans_among(results: list[dict[str, Any]]) -> list[Any]:
    """Give the results that are spans. A choice or a comment on a span has its offsets too."""
    placed = [r for r in results if isinstance(r.get("value"), dict) and "start" in r["value"]]
    remarks = ("choices", "textarea", "rating", "number", "taxonomy")
    spans = [result["value"] for result in placed if result.get("type") not in remarks]
    return spans or [result["value"] for result in placed if result.get("type") == "taxonomy"]


def unless_failed(fields: Mapping[str, Any], spans: Any, source: Source) -> Any:
    """Leave out what Ground Truth could not get labelled."""
    about = [value for value in fields.values() if isinstance(value, dict)]
    if spans is None and any("failure-reason" in value for value in about):
        source.warnings["records that Ground Truth failed to have labelled were left out"] += 1
        return LEFT_OUT
    return spans


def of_all_annotators(fields: Mapping[str, Any], spans: Any, source: Source) -> Any:
    """Keep the spans that are filed under each annotator's name, and say if there are several."""
    if isinstance(spans, Mapping) and spans == fields.get("annotations") and len(spans) > 1:
        source.warnings["texts have several annotators, whose spans were all put together"] += 1
    return spans


def accepted_answers(fields: Mapping[str, Any], spans: Any, source: Source) -> Any:
    """Leave out the records and the spans that were answered reject or ignore in Prodigy."""
    if _is_refused(fields):
        source.warnings[_REFUSED] += 1
        return LEFT_OUT
    if not isinstance(spans, list):
        return spans
    source.warnings["spans answered reject or ignore were left out"] += sum(map(_is_refused, spans))
    return [span for span in spans if not _is_refused(span)]


def _is_refused(item: Any) -> bool:
    return isinstance(item, Mapping) and item.get("answer") in ("reject", "ignore")


def is_question(fields: Any) -> bool:
    """Say whether a record of Prodigy's may be a yes-or-no question about one span."""
    match fields:
        case {"answer": _, "text": str(), "spans": [dict()]}:
            return fields.get("_view_id", "ner") == "ner"
    return False


def merged_answers(records: Iterable[Record], source: Source) -> Iterator[Record]:
    """Give one record for each text, with all its accepted spans. They come after any others."""
    merged: dict[str, Record] = {}
    for record in records:
        fields = record.fields
        if not is_question(fields):
            yield record
        elif _is_refused(fields):
            source.warnings[_REFUSED] += 1
        else:
            first = record._replace(fields={**fields, "spans": []}, is_complete=False)
            merged.setdefault(fields["text"], first).fields["spans"].extend(fields["spans"])
    source.warnings[
        "texts were put together from yes-or-no answers. An entity that nobody was asked about "
        "counts as O, unless data.unknown_tag=_ is set"
    ] += len(merged)
    yield from merged.values()
