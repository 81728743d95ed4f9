"""The exterior penalty that `newton` and `dle` minimise, in both of their paper's forms.

On the standard form, the paper's (5) and (34) are both the shared `DualPenalty`. Its gradient is
(16) or (37), its Hessian (17) or (39), and its |x - anchor|^2 is (7) or (36).

In section 1, B holds the free columns, x = B'u - alpha d is (6), and the slacks add P to BB'.
In section 3, A is the paper's B', D is its Q, and x = (A'u - alpha c)_+ is (35).
"""

from dataclasses import dataclass

import numpy as np

from dlp.engine.totals import Totals
from dlp.kernels.scaled import ScaledMatrix
from dlp.linalg.normal import Assembler, NormalMatrix, Terms
from dlp.linalg.system import NewtonSystem
from dlp.methods.generalized_newton.penalty import (
    DualPenalty,
    Projected,
    Sums,
    block_sums,
    projected,
    shifted,
)
from dlp.model.block import Flags, Floats, is_constant
from dlp.support.jit import Strided, block_kernel, interpretable
from dlp.transforms.scaling import ScaledColumns
from dlp.transforms.standard import StandardForm

FAR_BOUND = 1e3
"""A bound beyond this many typical x is no anchor: it would drag x away until alpha was huge."""

BOUNDED_PER_ROW = 2
"""Section 1's form allows this many bounded columns a row: a slack, and a few stray bounds."""


TRIALS = 64
"""Armijo's trial steps are 1, 1/2, 1/4 and so on. The last is too short to change a digit."""


def dual_penalty(
    form: StandardForm, system: NewtonSystem, alpha: float, y: Floats
) -> "BoundedPenalty":
    free, bounded = form.sweep(_count_kinds, form.columns)
    few_bounded = free > 0 and bounded <= BOUNDED_PER_ROW * form.rows
    return (_FreePenalty if few_bounded else BoundedPenalty)(form, system, alpha, y)


class BoundedPenalty(DualPenalty):
    """Section 3: any column may enter or leave D, so each step reduces A D A' anew."""

    condition = 42  # the number that the paper gives to this form's exactness test

    def __init__(self, form: StandardForm, system: NewtonSystem, alpha: float, y: Floats) -> None:
        anchor = form.derive(_anchor, form.columns, FAR_BOUND * form.primal_size)
        super().__init__(form, system, anchor, alpha, y)

    def raise_alpha(self, factor: float, w: Floats) -> None:
        """Multiply alpha by `factor`, and move u by w times the rise in alpha."""
        form, rise = self.form, (factor - 1) * self.alpha
        self.at = form.define(shifted, form.A, form.columns, self.z, w, rise)
        self.alpha *= factor

    def excess(self) -> Floats:
        """f(u + lambda t) - f(u) - lambda gradient't, at lambda = 1, 1/2, 1/4, ..."""
        return self.form.sweep(_excess, self.form.columns, self.z, self.w)


class _FreePenalty(BoundedPenalty):
    """Section 1: BB' and Bd are reduced once, and the O(m) bounded columns live on the driver.

    So a step costs no pass: the sums over the free columns are polynomials in it.
    """

    condition = 14

    def __init__(self, form: StandardForm, system: NewtonSystem, alpha: float, y: Floats) -> None:
        super().__init__(form, system, alpha, y)
        reduction = form.sweep(_reduce, form.A, form.columns, system.assembler())
        reduction.flush()
        self._BB, self._Bd = reduction.BB, reduction.Bd
        free = Terms(form.sweep, form.A, form.derive(_free_weights, form.columns))
        self._times_BB = self._BB.times if self._BB.is_whole else free.times
        self._bounded_A = ScaledMatrix.join(reduction.bounded_A)
        self._bounded = ScaledColumns(*np.hstack(reduction.bounded_vectors))
        self._bounded_anchor = _anchor(self._bounded, FAR_BOUND * form.primal_size)
        self._find_sums()

    def raise_alpha(self, factor: float, w: Floats) -> None:
        super().raise_alpha(factor, w)
        self._find_sums()

    def _find_sums(self) -> None:
        at = self.form.sweep(_locate, self.form.A, self.form.columns, self.z)
        self._By, self._cost, self._squares = at.By, at.cost, at.squares
        self._bounded_z = np.concatenate(at.bounded_z)
        self._placed, self._travel = self.z, np.zeros(self.form.rows)

    def aim(self, t: Floats) -> None:
        self._t, self._BBt, self._w = t, self._times_BB(t), self._bounded_A.transposed_times(t)

    def excess(self) -> Floats:
        free = 0.5 * (self._t @ self._BBt) * 0.25 ** np.arange(TRIALS)
        return free + _excess(self._bounded, self._bounded_z, self._w)

    def move(self, length: float) -> None:
        step, change = length * self._t, length * self._BBt
        self._squares += float(step @ (2 * self._By + change))
        self._cost += float(step @ self._Bd)
        self._By = self._By + change
        self._bounded_z = self._bounded_z + length * self._w
        self._travel = self._travel + step
        form = self.form
        self.at = form.define(_travelled, form.A, form.columns, self._placed, self._travel)

    def _sum(self) -> Sums:
        squares = max(self._squares, 0.0)
        free = Sums(self._By, self._BB, 0, self._cost, squares, squares, squares)
        at = projected(self._bounded, self._bounded_z)
        bounded = self._bounded_A, self._bounded, at, self._bounded_anchor
        return block_sums(*bounded, self.system.assembler()) + free


@dataclass(frozen=True)
class _Reduction(Totals):
    BB: NormalMatrix
    Bd: Floats
    bounded_A: list[ScaledMatrix]
    bounded_vectors: list[Floats]  # those of `ScaledColumns`, as rows


@dataclass(frozen=True)
class _Location(Totals):
    """The sums over the free variables, which the paper calls y, and the others' z."""

    By: Floats
    cost: float
    squares: float
    bounded_z: list[Floats]


def _anchor(columns: ScaledColumns, far: float) -> Floats:
    """Where the paper puts a variable's origin: on its one bound, or else as near 0 as it can."""
    lower, upper = columns.lower, columns.upper
    if uniform := is_constant(lower) and is_constant(upper):
        lower, upper = lower[:1], upper[:1]
    only = np.where(np.isinf(upper), lower, np.where(np.isinf(lower), upper, np.inf))
    anchor = np.where(abs(only) < far, only, np.clip(0.0, lower, upper))
    return np.full(columns.c.size, anchor[0]) if uniform else anchor


def _is_free(columns: ScaledColumns) -> Flags:
    return np.isinf(columns.lower) & np.isinf(columns.upper) & (columns.scale != 0)


def _free_weights(columns: ScaledColumns) -> Floats:
    return _is_free(columns).astype(float)


def _is_bounded(columns: ScaledColumns) -> Flags:
    return ~_is_free(columns) & (columns.scale != 0)


def _count_kinds(columns: ScaledColumns) -> Floats:
    return np.array([_is_free(columns).sum(), _is_bounded(columns).sum()], float)


def _excess(columns: ScaledColumns, z: Floats, w: Floats) -> Floats:
    return excess_over_tangent(z, w, columns.lower, columns.upper)


def _reduce(A: ScaledMatrix, columns: ScaledColumns, assemble: Assembler) -> _Reduction:
    free, bounded = _free_weights(columns), np.flatnonzero(_is_bounded(columns))
    vectors = [v[bounded] for v in (columns.c, columns.lower, columns.upper, columns.scale)]
    BB, Bd = assemble(A, free), A.times(free * columns.c)
    return _Reduction(BB, Bd, [A.take(bounded)], [np.array(vectors)])


def _locate(A: ScaledMatrix, columns: ScaledColumns, z: Floats) -> _Location:
    y = np.where(_is_free(columns), z, 0.0)
    return _Location(A.times(y), float(columns.c @ y), float(y @ y), [z[_is_bounded(columns)]])


def _travelled(A: ScaledMatrix, columns: ScaledColumns, z: Floats, travel: Floats) -> Projected:
    return projected(columns, z + A.transposed_times(travel))


@block_kernel
@interpretable
def excess_over_tangent(z: Floats, w: Floats, lower: Strided, upper: Strided) -> Floats:
    """phi(z + t w) - phi(z) - t w'clip(z) at t = 2^-k, for the phi whose gradient is clip(z).

    Each column's term is a product, so that nothing cancels however short the step.
    """
    excess = np.zeros(TRIALS)
    inside_from = np.zeros(TRIALS)  # w^2 of the columns that stay inside from this trial on
    for j in range(z.size):
        x, move = min(max(z[j], lower[j]), upper[j]), w[j]
        for k in range(TRIALS):
            trial = z[j] + move
            moved = min(max(trial, lower[j]), upper[j])
            if x == z[j] and moved == trial:
                inside_from[k] += w[j] * w[j]
                break
            if moved == x:
                break
            excess[k] += (moved - x) * (trial - 0.5 * (moved + x))
            move *= 0.5
    return excess + 0.5 * np.cumsum(inside_from) * 0.25 ** np.arange(TRIALS)
