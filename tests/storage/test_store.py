import pickle
import shutil
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
import xxhash
import zarr

from dlp.errors import InputError, StoreError
from dlp.model.block import Block, SparseColumns, constant, is_constant
from dlp.model.source import Extent, Outline, Source
from dlp.sources.problem import Problem, as_source
from dlp.storage import Writer, kind_of, open_store, write_store
from tests.source_checks import assert_holds, blocks_of, random_problem
from tests.storage.tampering import DAMAGE, edit_manifest, manifest_of, recode, snapshot


@pytest.fixture
def path(tmp_path):
    write_store(tmp_path / "lp.zarr", as_source(random_problem(), blocks=2))
    return tmp_path / "lp.zarr"


@pytest.mark.parametrize("blocks", [None, 1, 7, 99])
@pytest.mark.parametrize("density", [0, 0.3, 1])
def test_round_trip(tmp_path, density, blocks):
    lp = random_problem(density=density)
    write_store(tmp_path, as_source(lp, blocks=3), blocks=blocks)
    store = open_store(tmp_path)
    assert_holds(store, lp)
    assert len(store.outline.extents) == min(blocks or 3, 40)
    sizes = [(block.matrix.nonzeros, block.nbytes) for block in blocks_of(store)]
    assert sizes == [(extent.nonzeros, extent.nbytes) for extent in store.outline.extents]
    assert store.nbytes == sum(len(v) for key, v in snapshot(tmp_path).items() if "/c/0" in key)
    assert kind_of(tmp_path) == "problem"


@pytest.mark.parametrize("shape", [(0, 3), (3, 0), (0, 0), (1, 1)])
def test_round_trip_of_tiny_shapes(tmp_path, shape):
    lp = random_problem(*shape, density=1)
    write_store(tmp_path, as_source(lp), blocks=2)
    assert_holds(open_store(tmp_path), lp)


@pytest.mark.parametrize(
    ("rows", "dtype"), [(256, "uint8"), (257, "uint16"), (65536, "uint16"), (65537, "uint32")]
)
def test_indices_take_the_narrowest_type(tmp_path, rows, dtype):
    lp = Problem(1, sp.coo_array(([2, 3], ([0, rows - 1], [0, 1]))), 0, 1)
    with Writer(tmp_path, lp.row_lower, lp.row_upper) as writer:  # by columns, however tall
        writer.append(lp.c, lp.A)
    assert manifest_of(tmp_path)["blocks"][0]["indices"]["dtype"] == dtype
    assert_holds(open_store(tmp_path), lp)


def test_constants_take_no_space(tmp_path):
    write_store(tmp_path, as_source(Problem(np.ones(9), sp.eye_array(9), 1, 1, np.zeros(9))))
    stored = {key.split("/")[-3] for key in snapshot(tmp_path) if key.endswith("/c/0")}
    assert stored == {"indptr", "indices"}
    block = open_store(tmp_path).read(0)
    assert all(map(is_constant, (block.c, block.lower, block.upper, block.matrix.data)))


class Vast(Source):
    """2^32 empty columns, which take no memory, and then two more."""

    outline = Outline(
        np.zeros(1), np.ones(1), (Extent(0, 2**32, 0, 0), Extent(2**32, 2**32 + 2, 2, 0))
    )

    def read(self, index):
        if index == 0:
            indptr, zeros = np.broadcast_to(np.uint8(0), 2**32 + 1), constant(0, 2**32)
            empty = SparseColumns(1, indptr, np.empty(0, np.uint16), np.empty(0))
            return Block(0, empty, zeros, zeros, zeros)
        values = np.array([3.0, 4.0])
        matrix = SparseColumns(1, np.arange(3, dtype=np.uint32), np.zeros(2, np.uint16), values)
        return Block(2**32, matrix, values, -values, values)


def test_column_numbers_have_64_bits(tmp_path):
    write_store(tmp_path, Vast())
    store = open_store(tmp_path)
    block = store.read(1)
    assert (store.outline.cols, block.start, block.c.tolist()) == (2**32 + 2, 2**32, [3, 4])


def test_nonzero_counts_have_64_bits(tmp_path):
    write_store(tmp_path, as_source(Problem(1, np.ones((4, 2)), 0, 1)))

    def widen(manifest):
        block = manifest["blocks"][0]
        manifest["cols"] = block["stop"] = 2**31
        for array in ("c", "lower", "upper", "transposed"):
            block[array]["shape"][0] = 2**31

    edit_manifest(tmp_path, widen, seal=True)
    assert open_store(tmp_path).outline.nonzeros == 2**33


def test_the_fingerprint_follows_the_contents_and_not_the_place(path, tmp_path):
    write_store(tmp_path / "same", open_store(path))
    write_store(tmp_path / "other", as_source(random_problem(seed=1), blocks=2))
    assert open_store(tmp_path / "same").fingerprint == open_store(path).fingerprint
    assert open_store(tmp_path / "other").fingerprint != open_store(path).fingerprint


def test_paths_are_made_absolute(path, monkeypatch):
    monkeypatch.chdir(path.parent)
    monkeypatch.setenv("HOME", str(path.parent))
    for spelling in ("lp.zarr", "./lp.zarr/", "~/lp.zarr", f"file://{path}"):
        assert open_store(spelling).location == str(path)


@pytest.mark.parametrize("bad", [None, 3, ""])
def test_what_is_no_path_is_refused(bad):
    with pytest.raises(InputError, match="give a path or a URL"):
        open_store(bad)


def test_a_local_store_is_read_without_zarr(path):
    script = (
        "import sys; from dlp.storage import Writer, open_store; open_store(sys.argv[1]).read(0);"
        "assert not {'zarr', 'fsspec'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script, path]).returncode == 0


def test_a_pickle_is_small_and_reads_the_same(tmp_path):
    write_store(tmp_path, as_source(random_problem(), blocks=40))
    pickled = pickle.dumps(open_store(tmp_path))
    assert len(pickled) < 600
    assert_holds(pickle.loads(pickled), random_problem())


def test_a_pickle_notices_another_store_or_none(path):
    pickled = pickle.dumps(open_store(path))
    write_store(path, as_source(random_problem(seed=1)), overwrite=True)
    with pytest.raises(StoreError, match="holds another problem"):
        pickle.loads(pickled).read(0)
    shutil.rmtree(path)
    with pytest.raises(StoreError, match="does not exist"):
        pickle.loads(pickled).read(0)


@pytest.mark.parametrize("density", [0.3, 1])
def test_a_copy_recoded_by_zarr_still_reads(tmp_path, density):
    lp = random_problem(cols=10, density=density)
    write_store(tmp_path / "raw", as_source(lp))
    recode(tmp_path / "raw", tmp_path / "recoded", chunk=8)
    assert_holds(open_store(tmp_path / "recoded"), lp)
    next((tmp_path / "recoded").glob("*/block-0/c/c/1")).unlink()
    with pytest.raises(StoreError, match="damaged: in block 0"):
        open_store(tmp_path / "recoded").read(0)


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("array", ["indptr", "indices", "data", "c", "lower", "upper", "names"])
def test_a_damaged_chunk_is_named(path, array, damage):
    DAMAGE[damage](next(path.glob(f"*/block-1/{array}/c/0")))
    store = open_store(path)
    read = store.column_names if array == "names" else store.read
    with pytest.raises(StoreError, match=rf"damaged: in block 1, the file \S+/block-1/{array}/c/0"):
        read(1)


def test_damaged_rows_are_found_on_opening(path):
    next(path.glob("*/row_upper/c/0")).unlink()
    with pytest.raises(StoreError, match="row_upper/c/0 is missing"):
        open_store(path)


@pytest.mark.parametrize(("array", "message"), [("indptr", "indptr"), ("indices", "row index")])
def test_indices_out_of_range_are_refused_despite_a_matching_checksum(path, array, message):
    file = next(path.glob(f"*/block-0/{array}/c/0"))
    contents = bytearray(file.read_bytes())
    contents[2] = 255
    file.write_bytes(contents)
    checksum = xxhash.xxh3_64_hexdigest(contents)
    edit_manifest(path, lambda m: m["blocks"][0][array].update(xxh3=checksum), seal=True)
    with pytest.raises(StoreError, match=message):
        open_store(path).read(0)


@pytest.mark.parametrize(
    ("change", "seal", "message"),
    [
        (lambda m: m.update(offset=7.0), False, "does not match its checksum"),
        (lambda m: m.update(folder="other"), False, "does not match its checksum"),
        (lambda m: m["blocks"].pop(), False, "does not match its checksum"),
        (lambda m: m.update(version=2), False, "format version 2.*upgrade dlp"),
        (lambda m: m.update(features=["transposed"]), True, r"\(transposed\); upgrade dlp"),
        (lambda m: m.update(version="one"), True, "is invalid"),
        (lambda m: m.pop("rows"), True, "it lacks 'rows'"),
        (lambda m: m["blocks"].reverse(), True, "do not cover the columns"),
        (lambda m: m["blocks"][0]["c"].update(shape=[1]), True, "out of place"),
        (lambda m: m["blocks"][0]["c"].update(path="../c"), True, "not the path of an array"),
    ],
)
def test_an_altered_manifest_is_refused(path, change, seal, message):
    edit_manifest(path, change, seal=seal)
    with pytest.raises(StoreError, match=message):
        open_store(path)


def test_an_unknown_field_is_ignored(path):
    edit_manifest(path, lambda manifest: manifest.update(comment="new"), seal=True)
    assert_holds(open_store(path), random_problem())


def test_a_torn_manifest_is_refused(path):
    (path / "zarr.json").write_bytes((path / "zarr.json").read_bytes()[:100])
    with pytest.raises(StoreError, match="not valid JSON"):
        open_store(path)


@pytest.mark.parametrize("look", [open_store, kind_of])
def test_what_is_no_store_is_refused_and_left_alone(tmp_path, look):
    zarr.open_group(tmp_path / "foreign", mode="w")
    (tmp_path / "file").write_text("text")
    for name, message in [
        ("missing", "does not exist"),
        ("foreign", "Zarr data, but not a dlp store"),
        ("file", "not a dlp store"),
        (".", "not a dlp store"),
    ]:
        with pytest.raises(StoreError, match=message):
            look(tmp_path / name)
    assert {entry.name for entry in tmp_path.iterdir()} == {"foreign", "file"}
