"""Sifting an LP of subproblems: rounds on a band of edges, about a y estimated from samples.

Each pass solves all subproblems at the last y, from the bases that the pass before has left, and so
finds the rows' exact activity there. It also draws a sample of edges, which shows how that activity
changes with y. Solving the sample is thus a step of Newton's method on the dual function.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from dlp.certify import Point, Ray, certify
from dlp.model.block import Floats
from dlp.monitoring.deadline import StoppedError, phase
from dlp.screening import edges
from dlp.screening.doubt import Doubt, Scope
from dlp.screening.edges import Priced
from dlp.screening.sampling import Sample
from dlp.solver.plan import Plan
from dlp.solver.proofs import LOOKING, Proof, infeasible_by
from dlp.solver.sifting.master import Master
from dlp.solver.sifting.rounds import in_rounds
from dlp.solver.stepping import Decided
from dlp.solver.task import Attempt, Ending, HeldSet, SetbackError, Start, Task, Trouble

MOST_SAMPLES = 40
"""Each as a rule cuts the error of y fourfold, but a much stretched one only by a third."""

IDLE_SAMPLES = 3
"""So many may fail to meet the rows, or to narrow the band."""

NARROWING = 0.7
"""A sample makes progress if it leaves at most this share of the narrowest band so far."""

RADIUS = 2.0
"""A sample is spread evenly over this many times the error of y."""

SAMPLED_SUBPROBLEMS = 4
"""To a row. A sample with fewer is too noisy to close in, so it is stretched to hold so many."""

BAND = 4.5
"""A band reaches this many times the error of y. One too narrow costs a whole round more."""

WIDEST_BAND = 2.0
"""In samples. A wider band takes longer than one more sample and a narrower band."""

NARROW_SHARE = 1 / 40
"""Solving a band of this share of the columns takes as long as one more sample's pass."""

LEAST_BAND = 0.25
"""In samples. A narrower band would save little."""

NEAR_MISS = 1 / 20
"""Of a batch. A band about a warm start that lacks more columns gives way to samples."""

LATER_ROUNDS = 4
"""A batch is cut down until memory has room for so many beside the band."""

EDGE_COLUMNS = 4
"""An edge brings about so many columns."""


SOLVING = "solving the subproblems"


def by_edges(task: Task, plan: Plan) -> Attempt:
    """If a limit breaks off the first pass, there is no point to give."""
    sifter = _Sifter(task, plan)
    try:
        return sifter.run()
    except StoppedError:
        if sifter.master is not None and sifter.master.best is not None:
            return sifter.master.best
        if sifter.known is None:
            raise
        return sifter.certified(sifter.known)


class _Sifter:
    def __init__(self, task: Task, plan: Plan) -> None:
        assert plan.sifting is not None
        self._task, self._lp, self._plan = task, task.lp, plan
        self._count, self._capacity = plan.sifting.sample, plan.sifting.capacity
        # A sample's error misplaces about so many of its own edges, so it is solved no further.
        rows = task.lp.rows
        self._enough = Decided(rows + math.isqrt(rows * self._count // EDGE_COLUMNS))
        self.known: Priced | None = None  # the last for which a pass has found all bases
        self.master: Master | None = None

    def run(self) -> Attempt:
        task, lp = self._task, self._lp
        priced = Priced.at(lp, task.start.point.y if task.start else np.zeros(lp.rows))
        if not lp.rows:
            with self._solving(priced):
                attempt = self.certified(priced)
            if attempt.succeeded(task.tol):
                return attempt
            raise SetbackError(Trouble.OUTGROWN, "some subproblem has no optimum")
        if task.start is not None:
            if (found := self._from_the_start(priced)) is not None:
                return found
            priced, self.master = Priced.at(lp, priced.y, priced), None
        return self._from_samples(priced)

    def certified(self, priced: Priced) -> Attempt:
        best, name = certify(self._lp, priced.point(self._lp)), self._plan.method.name
        return Attempt(best, name, Start(best.point, name))

    def _from_the_start(self, priced: Priced) -> Attempt | None:
        """Unless its y is too far off to do without samples."""
        master = self._on_band(priced, None, self._count)
        inner = master.solve(master.restart(None), None)
        if inner.ending is Ending.DIVERGED:
            return None
        last = master.priced_at(inner)
        is_near = master.has_ended or last.offer.attractive < NEAR_MISS * master.batch
        return in_rounds(master, after=last) if is_near else None

    def _from_samples(self, priced: Priced) -> Attempt:
        task, lp, count = self._task, self._lp, self._count
        room, narrowest, idle = min(self._capacity // 2, lp.cols // 3), math.inf, 0
        row_scale, scope = None, Scope()
        most = count * max(1.0, lp.subproblems / (SAMPLED_SUBPROBLEMS * lp.rows))
        for level in range(MOST_SAMPLES):
            with self._solving(priced):
                sample = edges.sample(lp, priced, row_scale, scope.radius, count, level)
            if sample.impossible and (ray := Ray.over_local_rows(priced.hinted(lp))):
                return self._proven(priced, ray)
            scope = scope.calibrated(sample)
            attempt = self._solved(sample, priced, scope)
            y, scales = attempt.last.point.y, attempt.best.scales
            if task.monitor.stopped:
                return self.certified(priced)
            if scales is None or not np.isfinite(y).all():
                break
            row_scale = scales.rows

            if attempt.ending is Ending.DIVERGED:
                if ray := self._ray_of_all(attempt, priced, row_scale):
                    return self._proven(priced, ray)
                # A sample of near edges may lack far ones. A whole one has misjudged the activity.
                priced = Priced.at(lp, priced.y if scope.radius < math.inf else y, priced)
                scope, idle = Scope(), idle + 1
            else:
                doubt = Doubt.of(sample, scope, priced.y, y, scales, self._enough.units)
                priced, band = Priced.at(lp, y, priced), doubt.columns_within(BAND * doubt.error)
                task.monitor.note(f"a sample leaves about {band:,} columns in doubt")
                if doubt.tied > room:
                    raise SetbackError(Trouble.OUTGROWN, "too many columns tie for a band")
                idle += band > NARROWING * narrowest and scope.box is None  # a box takes its time
                # The first sample of wide subproblems may have stepped far beyond its edges.
                narrow = band <= (WIDEST_BAND * count + NARROW_SHARE * lp.cols if level else count)
                if band <= room and (narrow or idle == IDLE_SAMPLES or level == MOST_SAMPLES - 1):
                    del sample, attempt, doubt  # so that the band takes their place in memory
                    master = self._on_band(priced, row_scale, max(band, int(LEAST_BAND * count)))
                    return in_rounds(master, master.restart(None))
                scope = doubt.next_scope(RADIUS * doubt.error, most, row_scale)
                narrowest = min(narrowest, band)
            if idle == IDLE_SAMPLES:
                break
        raise SetbackError(Trouble.OUTGROWN, "the samples do not close in on an optimum")

    @contextmanager
    def _solving(self, priced: Priced) -> Iterator[None]:
        with phase(SOLVING, grace=self.known is None):
            yield
        self.known = priced

    def _solved(self, sample: Sample, priced: Priced, scope: Scope) -> Attempt:
        point, working = priced.point(self._lp), scope.as_set(sample, priced.y)
        master = Master(self._task, self._plan, HeldSet(point.x, working, working.size))
        start = Start(point, only_y=True) if scope.radius < math.inf else None
        return master.solve(start, self._enough)

    def _on_band(self, priced: Priced, row_scale: Floats | None, count: int) -> Master:
        """Its passes solve the subproblems from their bases at this y."""
        with self._solving(priced):
            x, working = edges.band(self._lp, priced, row_scale, count)
        batch = min(count, (self._capacity - count) // LATER_ROUNDS)
        held = HeldSet(x, working, batch, priced.y, start=Start(Point(x, priced.y), only_y=True))
        self.master = Master(replace(self._task, lp=priced.hinted(self._lp)), self._plan, held)
        return self.master

    def _ray_of_all(self, attempt: Attempt, priced: Priced, row_scale: Floats) -> Ray | None:
        """From the attempt on a sample that cannot meet the rows."""
        y = attempt.last.point.y if attempt.ray is None else attempt.ray.direction.y
        task, x = self._task.on(priced.hinted(self._lp)), priced.point(self._lp).x
        with phase(LOOKING):
            proof = infeasible_by(task, y, x, row_scale)
        return proof.ray if proof else None

    def _proven(self, priced: Priced, ray: Ray) -> Attempt:
        if self._plan.persistent:
            raise SetbackError(Trouble.OUTGROWN, "the rows cannot be met")
        attempt = replace(self.certified(priced), ending=Ending.DIVERGED)
        return Proof(replace(ray, lp=self._lp), attempt.best).added_to(attempt)
