import pytest

from tests.formats.models import read


@pytest.fixture
def save(tmp_path):
    """Put text or bytes in a file, and return its path."""

    def save(content, name="model"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def parse(save):
    """The model that some text or bytes describe."""
    return lambda content, name="model", **options: read(save(content, name), **options)
