"""Everything around a method, on an LP whose dense Newton system would take 10 GB."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import dlp
from tests.clusters import in_process
from tests.reference import Answer, assert_solved, highs

SIDE, LIMIT = 142, "1GB"


@pytest.fixture(scope="module")
def flow():
    """Arcs both ways between the neighbours of a grid, with random costs and supplies."""
    random, nodes = np.random.default_rng(0), np.arange(SIDE**2).reshape(SIDE, SIDE)
    tails, heads = (
        np.r_[nodes[:-1].flat, nodes[:, :-1].flat],
        np.r_[nodes[1:].flat, nodes[:, 1:].flat],
    )
    arcs = np.arange(2 * tails.size)
    places = np.r_[tails, heads, heads, tails], np.tile(arcs, 2)
    A = sparse.csc_array((np.repeat([1.0, -1.0], arcs.size), places))
    b = A @ (random.random(arcs.size) < 0.1)
    problem = dlp.Problem(random.integers(1, 100, arcs.size), A, b, b)
    return problem, highs(problem)


def test_it_has_a_vertex(flow):
    problem, expected = flow
    result = dlp.solve(problem, vertex=True, memory_limit=LIMIT)
    assert_solved(problem, result, expected)
    assert (result.basis.columns.size, result.basis.rows.size) == (SIDE**2 - 1, 1)
    assert np.array_equal(result.x, result.x.round())


@pytest.mark.parametrize("status", ["infeasible", "unbounded"])
def test_it_is_diagnosed(flow, status):
    problem, _ = flow
    b, c = problem.row_lower + np.eye(1, SIDE**2)[0], problem.c - 1e3 * np.eye(1, problem.c.size)[0]
    changes = {"row_lower": b, "row_upper": b} if status == "infeasible" else {"c": c}
    problem = replace(problem, **changes)
    assert_solved(problem, dlp.solve(problem, memory_limit=LIMIT), Answer(status))


def test_it_resumes_from_a_checkpoint(flow, tmp_path):
    (problem, expected), options = flow, {"checkpoint": tmp_path / "saved", "memory_limit": LIMIT}
    assert dlp.solve(problem, max_iter=10, **options).status == "iteration_limit"
    resumed = dlp.solve(problem, **options)
    assert_solved(problem, resumed, expected)
    assert resumed.iterations < dlp.solve(problem, memory_limit=LIMIT).iterations


def test_workers_send_no_dense_system(flow):
    problem, expected = flow
    with in_process(2) as client, dlp.recording_passes() as passes:
        result = dlp.solve(problem, "ipm", client=client, screening=False, memory_limit=LIMIT)
    assert_solved(problem, result, expected)
    assert max(each.bytes_to_driver for each in passes) < 1000 * SIDE**2
