"""From a table to its shares, limits and chosen rows."""

import io
import re
import sys
import tempfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dlp
from dlp.allocation import Limit, allocate, pipeline
from tests.allocations import (
    OFFERS,
    assert_keeps_limits,
    assert_whole_and_exact,
    assignment,
    coupons,
    highs_optimum,
    rows_of,
)

BUDGET = Limit("cost", upper=7)


@pytest.fixture
def offers():
    return pd.read_csv(io.StringIO(OFFERS), dtype={"user": str})


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "offers.csv").write_text(OFFERS, encoding="utf-8")


def best_offers(table="offers.csv", limits=(BUDGET,), **keywords):
    return allocate(table, **{"maximize": "profit", "group": "user", **keywords}, limits=limits)


def test_an_allocation_worked_out_by_hand():
    result = best_offers(limits=[BUDGET, Limit(by="offer", upper=2.5, name="stock")])
    assert isinstance(result, dlp.Result)
    assert (result.status, result.feasible) == ("optimal", True)
    assert result.objective == pytest.approx(35 / 3)
    assert_allclose(result.x, [2 / 3, 1 / 3, 0, 1, 1, 0], rtol=1e-6)
    assert_allclose(result.group_duals, [7 / 3, 10 / 3, 4 / 3], rtol=1e-6)
    cost, stock = result.limits.values()
    assert (cost.use, cost.price, cost.upper) == pytest.approx((7, 2 / 3, 7))
    assert stock.use == pytest.approx({"small": 5 / 3, "large": 4 / 3})
    assert stock.price == {"small": 0, "large": 0}
    assert "cost: use 7 (at most 7), price 0.666667" in str(result)
    assert "stock &#x27;small&#x27;: use 1.66666" in result._repr_html_()
    assert result.chosen().to_pydict() == {
        "user": ["007", "007", "7", "Zoë"],
        "offer": ["small", "large", "large", "small"],
        "profit": [3, 5, 6, 2],
        "cost": [1, 4, 4, 1],
        "share": pytest.approx([2 / 3, 1 / 3, 1, 1]),
    }


@pytest.mark.parametrize(
    ("table", "keywords"),
    [
        coupons(40),
        coupons(40, at_most=2),
        coupons(40, at_most=None),
        coupons(40, at_least=0.5, at_most=1.5),
        coupons(40, group=None),
        coupons(40, limits=[]),
        assignment(30),
    ],
)
def test_the_optimum_is_that_of_highs(table, keywords):
    result = allocate(table, **keywords)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(highs_optimum(table, keywords), rel=1e-7)
    objective = table[keywords.get("maximize") or keywords["minimize"]]
    assert result.objective == pytest.approx(objective @ result.x, rel=1e-12)
    assert_keeps_limits(table, keywords, result.x)
    uses = [np.ravel(pd.Series(usage.use)) for usage in result.limits.values()]
    totals = (rows_of(table, keywords)[0] @ result.x)[: result.y.size]
    assert_allclose(np.concatenate([[], *uses]), totals)


@pytest.mark.parametrize("ids", [lambda user: user, lambda user: "u" + user.astype(str)])
def test_a_table_beyond_memory_is_sorted_in_bins_and_put_back(ids, tmp_path, monkeypatch):
    """Few groups, of many rows each, keep the solve short."""
    random, size = np.random.default_rng(0), 40_000
    user, value = pd.Series(random.integers(-20, 20, size) << 32), random.random(size)
    table = pd.DataFrame({"user": ids(user), "value": value, "row": np.arange(size)})
    table.to_parquet("table.parquet")
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    blocks = []

    def solve(problem, **keywords):
        blocks.append(len(problem.outline.extents))
        return dlp.solve(problem, **{**keywords, "memory_limit": None})

    monkeypatch.setattr(pipeline, "solve", solve)
    keywords = {"maximize": "value", "group": "user", "limits": [Limit("row", upper=1e9)]}
    result = allocate(
        "table.parquet", **keywords, whole=True, memory_limit="10MB", output="out.parquet"
    )
    best = table.groupby("user", sort=False).value
    assert blocks[0] > 1
    assert_array_equal(np.flatnonzero(result.x), np.sort(best.idxmax()))
    assert_whole_and_exact(table, keywords, result.x)
    assert_allclose(result.group_duals, best.max(), atol=0.01)
    assert_array_equal(pd.read_parquet("out.parquet").row, np.sort(best.idxmax()))
    assert not list(scratch.iterdir())


def saved(text):
    with open("budgets.csv", "w", encoding="utf-8") as file:
        file.write(text)
    return "budgets.csv"


@pytest.mark.parametrize(
    "budgets",
    [
        lambda: {"small": 1.5, "large": None},
        lambda: pd.Series({"large": np.inf, "small": 1.5}),
        lambda: pd.DataFrame({"offer": ["small", "large"], "anything": [1.5, 1e30]}),
        lambda: saved("Budgets\nOffer;lower;upper\nsmall;0;1,5\nlarge;0;inf\n"),
    ],
)
def test_budgets_by_key(budgets):
    result = best_offers(limits=Limit("cost", by="offer", upper=budgets()), at_most=2)
    assert result.objective == pytest.approx(13.5 + 3 + 1)
    assert result.limits["cost by offer"].price == pytest.approx({"small": 2, "large": 0})


def test_a_key_finds_its_budget_whether_it_is_text_or_a_number():
    for cost in ("1", "4"), (1, 4), (1.0, 4.0):
        limit = Limit(by="cost", upper=dict(zip(cost, [3, 0], strict=True)))
        assert best_offers(limits=limit).objective == pytest.approx(6)


@pytest.mark.parametrize(
    ("budgets", "message"),
    [
        (lambda: {"small": 1}, "offers.csv, line 3, column 'offer': 'large' has no entry in the"),
        (lambda: saved("offer,b\nsmall,1\nLarge,2"), "in budgets.csv (did you mean 'Large'?)"),
        (
            lambda: saved("offer,b\nsmall,1\n\nhuge,3\nlarge,2"),
            "budgets.csv, line 4: offer 'huge' has a bound but no row in offers.csv",
        ),
        (lambda: saved("offer,b\nsmall,1\nsmall,2"), "line 3: offer 'small' has a second bound"),
        (lambda: saved("offer,b\nsmall,1\nlarge,"), "line 3, column 'b': the value is missing"),
        (lambda: saved("offer,b\nsmall,1\nlarge,-1"), "line 3: cost by offer 'large' cannot be at"),
        (lambda: saved("offer,a,b\nsmall,1,2"), "line 1: cannot tell which of 'offer', 'a', 'b'"),
        (lambda: saved("offer,lower\nsmall,1"), "call that column 'upper'"),
        (lambda: pd.Series({"small": 1, "large": np.nan}), "'large' has nan; give a number"),
        (lambda: [1, 2], "bounds of the limit 'cost by offer' are a list"),
    ],
)
def test_a_fault_in_the_budgets_is_named_with_its_place(budgets, message):
    with pytest.raises(dlp.InputError, match=re.escape(message)):
        best_offers(limits=Limit("cost", by="offer", lower=0, upper=budgets()))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Limit("cost"), "the limit 'cost' has no bound"),
        (lambda: Limit("cost", upper={"a": 1}), "name in by= the column"),
        (lambda: Limit(upper=np.nan), "the upper bound of the limit 'count' is nan"),
        (lambda: best_offers(minimize="cost"), "give either maximize= or minimize="),
        (lambda: best_offers(at_least=2), "at_least is 2, but at_most is 1"),
        (lambda: best_offers(at_most=1.5, whole=True), "give a whole number"),
        (lambda: best_offers(group=None, at_most=2), "name its column in group="),
        (lambda: best_offers(limits=[("cost", 7)]), "give a dlp.Limit"),
        (lambda: best_offers(limits=[Limit(upper=1, name="a")] * 2), "two limits are named 'a'"),
        (lambda: best_offers("none.csv", time_limt=1), "time_limt"),
        (lambda: best_offers(warm_start="old.zarr"), "give an earlier allocation's result"),
        (lambda: best_offers(output="offers.csv", overwrite=True), "part of the table itself"),
        (lambda: best_offers(saved("user,profit,cost\n")), "budgets.csv has no rows"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(dlp.InputError, match=re.escape(message)):
        call()


def test_ids_must_be_of_one_type_in_all_files(offers, tmp_path):
    (tmp_path / "parts").mkdir()
    offers.to_parquet("parts/1.parquet")
    offers.assign(user=7).to_parquet("parts/2.parquet")
    with pytest.raises(dlp.InputError, match=r"2\.parquet, row 0 .* whole numbers, but were text"):
        best_offers("parts")


def test_keys_that_differ_only_in_case_draw_a_warning(offers):
    offers.loc[4, "offer"] = "Small"
    with pytest.warns(dlp.DlpWarning, match="row 4 .* 'Small' and 'small' are taken as two keys"):
        best_offers(offers, Limit(by="offer", upper=1))


def test_an_infeasible_allocation_names_the_limits_or_the_group(offers):
    floors = Limit(by="offer", lower={"small": 0, "large": 2}, name="reach")
    result = best_offers(limits=[BUDGET, floors], output="out.csv")
    assert (result.status, result.feasible, result.bound) == ("infeasible", False, None)
    assert "cannot all be kept with at most 1 row for each user: " in result.message
    assert "cost at most 7" in result.message
    assert "reach 'large' at least 2" in result.message
    with pytest.raises(dlp.InputError, match="there is no decision"):
        result.write("out.csv")  # which would be refused as existing, had it been written

    result = best_offers(offers.drop(2), [], at_least=2, at_most=2)
    assert result.status == "infeasible"
    assert result.message.startswith("user '7' (the table, row 2 (counting from 0)) has only 1 row")


def test_rows_are_not_written_from_a_table_that_has_changed(offers, tmp_path):
    result = best_offers()
    offers[::-1].to_csv("offers.csv", index=False)
    with pytest.raises(dlp.InputError, match="has changed since it was read"):
        result.write("out.csv")
    assert not (tmp_path / "out.csv").exists()


def test_an_output_that_fails_leaves_the_result(tmp_path):
    with pytest.raises(dlp.OutputError, match="already exists") as failure:
        best_offers(output="out.csv", callback=lambda _: (tmp_path / "out.csv").touch())
    assert failure.value.result.objective == pytest.approx(35 / 3)


def test_the_tables_own_columns_and_types_are_kept(offers):
    offers = offers.assign(share=np.float32(0.5), day=pd.Timestamp("2024-01-02"))
    best_offers(offers, [], output="out.parquet")
    expected = offers.iloc[[1, 3, 5]].reset_index(drop=True).assign(chosen_share=1.0)
    pd.testing.assert_frame_equal(pd.read_parquet("out.parquet"), expected)


def test_the_keywords_of_solve_apply(offers):
    assert best_offers(max_iter=1).status == "iteration_limit"
    assert best_offers(time_limit=0).status == "time_limit"
    first = best_offers(method="ipm", checkpoint="progress")
    assert "from the checkpoint" in best_offers(checkpoint="progress").message
    later = best_offers(offers[::-1], [Limit(upper=9), Limit("cost", upper=8)], warm_start=first)
    assert later.objective == pytest.approx(37 / 3)


def test_without_pyarrow_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ImportError, match="install dlp's extra 'tables'"):
        best_offers()
