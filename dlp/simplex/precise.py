"""The last pivots: a primal simplex method with no tolerance but the rounding of the data.

The tableau's tolerances are relative to its largest numbers, and its pivots are at least 1e-7.
That is quick, and blind to a cost of 1 beside a penalty of 1e13, or to a switch behind a big M.
Here each step starts from a new factor and `refined` solves, and a number is zero only within its
own uncertainty. A step takes ten times as long, but on an ordinary LP there is seldom one to take.

While some basic variables are out of bounds, the objective is the sum of those errors.
"""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from dlp.certify.evidence import size
from dlp.certify.tolerances import LAST_DIGITS
from dlp.model.block import Floats
from dlp.simplex.factor import SingularBasis
from dlp.simplex.refined import Estimate, RefinedBasis
from dlp.simplex.tableau import Tableau
from dlp.simplex.tuning import (
    DATA_ERRORS,
    LARGEST_EXCUSE,
    MOVES,
    NEGLIGIBLE_GAIN,
    OVERRULED_STEPS,
    PRECISE_PATIENCE,
)


class Outcome(Enum):
    OPTIMAL = auto()
    INFEASIBLE = auto()  # on these columns
    UNBOUNDED = auto()


@dataclass(frozen=True)
class Finding:
    """The tableau holds the basis and x."""

    outcome: Outcome
    vectors: list[Floats]
    """y, or a ray over the rows or the columns, in the user's units. The second lacks the entries
    that are within their uncertainty: those may have the wrong sign, or be needed to cancel."""


@dataclass(frozen=True)
class _BasicSolution:
    """Vectors over the basic variables are by position."""

    basis: RefinedBasis
    x: Estimate
    down: Floats  # how far each can fall
    up: Floats
    errors: Floats  # how far each is above its bounds, or below if negative
    tolerance: Floats
    signs: Floats  # of the errors that are beyond it
    y: Estimate  # for the costs if there are none, and else for those signs
    z: Estimate

    @property
    def feasible(self) -> bool:
        return not self.signs.any()


class PreciseSimplex:
    def __init__(self, tableau: Tableau, vertex: bool) -> None:
        """Without `vertex`, a nonbasic variable may stay between bounds that are far away."""
        self._tableau, self._vertex = tableau, vertex
        self._random = np.random.default_rng(0)
        self._allowance = np.zeros(tableau.c.size)  # by which each may miss its bounds
        self._barred = np.zeros(tableau.c.size, np.bool_)  # from entering this basis
        self._entering = -1
        self._least_errors = self._least_objective = self._least_gains = np.inf
        self._idle_steps = 0  # since any of those three last fell
        self.ill_posed = False
        """Whether something has been let pass that the data's rounding does not explain."""
        bounds = abs(np.concatenate((tableau.lower, tableau.upper)))
        self._horizon = bounds.max(initial=1.0, where=bounds < np.inf)

        tableau.x = np.where(tableau.nonbasic, tableau.nearest_bounds(), tableau.x)
        try:
            self._solve()
        except SingularBasis:
            tableau.x = tableau.nearest_bounds()
            tableau.adopt(np.arange(tableau.rows))
            self._solve()

    def run(self) -> Finding | None:
        """None if it makes no progress. After a ray, call `overrule` to go on again."""
        tableau = self._tableau
        while self._idle_steps < PRECISE_PATIENCE:
            tableau.tick()
            self._idle_steps = 0 if self._has_progressed() else self._idle_steps + 1
            self._entering, direction = self._price()
            if not direction:
                unexplained = self._gains() > DATA_ERRORS * self._at.z.uncertainty
                self.ill_posed |= bool((self._barred & unexplained).any())
                outcome = Outcome.OPTIMAL if self._at.feasible else Outcome.INFEASIBLE
                return Finding(outcome, [y * tableau.row_scale for y in _versions(self._at.y)])
            try:
                if (ray := self._step(self._entering, direction)) is not None:
                    return Finding(Outcome.UNBOUNDED, ray)
            except SingularBasis:
                self._barred[self._entering] = True
        return None

    @property
    def rounding_loss(self) -> float:
        """How far the basic solution's objective is above that of its x in doubles."""
        tableau, x = self._tableau, self._at.x
        rounded = np.clip(tableau.x, tableau.lower, tableau.upper)[tableau.basic]
        return float(tableau.c[tableau.basic] @ ((x.value - rounded) + x.correction))

    def overrule(self, finding: Finding) -> None:
        """Take the ray, which proved nothing, for an accident of rounding."""
        self._idle_steps += OVERRULED_STEPS
        if finding.outcome is Outcome.UNBOUNDED:
            self._barred[self._entering] = True
            return
        errors = abs(self._at.errors)
        self._allowance[self._tableau.basic] = 2 * errors
        self.ill_posed |= bool((errors > DATA_ERRORS * self._at.x.uncertainty).any())
        self._solve()

    def _solve(self) -> None:
        """Bring the basic solution up to date, or raise `SingularBasis` and change nothing."""
        tableau, basic = self._tableau, self._tableau.basic
        basis = RefinedBasis(tableau, basic)
        x = basis.primal(tableau.b, tableau.x * tableau.nonbasic)
        down = (x.value - tableau.lower[basic]) + x.correction
        up = (tableau.upper[basic] - x.value) - x.correction
        errors = np.minimum(down, 0.0) - np.minimum(up, 0.0)
        largest = LARGEST_EXCUSE * (1 / tableau.unit[basic] + abs(x.value))
        tolerance = np.maximum(np.minimum(x.uncertainty, largest), x.floor + self._allowance[basic])
        signs, costs = np.sign(errors) * (abs(errors) > tolerance), tableau.c
        if signs.any():
            costs = np.zeros(costs.size)
            costs[basic] = signs
        self._at = _BasicSolution(basis, x, down, up, errors, tolerance, signs, *basis.dual(costs))
        tableau.x[basic] = x.cleaned(x.floor)

    def _has_progressed(self) -> bool:
        """Whether the sum of the errors is at a new low, or else the objective. On a degenerate
        vertex neither can fall, so halving the wrong reduced costs counts too."""
        at, tableau = self._at, self._tableau
        errors, gains = float(at.errors @ at.signs), float(self._gains().sum())
        objective = float(tableau.c @ tableau.x) if at.feasible else np.inf
        noise = LAST_DIGITS * float(abs(tableau.c) @ abs(tableau.x))
        if errors < self._least_errors or objective < self._least_objective - noise:
            self._least_errors = min(errors, self._least_errors)
            self._least_objective = min(objective, self._least_objective)
        elif not (at.feasible and gains < self._least_gains / 2):
            return False
        self._least_gains = gains if at.feasible else np.inf
        return True

    def _gains(self) -> Floats:
        (rises, falls), z = self._tableau.movable(), self._at.z.value
        return abs(z) * np.where(z < 0, rises, falls)

    def _price(self) -> tuple[int, float]:
        """The entering variable and the sign of its move, which is 0 if there is none."""
        tableau, z, feasible = self._tableau, self._at.z, self._at.feasible
        tolerance = z.uncertainty
        if feasible:
            negligible = NEGLIGIBLE_GAIN * (1 + abs(tableau.c @ tableau.x)) / self._horizon
            largest = np.minimum(LARGEST_EXCUSE * (tableau.unit + abs(tableau.c)), negligible)
            tolerance = np.maximum(np.minimum(tolerance, largest), z.floor)
        gains = self._gains()
        gains *= (gains > tolerance) & ~self._barred
        if gains.any():
            # Any fixed rule can cycle among degenerate bases.
            entering = int(np.argmax(gains * self._random.uniform(0.1, 1, gains.size)))
            return entering, -float(np.sign(z.value[entering]))
        if feasible and self._vertex:
            inside = np.logical_and(*tableau.movable()) & ~self._barred
            down, up = tableau.x - tableau.lower, tableau.upper - tableau.x
            for variable in np.flatnonzero(inside & (np.minimum(down, up) < np.inf)):
                self._idle_steps = 0  # each such step leaves one fewer between its bounds
                return int(variable), -1.0 if down[variable] <= up[variable] else 1.0
        return -1, 0.0

    def _step(self, entering: int, direction: float) -> list[Floats] | None:
        """Move until a variable meets a bound, and exchange the two. If none does, the ray."""
        tableau, at, signs = self._tableau, self._at, self._at.signs
        ray = np.zeros(tableau.c.size)
        ray[entering] = direction
        d = at.basis.primal(np.zeros(tableau.rows), ray)
        rate = d.cleaned(d.uncertainty)
        # One that is out of bounds blocks where it comes back, and not at all if it moves away.
        to_upper = np.where(signs == 0, rate > 0, signs > 0)
        room = np.where(to_upper, at.up, at.down)
        room = np.where(signs == 0, room.clip(0), np.where(signs * rate < 0, -room, np.inf))
        blocking = np.flatnonzero((rate != 0) & (room < np.inf))
        room, speed = room[blocking], abs(rate[blocking])
        longest = ((room + at.tolerance[blocking] / 2) / speed).min(initial=np.inf)

        bound = (tableau.upper if direction > 0 else tableau.lower)[entering]
        distance = abs(bound - tableau.x[entering])
        if distance == longest == np.inf:
            if signs.any():
                raise SingularBasis  # the gain was not real
            rays = np.stack((ray, ray))
            rays[:, tableau.basic] = _versions(d)
            return list((rays * tableau.unit)[:, tableau.rows :])
        before = tableau.x.copy(), tableau.basic.copy(), tableau.nonbasic.copy()
        if distance <= longest:
            tableau.x[entering] = bound
        else:
            position = blocking[np.argmax(speed * (room / speed <= longest))]
            leaving = tableau.basic[position]
            tableau.x[leaving] = (tableau.upper if to_upper[position] else tableau.lower)[leaving]
            tableau.swap(position, entering)
        try:
            self._solve()
        except SingularBasis:
            tableau.x, tableau.basic, tableau.nonbasic = before
            raise
        self._barred[:] = False
        return None


def _versions(vector: Estimate) -> list[Floats]:
    return [vector.cleaned(vector.floor), vector.cleaned(vector.uncertainty)]


def keeping_the_objective(tableau: Tableau, loss: float, tol: float) -> Floats:
    """The tableau's x, with c'x raised by `loss`. The rows give up half their tolerance to that.

    Rounding an x of 1e11 moves the objective by 1e-5. But the rows that hold such an x cannot be
    met more nearly either, so they have room to move other variables until that is made up for.
    """
    rows, x = tableau.rows, np.clip(tableau.x, tableau.lower, tableau.upper)
    A = abs(tableau.A[:, rows:])
    terms = (A @ abs(x[rows:])) / tableau.row_scale
    slack = tableau.row_scale * size(np.zeros(rows), terms) * tol / (2 * MOVES)
    movable = tableau.basic[(tableau.basic >= rows) & (tableau.c[tableau.basic] != 0)]
    if not movable.size:
        return x
    reach = 1 / A[:, movable - rows].multiply(1 / slack[:, None]).max(axis=0).toarray()
    c, bounds = tableau.c[movable], (tableau.lower[movable], tableau.upper[movable])
    for _ in range(MOVES):
        moved = np.clip(x[movable] + np.clip(loss / c, -reach, reach), *bounds)
        left = loss - c * (moved - x[movable])
        best = int(np.argmin(abs(left)))
        x[movable[best]], loss = moved[best], left[best]
    return x
