from decimal import Context, Decimal

import numpy as np
import pytest

from dlp.formats.decimals import parse_numbers
from dlp.formats.spans import Spans
from tests.support.tiers import as_in_a_new_process


def assert_as_python(words):
    expected = np.array([float(word) for word in words])
    assert parse_numbers(Spans.of(words)).tobytes() == expected.tobytes()
    with as_in_a_new_process(seconds=np.inf):
        assert parse_numbers(Spans.of(words[:200])).tobytes() == expected[:200].tobytes()


def random_doubles(count):
    values = np.random.default_rng(0).integers(0, 1 << 64, count, np.uint64).view(np.float64)
    return values[np.isfinite(values)].tolist()


@pytest.mark.parametrize("form", ["{!r}", "{:.5e}", "{:.15e}", "{:.16E}", "{:.18e}", "{:.25e}"])
def test_doubles_of_every_size(form):
    ordinary = np.random.default_rng(1).normal(size=10_000).tolist()
    assert_as_python([form.format(value) for value in random_doubles(10_000) + ordinary])


@pytest.mark.parametrize("digits", [17, 18, 19, 20, 21, 40, 800])
def test_near_the_midpoint_of_two_doubles(digits):
    exact, rounded = Context(prec=2000), Context(prec=digits)
    sums = (exact.add(Decimal(v), Decimal(np.nextafter(v, 0))) for v in random_doubles(3000))
    assert_as_python([str(rounded.divide(total, 2)) for total in sums])


def test_edges():
    words = "0 -0 +1 1. .5 -.5e1 007 0e999 1e22 1e23 9007199254740993 18446744073709551616 5e-324"
    words += " 2.2250738585072011e-308 1.7976931348623158e308 1.7976931348623159e308 1e-999 inf"
    assert_as_python([*words.split(), "1e00000001", "0." + "0" * 400 + "1e401", "9" * 400])


def test_fortran_exponents():
    assert parse_numbers(Spans.of(["2.5D+01", "1d-320"])).tolist() == [25, 1e-320]


def test_what_is_not_a_number():
    words = ["", "1 2", "-", ".", "e5", "1e", "1e+", "1.2.3", "1e2.5", "--1", "1f", "1,5"]
    python_takes = ["1_0", "nan", "\N{ARABIC-INDIC DIGIT ONE}"]
    assert np.isnan(parse_numbers(Spans.of(words + python_takes))).all()
