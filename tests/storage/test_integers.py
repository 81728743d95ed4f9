"""Stores with whole columns, and what was written before there were any."""

import copy
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import dlp
from dlp.sources.by_rows import TALL_ROWS
from dlp.storage import Checkpoint, open_store
from tests.clusters import in_process
from tests.source_checks import flags_of, random_problem
from tests.storage.tampering import edit_manifest, manifest_of

pytestmark = pytest.mark.filterwarnings("ignore:.*integer columns are read as continuous")

REFERENCE = Path(__file__).parents[2] / "storage" / "integer"
RELAXED = REFERENCE / "relaxed"
FLAGS = [True] * 10 + [False] * 20 + [True, False] * 5


@pytest.mark.parametrize("blocks", [1, 4, 7])
def test_flags_survive_any_cut_and_a_change(tmp_path, blocks):
    dlp.write(tmp_path / "a", replace(random_problem(), integer=FLAGS), blocks=4)
    dlp.write(tmp_path / "b", dlp.open(tmp_path / "a").replace(c=1), blocks=blocks)
    store = open_store(tmp_path / "b")
    assert flags_of(store) == dlp.read(dlp.open(tmp_path / "b")).integer.tolist() == FLAGS
    assert [e.nbytes for e in store.outline.extents] == [b.nbytes for b in store.blocks()]


def test_a_writer_takes_flags_for_some_appends(tmp_path):
    flags = np.array([True, False])
    with dlp.Writer(tmp_path, 1, 2) as writer:
        writer.append(1, [[1]], integer=False)
    assert manifest_of(tmp_path)["features"] == []
    before = open_store(tmp_path)
    with dlp.Writer.append_to(tmp_path) as writer:
        writer.append(1, [[1, 1]], integer=flags)
        flags[:] = False
        with pytest.raises(dlp.InputError, match=r"integer\[1\] is 3"):
            writer.append(1, [[1, 1]], integer=[0, 3])
        writer.append(1, [[1]])
        writer.append(1, [[1]], integer=True)
    assert manifest_of(tmp_path)["features"] == ["integer"]
    assert flags_of(open_store(tmp_path)) == [False, True, False, False, True]
    assert flags_of(copy.copy(before)) == [False]  # which opens the store again, as a worker does


def test_a_tall_lp_keeps_its_flags_when_it_is_turned(tmp_path):
    A, flags = np.arange(1.0, 1 + 3 * TALL_ROWS).reshape(-1, 3), [False, True, True]
    with dlp.Writer(tmp_path / "columns", 1, None, block_nonzeros=TALL_ROWS) as writer:
        writer.append(1, A, integer=flags)
    dlp.write(tmp_path / "rows", tmp_path / "columns")
    with in_process(1) as client:
        dlp.write(tmp_path / "by workers", tmp_path / "columns", client=client)
    dlp.write(tmp_path / "rows.mps", tmp_path / "rows")
    for name in ("rows", "by workers"):
        assert manifest_of(tmp_path / name)["features"] == ["by_rows", "integer"]
    for name in ("rows", "by workers", "rows.mps"):
        assert dlp.read(tmp_path / name).integer.tolist() == flags


@pytest.mark.parametrize("second", [None, True, [False, True]])
@pytest.mark.parametrize("target", ["lp.zarr", "lp.mps"])
def test_both_stages_keep_their_flags(tmp_path, second, target):
    stages = (
        dlp.Problem(1, [[1, 1, 1]], None, 9, integer=[1, 0, 1]),
        dlp.Problem(1, [[1, 2]], 0, None, integer=second),
    )
    program = dlp.TwoStage(*stages, [[1, 1, 1]], {"row_lower": np.arange(40.0)[:, None]})
    dlp.write(tmp_path / target, program)
    expected = [True, False, True, *np.broadcast_to(second or False, 2).tolist() * 40]
    assert dlp.read(tmp_path / target).integer.tolist() == expected


def _to_a_block(manifest):
    manifest["blocks"][1]["integer"] = manifest.pop("integer")


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("problem", lambda m: m["features"].clear(), "'integer' must be listed"),
        ("by_rows", lambda m: m.pop("integer"), "'integer' must be listed"),
        ("problem", lambda m: m.update(integer=m["blocks"][0]["integer"]), "beside the costs"),
        ("by_rows", _to_a_block, "beside the costs"),
        ("problem", lambda m: m["blocks"][2]["integer"].update(constant=2), "neither 0 nor 1"),
        ("problem", lambda m: m["blocks"][2]["integer"].update(shape=[3]), "out of place"),
        ("problem", lambda m: m["blocks"][0]["integer"].update(xxh3="0"), "checksum"),
        ("by_rows", lambda m: m["integer"].update(xxh3="0"), "checksum"),
    ],
)
def test_flags_that_break_the_specification_are_refused(tmp_path, name, change, cause):
    path = shutil.copytree(REFERENCE / f"{name}.zarr", tmp_path / "lp")
    edit_manifest(path, change, seal=True)
    with pytest.raises(dlp.StoreError, match=cause):
        dlp.read(path)


def test_a_problem_with_no_whole_column_is_stored_as_before(tmp_path):
    dlp.write(tmp_path, replace(dlp.read(RELAXED / "model.mps"), integer=[0] * 5))
    assert open_store(tmp_path).fingerprint == manifest_of(RELAXED / "solution.zarr")["problem"]


@pytest.mark.parametrize(
    ("problem", "checkpoint"),
    [("model.mps", "file"), ("problem.zarr", "store"), ("again.zarr", "store")],
)
def test_what_was_written_for_a_relaxed_file_still_serves(tmp_path, problem, checkpoint):
    folder = shutil.copytree(RELAXED, tmp_path / "relaxed")
    dlp.write(folder / "again.zarr", folder / "model.mps")
    assert open_store(folder / "again.zarr").outline.has_integers
    problem, checkpoint = folder / problem, folder / f"{checkpoint}_checkpoint.zarr"
    released = next(Checkpoint(checkpoint).saves()).sequence

    assert dlp.solve(problem, checkpoint=checkpoint).objective == pytest.approx(20)
    assert next(Checkpoint(checkpoint).saves()).sequence > released
    assert dlp.solve(problem, warm_start=folder / "solution.zarr").objective == pytest.approx(20)
    assert dlp.verify(problem, folder / "solution.zarr").confirmed


def test_a_changed_store_resumes_from_the_same_change_of_the_relaxed_one(tmp_path):
    dlp.write(tmp_path / "again", RELAXED / "model.mps")
    for path in (RELAXED / "problem.zarr", tmp_path / "again"):
        changed = dlp.open(path).replace(row_upper={"weight": 9})
        assert dlp.solve(changed, checkpoint=tmp_path / "saves").objective == pytest.approx(19)
    with pytest.raises(dlp.StoreError, match="another problem"):
        dlp.solve(tmp_path / "again", checkpoint=tmp_path / "saves")
