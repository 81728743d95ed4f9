"""Whole answers: exactly within the limits, near to the best, and honestly labelled."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import dlp
from dlp.allocation import Limit, allocate, rounding
from dlp.allocation.near_ties import gather_core
from dlp.allocation.rounding import ExactTotals, round_balanced
from dlp.engine.launch import crew_for
from dlp.engine.parts import PartsSource
from dlp.model.options import Options
from dlp.model.vector import DenseVector
from dlp.sources.problem import as_source
from tests.allocations import assert_whole_and_exact, assignment, coupons, highs_optimum, matching

EQUATIONS = [
    Limit("cost", upper=4.8),
    Limit(by="offer", lower=2, upper=2),
    Limit("visits", lower=20),
]


@pytest.mark.parametrize(
    ("table", "keywords"),
    [
        coupons(8, 0),
        coupons(8, 1, group=None),
        coupons(8, 0, at_most=2, limits=EQUATIONS),
        coupons(8, 3, at_most=2, limits=EQUATIONS),
        assignment(8, 3),
        matching(8, 4),
    ],
)
def test_a_small_table_gets_the_best_whole_answer(table, keywords):
    result = allocate(table, **keywords, whole=True)
    assert_whole_and_exact(table, keywords, result.x)
    best = highs_optimum(table, keywords, whole=True)
    assert best != pytest.approx(highs_optimum(table, keywords))
    assert (result.objective, result.bound) == pytest.approx((best, best))
    assert (result.status, result.feasible) == ("optimal", True)
    assert result.message.endswith("the bound rests on HiGHS's search")


@pytest.mark.parametrize(("table", "keywords"), [coupons(400), assignment(400), matching(400)])
def test_a_core_of_some_groups_loses_less_than_one_groups_value(table, keywords, monkeypatch):
    monkeypatch.setattr(rounding, "CORE_COLUMNS", (800,))
    monkeypatch.setattr(rounding, "CORE_COLUMNS_PER_ROW", 0)
    result = allocate(table, **keywords, whole=True)
    assert_whole_and_exact(table, keywords, result.x)
    assert result.objective == pytest.approx(highs_optimum(table, keywords), rel=1 / 400)


def test_a_whole_optimum_is_proven_even_where_all_groups_tie():
    user, offer = np.divmod(np.arange(90), 3)
    table = pd.DataFrame({"user": user, "offer": offer, "value": 1.0})
    keywords = {"maximize": "value", "group": "user", "limits": [Limit(by="offer", upper=7)]}
    result = allocate(table, **keywords, whole=True)
    assert (result.status, result.objective) == ("optimal", 21)
    assert result.limits["count by offer"].use == {0: 7, 1: 7, 2: 7}


def test_a_violation_is_passed_on_until_it_finds_room():
    """Each job suits four agents, and every agent is needed, so room is many moves away."""
    random, jobs = np.random.default_rng(0), 2000
    agent = np.concatenate([random.permutation(jobs) for _ in range(4)])
    table = pd.DataFrame({"job": np.arange(agent.size) % jobs, "agent": agent, "cost": 1})
    limits = [Limit(by="agent", upper=1)]
    keywords = {"minimize": "cost", "group": "job", "at_least": 1, "limits": limits}
    result = allocate(table, **keywords, whole=True)
    assert (result.status, result.objective) == ("optimal", jobs)
    assert_whole_and_exact(table, keywords, result.x)


@pytest.mark.parametrize(("jobs", "agents", "width"), [(1000, 40, 1), (200, 8, 0)])
def test_many_narrow_ranges_are_met(jobs, agents, width):
    """The loads are a random assignment's. The ranges need fines that rise slowly, and the
    equations fines that rise quickly."""
    table, keywords = assignment(jobs, 0, agents=agents)
    agent_of = np.random.default_rng(0).integers(agents, size=jobs)
    loads = table[table.agent == agent_of[table.job]].groupby("agent").use.sum()
    keywords["limits"] = [Limit("use", by="agent", lower=loads - width, upper=loads)]
    result = allocate(table, **keywords, whole=True)
    assert result.feasible
    assert_whole_and_exact(table, keywords, result.x)
    assert result.objective <= 1.007 * highs_optimum(table, keywords)  # chains alone lose more


def test_the_errors_of_blocks_that_are_rounded_apart_are_mended(monkeypatch):
    """Every group ties and is fractional, and each block has errors of its own."""
    monkeypatch.setattr("dlp.allocation.settings.SCRATCH_BYTES", (100_000, 100_000))
    user, offer = np.divmod(np.arange(6000), 3)
    offer = 10 * offer + np.random.default_rng(0).integers(10, size=user.size)
    table = pd.DataFrame({"user": user, "offer": offer, "value": 1.0})
    limits = [Limit(by="offer", lower=60, upper=60)]
    keywords = {"maximize": "value", "group": "user", "limits": limits}
    result = allocate(table, **keywords, whole=True)
    assert (result.status, result.objective) == ("optimal", 30 * 60)
    assert_whole_and_exact(table, keywords, result.x)


def test_a_limit_that_one_search_leaves_broken_gets_another(monkeypatch):
    """The first core has only groups near to a tie, and lacks the one that can mend the limit."""
    monkeypatch.setattr(rounding, "CORE_COLUMNS", (20, 20))
    monkeypatch.setattr(rounding, "CORE_COLUMNS_PER_ROW", 0)
    size, value = np.zeros(500), np.append([4.0, 4.0, -50.0], np.full(497, 0.001))
    size[:3] = 2, 2, 1
    table, limit = {"size": size, "value": value}, Limit("size", lower=3, upper=3)
    result = allocate(table, maximize="value", limits=limit, whole=True)
    assert result.feasible
    assert result.objective == pytest.approx(4 - 50 + 0.497)


def test_the_search_wins_back_most_of_what_rounding_loses():
    table, keywords = matching(1500, 2)
    result = allocate(table, **keywords, whole=True)
    assert_whole_and_exact(table, keywords, result.x)
    loss = highs_optimum(table, keywords) - result.objective
    assert loss < 0.1 * table.value.mean()  # over twice the mean without the search


@pytest.mark.parametrize("tol", [1e-5, 1e-8])
def test_only_about_one_group_to_a_limit_keeps_fractional_shares(tol):
    """As at a vertex, though an interior point leaves a little on every row."""
    table, keywords = assignment(400)
    x = allocate(table, **keywords, tol=tol).x
    assert np.count_nonzero(x % 1) <= 2 * 4


def test_small_shares_that_the_optimum_needs_are_kept():
    table = {"value": [3.0, 2.0, 0.5, 0.1], "cost": [1.0, 1.0, 1.0, 1.0]}
    for small in 1e-4, 5e-7:
        result = allocate(table, maximize="value", limits=Limit("cost", upper=1 + small))
        assert result.status == "optimal"
        assert result.x.tolist() == [1, pytest.approx(small, abs=2e-8), 0, 0]


def test_a_limit_that_does_not_bind_has_no_price():
    table, keywords = coupons(40)
    keywords["limits"].append(Limit("value", upper=1000))
    assert allocate(table, **keywords).limits["value"].price == 0


def test_where_there_is_no_whole_answer_it_says_so(tmp_path):
    limit = Limit("size", lower=3, upper=3, name="load")
    table, output = {"size": [2, 2, 4]}, tmp_path / "out.csv"
    result = allocate(table, maximize="size", limits=limit, whole=True, output=output)
    assert (result.status, result.feasible, result.loss) == ("inaccurate", False, None)
    assert result.message.startswith("rounding found no whole answer")
    assert result.message.endswith("load exactly 3")
    assert result.x @ table["size"] == pytest.approx(3)
    assert not output.exists()


def test_a_limit_is_kept_to_the_last_bit():
    table = {"value": [1, 1], "cost": [1.0, 1e-20]}
    result = allocate(table, maximize="value", limits=Limit("cost", upper=1), whole=True)
    assert (result.objective, result.feasible) == (1, True)


def in_parts(problem, blocks):
    source = as_source(problem, blocks)
    with crew_for(Options(threads=1)) as crew:
        return PartsSource(crew.blocks(source), source.outline)


def test_totals_are_exact_across_blocks():
    random = np.random.default_rng(0)
    A = random.normal(size=(3, 200)) * 10.0 ** random.integers(-30, 30, (3, 200))
    x = random.integers(0, 2, 200).astype(float)
    exact = ExactTotals.of(in_parts(dlp.Problem(0, A, None, 1), 7), DenseVector(x))
    sums = [sum(map(Fraction, row[x == 1])) for row in A]
    rounded = np.array(sums, float)
    assert exact.rounded().tolist() == rounded.tolist()
    rests = [float(total - Fraction(near)) for total, near in zip(sums, rounded, strict=True)]
    assert exact.minus(rounded).tolist() == rests


@pytest.mark.parametrize(("total", "least", "most"), [(1, 1, 1), (0.6, 0, 1), (2.5, 2, 3)])
def test_errors_stay_small_however_many_groups_are_fractional(total, least, most):
    random, groups, k, m = np.random.default_rng(0), 20_000, 8, 10
    x = random.uniform(0.5, 1, (groups, k))
    x = (x * total / x.sum(axis=1, keepdims=True)).ravel()
    rows, data = random.integers(0, m, x.size), random.random(x.size)
    A, chosen = (np.arange(x.size + 1), rows, data), np.zeros(x.size, bool)
    quota = np.full(groups, least), np.full(groups, most)
    round_balanced(k * np.arange(groups + 1), *quota, A, x, np.ones(m), np.zeros(m), chosen)
    assert set(chosen.reshape(groups, k).sum(axis=1)) == {least, most}
    # Rounding each group at random would leave errors of about 25.
    assert abs(np.bincount(rows, data * (chosen - x))).max() < 3


def test_a_group_that_can_mend_a_row_goes_before_any_tie():
    """Column 7 alone is in the broken row, and it is the only one that is far from a tie."""
    c, A = 100.0 * (np.arange(50) == 7), [np.arange(50) == 7]
    source, x = in_parts(dlp.Problem(c, np.array(A, float), 1, 1, upper=1), 4), np.zeros(50)
    asked = np.zeros(1), 5, np.array([True]), 1e-6, 0
    assert 7 in gather_core(source, DenseVector(x), *asked).columns
