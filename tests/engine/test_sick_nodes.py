"""Workers and schedulers that fall silent or hang, and networks that carry nothing.

Dask gives up a frozen worker after five minutes. None does so here, and each test would hang or
find the worker unlisted if dlp waited for that.
"""

import asyncio
import os
import signal
import socket
import threading
from contextlib import ExitStack, contextmanager

import dask
import numpy as np
import pytest

import dlp
from dlp.engine.cluster.pool import WorkerLostError
from dlp.engine.cluster.transfers import Arguments
from dlp.engine.packing import Packed
from dlp.monitoring.deadline import Deadline, StoppedError
from tests.clusters import Hosts, eventually, frozen, in_process
from tests.engine import probes
from tests.engine.probes import TOTAL, advanced, launched, leftovers, occupied, ramp

STARTS = [0, 10, 20, 30, 40, 50]

# On a loaded machine, with so short a wait, a healthy worker too may be left out for a moment.
pytestmark = pytest.mark.filterwarnings("ignore:solving without")


@pytest.fixture(scope="module")
def three(tmp_path_factory):
    with Hosts(tmp_path_factory.mktemp("sick")) as hosts:
        hosts.workers(3)
        with launched(ramp(), client=hosts.client) as (_, lp):
            lp.sweep(probes.start, lp.block)  # so that the imports are done
        yield hosts


@pytest.fixture
def short_wait():
    """A worker then has one second to answer."""
    with dask.config.set({"dlp.cluster-wait": "3s"}):
        yield


def by_address(hosts):
    """The workers' processes, in the order of their shards."""
    processes = {each.pid: each for each in hosts.workers(3)}
    return {who: processes[pid] for who, pid in sorted(hosts.client.run(os.getpid).items())}


@contextmanager
def interrupted():
    with Deadline().applied() as deadline:
        deadline.interrupt()
        yield


@contextmanager
def gated():
    probes.GATE = threading.Event()
    try:
        yield
    finally:
        probes.GATE.set()


@contextmanager
def unable_to_send(*workers):
    """Workers of this process that hand data to the scheduler, but never to one another."""
    healed = threading.Event()
    for worker in workers:

        async def get_data(comm, who=None, worker=worker, **request):
            while who and not healed.is_set():
                await asyncio.sleep(0.05)
            return await worker.get_data(comm, who=who, **request)

        worker.handlers["get_data"] = get_data
    try:
        yield healed
    finally:
        healed.set()


def test_a_solve_goes_on_without_a_frozen_worker_to_the_same_digits(
    three, wide, short_wait, capsys
):
    address, victim = min(by_address(three).items())
    keywords = {"screening": False, "client": three.client, "max_iter": 6}
    expected = dlp.solve(wide[0], "golikov", **keywords)
    with ExitStack() as stack:

        def freeze(step):
            if step.iteration == 3:
                stack.enter_context(frozen(victim))

        result = dlp.solve(wide[0], "golikov", callback=freeze, progress=True, **keywords)
        assert address in three.client.nthreads()
    assert (result.status, result.passes) == (expected.status, expected.passes)
    assert (result.x.tolist(), result.y.tolist()) == (expected.x.tolist(), expected.y.tolist())
    assert f"solving without {address}" in capsys.readouterr().err
    eventually(lambda: not leftovers(three.client))


def test_a_worker_that_thaws_in_mid_shard_spoils_nothing_and_is_used_again(three, short_wait):
    workers = by_address(three)
    address, victim = max(workers.items())
    with launched(ramp(), client=three.client) as (_, lp):
        x = lp.define(probes.shifted, advanced(lp), 1.0)
        try:
            with pytest.warns(dlp.DlpWarning, match=f"solving without {address}"):
                assert lp.sweep(probes.freeze_at, lp.block, x, 50, victim.pid) == TOTAL + 240
            assert lp.sweep(probes.summed, x := lp.define(probes.shifted, x, 1.0)) == TOTAL + 300
        finally:
            victim.send_signal(signal.SIGCONT)
        homes = [each for each in workers for _ in range(2)]
        eventually(lambda: lp.sweep(probes.address, lp.block) == homes)
        assert lp.sweep(probes.summed, x) == TOTAL + 300
    eventually(lambda: not leftovers(three.client))


def test_a_worker_may_be_frozen_from_the_start(three, short_wait):
    address, victim = min(by_address(three).items())
    with (
        frozen(victim),
        pytest.warns(dlp.DlpWarning, match=f"solving without {address}"),
        launched(ramp(), client=three.client) as (engine, lp),
    ):
        assert lp.sweep(probes.start, lp.block) == STARTS
    assert engine.profile[-1].tasks == 3
    eventually(lambda: not leftovers(three.client))


def test_a_large_argument_is_sent_again_if_a_frozen_worker_has_the_only_copy(three, short_wait):
    weights = np.ones(100_000)
    with launched(ramp(blocks=1), client=three.client) as (_, lp):
        assert lp.sweep(probes.summed, weights) == 100_000
        (holder,) = lp.sweep(probes.address, lp.block)
        with frozen(by_address(three)[holder]):
            assert lp.sweep(probes.summed, weights) == 100_000


def test_the_shards_stay_as_they_are_when_dask_drops_a_frozen_worker(three, short_wait):
    victim = max(by_address(three).items())[1]
    with launched(ramp(), client=three.client) as (engine, lp):
        x = advanced(lp)
        victim.send_signal(signal.SIGSTOP)
        try:
            assert lp.sweep(probes.summed, x) == TOTAL + 180
        finally:
            victim.kill()
            victim.wait()
        eventually(lambda: len(three.client.nthreads()) == 2)
        engine.pool.refresh(now=True)
        assert (lp.sweep(probes.summed, x), engine.profile[-1].tasks) == (TOTAL + 180, 3)
        three.workers(3)
        eventually(lambda: len(set(lp.sweep(probes.address, lp.block))) == 3)


def test_workers_that_are_all_frozen_are_an_error_after_the_wait(three):
    workers = three.workers(3)
    with launched(ramp(), client=three.client) as (engine, lp), frozen(*workers):
        engine.pool.connection.wait_seconds = 1.5
        with pytest.raises(dlp.ClusterError, match=r"no worker has answered.*CLUSTER_WAIT"):
            lp.sweep(probes.start, lp.block)


@pytest.mark.filterwarnings("error:solving without")
def test_a_long_pass_is_not_taken_for_a_freeze_even_if_it_holds_the_gil(three):
    three.workers(3)
    with launched(ramp(blocks=3), client=three.client) as (engine, lp):
        engine.pool.connection.wait_seconds = 4.5  # so that a worker has under 2 s to answer
        assert lp.sweep(probes.hold_the_gil, lp.block, 2) == [0, 10, 20]


def test_past_the_deadline_passes_go_on_without_a_frozen_worker(three):
    victim = three.workers(3)[0]
    with launched(ramp(), client=three.client) as (_, lp):
        x = advanced(lp)
        with frozen(victim), interrupted():
            assert [lp.sweep(probes.summed, x) for _ in range(2)] == [TOTAL + 180] * 2


@pytest.mark.parametrize("who", ["workers", "scheduler"])
def test_past_the_deadline_silence_ends_a_pass_and_a_start(three, who):
    silent = three.workers(3) if who == "workers" else [three.scheduler]
    with ExitStack() as thaw, ExitStack() as stack:
        _, lp = stack.enter_context(launched(ramp(), client=three.client))
        thaw.enter_context(frozen(*silent))
        thaw.enter_context(interrupted())
        with pytest.raises(StoppedError, match=f"interrupted while waiting for.* {who}"):
            lp.sweep(probes.start, lp.block)
        with pytest.raises(StoppedError, match=who), launched(ramp(), client=three.client):
            pass
    eventually(lambda: not leftovers(three.client))


def test_past_the_deadline_a_pass_is_finished_only_if_it_is_worked_on():
    with in_process(1) as client, launched(ramp(), client=client) as (_, lp):
        with interrupted():
            assert lp.sweep(probes.nap_at, lp.block, 0, 1.5) == STARTS
        with occupied(client, min(client.nthreads())), interrupted(), pytest.raises(StoppedError):
            lp.sweep(probes.start, lp.block)


def test_past_the_deadline_no_worker_is_waited_for():
    with (
        in_process(0) as client,
        interrupted(),
        pytest.raises(StoppedError, match="waiting for workers"),
        launched(ramp(), client=client),
    ):
        pass


def test_past_the_deadline_local_workers_are_not_waited_for():
    with (
        interrupted(),
        pytest.raises(StoppedError, match="starting the workers"),
        launched(ramp(), workers=1),
    ):
        pass


def test_a_scheduler_that_accepts_a_connection_and_says_nothing_is_given_up():
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        with interrupted(), pytest.raises(StoppedError), launched(ramp(), client=address):
            pass
        with (
            dask.config.set({"dlp.cluster-wait": "200ms"}),
            pytest.raises(dlp.ClusterError, match="no scheduler answered"),
            launched(ramp(), client=address),
        ):
            pass


def test_a_straggler_that_answers_is_overtaken_and_later_used_again(short_wait, capsys):
    with in_process(2) as client, launched(ramp(), client=client, progress=True) as (_, lp):
        first, second = sorted(client.nthreads())
        with gated():
            assert lp.sweep(probes.hang_on, lp.block, first) == STARTS
            assert lp.sweep(probes.address, lp.block) == [second] * 6
        eventually(lambda: lp.sweep(probes.address, lp.block) == [first] * 3 + [second] * 3)
    assert f"{first} is " in capsys.readouterr().err


@pytest.mark.filterwarnings("error:solving without")
def test_a_shard_that_is_rightly_long_is_not_given_up_for_its_copy(short_wait):
    with in_process(2) as client, launched(ramp(), client=client) as (_, lp):
        first = min(client.nthreads())
        with gated():  # on which the copy hangs
            places = lp.sweep(probes.long_at_home, lp.block, first, 2.0)
        assert places == [first] * 3 + [max(client.nthreads())] * 3


def test_workers_that_cannot_reach_one_another_are_named():
    with in_process(2) as client, launched(ramp(), client=client) as (engine, lp):
        engine.pool.connection.wait_seconds = 1.5
        first, second = client.nthreads()
        with unable_to_send(*client.cluster.workers.values()):
            with pytest.raises(dlp.ClusterError, match="network does not carry") as raised:
                lp.sweep(probes.start, lp.block)
            with interrupted(), pytest.raises(StoppedError):
                lp.sweep(probes.start, lp.block)
        assert first in str(raised.value)
        assert second in str(raised.value)
        assert lp.sweep(probes.start, lp.block) == STARTS


def test_a_large_sum_is_not_waited_for_if_the_workers_cannot_even_connect(monkeypatch):
    async def refuse(*_, **__):
        raise ConnectionRefusedError

    monkeypatch.setattr("dlp.engine.cluster.peers.open_connection", refuse)
    with in_process(2) as client, launched(ramp(blocks=2), client=client) as (engine, lp):
        engine.pool.connection.wait_seconds = 1.5
        with (
            unable_to_send(*client.cluster.workers.values()),
            pytest.raises(dlp.ClusterError, match=r"has waited \d\d? s"),
        ):
            lp.sweep(probes.square, lp.block, 3600)  # 104 MB, so 104 s on a slow network


def test_sending_to_a_worker_that_has_just_left_counts_as_its_loss():
    with in_process(2) as client, launched(ramp(blocks=2), client=client) as (engine, lp):
        lp.sweep(probes.start, lp.block)
        gone = min(engine.pool.ready)
        client.retire_workers([gone])
        with pytest.raises(WorkerLostError, match=gone):
            Arguments(engine.pool).of(Packed.of(np.arange(1e5)), gone)


def test_a_slow_network_is_waited_for():
    with in_process(2) as client, launched(ramp(blocks=2), client=client) as (engine, lp):
        engine.pool.connection.wait_seconds = 1.5
        with unable_to_send(*client.cluster.workers.values()) as healed:
            threading.Timer(3, healed.set).start()
            assert (lp.sweep(probes.square, lp.block, 1500) == 2).all()


def test_healthy_workers_are_never_called(monkeypatch):
    called = []
    with in_process(2) as client, launched(ramp(), client=client) as (_, lp):
        run = client.run
        monkeypatch.setattr(
            client, "run", lambda *call, **to: called.append(call) or run(*call, **to)
        )
        lp.sweep(probes.start, lp.block)  # delivers the blocks
        called.clear()
        assert lp.sweep(probes.nap_at, lp.block, None, 0.3) == STARTS
        assert called == []
