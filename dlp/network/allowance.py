"""Parts of a problem that barred pairs cut off, and whose masses balance only up to rounding.

In each such part, b is scaled to the total of a. A pair is barred by inf, and the imbalance is then
left unmet; or by a huge cost, and the imbalance then trickles over it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dlp.network import tuning
from dlp.network.arc_set import absent, in_order
from dlp.network.level import Level
from dlp.network.shortage import Cut, absorbed, cuts_of, outbidding
from dlp.network.simplex import Flow, optimise


def rebalanced(
    level: Level, flow: Flow, cuts: list[Cut], stopped: Callable[[], object]
) -> tuple[Level, Flow] | None:
    """The level with the cuts' parts balanced, and a new flow on the same arcs.

    None if that would take a mass too far from the given one.
    """
    n, factors = level.a.size, np.ones(level.b.size)
    for cut in cuts:
        sent = np.bincount(cut.parts[:n], level.a, cut.parts.size)
        received = np.bincount(cut.parts[n:], level.b, cut.parts.size)
        parts = cut.parts[n:][cut.inside[n:]]
        factors[cut.inside[n:]] = sent[parts] / received[parts]
    level = level.scaled(factors)
    if np.max(np.abs(level.factors - 1)) > tuning.MOST_ALLOWANCES * level.allowance:
        return None

    flow = _routed(level, flow, stopped)
    # What the new masses' own rounding leaves is absorbed at once, or it would trickle again.
    for cut in cuts_of(flow) or ():
        if (slight := cut.within(tuning.LEAST_ROUNDING, level.masses)) is not None:
            flow = absorbed(flow, slight, level.masses, stopped)
    return level, in_order(flow.afresh())


def _routed(level: Level, flow: Flow, stopped: Callable[[], object]) -> Flow:
    """As much of the level's masses as the flow's arcs can carry."""
    arcs = flow.arcs[np.argsort(-flow.x, kind="stable")]
    flow = Flow.greedy(level.a, level.b, arcs, 0 * level.a, 0 * level.b)
    bid = outbidding(flow)
    lacking = (flow.unmet > 0) & (np.arange(flow.unmet.size) >= level.a.size)
    return optimise(
        replace(flow, potentials=np.where(lacking, -bid, 0.0)), tuning.DUST * bid, bid, stopped
    )[0]


def without_trickles(
    level: Level, flow: Flow, stopped: Callable[[], object]
) -> tuple[Level, Flow] | None:
    """As `rebalanced`, for an optimal flow that pays a penalty for mass within the allowance."""
    for ceiling in _ceilings(level, flow):
        if (again := _without_those_above(ceiling, level, flow, stopped)) is not None:
            return again
    return None


def _ceilings(level: Level, flow: Flow) -> list[float]:
    """Costs above which pairs may be meant as barred, the highest first.

    One lies above the cost at which all but the allowance moves. Others lie in wide gaps below it,
    for some penalties may have to be paid.
    """
    used = np.flatnonzero(flow.x)
    used = used[np.argsort(-abs(flow.arcs.costs[used]))]
    beyond = np.cumsum(flow.x[used]) > level.allowance * level.a.sum()
    raised = tuning.BARRING * abs(flow.arcs.costs[used[beyond]])
    in_gaps = raised[1:][(raised[1:] > 0) & (raised[1:] < raised[:-1] / tuning.BARRING)]
    return [*raised[:1], *in_gaps]


def _without_those_above(
    ceiling: float, level: Level, flow: Flow, stopped: Callable[[], object]
) -> tuple[Level, Flow] | None:
    barred = (flow.arcs.costs > ceiling) & (flow.x <= level.allowance * level.a.sum())
    n, nodes, given = level.a.size, flow.unmet.size, level.given_masses
    for _ in range(tuning.MOST_BALANCINGS):
        if not flow.x[barred].any() or stopped():
            break
        tails, heads = flow.arcs.sources, n + flow.arcs.sinks
        unmet = np.bincount(
            np.append(tails[barred], heads[barred]), np.tile(flow.x[barred], 2), nodes
        )
        cheap = replace(flow.on(~barred), unmet=unmet.astype(np.float64))
        if (cuts := cuts_of(cheap)) is None:  # some of it only passes through a part
            cheap = _routed(level, cheap, stopped)
            if not (cuts := cuts_of(cheap)):
                break
        shorts = [short for cut in cuts if (short := cut.beyond(level.allowance, given))]
        if not shorts:
            return rebalanced(level, cheap, cuts, stopped)

        # A part that falls short by more either lacks a cheap pair in the set, or has to pay.
        short = shorts[0]
        escapes = short.escapes(level.pairs, cheap.afresh(), tuning.OFFERED)
        new = absent(escapes[escapes.costs <= ceiling], in_order(flow))
        paying = barred & (flow.x > 0) & short.inside[tails if short.of_sources else heads]
        if new.size:
            flow, barred = flow.joined(new), np.append(barred, np.zeros(new.size, np.bool_))
        elif paying.any():
            barred &= ~paying
        else:
            break
    return None
