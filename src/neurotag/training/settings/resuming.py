"""Refuse to resume a run with settings or data that would make it another run."""

import hashlib
import logging
from collections.abc import Iterable, Mapping
from typing import Any

from neurotag.checkpoints.file import Checkpoint, wrap_load_errors
from neurotag.config.nested import differences, flatten, is_within
from neurotag.data.splits import Splits
from neurotag.errors import NeurotagError
from neurotag.features.words import WordTypes
from neurotag.training.run_folder import CONFIG

log = logging.getLogger(__name__)

# The settings that may differ when a run resumes.
_FREE = (
    # What to do this time.
    "output_dir",
    "resume",
    "overwrite",
    "trust_code",
    "folds",
    # These are compared by content, so their files may move.
    "data",
    "teacher",
    "types",
    "llm",
    "student.teacher_precision",
    # The checkpoint says what was chosen.
    "model.contextual.precision",
    # The length of the run.
    "schedule.updates",
    "model.iterations",
    "trainer.max_epochs",
    "trainer.min_epochs",
    "trainer.max_steps",
    "trainer.min_steps",
    "trainer.max_time",
    "trainer.patience",
    # Where it runs.
    "trainer.accelerator",
    "trainer.devices",
    "trainer.num_nodes",
    "trainer.strategy",
    "trainer.threads",
    # How it is watched.
    "logger",
    "callbacks",
    "trainer.val_check_interval",
    "trainer.check_val_every_n_epoch",
    "trainer.num_sanity_val_steps",
    "trainer.log_every_n_steps",
    "trainer.profiler",
    "trainer.detect_anomaly",
    "trainer.enable_progress_bar",
    "trainer.enable_model_summary",
)
_BOUND_IN_DATA = ("data.scheme", "data.holdout")
# Each restart of an HMM is this long, so another length would move those that are done.
_LENGTH_OF_A_RESTART = ("model.iterations", "trainer.max_epochs")


def require_same_settings(last: Checkpoint, settings: Mapping[str, Any]) -> None:
    """Refuse settings that differ from those in a last checkpoint, unless they are free to."""
    _refuse(last, differences(_binding(last.info.settings), _binding(settings)))


def fingerprints(splits: Splits) -> dict[str, str]:
    """Give digests of the data, of which sentences train and dev have, and of their documents."""
    corpora = splits.train, splits.dev
    rows = _digest(corpus.rows.tolist() for corpus in corpora)
    documents = _digest(corpus.documents.tolist() for corpus in corpora)
    return splits.fingerprints() | {
        "rows": rows,
        "documents": documents,
        "rules": str(splits.segmentation.rules.version),
    }


def _digest(lists: Iterable[list[int]]) -> str:
    return hashlib.sha256(repr(list(lists)).encode()).hexdigest()


def require_same_data(last: Checkpoint, splits: Splits) -> None:
    """Refuse data that is not what the run in a last checkpoint has trained on and scored."""
    with wrap_load_errors(last.path):
        saved = last.content["TaggingDataModule"]["fingerprints"]
    found = fingerprints(splits)

    def differs(name: str) -> bool:
        return saved.get(name) != found.get(name)

    if differs("rules") and (segmented := _segmented_by_rules(last, splits)):
        changed = [name for name in segmented if name in saved and name in found and differs(name)]
        if changed:
            log.warning(
                f"{last.path.parent} was begun under other rules for segmenting raw text, "
                "so it cannot be checked that the text is the same. Training goes on with it."
            )
        saved = saved | {name: found[name] for name in changed}
        if "train" in changed:
            return

    names = [name for name in ("train", "dev", "unlabelled") if differs(name)]
    _refuse(last, [f"the content of data.{name} has changed" for name in names])

    if "rows" in saved:
        is_divided_otherwise = differs("rows")
    else:  # an earlier release wrote the run, and only its words tell what it trained on
        words = WordTypes(splits.train.word_counts)
        is_divided_otherwise = not last.info.known_words.issuperset(words)
    if is_divided_otherwise:
        _refuse(last, ["the documents of data.train have changed, and so would what is held out"])
    if last.info.reading.document_columns and "documents" in saved and differs("documents"):
        _refuse(last, ["the documents of data.train or data.dev have changed"])
    if differs("mixed"):
        _refuse(last, ["the teacher's tags have changed"])


def _segmented_by_rules(last: Checkpoint, splits: Splits) -> list[str]:
    """Name the fingerprints that depend on how raw text is cut into sentences and tokens."""
    names = ["unlabelled", "mixed"] if splits.unlabelled is not None else []
    is_all_text = last.info.reading.characters or splits.agreement is not None
    for name, corpus in (("train", splits.train), ("dev", splits.dev)):
        is_raw = corpus.shape is not None and corpus.shape.format in ("text", "lines")
        if is_all_text or is_raw or corpus.has_offsets:
            names += [name, "rows", "documents"]
    return names


def _refuse(last: Checkpoint, changes: list[str]) -> None:
    if changes:
        folder = last.path.parent
        more = f"; and {len(changes) - 3} more" if len(changes) > 3 else ""
        raise NeurotagError(
            f"{folder} cannot be resumed: {'; '.join(changes[:3])}{more}. Keep to the data and "
            f"settings in its {CONFIG}, or start a new run from it with init_from={folder}."
        )


def _binding(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Give the settings that must stay as they are, by dotted key."""
    bound = list(_BOUND_IN_DATA)
    if settings["model"].get("restarts", 1) != 1:
        bound += _LENGTH_OF_A_RESTART
    return {
        key: value for key, value in flatten(settings) if key in bound or not is_within(key, *_FREE)
    }
