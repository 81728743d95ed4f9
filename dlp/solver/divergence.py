"""Watching a run for the ray along which it diverges.

Between feasible points, the dual objective never exceeds the primal. If the rows cannot be met, it
rises without limit as y runs off along a Farkas ray. If the LP is unbounded, the primal falls
without limit as x runs off. So the *lead* of the dual objective, in units of the other one's size,
tells when an iterate is worth a pass to test. It is a hint, and never a status.
"""

from dataclasses import replace

import numpy as np

from dlp.certify import Point
from dlp.methods.method import Iterate
from dlp.model.block import Floats
from dlp.monitoring.deadline import phase
from dlp.solver.proofs import LOOKING, Proof, infeasible_by, origin, unbounded_along
from dlp.solver.purification import PURIFYING_STEPS
from dlp.solver.task import Task
from dlp.transforms.standard import MethodForm

FIRST_LEAD = 1.0
"""The lead at which an iterate is first tested. A run towards an optimum seldom has as much."""

LEAD_GROWTH = 3.0
"""After a test that fails, the next waits until the lead has grown by this factor."""

ALONG_THE_ROWS = 0.05
"""x is near a direction only if it misses the rows by less than this share of its own size."""

PURIFYING_LEAD = 10.0
"""From this lead a ray is so likely that it is worth Newton systems to purify one."""

QUICK_STEPS = 3
"""Of purification within a run. A vector that needs more will be nearer a ray a step later."""

OFFERED_RAYS = 3
"""So many of the rays that a method offers are tested whatever the lead. Rows that conflict only
slightly give next to none."""

DIVERGED_LEAD = 1e3
"""At this lead y has diverged, and the run ends even without a ray. So purification then gets all
its steps."""


class Watch:
    def __init__(self, task: Task, form: MethodForm, purifies: bool) -> None:
        self._task, self._form, self._purifies = task, form, purifies
        self._next_of_y = self._next_of_x = FIRST_LEAD
        self._offers_left = OFFERED_RAYS

    def has_diverged(self, iterate: Iterate) -> bool:
        return iterate.diverging or self._lead(iterate, iterate.objective) > DIVERGED_LEAD

    def of_y(self, iterate: Iterate) -> Proof | None:
        """A proof of infeasibility. Without enough of a lead, it costs no pass."""
        form, point, lead = self._form, iterate.point, self._lead(iterate, iterate.objective)
        if lead >= self._next_of_y:
            self._next_of_y = LEAD_GROWTH * lead
        elif iterate.ray is not None and self._offers_left:
            point, lead = replace(point, y=iterate.ray), PURIFYING_LEAD
            self._offers_left -= 1
        else:
            return None
        scale = form.scales.rows
        kept = scale > 0

        def completed(y: Floats) -> Floats:
            return form.back_ray(replace(point, y=y[kept] / scale[kept])).y

        with phase(LOOKING):
            y, x = form.back_ray(point).y * kept, form.back(point).x
            return infeasible_by(self._task, y, x, scale, self._purifying(lead), completed)

    def of_x(self, iterate: Iterate) -> Proof | None:
        """The same for unboundedness. The proof may lack its feasible point."""
        form, point, lead = self._form, iterate.point, self._lead(iterate, iterate.bound)
        falling = iterate.objective < form.offset and iterate.estimate.primal <= ALONG_THE_ROWS
        if not (falling and lead >= self._next_of_x):
            return None
        self._next_of_x = LEAD_GROWTH * lead
        with phase(LOOKING):
            d, points = form.back_ray(point).x, [origin(form.without_slacks), form.back(point).x]
            return unbounded_along(self._task, d, points, form.scales, self._purifying(lead))

    def far_point(self, iterate: Iterate) -> Point:
        """Where y would have gone, had no proof ended the run. A working set is priced there."""
        lead = self._lead(iterate, iterate.objective)
        stretch = max(1.0, DIVERGED_LEAD / lead) if lead >= FIRST_LEAD else 1.0
        return replace(iterate.point, y=stretch * iterate.point.y)

    def _lead(self, iterate: Iterate, other: float) -> float:
        form = self._form
        terms = (form.rows + form.local_rows) * form.primal_size * form.dual_size
        return float(np.divide(iterate.bound - iterate.objective, abs(other - form.offset) + terms))

    def _purifying(self, lead: float) -> int:
        if not self._purifies or lead < PURIFYING_LEAD:
            return 0
        return QUICK_STEPS if lead <= DIVERGED_LEAD else PURIFYING_STEPS
