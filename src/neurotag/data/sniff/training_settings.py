"""Read a file as a model's training file was read, if it is a file of that kind."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from neurotag.data.column_kinds import NUMBERS, PROSE, WORDS
from neurotag.data.options import (
    CONVENTION_SETTINGS,
    SPAN_PATHS,
    SPAN_SETTINGS,
    ReadOptions,
    ReadSettings,
    SavedPlan,
    Tags,
    typed,
)
from neurotag.data.plan import IN_MEMORY, RAW_FORMATS, Plan
from neurotag.data.sniff.undecided import UndecidedError
from neurotag.data.source import Source, TextSource
from neurotag.errors import NeurotagError

log = logging.getLogger(__name__)

Planner = Callable[[Source, ReadOptions], Plan]
Reads = Callable[[Source, Plan], bool]  # whether a plan reads most of a source's sample
Probe = Callable[[ReadOptions], SavedPlan | None]  # the plan under some options, if they read

# The others choose the data, as `sheet` does, or belong to the model, as `features` does.
# fmt: off
_SETTINGS = (
    "format", "delimiter", "quotes", "header", "comments", "records", "tool", "token", "text",
    "label", "sentence", "document", "overlaps", *SPAN_SETTINGS, "ignore", "bad_records", "check",
)
# fmt: on
_ABOUT_TAGS = ("label", "overlaps", *SPAN_SETTINGS, "ignore", "bad_records")
_ROLES = ("token", "text", "label", *SPAN_PATHS)


def plan_as_trained(source: Source, options: ReadOptions, planner: Planner, reads: Reads) -> Plan:
    """Give the plan under the user's settings, those that the run was given, and the run's plan.

    The run's plan settles what this file's sample leaves open, and holds for a file that has the
    very columns or fields of the training file.
    """

    def tried(own: ReadOptions) -> Plan | None:
        try:
            plan = planner(source, own)
        except NeurotagError:
            return None
        has_labels = plan.labels or own.tags is not Tags.REQUIRED
        return plan if has_labels and reads(source, plan) else None

    def probe(own: ReadOptions) -> SavedPlan | None:
        if own.format in ("json", "jsonl") and isinstance(source, TextSource):
            return None  # it would have been opened as records
        plan = tried(own)
        return None if plan is None else plan.saved()

    def as_saved(keys: tuple[str, ...]) -> Plan | None:
        settings = saved.settings if saved is not None and not options.tasks else {}
        left = {k: settings[k] for k in keys if k in settings and getattr(options, k) is None}
        if not left or isinstance(left.get("label"), list) or options.label or options.token:
            return None
        return tried(replace(options, **left))

    saved = options.trained_plan
    is_file = source.opening.format != IN_MEMORY or source.name == "DataFrame"
    if options.trained_settings is not None and is_file:
        options = _with_run_settings(options, options.trained_settings, source.name, probe)
    try:
        plan = planner(source, options)
    except UndecidedError:
        rescued = as_saved((*_ROLES, *CONVENTION_SETTINGS))
        if rescued is None or saved is None or not _has_trained_fields(rescued.saved(), saved):
            raise
        log.info(
            f"{source.name} leaves its reading open, so it is read by the training file's plan."
        )
        return rescued
    found = plan.saved()
    if saved is None or _fields_of(found) != _fields_of(saved):
        return plan
    roles = _ROLES[:2] if options.tags is Tags.IGNORED else _ROLES
    if all(found.settings.get(key) == saved.settings.get(key) for key in roles):
        return plan
    return as_saved(_ROLES) or plan


def _fields_of(plan: SavedPlan) -> tuple[object, ...]:
    """Give what a file has, whichever of its columns or fields are read."""
    return plan.format, plan.kinds, plan.names


def _has_trained_fields(found: SavedPlan, saved: SavedPlan) -> bool:
    is_as_wide = len(found.kinds) == len(saved.kinds)
    return found.format == saved.format and is_as_wide and set(found.names) >= set(saved.names)


def _with_run_settings(
    options: ReadOptions, trained: ReadSettings, name: str, probe: Probe
) -> ReadOptions:
    """Add the settings that the run was given to the user's own, if the input is of their kind."""
    defaults = ReadSettings()
    usual: dict[str, Any] = {}
    for key in _SETTINGS:
        user_left_it = getattr(options, key) == getattr(defaults, key)
        training_set_it = getattr(trained, key) != getattr(defaults, key)
        if user_left_it and training_set_it:
            usual[key] = getattr(trained, key)
    if options.tasks:  # each is looked for by its own name
        usual.pop("label", None)
    used = usual
    if options.tags is Tags.IGNORED:
        used = {key: value for key, value in usual.items() if key not in _ABOUT_TAGS}
    if not used:
        return options
    if not _is_alike(options, replace(options, **usual), options.trained_plan, probe):
        log.info(
            f"{name} is not shaped as the training data was, so it is read without {typed(used)}"
        )
        return options
    log.info(
        f"{name} is shaped as the training data was, so it is read with the run's {typed(used)}"
    )
    if "label" in usual:  # where tags are ignored, this still keeps them from being the tokens
        used = {**used, "label": usual["label"]}
    return replace(options, **used)


def _is_alike(
    own: ReadOptions, merged: ReadOptions, trained: SavedPlan | None, probe: Probe
) -> bool:
    def is_detected_as(*formats: str) -> bool:
        """Settings such as data.token make nearly any text read as columns, so ask without."""
        bare = replace(own, trained_settings=None, trained_plan=None)
        found = probe(replace(bare, tags=Tags.IGNORED, features=[]))
        return found is not None and found.format in formats

    if merged.format in RAW_FORMATS and own.format is None:
        return is_detected_as(*RAW_FORMATS)
    found = probe(replace(merged, tags=Tags.REQUIRED))
    if found is not None and trained is not None and _are_alike(found, trained):
        return True
    if found is not None and trained is None and _is_sensible(found, merged):
        return bool(merged.format or merged.delimiter) or is_detected_as(found.format)
    if own.tags is not Tags.IGNORED:
        return False
    # A file to be tagged may lack the columns of tags.
    found = probe(merged)
    if found is None or not is_detected_as(found.format):
        return False
    if trained is None:
        return PROSE not in found.kinds and _is_sensible(found, merged)
    return _starts_alike(found, trained)


def _are_alike(found: SavedPlan, trained: SavedPlan) -> bool:
    """Say whether the columns that are read hold the same, and stand in the same places.

    Further columns may differ, as the layers of nested spans do from file to file.
    """
    if (found.format, found.token, found.label) != (trained.format, trained.token, trained.label):
        return False
    return all(_same_column(found, trained, i) for i in (found.token, found.label) if i is not None)


def _starts_alike(found: SavedPlan, trained: SavedPlan) -> bool:
    """Say whether the columns are alike as far as the tokens, with no new column of text."""
    if (found.format, found.token) != (trained.format, trained.token):
        return False
    if found.kinds.count(PROSE) > trained.kinds.count(PROSE):
        return False
    last = -1 if found.token is None else found.token
    return all(_same_column(found, trained, i) for i in range(last + 1))


def _same_column(found: SavedPlan, trained: SavedPlan, index: int) -> bool:
    if found.names and trained.names:
        return found.names[index] == trained.names[index]
    return found.kinds[index] == trained.kinds[index]


def _is_sensible(found: SavedPlan, merged: ReadOptions) -> bool:
    """Where the run's plan is not known, say whether its settings find words and tags."""
    if found.token is None:
        return True
    if merged.header and found.names and not _could_be_names(found):
        return False
    if PROSE in found.kinds and found.kinds[found.token] != PROSE:
        return False
    is_numbered = found.label is not None and found.kinds[found.label] == NUMBERS
    has_words = found.kinds[found.token] in (WORDS, PROSE) or not merged.check
    return has_words and not (is_numbered and merged.tag_names is None)


def _could_be_names(plan: SavedPlan) -> bool:
    """Tell a header from a first row of data, whose tag is such as O or B-PER."""
    return not any(
        name == "o" or name[:2] in ("b_", "i_") or name.isdecimal() for name in plan.names
    )
