import pydoc
import tracemalloc

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from dlp.errors import InputError
from dlp.generate import boxed, free, golikov, grid, tall, thesis
from dlp.model.block import DenseColumns
from dlp.storage import open_store
from tests.source_checks import gather

FAMILIES = [thesis, boxed, free, tall]


@pytest.mark.usefixtures("narrow_stripes")
@pytest.mark.parametrize(
    ("family", "shape", "keywords"),
    [
        *((family, (15, 200, density), {}) for family in FAMILIES for density in (0.2, 1)),
        *((family, shape, {}) for family in FAMILIES for shape in [(1, 1, 1), (90, 7, 0.3)]),
        (thesis, (20, 100, 0.01), {"inequalities": 0}),
        (thesis, (20, 100, 0.2), {"inequalities": 20}),
        (boxed, (10, 100, 0.3), {"at_upper": 0}),
        (boxed, (10, 100, 0.3), {"at_upper": 1}),
        (boxed, (25, 50, 1), {"identity": True}),
        *((grid, shape, {}) for shape in [(2, 2), (3, 20), (13, 13), (49, 490), (43, 300)]),
        (grid, (43, 400), {"diagonals": True, "at_upper": 0.5}),
        (free, (10, 100, 0.3), {"active": 0}),
        (free, (10, 100, 0.3), {"active": 99}),
        (tall, (2000, 6, 0.5), {"nonnegative": True}),
        (tall, (2000, 6, 1), {"active": 2}),
    ],
)
def test_the_planted_pair_is_optimal(tmp_path, family, shape, keywords):
    planted = family(tmp_path, *shape, **keywords)
    store = open_store(tmp_path)
    lp, x, y = gather(store), planted.x.toarray(), planted.y
    row_lower, row_upper = store.outline.row_lower, store.outline.row_upper
    assert lp.A.shape == shape[:2] == (planted.rows, planted.cols)

    activity, reduced = lp.A @ x, lp.c - lp.A.T @ y
    assert ((lp.lower <= x) & (x <= lp.upper)).all()
    assert ((row_lower - 1e-9 <= activity) & (activity <= row_upper + 1e-9)).all()
    assert (x == lp.lower)[reduced > 1e-9].all()
    assert (x == lp.upper)[reduced < -1e-9].all()
    np.testing.assert_allclose(activity[y > 0], row_lower[y > 0], atol=1e-9)
    np.testing.assert_allclose(activity[y < 0], row_upper[y < 0], atol=1e-9)

    rows = LinearConstraint(lp.A, row_lower, row_upper)
    highs = milp(lp.c, constraints=rows, bounds=Bounds(lp.lower, lp.upper))
    for objective in (highs.fun, lp.c @ x):
        assert objective == pytest.approx(planted.objective, rel=1e-9, abs=1e-9)


@pytest.mark.usefixtures("narrow_stripes")
@pytest.mark.parametrize("density", [0.2, 1])
@pytest.mark.parametrize("family", FAMILIES)
def test_only_the_seed_decides_the_lp(tmp_path, family, density):
    def generate(**options):
        planted = family(tmp_path, 10, 300, density, overwrite=True, **options)
        store = open_store(tmp_path)
        assert isinstance(store.read(0).matrix, DenseColumns) == (density == 1)
        return [planted.objective, store.outline.row_lower, vars(gather(store))]

    first = generate(threads=1)
    np.testing.assert_equal(generate(threads=3, blocks=7), first)
    assert generate(seed=1)[0] != first[0]


@pytest.mark.usefixtures("narrow_stripes")
def test_the_thesis_family_follows_its_recipe(tmp_path):
    planted = thesis(tmp_path, 51, 400, 0.1, inequalities=21)
    store = open_store(tmp_path)
    A, x, y = gather(store).A, planted.x.toarray(), planted.y
    np.testing.assert_allclose(np.linalg.norm(A, axis=1), 1)
    assert all(np.unique(abs(row[row != 0])).size == 1 for row in A)
    assert ((x > 0) & (x < 1)).sum() == 30 + 10
    assert (np.count_nonzero(y[:21]), np.count_nonzero(y[21:])) == (11, 20)
    np.testing.assert_array_equal(np.isinf(store.outline.row_upper), np.arange(51) < 21)


@pytest.mark.usefixtures("narrow_stripes")
@pytest.mark.parametrize("diagonals", [False, True])
@pytest.mark.parametrize(("nodes", "width"), [(2, 2), (3, 2), (25, 5), (31, 6)])
def test_the_arcs_of_a_grid_join_all_neighbours_and_no_others(tmp_path, nodes, width, diagonals):
    grid(tmp_path, nodes, 10 * nodes + 1, diagonals=diagonals, blocks=3)
    A = gather(open_store(tmp_path)).A
    assert ((A == 1).sum(axis=0) == 1).all()
    assert (A.sum(axis=0) == 0).all()
    assert (A == 1).sum(axis=1).tolist() == [11] + [10] * (nodes - 1)
    places = np.array([divmod(node, width) for node in range(nodes)])
    distances = np.linalg.norm(places[:, None] - places, np.inf if diagonals else 1, axis=2)
    np.testing.assert_array_equal((A == 1) @ (A == -1).T, distances == 1)


def test_the_share_at_the_upper_bound_is_as_asked(tmp_path):
    x = boxed(tmp_path, 5, 20_000, at_upper=0.2).x.toarray()
    assert (x == 1).mean() == pytest.approx(0.2, abs=0.01)
    assert ((x > 0) & (x < 1)).sum() == 5


@pytest.mark.usefixtures("narrow_stripes")
@pytest.mark.parametrize("density", [0.5, 1])
def test_the_identity_comes_last(tmp_path, density):
    boxed(tmp_path, 40, 75, density, identity=True)
    np.testing.assert_array_equal(gather(open_store(tmp_path)).A[:, 35:], np.eye(40))


@pytest.mark.parametrize(
    ("family", "shape"),
    [
        (thesis, (20, 3 * 10**6, 0.1)),
        (boxed, (20, 3 * 10**6, 0.1)),
        (free, (20, 3 * 10**6, 0.1)),
        (tall, (10**5, 60, 1)),
    ],
)
def test_memory_stays_within_the_limit(tmp_path, family, shape):
    tracemalloc.start()
    try:
        family(tmp_path, *shape, threads=8, memory_limit="40MB")
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 40e6 < open_store(tmp_path).nbytes


@pytest.mark.parametrize(
    ("family", "name", "value"),
    [
        *((family, "density", 0) for family in FAMILIES),
        *((family, "rows", 0) for family in FAMILIES),
        (thesis, "inequalities", 4),
        (thesis, "inequalities", -1),
        (boxed, "at_upper", 1.5),
        (boxed, "identity", "yes"),
        (grid, "rows", 1),
        (grid, "cols", 2),
        (grid, "at_upper", -1),
        (grid, "diagonals", "yes"),
        (free, "active", -1),
        (tall, "nonnegative", 2),
    ],
)
def test_a_bad_argument_is_named_and_creates_nothing(tmp_path, family, name, value):
    with pytest.raises(InputError, match=f"{name} is"):
        family(tmp_path / "lp.zarr", **{"rows": 3, "cols": 10, name: value})
    assert not any(tmp_path.iterdir())


def test_the_identity_must_fit(tmp_path):
    with pytest.raises(InputError, match="to hold the identity"):
        boxed(tmp_path, 5, 4, identity=True)


@pytest.mark.parametrize(
    ("family", "objective"),
    [
        (golikov, 875033.6190687492),
        (boxed, 104.68565765507437),
        (thesis, 37.37418917750588),
        (free, -36680.15836767484),
        (tall, -121537.14551793251),
    ],
)
def test_a_seed_gives_the_lp_that_it_gave_in_the_first_release(tmp_path, family, objective):
    """Of three stripes. The optimum depends on A, x and y, and so on the order of the draws."""
    assert family(tmp_path, 600, 700, 0.8, seed=5).objective == pytest.approx(objective, rel=1e-12)


def test_help_spells_out_the_keywords_that_all_families_share():
    assert "memory_limit: int | str | None = None" in pydoc.render_doc(boxed)
