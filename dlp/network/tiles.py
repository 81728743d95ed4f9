"""Pricing every pair, a dense tile of costs at a time."""

from abc import abstractmethod
from itertools import pairwise

import numpy as np

from dlp.errors import InputError
from dlp.model.block import Block, DenseColumns, Floats, Integers
from dlp.network import tuning
from dlp.network.pair_kernels import Cheapest, Lists, scan_tile
from dlp.network.pairs import Sinks, cut_evenly


class TiledSinks(Sinks):
    least_rows = 1  # of a tile

    def price(
        self, block: Block, rows: Integers, u: Floats, v: Floats, lists: Lists
    ) -> tuple[Floats, Cheapest]:
        data, cheapest = dense(block), Cheapest.none(v.size)
        cuts = cut_evenly(rows.size, max(self.least_rows, tuning.TILE_PAIRS // v.size))
        for first, last in pairwise(cuts):
            part = data[first:last] if rows.size == block.cols else data[rows[first:last]]
            tile = self.tile(part, block.start + rows[first:last], u[first:last], v)
            scan_tile(tile, u, v, lists, first, cheapest)
        return lists.values[:, 0], cheapest

    @abstractmethod
    def tile(self, part: Floats, sources: Integers, u: Floats, v: Floats) -> Floats:
        """The costs of these sources, whose columns are given as rows.

        A close lower bound will do for a cost that is clear of u[i] + v[j].
        """


def dense(block: Block) -> Floats:
    assert isinstance(block.matrix, DenseColumns)
    return block.matrix.transposed


def first_unusable(costs: Floats) -> tuple[int, ...] | None:
    """The place of the first cost that is neither infinity nor of a size to compute with."""
    most = tuning.LARGEST_COST
    if costs.min(initial=0.0) >= -most and costs.max(initial=0.0) <= most:
        return None
    usable = (abs(costs) <= most) | (costs == np.inf)
    return None if usable.all() else tuple(map(int, np.unravel_index(usable.argmin(), costs.shape)))


def unusable(place: str, cost: float) -> InputError:
    return InputError(
        f"{place} is {cost}; give a number of magnitude up to {tuning.LARGEST_COST:g}, "
        "or inf to forbid the pair"
    )
