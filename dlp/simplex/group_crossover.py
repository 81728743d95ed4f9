"""Crossover for an LP with groups.

A group that sits on a vertex of its own needs no pivot: its key is its one basic variable. So only
the groups that are split or that nearly tie are gathered, and those cross over as plain rows.
"""

from dataclasses import dataclass, replace
from operator import attrgetter, itemgetter

import numpy as np

from dlp.certify import Point, Ray, best_group_duals, certify
from dlp.engine.lp import LP
from dlp.engine.resident import ResidentEngine
from dlp.engine.state import EXTENT, PerBlock
from dlp.kernels import matrix
from dlp.model.basis import Basis
from dlp.model.block import Block, DenseColumns, Floats, Integers, constant
from dlp.model.source import Outline
from dlp.model.status import Status
from dlp.model.vector import DenseVector, SparseVector
from dlp.monitoring.monitor import Monitor
from dlp.screening import group_gathering, tuning
from dlp.screening.generation import ColumnGeneration, Query, SetPolicy, generate_columns
from dlp.screening.pricing import Offer, overwritten
from dlp.screening.working_set import WorkingSet
from dlp.simplex import crossover
from dlp.simplex.crossover import Crossing
from dlp.sources.flattened import flattened, with_group_bounds
from dlp.units import Choice


def cross_over(
    lp: LP, point: Point, tol: float, monitor: Monitor, budget: int, vertex: bool
) -> Crossing:
    """As `crossover.cross_over`, for any LP. In the basis, group g is the row m + g."""
    if not lp.groups:
        return crossover.cross_over(lp, point, tol, monitor, budget, vertex)
    capacity = crossover.capacity_for(lp, budget) // 2  # the set, and its copy with plain rows
    vertices = lp.derive(group_gathering.nearest_vertex, lp.block, point.x)
    values = lp.derive(attrgetter("x"), vertices)
    batch = min(face_size(lp), capacity // 2)
    offer = group_gathering.offer_face(lp, values, point, batch)
    if batch < (wanted := min(offer.attractive + batch // 2, capacity // 2)):
        offer = group_gathering.offer_face(lp, values, point, batch := wanted)
    working = WorkingSet.of(group_gathering.whole(offer, batch))
    if working.size == lp.cols:
        working = WorkingSet(working.columns, np.zeros(lp.rows), 0.0)  # and not two sums' rounding
    policy = _AsRows(vertices, point.y, tol, monitor, budget, vertex)
    loop = ColumnGeneration(lp, values, working, batch, capacity)
    generate_columns(loop, policy, loop.price)
    return policy.crossing


def face_size(lp: LP) -> int:
    """How many columns are gathered at first."""
    return max(tuning.LEAST_BATCH, 2 * tuning.BATCH_PER_ROW * lp.rows)


@dataclass
class _AsRows:
    vertices: PerBlock[Choice]
    y: Floats
    tol: float
    monitor: Monitor
    budget: int
    vertex: bool
    takes_rays: bool = True

    def work(self, loop: ColumnGeneration) -> Query | None:
        lp, columns = loop.lp, loop.working.columns
        self.crossing, self._numbers, x, direction = self._on_the_set(loop)
        if (solution := self.crossing.solution) is None:
            return None
        loop.working = replace(loop.working, columns=replace(columns, x=x))
        if (ray := self.crossing.ray) is None:
            self.y, self._duals = np.split(solution.point.y, [lp.rows])
            return Query(self.y, whole_groups=True)
        if ray.shows is Status.UNBOUNDED:
            d = lp.spread(SparseVector(lp.cols, columns.indices, direction))
            self._end_with(loop, Ray.over_columns(lp, d))
            return None
        assert ray.weights is not None
        y = ray.direction.y[: lp.rows]
        if proof := Ray.over_rows(lp, y, ray.weights[: lp.rows]) or Ray.over_groups(lp):
            self._end_with(loop, proof)
            return None
        return Query(self.y, rays=y[None], whole_groups=True)

    def review(self, loop: ColumnGeneration, offer: Offer) -> SetPolicy | None:
        self.takes_rays = offer.attractive > 0
        if not offer.attractive:
            if self.crossing.ray is not None:  # it does not hold for the LP, yet nothing undoes it
                return self
            self.crossing = self._on_all(loop)
            return None
        size = loop.working.size
        loop.working = loop.working.joined_by(group_gathering.whole(offer, loop.batch))
        if offer.attractive > loop.batch:
            loop.batch *= 2
        if size + loop.batch > loop.capacity:
            self.crossing = Crossing(obstacle="its groups outgrow the memory; raise memory_limit")
            return None
        return self

    def _on_the_set(self, loop: ColumnGeneration) -> tuple[Crossing, Integers, Floats, Floats]:
        """With the numbers of the set's groups, its x, and the x of any ray."""
        lp, working = loop.lp, loop.working
        block, numbers = working.columns.grouped()
        # As a fixed column, the others' activity counts among the terms of the rows' rounding.
        one = constant(1.0, 1)
        outside = Block(0, DenseColumns(working.outside_activity[None]), 0 * one, one, one)
        bounds = with_group_bounds(lp.row_lower, lp.row_upper, [block])
        rows = Outline(*bounds, (), offset=lp.offset + working.outside_cost)
        with ResidentEngine([flattened(matrix.join([block, outside]), rows.rows)], rows) as engine:
            plain, y = LP.of(engine), np.append(self.y, best_group_duals(block, self.y))
            point = Point(plain.spread(DenseVector(x := np.append(working.columns.x, 1.0))), y)
            settings = self.tol, self.monitor, self.budget, self.vertex, self.takes_rays
            found = crossover.cross_over(plain, point, *settings)
            points = found.solution and found.solution.point, found.ray and found.ray.direction
            x, d = (
                next(plain.stream(each.x))[:-1] if isinstance(each, Point) else x for each in points
            )
        if found.basis is not None and working.size in found.basis.columns:
            found = Crossing(obstacle="the basis is singular to working precision")
        return found, numbers, x, d

    def _on_all(self, loop: ColumnGeneration) -> Crossing:
        lp, found = loop.lp, self.crossing
        given = self.y, self._numbers, self._duals
        basic = lp.derive(group_gathering.basic_variables, lp.block, self.vertices, *given)
        point = Point(self._x(loop), self.y, group_duals=lp.derive(itemgetter(0), basic))
        solution = certify(lp, point)
        if found.basis is None:
            return replace(found, solution=solution)
        columns, groups = map(np.concatenate, zip(*lp.sweep(_keys, basic), strict=True))
        rows, own = np.split(found.basis.rows, [np.searchsorted(found.basis.rows, lp.rows)])
        groups = np.append(groups, self._numbers[own - lp.rows])
        columns = np.append(columns, loop.working.columns.indices[found.basis.columns])
        obstacle = found.obstacle or crossover.shortfall(solution, self.tol)
        basis = Basis(columns, np.append(rows, lp.rows + groups))
        return Crossing(solution, basis, found.optimum, obstacle=obstacle)

    def _end_with(self, loop: ColumnGeneration, ray: Ray | None) -> None:
        solution = certify(loop.lp, Point(self._x(loop), np.zeros(loop.lp.rows)))
        obstacle = None if ray else "the LP is too near to having no optimum"
        self.crossing = Crossing(solution, ray=ray, obstacle=obstacle)

    def _x(self, loop: ColumnGeneration) -> PerBlock[Floats]:
        return loop.lp.derive(overwritten, EXTENT, loop.nonbasic, loop.working.values(loop.lp.cols))


def _keys(basic: tuple[Floats, Integers, Integers]) -> list[tuple[Integers, Integers]]:
    return [basic[1:]]
