"""What the driver and the workers say to each other."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import Any

from distributed.protocol.serialize import to_serialize

from dlp.block import Floats
from dlp.engine.packing import Packed
from dlp.engine.profile import Cost
from dlp.source import Outline, Source
from dlp.vector import LongVector

OPERATION = "dlp"
"""The name under which a worker's server takes a `Request`."""


@dataclass(frozen=True)
class Terms:
    """What a worker is told once, when it joins a solve."""

    source: Source | Outline  # an outline if the blocks will be delivered
    memory_limit: int | None
    newton: bool


@dataclass(frozen=True)
class Ticket:
    """Whom a request is for. One with a higher `serial` supersedes it."""

    address: str
    session: str
    serial: int
    share: range  # all the blocks that are now this worker's


@dataclass(frozen=True)
class Shard:
    blocks: range
    vectors: tuple[LongVector, ...]  # the job's, as far as these blocks need them


@dataclass(frozen=True)
class Order:
    """One worker's part in a round: a shard for each of its threads."""

    ticket: Ticket
    shards: tuple[Shard, ...]


@dataclass(frozen=True)
class Round:
    """Carry out the first order, pass the others on, and report the sum of all."""

    job: Packed
    orders: tuple[Order, ...]

    @property
    def ticket(self) -> Ticket:
        return self.orders[0].ticket


@dataclass(frozen=True)
class Delivery:
    """Keep these values, a list of (block index, value), beside their blocks."""

    ticket: Ticket
    key: int
    values: Packed


@dataclass(frozen=True)
class Inquiry:
    """Report how many blocks are done."""

    ticket: Ticket


Request = Round | Delivery | Inquiry


@dataclass(frozen=True)
class Report:
    """The answer to a request or a task. Dask would log an error that was raised instead."""

    value: Packed | None = None
    cost: Cost = field(default_factory=Cost)
    error: Exception | None = None
    lost: frozenset[str] = frozenset()  # sessions that lacked some state, or could not be reached

    @classmethod
    def of_loss(cls, ticket: Ticket) -> "Report":
        return cls(lost=frozenset([ticket.session]))

    @property
    def failed(self) -> bool:
        return self.error is not None or bool(self.lost)

    @property
    def nbytes(self) -> int:
        return 0 if self.value is None else self.value.nbytes

    def open(self) -> Any:
        assert self.value is not None
        return self.value.open()


@dataclass(frozen=True)
class DeliveredVector(LongVector):
    """Stands for a vector whose parts were sent ahead, each to be kept beside its block."""

    size: int
    key: int

    def part(self, start: int, stop: int) -> Floats:
        raise TypeError("only the session that holds a delivered vector can read it")


async def send(request: Request, carrier: Callable[..., Awaitable[Any]]) -> Report:
    """The report of the request's worker, reached through a method of a Dask connection."""
    try:
        reply = await carrier(request=to_serialize(request))
    except Exception:  # errors of the work itself come in the report; this is a server going down
        reply = None
    # A new process at an old address knows no such operation, and answers None.
    return Report.of_loss(request.ticket) if reply is None else reply["report"]
