"""Workers that die, come and go; and a scheduler or a driver that dies."""

import os
import pickle
import random
import re
import signal
import subprocess
import sys
from contextlib import ExitStack
from unittest import mock

import distributed
import numpy as np
import pytest
from distributed import Status

import dlp
from dlp.engine.cluster.session import Session
from dlp.engine.lp import LP
from dlp.engine.workspace import MissingStateError
from tests.clusters import ENVIRONMENT, Hosts, eventually, in_process
from tests.engine import probes
from tests.engine.probes import TOTAL, advanced, launched, leftovers, ramp, sessions_of


def scale(client, workers):
    client.cluster.scale(workers)
    eventually(lambda: len(client.nthreads()) == workers)


@pytest.mark.parametrize("column", [10, 40], ids=["the first", "the last"])
def test_a_worker_dies_in_mid_pass(hosts, client, column):
    processes = {worker.pid: worker for worker in hosts.workers(2)}
    with launched(ramp(), client=client) as (_, lp):
        x, victim = advanced(lp), lp.sweep(probes.pid, lp.block)[column // 10]
        x = lp.define(probes.shifted, x, 1.0)
        assert lp.sweep(probes.die_at, lp.block, x, column, victim) == TOTAL + 240
        assert set(lp.sweep(probes.pid, lp.block)) == processes.keys() - {victim}
    assert processes[victim].wait() == -signal.SIGKILL
    eventually(lambda: not leftovers(client))


@pytest.mark.parametrize(
    ("seed", "method", "screening"),
    [(0, "golikov", True), (1, "golikov", False), (2, "ipm", False)],
)
def test_a_solve_survives_a_worker_killed_at_random(hosts, client, wide, seed, method, screening):
    chance, expected = random.Random(seed), dlp.solve(wide[0], method, screening=screening)
    victim, moment = chance.choice(hosts.workers(2)), chance.randrange(expected.iterations // 2)
    steps = iter(range(10**6))

    def kill(_):
        if next(steps) == moment:
            victim.kill()

    result = dlp.solve(wide[0], method, screening=screening, client=client, callback=kill)
    assert (result.status, victim.wait()) == ("optimal", -signal.SIGKILL)
    assert result.objective == pytest.approx(wide[1], rel=1e-8)


def test_a_cluster_grows_and_shrinks(monkeypatch):
    monkeypatch.setattr("dlp.engine.cluster.placement.REPLACEMENT_SECONDS", 0)
    with in_process(1) as client, launched(ramp(), client=client) as (engine, lp):
        x = advanced(lp)

        def in_use():
            assert lp.sweep(probes.summed, x) == TOTAL + 180
            return engine.profile[-1].tasks

        for workers in (3, 2):
            scale(client, workers)
            eventually(lambda workers=workers: in_use() == workers)
            caches = [session.cache for session in sessions_of(engine)]
            held = sorted([index for index in range(6) if cache.held(index)] for cache in caches)
            assert held == np.arange(6).reshape(workers, -1).tolist()


def test_the_digits_outlast_a_worker_that_leaves_and_is_replaced():
    with in_process(3) as client, launched(ramp(), client=client) as (_, lp):
        for workers in (3, 2, 3):
            scale(client, workers)
            eventually(lambda n=workers: len(set(lp.sweep(probes.address, lp.block))) == n)
            assert lp.sweep(probes.bracketed, lp.block) == "(((01)(23))(45))"


def test_a_large_argument_is_sent_again_when_its_workers_are_gone():
    weights = np.ones(100_000)
    with in_process(1) as client, launched(ramp(), client=client) as (engine, lp):
        assert lp.sweep(probes.summed, weights) == 600_000
        scale(client, 0)
        scale(client, 1)
        engine.pool.refresh(now=True)  # so that no pass breaks off for the worker itself
        assert lp.sweep(probes.summed, weights) == 600_000


def test_a_paused_worker_is_not_waited_for():
    with in_process(2) as client, launched(ramp(), client=client) as (_, lp):
        x = advanced(lp)
        paused, working = client.cluster.workers.values()
        paused.loop.add_callback(setattr, paused, "status", Status.paused)
        eventually(lambda: set(lp.sweep(probes.address, lp.block)) == {working.address})
        assert lp.sweep(probes.summed, x) == TOTAL + 180


def test_a_newcomer_that_is_unfit_is_left_out(monkeypatch):
    with in_process(1) as client, launched(ramp(), client=client) as (engine, lp):
        monkeypatch.setattr("dlp.engine.cluster.session.default_limit", lambda: 10)
        with pytest.warns(dlp.DlpWarning, match=r"solving without tcp://127.* needs"):  # noqa: PT031
            scale(client, 2)
            eventually(lambda: lp.sweep(probes.start, lp.block) and engine.pool.unfit)
        assert lp.sweep(probes.summed, advanced(lp)) == TOTAL + 180
        assert set(lp.sweep(probes.address, lp.block)) == {client.cluster.workers[0].address}


def test_with_no_workers_left_there_is_an_error_after_the_wait():
    with in_process(1) as client, launched(ramp(), client=client) as (engine, lp):
        x = advanced(lp)
        scale(client, 0)
        engine.pool.connection.wait_seconds = 0.3
        with (
            mock.patch.object(engine.pool.connection, "workers", dict),  # however slow it is
            pytest.raises(dlp.ClusterError, match=r"no usable worker for 0\.3 s"),
        ):
            lp.sweep(probes.summed, x)
        engine.pool.connection.wait_seconds = 120
        client.cluster.scale(1)
        assert lp.sweep(probes.summed, x) == TOTAL + 180


def test_a_pass_that_always_breaks_off_is_given_up(monkeypatch):
    monkeypatch.setattr("dlp.engine.cluster.dispatch.ATTEMPTS", 3)
    with (
        in_process(1) as client,
        launched(ramp(), client=client) as (_, lp),
        mock.patch.object(Session, "run", side_effect=MissingStateError),
        pytest.raises(dlp.ClusterError, match=r"broke off 3 times.*lower memory_limit"),
    ):
        lp.sweep(probes.start, lp.block)


def test_a_worker_that_fails_with_another_dask_is_named():
    with in_process(1) as client:
        with mock.patch("distributed.__version__", "2020.1.0"):
            engine = (stack := ExitStack()).enter_context(launched(ramp(), client=client))[0]
        ours, lp = re.escape(distributed.__version__), LP.of(engine)
        named = rf"worker at tcp://\S+ has Dask 2020\.1\.0, but this process has Dask {ours}"
        with stack:
            assert lp.sweep(probes.summed, advanced(lp)) == TOTAL + 180  # until it fails
            with pytest.raises(dlp.ClusterError, match=f"UnpicklingError.*{named}"):
                lp.sweep(probes.fail_at, lp.block, 0, pickle.UnpicklingError())
            scale(client, 0)
            engine.pool.connection.wait_seconds = 0.3
            with (
                mock.patch.object(engine.pool.connection, "workers", dict),
                pytest.warns(dlp.DlpWarning, match=f"died or left.*{named}"),
                pytest.raises(dlp.ClusterError, match=named),
            ):
                lp.sweep(probes.start, lp.block)


def test_a_client_that_is_closed_in_mid_solve_is_an_error():
    with in_process(1) as client, launched(ramp(), client=client) as (_, lp):
        client.close()
        with pytest.raises(dlp.ClusterError, match="has been closed"):
            lp.sweep(probes.start, lp.block)


def test_with_the_scheduler_gone_there_is_an_error_after_the_wait(tmp_path):
    with Hosts(tmp_path) as hosts:
        hosts.workers(1)
        with launched(ramp(), client=hosts.client) as (engine, lp):
            hosts.scheduler.kill()
            hosts.scheduler.wait()
            engine.pool.connection.wait_seconds = 0.5
            with pytest.raises(dlp.ClusterError, match=r"the scheduler at tcp://127"):
                lp.sweep(probes.start, lp.block)


def test_a_driver_that_is_killed_leaves_nothing_on_the_cluster(hosts, client):
    script = f"""
import sys
from tests.engine import probes
with probes.launched(probes.ramp(), client={hosts.address!r}, memory_limit=2000) as (_, lp):
    lp.sweep(probes.start, lp.block)
    print(flush=True)
    sys.stdin.read()
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(
        [sys.executable, "-c", script], env={**os.environ, **ENVIRONMENT}, **pipes
    ) as driver:
        driver.stdout.readline()
        assert any(name.endswith("(deleted)") for name in leftovers(client))
        driver.kill()
    eventually(lambda: not leftovers(client))
