"""Starting the engine on an LP in the form that a plan has chosen."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

from dlp.engine.base import Engine
from dlp.engine.launch import launch, reading
from dlp.engine.lp import LP
from dlp.engine.memory import MemoryPlan
from dlp.engine.parts.broadcast import Broadcast
from dlp.engine.process import reusing_memory
from dlp.linalg.backend import Resources
from dlp.linalg.normal import expected_bytes
from dlp.model.options import Options
from dlp.model.source import Source
from dlp.monitoring.deadline import phase
from dlp.monitoring.monitor import Monitor
from dlp.solver.plan import Form
from dlp.solver.survey import Survey
from dlp.sources.flattened import FlatRows, Flattened
from dlp.transforms.decomposition import by_subproblem
from dlp.transforms.dual import (
    ComponentColumns,
    DualOfComponents,
    DualOfRows,
    RowCosts,
    TallColumns,
)
from dlp.transforms.formulation import Formulation, LocalAsRows, Primal
from dlp.transforms.given import GivenLP
from dlp.transforms.regrouping import by_group
from dlp.transforms.sorting import Rearranged, SortedCopy, UnitOrder

REGROUPING = "sorting the columns"


class Opened(NamedTuple):
    formulation: Formulation
    memory: MemoryPlan
    passes: int  # that were taken before the engine started


@contextmanager
def formulate(
    source: Source, options: Options, form: Form = Form.AS_GIVEN, newton: bool = False
) -> Iterator[Opened]:
    """Without a survey. `newton` asks for room for the Newton system."""
    with GivenLP.open(source, options) as given, in_form(given, form, newton) as opened:
        yield opened


@contextmanager
def in_form(
    given: GivenLP, form: Form, newton: bool = False, surveyed: Survey | None = None
) -> Iterator[Opened]:
    """`surveyed` has what a survey has built."""
    solved: Source
    copy, rows = None, given.outline
    if form is Form.DUAL:
        solved = (surveyed and surveyed.dual) or TallColumns(given.by_rows)
    elif form.is_flat:
        solved = Flattened(given.source, given.blocks().map(FlatRows.of).stream())
    elif form is Form.AS_GIVEN:
        solved = given.by_columns
    else:
        with phase(REGROUPING), reusing_memory():
            solved = (copy := _sorted(given, form, surveyed)).source
    del surveyed  # whose findings have a number for each row
    given.release()
    outline = solved.outline
    # Eliminating a group ties together all the rows that its columns meet.
    size = expected_bytes(outline.rows, outline.merged_cols, outline.nonzeros) if newton else 0
    with ExitStack() as stack:
        started = launch(solved, given.options, system_bytes=size, limit=given.limit)
        engine, memory = stack.enter_context(started)
        formulation: Formulation
        if isinstance(solved, ComponentColumns):
            judge = stack.enter_context(reading(given.by_columns, given.options))
            formulation = DualOfComponents(solved, engine, Primal(judge, given.budget))
        elif isinstance(solved, TallColumns):
            formulation = DualOfRows(solved, engine, RowCosts(rows.row_lower, rows.row_upper))
        elif copy is not None:
            formulation = Rearranged(copy, engine, given.budget)
        elif form.is_flat:
            formulation = LocalAsRows(rows.rows, engine, given.budget)
        else:
            formulation = Primal(engine, given.budget)
        yield Opened(formulation, memory, given.passes)


def _sorted(given: GivenLP, form: Form, surveyed: Survey | None) -> SortedCopy:
    order: Broadcast[UnitOrder] | None
    if form in (Form.SUBPROBLEMS_FOUND, Form.SUBPROBLEMS_SORTED):
        order = given.search(by_subproblem, surveyed and surveyed.subproblems)
    else:
        order = given.search(by_group, surveyed and surveyed.groups)
    assert order is not None
    return SortedCopy.of(given, order)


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
