import numpy as np
import pytest

from dlp.transforms.magnitudes import Magnitudes


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([], 0),
        ([0, np.inf, -np.inf], 0),
        ([1, -7, 0], 5),
        ([1, -7, 1e13], 5),
        ([1, -7, *[1e9, 1e15] * 5], 5),
        ([1, -7, *[1e9] * 100], 5),
        ([1e-17, *[1, 7] * 10], np.sqrt(500 / 21)),
        ([1e300, 7e300], 5e300),
        ([1, 1e3, 1e6], np.sqrt((1 + 1e6 + 1e12) / 3)),
    ],
)
def test_the_typical_size_leaves_out_what_lies_beyond_a_gap(values, expected):
    values = np.array(values, float)
    in_two_blocks = Magnitudes.of(values[:2]) + Magnitudes.of(values[2:])
    assert in_two_blocks.typical() == pytest.approx(expected)
