"""What `replace` is given: for costs, squares or bounds, a new vector, or entries by name."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from types import EllipsisType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dlp.errors import InputError
from dlp.model.block import (
    INFINITE_BOUND,
    Floats,
    Integers,
    compact,
    constant,
    is_constant,
    patched,
)
from dlp.model.naming import Names
from dlp.model.vector import PIECE, SparseVector
from dlp.sources.arrays import checks
from dlp.sources.arrays.labels import check_against_names, labels_of
from dlp.sources.arrays.lazy import LazyArray, check_lazy, is_lazy
from dlp.sources.digest import Digest, digest_of

Change = ArrayLike | Mapping[Any, float | None] | EllipsisType | None
"""An ellipsis changes nothing."""


@dataclass(frozen=True)
class Override:
    """The change to one vector: a new `whole`, if any, and then a `patch` of single entries."""

    name: str  # the keyword of `replace`
    patch: SparseVector
    whole: float | Floats | LazyArray | None = None  # a `constant` would grow in a pickle
    maximize: bool = False  # which decides the sign of squares

    @classmethod
    def none(cls, name: str, size: int, maximize: bool = False) -> "Override":
        return cls(name, SparseVector(size, np.empty(0, np.int64), np.empty(0)), None, maximize)

    def __bool__(self) -> bool:
        return self.whole is not None or self.patch.indices.size > 0

    def then(self, change: Change, names: Names) -> "Override":
        if change is ...:
            return self
        if isinstance(change, Mapping):
            return replace(self, patch=self._patch_with(change, names))
        return replace(
            self.none(self.name, names.size, self.maximize), whole=self._whole(change, names)
        )

    def check_lazy_part(self, names: Names) -> None:
        """Read a lazy `whole` now, so that an error can name its column."""
        if is_lazy(self.whole):
            for start in range(0, names.size, PIECE):
                stop = min(start + PIECE, names.size)
                self._checked(_read(self.whole, start, stop), stop - start, "column", start, names)

    def over(self, own: Floats, start: int = 0) -> Floats:
        """The entries that replace `own`, which begins at `start`."""
        stop = start + own.size
        if isinstance(self.whole, float):
            own = constant(self.whole, own.size)
        elif self.whole is not None:
            own = compact(self._checked(_read(self.whole, start, stop), own.size, "column", start))
        return patched(own, *self.patch.within(start, stop))

    def vector(self, own: Floats | LazyArray) -> Floats | LazyArray:
        """The whole of `over`, which stays lazy if it was."""
        base = self.whole if is_lazy(self.whole) else own if self.whole is None else None
        if not is_lazy(base):
            return self.over(constant(0.0, self.patch.size) if base is None else np.asarray(base))
        return _LazyPatch(base, self.patch) if self.patch.indices.size else base

    @cached_property
    def digest(self) -> str:
        """A digest of the change. It reads a lazy `whole`, and so checks it."""
        digest, size = Digest(), self.patch.size
        for start in range(0, 0 if self.whole is None else size, PIECE):
            digest.add(self.over(constant(0.0, min(PIECE, size - start)), start))
        if self.whole is None:
            return digest_of(self.patch.indices, self.patch.values) if self else ""
        return str(digest)

    @property
    def _no_bound(self) -> float:
        return -np.inf if self.name.endswith("lower") else np.inf

    def _checked(
        self, values: Any, size: int, per: str, start: int = 0, names: Names | None = None
    ) -> Floats:
        if self.name == "quadratic":
            name_of = None if names is None else lambda j: names.at(np.array([j]))[0]
            q = checks.check_squares(values, size, self.maximize, start, name_of)
            return constant(0.0, size) if q is None else q
        if self.name == "c":
            return checks.check_costs(values, size, start)
        return checks.check_bound(values, self.name, self._no_bound, size, per, start)

    def _whole(self, values: Any, names: Names) -> float | Floats | LazyArray:
        if is_lazy(values) and names.per == "column":
            if check_lazy(values, self.name).shape != (names.size,):
                raise checks.wrong_length(self.name, values.shape, names.size, names.per)
            return values
        checked = self._checked(values, names.size, names.per, names=names)
        if labels_of(values, self.name):
            check_against_names(names.all(), f"the {names.per}s' names", {self.name: values})
        return float(checked[0]) if is_constant(checked) else checked

    def _patch_with(self, entries: Mapping[Any, Any], names: Names) -> SparseVector:
        indices = names.find(entries, self.name)
        if (repeated := np.flatnonzero(np.diff(rising := np.sort(indices)) == 0)).size:
            raise InputError(
                f"{self.name} gives {names.per} {rising[repeated[0]]} twice, by name and by index; "
                "leave one out"
            )
        values = [self._entry(key, value) for key, value in entries.items()]
        indices, first = np.unique(np.append(indices, self.patch.indices), return_index=True)
        return SparseVector(names.size, indices, np.append(values, self.patch.values)[first])

    def _entry(self, key: object, value: object) -> float:
        place = f"{self.name}[{key!r}]"
        if self.name == "c":
            return checks.check_number(value, place)
        if self.name == "quadratic":
            q = 0.0 if value is None else checks.check_number(value, place)
            if checks.first_not_convex(np.array([q]), self.maximize) is not None:
                raise InputError(f"{place} is {q}; {checks.why_not_convex(q, self.maximize)}")
            return q
        none = self._no_bound
        number = checks.as_floats(none if value is None else value, place)
        if number.ndim or not np.sign(none) * number > -INFINITE_BOUND:
            raise InputError(
                f"{place} is {value!r}; give a number of magnitude below {INFINITE_BOUND:g}, "
                "or None for no bound"
            )
        return float(number) if abs(number) < INFINITE_BOUND else none


def changed_rows(
    lower: Floats, upper: Floats, changes: tuple[Change, Change], names: Names
) -> tuple[Floats, Floats]:
    """The rows' bounds after the changes, as new and checked arrays."""
    sides = zip(("row_lower", "row_upper"), changes, (lower, upper), strict=True)
    lower, upper = (
        Override.none(name, names.size).then(change, names).over(own).copy()
        for name, change, own in sides
    )
    if any(isinstance(change, Mapping) for change in changes):
        check_room(np.arange(names.size), lower, upper, names)
    return checks.check_bounds(lower, upper, checks.ROW_BOUNDS, names.size)


def check_room(indices: Integers, lower: Floats, upper: Floats, names: Names) -> None:
    """Raise an error that names the row or column, if its bounds have crossed."""
    for at in np.flatnonzero(lower > upper)[:1]:
        (name,), prefix = names.at(indices[at : at + 1]), "row_" * (names.per == "row")
        raise InputError(
            f"{names.per} {name!r} would have the lower bound {lower[at]:.12g}, above its upper "
            f"bound {upper[at]:.12g}; change both {prefix}lower and {prefix}upper"
        )


class _LazyPatch:
    """A lazy vector with a few other entries."""

    chunks = None  # by which a lazy array is known

    def __init__(self, base: LazyArray, patch: SparseVector) -> None:
        self._base, self._patch = base, patch
        self.shape, self.dtype = base.shape, np.dtype(np.float64)

    def __getitem__(self, key: Any) -> Floats:
        start, stop, step = (key[-1] if isinstance(key, tuple) else key).indices(self.shape[0])
        entries = checks.as_floats(_read(self._base, start, stop), "a lazy vector")
        return patched(entries, *self._patch.within(start, stop))[::step]


def _read(vector: Floats | LazyArray, start: int, stop: int) -> Any:
    part = vector[start:stop]
    # On a worker, Dask's default is the cluster, where this task may hold the only thread.
    return part.compute(scheduler="synchronous") if hasattr(part, "compute") else part
