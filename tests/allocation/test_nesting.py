"""Limits with a key for every few rows. Each answer is judged on the plain model."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dlp
from dlp.allocation import Limit, allocate, formulation, pipeline
from dlp.solver.read_write import open_source
from tests.allocations import (
    assert_keeps_limits,
    assert_whole_and_exact,
    highs_optimum,
    rows_of,
    shuffled,
)

BUDGET = Limit("cost", upper=20)


def town(users=600, seed=0):
    """Users have one to four rows. They live in homes, and those in streets. Seats cross them."""
    random = np.random.default_rng(seed)
    user, offer = np.nonzero(random.random((users, 4)) < [1, 0.6, 0.6, 0.6])
    home = random.integers(users // 2, size=users)[user]
    columns = {"user": user, "offer": offer, "home": home, "street": home // 2}
    columns["seat"] = random.integers(users, size=user.size)
    columns["value"], columns["cost"] = random.random((2, user.size))
    columns["gain"], columns["one"] = random.normal(size=user.size), np.ones(user.size)
    return shuffled(columns, random)


def once(by):
    return Limit(by=by, upper=1)


@pytest.fixture
def outlines(monkeypatch):
    """Of the LPs that reach the solver, which then has all the memory that it wants."""
    seen = []

    def solve(problem, **keywords):
        with open_source(problem) as source:
            seen.append(source.outline)
        return dlp.solve(problem, **{**keywords, "memory_limit": None})

    monkeypatch.setattr(pipeline, "solve", solve)
    return seen


def on_plain_rows(table, keywords, of_limits, of_groups):
    """As `rows_of` orders them."""
    if not keywords.get("group"):
        return of_limits
    ids = table[keywords["group"]].unique()
    if of_groups is None or not of_groups.size:
        of_groups = np.zeros(ids.size)
    return np.append(of_limits, of_groups[np.argsort(ids)])


def least_cost(c, y, A, lower, upper):
    """The bound on c'x that the multipliers y prove, for shares in [0, 1]."""
    y = np.where(abs(y) > 1e-9 * abs(y).max(), y, 0.0)
    return y[y > 0] @ lower[y > 0] + y[y < 0] @ upper[y < 0] + (c - y @ A).clip(None, 0).sum()


def assert_proven(table, keywords, result):
    A, lower, upper = rows = rows_of(table, keywords)
    if (optimum := highs_optimum(table, keywords)) is None:
        assert result.status == "infeasible"
        ray = on_plain_rows(table, keywords, result.ray, result.group_ray)
        assert least_cost(0, ray, *rows) > 0
        return
    sense = -1 if "maximize" in keywords else 1
    if "whole" not in result.details or result.details["whole"]["bound_rests_on"] == "relaxation":
        assert result.bound == pytest.approx(optimum, rel=1e-6, abs=1e-6)
    else:
        assert result.details["whole"]["relaxation"] == pytest.approx(optimum, rel=1e-6, abs=1e-6)
        best = highs_optimum(table, keywords, whole=True)
        assert sense * optimum < sense * result.bound <= sense * best + 1e-6
    c = table[keywords.get("maximize") or keywords["minimize"]].to_numpy()
    y = on_plain_rows(table, keywords, result.y, result.group_duals)
    assert sense * least_cost(sense * c, sense * y, *rows) == pytest.approx(optimum, abs=1e-4)
    assert result.objective == pytest.approx(c @ result.x)
    assert_keeps_limits(table, keywords, result.x)
    for name, expected in (("use", A @ result.x), ("lower", lower), ("upper", upper)):
        found = np.hstack([pd.Series(getattr(each, name)) for each in result.limits.values()])
        assert_allclose(found, expected[: result.y.size], atol=1e-9)


def solved(table, **keywords):
    keywords = {"maximize": "value", **keywords}
    assert_proven(table, keywords, result := allocate(table, **keywords))
    return result


@pytest.mark.parametrize(
    ("keywords", "unit"),
    [
        ({"group": "user", "limits": [once("home")]}, "home"),
        ({"group": "home", "limits": [once("user")]}, "home"),
        ({"group": "home", "at_least": 1, "limits": [once("user")]}, "home"),
        ({"limits": [once("user")]}, "user"),
        ({"limits": [once("home"), once("street"), once("user")]}, "street"),
        ({"group": "home", "limits": [once("street"), once("user")]}, "street"),
        ({"group": "user", "at_most": 2, "limits": [once("home")]}, "home"),
        ({"group": "user", "limits": [Limit("one", by="home", upper=1)]}, "home"),
        ({"group": "user", "limits": [Limit(by="home", lower=1), once("home")]}, "home"),
        ({"group": "user", "limits": [Limit(by="user", lower=0.1)]}, "user"),
        ({"group": "home", "limits": [Limit("cost", by="user", upper=1)]}, "home"),
        ({"group": "user", "at_least": 0.1, "limits": [Limit(by="home", lower=0.1)]}, "user"),
    ],
)
def test_rules_that_nest_leave_the_solver_only_the_budget(keywords, unit, outlines):
    table = town()
    result = solved(table, **{**keywords, "limits": [*keywords["limits"], Limit("cost", upper=80)]})
    assert result.status == "optimal"
    assert (outlines[0].rows, outlines[0].local_rows) == (1, table[unit].nunique())


def test_only_the_users_who_are_in_two_homes_keep_their_rows(outlines):
    table = town()
    movers = table[table.offer == 1].index[:5]
    table.loc[movers, "home"] = table.home.iloc[-5:].to_numpy()
    solved(table, group="user", limits=[once("home"), BUDGET])
    assert outlines[0].rows == 1 + 5


def test_only_the_homes_with_more_users_than_places_keep_their_rows(outlines):
    table = town()
    solved(table, group="user", limits=[Limit(by="home", upper=2), BUDGET])
    assert outlines[0].rows <= 1 + (table.groupby("home").user.nunique() > 2).sum()


def test_homes_and_users_are_groups_side_by_side(outlines, tmp_path):
    table = town()
    homes = pd.DataFrame({"home": table.home.unique()})
    homes["upper"] = np.where(homes.home % 5, 1, np.inf)
    homes.to_csv(tmp_path / "homes.csv", index=False)
    limit = Limit(by="home", upper=homes.set_index("home").upper)
    result = solved(table, group="user", limits=[limit, BUDGET])
    limit = Limit(by="home", upper=tmp_path / "homes.csv")
    assert_array_equal(
        allocate(table, maximize="value", group="user", limits=[limit, BUDGET]).y, result.y
    )
    assert [outline.rows for outline in outlines] == [1, 1]


def test_of_rules_that_cross_the_one_with_fewer_keys_that_can_bind_stays(outlines):
    table = town()
    solved(table, group="home", limits=[once("seat")])
    assert outlines[0].rows <= table.home.nunique() < (table.seat.value_counts() > 1).sum()


def random_case(seed, whole):
    random = np.random.default_rng(seed)
    table, pick = town(450, seed), lambda *options: options[random.integers(len(options))]
    table.loc[: pick(-1, -1, 8), "home"] = table.home.iloc[-1]
    keywords = {pick("maximize", "minimize"): pick("value", "gain"), "whole": whole}
    keywords["limits"] = [Limit("cost", upper=pick(5, 60, 200))]
    for _ in range(pick(1, 2, 3)):
        by, column = (
            pick("user", "home", "home", "street", "seat"),
            pick(None, None, None, "one", "cost", "gain"),
        )
        keys = table[by].unique()
        upper = pick(
            1,
            1,
            1,
            2,
            1.5,
            None,
            dict(zip(keys, random.choice([1, 1, 2, np.inf], keys.size), strict=True)),
        )
        floors = dict(
            zip(
                keys,
                random.choice([1, 0, -1], keys.size, p=[0.03, 0.77, 0.2])
                * (1 if column in (None, "one") else 0.02),
                strict=True,
            )
        )
        lower = (
            pick(floors, 0.05, 1) if upper is None else pick(None, None, None, None, 0, floors, 1)
        )
        keywords["limits"].append(Limit(column, by=by, lower=lower, upper=upper))
    if group := pick(None, "user", "user", "home"):
        least, most = pick((0, 1), (0, 1), (0, 1), (0, 2), (1, 1), (1, None), (0, None))
        keywords |= {"group": group, "at_least": least, "at_most": most}
    return table, keywords


@pytest.mark.parametrize("seed", range(40))
def test_any_mix_of_rules_agrees_with_highs(seed):
    table, keywords = random_case(seed, whole := seed % 4 == 0)
    assert_proven(table, keywords, result := allocate(table, **keywords))
    if whole and result.feasible:
        assert_whole_and_exact(table, keywords, result.x)


@pytest.mark.parametrize("rule", [once("home"), Limit(by="home", upper=2), once("seat")])
def test_a_whole_answer_keeps_every_rule_and_loses_little(rule):
    table, keywords = town(), {"group": "user", "limits": [rule, BUDGET]}
    result = solved(table, **keywords, whole=True)
    assert_whole_and_exact(table, keywords, result.x)
    assert result.loss < 0.5  # the mean value of one row


def test_a_weighted_row_that_is_implied_only_to_rounding_is_kept_to_the_last_bit():
    """Five times 0.1 is 0.5 in floating point, and a little more in truth."""
    user = np.arange(1200) // 6
    table = pd.DataFrame({"user": user, "value": 1.0, "cost": 0.1})
    limit = Limit("cost", by="user", upper=0.5)
    result = allocate(table, maximize="value", group="user", at_most=5, limits=limit, whole=True)
    assert (result.feasible, result.objective) == (True, 4 * 200)


def test_nested_rules_go_through_the_external_sort(outlines):
    table = town(9000)
    table["home"] = "h" + table.home.astype(str)
    keywords = {"group": "user", "limits": [once("home"), Limit("cost", upper=1e4)], "whole": True}
    result = solved(table, **keywords, memory_limit="8MB")
    assert result.objective == pytest.approx(table.groupby("home").value.max().sum())
    assert outlines[0].rows == 1
    assert len(outlines[0].extents) > 1


def test_a_checkpoint_of_the_lp_with_a_row_for_every_key_still_resumes(tmp_path, monkeypatch):
    table, keywords = town(), {"group": "user", "limits": [once("home"), BUDGET]}
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(formulation, "may_nest", lambda *_: False)
        solved(table, **keywords, checkpoint=tmp_path / "saved")
    assert "from the checkpoint" in solved(table, **keywords, checkpoint=tmp_path / "saved").message
    with pytest.raises(dlp.StoreError, match="another problem"):
        solved(table[1:], **keywords, checkpoint=tmp_path / "saved")


@pytest.mark.parametrize(
    ("rows", "rules", "digest"),
    [
        (3000, [], "4a8c6a8fb296bf6cddedde4bae68dbcf"),
        (40_000, [], "977c3c12eae10d17443a190c87a0afc3"),
        (40_000, [once("home")], "35de44c5320a6fa8a791171bc7eeb7e8"),
    ],
)
def test_a_checkpoint_under_a_releases_digest_resumes(
    rows, rules, digest, outlines, tmp_path, monkeypatch
):
    """A release gave these digests. It wrote the larger tables to a store, and took that one's."""
    row = np.arange(rows)
    table = {"user": row * 7 % (rows // 4), "value": row * 37 % 1009 / 8, "cost": row % 13.0}
    table["home"] = table["user"] // 2
    asked = {"group": "user", "limits": [Limit("cost", upper=rows / 4), *rules]}
    asked |= {"maximize": "value", "memory_limit": "10MB", "checkpoint": tmp_path / "saved"}
    with monkeypatch.context() as release:
        release.setattr("dlp.solver.checkpointing.identify", lambda _: digest)
        allocate(table, **asked)
    assert "from the checkpoint" in allocate(table, **asked).message


def test_ids_and_keys_that_mostly_differ_are_still_matched_and_checked():
    size = 12_000
    names = pd.Series(np.arange(size) % 9000).map("k{}".format)
    table = pd.DataFrame({"user": names, "home": names.replace("k8999", "K1"), "value": 1.0})
    with pytest.warns(dlp.DlpWarning, match="row 8999 .* 'K1' and 'k1' are taken as two keys"):
        result = allocate(table, maximize="value", group="user", limits=Limit(by="home", upper=2))
    assert (result.objective, result.y.size, result.group_duals.size) == (9000, 9000, 9000)


def test_an_infeasible_allocation_names_the_limits_and_the_rule():
    table = town()
    result = solved(table, group="user", limits=[once("home"), Limit(lower=400)])
    assert "for each user and count by home for " in result.message
    assert result.message.endswith(f" of its {table.home.nunique()} keys: count at least 400")

    floors = dict.fromkeys(table.home, 0) | {(home := int(table.home[0])): 99}
    result = solved(table, limits=[Limit(by="home", lower=floors), BUDGET], whole=True)
    assert result.message == f"this limit cannot be kept: count by home {home} at least 99"


def test_a_warm_start_matches_keys_by_their_text(monkeypatch):
    table, limits = town(), [Limit(by="home", upper=2), Limit("cost", by="offer", upper=9)]
    first, starts = solved(table, group="user", limits=limits), []
    monkeypatch.setattr(
        pipeline,
        "solve",
        lambda lp, **given: starts.append(given["warm_start"][1]) or dlp.solve(lp, **given),
    )
    later = table[table.offer > 0].astype({"offer": str})
    solved(later, group="user", limits=limits, warm_start=first)
    assert_array_equal(starts[0][-3:], first.y[-3:])


@pytest.mark.parametrize("limits", [[BUDGET], [once("home"), BUDGET]])
def test_the_tables_of_a_result_are_of_the_users_model_in_the_tables_order(limits):
    table, keywords = town(), {"group": "user", "limits": limits}
    result = solved(table, **keywords)
    A, y = rows_of(table, keywords)[0], on_plain_rows(table, keywords, result.y, result.group_duals)
    assert_allclose(result.row_table().activity, (A @ result.x)[: result.y.size])
    assert_allclose(result.reduced_costs, table.value - y @ A, atol=1e-12)
    assert pickle.loads(pickle.dumps(result)).limits == result.limits


@pytest.mark.parametrize(
    "rising",
    [
        ["-3", "007", "7", "7.5", "1e1", "1_1", "B", "a", "inf", "é"],
        [-2, 9, 10, 2**62, 2**62 + 1],
        [-0.5, 2.0, 10.25],
        ["\0a", "a"],
    ],
)
def test_keys_rise_by_value_and_then_as_text(rising):
    table = {"key": rising[::-1], "value": np.ones(len(rising))}
    assert (
        list(allocate(table, maximize="value", limits=once("key")).limits["count by key"].use)
        == rising
    )


def test_two_rules_that_cross_are_a_transport_problem_though_some_keys_are_left_out():
    result = solved(town(9200), group="user", limits=[once("seat")])
    assert result.method == "network"
