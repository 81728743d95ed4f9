"""Each worker's part of what only the driver has: blocks in memory, and long vectors."""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from dlp.arrays.pieces import compact
from dlp.block import Floats
from dlp.engine.cluster.crew import Member
from dlp.engine.cluster.messages import DeliveredVector, Delivery, Order, Shard, Ticket
from dlp.engine.packing import Packed
from dlp.engine.shards import cut_batches
from dlp.engine.state import BLOCK
from dlp.source import Source
from dlp.vector import LongVector, SparseVector

BATCH_BYTES = 1 << 24
"""How much the driver has in hand at a time, unless one block is larger."""


@dataclass(frozen=True)
class _Goods:
    """A value for each block."""

    key: int
    fetch: Callable[[int], Any]
    nbytes: Callable[[int], int]


class Courier:
    """Sends a value once, and again only if its block moves or its worker loses it.

    A sparse vector is short enough to travel with the job. Any other is delivered ahead of it.
    """

    def __init__(self, source: Source) -> None:
        self.bytes_sent = 0
        self._source = source
        self._extents = source.outline.extents
        # Each vector is kept, so that its id stays its own. A solve has only a few.
        self._vectors: dict[int, tuple[LongVector, int]] = {}

    def deliveries(self, member: Member, ticket: Ticket, job: Packed) -> Iterator[Delivery]:
        """What a member lacks for a job. To ask for the next is to say that the last arrived."""
        for goods in self._goods(job):
            delivered = member.delivered.setdefault(goods.key, set())
            lacking = [index for index in member.share if index not in delivered]
            for batch in cut_batches([goods.nbytes(index) for index in lacking], BATCH_BYTES):
                indices = lacking[batch.start : batch.stop]
                values = Packed.of([(index, goods.fetch(index)) for index in indices])
                self.bytes_sent += values.nbytes
                yield Delivery(ticket, goods.key, values)
                delivered.update(indices)

    def order(self, ticket: Ticket, job: Packed, shards: Sequence[range]) -> Order:
        self.bytes_sent += job.nbytes
        return Order(ticket, tuple(self._shard(blocks, job.vectors) for blocks in shards))

    def _shard(self, blocks: range, vectors: Sequence[LongVector]) -> Shard:
        start, stop = self._extents[blocks[0]].start, self._extents[blocks[-1]].stop
        parts: list[LongVector] = []
        for vector in vectors:
            if isinstance(vector, SparseVector):
                positions, values = vector.within(start, stop)
                parts.append(SparseVector(vector.size, start + positions, values))
                self.bytes_sent += positions.nbytes + values.nbytes
            else:
                parts.append(DeliveredVector(vector.size, self._key(vector)))
        return Shard(blocks, tuple(parts))

    def _goods(self, job: Packed) -> Iterator[_Goods]:
        extents = self._extents
        if not self._source.shared:
            yield _Goods(BLOCK.key, self._source.read, lambda index: extents[index].nbytes)
        for vector in job.vectors:
            if not isinstance(vector, SparseVector):
                yield _Goods(
                    self._key(vector),
                    functools.partial(self._part, vector),
                    lambda index: 8 * (extents[index].stop - extents[index].start),
                )

    def _part(self, vector: LongVector, index: int) -> Floats:
        extent = self._extents[index]
        return compact(vector.part(extent.start, extent.stop))

    def _key(self, vector: LongVector) -> int:
        """Negative, so that no recipe has it."""
        return self._vectors.setdefault(id(vector), (vector, -1 - len(self._vectors)))[1]
