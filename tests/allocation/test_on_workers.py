"""An allocation on a cluster: the same answers, messages and bytes, with no shared disk."""

import pickle
import re
import tempfile
import threading
import warnings
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import fsspec
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dlp
from dlp.allocation import Limit, allocate, chosen, settings
from dlp.allocation.tables import dataset, totals
from dlp.allocation.tables.objects import RemoteObject
from dlp.allocation.tables.parquet import ParquetFile
from dlp.allocation.tables.sources import LocalFile
from dlp.screening.candidates import Candidates, Selection
from dlp.sources.problem import as_source
from tests.allocation.test_nesting import assert_proven, once, town
from tests.allocations import assert_whole_and_exact, coupons
from tests.clusters import client, hosts, in_process
from tests.s3 import bucket, s3_server

__all__ = ["bucket", "client", "hosts", "s3_server"]

TABLE, ASKED = coupons(1000)
FILE_ROWS = 800

BEST_OFFERS = {"maximize": "value", "group": "user"}
"""A model that takes few passes, for tests of reading and writing."""

BEST_ROWS = np.sort(TABLE.groupby("user").value.idxmax())


@pytest.fixture(scope="module")
def two():
    with in_process(2) as client:
        yield client


@pytest.fixture(autouse=True)
def _small_tables_are_large(tmp_path, monkeypatch):
    """A slice then has up to 1024 rows, and a bin about 500."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(settings, "SCRATCH_BYTES", (350_000, 350_000))


@pytest.fixture
def readers(monkeypatch):
    """For each reading of a Parquet file's rows, whether the driver did it."""
    monkeypatch.setattr(totals, "LABELLED_ROWS", 0)  # or it would look at so short a table itself
    seen, read = [], ParquetFile._read
    monkeypatch.setattr(ParquetFile, "_read", lambda *a: seen.append(on_the_driver()) or read(*a))
    return seen


def on_the_driver():
    return threading.current_thread() is threading.main_thread()


def saved(table, place="t", change=lambda number, rows: rows, **options):
    """As a dataset whose first file has one row group of several batches."""
    edges = [0, *range(2 * FILE_ROWS, len(table), FILE_ROWS), len(table)]
    files, folder = fsspec.url_to_fs(place, **options)
    for number, (start, stop) in enumerate(pairwise(edges)):
        rows = change(number, table[start:stop].reset_index(drop=True))
        contents = rows.to_parquet(row_group_size=300 if number else None)
        if "://" not in place:
            Path(place).mkdir(exist_ok=True)
        files.pipe_file(f"{folder}/{number}.parquet", contents)
    return place


def contents(place, **options):
    files, path = fsspec.url_to_fs(place, **options)
    files.invalidate_cache()
    return {name.removeprefix(path): files.cat_file(name) for name in sorted(files.find(path))}


def assert_rows_are_the_chosen(written, table, x):
    expected = table[x > 0].assign(share=x[x > 0]).reset_index(drop=True)
    pd.testing.assert_frame_equal(written, expected)


def test_workers_make_the_decision_that_threads_do(two, readers):
    here = allocate(saved(TABLE), **ASKED, whole=True, output="threads/", threads=1)
    readers.clear()
    there = allocate("t", **ASKED, whole=True, output="workers/", client=two)
    assert readers
    assert not any(readers)
    assert_whole_and_exact(TABLE, ASKED, there.x)
    assert_rows_are_the_chosen(pd.read_parquet("workers"), TABLE, there.x)
    assert contents("workers") == contents("threads")
    assert_allclose(there.group_duals, here.group_duals, atol=1e-7)
    assert sorted(each.name for each in Path().iterdir()) == ["t", "threads", "workers"]


@pytest.mark.parametrize("suffix", [".parquet", ".csv.gz"])
def test_one_local_file_has_the_bytes_that_threads_write(suffix, two, readers):
    result = allocate(saved(TABLE), **BEST_OFFERS, output=f"workers{suffix}", client=two)
    assert not any(readers)
    assert_array_equal(np.flatnonzero(result.x), BEST_ROWS)
    result.write(f"threads{suffix}")
    assert Path(f"workers{suffix}").read_bytes() == Path(f"threads{suffix}").read_bytes()


def test_the_result_is_proven_and_outlasts_the_cluster():
    with in_process(3) as three:
        result = allocate(saved(TABLE), **ASKED, output="chosen/", client=three)
    assert_proven(TABLE, ASKED, result)
    assert_array_equal(pickle.loads(pickle.dumps(result)).group_duals, result.group_duals)
    assert_rows_are_the_chosen(result.chosen().to_pandas(), TABLE, result.x)


def test_rules_nest_on_workers(two, readers):
    table, streets = town(900), Limit("cost", by="street", upper=1.9)
    asked = BEST_OFFERS | {"limits": [once("home"), streets, Limit("cost", upper=60)]}
    result = allocate(saved(table), **asked, client=two)
    assert not any(readers)
    assert_proven(table, asked, result)


def with_cells(column, cells, kind=None):
    """A change to the dataset. `cells` has a new value for some (file, row)."""

    def change(number, rows):
        values = rows[column].astype(kind or rows[column].dtype)
        for (file, row), value in cells.items():
            if file == number:
                values[row] = value
        return rows.assign(**{column: values})

    return change


def later_in_euros(number, rows):
    cost = ("€" if number else "$") + rows.cost.round(2).astype(str)
    return rows.assign(cost=cost.mask(rows.index == 9, "$1"))


def with_a_total(number, rows):
    amounts = ["value", "cost", "visits"]
    if number == 1:
        rows.loc[700, amounts] = rows.loc[690:699, amounts].sum()
    return rows


STOCK = Limit(by="offer", upper=dict.fromkeys(range(4), 300))

FAULTS = {
    "t/0.parquet, row 1500 .* 'cost': the value is missing": with_cells(
        "cost", {(0, 1500): np.nan, (1, 0): np.inf, (2, 0): np.nan}
    ),
    "t/1.parquet, row 7 .* 9 has no entry": with_cells("offer", {(1, 7): 9, (2, 1): 8}),
    "t/2.parquet, row 0 .* the ids are text, but were whole": lambda number, rows: rows.astype(
        {"user": str if number == 2 else int}
    ),
    r"t/1.parquet, row 0 .* in €, but at t/0.parquet, row 0 .* in \$": later_in_euros,
    "t/1.parquet, row 3 .* 'NULL' looks like a missing": with_cells(
        "user", {(1, 3): "NULL", (2, 0): "nan"}, str
    ),
    "t/1.parquet, row 700 .* looks like a total": with_a_total,
    "t/1.parquet: there is no column 'cost'": lambda number, rows: rows.drop(
        columns=["cost"] * bool(number)
    ),
}


@pytest.mark.parametrize("message", FAULTS)
def test_the_first_fault_is_named_as_on_threads(message, two):
    saved(TABLE, change=FAULTS[message])
    asked, messages = ASKED | {"limits": [*ASKED["limits"], STOCK]}, []
    for where in ({"threads": 1}, {"client": two}):
        with (
            warnings.catch_warnings(action="error", category=dlp.DlpWarning),
            pytest.raises((dlp.InputError, dlp.DlpWarning), match=message) as failure,
        ):
            allocate("t", **asked, **where)
        messages.append(str(failure.value))
    assert messages[0] == messages[1]


def test_a_short_group_is_named_by_its_row_in_a_later_file():
    table = TABLE.sort_values("user", ignore_index=True)
    table = table[table.groupby("user").user.transform("size") > 1].reset_index(drop=True)
    table.loc[2000, "user"] = 7
    result = allocate(saved(table), **BEST_OFFERS, at_least=2, at_most=2)
    assert result.message.startswith("user 7 (t/1.parquet, row 400 (counting from 0)) has only 1")


@pytest.mark.parametrize("kind", ["frame", "csv", "path"])
def test_the_driver_hands_on_a_table_that_only_it_can_read(kind, two, monkeypatch):
    def seen_by_the_driver(file):
        return open(file.path if on_the_driver() else "elsewhere", "rb")

    monkeypatch.setattr(LocalFile, "open", seen_by_the_driver)
    TABLE.to_csv("t.csv", index=False)
    given = {"frame": TABLE, "csv": "t.csv", "path": saved(TABLE)}[kind]
    result = allocate(given, **BEST_OFFERS, output="chosen/", client=two)
    assert_array_equal(np.flatnonzero(result.x), BEST_ROWS)
    assert_array_equal(pd.read_parquet("chosen").value, TABLE.value[BEST_ROWS])


@pytest.mark.parametrize(("checkpoint", "scratch"), [(None, 100_000_000), ("saved", 800_000_000)])
def test_small_workers_get_small_bins_unless_a_checkpoint_fixes_them(
    checkpoint, scratch, monkeypatch
):
    monkeypatch.undo()
    keywords = {"memory_limit": "9GB", "checkpoint": checkpoint}
    asked = settings.check_settings(keywords, None, False, None, None, started=0.0)
    crew = SimpleNamespace(remote=True, memory=150_000_000, options=asked.options)
    assert asked.for_crew(crew).scratch_memory == scratch


def test_a_worker_with_another_file_at_that_path_does_not_read_it(two, monkeypatch):
    def own_file(file):
        return open(file.path if on_the_driver() else file.path.replace("/t/", "/old/"), "rb")

    saved(TABLE, "old", lambda number, rows: rows.assign(value=rows.value + (number == 2)))
    monkeypatch.setattr(LocalFile, "open", own_file)
    result = allocate(saved(TABLE), **BEST_OFFERS, client=two)
    assert_array_equal(np.flatnonzero(result.x), BEST_ROWS)


@pytest.mark.skipif(not Path("/proc/self/cwd").exists(), reason="needs /proc")
def test_from_s3_to_s3_with_private_disks_and_a_worker_killed(bucket, hosts, client, monkeypatch):
    """In each process, this TMPDIR is another folder."""
    Path("private").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", "/proc/self/cwd/private")
    url, options = saved(TABLE, f"{bucket.url}/t", **bucket.options), bucket.options
    asked = BEST_OFFERS | {"whole": True, "storage_options": options}
    allocate(url, **asked, output="expected/", threads=1)
    victim, writing, write = hosts.workers(2)[0], threading.Event(), chosen.SolvedTable.write

    def kill_at_the_first_file(request):
        if writing.is_set() and re.search(r"_draft-\w+/\w{16}$", request["PATH_INFO"]):
            victim.kill()

    monkeypatch.setattr(chosen.SolvedTable, "write", lambda *given: writing.set() or write(*given))
    bucket.server.on_request = kill_at_the_first_file
    result = allocate(url, **asked, output=f"{bucket.url}/chosen/", client=client)
    assert victim.wait(60) < 0
    assert_array_equal(np.flatnonzero(result.x), BEST_ROWS)
    assert contents(f"{bucket.url}/chosen", **options) == contents("expected")
    assert not list(Path("private").iterdir())


def test_a_folder_that_workers_do_not_see_is_refused_before_any_work(two, readers, monkeypatch):
    monkeypatch.setattr("dlp.storage.local.LocalFiles.exists", lambda *_: on_the_driver())
    with pytest.raises(dlp.InputError, match=r"output \(--output\) .* tcp://.* does not see it"):
        allocate(saved(TABLE), **ASKED, output="chosen/", client=two)
    assert not readers
    assert [each.name for each in Path().iterdir()] == ["t"]


def test_one_file_at_a_url_that_workers_do_not_see_is_written_by_the_driver(two, monkeypatch):
    uploaders, upload = [], RemoteObject.upload
    monkeypatch.setattr(RemoteObject, "exists", lambda *_: on_the_driver())
    monkeypatch.setattr(
        RemoteObject, "upload", lambda *given: uploaders.append(on_the_driver()) or upload(*given)
    )
    url = f"memory://{Path.cwd().name}/chosen.csv"
    allocate(saved(TABLE), **BEST_OFFERS, output=url, client=two)
    assert uploaders == [True]
    assert_array_equal(pd.read_csv(url).user, TABLE.user[BEST_ROWS])
    assert list(contents(url.removesuffix("/chosen.csv"))) == ["/chosen.csv"]


def test_one_file_at_a_url_is_written_by_a_worker(bucket, two, readers):
    url, options = saved(TABLE, f"{bucket.url}/t", **bucket.options), bucket.options
    asked = BEST_OFFERS | {"storage_options": options, "output": f"{bucket.url}/chosen.parquet"}
    result = allocate(url, **asked, client=two)
    assert not any(readers)
    result.write("expected.parquet")
    assert contents(asked["output"], **options) == contents("expected.parquet")
    with pytest.raises(dlp.InputError, match=r"chosen\.parquet already exists"):
        allocate(url, **asked, client=two)
    with pytest.raises(dlp.InputError, match="part of the table itself"):
        result.write(f"{url}/chosen/")


@pytest.mark.parametrize("remote", [False, True])
def test_a_folder_is_replaced_whole_or_not_at_all(remote, monkeypatch):
    folder = f"memory://{Path.cwd().name}/chosen/" if remote else "chosen/"
    small = allocate(saved(TABLE[:9], "small"), maximize="value")
    result = allocate(saved(TABLE), maximize="value", output=folder)
    before = contents(folder)
    assert len(before) > 3
    with pytest.raises(dlp.InputError, match="already exists"):
        small.write(folder)

    saved(TABLE, change=with_cells("value", {(2, 0): 7.0}))
    with pytest.raises(dlp.InputError, match="has changed since it was read"):
        result.write(folder, overwrite=True)
    assert contents(folder) == before

    small.write(folder, overwrite=True)
    assert list(contents(folder)) == ["/_SUCCESS", "/part-00000-00000.parquet"]
    fsspec.url_to_fs(folder)[0].pipe_file(f"{folder}notes.txt", b"mine")
    with pytest.raises(dlp.InputError, match=r"holds 'notes\.txt', which is no part of a decision"):
        small.write(folder, overwrite=True)


def test_a_folder_at_a_url_cannot_be_read_while_only_some_files_are_in_place(monkeypatch):
    folder, move = f"memory://{Path.cwd().name}/chosen/", dataset._move
    result = allocate(saved(TABLE), maximize="value")

    def move_only_the_first(keys, files):
        if not keys[1].startswith("part-00000"):
            raise dlp.StoreError("the connection is lost")
        move(keys, files)

    with monkeypatch.context() as failing:
        failing.setattr(dataset, "_move", move_only_the_first)
        with pytest.raises(dlp.StoreError, match="the connection is lost"):
            result.write(folder)
    assert "/_SUCCESS" not in contents(folder)
    with pytest.raises(ValueError, match=r"incomplete\.parquet"):
        pd.read_parquet(folder)
    result.write(folder)
    assert_rows_are_the_chosen(pd.read_parquet(folder), TABLE, result.x)


def test_a_task_with_many_rows_writes_several_files(monkeypatch):
    monkeypatch.setattr(dataset, "FILE_BYTES", 1000)
    result = allocate(TABLE, maximize="value", output="chosen/")
    assert len(list(Path("chosen").glob("part-00000-*"))) > 1
    assert_rows_are_the_chosen(pd.read_parquet("chosen"), TABLE, result.x)


def test_columns_of_groups_travel_in_half_their_bytes():
    random, size = np.random.default_rng(0), 16_000
    A = np.vstack([random.random(size), np.ones(size)])
    problem = dlp.Problem(random.random(size), A, None, 1, groups=dlp.Groups(np.arange(size) // 8))
    x, score = (np.arange(size) % 8 == 0).astype(float), random.random(size // 8).repeat(8)
    columns = Selection.of(as_source(problem, 1).read(0), x, x.copy(), score)
    sent = pickle.dumps(Candidates([columns], size))
    assert len(sent) < len(pickle.dumps(columns)) / 2
    arrived = pickle.loads(sent).selection()
    assert_array_equal(arrived.block.c, problem.c)
    assert_array_equal(
        arrived.membership.numbers(arrived.indices), columns.membership.numbers(columns.indices)
    )
    assert arrived.score.flags.writeable  # or kernels would be compiled a second time
