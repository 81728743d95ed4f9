"""Arrays and names that nearly repeat from one subproblem to the next, stored as what varies."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dlp.model.block import all_equal
from dlp.sources.digest import digest_of
from dlp.storage.arrays import (
    INDEX_TYPES,
    TEXT_TYPES,
    Array,
    Mismatch,
    decode_names,
    encode_names,
    narrowed,
    parse_array,
    write_array,
)
from dlp.storage.files import Files
from dlp.storage.manifest import Manifest, parse_count

REPEATED_SHARE = 0.75
"""An array is stored by what varies if that leaves at most this share of its bytes. A smaller gain
is not worth two more files, and a copy in place of a mapped chunk."""

_NUMBER = re.compile(r"\[(0|[1-9][0-9]{0,17})\]\Z")


Written = dict[tuple[str, tuple[int, ...], str], Manifest]
"""The entries of arrays that are stored once, by their type, shape and digest."""


class ArrayWriter:
    """Writes the arrays of a store's blocks."""

    def __init__(self, files: Files, folder: str) -> None:
        self.files, self.folder = files, folder
        self.written: Written = {}

    @contextmanager
    def batch(self) -> Iterator[None]:
        """At a URL, what is written within is sent at its end, all at once."""
        files = self.files
        try:
            with files.batch() as self.files:
                yield
        finally:
            self.files = files

    def plain(self, path: str, array: NDArray[Any]) -> Manifest:
        return write_array(self.files, self.folder, path, array)

    def once(self, path: str, array: NDArray[Any]) -> Manifest:
        """An array that was written in this way before is named again, and not stored again."""
        if array.size == 0 or all_equal(array):
            return self.plain(path, array)
        key = array.dtype.name, array.shape, digest_of(array)
        if key not in self.written:
            self.written[key] = self.plain(path, array)
        return self.written[key]

    def repeating(self, path: str, vector: NDArray[Any], count: int) -> Manifest:
        """A vector that may consist of `count` runs, which differ in only a few places."""
        if count < 2 or vector.size == 0 or vector.size % count or all_equal(vector):
            return self.once(path, vector)
        runs = vector.reshape(count, -1)
        varies = (runs != runs[0]).any(axis=0)
        varying = narrowed(np.flatnonzero(varies), varies.size - 1)
        nbytes = runs[0].nbytes + varying.nbytes + count * varying.size * vector.itemsize
        if nbytes > REPEATED_SHARE * vector.nbytes:
            return self.once(path, vector)
        # With zeros in those places, all blocks have the same `common`.
        common = np.where(varies, vector.dtype.type(0), runs[0])
        parts = {"common": common, "varying": varying, "values": runs[:, varies]}
        entries = {name: self.once(f"{path}_{name}", array) for name, array in parts.items()}
        return {"dtype": vector.dtype.name, "shape": [vector.size], **entries}

    def names(self, path: str, names: Sequence[str], count: int) -> Manifest:
        """Names that may be those of `count` scenarios, such as a[7], b[7], a[8], b[8]."""
        if len(names) % count == 0 and (number := _NUMBER.search(names[0])):
            stems = [name.removesuffix(number[0]) for name in names[: len(names) // count]]
            if _in_scenarios(stems, int(number[1]), count) == list(names):
                entry = self.once(path, encode_names(stems))
                return {"stems": entry, "start": int(number[1]), "stop": int(number[1]) + count}
        return self.once(path, encode_names(names))

    def adopt(self, written: Written) -> dict[str, str]:
        """Take on what another writer has stored, of later blocks. For the path of each array
        that was stored before too, returns the earlier one."""
        paths = (
            (entry["path"], self.written.setdefault(key, entry)["path"])
            for key, entry in written.items()
        )
        return {own: earlier for own, earlier in paths if own != earlier}

    def forget(self, group: str) -> None:
        """The arrays in this group, which is being removed."""
        kept = (pair for pair in self.written.items() if not _lies_in(pair[1], group))
        self.written = dict(kept)


@dataclass(frozen=True)
class RepeatedArray:
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    common: Array
    varying: Array
    values: Array

    @property
    def parts(self) -> tuple[Array, ...]:
        return self.common, self.varying, self.values

    def read(self, files: Files) -> NDArray[Any]:
        common, varying, values = (part.read(files) for part in self.parts)
        if (np.diff(varying.astype(np.int64), append=common.size) <= 0).any():
            raise Mismatch("the places that vary do not rise within a run")
        runs = np.tile(common, (len(values), 1))
        runs[:, varying] = values
        return runs.ravel()


Vector = Array | RepeatedArray


@dataclass(frozen=True)
class StoredNames:
    text: Array
    scenarios: range | None = None  # if the text is of the stems

    def read(self, files: Files, count: int) -> list[str]:
        if (run := self.scenarios) is None:
            return decode_names(self.text.read(files), count)
        stems = decode_names(self.text.read(files), count // len(run))
        return _in_scenarios(stems, run.start, len(run))


def parse_vector(entry: Manifest, folder: str, types: Sequence[str], size: int | None) -> Vector:
    """Like `parse_array`, for one of `size` entries that may be repeated."""
    if "common" not in entry:
        (found,) = entry["shape"]
        return parse_array(entry, folder, types, (found if size is None else size,))
    (found,), (count, _), dtype = entry["shape"], entry["values"]["shape"], entry["dtype"]
    (period,), (places,) = entry["common"]["shape"], entry["varying"]["shape"]
    if dtype not in types or size not in (None, found) or parse_count(found) != count * period:
        raise ValueError(f"a repeated array of {found} {dtype} is out of place")
    return RepeatedArray(
        np.dtype(dtype),
        (found,),
        parse_array(entry["common"], folder, (dtype,), (period,)),
        parse_array(entry["varying"], folder, INDEX_TYPES, (places,)),
        parse_array(entry["values"], folder, (dtype,), (count, places)),
    )


def parse_names(entry: Manifest, folder: str, count: int) -> StoredNames:
    if "stems" not in entry:
        return StoredNames(parse_array(entry, folder, TEXT_TYPES, None))
    run = range(parse_count(entry["start"]), parse_count(entry["stop"]))
    if not run or count % len(run):
        raise ValueError(f"{count:,} names cannot be those of {len(run):,} scenarios")
    return StoredNames(parse_array(entry["stems"], folder, TEXT_TYPES, None), run)


def arrays_of(*members: Vector | StoredNames | None) -> list[Array]:
    """Those that the members are read from."""
    arrays: list[Array] = []
    for member in filter(None, members):
        if isinstance(member, RepeatedArray):
            arrays += member.parts
        else:
            arrays.append(member.text if isinstance(member, StoredNames) else member)
    return arrays


def _in_scenarios(stems: Sequence[str], first: int, count: int) -> list[str]:
    suffixes = map("[{}]".format, range(first, first + count))
    return [stem + suffix for suffix in suffixes for stem in stems]


def _lies_in(entry: Manifest, group: str) -> bool:
    return bool(entry["path"].startswith(f"{group}/"))
