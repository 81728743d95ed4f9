"""The scale of the limits' prices, and which of them are only a solver's noise."""

import numpy as np

from dlp.allocation.formulation import TableLP
from dlp.model.block import Block, Floats
from dlp.transforms.row_sizes import RowSizes


def limit_units(lp: TableLP) -> tuple[Floats, float]:
    """The mean magnitude of each limit's entries, and that of the objective's. It takes a pass.

    A limit that is not among the LP's rows has 1.
    """
    means = lp.source.parts.map(_sizes).sum().means
    return lp.over_limits(means[:-1], 1.0), float(means[-1])


def _sizes(block: Block) -> RowSizes:
    """With the objective as a last row."""
    own = RowSizes.of(block)
    return RowSizes(
        np.append(own.sums, abs(block.c).sum()), np.append(own.counts, np.count_nonzero(block.c))
    )


def without_noise(prices: Floats, use: Floats, objective: float, lp: TableLP, tol: float) -> Floats:
    """A price is 0 if it is worth under `tol` both of the total and of a typical row's value."""
    least = tol * (1 + abs(objective))
    noise = (prices != 0) & (abs(prices * use) <= least)
    if noise.any():
        units, value = limit_units(lp)
        noise &= abs(prices) * units <= min(least, tol * value)
    return np.where(noise, 0.0, prices) + 0.0
