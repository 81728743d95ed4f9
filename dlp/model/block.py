"""A run of columns with their costs and bounds: the unit of storage, caching and work.

Arrays in a block are never written to. One whose entries are all equal may be a `constant`,
which takes no memory.
"""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Positions = NDArray[np.uint32]

INFINITE_BOUND = 1e20
"""Bounds of this magnitude or more mean "none", as modelling tools write them."""

FAR = 1e4
"""Bounds of 1e9 or 1e15 stand for none, and no y in doubles could close the gap that they leave. So
a reduced cost of rounding size is not multiplied by a distance above this. A bound is *far* if it
is this many times 1 + |x| away."""

_GLANCE = 64
"""`all_equal` compares this many entries first, since most arrays differ at once."""


def or_infinite(bound: float) -> float:
    return math.copysign(math.inf, bound) if abs(bound) >= INFINITE_BOUND else bound


def ray_bounds(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The bounds of a direction that these bounds never block."""
    return np.where(np.isinf(lower), lower, 0.0), np.where(np.isinf(upper), upper, 0.0)


def constant(value: float, size: int) -> Floats:
    """A read-only array of `size` equal entries that occupies eight bytes."""
    return np.ndarray((size,), np.float64, struct.pack("d", value), 0, (0,))


def all_set(size: int) -> Flags:
    """`size` flags that are all set, held as a `constant` is."""
    return np.ndarray((size,), np.bool_, b"\x01", 0, (0,))


def is_constant(array: NDArray[Any]) -> bool:
    """Whether `array` is a non-empty `constant`, or a slice of one."""
    return array.size > 0 and array.strides == (0,)


def patched(vector: Floats, positions: Integers, values: Floats) -> Floats:
    """`vector` with these values at these positions: a copy, unless it has them already."""
    if np.array_equal(vector[positions], values):
        return vector
    changed = np.full(vector.size, vector[0]) if is_constant(vector) else vector.copy()
    changed[positions] = values
    return changed


def footprint(array: NDArray[Any]) -> int:
    """The bytes that `array` occupies."""
    return array.itemsize if is_constant(array) else array.nbytes


def index_type(rows: int) -> type[np.uint16] | type[np.uint32]:
    """The type of row indices in memory. Each further type would compile every kernel again."""
    return np.uint16 if rows <= 1 << 16 else np.uint32


@dataclass(frozen=True)
class SparseColumns:
    """Compressed sparse columns: row indices rise within a column, and no value is zero."""

    rows: int
    indptr: NDArray[np.uint32]  # starts at 0
    indices: NDArray[np.uint16] | NDArray[np.uint32]  # of `index_type(rows)`
    data: Floats

    @property
    def cols(self) -> int:
        return self.indptr.size - 1

    @property
    def nonzeros(self) -> int:
        return self.indices.size

    @property
    def nbytes(self) -> int:
        return self.indptr.nbytes + self.indices.nbytes + footprint(self.data)


@dataclass(frozen=True)
class DenseColumns:
    """Dense columns, each contiguous: `transposed` is C-ordered, with shape (cols, rows)."""

    transposed: Floats

    @property
    def rows(self) -> int:
        return self.transposed.shape[1]

    @property
    def cols(self) -> int:
        return self.transposed.shape[0]

    @property
    def nonzeros(self) -> int:
        """Stored entries, zero or not."""
        return self.transposed.size

    @property
    def nbytes(self) -> int:
        return self.transposed.nbytes


Matrix = SparseColumns | DenseColumns


@dataclass(frozen=True)
class Grouping:
    """Rows that lie within one block, and share no column. Group g is

    lower[g] <= sum of weights[j] x[j] over j in members[indptr[g] : indptr[g + 1]] <= upper[g]
    """

    start: int  # the number of the first among the LP's groups
    indptr: NDArray[np.uint32]  # starts at 0
    members: NDArray[np.uint32]  # positions in the block, rising within a group
    weights: Floats  # for each column of the block; a member's is not zero
    lower: Floats
    upper: Floats

    @property
    def count(self) -> int:
        return self.indptr.size - 1

    @property
    def numbers(self) -> range:
        return range(self.start, self.start + self.count)

    @property
    def nbytes(self) -> int:
        vectors = sum(map(footprint, (self.weights, self.lower, self.upper)))
        return self.indptr.nbytes + self.members.nbytes + vectors

    def labels(self) -> Integers:
        """Each column's group, counted within the block, or -1."""
        labels = np.full(self.weights.size, -1)
        labels[self.members] = np.repeat(np.arange(self.count), np.diff(self.indptr))
        return labels


@dataclass(frozen=True)
class SharedMatrices:
    """A sparse matrix for each subproblem, as lists of entries. Equal matrices may be held once.

    Subproblem s has the lists from `first[s]` on, one for each of its columns or of its rows.
    """

    first: Positions
    indptr: Positions  # starts at 0
    indices: Positions  # rising within a list
    data: Floats  # none is zero

    @property
    def nbytes(self) -> int:
        return self.first.nbytes + self.indptr.nbytes + self.indices.nbytes + footprint(self.data)

    def lengths(self, starts: Positions) -> Integers:
        """Each subproblem's number of entries, given where its columns or rows start."""
        return (self.indptr[self.first + np.diff(starts)] - self.indptr[self.first]).astype(int)


@dataclass(frozen=True)
class Subproblems:
    """Rows that lie within one block, in sets that share no column of it. Subproblem s is

        lower[R] <= W_s x[C] + T_s x_link <= upper[R]

    for its rows R = rows[row_starts[s] : row_starts[s + 1]], and its columns C likewise. It has at
    least one row. x_link is the LP's first `linking` columns, which are its first block.
    """

    start: int  # the number of the first row among the LP's local rows
    lower: Floats
    upper: Floats
    row_starts: Positions  # starts at 0
    rows: Positions  # each of the block's local rows once, rising within a subproblem
    column_starts: Positions
    columns: Positions  # in the block, rising within a subproblem. The others are lone
    W: SharedMatrices  # by columns, with rows counted within the subproblem
    T: SharedMatrices | None = None  # by rows
    linking: int = 0

    @property
    def count(self) -> int:
        """Of the rows."""
        return self.rows.size

    @property
    def units(self) -> int:
        return self.row_starts.size - 1

    @property
    def numbers(self) -> range:
        return range(self.start, self.start + self.count)

    @property
    def nonzeros(self) -> int:
        """As if no matrix were shared."""
        links = self.T.lengths(self.row_starts).sum() if self.T else 0
        return int(self.W.lengths(self.column_starts).sum() + links)

    @property
    def nbytes(self) -> int:
        lists = self.row_starts, self.rows, self.column_starts, self.columns
        own = footprint(self.lower) + footprint(self.upper) + sum(each.nbytes for each in lists)
        return own + self.W.nbytes + (self.T.nbytes if self.T else 0)


Local = Grouping | Subproblems
"""A block's local rows. All of an LP's are of one kind."""


@dataclass(frozen=True)
class Block:
    """Columns `start` to `stop` of an LP. Values are finite, and lower <= upper.

    With `quadratic` q, their objective is c'x + sum(q x^2) / 2, and is convex when minimised.
    `integer` flags the columns that a whole answer must have whole. The LP is the same without.
    """

    start: int
    matrix: Matrix
    c: Floats
    lower: Floats
    upper: Floats
    local: Local | None = field(default=None, kw_only=True)
    quadratic: Floats | None = field(default=None, kw_only=True)  # None stands for zeros
    integer: Flags | None = field(default=None, kw_only=True)  # None stands for "none is whole"

    def __post_init__(self) -> None:
        assert self.integer is None or self.integer.size == self.c.size

    @property
    def groups(self) -> Grouping | None:
        """The local rows, for code that no subproblem may reach."""
        assert not isinstance(self.local, Subproblems)
        return self.local

    @property
    def subproblems(self) -> Subproblems | None:
        return self.local if isinstance(self.local, Subproblems) else None

    @property
    def cols(self) -> int:
        return self.c.size

    @property
    def stop(self) -> int:
        return self.start + self.cols

    @property
    def nbytes(self) -> int:
        vectors = self.c, self.lower, self.upper, self.quadratic, self.integer
        own = sum(footprint(vector) for vector in vectors if vector is not None)
        return self.matrix.nbytes + own + (self.local.nbytes if self.local else 0)

    @property
    def whole(self) -> Flags:
        """`integer`, with a flag for each column even if none is set."""
        return np.zeros(self.cols, np.bool_) if self.integer is None else self.integer

    def slopes(self, z: Floats, x: Floats) -> Floats:
        """z + q x: the gradient at x if z = c, and the reduced costs there if z = c - A'y."""
        return z if self.quadratic is None else z + self.quadratic * x

    def tangent(self, x: Floats) -> "Block":
        """With the gradient at x as its costs. x is optimal just if it is optimal for those."""
        if self.quadratic is None:
            return self
        return replace(self, c=self.slopes(self.c, x), quadratic=None)


def all_equal(array: NDArray[Any]) -> bool:
    """Whether `array` has entries, and they are all the same."""
    if array.size == 0 or is_constant(array):
        return array.size > 0
    if (first := array.item(0)) != array.item(-1):
        return False
    if array.size > _GLANCE and np.count_nonzero(array.flat[:_GLANCE] != first):
        return False
    return not np.count_nonzero(array != first)


def compact(vector: Floats) -> Floats:
    """`vector`, as a `constant` if it can be one."""
    return constant(vector[0], vector.size) if all_equal(vector) else vector


def join_vectors(vectors: Sequence[Floats]) -> Floats:
    """A copy of them all, end to end, which is a `constant` if they are the same one."""
    if len(vectors) == 1:
        (only,) = vectors
        return constant(only[0], only.size) if is_constant(only) else only.copy()
    filled = [vector for vector in vectors if vector.size]
    if filled and all(is_constant(vector) and vector[0] == filled[0][0] for vector in filled):
        return constant(filled[0][0], sum(vector.size for vector in filled))
    return np.concatenate(vectors)


def join_squares(blocks: Sequence[Block]) -> Floats | None:
    """Their `quadratic` vectors, likewise."""
    if all(block.quadratic is None for block in blocks):
        return None
    return join_vectors(
        [constant(0.0, b.cols) if b.quadratic is None else b.quadratic for b in blocks]
    )


def as_integers(flags: Flags | None) -> Flags | None:
    """As a block holds them: None if none is set, and `all_set` if all are."""
    if flags is None or not flags.size:
        return None
    if not all_equal(flags):
        return flags
    return all_set(flags.size) if flags[0] else None


def take_integers(block: Block, picked: Integers | slice) -> Flags | None:
    """The `integer` flags of these columns."""
    return None if block.integer is None else as_integers(block.integer[picked])


def join_integers(blocks: Sequence[Block]) -> Flags | None:
    """A copy of their `integer` flags, end to end."""
    if all(block.integer is None for block in blocks):
        return None
    return as_integers(np.concatenate([block.whole for block in blocks]))


def join_offsets(indptrs: Sequence[NDArray[np.uint32]]) -> NDArray[np.uint32]:
    """The `indptr` of several compressed lists, end to end. The caller sees that the last fits."""
    joined, at = np.zeros(1 + sum(indptr.size - 1 for indptr in indptrs), np.uint32), 0
    for indptr in indptrs:
        np.add(indptr, joined[at], out=joined[at : at + indptr.size])
        at += indptr.size - 1
    return joined
