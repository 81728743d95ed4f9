"""One step of the interior point method: Mehrotra's predictor and corrector, then Gondzio's.

With Theta = 1 / (rho + q + sum(z / s)) and r = c + q x - A'y, the affine direction, which aims at
s z = 0, solves

    A Theta A' dy = b - A x + A Theta r,      dx = Theta (A'dy - r).

Each correction changes what s z aims at, and costs one more solve with the same factor.
Local rows are eliminated: `Units.meet` turns each product with Theta into one that meets them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from numpy.linalg import norm

from dlp.engine.state import PerBlock
from dlp.engine.totals import Totals, largest
from dlp.kernels.scaled import ScaledMatrix
from dlp.methods.ipm import kernels as interior
from dlp.methods.ipm.conditions import Conditions, Linearisation
from dlp.methods.ipm.start import State
from dlp.model.block import Floats
from dlp.transforms.scaling import ScaledColumns

TO_BOUNDARY = 0.999
"""A step goes this share of the way to the first bound, so that s and z stay positive."""

TRUSTED_STEP = 0.3
"""After a shorter affine step than this, its ds dz is no guide, and using it all can cycle."""

LONG_ENOUGH = 0.9
"""Gondzio's corrector is tried only on steps that are shorter than this."""

WORTH_KEEPING = 1.02
"""A corrector is kept if it lengthens the steps by this factor."""

REFINEMENTS = 4
"""A step is refined at most so many times, at a pass each, and only while that halves the error."""


@dataclass(frozen=True)
class _Direction:
    dx: Floats
    aims: Floats  # for each side, what s z aims at, over s


@dataclass(frozen=True)
class _Affine(Totals):
    Adx: Floats
    second_order: Floats
    ds_z: float
    s_dz: float
    ds_dz: float
    primal: float = largest()
    dual: float = largest()


@dataclass(frozen=True)
class _Reach(Totals):
    Adx: Floats
    primal: float = largest()
    dual: float = largest()

    @property
    def steps(self) -> tuple[float, float]:
        return 1 / max(1.0, self.primal / TO_BOUNDARY), 1 / max(1.0, self.dual / TO_BOUNDARY)


class PredictorCorrector:
    """Call the methods in their order here."""

    _mu: float
    _direction: PerBlock[_Direction]
    _dy: Floats
    _reach: _Reach

    def __init__(self, at: Conditions, solve: Callable[[Floats], Floats]) -> None:
        self._form, self._state, self._linear = at.form, at.state, at.linear
        self._solve, self._residual, self._sums = solve, at.residual, at.sums

    def predict_and_correct(self) -> None:
        form, state, linear, sums = self._form, self._state, self._linear, self._sums
        dy = self._solve(self._residual + sums.Apull)
        affine = form.define(_affine, form.A, form.columns, linear, dy)
        ahead = form.sweep(_look_ahead, form.A, form.columns, state, linear, affine)
        self._mu, trust = _aim(ahead, sums.products, sums.sides)
        wanted = self._residual - ahead.Adx - trust * ahead.second_order - self._mu * sums.Acentring
        more = self._solve(wanted)
        direction = form.define(
            _correct, form.A, form.columns, state, linear, affine, self._mu, trust, more
        )
        del affine
        self._adopt(direction, dy + more)

    def lengthen(self) -> bool:
        """Recentre the products that would block a longer step. Returns whether that helped."""
        form, before = self._form, (self._direction, self._dy, self._reach)
        if min(self._reach.steps) >= LONG_ENOUGH:
            return False
        longer = (min(1.0, 1.5 * step + 0.2) for step in self._reach.steps)
        change = form.define(_recentre, self._state, self._direction, *longer, self._mu)
        more = self._solve(-form.sweep(_recentring, form.A, form.columns, self._linear, change))
        trial = form.define(
            _recentred, form.A, form.columns, self._linear, self._direction, change, more
        )
        self._adopt(trial, self._dy + more)
        if sum(self._reach.steps) >= WORTH_KEEPING * sum(before[2].steps):
            return True
        self._direction, self._dy, self._reach = before
        return False

    def refine(self, enough: float) -> float:
        """Make up for regularisation and rounding. Returns how far the rows are still missed."""
        form, before = self._form, math.inf
        for _ in range(REFINEMENTS):
            missed = self._residual - self._reach.Adx
            if not enough < norm(missed) < before / 2:
                break
            more, before = self._solve(missed), float(norm(missed))
            refined = form.define(
                _refined, form.A, form.columns, self._linear, self._direction, more
            )
            self._adopt(refined, self._dy + more)
        return float(norm(self._residual - self._reach.Adx))

    def take(self, y: Floats) -> tuple[PerBlock[State], Floats, float]:
        """The next state and y, and the shorter of the primal and the dual step."""
        primal, dual = self._reach.steps
        if self._form.has_squares:  # unequal steps would add their difference times q dx to r - z
            primal = dual = min(primal, dual)
        state = self._form.define(_move, self._state, self._direction, primal, dual)
        return state, y + dual * self._dy, min(primal, dual)

    def _adopt(self, direction: PerBlock[_Direction], dy: Floats) -> None:
        self._direction, self._dy = direction, dy
        self._reach = self._form.sweep(_reach, self._form.A, self._state, direction)


def _aim(ahead: _Affine, products: float, sides: float) -> tuple[float, float]:
    """Mehrotra's mu, and the share of the affine direction's ds dz to correct for.

    mu is the mean s z, times the cube of the share of it that the affine step would leave.
    """
    if not products > 0:
        return 0.0, 0.0
    primal, dual = 1 / max(1.0, ahead.primal), 1 / max(1.0, ahead.dual)
    change = primal * ahead.ds_z + dual * ahead.s_dz + primal * dual * ahead.ds_dz
    left = min(max(1 + change / products, 0.0), 1.0)
    return float(left**3 * products / sides), min(1.0, math.sqrt(primal * dual) / TRUSTED_STEP)


def _affine(A: ScaledMatrix, columns: ScaledColumns, linear: Linearisation, dy: Floats) -> Floats:
    return linear.meeting(columns, linear.theta * A.transposed_times(dy) - linear.pull)


def _look_ahead(
    A: ScaledMatrix, columns: ScaledColumns, state: State, linear: Linearisation, affine: Floats
) -> _Affine:
    second, sums = interior.predict(state.s, state.z, linear.theta, affine)
    return _Affine(A.times(affine), A.times(linear.keeping(columns, second)), *sums)


def _correct(
    A: ScaledMatrix,
    columns: ScaledColumns,
    state: State,
    linear: Linearisation,
    affine: Floats,
    mu: float,
    trust: float,
    dy: Floats,
) -> _Direction:
    w = A.transposed_times(dy)
    dx, aims = interior.correct(state.s, state.z, affine, mu, trust, linear.theta, w)
    return _Direction(linear.meeting(columns, dx), aims)


def _reach(A: ScaledMatrix, state: State, step: _Direction) -> _Reach:
    return _Reach(A.times(step.dx), *interior.ratios(state.s, state.z, step.dx, step.aims))


def _recentre(state: State, step: _Direction, primal: float, dual: float, mu: float) -> Floats:
    return interior.recentre(state.s, state.z, step.dx, step.aims, primal, dual, mu)


def _recentring(
    A: ScaledMatrix, columns: ScaledColumns, linear: Linearisation, change: Floats
) -> Floats:
    return A.times(linear.keeping(columns, linear.theta * (change[0] - change[1])))


def _recentred(
    A: ScaledMatrix,
    columns: ScaledColumns,
    linear: Linearisation,
    step: _Direction,
    change: Floats,
    dy: Floats,
) -> _Direction:
    push = A.transposed_times(dy) + change[0] - change[1]
    return _Direction(step.dx + linear.keeping(columns, linear.theta * push), step.aims + change)


def _refined(
    A: ScaledMatrix, columns: ScaledColumns, linear: Linearisation, step: _Direction, dy: Floats
) -> _Direction:
    return _Direction(
        step.dx + linear.keeping(columns, linear.theta * A.transposed_times(dy)), step.aims
    )


def _move(state: State, step: _Direction, primal: float, dual: float) -> State:
    return State(*interior.move(*state.arrays, step.dx, step.aims, primal, dual))
