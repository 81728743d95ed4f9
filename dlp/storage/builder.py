"""Writing a problem's store from blocks that are already cut and checked."""

from contextlib import suppress
from types import TracebackType
from typing import Self

from dlp.errors import StoreError
from dlp.model.source import Source
from dlp.monitoring.deadline import impatiently
from dlp.monitoring.progress import progress_bar
from dlp.sources.arrays.checks import check_count
from dlp.sources.arrays.partition import rebalanced_edges
from dlp.sources.arrays.pieces import Piece, recut
from dlp.sources.by_rows import ByRows
from dlp.sources.header import Header
from dlp.storage.arrays import encode_names, write_array
from dlp.storage.blocks import write_block
from dlp.storage.draft import Draft
from dlp.storage.files import join_key
from dlp.storage.location import StorageOptions, StorePath, locate
from dlp.storage.manifest import BY_COLUMNS, BY_ROWS, Layout, Manifest, with_blocks
from dlp.storage.repeats import ArrayWriter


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
        with self._files.batch() as self._arrays.files:
            entry = write_block(self._arrays, group, piece, self._layout)
        self._entries.append(entry)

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
        return join_key(self._prefix, f"block-{index}")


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

    def commit(self, header: Header) -> None:
        files, folder, layout = self._files, self._folder, self._layout
        names = None if header.row_names is None else encode_names(header.row_names)
        keys = *layout.whole_bounds, "c", layout.whole_names
        arrays = zip(keys, (header.row_lower, header.row_upper, header.c, names), strict=True)
        contents = {
            "features": list(layout.features),
            "name": header.name,
            "sense": "maximize" if header.maximize else "minimize",
            "offset": float(header.offset),
            layout.whole: header.row_lower.size,
            layout.cut: 0,  # until the blocks are added
            **{key: write_array(files, folder, key, a) for key, a in arrays if a is not None},
        }
        self._draft.commit(with_blocks(contents, self._entries))


def write_store(
    path: StorePath,
    source: Source,
    *,
    blocks: int | None = None,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
    progress: bool = False,
) -> None:
    """Copy `source` a block at a time: as it is cut, or into min(blocks, cols) of equal weight.

    No group or subproblem is cut, so there may be fewer. Linking columns keep a block to
    themselves, and the others get at least one. A source that is kept by rows is stored by rows.
    """
    layout, c = BY_COLUMNS, None
    if isinstance(source, ByRows):
        layout, c, source = BY_ROWS, source.c, source.original
    outline = source.outline
    edges = [0, *(extent.stop for extent in outline.extents)]
    if blocks is not None:
        kept = int(outline.linking)
        count = max(1, check_count(blocks, "blocks") - kept)
        edges[kept:] = rebalanced_edges(outline.extents[kept:], count)
    pieces = (_piece(source, index) for index in range(len(outline.extents)))
    with (
        StoreBuilder(path, overwrite, storage_options, layout) as builder,
        progress_bar("Writing", outline.cols, f" {layout.unit}", progress) as advance,
    ):
        for piece in recut(pieces, edges):
            builder.add(piece)
            advance(piece.block.cols)
        builder.commit(
            Header(
                outline.row_lower,
                outline.row_upper,
                outline.maximize,
                outline.offset,
                outline.name,
                source.row_names(),
                c,
            )
        )


def _piece(source: Source, index: int) -> Piece:
    """A store keeps probabilities beside subproblems. Without those, they stay in the costs."""
    apart = source.outline.extents[index].subproblems
    block, probabilities = source.unweighted(index) if apart else (source.read(index), None)
    return Piece(block, source.column_names(index), source.local_row_names(index), probabilities)
