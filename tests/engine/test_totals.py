import functools
import operator
import pickle

import numpy as np
import pytest

from dlp.engine.totals import Batched


def joined(parts):
    return [np.concatenate(parts).tolist()]


def shard(first, last, limit):
    total = Batched(joined, limit, np.array([first]))
    for value in range(first + 1, last):
        total = total + Batched(joined, limit, np.array([value]))
        total.flush()
    return total


def test_parts_are_finished_together_once_they_pass_the_limit():
    assert shard(0, 8, 2).total() == [[0, 1, 2], [3, 4, 5], [6, 7]]


@pytest.mark.parametrize("limit", [0, 2, 3, 100])
@pytest.mark.parametrize("sent", [False, True])
def test_shards_keep_their_order_and_may_be_added_again(limit, sent):
    shards = [shard(0, 5, limit), shard(5, 6, limit), shard(6, 13, limit), shard(13, 15, limit)]
    shards = pickle.loads(pickle.dumps(shards)) if sent else shards
    for _ in range(2):
        batches = functools.reduce(operator.add, shards).total()
        assert [value for batch in batches for value in batch] == [*range(15)]
