"""A basic flow on a working set of arcs: the simplex method on it, and changes to the set."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dlp.certify.transport import DUAL_ROUNDING, Arcs
from dlp.model.block import Flags, Floats, Integers
from dlp.monitoring.deadline import heed
from dlp.network import pivots as network
from dlp.network import tuning

WORK_BETWEEN_PLANTINGS = 100
"""The tree is rebuilt after so many visits for each node and arc, which adds about a tenth to the
work. That brings subtrees together in memory again, and clears the potentials of rounding."""

WORK_BETWEEN_CHECKS = 30_000_000
"""Limits are heeded after so many visits to nodes and arcs, a fraction of a second."""

BATCH = 0.3
"""Block pricing: BATCH * sqrt(arcs) arcs compete to enter at each pivot."""

MOST_PIVOTS = 1000
"""One call makes at most so many pivots for each node. Tens are usual, so this ends a cycle."""


@dataclass(frozen=True)
class Flow:
    """Nodes are numbered with the sources first. Each tree of basic arcs has at most one root.

    Only a root has mass `unmet`, which it has yet to send or to receive, and a sink is a root only
    if it has some. A root's potential is given, and the others' follow from it.
    """

    shape: tuple[int, int]
    arcs: Arcs
    x: Floats
    basic: Flags
    roots: Flags
    unmet: Floats
    potentials: Floats  # u, and then -v

    @classmethod
    def greedy(cls, a: Floats, b: Floats, arcs: Arcs, u: Floats, v: Floats) -> "Flow":
        """The flow in which each arc in turn carries all that it can."""
        unmet, x = np.concatenate([a, b]), np.empty(arcs.size)
        network.ship_greedily(arcs.sources, a.size + arcs.sinks, unmet, x)
        return cls((a.size, b.size), arcs, x, x > 0, unmet > 0, unmet, np.concatenate([u, -v]))

    @property
    def u(self) -> Floats:
        return self.potentials[: self.shape[0]]

    @property
    def v(self) -> Floats:
        return 0.0 - self.potentials[self.shape[0] :]

    def reduced(self, arcs: Arcs) -> Floats:
        return arcs.costs - self.u[arcs.sources] - self.v[arcs.sinks]

    def on(self, chosen: Flags | Integers) -> "Flow":
        return replace(self, arcs=self.arcs[chosen], x=self.x[chosen], basic=self.basic[chosen])

    def afresh(self) -> "Flow":
        """The same flow with only the used arcs basic, and dual values of zero."""
        zeros = np.zeros(self.potentials.size)
        return replace(self, basic=self.x > 0, roots=self.unmet > 0, potentials=zeros)

    def joined(self, arcs: Arcs) -> "Flow":
        x = np.append(self.x, np.zeros(arcs.size))
        basic = np.append(self.basic, np.zeros(arcs.size, np.bool_))
        return replace(self, arcs=Arcs.join([self.arcs, arcs]), x=x, basic=basic)


def optimise(
    flow: Flow, threshold: float, typical: float, stopped: Callable[[], object]
) -> tuple[Flow, int]:
    """Pivot until no reduced cost lies below -`threshold`, and count the pivots.

    `typical` is the size of the potentials. A source with a single arc has no choice, and takes no
    part: with many sources and few sinks, that is nearly all of them.
    """
    arcs, sources = flow.arcs, flow.shape[0]
    free = np.ones(flow.unmet.size, np.bool_)
    free[:sources] = flow.roots[:sources] | (np.bincount(arcs.sources, minlength=sources) != 1)
    # But each sink keeps one that serves it, since only a source may be a root without unmet mass.
    served_by, used = np.zeros(flow.shape[1], np.int64), np.flatnonzero(flow.x)
    served_by[arcs.sinks[used]] = arcs.sources[used]
    free[served_by] = True
    chosen = np.flatnonzero(free[arcs.sources])
    number = np.cumsum(free) - 1
    both_ends = number[np.stack([arcs.sources[chosen], sources + arcs.sinks[chosen]])]
    basis = _Basis(flow, free, chosen, both_ends.T.astype(np.uint32, order="C"))

    batch = max(8, int(BATCH * math.sqrt(chosen.size)))
    work = WORK_BETWEEN_PLANTINGS * (chosen.size + basis.nodes)
    total = start = 0
    while not stopped() and total < MOST_PIVOTS * basis.nodes:
        tails, heads = basis.position.take(both_ends)
        pivots, size, left = 0, float(typical), work
        while left > 0:
            # A call must get round all the arcs to find that none is attractive.
            given = min(left, max(WORK_BETWEEN_CHECKS, 2 * chosen.size))
            pivots, start, size, spare = network.pivot(
                basis.tree,
                tails,
                heads,
                basis.costs,
                start,
                batch,
                threshold,
                DUAL_ROUNDING,
                size,
                pivots,
                given,
            )
            left = 0 if spare > 0 or stopped() else left - given + spare
        if pivots == 0:
            break
        total += pivots
        basis.replant()

    tree, position = basis.tree, basis.position
    x, basic = flow.x.copy(), flow.basic.copy()
    roots, unmet, potentials = flow.roots.copy(), flow.unmet.copy(), flow.potentials.copy()
    real = tree.arc[position] >= 0
    x[chosen], basic[chosen] = 0.0, False
    in_tree = chosen[tree.arc[position[real]]]
    x[in_tree], basic[in_tree] = tree.flow[position[real]], True
    roots[free], unmet[free] = ~real, np.where(real, 0.0, tree.flow[position])
    potentials[free] = tree.potential[position]
    bound = arcs[~free[arcs.sources]]
    potentials[bound.sources] = bound.costs + potentials[sources + bound.sinks]
    return Flow(flow.shape, arcs, x, basic, roots, unmet, potentials), total


class _Basis:
    """The tree on the `free` nodes and the `chosen` arcs, which it numbers anew."""

    def __init__(self, flow: Flow, free: Flags, chosen: Integers, ends: network.Nodes) -> None:
        self.nodes, self._sources = int(free.sum()), int(free[: flow.shape[0]].sum())
        self.ends, self.costs = ends, flow.arcs.costs[chosen]
        self.tree, self.position = network.Tree.empty(self.nodes), np.empty(self.nodes, np.uint32)
        basic = np.flatnonzero(flow.basic[chosen])
        x = flow.x[chosen[basic]]
        self._plant(basic, x, flow.roots[free], flow.unmet[free], flow.potentials[free])

    def replant(self) -> None:
        tree, position = self.tree, self.position
        arc, x = tree.arc[position], tree.flow[position]
        real, potentials = arc >= 0, tree.potential[position] - tree.potential[0]
        self._plant(arc[real].astype(np.int64), x[real], ~real, x, potentials)

    def _plant(
        self, basic: Integers, x: Floats, roots: Flags, unmet: Floats, potentials: Floats
    ) -> None:
        # A tree without a root gets its first node as one, which is a source if it has any.
        order = np.concatenate([np.flatnonzero(roots), np.arange(self.nodes)])
        ends, costs = self.ends.take(basic, axis=0), self.costs[basic]
        network.plant(
            self.tree, self.position, self._sources, basic, ends, costs, x, order, unmet, potentials
        )


def width(shape: tuple[int, int]) -> float:
    """sqrt(sources * sinks), the unit in which `tuning` counts arcs."""
    return math.sqrt(shape[0] * shape[1])


def driver_bytes(shape: tuple[int, int]) -> int:
    return int(tuning.POINT_BYTES * sum(shape) + tuning.WIDTH_BYTES * width(shape))


def offered(shape: tuple[int, int], count: int) -> int:
    """How many arcs a pass finds for each source. Among few sinks, most have only one of use."""
    return max(3, round(count * shape[1] / width(shape)))


def least(values: Floats, count: float) -> Flags:
    """Flags for so many of the least values."""
    flags = np.full(values.size, values.size <= count)
    if values.size > count:
        flags[np.argpartition(values, int(count))[: int(count)]] = True
    return flags


def pruned(flow: Flow, count: float) -> Flow:
    """The flow with only `count` nonbasic arcs: those with the least reduced costs."""
    heed()
    nonbasic, kept = np.flatnonzero(~flow.basic), flow.basic.copy()
    kept[nonbasic] = least(flow.reduced(flow.arcs[nonbasic]), count)
    return flow.on(kept)


def _keys(arcs: Arcs, flow: Flow) -> Integers:
    return arcs.sources * flow.shape[1] + arcs.sinks


def in_order(flow: Flow) -> Flow:
    heed()
    return flow.on(np.argsort(_keys(flow.arcs, flow), kind="stable"))


def absent(arcs: Arcs, flow: Flow) -> Arcs:
    """The distinct arcs that are not in the flow's set, which must be `in_order`."""
    heed()
    keys, first = np.unique(_keys(arcs, flow), return_index=True)
    present = np.append(_keys(flow.arcs, flow), -1)
    return arcs[first[present[np.searchsorted(present[:-1], keys)] != keys]]
