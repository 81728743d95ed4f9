"""Writing a problem's store from blocks that are already cut and checked."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from types import TracebackType
from typing import Any, NamedTuple, Self

from dlp.errors import StoreError
from dlp.model.block import Flags, Floats
from dlp.model.source import Source
from dlp.monitoring.deadline import impatiently
from dlp.monitoring.progress import progress_bar
from dlp.sources.arrays.checks import check_count
from dlp.sources.arrays.partition import rebalanced_edges
from dlp.sources.arrays.pieces import Piece, recut
from dlp.sources.by_rows import ByRows
from dlp.sources.header import Header
from dlp.storage.arrays import encode_flags, encode_names, write_array
from dlp.storage.blocks import write_block
from dlp.storage.draft import Draft
from dlp.storage.files import join_key
from dlp.storage.inbox import Inbox
from dlp.storage.leftovers import Emptier
from dlp.storage.location import StorageOptions, StorePath, locate
from dlp.storage.manifest import BY_COLUMNS, BY_ROWS, Layout, Manifest, with_blocks
from dlp.storage.repeats import ArrayWriter, Written


class BlockWriter:
    """Writes blocks, in order, under `prefix`. Leaving its context discards what is uncommitted."""

    def __init__(
        self, draft: Draft, folder: str, prefix: str = "", layout: Layout = BY_COLUMNS
    ) -> None:
        self._draft, self._files = draft, draft.files
        self._folder, self._prefix, self._layout = folder, prefix, layout
        self._arrays = ArrayWriter(self._files, folder)
        self._entries: list[Manifest] = []
        self._groups = 0

    @property
    def blocks(self) -> int:
        return len(self._entries)

    def add(self, piece: Piece) -> None:
        self._groups = self.blocks + 1
        group = self._group(self.blocks)
        self._entries.append(write_block(self._arrays, group, piece, self._layout))

    def truncate(self, blocks: int) -> None:
        """Take back all but the first `blocks` blocks, and any that was half written."""
        del self._entries[blocks:]
        for index in range(blocks, self._groups):
            self._arrays.forget(self._group(index))
        with suppress(StoreError), impatiently():  # no manifest will name what is left
            for index in range(blocks, self._groups):
                self._files.remove(join_key(self._folder, self._group(index)))
        self._groups = blocks

    def discard(self) -> None:
        """Remove what was written, unless it has been committed."""
        self._draft.discard()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self.discard()

    def _group(self, index: int) -> str:
        return join_key(self._prefix, _block_group(index))


class Delivered(NamedTuple):
    """What a worker reports of a run of blocks."""

    entries: list[Manifest]
    written: Written


@dataclass(frozen=True)
class BlockDelivery:
    """What a worker needs to write blocks of a new store."""

    inbox: Inbox
    layout: Layout

    def write(self, first: int, pieces: Iterable[Piece]) -> Delivered:
        """The blocks from number `first` on."""
        with self.inbox.attempt() as files:
            arrays, entries = ArrayWriter(files, ""), list[Manifest]()
            for piece in pieces:
                if entries:
                    self.inbox.check()  # so that a late attempt ends soon
                group = _block_group(first + len(entries))
                entries.append(write_block(arrays, group, piece, self.layout))
        return Delivered(entries, arrays.written)


class StoreBuilder(BlockWriter):
    """A new store: its blocks, and then its header."""

    def __init__(
        self,
        path: StorePath,
        overwrite: bool,
        storage_options: StorageOptions,
        layout: Layout = BY_COLUMNS,
    ) -> None:
        draft = Draft.of_store(locate(path, storage_options), "problem", overwrite)
        super().__init__(draft, draft.folder, layout=layout)
        self.delivery = BlockDelivery(Inbox(draft.files, draft.folder), layout)
        self._delivered: list[str] = []
        self._emptier: Emptier | None = None

    def accept(self, runs: Iterable[Delivered], emptier: Emptier) -> None:
        """Add runs of blocks, in order, once the inbox is closed. An array that several of them
        have stored is kept only where it comes first, as if one writer had written all.

        The same workers will be the `emptier` of any store that this one replaces.
        """
        repeated: list[str] = []
        for entries, written in runs:
            earlier = self._arrays.adopt(written)
            repeated += (join_key(self._folder, path) for path in earlier)
            self._entries += (
                (_with_paths(each, earlier) for each in entries) if earlier else entries
            )
        self._delivered, self._emptier = list(map(_block_group, range(self.blocks))), emptier
        self._files.remove_all(repeated)

    def commit(self, header: Header) -> None:
        files, folder, layout = self._files, self._folder, self._layout
        names = None if header.row_names is None else encode_names(header.row_names)
        flags = None if header.integer is None else encode_flags(header.integer)
        keys = *layout.whole_bounds, "c", "integer", layout.whole_names
        arrays = zip(
            keys, (header.row_lower, header.row_upper, header.c, flags, names), strict=True
        )
        contents = {
            "features": list(layout.features),
            "name": header.name,
            "sense": "maximize" if header.maximize else "minimize",
            "offset": float(header.offset),
            layout.whole: header.row_lower.size,
            layout.cut: 0,  # until the blocks are added
            **{key: write_array(files, folder, key, a) for key, a in arrays if a is not None},
        }
        manifest = with_blocks(contents, self._entries)
        self._draft.commit(manifest, delivered=self._delivered, emptier=self._emptier)


@dataclass(frozen=True)
class Copying:
    """How a source is to be stored."""

    source: Source  # whose blocks are of rows, if the layout is by rows
    layout: Layout
    c: Floats | None
    edges: Sequence[int]  # any that lies within a group or subproblem moves to its end
    integer: Flags | None = None  # if the layout is by rows

    @classmethod
    def of(cls, source: Source, blocks: int | None) -> Self:
        """As it is cut, or into min(blocks, cols) of equal weight.

        No group or subproblem is cut, so there may be fewer. Linking columns keep a block to
        themselves, and the others get at least one. What is kept by rows is stored by rows.
        """
        layout, c, integer = BY_COLUMNS, None, None
        if isinstance(source, ByRows):
            layout, c, integer, source = BY_ROWS, source.c, source.integer, source.original
        outline = source.outline
        edges = outline.edges
        if blocks is not None:
            kept = int(outline.linking)
            count = max(1, check_count(blocks, "blocks") - kept)
            edges[kept:] = rebalanced_edges(outline.extents[kept:], count)
        return cls(source, layout, c, edges, integer)

    def pieces(self, edges: Sequence[int]) -> Iterator[Piece]:
        """The blocks between these edges."""
        extents = enumerate(self.source.outline.extents)
        met = (index for index, each in extents if each.stop > edges[0] and each.start < edges[-1])
        return recut(map(self._piece, met), edges)

    def cuts_within(self, index: int) -> list[int]:
        """Where the store's blocks will end, within or at the end of this block of the source."""
        extent = self.source.outline.extents[index]
        span = (bisect_right(self.edges, edge) for edge in (extent.start, extent.stop))
        edges = list(self.edges[slice(*span)])
        if extent.local_rows and edges and edges[0] < extent.stop:
            return sorted(set(map(Piece(self.source.read(index)).cut_at_or_after, edges)))
        return edges

    def header(self) -> Header:
        own = self.source.outline
        names = own.name, self.source.row_names()
        columns = self.c, self.integer
        return Header(own.row_lower, own.row_upper, own.maximize, own.offset, *names, *columns)

    def _piece(self, index: int) -> Piece:
        """A store keeps probabilities beside subproblems. Without those, they stay in the costs."""
        source = self.source
        apart = source.outline.extents[index].subproblems
        block, probabilities = source.unweighted(index) if apart else (source.read(index), None)
        return Piece(
            block, source.column_names(index), source.local_row_names(index), probabilities
        )


def write_store(
    path: StorePath,
    source: Source,
    *,
    blocks: int | None = None,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
    progress: bool = False,
) -> None:
    """Copy `source` a block at a time, in this process."""
    copying = Copying.of(source, blocks)
    with (
        StoreBuilder(path, overwrite, storage_options, copying.layout) as builder,
        progress_bar("Writing", copying.edges[-1], f" {copying.layout.unit}", progress) as advance,
    ):
        for piece in copying.pieces(copying.edges):
            builder.add(piece)
            advance(piece.block.cols)
        builder.commit(copying.header())


def _block_group(index: int) -> str:
    return f"block-{index}"


def _with_paths(value: Any, paths: Mapping[str, str]) -> Any:
    """An entry of the manifest, with these paths replaced at any depth."""
    if not isinstance(value, dict):
        return value
    if "path" in value:
        return {**value, "path": paths.get(value["path"], value["path"])}
    return {key: _with_paths(member, paths) for key, member in value.items()}
