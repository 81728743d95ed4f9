"""A stored LP as an object, whose row bounds and costs can change while A stays where it is."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from types import EllipsisType

import numpy as np
from numpy.typing import ArrayLike

from dlp.model.arrays import checks
from dlp.model.arrays.lazy import LazyArray, check_lazy, is_lazy
from dlp.model.arrays.vectors import compact
from dlp.model.block import Block, Floats, constant, is_constant
from dlp.model.by_rows import ByRows
from dlp.model.digest import digest_of, vector_digest
from dlp.model.source import Outline, Source
from dlp.model.vector import LongVector
from dlp.storage import RowStore, StorageOptions, Store, StorePath, open_store


def open(path: StorePath, storage_options: StorageOptions = None) -> "StoredProblem":
    """The LP in the store at a path or URL, for `solve`, `verify` and `write`. Reads no column."""
    store = open_store(path, storage_options)
    return StoredProblem(Variant(store, store.outline.row_lower, store.outline.row_upper, None))


class StoredProblem:
    """An LP whose columns are in a store. `dlp.open` makes one."""

    def __init__(self, variant: "Variant") -> None:
        self._variant = variant

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        outline = self._variant.store.outline
        return outline.rows, outline.cols

    @property
    def row_lower(self) -> Floats:
        """A copy of the rows' lower bounds."""
        return self._variant.row_lower.copy()

    @property
    def row_upper(self) -> Floats:
        """A copy of the rows' upper bounds."""
        return self._variant.row_upper.copy()

    def replace(
        self,
        *,
        row_lower: ArrayLike | EllipsisType | None = ...,
        row_upper: ArrayLike | EllipsisType | None = ...,
        c: ArrayLike | EllipsisType = ...,
    ) -> "StoredProblem":
        """The same LP but for these, which mean what they do for `Problem`. Writes nothing.

        `c` is read once here, to check it, and must not change while the problem is in use.
        Workers read their own parts of a Zarr or Dask array; any other is sent to each whole.
        """
        old, (rows, cols) = self._variant, self.shape
        low, high = checks.check_bounds(
            old.row_lower if row_lower is ... else row_lower,
            old.row_upper if row_upper is ... else row_upper,
            checks.ROW_BOUNDS,
            rows,
        )
        costs = old.costs if c is ... else _Costs(c, cols)
        return StoredProblem(Variant(old.store, low.copy(), high.copy(), costs))

    def __repr__(self) -> str:
        rows, cols = self.shape
        changed = ", changed" if self._variant.changed else ""
        location = self._variant.store.location
        count = self._variant.store.outline.groups
        groups = f", {count:,} groups" if count else ""
        return f"<StoredProblem at {location}: {rows:,} rows x {cols:,} columns{groups}{changed}>"


def source_of(problem: StoredProblem) -> Source:
    variant = problem._variant
    if not variant.changed:
        return variant.store
    return _changed_rows(variant, variant.store) if isinstance(variant.store, RowStore) else variant


def _changed_rows(variant: "Variant", store: RowStore) -> ByRows:
    rows, bounds = store.original, (variant.row_lower, variant.row_upper)
    if not variant.has_stored_bounds:
        rows = _Rebounded(rows, *bounds)
    source = ByRows(rows, store.c if variant.costs is None else variant.costs.dense(), *bounds)
    source.fingerprint = variant.fingerprint
    return source


class _Rebounded(Source):
    """A store's blocks under other bounds."""

    shared = True

    def __init__(self, store: Source, lower: Floats, upper: Floats) -> None:
        self._store, self._bounds = store, (lower, upper)
        self.outline = store.outline

    def read(self, index: int) -> Block:
        block = self._store.read(index)
        lower, upper = (compact(side[block.start : block.stop]) for side in self._bounds)
        return replace(block, lower=lower, upper=upper)

    def row_names(self) -> Sequence[str] | None:
        return self._store.row_names()

    def column_names(self, index: int) -> Sequence[str] | None:
        return self._store.column_names(index)


class _Costs(LongVector):
    """Costs that are checked as they are read, which they first are for their digest."""

    def __init__(self, c: ArrayLike, cols: int) -> None:
        self.size = cols
        self.entries: float | Floats | LazyArray
        if is_lazy(c):
            self.entries = check_lazy(c, "c")
            if c.shape != (cols,):
                raise checks.wrong_length("c", c.shape, cols, "column")
        else:
            checked = checks.check_costs(c, cols)
            # A `constant` would grow to its full length in a pickle.
            self.entries = float(checked[0]) if is_constant(checked) else checked
        self.digest = vector_digest(self)

    def part(self, start: int, stop: int) -> Floats:
        if isinstance(self.entries, float):
            return constant(self.entries, stop - start)
        part = self.entries[start:stop]
        if hasattr(part, "compute"):
            # On a worker, Dask's default is the cluster, where this task may hold the only thread.
            part = part.compute(scheduler="synchronous")
        return compact(checks.check_costs(part, stop - start, start))


class Variant(Source):
    """A store's columns under other row bounds, and with other costs if given."""

    shared = True

    def __init__(
        self, store: Store | RowStore, row_lower: Floats, row_upper: Floats, costs: _Costs | None
    ) -> None:
        self.store, self.costs = store, costs
        self.row_lower, self.row_upper = row_lower, row_upper
        self.fingerprint = digest_of(
            store.fingerprint, row_lower, row_upper, "" if costs is None else costs.digest
        )

    @property
    def changed(self) -> bool:
        return self.costs is not None or not self.has_stored_bounds

    @property
    def has_stored_bounds(self) -> bool:
        stored = self.store.outline
        same_lower = np.array_equal(self.row_lower, stored.row_lower)
        return same_lower and np.array_equal(self.row_upper, stored.row_upper)

    @cached_property
    def outline(self) -> Outline:  # type: ignore[override]
        extents = self.store.outline.extents
        if self.costs is not None:  # the stored ones may be constant, and take no room
            extents = tuple(replace(e, nbytes=e.nbytes + 8 * (e.stop - e.start)) for e in extents)
        return replace(
            self.store.outline, row_lower=self.row_lower, row_upper=self.row_upper, extents=extents
        )

    def read(self, index: int) -> Block:
        block = self.store.read(index)
        if self.costs is None:
            return block
        return replace(block, c=self.costs.part(block.start, block.stop))

    def row_names(self) -> Sequence[str] | None:
        return self.store.row_names()

    def column_names(self, index: int) -> Sequence[str] | None:
        return self.store.column_names(index)

    def __reduce__(self) -> tuple[type["Variant"], tuple[object, ...]]:
        return Variant, (self.store, self.row_lower, self.row_upper, self.costs)
