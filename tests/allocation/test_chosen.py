"""Every column of a table reaches the limits and the chosen rows with its values."""

import datetime
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dlp
from dlp import Limit

pytestmark = pytest.mark.filterwarnings("error::dlp.DlpWarning")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("t").mkdir()


def chosen(table, **keywords):
    """The rows with a profit, which must be the same in memory and in Parquet."""
    result = dlp.allocate(table, maximize="profit", output="out.parquet", **keywords)
    result.write("out.csv")
    rows = result.chosen().drop_columns("share").to_pydict()
    assert pq.read_table("out.parquet").drop_columns("share").to_pydict() == rows
    return rows


def test_repeated_and_missing_names_in_a_header():
    Path("t.csv").write_text(",note,profit,,note,\n0,a,2,b,c,\n1,d,-1,e,f,\n")
    assert chosen("t.csv") == {"note": ["a"], "profit": [2], "column 4": ["b"], "note.1": ["c"]}


@pytest.mark.parametrize("kind", ["pandas", "arrow", "parquet"])
def test_repeated_names_in_other_tables(kind):
    names = ["note", "profit", "note"]
    pq.write_table(table := pa.table([["a"], [2], ["c"]], names), "t.parquet")
    frame = pd.DataFrame([["a", 2, "c"]], columns=names)
    given = {"pandas": frame, "arrow": table, "parquet": "t.parquet"}[kind]
    assert chosen(given) == {"note": ["a"], "profit": [2], "note.1": ["c"]}


def test_parts_with_different_columns_and_types():
    first = {"profit": [1], "rate": np.float32([0.5]), "code": [7], "old": ["x"], "gap": [None]}
    second = {"Rate": [0.1], "profit": [2.5], "code": ["A"], "gap": [True], "new": [3]}
    pq.write_table(pa.table(first), "t/1.parquet")
    pq.write_table(pa.table(second), "t/2.parquet")
    assert chosen("t") == {
        "profit": [1, 2.5],
        "rate": [0.5, 0.1],
        "code": ["7", "A"],
        "old": ["x", None],
        "gap": [None, True],
        "new": [None, 3],
    }


def test_a_value_is_never_rounded_to_suit_another_part():
    pq.write_table(pa.table({"profit": [1], "serial": [0.5]}), "t/1.parquet")
    pq.write_table(pa.table({"profit": [1], "serial": [2**60 + 1]}), "t/2.parquet")
    result = dlp.allocate("t", maximize="profit", output="out.csv")
    assert str(2**60 + 1) in Path("out.csv").read_text()
    with pytest.raises(dlp.InputError, match="'serial' is double and int64"):
        result.write("out.parquet")


@pytest.mark.parametrize("ids", [("a", b"a"), (Decimal("10.0"), Decimal("10.00"))])
def test_an_id_is_the_same_in_parts_of_different_types(ids):
    for profit, user in enumerate(ids, 1):
        pq.write_table(pa.table({"user": [user], "profit": [profit]}), f"t/{profit}.parquet")
    assert chosen("t", group="user")["profit"] == [2]


def test_the_folders_of_a_csv_dataset_give_a_column():
    for offer, profit in ("large", 5), ("small", 2):
        Path(f"t/offer={offer}").mkdir()
        Path(f"t/offer={offer}/0.csv").write_text(f"user,profit\na,{profit}\n")
    rows = chosen("t", group="user", limits=Limit(by="offer", upper={"small": 1, "large": 0}))
    assert rows == {"user": ["a"], "profit": [2], "offer": ["small"]}


@pytest.mark.parametrize("kind", ["parquet", "arrow", "one named level"])
def test_a_pandas_index_is_a_column(kind):
    frame = pd.DataFrame({"profit": [-1, 2, 3]}, pd.RangeIndex(10, 16, 2, name="user"))
    frame.to_parquet("t.parquet")
    levels = frame.set_index(pd.Index([0, 0, 0]), append=True)
    given = {"parquet": "t.parquet", "arrow": pa.table(frame), "one named level": levels}[kind]
    assert chosen(given, group="user") == {"user": [12, 14], "profit": [2, 3]}


MONTHS = pd.PeriodIndex(["2024-01", "2024-01", "2024-02"], freq="M")
BANDS = pd.cut([3, 4, 15], [0, 10, 20])


@pytest.mark.parametrize("keys", [MONTHS, pd.Categorical(MONTHS), BANDS, pd.IntervalIndex(BANDS)])
def test_periods_and_intervals_are_keys_as_pandas_spells_them(keys):
    frame = pd.DataFrame({"key": keys, "profit": [1, 2, 4]})
    limit = Limit(by="key", upper={keys[0]: 1, str(keys[2]): 1})
    result = dlp.allocate(frame, maximize="profit", group="key", limits=limit, output="out.csv")
    assert result.limits["count by key"].use == pytest.approx({keys[0]: 1, keys[2]: 1})
    assert list(pd.read_csv("out.csv").key) == [str(keys[1]), str(keys[2])]
    result.write("out.parquet")
    assert list(pd.read_parquet("out.parquet").key) == [keys[1], keys[2]]


def test_periods_in_parquet_where_pandas_was_not_imported():
    pd.DataFrame({"key": MONTHS, "profit": [1, 2, 4]}).to_parquet("t.parquet")
    script = (
        "from dlp.allocation.tables import Reading, keys, open_table\n"
        "(batch,) = open_table('t.parquet', [], Reading()).batches(['key'])\n"
        "print(*keys.read_keys(batch, 'key')[0])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "2024-01 2024-02\n"


def test_arrows_views_and_runs():
    columns = {
        "user": pa.array([b"a", b"a"], pa.binary_view()),
        "profit": pa.array(["1", "2"], pa.string_view()),
        "tags": pa.array([["x"], ["y", None]], pa.list_view(pa.string_view())),
        "more": pa.array([{"a": "x"}, {"a": "y"}], pa.struct([("a", pa.string_view())])),
        "offer": pa.RunEndEncodedArray.from_arrays([2], ["gold"]),
    }
    assert chosen(pa.table(columns), group="user", limits=Limit(by="offer", upper=5)) == {
        "user": [b"a"],
        "profit": [2],
        "tags": [["y", None]],
        "more": [{"a": "y"}],
        "offer": ["gold"],
    }


def test_a_workbooks_cells_keep_their_types():
    book, day = openpyxl.Workbook(), datetime.date(2024, 1, 2)
    for row in ["user", "day", "n", "profit"], ["007", day, 3, 1.234], [7, day, None, 2]:
        book.active.append(row)
    book.save("t.xlsx")
    rows = {"user": ["007", "7"], "day": [day, day], "n": [3, None], "profit": [1.234, 2]}
    assert chosen("t.xlsx", group="user") == rows


@pytest.mark.parametrize(
    "null",
    ["NULL", "\\N", "nan", "None", "NA", "#N/A", "-", "N.A.", "(not set)", "<none>", "Missing"],
)
def test_a_word_for_nothing_as_an_id_draws_a_warning(null):
    Path("t.csv").write_text(f"user,profit\n17,1\n{null},5\n{null},3\n")
    with pytest.warns(dlp.DlpWarning, match="line 3, column 'user': .* taken as one user"):
        assert chosen("t.csv", group="user")["profit"] == [1, 5]


def test_a_padded_word_for_nothing_in_a_frame_draws_a_warning():
    with pytest.warns(dlp.DlpWarning, match="row 1 .* taken as one user"):
        chosen({"user": ["17  ", "NULL    "], "profit": [1, 2]}, group="user")


def test_namibia_and_the_offer_none_draw_no_warning():
    table = {"land": ["NA", "ZA"], "offer": ["None", "gold"], "profit": [1, 2]}
    assert chosen(table, group="land", limits=Limit(by="offer", upper=1)) == table


def test_subtotals_draw_a_warning_that_names_the_first():
    Path("t.csv").write_text("shop,profit\na,12.5\nb,30.25\nNorth,42.75\nc,8.1\nd,7\nSouth,15.1\n")
    with pytest.warns(dlp.DlpWarning, match="t.csv, line 4: this row looks like a total"):
        dlp.allocate("t.csv", maximize="profit", group="shop")
