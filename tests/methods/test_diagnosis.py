import time

import numpy as np
from numpy.testing import assert_allclose

import dlp
from dlp.engine.launch import launch
from dlp.engine.lp import LP
from dlp.methods import diagnosis
from dlp.methods.auto import Auto
from dlp.methods.task import Task
from dlp.monitor import Monitor
from dlp.options import Options
from dlp.problem import as_source
from tests.lps import INF
from tests.reference import proves_infeasible

# x + y >= 2 and x + y <= 1 conflict. The third row has nothing to do with it.
CONFLICT = dlp.Problem(
    [0, 0, 0], [[1, 1, 0], [1, 1, 0], [1, 0, 1]], [2, -INF, 0], [INF, 1, 0], lower=-INF
)


def test_a_flawed_ray_is_mended_from_the_rows_that_weigh_most():
    flawed, scale = np.array([1.0, -0.99, 0.01]), np.ones(3)
    with launch(as_source(CONFLICT), Options()) as (engine, _):
        task = Task(LP.of(engine), 1e-8, 1)
        monitor = Monitor(Options(), time.perf_counter(), 1.0, lambda: engine.passes)
        assert diagnosis._row_ray(task.lp, flawed, scale) is None
        ray = diagnosis._row_ray_of_a_part(Auto(), task, monitor, flawed, scale)
    assert proves_infeasible(CONFLICT, ray.y)
    assert_allclose(ray.y, [1, -1, 0])


def test_a_feasible_lp_whose_solution_is_huge_is_not_called_infeasible():
    result = dlp.solve(dlp.Problem([1, 0], [[1e-12, -1]], 1e3, INF))
    assert result.status == "optimal"
    assert_allclose(result.objective, 1e15, rtol=1e-8)


def test_a_bounded_lp_whose_optimum_is_huge_is_not_called_unbounded():
    result = dlp.solve(dlp.Problem([-1, 0], [[1e-12, 1]], -INF, 1e3))
    assert result.status == "optimal"
    assert_allclose(result.objective, -1e15, rtol=1e-8)
