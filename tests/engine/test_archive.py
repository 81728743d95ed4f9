"""The history of per-column state takes bounded memory, and can still be replayed."""

import tracemalloc

import numpy as np
import pytest

from dlp.engine.archive import archiving
from dlp.engine.lp import LP
from dlp.engine.resident import ResidentEngine
from tests.clusters import eventually, in_process
from tests.engine import probes
from tests.engine.probes import launched, leftovers, ramp, sessions_of

ENTRIES, STEPS, LIMIT = 50_000, 40, "100MB"
"""The history is of 16 MB, and the limit leaves it 1.5 MB."""

TOTAL = 1770.0 + 60 * sum(range(STEPS))


def advanced(lp):
    x = lp.define(probes.costs, lp.block)
    for step in range(STEPS):
        x = lp.define(probes.shifted_by_mean, x, np.full(ENTRIES, float(step)))
        lp.sweep(probes.summed, x)
    return x


def test_neither_a_long_history_nor_its_replay_outgrows_the_budget():
    with launched(ramp(), memory_limit=LIMIT, threads=1) as (engine, lp):
        tracemalloc.start()
        try:
            x = advanced(lp)
            engine.cache.drop(2)
            assert lp.sweep(probes.summed, x) == TOTAL
            _, peak = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
    assert peak < 8 * 8 * ENTRIES


def test_a_working_set_replays_it_after_a_pass_that_failed():
    source = ramp(blocks=1, width=60)
    with archiving(0), ResidentEngine([source.read(0)], source.outline) as engine:
        x = advanced(lp := LP.of(engine))
        assert engine.archive.nbytes == 8 * ENTRIES
        with pytest.raises(OSError, match="disk"):
            lp.sweep(probes.fail_at, lp.block, 0, OSError("disk"))
        assert lp.sweep(probes.summed, x) == TOTAL


def test_a_history_that_is_dropped_gives_back_its_memory_and_its_place_on_disk():
    with launched(ramp(), memory_limit=LIMIT) as (engine, lp):
        for _ in range(3):
            advanced(lp)
        lp.sweep(probes.start, lp.block)
        assert engine.archive.nbytes == 0
        assert 0 < engine.archive._spill.nbytes <= STEPS * 8 * ENTRIES


def test_a_new_worker_is_sent_it_once_and_keeps_it_on_disk():
    with in_process(1) as client:
        with launched(ramp(), client=client, memory_limit=LIMIT) as (engine, lp):
            x = advanced(lp)
            client.cluster.scale(0)
            eventually(lambda: not client.nthreads())
            client.cluster.scale(1)
            for least, most in ((0.8, 1.1), (0.0, 0.2)):
                assert lp.sweep(probes.summed, x) == TOTAL
                assert least < engine.profile[-1].bytes_to_workers / (STEPS * 8 * ENTRIES) < most
                (session,) = sessions_of(engine)
                assert session.archive.used == 0
                session.cache.release(0, keep=())
        eventually(lambda: not leftovers(client))
