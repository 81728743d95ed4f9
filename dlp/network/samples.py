"""A start for any costs: the dual values of a sample of the points, extended to all of them."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

import numpy as np

from dlp.certify.transport import Arcs
from dlp.model.block import Block, Floats, Integers
from dlp.monitoring.deadline import heed
from dlp.monitoring.monitor import Monitor
from dlp.network import tuning
from dlp.network.arc_set import least, offered, width
from dlp.network.duals import sink_duals, source_duals
from dlp.network.generation import Generation
from dlp.network.level import Level
from dlp.network.matrices import DenseCosts
from dlp.network.pairs import Pairs, on_the_driver
from dlp.network.simplex import Flow
from dlp.network.tiles import TiledSinks, dense


def start_from_samples(level: Level, monitor: Monitor) -> Flow:
    pairs, (n, m) = level.pairs, level.pairs.shape
    size = max(n, m) // tuning.SAMPLE_RATIO
    sinks, v = np.arange(m), np.zeros(m)
    # Two samples would share few of a sparse matrix's pairs.
    tiled = isinstance(pairs.against, TiledSinks)
    if tiled and size >= tuning.SMALLEST_SAMPLE and not monitor.stopped:
        rng = np.random.default_rng(size)
        (sources, a), (chosen, b) = _sample(level.a, size, rng), _sample(level.b, size, rng)
        with _at_hand(pairs.among(sources, chosen)) as between:
            coarser = replace(level, pairs=between, a=a, b=b)
            flow = start_from_samples(coarser, monitor)
            monitor.note(f"solving between samples of {a.size:,} and {b.size:,} points")
            solved = Generation(coarser, flow, None, monitor).run()
        if solved.shortage is None:
            sinks, v = chosen, solved.flow.v

    # Each side's values are the largest that the other's allow.
    if sinks.size < m or v.any():
        monitor.note(f"extending the dual values to {n:,} and {m:,} points")
    u = source_duals(pairs.among(np.arange(n), sinks), v)
    if sinks.size < m or not v.any():
        v = sink_duals(pairs, u)
    return _greedy(level, u, v)


def _greedy(level: Level, u: Floats, v: Floats) -> Flow:
    """A first working set, of the best arcs at these dual values, with all that they can carry."""
    n, m = level.pairs.shape
    offer = level.pairs.price(u, v, offered((n, m), tuning.FIRST_OFFERED))
    u = np.where(offer.floors < np.inf, u + offer.floors, 0.0)

    # The sources that would lose most by their second choice are the first to get their first.
    arcs = offer.arcs
    rank = arcs.costs - u[arcs.sources] - v[arcs.sinks]
    best = np.diff(arcs.sources, prepend=-1) > 0
    regret = np.where(np.append(best[1:], True), np.inf, np.roll(rank, -1))
    listed = np.isin(offer.into.sources * m + offer.into.sinks, arcs.sources * m + arcs.sinks)
    into = offer.into[~listed]
    rank = np.append(np.where(best, -regret, rank), into.costs - u[into.sources] - v[into.sinks])
    arcs = Arcs.join([arcs, into])
    heed()
    order = np.argsort(rank, kind="stable")
    heed()
    flow = Flow.greedy(level.a, level.b, arcs[order], u, v)
    wanted = least(rank[order], n + tuning.FIRST_OFFERED * width((n, m)))
    return flow.on(wanted | flow.basic | flow.roots[flow.arcs.sources])


def _at_hand(pairs: Pairs) -> AbstractContextManager[Pairs]:
    """The costs of a small sample are read or computed only once."""
    if pairs.sources.size * pairs.sinks.size > tuning.HELD_PAIRS:
        return nullcontext(pairs)
    sample = pairs.sources, pairs.against, pairs.sinks.size
    tiles = pairs.lp.sweep(_tiles, pairs.lp.block, *sample)
    return on_the_driver(DenseCosts(np.concatenate(tiles), flipped=False), pairs.threads)


def _tiles(block: Block, sources: Integers, sinks: TiledSinks, count: int) -> list[Floats]:
    sources = sources[(block.start <= sources) & (sources < block.stop)]
    if sources.size == 0:
        return []
    part = dense(block)[sources - block.start]
    return [sinks.tile(part, sources, np.zeros(sources.size), np.zeros(count))]


def _sample(masses: Floats, size: int, rng: np.random.Generator) -> tuple[Integers, Floats]:
    """At most `size` points, with masses that stand for those of all, and have the same total."""
    if masses.size <= size:
        return np.arange(masses.size), masses
    # Heavy points decide the cost, but the dual values of light ones must be found too.
    chances = masses + masses.mean()
    # Points that come in an order gain by evenly spaced draws. A draw at random within each space
    # keeps a period in that order from biasing the sample.
    totals = np.cumsum(chances)
    draws = (np.arange(size) + rng.random(size)) * (totals[-1] / size)
    chosen, counts = np.unique(np.searchsorted(totals[:-1], draws), return_counts=True)
    weights = counts * masses[chosen] / chances[chosen]
    return chosen, weights * (masses.sum() / weights.sum())
