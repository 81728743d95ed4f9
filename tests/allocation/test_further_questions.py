"""Saved runs, saved models, curves, and how a result reads."""

import io
import json
import re
from dataclasses import replace

import highspy
import numpy as np
import pandas as pd
import pytest

import dlp
from dlp import Limit
from dlp.allocation import pipeline
from tests.allocation.test_infeasible import homes
from tests.allocations import OFFERS, coupons, highs_optimum

TABLE = pd.read_csv(io.StringIO(OFFERS), dtype={"user": str})

VERSION_1 = """{"format": "dlp-allocation", "version": 1, "note": "unknown fields are ignored",
 "prices": {"gone": 4, "cost": 0.5, "count by offer": {"small": 2, "huge": 9}}}"""
"""Every later release must read this."""


def best_offers(limits=(), **keywords):
    limits = [Limit("cost", upper=7), *limits]
    return dlp.allocate(TABLE, maximize="profit", group="user", limits=limits, **keywords)


@pytest.fixture
def starts(monkeypatch):
    """The y that each allocation's solve starts from."""
    seen, solve = [], pipeline.solve

    def spy(source, **keywords):
        seen.append(keywords["warm_start"] and keywords["warm_start"][1].tolist())
        return solve(source, **keywords)

    monkeypatch.setattr(pipeline, "solve", spy)
    return seen


def test_a_run_starts_from_a_saved_one(tmp_path, starts):
    best_offers().save(path := tmp_path / "run.json")
    prices = {"cost": pytest.approx(2 / 3)}
    assert json.loads(path.read_text()) == {
        "format": "dlp-allocation",
        "version": 1,
        "prices": prices,
    }
    result = best_offers([Limit(by="offer", upper=3)], warm_start=path)
    assert result.objective == pytest.approx(35 / 3)
    with pytest.raises(dlp.InputError, match="already exists"):
        result.save(path)
    path.write_text(VERSION_1)
    best_offers([Limit(by="offer", upper=3)], warm_start=path)
    assert starts == [None, pytest.approx([2 / 3, 0, 0]), [0.5, 0, 2]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (OFFERS, "is not a saved run"),
        ("[]", "is not a saved run"),
        (VERSION_1.replace('"version": 1', '"version": 2'), "upgrade dlp"),
        (VERSION_1.replace("0.5", "NaN"), "a price of 'cost' is not a number"),
        (VERSION_1.replace("9", '"9"'), "a price of 'count by offer' is not a number"),
    ],
)
def test_a_bad_saved_run_is_refused_before_the_table_is_opened(text, message, tmp_path):
    (path := tmp_path / "run.json").write_text(text, encoding="utf-8")
    with pytest.raises(dlp.InputError, match=message):
        dlp.allocate("none.csv", maximize="profit", warm_start=path)


@pytest.mark.parametrize(("whole", "optimum"), [(False, 35 / 3), (True, 11)])
def test_highs_solves_the_saved_model(whole, optimum, tmp_path):
    best_offers([Limit(by="offer", upper=3)], whole=whole).write_model(tmp_path / "model.mps")
    solver = highspy.Highs()
    solver.silent()
    solver.readModel(str(tmp_path / "model.mps"))
    solver.run()
    assert solver.getObjectiveValue() == pytest.approx(optimum)
    assert solver.getLp().row_names_[:3] == [
        "cost",
        "count_by_offer[large]",
        "count_by_offer[small]",
    ]


def test_a_stored_model_has_every_key_and_names_the_tables_rows(tmp_path):
    table = homes().sample(frac=1, random_state=0)
    keywords = {"maximize": "profit", "group": "user", "limits": [Limit(by="home", upper=1)]}
    dlp.allocate(table, **keywords).write_model(tmp_path / "model.zarr")
    problem = dlp.read(tmp_path / "model.zarr")
    rows = [int(name.removeprefix("x")) for name in problem.column_names]
    assert problem.c.tolist() == table.profit.iloc[rows].tolist()
    assert (problem.shape, len(problem.groups)) == ((150, 300), 300)
    assert dlp.solve(problem).objective == pytest.approx(highs_optimum(table, keywords))


def test_a_curve_by_hand():
    curve = best_offers([Limit(lower=2)]).vary("cost", upper=[1, 5, 7, 10, 20])
    assert curve.statuses == ("infeasible", *["optimal"] * 4)
    assert curve.objectives == pytest.approx([np.nan, 9.5, 35 / 3, 79 / 6, 13.5], nan_ok=True)
    assert curve.table().price.tolist()[1:] == [*map(pytest.approx, (1.5, 2 / 3, 1 / 6)), 0]
    assert str(curve).splitlines()[1].split() == ["1", "infeasible"]
    line = curve.plot().axes[0].lines[0]
    assert line.get_xydata()[1] == pytest.approx([5, 9.5])


@pytest.mark.parametrize(
    ("name", "sides"),
    [("count by offer", ["upper"]), ("count by offer[3]", ["lower"]), ("cost", ["lower", "upper"])],
)
def test_a_curve_against_highs(name, sides):
    table, keywords = coupons(200)
    curve = dlp.allocate(table, **keywords).vary(name, **dict.fromkeys(sides, (45, 55)))
    for bound, objective in zip((45, 55), curve.objectives, strict=True):
        new = {0: 25, 1: 25, 2: 25, 3: bound} if name.endswith("]") else bound
        limits = [
            replace(each, **dict.fromkeys(sides, new)) if name.startswith(each.title) else each
            for each in keywords["limits"]
        ]
        expected = highs_optimum(table, {**keywords, "limits": limits})
        assert objective == pytest.approx(np.nan if expected is None else expected, nan_ok=True)


def test_a_key_that_was_left_out_of_the_lp_can_be_varied():
    table, limits = homes(), [Limit("cost", by="home", upper=4)]  # which cannot bind
    result = dlp.allocate(table, maximize="profit", group="user", limits=limits)
    curve = result.vary("cost by home[0]", upper=[0, 1, 2.5, 9])
    assert curve.objectives - table.profit.sum() == pytest.approx([-3, -2, -1, 0], abs=1e-4)


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ({}, "give the bounds to try as lower= or as upper="),
        ({"upper": 3}, "a list of one or more finite numbers"),
        ({"upper": [np.nan]}, "a list of one or more finite numbers"),
        ({"lower": [1, 8]}, "cost cannot be at least 8 and at most 7"),
    ],
)
def test_a_bad_range_is_refused(bounds, message):
    with pytest.raises(dlp.InputError, match=re.escape(message)):
        best_offers().vary("cost", **bounds)


@pytest.mark.parametrize("unit", [1, 1e12])
def test_a_price_of_zero_is_zero_and_a_small_one_stays(unit):
    """The count has so little slack that only its price shows it not to bind."""
    table = TABLE.assign(cost=TABLE.cost * unit)
    limits = [Limit("cost", upper=7 * unit), Limit(upper=3.003)]
    result = dlp.allocate(
        table, maximize="profit", group="user", limits=limits, method="ipm", tol=1e-7
    )
    assert result.limits["cost"].price * unit == pytest.approx(2 / 3, rel=1e-4)
    assert "(at most 3.003), price 0\n" in str(result)


@pytest.mark.parametrize(
    ("status", "cause"), [("inaccurate", ""), ("time_limit", "time ran out; ")]
)
def test_a_whole_answer_does_not_read_as_a_failure(status, cause):
    ended = {"status": dlp.Status(status), "message": f"{cause}all is kept", "bound": 11.5}
    result = replace(best_offers(whole=True), **ended)
    status_line = str(result).splitlines()[0]
    assert status_line.startswith("status      feasible: ")
    assert ("time ran out" in status_line, result.message in str(result)) == (False, True)
    assert repr(result).startswith("<Allocation feasible: objective 11, within 0.5 of the best")
    assert not re.search(f"{status}|residuals", str(result) + result._repr_html_())


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"gap": 0.1}, "gap is for whole answers"),
        ({"gap": -1, "whole": True}, "gap is -1"),
        ({"gap": "1%", "whole": True}, "gap is '1%'"),
    ],
)
def test_a_bad_gap_is_refused(keywords, message):
    with pytest.raises(dlp.InputError, match=message):
        best_offers(**keywords)
