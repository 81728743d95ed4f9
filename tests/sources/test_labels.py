"""pandas objects whose labels disagree are aligned by `transport`, and warned of elsewhere."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import dlp
from dlp.regression import QuantileRegressor

pytestmark = pytest.mark.filterwarnings("error::dlp.DlpWarning")

A = pd.DataFrame([[1.0, 9, 4], [8, 2, 3]], index=["p", "q"], columns=["x", "y", "z"])
BY_ROW, BY_COLUMN = pd.Series({"p": 1.0, "q": 5.0}), pd.Series({"x": 1.0, "y": 2.0, "z": 3.0})
NAMED = dlp.Problem(1, A, 0, 9, row_names=A.index, column_names=A.columns)


def fit(y, weights=None):
    return QuantileRegressor(alpha=0).fit(A.T[["p"]], y, weights)


CALLS = {
    "c": lambda rows, columns: dlp.Problem(columns, A, 0, 9),
    "upper": lambda rows, columns: dlp.Problem(BY_COLUMN, A.to_numpy(), 0, 9, 0, columns),
    "row_upper": lambda rows, columns: dlp.Problem(1, A, 0, rows),
    "names": lambda rows, columns: dlp.Problem(1, A.to_numpy(), 0, rows, row_names=["p", "q"]),
    "replace": lambda rows, columns: NAMED.replace(c=columns),
    "weights": lambda rows, columns: dlp.Groups(BY_COLUMN, weights=columns),
    "group bounds": lambda rows, columns: dlp.Groups([0, 1], -BY_ROW, rows),
    "groups": lambda rows, columns: dlp.Problem(1, A, 0, 9, groups=dlp.Groups(columns)),
    "y": lambda rows, columns: fit(columns),
    "sample_weight": lambda rows, columns: fit([1, 2, 3], columns),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_only_labels_that_disagree_draw_a_warning(call):
    call(BY_ROW, BY_COLUMN)
    call(BY_ROW.reset_index(drop=True), BY_COLUMN.reset_index(drop=True))
    with pytest.warns(dlp.DlpWarning, match="the same labels in another order") as caught:
        call(BY_ROW[::-1], BY_COLUMN[::-1])
    assert [each.filename for each in caught] == [__file__]
    with pytest.warns(dlp.DlpWarning, match="different labels: 'w' and '[px]' at position 0"):
        call(BY_ROW.rename({"p": "w"}), BY_COLUMN.rename({"x": "w"}))


def test_the_values_keep_their_positions():
    with pytest.warns(dlp.DlpWarning, match="c.index and A.columns"):
        assert_array_equal(dlp.Problem(BY_COLUMN[::-1], A, 0, 9).c, [3, 2, 1])


def test_a_writer_warns(tmp_path):
    with dlp.Writer(tmp_path / "lp.zarr", 0, [9, 9]) as writer, pytest.warns(dlp.DlpWarning):
        writer.append(BY_COLUMN[::-1], A)


def test_bounds_labelled_by_the_groups_numbers_must_rise():
    with pytest.warns(dlp.DlpWarning, match="the groups' numbers"):
        dlp.Groups([0, 1, 1], upper=pd.Series({1: 2.0, 0: 1.0}))


@pytest.mark.parametrize("shaped", [pd.Series.copy, pd.Series.to_frame, lambda s: s.to_frame().T])
def test_transport_aligns_masses_with_costs(shaped):
    result = dlp.transport(shaped(BY_ROW[::-1]), shaped(BY_COLUMN[["y", "z", "x"]]), A)
    assert_array_equal(result.plan.toarray(), [[1, 0, 0], [0, 2, 3]])


def test_transport_aligns_masses_and_coordinates_with_points():
    X = pd.DataFrame({"east": [0.0, 7.0], "north": [1.0, 2.0]}, index=["p", "q"])
    assert dlp.transport(BY_ROW[::-1], BY_ROW, points=(X, X[["north", "east"]])).objective == 0
    assert dlp.transport(points=(X, X.add_prefix("to_"))).objective == 0


@pytest.mark.parametrize(
    ("a", "b", "cost"),
    [
        (BY_ROW.rename({"p": "w"}), None, A),
        (BY_ROW.set_axis(["q", "p"]).iloc[[0, 0]], None, A),
        (BY_ROW.set_axis([1, 0]), None, A.reset_index(drop=True)),
        (BY_ROW, BY_ROW[::-1], np.eye(2)),
    ],
)
def test_transport_warns_where_labels_settle_no_order(a, b, cost):
    with pytest.warns(dlp.DlpWarning, match="matched by position"):
        assert_array_equal(dlp.transport(a, b, cost).plan.sum(axis=1), a)


@pytest.mark.parametrize("keywords", [{"b_ub": BY_ROW[::-1]}, {"c": BY_COLUMN[::-1]}])
def test_linprog_warns_of_labels_in_another_order(keywords):
    with pytest.warns(dlp.DlpWarning, match="another order"):
        dlp.linprog(**{"c": BY_COLUMN, "A_ub": A, "b_ub": BY_ROW, **keywords})


@pytest.mark.parametrize("bounds", [BY_ROW, 9])
def test_a_writer_warns_of_rows_in_another_order(bounds, tmp_path):
    with dlp.Writer(tmp_path / "lp", 0, bounds) as writer:
        writer.append(BY_COLUMN, A)
        with pytest.warns(dlp.DlpWarning, match="another order"):
            writer.append(BY_COLUMN, A[::-1])


def test_a_store_warns_of_a_change_in_another_order(tmp_path):
    dlp.write(tmp_path / "lp", dlp.Problem(BY_COLUMN, A, 0, BY_ROW, row_names=A.index))
    with pytest.warns(dlp.DlpWarning, match="another order"):
        dlp.open(tmp_path / "lp").replace(row_upper=BY_ROW[::-1])


def test_pandas_is_not_imported():
    program = "import sys, dlp; dlp.Problem([1], [[1]], 0, 1); sys.exit('pandas' in sys.modules)"
    subprocess.run([sys.executable, "-c", program], check=True)
