"""Which workers answer. Dask itself keeps a frozen worker, and its tasks, for five minutes."""

import functools
import time
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import Future
from dataclasses import dataclass

from dlp.monitoring.background import in_background

PROMPT_SECONDS = 0.5
"""A worker that takes longer than this to answer is not trusted to take over another's shards."""


@dataclass
class _Record:
    heartbeat: float  # the latest, by the scheduler's clock
    quiet: float = 0.0  # seconds since the last sign of life
    call: Future[bool] | None = None
    unanswered: float = 0.0  # seconds since it was called
    missed: float = 0.0  # those of them in which another worker did answer
    at_work: bool | None = None  # its last answer


class RollCall:
    """Calls a worker only if its heartbeats stop or it is doubted, so a healthy cluster costs
    nothing.

    A worker that holds the GIL is as silent as a frozen one. So none is left out unless another
    answers meanwhile, and one that is left out comes back with its first answer.
    """

    def __init__(self) -> None:
        self.left_out: set[str] = set()  # even if the scheduler has since dropped them
        self._records: dict[str, _Record] = {}
        self._updated = time.monotonic()

    @property
    def silence(self) -> float:
        """Seconds for which no worker at all has answered."""
        return min((each.unanswered for each in self._records.values()), default=0.0)

    def answers(self, address: str) -> bool:
        record = self._records.get(address)
        return record is not None and record.unanswered <= PROMPT_SECONDS

    def idle(self, address: str) -> bool:
        """Whether it has said, since `forget_answers`, that it is not at work on a shard."""
        return address in self._records and self._records[address].at_work is False

    def forget_answers(self, addresses: Collection[str]) -> None:
        for address in self._records.keys() & addresses:
            self._records[address].at_work = None

    def update(
        self, heartbeats: Mapping[str, float], doubted: Collection[str], interval: float
    ) -> None:
        """Take in the scheduler's list. The heartbeat of a `doubted` worker is no sign of life.

        Lists come every `interval`. A longer gap is the driver's or the scheduler's own stall,
        and is not held against a worker.
        """
        now = time.monotonic()
        step, self._updated = min(now - self._updated, interval + PROMPT_SECONDS), now
        known = self._records
        self.left_out -= heartbeats.keys() - known.keys()  # it has registered anew
        self._records = {each: known.get(each) or _Record(0.0) for each in heartbeats}
        for address, record in self._records.items():
            beats, record.heartbeat = heartbeats[address] != record.heartbeat, heartbeats[address]
            if record.call is None:
                record.quiet = 0.0 if beats and address not in doubted else record.quiet + step
            elif record.call.done() and record.call.exception() is None:
                self._records[address] = _Record(record.heartbeat, at_work=record.call.result())
                self.left_out.discard(address)
            else:
                record.unanswered += step
        if any(map(self.answers, heartbeats)):
            for record in self._records.values():
                record.missed += step if record.unanswered else 0.0

    def call(self, question: Callable[[str], bool], after: float) -> None:
        """Call the workers that have been quiet for `after` seconds, or whose call has failed."""
        for address, record in self._records.items():
            failed = record.call is not None and record.call.done() and record.call.exception()
            if failed or (record.call is None and record.quiet >= after):
                record.call = in_background(functools.partial(question, address))

    def leave_out(self, after: float) -> list[str]:
        """Leave out, and return, the workers that have newly been silent for `after` seconds while
        another answered."""
        late = [address for address, record in self._records.items() if record.missed >= after]
        newly = [address for address in late if address not in self.left_out]
        self.left_out.update(newly)
        return newly
