"""Make a teacher of a pretrained encoder, by training `model=frozen_transformer` on it."""

import logging
from dataclasses import replace
from typing import Any

from neurotag.config.compose import compose
from neurotag.config.request import Request
from neurotag.data.splits import Splits
from neurotag.errors import NeurotagError
from neurotag.inference.tagger import Tagger
from neurotag.system.hub_models import HUB_PREFIX
from neurotag.system.terminal import messages_hidden
from neurotag.training.context import Run
from neurotag.training.fit import build, fit
from neurotag.training.recipes.distillation import as_student, student_tasks
from neurotag.training.run_folder import TEACHER, Progress
from neurotag.training.teaching.teachers import Teacher, encoder_name, open_teacher

log = logging.getLogger(__name__)

# The user's settings in these sections are the student's, so the teacher has its preset's.
_PRESETS_OWN = (
    "model",
    "learner",
    "loss",
    "optimizer",
    "sparse_optimizer",
    "schedule",
    "decoder",
    "student",
)
_FOR_THE_TEACHER = ("layers", "window")  # of model.contextual, which the student does not have


def train_teacher(run: Run, splits: Splits) -> list[Teacher]:
    """Train the teacher that the run makes of an encoder. The list is empty if it names none."""
    encoder = encoder_name(run.config.teacher)
    if encoder is None:
        return []
    if run.is_resumed:  # the student has begun, and must go on with the tags that it has had
        return open_own_teacher(run, splits)
    teacher = run.child(TEACHER, _teachers_settings(run, encoder))
    gold = replace(splits, unlabelled=None)
    _try_student(run, gold)
    log.info(f"The teacher is trained first, on {encoder}.")
    return open_own_teacher(run, splits, fit(teacher, gold))


def open_own_teacher(run: Run, splits: Splits, tagger: Tagger | None = None) -> list[Teacher]:
    """Give what `train_teacher` gave earlier. `tagger` is that model, if the caller has it."""
    encoder, path = encoder_name(run.config.teacher), run.folder.child(TEACHER).best
    if encoder is None:
        return []
    if not path.exists():
        raise NeurotagError(f"{run.folder.last} cannot be resumed without {path}.")
    tasks, label = student_tasks(run.config, splits), run.config.data.label
    teacher = open_teacher(path, tasks, label, run.layout.device, trust_code=False, tagger=tagger)
    trained_on = teacher.tagger.info.settings["model"]["transformer"]
    if encoder.startswith(HUB_PREFIX) and trained_on != encoder:  # whereas a folder may move
        raise NeurotagError(
            f"{run.folder.path} cannot be resumed: teacher was {trained_on} and is now {encoder}. "
            "Leave it out, or start a new run in another output_dir."
        )
    return [teacher]


def _teachers_settings(run: Run, encoder: str) -> dict[str, Any]:
    """Give the settings in which the teacher's run differs from the student's, by dotted key."""
    values: dict[str, Any] = {"model.transformer": encoder}
    contextual = run.settings["model"].get("contextual") or {}
    for key in _FOR_THE_TEACHER:
        if contextual.get(key) is not None:
            values[f"model.contextual.{key}"] = contextual[key]
    preset = compose("train", Request(["model=frozen_transformer"], values))
    changes = {section: preset[section] for section in _PRESETS_OWN}
    return changes | {
        "teacher": None,
        "init_from": None,
        "keep_old_types": False,
        "data.unlabelled": None,
    }


def _try_student(run: Run, gold: Splits) -> None:
    """Build a student and drop it, so that a mistake in its settings is told at once."""
    student = as_student(run, student_tasks(run.config, gold), [])
    with messages_hidden("neurotag"):
        build(student, gold, run.starting_checkpoint(), None, Progress())
