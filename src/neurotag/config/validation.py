"""Check each setting's value by its name, before any work starts."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from neurotag.errors import NeurotagError

Rule = tuple[str, Callable[[Any], bool]]


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and math.isfinite(value)


_COUNT: Rule = "a whole number of at least 1", lambda v: type(v) is int and v >= 1
_WHOLE: Rule = "a whole number of at least 0", lambda v: type(v) is int and 0 <= v < 2**63
_POSITIVE: Rule = "a number above 0", lambda v: _is_number(v) and v > 0
_AMOUNT: Rule = "a number of at least 0", lambda v: _is_number(v) and v >= 0
_SHARE: Rule = "a number from 0 up to but not including 1", lambda v: _is_number(v) and 0 <= v < 1
_FLAG: Rule = "true or false", lambda v: type(v) is bool
_LIST: Rule = "a list, written 'key=[a,b]'", lambda v: type(v) is list
_PART: Rule = "a group of settings", lambda v: type(v) is dict
_PATH: Rule = "one path", lambda v: type(v) is str


def _or_null(rule: Rule) -> Rule:
    return f"{rule[0]}, or null", lambda value: value is None or rule[1](value)


_GROUPS = [
    (_COUNT, "width hidden layers embedding_width window rank min_count states restarts"),
    (_COUNT, "iterations num_nodes accumulate_grad_batches updates least_epochs most_epochs"),
    (_COUNT, "least_batches largest_batch model.emissions.suffix"),
    (_or_null(_COUNT), "max_epochs patience batch_tokens threads max_width max_words nbest top"),
    (_WHOLE, "seed samples"),
    (_POSITIVE, "lr initial scale smoothing word_smoothing ending_smoothing"),
    (_AMOUNT, "l2 weight_decay hide cost decay transition_prior emission_prior labelled_weight"),
    (_or_null(_AMOUNT), "gradient_clip_val"),
    (_SHARE, "dropout warmup holdout momentum"),
    (_FLAG, "resume overwrite trust_code strict characters average tune frozen balance"),
    (_or_null(_FLAG), "header comments"),
    (_LIST, "templates"),
    (_PART, "model.encoder model.head trainer schedule data model loss optimizer learner"),
    (_or_null(_PART), "model.char model.features model.word decoder"),
    (_or_null(_PATH), "checkpoint output output_dir report init_from segmenter model.vectors"),
]
_RULES = {name: rule for rule, names in _GROUPS for name in names.split()}


def validate(settings: Mapping[str, Any], prefix: str = "") -> None:
    target = str(settings.get("_target_", "neurotag"))
    if prefix.startswith("model.") and not target.startswith("neurotag"):
        return  # a user's own part knows its own arguments
    for name, value in settings.items():
        key = f"{prefix}{name}"
        wanted, fits = _RULES.get(key) or _RULES.get(name) or ("", lambda _: True)
        if not fits(value):
            group = f" Did you mean {key.replace('.', '/')}={value}?" * ("group" in wanted)
            raise NeurotagError(f"{key}={value} cannot be used: it must be {wanted}.{group}")
        if isinstance(value, dict) and key not in ("data.train", "data.dev", "data.test"):
            validate(value, f"{key}.")
