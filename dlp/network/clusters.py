"""A start for points in few dimensions: the optimal plan between clusters, split among their parts.

The clusters are the boxes of two k-d trees. From one cluster a side, they are halved until they are
the points themselves, and the problem between their centres of mass is solved on the way.
"""

from dataclasses import dataclass, replace

import numpy as np

from dlp.certify.transport import Arcs
from dlp.model.block import Floats, Integers
from dlp.monitoring.deadline import StoppedError, heed
from dlp.monitoring.monitor import Monitor
from dlp.network import tuning
from dlp.network.arc_set import pruned, width
from dlp.network.generation import Generation
from dlp.network.kd_tree import cuts_at, depth_for, kd_order
from dlp.network.level import Level
from dlp.network.merging import Merged
from dlp.network.pairs import on_the_driver
from dlp.network.pivots import ship_greedily
from dlp.network.points import Distances
from dlp.network.simplex import Flow


@dataclass(frozen=True)
class _Clusters:
    """Of one side, at some depth."""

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


def start_from_clusters(level: Level, costs: Distances, monitor: Monitor) -> Flow:
    pairs, metric = level.pairs, costs.metric
    monitor.note("clustering {:,} and {:,} points".format(*pairs.shape))
    sides = _Side(costs.X[pairs.sources], level.a), _Side(costs.Y[pairs.sinks], level.b)
    clusters = [side.at(0) for side in sides]
    shallowest, deepest = sorted(side.depth for side in sides)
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
            # A problem is solved each time that the number of pairs has grown fourfold.
            if depth == deepest or (depth > shallowest and (deepest - depth) % 2):
                continue
            if max(flow.shape) >= tuning.COARSEST and not monitor.stopped:
                flow = _solved(flow, level, clusters, metric, monitor)
            flow = pruned(flow, tuning.INHERITED * width(flow.shape))
    except StoppedError:
        return _shared_out(flow, sides, clusters, level, costs)

    sources, sinks = (side.order for side in sides)
    potentials = np.empty(flow.potentials.size)
    potentials[np.concatenate([sources, sources.size + sinks])] = flow.potentials
    arcs = Arcs(sources[flow.arcs.sources], sinks[flow.arcs.sinks], flow.arcs.costs)
    return replace(flow, arcs=arcs, potentials=potentials)


def _solved(
    flow: Flow, level: Level, clusters: list[_Clusters], metric: int, monitor: Monitor
) -> Flow:
    monitor.note("solving between {:,} and {:,} clusters".format(*flow.shape))
    with on_the_driver(_between(clusters, metric), level.pairs.threads) as between:
        coarser = replace(level, pairs=between, a=clusters[0].masses, b=clusters[1].masses)
        return Generation(coarser, flow, None, monitor).run().flow


def _shared_out(
    flow: Flow,
    sides: tuple[_Side, _Side],
    clusters: list[_Clusters],
    level: Level,
    costs: Distances,
) -> Flow:
    """The flow between clusters as one between their points, when no time is left to halve them."""
    used, pairs = flow.on(flow.x > 0), level.pairs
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
