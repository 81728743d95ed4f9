import dataclasses

import dask.array
import numpy as np
import pytest

import dlp
from dlp.sources.problem import as_source
from dlp.sources.variant import Variant
from tests.lps import DIET, FACTORY, INF
from tests.source_checks import assert_holds, random_problem

LP = random_problem()
THIRD, LAST = LP.column_names[2], LP.column_names[-1]


def with_entries(vector, entries):
    changed = np.array(vector)
    changed[list(entries)] = list(entries.values())
    return changed


def test_entries_change_by_name_or_index_and_the_original_stays():
    changed = FACTORY.problem.replace(
        row_upper={"paint": 15, 0: None}, c={"doors": 2.5}, upper={np.int64(1): 1e30, "doors": 3}
    )
    assert changed.row_upper.tolist() == [INF, 12, 15]
    assert (changed.c.tolist(), changed.upper.tolist()) == ([2.5, 5], [3, INF])
    assert (changed.maximize, changed.row_names) == (True, ("press", "lathe", "paint"))
    assert np.shares_memory(changed.A, FACTORY.problem.A)
    assert (FACTORY.problem.row_upper[2], FACTORY.problem.c[0]) == (18, 3)


def test_whole_vectors_and_scalars_mean_what_they_do_for_a_new_problem():
    changes = {"c": np.arange(40), "lower": None, "upper": 7, "row_lower": [-9] * 5}
    assert_holds(as_source(LP.replace(**changes)), dataclasses.replace(LP, **changes))


def test_an_lp_without_names_answers_to_those_that_dlp_makes_up():
    changed = DIET.problem.replace(row_lower={"R1": 7}, c={"C2": 1})
    assert (changed.row_lower.tolist(), changed.c.tolist()) == ([4, 7], [2, 3, 1])


def test_groups_are_kept():
    groups = dlp.Groups([0, 0])
    assert dataclasses.replace(FACTORY.problem, groups=groups).replace(c=1).groups is groups


def test_a_lazy_vector_stays_lazy():
    lazy = dataclasses.replace(LP, c=dask.array.from_array(LP.c, chunks=7))
    changed = lazy.replace(c={THIRD: 5}).replace(c={LAST: 6})
    assert not isinstance(changed.c, np.ndarray)
    expected = dataclasses.replace(LP, c=with_entries(LP.c, {2: 5, 39: 6}))
    assert_holds(as_source(changed, 3), expected)


def test_a_variant_of_any_source_gathers_its_changes():
    variant = Variant.of(as_source(LP, 3))
    variant = variant.then({"r1": -4}, ..., np.arange(40), {THIRD: -8, LAST: -9}, ...)
    variant = variant.then(..., ..., {LAST: 0.5}, {THIRD: None}, 3)
    expected = dataclasses.replace(
        LP,
        row_lower=with_entries(LP.row_lower, {1: -4}),
        c=with_entries(np.arange(40.0), {39: 0.5}),
        lower=with_entries(LP.lower, {2: -INF, 39: -9}),
        upper=3,
    )
    assert_holds(variant.source(), expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"row_upper": {"pain": 1}}, "row_upper: no row is named 'pain'; did you mean 'paint'"),
        ({"c": {"C0": 1}}, "no column is named 'C0'"),
        ({"c": {2: 1}}, "c has the key 2; .* below 2"),
        ({"c": {-1: 1}}, "c has the key -1"),
        ({"c": {"doors": 1, 0: 2}}, "gives column 0 twice"),
        ({"c": {"doors": None}}, r"c\['doors'\] is None; give a finite number"),
        ({"upper": {"doors": np.nan}}, r"upper\['doors'\] is nan"),
        ({"lower": {"doors": INF}}, r"lower\['doors'\] is inf"),
        ({"upper": {"doors": [1, 2]}}, r"upper\['doors'\] is \[1, 2\]"),
        ({"upper": {"doors": -1}}, "column 'doors' would have the lower bound 0, above .* -1"),
        ({"row_lower": {"paint": 19}}, "row 'paint' .* change both row_lower and row_upper"),
        ({"row_upper": [1, 2]}, r"row_upper has shape \(2,\)"),
    ],
)
def test_bad_changes_are_refused_by_name(change, message):
    with pytest.raises(dlp.InputError, match=message):
        FACTORY.problem.replace(**change)


def test_a_name_that_two_rows_have_is_refused():
    twins = dataclasses.replace(FACTORY.problem, row_names=["a", "b", "a"])
    assert twins.replace(row_upper={"b": 1}).row_upper[1] == 1
    with pytest.raises(dlp.InputError, match="rows 0 and 2 are both named 'a'"):
        twins.replace(row_upper={"a": 1})
