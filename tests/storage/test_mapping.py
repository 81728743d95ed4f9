import os
import sys
from pathlib import Path

import numpy as np
import pytest

import dlp
from dlp.storage import local, open_store
from dlp.storage.local import LEAST_MAPPED_BYTES, map_file
from tests.source_checks import assert_holds
from tests.storage.tampering import DAMAGE

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="files are mapped only on Linux")

LP = dlp.Problem(1, np.random.default_rng(0).random((8, LEAST_MAPPED_BYTES // 64)), 0, 1)


@pytest.fixture
def chunk(tmp_path):
    """The one file of a store that is large enough to be mapped."""
    dlp.write(tmp_path, LP)
    return next(tmp_path.glob("*/block-0/transposed/c/0/0"))


def is_mapped(path):
    return os.path.realpath(path) in Path("/proc/self/maps").read_text()


def mapped(path, size):
    with open(path, "rb") as file:
        return map_file(file.fileno(), size)


def test_a_mapping_is_read_only_and_lasts_as_long_as_its_views(chunk):
    view = mapped(chunk, LEAST_MAPPED_BYTES)[8:]
    assert view.tobytes() == chunk.read_bytes()[8:]
    assert not view.flags.writeable
    assert is_mapped(chunk)
    del view
    assert not is_mapped(chunk)


def test_a_mapping_holds_no_descriptor_and_outlives_its_store(chunk, tmp_path):
    block = open_store(tmp_path).read(0)
    assert is_mapped(chunk)
    descriptors = Path("/proc/self/fd").iterdir()
    assert os.path.realpath(chunk) not in map(os.path.realpath, descriptors)
    dlp.write(tmp_path, dlp.Problem(1, [[1]], 0, 1), overwrite=True)
    assert np.array_equal(block.matrix.transposed.T, LP.A)


def test_a_small_file_or_one_cut_short_is_not_mapped(chunk):
    assert mapped(chunk, LEAST_MAPPED_BYTES - 1) is None
    assert mapped(chunk, 2 * LEAST_MAPPED_BYTES) is None
    assert not is_mapped(chunk)


def test_a_kernel_that_cannot_read_a_mapping_in_gets_a_copy(chunk, tmp_path, monkeypatch):
    monkeypatch.setattr(local, "_MADV_POPULATE_READ", -1)
    block = open_store(tmp_path).read(0)
    assert not is_mapped(chunk)
    assert np.array_equal(block.matrix.transposed.T, LP.A)


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_large_chunk_is_verified_like_any_other(chunk, tmp_path, damage):
    assert_holds(open_store(tmp_path), LP)
    DAMAGE[damage](chunk)
    with pytest.raises(dlp.StoreError, match="is damaged"):
        open_store(tmp_path).read(0)
