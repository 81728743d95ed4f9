import tracemalloc

import numpy as np
import pytest
from scipy.optimize import linprog

from dlp.errors import InputError, ResourceError, StoreError
from dlp.generate import golikov
from dlp.model.block import DenseColumns
from dlp.storage import open_store
from tests.source_checks import gather


@pytest.mark.usefixtures("narrow_stripes")
@pytest.mark.parametrize(
    "arguments",
    [
        {"rows": 20, "cols": 1000, "density": 0.1},
        {"rows": 10, "cols": 300, "density": 1},
        {"rows": 20, "cols": 500, "density": 0.2, "support": 10, "gamma": 1e-4},
        {"rows": 30, "cols": 40, "density": 0.5},
        {"rows": 5, "cols": 50, "density": 0.5, "support": 0},
        {"rows": 5, "cols": 50, "density": 1e-300},
        {"rows": 1, "cols": 1, "density": 0.999999},
    ],
)
def test_the_planted_pair_is_optimal(tmp_path, arguments):
    planted = golikov(tmp_path, **arguments)
    store = open_store(tmp_path)
    lp, b, x = gather(store), store.outline.row_lower, planted.x.toarray()
    np.testing.assert_array_equal(store.outline.row_upper, b)
    assert ({*lp.lower}, {*lp.upper}) == ({0}, {np.inf})
    np.testing.assert_allclose(lp.A @ x, b, atol=1e-9)
    assert (x > 0).sum() == min(arguments.get("support", 3 * b.size), x.size)

    reduced = lp.c - lp.A.T @ planted.y
    np.testing.assert_allclose(reduced[x > 0], 0, atol=1e-9)
    assert ((arguments.get("gamma", 1) <= reduced[x == 0]) & (reduced[x == 0] <= 10)).all()

    highs = linprog(lp.c, A_eq=lp.A, b_eq=b, method="highs")
    for objective in (highs.fun, lp.c @ x, b @ planted.y):
        assert objective == pytest.approx(planted.objective, rel=1e-9, abs=1e-9)


@pytest.mark.usefixtures("narrow_stripes")
@pytest.mark.parametrize("density", [0.2, 1])
def test_only_the_seed_decides_the_lp(tmp_path, density):
    def generate(**options):
        planted = golikov(tmp_path, 10, 700, density, overwrite=True, **options)
        store = open_store(tmp_path)
        assert len(store.outline.extents) == options.get("blocks", 1)
        return [planted.objective, store.outline.row_lower, vars(gather(store))]

    first = generate(threads=1)
    np.testing.assert_equal(generate(threads=3, blocks=2), first)
    np.testing.assert_equal(generate(threads=2, blocks=23, memory_limit="1MB"), first)
    assert generate(seed=1)[0] != first[0]


def test_entries_are_independent_and_uniform(tmp_path):
    rows, cols, density = 40, 50_000, 0.05
    planted = golikov(tmp_path, rows, cols, density)
    A = gather(open_store(tmp_path)).A
    present = A != 0
    np.testing.assert_allclose(present.mean(axis=1), density, rtol=0.1)
    assert present.mean() == pytest.approx(density, rel=0.015)
    assert (~present.any(axis=0)).mean() == pytest.approx((1 - density) ** rows, rel=0.05)
    np.testing.assert_allclose(np.quantile(A[present], [0, 0.25, 1]), [-50, -25, 50], atol=0.6)
    assert np.unique(A[present]).size == present.sum()
    assert np.count_nonzero(planted.y) == rows // 2


def test_full_density_gives_dense_blocks(tmp_path):
    golikov(tmp_path, 3, 10, density=1)
    assert isinstance(open_store(tmp_path).read(0).matrix, DenseColumns)


def test_memory_stays_within_the_limit(tmp_path):
    tracemalloc.start()
    try:
        golikov(tmp_path, 500, 10**6, threads=8, memory_limit="30MB")
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 30e6 < open_store(tmp_path).nbytes / 2


def test_blocks_too_large_for_the_limit_are_refused(tmp_path):
    with pytest.raises(ResourceError, match="ask for more blocks"):
        golikov(tmp_path / "lp.zarr", 500, 10**7, blocks=1, memory_limit="100MB")
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("rows", 0),
        ("cols", 2.5),
        ("density", 0),
        ("density", 1.5),
        ("density", np.nan),
        ("seed", -1),
        ("gamma", 11),
        ("support", -1),
        ("blocks", 0),
        ("threads", 0),
        ("memory_limit", "lots"),
    ],
)
def test_a_bad_argument_is_named_and_creates_nothing(tmp_path, name, value):
    with pytest.raises(InputError, match=f"{name} is"):
        golikov(tmp_path / "lp.zarr", **{"rows": 3, "cols": 10, name: value})
    assert not any(tmp_path.iterdir())


def test_an_existing_store_is_kept(tmp_path):
    golikov(tmp_path, 3, 10)
    with pytest.raises(StoreError, match="already holds"):
        golikov(tmp_path, 4, 10)
    assert open_store(tmp_path).outline.rows == 3
