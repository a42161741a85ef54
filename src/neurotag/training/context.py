"""What every step of a run is given: its settings, its folder and its share of the machine."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from neurotag.checkpoints.file import Checkpoint
from neurotag.config.nested import assign
from neurotag.config.schema import TrainConfig
from neurotag.training.processes import Layout
from neurotag.training.run_folder import RunFolder
from neurotag.training.settings.checks import checked_config


@dataclass(frozen=True)
class Run:
    """One run. Its `config` is parsed from the very settings that its files record."""

    settings: dict[str, Any]
    folder: RunFolder
    layout: Layout
    cores: int  # for each process
    scratch: Path  # a temporary folder
    parent: "Run | None" = None  # the run that started this one
    derived: tuple[str, ...] = ()  # the keys that a recipe has set, and not the user

    @cached_property
    def config(self) -> TrainConfig:
        """The settings, typed and checked."""
        return checked_config(self.settings)

    def changed(self, changes: Mapping[str, Any]) -> "Run":
        """Give the same run with other values for some settings, which are named by dotted key."""
        settings = copy.deepcopy(self.settings)
        for key, value in changes.items():
            assign(settings, key, value)
        return replace(self, settings=settings, derived=(*self.derived, *changes))

    def child(self, name: str, changes: Mapping[str, Any]) -> "Run":
        """Give a run in the subfolder `name`, with this one's settings but for `changes`."""
        folder = self.folder.child(name)
        run = self.changed({"output_dir": str(folder.path), "folds": None, **changes})
        return replace(run, folder=folder, parent=self)

    @property
    def is_resumed(self) -> bool:
        """Whether the run goes on from a checkpoint in its folder."""
        return self.config.resume and self.folder.last.exists()

    def last_checkpoint(self) -> Checkpoint | None:
        """Give the checkpoint to go on from, if the run is resumed."""
        return self.folder.read(self.folder.last) if self.is_resumed else None

    def starting_checkpoint(self) -> Checkpoint | None:
        """Give the checkpoint that `init_from` names, if any."""
        config = self.config
        if config.init_from is None:
            return None
        return self.folder.read(self.folder.starting_checkpoint(config.init_from, config.resume))

    def begin(self) -> None:
        """Take the folder over and record the settings, before the first work that takes long.

        The run's parents record theirs too, so that the command can be resumed from within a child.
        """
        runs = [self]
        while runs[0].parent is not None:
            runs.insert(0, runs[0].parent)
        command, writes_files = runs[0].config, self.layout.writes_files
        runs[0].folder.begin(command.resume, command.overwrite, command.init_from, writes_files)
        if not writes_files:
            return
        if self.parent is not None:
            self.folder.require_free_for_child(command.resume)
        for run in runs:
            if run is self or not run.folder.last.exists():
                run.folder.write_settings(run.settings)
