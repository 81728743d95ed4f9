"""A source with another objective or bounds, or with further columns. Its matrix stays put."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dlp.errors import InputError
from dlp.model.block import Block, Flags, Floats, compact, constant
from dlp.model.naming import Names
from dlp.model.source import Extent, Outline, Source
from dlp.sources.arrays import checks
from dlp.sources.arrays.lazy import is_lazy
from dlp.sources.arrays.pieces import Piece, as_squares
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
    quadratic: Override

    @classmethod
    def of(cls, base: Source) -> "Variant":
        outline = base.outline
        names = "c", "lower", "upper", "quadratic"
        vectors = (Override.none(name, outline.cols, outline.maximize) for name in names)
        return cls(base, outline.row_lower, outline.row_upper, *vectors)

    def then(
        self,
        row_lower: Change,
        row_upper: Change,
        c: Change,
        lower: Change,
        upper: Change,
        quadratic: Change = ...,
    ) -> "Variant":
        rows, columns = Names.of_rows(self.base), Names.of_columns(self.base)
        variant = Variant(
            self.base,
            *changed_rows(self.row_lower, self.row_upper, (row_lower, row_upper), rows),
            self.c.then(c, columns),
            self.lower.then(lower, columns),
            self.upper.then(upper, columns),
            self.quadratic.then(quadratic, columns),
        )
        if quadratic is not ...:
            variant.quadratic.check_lazy_part(columns)
        if self.base.outline.linking and variant._adds_squares:
            raise InputError("a two-stage program must be linear; leave out `quadratic`")
        _ = variant.fingerprint  # which reads and checks what is lazy
        if lower is not ... or upper is not ...:
            variant._check_room(columns)
        return variant

    @property
    def changed(self) -> bool:
        vectors = self.c, self.lower, self.upper, self.quadratic
        return any(vectors) or not self._has_own_row_bounds

    @property
    def fingerprint(self) -> str | None:
        own, columns = self.base.fingerprint, [self.c.digest]
        if self.lower or self.upper:
            columns += self.lower.digest, self.upper.digest
        if self.quadratic:
            columns += self.quadratic.digest, "squares"
        return own and digest_of(own, self.row_lower, self.row_upper, *columns)

    @property
    def columns_key(self) -> str | None:
        """A fingerprint that the changes to the rows' bounds have no part in."""
        own, vectors = self.base.fingerprint, (self.c, self.lower, self.upper, self.quadratic)
        return digest_of(own, *(each.digest for each in vectors)) if own and any(vectors) else own

    def source(self) -> Source:
        if not self.changed:
            return self.base
        source: Source = _Columns(self)
        if isinstance(self.base, ByRows) and not self._adds_squares:  # which rows cannot carry
            source = self._by_rows(self.base)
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

    def squares_of(self, block: Block) -> Floats | None:
        if not self.quadratic:
            return block.quadratic
        own = constant(0.0, block.cols) if block.quadratic is None else block.quadratic
        return as_squares(self.quadratic.over(own, block.start))

    def has_squares(self, extent: Extent) -> bool:
        """Whether a block may have any after the changes."""
        _, entries = self.quadratic.patch.within(extent.start, extent.stop)
        kept = extent.has_squares and self.quadratic.whole is None
        return kept or self._whole_has_squares or bool(entries.any())

    @cached_property
    def _whole_has_squares(self) -> bool:
        whole = self.quadratic.whole
        return whole is not None and (is_lazy(whole) or bool(np.asarray(whole).any()))

    @property
    def _adds_squares(self) -> bool:
        return self._whole_has_squares or bool(self.quadratic.patch.values.any())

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
        return ByRows(
            rows, self.c.over(base.c), self.row_lower, self.row_upper, integer=base.integer
        )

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
        extra = 8 * sum(map(bool, (variant.c, variant.lower, variant.upper, variant.quadratic)))
        extents = (replace(e, nbytes=e.nbytes + extra * (e.stop - e.start)) for e in own.extents)
        if variant.quadratic:
            extents = (replace(e, has_squares=variant.has_squares(e)) for e in extents)
        return replace(
            own, row_lower=variant.row_lower, row_upper=variant.row_upper, extents=tuple(extents)
        )

    def read(self, index: int) -> Block:
        return self._changed(self._base.read(index))

    def integers(self, index: int) -> Flags | None:
        return self._base.integers(index)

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
        c, q = variant.c.over(block.c, block.start), variant.squares_of(block)
        return replace(block, c=c, lower=lower, upper=upper, quadratic=q)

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
