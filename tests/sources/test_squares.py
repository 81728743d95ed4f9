"""Every way to state a problem keeps its squares, or refuses them."""

from dataclasses import replace

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import zarr

import dlp
from dlp.solver.read_write import open_source
from dlp.sources.digest import identify
from dlp.sources.flattened import Flattened
from dlp.sources.problem import as_source
from dlp.storage import manifest, open_store
from tests.storage.tampering import edit_manifest, manifest_of

Q = np.array([1.0, 2, 0, 0, 3, 3])
NAMES = list("abcdef")
A = np.arange(1.0, 13).reshape(2, 6)
LINEAR = dlp.Problem(np.arange(6), A, 1, np.inf, column_names=NAMES)
SQUARED = replace(LINEAR, quadratic=Q)
WRONG = np.array([1.0, 2, 0, 0, -3, 3])
LOCAL = {
    "plain": {},
    "groups": {"groups": dlp.Groups([0, 0])},
    "local_rows": {"local": dlp.LocalRows([[1, 2], [3, 1]], 0, 1)},
}


def squares_of(problem):
    """None if the outline says that there are none."""
    with open_source(problem) as source:
        found = []
        for block, extent in zip(source.blocks(), source.outline.extents, strict=True):
            assert extent.has_squares or block.quadratic is None
            found += [0] * block.cols if block.quadratic is None else block.quadratic.tolist()
        return found if source.outline.has_squares else None


def part(number, q=Q, **more):
    span = slice(2 * number, 2 * number + 2)
    given = {"c": LINEAR.c[span], "A": A[:, span], "names": NAMES[span], **more}
    return {**given, "quadratic": q[span]} if q[span].any() else given


def generated(q=Q, maximize=False, **more):
    return dlp.Generated(lambda number: part(number, q, **more), 3, 1, np.inf, maximize)


def stored(path, problem):
    dlp.write(path, problem, blocks=3)
    return dlp.open(path)


@pytest.mark.parametrize("given", [Q, list(Q), pd.Series(Q), da.from_array(Q, 2), zarr.array(Q)])
def test_a_problem_takes_any_vector(given):
    problem = replace(LINEAR, quadratic=given)
    assert squares_of(as_source(problem, 3)) == Q.tolist()
    assert "minimize with squares" in repr(problem)
    assert "on 4 columns" in str(problem) or "read lazily" in str(problem)


def test_zeros_leave_an_lp():
    assert replace(LINEAR, quadratic=np.zeros(6)).quadratic is None
    assert "squares" not in str(LINEAR) + repr(LINEAR)


def test_labels_in_another_order_draw_a_warning():
    with pytest.warns(dlp.DlpWarning, match="quadratic.index and column_names"):
        replace(LINEAR, quadratic=pd.Series(Q, NAMES[::-1]))
    with pytest.warns(dlp.DlpWarning, match="quadratic.index and c.index"):
        dlp.Problem(pd.Series(Q, NAMES), A, 1, 2, quadratic=pd.Series(Q, NAMES[::-1]))


@pytest.mark.parametrize(
    "state",
    [
        lambda _: replace(LINEAR, quadratic=WRONG),
        lambda _: as_source(replace(LINEAR, quadratic=da.from_array(WRONG, 2)), 3),
        lambda _: LINEAR.replace(quadratic=WRONG),
        lambda _: LINEAR.replace(quadratic={"e": -3}),
        lambda _: generated(WRONG),
        lambda _: generated().replace(quadratic=WRONG),
        lambda path: stored(path, LINEAR).replace(quadratic=WRONG),
        lambda path: stored(path, LINEAR).replace(quadratic=zarr.array(WRONG)),
    ],
)
def test_the_wrong_sign_names_its_column(tmp_path, state):
    with pytest.raises(dlp.InputError, match=r"'e'.* is -3.0; .* at least 0 when minimising"):
        squares_of(state(tmp_path))


def test_a_maximisation_takes_the_other_sign(tmp_path):
    assert squares_of(generated(-Q, maximize=True)) == (-Q).tolist()
    with dlp.Writer(tmp_path, 1, np.inf, maximize=True) as writer:
        writer.append(**part(0, -Q))
    refusal = r"'e', is 3.0; .* at most 0 when maximising"
    with dlp.Writer.append_to(tmp_path) as writer:
        with pytest.raises(dlp.InputError, match=refusal):
            writer.append(**part(2))
        writer.append(**part(2, -Q))
    assert squares_of(tmp_path) == [-1, -2, -3, -3]
    with pytest.raises(dlp.InputError, match=refusal):
        dlp.open(tmp_path).replace(quadratic=[0, 0, 3, 0])


@pytest.mark.parametrize("kind", LOCAL)
def test_parts_stores_and_files_keep_them(tmp_path, kind):
    with dlp.Writer(path := tmp_path / "appended", 1, np.inf, block_nonzeros=12) as writer:
        for number in range(3):
            writer.append(**part(number, **LOCAL[kind]))
    assert manifest_of(path)["features"] == [*({kind} - {"plain"}), "squares"]
    dlp.write(tmp_path / "parts", generated(**LOCAL[kind]), blocks=2)
    dlp.write(tmp_path / "file.mps", path)
    ways = path, tmp_path / "parts", tmp_path / "file.mps", dlp.read(path)
    for problem in (*ways, Flattened(open_store(path))):
        assert squares_of(problem) == Q.tolist()


@pytest.mark.parametrize("make", [lambda _, problem: problem, stored, None])
def test_replace_adds_changes_and_removes_them(tmp_path, make):
    linear = make(tmp_path / "linear", LINEAR) if make else generated(0 * Q)
    squared = make(tmp_path / "squared", SQUARED) if make else generated()
    assert squares_of(linear.replace(quadratic=2)) == [2] * 6
    assert squares_of(linear.replace(quadratic={"d": 4})) == [0, 0, 0, 4, 0, 0]
    assert squares_of(linear.replace(quadratic=zarr.array(Q)).replace(quadratic={0: 5}))[:2] == [
        5,
        2,
    ]
    assert squares_of(squared.replace(quadratic={"a": None, "c": 7})) == [0, 2, 7, 0, 3, 3]
    assert squares_of(squared.replace(c=1, upper=4, row_lower=2)) == Q.tolist()
    assert squares_of(squared.replace(quadratic=None)) is None
    assert squares_of(squared.replace(quadratic=np.zeros(6))) is None


def test_a_tall_problem_with_squares_is_kept_by_columns(tmp_path):
    tall = dlp.Problem([1, 1], np.random.default_rng(0).random((1000, 2)), 1, np.inf)
    by_rows = stored(tmp_path / "linear", tall)
    assert manifest_of(tmp_path / "linear")["features"] == ["by_rows"]
    for number, problem in enumerate((tall, by_rows)):
        dlp.write(path := tmp_path / str(number), problem.replace(quadratic=[1, 2]))
        assert (squares_of(path), manifest_of(path)["features"]) == ([1, 2], ["squares"])
        assert np.array_equal(dlp.read(path).A, tall.A)


def test_a_reader_without_the_feature_refuses_the_store(tmp_path, monkeypatch):
    stored(tmp_path, LINEAR)
    with dlp.Writer.append_to(tmp_path) as writer:
        writer.append(**part(0))
    with monkeypatch.context() as patch:
        patch.setattr(manifest, "FEATURES", manifest.FEATURES - {"squares"})
        with pytest.raises(dlp.StoreError, match=r"\(squares\); upgrade"):
            dlp.open(tmp_path)
    edit_manifest(tmp_path, lambda fields: fields.update(features=[]), seal=True)
    with pytest.raises(dlp.StoreError, match="'squares' must be listed"):
        dlp.open(tmp_path)


def test_a_damaged_square_is_noticed(tmp_path):
    stored(tmp_path, SQUARED)
    (chunk,) = tmp_path.glob("*/block-0/quadratic/c/0")
    chunk.write_bytes(np.array([1.0, 5.0]).tobytes())
    with pytest.raises(dlp.StoreError, match="damaged: in block 0"):
        dlp.read(tmp_path)


def test_identities_cover_them(tmp_path):
    problems = []
    for number, q in enumerate((0 * Q, Q, Q[::-1])):
        problem = LINEAR.replace(quadratic=q)
        problems += problem, generated(q), stored(tmp_path / str(number), problem)
        problems.append(dlp.open(tmp_path / "0").replace(quadratic=q))
    identities = set()
    for problem in problems:
        with open_source(problem) as source:
            identities.add(identify(source))
    assert len(identities) == len(problems)
    assert identify(as_source(SQUARED, 3)) == identify(as_source(SQUARED, 1))


def test_what_must_be_linear_refuses_them(tmp_path):
    link, scenarios = np.ones((2, 6)), {"c": np.ones((2, 6))}
    for stages, name in (((SQUARED, LINEAR), "first"), ((LINEAR, SQUARED), "second")):
        with pytest.raises(dlp.InputError, match=f"{name} has squares"):
            dlp.TwoStage(*stages, link, scenarios)
    with pytest.raises(dlp.InputError, match="two-stage program must be linear"):
        stored(tmp_path, dlp.TwoStage(LINEAR, LINEAR, link, scenarios)).replace(quadratic=1)
    with pytest.raises(dlp.InputError, match="price does not apply to a problem with squares"):
        dlp.solve(SQUARED, price=lambda y, feasible: None)
    with pytest.raises(dlp.InputError, match="an oracle can add only linear columns"):
        dlp.solve(LINEAR, price=lambda y, feasible: part(0))


def test_a_matrix_is_refused_with_its_remedy():
    with pytest.raises(dlp.InputError, match=r"give quadratic=Q\.diagonal\(\)"):
        dlp.Problem([1, 1], [[1, 1]], 1, 1, quadratic=np.eye(2))
