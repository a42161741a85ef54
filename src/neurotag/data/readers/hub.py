"""What the `datasets` library holds: Parquet, saved folders, Hub ids and objects in memory."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from neurotag.data.options import Column, ReadOptions
from neurotag.data.source import Opening, RecordSource, Source, numbered
from neurotag.errors import NeurotagError, require_package

HUB_PREFIX = "hf:"
_SPLIT_NAMES = {
    "train": ("train",),
    "dev": ("validation", "dev", "valid", "val"),
    "test": ("test",),
}
_HIDDEN = -1  # what the Hub's datasets have in place of a label that is kept secret
_ROWS_SAMPLED = 1_000


def is_dataset(value: Any) -> bool:
    """Say whether `value` is a Hub id, a saved dataset's folder or a dataset in memory."""
    if isinstance(value, str | Path):
        markers = (Path(value, name) for name in ("state.json", "dataset_dict.json"))
        return str(value).startswith(HUB_PREFIX) or any(marker.is_file() for marker in markers)
    datasets = sys.modules.get("datasets")  # not imported: then this is none of its objects
    kinds = ("Dataset", "DatasetDict", "IterableDataset", "IterableDatasetDict")
    return datasets is not None and isinstance(value, tuple(getattr(datasets, k) for k in kinds))


def open_dataset(value: Any, options: ReadOptions) -> Any:
    """Load the dataset that `value` names, or give `value` itself if it is already one."""
    if not isinstance(value, str | Path):
        return value
    require_package("datasets", "A dataset")
    import datasets

    try:
        if str(value).startswith(HUB_PREFIX):
            return datasets.load_dataset(str(value).removeprefix(HUB_PREFIX), options.subset)
        return datasets.load_from_disk(str(value))
    except Exception as error:  # it raises many kinds, from three libraries
        raise NeurotagError(
            f"{value}: the dataset could not be loaded ({error}). Check its name, data.subset "
            "and the network, or download its Parquet files and name those."
        ) from None


def split_for(dataset: Any, role: str) -> str | None:
    """Give the name that a dataset with several splits has for train, dev or test."""
    names = _SPLIT_NAMES[role] if isinstance(dataset, dict) else ()
    return next((name for name in names if name in dataset), None)


def hides_labels(dataset: Any, label: Column | None) -> bool:
    """Tell whether one split has only -1 in the column `label`, or with no `label` in any."""
    found: dict[str, bool] = {}
    for row in islice(dataset.with_format(None), _ROWS_SAMPLED):
        for name, values in row.items():
            if label in (None, name) and isinstance(values, list) and values:
                found[name] = found.get(name, True) and all(value == _HIDDEN for value in values)
    return any(found.values())


def dataset_source(value: Any, options: ReadOptions) -> RecordSource:
    """Open one split of a dataset."""
    shown = str(value) if isinstance(value, str | Path) else "dataset"
    source = Source(shown, opening=Opening("json"))
    dataset = open_dataset(value, options)
    if isinstance(dataset, dict):
        name = options.split or split_for(dataset, options.default_split)
        if name not in dataset:
            raise source.error(0, f"choose one of its splits with data.split={'|'.join(dataset)}.")
        source.opening = Opening("json", {"split": name}, (f"split {name}",))
        dataset = dataset[name]
    return RecordSource(source, numbered(dataset.with_format(None)), _class_names(dataset.features))


@contextmanager
def parquet_source(path: Path) -> Iterator[RecordSource]:
    """Open a Parquet file, to be read a batch of rows at a time."""
    require_package("datasets", "A Parquet file")
    import datasets
    import pyarrow
    import pyarrow.parquet

    from neurotag.data.arrow_values import rows_of

    source = Source(str(path), opening=Opening("parquet"))
    try:
        with pyarrow.parquet.ParquetFile(path, coerce_int96_timestamp_unit="us") as file:
            names = _class_names(datasets.Features.from_arrow_schema(file.schema_arrow))
            rows = (row for batch in file.iter_batches(1024) for row in rows_of(batch))
            yield RecordSource(source, numbered(rows), names)
    except (pyarrow.ArrowException, OSError) as error:
        raise source.error(0, f"damaged Parquet data ({error}). Write it again.") from None


def _class_names(features: Any) -> dict[str, list[str]]:
    inner: dict[str, Any] = {
        name: getattr(kind, "feature", None) for name, kind in (features or {}).items()
    }
    return {name: kind.names for name, kind in inner.items() if hasattr(kind, "names")}
