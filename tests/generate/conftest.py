import pytest

from dlp.generate import family


@pytest.fixture
def narrow_stripes(monkeypatch):
    monkeypatch.setattr(family, "STRIPE_NONZEROS", 300)
