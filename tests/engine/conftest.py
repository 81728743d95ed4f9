import pytest

import dlp
from tests.clusters import client, hosts  # noqa: F401


@pytest.fixture(scope="session")
def wide(tmp_path_factory):
    """The path and the optimal objective of a store that is wide enough for screening."""
    path = tmp_path_factory.mktemp("engine") / "wide.zarr"
    return path, dlp.generate.golikov(path, 10, 12_000, 0.4, blocks=6).objective


@pytest.fixture
def small_shards(monkeypatch):
    """Give every thread a shard, however little work there is."""
    monkeypatch.setattr("dlp.engine.threaded.SHARD_WORK", 1)
