"""How blocks are shared out among threads, and memory among its uses."""

import numpy as np
import pytest

import dlp
from dlp.engine.memory import RUNTIME_BYTES, plan_memory
from dlp.engine.shards import cut_batches, cut_shards, reduce_tree, work
from dlp.model.source import Extent, Outline

GB = 10**9


def extents(nonzeros, width=1):
    return tuple(Extent(i * width, (i + 1) * width, n, 10 * n) for i, n in enumerate(nonzeros))


def outline(rows=500, blocks=100):
    return Outline(np.zeros(rows), np.zeros(rows), extents([2_000_000] * blocks, 400_000))


@pytest.mark.parametrize("count", [1, 2, 7, 50, 80])
def test_shards_cover_the_blocks_in_order_and_are_balanced(count):
    blocks = extents(np.random.default_rng(count).integers(0, 1000, 50).tolist())
    shards = cut_shards(blocks, count)
    assert len(shards) == count
    assert [index for shard in shards for index in shard] == list(range(50))
    costs = [work(extent) for extent in blocks]
    heaviest = max(sum(costs[index] for index in shard) for shard in shards)
    assert heaviest <= sum(costs) / count + max(costs)


def test_a_few_blocks_are_spread_over_the_workers_not_given_to_the_first():
    shards = cut_shards(extents([100] * 2), 8)
    assert [sum(map(len, half)) for half in (shards[:4], shards[4:])] == [1, 1]


def test_work_past_32_bits_is_shared_evenly():
    assert cut_shards(extents([2**31] * 4), 2) == [range(2), range(2, 4)]


def test_a_batch_exceeds_its_limit_only_with_a_single_block():
    assert cut_batches([9, 2, 3, 1, 9], 5) == [range(1), range(1, 3), range(3, 4), range(4, 5)]
    assert cut_batches([], 5) == []


@pytest.mark.parametrize(
    ("terms", "tree"),
    [
        ("a", "a"),
        ("ab", "(ab)"),
        ("abcd", "(abcd)"),
        ("abcde", "((abcd)e)"),
        ("abcdefghij", "((abcd)(efgh)(ij))"),
        ("abcdefghijklmnopq", "(((abcd)(efgh)(ijkl)(mnop))q)"),
    ],
)
def test_the_tree_of_sums_is_shallow_and_keeps_the_order(terms, tree):
    assert reduce_tree(list(terms), lambda group: f"({''.join(group)})") == tree


@pytest.mark.parametrize("limit", [GB // 2, 2 * GB, 100 * GB])
def test_a_plan_fits_its_limit_however_many_columns(limit):
    plan = plan_memory(outline(), limit, threads=64)
    in_hand = plan.threads * 2 * outline().extents[0].nbytes
    assert (
        RUNTIME_BYTES + in_hand + plan.cache_bytes + plan.working_set_bytes + plan.history_bytes
        <= limit
    )
    assert plan == plan_memory(outline(blocks=10_000), limit, threads=64)


def test_threads_are_given_up_to_fit():
    assert plan_memory(outline(), 100 * GB, threads=8).threads == 8
    assert plan_memory(outline(), GB // 4, threads=8).threads == 1


def test_a_worker_caches_in_the_room_of_the_working_set():
    driver, worker = (plan_memory(outline(), 4 * GB, 1, driver=role) for role in (True, False))
    assert worker.working_set_bytes == 0
    assert worker.cache_bytes > driver.cache_bytes + 0.8 * driver.working_set_bytes


@pytest.mark.parametrize("cluster", [False, True])
@pytest.mark.parametrize("rows", [1000, 7000, 9000, 20_000])
def test_the_sums_of_a_newton_system_are_kept_within_the_limit(rows, cluster):
    dense, copies = 8 * rows**2, 4 if cluster else 2
    plan = plan_memory(outline(rows=rows), 2 * GB, 8, dense, cluster=cluster)
    assert (plan.threads + copies) * plan.sum_bytes <= 2 * GB
    assert (plan.sum_bytes >= dense) == ((1 + copies) * dense <= 2 * GB)
    assert plan.system_bytes <= 2 * GB


def test_the_cache_gets_what_the_newton_system_turns_out_not_to_need():
    plan = plan_memory(outline(rows=8000), 2 * GB, 1, 8 * 8000**2)
    without = plan_memory(outline(rows=8000), 2 * GB, 1)
    assert plan.cache_bytes == plan.cache_beside(2 * GB) == 0
    assert plan.cache_beside(10**6) == without.cache_bytes - 10**6


def test_a_block_that_cannot_fit_is_refused():
    with pytest.raises(dlp.ResourceError, match=r"largest block needs 20 MB.*more blocks"):
        plan_memory(outline(), 10**7, 1)
