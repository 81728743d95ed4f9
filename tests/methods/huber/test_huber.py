import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dlp
from dlp import InputError, Problem
from dlp.linalg.backend import Resources
from dlp.linalg.system import NewtonSystem
from dlp.methods.huber.continuation import TENTHS, Huber, gaps_along_path
from dlp.methods.huber.normalised import NormalisedForm
from dlp.methods.huber.start import least_squares_start
from dlp.methods.method import Setting
from dlp.transforms.standard import StandardForm
from tests.corpus import each_model
from tests.lps import CONTRADICTION, CORRIDOR, INF, any_small_lp, dense, random_lp, rescaled
from tests.passes import lp_of
from tests.reference import assert_solved

BOXED = random_lp(0, 20, 60, column_kinds=["boxed"], row_kinds=["fixed"])
PAPER = "afiro sc50b sc50a sc105 adlittle scagr7 stocfor1 blend sc205 share2b"

# Feasible points of the first, and optima of the second, lie a thousand typical x from the origin.
FAR_FEASIBLE = Problem([1, 1], [[1, -1], [-1, 1.001]], 1, INF)
FAR_OPTIMUM = Problem([-1, -1, -1], [[1, -1, 1], [-1, 1.001, 0]], -INF, 1, upper=[INF, INF, 1])


def iterates(problem, **keywords):
    return Huber(**keywords).iterate(StandardForm(lp_of(problem)), Setting(1e-8, 1))


def test_the_gaps_along_the_path_are_those_of_section_4_2():
    random, gamma = np.random.default_rng(0), 0.7
    r, r0 = random.normal(size=(2, 200))
    s, ones = np.sign(r) * (abs(r) > gamma), np.ones(200)
    gaps, changed = gaps_along_path(3 - r / gamma, r0, 2 * ones, 4 * ones, gamma)
    for k in range(TENTHS):
        moved, threshold = r + k / 10 * (r0 - r), gamma * (1 - k / 10)
        y = -np.where(s == 0, moved / threshold, s)
        assert gaps[k] == pytest.approx(abs(moved).sum() + moved @ y)
        assert changed[k] == np.count_nonzero(np.sign(moved) * (abs(moved) > threshold) != s)


def test_the_start_solves_34_and_has_an_active_column_for_each_row():
    form = NormalisedForm(StandardForm(lp_of(dense(BOXED), blocks=1)), reach=1e3)
    ((scaled, columns),) = form.sweep(lambda *values: [values], form.A, form.columns)
    A = np.array([scaled.transposed_times(unit) for unit in np.eye(form.rows)])
    b, c, unit = form.b - A @ columns.middle, -columns.c, np.sqrt(np.mean(columns.c**2))

    x, gamma = least_squares_start(form, NewtonSystem(Resources()))
    assert_allclose(columns.upper - columns.lower, 2)
    assert_allclose(A @ A.T @ x, A @ c - unit * b / 2, atol=1e-10)
    assert gamma / 2 <= np.sort(abs(A.T @ x - c))[form.rows - 1] <= gamma


def test_it_ends_by_itself_with_the_gap_closed_at_a_positive_gamma():
    ends = [iterate for iterate in iterates(BOXED) if iterate.complete]
    gammas = np.array([iterate.penalty for iterate in ends])
    assert ends[-1].estimate.worst <= 1e-12
    assert gammas[-1] > 1e-6
    assert (gammas[1:] <= 0.9 * gammas[:-1]).all()
    assert np.diff([iterate.objective for iterate in ends]).max() <= 1e-12  # Theorem 2


@pytest.mark.parametrize("layout", [BOXED, dense(BOXED)], ids=["sparse", "dense"])
def test_updates_take_the_place_of_most_factorisations(layout):
    updated, anew = (dlp.solve(layout, "huber", max_updates=count) for count in (32, 0))
    assert_solved(layout, updated)
    assert_solved(layout, anew)
    assert anew.details["updates"] == 0 < updated.details["updates"]
    assert 3 * updated.details["refactorisations"] < anew.details["refactorisations"]
    assert updated.passes < anew.passes


def test_dependent_rows_keep_every_system_singular():
    problem = random_lp(0, 20, 60, row_kinds=["fixed"], integers=True, rank=8)
    assert_solved(problem, dlp.solve(problem, "huber"))


@pytest.mark.parametrize("problem", [FAR_FEASIBLE, FAR_OPTIMUM], ids=["infeasible", "binding"])
@pytest.mark.parametrize("bound", [0.01, 100])
def test_artificial_bounds_are_enlarged(problem, bound):
    result = dlp.solve(problem, "huber", bound=bound)
    assert_solved(problem, result)
    assert result.details["enlargements"] > 0


def test_a_boxed_lp_needs_no_enlargement():
    assert dlp.solve(BOXED, "huber").details["enlargements"] == 0


def test_a_checkpoint_keeps_enlarged_bounds(tmp_path):
    whole = dlp.solve(FAR_OPTIMUM, "huber")
    dlp.solve(FAR_OPTIMUM, "huber", max_iter=whole.iterations - 1, checkpoint=tmp_path / "saved")
    resumed = dlp.solve(FAR_OPTIMUM, "huber", checkpoint=tmp_path / "saved")
    assert_solved(FAR_OPTIMUM, resumed)
    assert resumed.details["enlargements"] == 0
    assert resumed.details["bound"] == whole.details["bound"]


def test_a_checkpoint_far_from_feasible_does_not_enlarge_them(tmp_path):
    problem = random_lp(0, rows=12, cols=120)
    for _ in range(2):
        result = dlp.solve(problem, "huber", max_iter=5, checkpoint=tmp_path / "saved")
    assert result.details["bound"] == Huber().bound


def test_an_infeasible_lp_ends_on_a_ray():
    *_, last = itertools.islice(iterates(CONTRADICTION.problem), 100)
    assert last.bound == INF


def test_an_unbounded_lp_ends_diverging():
    *_, last = itertools.islice(iterates(CORRIDOR.problem), 100)
    assert last.diverging
    assert last.details["bound"] >= 1e9


@pytest.mark.parametrize("seed", range(20))
def test_any_small_lp_in_any_units(seed):
    problem = rescaled(any_small_lp(seed), seed, octaves=6)
    assert_solved(problem, dlp.solve(problem, "huber"))


@each_model(lambda model: model.set == "netlib" and model.name in PAPER.split())
def test_the_netlib_lps_of_the_paper(model):
    result = dlp.solve(model.path, "huber")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(model.objective, rel=1e-8)


@pytest.mark.parametrize(
    ("keyword", "value"), [("bound", 0), ("bound", INF), ("max_updates", -1), ("max_updates", 1.5)]
)
def test_bad_keywords_are_refused(keyword, value):
    with pytest.raises(InputError, match=f"{keyword} is"):
        dlp.solve(BOXED, "huber", **{keyword: value})
