"""Mass that the working set cannot place: for want of arcs, by rounding, or for good."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from dlp.certify.transport import Arcs
from dlp.model.block import Flags, Floats, Integers
from dlp.network.pairs import Pairs
from dlp.network.simplex import Flow, optimise


@dataclass(frozen=True)
class Cut:
    """Nodes that have mass unmet, with all to which the set's arcs could pass that burden on."""

    inside: Flags
    burdened: Flags  # all the sources if the burden is mass to send, and otherwise all the sinks
    parts: Integers  # a label for each node, shared by those that arcs inside connect

    @classmethod
    def of(cls, flow: Flow, of_sources: bool) -> "Cut | None":
        """None if those arcs can still place some of the mass."""
        n, nodes, arcs, used = flow.shape[0], flow.unmet.size, flow.arcs, flow.x > 0
        unmet = np.flatnonzero(flow.unmet)
        burdened = (np.arange(nodes) < n) == of_sources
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
            return Arcs.none()
        offer = pairs.among(sources, sinks).price(flow.u[sources], flow.v[sinks], count)
        found = Arcs.join([offer.arcs, offer.into])
        return Arcs(sources[found.sources], sinks[found.sinks], found.costs)

    def beyond(self, share: float, masses: Floats) -> "Cut | None":
        """The parts that fall short by more than this share of their mass, if there are any."""
        inside = self.inside & self._short(share, masses)
        return replace(self, inside=inside) if inside.any() else None

    def within(self, share: float, masses: Floats) -> "Cut | None":
        """The other parts."""
        inside = self.inside & ~self._short(share, masses)
        return replace(self, inside=inside) if inside.any() else None

    def _short(self, share: float, masses: Floats) -> Flags:
        need, supply = (
            np.bincount(self.parts, masses * side) for side in (self.burdened, ~self.burdened)
        )
        return (need - supply > share * need)[self.parts]


def cuts_of(flow: Flow) -> list[Cut] | None:
    """One for each side that has mass unmet. None if the arcs can still place some of it."""
    unsent, unreceived = np.split(flow.unmet, [flow.shape[0]])
    cuts = [Cut.of(flow, unmet is unsent) for unmet in (unsent, unreceived) if unmet.any()]
    return [cut for cut in cuts if cut] if all(cuts) else None


def least_useful_bid(flow: Flow) -> float:
    """How much more the sinks that lack mass must bid before an arc into their trees attracts."""
    n, arcs = flow.shape[0], flow.arcs
    graph = _graph(arcs.sources[flow.basic], n + arcs.sinks[flow.basic], flow.unmet.size)
    trees = connected_components(graph, directed=False)[1]
    bidding = np.isin(trees, trees[n:][flow.unmet[n:] > 0])
    reduced = flow.reduced(arcs[bidding[n + arcs.sinks] & ~bidding[arcs.sources]])
    return float(reduced.min()) if reduced.size else 0.0


def outbidding(flow: Flow) -> float:
    """More than any path over the flow's arcs costs."""
    dearest = abs(flow.arcs.costs).max(initial=0.0)
    return float(4 * (flow.unmet.size * dearest + abs(flow.potentials).max())) or 1.0


def absorbed(flow: Flow, cut: Cut, masses: Floats, stopped: Callable[[], object]) -> Flow:
    """The flow, with a shortage of rounding size passed on to nodes that are too heavy to notice.

    The heaviest node of each part gets an arc to one further node, which takes that burden. Some
    of it stays if the way there leads over arcs that carry less.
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
    bid = outbidding(flow)
    potentials = flow.potentials if cut.of_sources else flow.potentials - bid * (flow.unmet > 0)
    wider = replace(
        flow.joined(extra),
        shape=shape,
        roots=np.insert(flow.roots, at, True),
        unmet=np.insert(flow.unmet, at, 2 * flow.unmet[cut.inside].sum()),
        potentials=np.insert(potentials, at, -bid if cut.of_sources else -bid / 2),
    )
    after = optimise(wider, bid / (8 * (n + m)), bid, stopped)[0].on(np.arange(arcs.size))
    roots, unmet = np.delete(after.roots, at), np.delete(after.unmet, at)
    return replace(after, shape=(n, m), roots=roots, unmet=unmet, potentials=flow.potentials)


def _graph(tails: Integers, heads: Integers, nodes: int) -> csr_array:
    ends = (tails.astype(np.int32), heads.astype(np.int32))
    return csr_array((np.ones(tails.size), ends), shape=(nodes, nodes))
