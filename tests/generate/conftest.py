import pytest

from dlp.generate import pipeline


@pytest.fixture
def narrow_stripes(monkeypatch):
    monkeypatch.setattr(pipeline, "STRIPE_NONZEROS", 300)
