"""Bringing each group's rows together, and taking values back to the table's order.

Either is a shuffle into bins that are sorted in memory. The bins depend on the table and on the
memory for sorting, and not on the crew. They set the order of the LP's columns, which a checkpoint
relies on.
"""

from collections.abc import Iterator
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dlp.allocation.records import Records
from dlp.engine.parts import Partitioned, PartsVector
from dlp.model.block import Floats, Integers
from dlp.model.vector import LongVector
from dlp.support.jit import kernel

WHOLE_SHARE = 1 / 4
"""Records that take at most this share of the memory for sorting are sorted in one bin."""

BIN_SHARE = 1 / 16
"""Otherwise a bin takes about this share, which leaves room for copies and indices."""

SORTING = "sorting the table by group"

_PLACED = np.dtype([("row", np.int64), ("value", np.float64)])

Grouped = tuple[Records, Integers]
"""Records sorted by group, with their groups' numbers from 0."""

Ids = NDArray[np.uint64]
"""An id is a row of one or two 64-bit words."""

# Two odd multipliers that mix well. The ids of one bin would crowd a table that shared its hash.
_FOR_BINS, _FOR_SLOTS = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBF58476D1CE4E5B9)
_HALF = np.uint64(32)


def bin_size(dtype: np.dtype[Any], memory: int) -> int:
    return int(BIN_SHARE * memory) // dtype.itemsize


def fits_whole(nbytes: int, memory: int) -> bool:
    return nbytes <= WHOLE_SHARE * memory


def grouped_parts(
    parts: Partitioned[Records], size: int, per_bin: int | None, memory: int
) -> Partitioned[Grouped | None]:
    """The `size` records in bins of about `per_bin`, or in one. No group lies in two bins.

    A bin is sorted each time that it is needed, and is None if it is empty.
    """
    count = -(-size // (per_bin or size))
    bins = parts.needing(memory // 2).map(_dealt_by_id, count, per_bin).shuffle(count)
    return bins.needing(memory).map(_sorted_bin)


def _dealt_by_id(records: Records, count: int, per_bin: int) -> Iterator[tuple[int, Records]]:
    if count == 1:
        return iter([(0, records)])
    ids = records["id"]
    return _dealt(records, bin_numbers(ids, count) if ids.shape[1] else records["row"] // per_bin)


def _dealt(records: Records, bins: NDArray[Any]) -> Iterator[tuple[int, Records]]:
    """The records of each bin that has any, in their order."""
    bins = bins.astype(np.min_scalar_type(bins.max(initial=0)))  # NumPy sorts narrow ones by radix
    order, sizes = np.argsort(bins, kind="stable"), np.bincount(bins)
    stops = np.cumsum(sizes)
    for number in np.flatnonzero(sizes).tolist():
        yield number, records.take(order[stops[number] - sizes[number] : stops[number]])


def _sorted_bin(pieces: list[Records]) -> Grouped | None:
    """Groups come in the order of their first rows, and keep the order of their own."""
    if not pieces:
        return None
    if pieces[0]["id"].size == 0:
        return (records := np.concatenate(pieces)), np.arange(records.size)
    places, labels = sort_by_id(np.concatenate([piece["id"] for piece in pieces]))
    records, start = np.empty(places.size, pieces[0].dtype), 0
    for piece in pieces:
        records.put(places[start : (start := start + piece.size)], piece)
    return records, labels


def labels_by_id(records: Records) -> Integers:
    """The number of each record's group, in the order of their first rows."""
    if records["id"].size == 0:
        return np.arange(records.size)
    places, labels = sort_by_id(np.array(records["id"], order="C"))
    return labels[places]


def in_table_order(
    values: LongVector, rows: Partitioned[Integers], edges: list[int], table_rows: int, memory: int
) -> PartsVector:
    """`values`, sorted by the row of the table that each belongs to. No two share one.

    Part i of `rows` has the rows of the values from `edges[i]` on.
    """
    span, complete = bin_size(_PLACED, memory), values.size == table_rows
    firsts = range(0, table_rows, span)
    spans = rows.crew.parts([range(first, min(first + span, table_rows)) for first in firsts])

    def dealt(own: Integers, start: int) -> list[tuple[int, Records]]:
        entries = values.part(start, start + own.size)
        # If every row has a value, zeros need not travel.
        sent = np.flatnonzero(entries) if complete else np.arange(own.size)
        placed = np.empty(sent.size, _PLACED)
        placed["row"], placed["value"] = own[sent], entries[sent]
        return list(_dealt(placed, placed["row"] // span))

    def sizes(pieces: list[tuple[int, Records]]) -> Integers:
        counts = np.zeros(len(firsts), np.int64)
        counts[[number for number, _ in pieces]] = [piece.size for _, piece in pieces]
        return counts

    def joined(pieces: list[Records], own: range) -> Floats:
        part, present = np.zeros(len(own)), np.full(len(own), complete)
        for placed in pieces:
            part[placed["row"] - own.start] = placed["value"]
            present[placed["row"] - own.start] = True
        return part if complete else part[present]

    bins = rows.map(dealt, rows.crew.parts(edges[:-1])).shuffle(len(firsts), sizes)
    cuts = [*firsts, table_rows] if complete else list(accumulate(bins.tally.tolist(), initial=0))
    return PartsVector(bins.needing(memory // 4).map(joined, spans), cuts)


def bin_numbers(ids: Ids, count: int) -> Ids:
    """A bin for each id. The `count` bins fill evenly, however regular the ids are."""
    word = ids[:, 0] * _FOR_BINS
    return ((word ^ word >> _HALF) * _FOR_BINS >> _HALF) * np.uint64(count) >> _HALF


@kernel
def sort_by_id(ids: Ids) -> tuple[Integers, Integers]:
    """Each row's place in a stable order where ids come as they first appear; and the ids' numbers,
    in that order."""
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

    numbers = np.empty(size, np.int64)
    for group in range(groups):
        starts[group + 1] += starts[group]
        for place in range(starts[group], starts[group + 1]):
            numbers[place] = group
    for row in range(size):  # its label gives way to its place
        group = labels[row]
        labels[row] = starts[group]
        starts[group] += 1
    return labels, numbers
