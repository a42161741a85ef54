"""Look at a source's sample once, and give the plan by which all of it is read."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from neurotag.data.options import KEEP, Column, ReadOptions, Tags, typed
from neurotag.data.plan import IN_MEMORY, RAW_FORMATS, Kind, Plan, Policy
from neurotag.data.readers import conllu
from neurotag.data.sniff.formats import format_of, read_by
from neurotag.data.sniff.plausibility import misses_words, with_sample_weighed
from neurotag.data.sniff.training_settings import plan_as_trained
from neurotag.data.sniff.undecided import MissingLabelError, Settings, UndecidedError
from neurotag.data.source import Source
from neurotag.errors import NeurotagError
from neurotag.system.terminal import quoted
from neurotag.tags.roles import Role, role_of
from neurotag.text.dividing import as_read
from neurotag.text.document import Document
from neurotag.text.segmenter import Segmenter
from neurotag.text.sentence import Sentence

_SAMPLE_ITEMS, _SAMPLE_TOKENS = 200, 2_000
_MOST_CHOICES = 8
_NUMBERS_AS_NAMES = [str(number) for number in range(1_000)]
_NOT_FOR_BARE_FILES = (*conllu.COLUMNS, "pos")


class Trial(NamedTuple):
    """What a plan makes of the start of a source."""

    items: list[Document | Sentence]
    bad: int  # records
    problem: str | None  # that of the first bad record, or what stopped the reading


def sniff(source: Source, options: ReadOptions) -> Plan:
    """Give the plan for a source, which is then still whole.

    Raises:
        NeurotagError: If the sample does not settle it. Any setting that the message advises has
            been seen to read the sample.
    """
    if options.characters:  # segmentation makes its own tags
        options = replace(options, tags=Tags.IGNORED)
    try:
        return plan_as_trained(source, options, _weighed_plan, _is_read_whole)
    except UndecidedError as error:
        raise source.error(error.line, _advised(error, source, options)) from None


def _weighed_plan(source: Source, options: ReadOptions) -> Plan:
    """Give a plan, and hold it to what it makes of the sample."""
    if options.tasks and options.tags is not Tags.IGNORED:
        return _of_all_tasks(source, options)
    form = format_of(source, options)
    plan = form.plan(source, options)
    plan = replace(
        plan,
        format=form.name,
        opening=source.opening,
        labels=tuple(replace(own, unknown_tag=options.unknown_tag) for own in plan.labels),
        policy=Policy.of(options),
        warnings=(*source.opening.warnings, *plan.warnings),
    )
    has_spans = any(labels.kind in (Kind.SPANS, Kind.MARKUP) for labels in plan.labels)
    was_parsed = plan.table is not None or plan.format not in (*RAW_FORMATS, IN_MEMORY)
    if not (has_spans or was_parsed):
        return plan
    return with_sample_weighed(plan, try_plan(source, plan).items, was_parsed)


def try_plan(source: Source, plan: Plan) -> Trial:
    """Read the start of a source, with its spans as they are listed."""
    policy = replace(plan.policy, overlaps=KEEP, rename={}, keep_records=False)
    if policy.tag_names is None and plan.table is None and plan.format != IN_MEMORY:
        policy = replace(policy, tag_names=_NUMBERS_AS_NAMES)  # whose lack is a fault of its own
    trial = source.preview()
    items: list[Document | Sentence] = []
    tokens, problem = 0, None
    try:
        for item in read_by(replace(plan, policy=policy), trial):
            items.append(item)
            tokens += len(item.tokens) if isinstance(item, Sentence) else item.text.count(" ") // 4
            if len(items) >= _SAMPLE_ITEMS or tokens >= _SAMPLE_TOKENS:
                break
    except NeurotagError as error:  # the real reading will raise it too
        problem = str(error)
    return Trial(items, trial.bad_records.count, trial.bad_records.first_problem or problem)


def _is_read_whole(source: Source, plan: Plan) -> bool:
    trial = try_plan(source, plan)
    return len(trial.items) > trial.bad


def _of_all_tasks(source: Source, options: ReadOptions) -> Plan:
    """Plan each task alone, and give one plan that reads those that the source has in one pass."""
    plans: dict[str, Plan] = {}
    for label in options.tasks:
        own = options.for_task(label)
        if own.unknown_tag == conllu.EMPTY and role_of(label, True) is Role.FEATURES:
            own.unknown_tag = None  # a word may have no features
        with suppress(MissingLabelError):
            plan = _weighed_plan(source, own)
            if not plan.labels or plan.labels[0].name is not None:
                plans[str(label)] = plan
    if not plans:
        plans[_unnamed_task(options.tasks)] = _weighed_plan(source, replace(options, tasks=[]))
    first = next(iter(plans.values()))
    if len({(plan.tokens, plan.tokens is None and plan.text) for plan in plans.values()}) > 1:
        raise UndecidedError(
            f"{' and '.join(plans)} do not label the same tokens",
            ({"token": plan.tokens or plan.text} for plan in plans.values()),
        )
    said = [
        line for plan in plans.values() for line in plan.description if "not reading" not in line
    ]
    if missing := [str(label) for label in options.tasks if str(label) not in plans]:
        said.append(f"it has {', '.join(plans)}, and no {', '.join(missing)}")
    return replace(
        first,
        text=next((plan.text for plan in plans.values() if plan.text is not None), None),
        labels=tuple(
            replace(own, task=task) for task, plan in plans.items() for own in plan.labels
        ),
        main_task=str(options.tasks[0]),
        passed_over=frozenset().union(*(plan.passed_over for plan in plans.values())),
        description=tuple(dict.fromkeys(said)),
        warnings=tuple(dict.fromkeys(w for plan in plans.values() for w in plan.warnings)),
    )


def _unnamed_task(labels: list[Column]) -> str:
    """Give the task of an input that names none: the only one that is not a treebank's column."""
    tasks = list(map(str, labels))
    others = [task for task in tasks if task.lower() not in _NOT_FOR_BARE_FILES]
    if len(others) != 1 or others[0].removeprefix("-").isdecimal():
        raise UndecidedError(
            f"it has none of the labels {', '.join(tasks)}",
            otherwise="Give it a header line that names its columns, or number them in data.label.",
        )
    return others[0]


def _advised(error: UndecidedError, source: Source, options: ReadOptions) -> str:
    """Write the message that offers those of an error's choices that read the sample."""
    offers = []
    for choice in error.choices[:_MOST_CHOICES]:
        if (reading := next(_readings(source, options, choice, depth=2), None)) is not None:
            offers.append(typed(choice) + reading)
    advice = f"Set {', or '.join(offers)}." if offers else error.otherwise
    afterword = error.afterword if offers or not error.choices or "check" in error.afterword else ""
    return " ".join(filter(None, [f"{error}.", advice, afterword]))


def _readings(source: Source, options: ReadOptions, choice: Settings, depth: int) -> Iterator[str]:
    """Yield what a choice makes of the sample, if it reads it, or leads to a choice that does."""
    own = replace(options, **choice)
    if "label" in choice:
        own.tasks = []
    try:
        trial = try_plan(source, _weighed_plan(source, own))
    except UndecidedError as error:
        for further in error.choices[:_MOST_CHOICES] if depth else ():
            yield from ("" for _ in _readings(source, own, further, depth - 1))
        return
    except NeurotagError:
        return
    good = list(filter(_has_a_tag_for_each_token, trial.items))
    bad = trial.bad + len(trial.items) - len(good)
    if len(good) > bad and not ("token" in choice and misses_words(good)):
        yield f" to read {_first_reading(good)}"


def _has_a_tag_for_each_token(item: Document | Sentence) -> bool:
    if isinstance(item, Sentence):
        return item.tags is None or len(item.tags) == len(item.tokens)
    return not item.token_tags or all(map(_has_a_tag_for_each_token, as_read(item, Segmenter())))


def _first_reading(items: list[Document | Sentence]) -> str:
    """Show the first span of a sample, or else its first words."""
    for item in items:
        if isinstance(item, Document):
            found = [(span.text, span.type) for span in item.spans]
        else:
            found = [(" ".join(item.tokens[start:end]), kind) for kind, start, end in item.spans]
        if found:
            return f"{quoted(found[0][0], 40)} as {quoted(found[0][1], 30)}"
    first = items[0]
    if isinstance(first, Document):
        return quoted(first.text, 40)
    pairs = zip(first.tokens, first.tags or (), strict=False)
    return quoted(" ".join(f"{word}/{tag}" for word, tag in pairs) or " ".join(first.tokens), 40)
