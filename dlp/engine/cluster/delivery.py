"""Sending each worker its part of what only the driver has: blocks in memory, and long vectors."""

import functools
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from dlp.arrays.pieces import compact
from dlp.block import Floats
from dlp.engine.cluster import tasks
from dlp.engine.cluster.crew import Member
from dlp.engine.cluster.link import Link
from dlp.engine.cluster.messages import DeliveredVector, Report, Ticket
from dlp.engine.parcel import Parcel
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
    """Sends a value once, and again only if its block moves or its worker loses it."""

    def __init__(self, source: Source, link: Link) -> None:
        self.bytes_sent = 0
        self._source = source
        self._link = link
        # Each vector is kept, so that its id stays its own. A solve has only a few.
        self._vectors: dict[int, tuple[LongVector, int]] = {}

    def supply(self, member: Member, ticket: Ticket, job: Parcel) -> Iterator[Report]:
        """Send a member what it lacks for a job, and yield its report on each batch."""
        for goods in self._goods(job):
            delivered = member.delivered.setdefault(goods.key, set())
            lacking = [index for index in member.share if index not in delivered]
            for batch in cut_batches([goods.nbytes(index) for index in lacking], BATCH_BYTES):
                indices = lacking[batch.start : batch.stop]
                parcel = Parcel.of([(index, goods.fetch(index)) for index in indices])
                self.bytes_sent += parcel.nbytes
                send = functools.partial(self._send, member.address, ticket, goods.key, parcel)
                yield self._link.follow(send, {member.address})
                delivered.update(indices)

    def tailor(self, job: Parcel, shard: range) -> Parcel:
        """The job with no more of each vector than the shard needs."""
        extents = self._source.outline.extents
        start, stop = extents[shard[0]].start, extents[shard[-1]].stop
        vectors: list[LongVector] = []
        self.bytes_sent += job.nbytes
        for vector in job.vectors:
            if isinstance(vector, SparseVector):
                positions, values = vector.within(start, stop)
                vectors.append(SparseVector(vector.size, start + positions, values))
                self.bytes_sent += positions.nbytes + values.nbytes
            else:
                vectors.append(DeliveredVector(vector.size, self._key(vector)))
        return replace(job, vectors=tuple(vectors))

    def _goods(self, job: Parcel) -> Iterator[_Goods]:
        extents = self._source.outline.extents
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
        extent = self._source.outline.extents[index]
        return compact(vector.part(extent.start, extent.stop))

    def _key(self, vector: LongVector) -> int:
        """Negative, so that no recipe has it."""
        return self._vectors.setdefault(id(vector), (vector, -1 - len(self._vectors)))[1]

    async def _send(self, address: str, ticket: Ticket, key: int, values: Parcel) -> Report:
        client, futures = self._link.client, []
        try:
            # Scattered, because a scheduler keeps a task's arguments and warns of large ones.
            futures += await client.scatter([values], workers=[address], hash=False)
            accept = functools.partial(tasks.accept, ticket, key)
            name = f"dlp-accept-{uuid.uuid4().hex}"
            futures.append(client.submit(accept, futures[0], key=name, workers=[address]))
            return await futures[-1]
        finally:
            for future in futures:
                future.release()
