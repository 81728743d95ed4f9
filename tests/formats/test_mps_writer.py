import gzip
from dataclasses import replace
from math import inf

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from dlp.errors import DlpWarning, InputError
from dlp.formats import read_model, write_mps
from dlp.sources.problem import Problem, as_source
from tests.formats.models import differences, gather, highs_with, read, read_with_highs
from tests.formats.samples import FREE, SAMPLE
from tests.groupings import group_matrix, grouped_problem

pytestmark = pytest.mark.filterwarnings("error::dlp.errors.DlpWarning")

values = st.sampled_from([0.0, 1.0, -0.1]) | st.floats(allow_nan=False, allow_infinity=False)
limits = st.sampled_from([-inf, inf, 0.0, 1.0]) | st.floats(-9.9e19, 9.9e19) | st.floats(-2, 2)
intervals = st.tuples(limits, limits).map(sorted).filter(lambda b: b[0] < inf and b[1] > -inf)


@st.composite
def problems(draw):
    def array(elements, *shape):
        size = int(np.prod(shape))
        return np.array(draw(st.lists(elements, min_size=size, max_size=size)))

    rows, cols = draw(st.integers(0, 4)), draw(st.integers(0, 5))
    return Problem(
        array(values, cols),
        sparse.csc_array(array(values, rows, cols).reshape(rows, cols)),
        *array(intervals, rows).reshape(rows, 2).T,
        *array(intervals, cols).reshape(cols, 2).T,
        maximize=draw(st.booleans()),
        offset=draw(values),
    )


@settings(derandomize=True, database=None, deadline=None, max_examples=120)
@given(problem=problems())
def test_every_bit_survives(tmp_path_factory, problem):
    path = tmp_path_factory.getbasetemp() / "round-trip.mps"
    write_mps(path, as_source(problem, blocks=2), overwrite=True)
    model = read(path)
    assert model.dense == problem.A.toarray().tolist()
    for field in ("c", "row_lower", "row_upper", "lower", "upper", "maximize", "offset"):
        assert getattr(model, field) == np.asarray(getattr(problem, field)).tolist()


@pytest.mark.parametrize("bounds", [(-1, 1 + 2**-52), (-9e19, 9e19), (0.1, 0.3), (-1e15, 1e-9)])
def test_awkward_ranges(tmp_path, bounds):
    write_mps(tmp_path / "a.mps", as_source(Problem([1], [[1]], *bounds)))
    assert read(tmp_path / "a.mps").row_bounds == [bounds]


@pytest.mark.parametrize(
    ("name", "magic"),
    [("a.mps", b"NAME"), ("a.MPS.GZ", b"\x1f\x8b"), ("a.mps.bz2", b"BZh"), ("a.mps.xz", b"\xfd7z")],
)
def test_compression_and_names(tmp_path, save, name, magic):
    with read_model(save(FREE)) as model:
        write_mps(tmp_path / name, model)
    assert (tmp_path / name).read_bytes().startswith(magic)
    with read_model(tmp_path / name) as model:
        assert not differences(gather(model), SAMPLE)
        assert model.outline.name == "sample"


def test_highs_reads_every_pattern(tmp_path):
    problem = Problem(
        c=[1, -1, 2, 0, 1, 1, 0],
        A=[[1, 1, 0, 0, 0, 0, 0], [0, 1, 1, 0, 0, 0, 0], [1, 0, 0, 0, 2, 0, 0], [1] * 6 + [0]],
        row_lower=[-3, 1, -inf, -inf],
        row_upper=[2, 1, 9, inf],
        lower=[-inf, -inf, 0, 2, -4, 1, 0],
        upper=[inf, -1, 5, 2, -2, inf, inf],
        offset=0.25,
    )
    write_mps(tmp_path / "a.mps", as_source(problem))
    assert not differences(read_with_highs(tmp_path / "a.mps"), read(tmp_path / "a.mps"))
    highs = highs_with(tmp_path / "a.mps")
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(0.25)  # at x = (-2, -1, 2, 2, -4, 1, 0)


@pytest.mark.parametrize(("density", "seed"), [(0.3, 0), (0.3, 5), (1, 7)])
@pytest.mark.parametrize(("first", "stem"), [("a", "group_"), ("group_1", "group__")])
def test_groups_become_plain_rows(tmp_path, density, seed, first, stem):
    names = [first, "b", "c", "d", "group__"]
    problem = replace(grouped_problem(40, density, seed), row_names=names, column_names=None)
    groups = problem.groups
    write_mps(tmp_path / "a.mps", as_source(problem, blocks=4))
    A = np.vstack([sparse.csc_array(problem.A).toarray(), group_matrix(groups)])
    for model in (read(tmp_path / "a.mps"), read_with_highs(tmp_path / "a.mps")):
        assert model.dense == A.tolist()
        assert model.row_lower == pytest.approx([*problem.row_lower, *groups.lower], abs=1e-15)
        assert model.row_upper == pytest.approx([*problem.row_upper, *groups.upper], abs=1e-15)
        assert model.row_names == [*names, *(f"{stem}{g}" for g in range(len(groups)))]
        assert (model.c, model.offset) == (problem.c.tolist(), problem.offset)


def test_a_dense_block_of_many_lines(tmp_path):
    A = np.random.default_rng(0).integers(0, 50, (30, 3000))
    write_mps(tmp_path / "a.mps.gz", as_source(Problem(A[0], A, 0, 1), blocks=1))
    model = read(tmp_path / "a.mps.gz")
    assert (model.dense, model.c) == (A.tolist(), A[0].tolist())
    assert (model.row_names[29], model.column_names[2999]) == ("R29", "C2999")
    assert b" \n" not in gzip.decompress((tmp_path / "a.mps.gz").read_bytes())


def named(rows, columns):
    problem = Problem([1, 2], [[1, 2], [3, 4]], 1, 2, upper=3)
    return as_source(replace(problem, row_names=rows, column_names=columns), blocks=2)


@pytest.mark.parametrize(
    "names", [["COST", "RHS"], ["$a", "*é"], ["ENDATA", "1"], ["a" * 4096, "b"]]
)
def test_odd_names_are_kept(tmp_path, names):
    write_mps(tmp_path / "a.mps", named(names, names))
    model = read(tmp_path / "a.mps")
    assert (model.row_names, model.column_names, model.dense) == (names, names, [[1, 2], [3, 4]])


@pytest.mark.parametrize(
    ("names", "written"),
    [(["a b", "c\td"], ["a_b", "c_d"]), (["a b", "a_b"], ["a_b_0", "a_b_1"])],
)
def test_unfit_names_are_changed_with_a_warning(tmp_path, names, written):
    with pytest.warns(DlpWarning, match="names"):
        write_mps(tmp_path / "a.mps", named(names, names))
    model = read(tmp_path / "a.mps")
    assert (model.row_names, model.column_names) == (written, written)


def test_the_old_file_stays_unless_all_goes_well(tmp_path, save, monkeypatch):
    path, source = save("old", "a.mps"), named(None, None)
    with pytest.raises(InputError, match="overwrite=True"):
        write_mps(path, source)

    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(source, "read", interrupt)
    with pytest.raises(KeyboardInterrupt):
        write_mps(path, source, overwrite=True)
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")
