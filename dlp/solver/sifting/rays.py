"""What a ray of the working set says of the whole LP.

A direction over the set's columns is a direction of the whole LP. A Farkas ray of the set as a rule
only shows that the set lacks columns, which the next pass offers. If it holds against those too,
it is worth a pass to see whether it holds against all.

What such a proof lacks is sought on the set without its costs, which takes no pass. That LP gives
a feasible point, or else a Farkas ray that no cost has pressed against the edge of its cone.
"""

from dataclasses import replace

import numpy as np

from dlp.certify import Point, Ray, Support, certify
from dlp.certify.rays import without_costs
from dlp.engine.lp import LP
from dlp.engine.state import EXTENT
from dlp.methods.ipm import Ipm
from dlp.model.block import Integers
from dlp.model.status import Status
from dlp.model.vector import SparseVector
from dlp.screening.pricing import overwritten
from dlp.solver.confirming import is_beyond_doubt
from dlp.solver.proofs import Proof
from dlp.solver.sifting.master import Master, Round
from dlp.solver.stepping import step
from dlp.solver.task import Attempt, Ending, Start


def priced_or_proven(master: Master, inner: Attempt) -> Round | Attempt:
    """The pass that ends a round; or the attempt that ends the run, if the whole LP has a ray."""
    ray, proof = inner.ray, None
    if ray is not None and ray.shows is Status.UNBOUNDED:
        proof, ray = _unbounded(master, inner, ray), None
    if proof is None:
        last = master.priced_at(replace(inner, ray=None))
        failed = ray is not None or inner.ending is Ending.DIVERGED
        if not failed or master.has_ended or (proof := _infeasible(master, last, ray)) is None:
            return last
    reached = Start(proof.point.point, inner.last.method)
    return proof.added_to(replace(inner, last=reached, ending=Ending.DIVERGED))


def _infeasible(master: Master, last: Round, ray: Ray | None) -> Proof | None:
    # If few columns would improve a set that has failed, the fault is more likely the LP's.
    lp, suspect = master.lp, last.offer.attractive < master.batch and not master.plan.persistent
    suspect &= master.estimate is None  # a band lacks columns that are not yet attractive
    if ray is None and not suspect:
        return None
    with master.working.joined_by(last.offer).as_lp(lp, master.task.threads) as (larger, _):
        ray = ray and ray.on(larger)
        if ray is None and suspect and last.inner.ending is Ending.DIVERGED:
            ray = _without_costs(master, larger).ray
    if ray is None or (ray := ray.on(lp)) is None:
        return None
    return Proof(ray, certify(lp, Point(last.reached.point.x, np.zeros(lp.rows))))


def _unbounded(master: Master, inner: Attempt, ray: Ray) -> Proof | None:
    lp, task, best, feasible = master.lp, master.task, inner.best, inner.finished
    with master.working.as_lp(lp, task.threads) as (own, order):
        if not feasible and (found := _without_costs(master, own)).ray is None:
            best, scaled = found.best, found.best.scales is not None
            feasible = (
                scaled and best.is_feasible(task.tol) and is_beyond_doubt(own, best, task.tol)
            )
    if ray.direction.support is None or best.point.support is None:
        return None
    d, x = (_among_all(master, order, each) for each in (ray.direction.support, best.point.support))
    if (whole := Ray.over_columns(lp, lp.spread(d))) is None:
        return None
    point = Point(lp.derive(overwritten, EXTENT, master.nonbasic, x), np.zeros(lp.rows))
    return Proof(whole, certify(lp, point), feasible)


def _without_costs(master: Master, own: LP) -> Attempt:
    task, plan = master.task, replace(master.plan, method=Ipm(), patience=None)
    task.monitor.note("dropping the costs, to see whether the working set can meet the rows")
    with task.monitor.auxiliary():
        return step(task.on(replace(own.linear(without_costs), offset=0.0)), plan)


def _among_all(master: Master, order: Integers, support: Support) -> SparseVector:
    """A vector over the set's columns, from its nonzeros in the `order` of the set's LP."""
    values = np.zeros(order.size)
    for places, nonzeros in support:
        values[order[places]] = nonzeros
    return SparseVector(master.lp.cols, master.working.columns.indices, values)
