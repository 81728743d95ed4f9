"""Solves on separate `dask scheduler` and `dask worker` processes."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from time import perf_counter

import numpy as np
import pytest
from distributed import default_client
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csc_array

import dlp
from dlp.methods.registry import METHODS
from dlp.storage import Store, open_store
from dlp.support.compiling import clock
from tests.clusters import eventually
from tests.engine import probes
from tests.engine.probes import launched, leftovers
from tests.lps import KNOWN, sparse
from tests.reference import assert_solved


def on_the_simplex(rows=5, cols=60):
    """An LP in Karmarkar's form, which every method takes: Cx = 0, e'x = 1, Ce = 0, optimum 0."""
    random = np.random.default_rng(0)
    x = np.where(np.arange(cols) % 10 == 0, 1 + random.random(cols), 0.0)
    C = random.normal(size=(rows, cols))
    basis, _ = np.linalg.qr(np.column_stack((np.ones(cols), x)))
    C -= C @ basis @ basis.T
    c = C.T @ random.normal(size=rows) + (x == 0) * (1 + random.random(cols))
    b = np.append(np.zeros(rows), 1.0)
    return dlp.Problem(c, csc_array(np.vstack((C, np.ones(cols)))), b, b)


def solve_both_ways(path, client, method, **keywords):
    """Two workers cut and sum the blocks as two threads do, so every digit must agree."""
    local = dlp.solve(path, method, threads=2, **keywords)
    remote = dlp.solve(path, method, threads=2, client=client, **keywords)
    assert (remote.status, remote.passes) == (local.status, local.passes)
    assert remote.objective == local.objective
    assert_array_equal(remote.x, local.x)
    assert_array_equal(remote.y, local.y)
    return remote


@pytest.mark.parametrize("method", METHODS)
def test_every_method_agrees_with_threads(client, method, tmp_path, small_shards):
    dlp.write(tmp_path / "lp.zarr", on_the_simplex(), blocks=4)
    assert solve_both_ways(tmp_path / "lp.zarr", client, method, max_iter=20).iterations > 1


@pytest.mark.parametrize("keywords", [{}, {"project": np.linspace(0, 1, 12_000)}])
def test_screening_agrees_with_threads(client, wide, keywords, small_shards):
    assert solve_both_ways(wide[0], client, "golikov", **keywords).status == "optimal"


@pytest.mark.parametrize("known", KNOWN.values(), ids=KNOWN)
def test_a_problem_in_memory_gets_each_status(client, known):
    assert_solved(known.problem, dlp.solve(sparse(known.problem), client=client), known)


def test_the_driver_learns_how_long_a_worker_waited_for_the_compiler(client):
    with launched(probes.ramp(), client=client) as (_, lp):
        started = perf_counter()
        lp.sweep(probes.stall, lp.block, 0.01)
    assert clock.since(started) >= 0.01


def test_a_solution_is_written_and_verified(client, wide, tmp_path):
    dlp.solve(wide[0], client=client, output=tmp_path / "x.zarr")
    assert dlp.verify(wide[0], tmp_path / "x.zarr", client=client).confirmed


def test_an_address_is_dialled_and_hung_up_without_becoming_the_default(hosts, client, wide):
    def clients():
        return client.run_on_scheduler(lambda dask_scheduler: set(dask_scheduler.clients))

    def no_default(_):
        with pytest.raises(ValueError, match="No clients found"):
            default_client()

    before = clients()
    result = dlp.solve(wide[0], client=hosts.address, callback=no_default)
    assert result.objective == pytest.approx(wide[1], rel=1e-8)
    eventually(lambda: clients() <= before)


def test_workers_read_their_own_blocks_once_and_keep_them(client, wide, monkeypatch):
    monkeypatch.chdir(wide[0].parent)  # which is not the workers' working directory
    monkeypatch.setattr(Store, "read", lambda *_: pytest.fail("the driver read a block"))
    with launched(store := open_store(wide[0].name), client=client) as (engine, lp):
        places = [lp.sweep(probes.pid, lp.block) for _ in range(5)]
    first, second = places[0][0], places[0][-1]
    assert first != second
    assert places == [[first] * 3 + [second] * 3] * 5
    whole = sum(extent.nbytes for extent in store.outline.extents)
    assert [each.bytes_read for each in engine.profile] == [whole, 0, 0, 0, 0]
    assert 0 < max(each.bytes_to_workers for each in engine.profile) < 1000


def test_a_store_that_is_written_anew_gives_no_stale_answer(client, tmp_path):
    for seed in range(2):
        known = dlp.generate.golikov(tmp_path / "lp.zarr", 5, 50, 0.5, seed, overwrite=True)
        result = dlp.solve(tmp_path / "lp.zarr", client=client)
        assert result.objective == pytest.approx(known.objective, rel=1e-8)


def test_two_solves_share_a_client_and_leave_nothing(client, wide):
    def solve(limit):
        return dlp.solve(wide[0], "ipm", screening=False, client=client, memory_limit=limit)

    with ThreadPoolExecutor(2) as threads:
        results = list(threads.map(solve, ["200kB", None]))
    assert_allclose([result.objective for result in results], wide[1], rtol=1e-8)
    assert client.status == "running"
    eventually(lambda: not leftovers(client))


def test_a_damaged_chunk_is_a_store_error_that_leaves_nothing(client, wide, tmp_path):
    path = shutil.copytree(wide[0], tmp_path / "lp.zarr")
    next(path.glob("*/block-4/data/c/0")).unlink()
    with pytest.raises(dlp.StoreError, match=r"block 4.*is missing"):
        dlp.solve(path, client=client)
    eventually(lambda: not leftovers(client))


@pytest.mark.parametrize("error", [dlp.ResourceError("no room"), OSError("a bug")])
def test_an_error_on_a_worker_arrives_as_itself_and_spoils_no_later_pass(client, error):
    with launched(probes.ramp(), client=client) as (_, lp):
        with pytest.raises(type(error), match=str(error)):
            lp.sweep(probes.fail_at, lp.block, 50, error)
        assert lp.sweep(probes.start, lp.block) == [0, 10, 20, 30, 40, 50]


@pytest.mark.parametrize("replaced", [False, True], ids=["no store", "another store"])
def test_workers_must_see_the_same_store(client, wide, tmp_path, replaced):
    store = open_store(path := shutil.copytree(wide[0], tmp_path / "lp.zarr"))
    shutil.rmtree(path)
    if replaced:
        dlp.generate.golikov(path, 5, 50, 0.5)
    complaint = r"worker at tcp://127.* does not see the same store"
    with pytest.raises(dlp.ClusterError, match=complaint), launched(store, client=client):
        pass
    eventually(lambda: not leftovers(client))


def test_workers_must_have_the_same_version(client, wide):
    def claim(version):
        dlp.__version__ = version

    odd = max(client.nthreads())
    client.run(claim, "0.0.1", workers=[odd])
    try:
        with pytest.raises(dlp.ClusterError, match=rf"worker at {odd} has dlp 0\.0\.1"):
            dlp.solve(wide[0], client=client)
    finally:
        client.run(claim, dlp.__version__, workers=[odd])
    eventually(lambda: not leftovers(client))


def test_the_scheduler_must_have_the_same_version(client, wide, monkeypatch):
    monkeypatch.setattr(dlp, "__version__", "99")
    with pytest.raises(dlp.ClusterError, match=r"the scheduler has dlp .* has dlp 99"):
        dlp.solve(wide[0], client=client)


def test_blas_has_one_thread_during_a_solve_and_its_own_number_after(client):
    def set_threads(count):
        import scipy.linalg  # noqa: F401
        from threadpoolctl import threadpool_limits

        threadpool_limits(count, "blas")
        return probes.blas_threads(None)

    def idle():  # a session that was still opening when its solve ended closes a little later
        eventually(lambda: not leftovers(client))

    idle()
    before = client.run(set_threads, 2)
    try:
        with launched(probes.ramp(), client=client) as (_, lp):
            assert set(lp.sweep(probes.blas_threads, lp.block)) == {1}
        idle()
        assert client.run(probes.blas_threads, None) == before
    finally:
        client.run(set_threads, 1)
