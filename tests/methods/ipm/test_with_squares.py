import pytest

import dlp
from tests.squares import planted


def assert_by_ipm_alone(case, result):
    case.assert_solved_by(result)
    assert result.method == "ipm"
    assert set(result.details["recoveries"]) <= {"active set", "plain rows"}  # which only confirm


@pytest.mark.parametrize("local", [None, "groups", "subproblems"])
@pytest.mark.parametrize("squared", [0.1, 0.6, 1.0])
def test_it_finds_a_planted_optimum(local, squared):
    case = planted(1, cols=600, squared=squared, local=local)
    result = dlp.solve(case.problem, "ipm", threads=1)
    assert_by_ipm_alone(case, result)
    assert result.iterations <= 25


def test_without_bounds_it_is_newtons_method():
    problem = dlp.Problem([0, 0, 0], [[1, 1, 1]], 7, 7, lower=None, quadratic=[1, 2, 4])
    result = dlp.solve(problem, "ipm")
    assert result.x == pytest.approx([4, 2, 1])
    assert result.y == pytest.approx([4])
    assert result.iterations <= 3


@pytest.mark.parametrize("local", [None, "groups"])
def test_a_warm_start_saves_steps(local):
    case = planted(2, cols=600, local=local)
    cold = dlp.solve(case.problem, "ipm", threads=1)
    warm = dlp.solve(case.problem, "ipm", threads=1, warm_start=cold)
    assert_by_ipm_alone(case, warm)
    assert warm.iterations <= cold.iterations / 2


def test_it_goes_on_from_a_checkpoint(tmp_path):
    case, saved = planted(2, cols=600), tmp_path / "checkpoint.zarr"
    cold = dlp.solve(case.problem, "ipm", threads=1)
    dlp.solve(case.problem, "ipm", threads=1, checkpoint=saved, max_iter=cold.iterations - 4)
    resumed = dlp.solve(case.problem, "ipm", threads=1, checkpoint=saved)
    assert_by_ipm_alone(case, resumed)
    assert len([step for step in resumed.history if not step.note]) < cold.iterations
