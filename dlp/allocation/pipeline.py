"""An allocation from end to end: read, group, solve, decide, put back in order, write."""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from dlp.allocation import messages
from dlp.allocation.blocks import group_edges, within_reach
from dlp.allocation.chosen import SolvedTable, check_output
from dlp.allocation.decision import binding_prices, decide
from dlp.allocation.formulation import TableLP, best_group_duals, formulate_table, stated_lp
from dlp.allocation.layout import AsStated, Nested
from dlp.allocation.request import AllocationRequest
from dlp.allocation.result import Allocation
from dlp.allocation.settings import AllocationSettings
from dlp.allocation.tables import open_table
from dlp.engine.collect import FileVector, brought_home, leaving_vectors_with
from dlp.engine.launch import crew_for
from dlp.engine.parts import Crew, PartsVector
from dlp.engine.process import return_memory
from dlp.errors import DlpError, InputError, StoreError
from dlp.model.block import Floats
from dlp.model.options import Options
from dlp.model.status import Status
from dlp.model.vector import DenseVector, LongVector
from dlp.monitoring.deadline import Deadline, StoppedError, exempt, heed, phase
from dlp.results.origin import Origin
from dlp.results.result import OutputError, Result, without_a_point
from dlp.solve import solve

VECTOR_SHARE = 1 / 8
"""A result's vector that would take more of the memory for sorting is kept in a file."""

_READING = "reading the table"


def run_allocation(
    given: Any, request: AllocationRequest, settings: AllocationSettings
) -> Allocation:
    options = settings.options
    if not isinstance(options.warm_start, Allocation | None):
        raise InputError("warm_start is not from dlp.allocate; give an earlier allocation's result")
    deadline = Deadline(options.time_limit, settings.started, options.progress)
    saves = options.checkpoint is not None or options.output is not None
    with deadline.applied(saves):
        try:
            with crew_for(options) as crew:
                return _allocate(given, request, settings.for_crew(crew), crew)
        except StoppedError as stop:
            return _without_a_decision(without_a_point(stop, settings.seconds))


def _allocate(
    given: Any, request: AllocationRequest, settings: AllocationSettings, crew: Crew
) -> Allocation:
    options, output = settings.options, settings.output
    with phase(_READING, grace=True):
        table = open_table(given, request.columns.names, settings.reading, crew=crew)
        writers = crew if table.shared else None
        if output is not None:
            check_output(output, table, writers)
        lp = formulate_table(table, request, settings, crew, nest=True)
        heed()  # a starting point is not worth putting back in the table's order
    try:
        relaxed = _relaxation(lp, settings)
    except StoreError:
        if options.checkpoint is None or not isinstance(lp.layout, Nested):
            raise
        # The checkpoint may be an earlier release's, whose LP had a row for every key.
        with phase(_READING):
            lp = formulate_table(table, request, settings, crew, nest=False)
        relaxed = _relaxation(lp, settings)
    if not relaxed._has_point:
        return _without_a_decision(replace(relaxed, seconds=settings.seconds))
    return_memory()
    solved = SolvedTable(table, request, lp.digests, options.progress)
    allocation, shares = _decided(relaxed, lp, solved, settings)
    del lp, relaxed
    return_memory()
    if output is not None and allocation.feasible:
        try:
            with exempt():
                solved.write(allocation._x if writers is None else shares, output, writers)
        except DlpError as error:
            message = f"the allocation ended as {allocation.status}, but was not written: {error}"
            raise OutputError(message, allocation) from error
    return allocation


def _relaxation(lp: TableLP, settings: AllocationSettings) -> Result:
    """Its long vectors are within the crew's reach."""
    earlier, outline = settings.options.warm_start, lp.source.outline
    start = (None, _prices(earlier, lp)) if earlier and earlier._has_point else None
    with leaving_vectors_with(lp.crew):
        result = solve(lp.source, **settings.for_solve(start))  # type: ignore[arg-type]
    result = replace(result, _origin=Origin())
    if not result._has_point:
        return result
    v, ray = (
        each and within_reach(each, group_edges(outline), lp.crew)
        for each in (result._local_duals, result._local_ray)
    )
    x = within_reach(result._x, outline.edges, lp.crew)
    return replace(result, _x=x, _local_duals=v, _local_ray=ray)


def _decided(
    relaxed: Result, lp: TableLP, solved: SolvedTable, settings: AllocationSettings
) -> tuple[Allocation, LongVector]:
    """The allocation, which outlasts the crew; and its shares as the crew has them."""
    request = solved.request
    if relaxed.status == Status.INFEASIBLE and relaxed.ray is not None:
        ray = lp.layout.multipliers(relaxed.ray, relaxed._local_ray, 1)
        with exempt():  # it reads a cell of the table
            why = messages.why_infeasible(solved.table, request, lp, ray.limits)
        relaxed = replace(relaxed, message=why)
    decision = decide(relaxed, request, lp, settings)
    shares = lp.shares_by_row(decision.result._x)
    result = _for_the_table(decision.result, shares, lp, solved, settings)
    prices = result.y
    if decision.optimal_totals is not None:
        prices = binding_prices(result.y, decision.optimal_totals, lp.limits)
    allocation = Allocation(
        **_fields_of(result),
        feasible=decision.feasible,
        bound=(relaxed if request.whole else result).objective
        if relaxed.status == Status.OPTIMAL
        else None,
        _totals=decision.totals,
        _prices=prices,
        _limits=lp.limits,
        _candidates=solved,
    )
    return allocation, shares


def _without_a_decision(result: Result) -> Allocation:
    """The allocation for a result that has no point."""
    return Allocation(
        **_fields_of(result),
        feasible=False,
        bound=None,
        _totals=np.empty(0),
        _prices=np.empty(0),
        _limits=None,
        _candidates=None,
    )


def _fields_of(result: Result) -> dict[str, Any]:
    return {field.name: getattr(result, field.name) for field in fields(Result)}


def _prices(earlier: Allocation, lp: TableLP) -> Floats:
    """The earlier prices, matched by name, since the table and the limits may have changed."""
    assert earlier._limits is not None
    return lp.layout.prices(lp.limits.matched(earlier._limits, earlier.y))


def _for_the_table(
    result: Result,
    shares: PartsVector,
    lp: TableLP,
    solved: SolvedTable,
    settings: AllocationSettings,
) -> Result:
    """The result in the user's terms. It has no basis, whose columns the user never sees."""
    budget = int(VECTOR_SHARE * settings.scratch_memory)

    def by_group(values: LongVector | None) -> LongVector | None:
        return values and _at_home(lp.by_first_row(values), budget)

    output, sense = settings.output, -1 if solved.request.maximize else 1
    is_published = solved.table.shared and output and (output.is_remote or output.is_folder)
    duals = lp.layout.multipliers(result.y, result._local_duals, sense)
    if result.status == Status.INFEASIBLE and result.ray is not None:
        ray = lp.layout.multipliers(result.ray, result._local_ray, 1)
        result = replace(result, _ray=DenseVector(ray.limits), _local_ray=by_group(ray.groups))
        group_duals = by_group(duals.groups)
    elif duals.groups and is_published and isinstance(lp.layout, AsStated):
        # They would be most of the driver's traffic, and whoever wants a dataset seldom wants them.
        alone = replace(settings, options=Options(memory_limit=settings.memory), parameters={})
        find = partial(best_group_duals, solved, lp.limits, duals.limits, alone)
        group_duals = _OnFirstUse(duals.groups.size, lambda: _at_home(find(), budget))
    else:
        group_duals = by_group(duals.groups)
    return replace(
        result,
        y=duals.limits,
        basis=None,
        _x=_at_home(shares, budget),
        _local_duals=group_duals,
        _origin=Origin(partial(stated_lp, solved, lp.limits)),
        seconds=settings.seconds,
    )


def _at_home(vector: PartsVector, budget: int) -> LongVector:
    """A copy that needs no crew: in memory within `budget` bytes, and otherwise in a file."""
    if vector.shared:
        return brought_home(vector, budget)
    parts = vector.parts.stream()
    return FileVector(parts) if 8 * vector.size > budget else DenseVector(np.concatenate([*parts]))


class _OnFirstUse(LongVector):
    def __init__(self, size: int, make: Callable[[], LongVector]) -> None:
        self.size, self._make = size, make

    @cached_property
    def _made(self) -> LongVector:
        return self._make()

    def part(self, start: int, stop: int) -> Floats:
        return self._made.part(start, stop)

    def __reduce__(self) -> tuple[Any, ...]:
        return DenseVector, (self.dense(),)
