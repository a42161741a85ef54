"""Plan the reading of records: where they are, whose they are, and what their fields hold."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import islice

from neurotag.data.checks.pointers import pointer_error, points_elsewhere
from neurotag.data.checks.unread_fields import label_fields, lists_spans
from neurotag.data.column_kinds import are_span_tags
from neurotag.data.names import MAY_NAME_SPANS, TAG_NAMES, TASK_NAMES, TOKEN_NAMES, plain_name
from neurotag.data.options import ReadOptions, Tags, typed
from neurotag.data.plan import (
    FIELD_FOR_EACH_TYPE,
    NO_TOOL,
    OWN_FIELDS,
    Kind,
    LabelPlan,
    Plan,
    Record,
)
from neurotag.data.readers.nesting import unwrapped_values
from neurotag.data.readers.paths import field_of, steps_of, unpacked
from neurotag.data.sniff.input_fields import find_inputs
from neurotag.data.sniff.label_fields import LabelFinder
from neurotag.data.sniff.nesting import record_paths
from neurotag.data.sniff.record_sample import RecordSample, is_empty, leaf
from neurotag.data.sniff.tools import tool_named, tool_of
from neurotag.data.sniff.undecided import UndecidedError, each_of
from neurotag.data.source import RecordSource
from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted

SAMPLE = 200  # records
_FARTHEST = 100_000  # records that are looked through for labels, if the first have none
_ADD_LABELS = 'Add "tags" with one for each token, or "spans".'


def find_records(source: RecordSource, options: ReadOptions) -> Plan:
    """Give a plan that has only the paths to a source's records, and their tool."""
    values = [value for _, value in islice(source.preview().values(), SAMPLE)]
    given = [options.records] if isinstance(options.records, str) else options.records
    paths = tuple(map(str, given or record_paths(values, options)))
    if options.tool is not None:
        return Plan(records=paths, tool=tool_named(options.tool))
    tool = tool_of(values)
    if paths and tool is NO_TOOL:
        inner = islice(unwrapped_values(source.preview(), paths), SAMPLE)
        tool = tool_of([value for _, value, _ in inner])
    return Plan(records=paths, tool=tool)


def are_table_rows(records: list[Record], options: ReadOptions) -> bool:
    """Say whether the records hold no lists, but single words, or tags in a string."""
    columns: dict[str, list[str]] = {}
    for record in records:
        for name, value in record.fields.items():
            if isinstance(value, list | tuple | Mapping) or hasattr(value, "shape"):
                return False
            if isinstance(value, str):
                columns.setdefault(plain_name(name), []).append(value)
    if not records:
        return False
    if options.sentence is not None or any(n in columns for n in TOKEN_NAMES if n != "text"):
        return True
    named = [plain_name(options.label), *TAG_NAMES, *TASK_NAMES]
    items = [" ".join(columns[name]).split() for name in named if name in columns]
    return any(tags and are_span_tags(tags) for tags in items)


def plan_fields(records: Iterable[Record], plan: Plan, options: ReadOptions) -> Plan:
    """Add to a plan the fields that hold the inputs and the labels of these records."""
    records = iter(records)
    first = list(islice(records, SAMPLE))
    if not first:
        return plan
    if plan.tool.refusal is not None and options.tags is not Tags.IGNORED:
        raise UndecidedError(plan.tool.refusal.removesuffix("."), line=first[0].line)
    try:
        return _with_fields(first, records, plan, options)
    except UndecidedError as error:
        error.line = error.line or first[0].line
        raise
    except NeurotagError as error:
        raise UndecidedError(str(error).removesuffix("."), line=first[0].line) from None


def _with_fields(
    first: list[Record], rest: Iterator[Record], plan: Plan, options: ReadOptions
) -> Plan:
    sample = RecordSample(first, plan.tool, options)
    sample.options = options = _with_tool_settings(sample)
    inputs = find_inputs(sample)
    plan = replace(plan, features=tuple(map(str, options.features)), **inputs._asdict())
    texts = sample.texts(inputs.text) if inputs.text and options.check else []
    if texts and all(points_elsewhere(text, plan.tool.has_pointers) for text in texts):
        raise pointer_error(str(inputs.text), texts[0])
    if options.tags is Tags.IGNORED:
        return _finished(plan, sample, None)
    if later := _later_labelled(first, rest, plan, options):
        sample = RecordSample([*later, *first], plan.tool, options)
    finder = LabelFinder(sample, inputs)
    labels = finder.find()
    if labels is None and options.tags is Tags.REQUIRED:
        raise UndecidedError(
            f"found no tags or spans among {sample}",
            each_of("label", finder.usable()),
            otherwise=_ADD_LABELS,
        )
    plan = replace(plan, **finder.inputs._asdict())
    if labels is not None and labels.kind is Kind.MARKUP:
        plan = replace(plan, text=labels.name)
    return _with_unread_fields(_finished(plan, sample, labels), finder)


def _with_tool_settings(sample: RecordSample) -> ReadOptions:
    """Fill in what the user has not set from the tool's row, and from a tagged table's columns."""
    options = sample.options
    own = dict(sample.tool.settings)
    if options.is_predicted:  # a tagged table keeps its gold columns beside those that were added
        task = options.trained_label
        added = [f"predicted_{task}_tags", f"{task}_tags", "predicted_tags"]
        if found := [name for name in added if name in sample.top]:
            own["label"] = found[0]
        options = replace(options, trained_token="predicted_tokens")
    if options.token is not None:
        own.pop("text", None)
    for key in own.keys() & {"token", "text", "label"}:
        if sample.find(own[key]) is None:
            del own[key]
    return replace(options, **{key: own[key] for key in own if getattr(options, key) is None})


def _later_labelled(
    first: list[Record], rest: Iterator[Record], plan: Plan, options: ReadOptions
) -> list[Record]:
    """Look further for labels if the first records have none, as those of a sorted file do."""
    inputs = frozenset(map(str, [plan.tokens, plan.text, *(options.ignore or ())]))

    def has_labels(record: Record) -> bool:
        if options.label not in (None, OWN_FIELDS, FIELD_FOR_EACH_TYPE):
            return bool(unpacked(field_of(record.fields, str(options.label))))
        return any(label_fields(record.fields, inputs))

    if any(map(has_labels, first)):
        return []
    start = next(filter(has_labels, islice(rest, _FARTHEST)), None)
    return [] if start is None else [start, *filter(has_labels, islice(rest, 10 * SAMPLE))][:SAMPLE]


def _finished(plan: Plan, sample: RecordSample, labels: LabelPlan | None) -> Plan:
    """Drop a text that only stands beside its tokens, and describe what is read from where."""
    places_tokens = plan.tokens and isinstance(sample.first_item(str(plan.tokens)), Mapping)
    if plan.tokens and not places_tokens and (labels is None or labels.kind is not Kind.SPANS):
        plan = replace(plan, text=None)
    is_markup = labels is not None and labels.kind is Kind.MARKUP
    roles = {
        "tokens": plan.tokens,
        "text": None if is_markup else plan.text,
        "vectors": plan.vectors,
    }
    said = [f"as {plan.tool.name} writes it"] if plan.tool is not NO_TOOL else []
    said += [f"records from {', '.join(map(quoted, plan.records[:5]))}"] if plan.records else []
    said += [f"{role} from {quoted(name)}" for role, name in roles.items() if name is not None]
    if labels is not None:
        where = {
            OWN_FIELDS: "each record's own fields",
            FIELD_FOR_EACH_TYPE: "a field for each type",
        }
        said.append(f"{labels.kind.value} from {where.get(str(labels.name), quoted(labels.name))}")
        if labels.schema is not None and labels.schema.start is not None:
            said.append(str(labels.convention))
    own = () if labels is None else (labels,)
    return replace(plan, labels=own, names=tuple(sample.top), description=tuple(said))


def _with_unread_fields(plan: Plan, finder: LabelFinder) -> Plan:
    """Warn of the sample's labels that are not read, and note the fields that need no watching."""
    sample = finder.sample
    read = _read_fields(plan, sample)
    type_fields = set(finder.type_fields() if FIELD_FOR_EACH_TYPE in read else [])
    seen = frozenset(read | type_fields)
    found = (name for record in sample.records for name in label_fields(record.fields, seen))
    unread = list(dict.fromkeys(found))
    # A field that has been empty so far, or that holds others, may yet turn out to hold labels.
    filled = {
        name
        for name, value in sample.examples.items()
        if not (is_empty(value) or isinstance(value, Mapping))
    }
    plan = replace(plan, passed_over=frozenset((read | filled | set(unread)) - type_fields))
    if unread and plan.labels:
        said = f"not reading {', '.join(map(quoted, unread[:8]))}"
        plan = replace(plan, description=(*plan.description, said))
    if warning := _unread_labels_warning(plan, finder, seen, unread):
        plan = replace(plan, warnings=(*plan.warnings, warning))
    return plan


def _read_fields(plan: Plan, sample: RecordSample) -> set[str]:
    """Give the fields that a plan reads, and those that the user has said to ignore."""
    read = {str(name) for name in (plan.tokens, plan.text, plan.vectors, *plan.features)}
    read |= {str(own.name) for labels in plan.labels for own in (labels, labels.twin) if own}
    # A list that a path goes through is read with it. An object may hold other labels too.
    outer = {steps_of(name)[0] for name in read}
    read |= {name for name in outer if not isinstance(sample.examples.get(name), Mapping)}
    if OWN_FIELDS in read:
        paths = (path for labels in plan.labels for path in labels.schema or () if path)
        read |= {steps_of(path)[0] for path in paths}
    return read | set(sample.options.ignore or ())


def _unread_labels_warning(
    plan: Plan, finder: LabelFinder, seen: frozenset[str], unread: list[str]
) -> str | None:
    """Warn if no labels are read though there seem to be some, or if other spans could be."""
    sample = finder.sample
    usable = [n for n in finder.usable() if not any(_on_one_path(n, other) for other in seen)]
    if not plan.labels:
        named = [name for name in sample.top if MAY_NAME_SPANS.fullmatch(name) and name not in seen]
        if not (unread or usable or named):
            return None
        fix = f"Set {_as_choices(usable)}." if usable else _ADD_LABELS
        return f"it is read with no labels, since none were found among {sample}. {fix}"
    spans = [n for n in usable if lists_spans(leaf(n), sample.examples[n]) and "predict" not in n]
    if not spans or finder.options.label is not None:
        return None
    return (
        f"the labels are from {quoted(plan.labels[0].name)}, and other spans are not read. "
        f"For those, set {_as_choices(spans)}."
    )


def _as_choices(fields: list[str]) -> str:
    return " or ".join(typed({"label": name}) for name in fields)


def _on_one_path(first: str, second: str) -> bool:
    """Say whether two fields are the same, or one lies inside the other."""
    return all(a == b for a, b in zip(steps_of(first), steps_of(second), strict=False))
