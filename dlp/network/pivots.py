"""The primal network simplex method, on a bipartite graph without capacities.

The basis is a forest. Each of its trees hangs by an artificial arc from one further node, the top.
That arc's flow is what the tree's root has yet to send or to receive, and its cost is the root's
dual value. Every arc points from a source to a sink, so a source's arc to its parent points up.

The basis is *strongly feasible* (Cunningham): an arc without flow points up. That rules out
cycling. No arc ever carries more than the lesser mass at its ends, so rounding leaves each node
balanced relative to its own mass, however widely the masses are spread.

Nodes are renumbered in preorder at each call, so that a subtree mostly lies together in memory.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dlp.model.block import Flags, Floats, Integers
from dlp.support.jit import kernel

Nodes = NDArray[np.uint32]
"""Unsigned, so that Numba does not test whether an index counts backwards."""

_signed: Any = np.int64


class Tree(NamedTuple):
    """By position in the preorder as planted. The top is at 0."""

    parent: Nodes
    following: Nodes  # in preorder, which is circular
    preceding: Nodes
    last: Nodes  # of its subtree, in preorder
    size: NDArray[np.int32]  # of its subtree
    is_source: Flags
    arc: NDArray[np.int32]  # to its parent, or -1 if that is artificial
    flow: Floats  # on that arc
    potential: Floats  # u for a source, and -v for a sink

    @classmethod
    def empty(cls, nodes: int) -> "Tree":
        links, counts = np.zeros((4, nodes + 1), np.uint32), np.zeros((2, nodes + 1), np.int32)
        is_source, flow = np.zeros(nodes + 1, np.bool_), np.zeros(nodes + 1)
        parent, following, preceding, last = links[0], links[1], links[2], links[3]
        return cls(
            parent, following, preceding, last, counts[0], is_source, counts[1], flow, flow.copy()
        )


@kernel
def plant(
    tree: Tree,
    position: Nodes,
    sources: int,
    basic: Integers,
    ends: Nodes,
    costs: Floats,
    flows: Floats,
    roots: Flags,
    unmet: Floats,
    potentials: Floats,
    tails: Nodes,
    heads: Nodes,
) -> None:
    """Fill in the tree of the `basic` arcs, each node's `position` in it, and those of all arcs.

    Nodes below `sources` are sources. A row of `ends` has both nodes of an arc, and `flows` are
    those of the basic ones. A tree without one of the `roots` gets its first node as one, which is
    a source if it has any. A root keeps its potential. The other potentials are summed with
    compensation, so that each is rounded once, however deep it lies.
    """
    nodes = position.size
    first, onward = np.empty(nodes, np.int64), np.empty(2 * basic.size, np.int64)
    stack, reached_by = np.empty(nodes, np.int64), np.empty(nodes, np.int64)
    low = np.empty(nodes + 1)
    for node in range(nodes):
        first[node], position[node] = -1, 0
    for link in range(onward.size):
        node = ends[basic[link >> 1], link & 1]
        onward[link], first[node] = first[node], link

    at = 0
    for turn in range(2 * nodes):
        root = turn if turn < nodes else turn - nodes
        height = 1 if position[root] == 0 and (roots[root] or turn >= nodes) else 0
        stack[0], reached_by[0] = root, -1
        while height:
            height, at = height - 1, at + 1
            node, link = stack[height], reached_by[height]
            position[node], tree.is_source[at], tree.size[at] = at, node < sources, 1
            if link < 0:
                tree.parent[at], tree.arc[at], tree.flow[at] = 0, -1, unmet[node]
                tree.potential[at], low[at] = potentials[node], 0.0
            else:
                above, k = position[ends[basic[link >> 1], link & 1]], link >> 1
                tree.parent[at], tree.arc[at], tree.flow[at] = above, basic[k], flows[k]
                high, cost = tree.potential[above], costs[basic[k]]
                step = cost if node < sources else -cost
                total = high + step
                part = total - high
                error = low[above] + ((high - (total - part)) + (step - part))
                tree.potential[at] = total + error
                low[at] = error - (tree.potential[at] - total)
            link = first[node]
            while link >= 0:
                other = ends[basic[link >> 1], 1 - (link & 1)]
                if position[other] == 0 and (other < sources or flows[link >> 1] > 0):
                    stack[height], reached_by[height] = other, link
                    height += 1
                link = onward[link]

    tree.size[0], tree.potential[0] = 1, 0.0
    for at in range(nodes, -1, -1):
        tree.last[at] = at + tree.size[at] - 1
        tree.following[at] = at + 1 if at < nodes else 0
        tree.preceding[at] = at - 1 if at else nodes
        if at:
            tree.size[tree.parent[at]] += tree.size[at]
    for arc in range(costs.size):
        tails[arc], heads[arc] = position[ends[arc, 0]], position[ends[arc, 1]]


@kernel
def pivot(
    tree: Tree,
    tails: Nodes,
    heads: Nodes,
    costs: Floats,
    start: int,
    batch: int,
    threshold: float,
    rounding: float,
    typical: float,
    pivots: int,
    work: int,
) -> tuple[int, int, float, int]:
    """Pivot until no arc is attractive, or `work` arcs and nodes have been visited.

    The best of the next `batch` arcs enters, from `start` on. Its reduced cost must lie below
    -`threshold` by more than its error, which is `rounding` times its potentials at first, and
    grows as updates round those and the `typical` ones between them.
    `pivots` were made since the tree was planted. Returns what a further call goes on from, which
    is `pivots`, `start` and `typical`, and then the work that is left.
    """
    potential, arcs = tree.potential, costs.size
    fruitless, relative = 0, rounding * (1.0 + pivots) ** 0.5
    absolute = threshold + relative * typical if pivots else threshold
    while fruitless < arcs and work > 0:
        stop = start + batch if start + batch < arcs else arcs
        entering, least = -1, -absolute
        for arc in range(np.uint64(start), np.uint64(stop)):
            u, minus_v = potential[tails[arc]], potential[heads[arc]]
            reduced = costs[arc] - u + minus_v
            if reduced < least and reduced + relative * (abs(u) + abs(minus_v)) < -absolute:
                entering, least = _signed(arc), reduced
        fruitless, work = fruitless + stop - start, work - (stop - start)
        start = stop if stop < arcs else 0
        if entering >= 0:
            work -= _exchange(tree, entering, tails[entering], heads[entering], least)
            pivots, fruitless = pivots + 1, 0
            typical = typical if typical > -least else -least
            relative = rounding * (1.0 + pivots) ** 0.5
            absolute = threshold + relative * typical
    return pivots, start, typical, work


@kernel
def _exchange(tree: Tree, arc: int, tail: int, head: int, reduced: float) -> int:
    """Let the arc enter the basis. Returns the number of nodes visited."""
    parent, size, flow, is_source = tree.parent, tree.size, tree.flow, tree.is_source

    # Of the arcs that block, the last leaves, going round from the apex in the arc's direction.
    left, right, left_block, right_block = tail, head, tail, head
    left_room, right_room, visited = np.inf, np.inf, 0
    while left != right:
        visited += 2
        if size[left] < size[right]:
            if is_source[left] and flow[left] < left_room:
                left_room, left_block = flow[left], left
            left = parent[left]
        else:
            if not is_source[right] and flow[right] <= right_room:
                right_room, right_block = flow[right], right
            right = parent[right]
    apex = left
    if right_room <= left_room:
        step, leaving, inner, outer, shift = right_room, right_block, head, tail, -reduced
    else:
        step, leaving, inner, outer, shift = left_room, left_block, tail, head, reduced

    # The subtree below the leaving arc moves from the inner end's side to the outer end's.
    moved, node, change = size[leaving], inner, 0
    signed = step if inner == tail else -step
    while node != apex:
        flow[node] += -signed if is_source[node] else signed
        size[node] -= change
        if node == leaving:
            change = moved
        node = parent[node]
    node = outer
    while node != apex:
        flow[node] += signed if is_source[node] else -signed
        size[node] += moved
        node = parent[node]
    end = _rehang(tree, leaving, inner, outer, arc, step)

    # Only differences of potentials matter, so the smaller part shifts.
    node, count = inner, _signed(moved)
    if 2 * moved > size[0]:
        node, count, shift = tree.following[end], size[0] - moved, -shift
    following, potential = tree.following, tree.potential
    for _ in range(count):
        potential[node] += shift
        node = following[node]
    return visited + count


@kernel
def _rehang(tree: Tree, leaving: int, inner: int, outer: int, arc: int, flow: float) -> int:
    """Cut off the subtree of `leaving`, and hang it from `outer` by its node `inner`.

    Returns the subtree's new last node.
    """
    parent, following, preceding, last, size = tree[:5]
    before, end, moved = preceding[leaving], last[leaving], size[leaving]
    following[before], preceding[following[end]] = following[end], before
    node = parent[leaving]
    while last[node] == end:  # the top is its own parent
        last[node], node = before, parent[node]

    # The path from `inner` up to `leaving` turns over. In the new preorder each of its nodes comes
    # after its former child's subtree, with what stood before and after that subtree.
    child, end = inner, last[inner]
    child_last, before, after = end, preceding[inner], following[end]
    above, below = outer, 0
    while True:
        node = parent[child]
        parent[child], above = above, child
        tree.arc[child], arc = arc, tree.arc[child]
        tree.flow[child], flow = flow, tree.flow[child]
        size[child], below = moved - below, size[child]
        if child == leaving:
            break
        node_before, node_last = preceding[node], last[node]
        following[end], preceding[node] = node, end
        end = before
        if node_last != child_last:
            following[end], preceding[after] = after, end
            end, after = node_last, following[node_last]
        child, child_last, before = node, node_last, node_before
    while child != outer:
        last[child], child = end, parent[child]

    following[end], preceding[following[outer]] = following[outer], end
    following[outer], preceding[inner] = inner, outer
    node = outer
    while last[node] == outer:
        last[node], node = end, parent[node]
    return end


@kernel
def ship_greedily(tails: Integers, heads: Integers, unmet: Floats, flows: Floats) -> None:
    """Send all that can be sent along each arc in turn. The arcs that get flow form a forest."""
    for arc in range(flows.size):
        sent, received = unmet[tails[arc]], unmet[heads[arc]]
        flows[arc] = sent if sent < received else received
        unmet[tails[arc]], unmet[heads[arc]] = sent - flows[arc], received - flows[arc]


@kernel
def share_out(
    nodes: Integers,
    flows: Floats,
    owners: Integers,
    masses: Floats,
    arcs: Integers,
    parts: Integers,
    shares: Floats,
) -> int:
    """Split the flows at each node among its parts, by the north-west corner rule.

    Arcs come in order of their `nodes`, and parts in order of their `owners`, whose last part takes
    whatever is left. Each share is listed with its arc and its part. Returns how many there are.
    """
    count, part, room = 0, 0, masses[0]
    for arc in range(flows.size):
        left = flows[arc]
        while left > 0:
            is_last = part + 1 == masses.size or owners[part + 1] != owners[part]
            if owners[part] < nodes[arc] or (room == 0 and not is_last):
                part, room = part + 1, masses[part + 1]
                continue
            share = left if is_last or left < room else room
            arcs[count], parts[count], shares[count] = arc, part, share
            count, left, room = count + 1, left - share, room - share
    return count
