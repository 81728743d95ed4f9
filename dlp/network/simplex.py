"""A basic flow on a working set of arcs: the simplex method on it, and changes to the set."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dlp.certify.transport import DUAL_ROUNDING, Arcs
from dlp.model.block import Flags, Floats, Integers
from dlp.monitoring.deadline import heed
from dlp.network import flow_kernels, tuning
from dlp.network import pivots as network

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

    @property
    def has_all_pairs(self) -> bool:
        return self.arcs.size == self.shape[0] * self.shape[1]

    @property
    def falls_short(self) -> bool:
        return bool(np.count_nonzero(self.unmet))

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
    basis = _Basis(flow)
    arcs, nodes = basis.chosen.size, basis.free.size
    batch = max(8, int(BATCH * math.sqrt(arcs)))
    work = WORK_BETWEEN_PLANTINGS * (arcs + nodes)
    total = start = 0
    while not stopped() and total < MOST_PIVOTS * nodes:
        pivots, size, left = 0, float(typical), work
        while left > 0:
            # A call must get round all the arcs to find that none is attractive.
            given = min(left, max(WORK_BETWEEN_CHECKS, 2 * arcs))
            pivots, start, size, spare = network.pivot(
                basis.tree,
                basis.tails,
                basis.heads,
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
    return basis.flow(), total


class _Basis:
    """The tree on a flow's `free` nodes and `chosen` arcs, which it numbers anew."""

    def __init__(self, flow: Flow) -> None:
        arcs, self._given = flow.arcs, flow
        free, self._sources, chosen, self._ends, basic = flow_kernels.with_a_choice(
            flow.shape[0], arcs.sources, arcs.sinks, flow.x, flow.basic, flow.roots
        )
        self.free, self.chosen = free, chosen
        self.costs = arcs.costs if chosen.size == arcs.size else arcs.costs[chosen]
        self.tree, self._position = network.Tree.empty(free.size), np.empty(free.size, np.uint32)
        self.tails, self.heads = np.empty(chosen.size, np.uint32), np.empty(chosen.size, np.uint32)
        x = flow.x[chosen[basic]]
        self._plant(basic, x, flow.roots[free], flow.unmet[free], flow.potentials[free])

    def replant(self) -> None:
        self._plant(*flow_kernels.forest_of(self.tree, self._position))

    def _plant(
        self, basic: Integers, x: Floats, roots: Flags, unmet: Floats, potentials: Floats
    ) -> None:
        forest = self._sources, basic, self._ends, self.costs, x, roots, unmet, potentials
        network.plant(self.tree, self._position, *forest, self.tails, self.heads)

    def flow(self) -> Flow:
        """The whole flow, in new arrays."""
        given, arcs = self._given, self._given.arcs
        x, basic, roots = given.x.copy(), given.basic.copy(), given.roots.copy()
        unmet, potentials = given.unmet.copy(), given.potentials.copy()
        flow_kernels.put_back(
            self.tree, self._position, self.free, self.chosen, x, basic, roots, unmet, potentials
        )
        if self.chosen.size < arcs.size:
            left_out = np.ones(arcs.size, np.bool_)
            left_out[self.chosen] = False
            bound = arcs[left_out]
            potentials[bound.sources] = bound.costs + potentials[given.shape[0] + bound.sinks]
        return Flow(given.shape, arcs, x, basic, roots, unmet, potentials)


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
    if flow_kernels.are_in_order(flow.arcs.sources, flow.arcs.sinks, flow.shape[1]):
        return flow
    heed()
    return flow.on(np.argsort(_keys(flow.arcs, flow), kind="stable"))


def absent(arcs: Arcs, flow: Flow) -> Arcs:
    """The distinct arcs that are not in the flow's set, which must be `in_order`."""
    heed()
    keys, first = np.unique(_keys(arcs, flow), return_index=True)
    present = np.append(_keys(flow.arcs, flow), -1)
    return arcs[first[present[np.searchsorted(present[:-1], keys)] != keys]]
