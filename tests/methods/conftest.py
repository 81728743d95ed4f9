import pytest

from dlp.linalg.backend import Resources


@pytest.fixture
def no_factor(monkeypatch):
    """Leave the Newton system no memory but so many bytes for a sum of its terms."""

    def no_factor(sum_memory):
        monkeypatch.setattr("dlp.solver.pipeline.provide", lambda *_: Resources(0, sum_memory))

    return no_factor
