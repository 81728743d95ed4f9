"""Pricing pairs of a source and a sink: the least few c[i, j] - u[i] - v[j] of each source.

A source's list is a row of each of three arrays, in rising order of c[i, j] - v[j].
"""

from typing import Any, NamedTuple

import numpy as np

from dlp.kernels.sparse import Indices
from dlp.model.block import Floats, Integers
from dlp.support.jit import Accumulator, block_kernel, kernel, summing_kernel

SQEUCLIDEAN, EUCLIDEAN, CITYBLOCK = range(3)

_EPS = 2.0**-53

_RUN = 64
"""Pairs that are tested together in vector registers. Few runs hold one that makes the list."""

_CANCELLATION = 2.0**-7
"""A squared distance under this share of |x|^2 + |y|^2 is not taken from the inner product."""


_signed: Any = np.int64
"""Loops run over unsigned indices, for which Numba does not test whether they count backwards."""


class Shortlists(NamedTuple):
    values: Floats  # c[i, j] - v[j]; infinite where the list is not full
    sinks: Integers
    costs: Floats

    @classmethod
    def empty(cls, sources: int, length: int) -> "Shortlists":
        shape = (sources, length)
        return cls(np.full(shape, np.inf), np.zeros(shape, np.int64), np.zeros(shape))


class Cheapest(NamedTuple):
    """For each sink, the least c[i, j] - u[i], and that pair's source and cost."""

    values: Floats
    sources: Integers
    costs: Floats

    @classmethod
    def none(cls, sinks: int) -> "Cheapest":
        return cls(np.full(sinks, np.inf), np.zeros(sinks, np.int64), np.zeros(sinks))


@kernel
def _insert(lists: Shortlists, row: int, value: float, sink: int, cost: float) -> float:
    """Returns the value that the next must beat."""
    values, sinks, costs = lists
    at = values.shape[1] - 1
    while at and values[row, at - 1] > value:
        values[row, at], sinks[row, at] = values[row, at - 1], sinks[row, at - 1]
        costs[row, at] = costs[row, at - 1]
        at -= 1
    values[row, at], sinks[row, at], costs[row, at] = value, sink, cost
    return values[row, values.shape[1] - 1]


@block_kernel
def scan_tile(
    tile: Floats,
    u: Floats,
    v: Floats,
    lists: Shortlists,
    first: int,
    cheapest: Cheapest,
) -> None:
    """List the sinks of the sources from `first` on, which are the tile's rows."""
    least, source, cost = cheapest
    for row in range(tile.shape[0]):
        costs, own, cutoff = tile[row], u[first + row], np.inf
        # Each row starts elsewhere, or all would break ties in favour of the same few sinks.
        runs = (v.size + _RUN - 1) // _RUN
        start = (first + row) * 7919 % runs * _RUN
        for _ in range(runs):
            stop = start + _RUN if start + _RUN < v.size else v.size
            found = False
            for j in range(np.uint64(start), np.uint64(stop)):
                found |= (costs[j] - v[j] < cutoff) | (costs[j] - own < least[j])
            if found:
                for j in range(np.uint64(start), np.uint64(stop)):
                    if costs[j] - v[j] < cutoff:
                        cutoff = _insert(lists, first + row, costs[j] - v[j], _signed(j), costs[j])
                    if costs[j] - own < least[j]:
                        least[j], source[j], cost[j] = costs[j] - own, first + row, costs[j]
            start = stop if stop < v.size else 0


@block_kernel
def least_reduced(table: Floats, u: Floats, v: Floats, floors: Accumulator) -> None:
    """Each source's least reduced cost, without a list."""
    for i in range(u.size):
        least = np.inf
        for j in range(v.size):
            value = table[i, j] - v[j]
            least = value if value < least else least
        floors[i] = least - u[i]


@block_kernel
def scan_rows(
    starts: Indices,
    sinks: Indices,
    costs: Floats,
    rows: Integers,
    places: Integers,
    u: Floats,
    v: Floats,
    lists: Shortlists,
    cheapest: Cheapest,
) -> None:
    """The same for some `rows` of a sparse matrix. A sink has its place in v, or else -1."""
    least, source, cost = cheapest
    for i in range(rows.size):
        cutoff = np.inf
        for entry in range(starts[rows[i]], starts[rows[i] + 1]):
            j = places[sinks[entry]]
            if j >= 0 and costs[entry] - v[j] < cutoff:
                cutoff = _insert(lists, i, costs[entry] - v[j], j, costs[entry])
            if j >= 0 and costs[entry] - u[i] < least[j]:
                least[j], source[j], cost[j] = costs[entry] - u[i], i, costs[entry]


@kernel
def _distance(X: Floats, i: int, Y: Floats, j: int, metric: int) -> float:
    total = 0.0
    for k in range(X.shape[1]):
        difference = X[i, k] - Y[j, k]
        total += abs(difference) if metric == CITYBLOCK else difference * difference
    return np.sqrt(total) if metric == EUCLIDEAN else total


@block_kernel
def distances(
    X: Floats, sources: Integers, Y: Floats, sinks: Integers, metric: int, out: Accumulator
) -> None:
    for pair in range(out.size):
        out[pair] = _distance(X, sources[pair], Y, sinks[pair], metric)


@block_kernel
def all_distances(X: Floats, axes: Floats, metric: int, table: Accumulator) -> None:
    """As `distances`, to the last bit, and added to zeros. `axes` is the transpose of Y."""
    for i in range(X.shape[0]):
        row = table[i]
        for k in range(X.shape[1]):
            x, along = X[i, k], axes[k]
            for j in range(row.size):
                difference = x - along[j]
                row[j] += abs(difference) if metric == CITYBLOCK else difference * difference
        if metric == EUCLIDEAN:
            for j in range(row.size):
                row[j] = np.sqrt(row[j])


@summing_kernel
def cityblock_tile(X: Floats, Y: Floats, tile: Accumulator) -> None:
    for i in range(X.shape[0]):
        for j in range(Y.shape[0]):
            total = 0.0
            for k in range(X.shape[1]):
                total += abs(X[i, k] - Y[j, k])
            tile[i, j] = total


@block_kernel
def bound_squares(
    X: Floats,
    x_squares: Floats,
    u: Floats,
    Y: Floats,
    y_squares: Floats,
    v: Floats,
    metric: int,
    tile: Accumulator,
) -> None:
    """Turn a tile of inner products into squared distances, rounded down by their error bound.

    The products and the squared norms may be those of the points moved by a common vector. Where
    the error could decide whether a pair is attractive, the distance is computed directly.
    """
    error = 2 * (X.shape[1] + 6) * _EPS
    for i in range(X.shape[0]):
        row, own_square, own = tile[i], x_squares[i], u[i]
        for start in range(0, row.size, _RUN):
            run = range(
                np.uint64(start), np.uint64(start + _RUN if start + _RUN < v.size else v.size)
            )
            doubtful = False
            for j in run:
                squares = own_square + y_squares[j]
                row[j] = (1.0 - error) * squares - 2.0 * row[j]
                doubtful |= _in_doubt(row[j], squares, error, own + v[j], metric)
            if doubtful:
                for j in run:
                    if _in_doubt(row[j], own_square + y_squares[j], error, own + v[j], metric):
                        row[j] = _distance(X, i, Y, _signed(j), SQEUCLIDEAN)


@kernel
def _in_doubt(square: float, squares: float, error: float, duals: float, metric: int) -> bool:
    tight = duals * duals if metric == EUCLIDEAN else duals
    return (square < _CANCELLATION * squares) | (abs(tight - square) < 4 * error * squares)


@block_kernel
def fit_planes(
    Y: Floats, v: Floats, spans: Integers, low: Floats, slopes: Accumulator, heights: Accumulator
) -> None:
    """For each box of a k-d tree, a plane with v[j] <= height + slope'(Y[j] - low) inside it.

    Box b has the points spans[b, 0] to spans[b, 1], and the children 2 b and 2 b + 1. Any slope
    would be valid. This one is the parent's, after a sweep of coordinate descent on the squares.
    """
    rest = v.copy()
    for box in range(1, heights.size):
        start, stop = spans[box, 0], spans[box, 1]
        for k in range(Y.shape[1]):
            sum_y = sum_r = sum_yy = sum_yr = 0.0
            for j in range(start, stop):
                y, r = Y[j, k] - low[box, k], rest[j] - rest[start]
                sum_y, sum_r, sum_yy, sum_yr = sum_y + y, sum_r + r, sum_yy + y * y, sum_yr + y * r
            spread = sum_yy - sum_y * sum_y / (stop - start)
            change = (sum_yr - sum_y * sum_r / (stop - start)) / spread if spread > 0 else 0.0
            slopes[box, k] = slopes[box >> 1, k] + change
            for j in range(start, stop):
                rest[j] -= change * (Y[j, k] - low[box, k])
        heights[box] = -np.inf
        for j in range(start, stop):
            height, terms = v[j], abs(v[j])
            for k in range(Y.shape[1]):
                rise = slopes[box, k] * (Y[j, k] - low[box, k])
                height, terms = height - rise, terms + abs(rise)
            height += (Y.shape[1] + 3) * _EPS * terms
            if not height <= heights[box]:
                heights[box] = height


@block_kernel
def search_boxes(
    X: Floats,
    Y: Floats,
    v: Floats,
    metric: int,
    spans: Integers,
    low: Floats,
    high: Floats,
    slopes: Floats,
    heights: Floats,
    slack: float,
    lists: Shortlists,
    floors: Accumulator,
) -> None:
    """List each source's sinks, but skip boxes that cannot beat its list by more than `slack`.

    Its floor is a lower bound on c[i, j] - v[j] over all sinks, skipped or not. A box's bound is
    the least, over the whole box, of the cost less the plane that `fit_planes` has put above v.
    For the Euclidean distance, which is not a sum over the axes, a tangent plane stands in.
    """
    stack, bounds = np.empty(128, np.int64), np.empty(128)
    dimensions, first_leaf = X.shape[1], heights.size // 2
    for i in range(X.shape[0]):
        stack[0], bounds[0], height, cutoff, floor = 1, -np.inf, 1, np.inf, np.inf
        while height:
            height -= 1
            parent = stack[height]
            if bounds[height] >= cutoff - slack:
                floor = bounds[height] if bounds[height] < floor else floor
                continue
            if parent >= first_leaf:
                for j in range(spans[parent, 0], spans[parent, 1]):
                    cost = _distance(X, i, Y, j, metric)
                    if cost - v[j] < cutoff:
                        cutoff = _insert(lists, i, cost - v[j], j, cost)
                continue
            for box in range(2 * parent, 2 * parent + 2):
                to_centre = 0.0
                if metric == EUCLIDEAN:
                    for k in range(dimensions):
                        to_centre += (
                            0.5 * (high[box, k] - low[box, k]) + (low[box, k] - X[i, k])
                        ) ** 2
                    to_centre = 1.0 / np.sqrt(to_centre) if to_centre > 1e-300 else 0.0
                bound, terms = -heights[box], abs(heights[box])
                for k in range(dimensions):
                    # Along this axis the box is 0 <= y <= width, and the source lies at x.
                    x, width = X[i, k] - low[box, k], high[box, k] - low[box, k]
                    slope = slopes[box, k]
                    if metric == SQEUCLIDEAN:
                        y = _clipped(x + 0.5 * slope, width)
                        cost = (y - x) * (y - x)
                        terms += 2.0 * abs(y - x) * (abs(x) + width)
                    elif metric == CITYBLOCK:
                        y = width if slope > 1.0 else 0.0 if slope < -1.0 else _clipped(x, width)
                        cost = abs(y - x)
                        terms += abs(x) + width
                    else:
                        tangent = (0.5 * width - x) * to_centre
                        y = width if slope > tangent else 0.0
                        cost = tangent * (y - x)
                        terms += abs(x) + width
                    bound, terms = bound + (cost - slope * y), terms + abs(slope) * width
                stack[height], bounds[height] = box, bound - (2 * dimensions + 6) * _EPS * terms
                height += 1
            if bounds[height - 2] < bounds[height - 1]:  # the more promising child comes first
                stack[height - 2], stack[height - 1] = stack[height - 1], stack[height - 2]
                bounds[height - 2], bounds[height - 1] = bounds[height - 1], bounds[height - 2]
        floors[i] = lists.values[i, 0] if lists.values[i, 0] < floor else floor


@kernel
def _clipped(value: float, most: float) -> float:
    value = value if value > 0.0 else 0.0
    return value if value < most else most
