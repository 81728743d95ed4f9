"""Each reduction on problems with squares, against rational arithmetic."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import dlp
from dlp.certify import Point
from dlp.kernels import matrix
from dlp.transforms.presolve import streaming
from dlp.transforms.presolve.in_memory import REDUCTIONS, InMemoryPresolve
from tests import reference
from tests.oracle import squares
from tests.passes import gather, lp_of, spread
from tests.transforms.models import arrays_of, problem_of, reducible

SEEDS = range(10)
CHOICES = {
    each.__name__: functools.partial(InMemoryPresolve, reductions=[each]) for each in REDUCTIONS
}
CHOICES |= {"all": InMemoryPresolve, "streaming": streaming.StreamingPresolve}
CHOICES["short"] = functools.partial(streaming.StreamingPresolve, reductions=[streaming.short_rows])


@functools.cache
def solved(seed):
    problem, random = reducible(seed, rows=8, cols=10), np.random.default_rng(seed)
    q = random.integers(1, 4, problem.c.size) * (random.random(problem.c.size) < 0.6)
    return replace(problem, quadratic=q), squares.solve(*arrays_of(problem), q)


@pytest.mark.parametrize("make", CHOICES.values(), ids=CHOICES)
def test_an_optimum_goes_back_to_the_exact_optimum(make):
    changed = 0
    for seed in SEEDS:
        problem, exact = solved(seed)
        presolve = make(lp := lp_of(problem))
        after = presolve.lp
        q = matrix.join(list(after.stream(after.block))).quadratic
        q = np.zeros(after.cols) if q is None else q
        inner = squares.solve(*arrays_of(problem_of(after)), q)
        assert float(inner.objective) + after.offset == pytest.approx(float(exact.objective)), seed

        point = Point(spread(after, np.array(inner.x, float)), np.array(inner.y, float))
        point = presolve.back(point)
        x = gather(lp, point.x)
        tangent = replace(problem, c=problem.c + problem.quadratic * x, quadratic=None)
        assert max(reference.residuals(tangent, x, point.y)) < 1e-11, seed
        changed += after.cols < lp.cols or not np.array_equal(after.row_lower, lp.row_lower)
    assert changed


def test_a_lifted_sum_of_squares_costs_no_row():
    """Minimise |t|^2 / 2 with t = s (x - w), where x must add up to 10 more than w does."""
    random = np.random.default_rng(0)
    w, s = random.uniform(1, 9, 600), 10 ** random.uniform(-1, 3, 600)
    A = sparse.block_array(
        [[sparse.diags_array(s), -sparse.eye_array(600)], [np.ones((1, 600)), None]]
    )
    b, lower = np.append(s * w, w.sum() + 10), np.repeat([0, -np.inf], 600)
    problem = dlp.Problem(np.zeros(1200), A, b, b, lower, quadratic=np.repeat([0, 1], 600))
    after = InMemoryPresolve(lp_of(problem)).lp
    assert (after.rows, after.cols) == (1, 600)
    result = dlp.solve(problem)
    assert result.status == "optimal"
    assert result.x[:600] == pytest.approx(w + 10 / s**2 / (1 / s**2).sum())
