"""A problem with squares takes no route that rests on a basis, or on the dual LP."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import dlp
from dlp.methods.registry import METHODS
from dlp.solver.glance import Glance, glance_at
from dlp.solver.plan import Shortcut
from dlp.solver.planner import plan
from dlp.solver.survey import Shape, Structure
from dlp.sources.problem import as_source
from tests.solver.test_plan import AUTO, FACILITIES, SMALL, TRANSPORT
from tests.surveys import calibration, survey


def squared(structure):
    return replace(structure, given=replace(structure.given, has_squares=True))


@pytest.mark.parametrize("structure", [SMALL, FACILITIES, TRANSPORT])
@pytest.mark.parametrize("has_basis", [False, True])
def test_no_plan_pivots(structure, has_basis):
    made = plan(squared(structure), replace(AUTO, warm=has_basis, has_basis=has_basis))
    assert made.method.name in ("golikov", "ipm")
    assert made.shortcut is Shortcut.NONE
    assert made.fallback is None


@pytest.mark.parametrize(
    "keywords",
    [
        {"vertex": True},
        {"method": "golikov", "beta": 1},
        {"method": "golikov", "project": 0},
        *({"method": name} for name in METHODS if name not in ("golikov", "ipm")),
    ],
    ids=str,
)
def test_what_does_not_apply_says_so(keywords):
    problem = dlp.Problem(np.zeros(2), np.ones((1, 2)), 1, 1, quadratic=1)
    with pytest.raises(dlp.InputError, match="does not apply to a problem with squares"):
        dlp.solve(problem, **keywords)


@pytest.mark.parametrize(
    ("shape", "curved", "expected"),
    [
        (Shape(100, 10**6, 10**7), True, "golikov"),
        (Shape(100, 10**6, 10**7), False, "ipm"),
        (Shape(1000, 2000, 10**4), True, "ipm"),
        (Shape(5000, 10**5, 10**6, inequalities=2000), True, "ipm"),
    ],
)
def test_auto_takes_golikov_where_the_dual_is_smooth(shape, curved, expected):
    structure = squared(Structure(shape, Glance(boxed=True, free=True, curved=curved)))
    assert plan(structure, AUTO).method.name == expected


@pytest.mark.parametrize(("q", "curved"), [(1, True), (1e-4, False), (np.arange(6000) % 2, False)])
def test_a_glance_tells_strong_squares_from_weak_or_missing_ones(q, curved):
    problem = calibration(*survey()).replace(quadratic=q)
    assert glance_at(as_source(problem)).curved is curved


def test_the_method_is_chosen_again_once_presolve_has_taken_a_row_for_each_square():
    """t = x - 1, with the squares on t, as a modelling language states it."""
    A, totals = survey()
    unit, zeros = sparse.eye_array(A.shape[1]), np.zeros(A.shape[1])
    rows, (lower, upper, q) = (
        np.append(totals, zeros + 1),
        np.repeat([[0.6, -np.inf], [1.4, np.inf], [0, 1]], zeros.size, axis=1),
    )
    lifted = sparse.block_array([[A, None], [unit, -unit]])
    result = dlp.solve(dlp.Problem(0, lifted, rows, rows, lower, upper, quadratic=q))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(dlp.solve(calibration(A, totals)).objective, rel=1e-7)
    assert result.method == "golikov"
    assert result.iterations <= 10
