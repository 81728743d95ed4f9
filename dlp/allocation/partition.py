"""Bringing each group's rows together, and taking values back to the table's order.

Either is an external distribution sort, so memory is bounded by the scratch space's.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from dlp.allocation.ids import bin_numbers, sort_by_id
from dlp.allocation.records import Records
from dlp.engine.collect import FileVector
from dlp.model.block import Floats, Integers
from dlp.model.vector import DenseVector, LongVector
from dlp.monitoring.deadline import heed
from dlp.support.scratch import Bins, Scratch, Tape

_SORTING = "sorting the table by group"
_PLACED = np.dtype([("row", np.int64), ("value", np.float64)])


def grouped_parts(tape: Tape, scratch: Scratch) -> Iterator[tuple[Records, Integers]]:
    """Records sorted by group, with their groups' numbers from 0. No group lies in two parts.

    A tape that is in memory gives one part. The tape is used up.
    """
    if not scratch.spilled:
        records = tape.read(0, tape.size)
        tape.close()
        yield _sorted_by_group(records)
        return
    if tape.dtype["id"].itemsize == 0:
        yield from (_sorted_by_group(records) for _, records in tape.batches())
        tape.close()
        return
    count = -(-tape.size // scratch.batch(tape.dtype))
    bins = Bins(scratch, tape.dtype, count)
    for _, records in tape.batches():
        heed(_SORTING)
        bins.add(records, bin_numbers(records["id"], count))
    tape.close()
    for number in range(count):
        heed(_SORTING)
        if pieces := list(bins.read(number)):
            yield _sorted_by_group(np.concatenate(pieces))
    bins.close()


def _sorted_by_group(records: Records) -> tuple[Records, Integers]:
    """Groups come in the order of their first rows, and keep the order of their own."""
    if records["id"].size == 0:
        return records, np.arange(records.size)
    order, labels = sort_by_id(np.array(records["id"], order="C"))
    return records.take(order), labels


def in_table_order(values: LongVector, rows: Tape, table_rows: int, memory: int) -> LongVector:
    """`values`, sorted by the row of the table that each belongs to. No two share one."""
    with Scratch(memory) as scratch:
        span = max(scratch.batch(_PLACED), 1)
        starts = range(0, table_rows, span)
        bins = Bins(scratch, _PLACED, len(starts))
        for start, owners in rows.batches():
            placed = np.empty(owners.size, _PLACED)
            placed["row"], placed["value"] = owners, values.part(start, start + owners.size)
            if values.size == table_rows:  # so every row has a value, and zeros need not travel
                placed = placed[placed["value"] != 0]
            bins.add(placed, placed["row"] // span)

        def parts() -> Iterator[Floats]:
            for number, start in enumerate(starts):
                part = np.zeros(min(span, table_rows - start))
                present = np.full(part.size, values.size == table_rows)
                for placed in bins.read(number):
                    part[placed["row"] - start] = placed["value"]
                    present[placed["row"] - start] = True
                yield part[present]

        return gathered(parts(), values.size, memory)


def gathered(parts: Iterable[Floats], size: int, memory: int) -> LongVector:
    """In memory if that takes a small share of it, and otherwise in a file."""
    return FileVector(parts) if 64 * size > memory else DenseVector(np.concatenate(list(parts)))
