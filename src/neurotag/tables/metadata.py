"""Keep true the copies of a table's schema that other tools leave in its metadata.

Those tools believe their copy, and so would not see a column that it lacks.
"""

import json
from collections.abc import Iterable
from typing import Any

import pyarrow as pa

_SPARK_SCHEMA = b"org.apache.spark.sql.parquet.row.metadata"
# Their readers work these out from the file's own schema when they are missing.
_DROPPED = (b"parquet.avro.schema", b"avro.schema", b"iceberg.schema")
_SPARK_TYPES = {
    pa.string(): "string",
    pa.int32(): "integer",
    pa.int64(): "long",
    pa.float64(): "double",
    pa.date32(): "date",
}


def with_fields(schema: pa.Schema, added: Iterable[pa.Field]) -> pa.Schema:
    """Give a schema with further columns, of types that neurotag makes.

    Spark's copy is extended and not dropped, since only it tells a vector or an interval from the
    plain type that stores it.
    """
    added = list(added)
    described = _spark_fields(schema) | {field.name: _spark_field(field) for field in added}
    return _described(pa.schema([*schema, *added], schema.metadata), described)


def unified(first: pa.Schema, second: pa.Schema) -> pa.Schema:
    """Give a schema that the rows of both fit, or raise pyarrow's error."""
    schema = pa.unify_schemas([first, second], promote_options="permissive")
    ours, theirs = _spark_fields(first), _spark_fields(second)
    if any(ours[name]["type"] != theirs[name]["type"] for name in ours.keys() & theirs.keys()):
        return _described(schema, {})
    return _described(schema, theirs | ours)


def _described(schema: pa.Schema, spark_fields: dict[str, Any]) -> pa.Schema:
    """Give the schema a copy for Spark if these describe every field, and otherwise none."""
    metadata = {key: value for key, value in (schema.metadata or {}).items() if key not in _DROPPED}
    if metadata.pop(_SPARK_SCHEMA, None) and spark_fields.keys() >= set(schema.names):
        listed = [spark_fields[name] for name in schema.names]
        metadata[_SPARK_SCHEMA] = json.dumps({"type": "struct", "fields": listed}).encode()
    return pa.schema(list(schema), metadata or None)


def _spark_fields(schema: pa.Schema) -> dict[str, Any]:
    try:
        copy = schema.metadata[_SPARK_SCHEMA]
        return {field["name"]: field for field in json.loads(copy)["fields"]}
    except (ValueError, KeyError, TypeError):  # there is none, or it is from before Spark used JSON
        return {}


def _spark_field(field: pa.Field) -> dict[str, Any]:
    return {"name": field.name, "type": _spark_type(field.type), "nullable": True, "metadata": {}}


def _spark_type(kind: pa.DataType) -> str | dict[str, Any]:
    if pa.types.is_list(kind):
        return {"type": "array", "elementType": _spark_type(kind.value_type), "containsNull": True}
    if pa.types.is_struct(kind):
        return {"type": "struct", "fields": list(map(_spark_field, kind))}
    return _SPARK_TYPES[kind]
