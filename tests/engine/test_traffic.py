"""What is sent to whom, and how workers share their memory. These clusters are in this process."""

import itertools
import socket
import threading
import time
from contextlib import nullcontext

import dask
import numpy as np
import pytest
from distributed import Client, Security
from numpy.testing import assert_array_equal

import dlp
from dlp.engine.memory import RUNTIME_BYTES
from dlp.model.block import constant
from dlp.model.vector import DenseVector, SparseVector
from dlp.monitoring.deadline import Deadline, StoppedError, current_deadline, exempt, phase
from dlp.storage import open_store
from tests.clusters import eventually, in_process
from tests.engine import probes
from tests.engine.probes import Counted, launched, ramp, sessions_of

GB = 10**9


@pytest.fixture(scope="module")
def five():
    with in_process(5, threads=2, memory_limit=10 * GB) as client:
        yield client


def test_the_sum_of_many_workers_is_in_order_and_reaches_the_driver_once(five):
    with launched(ramp(blocks=25), client=five) as (engine, lp):
        assert lp.sweep(probes.start, lp.block) == list(range(0, 250, 10))
        assert_array_equal(lp.sweep(probes.square, lp.block, 100), np.full((100, 100), 25.0))
    assert engine.profile[-1].tasks == 10
    assert 80_000 < engine.profile[-1].bytes_to_driver < 81_000


def test_blocks_in_memory_are_sent_once_and_again_only_when_lost(five):
    with launched(source := Counted(ramp(blocks=10)), client=five) as (engine, lp):
        x = lp.define(probes.costs, lp.block)
        assert [lp.sweep(probes.summed, x) for _ in range(3)] == [4950.0] * 3
        assert set(source.reads.values()) == {1}
        sessions_of(engine)[-1].close()
        assert lp.sweep(probes.summed, x) == 4950.0
    assert [source.reads[index] for index in range(10)] == [1] * 8 + [2] * 2


def test_a_dense_vector_is_sent_once_and_in_parts(five, wide, monkeypatch):
    monkeypatch.setattr("dlp.engine.base.STREAM_COLUMNS", 5000)
    with launched(open_store(wide[0]), client=five) as (engine, lp):
        x = lp.spread(DenseVector(np.arange(12_000.0)))
        lp.sweep(probes.summed, x)
        assert_array_equal(np.concatenate(list(lp.stream(x))), np.arange(12_000))
        assert lp.sweep(probes.summed, lp.spread(DenseVector(constant(1.0, 12_000)))) == 12_000
    first, *later = (each.bytes_to_workers for each in engine.profile)
    assert 96_000 < first < 106_000
    assert max(later) < 10_000


def test_a_large_argument_is_sent_once_until_it_changes(five):
    weights = np.ones(100_000)
    with launched(ramp(blocks=10), client=five) as (engine, lp):
        sums = [lp.sweep(probes.summed, weights) for _ in range(6)]
        weights[0] = 2
        sums.append(lp.sweep(probes.summed, weights))
        for _ in range(5):
            lp.sweep(probes.start, lp.block)
        eventually(lambda: not any("ndarray" in str(key) for key in five.who_has()))
    assert sums == [1_000_000] * 6 + [1_000_010]
    copies = [each.bytes_to_workers // weights.nbytes for each in engine.profile]
    assert copies[:7] == [1, 0, 0, 0, 0, 0, 1]


@pytest.mark.filterwarnings("error:Sending large graph")
def test_a_long_sparse_vector_stays_out_of_the_graph(five):
    vector = SparseVector(800_000, np.arange(800_000), np.ones(800_000))
    with launched(ramp(blocks=2, width=400_000, rows=1), client=five) as (_, lp):
        assert lp.sweep(probes.summed, lp.spread(vector)) == 800_000


def test_a_shard_sees_only_its_own_part_of_a_sparse_vector(five):
    vector = SparseVector(30, np.array([0, 9, 10, 29]), np.ones(4))
    with launched(ramp(blocks=3), client=five) as (_, lp):
        assert lp.sweep(probes.entries_at_hand, lp.block, vector) == [[0, 9], [10], [29]]


@pytest.mark.parametrize(("asked", "kept"), [(None, 7 * GB), (GB, GB), (20 * GB, 7 * GB)])
def test_a_worker_keeps_to_the_lower_of_the_limit_and_its_own(five, asked, kept, monkeypatch):
    monkeypatch.setattr("dlp.engine.cluster.session.default_limit", lambda: 100 * GB)
    with launched(ramp(), client=five, memory_limit=asked) as (engine, _):
        budget = sessions_of(engine)[0].cache.budget
    assert budget == pytest.approx(kept - RUNTIME_BYTES, rel=1e-3)


def test_a_worker_without_room_says_so(five, monkeypatch):
    monkeypatch.setattr("dlp.engine.cluster.session.default_limit", lambda: 10)
    with pytest.raises(dlp.ResourceError, match=r"on the worker at .* Newton system needs"):
        dlp.solve(dlp.Problem([1], [[1]], 1, 1), client=five)


def test_two_solves_halve_each_others_cache(five):
    with launched(ramp(), client=five) as (engine, _):
        # A solve that was refused may have been opening sessions, which end with their leases.
        eventually(lambda: len(probes.holdings()) == 5)
        cache = sessions_of(engine)[0].cache
        alone = cache.budget
        with launched(ramp(), client=five):
            assert cache.budget == alone // 2
        eventually(lambda: cache.budget == alone)


def test_an_adaptive_cluster_does_not_take_busy_workers_for_idle(five):
    scheduler = five.cluster.scheduler
    with launched(ramp(), client=five):
        eventually(lambda: not five.sync(_idle, scheduler))
    eventually(lambda: len(five.sync(_idle, scheduler)) == 5)


async def _idle(scheduler):
    return scheduler.workers_to_close(target=0)


def test_a_progress_bar_follows_a_long_pass(five, monkeypatch):
    shown = []
    monkeypatch.setattr("dlp.engine.cluster.dispatch.QUIET_SECONDS", 0)
    monkeypatch.setattr(probes, "GATE", threading.Event())

    def show(count):
        shown.append(count)
        if count:
            probes.GATE.set()

    monkeypatch.setattr("dlp.engine.base.progress_bar", lambda *_: nullcontext(show))
    with launched(ramp(blocks=20), client=five, progress=True) as (_, lp):
        assert lp.sweep(probes.hold_at, lp.block, 10) == 20
    assert (sum(shown), 0 < next(filter(None, shown)) < 20) == (20, True)


@pytest.mark.parametrize("client", [8786, "", "carrier-pigeon://127.0.0.1:1"])
def test_what_is_no_client_is_refused(client):
    with pytest.raises(dlp.InputError, match="tcp://host:8786"):
        dlp.solve(dlp.Problem([1], [[1]], 1, 1), client=client)


def test_a_list_of_workers_that_dask_has_cut_short_is_not_believed(five, monkeypatch):
    whole, cut = five.scheduler_info, itertools.cycle([True, False])

    def sometimes_short(**keywords):
        info = whole(**keywords)
        return {**info, "workers": dict(list(info["workers"].items())[:2])} if next(cut) else info

    monkeypatch.setattr(five, "scheduler_info", sometimes_short)
    with launched(ramp(blocks=10), client=five) as (engine, lp):
        for _ in range(2):
            engine.pool.refresh(now=True)
            assert len(set(lp.sweep(probes.address, lp.block))) == 5


def test_a_cluster_given_as_the_client_keeps_its_tls():
    pytest.importorskip("cryptography")
    with (
        in_process(1, protocol="tls", security=Security.temporary()) as client,
        launched(ramp(), client=client.cluster) as (engine, lp),
    ):
        assert engine.pool.connection.address.startswith("tls://")
        assert lp.sweep(probes.start, lp.block) == [0, 10, 20, 30, 40, 50]


def test_a_closed_client_is_refused(five):
    closed = Client(five.scheduler.address, set_as_default=False)
    closed.close()
    with pytest.raises(dlp.ClusterError, match="closed"):
        dlp.solve(dlp.Problem([1], [[1]], 1, 1), client=closed)


def test_an_address_where_nothing_listens_is_an_error_after_the_wait():
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"tcp://127.0.0.1:{server.getsockname()[1]}"
    with (
        dask.config.set({"dlp.cluster-wait": "200ms"}),
        pytest.raises(dlp.ClusterError, match=r"no scheduler answered .* 0\.2 s.*CLUSTER_WAIT"),
    ):
        dlp.solve(dlp.Problem([1], [[1]], 1, 1), client=address)


@pytest.mark.parametrize("wait", ["soon", "", 0, None])
def test_a_wait_that_is_no_time_is_refused(five, wait):
    with dask.config.set({"dlp.cluster-wait": wait}), pytest.raises(dlp.InputError, match="90s"):
        dlp.solve(dlp.Problem([1], [[1]], 1, 1), client=five)


class Interrupting(Counted):
    """Ctrl-C comes while the first block is read, and each block takes `seconds`."""

    def __init__(self, source, seconds=0.0):
        super().__init__(source)
        self._seconds = seconds

    def read(self, index):
        current_deadline().interrupt()
        time.sleep(self._seconds)
        return super().read(index)


def test_sending_blocks_ends_with_its_phase_and_a_later_pass_goes_on(five):
    source = Interrupting(ramp(blocks=10))
    with Deadline().applied(), launched(source, client=five) as (_, lp):
        with pytest.raises(StoppedError, match="while pricing"), phase("pricing"):
            lp.sweep(probes.start, lp.block)
        assert len(source.reads) == 1
        with exempt():
            assert lp.sweep(probes.start, lp.block) == list(range(0, 100, 10))


def test_an_lp_that_is_slow_to_send_is_not_sent_to_its_end_after_the_deadline(five):
    source = Interrupting(ramp(blocks=10), seconds=0.6)
    stopped = pytest.raises(StoppedError, match="sending the LP to the workers")
    with Deadline().applied(), launched(source, client=five) as (_, lp), stopped:
        lp.sweep(probes.start, lp.block)
    assert len(source.reads) <= 2
