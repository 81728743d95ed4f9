"""The projected Newton barrier method: its parts against the paper's formulas, then the whole."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve

import dlp
from dlp.linalg.backend import Resources
from dlp.linalg.normal import Gram
from dlp.linalg.system import NewtonSystem
from dlp.methods.method import Setting
from dlp.methods.projected_newton import kernels as barrier
from dlp.methods.projected_newton.barrier import Barrier
from dlp.methods.projected_newton.lsqr import Border, lsqr, precondition
from dlp.methods.projected_newton.newton import (
    BarrierPoint,
    BarrierShape,
    QuadraticModel,
    Subproblem,
)
from dlp.methods.projected_newton.start import cold_start
from dlp.methods.projected_newton.step import LineTrial, steplength
from dlp.transforms.standard import StandardForm
from tests.corpus import each_model
from tests.lps import CONTRADICTION, INF, KNOWN, any_small_lp, random_lp, wide_lp
from tests.passes import gather, lp_of, spread
from tests.reference import assert_solved, highs

PROBLEM = random_lp(0, rows=12, cols=120)
EQUALITIES = random_lp(
    1, 5, 30, density=1, column_kinds=("lower", "upper", "boxed"), row_kinds=("fixed",)
)

# The first two rows force c = d = 0, which neither does alone, so that there is no interior.
NULL_VARIABLES = dlp.Problem(
    [1, 2, -5, -5, 1],
    [[1, 1, 1, 0, 0], [1, 1, 0, -1, 0], [1, 0, 0, 1, 1]],
    [3, 3, 2],
    [3, 3, 2],
)

PAPERS_LPS = "afiro adlittle share2b share1b beaconfd israel brandy e226 bandm scsd6 degen2"


class Dense:
    """The standard form of an LP with no slacks, beside its data as whole arrays."""

    def __init__(self, problem):
        self.lp = lp_of(problem, blocks=3)
        form = self.form = StandardForm(self.lp)
        self.c, self.lower, self.upper = (
            self.gather(form.derive(getattr, form.columns, name))
            for name in ("c", "lower", "upper")
        )
        rows = [
            form.derive(lambda A, y: A.transposed_times(y), form.A, y) for y in np.eye(form.rows)
        ]
        self.A = np.array([self.gather(row) for row in rows])

    def gather(self, vector):
        return gather(self.lp, vector)


def iterates(problem, **keywords):
    form = StandardForm(lp_of(problem))
    return list(Barrier(**keywords).iterate(form, Setting(tol=1e-8, threads=1)))


def own_steps(result):
    return sum(record.method == "barrier" for record in result.history)


@pytest.mark.parametrize("bordered", [False, True])
@pytest.mark.parametrize("left_out", [0, 3])
def test_lsqr_needs_at_most_one_more_iteration_for_each_column_left_out(left_out, bordered):
    dense, random = Dense(EQUALITIES), np.random.default_rng(0)
    D, r = 0.5 + random.random(30), random.normal(size=30)
    border = Border(bordered * random.normal(size=5), 0.7)
    kept = (dense.A * D)[:, left_out:]
    system = NewtonSystem(Resources())
    precondition(system, Gram(kept @ kept.T))
    fit = lsqr(dense.form, spread(dense.lp, D), spread(dense.lp, r), system.solve, 1e-10, border)

    matrix, target = np.vstack(((dense.A * D).T, border.column)), np.append(r, border.r)
    assert_allclose(fit.pi, np.linalg.lstsq(matrix, target)[0], rtol=1e-8)
    assert fit.start == pytest.approx(np.linalg.norm(target))
    assert 1 <= fit.iterations <= 1 + left_out + bordered


@pytest.mark.parametrize("entropy", [False, True])
def test_the_direction_is_newtons_and_the_trials_are_of_the_barrier_function(entropy):
    dense, mu, size = Dense(EQUALITIES), 0.3, 50.0
    form, A = dense.form, dense.A
    sub = Subproblem(BarrierShape(entropy, size, reach=INF), mu)
    model = QuadraticModel(
        form, sub, BarrierPoint(cold_start(form).position, np.zeros(5)), NewtonSystem(Resources())
    )
    along, x = model.direction(mu, 1e-12), dense.gather(model.x)

    def F(x):
        """Sections 2.4 and 6.3: the value, gradient and Hessian."""
        sides = np.array([x - dense.lower, dense.upper - x])
        s = np.where(sides < INF, sides, 1.0)
        terms = -np.log(s), -1 / s, s**-2
        if entropy:
            terms = s / size * np.log(s / size), (1 + np.log(s / size)) / size, 1 / (s * size)
        phi, slope, curvature = mu * np.array(terms) * (sides < INF)
        return dense.c @ x + phi.sum(), dense.c + slope[0] - slope[1], curvature.sum(axis=0)

    value, g, H = F(x)
    system = np.block([[np.diag(H), A.T], [A, np.zeros((5, 5))]])
    minus_p, pi = np.split(solve(system, np.append(g, np.zeros(5))), [30])  # (2.11)
    p = dense.gather(along.p)
    assert_allclose(p, -minus_p, rtol=1e-8)
    assert_allclose(along.pi, pi, rtol=1e-8)
    assert along.after**2 / mu == pytest.approx(-g @ p)
    assert along.alpha_M == pytest.approx(
        ((np.where(p < 0, dense.lower, dense.upper) - x) / p).min()
    )

    alpha = along.alpha_M / 2
    trial, (moved, g, H) = model.trial(along, mu, alpha), F(x + alpha * p)
    assert_allclose([trial.change, trial.slope, trial.curvature], [moved - value, g @ p, H @ p**2])


def line(cost, rates, tried):
    """f(alpha) = cost alpha - sum(log(1 + alpha rates))."""
    rates = np.array(rates)

    def f(alpha):
        tried.append(alpha)
        shares = rates / (1 + alpha * rates)
        return LineTrial(
            cost * alpha - np.log1p(alpha * rates).sum(), cost - shares.sum(), shares @ shares
        )

    return f


def test_nine_tenths_of_the_longest_step_is_tried_first():
    tried = []
    assert steplength(line(-20, [-1], tried), descent=19, alpha_M=1, beta=0.999) == 0.9
    assert tried == [0.9]


def test_one_estimate_is_exact_when_one_bound_is_all_there_is():
    tried = []
    assert steplength(line(-2, [-1], tried), descent=1, alpha_M=1, beta=1e-9) == pytest.approx(0.5)
    assert len(tried) == 2


def test_a_step_with_a_small_slope_must_still_lower_the_function():
    f = line(0.4, [1, -1e-4], [])
    assert abs(f(9000).slope) < 0.999 * 0.5999
    assert f(steplength(f, descent=0.5999, alpha_M=1e4, beta=0.999)).change < 0


@pytest.mark.parametrize("mufac", [0.1, 0.25])
def test_mu_runs_from_mu0_to_mu_min_by_mufac(mufac):
    path = iterates(EQUALITIES, mu0=0.5, mu_min=1e-4, mufac=mufac)
    phase2 = [each for each in path if each.penalty is not None]
    assert len(path) - len(phase2) == path[-1].details["phase1_iterations"] > 0
    assert max(each.estimate.primal for each in phase2) < 1e-12

    mu = np.array(list(dict.fromkeys(each.penalty for each in phase2)))
    assert mu[0] == pytest.approx(0.5 * (1 + abs(phase2[0].objective - EQUALITIES.offset)) / 30)
    assert_allclose(mu[1:-1] / mu[:-2], mufac)
    assert mu[-1] == pytest.approx(1e-4 * (1 + abs(path[-1].objective)) / 30, rel=0.02)
    assert 1e-6 < abs(path[-1].objective / highs(EQUALITIES).objective - 1) < 2e-4


def test_the_papers_mu_min_gives_six_digits_and_polish_the_rest():
    result = dlp.solve(PROBLEM, "barrier", mu_min=1e-6)
    assert (result.status, own_steps(result)) == ("inaccurate", result.iterations)
    assert 1e-8 < result.residuals.gap < 1e-6
    assert_solved(PROBLEM, dlp.solve(PROBLEM, "barrier", mu_min=1e-6, polish=True))


def test_a_smaller_rgfac_solves_each_subproblem_further():
    assert len(iterates(PROBLEM, rgfac=1e-3)) > len(iterates(PROBLEM, rgfac=0.1))


@pytest.mark.parametrize(
    "keywords",
    [{}, {"omega": 0.1}, {"omega": 1e6}, {"entropy": True}, {"rgfac": 0.99, "mufac": 0.25}],
    ids=str,
)
@pytest.mark.parametrize(
    "problem",
    [PROBLEM, NULL_VARIABLES, *(known.problem for known in KNOWN.values())],
    ids=["random", "null-variables", *KNOWN],
)
def test_every_variant_ends_with_the_right_status(problem, keywords):
    assert_solved(problem, dlp.solve(problem, "barrier", **keywords))


def test_the_composite_objective_makes_phase_1_end_nearer_the_optimum():
    def first_feasible(omega):
        return next(each for each in iterates(EQUALITIES, omega=omega) if each.penalty).objective

    assert first_feasible(0.1) < first_feasible(0.0)


@pytest.mark.parametrize("seed", range(60))
def test_any_small_lp_ends_soon(seed):
    problem = any_small_lp(seed)
    result = dlp.solve(problem, "barrier")
    assert_solved(problem, result)
    assert own_steps(result) <= 40


def test_dependent_rows_leave_the_multipliers_modest():
    problem = random_lp(2, 20, 60, row_kinds=("fixed",), integers=True, rank=10)
    result = dlp.solve(problem, "barrier")
    assert_solved(problem, result)
    assert abs(result.y).max() < 1e4


def test_an_unbounded_set_of_optima_does_not_carry_x_away():
    problem = dlp.Problem([1, -1, 1], [[1, -1, -1]], 2, 2)
    result = dlp.solve(problem, "barrier")
    assert_solved(problem, result)
    assert result.x.max() < 1e4


def test_a_distance_from_a_bound_keeps_its_digits_where_x_cannot():
    bounds = np.array([1e9, -INF]), np.array([INF, -1e9])
    position = np.zeros(2, np.int8), np.array([1e9 + 1, -1e9 - 1])
    for distance in 0.5 ** np.arange(60):
        p = np.array([-distance, distance])
        position = barrier.move(*position, *bounds, p, 0.5, np.zeros(2), False, 1.0)
    assert barrier.blocking(*position, *bounds, p, False, 1.0) == 2
    assert (barrier.values(*position, *bounds) == [1e9, -1e9]).all()


def test_a_failed_phase_1_ends_with_a_dual_objective_that_has_run_away():
    last = iterates(CONTRADICTION.problem)[-1]
    assert last.bound > 1e5 * (1 + abs(last.objective))


def test_a_checkpoint_in_phase_2_resumes_where_it_was(tmp_path):
    whole = dlp.solve(PROBLEM, "barrier")
    dlp.solve(PROBLEM, "barrier", max_iter=15, checkpoint=tmp_path / "saved")
    rest = dlp.solve(PROBLEM, "barrier", checkpoint=tmp_path / "saved")
    assert_solved(PROBLEM, rest)
    assert len(rest.history) <= whole.iterations - 12


def test_a_warm_start_saves_steps():
    before = dlp.solve(wide_lp(cols=300))
    problem = replace(wide_lp(cols=300), c=wide_lp(cols=300).c + 1e-3 * np.cos(np.arange(300)))
    cold, warm = (dlp.solve(problem, "barrier", warm_start=start) for start in (None, before))
    assert_solved(problem, warm)
    assert warm.iterations < cold.iterations


@pytest.mark.parametrize(
    ("keyword", "value"),
    [
        ("mu0", 0),
        ("mu_min", -1),
        ("mufac", 1),
        ("rgfac", 0),
        ("omega", -0.1),
        ("beta", 1),
        ("atol", "small"),
        ("entropy", "yes"),
    ],
)
def test_a_bad_keyword_is_refused(keyword, value):
    with pytest.raises(dlp.InputError, match=keyword):
        dlp.solve(PROBLEM, "barrier", **{keyword: value})


@each_model(lambda model: model.name in PAPERS_LPS.split())
def test_the_papers_lps_need_no_polish(model):
    result = dlp.solve(model.path, "barrier")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(model.objective, rel=1e-6)
    assert own_steps(result) == result.iterations
