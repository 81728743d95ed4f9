"""Reading a problem's store."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dlp.errors import StoreError
from dlp.model.block import Block, Flags, Floats, join_vectors
from dlp.model.source import Outline, Source
from dlp.sources.by_rows import ByRows
from dlp.storage import manifest as manifests
from dlp.storage.arrays import (
    FLAG_TYPES,
    FLOAT_TYPES,
    TEXT_TYPES,
    Mismatch,
    decode_flags,
    parse_array,
    with_chunks,
)
from dlp.storage.blocks import StoredBlock, parse_block
from dlp.storage.files import Files
from dlp.storage.location import StorageOptions, StorePath, locate
from dlp.storage.manifest import BY_ROWS, INTEGER_FEATURE, TWO_STAGE_FEATURE, layout_of, with_blocks
from dlp.storage.repeats import StoredNames, Vector, arrays_of


def open_store(path: StorePath, storage_options: StorageOptions = None) -> "Store | RowStore":
    """The problem stored at a local path or an fsspec URL. Reads the manifest and the rows."""
    files = locate(path, storage_options)
    contents = parse_contents(files, manifests.read_manifest(files, "problem"))
    store = Store(files, contents.fingerprint, len(contents.blocks))
    store._contents = contents
    return store if contents.c is None else RowStore(store, contents.c, contents.integer)


@dataclass(frozen=True)
class Contents:
    outline: Outline
    blocks: tuple[StoredBlock, ...]
    row_names: StoredNames | None
    c: Floats | None  # if the blocks are of rows, and so the outline is the transpose's
    integer: Flags | None  # likewise
    stored_bytes: int
    fingerprint: str
    relaxed_fingerprint: str | None  # without the flags, if there are any
    checksum: str


class Store(Source):
    """A stored problem. Every read is verified against the manifest that was opened.

    A pickle holds only the place, its options, the fingerprint and the number of blocks. The copy
    opens the store when first used, so that a worker that sees no store, or another one, fails in
    its task. Like the original, it does not see columns that were appended later.
    """

    shared = True
    fingerprint: str

    def __init__(self, files: Files, fingerprint: str, blocks: int) -> None:
        self._files, self.remote = files, files.remote
        self.fingerprint = fingerprint
        self._blocks = blocks

    @property
    def location(self) -> str:
        """The absolute path, or the URL without credentials."""
        return self._files.location

    @property
    def nbytes(self) -> int:
        """The size of the arrays on disk, as dlp writes them."""
        return self._contents.stored_bytes

    @cached_property
    def outline(self) -> Outline:  # type: ignore[override]
        return self._contents.outline

    def read(self, index: int) -> Block:
        with self._reading(f"block {index}"):
            return self._contents.blocks[index].read(self._files)

    def unweighted(self, index: int) -> tuple[Block, Floats | None]:
        """A block of scenarios with their own costs, and their probabilities if it has any."""
        with self._reading(f"block {index}"):
            return self._contents.blocks[index].unweighted(self._files)

    def integers(self, index: int) -> Flags | None:
        with self._reading(f"block {index}"):
            return self._contents.blocks[index].integers(self._files)

    def bounds(self) -> tuple[Floats, Floats]:
        """Those of all blocks, end to end. Reads no matrix."""
        blocks = self._contents.blocks
        with self._reading("the bounds"):
            lower = self._joined([block.lower for block in blocks])
            return lower, self._joined([block.upper for block in blocks])

    def row_names(self) -> Sequence[str] | None:
        return self._names(self._contents.row_names, self.outline.rows, "the rows")

    def column_names(self, index: int) -> Sequence[str] | None:
        block = self._contents.blocks[index]
        return self._names(block.names, block.stop - block.start, f"block {index}")

    def local_row_names(self, index: int) -> Sequence[str] | None:
        own = self._contents.blocks[index].subproblems
        return self._names(own.names, len(own.numbers), f"block {index}") if own else None

    def former(self) -> Source | None:
        return _Relaxed.of(self, self._contents)

    def __reduce__(self) -> tuple[Any, ...]:
        return Store, (self._files, self.fingerprint, self._blocks)

    def __repr__(self) -> str:
        return f"<Store at {self.location}>"

    @cached_property
    def _contents(self) -> Contents:
        manifest = manifests.read_manifest(self._files, "problem")
        with manifests.parsing(self._files):
            manifest = with_blocks(manifest, manifest["blocks"][: self._blocks])
        contents = parse_contents(self._files, manifest)
        if contents.fingerprint != self.fingerprint:
            raise StoreError(
                f"{self.location} holds another problem than the one that was opened; make sure "
                "that every host sees the same store, and that nothing replaces it meanwhile"
            )
        return contents

    def _joined(self, vectors: Sequence[Vector]) -> Floats:
        files = with_chunks(self._files, arrays_of(*vectors))
        return join_vectors([np.empty(0), *(vector.read(files) for vector in vectors)])

    def _names(self, names: StoredNames | None, count: int, part: str) -> Sequence[str] | None:
        with self._reading(part):
            return None if names is None else names.read(self._files, count)

    @contextmanager
    def _reading(self, part: str) -> Iterator[None]:
        try:
            yield
        except Mismatch as fault:
            checksum = self._contents.checksum
            raise manifests.unreadable(self._files, checksum, f"in {part}, {fault}") from None


class RowStore(ByRows):
    """A problem that is stored by rows."""

    fingerprint: str

    def __init__(self, rows: Store, c: Floats, integer: Flags | None) -> None:
        super().__init__(rows, c, *rows.bounds(), integer=integer)
        self.location, self.nbytes, self.fingerprint = rows.location, rows.nbytes, rows.fingerprint
        self._contents = rows._contents

    def former(self) -> Source | None:
        return _Relaxed.of(self, self._contents)


class _Relaxed(Source):
    """A stored problem with no column marked whole, as releases without `integer` stored it."""

    def __init__(self, marked: Source, fingerprint: str) -> None:
        self._marked, self.fingerprint = marked, fingerprint
        extents = tuple(replace(extent, has_integers=False) for extent in marked.outline.extents)
        self.outline = replace(marked.outline, extents=extents)

    @classmethod
    def of(cls, source: Source, contents: Contents) -> Source | None:
        return cls(source, contents.relaxed_fingerprint) if contents.relaxed_fingerprint else None

    def read(self, index: int) -> Block:
        return replace(self._marked.read(index), integer=None)


def parse_contents(files: Files, manifest: manifests.Manifest) -> Contents:
    with manifests.parsing(files):
        layout = layout_of(manifest)
        folder, rows = manifest["folder"], manifests.parse_count(manifest[layout.whole])
        entries, linked = manifest["blocks"], TWO_STAGE_FEATURE in manifest.get("features", ())
        linking = manifests.parse_count(entries[0]["stop"]) if linked else 0
        blocks = tuple(parse_block(entry, folder, rows, layout, linking) for entry in entries)
        edges = [0, *(block.stop for block in blocks)]
        starts = [*(block.start for block in blocks), manifest[layout.cut]]
        if starts != edges or any(block.start >= block.stop for block in blocks):
            raise ValueError(f"the blocks do not cover the {layout.unit} in order")
        _check_features(manifest, blocks)
        keys = (*layout.whole_bounds, "c") if layout == BY_ROWS else layout.whole_bounds
        vectors = [parse_array(manifest[key], folder, FLOAT_TYPES, (rows,)) for key in keys]
        flags = names = relaxed = None
        if "integer" in manifest:
            flags = parse_array(manifest["integer"], folder, FLAG_TYPES, (rows,))
        if INTEGER_FEATURE in manifest.get("features", ()):
            relaxed = manifests.fingerprint_of(manifests.relaxed(manifest))
        if layout.whole_names in manifest:
            names = StoredNames(parse_array(manifest[layout.whole_names], folder, TEXT_TYPES, None))
        maximize = {"minimize": False, "maximize": True}[manifest["sense"]]
        offset, name = float(manifest["offset"]), manifest["name"]
    try:
        fetched = with_chunks(files, arrays_of(*vectors, flags))
        row_lower, row_upper, *c = (np.array(vector.read(fetched)) for vector in vectors)
        integer = decode_flags(flags.read(fetched)) if flags else None
    except Mismatch as fault:
        place = "the columns" if layout == BY_ROWS else "the rows"
        raise manifests.unreadable(files, manifest["checksum"], f"in {place}, {fault}") from None
    extents = tuple(block.extent for block in blocks)
    arrays = {
        *arrays_of(*vectors, flags, names),
        *(array for block in blocks for array in block.arrays),
    }
    return Contents(
        Outline(row_lower, row_upper, extents, maximize, offset, name, linked),
        blocks,
        names,
        c[0] if c else None,
        integer,
        sum(array.stored_bytes for array in arrays),
        manifests.fingerprint_of(manifest),
        relaxed,
        manifest["checksum"],
    )


def _check_features(manifest: manifests.Manifest, blocks: Sequence[StoredBlock]) -> None:
    used = manifests.features_of(manifest)
    for name in used ^ (manifests.BLOCK_FEATURES & set(manifest.get("features", ()))):
        raise ValueError(f"the feature {name!r} must be listed if and only if a block uses it")
    if {manifests.GROUPS_FEATURE, manifests.LOCAL_ROWS_FEATURE} <= used:
        raise ValueError("there are both groups and local rows")
    by_rows = layout_of(manifest) == BY_ROWS
    if by_rows and used - {INTEGER_FEATURE}:
        raise ValueError("blocks of rows have no groups, local rows or squares")
    if any(block.integer for block in blocks) if by_rows else "integer" in manifest:
        raise ValueError("`integer` belongs beside the costs")
    if {manifests.TWO_STAGE_FEATURE, manifests.SQUARES_FEATURE} <= used:
        raise ValueError("a two-stage program has no squares")
    if manifests.TWO_STAGE_FEATURE in used and blocks[0].local:
        raise ValueError("the block of linking columns has no local rows")
    runs = [block.local.numbers for block in blocks if block.local]
    if [run.start for run in runs] != [0, *(run.stop for run in runs)][:-1]:
        raise ValueError("the blocks do not cover the groups or local rows in order")
