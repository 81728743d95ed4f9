"""Zarr v3 metadata documents. Writing them directly saves Zarr's import and its copies."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

METADATA = "zarr.json"

RAW = {"name": "bytes", "configuration": {"endian": "little"}}


def group_document(attributes: Mapping[str, Any] | None = None) -> bytes:
    return _document(node_type="group", attributes=attributes or {})


def array_document(
    dtype: str, shape: Sequence[int], chunk_shape: Sequence[int], codecs: Sequence[object] = (RAW,)
) -> bytes:
    return _document(
        node_type="array",
        shape=shape,
        data_type=dtype,
        chunk_grid={"name": "regular", "configuration": {"chunk_shape": chunk_shape}},
        chunk_key_encoding={"name": "default", "configuration": {"separator": "/"}},
        fill_value=0,
        codecs=codecs,
    )


def chunk_key(array: str, *position: int) -> str:
    return "/".join([array, "c", *map(str, position)])


def _document(**fields: object) -> bytes:
    return json.dumps({"zarr_format": 3, **fields}, allow_nan=False).encode() + b"\n"
