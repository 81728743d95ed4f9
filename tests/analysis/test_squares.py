"""Results and tools, for a problem with squares whose optimum is worked out by hand."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

import dlp
from dlp.analysis.ranges import binding_section
from dlp.cli import main
from dlp.model.vector import DenseVector
from dlp.storage import open_solution, write_solution
from tests.clusters import in_process
from tests.squares import planted
from tests.storage.test_specification import SQUARED

# At the price 1.6, each squared column has c + q x = 1.6, and together they fill the row.
X, REDUCED_COSTS, OBJECTIVE = [2.4, 2.2, 0, 0.7, 1.7], [0, 0, -0.6, 0, 0], 22.8


def near(expected):
    return pytest.approx(expected, abs=1e-6)


@pytest.fixture
def store(tmp_path):
    dlp.write(path := tmp_path / "problem.zarr", SQUARED, blocks=3)
    return str(path)


def test_reduced_costs_are_those_of_the_gradient(store, tmp_path):
    result = dlp.solve(store, output=tmp_path / "solution.csv")
    assert (result.x, result.objective) == (near(X), near(OBJECTIVE))
    assert result.reduced_costs == near(REDUCED_COSTS)
    table = result.column_table()
    assert (table.cost.tolist(), table.quadratic.tolist()) == ([4, 6, 1, 3, 5], [-1, -2, 0, -2, -2])
    with open(tmp_path / "solution.csv", newline="") as file:
        assert [float(line["dual"]) for line in csv.DictReader(file)] == near(
            [*REDUCED_COSTS, 1.6, 0]
        )


def test_verify_knows_the_term(store, tmp_path):
    dlp.solve(store, output=(honest := tmp_path / "honest.zarr"))
    found = dlp.verify(store, honest)
    assert found.confirmed
    assert found.objective == near(OBJECTIVE)
    for q in (None, {"a": -1.1}):
        assert not dlp.verify(SQUARED.replace(quadratic=q), honest).confirmed

    # The same rows' activities, and the true objective of that point.
    moved = DenseVector(np.array([2.4, 2.3, 0, 0.7, 1.6]))
    tampered = replace(open_solution(honest), x=moved, objective=OBJECTIVE - 0.02)
    write_solution(tmp_path / "tampered.zarr", tampered)
    found = dlp.verify(store, tmp_path / "tampered.zarr")
    assert not found.confirmed
    assert found.objective == near(OBJECTIVE - 0.02)


@pytest.mark.parametrize("method", ["golikov", "ipm"])
def test_a_checkpoint_resumes_and_belongs_to_its_squares(tmp_path, method):
    known = planted(0)
    problem, job = known.problem, {"method": method, "checkpoint": tmp_path}
    assert dlp.solve(problem, max_iter=2, **job).status == "iteration_limit"
    known.assert_solved_by(dlp.solve(problem, **job))
    again = dlp.solve(problem, **job)
    known.assert_solved_by(again)
    assert again.iterations == 0
    for q in (None, 2 * problem.quadratic):
        with pytest.raises(dlp.StoreError, match="checkpoint of another problem"):
            dlp.solve(problem.replace(quadratic=q), **job)


def test_workers_write_and_solve_a_store(tmp_path):
    known = planted(1, local="groups")
    dlp.write(first := tmp_path / "first", known.problem, blocks=4)
    with in_process(2) as client:
        dlp.write(copy := tmp_path / "copy", first, blocks=3, client=client)
        known.assert_solved_by(dlp.solve(copy, client=client, output=tmp_path / "solution"))
        linear = dlp.open(copy).replace(quadratic=None)
        restored = linear.replace(quadratic=known.problem.quadratic)
        known.assert_solved_by(dlp.solve(restored, client=client))
    assert dlp.verify(known.problem, tmp_path / "solution").confirmed


@pytest.mark.parametrize("method", ["golikov", "ipm"])
def test_a_store_is_solved_with_no_block_in_the_cache(tmp_path, monkeypatch, method):
    known = planted(2)
    dlp.write(tmp_path, known.problem, blocks=3)
    monkeypatch.setattr("dlp.engine.cache.Cache.has_room", lambda self, nbytes: False)
    known.assert_solved_by(dlp.solve(tmp_path, method))


@pytest.mark.parametrize("by_pivots", [True, False])
def test_a_conflict_ignores_the_objective(monkeypatch, by_pivots):
    if not by_pivots:
        monkeypatch.setattr("dlp.analysis.circuits.by_pivots", lambda *_: [])
    A = [[1, 1, 0], [1, -1, 0], [1, 0, 0], [0, 1, 1]]
    problem = dlp.Problem(1, A, [4, 0, -np.inf, 1], [np.inf, np.inf, 1, 9], -np.inf, quadratic=2)
    found = dlp.conflict(problem)
    assert (found.rows.tolist(), found.irreducible) == ([0, 1, 2], True)


def test_ranging_does_not_apply():
    with pytest.raises(dlp.InputError, match="ranging does not apply to a problem with squares"):
        dlp.ranging(SQUARED, dlp.solve(SQUARED))


def test_binding_rows_have_prices_and_no_ranges(store, capsys):
    assert main(["explain", store, "--json"]) == 0
    (row,) = json.loads(capsys.readouterr().out)["binding_rows"]
    assert (row["name"], row["sense"], row["bound"], row["price"]) == ("total", "<=", 7, near(1.6))
    assert row["bound_lower"] is row["bound_upper"] is None
    assert main(["explain", store, "--quiet"]) == 0
    assert "binding row  bound  price\n" in capsys.readouterr().out
    section = binding_section(dlp.solve(store))
    assert [cells[:2] for cells in section.rows] == [("total", "<= 7")]


def test_convert_and_info(store, tmp_path, capsys):
    path = str(tmp_path / "model.qps")
    assert main(["convert", store, path, "--quiet"]) == 0
    for each in (store, path):
        assert main(["info", each]) == 0
        assert "maximize with squares" in capsys.readouterr().out
