"""What every transform must do. Another solver takes the LP after it, and the answer goes back."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csc_array

import dlp
from dlp.certify import Point
from dlp.engine.threaded import ThreadedEngine
from dlp.model.vector import DenseVector, OverLocalRows
from dlp.sources.flattened import Flattened, flattened, with_local_bounds
from dlp.sources.problem import as_source
from dlp.transforms.detection import FoundGroups
from dlp.transforms.dual import Dual, DualOfComponents, DualOfRows, TallColumns
from dlp.transforms.dual.pieces import RowCosts
from dlp.transforms.formulation import Formulation, LocalAsRows, Primal, Vectors
from dlp.transforms.presolve import streaming
from dlp.transforms.presolve.in_memory import InMemoryPresolve
from dlp.transforms.presolve.streaming import StreamingPresolve
from dlp.transforms.regrouping import by_group
from dlp.transforms.row_factors import row_factors
from dlp.transforms.scaling import Scaling
from dlp.transforms.sorting import Rearranged, SortedCopy
from dlp.transforms.squares_form import SquaresForm
from dlp.transforms.standard import MethodForm, Slacks, StandardForm, scales_of
from dlp.transforms.transform import Transform
from tests import reference
from tests.lps import INF, random_lp, rescaled
from tests.oracle import simplex
from tests.passes import gather, given_lp, lp_of, spread
from tests.transforms.models import arrays_of, problem_of

ROOM = sys.maxsize
STREAMED = (streaming.redundant_and_forcing_rows, streaming.short_rows)


def running(source):
    return ThreadedEngine(source, 1, ROOM)


def disjoint_rows(problem):
    """Rows with entries but no column in common, sought from the last."""
    pattern, rows = csc_array(problem.A).toarray() != 0, []
    for row in reversed(range(len(pattern))):
        if pattern[row].any() and not (pattern[rows] & pattern[row]).any():
            rows.append(row)
    return FoundGroups(np.array(rows), pattern[rows].sum(axis=1))


def with_last_row_as_group(problem):
    A, lower, upper = csc_array(problem.A).toarray(), problem.row_lower, problem.row_upper
    groups = dlp.Groups(np.where(A[-1] != 0, 0, -1), lower[-1:], upper[-1:], A[-1])
    box = problem.lower, problem.upper
    return dlp.Problem(
        problem.c, A[:-1], lower[:-1], upper[:-1], *box, offset=problem.offset, groups=groups
    )


def dual(problem, lp):
    columns = TallColumns(given_lp(problem, 2).by_rows)
    return DualOfRows(columns, running(columns), RowCosts(lp.row_lower, lp.row_upper))


def groups_as_rows(problem, lp):
    source = as_source(with_last_row_as_group(problem), 2)
    return LocalAsRows(source.outline.rows, running(Flattened(source)), ROOM)


def regrouped(problem, found, **options):
    given = given_lp(problem, 2, **options)
    copy = SortedCopy.of(given, given.search(by_group, found))
    return Rearranged(copy, running(copy.source), ROOM)


TRANSFORMS = {
    "Primal": lambda problem, lp: Primal(lp.engines[0], ROOM),
    "Dual": dual,
    "LocalAsRows": groups_as_rows,
    "groups found": lambda problem, lp: regrouped(problem, disjoint_rows(problem)),
    "groups found, on disk": lambda problem, lp: regrouped(
        problem, disjoint_rows(problem), memory_limit=1
    ),
    "groups sorted": lambda problem, lp: regrouped(with_last_row_as_group(problem), None),
    "InMemoryPresolve": lambda problem, lp: InMemoryPresolve(lp),
    "StreamingPresolve": lambda problem, lp: StreamingPresolve(lp),
    "short rows": lambda problem, lp: StreamingPresolve(lp, STREAMED[1:]),
    "all streamed reductions": lambda problem, lp: StreamingPresolve(lp, STREAMED),
    "Slacks": lambda problem, lp: Slacks(lp),
    "Scaling": lambda problem, lp: Scaling(lp, row_factors(lp)),
    "StandardForm": lambda problem, lp: StandardForm(lp),
}

each_transform = pytest.mark.parametrize("name", TRANSFORMS)


class Applied:
    """A transform between plain arrays. On either side, groups count as the last rows."""

    def __init__(self, name, problem):
        self._before = lp_of(problem)
        self.transform = TRANSFORMS[name](problem, self._before)
        self._own_rows = self._before.rows - (name in ("LocalAsRows", "groups sorted"))
        lp = self.transform.lp
        lower, upper = with_local_bounds(lp.row_lower, lp.row_upper, lp.stream(lp.block))
        plain = lp.mapped(flattened, lower.size)
        self.after = problem_of(replace(plain, row_lower=lower, row_upper=upper))

    def forward(self, x, y):
        """The x after."""
        x, (y, v) = DenseVector(np.array(x)), np.split(np.array(y), [self._own_rows])
        if isinstance(self.transform, Formulation):
            point = Vectors(x, y, DenseVector(v) if v.size else None)
        else:
            point = Point(self._before.spread(x), y)
        return gather(self.transform.lp, self.transform.forward(point).x)

    def back(self, x, y):
        return self._arrays(self.transform.back(self._point(x, y)))

    def back_ray(self):
        """Of the LP after, which has no optimum."""
        exact, (rows, cols) = simplex.solve(*arrays_of(self.after)), self.after.shape
        if exact.status == "unbounded":
            ray = self._point(exact.ray, np.zeros(rows))
        else:
            ray = self._point(np.zeros(cols), reference.highs_solver(self.after).getDualRay()[2])
        return self._arrays(self.transform.back_ray(ray))

    def _point(self, x, y):
        lp = self.transform.lp
        y, v = np.split(np.array(y), [lp.rows])
        v = lp.spread(OverLocalRows(DenseVector(v))) if lp.local_rows else None
        return Point(spread(lp, x), y, local_duals=v)

    def _arrays(self, point):
        if isinstance(point, Point):
            return gather(self._before, point.x), point.y
        v = [] if point.local_duals is None else point.local_duals.dense()
        return point.x.dense(), np.concatenate((point.y, v))


def minimisation(seed):
    """Sparse enough to have empty and singleton rows, with rows and columns of every kind."""
    return problem_of(lp_of(rescaled(random_lp(seed, 14, 20, density=0.12), seed, octaves=4)))


def test_every_transform_is_listed():
    def kinds(base):
        return {kind for child in base.__subclasses__() for kind in {child, *kinds(child)}}

    listed = {type(Applied(name, minimisation(0)).transform) for name in TRANSFORMS}
    # That dual needs a thousand rows, so test_private_columns.py has its tests.
    # The points of a SquaresForm are golikov's and not its LP's, so golikov's tests cover it.
    others = {Formulation, MethodForm, Dual, DualOfComponents, SquaresForm}
    assert listed == kinds(Transform) - others


@each_transform
@pytest.mark.parametrize("seed", range(8))
def test_an_optimum_goes_back_to_an_optimum(name, seed):
    applied = Applied(name, problem := minimisation(seed))
    solution = reference.highs_solver(applied.after).getSolution()
    x, y = applied.back(solution.col_value, solution.row_dual)
    assert max(reference.residuals(problem, x, y)) < 1e-7


@each_transform
@pytest.mark.parametrize("seed", range(8))
def test_an_optimum_goes_forward_to_a_feasible_point_of_the_same_objective(name, seed):
    applied = Applied(name, problem := minimisation(seed))
    solution, after = reference.highs_solver(problem).getSolution(), applied.after
    x, sign = applied.forward(solution.col_value, solution.row_dual), -1 if name == "Dual" else 1
    assert reference.residuals(after, x, np.zeros(after.shape[0]))[0] < 1e-9
    assert after.c @ x + after.offset == pytest.approx(sign * reference.highs(problem).objective)


@each_transform
def test_a_farkas_ray_comes_back(name):
    """4 x <= 4 and y <= 1 leave 8 x + 2 y short of 16."""
    problem = dlp.Problem([5, 7], [[4, 0], [8, 2]], [-INF, 16], [4, INF], upper=[INF, 1])
    _, ray = Applied(name, problem).back_ray()
    assert ray / ray[1] == pytest.approx([-2, 1])
    assert ray[1] > 0


@each_transform
def test_a_direction_comes_back(name):
    problem = dlp.Problem([-1, -1, 1], [[4, -1, 1]], 2, 3, lower=[1, 1, 2], upper=[INF, INF, 2])
    ray, _ = Applied(name, problem).back_ray()
    assert ray / ray[0] == pytest.approx([1, 4, 0])
    assert ray[0] > 0


def test_the_scales_alone_are_those_of_the_standard_form():
    lp = lp_of(minimisation(0))
    alone, form = scales_of(lp), StandardForm(lp, reduce=False)
    assert (alone.primal, alone.dual) == (form.scales.primal, form.scales.dual)
    assert alone.rows.tolist() == form.scales.rows.tolist()
