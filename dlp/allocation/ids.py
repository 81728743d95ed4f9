"""Bringing equal ids together, in linear time. An id is a row of one or two 64-bit words."""

import numpy as np
from numpy.typing import NDArray

from dlp.model.block import Integers
from dlp.support.jit import kernel

Ids = NDArray[np.uint64]

# Two odd multipliers that mix well. The ids of one bin would crowd a table that shared its hash.
_FOR_BINS, _FOR_SLOTS = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBF58476D1CE4E5B9)
_HALF = np.uint64(32)


def bin_numbers(ids: Ids, count: int) -> Ids:
    """The same for equal ids, and even over `count` bins however regular the ids are."""
    word = ids[:, 0] * _FOR_BINS
    return ((word ^ word >> _HALF) * _FOR_BINS >> _HALF) * np.uint64(count) >> _HALF


@kernel
def sort_by_id(ids: Ids) -> tuple[Integers, Integers]:
    """A stable order in which ids come as they first appear, and their numbers in that order."""
    size, slots = ids.shape[0], 2
    while slots < 1.5 * size:
        slots *= 2
    firsts, labels = np.zeros(slots, np.uint32), np.empty(size, np.int64)  # rows, counted from 1
    starts, groups = np.zeros(size + 1, np.int64), 0
    for row in range(size):
        word = ids[row, 0] * _FOR_SLOTS
        slot = np.int64((word ^ word >> _HALF) * _FOR_SLOTS >> _HALF) & (slots - 1)
        while firsts[slot]:
            first = firsts[slot] - 1
            if ids[first, 0] == ids[row, 0] and ids[first, -1] == ids[row, -1]:
                labels[row] = labels[first]
                break
            slot = (slot + 1) & (slots - 1)
        else:
            firsts[slot], labels[row], groups = row + 1, groups, groups + 1
        starts[labels[row] + 1] += 1

    order, numbers = np.empty(size, np.int64), np.empty(size, np.int64)
    for group in range(groups):
        starts[group + 1] += starts[group]
        for place in range(starts[group], starts[group + 1]):
            numbers[place] = group
    for row in range(size):
        order[starts[labels[row]]] = row
        starts[labels[row]] += 1
    return order, numbers
