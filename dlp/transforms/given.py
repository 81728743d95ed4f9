"""The user's LP before it has a form, with the crew that surveys and rearranges it.

Workers do that if they can read the LP themselves. One that only the driver has is rearranged on
the driver's threads, and so is sent just once.
"""

from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cached_property, partial
from types import NoneType
from typing import Any, TypeVar

from dlp.engine.launch import crew_for, driver_limit
from dlp.engine.memory import working_set_bytes
from dlp.engine.parts import Crew, Partitioned
from dlp.engine.parts.broadcast import Broadcast, Fold, OnDriver, OnWorker
from dlp.engine.vouching import check_seen, shared_with
from dlp.model.block import Block
from dlp.model.options import Options
from dlp.model.source import Outline, Source
from dlp.sources.by_rows import ByRows, as_kept
from dlp.transforms.transposing import by_columns, by_rows

Found = TypeVar("Found")

Search = Generator[Fold, Any, Found]
"""It yields a fold for each pass that it needs over the blocks, and is sent the total."""

SEARCH_BYTES = 300
"""For each row, in the process that runs a search. That for private columns needs the most."""

TOTAL_BYTES = 32
"""For each row, in the total of one run of blocks."""

BLOCK_COPIES = 4
"""Work on a block holds so many times its size: itself, its labels, and its pieces."""

KEPT_SHARE = 0.25
"""Of the working set's memory. A smaller LP is read only once, and leaves room for its copy."""


class GivenLP:
    def __init__(self, source: Source, crew: Crew, options: Options, limit: int) -> None:
        """`options` are those to solve with, and `limit` is their `driver_limit`."""
        self.source, self.outline, self.crew, self.options = source, source.outline, crew, options
        self.limit, self.budget, self.passes = limit, working_set_bytes(limit), 0
        self._blocks: Partitioned[Block] | None = None

    @classmethod
    @contextmanager
    def open(
        cls, source: Source, options: Options, limit: int | None = None
    ) -> Iterator["GivenLP"]:
        """A cluster that is started here is kept for the solve."""
        limit = limit or driver_limit(options)
        with ExitStack() as stack:
            if (kept := as_kept(source)).shared or kept.lazy:
                options = (crew := stack.enter_context(crew_for(options))).options
                source = _offered(source, crew) if kept.lazy else source
            if not as_kept(source).shared:
                here = replace(options, workers=None, client=None, memory_limit=limit)
                crew = stack.enter_context(crew_for(here))
            yield cls(source, crew, options, limit)

    @cached_property
    def by_columns(self) -> Source:
        """It takes a pass if the LP is kept by rows."""
        if not isinstance(self.source, ByRows):
            return self.source
        self.passes += 1
        return by_columns(self.source, self._read(self.source.original))

    @cached_property
    def by_rows(self) -> ByRows:
        """It takes a pass if the LP is kept by columns."""
        if isinstance(self.source, ByRows):
            return self.source
        self.passes += 1
        return by_rows(self.source, self._read(self.source))

    def look(self, source: Source, function: Callable[..., Found], *args: Any) -> Found:
        """function(source, *args), in a process that can read it. It is any form of this LP."""
        return self._placed(source, self.crew.remote).get(function, *args)

    def blocks(self) -> Partitioned[Block]:
        """For one pass."""
        self.passes += 1
        return self._parts()

    def search(
        self, function: Callable[..., Search[Found | None]], *args: Any
    ) -> Broadcast[Found] | None:
        """What function(outline, *args) returns, unless that is None. It runs on a worker, unless
        that lacks the memory. The only block of an LP is searched without a pass."""
        rows, lone = max(1, self.outline.rows), len(self.outline.extents) == 1
        on_a_worker = self.crew.remote and SEARCH_BYTES * rows <= self.crew.memory
        source, runs = self._placed(self.by_columns, on_a_worker), self.outline.nonzeros // rows

        def total(fold: Broadcast[Fold]) -> Broadcast[Any]:
            """A run's own total costs about as much as an entry in each row."""
            blocks = self._parts() if lone else self.blocks()
            return fold.folded(blocks.needing(blocks.nbytes + TOTAL_BYTES * rows), max(1, runs))

        step: Broadcast[Any]
        if on_a_worker:  # which cannot keep a generator, so each step replays those before it
            replay = partial(source.then, _replayed, function, len(args), *args)
            totals: list[Broadcast[Any]] = []
            while (step := replay(*totals)).kind is Fold:
                totals.append(total(step))
        else:
            advance = partial(_next, source.get(_started, function, *args))
            step = OnDriver(self.crew, advance(None))
            while step.kind is Fold:
                step = total(step).then(advance)
        return None if step.kind is NoneType else step

    def release(self) -> None:
        """Free the blocks that were kept for the survey."""
        self._blocks = None

    @cached_property
    def _checked_crew(self) -> Crew:
        check_seen(self.crew, as_kept(self.source))
        return self.crew

    def _placed(self, source: Source, on_a_worker: bool) -> Broadcast[Source]:
        if on_a_worker:
            return OnWorker(self._checked_crew.parts([source]))
        return OnDriver(self.crew, source)

    def _parts(self) -> Partitioned[Block]:
        if self._blocks is None:
            source = self.by_columns
            self._blocks = blocks = self._read(source)
            size = sum(extent.nbytes for extent in source.outline.extents)
            if not source.resident and size <= KEPT_SHARE * self.budget:
                self._blocks = blocks.kept().needing(blocks.nbytes)
        return self._blocks

    def _read(self, source: Source) -> Partitioned[Block]:
        return self._checked_crew.blocks(source).needing(_work_bytes(source.outline))


def _offered(source: Source, crew: Crew) -> Source:
    """As the workers read it, if they can."""
    if not isinstance(source, ByRows):
        return shared_with(crew, source)
    bounds = source.outline.row_lower, source.outline.row_upper
    return ByRows(shared_with(crew, source.original), source.c, *bounds, integer=source.integer)


def _work_bytes(outline: Outline) -> int:
    """What rearranging one of the blocks may take."""
    return BLOCK_COPIES * max((extent.nbytes for extent in outline.extents), default=0)


def _started(source: Source, function: Callable[..., Search[Any]], *args: Any) -> Search[Any]:
    return function(source.outline, *args)


def _next(running: Search[Any], total: Any) -> Any:
    """Its next fold, or what it has found."""
    try:
        return running.send(total)
    except StopIteration as stop:
        return stop.value


def _replayed(source: Source, function: Callable[..., Search[Any]], count: int, *given: Any) -> Any:
    """The first `count` of what is given are the search's arguments, and the rest its totals."""
    running = _started(source, function, *given[:count])
    step = _next(running, None)
    for total in given[count:]:
        step = _next(running, total)
    return step
