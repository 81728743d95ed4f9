"""Passes on a cluster, through the loss and the arrival of workers."""

import functools
import itertools
from collections.abc import Callable
from typing import Any, TypeVar

from dlp.engine.base import Engine
from dlp.engine.cluster import tasks
from dlp.engine.cluster.crew import Crew
from dlp.engine.cluster.delivery import Courier
from dlp.engine.cluster.graph import Leaf, reduction
from dlp.engine.cluster.link import DisturbanceError, Link
from dlp.engine.cluster.messages import Report, Terms, Ticket
from dlp.engine.parcel import Parcel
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


class ClusterEngine(Engine):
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
        self._link = link
        self._crew = Crew(link, source.outline, terms)
        self._courier = Courier(source, link)
        self._serials = itertools.count(1)
        self._root: Any = None
        try:
            _persist(self._crew.muster)
        except BaseException:
            self.close()
            raise

    def _reduce(self, goal: Recipe, job: Job, blocks: range, advance: Advance) -> Partial:
        sent_before, shown = self._courier.bytes_sent, 0

        def show(done: int) -> None:
            nonlocal shown
            advance(max(0, done - shown))
            shown = max(done, shown)

        def watch() -> None:
            if self._progress:
                show(self._crew.blocks_done())

        def attempt(again: bool) -> Report:
            replay = self._crew.muster(now=again) or again
            steps = self.planner.from_scratch(goal, job) if replay else job
            report = self._round(Parcel.of(steps), blocks, watch)
            if report.error is not None:
                raise report.error
            if report.lacking:
                if replay:  # then it is their sessions that are lost, so they must join anew
                    self._crew.dismiss(report.lacking)
                raise DisturbanceError("a worker had lost its state")
            return report

        report = _persist(attempt)
        assert report.total is not None
        show(len(blocks))
        sent = self._courier.bytes_sent - sent_before
        traffic = Cost(bytes_to_workers=sent, bytes_to_driver=report.total.nbytes)
        return Partial(report.total.open(), report.cost.then(traffic))

    def _round(self, job: Parcel, blocks: range, watch: Callable[[], None]) -> Report:
        serial, leaves = next(self._serials), []
        for member in self._crew.members:
            ticket = Ticket(member.session, serial, member.share)
            for report in self._courier.supply(member, ticket, job):
                if report.error or report.lacking:
                    return report
            for shard in filter(None, (overlap(shard, blocks) for shard in member.shards)):
                order = (ticket, self._courier.tailor(job, shard), shard)
                leaves.append(Leaf(member.address, functools.partial(tasks.run_shard, *order)))

        async def run() -> Report:
            # Dask sends at most one batch of messages in 10 ms. A release that went out when the
            # last round ended would hold up this one's graph.
            self._release_root()
            self._root = self._link.client.get(*reduction(leaves), sync=False)
            return await self._root

        return self._link.follow(run, {leaf.worker for leaf in leaves}, watch)

    def _release_root(self) -> None:
        root, self._root = self._root, None
        if root is not None:
            root.release()

    def close(self) -> None:
        self._release_root()
        self._crew.close()


def _persist(attempt: Callable[[bool], Outcome]) -> Outcome:
    """Call `attempt`, telling it whether it has failed before, until it is not disturbed."""
    for failures in range(ATTEMPTS):
        try:
            return attempt(failures > 0)
        except DisturbanceError as disturbance:
            cause = str(disturbance)
    raise ClusterError(
        f"a pass broke off {ATTEMPTS} times, the last because {cause}; see the workers' logs, "
        "and if they run out of memory, lower memory_limit"
    )
