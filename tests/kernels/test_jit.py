import itertools

import numba
import numpy as np
import pytest

from dlp.block import Floats, constant
from dlp.kernels.jit import Accumulator, Strided, block_kernel, kernel


def add_product(total: Accumulator, first: Floats, second: Strided) -> None:
    for j in range(total.size):
        total[j] += first[j] * second[j]


def divide(a, b):
    return a / b


@pytest.fixture
def dispatchers(monkeypatch):
    """What Numba makes of each kernel that a test defines, with no cache folder to write to."""
    made, njit = [], numba.njit

    def without_cache(cache=False, **options):
        def decorate(function):
            if cache:
                raise RuntimeError("cannot cache function: no locator available")
            made.append(njit(**options)(function))
            return made[-1]

        return decorate

    monkeypatch.setattr(numba, "njit", without_cache)
    return made


def test_one_signature_serves_every_mix_of_arrays_until_a_type_changes(dispatchers):
    compiled, total = block_kernel(add_product), np.zeros(3)
    writable, frozen = np.ones((2, 3))
    frozen.flags.writeable = False
    for first, second in itertools.product((writable, frozen), (writable, frozen, constant(1, 3))):
        compiled(total, first, second)
    assert total.tolist() == [6, 6, 6]
    assert len(dispatchers[0].signatures) == 1

    compiled(total, np.ones(3, np.uint32), writable)
    assert total.tolist() == [7, 7, 7]
    assert len(dispatchers[-1].signatures) == 2
    assert len(dispatchers[0].signatures) == 1  # another thread may still be calling this one


@pytest.mark.parametrize("order", [1, -1])
def test_a_strided_array_where_none_was_expected_spoils_no_later_call(order, dispatchers):
    compiled, total = block_kernel(add_product), np.zeros(3)
    for first in [np.ones(6)[::2], np.ones(3), constant(1, 3), np.ones(3)][::order]:
        compiled(total, first, first)
    assert total.tolist() == [4, 4, 4]
    assert len(dispatchers) == 1


def test_a_kernel_releases_the_gil_and_divides_as_ieee_says(dispatchers):
    assert kernel(divide)(1.0, 0.0) == np.inf
    assert dispatchers[0].targetoptions["nogil"]
