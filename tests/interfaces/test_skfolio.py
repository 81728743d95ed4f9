"""skfolio is imported in the tests, so that only the process that runs them pays for it."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dlp

RETURNS = 1e-3 + 0.01 * np.random.default_rng(0).standard_t(4, (200, 6))


def mean_risk(measure="CVAR", **keywords):
    from skfolio import RiskMeasure
    from skfolio.optimization import MeanRisk

    return MeanRisk(risk_measure=RiskMeasure[measure], **keywords)


@pytest.mark.parametrize(
    "measure", ["CVAR", "CDAR", "MEAN_ABSOLUTE_DEVIATION", "WORST_REALIZATION"]
)
def test_a_linear_risk_gets_the_weights_that_highs_finds(measure):
    ours = mean_risk(measure, solver=dlp.CvxpySolver(), save_problem=True).fit(RETURNS)
    assert ours.problem_.solver_stats.solver_name == "DLP"
    theirs = mean_risk(measure, solver="HIGHS").fit(RETURNS)
    assert_allclose(ours.weights_, theirs.weights_, atol=1e-5)


def test_an_efficient_frontier_is_that_of_highs():
    ours, theirs = (
        mean_risk(solver=solver, efficient_frontier_size=4).fit(RETURNS)
        for solver in (dlp.CvxpySolver(), "HIGHS")
    )
    assert_allclose(ours.weights_, theirs.weights_, atol=1e-5)


def test_a_ridge_penalty_gets_the_weights_that_clarabel_finds():
    ours, theirs = (
        mean_risk(l2_coef=0.01, solver=solver).fit(RETURNS)
        for solver in (dlp.CvxpySolver(), "CLARABEL")
    )
    assert_allclose(ours.weights_, theirs.weights_, atol=1e-4)


def test_a_clone_and_a_pickle_keep_the_solver_and_its_keywords():
    from sklearn.base import clone
    from sklearn.model_selection import cross_val_score

    model = mean_risk(solver=dlp.CvxpySolver(method="ipm"), save_problem=True)
    for copy in (clone(model), pickle.loads(pickle.dumps(model)), clone(model.fit(RETURNS))):
        assert repr(copy.solver) == "CvxpySolver(method='ipm')"
        assert copy.fit(RETURNS).problem_.solver_stats.solver_name == "DLP"
    expected = cross_val_score(mean_risk(solver="HIGHS"), RETURNS, cv=2)
    assert_allclose(cross_val_score(model, RETURNS, cv=2), expected, atol=1e-5)


def test_a_cardinality_gets_the_weights_that_highs_finds():
    ours, theirs = (
        mean_risk(solver=solver, cardinality=2).fit(RETURNS[:40]).weights_
        for solver in (dlp.CvxpySolver(), "HIGHS")
    )
    assert_allclose(ours, theirs, atol=1e-5)


def test_what_is_no_lp_is_refused():
    with pytest.raises(Exception, match=r"CvxpySolver.* failed"):
        mean_risk("VARIANCE", solver=dlp.CvxpySolver()).fit(RETURNS)


def test_cvxpy_never_takes_the_solver_for_scipy():
    x, ours = cp.Variable(), dlp.CvxpySolver()
    problem = cp.Problem(cp.Minimize(x), [x >= 1])
    for solver, name in [(cp.SCIPY, "SCIPY"), (ours, "DLP")] * 2:
        problem.solve(solver=solver)
        assert problem.solver_stats.solver_name == name
    assert ours != dlp.CvxpySolver()
    assert len({ours, cp.SCIPY}) == 2
