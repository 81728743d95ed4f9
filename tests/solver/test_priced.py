"""Column generation with the user's own pricing."""

from dataclasses import replace

import numpy as np
import pytest

import dlp
from dlp import Groups, InputError, Problem
from tests.reference import highs

INF = np.inf


def whole(maximize=False, seed=0):
    random = np.random.default_rng(seed)
    A, c = random.integers(0, 4, (6, 300)), random.uniform(1, 5, 300)
    A[0] += 1
    return Problem(c, A, [9, 9, 9, -INF, 8, 8], [12, INF, 9, 7, 8, INF], maximize=maximize)


def first(problem, count):
    return replace(problem, c=problem.c[:count], A=problem.A[:, :count], lower=0, upper=INF)


def oracle_over(problem, asked=None, margin=1e-9):
    def price(y, feasible):
        (asked if asked is not None else []).append((y, feasible))
        gain = y @ problem.A
        if feasible:
            gain = (gain - problem.c) * (-1 if problem.maximize else 1)
        if gain[best := gain.argmax()] <= margin:
            return None
        return {"c": problem.c[best], "A": problem.A[:, [best]], "names": [f"x{best}"]}

    return price


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("known", [0, 20])
def test_it_reaches_the_optimum_over_all_columns(maximize, known):
    problem, asked = whole(maximize), []
    result = dlp.solve(first(problem, known), price=oracle_over(problem, asked))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(highs(problem).objective)
    assert "oracle's word" in result.message
    numbers = [int(name[1:]) for name in result.added["names"]]
    np.testing.assert_array_equal(result.added["A"].toarray(), problem.A[:, numbers])
    assert problem.c[[*range(known), *numbers]] @ result.x == pytest.approx(result.objective)
    assert known or not asked[0][1]
    np.testing.assert_array_equal(asked[-1][0], result.y)
    assert result.details["oracle_calls"] == len(asked)
    assert [step.iteration for step in result.history] == list(range(1, result.iterations + 1))


def test_the_oracle_is_first_asked_between_the_old_prices_and_the_new():
    asked, costs = [], [4, 2]

    def price(y, _):
        asked.append(y[0])
        return {"c": costs.pop(0), "A": [[1]]} if costs else None

    assert dlp.solve(Problem(8, [[1]], 1, 1), price=price).objective == pytest.approx(2)
    assert asked == pytest.approx([8, 6, 4, 2])


def test_infeasible_rests_on_the_oracle_too():
    problem = replace(whole(), row_lower=[0, 50, 0, 0, 0, 0], row_upper=[1, *[INF] * 5])
    result = dlp.solve(first(problem, 1), price=oracle_over(problem))
    assert (result.status, "oracle's word" in result.message) == ("infeasible", True)
    assert (result.ray @ problem.A).max() <= 1e-9 * abs(result.ray).max()


def test_unbounded_needs_no_word():
    result = dlp.solve(Problem(1, [[1]], 1, INF), price=lambda *_: {"c": -1, "A": [[1]]})
    assert (result.status, result.ray.size) == ("unbounded", 2)


@pytest.mark.parametrize("feasible", [True, False])
def test_an_oracle_that_never_runs_out_gets_no_proof(feasible):
    costs = iter(range(5, 100))
    result = dlp.solve(
        Problem(1, [[int(feasible)]], 1, 1),
        price=lambda *_: {"c": next(costs), "A": [[1 if feasible else -1]]},
    )
    assert (result.status, result.ray) == ("inaccurate", None)
    assert "have it return None" in result.message


def test_a_bounded_column_that_is_given_again_is_not_doubled():
    result = dlp.solve(Problem(9, [[1]], 5, 5), price=lambda *_: {"c": 1, "A": [[1]], "upper": 2})
    assert (result.status, result.x.tolist()) == ("inaccurate", pytest.approx([3, 2]))


def test_limits_span_the_rounds():
    problem, steps = whole(), []
    price = oracle_over(problem)
    full = dlp.solve(first(problem, 20), price=price, callback=steps.append)
    assert tuple(steps) == full.history
    for limit in (0, full.iterations // 2, full.iterations - 1):
        result = dlp.solve(first(problem, 20), price=price, max_iter=limit)
        assert (result.status, result.iterations) == ("iteration_limit", limit)
    assert (
        dlp.solve(first(problem, 20), price=price, callback=lambda _: True).status == "interrupted"
    )


def test_a_vertex_has_prices_that_the_oracle_has_seen():
    problem, asked = whole(), []
    result = dlp.solve(first(problem, 20), price=oracle_over(problem, asked), vertex=True)
    assert result.basis.columns.size + result.basis.rows.size == 6
    np.testing.assert_array_equal(asked[-1][0], result.y)


def test_the_added_columns_complete_a_store(tmp_path):
    problem, lp, solution = whole(), tmp_path / "lp", tmp_path / "solution"
    dlp.write(lp, replace(first(problem, 20), column_names=[f"x{j}" for j in range(20)]))
    result = dlp.solve(lp, price=oracle_over(problem), output=solution)
    with dlp.Writer.append_to(lp) as writer:
        writer.append(**result.added)
    assert dlp.verify(lp, solution).confirmed


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"price": 3}, "price is 3"),
        ({"price": lambda *_: [1]}, "call 1 of price returned, it is a list"),
        ({"price": lambda *_: {"c": 0, "A": [[1], [1]]}}, "A has 2 rows"),
        ({"price": lambda *_: {"c": 0, "A": [[1]], "lower": 1}}, "exclude 0"),
        ({"price": lambda *_: {"c": 0, "A": [[1]], "groups": Groups([0])}}, "only columns"),
        ({"price": print, "checkpoint": "unused"}, "checkpoint cannot hold"),
        ({"price": print, "method": "golikov", "project": 0}, "project needs every column"),
    ],
)
def test_what_cannot_work_is_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        dlp.solve(Problem(1, [[1]], 1, 1), **keywords)
