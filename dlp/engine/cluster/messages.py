"""What the driver and the workers say to each other."""

from dataclasses import dataclass, field

from dlp.block import Floats
from dlp.engine.parcel import Parcel
from dlp.engine.profile import Cost
from dlp.source import Outline, Source
from dlp.vector import LongVector


@dataclass(frozen=True)
class Terms:
    """What a worker is told once, when it joins a solve."""

    source: Source | Outline  # an outline if the blocks will be delivered
    memory_limit: int | None
    newton: bool


@dataclass(frozen=True)
class Ticket:
    """Heads every order. One with a higher `serial` supersedes it."""

    session: str
    serial: int
    share: range  # all the blocks that are now this worker's


@dataclass(frozen=True, repr=False)
class Report:
    """What a task returns. Dask would log an error that was raised, so it is returned instead."""

    total: Parcel | None = None
    cost: Cost = field(default_factory=Cost)
    error: Exception | None = None
    lacking: frozenset[str] = frozenset()  # the sessions that were missing some state

    def __sizeof__(self) -> int:
        return object.__sizeof__(self) + (self.total.nbytes if self.total else 0)


@dataclass(frozen=True)
class DeliveredVector(LongVector):
    """Stands for a vector whose parts were sent ahead, each to be kept beside its block."""

    size: int
    key: int

    def part(self, start: int, stop: int) -> Floats:
        raise TypeError("only the session that holds a delivered vector can read it")
