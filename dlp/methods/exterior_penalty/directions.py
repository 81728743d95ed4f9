"""The beta of a search direction d = g + beta e. Zero is a reset."""

from collections.abc import Callable

from dlp.methods.exterior_penalty.normalised import Products

Deflection = Callable[[Products, Products], float]

CONJUGACY = 0.2
"""The Beale-Powell threshold in (3.6)."""


def fletcher_reeves(sums: Products, last: Products) -> float:
    """(3.5)."""
    return _unless_reset(sums, sums.gg / last.gg)


def sherali_ulular(sums: Products, last: Products) -> float:
    """(3.15), where p / lambda is the last direction and q = g_last - g."""
    return _unless_reset(sums, (sums.ge - sums.gg_last + sums.gg) / (sums.eg_last - sums.ge))


def _unless_reset(sums: Products, beta: float) -> float:
    """(3.6), in which |g|^2 - g'd = -beta g'e. A beta that passes gives a descent direction."""
    drift = max(abs(sums.gg_last), abs(beta * sums.ge))
    return float(beta) if 0 < beta < float("inf") and drift <= CONJUGACY * sums.gg else 0.0
