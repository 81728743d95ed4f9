"""Tall LPs, solved through their dual and answered in the user's terms."""

import csv
import functools
from dataclasses import astuple, replace

import dask.array
import numpy as np
import pytest
from scipy import sparse

import dlp
from dlp.model.vector import DenseVector
from dlp.solver.plan import Form
from dlp.sources import by_rows
from dlp.storage import open_solution, write_solution
from tests import clusters, reference
from tests.lps import KINDS, dense, negated, random_lp
from tests.plans import amend_plans
from tests.reference import assert_solved, assert_truthful, highs

INF = np.inf
METHODS = ("auto", "golikov", "ipm", "newton", "dle")
INEQUALITIES = ("lower", "upper", "boxed", "free")


@functools.cache
def tall_lp(status="optimal", rows=1500):
    """A maximisation with every kind of variable, and its answer."""
    problem = random_lp(3, rows, 10, row_kinds=INEQUALITIES, maximize=True)
    if status == "infeasible":
        shift = 9.0 * (np.arange(rows) % 50 == 0)
        lower, upper = problem.row_lower + shift, problem.row_upper + shift
        problem = replace(problem, row_lower=lower, row_upper=upper)
    if status == "unbounded":
        opening = np.isinf(problem.row_upper) * 1.0 - np.isinf(problem.row_lower)
        problem = replace(
            problem,
            c=np.append(problem.c, 1e3),
            A=sparse.hstack([problem.A, sparse.csc_array(opening[:, None])]),
            lower=np.append(problem.lower, 1.0),
            upper=np.append(problem.upper, INF),
        )
    expected = highs(problem)
    assert expected.status == status
    return problem, expected


def went_through_the_dual(result):
    return result.details["plan"]["form"] == "dual"


def write_by_columns(path, problem):
    sense = {"maximize": problem.maximize, "offset": problem.offset, "block_nonzeros": 2000}
    with dlp.Writer(path, problem.row_lower, problem.row_upper, **sense) as writer:
        writer.append(problem.c, problem.A, problem.lower, problem.upper)


@pytest.mark.parametrize("seed", range(60))
def test_any_mix_of_bounds_agrees_with_highs(monkeypatch, seed):
    amend_plans(monkeypatch, form=Form.DUAL)
    random = np.random.default_rng([seed, 2])
    cols = random.integers(1, 7)
    column_kinds, row_kinds = (random.choice(KINDS, random.integers(1, 5)) for _ in range(2))
    problem = random_lp(
        seed,
        cols * random.integers(5, 9),
        cols,
        density=random.choice([0.05, 0.3, 1]),
        column_kinds=column_kinds,
        row_kinds=row_kinds,
        feasible=random.random() < 0.75,
        bounded=random.random() < 0.3,
        maximize=bool(random.random() < 0.5),
        integers=random.random() < 0.6,
    )
    result = dlp.solve(dense(problem) if seed % 3 == 0 else problem, METHODS[seed % len(METHODS)])
    assert_solved(problem, result)
    assert went_through_the_dual(result)


@pytest.mark.parametrize("status", reference.PROOFS)
@pytest.mark.parametrize("method", METHODS)
def test_screening_picks_rows(method, status):
    problem, expected = tall_lp(status, 9000)
    result = dlp.solve(problem, method)
    assert_solved(problem, result, expected)
    assert result.history[0].columns < 9000


def test_an_lp_whose_dual_is_infeasible_may_be_so_too():
    problem, expected = tall_lp("infeasible")
    A = sparse.hstack([problem.A, sparse.csc_array((1500, 1))])
    problem = replace(problem, c=1.0, A=A, lower=-INF, upper=INF)
    assert_solved(problem, dlp.solve(problem), expected)


def test_the_rows_of_a_proof_are_named():
    A = np.vstack([np.ones((1500, 2)), [[1, -1], [-1, 1]]])
    names = [*map(str, range(1500)), "above", "below"]
    result = dlp.solve(dlp.Problem(1.0, A, 1.0, INF, row_names=names))
    assert result.message.endswith("'above' (50%), 'below' (50%)")


@pytest.mark.parametrize("form", ["by rows", "by columns", "mps", "dask"])
def test_every_form_is_solved_and_verified(tmp_path, form):
    problem, expected = tall_lp()
    given = tmp_path / ("lp.mps" if form == "mps" else "lp.zarr")
    if form == "by columns":
        write_by_columns(given, problem)
    elif form == "dask":
        given = replace(problem, A=dask.array.from_array(problem.A.toarray(), (400, 10)))
    else:
        dlp.write(given, problem)
    result = dlp.solve(given, output=tmp_path / "solution")
    assert_solved(problem, result, expected)
    assert went_through_the_dual(result)
    assert dlp.verify(given, tmp_path / "solution").confirmed


@pytest.mark.parametrize("status", reference.PROOFS)
@pytest.mark.parametrize("screening", [True, False])
def test_a_cluster_reads_its_own_rows(tmp_path, status, screening):
    problem, expected = tall_lp(status, 9000 if screening else 1500)
    dlp.write(tmp_path / "lp", problem, blocks=3)
    with clusters.in_process(2) as client:
        job = {"client": client, "screening": screening, "output": tmp_path / "solution"}
        assert_solved(problem, dlp.solve(tmp_path / "lp", "ipm", **job), expected)
        assert dlp.verify(tmp_path / "lp", tmp_path / "solution", client=client).confirmed


def test_a_cluster_is_sent_what_it_cannot_read(tmp_path):
    problem, expected = tall_lp(rows=9000)
    write_by_columns(tmp_path / "columns", problem)
    dlp.write(tmp_path / "rows", replace(problem, row_lower=-INF), blocks=3)
    varied = dlp.open(tmp_path / "rows").replace(row_lower=problem.row_lower)
    with clusters.in_process(2) as client:
        for given in (tmp_path / "columns", varied):
            assert_solved(problem, dlp.solve(given, client=client), expected)


def test_without_room_to_cache_a_block(tmp_path):
    problem, expected = tall_lp(rows=9000)
    dlp.write(tmp_path, problem, blocks=4)
    assert_solved(problem, dlp.solve(tmp_path, "ipm", memory_limit="600kB"), expected)


@pytest.mark.parametrize("status", reference.PROOFS)
def test_rows_and_columns_are_judged_alike(tmp_path, status):
    """Of a true solution, and of ones whose vectors have been spoilt."""
    problem, _ = tall_lp(status)
    write_by_columns(tmp_path / "columns", problem)
    path, random = tmp_path / "solution", np.random.default_rng(0)
    dlp.solve(problem, output=path)
    true = open_solution(path)
    x, ray = true.x.dense(), true.column_ray and true.column_ray.dense()
    claims = [
        replace(true, x=DenseVector(x), column_ray=None if ray is None else DenseVector(ray)),
        replace(
            true,
            x=DenseVector(x + random.normal(size=x.size)),
            y=random.normal(size=true.y.size),
            row_ray=None if true.row_ray is None else -true.row_ray,
            column_ray=None if ray is None else DenseVector(ray + 1e-3),
        ),
    ]
    for claim, confirmed in zip(claims, (True, False), strict=True):
        write_solution(path, claim, overwrite=True)
        rows, columns = dlp.verify(problem, path), dlp.verify(tmp_path / "columns", path)
        assert rows.confirmed == columns.confirmed == confirmed
        assert rows.status == columns.status
        assert astuple(rows.residuals) == pytest.approx(astuple(columns.residuals), abs=1e-12)


@pytest.mark.parametrize("value", [np.nan, INF])
@pytest.mark.parametrize("vector", ["x", "y"])
def test_a_solution_that_is_not_finite_is_not_confirmed(tmp_path, vector, value):
    problem, _ = tall_lp()
    result = dlp.solve(problem, output=tmp_path)
    spoilt = {"x": result.x.copy(), "y": result.y.copy()}
    spoilt[vector][abs(spoilt[vector]).argmax()] *= value
    claim = replace(open_solution(tmp_path), x=DenseVector(spoilt["x"]), y=spoilt["y"])
    write_solution(tmp_path, claim, overwrite=True)
    assert not dlp.verify(problem, tmp_path).confirmed


def test_csv_is_by_the_users_names(tmp_path):
    names = [f"limit_{row}" for row in range(1500)]
    problem = replace(tall_lp()[0], row_names=names, column_names=list("abcdefghij"))
    dlp.write(tmp_path / "lp", problem, blocks=3)
    result = dlp.solve(tmp_path / "lp", output=tmp_path / "solution.csv")
    with open(tmp_path / "solution.csv", newline="") as file:
        _, given, values, duals = zip(*list(csv.reader(file))[1:], strict=True)
    assert given == problem.column_names + problem.row_names
    z = problem.c - problem.A.T @ result.y
    for written, parts in ((values, (result.x, problem.A @ result.x)), (duals, (z, result.y))):
        np.testing.assert_allclose(np.array(written, float), np.concatenate(parts), atol=1e-12)


@pytest.mark.parametrize("maximize", [True, False])
def test_the_history_is_in_the_users_terms(capsys, maximize):
    problem = tall_lp()[0] if maximize else negated(tall_lp()[0])
    result = dlp.solve(problem, "ipm", progress=True)
    assert result.history[-1].objective == pytest.approx(result.objective, rel=1e-6)
    assert "form: dual, because 1,500 rows" in capsys.readouterr().err


@pytest.mark.parametrize("status", reference.PROOFS)
@pytest.mark.parametrize("max_iter", [0, 2])
def test_a_limit_gives_true_residuals(status, max_iter):
    problem, _ = tall_lp(status)
    result = dlp.solve(problem, max_iter=max_iter)
    assert (result.status, result.iterations) == ("iteration_limit", max_iter)
    assert_truthful(problem, result)


@pytest.mark.parametrize("rows", [1500, 9000])
def test_a_warm_start_saves_steps(rows):
    problem, expected = tall_lp(rows=rows)
    cold = dlp.solve(problem, "golikov")
    warm = dlp.solve(problem, "golikov", warm_start=cold)
    assert_solved(problem, warm, expected)
    assert warm.iterations < cold.iterations / 4
    assert_solved(problem, dlp.solve(problem, warm_start=(cold.x[:5], None)), expected)


def test_a_checkpoint_holds_the_users_point(tmp_path):
    problem, expected = tall_lp()
    solve = functools.partial(dlp.solve, problem, "ipm", checkpoint=tmp_path)
    whole = dlp.solve(problem, "ipm").iterations
    assert solve(max_iter=whole - 4).status == "iteration_limit"
    saved = next(dlp.storage.Checkpoint(tmp_path).saves()).solution
    assert (saved.y.size, saved.x.size) == problem.shape
    resumed = solve()
    assert_solved(problem, resumed, expected)
    assert 0 < resumed.iterations < whole


@pytest.mark.parametrize("status", reference.PROOFS)
def test_a_finished_checkpoint_is_only_certified(tmp_path, status):
    problem, expected = tall_lp(status)
    dlp.solve(problem, checkpoint=tmp_path)
    again = dlp.solve(problem, checkpoint=tmp_path)
    assert_solved(problem, again, expected)
    assert again.iterations == 0


@pytest.mark.parametrize(
    "far", [{"lower": -1e15}, {"lower": -1e6, "upper": 1e6}, {"row_upper": 1e15}], ids=str
)
def test_far_bounds_do_no_harm(far):
    problem = random_lp(0, 1500, 10, column_kinds=["free"], row_kinds=["lower"])
    assert_solved(replace(problem, **far), dlp.solve(replace(problem, **far)), highs(problem))


def test_a_projection_is_of_the_users_x():
    problem = replace(random_lp(0, by_rows.TALL_ROWS, 4, row_kinds=INEQUALITIES), c=0.0)
    result = dlp.solve(problem, "golikov", project=5.0)
    np.testing.assert_allclose(result.x, reference.projection(problem, 5.0), atol=1e-6)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [({"method": "golikov", "project": 0}, "project"), ({"method": "karmarkar"}, "method 'karm")],
)
def test_what_needs_the_lp_itself_says_why_it_does_not_fit(keywords, cause):
    with pytest.raises(dlp.ResourceError, match=f"9,000 rows .* Without {cause}"):
        dlp.solve(tall_lp(rows=9000)[0], memory_limit="2MB", **keywords)


def test_a_method_without_a_newton_system_sees_the_lp_itself():
    problem, _ = tall_lp()
    result = dlp.solve(problem, "alag3", max_iter=3)
    assert_truthful(problem, result)
    assert not went_through_the_dual(result)


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("method", ["newton", "dle"])
def test_the_papers_methods_reach_a_planted_optimum(tmp_path, method, nonnegative):
    planted = dlp.generate.tall(tmp_path, 10_000, 30, nonnegative=nonnegative)
    result = dlp.solve(tmp_path, method)
    assert (result.status, result.method) == ("optimal", method)
    assert result.objective == pytest.approx(planted.objective, rel=1e-6)
