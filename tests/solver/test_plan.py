"""The plan is a pure function, so its tests need no LP. The routes are those of docs/methods.md."""

import json
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linear_sum_assignment

import dlp
from dlp.methods.golikov import Golikov
from dlp.methods.registry import METHODS
from dlp.solver.glance import Glance
from dlp.solver.plan import Finish, FirstSet, Form, Presolving, Request, Shortcut
from dlp.solver.planner import plan
from dlp.solver.survey import Shape, Structure
from tests.lps import random_lp, wide_lp

AUTO = Request(None, budget=10**9)

CROWDED = Glance(boxed=True, flips=10**5)

WIDE = Structure(Shape(500, 10**7, 5 * 10**7, blocks=24), Glance())
SQUARE = Structure(Shape(2000, 3000, 20_000), Glance())
COVERING = Structure(Shape(500, 60_000, 500_000, inequalities=500), Glance(ties=True))
TRANSPORT = Structure(Shape(2000, 10**6, 2 * 10**6), Glance(ties=True, network=True))
COUPONS = Structure(Shape(10, 10**7, 3 * 10**7, groups=10**6, blocks=16), Glance())
MATCHING = Structure(Shape(1000, 10**6, 10**6, groups=10**5), Glance())


def route(structure, request=AUTO):
    made = plan(structure, request)
    return made.method.name, made.sifting and made.sifting.first_set, made.interleaves


@pytest.mark.parametrize(
    ("structure", "expected"),
    [
        (WIDE, ("golikov", FirstSet.SAMPLE, False)),
        (replace(WIDE, glance=Glance(boxed=True)), ("ipm", FirstSet.SAMPLE, True)),
        (replace(WIDE, glance=CROWDED), ("ipm", FirstSet.ESTIMATE, False)),
        (Structure(Shape(500, 10**5, 10**6), CROWDED), ("ipm", FirstSet.STEPS, False)),
        (Structure(Shape(300, 10**6, 10**7, groups=900), Glance()), ("ipm", FirstSet.SAMPLE, True)),
        (COVERING, ("ipm", FirstSet.SAMPLE, True)),
        (SQUARE, ("ipm", None, False)),
        (COUPONS, ("ipm", FirstSet.ESTIMATE, False)),
        (MATCHING, ("ipm", FirstSet.STEPS, False)),
    ],
)
def test_the_shape_decides_the_route(structure, expected):
    assert route(structure) == expected


@pytest.mark.parametrize(
    ("structure", "changes", "expected"),
    [
        (WIDE, {"screening": False}, ("golikov", None, False)),
        (WIDE, {"budget": 500_000}, ("golikov", None, False)),
        (WIDE, {"warm": True}, ("golikov", FirstSet.POINT, False)),
        (WIDE, {"warm": True, "resumed_method": "ipm"}, ("ipm", FirstSet.POINT, False)),
        (replace(WIDE, glance=Glance(boxed=True)), {"warm": True}, ("ipm", FirstSet.DUALS, False)),
        (COVERING, {"method": Golikov()}, ("golikov", FirstSet.SAMPLE, False)),
        (WIDE, {"method": METHODS["karmarkar"]()}, ("karmarkar", None, False)),
        (MATCHING, {"screening": False}, ("ipm", None, False)),
    ],
)
def test_so_does_the_request(structure, changes, expected):
    assert route(structure, replace(AUTO, **changes)) == expected


@pytest.mark.parametrize(
    ("structure", "changes", "form"),
    [
        (WIDE, {}, Form.AS_GIVEN),
        (Structure(Shape(10**6, 20, 10**7), Glance(), dual=Shape(20, 10**6, 10**7)), {}, Form.DUAL),
        (replace(TRANSPORT, grouped=MATCHING.given), {}, Form.GROUPS_FOUND),
        (replace(COUPONS, scattered=True), {}, Form.GROUPS_SORTED),
        (COUPONS, {"method": METHODS["barrier"]()}, Form.GROUPS_AS_ROWS),
        (COUPONS, {"finish": Finish.PROJECTION}, Form.GROUPS_AS_ROWS),
        (Structure(Shape(100, 1000, 5000, groups=10), Glance()), {}, Form.GROUPS_AS_ROWS),
    ],
)
def test_the_form(structure, changes, form):
    assert plan(structure, replace(AUTO, **changes)).form is form


@pytest.mark.parametrize(
    ("structure", "changes", "shortcut"),
    [
        (TRANSPORT, {}, Shortcut.NETWORK),
        (replace(COUPONS, glance=TRANSPORT.glance), {"budget": 10**10}, Shortcut.NONE),
        (TRANSPORT, {"method": Golikov()}, Shortcut.NONE),
        (TRANSPORT, {"budget": 10**7}, Shortcut.NONE),
        (SQUARE, {"warm": True, "has_basis": True}, Shortcut.BASIS),
        (COUPONS, {"warm": True, "has_basis": True}, Shortcut.BASIS),
    ],
)
def test_the_shortcut(structure, changes, shortcut):
    assert plan(structure, replace(AUTO, **changes)).shortcut is shortcut


@pytest.mark.parametrize(
    ("structure", "changes", "presolve"),
    [
        (SQUARE, {}, Presolving.IN_MEMORY),
        (SQUARE, {"budget": 10**6}, Presolving.IN_PASSES),
        (SQUARE, {"method": Golikov()}, Presolving.IN_MEMORY),
        (SQUARE, {"method": Golikov(beta=1.0)}, Presolving.NONE),  # which needs the user's norm
        (SQUARE, {"method": METHODS["barrier"]()}, Presolving.NONE),
        (WIDE, {}, Presolving.NONE),
        (MATCHING, {}, Presolving.IN_PASSES),
    ],
)
def test_presolve(structure, changes, presolve):
    assert plan(structure, replace(AUTO, **changes)).presolve is presolve


FACILITIES = Structure(Shape(48_000, 45_200, 135_000, unmet_rows=3000), Glance(pulled=False))
SMALL = Structure(Shape(300, 500, 2500), Glance())


@pytest.mark.parametrize(
    ("structure", "changes", "pivots"),
    [
        (SMALL, {}, True),
        (SMALL, {"screening": False}, False),
        (SMALL, {"budget": 10**5}, False),
        (SMALL, {"method": Golikov()}, False),
        (Structure(Shape(10, 500, 1000, groups=100), Glance()), {}, False),
        (Structure(Shape(5, 100_000, 500_000), Glance()), {}, False),
        (Structure(Shape(4000, 70_000, 10**6), Glance(length=14)), {}, True),
        (Structure(Shape(4000, 70_000, 10**6), Glance(length=4000)), {}, False),
        (Structure(Shape(4000, 700_000, 10**7), Glance(length=14)), {}, False),
        (FACILITIES, {}, True),
        (FACILITIES, {"auxiliary": True}, False),
        (replace(FACILITIES, glance=Glance(pulled=True)), {}, False),
        (replace(FACILITIES, given=replace(FACILITIES.given, unmet_rows=20_000)), {}, False),
        (replace(FACILITIES, given=replace(FACILITIES.given, nonzeros=2_000_000)), {}, False),
    ],
)
def test_the_simplex_method_has_a_newton_method_to_fall_back_on(structure, changes, pivots):
    planned = plan(structure, replace(AUTO, **changes))
    assert (planned.method.name == "simplex") == pivots
    assert (planned.fallback and planned.fallback.method.name) == ("ipm" if pivots else None)


def test_golikov_has_more_steps_where_no_factor_fits():
    many_rows = Structure(Shape(50_000, 10**7, 5 * 10**7), Glance())
    assert plan(many_rows, AUTO).patience > plan(WIDE, AUTO).patience
    assert plan(WIDE, replace(AUTO, method=Golikov())).patience is None


def test_a_plan_is_a_frozen_value():
    assert plan(WIDE, AUTO) == plan(WIDE, AUTO)
    with pytest.raises(FrozenInstanceError):
        plan(WIDE, AUTO).sifting = None


@pytest.mark.parametrize("problem", [wide_lp(), random_lp(0, 30, 40), random_lp(0, 1500, 6)])
def test_a_solve_shows_its_plan_with_each_reason(problem):
    result = dlp.solve(problem, max_iter=1)
    described = json.loads(json.dumps(result.details["plan"]))
    assert described == result.details["plan"]
    assert {"method", "sifting"} <= described["reasons"].keys()
    for choice, reason in described["reasons"].items():
        assert f"{choice}: {described[choice]}, because {reason}" in result.history[0].note


def test_a_large_transport_problem_is_planned_as_one():
    cost = np.random.default_rng(0).random((160, 160))
    rows = np.r_[np.repeat(np.arange(160), 160), 160 + np.tile(np.arange(160), 160)]
    A = sparse.csc_array((np.ones(rows.size), (rows, np.tile(np.arange(cost.size), 2))))
    result = dlp.solve(dlp.Problem(cost.ravel(), A, 1, 1))
    assert (result.details["plan"]["shortcut"], result.method) == ("network simplex", "network")
    assert result.objective == pytest.approx(cost[linear_sum_assignment(cost)].sum())
    assert result.details["recoveries"] == []
