import pickle
import re

import numpy as np
import pandas as pd
import pytest

import dlp
from dlp import Limit
from dlp.allocation.layout import Nested
from dlp.allocation.revisiting import TableModel
from tests.allocations import coupons, highs_optimum


def homes(count=150):
    """Each household has two users, with one offer each. The second user's costs 3."""
    user = np.arange(2 * count)
    return pd.DataFrame(
        {"user": user, "home": user // 2, "profit": 1 + user % 7, "cost": 1 + 2 * (user % 2)}
    )


def changes(repair):
    return [(each.name, each.key, each.side, each.new) for each in repair.changes]


def test_the_least_budget_is_that_of_highs():
    table, keywords = coupons(300, at_least=1)
    budget, *others = keywords["limits"]
    keywords["limits"] = [Limit(budget.column, upper=20), *others]
    result = dlp.allocate(table, **keywords)
    assert result.status == "infeasible"
    assert ".repair()" in str(result)
    cheapest = {"minimize": "cost", "group": "user", "at_least": 1, "limits": others}
    least = highs_optimum(table, cheapest)

    found = pickle.loads(pickle.dumps(result)).repair("cost")
    ((name, key, side, new),) = changes(found)
    assert (name, key, side) == ("cost", None, "upper")
    assert least <= new <= least + 0.01 * (least - 20)
    keywords["limits"] = found.limits
    assert found.objective == pytest.approx(highs_optimum(table, keywords))
    assert dlp.allocate(table, **keywords).status == "optimal"


def test_a_rule_of_at_most_one_moves_only_if_named():
    limits = [Limit(by="home", upper=1), Limit(lower=151)]
    keywords = {"maximize": "profit", "group": "user"}
    result = dlp.allocate(homes(), **keywords, limits=limits)
    assert changes(result.repair({"count": 1000, "count by home": 1}))[0][0] == "count by home"
    assert changes(result.repair()) == [("count", None, "lower", 150)]
    # That household's rule had implied its users', and was one of the LP's groups.
    found = result.repair("count by home[17]")
    assert changes(found) == [("count by home", 17, "upper", 2)]
    assert "raise the upper limit of count by home 17 from 1 to 2 (+100%)" in str(found)
    expected = highs_optimum(homes(), {**keywords, "limits": found.limits})
    assert found.objective == pytest.approx(expected)


def test_a_users_rule_is_not_lost_when_the_households_moves():
    table = pd.concat([homes(), homes()])  # two offers a user
    limits = [Limit(by="home", upper=1), Limit(lower=152)]
    result = dlp.allocate(table, maximize="profit", group="user", limits=limits)
    with result._model.opened(np.arange(151) == 17, {}) as (lp, _):
        assert isinstance(lp.layout, Nested)
    found = result.repair("count by home[17]")
    assert not found.mends
    others = {("count by home", home) for home in range(150) if home != 17}
    assert {(each.name, each.key) for each in found.conflict} == {("count", None), *others}


def test_the_whole_conflict_is_data():
    limits = [Limit(by="home", lower=1), Limit("cost", upper=7.5)]
    result = dlp.allocate(homes(8), maximize="profit", group="user", limits=limits)
    assert result.message.endswith("and 4 more")
    expected = {("cost", None, "upper", 7.5), *(("count by home", h, "lower", 1) for h in range(8))}
    assert set(result.conflict) == expected
    assert len(result.conflict.table()) == len(result.conflict) == 9
    assert "  count by home 7 at least 1" in str(result.conflict).splitlines()


def test_every_short_group_is_listed():
    table = {"job": list("abacdd"), "cost": np.ones(6)}
    result = dlp.allocate(table, minimize="cost", group="job", at_least=2, at_most=2)
    expected = [("at_least", "b", "lower", 2), ("at_least", "c", "lower", 2)]
    assert list(result.conflict) == list(result.repair().conflict) == expected


def test_for_a_whole_answer_a_count_stays_whole():
    limits = [Limit("cost", upper=2.5), Limit(lower=4)]
    result = dlp.allocate(homes(8), maximize="profit", limits=limits, whole=True)
    found = result.repair("count")
    assert changes(found) == [("count", None, "lower", 2)]
    assert "a whole answer may need" in str(found)


@pytest.mark.parametrize(
    ("move", "message"),
    [
        ("price", "no limit is named 'price'; the limits are 'cost', 'count by home'"),
        ("cost[1]", "the limit 'cost' has no keys"),
        ("count by home[9]", "the limit 'count by home' has no key '9'"),
        (0, "a limit is given as 0; give its name"),
    ],
)
def test_a_bad_name_is_refused_before_the_table_is_read(move, message, monkeypatch):
    limits = [Limit("cost", upper=1), Limit(by="home", lower=1)]
    result = dlp.allocate(homes(2), maximize="profit", limits=limits)
    monkeypatch.delattr(TableModel, "opened")
    with pytest.raises(dlp.InputError, match=re.escape(message)):
        result.repair(move)
