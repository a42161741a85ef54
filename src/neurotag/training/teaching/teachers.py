"""Open the teachers of a run, and match their tasks with the student's."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from neurotag.annotators.file_names import LISTS, holds_rules
from neurotag.annotators.llm.finder import LanguageModel
from neurotag.checkpoints.file import require_checkpoint
from neurotag.checkpoints.finding import find_checkpoint, names_language_model
from neurotag.checkpoints.info import is_exported
from neurotag.config.precisions import FLOAT32
from neurotag.config.schema import TrainConfig
from neurotag.data.corpus import Corpus
from neurotag.data.splits import Splits
from neurotag.errors import NeurotagError
from neurotag.inference.language_model import language_model_of, open_language_model
from neurotag.inference.tagger import Tagger, load
from neurotag.inference.torch_engine import TorchEngine
from neurotag.system.files import BEST
from neurotag.system.hub_models import HubModel, names_hub_model
from neurotag.system.terminal import quoted
from neurotag.tags.tagset import TagSet
from neurotag.tasks.spec import TaskSpec
from neurotag.text.sentence import ONLY_TASK

# A small sample lacks some rare tags, so plain tags may differ in this share of the tokens.
_MOST_STRANGE = 0.02
_MOST_STRANGE_BUNDLES = 0.3
_MANY_TAGS = 40
_SAMPLE = 200  # sentences
_NO_MODEL = (
    "A teacher is a model or a YAML file of rules: a list of terms goes in "
    "model.features.gazetteers, labelled sentences in data.train, and text in data.unlabelled."
)


@dataclass(frozen=True)
class Teacher:
    """A model, or a file of rules, that labels text for a student."""

    path: Path
    tagger: Tagger
    tasks: dict[str, str]  # for each of the student's tasks that it teaches, its own name for it

    @property
    def engine(self) -> TorchEngine | None:
        """What runs its network, if it has one."""
        return self.tagger.engine if isinstance(self.tagger.engine, TorchEngine) else None

    @property
    def language_model(self) -> LanguageModel | None:
        """The language model that it is, if it is one."""
        return language_model_of(self.tagger.engine)

    @property
    def precision(self) -> str:
        """The arithmetic of its transformer, or float32 if it has none."""
        return self.engine.precision if self.engine else FLOAT32


def encoder_name(setting: Any) -> str | None:
    """Give the bare encoder that `teacher` names, if any. The run has to train it first."""
    encoders = [os.fspath(name) for name in teacher_names(setting) if _is_encoder(name)]
    if len(encoders) > 1:
        raise NeurotagError(
            f"teacher lists {len(encoders)} encoders, and a run trains only one. Train the others "
            "with model=frozen_transformer, and list their runs."
        )
    return encoders[0] if encoders else None


def tagger_paths(setting: Any) -> list[Path]:
    """Give the checkpoints of the trained taggers that `teacher` names."""
    names = (name for name in teacher_names(setting) if not names_language_model(name))
    paths = [find_checkpoint(name) for name in names if not _is_encoder(name)]
    for path in paths:
        if is_exported(path):
            raise NeurotagError(
                f"An exported model cannot teach. Name the run that {path} came from."
            )
        # Here a .txt file is more likely the text to learn from than a list of terms.
        if not holds_rules(path) or path.suffix.lower() in LISTS:
            require_checkpoint(path, _NO_MODEL)
    return paths


def load_taggers(config: TrainConfig, device: str, is_resumed: bool) -> list[Tagger]:
    """Load the teachers that need no training, in the order in which `teacher` names them."""
    taggers = []
    for name in teacher_names(config.teacher):
        if names_language_model(name):
            # A run must go on with the very labels that it began with.
            llm = replace(config.llm, max_requests=0) if is_resumed else config.llm
            taggers.append(Tagger(open_language_model(name, config.types, llm)[0]))
        else:
            paths = tagger_paths(name)
            taggers += [load(path, device=device, trust_code=config.trust_code) for path in paths]
    return taggers


def teacher_names(setting: Any) -> list[Any]:
    """List what the setting `teacher` names."""
    if setting is None:
        return []
    names = list(setting) if isinstance(setting, list | tuple) else [setting]
    if not names:
        raise NeurotagError("teacher=[] names no run. Name one, or leave the key out.")
    return names


def _is_encoder(name: Any) -> bool:
    if not names_hub_model(name) or os.path.isfile(Path(name, BEST)):
        return False
    return not HubModel.find(name, "teacher").is_tagger


def open_teacher(
    path: Path,
    tasks: Mapping[str, TaskSpec],
    label: Any,
    device: str,
    trust_code: bool,
    tagger: Tagger | None = None,
) -> Teacher:
    """Load a teacher for a student with these tasks, which come from the `data.label` given.

    `tagger` is the model at `path`, if the caller has it already.
    """
    tagger = tagger or load(path, device=device, trust_code=trust_code)
    info = tagger.info
    if info.reading.feature_count or info.reading.vector_width:
        raise NeurotagError(
            f"The teacher {path} reads extra columns or vectors, which unlabelled text lacks. "
            "Train one on the words alone."
        )
    own = {str(info.column_of(name) or name).lower(): name for name in info.spec.tasks}
    if ONLY_TASK in tasks:
        teaches = own.get(str(label).lower(), _likest(tagger, tasks))
        return Teacher(path, tagger, {ONLY_TASK: teaches})
    shared = {name: own[name.lower()] for name in tasks if name.lower() in own}
    if not shared and ONLY_TASK in info.spec.tasks:
        theirs = info.spec.main_task
        shared = {max(tasks, key=lambda name: tasks[name].likeness(theirs)): ONLY_TASK}
    if not shared:
        raise NeurotagError(
            f"The teacher {path} has the tasks {', '.join(info.spec.tasks)}, and none of "
            f"{', '.join(tasks)}. Give the same names in data.label."
        )
    return Teacher(path, tagger, shared)


def _likest(tagger: Tagger, tasks: Mapping[str, TaskSpec]) -> str:
    theirs = tagger.info.spec.tasks
    return max(theirs, key=lambda name: tasks[ONLY_TASK].likeness(theirs[name]))


def require_same_types(teacher: Teacher, tasks: Mapping[str, TaskSpec], splits: Splits) -> None:
    """Refuse a teacher that would teach other things than the training data does."""
    for name, own_name in teacher.tasks.items():
        ours, theirs = tasks[name], teacher.tagger.info.spec.tasks[own_name]
        if not ours.has_tagset and not theirs.has_tagset:
            continue
        wanted, known = ({*task.tagset.classes} - {None} for task in (ours, theirs))
        if ours.tagset.scheme or theirs.tagset.scheme or ours.has_tagset != theirs.has_tagset:
            dev_tags = splits.dev.for_task(name).tag_counts.tags()
            in_dev = TagSet.of(dev_tags, ours.tagset.scheme).classes
            fits = wanted <= known <= {*wanted, *in_dev}  # a rare type may be only in dev
            fits = fits and bool(ours.tagset.scheme) == bool(theirs.tagset.scheme)
        else:
            most = _MOST_STRANGE if len(known) < _MANY_TAGS else _MOST_STRANGE_BUNDLES
            share = _strange_share(
                teacher.tagger, own_name, wanted & known, splits.train.for_task(name)
            )
            fits = share <= most
        if not fits:
            advice = "Train the teacher on data with the same types; the tag scheme may differ."
            if teacher.language_model:
                advice = "List those of data.train in types."
            raise NeurotagError(
                f"The teacher {teacher.path} has other types than data.train: only it has "
                f"{quoted(sorted(map(str, known - wanted)), 120)}, and only data.train has "
                f"{quoted(sorted(map(str, wanted - known)), 120)}. {advice}"
            )


def _strange_share(tagger: Tagger, task: str, shared: set[Any], train: Corpus) -> float:
    """Give the share of some training tokens whose gold or predicted tag is not `shared`."""
    sample = train.take(np.arange(0, len(train), len(train) // _SAMPLE + 1))
    strange = [
        found not in shared or (isinstance(gold, str) and gold not in shared)
        for sentence, prediction in zip(sample, tagger.stream(sample), strict=True)
        for gold, found in zip(sentence.tags or [], prediction.tasks[task].tags, strict=True)
    ]
    return sum(strange) / len(strange)
