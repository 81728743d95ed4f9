"""Conjugate gradients on B B' + diag(shift), for sparse columns B."""

import numpy as np

from dlp.kernels.sparse import Indices
from dlp.model.block import Floats, Integers
from dlp.support.jit import Strided, block_kernel, kernel


@block_kernel
def scaled(
    indptr: Indices,
    indices: Indices,
    data: Strided,
    order: Integers,
    scale: Strided,
    row_position: Integers,
    row_scale: Floats,
) -> tuple[Indices, Indices, Floats]:
    """The arrays of R A S, with its columns in this order.

    An entry of a dropped row stays, as a zero in row 0.
    """
    starts, rows = np.zeros(indptr.size, np.uint32), np.empty(indices.size, np.uint32)
    values, filled = np.empty(indices.size), 0
    for place in range(order.size):
        j = order[place]
        for k in range(indptr[j], indptr[j + 1]):
            i = indices[k]
            rows[filled] = row_position[i] if row_position[i] > 0 else 0
            values[filled] = data[k] * row_scale[i] * scale[j]
            filled += 1
        starts[place + 1] = filled
    return starts, rows, values


@block_kernel
def row_squares(
    indptr: Indices, indices: Indices, data: Strided, scale: Strided, row_scale: Floats
) -> Floats:
    """Each row's sum of squares in R A S."""
    squares = np.zeros(row_scale.size)
    for j in range(scale.size):
        if scale[j] != 0.0:
            for k in range(indptr[j], indptr[j + 1]):
                squares[indices[k]] += (data[k] * row_scale[indices[k]] * scale[j]) ** 2
    return squares


@kernel
def _multiply(
    indptr: Indices, rows: Indices, values: Floats, shift: Floats, v: Floats, image: Floats
) -> float:
    """Fill in the image of v. Returns v'image, as a sum of squares, which cannot cancel."""
    curvature = 0.0
    for i in range(v.size):
        image[i] = shift[i] * v[i]
        curvature += image[i] * v[i]
    for j in range(indptr.size - 1):
        total = 0.0
        for k in range(indptr[j], indptr[j + 1]):
            total += values[k] * v[rows[k]]
        for k in range(indptr[j], indptr[j + 1]):
            image[rows[k]] += values[k] * total
        curvature += total * total
    return curvature


@block_kernel
def times(indptr: Indices, rows: Indices, values: Floats, shift: Floats, v: Floats) -> Floats:
    """(B B' + diag(shift)) v."""
    image = np.empty(v.size)
    _multiply(indptr, rows, values, shift, v, image)
    return image


@block_kernel
def solve(
    indptr: Indices,
    rows: Indices,
    values: Floats,
    shift: Floats,
    g: Floats,
    goal: float,
    energy: float,
    most: int,
) -> tuple[Floats, int]:
    """d with |(B B' + diag(shift)) d - g| <= goal, and the steps: `most` + 1 if those fail.

    The residual's norm in the preconditioner's inverse must also fall to the share `energy`.
    The diagonal is the preconditioner.
    """
    d, inverse, weighted = np.zeros(g.size), np.zeros(g.size), 0.0
    residual, direction, image = np.empty(g.size), np.empty(g.size), np.empty(g.size)
    for k in range(rows.size):
        inverse[rows[k]] += values[k] * values[k]
    for i in range(g.size):
        inverse[i] = 1.0 / (shift[i] + inverse[i])
        residual[i], direction[i] = g[i], g[i] * inverse[i]
        weighted += g[i] * direction[i]
    enough = energy * energy * weighted
    for step in range(1, most + 1):
        curvature = _multiply(indptr, rows, values, shift, direction, image)
        length, before = weighted / curvature, weighted
        weighted = squares = 0.0
        for i in range(g.size):
            d[i] += length * direction[i]
            residual[i] -= length * image[i]
            squares += residual[i] * residual[i]
            weighted += residual[i] * residual[i] * inverse[i]
        if squares <= goal * goal and not weighted > enough:
            return d, step
        for i in range(g.size):
            direction[i] = residual[i] * inverse[i] + weighted / before * direction[i]
    return d, most + 1
