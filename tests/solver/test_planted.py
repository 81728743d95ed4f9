"""Golikov's family, in the shapes that are known to be hard, against the planted optimum."""

import pytest

import dlp

SHAPES = {
    "usual": {"density": 0.1},
    "degenerate": {"density": 0.1, "support": 15, "gamma": 1e-4},
    "dense": {"density": 1.0},
    "mostly-empty-columns": {"density": 0.01},
    "zero-right-hand-side": {"density": 0.1, "support": 0},
}


@pytest.fixture(scope="module", params=SHAPES.values(), ids=SHAPES)
def generated(request, tmp_path_factory):
    store = tmp_path_factory.mktemp("planted") / "lp.zarr"
    return store, dlp.generate.golikov(store, 30, 12_000, blocks=2, **request.param)


@pytest.mark.parametrize("screening", [True, False])
@pytest.mark.parametrize("method", ["golikov", "ipm"])
def test_the_planted_objective_is_found(generated, method, screening):
    store, planted = generated
    result = dlp.solve(store, method, screening=screening)
    assert (result.status, result.method) == ("optimal", method)
    assert result.objective == pytest.approx(planted.objective, rel=1e-9, abs=1e-8)
