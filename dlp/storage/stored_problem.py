"""A stored LP as an object, whose costs and bounds can change while A stays where it is."""

from dlp.display.text import counted
from dlp.model.block import Floats
from dlp.model.source import Source
from dlp.sources.changes import Change
from dlp.sources.variant import Variant
from dlp.storage import RowStore, StorageOptions, Store, StorePath, open_store


def open(path: StorePath, storage_options: StorageOptions = None) -> "StoredProblem":
    """The LP in the store at a path or URL, for `solve`, `verify` and `write`. Reads no column."""
    store = open_store(path, storage_options)
    return StoredProblem(store, Variant.of(store))


class StoredProblem:
    """An LP whose columns are in a store. `dlp.open` makes one."""

    def __init__(self, store: Store | RowStore, variant: Variant) -> None:
        self._store, self._variant = store, variant

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        outline = self._store.outline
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
        row_lower: Change = ...,
        row_upper: Change = ...,
        c: Change = ...,
        lower: Change = ...,
        upper: Change = ...,
        quadratic: Change = ...,
    ) -> "StoredProblem":
        """The same LP but for these, which are as for `Problem.replace`. Writes nothing.

        A whole vector is read once here, to check it, and must not change while the problem is in
        use. Workers read their own parts of a Zarr or Dask array; any other is sent to each whole.
        """
        variant = self._variant.then(row_lower, row_upper, c, lower, upper, quadratic)
        return StoredProblem(self._store, variant)

    def __repr__(self) -> str:
        rows, cols = self.shape
        changed = ", changed" if self._variant.changed else ""
        location, outline = self._store.location, self._store.outline
        local = f", {outline.local_rows:,} groups" if outline.local_rows else ""
        if outline.subproblems:
            units = counted(outline.subproblems, "scenario" if outline.linking else "subproblem")
            local = f", {counted(outline.local_rows, 'local row')} in {units}"
        squares = ", with squares" if any(map(self._variant.has_squares, outline.extents)) else ""
        size = f"{rows:,} rows x {cols:,} columns"
        return f"<StoredProblem at {location}: {size}{local}{squares}{changed}>"


def source_of(problem: StoredProblem) -> Source:
    return problem._variant.source()
