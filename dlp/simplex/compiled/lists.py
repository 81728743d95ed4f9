"""The two containers of the simplex method. Work on either costs what its nonzeros do."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from dlp.model.block import Floats, Integers
from dlp.support.jit import kernel
from dlp.support.structs import Struct, struct

Places = NDArray[np.uint32]
"""Indices without a sign, which compiled code need not check for counting from the end."""

signed = cast(Callable[[Any], int], np.int64)
"""For an entry of `Places` that is to be a number like any other. A kernel that was called with
both kinds would be compiled twice."""

CANCELLED = 1e-200
"""Stands for a listed entry that has become 0, so that it is not listed twice."""


@struct
class WorkVector(Struct):
    """All the values, and a list of the nonzero ones."""

    values: Floats
    index: Places
    count: int
    negligible: float  # a solve drops entries that are no larger
    density: float  # a running mean over the solves that it has held

    def make_room(self, size: int) -> None:
        self.reserve(size, "values", "index")


@kernel
def clear(v: WorkVector) -> None:
    for k in range(v.count):
        v.values[v.index[k]] = 0.0
    v.count = 0


@kernel
def put(v: WorkVector, i: int, value: float) -> None:
    if v.values[i] == 0.0:
        v.index[v.count] = i
        v.count += 1
    v.values[i] = value if value != 0.0 else CANCELLED


@kernel
def copy(source: WorkVector, target: WorkVector) -> None:
    clear(target)
    for k in range(source.count):
        i = target.index[k] = source.index[k]
        target.values[i] = source.values[i]
    target.count = source.count


@kernel
def list_nonzeros(v: WorkVector, size: int) -> None:
    """After its values were written directly."""
    count = 0
    for i in range(size):
        v.index[count] = i
        count += 1 if v.values[i] != 0.0 else 0
    v.count = count


@struct
class Lists(Struct):
    """Sparse rows or columns in one file. A list that outgrows its room moves to the file's end."""

    start: Integers
    end: Integers
    limit: Integers  # where each one's room ends
    index: Places
    value: Floats
    used: int  # of the file
    is_full: bool  # an entry has been lost for want of room

    def make_room(self, lists: int, entries: int) -> None:
        self.reserve(lists, "start", "end", "limit")
        self.reserve(entries, "index", "value")


@kernel
def span(first: int, last: int) -> range:
    return range(np.uint64(first), np.uint64(last))


@kernel
def entries(lists: Lists, i: int) -> range:
    return range(np.uint64(lists.start[i]), np.uint64(lists.end[i]))


@kernel
def empty(lists: Lists) -> None:
    """Give up the whole file. Each list must then be begun again."""
    lists.used, lists.is_full = 0, False


@kernel
def begin(lists: Lists, i: int) -> None:
    """An empty list at the file's end, where it can grow without moving."""
    lists.start[i] = lists.end[i] = lists.limit[i] = lists.used


@kernel
def append(lists: Lists, i: int, index: int, value: float) -> None:
    end = lists.end[i]
    if end == lists.limit[i]:
        start, used = lists.start[i], lists.used
        limit = used + 1 if end == used else used + 2 * (end - start) + 4
        if limit > lists.index.size:
            lists.is_full = True
            return
        if end != used:
            for k in range(end - start):
                lists.index[used + k] = lists.index[start + k]
                lists.value[used + k] = lists.value[start + k]
            lists.start[i], end = used, used + end - start
        lists.used = lists.limit[i] = limit
    lists.index[end], lists.value[end] = index, value
    lists.end[i] = end + 1


@kernel
def remove(lists: Lists, i: int, index: int) -> None:
    last = lists.end[i] - 1
    for k in entries(lists, i):
        if lists.index[k] == index:
            lists.index[k], lists.value[k] = lists.index[last], lists.value[last]
            lists.end[i] = last
            return


@kernel
def transpose(source: Lists, count: int, target: Lists, size: int, spare: int) -> None:
    """From `count` lists of indices under `size`. Each new list gets room for `spare` more."""
    for i in range(size):
        target.limit[i] = spare
    for j in range(count):
        for k in entries(source, j):
            target.limit[source.index[k]] += 1
    used = 0
    for i in range(size):
        target.start[i] = target.end[i] = used
        used += target.limit[i]
        target.limit[i] = used
    target.used, target.is_full = used, used > target.index.size
    for j in range(0 if target.is_full else count):
        for k in entries(source, j):
            i = source.index[k]
            place = np.uint64(target.end[i])
            target.index[place], target.value[place] = j, source.value[k]
            target.end[i] += 1
