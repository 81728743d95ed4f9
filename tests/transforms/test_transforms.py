"""What every transform must do. HiGHS solves the LP after it, and the answer goes back."""

import numpy as np
import pytest

import dlp
from dlp.certify import Point
from dlp.transforms.presolve.forcing_in_passes import ForcingInPasses
from dlp.transforms.presolve.in_memory import Presolve
from dlp.transforms.row_factors import row_factors
from dlp.transforms.scaling import Scaling
from dlp.transforms.standard import REDUCTIONS, Slacks, StandardForm
from tests import reference
from tests.lps import INF, random_lp, rescaled
from tests.oracle import simplex
from tests.passes import gather, lp_of, spread
from tests.transforms.models import arrays_of, problem_of

TRANSFORMS = {
    **{reduction.__name__: reduction for reduction in REDUCTIONS},
    "ForcingInPasses": ForcingInPasses,
    "Presolve": Presolve,
    "Slacks": Slacks,
    "Scaling": lambda lp: Scaling(lp, row_factors(lp)),
    "StandardForm": StandardForm,
}

each_transform = pytest.mark.parametrize("make", TRANSFORMS.values(), ids=TRANSFORMS)


def minimisation(seed):
    """Sparse enough to have empty and singleton rows, with rows and columns of every kind."""
    return problem_of(lp_of(rescaled(random_lp(seed, 14, 20, density=0.12), seed, octaves=4)))


@each_transform
@pytest.mark.parametrize("seed", range(8))
def test_an_optimum_goes_back_to_an_optimum(make, seed):
    problem = minimisation(seed)
    transform = make(lp := lp_of(problem))
    solution = reference.highs_solver(problem_of(transform.lp)).getSolution()
    found = Point(spread(transform.lp, solution.col_value), np.array(solution.row_dual))
    back = transform.back(found)
    assert max(reference.residuals(problem, gather(lp, back.x), back.y)) < 1e-7


@each_transform
@pytest.mark.parametrize("seed", range(8))
def test_an_optimum_goes_forward_to_a_feasible_point_of_the_same_objective(make, seed):
    problem = minimisation(seed)
    transform, solution = make(lp := lp_of(problem)), reference.highs_solver(problem).getSolution()
    point = transform.forward(Point(spread(lp, solution.col_value), np.array(solution.row_dual)))
    after, x = problem_of(transform.lp), gather(transform.lp, point.x)
    assert reference.residuals(after, x, np.zeros(after.shape[0]))[0] < 1e-9
    assert after.c @ x + after.offset == pytest.approx(reference.highs(problem).objective)


@each_transform
def test_a_farkas_ray_goes_back_to_one(make):
    """4 x <= 4 and y <= 1 leave 8 x + 2 y short of 16."""
    problem = dlp.Problem([5, 7], [[4, 0], [8, 2]], [-INF, 16], [4, INF], upper=[INF, 1])
    transform = make(lp_of(problem))
    solver = reference.highs_solver(problem_of(transform.lp))
    y = solver.getDualRay()[2]
    ray = transform.back_ray(Point(spread(transform.lp, np.zeros(transform.lp.cols)), y)).y
    assert ray / ray[1] == pytest.approx([-2, 1])


@each_transform
def test_a_direction_goes_back_to_one(make):
    problem = dlp.Problem([-1, -1, 1], [[4, -1, 1]], 2, 3, lower=[1, 1, 2], upper=[INF, INF, 2])
    transform = make(lp := lp_of(problem))
    d = spread(transform.lp, simplex.solve(*arrays_of(problem_of(transform.lp))).ray)
    ray = gather(lp, transform.back_ray(Point(d, np.zeros(transform.lp.rows))).x)
    assert ray / ray[0] == pytest.approx([1, 4, 0])
    assert ray[0] > 0
