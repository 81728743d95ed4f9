"""Leaving out points without mass, taking repeated points as one, and putting them all back.

Copies of a point tie in every choice, so each round would find the same few of them.
"""

from dataclasses import dataclass, replace

import numpy as np

from dlp.certify.transport import Arcs, TransportPlan
from dlp.model.block import Floats, Integers
from dlp.network import tuning
from dlp.network.pairs import Pairs, on_the_driver
from dlp.network.pivots import share_out
from dlp.network.points import Distances


@dataclass(frozen=True)
class Merged:
    """The points of one side as nodes."""

    masses: Floats  # of all the points
    points: Integers  # those with mass
    nodes: Integers  # for each of those
    leaders: Integers  # a point for each node, rising

    @classmethod
    def of(cls, masses: Floats, places: Floats | None) -> "Merged":
        points = masses.nonzero()[0]
        own = np.arange(points.size)
        if places is None:
            return cls(masses, points, own, points)
        copied = _first_copies(places[points])
        return cls(masses, points, (np.cumsum(copied == own) - 1)[copied], points[copied == own])

    @property
    def totals(self) -> Floats:
        return np.bincount(self.nodes, self.masses[self.points]).astype(np.float64, copy=False)

    def spread(self, values: Floats) -> Floats:
        """Each point's node's value, or 0 if it has no mass."""
        spread = np.zeros(self.masses.size)
        spread[self.points] = values[self.nodes]
        return spread

    def split(self, nodes: Integers, x: Floats) -> tuple[Integers, Integers, Floats]:
        """For flows at these nodes, the shares of their points: which flow, whose, and how much."""
        if self.leaders.size == self.points.size:
            return np.arange(x.size), self.points[nodes], x
        order = np.argsort(nodes, kind="stable")
        parts = np.lexsort((self.masses[self.points], self.nodes))  # rounding falls on the heaviest
        points, most = self.points[parts], x.size + parts.size
        found = np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most)
        count = share_out(nodes[order], x[order], self.nodes[parts], self.masses[points], *found)
        return order[found[0][:count]], points[found[1][:count]], found[2][:count]


def restored(plan: TransportPlan, sources: Merged, sinks: Merged) -> TransportPlan:
    """The plan between all points. Those without mass get the dual value 0."""
    a, b = sources.masses, sinks.masses
    first, tails, x = sources.split(plan.arcs.sources, plan.x)
    second, heads, x = sinks.split(plan.arcs.sinks[first], x)
    arcs = Arcs(tails[second], heads, plan.arcs.costs[first[second]])
    real = x > tuning.DUST * np.minimum(a[arcs.sources], b[arcs.sinks])

    u, v = sources.spread(plan.u), sinks.spread(plan.v)
    return replace(plan, a=a, b=b, arcs=arcs[real], x=x[real], u=u, v=v)


def with_all_duals(plan: TransportPlan, pairs: Pairs, leaders: Integers) -> TransportPlan:
    """The plan, with the largest feasible dual values for the points without mass."""
    a, b, u, v = plan.a, plan.b, plan.u.copy(), plan.v.copy()
    if not b.all():
        v[b == 0] = sink_duals(pairs.among(leaders, np.flatnonzero(b == 0)), u[leaders])
    if not a.all():
        u[a == 0] = source_duals(pairs.among(np.flatnonzero(a == 0), np.arange(b.size)), v)
    return replace(plan, u=u, v=v)


def _first_copies(places: Floats) -> Integers:
    """For each point, the first that lies at the same place."""
    bits = (places + 0.0).view(np.uint64)  # without -0
    factors = np.random.default_rng(0).integers(1 << 63, size=places.shape[1], dtype=np.uint64)
    hashes, own = (bits ^ (bits >> 32)) @ (factors | 1), np.arange(len(places))
    if np.diff(np.sort(hashes)).all():
        return own
    _, first, which = np.unique(hashes, return_index=True, return_inverse=True)
    return np.where((places == places[first[which]]).all(axis=1), first[which], own)


def source_duals(pairs: Pairs, v: Floats) -> Floats:
    """The c-transform: the largest u that v allows. A source with no allowed pair gets 0."""
    return _finite(pairs.floors(np.zeros(pairs.shape[0]), v))


def sink_duals(pairs: Pairs, u: Floats) -> Floats:
    """The largest v that u allows. A sink with no allowed pair gets 0."""
    costs = pairs.costs
    if isinstance(costs, Distances) and costs.in_boxes and pairs.table is None:
        # Such a pass skips pairs, so turn it round.
        flipped = Distances(costs.Y[pairs.sinks], costs.X[pairs.sources], costs.metric)
        with on_the_driver(flipped, pairs.threads) as turned:
            return source_duals(turned, u)
    floors = pairs.price(u, np.zeros(pairs.shape[1]), 1).sink_floors
    assert floors is not None
    return _finite(floors)


def _finite(floors: Floats) -> Floats:
    return np.where(floors < np.inf, floors, 0.0)
