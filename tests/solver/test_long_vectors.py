"""Solutions that workers write and read. Here a vector is long from 100 entries on."""

import shutil
import threading
from dataclasses import replace

import numpy as np
import pytest
import zarr

import dlp
from dlp.engine import collect
from dlp.engine.launch import crew_for
from dlp.formats.solution_csv import CsvLines
from dlp.model.options import Options
from dlp.model.vector import DenseVector
from dlp.solver import csv_output, long_vectors
from dlp.solver.output import Output, as_solution, reading_back
from dlp.solver.two_stage.result import in_blocks
from dlp.storage import Checkpoint, open_store, vectors, write_solution
from dlp.storage.vectors import StoredVector
from tests import coupled, grouped, local_rows
from tests.clusters import in_process
from tests.s3 import bucket, s3_server
from tests.stores import contents, hide_from_workers

__all__ = ["bucket", "s3_server"]


@pytest.fixture(scope="module")
def client():
    with in_process(2) as client:
        yield client


@pytest.fixture(autouse=True)
def small_sizes(monkeypatch):
    monkeypatch.setattr(long_vectors, "LONG_ENTRIES", 100)
    monkeypatch.setattr(vectors, "CHUNK", 256)
    monkeypatch.setattr("dlp.certify.passes.SUPPORT_LIMIT", 50)
    monkeypatch.setattr(csv_output, "LINES_AT_A_TIME", 4)


@pytest.fixture(scope="module")
def boxed(tmp_path_factory):
    """A store, and its optimum, of which half is nonzero."""
    path = tmp_path_factory.mktemp("boxed") / "lp.zarr"
    return path, dlp.generate.boxed(path, 3, 1000, blocks=5).x.toarray()


ON_ALL_COLUMNS = {"method": "ipm", "screening": False}


@pytest.fixture(scope="module")
def solved(boxed):
    """Keywords with which a solve only judges the optimum, in a pass or two."""
    return {"warm_start": dlp.solve(boxed[0]), "max_iter": 0, **ON_ALL_COLUMNS}


@pytest.fixture
def on_the_driver(monkeypatch):
    """Lists the long vectors that a command's driver copies, from the workers or a store."""
    copies = []

    def noting(function):
        def noted(vector, *args):
            is_away = vector.shared or isinstance(vector, vectors.StoredVector)
            copies.extend([vector] * (is_away and vector.size > 100))
            return function(vector, *args)

        return noted

    monkeypatch.setattr("dlp.solver.output.brought_home", noting(collect.brought_home))
    monkeypatch.setattr(long_vectors, "snapshot", noting(collect.snapshot))
    monkeypatch.delattr(collect._Filling, "append")
    with reading_back():
        yield copies


@pytest.mark.parametrize("place", ["shared", "private", "s3"])
def test_workers_write_x(
    client, boxed, solved, tmp_path, monkeypatch, request, on_the_driver, place
):
    output, options = tmp_path / place, None
    if place == "s3":
        bucket = request.getfixturevalue("bucket")
        output, options = f"{bucket.url}/x.zarr", bucket.options
    hide_from_workers(monkeypatch, tmp_path / "private")
    monkeypatch.delattr(long_vectors, "_deliver" if place == "private" else "_encode")
    where = {"client": client, "output": output, "storage_options": options}
    result = dlp.solve(boxed[0], **solved, **where)

    assert (on_the_driver, type(result._x)) == ([], StoredVector)
    np.testing.assert_allclose(result.x, boxed[1], atol=1e-4)
    write_solution(tmp_path / "alone", as_solution(result, open_store(boxed[0]), 1e-8))
    assert contents(output, options) == contents(tmp_path / "alone")
    assert [each.name for each in tmp_path.iterdir() if "worker" in each.name] == []


def test_a_sparse_x_has_the_same_bytes(client, tmp_path):
    dlp.generate.golikov(lp := tmp_path / "lp", 5, 20_000, 0.5, blocks=4)
    result = dlp.solve(lp, client=client, output=tmp_path / "a")
    write_solution(tmp_path / "b", as_solution(result, open_store(lp), 1e-8))
    assert contents(tmp_path / "a") == contents(tmp_path / "b")


def test_a_result_outlives_its_output_being_replaced_or_removed(client, boxed, solved, tmp_path):
    job = {"client": client, "output": tmp_path, "overwrite": True, **solved}
    first = dlp.solve(boxed[0], **job)
    second = dlp.solve(dlp.open(boxed[0]).replace(upper=0.5), **job)
    np.testing.assert_allclose(first.x, boxed[1], atol=1e-4)

    shutil.rmtree(tmp_path)
    assert second.x.max() == pytest.approx(0.5)


def test_x_comes_home_if_its_output_fails(boxed, tmp_path):
    def take_the_path(_):
        (tmp_path / "x").touch()

    with in_process(1) as client, pytest.raises(dlp.OutputError) as caught:
        dlp.solve(
            boxed[0], client=client, output=tmp_path / "x", callback=take_the_path, max_iter=1
        )
    assert caught.value.result.x.shape == (1000,)


@pytest.mark.parametrize("place", ["shared", "private"])
def test_workers_read_a_solution_if_they_can(client, boxed, tmp_path, monkeypatch, request, place):
    with monkeypatch.context() as patch:
        patch.setattr("dlp.certify.passes.SUPPORT_LIMIT", 1000)
        dlp.solve(boxed[0], output=(saved := tmp_path / place))
    hide_from_workers(monkeypatch, tmp_path / "private")
    copies = request.getfixturevalue("on_the_driver") if place == "shared" else []
    assert dlp.verify(boxed[0], saved, client=client).confirmed
    job = {"client": client, "max_iter": 0, "output": tmp_path / "again", **ON_ALL_COLUMNS}
    again = dlp.solve(boxed[0], warm_start=saved, **job)
    assert copies == []
    np.testing.assert_allclose(again.x, boxed[1], atol=1e-4)


def test_workers_find_damage_and_nan(client, boxed, tmp_path):
    result = dlp.solve(boxed[0], output=tmp_path / "x")
    zarr.open_array(tmp_path / "x" / "x")[500] = 0.123
    with pytest.raises(dlp.StoreError, match="is damaged"):
        dlp.verify(boxed[0], tmp_path / "x", client=client)

    x = DenseVector(np.where(np.arange(1000) == 700, np.nan, result.x))
    write_solution(tmp_path / "nan", as_solution(replace(result, _x=x), open_store(boxed[0]), 1e-8))
    with pytest.raises(dlp.InputError, match="the x of warm_start holds NaN"):
        dlp.solve(boxed[0], warm_start=tmp_path / "nan", client=client)


def test_workers_save_and_resume(client, boxed, tmp_path, on_the_driver):
    job = {"checkpoint": tmp_path / "saves", "output": tmp_path / "x", **ON_ALL_COLUMNS}
    assert dlp.solve(boxed[0], client=client, max_iter=2, **job).status == "iteration_limit"
    resumed = next(Checkpoint(job["checkpoint"]).saves()).solution.x
    before = resumed.dense()

    result = dlp.solve(boxed[0], client=client, **job)
    assert any("resuming from save" in step.note for step in result.history)
    assert on_the_driver == []
    np.testing.assert_allclose(result.x, boxed[1], atol=1e-4)
    np.testing.assert_array_equal(resumed.dense(), before)  # which a new worker might need
    np.testing.assert_array_equal(
        next(Checkpoint(job["checkpoint"]).saves()).solution.x.dense(), result.x
    )


def test_only_the_driver_needs_to_see_a_checkpoint(client, boxed, solved, tmp_path, monkeypatch):
    hide_from_workers(monkeypatch, tmp_path)
    job = {"checkpoint": tmp_path, "client": client, **solved}
    first, second = dlp.solve(boxed[0], **job), dlp.solve(boxed[0], **job)
    assert second.message.endswith("(from the checkpoint)")
    np.testing.assert_array_equal(second.x, first.x)
    np.testing.assert_allclose(first.x, boxed[1], atol=1e-4)


def named(problem):
    return replace(problem, column_names=[f"{j}é" for j in range(problem.c.size)])


LPS = {
    "groups": lambda: named(grouped.allocation(12)),
    "subproblems": lambda: local_rows.with_local_rows(coupled.plans(6)),
    "infeasible": lambda: local_rows.with_local_rows(coupled.plans(6, spare=0.3)),
    "unbounded": lambda: dlp.Problem(-np.ones(9), [np.arange(9) - 4.0], 0, 0),
    "scenarios": lambda: local_rows.farm(9)[0],
    "tall": lambda: dlp.generate.tall(None, 1200, 4, 1).problem,
}


@pytest.mark.parametrize("name", LPS)
def test_a_csv_file_has_the_same_bytes(client, tmp_path, name):
    dlp.write(tmp_path / "lp", LPS[name](), blocks=3)
    source = open_store(tmp_path / "lp")
    result = in_blocks(dlp.solve(tmp_path / "lp", output=tmp_path / "a.csv"))
    with crew_for(options := Options(client=client)) as crew:
        for shared in (True, False):
            source.shared = shared
            Output(path := tmp_path / f"{shared}.csv", options, None).write(
                result, source, None, crew
            )
            assert path.read_bytes() == (tmp_path / "a.csv").read_bytes()


def test_workers_format_a_csv_file_that_only_the_driver_sees(
    client, boxed, solved, tmp_path, monkeypatch
):
    formatters, texts = [], CsvLines.texts

    def noting(lines, shortfall):
        formatters.append((lines.kind, threading.current_thread() is threading.main_thread()))
        return texts(lines, shortfall)

    monkeypatch.setattr(CsvLines, "texts", noting)
    result = dlp.solve(boxed[0], **solved, client=client, output=tmp_path / "x.csv.gz")
    assert formatters == [("column", False)] * 5 + [("row", True)]
    values = np.loadtxt(tmp_path / "x.csv.gz", delimiter=",", skiprows=1, usecols=2)
    np.testing.assert_array_equal(values[:1000], result.x)
    np.testing.assert_allclose(result.x, boxed[1], atol=1e-4)
