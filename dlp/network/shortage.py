"""Mass that the working set cannot place: for want of arcs, by rounding, or for good.

Barred pairs may cut a problem into parts whose masses balance only up to rounding. If a pair is
barred by inf, the imbalance is left unmet. If it is barred by a huge cost, the imbalance *trickles*
over it. Either way, b is scaled in each part to that part's total of a.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from dlp.certify.transport import Arcs
from dlp.model.block import Flags, Floats, Integers
from dlp.network import tuning
from dlp.network.pairs import Pairs
from dlp.network.problem import TransportProblem
from dlp.network.simplex import Flow, in_order, optimise


@dataclass(frozen=True)
class ShortageCut:
    """The nodes of one side that have mass unmet, and all that they reach in the residual graph.

    Their side is the *burdened* one. If no pair leaves the cut, it breaks Hall's condition.
    """

    inside: Flags
    burdened: Flags  # all the sources if the burden is mass to send, and otherwise all the sinks
    parts: Integers  # a label for each node, shared by those that arcs inside connect

    @classmethod
    def of(cls, flow: Flow, of_sources: bool) -> "ShortageCut | None":
        """The cut of one side, or None if the flow's arcs can still place some of its mass."""
        n, nodes, arcs, used = flow.shape[0], flow.unmet.size, flow.arcs, flow.x > 0
        unmet = np.flatnonzero(flow.unmet)
        burdened = (np.arange(nodes) < n) == of_sources
        near, far = (arcs.sources, n + arcs.sinks)[:: 1 if burdened[0] else -1]
        graph = _graph(np.append(near, far[used]), np.append(far, near[used]), nodes)
        inside = np.isfinite(dijkstra(graph, indices=unmet[burdened[unmet]], min_only=True))
        if flow.unmet[inside & ~burdened].any():
            return None
        graph = _graph(near[inside[near]], far[inside[near]], nodes)
        return cls(inside, burdened, connected_components(graph, directed=False)[1])

    @property
    def of_sources(self) -> bool:
        return bool(self.burdened[0])

    def escapes(self, pairs: Pairs, flow: Flow, count: int) -> Arcs:
        """One pass, for the best of the pairs that could take the burden across the cut."""
        ends = np.split(self.inside == self.burdened, [flow.shape[0]])
        sources, sinks = map(np.flatnonzero, ends)
        if sources.size == 0 or sinks.size == 0:
            return Arcs.none()
        offer = pairs.among(sources, sinks).price(flow.u[sources], flow.v[sinks], count)
        found = Arcs.join([offer.arcs, offer.into])
        return Arcs(sources[found.sources], sinks[found.sinks], found.costs)

    def beyond(self, share: float, masses: Floats) -> "ShortageCut | None":
        """The parts that fall short by more than this share of their mass, if there are any."""
        inside = self.inside & self._short(share, masses)
        return replace(self, inside=inside) if inside.any() else None

    def within(self, share: float, masses: Floats) -> "ShortageCut | None":
        """The parts that fall short by at most this share of their mass, if there are any."""
        inside = self.inside & ~self._short(share, masses)
        return replace(self, inside=inside) if inside.any() else None

    def _short(self, share: float, masses: Floats) -> Flags:
        need, supply = (
            np.bincount(self.parts, masses * side) for side in (self.burdened, ~self.burdened)
        )
        return (need - supply > share * need)[self.parts]


def cuts_of(flow: Flow) -> list[ShortageCut] | None:
    """A cut for each side that has mass unmet. None if the arcs can still place some of it."""
    unsent, unreceived = np.split(flow.unmet, [flow.shape[0]])
    cuts = [ShortageCut.of(flow, unmet is unsent) for unmet in (unsent, unreceived) if unmet.any()]
    return [cut for cut in cuts if cut] if all(cuts) else None


def least_useful_bid(flow: Flow) -> float:
    """How much more the sinks that lack mass must bid before an arc into their trees attracts."""
    n, arcs = flow.shape[0], flow.arcs
    graph = _graph(arcs.sources[flow.basic], n + arcs.sinks[flow.basic], flow.unmet.size)
    trees = connected_components(graph, directed=False)[1]
    bidding = np.isin(trees, trees[n:][flow.unmet[n:] > 0])
    reduced = flow.reduced(arcs[bidding[n + arcs.sinks] & ~bidding[arcs.sources]])
    return float(reduced.min()) if reduced.size else 0.0


def outbidding(flow: Flow) -> float:
    """A bid that exceeds the cost of any path over the flow's arcs."""
    dearest = abs(flow.arcs.costs).max(initial=0.0)
    return float(4 * (flow.unmet.size * dearest + abs(flow.potentials).max())) or 1.0


def absorbed(flow: Flow, cut: ShortageCut, masses: Floats, stopped: Callable[[], object]) -> Flow:
    """The flow, with a shortage of rounding size passed on to nodes that are too heavy to notice.

    The heaviest node of each part gets an arc to one further node, which takes that burden. Some
    of it stays if the way there leads over arcs that carry less.
    """
    (n, m), arcs = flow.shape, flow.arcs
    burdened = np.flatnonzero(cut.inside & cut.burdened)
    by_mass = burdened[np.argsort(-masses[burdened], kind="stable")]
    heaviest = by_mass[np.unique(cut.parts[by_mass], return_index=True)[1]]
    free = np.zeros(heaviest.size)
    if cut.of_sources:
        at, shape, extra = n + m, (n, m + 1), Arcs(heaviest, np.full(free.size, m), free)
    else:
        at, shape, extra = n, (n + 1, m), Arcs(np.full(free.size, n), heaviest - n, free)

    # Sinks that lack mass bid more than any path costs. A further source serves only those.
    bid = outbidding(flow)
    potentials = flow.potentials if cut.of_sources else flow.potentials - bid * (flow.unmet > 0)
    wider = replace(
        flow.joined(extra),
        shape=shape,
        roots=np.insert(flow.roots, at, True),
        unmet=np.insert(flow.unmet, at, 2 * flow.unmet[cut.inside].sum()),
        potentials=np.insert(potentials, at, -bid if cut.of_sources else -bid / 2),
    )
    after = optimise(wider, bid / (8 * (n + m)), bid, stopped)[0].on(np.arange(arcs.size))
    roots, unmet = np.delete(after.roots, at), np.delete(after.unmet, at)
    return replace(after, shape=(n, m), roots=roots, unmet=unmet, potentials=flow.potentials)


def _graph(tails: Integers, heads: Integers, nodes: int) -> csr_array:
    ends = (tails.astype(np.int32), heads.astype(np.int32))
    return csr_array((np.ones(tails.size), ends), shape=(nodes, nodes))


def rebalanced(
    problem: TransportProblem, flow: Flow, cuts: list[ShortageCut], stopped: Callable[[], object]
) -> tuple[TransportProblem, Flow] | None:
    """The problem with the cuts' parts balanced, and a new flow on the same arcs.

    None if that would take a mass too far from the given one.
    """
    n, factors = problem.a.size, np.ones(problem.b.size)
    for cut in cuts:
        sent = np.bincount(cut.parts[:n], problem.a, cut.parts.size)
        received = np.bincount(cut.parts[n:], problem.b, cut.parts.size)
        parts = cut.parts[n:][cut.inside[n:]]
        factors[cut.inside[n:]] = sent[parts] / received[parts]
    problem = problem.scaled(factors)
    if np.max(np.abs(problem.factors - 1)) > tuning.MOST_ALLOWANCES * problem.allowance:
        return None

    flow = _routed(problem, flow, stopped)
    # What the new masses' own rounding leaves is absorbed at once, or it would trickle again.
    for cut in cuts_of(flow) or ():
        if (slight := cut.within(tuning.LEAST_ROUNDING, problem.masses)) is not None:
            flow = absorbed(flow, slight, problem.masses, stopped)
    return problem, in_order(flow.afresh())


def _routed(problem: TransportProblem, flow: Flow, stopped: Callable[[], object]) -> Flow:
    """As much of the problem's masses as the flow's arcs can carry."""
    arcs = flow.arcs[np.argsort(-flow.x, kind="stable")]
    flow = Flow.greedy(problem.a, problem.b, arcs, 0 * problem.a, 0 * problem.b)
    bid = outbidding(flow)
    lacking = (flow.unmet > 0) & (np.arange(flow.unmet.size) >= problem.a.size)
    return optimise(
        replace(flow, potentials=np.where(lacking, -bid, 0.0)), tuning.DUST * bid, bid, stopped
    )[0]


def without_trickles(
    problem: TransportProblem, flow: Flow, stopped: Callable[[], object]
) -> tuple[TransportProblem, Flow] | None:
    """As `rebalanced`, for an optimal flow that pays a penalty for mass within the allowance."""
    for ceiling in _ceilings(problem, flow):
        if (again := _without_those_above(ceiling, problem, flow, stopped)) is not None:
            return again
    return None


def _ceilings(problem: TransportProblem, flow: Flow) -> list[float]:
    """Costs above which pairs may be meant as barred, the highest first.

    One lies above the cost at which all but the allowance moves. Others lie in wide gaps below it,
    for some penalties may have to be paid.
    """
    used = np.flatnonzero(flow.x)
    used = used[np.argsort(-abs(flow.arcs.costs[used]))]
    beyond = np.cumsum(flow.x[used]) > problem.allowance * problem.a.sum()
    raised = tuning.BARRING * abs(flow.arcs.costs[used[beyond]])
    in_gaps = raised[1:][(raised[1:] > 0) & (raised[1:] < raised[:-1] / tuning.BARRING)]
    return [*raised[:1], *in_gaps]


def _without_those_above(
    ceiling: float, problem: TransportProblem, flow: Flow, stopped: Callable[[], object]
) -> tuple[TransportProblem, Flow] | None:
    barred = (flow.arcs.costs > ceiling) & (flow.x <= problem.allowance * problem.a.sum())
    n, nodes, given = problem.a.size, flow.unmet.size, problem.given_masses
    for _ in range(tuning.MOST_BALANCINGS):
        if not flow.x[barred].any() or stopped():
            break
        tails, heads = flow.arcs.sources, n + flow.arcs.sinks
        unmet = np.bincount(
            np.append(tails[barred], heads[barred]), np.tile(flow.x[barred], 2), nodes
        )
        cheap = replace(flow.on(~barred), unmet=unmet.astype(np.float64))
        if (cuts := cuts_of(cheap)) is None:  # some of it only passes through a part
            cheap = _routed(problem, cheap, stopped)
            if not (cuts := cuts_of(cheap)):
                break
        shorts = [short for cut in cuts if (short := cut.beyond(problem.allowance, given))]
        if not shorts:
            return rebalanced(problem, cheap, cuts, stopped)

        # A part that falls short by more than the allowance has to pay its penalty.
        paying = barred & (flow.x > 0) & shorts[0].inside[tails if shorts[0].of_sources else heads]
        if not paying.any():
            break
        barred &= ~paying
    return None
