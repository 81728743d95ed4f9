"""One run of `transport`: start the engine, find a plan, and report it in the user's terms."""

from contextlib import suppress

import numpy as np
from scipy.sparse import csr_array

from dlp import certify
from dlp.engine.launch import launch
from dlp.engine.lp import LP
from dlp.engine.memory import default_limit
from dlp.errors import ResourceError
from dlp.model.block import Flags, Floats
from dlp.model.options import Options
from dlp.model.status import Status
from dlp.monitoring.deadline import StoppedError, cause_of
from dlp.monitoring.monitor import Monitor
from dlp.network.arc_set import driver_bytes
from dlp.network.optimum import Found, find_plan
from dlp.network.pairs import Costs, Pairs
from dlp.network.result import TransportResult
from dlp.support.sizes import format_bytes

POINTS_NAMED = 5


def run_transport(
    a: Floats,
    b: Floats,
    allowance: float,
    costs: Costs,
    flipped: bool,
    options: Options,
    started: float,
) -> TransportResult:
    """If `flipped`, the sources of `costs` are the points of b.

    Masses that fall short by the share `allowance` do so by rounding.
    """
    step, needed = -1 if flipped else 1, driver_bytes(costs.shape)
    if needed > (limit := options.memory_bytes or default_limit()):
        raise ResourceError(
            f"a plan between {a.size:,} and {b.size:,} points needs {format_bytes(needed)}, but "
            f"the memory limit is {format_bytes(limit)}; raise memory_limit"
        )
    sent, received = (a, b)[::step]
    monitor = Monitor(options, started, 1.0, lambda: 0)
    found = Found.nothing(sent, received)
    with (
        suppress(StoppedError),  # in starting the engine
        launch(costs, options) as (engine, memory),
        monitor.counting(lambda: engine.passes),
        monitor.running(),
    ):
        # The plan has left room for a working set of the usual share. This one may need more.
        engine.resize_cache(memory.cache_beside(max(0, needed - 2 * memory.working_set_bytes)))
        pairs = Pairs.of(costs, LP.of(engine), memory.threads)
        found = find_plan(pairs, sent, received, options.tol, monitor, allowance=allowance)
    status = certify.status(
        found.score,
        options.tol,
        row_ray=found.check,
        stopped=monitor.stopped,
        finished=found.finished,
    )
    plan, ray = found.plan, found.ray
    if ray is not None and flipped:
        ray = np.roll(ray, a.size)
    u, v = (plan.u, plan.v)[::step]
    ends = (plan.arcs.sources, plan.arcs.sinks)[::step]
    return TransportResult(
        status=status,
        objective=found.score.objective,
        plan=csr_array((plan.x, ends), shape=(a.size, b.size)),
        u=u,
        v=v,
        ray=ray,
        residuals=found.score.residuals,
        iterations=len(monitor.history),
        passes=monitor.passes,
        seconds=monitor.seconds,
        message=_message(status, options.tol) if ray is None else _shortage(ray, a, b),
        history=tuple(monitor.history),
    )


def _message(status: Status, tol: float) -> str:
    return {
        Status.OPTIMAL: f"all residuals are at most {tol:g}",
        Status.INACCURATE: f"double precision cannot prove this plan optimal to {tol:g}",
        Status.NUMERICAL_ERROR: "the arithmetic overflowed; check the scale of the data",
    }.get(status) or f"{cause_of(status)}; this is the best plan so far"


def _shortage(ray: Floats, a: Floats, b: Floats) -> str:
    sides = [("a", a, ray[: a.size]), ("b", b, ray[a.size :])]
    (name, masses, own), (other, others, theirs) = sides[:: 1 if ray[: a.size].max() > 0 else -1]
    return (
        f"{name} has a mass of {masses @ own:.12g} at {_listed(own > 0)}, but the allowed pairs "
        f"link that to only {others @ abs(theirs):.12g} of {other}"
    )


def _listed(flags: Flags) -> str:
    points = np.flatnonzero(flags)
    rest = f" and {points.size - POINTS_NAMED:,} more" if points.size > POINTS_NAMED else ""
    named = ", ".join(map(str, points[:POINTS_NAMED]))
    return f"point{'s' * (points.size > 1)} {named}{rest}"
