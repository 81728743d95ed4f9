"""Passes on a cluster, through the loss and the arrival of workers."""

import functools
import itertools
import time
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from dlp.engine.base import ShardedEngine
from dlp.engine.cluster.crew import Crew
from dlp.engine.cluster.delivery import Courier
from dlp.engine.cluster.link import POLL_SECONDS, DisturbanceError, Link
from dlp.engine.cluster.messages import Inquiry, Order, Report, Round, Terms, Ticket
from dlp.engine.packing import Packed
from dlp.engine.profile import Cost
from dlp.engine.shards import overlap
from dlp.engine.state import Job, Recipe
from dlp.engine.workspace import Partial
from dlp.errors import ClusterError
from dlp.progress import Advance
from dlp.source import Source

Outcome = TypeVar("Outcome")

ATTEMPTS = 10
"""At one pass. If so many fail, then it is the pass itself that brings workers down."""


class ClusterEngine(ShardedEngine):
    """A pass that is disturbed is run again, on whoever is there, with the history of its state."""

    def __init__(
        self,
        source: Source,
        link: Link,
        memory_limit: int | None,
        newton: bool = True,
        progress: bool = False,
    ) -> None:
        """`memory_limit` is each worker's. Raises if a worker is unfit for the solve."""
        super().__init__(source.outline, progress)
        terms = Terms(source if source.shared else source.outline, memory_limit, newton)
        self.crew = Crew(link, source.outline, terms)
        self.link = link
        self._courier = Courier(source)
        self._serials = itertools.count(1)
        try:
            _persist(self.crew.muster)
        except BaseException:
            self.close()
            raise

    def _reduce(self, goal: Recipe, job: Job, blocks: range, advance: Advance) -> Partial:
        sent_before, shown = self._courier.bytes_sent, 0

        def show(share: float) -> None:
            nonlocal shown
            done = max(shown, int(share * len(blocks)))
            advance(done - shown)
            shown = done

        def attempt(again: bool) -> Report:
            replay = self.crew.muster(now=again) or again
            steps = self.planner.from_scratch(goal, job) if replay else job
            report = self._round(Packed.of(steps), blocks, show)
            if report.error is not None:
                raise report.error
            if report.lost:
                if replay:  # no state can have been missing, so it is the sessions that are gone
                    self.crew.dismiss(report.lost)
                raise DisturbanceError("a worker had lost its state, or could not be reached")
            return report

        report = _persist(attempt)
        show(1.0)
        sent = self._courier.bytes_sent - sent_before
        traffic = Cost(bytes_to_workers=sent, bytes_to_driver=report.nbytes)
        return Partial(report.open(), report.cost.then(traffic))

    def _round(self, job: Packed, blocks: range, show: Callable[[float], None]) -> Report:
        serial, orders = next(self._serials), []
        for member in self.crew.members:
            shards = [part for shard in member.shards if (part := overlap(shard, blocks))]
            if not shards:
                continue
            ticket = Ticket(member.address, member.session, serial, member.share)
            for delivery in self._courier.deliveries(member, ticket, job):
                report = self.link.call(delivery, {member.address})
                if report.failed:
                    return report
            orders.append(self._courier.order(ticket, job, shards))
        workers = {order.ticket.address for order in orders}
        watch = functools.partial(self._show_progress, orders[0], show) if self._progress else None
        return self.link.call(Round(replace(job, vectors=()), tuple(orders)), workers, watch)

    def _show_progress(self, order: Order, show: Callable[[float], None]) -> None:
        """Shards are of equal work, so one worker's progress stands for all."""
        report = self.link.tell(lambda: self.link.send(Inquiry(order.ticket)))
        if report is not None and not report.failed:
            show(report.open() / sum(len(shard.blocks) for shard in order.shards))

    def close(self) -> None:
        self.crew.close()


def _persist(attempt: Callable[[bool], Outcome]) -> Outcome:
    """Call `attempt`, telling it whether it has failed before, until it is not disturbed."""
    for failures in range(ATTEMPTS):
        try:
            return attempt(failures > 0)
        except DisturbanceError as disturbance:
            cause = str(disturbance)
        time.sleep(failures * POLL_SECONDS)  # the scheduler may hear of a death after we do
    raise ClusterError(
        f"a pass broke off {ATTEMPTS} times, the last because {cause}; see the workers' logs, "
        "and if they run out of memory, lower memory_limit"
    )
