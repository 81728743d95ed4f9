import warnings

import pytest

from dlp.errors import DlpError, DlpWarning
from tests.formats.models import differences, read
from tests.support.tiers import as_in_a_new_process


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
    """The model that some text or bytes describe. A tiny one is read as a large one is, too."""

    def parse(content, name="model", **options):
        path = save(content, name)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("dlp.formats.lp.tokens.SHORTEST_RUN", 1)
            as_large, its_warnings = outcome(path, options)
        with as_in_a_new_process(seconds=float("inf")):
            as_it_is, warned = outcome(path, options)
        assert sorted(map(str, warned)) == sorted(map(str, its_warnings))
        if isinstance(as_it_is, DlpError):
            assert repr(as_it_is) == repr(as_large)
            raise as_it_is
        assert not differences(as_it_is, as_large)
        for warning in warned:
            warnings.warn(warning, stacklevel=2)
        return as_it_is

    return parse


def outcome(path, options):
    """The model or the error, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DlpWarning)
        try:
            found = read(path, **options)
        except DlpError as error:
            found = error
    return found, [warning.message for warning in caught]
