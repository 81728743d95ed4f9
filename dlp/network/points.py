"""Costs that are computed from points: by a metric that dlp knows, or by the user's function."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dlp.certify.transport import Arcs
from dlp.errors import InputError
from dlp.model.block import Block, DenseColumns, Floats, Integers
from dlp.monitoring.deadline import heed
from dlp.network import pair_kernels as kernels
from dlp.network import tuning
from dlp.network.pairs import Costs, Sinks, TiledSinks, cut_evenly, dense, first_unusable, unusable
from dlp.sources.arrays.checks import as_floats

METRICS = {
    "sqeuclidean": kernels.SQEUCLIDEAN,
    "euclidean": kernels.EUCLIDEAN,
    "cityblock": kernels.CITYBLOCK,
}


class _PointCosts(Costs):
    resident = True

    def __init__(self, X: Floats, Y: Floats, work: int) -> None:
        """Pricing a source takes as long as scanning `work` entries of a matrix."""
        most = min(tuning.BLOCK_SOURCES, max(tuning.PRODUCT_ROWS, tuning.BLOCK_PAIRS // work))
        super().__init__((len(X), len(Y)), cut_evenly(len(X), most), work, 8 * X.shape[1])
        self.X, self.Y = X, Y

    def columns(self, start: int, stop: int) -> DenseColumns:
        return DenseColumns(self.X[start:stop])


class Distances(_PointCosts):
    def __init__(self, X: Floats, Y: Floats, metric: int) -> None:
        if metric == kernels.EUCLIDEAN and X.shape[1] == 1:
            metric = kernels.CITYBLOCK  # which is the same there, and has exact bounds
        self.metric, self.in_boxes = metric, X.shape[1] <= tuning.BOX_DIMENSIONS
        super().__init__(X, Y, tuning.SEARCH_WORK if self.in_boxes else len(Y))

    def sinks(self, chosen: Integers) -> Sinks:
        Y = self.Y[chosen]
        if self.in_boxes:
            return _Boxes.of(Y, self.metric)
        return _Cityblocks(Y) if self.metric == kernels.CITYBLOCK else _Products.of(Y, self.metric)

    def between(self, sources: Integers, sinks: Integers) -> Floats:
        costs = np.empty(sources.size)
        kernels.distances(self.X, sources, self.Y, sinks, self.metric, costs)
        return costs

    @property
    def are_few(self) -> bool:
        dimensions = self.X.shape[1]
        most = tuning.FEW_SKIPPED_PAIRS if self.in_boxes else tuning.FEW_DIFFERENCES // dimensions
        return super().are_few and self.shape[0] * self.shape[1] <= most

    def table(self) -> Floats:
        table = np.zeros(self.shape)
        kernels.all_distances(self.X, np.ascontiguousarray(self.Y.T), self.metric, table)
        return table

    def exact(self, arcs: Arcs, sources: Integers, sinks: Integers) -> Arcs:
        if self.in_boxes:
            return arcs
        return replace(arcs, costs=self.between(sources[arcs.sources], sinks[arcs.sinks]))


@dataclass(frozen=True)
class _Boxes(Sinks):
    """In few dimensions, nearly all pairs can be skipped. The boxes form a heap, from 1."""

    metric: int
    order: Integers
    Y: Floats  # in that order
    spans: Integers
    low: Floats
    high: Floats
    at_v: tuple[Floats, Floats, Floats, float] | None = None  # v, slopes, heights and slack

    @classmethod
    def of(cls, Y: Floats, metric: int) -> "_Boxes":
        depth = depth_for(len(Y), tuning.LEAF_POINTS)
        order = kd_order(Y, depth)
        Y, levels = Y[order], [cuts_at(len(Y), level) for level in (0, *range(depth + 1))]
        spans = np.concatenate([np.stack([cuts[:-1], cuts[1:]], axis=1) for cuts in levels])
        low = np.concatenate([np.minimum.reduceat(Y, cuts[:-1]) for cuts in levels])
        high = np.concatenate([np.maximum.reduceat(Y, cuts[:-1]) for cuts in levels])
        return cls(metric, order, Y, spans, low, high)

    def at(self, v: Floats, slack: float) -> "_Boxes":
        v, slopes, heights = v[self.order], np.zeros(self.low.shape), np.zeros(len(self.low))
        kernels.fit_planes(self.Y, v, self.spans, self.low, slopes, heights)
        return replace(self, at_v=(v, slopes, heights, slack))

    def price(
        self, block: Block, rows: Integers, u: Floats, v: Floats, lists: kernels.Shortlists
    ) -> tuple[Floats, None]:
        assert self.at_v is not None
        v, slopes, heights, slack = self.at_v
        boxes, floors = (self.spans, self.low, self.high, slopes, heights), np.empty(rows.size)
        X = dense(block).take(rows, axis=0)
        kernels.search_boxes(X, self.Y, v, self.metric, *boxes, slack, lists, floors)
        lists.sinks[:] = self.order[lists.sinks]
        return floors, None


@dataclass(frozen=True)
class _Products(TiledSinks):
    """In many dimensions, Euclidean distances come from a product of matrices."""

    metric: int
    Y: Floats
    centre: Floats
    centred: Floats
    squares: Floats
    least_rows = tuning.PRODUCT_ROWS

    @classmethod
    def of(cls, Y: Floats, metric: int) -> "_Products":
        centred = Y - (centre := Y.mean(axis=0))
        return cls(metric, Y, centre, centred, np.einsum("ij,ij->i", centred, centred))

    def tile(self, part: Floats, sources: Integers, u: Floats, v: Floats) -> Floats:
        centred = part - self.centre
        tile, squares = centred @ self.centred.T, np.einsum("ij,ij->i", centred, centred)
        kernels.bound_squares(part, squares, u, self.Y, self.squares, v, self.metric, tile)
        return np.sqrt(tile, out=tile) if self.metric == kernels.EUCLIDEAN else tile


@dataclass(frozen=True)
class _Cityblocks(TiledSinks):
    Y: Floats

    def tile(self, part: Floats, sources: Integers, u: Floats, v: Floats) -> Floats:
        tile = np.empty((len(part), len(self.Y)))
        kernels.cityblock_tile(part, self.Y, tile)
        return tile


class FunctionCosts(_PointCosts):
    """If `flipped`, the function takes the sinks first."""

    def __init__(self, X: Floats, Y: Floats, function: Callable[..., Any], flipped: bool) -> None:
        super().__init__(X, Y, len(Y))
        self._function, self._flipped = _ByValue(function), flipped

    def sinks(self, chosen: Integers) -> Sinks:
        return _Calls(self._function, self._flipped, self.Y[chosen], chosen)


@dataclass(frozen=True)
class _ByValue:
    """A function that reaches a worker even if it is a lambda, or belongs to the user's script."""

    call: Callable[..., Any]

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle  # type: ignore[import-untyped]

        try:
            return _unpickled, (cloudpickle.dumps(self.call),)
        except Exception as error:
            raise InputError(
                f"metric cannot be sent to the workers ({error}); let it refer only to values "
                "that can be pickled, or solve on threads"
            ) from error


def _unpickled(pickled: bytes) -> _ByValue:
    import cloudpickle

    return _ByValue(cloudpickle.loads(pickled))


@dataclass(frozen=True)
class _Calls(TiledSinks):
    function: _ByValue
    flipped: bool
    Y: Floats
    chosen: Integers

    def tile(self, part: Floats, sources: Integers, u: Floats, v: Floats) -> Floats:
        step = -1 if self.flipped else 1
        X, Y = (each.view() for each in (part, self.Y)[::step])
        X.flags.writeable = Y.flags.writeable = False
        costs = as_floats(self.function.call(X, Y), "what metric returned")
        if costs.shape != (len(X), len(Y)):
            raise InputError(
                f"metric returned shape {costs.shape} for {len(X):,} and {len(Y):,} points; return "
                "a row for each point of its first argument, and a column for each of its second"
            )
        if (at := first_unusable(costs)) is not None:
            rows, columns = (sources, self.chosen)[::step]
            raise unusable(f"metric's cost for X[{rows[at[0]]}] and Y[{columns[at[1]]}]", costs[at])
        return costs.T if self.flipped else costs


def depth_for(count: int, leaf: int = 1) -> int:
    """The least depth at which no run has more than `leaf` points."""
    return (-(-count // leaf) - 1).bit_length()


def cuts_at(count: int, depth: int) -> Integers:
    """Where the runs start, and the last ends. None is empty."""
    return (
        np.arange(count + 1)
        if 1 << depth >= count
        else np.arange((1 << depth) + 1) * count >> depth
    )


def kd_order(points: Floats, depth: int) -> Integers:
    """A balanced k-d tree, which is nothing but an order of the points.

    At depth d the points fall into 2^d runs of nearly equal length, each of which is a box. Each
    run is halved across its longest side, down to the given depth.
    """
    count = points.shape[0]
    axes = np.ascontiguousarray(points.T)
    by_rank, ranks = np.empty((2, *axes.shape), np.int64)
    order = np.arange(count)
    for axis, values in enumerate(axes):
        heed()
        by_rank[axis] = np.argsort(values, kind="stable")
        ranks[axis, by_rank[axis]] = order
    for level in range(depth):
        heed()
        cuts, placed = cuts_at(count, level), axes.take(order, axis=1)
        sides = np.maximum.reduceat(placed, cuts[:-1], 1) - np.minimum.reduceat(
            placed, cuts[:-1], 1
        )
        run = np.repeat(np.arange(cuts.size - 1), np.diff(cuts))
        along = sides.argmax(axis=0)[run] * count
        # Sorting keys is several times as quick as finding the order that sorts them.
        keys = np.sort(run * count + ranks.take(along + order))
        order = by_rank.take(along + keys - run * count)
    return order
