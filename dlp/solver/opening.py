"""Starting the engine under a formulation."""

from collections.abc import Iterator
from contextlib import contextmanager

from dlp.engine.base import Engine
from dlp.engine.launch import launch
from dlp.engine.lp import LP
from dlp.engine.memory import MemoryPlan
from dlp.linalg.backend import Resources
from dlp.linalg.normal import expected_bytes
from dlp.model.block import Block
from dlp.model.options import Options
from dlp.model.source import Source
from dlp.monitoring.deadline import heed, phase
from dlp.monitoring.monitor import Monitor
from dlp.sources.by_rows import ByRows, by_rows
from dlp.transforms.dual import Dual, DualColumns
from dlp.transforms.formulation import Formulation, GroupsAsRows, Primal
from dlp.transforms.regrouping import Regrouped, SortedByGroup

TRANSPOSING = "transposing the LP"


@contextmanager
def formulate(
    source: Source, options: Options, *, dual: bool, newton: bool, arranged: Source | None = None
) -> Iterator[tuple[Formulation, MemoryPlan]]:
    """`newton` says whether room is needed for the Newton system."""
    solved = DualColumns(_by_rows(source)) if dual else arranged or source
    outline = solved.outline
    # Eliminating a group ties together all the rows that its columns meet.
    size = expected_bytes(outline.rows, outline.merged_cols, outline.nonzeros) if newton else 0
    with launch(solved, options, system_bytes=size) as (engine, plan):
        budget = plan.working_set_bytes
        if isinstance(solved, DualColumns):
            yield Dual(solved, engine), plan
        elif isinstance(solved, SortedByGroup):
            yield Regrouped(solved, engine, budget), plan
        elif arranged is not None:
            yield GroupsAsRows(source.outline.rows, engine, budget), plan
        else:
            yield Primal(engine, budget), plan


def _by_rows(source: Source) -> ByRows:
    """Any transposing is done at once, since within a pass it could not be stopped."""
    if isinstance(source, ByRows):
        return source
    with phase(TRANSPOSING):
        rows = by_rows(_Heeding(source))
        rows.original.read(0)
    return rows


class _Heeding(Source):
    """The blocks of another source, each after a look at the deadline."""

    def __init__(self, source: Source) -> None:
        self._source, self.outline = source, source.outline

    def read(self, index: int) -> Block:
        heed()
        return self._source.read(index)


def provide(lp: LP, plan: MemoryPlan, monitor: Monitor) -> Resources:
    """For the solve's Newton systems."""
    room = _Room(lp.engines[0], plan)
    return Resources(plan.system_bytes, plan.sum_bytes, room.claim, monitor.note, room.stepping_on)


class _Room:
    """Gives the cache what the Newton system and the working set turn out not to need."""

    def __init__(self, engine: Engine, plan: MemoryPlan) -> None:
        self._engine, self._plan = engine, plan
        self._system, self._stepping = plan.expected_bytes, False

    def claim(self, nbytes: int) -> None:
        self._system = nbytes
        if self._stepping:  # the next sum may be denser, and state cannot give way to it at once
            nbytes = max(nbytes, self._plan.expected_bytes)
        self._engine.resize_cache(self._plan.cache_beside(nbytes, self._stepping))

    @contextmanager
    def stepping_on(self, lp: LP) -> Iterator[None]:
        self._stepping = lp.engines[0] is self._engine
        self.claim(self._system)
        try:
            yield
        finally:
            self._stepping = False
            self.claim(self._system)
