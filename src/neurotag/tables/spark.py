"""Run a function of Arrow batches on a Spark DataFrame, classic or of Spark Connect."""

import gc
import hashlib
import os
import pickle
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import cache, lru_cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from weakref import WeakKeyDictionary

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_type
from pyspark.sql.types import StructType

from neurotag.errors import NeurotagError
from neurotag.system.files import atomic_write
from neurotag.system.terminal import quoted
from neurotag.tables.travelling import Models, TravellingModels

AddColumns = Callable[[pa.RecordBatch], pa.RecordBatch]

_SENT: WeakKeyDictionary[SparkSession, set[str]] = WeakKeyDictionary()  # the names of the files


class _ModelsInSparkFile(TravellingModels):
    """Models that are pickled as the name of a file, which Spark gives to each executor."""

    def __init__(self, name: str) -> None:
        self._name = name

    @property
    def loaded(self) -> Models:
        return _from_spark_file(self._name)

    def __getstate__(self) -> dict[str, object]:
        return vars(self)


@lru_cache(maxsize=4)
def _from_spark_file(name: str) -> Models:
    from pyspark import SparkFiles  # the client of Spark Connect may lack it, and no worker does

    with open(SparkFiles.get(name), "rb") as file:
        return pickle.load(file)


def sent_to_executors(models: TravellingModels, session: SparkSession) -> TravellingModels:
    """Send models as a file of the session. In the plan, Spark Connect would take only 128 MiB."""
    name = f"neurotag-{hashlib.sha256(models.content).hexdigest()[:32]}.pickle"
    sent = _SENT.setdefault(session, set())
    if name not in sent:
        path = Path(_folder().name, name)
        if not path.exists():
            with atomic_write(path) as file:
                file.write(models.content)
        session.addArtifacts(os.fspath(path), file=True)
        sent.add(name)
    return _ModelsInSparkFile(name)


@cache
def _folder() -> TemporaryDirectory[str]:
    """It lasts as long as the process, since an executor that starts late asks the driver."""
    return TemporaryDirectory(prefix="neurotag-spark-")


def outline_of(frame: DataFrame, column: str) -> pa.Schema:
    """Give a schema with the names of all the frame's columns, and the type of only this one."""
    fields = []
    for field in frame.schema.fields:
        kind = pa.null()
        if field.name == column:
            try:
                kind = to_arrow_type(field.dataType)
            except (TypeError, AssertionError):  # a timestamp fails for want of a time zone
                raise NeurotagError(
                    f"The column {quoted(column)} holds {field.dataType.simpleString()}, and "
                    "neither text nor lists of tokens. Name another with column=."
                ) from None
        fields.append((field.name, kind))
    return pa.schema(fields)


def with_columns(frame: DataFrame, add_columns: AddColumns, added: pa.Schema) -> DataFrame:
    """Give the frame with the columns that a function adds to each of its batches."""
    names = frame.columns
    # mapInArrow fails on a name that holds a dot, or that a join has left twice.
    numbered = frame.toDF(*(f"_{number}" for number in range(len(names))))
    schema = StructType(numbered.schema.fields + from_arrow_schema(added).fields)
    with warnings.catch_warnings():  # the batches never pass through pandas
        warnings.filterwarnings("ignore", "PySpark does not yet fully support pandas")
        mapped = numbered.mapInArrow(partial(_do_task, add_columns, names, schema.names), schema)
    return mapped.toDF(*names, *added.names)


def _do_task(
    add_columns: AddColumns,
    true_names: list[str],
    result_names: list[str],
    batches: Iterable[pa.RecordBatch],
) -> Iterator[pa.RecordBatch]:
    """Do one of Spark's tasks, which has its process to itself."""
    # As in neurotag's commands: frequent collections among torch's many objects cost a tenth.
    usual = gc.get_threshold()
    gc.set_threshold(200_000, 20, 20)
    try:
        for batch in batches:
            yield add_columns(batch.rename_columns(true_names)).rename_columns(result_names)
    finally:
        gc.set_threshold(*usual)
