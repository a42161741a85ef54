"""pandas DataFrames, which are read as the same table is from a file."""

from itertools import chain, islice
from typing import Any

import numpy as np

from neurotag.data.plan import IN_MEMORY
from neurotag.data.readers.grids import as_text
from neurotag.data.source import Opening, RecordSource, Source, numbered

_SAMPLE = 200  # rows
_COLLECTIONS = (list, tuple, dict, np.ndarray)


def is_frame(value: Any) -> bool:
    """Say whether `value` is a DataFrame, without importing pandas."""
    return hasattr(value, "itertuples") and hasattr(value, "columns")


def frame_source(frame: Any) -> Source:
    """Open a DataFrame: as records if its cells hold lists, and otherwise as a table."""
    source = Source("DataFrame", opening=Opening(IN_MEMORY))
    if named := [name for name in frame.index.names if name and name not in frame.columns]:
        frame = frame.reset_index(named)
    names = list(frame.columns)
    rest = (list(map(_plain, row)) for row in frame.itertuples(index=False, name=None))
    sample = list(islice(rest, _SAMPLE))
    rows = chain(sample, rest)
    if any(isinstance(cell, _COLLECTIONS) for row in sample for cell in row):
        return RecordSource(source, numbered(dict(zip(names, row, strict=True)) for row in rows))
    has_gaps = any(cell is None for row in sample for cell in row)
    said = ("missing values as empty cells",) if has_gaps else ()
    if names == list(range(len(names))):  # pandas numbers the columns of a file with no header
        source.opening = Opening(IN_MEMORY, description=said)
        return as_text(source, rows)
    source.opening = Opening(IN_MEMORY, {"header": True}, said)
    return as_text(source, chain([names], rows))


def _plain(value: Any) -> Any:
    """Give a cell as Python's own types, with None for any kind of missing value."""
    import pandas

    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    return None if not isinstance(value, _COLLECTIONS) and pandas.isna(value) else value
