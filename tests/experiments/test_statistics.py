import numpy as np
import pytest

from dlp.experiments.comparison.statistics import Entry, performance_ratios, rank_test

# Table 4.21 of the thesis, in millions.
ASL2 = (201, 347, 115, 69.3, 44.1, 40.3, 80, 36.8, 44.1, 95.4, 17.5, 17.9, 15.6, 5.41, 9.69)
ALAG2 = (292, 777, 109, 87.3, 50.1, 76.5, 87.1, 46, 59.5, 122, 15.9, 23.9, 21.3, 14.9, 22.6)


def entries(name, values, status="optimal"):
    return [Entry("lp", "method", status, "", {} if v is None else {name: v}) for v in values]


def test_the_thesis_example_finds_alag2_better():
    test = rank_test("beta", entries("beta", ASL2), entries("beta", ALAG2), 1e-8)
    # Its T is 108 from unrounded values; as printed, three differences tie at rank 4.
    assert (test.problems, test.rank_sum) == (15, 110)
    assert 0.99 < test.confidence == 1 - test.p_value


def test_a_lower_merit_wins_with_the_exact_probability():
    lower, higher = entries("merit_1e-3", [0] * 6), entries("merit_1e-3", range(1, 7))
    test = rank_test("merit_1e-3", lower, higher, 1e-8)
    assert test.rank_sum == -21
    assert test.confidence == pytest.approx(-(1 - 2 / 2**6))


def test_ties_and_missing_values_are_no_evidence():
    first = entries("merit_1e-3", [5.0, None, np.nan, np.inf])
    second = entries("merit_1e-3", [5.0 + 1e-9, 1.0, 1.0, np.inf])
    test = rank_test("merit_1e-3", first, second, 1e-8)
    assert (test.problems, test.p_value, test.confidence) == (0, 1.0, 0.0)


def test_a_quick_failure_does_not_set_the_standard_of_a_profile():
    runs = {
        "a": entries("seconds", [2.0, 6.0]) + entries("seconds", [1.0], "time_limit"),
        "b": entries("seconds", [0.1], "inaccurate")
        + entries("seconds", [3.0])
        + entries("seconds", [None], "refused"),
    }
    ratios = performance_ratios(runs, "seconds")
    assert ratios["a"].tolist() == [1, 2, np.inf]
    assert ratios["b"].tolist() == [np.inf, 1, np.inf]
