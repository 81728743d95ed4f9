"""Models that outgrow their memory limit, and so go through scratch files."""

import errno
import gc
import tempfile
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from dlp.errors import InputError, ResourceError
from dlp.formats import read_model
from dlp.model.block import is_constant
from tests.formats.models import differences, gather, read, read_with_highs

LIMIT = 4_000_000
COLS = 60_000


def wide_text(cols):
    """Columns of two entries, with upper bounds in shuffled order."""
    order = np.random.default_rng(0).permutation(cols).tolist()
    return "".join(
        [
            "NAME wide\nROWS\n N obj\n",
            *(f" G r{i}\n" for i in range(20)),
            "COLUMNS\n",
            *(f" x{j} r{10 + j % 10} 1 obj {j}\n x{j} r{j % 7} 1\n" for j in range(cols)),
            "RHS\nBOUNDS\n",
            *(f" UP b x{j} {j + 1}\n" for j in order),
            "ENDATA\n",
        ]
    )


@pytest.fixture(scope="module")
def wide(tmp_path_factory):
    path = tmp_path_factory.mktemp("wide") / "wide.mps"
    path.write_text(wide_text(COLS))
    return path


@pytest.fixture
def scratch_files(monkeypatch):
    files, make = [], tempfile.TemporaryFile

    def record(**options):
        files.append(make(**options))
        return files[-1]

    monkeypatch.setattr(tempfile, "TemporaryFile", record)
    return files


def test_the_limit_does_not_change_the_model(wide):
    expected = read_with_highs(wide)
    with read_model(wide) as held, read_model(wide, memory_limit=LIMIT) as spooled:
        assert (held.resident, spooled.resident) == (True, False)
        for model in (held, spooled):
            assert not differences(gather(model), expected)
            assert len(model.outline.extents) >= 8
            block = model.read(1)
            assert is_constant(block.matrix.data)
            assert is_constant(block.lower)


def test_memory_stays_within_the_limit(wide, save):
    larger = save(wide_text(3 * COLS))
    read_model(wide, memory_limit=LIMIT).close()  # loads the kernels
    tracemalloc.start()
    try:
        with read_model(larger, memory_limit=LIMIT) as model:
            cols = sum(model.read(index).cols for index in range(len(model.outline.extents)))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert cols == 3 * COLS
    assert peak < LIMIT


def test_threads_read_at_once(wide):
    with read_model(wide, memory_limit=LIMIT) as model, ThreadPoolExecutor(4) as pool:
        blocks = list(pool.map(model.read, list(range(len(model.outline.extents))) * 5))
    assert all((b.upper == np.arange(b.start, b.stop) + 1).all() for b in blocks)


def test_one_column_over_many_pieces_and_rows_past_16_bits(save):
    rows = range(70_000)
    text = "ROWS\n" + "".join(f" E r{i}\n" for i in rows) + "COLUMNS\n"
    text += "".join(f" x r{i} {i + 1}\n" for i in reversed(rows))
    assert read(save(text + "ENDATA"), memory_limit=LIMIT).dense == [[i + 1] for i in rows]
    with pytest.raises(InputError, match="given twice"):
        read(save(text + " x r69999 1\nENDATA"), memory_limit=LIMIT)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("RHS", " x5 r9 1\nRHS", f"line {2 * COLS + 25}: column 'x5' reappears"),
        ("ENDATA", " UP b 1\nENDATA", f"line {3 * COLS + 27}: the bound names its set"),
        ("ENDATA", " LO b x9 11\nENDATA", f"line {3 * COLS + 27}: column 'x9' can take no value"),
    ],
)
def test_distant_faults_are_found_and_leave_nothing(wide, save, scratch_files, old, new, message):
    with pytest.raises(InputError, match=message):
        read_model(save(wide.read_text().replace(old, new)), memory_limit=LIMIT)
    assert scratch_files
    assert all(file.closed for file in scratch_files)


def test_closing_frees_the_scratch_files(wide, scratch_files):
    with read_model(wide, memory_limit=LIMIT) as model:
        assert not all(file.closed for file in scratch_files)
    assert all(file.closed for file in scratch_files)
    with pytest.raises(InputError, match="closed"):
        model.read(0)


def test_so_does_forgetting_the_model(wide, scratch_files):
    read_model(wide, memory_limit=LIMIT)
    gc.collect()
    assert scratch_files
    assert all(file.closed for file in scratch_files)


def test_no_scratch_space(wide, monkeypatch):
    def full(**_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tempfile, "TemporaryFile", full)
    with pytest.raises(ResourceError, match=r"No space left.*TMPDIR"):
        read_model(wide, memory_limit=LIMIT)
