"""`vertex=True`. Each basis is factorised afresh, and HiGHS must take no step from it."""

import pickle
import signal
from dataclasses import replace

import numpy as np
import pytest
import zarr

import dlp
from dlp.crossover import gathering
from dlp.crossover import vertex as crossover
from dlp.crossover.refining import RefinedOutcome, Refining
from dlp.simplex import tuning
from dlp.simplex.tableau import Outcome, Tableau
from dlp.sources.by_rows import TALL_ROWS
from dlp.storage import open_solution
from tests.corpus import each_model
from tests.lps import (
    CONTRADICTION,
    CORRIDOR,
    FACTORY,
    INF,
    KINDS,
    MIXED,
    any_small_lp,
    random_lp,
    rescaled,
    wide_lp,
)
from tests.reference import assert_solved, assert_truthful
from tests.solver.test_corpus import problem_of
from tests.vertices import assert_optimal_basis, simplex_iterations_from

METHODS = ("golikov", "ipm", "simplex")

# Every point from (2, 0, 0) to (0, 2, 0) is optimal, and both methods stop half way.
EDGE = dlp.Problem([1, 1, 3], [[1, 1, 1]], 2, 2)


def assert_vertex(problem, result):
    assert result.status == "optimal", str(result)
    assert_truthful(problem, result)
    assert_optimal_basis(problem, result.x, result.y, result.basis)
    if all(problem.shape):
        assert simplex_iterations_from(problem, result.x, result.basis) == 0


def assert_optimal_but_no_vertex(problem, result, status, reason):
    assert (result.status, result.basis) == (status, None)
    assert "no vertex was reached" in result.message
    assert reason in result.message
    assert result.residuals.worst <= 1e-8
    assert_truthful(problem, result)


def without_costs(problem):
    """Then all of the feasible set is the optimal face."""
    return replace(problem, c=0 * problem.c)


@pytest.mark.parametrize(
    ("known", "columns", "rows"), [(FACTORY, [0, 1], [0]), (MIXED, [0, 2], [2, 3])]
)
def test_a_unique_basis(known, columns, rows):
    result = dlp.solve(known.problem, vertex=True)
    assert result.basis == dlp.Basis(columns, rows)
    assert f"basis       2 columns and {len(rows)} rows" in str(result)
    assert result.x == pytest.approx(known.x, abs=1e-14)
    assert result.y == pytest.approx(known.y, abs=1e-14)


@pytest.mark.parametrize("method", ["golikov", "ipm"])
def test_the_middle_of_an_edge_becomes_one_of_its_ends(method):
    plain, result = dlp.solve(EDGE, method), dlp.solve(EDGE, method, vertex=True)
    assert plain.basis is None
    assert (plain.x[:2] > 0.5).all()
    assert sorted(result.x) == [0, 0, 2]
    assert result.passes == plain.passes + 2


def test_a_basis_is_a_frozen_value():
    basis = dlp.Basis([3, 1], [0])
    assert basis.columns.tolist() == [1, 3]
    assert {basis} == {pickle.loads(pickle.dumps(basis))} != {dlp.Basis([1, 3], [1])}
    with pytest.raises(ValueError, match="read-only"):
        basis.rows[0] = 1


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(40))
def test_any_small_lp(seed, method):
    problem = any_small_lp(seed, 20)
    problem = without_costs(problem) if seed % 4 == 0 else problem
    problem = rescaled(problem, seed, 8) if seed % 5 == 0 else problem
    result = dlp.solve(problem, method, vertex=True)
    assert_solved(problem, result)
    if result.status == "optimal":
        assert_vertex(problem, result)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kinds", [KINDS, ["lower"], ["boxed"], ["free"]], ids="-".join)
def test_degenerate_equations_of_low_rank(kinds, method):
    problem = random_lp(1, 20, 60, column_kinds=kinds, row_kinds=["fixed"], integers=True, rank=12)
    result = dlp.solve(problem, method, vertex=True)
    assert_vertex(problem, result)
    assert result.basis.rows.size == 20 - 12


@pytest.mark.parametrize("shape", [(0, 0), (0, 3), (3, 0)])
def test_an_lp_without_rows_or_columns(shape):
    problem = random_lp(0, *shape)
    assert_vertex(problem, dlp.solve(problem, vertex=True))


def test_a_free_column_is_basic_even_where_it_could_be_zero():
    problem = dlp.Problem([0], [[1]], -1, 2, lower=-INF)
    assert dlp.solve(problem, vertex=True).x[0] in (-1, 2)


def test_a_loose_solve_ends_exactly():
    problem = random_lp(2, 20, 50)
    result = dlp.solve(problem, "ipm", tol=1e-2, vertex=True)
    assert_vertex(problem, result)


def test_a_huge_bound_is_no_place_for_a_vertex():
    problem = dlp.Problem([0.1, 0.1, 0.3], [[0.7, 0.7, 1]], 2, 2, upper=1e15)
    assert_vertex(problem, dlp.solve(problem, vertex=True))


@pytest.mark.parametrize("screening", [True, False])
def test_a_wide_store_in_many_blocks(tmp_path, screening):
    problem = wide_lp(free=2, upper=0.5, maximize=True)
    dlp.write(tmp_path / "lp.zarr", problem, blocks=5)
    result = dlp.solve(tmp_path / "lp.zarr", "ipm", vertex=True, screening=screening)
    assert_vertex(problem, result)


@pytest.mark.parametrize("seed", range(12))
def test_a_face_with_more_columns_than_memory_holds(seed, monkeypatch):
    kinds = [KINDS, ["boxed"], ["lower"]][seed % 3]
    problem = random_lp(seed, 6, 400, column_kinds=kinds, row_kinds=["fixed"], integers=seed < 6)
    problem = without_costs(problem) if seed % 2 else problem
    sizes, room, optimise = [], 24, Tableau.optimise

    def measured(tableau, *given, **named):
        sizes.append(tableau.state.size - tableau.rows)
        return optimise(tableau, *given, **named)

    def in_little_room(lp, point, tol, monitor, budget, vertex):
        return crossover.cross_over(lp, point, tol, monitor, room * tuning.COLUMN_BYTES, vertex)

    monkeypatch.setattr(tuning, "NONZERO_BYTES", 0)
    monkeypatch.setattr(Tableau, "optimise", measured)
    monkeypatch.setattr("dlp.solver.answer.cross_over", in_little_room)
    monkeypatch.setattr("dlp.solver.confirming.cross_over", in_little_room)
    assert_vertex(problem, dlp.solve(problem, "ipm", vertex=True))
    assert max(sizes) <= room


@pytest.mark.parametrize("seed", range(6))
def test_the_pushes_leave_little_to_the_simplex(seed, monkeypatch):
    problem, pivots = random_lp(seed, 60, 180, density=0.1, integers=seed % 2 == 0), []
    optimise = Tableau.optimise

    def counted(tableau, *given, **named):
        before, outcome = tableau.pivots, optimise(tableau, *given, **named)
        pivots.append(tableau.pivots - before)
        return outcome

    monkeypatch.setattr(Tableau, "optimise", counted)
    assert_vertex(problem, dlp.solve(problem, "ipm", vertex=True))
    assert sum(pivots) <= 2


def test_a_chain_whose_inverse_is_huge_is_no_first_basis():
    """x_i = 3 x_(i+1) - 2 holds at x = 1, and the triangular basis has entries up to 3^60."""
    A = np.eye(60, 61) - 3 * np.eye(60, 61, 1)
    problem = dlp.Problem(np.zeros(61), A, -2, -2, upper=2)
    assert_vertex(problem, dlp.solve(problem, "ipm", vertex=True))


@pytest.mark.parametrize("seed", range(6))
def test_a_tall_lp_has_its_own_basis_and_not_its_duals(seed):
    kinds = [KINDS, ["boxed"], ["free"]][seed % 3]
    problem = random_lp(seed, TALL_ROWS, 6, column_kinds=kinds, integers=True, maximize=seed > 3)
    if seed % 2:  # a face of full dimension, with 0 in the middle
        problem = replace(without_costs(problem), row_lower=-9, row_upper=9, lower=-1, upper=50)
    assert_vertex(problem, dlp.solve(problem, vertex=True))


@pytest.mark.parametrize("seed", range(3))
def test_a_tall_lp_with_huge_bounds(seed):
    problem = random_lp(seed, TALL_ROWS, 6, column_kinds=["free"], row_kinds=["lower", "upper"])
    problem = replace(problem, lower=-10, upper=1e15)
    assert_vertex(problem, dlp.solve(problem, vertex=True))


@pytest.mark.filterwarnings("ignore::dlp.DlpWarning")
@pytest.mark.parametrize("method", METHODS)
@each_model(lambda model: model.name in ("afiro", "brandy", "degen2", "kb2", "recipe", "share2b"))
def test_netlib(model, method):
    assert_vertex(problem_of(model), dlp.solve(model.path, method, vertex=True, polish=True))


@pytest.mark.parametrize("known", [CONTRADICTION, CORRIDOR])
def test_an_lp_without_an_optimum_has_no_basis(known):
    result = dlp.solve(known.problem, vertex=True)
    assert (result.status, result.basis) == (known.status, None)


def test_an_interruption_keeps_the_optimal_point(monkeypatch, default_sigint):
    real = gathering.gather_all

    def interrupted(*args):
        signal.raise_signal(signal.SIGINT)
        return real(*args)

    monkeypatch.setattr(gathering, "gather_all", interrupted)
    problem = random_lp(0, 30, 60)
    result = dlp.solve(problem, "ipm", vertex=True)
    assert_optimal_but_no_vertex(problem, result, "interrupted", "stopped")


def test_too_little_memory_is_reported(monkeypatch):
    monkeypatch.setattr(tuning, "COLUMN_BYTES", 2**60)
    assert_optimal_but_no_vertex(EDGE, dlp.solve(EDGE, vertex=True), "inaccurate", "memory_limit")


@pytest.fixture
def only_precise_steps(monkeypatch):
    monkeypatch.setattr(Tableau, "start_at_point", lambda *_: None)
    monkeypatch.setattr(Tableau, "optimise", lambda *_, **__: Outcome.STALLED)
    monkeypatch.setattr(Tableau, "push_to_a_vertex", lambda *_, **__: False)
    monkeypatch.setattr(Refining, "_zoom_in", lambda _: None)


@pytest.mark.parametrize("seed", range(8))
def test_the_precise_steps_need_no_start_from_the_quick_ones(seed, only_precise_steps):
    problem = any_small_lp(seed, 20) if seed else random_lp(0, 20, 30, integers=True)
    assert_solved(problem, dlp.solve(problem, "simplex"))


def test_a_basis_that_is_not_optimal_is_never_returned(only_precise_steps, monkeypatch):
    monkeypatch.setattr(Refining, "run", lambda _: RefinedOutcome(Outcome.OPTIMAL, [np.zeros(1)]))
    result = dlp.solve(EDGE, "ipm", vertex=True)
    assert_optimal_but_no_vertex(EDGE, result, "inaccurate", "residual")


def test_pivots_that_make_no_progress_give_up(monkeypatch):
    """No ray of this infeasible LP passes, and each one that is overruled is found again."""
    rays = []
    monkeypatch.setattr("dlp.certify.Ray.over_rows", lambda *given: rays.append(given))
    monkeypatch.setattr(Refining, "_errors", lambda _: np.zeros(3))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("dlp.solver.recover.RECOVERIES", ())
        result = dlp.solve(CONTRADICTION.problem, "simplex")
    assert result.status == "inaccurate"
    assert "no progress" in result.message
    assert len(rays) < 70


def test_bad_options():
    with pytest.raises(dlp.InputError, match="vertex is 'yes'"):
        dlp.solve(EDGE, vertex="yes")
    with pytest.raises(dlp.InputError, match="project and vertex"):
        dlp.solve(EDGE, "golikov", vertex=True, project=0)


def test_a_solution_store_keeps_the_basis(tmp_path):
    path = tmp_path / "solution.zarr"
    result = dlp.solve(FACTORY.problem, vertex=True, output=path)
    assert open_solution(path).basis == result.basis
    assert zarr.open_group(path, mode="r")["basic_rows"][:].tolist() == [1, 0, 0]
    assert dlp.verify(FACTORY.problem, path).confirmed
    dlp.solve(FACTORY.problem, output=path, overwrite=True)
    assert open_solution(path).basis is None
    assert "basic_rows" not in zarr.open_group(path, mode="r")


def test_a_finished_checkpoint_gains_a_basis_and_keeps_it(tmp_path):
    places = {"checkpoint": tmp_path / "checkpoint", "output": tmp_path / "solution.zarr"}
    dlp.solve(EDGE, **places)
    first, again = (dlp.solve(EDGE, vertex=True, **places) for _ in range(2))
    assert_vertex(EDGE, again)
    assert "from the checkpoint" in again.message
    assert first.basis == again.basis == open_solution(places["output"]).basis
    assert dlp.solve(EDGE, **places).basis is None
