"""What stays in memory, what is read again, and what spills."""

import errno
import gc
import os
from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import dlp
from dlp.engine.cache import Cache
from dlp.engine.lp import LP
from dlp.engine.packing import Packed
from dlp.engine.spill import Spill
from dlp.engine.threaded import ThreadedEngine
from dlp.model.block import constant, is_constant
from tests.engine.probes import Counted, costs, ramp, scratch_files, shifted, start, summed

BLOCK_BYTES = ramp().outline.extents[0].nbytes


@dataclass(frozen=True)
class State:
    x: np.ndarray
    sides: tuple


def state(size=20_000):
    x = np.arange(float(size))
    return State(x, (constant(3.0, size), np.stack((x, -x)), x > 5))


@pytest.mark.parametrize("room", [0, 2, 6])
def test_only_blocks_beyond_the_budget_are_read_again(room):
    lp = LP.of(ThreadedEngine(source := Counted(ramp()), 1, room * BLOCK_BYTES))
    for _ in range(3):
        lp.sweep(start, lp.block)
    assert [source.reads[index] for index in range(6)] == [1] * room + [3] * (6 - room)


def test_a_pass_over_state_alone_reads_nothing():
    lp = LP.of(ThreadedEngine(source := Counted(ramp()), 1, 0))
    x = lp.define(costs, lp.block)
    assert [lp.sweep(summed, x) for _ in range(3)] == [1770.0] * 3
    assert source.reads.total() == 6


def test_state_displaces_blocks_before_it_spills():
    cache, block, before = Cache(2 * BLOCK_BYTES), ramp().read(0), scratch_files()
    for index in range(3):
        cache.offer_block(index, block)
    assert [cache.block(index) is block for index in range(3)] == [True, True, False]
    cache.hold(0, 7, x := np.zeros(BLOCK_BYTES // 8))
    assert (cache.block(0), cache.block(1)) == (block, None)
    assert cache.value(0, 7) is x
    assert set(scratch_files()) <= set(before)


def test_a_smaller_budget_evicts_blocks():
    cache = Cache(2 * BLOCK_BYTES)
    for index in range(2):
        cache.offer_block(index, ramp().read(index))
    cache.resize(BLOCK_BYTES)
    assert cache.used == BLOCK_BYTES


def test_a_lasting_value_goes_only_with_its_block():
    cache = Cache(10**6)
    cache.hold(0, 1, np.zeros(10), lasting=True)
    cache.hold(0, 2, np.zeros(10))
    cache.release(0, keep=())
    assert (set(cache.held(0)), cache.used) == ({1}, 80)
    cache.drop(0)
    assert (set(cache.held(0)), cache.used) == (set(), 0)


@pytest.mark.parametrize("size", [1, 20_000])
def test_spilled_state_comes_back_as_it_was(size, tmp_path):
    cache, original = Cache(0, str(tmp_path)), state(size)
    cache.hold(0, 1, original)
    restored = cache.value(0, 1)
    assert cache.used == 0
    for found, expected in zip(
        (restored.x, *restored.sides), (original.x, *original.sides), strict=True
    ):
        assert_array_equal(found, expected, strict=True)
    assert is_constant(restored.sides[0])


def test_the_spill_file_has_no_name_and_goes_with_the_cache(tmp_path):
    def spills():
        return [name for name in scratch_files() if name.startswith(str(tmp_path))]

    cache = Cache(0, str(tmp_path))
    cache.hold(0, 1, state())
    assert (len(spills()), os.listdir(tmp_path)) == (1, [])
    gc.disable()
    try:
        cache.clear()
        assert spills() == []
    finally:
        gc.enable()


def test_the_spill_file_does_not_grow_as_state_is_replaced():
    spill = Spill()
    spilled, size = spill.store(state()), spill.nbytes
    for _ in range(5):
        spill.free(spilled)
        spilled = spill.store(state())
    assert spill.nbytes == size


def test_a_full_disk_is_a_resource_error(monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "pwrite", full)
    with pytest.raises(dlp.ResourceError, match=r"solver state .* No space left .* TMPDIR"):
        Cache(0).hold(0, 1, state())


def test_packing_copies_no_large_array():
    original = state()
    assert np.shares_memory(Packed.of(original).open().x, original.x)


def test_a_packed_value_that_arrives_out_of_line_is_aligned():
    packed = Packed.of(x := np.arange(20_000.0))
    message = np.concatenate((np.zeros(3, np.uint8), *packed.pieces[1:]))
    opened = Packed((packed.pieces[0], message[3:])).open()
    assert opened.flags.aligned
    assert_array_equal(opened, x)


def test_the_budget_holds_while_state_is_replaced():
    engine = ThreadedEngine(Counted(ramp()), 1, budget := 200)
    lp = LP.of(engine)
    x = lp.define(costs, lp.block)
    for step in range(1, 4):
        assert lp.sweep(summed, x := lp.define(shifted, x, 1.0)) == 1770 + 60 * step
        assert 0 < engine.cache.used <= budget


@pytest.mark.parametrize("method", ["golikov", "ipm"])
def test_spilling_changes_no_digit(wide, method):
    tight, ample = (
        dlp.solve(wide[0], method, screening=False, threads=1, memory_limit=limit)
        for limit in ("200kB", "10GB")
    )
    assert (tight.status, tight.objective) == ("optimal", ample.objective)
    assert_array_equal(tight.x, ample.x)
