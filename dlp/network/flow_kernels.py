"""Loops over the arcs of a working set, before and after the pivots.

Arc k goes from node sources[k] to node n + sinks[k], where n is the number of sources.
"""

import numpy as np

from dlp.model.block import Flags, Floats, Integers
from dlp.network.pivots import Nodes, Tree
from dlp.support.jit import block_kernel, kernel


@block_kernel
def allowed_arcs(table: Floats) -> tuple[Integers, Integers, Floats, Floats]:
    """The sources, sinks and costs of the finite entries, in order, and potentials for a start.

    Those are the largest u that v = 0 allows, and then the largest v that this u allows.
    """
    n, m = table.shape
    sources, sinks, costs = np.empty(n * m, np.int64), np.empty(n * m, np.int64), np.empty(n * m)
    potentials, count = np.empty(n + m), 0
    for j in range(m):
        potentials[n + j] = -np.inf
    for i in range(n):
        least = np.inf
        for j in range(m):
            cost = table[i, j]
            sources[count], sinks[count], costs[count] = i, j, cost
            count += cost < np.inf
            least = cost if cost < least else least
        potentials[i] = u = least if least < np.inf else 0.0
        minus_v = potentials[n:]
        for j in range(m):
            minus_v[j] = u - table[i, j] if u - table[i, j] > minus_v[j] else minus_v[j]
    for j in range(m):
        if potentials[n + j] == -np.inf:
            potentials[n + j] = 0.0
    return sources[:count], sinks[:count], costs[:count], potentials


@kernel
def ship_cheapest(
    starts: Integers,
    sinks: Integers,
    costs: Floats,
    potentials: Floats,
    order: Integers,
    unmet: Floats,
    x: Floats,
) -> None:
    """Each source in this order fills the sinks of least reduced cost that still lack mass.

    Source i has the arcs from starts[i] to starts[i + 1]. Those that get flow form a forest.
    """
    n = order.size
    for i in order:
        while unmet[i] > 0:
            best, least = -1, np.inf
            for arc in range(starts[i], starts[i + 1]):
                reduced = costs[arc] + potentials[n + sinks[arc]]
                if reduced < least and unmet[n + sinks[arc]] > 0:
                    best, least = arc, reduced
            if best < 0:
                break
            sent, received = unmet[i], unmet[n + sinks[best]]
            x[best] = sent if sent < received else received
            unmet[i], unmet[n + sinks[best]] = sent - x[best], received - x[best]


@kernel
def are_in_order(sources: Integers, sinks: Integers, m: int) -> bool:
    falls = False
    for arc in range(sources.size - 1):
        falls |= sources[arc] * m + sinks[arc] > sources[arc + 1] * m + sinks[arc + 1]
    return not falls


@kernel
def with_a_choice(
    n: int, sources: Integers, sinks: Integers, x: Floats, basic: Flags, roots: Flags
) -> tuple[Integers, int, Integers, Nodes, Integers]:
    """The part of a flow that pivots can change, which leaves out sources with a single arc.

    Returns its nodes, how many of those are sources, and its arcs. Then, in its own numbers, the
    two ends of each arc, and the basic arcs.
    """
    degree, served_by = np.zeros(roots.size, np.int64), np.zeros(roots.size - n, np.int64)
    for arc in range(x.size):
        degree[sources[arc]] += 1
        if x[arc] != 0:
            served_by[sinks[arc]] = sources[arc]
    # Each sink keeps a source that serves it, since only a source may be a root without unmet mass.
    for source in served_by:
        degree[source] = 0

    free, number, nodes = np.empty(roots.size, np.int64), np.empty(roots.size, np.int64), 0
    arcs = x.size
    for node in range(roots.size):
        if roots[node] or degree[node] != 1:
            free[nodes], number[node] = node, nodes
            nodes += 1
        else:
            number[node], arcs = -1, arcs - 1

    chosen, ends = np.empty(arcs, np.int64), np.empty((arcs, 2), np.uint32)
    in_tree, count, found = np.empty(arcs, np.int64), 0, 0
    for arc in range(x.size):
        tail = number[sources[arc]]
        if tail >= 0:
            chosen[count], ends[count, 0], ends[count, 1] = arc, tail, number[n + sinks[arc]]
            if basic[arc]:
                in_tree[found] = count
                found += 1
            count += 1
    return free[:nodes], number[n], chosen, ends, in_tree[:found]


@kernel
def forest_of(tree: Tree, position: Nodes) -> tuple[Integers, Floats, Flags, Floats, Floats]:
    """The tree's arcs and their flows; and its nodes' roots, unmet masses and potentials."""
    nodes, count = position.size, 0
    basic, x, roots = np.empty(nodes, np.int64), np.empty(nodes), np.empty(nodes, np.bool_)
    unmet, potentials = np.empty(nodes), np.empty(nodes)
    for node in range(nodes):
        at = position[node]
        roots[node], unmet[node] = tree.arc[at] < 0, tree.flow[at]
        potentials[node] = tree.potential[at] - tree.potential[0]
        if not roots[node]:
            basic[count], x[count] = tree.arc[at], tree.flow[at]
            count += 1
    return basic[:count], x[:count], roots, unmet, potentials


@kernel
def put_back(
    tree: Tree,
    position: Nodes,
    free: Integers,
    chosen: Integers,
    x: Floats,
    basic: Flags,
    roots: Flags,
    unmet: Floats,
    potentials: Floats,
) -> None:
    """Overwrite a flow on its `free` nodes and `chosen` arcs with the tree's."""
    for arc in chosen:
        x[arc], basic[arc] = 0.0, False
    for own in range(free.size):
        node, at = free[own], position[own]
        roots[node], potentials[node] = tree.arc[at] < 0, tree.potential[at]
        if roots[node]:
            unmet[node] = tree.flow[at]
        else:
            arc = chosen[tree.arc[at]]
            x[arc], basic[arc], unmet[node] = tree.flow[at], True, 0.0


@kernel
def clear_rounding(
    a: Floats,
    b: Floats,
    sources: Integers,
    sinks: Integers,
    dust: float,
    negligible: float,
    x: Floats,
    roots: Flags,
    unmet: Floats,
) -> None:
    """Zero flows up to the share `dust` of both ends' masses, and unmet ones up to `negligible`."""
    for arc in range(x.size):
        if x[arc] != 0 and x[arc] <= dust * a[sources[arc]] and x[arc] <= dust * b[sinks[arc]]:
            x[arc] = 0.0
    for node in range(unmet.size):
        if 0 < unmet[node] <= negligible * (a[node] if node < a.size else b[node - a.size]):
            unmet[node], roots[node] = 0.0, False


@kernel
def used_and_finest(x: Floats, costs: Floats) -> tuple[Integers, float]:
    """The arcs with flow, and the least |cost| above zero of any arc, or else 0."""
    used, count, finest = np.empty(x.size, np.int64), 0, np.inf
    for arc in range(x.size):
        if x[arc] != 0:
            used[count] = arc
            count += 1
        if abs(costs[arc]) < finest and costs[arc] != 0:
            finest = abs(costs[arc])
    return used[:count], finest if finest < np.inf else 0.0
