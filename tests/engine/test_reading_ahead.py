"""Reads from across a network overlap, as far as memory allows."""

import threading

import pytest

from dlp.engine.memory import plan_memory
from tests.clusters import in_process
from tests.engine import probes
from tests.engine.probes import Counted, launched, ramp

TOGETHER = threading.Barrier(16)


class Distant(Counted):
    """No read ends until sixteen are under way."""

    remote = shared = True

    def read(self, index):
        TOGETHER.wait(60)
        return super().read(index)


@pytest.mark.parametrize("threads", [1, 2])
def test_threads_have_sixteen_reads_under_way(small_shards, threads):
    with launched(source := Distant(ramp(blocks=32)), threads=threads) as (engine, lp):
        assert lp.sweep(probes.start, lp.block) == list(range(0, 320, 10))
    assert set(source.reads.values()) == {1}
    assert engine.profile[0].bytes_read == sum(each.nbytes for each in source.outline.extents)


def test_so_has_a_worker():
    with in_process(1) as client, launched(Distant(ramp(blocks=32)), client=client) as (_, lp):
        assert lp.sweep(probes.start, lp.block) == list(range(0, 320, 10))


def test_the_reads_are_paid_for_by_the_cache():
    outline = ramp(blocks=1, width=1000, rows=100).outline
    block, limit = outline.extents[0].nbytes, 100 * outline.extents[0].nbytes
    near, far = (plan_memory(outline, limit, 2, remote=remote) for remote in (False, True))
    # Half of so small a limit is usable, an eighth of that is for reads, and each takes two blocks.
    assert (near.reads_ahead, far.reads_ahead) == (2, 2 + 3)
    assert near.cache_bytes - far.cache_bytes == 6 * block
