"""Writing an LP that is larger than memory, a few columns at a time."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from types import TracebackType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dlp.errors import InputError, StoreError
from dlp.model.source import BLOCK_NONZEROS
from dlp.sources.arrays import checks
from dlp.sources.arrays.columns import check_columns
from dlp.sources.arrays.labels import Labels, check_labels, labels_of, labels_of_each
from dlp.sources.arrays.partition import running_weight_of
from dlp.sources.arrays.pieces import Piece, join
from dlp.sources.groups import Groups
from dlp.sources.header import check_header
from dlp.sources.local_rows import ONE_KIND, LocalRows, as_local, check_local, column_labels
from dlp.storage import manifest as manifests
from dlp.storage.builder import BlockWriter, StoreBuilder
from dlp.storage.draft import Draft
from dlp.storage.files import join_key
from dlp.storage.leftovers import new_addition
from dlp.storage.location import StorageOptions, StorePath, locate
from dlp.storage.manifest import BY_ROWS, layout_of, with_blocks
from dlp.storage.store import parse_contents


class Writer:
    """Writes a problem's store from columns appended in any portions, in bounded memory.

        with dlp.Writer("lp.zarr", row_lower, row_upper) as writer:
            for c, A in parts:
                writer.append(c, A)

    Arguments mean what they do for `Problem`. If both row bounds are scalars, `row_names` or the
    first append gives the number of rows. Columns are regrouped into blocks of about
    `block_nonzeros`. The store appears when the writer is closed, and only then replaces an old
    one, given `overwrite`. An exception that leaves the `with` block discards what was written.
    """

    _row_labels: list[Labels | None]

    def __init__(
        self,
        path: StorePath,
        row_lower: ArrayLike | None,
        row_upper: ArrayLike | None,
        *,
        maximize: bool = False,
        offset: float = 0.0,
        row_names: Iterable[str] | None = None,
        name: str | None = None,
        block_nonzeros: int | None = None,
        overwrite: bool = False,
        storage_options: StorageOptions = None,
    ) -> None:
        header, rows = check_header(row_lower, row_upper, maximize, offset, row_names, name)
        target = _check_target_weight(block_nonzeros)
        builder = StoreBuilder(path, overwrite, storage_options)
        self._begin(builder, lambda rows: builder.commit(header.with_rows(rows)), target, rows)
        self._maximize = header.maximize
        self._row_labels = labels_of_each(row_lower=row_lower, row_upper=row_upper)

    @classmethod
    def append_to(
        cls,
        path: StorePath,
        *,
        block_nonzeros: int | None = None,
        storage_options: StorageOptions = None,
    ) -> Self:
        """A writer that adds columns to an existing store, without rewriting those that it has.

        They appear all at once, when the writer is closed. Whoever opened the store before then
        goes on seeing it without them.
        """
        target = _check_target_weight(block_nonzeros)
        extender = StoreExtender(path, storage_options)
        writer = cls.__new__(cls)
        writer._begin(extender, lambda _: extender.commit(), target, extender.outline.rows)
        writer._cols, writer._named = extender.outline.cols, extender.named
        writer._maximize = extender.outline.maximize
        writer._local_rows = extender.outline.local_rows
        writer._grouped = writer._local_rows > 0 and not extender.outline.subproblems
        return writer

    def _begin(
        self, builder: BlockWriter, commit: Callable[[int], None], target: int, rows: int | None
    ) -> None:
        """`commit` is given the number of rows, which may be unknown until the first append."""
        self._builder, self._commit = builder, commit
        self._target = target
        self._rows = rows
        self._cols = self._local_rows = 0
        self._named = self._grouped = False
        self._row_labels = []
        self._held: tuple[_Held, ...] = ()
        self._closed = False

    def append(
        self,
        c: ArrayLike,
        A: Any,
        lower: ArrayLike | None = 0.0,
        upper: ArrayLike | None = np.inf,
        names: Iterable[str] | None = None,
        *,
        groups: Groups | None = None,
        local: LocalRows | None = None,
        quadratic: ArrayLike | None = None,
        integer: ArrayLike | None = None,
    ) -> None:
        """Add columns: all of them, or none if this raises. The arrays may be reused afterwards.

        `groups` are these columns' own, labelled from 0, and so are the rows of `local`. In the LP
        they follow the earlier ones. Columns that are appended without `quadratic` have no squares,
        and those without `integer` are not whole.
        """
        if self._closed:
            raise InputError("this Writer is closed; append all columns before closing it")
        labels = (
            *labels_of_each(quadratic=quadratic, integer=integer),
            *column_labels(groups, local),
        )
        columns = check_columns(c, A, lower, upper, *labels).compressed()
        check_labels(*self._row_labels, row_labels := labels_of(A, "A", 0))
        if not any(self._row_labels):  # later parts must agree with the first that has labels
            self._row_labels = [row_labels]
        groups, local = check_local(groups, local, columns.cols)
        if self._local_rows and (local if self._grouped else groups):
            raise InputError(f"some columns have groups, and others local rows; {ONE_KIND}")
        columns = replace(columns, local=as_local(groups, local, self._local_rows))
        listed = checks.check_names(names, "names", columns.cols, "column")
        columns = columns.with_squares(quadratic, self._maximize, listed).with_integers(integer)
        if self._rows not in (None, columns.rows):
            raise InputError(
                f"A has {columns.rows:,} rows, but the LP has {self._rows:,}; "
                "append whole columns, with an entry for every row"
            )
        if self._cols and columns.cols and self._named != (listed is not None):
            raise InputError("only some columns have names; give names in every append, or in none")
        held, blocks = self._held, self._builder.blocks
        try:
            for start, stop in pairwise(columns.edges()):
                block = replace(columns.block(start, stop), start=self._cols + start)
                self._take(Piece(block, None if listed is None else listed[start:stop]))
        except BaseException:
            self._held = held
            self._builder.truncate(blocks)
            raise
        self._rows = columns.rows
        self._named = self._named if self._cols else listed is not None
        self._cols += columns.cols
        self._local_rows += len(groups or local or ())
        self._grouped |= bool(groups)

    def close(self) -> None:
        """Complete the store. Closing again does nothing."""
        if self._closed:
            return
        self._closed = True
        with self._builder:
            self._write_held()
            self._commit(self._rows or 0)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if error is None:
            self.close()
        else:
            self._closed, self._held = True, ()
            self._builder.discard()

    def _take(self, piece: Piece) -> None:
        """Write each block that `piece` fills, and hold the rest."""
        running = running_weight_of(piece.block.matrix, piece.block.subproblems)
        first = piece.block.start
        taken = spent = 0
        while taken < running.size:
            room = self._target - sum(held.weight for held in self._held)
            filled = int(np.searchsorted(running, spent + room)) + 1
            stop = piece.cut_at_or_after(first + min(filled, running.size)) - first
            part = _Held(piece.slice(first + taken, first + stop), int(running[stop - 1]) - spent)
            if part.weight >= room:
                self._held += (part,)
                self._write_held()
            else:
                self._hold(part)
            taken, spent = stop, spent + part.weight

    def _hold(self, part: "_Held") -> None:
        # Merging parts of like weight keeps them few, however small the appends, at a logarithmic
        # cost in copies. Joining also copies, which frees the caller's arrays for reuse.
        kept, pieces, weight = list(self._held), [part.piece], part.weight
        while kept and kept[-1].weight < 2 * weight:
            last = kept.pop()
            pieces.insert(0, last.piece)
            weight += last.weight
        self._held = (*kept, _Held(join(pieces), weight))

    def _write_held(self) -> None:
        pieces, self._held = [held.piece for held in self._held], ()
        if pieces:
            self._builder.add(pieces[0] if len(pieces) == 1 else join(pieces))


@dataclass(frozen=True)
class _Held:
    """Columns that wait for their block to fill."""

    piece: Piece
    weight: int


def _check_target_weight(block_nonzeros: int | None) -> int:
    weight = BLOCK_NONZEROS if block_nonzeros is None else block_nonzeros
    return checks.check_count(weight, "block_nonzeros")


class StoreExtender(BlockWriter):
    """Adds blocks to a store, all or none. They are drafted beside the old ones, which stay."""

    def __init__(self, path: StorePath, storage_options: StorageOptions) -> None:
        files = locate(path, storage_options)
        self._old = manifests.read_manifest(files, "problem")
        if layout_of(self._old) == BY_ROWS:
            raise StoreError(
                f"{files.location} holds a tall LP, stored by rows, so columns cannot be appended "
                "to it; write it again with them, or with dlp.Writer, which stores by columns"
            )
        contents = parse_contents(files, self._old)
        if contents.outline.linking:
            raise StoreError(
                f"{files.location} holds a two-stage program, whose columns are its stages', so "
                "none can be appended to it; write it again with all of its scenarios"
            )
        self.outline = contents.outline
        self.named = any(block.names is not None for block in contents.blocks)
        folder, group = self._old["folder"], new_addition()
        super().__init__(Draft(files, "problem", self._old, join_key(folder, group)), folder, group)

    def commit(self) -> None:
        if not self._entries:
            return
        contents = with_blocks(self._old, [*self._old["blocks"], *self._entries])
        del contents["checksum"]
        self._draft.commit(contents)
