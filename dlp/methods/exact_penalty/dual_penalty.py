"""The exterior penalty that `newton` and `dle` minimise, in both of their paper's forms.

On the standard form, the paper's (5) and (34) are one function of the row multipliers u:

    f(u) = -b'u + sum_j phi(z_j),     z = anchor + A'u - alpha c,     phi'(z) = clip(z) = x

    gradient  A x - b           (16), (37)
    Hessian   A D A'            (17), (39); D marks the columns strictly inside their bounds

In section 1, B holds the free columns, x = B'u - alpha d is (6), and the slacks add P to BB'.
In section 3, A is the paper's B', D is its Q, and x = (A'u - alpha c)_+ is (35).

z is moved by each step and never formed afresh, which would lose alpha |c| eps of x every time.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dlp.block import Flags, Floats, is_constant
from dlp.engine.state import PerBlock
from dlp.engine.totals import Totals
from dlp.kernels import armijo, penalty
from dlp.kernels.scaled import Gram, ScaledMatrix
from dlp.methods.excerpt import Excerpt
from dlp.methods.standard import Columns, StandardForm

FAR_BOUND = 1e3
"""A bound beyond this many typical x is no anchor: it would drag x away until alpha was huge."""

BOUNDED_PER_ROW = 2
"""Section 1's form allows this many bounded columns a row: a slack, and a few stray bounds."""


@dataclass(frozen=True)
class Sums(Totals):
    """What f's derivatives and value are made of, at one u."""

    Ax: Floats
    ADA: Gram
    cost: float
    squares: float  # |x|^2
    pull: float  # |x - anchor|^2, which is (7) or (36)
    outward: float  # x'(x - anchor)


class DualPenalty(ABC):
    """f, at a u that moves. A step is `aim`, then `excess` if it is to be tested, then `move`."""

    condition: ClassVar[int]  # the number that the paper gives to this form's exactness test
    z: PerBlock[Floats]

    def __init__(self, form: StandardForm) -> None:
        self._form = form
        self.anchor = form.derive(_anchor, form.columns, FAR_BOUND * form.primal_size)

    @staticmethod
    def of(form: StandardForm) -> "DualPenalty":
        free, bounded = form.sweep(_count_kinds, form.columns)
        few_bounded = free > 0 and bounded <= BOUNDED_PER_ROW * form.rows
        return _FreeVariables(form) if few_bounded else _BoundedVariables(form)

    @abstractmethod
    def place(self, z: PerBlock[Floats]) -> None:
        """Start from the u and alpha that give this z."""

    @abstractmethod
    def sums(self) -> Sums: ...

    @abstractmethod
    def aim(self, t: Floats) -> None: ...

    @abstractmethod
    def excess(self) -> Floats:
        """f(u + lambda t) - f(u) - lambda gradient't, at lambda = 1, 1/2, 1/4, ..."""

    @abstractmethod
    def move(self, length: float) -> None: ...


class _BoundedVariables(DualPenalty):
    """Section 3: any column may enter or leave D, so each step reduces A D A' anew."""

    condition = 42

    def place(self, z: PerBlock[Floats]) -> None:
        self.z = z

    def sums(self) -> Sums:
        return self._form.sweep(_sums, self._form.A, self._form.columns, self.z, self.anchor)

    def aim(self, t: Floats) -> None:
        self._w = self._form.define(ScaledMatrix.transposed_times, self._form.A, t)

    def excess(self) -> Floats:
        return self._form.sweep(_excess, self._form.columns, self.z, self._w)

    def move(self, length: float) -> None:
        self.z = self._form.define(penalty.advance, self.z, length, self._w)
        del self._w


class _FreeVariables(DualPenalty):
    """Section 1: BB' and Bd are reduced once, and the O(m) bounded columns live on the driver.

    So a step costs no pass: the sums over the free columns are polynomials in it.
    """

    condition = 14

    def __init__(self, form: StandardForm) -> None:
        super().__init__(form)
        reduction = form.sweep(_reduce, form.A, form.columns)
        upper = reduction.BB.upper()
        self._BB = np.triu(upper) + np.triu(upper, 1).T
        self._Bd, self._bounded = reduction.Bd, reduction.bounded
        self._bounded_anchor = _anchor(self._bounded.columns, FAR_BOUND * form.primal_size)

    def place(self, z: PerBlock[Floats]) -> None:
        at = self._form.sweep(_locate, self._form.A, self._form.columns, z)
        self._By, self._cost, self._squares = at.By, at.cost, at.squares
        self._bounded_z = np.concatenate(at.bounded_z)
        self.z = self._placed = z
        self._travel = np.zeros(self._form.rows)

    def sums(self) -> Sums:
        bounded, squares = self._bounded, max(self._squares, 0.0)
        free = Sums(self._By, Gram(self._BB), self._cost, squares, squares, squares)
        return _sums(bounded.A, bounded.columns, self._bounded_z, self._bounded_anchor) + free

    def aim(self, t: Floats) -> None:
        self._t, self._BBt, self._w = t, self._BB @ t, self._bounded.A.transposed_times(t)

    def excess(self) -> Floats:
        free = 0.5 * (self._t @ self._BBt) * 0.25 ** np.arange(armijo.TRIALS)
        return free + _excess(self._bounded.columns, self._bounded_z, self._w)

    def move(self, length: float) -> None:
        step, change = length * self._t, length * self._BBt
        self._squares += float(step @ (2 * self._By + change))
        self._cost += float(step @ self._Bd)
        self._By = self._By + change
        self._bounded_z = self._bounded_z + length * self._w
        self._travel = self._travel + step
        self.z = self._form.define(_travelled, self._form.A, self._placed, self._travel)


@dataclass(frozen=True)
class _Reduction(Totals):
    BB: Gram
    Bd: Floats
    bounded: Excerpt


@dataclass(frozen=True)
class _Location(Totals):
    """The sums over the free variables, which the paper calls y, and the others' z."""

    By: Floats
    cost: float
    squares: float
    bounded_z: list[Floats]


def _anchor(columns: Columns, far: float) -> Floats:
    """Where the paper puts a variable's origin: on its one bound, or else as near 0 as it can."""
    lower, upper = columns.lower, columns.upper
    if uniform := is_constant(lower) and is_constant(upper):
        lower, upper = lower[:1], upper[:1]
    only = np.where(np.isinf(upper), lower, np.where(np.isinf(lower), upper, np.inf))
    anchor = np.where(abs(only) < far, only, np.clip(0.0, lower, upper))
    return np.full(columns.c.size, anchor[0]) if uniform else anchor


def _is_free(columns: Columns) -> Flags:
    return np.isinf(columns.lower) & np.isinf(columns.upper) & (columns.scale != 0)


def _is_bounded(columns: Columns) -> Flags:
    return ~_is_free(columns) & (columns.scale != 0)


def _count_kinds(columns: Columns) -> Floats:
    return np.array([_is_free(columns).sum(), _is_bounded(columns).sum()], float)


def _sums(A: ScaledMatrix, columns: Columns, z: Floats, anchor: Floats) -> Sums:
    x, D, *sums = penalty.project(z, anchor, columns.c, columns.lower, columns.upper)
    return Sums(A.times(x), A.gram(D), *sums)


def _excess(columns: Columns, z: Floats, w: Floats) -> Floats:
    return armijo.excess_over_tangent(z, w, columns.lower, columns.upper)


def _reduce(A: ScaledMatrix, columns: Columns) -> _Reduction:
    free = _is_free(columns).astype(float)
    bounded = Excerpt.of(A, columns, np.flatnonzero(_is_bounded(columns)))
    return _Reduction(A.gram(free), A.times(free * columns.c), bounded)


def _locate(A: ScaledMatrix, columns: Columns, z: Floats) -> _Location:
    y = np.where(_is_free(columns), z, 0.0)
    return _Location(A.times(y), float(columns.c @ y), float(y @ y), [z[_is_bounded(columns)]])


def _travelled(A: ScaledMatrix, z: Floats, travel: Floats) -> Floats:
    return z + A.transposed_times(travel)
