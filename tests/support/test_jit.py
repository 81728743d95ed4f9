import errno
import itertools
import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from numba.core import event

from dlp.model.block import Floats, constant
from dlp.support.jit import Accumulator, Strided, block_kernel, kernel


def add_product(total: Accumulator, first: Floats, second: Strided) -> None:
    for j in range(total.size):
        total[j] += first[j] * second[j]


def divide(a, b):
    return a / b


@kernel
def double(a):
    return 2 * a


def add_double(total: Accumulator, value: Floats) -> None:
    total[0] += double(value[0])


def add_and_fail(total):
    total[0] += 1
    raise ValueError("the kernel's own")


def run_afresh(decorator):
    """As a new process would. Returns whether the cache spared it compiling."""
    total = np.zeros(1)
    with event.install_recorder("numba:compile") as compilations:
        compiled = decorator(add_double)
        compiled(total, np.ones(1))
        compiled(total, np.ones(1))
    assert total[0] == 4
    return not compilations.buffer


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """An empty folder for Numba's cache."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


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


@pytest.mark.parametrize("decorator", [kernel, block_kernel])
@pytest.mark.parametrize("unwritable", [".nbc", (".nbi", ".nbc")], ids=["code", "any"])
def test_a_full_disk_under_the_cache_is_no_error(cache, monkeypatch, decorator, unwritable):
    def replace(source, target, replace=os.replace):
        if target.endswith(unwritable):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        replace(source, target)

    with monkeypatch.context() as full:
        full.setattr(os, "replace", replace)
        run_afresh(decorator)
    assert not list(cache.rglob("*.nbc"))
    assert [run_afresh(decorator), run_afresh(decorator)] == [False, True]


def test_a_failed_save_does_not_leave_the_index_naming_older_code(cache, monkeypatch):
    def replace(source, target, replace=os.replace):
        if target.endswith(".nbc"):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        replace(source, target)

    kernel(divide)(1, 2)
    next(cache.rglob("*.nbi")).unlink()  # Numba disregards an index once the source has changed
    with monkeypatch.context() as full:
        full.setattr(os, "replace", replace)
        kernel(divide)(1.5, 2.0)
    assert kernel(divide)(1.5, 2.0) == 0.75


@pytest.mark.parametrize("decorator", [kernel, block_kernel])
@pytest.mark.parametrize(("suffix", "kept"), [("nbi", 0), ("nbi", 0.5), ("nbc", 0.5)])
def test_a_file_that_was_cut_short_is_passed_over_and_then_replaced(cache, decorator, suffix, kept):
    run_afresh(decorator)
    (file,) = cache.rglob(f"*.{suffix}")
    os.truncate(file, int(kept * file.stat().st_size))
    assert [run_afresh(decorator) for _ in range(3)] == [False, False, True]


@pytest.mark.usefixtures("cache")
def test_a_kernels_own_faults_are_raised_and_it_runs_only_once():
    total = np.zeros(1)
    with pytest.raises(ValueError, match="the kernel's own"):
        kernel(add_and_fail)(total)
    assert total[0] == 1
    with pytest.raises(numba.TypingError):
        kernel(divide)("a", 1)


def add(first, second):
    return first + second


def scale(values: Floats, factor: float):
    return values[0] * factor


def add_pair(pair):
    return pair[0] + pair[1]


@pytest.mark.usefixtures("dispatchers")
@pytest.mark.parametrize("decorator", [kernel, block_kernel])
def test_no_number_is_cut_to_the_type_of_an_earlier_one(decorator):
    compiled = decorator(add)
    calls = [(True, 1), (2, 1), (1, 0.5), (0.5, 1), (0.5, 0.25), (np.int8(1), 300), (2**60, 1)]
    for first, second in calls * 2:
        assert compiled(first, second) == np.asarray(first).item() + second
    compiled = decorator(add_pair)
    assert [compiled((1, 2)), compiled((0.5, 0.25))] == [3, 0.75]


def test_one_signature_serves_whatever_is_given_for_a_float(dispatchers):
    compiled = block_kernel(scale)
    assert [compiled(np.ones(1), each) for each in (2, 0.5, np.float32(1.5))] == [2, 0.5, 1.5]
    assert len(dispatchers) == 1


WITHOUT_COMPILER = """
import numpy as np, dlp
from dlp.support.jit import kernel

planted = dlp.generate.golikov(None, rows=5, cols=6000, density=1)
result = dlp.solve(planted.problem)
assert result.status == "optimal" and np.isclose(result.objective, planted.objective)
try:
    kernel(lambda: 1)()
except dlp.InputError as error:
    print(error)
"""


def test_with_the_compiler_disabled_an_lp_is_solved_or_the_cause_is_named():
    environment = {**os.environ, "NUMBA_DISABLE_JIT": "1"}
    said = subprocess.check_output([sys.executable, "-c", WITHOUT_COMPILER], env=environment)
    assert b"unset NUMBA_DISABLE_JIT" in said
