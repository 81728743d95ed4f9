import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import csc_array

from dlp.kernels.transpose import transpose_product
from dlp.model.block import SparseColumns, constant

ROWS = 50


def with_lengths(lengths, uniform):
    random = np.random.default_rng(0)
    indptr = np.cumsum([0, *lengths]).astype(np.uint32)
    # Row 0 stays empty, for the test of masking.
    rows = [1 + np.sort(random.choice(ROWS - 1, length, replace=False)) for length in lengths]
    indices = np.concatenate(rows).astype(np.uint16)
    data = constant(-2.5, indices.size) if uniform else random.normal(size=indices.size)
    reference = csc_array((np.array(data), indices, indptr), shape=(ROWS, len(lengths)))
    return SparseColumns(ROWS, indptr, indices, data), reference


@pytest.mark.parametrize("uniform", [False, True])
@pytest.mark.parametrize(
    "lengths",
    [[*range(40), *range(40)[::-1]], [0] * 30 + [*range(10)] + [1] * 9, [3], [0, 0, 17]],
    ids=["wide-windows", "narrow-windows", "under-a-window", "long-at-the-end"],
)
def test_every_length_about_a_window(lengths, uniform):
    matrix, reference = with_lengths(lengths, uniform)
    random = np.random.default_rng(1)
    y, (scale, base) = random.normal(size=ROWS), random.normal(size=(2, len(lengths)))
    expected = base + scale * (reference.T @ y)
    assert_allclose(transpose_product(matrix, y, scale, base), expected, atol=1e-13)


def test_a_neighbours_infinity_does_not_leak_into_a_column():
    matrix, reference = with_lengths([3] * 40, uniform=False)
    y = np.ones(ROWS)
    y[matrix.indices[30]] = np.inf
    z = transpose_product(matrix, y, constant(1.0, 40), constant(0.0, 40))
    assert_allclose(z, reference.T @ y)
    assert np.isfinite(z[9])


def test_variants_cached_by_different_processes_are_not_confused(tmp_path):
    script = (
        "import sys, tests.kernels.test_transpose as t\n"
        "for kind in sys.argv[1:]: t.test_every_length_about_a_window(range(40), kind == 'uniform')"
    )
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    for variants in (["any"], ["uniform"], ["any", "uniform"]):
        command = [sys.executable, "-c", script, *variants]
        subprocess.run(command, env=environment, cwd=Path(__file__).parents[2], check=True)
