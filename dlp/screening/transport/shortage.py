"""Mass that the working set cannot place: for want of arcs, by rounding, or for good."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from dlp.certify.transport import Arcs
from dlp.model.block import Flags, Floats, Integers
from dlp.screening.transport.pairs import Pairs
from dlp.simplex.network import Flow, optimise


@dataclass(frozen=True)
class Cut:
    """Nodes that have mass unmet, with all to which the set's arcs could pass that burden on."""

    inside: Flags
    burdened: Flags  # all the sources if the burden is mass to send, and otherwise all the sinks
    parts: Integers  # a label for each node, shared by those that arcs inside connect

    @classmethod
    def of(cls, flow: Flow) -> "Cut | None":
        """None if those arcs can still place some of the mass."""
        n, nodes, arcs, used = flow.shape[0], flow.unmet.size, flow.arcs, flow.x > 0
        unmet = np.flatnonzero(flow.unmet)
        burdened = (np.arange(nodes) < n) == (unmet[0] < n)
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
            return flow.arcs[np.empty(0, np.int64)]
        offer = pairs.among(sources, sinks).price(flow.u[sources], flow.v[sinks], count)
        found = Arcs.join([offer.arcs, offer.into])
        return Arcs(sources[found.sources], sinks[found.sinks], found.costs)

    def beyond(self, share: float, flow: Flow, masses: Floats) -> "Cut | None":
        """The parts in which more than this share of the mass is unmet, if there are any."""
        unmet, total = (
            np.bincount(self.parts, each * self.burdened) for each in (flow.unmet, masses)
        )
        inside = self.inside & (unmet > share * total)[self.parts]
        return replace(self, inside=inside) if inside.any() else None


def absorbed(flow: Flow, cut: Cut, masses: Floats) -> Flow:
    """The flow, with a shortage of rounding size passed on to nodes that are too heavy to notice.

    The heaviest node of each part gets an arc to one further node, which takes that burden.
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
    bid = 4 * ((n + m) * abs(arcs.costs).max(initial=0.0) + abs(flow.potentials).max()) or 1.0
    potentials = flow.potentials if cut.of_sources else flow.potentials - bid * (flow.unmet > 0)
    wider = replace(
        flow.joined(extra),
        shape=shape,
        roots=np.insert(flow.roots, at, True),
        unmet=np.insert(flow.unmet, at, 2 * flow.unmet[cut.inside].sum()),
        potentials=np.insert(potentials, at, -bid if cut.of_sources else -bid / 2),
    )
    after = optimise(wider, bid / (8 * (n + m)), bid, lambda: False)[0].on(np.arange(arcs.size))
    roots, unmet = np.delete(after.roots, at), np.delete(after.unmet, at)
    return replace(after, shape=(n, m), roots=roots, unmet=unmet, potentials=flow.potentials)


def _graph(tails: Integers, heads: Integers, nodes: int) -> csr_array:
    ends = (tails.astype(np.int32), heads.astype(np.int32))
    return csr_array((np.ones(tails.size), ends), shape=(nodes, nodes))
