"""What the models are written with: arrays of variables and rows, and random data."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.spatial import Delaunay

import dlp

Random = np.random.Generator
Shape = int | tuple[int, ...]


class Model:
    """An LP in the making. Variables and rows are arrays of indices, which broadcast as NumPy's do.

    The rows sum_j a[i, j] x[j] <= b[i] are `lp.add(lp.rows(m, upper=b)[:, None], x, a)`.
    """

    def __init__(self) -> None:
        self._columns: list[np.ndarray] = []  # each has costs, lower bounds and upper bounds
        self._rows: list[np.ndarray] = []  # each has lower bounds and upper bounds
        self._entries: list[list[np.ndarray]] = []  # each has rows, columns and values

    def variables(
        self, shape: Shape, cost: ArrayLike = 0, lower: ArrayLike = 0, upper: ArrayLike = np.inf
    ) -> np.ndarray:
        return _extend(self._columns, shape, cost, lower, upper)

    def free(self, shape: Shape, cost: ArrayLike = 0) -> np.ndarray:
        return self.variables(shape, cost, lower=-np.inf)

    def rows(
        self, shape: Shape, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
    ) -> np.ndarray:
        return _extend(self._rows, shape, lower, upper)

    def equations(self, shape: Shape, value: ArrayLike) -> np.ndarray:
        return self.rows(shape, value, value)

    def add(self, rows: np.ndarray, variables: np.ndarray, values: ArrayLike = 1) -> None:
        """Add the terms `values * variables` to `rows`. Terms in the same place are summed."""
        arrays = np.broadcast_arrays(rows, variables, np.asarray(values, float))
        nonzero = arrays[-1] != 0
        self._entries.append([array[nonzero] for array in arrays])

    def minimize(self) -> dlp.Problem:
        return self._problem(maximize=False)

    def maximize(self) -> dlp.Problem:
        return self._problem(maximize=True)

    def _problem(self, maximize: bool) -> dlp.Problem:
        c, lower, upper = np.hstack(self._columns)
        row_lower, row_upper = np.hstack(self._rows)
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        A = sparse.csc_array((values, (rows, columns)), shape=(row_lower.size, c.size))
        return dlp.Problem(c, A, row_lower, row_upper, lower, upper, maximize=maximize)


def _extend(parts: list[np.ndarray], shape: Shape, *fields: ArrayLike) -> np.ndarray:
    """Append the fields of an array of variables or rows to `parts`, and return its indices."""
    start = sum(part.shape[1] for part in parts)
    parts.append(np.array([np.broadcast_to(field, shape).ravel() for field in fields], float))
    return start + np.arange(parts[-1].shape[1]).reshape(shape)


def scaled(full: int, scale: float, least: int = 10) -> int:
    """A count that is `full` at scale 1."""
    return max(least, round(full * scale))


def subsets(random: Random, count: int, size: int, among: int) -> np.ndarray:
    """`count` sets of `size` different numbers below `among`: one from each of `size` ranges."""
    edges = np.arange(size + 1) * among // size
    return random.integers(edges[:-1], edges[1:], (count, size))


def distances(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """From each of the points `a` to each of `b`. Any leading axes broadcast."""
    return np.linalg.norm(a[..., :, None, :] - b[..., None, :, :], axis=-1)


def road_map(random: Random, nodes: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The tails, heads and lengths of the arcs of a connected planar graph, six or so to a node."""
    places = random.random((nodes, 2))
    starts, head = Delaunay(places).vertex_neighbor_vertices
    tail = np.repeat(np.arange(nodes), np.diff(starts))
    tail, head = np.unique([tail, head], axis=1)  # sorted, whatever order Qhull gives
    return tail, head, np.linalg.norm(places[tail] - places[head], axis=1)
