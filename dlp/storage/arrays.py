"""The arrays of a problem: one raw chunk each, or nothing at all if their entries are equal."""

import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import xxhash
from numpy.typing import NDArray

from dlp.model.block import Flags, all_equal, as_integers, constant
from dlp.storage.files import METADATA, Files, array_document, chunk_key, join_key
from dlp.storage.manifest import Manifest, encode_float, parse_count, parse_key

FLOAT_TYPES = ("float64",)
INDEX_TYPES = ("uint8", "uint16", "uint32")
TEXT_TYPES = ("uint8",)
FLAG_TYPES = ("uint8",)


class Mismatch(Exception):
    """Stored data are not what the manifest says. Readers report it as a `StoreError`."""


@dataclass(frozen=True)
class ConstantArray:
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    value: float

    stored_bytes = 0

    def read(self, files: Files) -> NDArray[Any]:
        if self.dtype.kind == "f" and len(self.shape) == 1:
            return constant(self.value, self.shape[0])
        return np.full(self.shape, self.value, self.dtype)


@dataclass(frozen=True)
class StoredArray:
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    key: str
    checksum: str

    @property
    def stored_bytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    @property
    def chunk(self) -> str:
        return chunk_key(self.key, *[0] * len(self.shape))

    def read(self, files: Files) -> NDArray[Any]:
        chunk = self.chunk
        if (raw := files.read_exactly(chunk, self.stored_bytes)) is not None:
            array = raw.view(self.dtype.newbyteorder("<")).reshape(self.shape)
            if checksum_of(array) == self.checksum:
                return array.astype(self.dtype, copy=False)
        return decode(files, self.key, slice(None), self.dtype, self.shape, self.checksum, chunk)


Array = ConstantArray | StoredArray


def with_chunks(files: Files, arrays: Iterable[Array]) -> Files:
    """The files from which to read these arrays, at the cost of one latency."""
    return files.fetched(array.chunk for array in arrays if isinstance(array, StoredArray))


def write_array(files: Files, folder: str, path: str, array: NDArray[Any]) -> Manifest:
    """Store `array`, and return its entry for the manifest."""
    entry = {"dtype": array.dtype.name, "shape": list(array.shape)}
    if array.size == 0 or all_equal(array):
        return {**entry, "constant": encode_float(array.flat[0].item()) if array.size else 0}
    key = join_key(folder, path)
    files.write(f"{key}/{METADATA}", array_document(array.dtype.name, array.shape, array.shape))
    files.write(chunk_key(key, *[0] * array.ndim), _bytes_of(little_endian(array)))
    return {**entry, "path": path, "xxh3": checksum_of(array)}


def parse_array(
    entry: Manifest, folder: str, types: Sequence[str], shape: tuple[int, ...] | None
) -> Array:
    """The array of a manifest's entry, which must have one of `types`, and `shape` if given."""
    found = tuple(map(parse_count, entry["shape"]))
    if entry["dtype"] not in types or shape not in (None, found):
        raise ValueError(f"an array of {entry['dtype']} with shape {found} is out of place")
    dtype = np.dtype(entry["dtype"])
    if "constant" in entry:
        return ConstantArray(dtype, found, dtype.type(float(entry["constant"])).item())
    return StoredArray(dtype, found, parse_key(folder, entry["path"]), entry["xxh3"])


def decode(
    files: Files,
    key: str,
    span: slice,
    dtype: np.dtype[Any],
    shape: tuple[int, ...],
    checksum: str,
    chunk: str,
) -> NDArray[Any]:
    """Read through Zarr what the file `chunk` did not give: a copy may be encoded otherwise."""
    array = files.read_array(key, span, shape)
    if array is not None and array.dtype.kind in "biuf":
        array = np.ascontiguousarray(array, dtype)
        if checksum_of(array) == checksum:
            return array
    state = "does not match its checksum" if files.exists(chunk) else "is missing"
    raise Mismatch(f"the file {chunk} {state}")


def narrowed(indices: NDArray[Any], largest: int) -> NDArray[Any]:
    return indices.astype(np.min_scalar_type(largest), copy=False)


class Shaped(Protocol):
    @property
    def shape(self) -> tuple[int, ...]: ...


def footprint_of(vector: Shaped) -> int:
    """The bytes of a vector of floats once read: a constant takes those of one entry."""
    return 8 * (min(vector.shape[0], 1) if isinstance(vector, ConstantArray) else vector.shape[0])


def encode_flags(flags: Flags) -> NDArray[np.uint8]:
    return flags.astype(np.uint8)


def decode_flags(entries: NDArray[Any]) -> Flags | None:
    """As a block holds them."""
    if entries.max(initial=0) > 1:
        raise Mismatch("a flag of `integer` is neither 0 nor 1")
    return as_integers(entries.astype(np.bool_))


def encode_names(names: Sequence[str]) -> NDArray[np.uint8]:
    return np.frombuffer(json.dumps(list(names), separators=(",", ":")).encode(), np.uint8)


def decode_names(text: NDArray[Any], count: int) -> list[str]:
    try:
        names = json.loads(text.tobytes())
    except ValueError:
        names = None
    if not isinstance(names, list) or len(names) != count:
        raise Mismatch(f"the names are not a list of {count:,}")
    return names


def checksum_of(array: NDArray[Any]) -> str:
    digest = xxhash.xxh3_64()
    digest.update(_bytes_of(little_endian(array)))  # unlike the one-shot form, frees the GIL
    return digest.hexdigest()


def little_endian(array: NDArray[Any]) -> NDArray[Any]:
    return np.ascontiguousarray(array, array.dtype.newbyteorder("<"))


def _bytes_of(array: NDArray[Any]) -> memoryview:
    return array.reshape(-1).view(np.uint8).data
