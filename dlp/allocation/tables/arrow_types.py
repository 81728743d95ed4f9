"""Arrow's types: the plain form of each, pandas' own, and one type for the parts of a table."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from dlp.support.extras import import_extra

_PANDAS_TYPES = ("pandas.period", "pandas.interval")
_CAST_ERRORS = (pa.ArrowInvalid, pa.ArrowNotImplementedError, pa.ArrowTypeError)


def is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string())


def plain_type(kind: pa.DataType) -> pa.DataType:
    """Without views, runs and categories, which many of Arrow's functions do not take."""
    if pa.types.is_dictionary(kind) or pa.types.is_run_end_encoded(kind):
        values = plain_type(kind.value_type)
        return pa.large_string() if is_text(values) else values
    if pa.types.is_struct(kind):
        return pa.struct([field.with_type(plain_type(field.type)) for field in kind])
    if pa.types.is_map(kind):
        inner = plain_type(kind.key_type), plain_type(kind.item_type)
        return kind if inner == (kind.key_type, kind.item_type) else pa.map_(*inner)
    if pa.types.is_nested(kind) and hasattr(kind, "value_type"):
        values = plain_type(kind.value_type)
        is_view = pa.types.is_list_view(kind) or pa.types.is_large_list_view(kind)
        return pa.large_list(values) if is_view or values != kind.value_type else kind
    return {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}.get(
        kind if not isinstance(kind, pa.BaseExtensionType) else None, kind
    )


def plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """The same values, in their `plain_type`."""
    if (kind := plain_type(column.type)) == column.type:
        return column
    return pa.chunked_array([_plain_chunk(chunk, kind) for chunk in column.chunks], kind)


def _plain_chunk(chunk: pa.Array, kind: pa.DataType) -> pa.Array:
    if pa.types.is_dictionary(chunk.type):
        return _plain_chunk(chunk.dictionary, kind).take(chunk.indices)
    if pa.types.is_run_end_encoded(chunk.type):
        return _plain_chunk(pc.run_end_decode(chunk), kind)
    if chunk.type == kind:
        return chunk
    return pa.array(chunk.to_pylist(), kind) if pa.types.is_nested(kind) else chunk.cast(kind)


def common_type(kinds: Iterable[pa.DataType]) -> pa.DataType:
    """A type that can hold the values of all these. Text is the last resort."""
    try:
        schemas = [pa.schema([("", kind)]) for kind in dict.fromkeys(kinds)]
        return pa.unify_schemas(schemas, promote_options="permissive").types[0]
    except _CAST_ERRORS:
        return pa.large_string()


def cast_exactly(column: pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray | None:
    """The column in that type, or None if a value would change."""
    if column.type == kind:
        return column
    if is_text(kind):
        return as_text(column).cast(kind)
    with suppress(*_CAST_ERRORS):
        cast = column.cast(kind)
        if not pa.types.is_floating(kind) or column.null_count == len(column):
            return cast
        # Arrow checks every other cast, but rounds to a float without a word.
        same = pc.or_(pc.equal(cast.cast(column.type), column), pc.is_nan(cast))
        if pc.all(same).as_py():
            return cast
    return None


def as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if is_text(column.type) or pa.types.is_primitive(column.type):
        return column.cast(pa.string())
    cells = column.to_pylist() if not is_pandas_type(column.type) else pandas_values(column)
    texts = [cell.hex() if isinstance(cell, bytes) else str(cell) for cell in cells]
    return pc.if_else(column.is_null(), None, pa.array(texts, pa.string()))


def is_pandas_type(kind: pa.DataType) -> bool:
    """Periods are stored as ordinals and intervals as pairs, which only pandas can spell."""
    return getattr(kind, "extension_name", None) in _PANDAS_TYPES


def pandas_values(column: pa.Array | pa.ChunkedArray) -> Any:
    """As a pandas array of periods or of intervals."""
    return column.type.to_pandas_dtype().__from_arrow__(column)


def load_pandas_types(fields: Iterable[pa.Field]) -> bool:
    """Register pandas' types with Arrow if these fields need them, by having pandas make one."""
    for field in fields:
        if (field.metadata or {}).get(b"ARROW:extension:name", b"").decode() in _PANDAS_TYPES:
            pandas = import_extra("pandas", "pandas", f"the type of the column {field.name!r}")
            pa.array(pandas.array([], "period[D]"))
            return True
    return False


def range_index(schema: pa.Schema, rows: int) -> dict[str, range]:
    """A named index of evenly spaced numbers, which pandas keeps in the metadata alone."""
    with suppress(ValueError, LookupError, TypeError):  # another program's metadata
        for index in schema.pandas_metadata["index_columns"]:
            if isinstance(index, dict) and index["name"] not in (None, *schema.names):
                numbers = range(index["start"], index["stop"], index["step"])
                if len(numbers) == rows:  # otherwise it was copied from a larger table
                    return {str(index["name"]): numbers}
    return {}
