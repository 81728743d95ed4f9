import csv
import gzip

import numpy as np
import pytest
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import dlp
from dlp.storage import open_solution
from tests.lps import CONTRADICTION, CORRIDOR, DIET, FACTORY, MIXED, wide_lp
from tests.reference import proves_infeasible, proves_unbounded


def test_a_solution_store_opens_with_plain_zarr(tmp_path):
    result = dlp.solve(wide_lp(maximize=True), output=tmp_path / "sol.zarr")
    group = zarr.open_group(tmp_path / "sol.zarr", mode="r")
    assert_array_equal(group["x"][:], result.x)
    assert_array_equal(group["y"][:], result.y)
    solution = open_solution(tmp_path / "sol.zarr")
    assert (solution.status, solution.objective) == ("optimal", result.objective)


@pytest.mark.parametrize(("known", "ray"), [(CONTRADICTION, "row_ray"), (CORRIDOR, "column_ray")])
def test_a_ray_is_stored(tmp_path, known, ray):
    result = dlp.solve(known.problem, output=tmp_path / "sol.zarr")
    assert_array_equal(zarr.open_group(tmp_path / "sol.zarr", mode="r")[ray][:], result.ray)


@pytest.mark.parametrize(("name", "opener"), [("sol.csv", open), ("SOL.CSV.gz", gzip.open)])
def test_csv_holds_values_and_duals_by_name(tmp_path, name, opener):
    dlp.solve(FACTORY.problem, output=tmp_path / name)
    with opener(tmp_path / name, "rt", newline="") as file:
        lines = list(csv.DictReader(file))
    assert [line["name"] for line in lines] == ["doors", "windows", "press", "lathe", "paint"]
    assert_allclose([float(line["value"]) for line in lines], [2, 6, 2, 12, 18], atol=1e-6)
    assert_allclose([float(line["dual"]) for line in lines], [0, 0, 0, 1.5, 1], atol=1e-6)


def test_csv_spans_blocks(tmp_path):
    dlp.write(tmp_path / "lp.zarr", MIXED.problem, blocks=3)
    dlp.solve(tmp_path / "lp.zarr", output=tmp_path / "sol.csv")
    lines = list(csv.DictReader((tmp_path / "sol.csv").read_text().splitlines()))
    assert_allclose([float(line["value"]) for line in lines], [*MIXED.x, 4, -5, -3, 2], atol=1e-6)
    assert_allclose([float(line["dual"]) for line in lines], [0, -3, 0, 1, 3, *MIXED.y], atol=1e-6)


@pytest.mark.parametrize("name", ["sol.zarr", "sol.csv"])
def test_an_earlier_solution_is_kept_and_that_is_said_before_solving(tmp_path, name):
    dlp.solve(DIET.problem, output=tmp_path / name)
    steps = []
    with pytest.raises(dlp.DlpError, match="overwrite"):
        dlp.solve(FACTORY.problem, output=tmp_path / name, callback=steps.append)
    assert steps == []


def test_overwrite_replaces_a_solution(tmp_path):
    dlp.solve(DIET.problem, output=tmp_path / "sol.zarr")
    dlp.solve(FACTORY.problem, output=tmp_path / "sol.zarr", overwrite=True)
    assert open_solution(tmp_path / "sol.zarr").objective == pytest.approx(FACTORY.objective)


def test_overwrite_never_replaces_a_problem(tmp_path):
    store = tmp_path / "lp.zarr"
    dlp.write(store, DIET.problem)
    with pytest.raises(dlp.StoreError, match="will not replace"):
        dlp.solve(store, output=store, overwrite=True)
    assert dlp.solve(store).objective == pytest.approx(DIET.objective)


def csv_lines(path, problem, **keywords):
    dlp.solve(problem, output=path / "sol.csv", **keywords)
    with open(path / "sol.csv", newline="") as file:
        lines = list(csv.DictReader(file))
    assert list(lines[0]) == ["kind", "name", "value", "dual", "ray", "status"]
    return lines


@pytest.mark.parametrize(
    ("known", "kind", "proves"),
    [(CONTRADICTION, "row", proves_infeasible), (CORRIDOR, "column", proves_unbounded)],
)
def test_without_an_optimum_the_csv_has_the_status_and_ray_and_no_duals(
    tmp_path, known, kind, proves
):
    lines = csv_lines(tmp_path, known.problem)
    assert {(line["status"], line["dual"]) for line in lines} == {(known.status, "nan")}
    assert proves(known.problem, np.array([float(x["ray"]) for x in lines if x["kind"] == kind]))
    assert {line["ray"] for line in lines if line["kind"] != kind} == {"nan"}


def test_the_csv_of_an_unfinished_solve_says_so(tmp_path):
    lines = csv_lines(tmp_path, FACTORY.problem, max_iter=0)
    assert {(line["status"], line["ray"]) for line in lines} == {("iteration_limit", "nan")}
    assert all(np.isfinite(float(line["dual"])) for line in lines)
