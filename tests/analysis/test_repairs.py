import pickle
import re

import numpy as np
import pytest
from scipy import sparse

import dlp
from dlp.analysis.inquiry import Inquiry
from tests.grouped import mixed, with_plain_rows
from tests.local_rows import farm
from tests.lps import any_small_lp
from tests.reference import highs

INF = np.inf

RUSH = dlp.Problem(
    [3, 5],
    [[1, 0], [0, 2], [3, 2], [1, 1]],
    [-INF, -INF, -INF, 9],
    [4, 12, 18, INF],
    maximize=True,
    row_names=["press", "lathe", "paint", "order"],
)
"""At most 8 can be made. A ninth takes 3 more of paint, or 6 more of the lathe."""


def changes(repair):
    return [(each.name, each.side, each.new) for each in repair.changes]


def assert_least(plain, repair, movable):
    """By HiGHS, on the elastic LP as the manual states it. `movable` flags the rows."""
    A, bounds = sparse.csr_array(plain.A), np.array([plain.row_lower, plain.row_upper])
    means = abs(A).sum(axis=1) / np.maximum((A != 0).sum(axis=1), 1)
    sizes = np.where(np.isfinite(bounds) & (bounds != 0), abs(bounds), np.where(means, means, 1))
    E, room = sparse.eye_array(A.shape[0]), np.tile(np.where(movable, INF, 0), 2)
    box = np.append(plain.lower, np.zeros(room.size)), np.append(plain.upper, room)
    c = np.append(np.zeros(A.shape[1]), 1 / sizes)
    best = highs(dlp.Problem(c, sparse.hstack([A, E, -E]), *bounds, *box))
    assert repair.mends == (best.status == "optimal")
    if not repair.mends:
        assert not movable[repair.conflict.rows].any()
        kept = np.isin(np.arange(A.shape[0]), repair.conflict.rows)
        alone = np.where(kept, bounds, [[-INF], [INF]])
        assert highs(plain.replace(row_lower=alone[0], row_upper=alone[1])).status == "infeasible"
        return
    size = sum(abs(c.new - c.old) / sizes[int(c.side == "upper"), c.number] for c in repair.changes)
    assert best.objective - 1e-7 <= size <= 1.01 * best.objective + 1e-7
    assert repair.least
    assert all(movable[each.number] for each in repair.changes)
    after = highs(plain.replace(row_lower=repair.row_lower, row_upper=repair.row_upper))
    assert after.status != "infeasible"
    assert repair.objective == (
        None if after.objective is None else pytest.approx(after.objective, rel=1e-6, abs=1e-6)
    )


@pytest.mark.parametrize(
    ("choice", "expected"),
    [
        ({}, ("order", "lower", 8)),  # 11%, against 17% of paint
        ({"move": ["lathe", "paint"]}, ("paint", "upper", 21)),
        ({"move": 1}, ("lathe", "upper", 18)),
        ({"move": {"order": 2, "paint": 1}}, ("paint", "upper", 21)),
        ({"move_upper": "*"}, ("paint", "upper", 21)),
        ({"move": {"*": 1, "order": 9, "p*": 9}}, ("lathe", "upper", 18)),
    ],
)
def test_the_choice_of_limits(choice, expected):
    assert changes(dlp.repair(RUSH, **choice)) == [expected]


def test_it_prints_as_advice_and_is_data():
    found = dlp.repair(RUSH, "paint")
    assert str(found).splitlines()[1:] == [
        "  raise the upper limit of paint from 18 to 21 (+16.7%)",
        "the optimum is then 39",
    ]
    row = {"index": 2, "side": "upper", "old": 18, "new": 21}
    assert pickle.loads(pickle.dumps(found)).table().loc["paint"].to_dict() == row


def test_units_do_not_matter():
    scale = np.array([1e-6, 1e9, 1e6, 1e-3])
    bounds = RUSH.row_lower * scale, RUSH.row_upper * scale
    other = dlp.Problem(RUSH.c, RUSH.A * scale[:, None], *bounds)
    assert changes(dlp.repair(other)) == [("R3", "lower", 8e-3)]
    assert changes(dlp.repair(other, [1, 2])) == [("R2", "upper", 21e6)]


@pytest.mark.parametrize(
    ("budget", "cost", "new"),
    [(3e6, 3_051_234.5, 3_051_300), (3e6, 3_000_000.0123, 3_000_000.0123), (0, 1 / 3, 0.334)],
)
def test_a_new_limit_is_rounded_outwards(budget, cost, new):
    for sign, side in ((1, "upper"), (-1, "lower")):
        bounds = sorted([sign * budget, -sign * INF])
        found = dlp.repair(dlp.Problem([1], [[sign * cost]], *bounds, lower=1))
        assert changes(found) == [("R0", side, sign * new)]
        assert float(re.search(r" to (\S+)", str(found))[1]) == sign * new


def test_a_change_that_looks_like_noise_is_still_made():
    found = dlp.repair(dlp.Problem([1], [[9 + 2e-12]], -INF, 7, lower=1, upper=1))
    assert changes(found) == [("R0", "upper", 9.01)]


def test_what_else_conflicts_is_named():
    found = dlp.repair(RUSH, "press")
    assert (found.mends, found.changes, found.conflict.rows.tolist()) == (False, (), [1, 2, 3])
    assert "row     paint  <= 18" in str(found)


def test_a_feasible_lp_needs_no_change():
    found = dlp.repair(RUSH.replace(row_lower={"order": 7}))
    assert (found.mends, found.changes, found.objective) == (True, (), pytest.approx(36))
    assert found.table().empty


def test_random_lps_against_highs():
    outcomes = []
    for seed in range(120):
        problem = any_small_lp(seed)
        if problem.shape[0] and highs(problem).status == "infeasible":
            finite = np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper)
            movable = finite & (np.arange(finite.size) % 3 != seed % 4)
            if movable.any():
                found = dlp.repair(problem, np.flatnonzero(movable))
                assert_least(problem, found, movable)
                outcomes.append(found.mends)
    assert min(outcomes.count(True), outcomes.count(False)) >= 3


@pytest.mark.parametrize("seed", [5, 20, 30])
def test_groups_move_only_if_named(seed, tmp_path):
    problem = mixed(seed)
    plain = with_plain_rows(problem)
    assert highs(plain).status == "infeasible"
    dlp.write(tmp_path / "lp.zarr", problem, blocks=3)
    rows = np.arange(plain.shape[0])
    assert_least(plain, dlp.repair(tmp_path / "lp.zarr"), rows < 3)
    assert_least(plain, dlp.repair(problem, "*"), rows >= 0)


def test_local_rows_and_squares():
    local = dlp.LocalRows(RUSH.A[:3], -INF, RUSH.row_upper[:3])
    problem = dlp.Problem([3, 5], [[1, 1]], 9, INF, local=local, quadratic=1)
    assert changes(dlp.repair(problem)) == [("R0", "lower", 8)]
    assert changes(dlp.repair(problem, "local_2")) == [("local_2", "upper", 21)]


def test_a_two_stage_program():
    program, plain = farm(row_lower=((2, 2), 90), row_upper=((2, 2), 99))  # too big a market
    rows = np.arange(plain.shape[0])
    assert_least(plain, dlp.repair(program), rows == 0)
    assert_least(plain, dlp.repair(program, "market[*]"), (rows > 0) & (rows % 3 == 0))


def test_generated_columns():
    def part(i):
        return {"c": np.ones(10), "A": np.array([np.ones(10), 10 * i + np.arange(10)]), "upper": 1}

    problem = dlp.Generated(part, 4, [15, -INF], [INF, 50])
    assert changes(dlp.repair(problem, 1)) == [("R1", "upper", sum(range(15)))]


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    solve = Inquiry.solve
    monkeypatch.setattr(Inquiry, "solve", lambda *a, **k: solve(*a, method="ipm", max_iter=3))
    found = dlp.repair(RUSH)
    assert (found.least, "a smaller one may exist" in str(found)) == (False, True)
    after = RUSH.replace(row_lower=found.row_lower, row_upper=found.row_upper)
    assert highs(after).status == "optimal"


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"move": "pant"}, "no row is named 'pant'; did you mean 'paint'?"),
        ({"move": "z*"}, "no row's name matches 'z*'"),
        ({"move": 4}, "below 4"),
        ({"move": []}, "no limit may move"),
        ({"move": {"paint": 0}}, "the weight of 'paint' is 0; give a number above 0"),
        ({"move_lower": "paint"}, "paint has no lower bound to move"),
        ({"vertex": True}, "vertex does not apply here"),
    ],
)
def test_bad_arguments_are_refused(keywords, message):
    with pytest.raises(dlp.InputError, match=re.escape(message)):
        dlp.repair(RUSH, **keywords)


def test_a_result_is_not_taken_for_a_choice():
    with pytest.raises(dlp.InputError, match="repair takes no result"):
        dlp.repair(RUSH, dlp.solve(RUSH))
