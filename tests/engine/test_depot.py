"""Parts on a cluster: what they cost the driver and the scheduler, and workers that fail."""

import os
import signal
from contextlib import contextmanager

import dask
import numpy as np
import pytest
from distributed import get_task_stream, get_worker

import dlp
from dlp.engine.cluster.peers import shelves
from dlp.engine.cluster.session import sessions
from dlp.engine.launch import crew_for, launch
from dlp.engine.lp import LP
from dlp.engine.parts import PartsSource, PartsVector
from dlp.model.options import Options
from tests.clusters import eventually, frozen, in_process
from tests.engine import probes
from tests.engine.probes import TOTAL, leftovers, ramp

COLUMNS = [list(range(number, 48, 6)) for number in range(6)]


@contextmanager
def crew_of(client, wait="30s"):
    with dask.config.set({"dlp.cluster-wait": wait}), crew_for(Options(client=client)) as crew:
        yield crew


def transposed(crew):
    """Its parts are `COLUMNS`. What they were made from has been let go."""
    rows = crew.sent(8, lambda row: list(range(6 * row, 6 * row + 6)))
    return rows.map(enumerate).shuffle(6).kept()


async def closed(session):
    session.close()


def replace_a_worker(client, number=0):
    cluster = client.cluster
    cluster.sync(cluster.scale_down, [sorted(cluster.workers)[number]])
    cluster.scale(2)
    eventually(lambda: len(client.nthreads()) == 2)


def test_a_shuffle_has_a_task_for_each_thread_and_passes_the_driver_by():
    def deal(index):
        return ((number, np.full(1000, index)) for number in range(40))

    with in_process(2) as client, crew_of(client) as crew:
        with get_task_stream(client) as stream:
            bins = crew.parts(range(40)).map(deal).shuffle(40)
            assert bins.map(lambda pieces: int(np.sum(pieces))).sum() == 40 * 780_000
        assert 4 <= len(stream.data) <= 6
        assert sum(task["nbytes"] for task in stream.data) < 20_000  # of 13 MB


def test_workers_free_what_nobody_refers_to_and_at_last_all():
    with in_process(2) as client:
        with crew_of(client) as crew:
            columns = transposed(crew)
            assert columns.gather() == COLUMNS
            addresses = client.nthreads().keys()
            assert [len(each) for key, each in shelves.items() if key[1] in addresses] == [1, 1]
        assert not [key for key in shelves if key[1] in addresses]
        with pytest.raises(dlp.ClusterError, match="a cluster that has been left"):
            columns.part(0)


def test_lost_parts_are_made_again_from_the_driver_on():
    with in_process(2) as client, crew_of(client) as crew:
        columns = transposed(crew)
        for number in (0, 0):
            assert columns.gather() == COLUMNS
            replace_a_worker(client, number)
        assert list(columns.stream()) == COLUMNS


def test_a_worker_that_has_lost_its_shelves_is_found_out():
    with in_process(2) as client, crew_of(client) as crew:
        columns, address = transposed(crew), min(client.nthreads())
        next(each for key, each in shelves.items() if key[1] == address).clear()
        assert columns.gather() == COLUMNS
        session = next(each for key, each in sessions.items() if key[1] == address)
        client.sync(closed, session)
        assert columns.select([0, 0, 0, 0, 5]).gather() == 4 * COLUMNS[:1] + COLUMNS[5:]


def test_blocks_and_a_solution_are_made_again_even_after_the_solve():
    with in_process(2) as client, crew_of(client) as crew:
        source = PartsSource(crew.blocks(ramp()).kept(), ramp().outline)
        with launch(source, crew.options) as (engine, _):
            x = probes.advanced(lp := LP.of(engine))
            vector = PartsVector(crew.of_pass(lp, x), range(0, 61, 10))
            replace_a_worker(client)
            assert lp.sweep(probes.summed, lp.spread(vector)) == TOTAL + 180
            assert lp.sweep(probes.summed, x) == TOTAL + 180
        replace_a_worker(client)
        assert vector.dense().tolist() == list(range(3, 63))


def test_a_worker_is_killed_within_a_shuffle(hosts, client):
    victim = hosts.workers(2)[0]

    def die(pieces, pid=victim.pid):
        if os.getpid() == pid:
            os.kill(pid, signal.SIGKILL)
        return pieces

    with crew_of(client) as crew:
        rows = crew.parts(range(8)).map(lambda row: enumerate(range(6 * row, 6 * row + 6)))
        assert rows.shuffle(6).map(die).kept().gather() == COLUMNS
    assert victim.wait() == -signal.SIGKILL
    eventually(lambda: not leftovers(client))


def test_the_parts_of_a_frozen_worker_are_made_elsewhere(hosts, client):
    with crew_of(client, wait="4.5s") as crew:
        columns = transposed(crew)
        with frozen(hosts.workers(2)[0]), pytest.warns(dlp.DlpWarning, match="does not answer"):
            assert columns.select(range(5, -1, -1)).gather() == COLUMNS[::-1]


def test_workers_that_cannot_fetch_from_one_another_are_named(monkeypatch):
    async def refuse(*_, **__):
        raise ConnectionRefusedError

    monkeypatch.setattr("dlp.engine.cluster.peers.open_connection", refuse)
    with in_process(2) as client, crew_of(client, wait="0.5s") as crew:
        columns = transposed(crew)
        for worker in client.cluster.workers.values():
            worker.handlers["dlp_pieces"] = refuse
        with pytest.raises(dlp.ClusterError, match=r"does not carry data.*tcp://127.*tcp://127"):
            columns.select(range(5, -1, -1)).gather()


def test_every_worker_is_asked_and_its_error_returned():
    with in_process(2) as client, crew_of(client) as crew:
        answers = crew.everywhere(lambda: 1 / 0)
        assert answers.keys() == client.nthreads().keys()
        assert all(isinstance(each, ZeroDivisionError) for each in answers.values())
        assert list(crew.everywhere(os.getpid).values()) == [os.getpid()] * 2


def test_a_worker_takes_only_as_many_parts_at_once_as_fit():
    with in_process(1, threads=4) as client, crew_of(client) as crew:
        parts = crew.parts(range(8)).needing(crew.memory // 2).map(lambda _: get_worker().name)
        assert (crew.threads, len(parts.fold(lambda: [0], lambda *_: None, list.__add__))) == (4, 2)
