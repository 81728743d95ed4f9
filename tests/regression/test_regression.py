import dask.array as da
import numpy as np
import pytest
import zarr
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import linear_model
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.estimator_checks import parametrize_with_checks

import dlp
from dlp.regression.dual import RegressionDual
from dlp.regression.reading import Readers
from dlp.sources.problem import as_source


def draw(rows=200, features=5, seed=0):
    random = np.random.default_rng(seed)
    X = random.normal(size=(rows, features)) * (random.random((rows, features)) < 0.7)
    y = 3 + X @ (np.arange(features) % 3) + random.standard_t(3, rows)
    return X, y, random.random(rows) * (random.random(rows) < 0.9)


def fit(X, y, weights=None, **parameters):
    return dlp.QuantileRegressor(**{"alpha": 0, "quantile": 0.33, **parameters}).fit(X, y, weights)


def assert_same_fit(ours, theirs):
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-5)
    assert ours.intercept_ == pytest.approx(theirs.intercept_, abs=1e-5)


@parametrize_with_checks([dlp.QuantileRegressor(alpha=alpha) for alpha in (1.0, 0.01, 0.0)])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize(("quantile", "alpha"), [(0.5, 0), (0.913, 0), (0.213, 0.03)])
def test_the_fit_is_scikit_learns(layout, weighted, fit_intercept, quantile, alpha):
    X, y, weights = draw(201)
    data = layout(X), y, weights if weighted else None
    parameters = {"quantile": quantile, "alpha": alpha, "fit_intercept": fit_intercept}
    ours, theirs = fit(*data, **parameters), linear_model.QuantileRegressor(**parameters).fit(*data)
    assert_same_fit(ours, theirs)
    assert np.array_equal(ours.coef_ == 0, theirs.coef_ == 0)


def test_with_many_observations_the_loss_is_that_of_the_optimal_vertex():
    def slopes(residuals):
        return np.where(residuals > 0, 0.33, 0.33 - 1)

    X, y, _ = draw(30_000)
    ours = y - fit(X, y).predict(X)
    design, basis = np.column_stack((X, np.ones(len(y)))), np.argsort(abs(ours))[:6]
    exact = y - design @ np.linalg.solve(design[basis], y[basis])
    d = slopes(exact)
    d[basis] = 0
    d[basis] = np.linalg.solve(design[basis].T, -d @ design)
    assert ((d >= 0.33 - 1) & (d <= 0.33)).all()  # so that vertex is optimal
    assert slopes(ours) @ ours == pytest.approx(d @ y, rel=1e-8)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_units_do_not_matter(layout, unit):
    X, y, weights = draw()
    usual = fit(X, y, weights, alpha=0.01)
    scaled = fit(layout(X * unit), y * unit, weights * unit, alpha=0.01 * unit)
    scaled.intercept_ /= unit
    assert_same_fit(scaled, usual)


def test_far_origins_do_not_matter():
    X, y, _ = draw()
    assert_allclose(fit(X + 1e8, y + 1e8).coef_, fit(X, y).coef_, atol=1e-5)


@pytest.mark.parametrize("outlier", [1e6, 1e12])
def test_how_far_off_an_outlier_is_does_not_matter(outlier):
    X, y, _ = draw()
    near, far = (fit(X, np.where(np.arange(y.size) < 3, size, y)) for size in (100, outlier))
    assert_same_fit(far, near)


def test_huge_targets_that_the_features_explain_are_fitted():
    X, y, _ = draw(201)
    X = np.column_stack((X, np.arange(201) < 5))
    y[:5] += 1e6
    ours, theirs = fit(X, y), linear_model.QuantileRegressor(alpha=0, quantile=0.33).fit(X, y)
    assert_same_fit(ours, theirs)


def test_a_tiny_coefficient_that_matters_is_kept():
    X, y, _ = draw()
    X[:, 0] = np.where(np.arange(200) < 60, 1e7, 1)
    y += 1e-6 * X[:, 0]
    theirs = linear_model.QuantileRegressor(alpha=0.01, quantile=0.33).fit(X, y)
    assert 0 < theirs.coef_[0] < 2e-6
    assert_allclose(fit(X, y, alpha=0.01).coef_, theirs.coef_, rtol=1e-5)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array, da.from_array])
def test_features_may_far_outnumber_observations(layout):
    X, y, weights = draw(15, 1500)
    theirs = linear_model.QuantileRegressor(alpha=0.1, quantile=0.33).fit(X, y, weights)
    assert_same_fit(fit(layout(X), y, weights, alpha=0.1), theirs)


def test_collinear_features_and_an_exact_fit_are_fine():
    X, _, _ = draw()
    X = np.column_stack((X, X[:, 0], np.ones(len(X)), np.zeros(len(X))))
    assert_allclose(fit(X, X[:, 1] + 2).predict(X), X[:, 1] + 2, atol=1e-6)


def as_zarr(array, path):
    return zarr.create_array(path, data=array, chunks=(3000, *array.shape[1:]))


def as_dask(array, path):
    return da.from_array(array, chunks=(7000, 2)[: array.ndim])


def as_memmap(array, path):
    np.save(path.with_suffix(".npy"), array)
    return np.load(path.with_suffix(".npy"), mmap_mode="r")


@pytest.mark.parametrize("lazy", [as_zarr, as_dask, as_memmap])
def test_arrays_need_not_be_in_memory(lazy, tmp_path):
    X, y, weights = draw(12_000, 20)
    data = {"X": X.astype(np.float32), "y": y, "weights": weights}
    stored = {name: lazy(array, tmp_path / name) for name, array in data.items()}
    model = fit(**stored, alpha=0.001)
    assert_same_fit(model, fit(**data, alpha=0.001))
    assert_allclose(model.predict(stored["X"]), model.predict(data["X"]))
    with pytest.raises(ValueError, match="3 features"):
        model.predict(lazy(X[:, :3], tmp_path / "narrow"))


def dual_source(X, y, intercept):
    with Readers.open({}) as readers:
        return as_source(RegressionDual(X, y, None, 0.5, 0, intercept, readers).problem)


def test_blocks_end_where_chunks_do(monkeypatch):
    monkeypatch.setattr("dlp.sources.arrays.partition.SHARED_WEIGHT", 1000)
    X, y, _ = draw(45_000)
    source = dual_source(as_dask(X, None), y, intercept=True)
    assert [extent.start for extent in source.outline.extents] == list(range(0, 45_000, 7000))


def test_without_an_intercept_nothing_is_copied():
    X, y, _ = draw()
    block = dual_source(X, y, intercept=False).read(0)
    assert block.nbytes == X.nbytes + y.nbytes + 16
    assert np.shares_memory(block.matrix.transposed, X)
    assert np.shares_memory(block.c, y)


@pytest.mark.parametrize("lazy", [np.asarray, da.from_array])
def test_a_missing_value_is_located(lazy):
    X, y, _ = draw(45_000)
    X[44_001, 2] = np.nan
    with pytest.raises(dlp.InputError, match=r"X\[44001, 2\] is nan"):
        fit(lazy(X), y)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"quantile": 1}, "quantile is 1"),
        ({"alpha": -1}, "alpha is -1"),
        ({"fit_intercept": "yes"}, "fit_intercept"),
        ({"solver_options": 3}, "solver_options"),
        ({"solver_options": {"presolve": True}}, "presolve"),
        ({"weights": [1, -1, 1]}, r"sample_weight\[1\] is -1"),
        ({"weights": [1, np.inf, 1]}, r"sample_weight\[1\] is inf"),
        ({"weights": 0}, "every sample_weight is zero"),
        ({"X": da.ones(3)}, "X has shape"),
        ({"X": da.ones((4, 1))}, "y has shape"),
    ],
)
def test_bad_input_is_named(keywords, message):
    with pytest.raises(dlp.InputError, match=message):
        fit(**{"X": [[1], [2], [4]], "y": [1, 2, 3], **keywords})


def test_a_fit_that_ends_short_warns():
    with pytest.warns(ConvergenceWarning, match="iteration_limit"):
        assert fit(*draw(), solver_options={"max_iter": 1}).n_iter_ == 1


@pytest.mark.parametrize("count", [60, 500])
def test_powers_of_a_year_fit_as_well_as_those_of_a_centred_one(count):
    random = np.random.default_rng(0)
    year = random.integers(1990, 2021, count).astype(float)
    raw, centred = (np.vander(t, 4)[:, :3] for t in (year, (year - 2005) / 15))
    y = centred @ [1.5, -2, 1] + random.normal(size=count)
    ours = dlp.QuantileRegressor(alpha=0).fit(raw, y).predict(raw)
    best = linear_model.QuantileRegressor(alpha=0).fit(centred, y).predict(centred)
    assert abs(y - ours).sum() == pytest.approx(abs(y - best).sum(), rel=1e-7)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
def test_without_a_penalty_dependent_features_get_the_least_norm(layout):
    X, y, _ = draw(rows=201, features=2)
    plain = dlp.QuantileRegressor(alpha=0).fit(X, y)
    model = dlp.QuantileRegressor(alpha=0).fit(layout(np.column_stack((X, 1e3 * X[:, 0]))), y)
    share = plain.coef_[0] / (1 + 1e6)
    assert model.coef_ == pytest.approx([share, plain.coef_[1], 1e3 * share], rel=1e-5)
    assert model.intercept_ == pytest.approx(plain.intercept_, rel=1e-5)


@pytest.mark.parametrize("options", [{"whole": True}, {"gap": 0.01}])
def test_the_dual_is_never_solved_in_whole_numbers(options):
    with pytest.raises(dlp.InputError, match=f"{next(iter(options))} does not apply to a fit"):
        dlp.QuantileRegressor(solver_options=options).fit([[0], [1]], [0, 1])
