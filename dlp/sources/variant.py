"""A source with other costs and bounds, or with further columns. Its matrix stays where it is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dlp.model.block import Block, Floats, compact
from dlp.model.naming import Names
from dlp.model.source import Extent, Outline, Source
from dlp.sources.arrays import checks
from dlp.sources.arrays.pieces import Piece
from dlp.sources.by_rows import ByRows
from dlp.sources.changes import Change, Override, changed_rows, check_room
from dlp.sources.digest import digest_of


@dataclass(frozen=True)
class Variant:
    """All that `replace` has done to a source so far."""

    base: Source
    row_lower: Floats
    row_upper: Floats
    c: Override
    lower: Override
    upper: Override

    @classmethod
    def of(cls, base: Source) -> "Variant":
        outline = base.outline
        vectors = (Override.none(name, outline.cols) for name in ("c", "lower", "upper"))
        return cls(base, outline.row_lower, outline.row_upper, *vectors)

    def then(
        self, row_lower: Change, row_upper: Change, c: Change, lower: Change, upper: Change
    ) -> "Variant":
        rows, columns = Names.of_rows(self.base), Names.of_columns(self.base)
        variant = Variant(
            self.base,
            *changed_rows(self.row_lower, self.row_upper, (row_lower, row_upper), rows),
            self.c.then(c, columns),
            self.lower.then(lower, columns),
            self.upper.then(upper, columns),
        )
        _ = variant.fingerprint  # which reads and checks what is lazy
        if lower is not ... or upper is not ...:
            variant._check_room(columns)
        return variant

    @property
    def changed(self) -> bool:
        return any((self.c, self.lower, self.upper)) or not self._has_own_row_bounds

    @property
    def fingerprint(self) -> str | None:
        own, columns = self.base.fingerprint, [self.c.digest]
        if self.lower or self.upper:
            columns += self.lower.digest, self.upper.digest
        return own and digest_of(own, self.row_lower, self.row_upper, *columns)

    def source(self) -> Source:
        if not self.changed:
            return self.base
        source = self._by_rows(self.base) if isinstance(self.base, ByRows) else _Columns(self)
        source.fingerprint = self.fingerprint
        source.former = self._former
        return source

    def _former(self) -> Source | None:
        """The same changes, made to the base's `former` version."""
        if self.base.former is None or (base := self.base.former()) is None:
            return None
        now, then = self.base.outline, base.outline
        lower = np.where(self.row_lower == now.row_lower, then.row_lower, self.row_lower)
        upper = np.where(self.row_upper == now.row_upper, then.row_upper, self.row_upper)
        return replace(self, base=base, row_lower=lower, row_upper=upper).source()

    def bounds_of(self, block: Block) -> tuple[Floats, Floats]:
        return self.lower.over(block.lower, block.start), self.upper.over(block.upper, block.start)

    @property
    def _has_own_row_bounds(self) -> bool:
        own = self.base.outline
        same_lower = np.array_equal(self.row_lower, own.row_lower)
        return same_lower and np.array_equal(self.row_upper, own.row_upper)

    def _by_rows(self, base: ByRows) -> ByRows:
        across = base.original.outline
        bounds = self.lower.over(across.row_lower), self.upper.over(across.row_upper)
        outline = replace(across, row_lower=bounds[0], row_upper=bounds[1])
        rows = _Rows(base.original, outline, self.row_lower, self.row_upper)
        return ByRows(rows, self.c.over(base.c), self.row_lower, self.row_upper)

    def _check_room(self, names: Names) -> None:
        """Only blocks with a named column are read. The others are checked as a solve reads."""
        if isinstance(self.base, ByRows):
            across = self._by_rows(self.base).original.outline
            check_room(np.arange(names.size), across.row_lower, across.row_upper, names)
            return
        named = np.append(self.lower.patch.indices, self.upper.patch.indices)
        for index in np.unique(np.searchsorted(names.edges, named, "right") - 1).tolist():
            block = self.base.read(index)
            check_room(np.arange(block.start, block.stop), *self.bounds_of(block), names)


class _View(Source):
    def __init__(self, base: Source) -> None:
        self._base, self.shared, self.remote = base, base.shared, base.remote

    def row_names(self) -> Sequence[str] | None:
        return self._base.row_names()

    def column_names(self, index: int) -> Sequence[str] | None:
        return self._base.column_names(index)


class _Columns(_View):
    def __init__(self, variant: Variant) -> None:
        super().__init__(variant.base)
        self._variant = variant

    @cached_property
    def outline(self) -> Outline:  # type: ignore[override]
        variant, own = self._variant, self._base.outline
        # The base's vectors may be constant, and take no room.
        extra = 8 * sum(map(bool, (variant.c, variant.lower, variant.upper)))
        extents = (replace(e, nbytes=e.nbytes + extra * (e.stop - e.start)) for e in own.extents)
        return replace(
            own, row_lower=variant.row_lower, row_upper=variant.row_upper, extents=tuple(extents)
        )

    def read(self, index: int) -> Block:
        return self._changed(self._base.read(index))

    def unweighted(self, index: int) -> tuple[Block, Floats | None]:
        if self._variant.c:  # new costs are the LP's own, with any probability in them
            return self.read(index), None
        block, probabilities = self._base.unweighted(index)
        return self._changed(block), probabilities

    def local_row_names(self, index: int) -> Sequence[str] | None:
        return self._base.local_row_names(index)

    def _changed(self, block: Block) -> Block:
        variant = self._variant
        lower, upper = variant.bounds_of(block)
        if variant.lower or variant.upper:
            checks.check_bounds(lower, upper, checks.COLUMN_BOUNDS, block.cols, block.start)
        return replace(block, c=variant.c.over(block.c, block.start), lower=lower, upper=upper)

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key != "outline"}


class _Rows(_View):
    """The blocks of an LP that is kept by rows."""

    def __init__(self, base: Source, outline: Outline, lower: Floats, upper: Floats) -> None:
        super().__init__(base)
        self.outline, self._bounds = outline, (lower, upper)

    def read(self, index: int) -> Block:
        block = self._base.read(index)
        lower, upper = (compact(side[block.start : block.stop]) for side in self._bounds)
        return replace(block, lower=lower, upper=upper)


class Extended(Source):
    def __init__(self, base: Source, added: Piece) -> None:
        self._base, self.shared, self.resident = base, base.shared, base.resident
        self.remote = base.remote
        self._added = replace(added, block=replace(added.block, start=base.outline.cols))
        self._last = len(base.outline.extents)
        extents = (*base.outline.extents, Extent.of(self._added.block))
        self.outline = replace(base.outline, extents=extents)

    def read(self, index: int) -> Block:
        return self._added.block if index == self._last else self._base.read(index)

    def row_names(self) -> Sequence[str] | None:
        return self._base.row_names()

    def column_names(self, index: int) -> Sequence[str] | None:
        return self._added.names if index == self._last else self._base.column_names(index)

    def local_row_names(self, index: int) -> Sequence[str] | None:
        return self._base.local_row_names(index)
