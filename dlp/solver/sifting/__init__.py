"""Sifting, or column generation: solve on a working set, price all columns, add some, repeat.

At an optimum only about m columns lie strictly between their bounds, so a small set is enough, and
the others are held nonbasic. The pass that prices them is also the certificate.
"""

from dlp.monitoring.deadline import StoppedError
from dlp.screening.pricing import Stage
from dlp.solver.plan import FirstSet, Plan
from dlp.solver.sifting import first_set
from dlp.solver.sifting.free_columns import giving_way
from dlp.solver.sifting.interleaved import interleave
from dlp.solver.sifting.master import Master
from dlp.solver.sifting.rounds import FIRST_INEXACT, in_rounds, scout
from dlp.solver.sifting.subproblems import by_edges
from dlp.solver.sifting.tied_costs import tying_duals
from dlp.solver.task import Attempt, HeldSet, SetbackError, Start, Task, Trouble


def sift(task: Task, plan: Plan, held: HeldSet | None) -> Attempt:
    """`held` is what an earlier plan has left."""
    assert plan.sifting is not None
    if plan.sifting.first_set is FirstSet.EDGES:
        return by_edges(task, plan)
    source, stages, start, inexact = plan.sifting.first_set, list[Stage](), None, 0.0
    if source in (FirstSet.POINT, FirstSet.DUALS) and task.start is None:
        source = FirstSet.SAMPLE
    if _may_turn_to_golikov(task, plan) and (y := tying_duals(task)) is not None:
        if task.lp.has_squares:
            raise giving_way(task.lp, y, "one y makes all columns tie, but for their squares")
        raise SetbackError(Trouble.TIED_COSTS, "one y makes all columns tie")
    first: HeldSet | Attempt | None = held
    if source is FirstSet.SAMPLE:
        (first, stages), inexact = first_set.from_sample(task, plan), FIRST_INEXACT
        if (band := first_set.about_free_columns(task, plan, first)) is not None:
            first, stages, inexact, plan = band, [], 0.0, plan.starting_from(FirstSet.ESTIMATE)
    elif source in (FirstSet.POINT, FirstSet.DUALS):
        assert task.start is not None
        first, start = first_set.from_point(task, plan), Start(task.start.point, task.start.method)
    elif source is FirstSet.ESTIMATE:
        first = first_set.from_estimate(task, plan)
    elif source is FirstSet.STEPS:
        first = first_set.from_steps(task, plan)
    if isinstance(first, Attempt):  # the way to a first set has ended the run
        return first

    assert first is not None
    master, start = Master(task, plan, first), start or first.start
    try:
        if plan.interleaves:
            return in_rounds(master, after=interleave(master, first.y))
        if stages:
            start, inexact = scout(master, stages)
        return in_rounds(master, start, inexact)
    except StoppedError:
        if master.best is None:
            raise
        return master.best  # which an earlier pass has certified


def _may_turn_to_golikov(task: Task, plan: Plan) -> bool:
    assert plan.sifting is not None
    placing = plan.sifting.first_set is (
        FirstSet.ESTIMATE if plan.sifting.sample else FirstSet.STEPS
    )
    chosen = plan.request.method is None and plan.method.pauses and not plan.request.auxiliary
    return placing and chosen and task.lp.local_rows > 0 and task.start is None
