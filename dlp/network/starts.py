"""The first flow of a transport problem, by one of four ways.

- If the pairs are few, all of them are in the working set, and each source fills its cheapest.
- On a line, mass keeps its order under a convex cost, so the sorted order is the optimum.
- In few dimensions, the optimal plan between clusters is split among their parts. The clusters are
  the boxes of two k-d trees. From one cluster a side, they are halved until they are the points
  themselves, and the problem between their centres of mass is solved on the way.
- For any other costs, the dual values of a sample of the points are extended to all of them.
"""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace

import numpy as np

from dlp.certify.transport import Arcs
from dlp.model.block import Floats, Integers
from dlp.monitoring.deadline import StoppedError, heed
from dlp.monitoring.monitor import Monitor
from dlp.network import flow_kernels, tuning
from dlp.network.generation import Generation
from dlp.network.matrices import DenseCosts
from dlp.network.merging import Merged, sink_duals, source_duals
from dlp.network.pairs import Pairs, TiledSinks, on_the_driver
from dlp.network.pivots import ship_greedily
from dlp.network.points import Distances, cuts_at, depth_for, kd_order
from dlp.network.problem import TransportProblem
from dlp.network.simplex import Flow, offered, pruned, width


def start_with_all(problem: TransportProblem, table: Floats) -> Flow:
    """A working set of all the allowed pairs. If none is forbidden, the flow meets every mass."""
    sources, sinks, costs, potentials = flow_kernels.allowed_arcs(table)
    starts = sources.searchsorted(np.arange(len(table) + 1))
    # The heaviest source comes last, with a little to spare, so that all rounding falls on it.
    order, unmet, x = problem.a.argsort(kind="stable"), problem.masses, np.zeros(costs.size)
    last = order[-1]
    unmet[last] += (spare := tuning.DUST * unmet[last])
    flow_kernels.ship_cheapest(starts, sinks, costs, potentials, order, unmet, x)
    unmet[last] = unmet[last] - spare if unmet[last] > 2 * spare else 0.0
    arcs = Arcs(sources, sinks, costs)
    return Flow(problem.pairs.shape, arcs, x, x > 0, unmet > 0, unmet, potentials)


def start_in_order(problem: TransportProblem, costs: Distances) -> Flow:
    """The north-west corner rule. Each arc of its staircase brings in one further point."""
    pairs, (n, m) = problem.pairs, problem.pairs.shape
    left = np.argsort(costs.X[pairs.sources, 0], kind="stable")
    right = np.argsort(costs.Y[pairs.sinks, 0], kind="stable")
    ends = np.concatenate([np.cumsum(problem.a[left])[:-1], np.cumsum(problem.b[right])[:-1]])
    next_source = np.argsort(ends, kind="stable") < n - 1
    sources = left[np.cumsum(np.append(0, next_source))]
    sinks = right[np.cumsum(np.append(0, ~next_source))]
    arcs = Arcs(sources, sinks, costs.between(pairs.sources[sources], pairs.sinks[sinks]))

    u, v, rises = np.empty(n), np.empty(m), np.diff(arcs.costs)
    u[left] = np.cumsum(np.append(arcs.costs[0], rises[next_source]))
    v[right] = np.cumsum(np.append(0.0, rises[~next_source]))
    return Flow.greedy(problem.a, problem.b, arcs, u, v)


@dataclass(frozen=True)
class _Clusters:
    """The clusters of one side, at some depth of its k-d tree."""

    cuts: Integers
    masses: Floats
    centres: Floats


class _Side:
    def __init__(self, points: Floats, masses: Floats) -> None:
        self.depth = depth_for(masses.size)
        self.order = kd_order(points, self.depth)
        self._points, self._masses = points[self.order], masses[self.order]

    def merged(self, clusters: _Clusters) -> Merged:
        """The points in this side's order, with the clusters as their nodes."""
        nodes = np.repeat(np.arange(clusters.masses.size), np.diff(clusters.cuts))
        return Merged(self._masses, np.arange(nodes.size), nodes, clusters.cuts[:-1])

    def at(self, depth: int) -> _Clusters:
        cuts = cuts_at(self._masses.size, depth)
        masses = np.add.reduceat(self._masses, cuts[:-1])
        shares = self._masses / np.repeat(masses, np.diff(cuts))
        return _Clusters(cuts, masses, np.add.reduceat(shares[:, None] * self._points, cuts[:-1]))


def start_from_clusters(problem: TransportProblem, costs: Distances, monitor: Monitor) -> Flow:
    pairs, metric = problem.pairs, costs.metric
    monitor.note("clustering {:,} and {:,} points".format(*pairs.shape))
    sides = _Side(costs.X[pairs.sources], problem.a), _Side(costs.Y[pairs.sinks], problem.b)
    clusters = [side.at(0) for side in sides]
    deepest = max(side.depth for side in sides)
    only = np.zeros(1, np.int64)
    arc = Arcs(only, only, _between(clusters, metric).between(only, only))
    flow = Flow.greedy(clusters[0].masses, clusters[0].masses, arc, arc.costs, np.zeros(1))
    try:
        for depth in range(1, deepest + 1):
            for which, side in enumerate(sides):
                if depth <= side.depth:
                    heed()
                    coarse, clusters[which] = clusters[which], side.at(depth)
                    between = _between(clusters, metric)
                    flow = _halved(flow, which, coarse, clusters[which], between)
            if depth == deepest:
                break
            if max(flow.shape) >= tuning.COARSEST and not monitor.stopped:
                flow = _solved(flow, problem, clusters, metric, monitor)
            flow = pruned(flow, tuning.INHERITED * width(flow.shape))
    except StoppedError:
        return _shared_out(flow, sides, clusters, problem, costs)

    sources, sinks = (side.order for side in sides)
    potentials = np.empty(flow.potentials.size)
    potentials[np.concatenate([sources, sources.size + sinks])] = flow.potentials
    arcs = Arcs(sources[flow.arcs.sources], sinks[flow.arcs.sinks], flow.arcs.costs)
    return replace(flow, arcs=arcs, potentials=potentials)


def _solved(
    flow: Flow, problem: TransportProblem, clusters: list[_Clusters], metric: int, monitor: Monitor
) -> Flow:
    monitor.note("solving between {:,} and {:,} clusters".format(*flow.shape))
    with on_the_driver(_between(clusters, metric), problem.pairs.threads) as between:
        coarser = replace(problem, pairs=between, a=clusters[0].masses, b=clusters[1].masses)
        return Generation(coarser, flow, None, monitor).run().flow


def _shared_out(
    flow: Flow,
    sides: tuple[_Side, _Side],
    clusters: list[_Clusters],
    problem: TransportProblem,
    costs: Distances,
) -> Flow:
    """The flow between clusters as one between their points, when no time is left to halve them."""
    used, pairs = flow.on(flow.x > 0), problem.pairs
    first, tails, x = sides[0].merged(clusters[0]).split(used.arcs.sources, used.x)
    second, heads, x = sides[1].merged(clusters[1]).split(used.arcs.sinks[first], x)
    sources, sinks = sides[0].order[tails[second]], sides[1].order[heads]
    arcs = Arcs(sources, sinks, costs.between(pairs.sources[sources], pairs.sinks[sinks]))
    nothing = np.zeros(sum(pairs.shape))
    return Flow(pairs.shape, arcs, x, x > 0, nothing > 0, nothing, nothing)


def _between(clusters: list[_Clusters], metric: int) -> Distances:
    return Distances(clusters[0].centres, clusters[1].centres, metric)


def _halved(flow: Flow, side: int, coarse: _Clusters, fine: _Clusters, costs: Distances) -> Flow:
    """Both halves of each cluster on one side inherit its arcs, and share out its flow."""
    firsts = np.searchsorted(fine.cuts, coarse.cuts)
    first, second = firsts[:-1], firsts[1:] - 1  # the same, if the cluster is a single point
    swap = fine.masses[second] < fine.masses[first]
    light, heavy = np.where(swap, second, first), np.where(swap, first, second)
    own, other = (flow.arcs.sources, flow.arcs.sinks)[:: 1 - 2 * side]

    def arcs_of(half: Integers) -> Arcs:
        sources, sinks = (half[own], other)[:: 1 - 2 * side]
        return Arcs(sources, sinks, costs.between(sources, sinks))

    # The lighter half takes its share first, so that rounding falls on the heavier. It takes the
    # arcs that suit it best, which splits at most one, and so the flow stays on a forest.
    to_light, to_heavy = arcs_of(light), arcs_of(heavy)
    used = np.flatnonzero(flow.x)
    used = used[np.argsort(to_light.costs[used] - to_heavy.costs[used], kind="stable")]
    carried = np.bincount(own[used], flow.x[used], light.size)
    shares = np.where(light == heavy, 0.0, fine.masses[light] * (carried / coarse.masses))
    taken, x_light = np.empty(used.size), np.zeros(flow.x.size)
    unmet = np.concatenate([shares, flow.x[used]])
    ship_greedily(own[used], light.size + np.arange(used.size), unmet, taken)
    x_light[used] = taken

    two = (light != heavy)[own]
    arcs, x = Arcs.join([to_light[two], to_heavy]), np.concatenate([x_light[two], flow.x - x_light])
    duals = [flow.u, flow.v]
    own, other = (arcs.sources, arcs.sinks)[:: 1 - 2 * side]
    duals[side] = np.full(fine.masses.size, np.inf)
    np.minimum.at(duals[side], own, arcs.costs - duals[1 - side][other])
    nothing = np.zeros(sum(costs.shape))
    potentials = np.concatenate([duals[0], -duals[1]])
    return Flow(costs.shape, arcs, x, x > 0, nothing > 0, nothing, potentials)


def start_from_samples(problem: TransportProblem, monitor: Monitor) -> Flow:
    pairs, (n, m) = problem.pairs, problem.pairs.shape
    size = max(n, m) // tuning.SAMPLE_RATIO
    sinks, v = np.arange(m), np.zeros(m)
    # Two samples would share few of a sparse matrix's pairs.
    tiled = isinstance(pairs.against, TiledSinks)
    if tiled and size >= tuning.SMALLEST_SAMPLE and not monitor.stopped:
        rng = np.random.default_rng(size)
        (sources, a), (chosen, b) = _sample(problem.a, size, rng), _sample(problem.b, size, rng)
        with _at_hand(pairs.among(sources, chosen)) as between:
            coarser = replace(problem, pairs=between, a=a, b=b)
            flow = start_from_samples(coarser, monitor)
            monitor.note(f"solving between samples of {a.size:,} and {b.size:,} points")
            solved = Generation(coarser, flow, None, monitor).run()
        if solved.shortage is None:
            sinks, v = chosen, solved.flow.v

    # Each side's values are the largest that the other's allow.
    if sinks.size < m or v.any():
        monitor.note(f"extending the dual values to {n:,} and {m:,} points")
    u = source_duals(pairs.among(np.arange(n), sinks), v)
    if sinks.size < m or not v.any():
        v = sink_duals(pairs, u)
    return _greedy(problem, u, v)


def _greedy(problem: TransportProblem, u: Floats, v: Floats) -> Flow:
    """A first working set: the best arcs at these dual values, each filled in turn."""
    offer = problem.pairs.price(u, v, offered(problem.pairs.shape, tuning.KEPT))
    u = np.where(offer.floors < np.inf, u + offer.floors, 0.0)

    # The sources that would lose most by their second choice are the first to get their first.
    arcs = offer.arcs
    rank = arcs.costs - u[arcs.sources] - v[arcs.sinks]
    best = np.diff(arcs.sources, prepend=-1) > 0
    regret = np.where(np.append(best[1:], True), np.inf, np.roll(rank, -1))
    heed()
    order = np.argsort(np.where(best, -regret, rank), kind="stable")
    heed()
    return Flow.greedy(problem.a, problem.b, arcs[order], u, v)


def _at_hand(pairs: Pairs) -> AbstractContextManager[Pairs]:
    """The same pairs, held on the driver if they are few, so that each cost is read only once."""
    if pairs.sources.size * pairs.sinks.size > tuning.HELD_PAIRS:
        return nullcontext(pairs)
    return on_the_driver(DenseCosts(pairs.read(), flipped=False), pairs.threads)


def _sample(masses: Floats, size: int, rng: np.random.Generator) -> tuple[Integers, Floats]:
    """At most `size` points, with masses that stand for those of all, and have the same total."""
    if masses.size <= size:
        return np.arange(masses.size), masses
    # Heavy points decide the cost, but the dual values of light ones must be found too.
    chances = masses + masses.mean()
    # Points that come in an order gain by evenly spaced draws. A draw at random within each space
    # keeps a period in that order from biasing the sample.
    totals = np.cumsum(chances)
    draws = (np.arange(size) + rng.random(size)) * (totals[-1] / size)
    chosen, counts = np.unique(np.searchsorted(totals[:-1], draws), return_counts=True)
    weights = counts * masses[chosen] / chances[chosen]
    return chosen, weights * (masses.sum() / weights.sum())
