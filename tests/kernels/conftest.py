import numpy as np
import pytest

from tests.kernels.samples import make_sample


@pytest.fixture(params=["sparse", "ones", "dense", "tiled"])
def sample(request, monkeypatch):
    if request.param != "tiled":
        return make_sample(request.param)
    monkeypatch.setattr("dlp.kernels.dense.TILE_ENTRIES", 1)
    monkeypatch.setattr("dlp.kernels.dense.MIN_TILE_COLUMNS", 4)
    return make_sample("dense")


@pytest.fixture
def random():
    return np.random.default_rng(1)
