import subprocess
import sys

import pytest

from dlp.errors import DlpError, InputError
from dlp.solver.read_write import open_source, write
from dlp.sources.problem import Problem
from tests.formats.models import differences, gather
from tests.formats.samples import LP, SAMPLE


@pytest.fixture
def model(tmp_path):
    (tmp_path / "model.lp").write_text(LP)
    return tmp_path / "model.lp"


def test_from_file_to_store_and_back(tmp_path, model):
    write(tmp_path / "a.zarr", model, blocks=2, memory_limit="100MB")
    write(tmp_path / "b.MPS.gz", tmp_path / "a.zarr")
    write(f"file://{tmp_path}/c.zarr", f"file://{tmp_path}/b.MPS.gz")
    assert (tmp_path / "b.MPS.gz").is_file()
    with open_source(tmp_path / "a.zarr") as first, open_source(tmp_path / "c.zarr") as last:
        assert len(first.outline.extents) == 2
        assert last.outline.nonzeros == 6
        assert last.column_names(0) == SAMPLE.column_names
    write(tmp_path / "d.mps", tmp_path / "c.zarr")
    with open_source(tmp_path / "d.mps") as source:
        assert not differences(gather(source), SAMPLE)


@pytest.mark.parametrize("name", ["a.zarr", "a.mps"])
def test_a_problem(tmp_path, name):
    problem = Problem([1, 2], [[3, 4]], 0, 5)
    write(tmp_path / name, problem)
    for what in (problem, str(tmp_path / name)):
        with open_source(what) as source:
            assert (source.read(0).c.tolist(), source.outline.row_upper.tolist()) == ([1, 2], [5])


def test_a_model_file_is_closed_afterwards(model):
    with open_source(model) as source:
        assert source.outline.cols == 3
    with pytest.raises(InputError, match="closed"):
        source.read(0)


@pytest.mark.parametrize("name", ["a.zarr", "a.mps"])
def test_the_target_is_checked_before_the_source_is_read(tmp_path, model, name):
    write(tmp_path / name, model)
    with pytest.raises(DlpError, match="overwrite=True"):
        write(tmp_path / name, tmp_path / "absent.mps")
    write(tmp_path / name, tmp_path / name, overwrite=True)
    with open_source(tmp_path / name) as source:
        assert source.outline.offset == 10


def test_mistakes(tmp_path, model):
    for arguments, options, message in [
        ((tmp_path / "a.lp", model), {}, "cannot write them"),
        ((tmp_path / "a.mps", model), {"blocks": 2}, "no blocks"),
        ((tmp_path / "a.zarr", model), {"blocks": 0}, "blocks"),
        ((tmp_path / "a.zarr", model), {"memory_limit": "lots"}, "memory_limit"),
        ((tmp_path / "a.zarr", [[1]]), {}, "cannot read an LP from a list"),
        ((tmp_path / "a.zarr", ""), {}, "empty"),
        ((tmp_path / "a.zarr", tmp_path / "absent.mps"), {}, "No such file"),
        ((tmp_path / "a.zarr", "memory://model.mps"), {}, "only a store"),
        (("memory://a.mps", model), {}, "URL"),
        ((model / "a.mps", model), {}, "not a writable folder"),
        ((Problem([1], [[1]], 0, 1), tmp_path / "a.zarr"), {}, r"write\(path, source\)"),
    ]:
        with pytest.raises(InputError, match=message):
            write(*arguments, **options)
    assert list(tmp_path.iterdir()) == [model]


def test_a_store_does_not_load_the_file_readers(tmp_path, model):
    write(tmp_path / "a.zarr", model)
    program = (
        "import sys; from dlp.solver.read_write import open_source\n"
        "with open_source(sys.argv[1]): sys.exit('dlp.formats' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program, tmp_path / "a.zarr"]).returncode == 0
