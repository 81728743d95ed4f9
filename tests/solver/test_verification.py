from dataclasses import astuple, replace

import numpy as np
import pytest

import dlp
from dlp.model.vector import DenseVector
from dlp.storage import open_solution, write_solution
from tests.lps import CONTRADICTION, CORRIDOR, DIET, FACTORY, KNOWN, MIXED, negated


def vector(*entries):
    return DenseVector(np.array(entries, float))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "sol.zarr"


@pytest.mark.parametrize("known", KNOWN.values(), ids=KNOWN)
@pytest.mark.parametrize("negate", [False, True])
def test_what_solve_wrote_is_confirmed(known, negate, path):
    problem = negated(known.problem) if negate else known.problem
    result = dlp.solve(problem, output=path)
    found = dlp.verify(problem, path)
    assert found.confirmed
    assert found.status == found.claimed_status == known.status
    assert found.objective == pytest.approx(result.objective, rel=1e-14)
    assert astuple(found.residuals) == pytest.approx(astuple(result.residuals), abs=1e-14)


def test_a_solution_holds_for_the_same_lp_in_other_blocks(tmp_path, path):
    dlp.solve(MIXED.problem, output=path)
    dlp.write(tmp_path / "lp.zarr", MIXED.problem, blocks=3)
    assert dlp.verify(tmp_path / "lp.zarr", path).confirmed


# An altered x comes with its true objective, so that only the flaw in the name can deny it.
ALTERATIONS = {
    "x-infeasible": (FACTORY, {"x": vector(7, 3)}),
    "x-suboptimal": (FACTORY, {"x": vector(0, 0), "objective": 0.0}),
    "x-slightly-off": (FACTORY, {"x": vector(2 - 1e-5, 6), "objective": 36 - 3e-5}),
    "x-nan": (FACTORY, {"x": vector(np.nan, 6)}),
    "x-out-of-bounds": (DIET, {"x": vector(8, 0, -1)}),
    "y-of-wrong-sign": (FACTORY, {"y": -np.array(FACTORY.y)}),
    "objective": (FACTORY, {"objective": 36.001}),
    "objective-nan": (FACTORY, {"objective": np.nan}),
    "infeasible-without-a-ray": (FACTORY, {"status": "infeasible"}),
    "infeasible-by-a-false-ray": (DIET, {"status": "infeasible", "row_ray": np.ones(2)}),
    "row-ray-reversed": (CONTRADICTION, {"row_ray": np.array([1.0, -1, 0])}),
    "row-ray-slightly-off": (CONTRADICTION, {"row_ray": np.array([-1, 1 + 1e-6, 0])}),
    "infeasible-called-optimal": (CONTRADICTION, {"status": "optimal"}),
    "column-ray-blocked": (CORRIDOR, {"column_ray": vector(1, 0)}),
    "column-ray-from-an-infeasible-x": (CORRIDOR, {"x": vector(9, 0), "objective": 9.0}),
}


@pytest.mark.parametrize(("known", "change"), ALTERATIONS.values(), ids=ALTERATIONS)
def test_an_altered_solution_is_not_confirmed(known, change, path):
    dlp.solve(known.problem, output=path)
    write_solution(path, replace(open_solution(path), **change), overwrite=True)
    assert not dlp.verify(known.problem, path).confirmed


def test_a_solution_of_another_lp_is_not_confirmed(path):
    dlp.solve(DIET.problem, output=path)
    assert not dlp.verify(replace(DIET.problem, row_lower=[4, 7]), path).confirmed


def test_a_point_from_an_early_stop_proves_nothing(path):
    dlp.solve(MIXED.problem, max_iter=1, output=path)
    found = dlp.verify(MIXED.problem, path)
    assert (found.confirmed, found.claimed_status) == (False, "iteration_limit")


def test_the_tolerance_is_the_verifiers_own(path):
    dlp.solve(FACTORY.problem, tol=1e-3, output=path)
    loose = replace(open_solution(path), x=vector(2 - 1e-5, 6))
    write_solution(path, loose, overwrite=True)
    assert not dlp.verify(FACTORY.problem, path).confirmed
    assert dlp.verify(FACTORY.problem, path, tol=1e-3).confirmed


def test_a_solution_of_another_shape_is_refused(path):
    dlp.solve(DIET.problem, output=path)
    with pytest.raises(dlp.InputError, match=r"2 x 3.* 3 x 2"):
        dlp.verify(FACTORY.problem, path)


@pytest.mark.parametrize(
    "ray", [{"row_ray": np.ones(7)}, {"column_ray": vector(1)}], ids=["rows", "columns"]
)
def test_a_ray_of_another_length_is_refused(path, ray):
    dlp.solve(DIET.problem, output=path)
    write_solution(path, replace(open_solution(path), **ray), overwrite=True)
    with pytest.raises(dlp.DlpError, match="ray"):
        dlp.verify(DIET.problem, path)
