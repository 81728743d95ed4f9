"""An allocation from end to end: read, group, solve, decide, put back in order, write."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from dlp.allocation import messages
from dlp.allocation.blocks import group_edges, within_reach
from dlp.allocation.chosen import SolvedTable, check_output
from dlp.allocation.conflicts import LimitConflict
from dlp.allocation.decision import binding_prices, decide
from dlp.allocation.formulation import TableLP, best_group_duals, formulate_table, stated_lp
from dlp.allocation.layout import AsStated, Nested
from dlp.allocation.prices import without_noise
from dlp.allocation.request import AllocationRequest
from dlp.allocation.result import Allocation
from dlp.allocation.revisiting import TableModel, current_keeper
from dlp.allocation.saved_run import SavedRun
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

Earlier = Allocation | SavedRun | None


def run_allocation(
    given: Any, request: AllocationRequest, settings: AllocationSettings
) -> Allocation:
    options = settings.options
    earlier = _earlier_run(options.warm_start)
    deadline = Deadline(options.time_limit, settings.started, options.progress)
    saves = options.checkpoint is not None or options.output is not None
    with deadline.applied(saves):
        try:
            with ExitStack() as stack:
                keeper = current_keeper()
                crew = (keeper.stack if keeper else stack).enter_context(crew_for(options))
                return _allocate(given, request, settings.for_crew(crew), crew, earlier)
        except StoppedError as stop:
            return _without_a_decision(without_a_point(stop, settings.seconds))


def _earlier_run(warm_start: object) -> Earlier:
    if isinstance(warm_start, str | os.PathLike):
        return SavedRun.read(warm_start)
    if not isinstance(warm_start, Allocation | None):
        raise InputError(
            "warm_start is not from dlp.allocate; give an earlier allocation's result, "
            "or the path where that was saved"
        )
    return warm_start if warm_start and warm_start._has_point else None


def _allocate(
    given: Any,
    request: AllocationRequest,
    settings: AllocationSettings,
    crew: Crew,
    earlier: Earlier,
) -> Allocation:
    options, output, keeper = settings.options, settings.output, current_keeper()
    with phase(_READING, grace=True):
        table = open_table(given, request.columns.names, settings.reading, crew=crew)
        writers = crew if table.shared else None
        if output is not None:
            check_output(output, table, writers)
        lp = formulate_table(table, request, settings, crew, True, keeper.pins if keeper else None)
        heed()  # a starting point is not worth putting back in the table's order
    try:
        relaxed = _relaxation(lp, settings, earlier)
    except StoreError:
        if options.checkpoint is None or not isinstance(lp.layout, Nested):
            raise
        # The checkpoint may be an earlier release's, whose LP had a row for every key.
        with phase(_READING):
            lp = formulate_table(table, request, settings, crew, nest=False)
        relaxed = _relaxation(lp, settings, earlier)
    if not relaxed._has_point:
        return _without_a_decision(replace(relaxed, seconds=settings.seconds))
    return_memory()
    solved = SolvedTable(table, request, lp.digests, options.progress)
    allocation, shares = _decided(relaxed, lp, solved, settings)
    if keeper is not None:
        keeper.solved, keeper.lp = solved, lp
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


def _relaxation(lp: TableLP, settings: AllocationSettings, earlier: Earlier) -> Result:
    """Its long vectors are within the crew's reach."""
    outline, start = lp.source.outline, earlier and (None, _prices(earlier, lp))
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
    request, conflict = solved.request, None
    if relaxed.status == Status.INFEASIBLE and relaxed.ray is not None:
        with exempt():  # it reads a cell of the table
            conflict = LimitConflict.of(solved, lp, relaxed.ray, relaxed._local_ray)
            why = messages.why_infeasible(solved.table, request, lp, conflict)
        relaxed = replace(relaxed, message=why)
    decision = decide(relaxed, request, lp, settings)
    shares = lp.shares_by_row(decision.result._x)
    result = _for_the_table(decision.result, shares, lp, solved, settings)
    prices = result.y + 0.0  # without -0
    if decision.optimal_totals is not None:
        use = decision.optimal_totals
        prices = binding_prices(result.y, use, lp.limits)
        with exempt():
            prices = without_noise(prices, use, relaxed.objective, lp, settings.options.tol)
    allocation = Allocation(
        **_fields_of(result),
        feasible=decision.feasible,
        bound=(result._bound if request.whole else result.objective)
        if relaxed.status == Status.OPTIMAL
        else None,
        _totals=decision.totals,
        _prices=prices,
        _model=TableModel.of(solved, lp.limits, settings.options),
        conflict=conflict,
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
        _model=None,
    )


def _fields_of(result: Result) -> dict[str, Any]:
    return {field.name: getattr(result, field.name) for field in fields(Result)}


def _prices(earlier: Allocation | SavedRun, lp: TableLP) -> Floats:
    """The earlier prices, matched by name, since the table and the limits may have changed."""
    if isinstance(earlier, SavedRun):
        return lp.layout.prices(earlier.matched(lp.limits))
    return lp.layout.prices(lp.limits.matched(earlier._stated().limits, earlier.y))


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
