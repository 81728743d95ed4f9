"""Dense columns, through NumPy's BLAS, which releases the GIL. `at` is A', one column a row."""

from collections.abc import Iterator

import numpy as np

from dlp.block import Flags, Floats, Integers

TILE_ENTRIES = 1 << 17
"""Temporary copies are made a megabyte at a time, so that they stay in the processor's cache."""

MIN_TILE_COLUMNS = 256
"""A rank-k update of a lower rank is bound by memory rather than by arithmetic."""


def product(at: Floats, x: Floats) -> Floats:
    used = np.flatnonzero(x != 0)
    if 4 * used.size > x.size:  # then reading every column beats copying some
        return np.ascontiguousarray(x) @ at
    return sum((x[part] @ at[part] for part in _tiles(at, used)), np.zeros(at.shape[1]))


def product_and_magnitude(at: Floats, x: Floats) -> tuple[Floats, Floats]:
    activity, magnitude = np.zeros((2, at.shape[1]))
    for part in _tiles(at, np.flatnonzero(x != 0)):
        tile = at[part]
        activity += x[part] @ tile
        magnitude += np.abs(x[part]) @ np.abs(tile, out=tile)
    return activity, magnitude


def column_magnitudes(at: Floats, y: Floats, picked: Integers) -> Floats:
    return np.concatenate([np.empty(0), *(abs(at[part]) @ abs(y) for part in _tiles(at, picked))])


def column_norms(at: Floats, row_scale: Floats, picked: Integers) -> Floats:
    squares = (np.square(at[part]) @ np.square(row_scale) for part in _tiles(at, picked))
    return np.sqrt(np.concatenate([np.empty(0), *squares]))


def row_octaves(at: Floats, rows: Flags, columns: Flags, octaves: Floats, centred: bool) -> Floats:
    sums = np.zeros((2, at.shape[1]))
    for part in _tiles(at, np.flatnonzero(columns)):
        tile = abs(at[part])
        present = (tile != 0) & rows
        logs = (tile.view(np.int64) * 2.0**-52 + (octaves - 1023.0)) * present
        sums += logs.sum(axis=0), present.sum(axis=0)
        if centred:
            sums[0] -= logs.sum(axis=1) / np.maximum(present.sum(axis=1), 1) @ present
    return sums


def row_squares(at: Floats, columns: Flags, row_scale: Floats) -> Floats:
    squares = np.zeros(at.shape[1])
    for part in _tiles(at, np.flatnonzero(columns)):
        tile = np.square(at[part] * row_scale)
        totals = tile.sum(axis=1)
        squares += np.divide(1.0, totals, out=np.zeros_like(totals), where=totals > 0) @ tile
    return squares


def tally_rows(at: Floats, start: int, counted: Flags) -> tuple[Integers, Integers]:
    count, column = np.zeros((2, at.shape[1]), np.int64)
    for part in _tiles(at, np.flatnonzero(counted)):
        present = at[part] != 0
        found = present.sum(axis=0)
        count += found
        column = np.where(found > 0, start + part[present.argmax(axis=0)], column)
    return count, column


def add_gram(
    gram: Floats, at: Floats, weights: Floats, scale: Floats, rows: Integers, row_scale: Floats
) -> None:
    """Add R A S diag(weights) S A' R, over the listed rows, for weights that are not negative."""
    for part in _tiles(at, np.flatnonzero(weights != 0)):
        tile = at[part] if rows.size == at.shape[1] else at[np.ix_(part, rows)]
        tile *= (np.sqrt(weights[part]) * scale[part])[:, None]
        tile *= row_scale
        gram += tile.T @ tile  # NumPy sees the symmetry and calls syrk


def _tiles(at: Floats, picked: Integers) -> Iterator[Integers]:
    size = max(MIN_TILE_COLUMNS, TILE_ENTRIES // max(1, at.shape[1]))
    return (picked[first : first + size] for first in range(0, picked.size, size))
