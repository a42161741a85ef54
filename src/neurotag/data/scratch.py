"""A temporary folder for memory-mapped Arrow files."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import datasets

_to_close: dict[Path, ExitStack] = {}  # for each scratch folder that is in use


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Give a new folder. Afterwards its datasets are closed, and then it is deleted.

    Windows cannot delete a file that is still mapped, and Lightning or a traceback may hold on to
    a dataset for long after the run.
    """
    with (
        TemporaryDirectory(prefix="neurotag-", ignore_cleanup_errors=True) as name,
        ExitStack() as mapped,
    ):
        _to_close[Path(name)] = mapped
        mapped.callback(_to_close.pop, Path(name))
        yield Path(name)


def map_dataset(path: Path) -> datasets.Dataset:
    """Map an Arrow file. If it lies in a scratch folder, it is closed when that is given up."""
    dataset = datasets.Dataset.from_file(str(path))
    for folder in path.parents:
        if folder in _to_close:
            _to_close[folder].enter_context(dataset)
    return dataset
