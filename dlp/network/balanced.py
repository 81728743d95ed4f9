"""An LP on a bipartite graph as a transport problem with equal totals, and a plan back.

Each row gets a mass: its lower bound if it has no upper one, and otherwise the upper one. What its
edges to other such masses do not carry goes to the *ground*, a further node on the other side. The
way there is the row's slack, a loop, or an edge to a row that may exceed its mass: the cheapest.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from dlp.certify.transport import TransportPlan
from dlp.model.block import Floats, Integers
from dlp.model.vector import SparseVector
from dlp.network import tuning
from dlp.network.graph import BipartiteGraph
from dlp.network.matrices import DenseCosts, SparseCosts
from dlp.network.pairs import Costs


@dataclass(frozen=True)
class Balanced:
    graph: BipartiteGraph
    sources: Integers  # rows, which the ground follows if there is one
    sinks: Integers
    a: Floats
    b: Floats
    costs: Costs
    pairs: Integers  # for each column, source * sinks + sink, or -1 for a loop
    grounding: Integers  # for each row, the column that is its way to the ground, or -1

    @classmethod
    def of(cls, graph: BipartiteGraph) -> "Balanced | None":
        """None if nothing has to move, or if a column is profitable without limit."""
        (first, second), c, open_ended = graph.ends, graph.costs, graph.most == np.inf
        masses = np.where(open_ended, graph.least, graph.most)
        if not masses.any() or (open_ended[first] & open_ended[second] & (c < 0)).any():
            return None
        is_source = graph.left if 2 * graph.left.sum() >= graph.left.size else ~graph.left
        sources, sinks = np.flatnonzero(is_source), np.flatnonzero(~is_source)
        a, b = masses[sources], masses[sinks]
        prices, grounding = _ways_to_ground(graph)
        balanced = math.isclose(math.fsum(a), math.fsum(b), rel_tol=tuning.LEAST_ROUNDING)
        if grounded := (prices < np.inf).any() or not balanced:
            # With mass to spare, the two grounds trade at no cost, so their duals add up to 0.
            a, b = np.append(a, masses.sum() + b.sum()), np.append(b, masses.sum() + a.sum())

        places = np.empty(masses.size, np.int64)
        places[sources], places[sinks] = np.arange(sources.size) * b.size, np.arange(sinks.size)
        keys = pairs = places[first]
        pairs += places[second]
        if grounded:
            pairs[first == second] = -1
            to_ground = places + np.where(is_source, b.size - 1, (a.size - 1) * b.size)
            keys = np.concatenate([pairs[pairs >= 0], to_ground, [a.size * b.size - 1]])
            c = np.concatenate([c[pairs >= 0], prices, [0.0]])
        return cls(
            graph, sources, sinks, a, b, _cheapest(keys, c, a.size, b.size), pairs, grounding
        )

    def x(self, plan: TransportPlan) -> SparseVector:
        arcs, costs = plan.arcs, self.graph.costs
        keys = arcs.sources * self.b.size + arcs.sinks
        # Of parallel columns, the cheapest carries the flow.
        columns = np.flatnonzero(np.isin(self.pairs, keys))
        columns = columns[np.argsort(costs[columns], kind="stable")]
        present, first = np.unique(self.pairs[columns], return_index=True)

        n, m = self.sources.size, self.sinks.size
        used, between = np.full(arcs.size, -1), (arcs.sources < n) & (arcs.sinks < m)
        used[between] = columns[first][np.searchsorted(present, keys[between])]
        for rows, own, other in (
            (self.sources, arcs.sources, arcs.sinks == m),
            (self.sinks, arcs.sinks, arcs.sources == n),
        ):
            grounded = other & (own < rows.size)
            used[grounded] = self.grounding[rows[own[grounded]]]
        columns, which = np.unique(used[used >= 0], return_inverse=True)
        return SparseVector(
            costs.size, columns, np.bincount(which, plan.x[used >= 0]).astype(float)
        )

    def y(self, u: Floats, v: Floats) -> Floats:
        """The rows' dual values, or their ray, from the nodes'."""
        y, n, m = np.empty(self.graph.left.size), self.sources.size, self.sinks.size
        y[self.sources], y[self.sinks] = u[:n] + v[m:].sum(), v[:m] + u[n:].sum()
        return y / self.graph.entries


def _ways_to_ground(graph: BipartiteGraph) -> tuple[Floats, Integers]:
    """For each row, the cost of its cheapest way, and that way's column unless it is the slack."""
    (first, second), open_ended = graph.ends, graph.most == np.inf
    prices = np.where(~open_ended & (graph.least < graph.most), 0.0, np.inf)
    ways = [
        np.flatnonzero(open_ended[second] | (first == second)),
        np.flatnonzero(open_ended[first]),
    ]
    rows, columns = np.append(first[ways[0]], second[ways[1]]), np.concatenate(ways)
    np.minimum.at(prices, rows, graph.costs[columns])
    cheapest, grounding = graph.costs[columns] == prices[rows], np.full(prices.size, -1)
    grounding[rows[cheapest]] = columns[cheapest]
    return prices, grounding


def _cheapest(keys: Integers, costs: Floats, n: int, m: int) -> Costs:
    """The least cost that is listed for each pair."""
    if n * m <= tuning.DENSE_PAIRS * keys.size:
        matrix = np.full(n * m, np.inf)
        np.minimum.at(matrix, keys, costs)
        return DenseCosts(matrix.reshape(n, m), flipped=False)
    keys, which = np.unique(keys, return_inverse=True)
    least = np.full(keys.size, np.inf)
    np.minimum.at(least, which, costs)
    return SparseCosts(csr_array((least, np.divmod(keys, m)), shape=(n, m)))
