"""From a basis that is optimal in plain doubles to one that is right to the last digit.

Refined solves show what errors are left. Quick steps remove most, on the LP restated so that they
loom large. Precise steps remove the rest, or find that the rounding of the data explains them.
"""

import math
from dataclasses import dataclass

import numpy as np

from dlp.certify.evidence import size
from dlp.model.block import Floats, Integers
from dlp.simplex import tuning
from dlp.simplex.compiled import loading, state
from dlp.simplex.compiled.state import FALLS, RISES, Estimate
from dlp.simplex.tableau import Outcome, Tableau


@dataclass(frozen=True)
class RefinedOutcome:
    """What refined solves show. The tableau holds the basis and x."""

    outcome: Outcome
    vectors: list[Floats]
    """y, or a ray over the rows or the columns, in the user's units. The second lacks the entries
    that are within their uncertainty: those may have the wrong sign, or be needed to cancel."""


def refined_row_ray(tableau: Tableau) -> RefinedOutcome:
    """That at which `optimise` has ended as `INFEASIBLE`. A singular basis gives no vectors."""
    is_refined = tableau.run(state.ROW_RAY) == state.DONE
    return RefinedOutcome(Outcome.INFEASIBLE, _duals(tableau) if is_refined else [])


class Refining:
    def __init__(self, tableau: Tableau, vertex: bool) -> None:
        """Without `vertex`, a nonbasic variable may stay between bounds that are far away."""
        self._tableau, s = tableau, tableau.state
        self._refinement = r = s.refinement
        s.wants_vertex, r.on_trial, r.is_ill_posed, r.idle_steps = vertex, False, False, 0
        r.least_errors = r.least_objective = r.least_gains = math.inf
        r.allowance[:], r.barred[:] = 0.0, False
        r.slow_at = s.pivots + (s.blamed >= 0)  # a ray of the quick steps is tried first

    def run(self) -> RefinedOutcome:
        """After a ray, call `overrule` to go on again."""
        tableau, r, zooms = self._tableau, self._refinement, 0
        while (ending := tableau.run(state.PRECISE)) == state.SLOW:
            before, zooms = tableau.pivots, zooms + 1
            self._zoom_in()
            again = tableau.pivots > before and zooms % tuning.ZOOMS
            r.slow_at = tableau.pivots + (0 if again else tuning.PRECISE_PIVOTS)
        if (outcome := Outcome(ending)) is not Outcome.UNBOUNDED:
            return RefinedOutcome(outcome, _duals(tableau))
        rays = np.zeros((2, tableau.x.size))
        rays[:, r.entering], rays[:, self._basic] = r.direction, _versions(r.d, tableau.rows)
        return RefinedOutcome(outcome, list((rays * tableau.unit)[:, tableau.rows :]))

    def overrule(self, finding: RefinedOutcome) -> None:
        """Take the ray, which proved nothing, for an accident of rounding."""
        r = self._refinement
        r.idle_steps += tuning.OVERRULED_STEPS
        if finding.outcome is Outcome.UNBOUNDED:
            r.barred[r.entering] = True
            return
        errors = self._errors()
        r.allowance[self._basic] = 2 * errors
        r.is_ill_posed |= bool((errors > tuning.DATA_ERRORS * r.x.uncertainty[: errors.size]).any())

    @property
    def is_ill_posed(self) -> bool:
        """Whether something has been let pass that the data's rounding does not explain."""
        return self._refinement.is_ill_posed

    def rounding_loss(self) -> float:
        """How far the refined basic solution's objective is above that of its x in doubles."""
        tableau = self._tableau
        rounded = np.minimum(np.maximum(tableau.x, tableau.lower), tableau.upper)
        return -float(tableau.c[self._basic] @ self._from_x(rounded))

    def keep_the_objective(self, tol: float) -> None:
        """Move x so as to make up the `rounding_loss`. The rows give up half their tolerance.

        Rounding an x of 1e11 moves the objective by 1e-5. But the rows that hold such an x cannot
        be met more nearly either, so they have room to move other variables.
        """
        tableau, loss = self._tableau, self.rounding_loss()
        rows, x, basic = tableau.rows, tableau.x, tableau.basic
        x.clip(tableau.lower, tableau.upper, out=x)
        A, row_units = abs(tableau.matrix().tocsc()[:, rows:]), tableau.unit[:rows]
        slack = size(np.zeros(rows), (A @ abs(x[rows:])) * row_units) / row_units * tol
        movable = basic[(basic >= rows) & (tableau.c[basic] != 0)]
        if not movable.size:
            return
        per_step = A[:, movable - rows].multiply(2 * tuning.MOVES / slack[:, None])
        reach = 1 / per_step.max(axis=0).toarray()
        c, bounds = tableau.c[movable], (tableau.lower[movable], tableau.upper[movable])
        for _ in range(tuning.MOVES):
            moved = np.clip(x[movable] + np.clip(loss / c, -reach, reach), *bounds)
            left = loss - c * (moved - x[movable])
            best = int(np.argmin(abs(left)))
            x[movable[best]], loss = moved[best], left[best]

    @property
    def _basic(self) -> Integers:
        """By position, as the refined vectors are."""
        return self._tableau.state.basic[: self._tableau.rows]

    def _from_x(self, values: Floats) -> Floats:
        """By position: these values of the variables, less the refined x."""
        x, rows = self._refinement.x, self._tableau.rows
        return (values[self._basic] - x.value[:rows]) - x.correction[:rows]

    def _errors(self) -> Floats:
        """By position, how far the refined x is out of bounds."""
        below, above = self._from_x(self._tableau.lower), -self._from_x(self._tableau.upper)
        return np.maximum(below, above).clip(0.0)

    def _zoom_in(self) -> None:
        """Quick steps on the same LP, restated about the refined solution so that its errors are
        the largest numbers in sight (Gleixner, Steffy and Wolter, 2016)."""
        tableau, s, r = self._tableau, self._tableau.state, self._refinement
        data = tableau.c, tableau.lower, tableau.upper, s.b
        true, origin = [each.copy() for each in data], np.zeros(s.size)
        if r.is_feasible:  # the reduced costs become the costs
            z, uncertainty = r.z.value[: s.size], r.z.uncertainty[: s.size]
            tableau.c[:] = np.where(abs(z) > uncertainty, z, 0.0)
            wrong = tableau.status & np.where(z < 0, RISES, FALLS) > 0
            s.typical_cost = abs(tableau.c[wrong]).max(initial=0.0) or s.typical_cost
        else:  # x becomes the origin
            origin = tableau.x.copy()
            for bounds, sign in ((tableau.lower, -1.0), (tableau.upper, 1.0)):
                of_basic = self._from_x(bounds) + sign * r.tolerance[: s.rows]
                bounds -= origin
                bounds[self._basic] = of_basic
            s.b[:], tableau.x[:] = 0.0, 0.0
        try:  # one turn for each method
            s.turn, s.last_method, s.shift = tuning.TURNS - 2, state.SETTLE, tuning.FIRST_SHIFT
            s.blamed, s.takes_rays, tableau.is_restated = -1, False, True
            tableau.run(state.SETTLE)
        finally:
            for array, values in zip(data, true, strict=True):
                array[:] = values
            tableau.x[:] += origin
            tableau.is_restated = False
            loading.measure_costs(s)
        r.barred[:], r.idle_steps = False, r.idle_steps + tuning.OVERRULED_STEPS


def _duals(tableau: Tableau) -> list[Floats]:
    rows = tableau.rows
    return [y / tableau.unit[:rows] for y in _versions(tableau.state.refinement.y, rows)]


def _versions(v: Estimate, size: int) -> list[Floats]:
    """Without the entries under its floor, and without those within its uncertainty."""
    value = v.value[:size] + v.correction[:size]
    return [np.where(abs(value) > level[:size], value, 0.0) for level in (v.floor, v.uncertainty)]
