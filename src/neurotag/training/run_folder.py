"""A run's folder: the names of its files, its checkpoints, and the only code that deletes any."""

import itertools
import json
import logging
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import yaml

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

log = logging.getLogger(__name__)

CONFIG, METRICS, TENSORBOARD = "config.yaml", "metrics.json", "tensorboard"
MISLABELLED = "mislabelled.jsonl"  # of a cross-validation
START = "init_from.ckpt"  # the model that was fine-tuned, if it stood in this very folder
# The folders of a run's children.
FOLDS = "folds"
FIRST_MODEL = "first"  # the model that teaches the second, in self-training
TEACHER = "teacher"  # the model that the run makes of a pretrained encoder
_CHILDREN = (FIRST_MODEL, TEACHER)
# What a command replaces waits here until the command has written a checkpoint of its own.
_REPLACED = ".replaced"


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
        self.config, self.metrics = path / CONFIG, path / METRICS
        self._read: dict[str, Checkpoint] = {}  # by the identity of the file
        self._progress: dict[str, Progress] = {}  # likewise
        self._is_begun = False  # whether this command has taken the folder over
        self._overwrites = False
        self._has_settings = False  # whether it has written config.yaml
        self._kept: set[Path] | None = None  # what was left in place when the command began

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
        if not is_own or not (resume or root._is_begun):
            return find_checkpoint(init_from)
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
        """Refuse a folder whose content this run would harm, or could not carry on from."""
        folder = self.path
        blocker = next((p for p in (folder, *folder.parents) if p.exists()), folder)
        if not blocker.is_dir():
            raise NeurotagError(f"output_dir={folder}: {blocker} is a file. Name a folder.")
        if overwrite or not folder.exists():
            return
        content = [path for path in folder.iterdir() if path.suffix != PARTIAL_SUFFIX]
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
        """Put the folder back as it was, if the command fails before it has written a checkpoint.

        After Ctrl-C that is done only for a run that was being replaced, so that a new run keeps
        the settings by which it can resume.
        """
        missing = [path for path in (self.path, *self.path.parents) if not path.exists()]
        had_model = self.best.exists()
        try:
            yield
        except KeyboardInterrupt:
            if self._overwrites and had_model and self._undo():
                log.info(f"Stopped before the first checkpoint, so {self.path} is as it was.")
            self._commit()
            raise
        except Exception:
            if self._undo():
                for path in missing:
                    with suppress(OSError):
                        path.rmdir()
            raise
        self._commit()

    def begin(
        self, resume: bool, overwrite: bool, init_from: str | None, writes_files: bool
    ) -> None:
        """Take the folder over for a command with these settings. Only the first call counts."""
        if self._is_begun:
            return
        start = None
        if overwrite and init_from is not None:
            start = self.starting_checkpoint(init_from, resume)
        if writes_files and self.config.exists():  # another command may have come meanwhile
            self.require_free(resume, overwrite)
        self._is_begun, self._overwrites = True, overwrite
        if not writes_files:
            return
        replaced = self.path / _REPLACED
        with _writing(self.path):
            if replaced.exists():  # a command was killed before its first checkpoint
                shutil.rmtree(replaced)
            replaced.mkdir(parents=True)
            self._kept = set(_with_content(self._places()))
            if not overwrite:
                return
            own_start = start.resolve() if start is not None and self.holds(start) else None
            entries = self._own_entries()
            if own_start is not None:  # folds and a resumed run need it again
                _copy(own_start, replaced / f"{START}.new")
            for entry in entries:
                self._set_aside(entry)
            if own_start is not None:
                (replaced / f"{START}.new").replace(self.path / START)
                log.info(f"The model that is fine-tuned is kept as {self.path / START}.")
            for shared in ("csv", FOLDS):  # these may hold the user's files too
                with suppress(OSError):
                    (self.path / shared).rmdir()

    def write_settings(self, settings: Mapping[str, Any]) -> None:
        """Record the settings of a run that is about to train, and so is not finished."""
        with _writing(self.path):
            for partial in self.path.glob(f".*{PARTIAL_SUFFIX}"):
                partial.unlink()
            for file in (self.metrics, self.config):
                if file.exists():
                    self.root._set_aside(file)
        with atomic_text(self.config) as text:
            yaml.safe_dump(dict(settings), text, sort_keys=False, allow_unicode=True)
        self._has_settings = True

    def write_checkpoint(self, path: Path, content: dict[str, Any]) -> None:
        """Write one of Lightning's checkpoints. With that, what the command replaces is gone."""
        write_file(path, content)
        if path.resolve() == self.last.resolve():
            self._progress = {file_identity(path): Progress.of(content, path)}
        self.root._commit()

    def adopt(self, child: "RunFolder") -> None:
        """Make a child's best model this run's, and report the child's progress from now on."""
        _copy(child.best, self.best)
        self._progress = {file_identity(self.last): child.progress()}

    def _places(self) -> list[Path]:
        """List the files and folders in this one that have the names of a run's."""
        names = [LAST, BEST, START, METRICS, MISLABELLED, TENSORBOARD, *_CHILDREN, CONFIG]
        places = [self.path / name for name in names]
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

    def _set_aside(self, entry: Path) -> None:
        """Take an entry out of the way, so that `_undo` can bring it back while there is need."""
        replaced = self.path / _REPLACED
        if self._kept is None or entry not in self._kept or not replaced.exists():
            entry.unlink()
            return
        target = replaced / entry.relative_to(self.path)
        target.parent.mkdir(parents=True, exist_ok=True)
        entry.replace(target)
        self._kept = {path for path in self._kept if not path.is_relative_to(entry)}

    def _commit(self) -> None:
        if self._is_begun:
            shutil.rmtree(self.path / _REPLACED, ignore_errors=True)

    def _undo(self) -> bool:
        """Remove what the command wrote and bring back what it replaced. Tell if that was done."""
        replaced = self.path / _REPLACED
        if self._kept is None or not replaced.exists():
            return False
        with _writing(self.path):
            for path in _with_content(self._own_entries()):
                if path in self._kept:
                    continue
                if path.is_dir():
                    path.rmdir()
                else:
                    path.unlink()
            with suppress(OSError):
                (self.path / "csv").rmdir()
            _move_into(replaced, self.path)
        return True


class SweepFolder:
    """The folder of a sweep. A job may run on another machine, so each leaves a note here."""

    def __init__(self, path: Path) -> None:
        self._notes = path / ".finished"

    def clear(self) -> None:
        """Remove the notes of an earlier sweep. Its runs stay."""
        shutil.rmtree(self._notes, ignore_errors=True)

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
    source.rmdir()


def _copy(source: Path, target: Path) -> None:
    with source.open("rb") as original, atomic_write(target) as copy:
        shutil.copyfileobj(original, copy)


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise write_error(folder, error) from None
