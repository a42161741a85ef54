"""Let a first model teach a second, whose dropout keeps it from merely copying the first.

See Xie, Luong, Hovy and Le (2020), "Self-training with Noisy Student".
"""

import logging

from neurotag.data.splits import Splits
from neurotag.errors import NeurotagError
from neurotag.evaluation.counts import mean_score
from neurotag.inference.tagger import Tagger
from neurotag.system.terminal import percent
from neurotag.training.context import Run
from neurotag.training.fit import fit
from neurotag.training.recipes.distillation import (
    for_students_length,
    student_tasks,
    with_taught_text,
)
from neurotag.training.run_folder import FIRST_MODEL
from neurotag.training.scores import score
from neurotag.training.teaching.teachers import open_teacher

log = logging.getLogger(__name__)


def can_self_train(run: Run, splits: Splits) -> bool:
    """Tell whether the settings ask for self-training and it can be done. If not, say why."""
    if splits.unlabelled is None or not run.config.student.self_training:
        return False
    if splits.train.feature_count or splits.train.vector_width:
        log.info("There is no self-training, since the text lacks the extra columns or vectors.")
        return False
    if run.layout.is_launched and run.layout.processes > 1:
        log.info("There is no self-training under a launcher. For it, run again with teacher=RUN.")
        return False
    return True


def self_train(run: Run, splits: Splits) -> Tagger | None:
    """Train the first model in a subfolder and then the second, and give the better one on dev."""
    first_run = run.child(FIRST_MODEL, {"student.self_training": False})
    folder = first_run.folder
    if not run.is_resumed:
        first = fit(first_run, splits)
    elif folder.best.exists():
        first = None
    else:
        raise NeurotagError(f"{run.folder.last} cannot be resumed without {folder.best}.")
    tasks, label = student_tasks(run.config, splits), run.config.data.label
    # The run has built this model itself, from classes that its settings name.
    teacher = open_teacher(
        folder.best, tasks, label, run.layout.device, trust_code=True, tagger=first
    )
    mixed = with_taught_text(run, splits, [teacher], cache=folder.path)
    second = fit(for_students_length(run, splits.train), mixed)
    if second is None:
        return None

    before = mean_score(score(run, teacher.tagger, splits.dev, splits.train))
    after = mean_score(score(run, second, splits.dev, splits.train))
    kept = "second" if after > before else "first"
    log.info(
        f"On dev the first model scores {percent(before)} and the second {percent(after)}, so the "
        f"{kept} is kept."
    )
    if after > before:
        return second
    run.folder.adopt(folder)
    return teacher.tagger
