"""Passes as Dask sees them: named tasks that idle workers take over, and that start workers."""

import threading
from collections import Counter

import dask
import numpy as np
import pytest
from dask.utils import key_split
from distributed import SchedulerPlugin

import dlp
from dlp.engine.cluster import tasks
from dlp.engine.launch import on_workers_enough_for
from tests.clusters import eventually, in_process
from tests.engine import probes
from tests.engine.probes import TOTAL, Counted, launched, occupied, ramp


@pytest.fixture(scope="module")
def two():
    with (
        dask.config.set({"distributed.scheduler.work-stealing-interval": "100ms"}),
        in_process(2) as client,
    ):
        yield client


class Finished(SchedulerPlugin):
    """How many tasks have run, and their priority, by the name that the dashboard shows."""

    def __init__(self):
        self.names, self.priorities = Counter(), {}

    def update_graph(self, scheduler, *, priority, **_):
        self.priorities.update({key_split(key): each[0] for key, each in priority.items() if each})

    def transition(self, key, start, finish, *_, **__):
        if (start, finish) == ("processing", "memory"):
            self.names[key_split(key)] += 1


def test_a_pass_is_named_tasks_and_leaves_the_workers_as_they_were():
    with in_process(3, threads=2) as client:
        client.cluster.scheduler.add_plugin(finished := Finished())
        handlers = [set(worker.handlers) for worker in client.cluster.workers.values()]
        with launched(ramp(), client=client) as (_, lp):
            for _ in range(2):
                lp.sweep(probes.start, lp.block)
            with dask.annotate(priority=7):
                lp.sweep(probes.fail_at, lp.block, -1, None)
            assert finished.names == {"dlp-start": 12, "dlp-fail-at": 6, "dlp-tree-sum": 9}
        assert (finished.priorities["dlp-start"], finished.priorities["dlp-fail-at"]) == (0, -7)
        assert [set(worker.handlers) for worker in client.cluster.workers.values()] == handlers


def test_the_same_shards_give_the_same_digits_wherever_they_run(small_shards):
    weights = np.random.default_rng(0).lognormal(0, 3, (6, 50))

    def total(**options):
        with launched(ramp(), **options) as (_, lp):
            return lp.sweep(probes.roots, lp.block, weights).tolist()

    with in_process(2, threads=3) as client:
        assert total(client=client) == total(threads=6) != total(threads=1)


@pytest.mark.parametrize("screening", [True, False])
def test_a_solve_goes_round_a_busy_worker_to_the_same_digits(two, wide, screening):
    undisturbed = dlp.solve(wide[0], "golikov", screening=screening, client=two)
    with occupied(two, min(two.nthreads())):
        result = dlp.solve(wide[0], "golikov", screening=screening, client=two)
        assert dlp.solve(wide[0], client=two, time_limit=0).status == "time_limit"
    assert result.objective == pytest.approx(wide[1], rel=1e-8)
    assert (result.objective, result.y.tolist()) == (undisturbed.objective, undisturbed.y.tolist())


@pytest.mark.parametrize("noticed", [True, False], ids=["moved by dlp", "stolen by Dask"])
def test_an_idle_worker_takes_over_state_and_blocks_and_gives_them_back(two, noticed, monkeypatch):
    first, second = sorted(two.nthreads())
    with launched(source := Counted(ramp()), client=two) as (engine, lp):
        x = lp.define(probes.costs, lp.block)
        lp.sweep(probes.summed, x := lp.define(probes.shifted, x, 1.0))
        with occupied(two, first), monkeypatch.context() as patch:
            if noticed:
                engine.pool.refresh(now=True)
            else:
                patch.setattr(engine.pool, "refresh", lambda **_: None)
            x = lp.define(probes.shifted, x, 1.0)
            assert lp.sweep(probes.summed, x) == TOTAL + 120
            patch.undo()
            engine.pool.refresh(now=True)
            assert lp.sweep(probes.address, lp.block) == [second] * 6
        eventually(lambda: lp.sweep(probes.address, lp.block) == [first] * 3 + [second] * 3)
        assert lp.sweep(probes.summed, x) == TOTAL + 120
    assert [source.reads[index] for index in range(6)] == [2] * 3 + [1] * 3


def test_a_sum_does_not_wait_behind_a_long_task(two, monkeypatch):
    """The task comes once the sum has been given to its worker, and Dask leaves that there."""
    monkeypatch.setattr(probes, "GATE", threading.Event())
    first = min(two.nthreads())
    with launched(ramp(), client=two) as (_, lp):
        get, others = two.get, []

        def get_and_crowd_in(graph, root, **keywords):
            if others:
                return get(graph, root, **keywords)
            terms = get(graph, list(graph[root][1:]), sync=False)
            two.gather(terms)
            with dask.annotate(workers=[first], allow_other_workers=False):
                others.append(two.submit(probes.hold, pure=False))
                eventually(lambda: others[0].key in two.call_stack().get(first, ()))
                return get({root: (tasks.add, *terms)}, root, sync=False)

        monkeypatch.setattr(two, "get", get_and_crowd_in)
        try:
            assert lp.sweep(probes.start, lp.block) == [0, 10, 20, 30, 40, 50]
            assert not others[0].done()
        finally:
            probes.GATE.set()
            others[0].result()


def test_an_adaptive_cluster_starts_a_worker_for_a_solve_and_retires_it_after(wide):
    with in_process(0) as client:
        client.cluster.adapt(minimum=0, maximum=2, interval="100ms")
        result = dlp.solve(wide[0], client=client)
        assert result.objective == pytest.approx(wide[1], rel=1e-8)
        eventually(lambda: not client.nthreads())


def test_small_terms_are_added_by_fewer_tasks_in_the_same_order():
    source = ramp(blocks=22)
    with in_process(2, threads=11) as client:
        client.cluster.scheduler.add_plugin(finished := Finished())
        with launched(source, client=client) as (_, lp):
            sums = []
            for _ in range(10):
                finished.names.clear()
                sums.append((lp.sweep(probes.bracketed, lp.block), finished.names["dlp-tree-sum"]))
                assert len(client.cluster.scheduler.tasks) < 10 * 23
            lp.sweep(probes.square, lp.block, 1)
            for _ in range(2):  # the first of which finds that its terms have grown
                finished.names.clear()
                assert (lp.sweep(probes.square, lp.block, 400) == 22).all()
                assert finished.names["dlp-tree-sum"] == 9
        eventually(lambda: not probes.leftovers(client))
    sixteen = "((((((01)2)3)(((45)6)7))(((89)10)11))(((1213)14)15))"
    order = f"({sixteen}((((1617)18)19)(2021)))"
    assert sums == [(order, 9)] + 9 * [(order, 1)]


def test_a_short_pass_is_shared_among_fewer_workers(tmp_path):
    path = tmp_path / "lp.zarr"
    optimum = dlp.generate.golikov(path, 10, 12_000, 0.4, blocks=12).objective
    with in_process(3, threads=4) as client:
        for everyone, shards in ((False, 8), (True, 12)):
            with dask.config.set({"dlp.all-workers": everyone}), dlp.recording_passes() as passes:
                result = dlp.solve(path, client=client)
            assert result.objective == pytest.approx(optimum, rel=1e-8)
            assert max(each.tasks for each in passes) == shards
            plan = result.details["plan"]
            assert plan.get("workers") == (None if everyone else "no more than have 8 threads")
            assert everyone or "too short to share" in plan["reasons"]["workers"]


@pytest.mark.parametrize(("memory", "workers"), [(None, 1), (40_000, 2)])
def test_spare_workers_serve_for_memory_and_replace_those_that_leave(memory, workers):
    with (
        in_process(3) as client,
        on_workers_enough_for(1),
        launched(ramp(), client=client, memory_limit=memory) as (_, lp),
    ):
        used = set(lp.sweep(probes.address, lp.block))
        client.retire_workers([min(used)])
        later = set(lp.sweep(probes.address, lp.block))
    assert (len(used), len(later), min(used) in later) == (workers, workers, False)
