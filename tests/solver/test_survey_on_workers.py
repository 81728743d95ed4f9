"""Workers survey, sort and transpose a store, and find just what threads do."""

import functools
import itertools
import shutil
import tempfile
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import dask.array
import numpy as np
import pytest
import zarr
from distributed import get_worker
from scipy import sparse

import dlp
from dlp.cli.program import main
from dlp.model.options import Options
from dlp.model.vector import DenseVector
from dlp.solver import pipeline
from dlp.sources.digest import digest_of
from dlp.sources.flattened import flattened
from dlp.sources.problem import as_source
from dlp.sources.two_stage.problem import extensive_form
from dlp.storage import Store, open_store, write_store
from dlp.transforms import sorting
from dlp.transforms.formulation import Vectors
from dlp.transforms.given import GivenLP
from tests.clusters import client, eventually, hosts, in_process
from tests.grouped import allocation, shuffled, with_plain_rows
from tests.reference import assert_solved, assert_truthful
from tests.transforms.components import KINDS, component_lp
from tests.transforms.planted import planted

__all__ = ["client", "hosts"]

BLOCKS = 5


def interleaved_groups():
    problem = allocation(25_000, rows=2, floors=False)
    order = np.random.default_rng(0).permutation(problem.shape[1])
    groups = dlp.Groups(problem.groups.labels[order])
    return replace(problem, c=problem.c[order], A=problem.A[:, order], groups=groups)


def tall():
    random = np.random.default_rng(0)
    A = sparse.random_array((12_000, 30), density=0.3, rng=0, data_sampler=random.standard_normal)
    return dlp.Problem(random.normal(size=30), A, -random.uniform(1, 2, 12_000), None, None)


SHAPES = {
    "few rows": (
        "as given",
        lambda: dlp.Problem(-1, np.random.default_rng(0).random((5, 3000)), 0, 1),
    ),
    "tall": ("dual", tall),
    "private columns": ("dual", lambda: component_lp(1, KINDS, rows=2000)),
    "groups in order": ("groups found", lambda: with_plain_rows(allocation(1500, rows=4))),
    "shuffled groups": (
        "groups found",
        lambda: shuffled(with_plain_rows(allocation(1500, rows=4))),
    ),
    "interleaved groups": ("groups sorted", interleaved_groups),
    "linking columns": ("subproblems found", lambda: planted(12, 0).shuffled().problem),
    "coupling rows": (
        "subproblems found",
        lambda: planted(0, 7, [5, 9, 16] * 200).shuffled().problem,
    ),
    "interleaved subproblems": (
        "subproblems sorted",
        lambda: planted(0, 7, [8] * 1500).shuffled().declared(),
    ),
}


def by_columns(path, problem):
    """Even if it is tall, as a `Writer` would leave it."""
    source = as_source(problem, BLOCKS)
    with GivenLP.open(source, Options()) as given:
        write_store(path, given.by_columns, blocks=BLOCKS)
    return path


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    @functools.cache
    def store(name):
        problem = SHAPES[name][1]()
        return problem, by_columns(tmp_path_factory.mktemp("lp"), problem)

    return store


@pytest.fixture
def driver_reads(monkeypatch):
    """The blocks that this process reads. It also has no temporary folder."""
    reads, read = [], Store.read
    monkeypatch.setattr(Store, "read", lambda self, index: reads.append(index) or read(self, index))
    monkeypatch.setattr(tempfile, "tempdir", "/nowhere")
    return reads


def block_digest(block, rows):
    flat = flattened(block, rows)
    A = flat.matrix
    return [(block.start, digest_of(A.indptr, A.indices, A.data, flat.c, flat.lower, flat.upper))]


@contextmanager
def opened(path, **options):
    options = Options(**{"memory_limit": "2GB", **options})
    request = pipeline._request(None, {}, options, options.memory_bytes)
    with ExitStack() as stack:
        given = stack.enter_context(GivenLP.open(open_store(path), options))
        yield pipeline._prepare(given, request, stack)


def prepared(path, **options):
    """The plan, the passes that it took, and a digest of each block that is then solved."""
    with opened(path, **options) as (plan, (formulation, _, passes)):
        lp = formulation.lp
        digests = lp.sweep(block_digest, lp.block, lp.rows + lp.local_rows)
        return plan.described(), passes, digests, lp.row_lower.tolist(), lp.offset


@pytest.mark.parametrize("name", SHAPES)
def test_the_plan_and_the_blocks_are_those_of_threads(stored, client, driver_reads, name):
    _, path = stored(name)
    driver_reads.clear()
    on_workers = prepared(path, client=client)
    assert driver_reads == []
    assert on_workers[0]["form"] == SHAPES[name][0]
    assert on_workers == prepared(path, threads=1) == prepared(path, threads=3)


@pytest.mark.parametrize("name", ["tall", "private columns", "shuffled groups"])
def test_the_driver_reads_no_block_of_a_solve(stored, client, driver_reads, name):
    problem, path = stored(name)
    driver_reads.clear()
    result = dlp.solve(path, client=client)
    assert driver_reads == []
    assert_solved(problem, result)


@pytest.mark.parametrize("name", ["private columns", "shuffled groups"])
def test_a_vertex_goes_to_the_workers_and_back(stored, client, name):
    problem, path = stored(name)
    vertex = dlp.solve(path, vertex=True)
    given = Vectors(DenseVector(vertex.x), vertex.y)
    with opened(path, client=client) as (_, (formulation, *_)):
        point = formulation.forward(given)
        back = formulation.back(point)  # in which tied private columns may have other values
        assert problem.c @ back.x.dense() == pytest.approx(problem.c @ vertex.x)
        assert back.y == pytest.approx(vertex.y, abs=1e-8)
        if name == "private columns":
            basis = formulation.forward_basis(given, vertex.basis)
            back, basis = formulation.back_vertex(point, basis)
            assert sorted(basis.rows) == sorted(vertex.basis.rows)


def test_local_duals_and_rays_keep_the_users_order(stored, client):
    (problem, path), random = stored("interleaved subproblems"), np.random.default_rng(0)
    x, v = random.random(problem.shape[1]), np.where(np.isfinite(problem.local.lower), 1.0, 0.0)
    v *= random.random(v.size)
    with opened(path, client=client) as (_, (formulation, *_)):
        point = formulation.forward(Vectors(DenseVector(x), np.zeros(7), DenseVector(v)))
        ray = formulation.back_ray(point)
    assert np.array_equal(ray.x.dense(), x)
    assert np.array_equal(ray.local_duals.dense(), v)


def test_a_proof_comes_back_in_the_users_terms(client, tmp_path):
    problem = component_lp(1, KINDS, "contradiction", rows=2000)
    result = dlp.solve(by_columns(tmp_path, problem), "ipm", client=client)
    assert (result.status, result.details["plan"]["form"]) == ("infeasible", "dual")
    assert_truthful(problem, result)


def test_info_has_workers_find_the_plan(stored, client, driver_reads, capsys):
    _, path = stored("linking columns")
    driver_reads.clear()
    assert main(["info", str(path), "--plan", "-q", "--scheduler", client.scheduler.address]) == 0
    assert "2,400 rows make 400 subproblems" in capsys.readouterr().out
    assert driver_reads == []


@pytest.mark.parametrize("name", ["private columns", "coupling rows"])
def test_the_driver_runs_a_search_that_no_worker_has_room_for(stored, client, monkeypatch, name):
    monkeypatch.setattr("dlp.transforms.given.SEARCH_BYTES", 10**9)
    _, path = stored(name)
    assert prepared(path, client=client) == prepared(path, threads=1)


@pytest.mark.parametrize("step", ["_deal", "_assemble"])
def test_a_worker_that_is_lost_in_mid_shuffle_changes_nothing(stored, monkeypatch, step):
    _, path = stored("coupling rows")
    expected, calls, usual = prepared(path, threads=1), itertools.count(), getattr(sorting, step)

    def dying(*arguments):
        if next(calls) == 1:
            worker = get_worker()
            worker.loop.add_callback(worker.close, executor_wait=False)
            eventually(lambda: worker.address not in cluster.nthreads())
        return usual(*arguments)

    monkeypatch.setattr(sorting, step, functools.wraps(usual)(dying))
    with in_process(3) as cluster:
        assert prepared(path, client=cluster) == expected
        assert len(cluster.nthreads()) == 2


def in_zarr(path, values, chunks):
    return zarr.create_array(path, data=values, chunks=chunks)


@pytest.fixture
def entries_read(monkeypatch):
    """From Zarr arrays, by this process."""
    sizes, read = [], zarr.Array.__getitem__

    def counting(self, key):
        sizes.append((part := read(self, key)).size)
        return part

    monkeypatch.setattr(zarr.Array, "__getitem__", counting)
    return sizes


def test_workers_read_the_arrays_of_a_regression(client, tmp_path, entries_read):
    random = np.random.default_rng(0)
    X, weights = random.normal(size=(30_000, 3)), random.uniform(1, 2, 30_000)
    X, y = np.c_[X, X[:, 0]], X.sum(axis=1) + random.standard_t(3, 30_000)  # one feature twice
    y[7] = 1e9
    data = {"X": X, "y": y, "sample_weight": weights}
    stored = {
        name: in_zarr(tmp_path / name, each, (10_000, *each.shape[1:]))
        for name, each in data.items()
    }
    stored["y"] = dask.array.from_zarr(stored["y"])
    model = dlp.QuantileRegressor(alpha=0, solver_options={"client": client}).fit(**stored)
    assert sum(entries_read) < y.size / 2
    assert model.coef_ == pytest.approx([0.5, 1, 1, 0.5], abs=0.03)
    assert model.coef_ == pytest.approx(dlp.QuantileRegressor(alpha=0).fit(**data).coef_, abs=1e-6)


def test_the_driver_sends_arrays_that_workers_do_not_see(client, tmp_path, monkeypatch):
    """Their working folder is another, and Zarr reads what is missing as zeros."""
    monkeypatch.chdir(tmp_path)
    A = np.random.default_rng(0).random((30, 2000))
    problem = dlp.Problem(-A[0] - A[1] ** 2, A, None, 1.0)
    lazy = replace(problem, A=in_zarr("A.zarr", A, (30, 500)))
    assert_solved(problem, dlp.solve(lazy, client=client))
    for given, shared in ((lazy, False), (replace(lazy, A=zarr.open(tmp_path / "A.zarr")), True)):
        with GivenLP.open(as_source(given), Options(client=client)) as lp:
            assert lp.source.shared == shared


def test_an_array_that_the_cluster_holds_is_read_through_the_driver(client):
    A = np.random.default_rng(0).random((30, 2000))
    problem = dlp.Problem(-A[0] - A[1] ** 2, A, None, 1.0)
    with dask.config.set(scheduler=client):
        held = dask.array.from_array(A, (30, 500)).persist()
        assert_solved(problem, dlp.solve(replace(problem, A=held), client=client))


def test_a_worker_that_does_not_see_the_store_is_named(stored, client, tmp_path):
    store = open_store(copy := shutil.copytree(stored("tall")[1], tmp_path / "lp"))
    shutil.rmtree(copy)
    with pytest.raises(dlp.ClusterError, match=r"worker at tcp://127.* does not see the same"):
        pipeline.default_plan(store, Options(client=client))


def test_workers_read_scenarios_from_zarr(client, tmp_path):
    """Buy at 1 now, or at 3 once the demand is known: so buy its upper tercile."""
    demand = np.linspace(1, 4, 3001)[:, None]
    first = dlp.Problem([1.0], np.empty((0, 1)), [], [])
    second = dlp.Problem([3.0], [[1.0]], 0, None)
    scenarios = {"row_lower": in_zarr(tmp_path / "demand", demand, (1000, 1))}
    program = dlp.TwoStage(first, second, [[1.0]], scenarios)
    with GivenLP.open(extensive_form(program), Options(client=client)) as lp:
        assert lp.source.shared
    assert dlp.solve(program, client=client).first_stage == pytest.approx([3], abs=2e-3)
