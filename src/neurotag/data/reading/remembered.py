"""Read a file with the settings of a model's run, if it has the shape of the training data."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from neurotag.data.options import SPAN_SETTINGS, ReadOptions, ReadSettings, Tags
from neurotag.data.shape import NUMBERS, PROSE, RAW_FORMATS, WORDS, Shape

log = logging.getLogger(__name__)

# Gives the shape that a file has under some options, or None if they do not read it.
Probe = Callable[[ReadOptions], Shape | None]

# The others choose the data, as `sheet` does, or belong to the model, as `features` does.
_SETTINGS = (
    *("format", "delimiter", "header", "comments", "token", "label", "sentence"),
    *("overlaps", *SPAN_SETTINGS, "bad_records", "check"),
)
_ABOUT_TAGS = ("label", "overlaps", *SPAN_SETTINGS, "bad_records")


def with_usual_settings(options: ReadOptions, name: str, probe: Probe) -> ReadOptions:
    """Add the run's settings to the user's own, if the input `name` has the run's shape."""
    if options.trained_settings is None:
        return options
    defaults, trained = ReadSettings(), options.trained_settings
    usual: dict[str, Any] = {}
    for key in _SETTINGS:
        user_left_it = getattr(options, key) == getattr(defaults, key)
        training_set_it = getattr(trained, key) != getattr(defaults, key)
        if user_left_it and training_set_it:
            usual[key] = getattr(trained, key)
    used = usual
    if options.tags is Tags.IGNORED:
        used = {key: value for key, value in usual.items() if key not in _ABOUT_TAGS}
    if not used:
        return options
    typed = " ".join(f"data.{key}={_typed(value)}" for key, value in used.items())
    if not _has_same_shape(options, replace(options, **usual), options.trained_shape, probe):
        log.info(f"{name} is not shaped as the training data was, so it is read without {typed}")
        return options
    log.info(f"{name} is shaped as the training data was, so it is read with the run's {typed}")
    if "label" in usual:  # where tags are ignored, this still keeps them from being the tokens
        used = {**used, "label": usual["label"]}
    return replace(options, **used)


def _typed(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value).replace("\t", "tab")


def _has_same_shape(
    own: ReadOptions, merged: ReadOptions, trained: Shape | None, probe: Probe
) -> bool:
    def is_detected_as(*formats: str) -> bool:
        """Settings such as data.token make nearly any text read as columns, so ask without."""
        unaided = replace(own, trained_settings=None, trained_shape=None)
        found = probe(replace(unaided, tags=Tags.IGNORED, features=[]))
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


def _are_alike(found: Shape, trained: Shape) -> bool:
    """Say whether the columns that are read hold the same, and stand in the same places.

    Further columns may differ, as the layers of nested spans do from file to file.
    """
    if (found.format, found.token, found.label) != (trained.format, trained.token, trained.label):
        return False
    return all(_same_column(found, trained, i) for i in (found.token, found.label) if i is not None)


def _starts_alike(found: Shape, trained: Shape) -> bool:
    """Say whether the columns are alike as far as the tokens, with no new column of text."""
    if (found.format, found.token) != (trained.format, trained.token):
        return False
    if found.kinds.count(PROSE) > trained.kinds.count(PROSE):
        return False
    last = -1 if found.token is None else found.token
    return all(_same_column(found, trained, i) for i in range(last + 1))


def _same_column(found: Shape, trained: Shape, index: int) -> bool:
    if found.names and trained.names:
        return found.names[index] == trained.names[index]
    return found.kinds[index] == trained.kinds[index]


def _is_sensible(found: Shape, merged: ReadOptions) -> bool:
    """Where the run's shape is not known, say whether its settings find words and tags."""
    if found.token is None:
        return True
    if merged.header and found.names and not _could_be_names(found):
        return False
    if PROSE in found.kinds and found.kinds[found.token] != PROSE:
        return False
    is_numbered = found.label is not None and found.kinds[found.label] == NUMBERS
    has_words = found.kinds[found.token] in (WORDS, PROSE) or not merged.check
    return has_words and not (is_numbered and merged.tag_names is None)


def _could_be_names(shape: Shape) -> bool:
    """Tell a header from a first row of data, whose tag is such as O or B-PER."""
    return not any(
        name == "o" or name[:2] in ("b_", "i_") or name.isdecimal() for name in shape.names
    )
