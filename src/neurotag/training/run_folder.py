"""A run's folder: the names of its files, its checkpoints, and the only code that deletes any."""

import itertools
import json
import logging
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import yaml

from neurotag.checkpoints.card_text import CARD_START
from neurotag.checkpoints.file import Checkpoint, wrap_load_errors, write_file
from neurotag.checkpoints.finding import find_checkpoint
from neurotag.config.old_names import with_new_names
from neurotag.errors import NeurotagError
from neurotag.system.files import (
    BEST,
    LAST,
    PARTIAL_SUFFIX,
    atomic_text,
    atomic_write,
    file_identity,
    write_error,
    write_json,
)
from neurotag.system.locks import LOCK, locked
from neurotag.system.signals import interruptions_deferred

log = logging.getLogger(__name__)

CONFIG, METRICS, TENSORBOARD = "config.yaml", "metrics.json", "tensorboard"
CARD = "README.md"  # the model card, under the name that the Hub looks for
MISLABELLED = "mislabelled.jsonl"  # of a cross-validation
START = "init_from.ckpt"  # the model that was fine-tuned, if it stood in this very folder
# The folders of a run's children.
FOLDS = "folds"
FIRST_MODEL = "first"  # the model that teaches the second, in self-training
TEACHER = "teacher"  # the model that the run makes of a pretrained encoder
_CHILDREN = (FIRST_MODEL, TEACHER)
# A run that is being overwritten waits in a subfolder until the new one has a best model. Its own
# stays in place too, so the folder always holds one. The subfolder's name tells a later command
# how far a killed one had come.
_MOVING = ".replaced.moving"  # it is on its way out or back, and nothing here is the new run's
_REPLACED = ".replaced"  # it is whole, and the rest of the folder is the new run's
_DISCARDED = ".replaced.discarded"  # it is being deleted


@dataclass(frozen=True)
class Progress:
    """How far a run has come."""

    epochs: int = 0  # the last of them may have been cut short
    updates: int = 0
    best_epoch: int = 0
    stale_epochs: int = 0  # since the score last rose
    seconds: float = 0.0
    cut_after: int | None = None  # the last epoch's number of batches, if it had more to give

    @classmethod
    def of(cls, content: Mapping[str, Any], path: Path) -> "Progress":
        """Read the progress from the content of the last checkpoint at `path`."""
        if "training" not in content:
            raise NeurotagError(f"{path} holds no training state. Use init_from to go on from it.")
        with wrap_load_errors(path):
            loop = content["loops"]["fit_loop"]
            batches = loop.get("epoch_loop.batch_progress")  # format 1 has only whole epochs
            is_cut = batches is not None and not batches["is_last_batch"]
            return cls(
                epochs=loop["epoch_progress"]["current"]["processed"],
                updates=content["global_step"],
                best_epoch=content["callbacks"]["BestCheckpoint"]["best_epoch"],
                stale_epochs=content["callbacks"]["StopWhenStale"]["wait_count"],
                seconds=content["training"]["seconds"],
                cut_after=batches["current"]["completed"] if is_cut else None,
            )


@dataclass(frozen=True)
class _Before:
    """What a command found in its folder, once any run that it overwrites was set aside."""

    paths: set[Path]
    checkpoints: set[str]  # their identities
    is_overwritten: bool
    records: dict[Path, bytes] = field(default_factory=dict)  # the settings and scores it changes


def new_folder(parent: Path, stem: str) -> Path:
    """Give the first of STEM-1, STEM-2, ... that does not exist."""
    numbered = (parent / f"{stem}-{number}" for number in itertools.count(1))
    return next(path for path in numbered if not path.exists())


class RunFolder:
    """The files of one run. It touches only those that a run writes, and never a user's own.

    Args:
        path: The folder, which need not exist yet.
        root: The folder of the whole command, if this is that of one of its children.
    """

    def __init__(self, path: Path, root: "RunFolder | None" = None) -> None:
        self.path = path
        self.root = root or self
        self.best, self.last = path / BEST, path / LAST
        self.config, self.metrics, self.card = path / CONFIG, path / METRICS, path / CARD
        self._read: dict[str, Checkpoint] = {}  # by the identity of the file
        self._progress: dict[str, Progress] = {}  # likewise
        self._is_begun = False  # whether this command has taken the folder over
        self._has_settings = False  # whether it has written config.yaml
        self._held: ExitStack | None = None  # it holds the lock, once that is taken
        self._before: _Before | None = None

    def __getstate__(self) -> dict[str, Any]:
        """The process that starts others keeps the lock."""
        return vars(self) | {"_held": None}

    def child(self, name: str) -> "RunFolder":
        """Give the folder of a run that this one starts, such as a fold."""
        return RunFolder(self.path / name, self.root)

    def read(self, path: Path) -> Checkpoint:
        """Give a checkpoint. Its file is read once, however many ask for it, until `forget`."""
        with wrap_load_errors(path):
            identity = file_identity(path)
        if identity not in self.root._read:
            self.root._read[identity] = Checkpoint.load(path)
        return replace(self.root._read[identity], path=path)

    def forget(self) -> None:
        """Let go of the checkpoints that were read, whose weights and optimiser state are large."""
        self.root._read.clear()

    def has_card(self) -> bool:
        """Tell whether the folder has a README.md that a run wrote, and not a user."""
        if not self.card.is_file():
            return False
        return self.card.read_text(encoding="utf-8", errors="replace").startswith(CARD_START)

    def saved_settings(self) -> dict[str, Any] | None:
        """Give the settings of the run in the folder, or None if there is none."""
        if self.last.is_file():
            return self.read(self.last).info.settings
        if self.config.is_file():  # a run killed in its first epoch has only this
            return self.recorded_settings()
        return None

    def recorded_settings(self) -> dict[str, Any]:
        """Give the settings in the folder's config.yaml."""
        with wrap_load_errors(self.config):
            return with_new_names(yaml.safe_load(self.config.read_text(encoding="utf-8")))

    def progress(self) -> Progress:
        """Give the progress that the last checkpoint records."""
        identity = file_identity(self.last)
        if identity not in self._progress:
            self._progress = {identity: Progress.of(self.read(self.last).content, self.last)}
        return self._progress[identity]

    def starting_checkpoint(self, init_from: str, resume: bool) -> Path:
        """Give the file that `init_from` meant when the run began, even if that was its own."""
        root, named = self.root, Path(init_from).expanduser()
        is_own = root.holds(named / BEST if named.is_dir() else named)
        if not is_own:
            return find_checkpoint(init_from)
        if not resume and not root._is_begun:  # an interrupted command may have set it aside
            aside = root.path / _REPLACED / named.resolve().relative_to(root.path.resolve())
            return find_checkpoint(aside if aside.exists() and root._has_old_run() else init_from)
        if not (root.path / START).is_file():
            raise NeurotagError(
                f"init_from={init_from} is this run's own folder, and the model that the run "
                "began from is no longer there. Start a new run in another output_dir."
            )
        return root.path / START

    def holds(self, file: Path) -> bool:
        """Tell whether a file is, or would be, one of the run's own."""
        file, path = file.resolve(), self.path.resolve()
        places = (path / name for name in (BEST, LAST, START, *_CHILDREN, FOLDS))
        return any(file.is_relative_to(place) for place in places)

    def require_free(self, resume: bool, overwrite: bool) -> None:
        """Refuse a folder that is in use, or that this run would harm or could not resume."""
        folder = self.path
        blocker = next((p for p in (folder, *folder.parents) if p.exists()), folder)
        if not blocker.is_dir():
            raise NeurotagError(f"output_dir={folder}: {blocker} is a file. Name a folder.")
        around = [path for path in folder.resolve().parents[:2] if RunFolder(path).holds(folder)]
        for other in (*around, *self._places()):  # one run's folder may be a child's of another
            if (other / LOCK).exists():
                with locked(other):
                    pass
        if any((folder / name).exists() for name in (LOCK, _MOVING, _REPLACED)):
            with locked(folder):
                self._settle()
        self._require_room(resume, overwrite)

    def _require_room(self, resume: bool, overwrite: bool) -> None:
        folder = self.path
        if overwrite or not folder.exists():
            return
        content = [p for p in folder.iterdir() if p.suffix != PARTIAL_SUFFIX and p.name != LOCK]
        has_checkpoint = self.best.exists() or self.last.exists() or any(folder.glob(f"*/{LAST}"))
        if not resume and self.config.exists() and not has_checkpoint:
            raise NeurotagError(
                f"{folder} already exists, and holds a run that has not finished an epoch. Carry "
                "on with resume=true, replace it with overwrite=true, or choose another output_dir."
            )
        if content and not resume:
            raise NeurotagError(
                f"{folder} already exists and is not empty. Choose another output_dir, carry on "
                "with resume=true, or replace the run in it with overwrite=true."
            )
        # A run killed in its first epoch has no last.ckpt yet, and starts again.
        started = self.config.exists() or (folder / TENSORBOARD).exists()
        unfinished = started and not self.metrics.exists()
        if content and not self.last.exists() and not unfinished:
            raise NeurotagError(
                f"{folder} holds no {LAST} to resume from. Choose another output_dir."
            )

    def require_free_for_child(self, resume: bool) -> None:
        """Refuse a child's folder that holds a run of the user's own. No child has scores."""
        is_unexpected = self.config.exists() and not resume and not self._has_settings
        if is_unexpected or self.metrics.exists():
            raise NeurotagError(
                f"This run needs the folder {self.path}, which holds another run. Move that, or "
                "choose another output_dir."
            )

    @contextmanager
    def changed_safely(self, writes_files: bool) -> Iterator[None]:
        """Lock the folder, and put it back as it was if the command ends with no checkpoint.

        A folder that does not exist yet is made and locked by `begin`.
        """
        missing = [path for path in (self.path, *self.path.parents) if not path.exists()]
        try:
            if writes_files and not missing:
                self._lock()
            yield
            self._discard_old_run()
        except BaseException as stop:
            if self._held is not None:
                with interruptions_deferred(), _writing(self.path):
                    self._give_up(wants_resuming=isinstance(stop, KeyboardInterrupt))
            raise
        finally:
            if self._held is not None:
                self._held.close()
                self._held = None
                for path in missing:
                    with suppress(OSError):  # it is not empty
                        path.rmdir()

    def begin(
        self, resume: bool, overwrite: bool, init_from: str | None, writes_files: bool
    ) -> None:
        """Take the folder over for a command with these settings. Only the first call counts."""
        if self._is_begun:
            return
        start = None
        if overwrite and init_from is not None:
            start = self.starting_checkpoint(init_from, resume)
        self._is_begun = True
        if not writes_files:
            return
        if self._held is None:
            self._lock()
        if self.config.exists():  # another command may have come and gone meanwhile
            self._require_room(resume, overwrite)
        with _writing(self.path):
            if overwrite:
                self._make_room(start)
            self._before = _Before(
                set(_with_content(self._places())), self._checkpoints(), overwrite
            )

    def write_settings(self, settings: Mapping[str, Any]) -> None:
        """Record the settings of a run that is about to train, and so is not finished."""
        with _writing(self.path):
            for partial in self.path.glob(f".*{PARTIAL_SUFFIX}"):
                partial.unlink()
            for file in (self.metrics, self.config):
                if file.exists():
                    self.root._remember(file)
            self.metrics.unlink(missing_ok=True)
        with atomic_text(self.config) as text:
            yaml.safe_dump(dict(settings), text, sort_keys=False, allow_unicode=True)
        self._has_settings = True

    def write_checkpoint(self, path: Path, content: dict[str, Any]) -> None:
        """Write one of Lightning's checkpoints. A best model ends the run that it replaces."""
        write_file(path, content)
        if path.resolve() == self.last.resolve():
            self._progress = {file_identity(path): Progress.of(content, path)}
        if self.root is self and path.resolve() == self.best.resolve():
            self._discard_old_run()

    def adopt(self, child: "RunFolder") -> None:
        """Make a child's best model this run's, and report the child's progress from now on."""
        _copy(child.best, self.best)
        self._progress = {file_identity(self.last): child.progress()}

    def _places(self) -> list[Path]:
        """List the files and folders in this one that have the names of a run's."""
        names = [LAST, BEST, START, METRICS, MISLABELLED, TENSORBOARD, *_CHILDREN, CONFIG]
        places = [self.path / name for name in names] + ([self.card] if self.has_card() else [])
        places += [*self.path.glob("csv/version_*"), *self.path.glob(f"{FOLDS}/*-of-*")]
        return [place for place in places if place.exists()]

    def _own_entries(self) -> list[Path]:
        """List those of `_places` that the run in this folder has written."""
        # A user's own run may have a child's name, and only a child has no scores of its own.
        others = [
            child.path
            for child in map(self.child, _CHILDREN)
            if not self.config.exists() or not child.config.exists() or child.metrics.exists()
        ]
        return [place for place in self._places() if place not in others]

    def _checkpoints(self) -> set[str]:
        """Give the identities of the checkpoints here, which other processes may write too."""
        files = _with_content(self._places())
        return {file_identity(file) for file in files if file.name in (BEST, LAST)}

    def _remember(self, file: Path) -> None:
        """Keep what a small file held before the command, which is about to change it."""
        if self._before is not None and file in self._before.paths:
            self._before.records.setdefault(file, file.read_bytes())

    def _lock(self) -> None:
        with _writing(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
        held = ExitStack()
        held.enter_context(locked(self.path))
        self._held = held

    def _has_old_run(self) -> bool:
        """Tell whether a run that has a checkpoint is waiting to be replaced."""
        return any((self.path / _REPLACED).rglob("*.ckpt"))

    def _make_room(self, start: Path | None) -> None:
        """Set the run in the folder aside. `start` is the model to fine-tune, if there is one."""
        copy = self.path / f".{START}{PARTIAL_SUFFIX}"
        is_own = start is not None and (self.holds(start) or self.child(_REPLACED).holds(start))
        try:
            if start is not None and is_own:  # folds and a resumed run need it again
                _copy(start, copy)
            self._settle()
            self._bring_old_run_back()  # an unfinished replacement does not take its place
            self._set_run_aside()
            if is_own:
                copy.replace(self.path / START)
                log.info(f"The model that is fine-tuned is kept as {self.path / START}.")
        finally:
            copy.unlink(missing_ok=True)

    def _set_run_aside(self) -> None:
        moving = self.path / _MOVING
        moving.mkdir()
        for entry in self._own_entries():
            target = moving / entry.relative_to(self.path)
            target.parent.mkdir(exist_ok=True)
            if entry == self.best and not entry.is_symlink():  # a link would be written through
                _link(entry, target)
            else:
                entry.replace(target)
        moving.replace(self.path / _REPLACED)
        self._remove_empty_folders()

    def _bring_old_run_back(self) -> None:
        """Put the run that was set aside, if there is one, in place of the new one."""
        if (self.path / _REPLACED).exists():
            self._remove_own_entries(but={self.best})
            (self.path / _REPLACED).replace(self.path / _MOVING)
        if (self.path / _MOVING).exists():
            _move_into(self.path / _MOVING, self.path)

    def _discard_old_run(self) -> None:
        if self._before is not None and (self.path / _REPLACED).exists():
            with _writing(self.path):
                (self.path / _REPLACED).replace(self.path / _DISCARDED)
            shutil.rmtree(self.path / _DISCARDED, ignore_errors=True)

    def _settle(self) -> None:
        """Finish what was cut short. An old run goes on waiting only if the new one can resume."""
        with _writing(self.path):
            if (self.path / _DISCARDED).exists():
                shutil.rmtree(self.path / _DISCARDED)
            old = self.child(_REPLACED)
            if old.path.exists() and not self._has_old_run():
                shutil.rmtree(old.path)
            elif (self.path / _MOVING).exists() or not self.config.exists():
                self._bring_old_run_back()
            elif old.best.exists() and not self.best.exists():
                _link(old.best, self.best)

    def _give_up(self, wants_resuming: bool) -> None:
        """Undo a command that has written no checkpoint.

        After Ctrl-C a run keeps the settings by which it can resume, unless it replaced another.
        """
        before = self._before
        if before is not None and self._checkpoints() <= before.checkpoints:
            replaces_a_run = before.is_overwritten and self._has_old_run()
            if replaces_a_run or not wants_resuming:
                self._undo(before)
            if replaces_a_run and wants_resuming:
                log.info(f"Stopped before the first checkpoint, so {self.path} is as it was.")
        self._settle()
        if before is not None and self._has_old_run():
            log.info(
                f"The new run has no model yet, so the old one is still in {self.path}, and all of "
                f"its run is in {self.path / _REPLACED}."
            )

    def _undo(self, before: _Before) -> None:
        if before.is_overwritten:
            self._bring_old_run_back()
            return
        self._remove_own_entries(but=before.paths)
        for path, content in before.records.items():
            with atomic_write(path) as file:
                file.write(content)

    def _remove_own_entries(self, but: set[Path]) -> None:
        for path in _with_content(self._own_entries()):
            if path in but:
                continue
            if path.is_dir() and not path.is_symlink():
                path.rmdir()
            else:
                path.unlink()
        self._remove_empty_folders()

    def _remove_empty_folders(self) -> None:
        for shared in ("csv", FOLDS):  # these may hold the user's files too
            with suppress(OSError):
                (self.path / shared).rmdir()


class SweepFolder:
    """The folder of a sweep. A job may run on another machine, so each leaves a note here."""

    def __init__(self, path: Path) -> None:
        self._path, self._notes = path, path / ".finished"

    @contextmanager
    def begun(self) -> Iterator[None]:
        """Lock the folder, and remove the notes of an earlier sweep. Its runs stay."""
        with _writing(self._path):
            self._path.mkdir(parents=True, exist_ok=True)
        with locked(self._path):
            shutil.rmtree(self._notes, ignore_errors=True)
            yield

    def add(self, number: int, name: str, folder: RunFolder) -> None:
        """Note that a job has finished, and where its run is."""
        write_json(self._notes / f"{number}.json", {"name": name, "folder": str(folder.path)})

    def jobs(self) -> list[tuple[str, RunFolder]]:
        """Give the name and the folder of each finished job, in order."""
        paths = sorted(self._notes.glob("*.json"), key=lambda path: int(path.stem))
        notes = [json.loads(path.read_text(encoding="utf-8")) for path in paths]
        return [(note["name"], RunFolder(Path(note["folder"]))) for note in notes]


def _with_content(entries: list[Path]) -> list[Path]:
    """List files and folders with all that is in them, each folder after its content."""
    return sorted((path for entry in entries for path in [entry, *entry.rglob("*")]), reverse=True)


def _move_into(source: Path, folder: Path) -> None:
    """Move the content of `source` into a folder, and remove `source`."""
    for entry in list(source.iterdir()):
        if entry.is_dir() and (folder / entry.name).is_dir():
            _move_into(entry, folder / entry.name)
        else:
            entry.replace(folder / entry.name)
    shutil.rmtree(source)  # a file that was linked to its place is not moved


def _link(source: Path, target: Path) -> None:
    """Give a file a second name, or a copy where the file system has no links."""
    try:
        os.link(source.resolve(), target)
    except OSError:
        _copy(source, target)


def _copy(source: Path, target: Path) -> None:
    with source.open("rb") as original, atomic_write(target) as copy:
        shutil.copyfileobj(original, copy)


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise write_error(folder, error) from None
