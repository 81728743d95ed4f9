import numpy as np
import pytest

from dlp.certify.transport import Arcs, TransportPlan, certify_plan, check_shortage, lowered

COST = np.array([[1.0, 2.0], [5.0, 3.0]])
OPTIMUM = [[2, 1], [0, 1]], [0, 1], [1, 2]


def score(x, u, v, mass=1.0, unit=1.0, cost=COST):
    x, u, v, cost = mass * np.array(x), unit * np.array(u), unit * np.array(v), unit * cost
    used, a, b = np.nonzero(x), mass * np.array([3, 1]), mass * np.array([2, 2])
    plan = TransportPlan(a, b, Arcs(*used, cost[used]), x[used], u, v, unit)
    return certify_plan(plan, (cost - lowered(v)).min(axis=1) - lowered(u))


@pytest.mark.parametrize("units", [(1, 1), (1e-100, 1e-100), (1e50, 1e-9)])
@pytest.mark.parametrize(
    ("plan", "objective", "residuals"),
    [
        (OPTIMUM, 7, (0, 0, 0)),
        (([[1, 2], [1, 0]], [0, 1], [1, 2]), 10, (0, 0, 3 / 10)),
        (([[1, 2], [1, 0]], [0, 4], [1, 2]), 10, (0, 3 / 2.5, 3 / 10)),
        (([[2, 1], [0, 0.5]], [0, 1], [1, 2]), 5.5, (0.5, 0, 1.5 / 5.5)),
    ],
)
def test_residuals_worked_by_hand_hold_in_any_units(plan, objective, residuals, units):
    found = score(*plan, *units)
    assert found.objective == pytest.approx(objective * np.prod(units), abs=0)
    assert tuple(vars(found.residuals).values()) == pytest.approx(residuals, rel=1e-5, abs=1e-14)


def test_huge_dual_values_excuse_nothing():
    assert not score([[1, 2], [1, 0]], [1e20, 1e20], [-1e20, -1e20]).is_optimal(1e-2)


def test_nan_is_never_optimal():
    assert not score(OPTIMUM[0], [0, np.nan], OPTIMUM[2]).is_optimal(0.5)


def test_a_shortage_must_exceed_rounding_and_have_no_way_out():
    check = check_shortage(np.array([1e-30, 2e-30]), np.array([2e-30]), 0, 1e-12)
    assert check.proves
    assert check.gain == pytest.approx(1 / 3)
    assert not check_shortage(np.array([3.0]), np.array([2.0]), 1, 1e-12).proves
    assert not check_shortage(np.array([0.1, 0.2]), np.array([0.3]), 0, 1e-12).proves
