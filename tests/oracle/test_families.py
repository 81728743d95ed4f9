"""The families cover what they claim to, and answers are graded as documented."""

from fractions import Fraction

import numpy as np
import pytest

from tests.oracle.families import FAMILIES, PROOFS, case, grade
from tests.oracle.simplex import Answer


@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_reaches_every_status(family):
    missing = set(PROOFS)
    for seed in range(60):
        missing.discard(case(family, seed).exact().status)
        if not missing:
            break
    assert not missing


@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_has_every_shape_and_kind_of_bound(family):
    cases = [case(family, seed) for seed in range(40)]
    assert any(lp.A.shape[0] > 2 * lp.A.shape[1] for lp in cases)
    assert any(lp.A.shape[1] > 2 * lp.A.shape[0] for lp in cases)
    row_widths = np.concatenate([lp.row_upper - lp.row_lower for lp in cases])
    assert (row_widths == 0).any()
    assert ((row_widths > 0) & (row_widths < 10)).any()
    assert any((np.isinf(lp.lower) & np.isinf(lp.upper)).any() for lp in cases)
    assert any((np.isfinite(lp.lower) & np.isfinite(lp.upper)).any() for lp in cases)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_seed_names_one_case(family):
    np.testing.assert_equal(case(family, 1).arrays, case(family, 1).arrays)
    assert not np.array_equal(case(family, 1).A, case(family, 2).A)


@pytest.mark.parametrize(
    ("exact", "status", "objective", "expected"),
    [
        (Answer("optimal", Fraction(-999)), "optimal", -999.0009, "right"),
        (Answer("optimal", Fraction(-999)), "optimal", -999.0011, "wrong"),
        (Answer("optimal", Fraction(0)), "optimal", 9e-7, "right"),
        (Answer("optimal", Fraction(0)), "optimal", np.nan, "wrong"),
        (Answer("optimal", Fraction(0)), "unbounded", 0.0, "wrong"),
        (Answer("optimal", Fraction(0)), "inaccurate", 0.0, "unsure"),
        (Answer("infeasible"), "infeasible", np.nan, "right"),
        (Answer("infeasible"), "unbounded", 0.0, "wrong"),
        (Answer("unbounded"), "iteration_limit", 0.0, "unsure"),
    ],
)
def test_grades(exact, status, objective, expected):
    assert grade(exact, status, objective) == expected
