"""Drawing a family's stripes on a cluster's workers, with the digits that threads give.

A x is summed in the stripes' order. So the stripes' shares of it are shuffled by their rows, and
each run of rows is summed on one worker.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain, pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np

from dlp.engine.parts import Crew
from dlp.generate.drawing import Drawing, StripeSums
from dlp.generate.family import STRIPE_NONZEROS
from dlp.model.block import Block, Floats, Integers
from dlp.model.vector import SparseVector
from dlp.monitoring.deadline import phase
from dlp.solver.writing import BlockRun, block_runs, empty_group, run_edges
from dlp.sources.arrays.partition import even_edges
from dlp.sources.arrays.pieces import Piece, recut
from dlp.storage.builder import Delivered, StoreBuilder

BIN_TERMS = 1 << 22
"""About so many terms of A x are summed in one task, which holds 16 bytes for each."""

Kept = TypeVar("Kept")


class _Terms(NamedTuple):
    """Of A x, in the order of their stripes."""

    rows: Integers
    values: Floats


class _StripeRun:
    """Draws stripes, and keeps their shares of A x and c'x."""

    def __init__(self, drawing: Drawing) -> None:
        self._drawing = drawing
        self._terms = [_Terms(np.empty(0, np.int64), np.empty(0))]
        self._costs: list[float] = []

    def blocks(self, stripes: Sequence[int], start: int = 0) -> Iterator[Block]:
        """The shares of a stripe that begins before column `start` are an earlier run's."""
        for index in stripes:
            block = self._drawing.stripe(index)
            if block.start >= start:
                activity, cost = self._drawing.shares(block)
                rows = np.flatnonzero(activity)
                self._terms.append(_Terms(rows, activity[rows]))
                self._costs += [cost] if cost else []
            yield block

    def dealt(self, outcome: object, edges: Sequence[int]) -> Iterator[tuple[int, Any]]:
        """For bin b, the terms of the rows from edges[b] on; and for one more, all the rest."""
        rows, values = map(np.concatenate, zip(*self._terms, strict=True))
        bins = np.searchsorted(edges, rows, "right") - 1
        order = np.argsort(bins, kind="stable")
        for number, own in enumerate(
            np.split(order, bins[order].searchsorted(range(1, len(edges) - 1)))
        ):
            yield number, _Terms(rows[own], values[own])
        yield len(edges) - 1, (outcome, self._costs)


def write_blocks(
    crew: Crew, drawing: Drawing, builder: StoreBuilder, edges: Sequence[int], nbytes: int
) -> StripeSums:
    """Add all blocks to the store. A thread needs `nbytes` to make one."""
    frame, delivery = drawing.frame, builder.delivery
    whole_groups = sorted({edge + -edge % frame.group_size for edge in edges})

    def write(run: BlockRun, drawn: _StripeRun) -> Delivered:
        start, stop, width = run.edges[0], run.edges[-1], frame.stripe_width
        stripes = drawn.blocks(range(start // width, -(-stop // width)), start)
        return delivery.write(run.first, recut(map(Piece, stripes), run.edges))

    with delivery.inbox:
        delivered, totals = _in_runs(crew, drawing, block_runs(whole_groups, crew), write, nbytes)
    builder.accept(delivered, partial(empty_group, crew))
    return totals


def kept_of(
    crew: Crew, drawing: Drawing, stripes: Sequence[int], keep: Callable[[Block], Kept]
) -> tuple[list[Kept], StripeSums]:
    """What `keep` makes of each of these stripes."""
    runs = [stripes[first:last] for first, last in pairwise(run_edges(len(stripes), crew))]
    kept, totals = _in_runs(crew, drawing, runs, lambda run, drawn: [*map(keep, drawn.blocks(run))])
    return list(chain.from_iterable(kept)), totals


def _in_runs(
    crew: Crew,
    drawing: Drawing,
    runs: Sequence[Any],
    work: Callable[[Any, _StripeRun], Kept],
    nbytes: int = 0,
) -> tuple[list[Kept], StripeSums]:
    edges = even_edges(drawing.frame.height, 1 + int(_most_terms(drawing)) // BIN_TERMS)

    def deal(run: Any) -> Iterator[tuple[int, Any]]:
        drawn = _StripeRun(drawing)
        return drawn.dealt(work(run, drawn), edges)

    with phase("generating"):
        bins = crew.parts(runs).needing(nbytes).map(deal).shuffle(len(edges))
        *activities, rest = bins.map(_join, crew.parts([*pairwise(edges), None])).gather()
    outcomes, cost = rest
    return outcomes, StripeSums(np.concatenate(activities), cost)


def _join(pieces: list[Any], rows: tuple[int, int] | None) -> Any:
    if rows is None:
        outcomes, costs = zip(*pieces, strict=True)
        return list(outcomes), math.fsum(chain.from_iterable(costs))
    activity = np.zeros(rows[1] - rows[0])
    for terms in pieces:
        np.add.at(activity, terms.rows - rows[0], terms.values)  # which adds in their order
    return activity


def _most_terms(drawing: Drawing) -> float:
    frame, x = drawing.frame, drawing.x
    most = frame.stripe_count * min(frame.height, max(STRIPE_NONZEROS, frame.column_weight))
    return min(most, x.indices.size * frame.column_weight) if isinstance(x, SparseVector) else most
