"""Following the path with one pass a step, where the units are many and nearly all bounded.

A ratio test costs a pass, and among very many units a few would block every step. But a bounded
unit is dual feasible at any y. So y takes the whole Newton step, and each unit then looks after
itself: its z is that of its own central point at the new y, and its x goes as far as its bounds
allow. This is Newton's method on the barrier-smoothed dual function, with the primal-dual Theta.

The distance from the path is the squared Newton decrement for each row,

    distance = dy' A Theta A' dy / (m mu),       for the dy that keeps mu as it is.

The less it is, the further mu falls. A step that raises it too much is taken again, shorter.

A lone column with one bound, such as a row's slack, is a *wall*: y cannot pass it and stay dual
feasible. A small step through one is mended by the next step, and a large one gets a ratio test.

With squares, a unit's costs are the gradient at the end of its Newton step.
"""

import math
from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dlp.engine.state import PerBlock
from dlp.engine.totals import Totals, largest
from dlp.kernels.scaled import ScaledMatrix
from dlp.linalg.system import NewtonSystem
from dlp.methods.ipm import kernels as interior
from dlp.methods.ipm.conditions import Conditions, Linearisation
from dlp.methods.ipm.start import State, central_start
from dlp.methods.method import ROUNDING, Iterate
from dlp.model.block import Floats, constant
from dlp.transforms.scaling import ScaledColumns
from dlp.transforms.standard import StandardForm
from dlp.units import simple_units_of, units_of

LEAST_GROUPS = 5
"""To a row. With fewer, the dual function is too rough for full steps."""

LEAST_BOXED = 20
"""The same for boxed columns, each of which has only one kink."""

ROUGH_UNITS = 20
"""With more to a row, their kinks average out, and a step can come from farther. Distances are then
divided by the square root of the excess."""

FAR = 30.0
"""From this distance mu stays as it is. Nearer, it is multiplied by sqrt(distance / FAR)."""

FASTEST_FALL = 0.02
"""mu is multiplied by at least this, or by its square where the path is straight."""

LOST = 30 * FAR
"""A step to beyond this distance is taken back."""

WORSENING = 5.0
"""A step that multiplies the distance by less than this is kept, however far out it ends."""

SHORTENING = 0.3
"""A step that is taken back is tried at this share of its length. Later steps double again."""

TO_WALL = 0.99
"""A step that heeds the walls goes this share of the way to the first."""

SHORTEST = 0.05
"""If a step must be shorter than this, the way is lost, and the run ends."""

PATIENCE = 20
"""The run ends if mu does not halve within so many passes."""

FEW_UNDECIDED = 3
"""To a row. With so few, single columns matter, as in any LP, and a ratio test is soon needed."""

RUNNING_OFF = 1e3
"""With x so many times its typical size, some units are unbounded, and perhaps the LP is."""

RHO = 1e-6
"""It bounds Theta. These steps are not refined, so Theta's rounding error must stay under the
tolerance."""

ALLOWANCE = 0.1
"""The path misses the rows by this share of the first residual, times mu over the first mu. So it
exists even where the LP has no interior, as when a budget is 0."""

CENTRAL_ALLOWANCE = 1e-3
"""The same from a start on another LP's path. mu then falls little before y is wanted."""

DUAL_FEASIBLE = 1e-12
"""With a relative dual residual under this, the dual objective is a bound."""

OUT_OF_REACH = 10 * FAR
"""A start that is so far out has its mu raised, to which the distance is inversely proportional."""

RAISE = 100.0
"""That holds only roughly, so mu rises by at most this factor at a time."""

MOST_RAISES = 4
"""No mu is large enough where the rows cannot be met."""


@dataclass(frozen=True)
class _Direction:
    """With the point that it starts from."""

    state: PerBlock[State]
    linear: PerBlock[Linearisation]
    y: Floats
    mu: float
    distance: float
    bound: float
    dy: Floats
    aim: float  # the mu at its end

    def has_led_well(self, at: Conditions, distance: float) -> bool:
        """While mu stays, a higher bound is progress however far out it lies. Where the rows cannot
        be met, that lets y run off along a ray."""
        is_bound = at.errors[1] <= DUAL_FEASIBLE * at.scales[1]
        rose = self.aim == self.mu and is_bound and at.bound > self.bound
        return rose or distance < max(LOST, WORSENING * self.distance)


@dataclass(frozen=True)
class _Reach(Totals):
    ratio: float = largest()  # of -dz / z


def are_suited_to(form: StandardForm) -> bool:
    if form.subproblems:  # whose central points would each take several factorisations
        return False
    if form.local_rows:
        return form.local_rows >= LEAST_GROUPS * form.rows
    return 2 * form.boxed > form.cols and form.boxed >= LEAST_BOXED * form.rows


def is_late(at: Conditions) -> bool:
    return at.undecided <= FEW_UNDECIDED * at.form.rows


def runs_off(at: Conditions) -> bool:
    return at.size > RUNNING_OFF * at.form.primal_size * math.sqrt(at.form.cols)


class FullSteps:
    """One run. If its start `is_central`, that follows from y and mu alone, so mu may be raised.

    The LP is then a working set, on which a ratio test costs no pass, so the run ends sooner.
    """

    def __init__(self, form: StandardForm, system: NewtonSystem, is_central: bool) -> None:
        self._form, self._system, self._is_central = form, system, is_central
        units_per_row = max(1.0, (form.local_rows or form.cols) / max(1, form.rows))
        walls = max(1, form.rows, 0 if form.local_rows else form.cols - form.boxed)
        weight = math.sqrt(max(1.0, (form.local_rows or form.cols) / walls))
        self._weights = form.define(_barrier_weights, form.columns, weight)
        self._smoothness = math.sqrt(max(1.0, units_per_row / ROUGH_UNITS))
        self._allowed = np.zeros(form.rows)  # what the path misses the rows by, over mu
        self._is_wary = False  # whether a step that must be taken back ends the run
        self._length, self._is_walled = 1.0, False  # of the last step, and whether a wall set it

    def run(
        self, state: PerBlock[State], y: Floats
    ) -> Generator[Iterate, None, tuple[PerBlock[State], Floats]]:
        """It returns its last point on the path, once it should leave the rest to ratio tests."""
        last, safe = None, (state, y)
        mu, least_mu, idle, raises = 0.0, math.inf, 0, MOST_RAISES * self._is_central
        while idle < PATIENCE:
            at = Conditions(self._form, self._system, state, y, RHO, self._weights)
            if not (mu := mu or at.mu) > 0 or at.errors[2] < ROUNDING * at.scales[2]:
                return state, y
            if last is not None and runs_off(at):
                break
            least_mu, idle = (mu, 0) if mu < least_mu / 2 else (least_mu, idle + 1)
            centring, distance = self._centring(at, mu, is_first=last is None)
            if last is None and raises and distance > OUT_OF_REACH:
                raises, mu = raises - 1, mu * min(RAISE, distance / FAR)
                safe = state, y = central_start(self._form, at.point, mu)
                continue

            if last is None or self._is_walled or last.has_led_well(at, distance):
                if on_path := self._length == 1.0 and distance <= FAR:
                    safe, self._is_wary = (state, y), self._is_central or is_late(at)
                    if self._is_central and is_late(at):
                        break
                # Off the path, few units may be near a tie only because y is far from its optimum.
                undecided = at.undecided if on_path else self._form.cols
                yield replace(at.iterate(self._length), undecided=undecided)
                last = self._direction(at, mu, centring, distance, last)
                self._lengthen(last)
            elif self._is_wary or not self._shorten(last):
                break
            del at  # so that the next step's sums take their place in memory
            state, y, mu = self._step(last)
        return safe

    def _centring(self, at: Conditions, mu: float, is_first: bool) -> tuple[Floats, float]:
        """The dy that keeps mu as it is, and the distance."""
        if is_first:
            share = CENTRAL_ALLOWANCE if self._is_central else ALLOWANCE
            self._allowed = share / mu * at.residual
        at.update_system()
        wanted = at.residual + at.sums.Apull - mu * (at.sums.Acentring + self._allowed)
        dy = self._system.solve(wanted)
        return dy, abs(float(dy @ wanted)) / (mu * max(1, self._form.rows) * self._smoothness)

    def _direction(
        self, at: Conditions, mu: float, centring: Floats, distance: float, last: _Direction | None
    ) -> _Direction:
        # One small distance may be chance, but two show that the path is straight.
        straight = math.sqrt(max(distance, last.distance if last else FAR) / FAR)
        fastest = min(FASTEST_FALL, max(straight, FASTEST_FALL**2))
        aim = mu * min(1.0, max(math.sqrt(distance / FAR), fastest))
        dy = centring + (mu - aim) * self._system.solve(at.sums.Acentring + self._allowed)
        return _Direction(at.state, at.linear, at.point.y, mu, distance, at.bound, dy, aim)

    def _lengthen(self, direction: _Direction) -> None:
        self._length = 1.0 if self._is_walled else min(1.0, 2 * self._length)
        if self._is_walled:
            self._heed_walls(direction)

    def _shorten(self, direction: _Direction) -> bool:
        """Returns whether the step is still worth taking."""
        self._heed_walls(direction)
        if not self._is_walled:
            self._length *= SHORTENING
        return self._is_walled or self._length >= SHORTEST

    def _heed_walls(self, direction: _Direction) -> None:
        """A ratio test, at a pass. It counts only if y would end far beyond a wall."""
        ratio = self._form.sweep(_against_walls, *self._along(direction)).ratio
        self._is_walled = ratio * self._length * SHORTENING > 1
        if self._is_walled:
            self._length = TO_WALL / ratio

    def _step(self, direction: _Direction) -> tuple[PerBlock[State], Floats, float]:
        """x is held back less than y. Its new Theta keeps the next dy from overshooting too."""
        length = self._length
        primal = 1.0 if self._is_walled else min(1.0, length / SHORTENING)
        mu = direction.mu + length * (direction.aim - direction.mu)
        state = self._form.define(_moved, *self._along(direction), primal, length, mu)
        return state, direction.y + length * direction.dy, mu

    def _along(self, direction: _Direction) -> tuple[Any, ...]:
        form, own = self._form, (direction.state, direction.linear, self._weights)
        return form.A, form.columns, *own, direction.dy, direction.aim


def _barrier_weights(columns: ScaledColumns, wall: float) -> Floats:
    """Many units press y against few walls. With a barrier like theirs, the path runs too near."""
    lone, weights = units_of(columns).lone, constant(1.0, columns.c.size)
    walls = np.isinf(columns.upper[lone] - columns.lower[lone])
    if walls.any():
        weights = np.ones(weights.size)
        weights[lone] = np.where(walls, wall, 1.0)
    return weights


def _dx(
    A: ScaledMatrix, columns: ScaledColumns, linear: Linearisation, dy: Floats, aim: float
) -> Floats:
    dx = linear.keeping(columns, linear.theta * A.transposed_times(dy))
    dx += aim * linear.centring - linear.pull
    return dx


def _against_walls(
    A: ScaledMatrix,
    columns: ScaledColumns,
    state: State,
    linear: Linearisation,
    weights: Floats,
    dy: Floats,
    aim: float,
) -> _Reach:
    z = state.z[0] - state.z[1]
    if not (walls := (weights > 1) & (z != 0)).any():
        return _Reach(0.0)
    dx = _dx(A, columns, linear, dy, aim)
    reduced, _ = interior.aim_duals(state.s, state.z, linear.theta, dx, weights, aim, 1.0)
    if columns.quadratic is not None:
        reduced += columns.quadratic * dx
    return _Reach(float((1 - reduced[walls] / z[walls]).max()))


def _moved(
    A: ScaledMatrix,
    columns: ScaledColumns,
    state: State,
    linear: Linearisation,
    weights: Floats,
    dy: Floats,
    aim: float,
    primal: float,
    dual: float,
    mu: float,
) -> State:
    dx = _dx(A, columns, linear, dy, aim)
    reduced, least = interior.aim_duals(state.s, state.z, linear.theta, dx, weights, aim, dual)
    if columns.quadratic is not None:
        reduced += primal * columns.quadratic * dx
    simple_units_of(columns).centre(reduced, mu, least)
    return State(*interior.move_fully(state.x, state.s, primal * dx, reduced, least, weights, mu))
