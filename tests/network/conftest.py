import pytest


@pytest.fixture
def _in_rounds(monkeypatch):
    """The way of a large problem, at a size that is quick to check."""
    monkeypatch.setattr("dlp.network.tuning.FEW_PAIRS", 0)


@pytest.fixture(params=["all pairs", "in rounds"])
def way(request):
    if request.param == "in rounds":
        request.getfixturevalue("_in_rounds")
    return request.param
