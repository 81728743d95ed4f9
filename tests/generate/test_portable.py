"""Generated LPs have the same bits on every CPU."""

import math
import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal, assert_array_max_ulp

import dlp
from dlp.generate import portable

FINGERPRINTS = """
from dlp import generate
from dlp.sources.generated import recorded_source

lps = [make(None, 10_000) for make in (generate.coupons, generate.matching, generate.assignment)]
for name in "golikov boxed free tall thesis grid".split():
    lps.append(getattr(generate, name)(None, 50, 2000).problem)
print(*(recorded_source(lp).fingerprint for lp in lps))
"""


def test_an_older_cpu_draws_the_same_lps():
    features = np.show_config("dicts")["SIMD Extensions"].get("found", [])
    older = {
        "NPY_DISABLE_CPU_FEATURES": " ".join(features),
        "NUMBA_CPU_NAME": "generic",
        "GLIBC_TUNABLES": "glibc.cpu.hwcaps=-AVX2,-FMA,-FMA4",
    }
    here, there = (
        subprocess.check_output([sys.executable, "-c", FINGERPRINTS], env=os.environ | cpu).split()
        for cpu in ({}, older)
    )
    assert len(set(here)) == 9
    assert there == here


def test_exp_is_accurate():
    x = np.append(np.random.default_rng(0).uniform(-63, 63, 10_000), [0, 1e-300, -1 / 512])
    assert_array_max_ulp(portable.exp(x), np.exp(x), 3)


@pytest.mark.parametrize("x", [0.0, -1e-300, -1e-9, -0.01, -1 + 1e-16, 7.0])
def test_log1p_is_accurate(x):
    assert_array_max_ulp(portable.log1p(x), math.log1p(x), 1)


def test_variates_are_numpys_but_for_rounding():
    ours, numpys = np.random.default_rng(1), np.random.default_rng(1)
    assert_array_equal(portable.uniform(ours, -1, 1, 100), numpys.uniform(-1, 1, 100))
    assert portable.lognormal(ours, -4, 0.75, 100) == pytest.approx(
        numpys.lognormal(-4, 0.75, 100), rel=1e-14, abs=0
    )


def test_a_part_that_differs_in_its_last_bit_is_told_of_cpus():
    costs = iter([1.0, np.nextafter(1.0, 2)])
    problem = dlp.Generated(lambda _: {"c": [next(costs)], "A": [[1.0]]}, 1, 1, 1)
    with pytest.raises(dlp.InputError, match=r"part 0 .* CPUs differ.* np\.exp"):
        dlp.solve(problem)
