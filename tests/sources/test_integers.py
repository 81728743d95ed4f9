"""Which columns are whole, from the user's arrays to every view of the problem."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import zarr

import dlp
from dlp.engine.packing import Packed
from dlp.kernels import matrix
from dlp.model.options import Options
from dlp.solver.oracle import CheckedOracle
from dlp.solver.read_write import open_source
from dlp.sources.arrays.pieces import Piece, recut
from dlp.sources.by_rows import TALL_ROWS, ByRows
from dlp.sources.flattened import Flattened
from dlp.sources.generated import as_piece
from dlp.sources.problem import as_problem, as_source
from dlp.sources.variant import Extended, Variant
from dlp.transforms.given import GivenLP
from tests.source_checks import flags_of

FLAGS = [True, False, False, False, True, True]  # in three blocks: some, none and all


def problem(integer=FLAGS, rows=1, **more):
    return dlp.Problem(np.arange(1.0, 7), np.ones((rows, 6)), 1.5, None, integer=integer, **more)


@pytest.mark.parametrize(
    "given",
    [
        FLAGS,
        np.array(FLAGS),
        np.array(FLAGS, np.int8),
        np.array(FLAGS, float)[:, None],
        np.array(FLAGS, object),
        pd.Series(FLAGS, dtype="boolean"),
    ],
)
def test_flags_in_any_form(given):
    np.testing.assert_array_equal(problem(given).integer, np.array(FLAGS), strict=True)
    source = as_source(problem(given), 3)
    assert flags_of(source) == FLAGS
    assert [extent.has_integers for extent in source.outline.extents] == [True, False, True]


@pytest.mark.parametrize("none", [None, False, 0, [0] * 6, np.zeros(6, bool)])
def test_no_flag_that_is_set_is_no_flags(none):
    assert problem(none).integer is None
    assert not as_source(problem(none)).outline.has_integers


@pytest.mark.parametrize("every", [True, 1, np.True_, [True] * 6])
def test_all_flags_set_take_no_room(every):
    block, plain = as_source(problem(every)).read(0), as_source(problem(None)).read(0)
    sent = Packed.of(block).open()
    assert (sent.integer.tolist(), sent.nbytes) == ([True] * 6, plain.nbytes + 1)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (2, "integer is 2; give True"),
        (np.nan, "integer is nan"),
        ([0, 4, 5], r"shape \(3,\), but the number of columns is 6.*Indices"),
        ([], r"shape \(0,\)"),
        ([0, 1, 2, 3, 4, 5], r"integer\[2\] is 2;.*Indices"),
        ({0, 1}, "integer is a set.*Indices"),
        (range(6), "integer is a range"),
        ({"x": True}, "integer is a dict"),
        ([1, 0, 0.5, 0, 0, 0], r"integer\[2\] is 0.5"),
        ([1, np.nan, 0, 0, 0, 0], r"integer\[1\] is nan"),
        ([1, None, 0, 0, 0, 0], r"integer\[1\] is nan"),
        (np.ones((2, 3), bool), r"shape \(2, 3\)"),
        ("yes", "integer holds text; give True"),
        (["x", "y"], "integer holds text; give True"),
        (da.ones(5, dtype=bool), r"integer has shape \(5,\)"),
    ],
)
def test_bad_flags_are_refused_with_the_cause(given, cause):
    with pytest.raises(dlp.InputError, match=cause):
        problem(given)


def test_labels_in_another_order_draw_a_warning():
    with pytest.warns(dlp.DlpWarning, match="integer.index"):
        problem(pd.Series(FLAGS, list("fedcba")), column_names=list("abcdef"))


@pytest.mark.parametrize("lazy", [da.from_array, zarr.array])
def test_lazy_flags_are_read_and_checked_by_blocks(lazy):
    assert flags_of(as_source(problem(lazy(np.array(FLAGS), chunks=(2,))), 3)) == FLAGS
    source = as_source(problem(lazy(np.array([1, 0, 0, 0, 7, 1]), chunks=(2,))), 3)
    assert source.read(0).integer.tolist() == [True, False]
    with pytest.raises(dlp.InputError, match=r"integer\[4\] is 7"):
        source.read(2)


def test_flags_follow_columns_that_are_picked_joined_or_cut():
    blocks = list(as_source(problem(), 3).blocks())
    joined = matrix.join(blocks)
    assert joined.integer.tolist() == FLAGS
    assert matrix.take(joined, np.array([5, 1, 0])).integer.tolist() == [True, False, True]
    assert matrix.take(joined, np.array([1, 2])).integer is None
    first, second = recut(map(Piece, blocks), [0, 3, 6])
    assert (first.block.integer.tolist(), second.block.integer.tolist()) == (FLAGS[:3], FLAGS[3:])


@pytest.mark.parametrize("rows", [1, TALL_ROWS])
def test_changes_keep_the_flags(rows):
    given = problem(rows=rows)
    assert given.replace(c={0: 9}, upper=4).integer.tolist() == FLAGS
    source = as_source(given, 3)
    assert isinstance(source, ByRows) == (rows > 1)
    changed = Variant.of(source).then(..., 99, {0: 9}, ..., 4).source()
    assert flags_of(source) == flags_of(changed) == as_problem(changed).integer.tolist() == FLAGS
    with GivenLP.open(changed, Options(threads=1)) as offered:
        assert flags_of(offered.by_columns) == flags_of(offered.by_rows) == FLAGS


def test_flattened_and_extended_views_keep_the_flags():
    grouped = as_source(problem(groups=dlp.Groups([0, 0, 1, 1, 2, 2], 0, 1)), 3)
    assert flags_of(Flattened(grouped)) == FLAGS
    offer = CheckedOracle(lambda *_: {"c": 1, "A": [[1, 1]], "integer": [0, 1]}, 1)(
        np.ones(1), True
    )
    assert flags_of(Extended(grouped, offer)) == [*FLAGS, False, True]


def test_generated_parts_have_their_own_flags():
    own = [[1, 0], None, True]
    made = dlp.Generated(lambda i: {"c": i, "A": [[1, 1]], "integer": own[i]}, 3, 1, 2)
    with open_source(made.replace(upper=3)) as source:
        assert flags_of(source) == FLAGS
        own[0] = [0, 1]
        with pytest.raises(dlp.InputError, match="part 0 gave other columns"):
            source.read(0)


def test_a_part_s_flags_are_copied():
    flags = np.array([True, False])
    piece = as_piece({"c": 1, "A": [[1, 1]], "integer": flags})
    flags[:] = False
    assert piece.block.integer.tolist() == [True, False]


@pytest.mark.filterwarnings("ignore:.*integer columns are read as continuous")
@pytest.mark.parametrize("options", [{}, {"method": "ipm"}, {"method": "golikov"}])
def test_the_relaxation_is_solved_as_if_there_were_no_flags(options):
    marked, plain = (dlp.solve(problem(each, upper=1), **options) for each in (FLAGS, None))
    assert marked.objective == pytest.approx(2)
    assert (marked.x.tolist(), marked.passes) == (plain.x.tolist(), plain.passes)
