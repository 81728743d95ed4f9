"""Groups as users give them, and as blocks hold them."""

from dataclasses import replace

import numpy as np
import pytest

from dlp import Groups, InputError, Problem
from dlp.sources.digest import identify
from dlp.sources.flattened import Flattened
from dlp.sources.problem import as_source
from tests.groupings import assert_holds_groups, group_matrix, grouped_problem
from tests.source_checks import assert_holds, random_problem


@pytest.mark.parametrize("blocks", [1, 4, 100])
def test_blocks_hold_the_groups(blocks):
    for seed in range(24):
        problem = grouped_problem(cols=1 + 3 * seed, seed=seed)
        assert_holds_groups(as_source(problem, blocks), problem)


@pytest.mark.parametrize(
    ("labels", "stops"),
    [
        ([0, 0, 1, 1, 1, 2], [2, 5, 6]),
        ([0, 1, 0, 1, 2, 2], [4, 6]),
        ([-1, 0, -1, 0, -1, -1], [1, 4, 5, 6]),
        ([1, 1, 0, 0, 3, 3], [4, 6]),
        ([-1] * 6, [1, 2, 3, 4, 5, 6]),
    ],
)
def test_columns_are_cut_wherever_no_group_is(labels, stops):
    problem = Problem(1, np.ones((1, 6)), 0, 1, groups=Groups(labels))
    assert [extent.stop for extent in as_source(problem, 6).outline.extents] == stops


@pytest.mark.parametrize("density", [0.3, 1])
def test_flattened_groups_are_the_last_rows(density):
    for seed in range(12):
        problem = grouped_problem(density=density, seed=seed)
        groups, A = problem.groups, problem.A if density == 1 else problem.A.toarray()
        plain = replace(
            problem,
            A=np.vstack([A, group_matrix(groups)]),
            row_lower=[*problem.row_lower, *groups.lower],
            row_upper=[*problem.row_upper, *groups.upper],
            row_names=[*problem.row_names, *(f"group_{g}" for g in range(len(groups)))],
            groups=None,
        )
        assert_holds(Flattened(as_source(problem, 5)), plain)


def test_a_digest_tells_groups_apart_however_they_are_cut():
    labels = np.array([0, 0, -1, -1, 1, 1, 2, 2])
    variants = [
        None,
        Groups(labels),
        Groups(labels, upper=2),
        Groups(labels, lower=0),
        Groups(labels, weights=[1] * 7 + [2]),
        Groups([0, 0, -1, -1, 1, 2, 1, 2]),
    ]
    problems = [replace(random_problem(cols=8), groups=groups) for groups in variants]
    digests = [identify(as_source(problem, 1)) for problem in problems]
    assert len(set(digests)) == len(variants)
    assert [identify(as_source(problem, 8)) for problem in problems] == digests


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"labels": ["a", "b"]}, "holds values of type"),
        ({"labels": [[0, 1]]}, "shape"),
        ({"labels": [0, -2]}, r"labels\[1\] is -2"),
        ({"labels": [0, 0.5]}, r"labels\[1\] is 0.5"),
        ({"labels": [0, np.nan]}, r"labels\[1\] is nan"),
        ({"labels": [0, 10**12]}, "most groups would have no column"),
        ({"labels": [0, 2], "upper": [1, 1]}, "only 2 entries"),
        ({"labels": [0, 1], "lower": [0, 2]}, r"lower\[1\] is 2.0, above"),
        ({"labels": [0, 1], "weights": [1, np.inf]}, r"weights\[1\] is inf"),
        ({"labels": [0, 1], "weights": [1, 1, 1]}, "weights"),
        ({"labels": [0, 1, 1]}, "3 labels, but the number of columns is 2"),
    ],
)
def test_bad_groups_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Problem(1, [[1, 1]], 0, 1, groups=Groups(**arguments))
