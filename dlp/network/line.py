"""A start for points on a line, which is the optimum: under a convex cost, mass keeps its order."""

import numpy as np

from dlp.certify.transport import Arcs
from dlp.network.level import Level
from dlp.network.points import Distances
from dlp.network.simplex import Flow


def start_in_order(level: Level, costs: Distances) -> Flow:
    """The north-west corner rule. Each arc of its staircase brings in one further point."""
    pairs, (n, m) = level.pairs, level.pairs.shape
    left = np.argsort(costs.X[pairs.sources, 0], kind="stable")
    right = np.argsort(costs.Y[pairs.sinks, 0], kind="stable")
    ends = np.concatenate([np.cumsum(level.a[left])[:-1], np.cumsum(level.b[right])[:-1]])
    next_source = np.argsort(ends, kind="stable") < n - 1
    sources = left[np.cumsum(np.append(0, next_source))]
    sinks = right[np.cumsum(np.append(0, ~next_source))]
    arcs = Arcs(sources, sinks, costs.between(pairs.sources[sources], pairs.sinks[sinks]))

    u, v, rises = np.empty(n), np.empty(m), np.diff(arcs.costs)
    u[left] = np.cumsum(np.append(arcs.costs[0], rises[next_source]))
    v[right] = np.cumsum(np.append(0.0, rises[~next_source]))
    return Flow.greedy(level.a, level.b, arcs, u, v)
