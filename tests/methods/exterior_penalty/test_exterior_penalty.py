"""The thesis's five methods: their parts against its formulas, and the whole on its generator."""

import functools
import itertools
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dlp
from dlp.methods.exterior_penalty import Alag1, Alag2, Alag3, Asl2, Iel2, descent
from dlp.methods.exterior_penalty.descent import fletcher_reeves, sherali_ulular
from dlp.methods.exterior_penalty.penalty import Line, Penalty, RowBounds
from dlp.methods.method import Setting
from dlp.storage import open_store
from dlp.transforms.standard import StandardForm
from tests.lps import CONTRADICTION, CORRIDOR, DOUBLY_INFEASIBLE, INF, dense, random_lp
from tests.passes import gather, lp_of
from tests.reference import highs
from tests.source_checks import gather as read_store

METHODS = [Asl2, Iel2, Alag1, Alag2, Alag3]
SETTING = Setting(tol=1e-8, threads=1)


def draw(path, seed):
    """An LP of the size of problem 6 of Table 4.1, and its optimum."""
    planted = dlp.generate.thesis(path, 150, 500, 0.04, seed, inequalities=100)
    store = open_store(path)
    lp, outline = read_store(store), store.outline
    return dlp.Problem(lp.c, lp.A, outline.row_lower, outline.row_upper, 0, 1), planted


@pytest.fixture(scope="module")
def draws(tmp_path_factory):
    return [draw(tmp_path_factory.mktemp("thesis"), seed) for seed in range(5)]


@pytest.fixture
def thesis(draws):
    return draws[0]


def violations(problem, x):
    return RowBounds(problem.row_lower, problem.row_upper).violations(problem.A @ x)


def iterates(method, problem, blocks=2):
    return list(method.iterate(StandardForm(lp_of(problem, blocks)), SETTING))


def test_the_penalty_is_the_augmented_lagrangian():
    random = np.random.default_rng(0)
    b, Ax, As, pi = random.normal(size=(4, 40))
    mu, inequality = random.uniform(1, 9, 40), np.arange(40) < 25
    penalty = Penalty(RowBounds(b, np.where(inequality, INF, b)), mu, pi)

    def phi(Ax):  # (3.18) without c'x
        first = mu / 2 * np.maximum(0, pi / mu + b - Ax) ** 2
        return np.where(inequality, first, pi * (b - Ax) + mu / 2 * (b - Ax) ** 2).sum()

    y = pi + mu * np.where(inequality, np.maximum(-pi / mu, b - Ax), b - Ax)  # (3.24), (3.25)
    assert_allclose(penalty.multipliers(Ax), y, atol=1e-12)
    assert penalty.bending(Ax, As) == pytest.approx(phi(Ax + As) - phi(Ax) + y @ As)


def test_the_step_is_exact_on_equalities():
    line = Line(
        Penalty(RowBounds(np.zeros(2), np.zeros(2)), 4.0), np.ones(2), np.array([1.0, 2]), -10
    )
    assert line.minimum(probe=1e-9, longest=INF) == pytest.approx(10 / (4 * 5))
    assert line.minimum(probe=1.0, longest=0.25) == 0.25


def test_a_row_beyond_the_probe_does_not_make_the_step_an_ascent():
    line = Line(
        Penalty(RowBounds(np.array([-INF]), np.array([2.0])), 1e6), np.zeros(1), np.ones(1), -1
    )
    assert line.change(line.minimum(probe=1.0, longest=1e9)) < 0


@pytest.mark.parametrize("deflection", [fletcher_reeves, sherali_ulular])
def test_without_bounds_the_loop_is_conjugate_gradients(deflection):
    """They minimise a quadratic of rank m in m steps, where steepest descent needs hundreds."""
    problem = random_lp(1, 6, 9, density=1, column_kinds=["free"], row_kinds=["fixed"])
    loop = descent.PenaltyDescent(
        StandardForm(lp_of(problem)), SETTING, deflection, clip_steps=True
    )
    *_, last = loop.minimise(Penalty(loop.lp.rows, 10.0), tolerance=1e-8, k_max=1000)
    assert last.details["inner_steps"] == 6


@pytest.mark.parametrize("clip_steps", [True, False])
def test_every_step_lowers_the_penalty_and_keeps_track_of_the_rows(monkeypatch, clip_steps):
    monkeypatch.setattr(descent, "REPORT_STEPS", 1)
    form = StandardForm(lp_of(random_lp(2, 10, 40)))
    loop = descent.PenaltyDescent(form, SETTING, sherali_ulular, clip_steps)
    penalty, values = Penalty(loop.lp.rows, 10.0), []
    for iterate in loop.minimise(penalty, tolerance=1e-4, k_max=60):
        x, Ax, y = loop.lp.start(iterate.point)
        lp = form.without_slacks
        assert (gather(lp, x) == gather(lp, iterate.point.x)).all()  # so it was within its bounds
        assert_allclose(loop.Ax, Ax, atol=1e-10)
        values.append(loop.lp.antigradient(x, y, None)[1].cost + y @ y / (2 * penalty.mu))
    assert len(values) > 20
    assert all(later < earlier for earlier, later in itertools.pairwise(values))


@pytest.mark.parametrize(
    ("method", "mean", "largest"),  # Table 4.8
    [
        ("asl2", 1.90e-4, 1.10e-2),
        ("iel2", 6.86e-6, 3.81e-4),
        ("alag1", 8.53e-4, 7.25e-3),
        ("alag2", 1.12e-4, 8.23e-3),
        ("alag3", 3.95e-4, 5.24e-3),
    ],
)
def test_violations_are_as_small_as_the_thesis_reports(draws, method, mean, largest):
    results = [dlp.solve(problem, method) for problem, _ in draws]
    assert {result.status for result in results} == {"inaccurate"}
    assert results[0].objective == pytest.approx(draws[0][1].objective, rel=1e-2)
    assert all(result.passes <= 2.5 * result.details["inner_steps"] for result in results)
    found = [violations(lp, result.x) for (lp, _), result in zip(draws, results, strict=True)]
    # The table's figures are averages over its problems.
    assert np.mean(found) <= mean
    assert np.max(found, axis=1).mean() <= largest


@pytest.mark.parametrize("method", METHODS)
def test_polish_makes_it_optimal(thesis, method):
    problem, planted = thesis
    result = dlp.solve(problem, method.name, polish=True)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(planted.objective, rel=1e-7)


def test_steps_that_end_at_the_first_bound_do_worse(thesis):
    problem, planted = thesis
    clipped, printed = (iterates(Iel2(clip_steps=each), problem)[-1] for each in (True, False))
    assert printed.objective - planted.objective > 100 * abs(clipped.objective - planted.objective)


@pytest.mark.parametrize("method", ["alag1", "alag2", "alag3"])
@pytest.mark.parametrize("fixed", [True, False])
def test_known_multipliers_save_steps(thesis, method, fixed):
    problem, planted = thesis
    solve = functools.partial(dlp.solve, problem, method)
    cold, known = solve(), solve(warm_start=(np.zeros(500), planted.y), fix_multipliers=fixed)
    assert known.details["inner_steps"] < 0.7 * cold.details["inner_steps"]
    assert known.objective == pytest.approx(planted.objective, rel=1e-2)


def test_multipliers_that_are_fixed_at_zero_leave_a_plain_penalty():
    problem = random_lp(3, 5, 30, row_kinds=["fixed"])
    keywords = {"mu": 100.0, "max_mu": 100.0, "feasibility": 1e-12, "k_max": 500}
    plain = iterates(Iel2(gradient_tol=1e-5, **keywords), problem)[-1].objective
    fixed = iterates(Alag1(fix_multipliers=True, **keywords), problem)[-1].objective
    updated = iterates(Alag1(**keywords), problem)[-1].objective
    assert fixed == pytest.approx(plain, rel=1e-4)
    assert updated == pytest.approx(highs(problem).objective, rel=1e-4)
    assert plain != pytest.approx(updated, rel=1e-3)


def test_step_4_of_each_version():
    old, new = np.array([1.0, 0.1, 0.1, 0.0]), np.array([0.2, 0.2, 0.02, 0.0])
    np.testing.assert_equal(Alag1().step_4(new, old, 0), ([1, 1, 1, 1], [0, 0, 0, 0]))
    np.testing.assert_equal(Alag2().step_4(new, old, 0), ([0, 0, 0, 0], [0, 1, 0, 0]))
    np.testing.assert_equal(Alag2().step_4(new, old, 5), ([1, 1, 1, 1], [1, 1, 1, 0]))
    np.testing.assert_equal(Alag3().step_4(new, old, 0), ([1, 0, 1, 1], [0, 1, 0, 0]))


def test_the_active_set_finds_either_bound_of_a_range():
    """With no row active there is no minimum, as the variables are free."""
    problem = dlp.Problem([1, -3], [[1, 1], [1, -1], [1, 2]], [-1, -2, -50], [3, 4, 50], -INF)
    assert_allclose(dlp.solve(problem, "asl2").x, [0.5, 2.5], atol=1e-2)


@pytest.mark.parametrize("method", METHODS)
def test_units_blocks_and_layout_do_not_matter(method):
    problem = random_lp(4, 6, 30, column_kinds=["lower", "boxed"])
    bounds = ("lower", "upper", "row_lower", "row_upper")
    rescaled = replace(
        dense(problem),
        c=problem.c / 1024,
        **{name: 1024 * getattr(problem, name) for name in bounds},
    )
    first, second = (
        [iterate.objective for iterate in iterates(method(k_max=5), *each)[:2]]
        for each in ((problem, 1), (rescaled, 4))
    )
    assert_allclose(first, second, rtol=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_the_bound_is_the_dual_objective(thesis, method):
    problem, planted = thesis
    form = StandardForm(lp_of(problem))
    for iterate in method(k_max=10).iterate(form, SETTING):
        y = form.back(iterate.point).y
        if (y[:100] >= 0).all():
            dual = problem.row_lower @ y + np.minimum(problem.c - problem.A.T @ y, 0).sum()
            assert iterate.bound == pytest.approx(dual, rel=1e-9)
            assert iterate.bound <= planted.objective
        else:  # which only an active set allows
            assert (method, iterate.estimate.dual > 0) == (Asl2, True)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("known", [CONTRADICTION, CORRIDOR, DOUBLY_INFEASIBLE])
def test_an_lp_with_no_optimum_is_given_up_soon(method, known):
    result = dlp.solve(known.problem, method.name)
    assert result.status == known.status
    assert sum(record.method == method.name for record in result.history) < 40


def test_rows_are_not_limited_by_memory(tmp_path):
    dlp.generate.thesis(tmp_path, 10_000, 20_000, 5e-4)
    result = dlp.solve(tmp_path, "alag3", memory_limit="500MB", k_max=30)
    assert result.status == "inaccurate"
    assert result.residuals.primal < 1e-2


@pytest.mark.parametrize(
    ("method", "name", "value"),
    [
        (Asl2, "mu", 0),
        (Asl2, "gradient_tol", -1),
        (Iel2, "max_mu", 1),
        (Iel2, "gradient_tol", "small"),
        (Iel2, "k_max", 2.5),
        (Alag1, "feasibility", np.nan),
        (Alag2, "max_outer", 0),
        (Alag3, "fix_multipliers", "yes"),
        (Alag3, "clip_steps", None),
    ],
)
def test_a_bad_keyword_is_named(method, name, value):
    with pytest.raises(dlp.InputError, match=name):
        method(**{name: value})
