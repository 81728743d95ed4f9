"""Loops for conjugate gradients within bounds, where a direction is d = g + beta e."""

import numpy as np

from dlp.model.block import Floats
from dlp.support.jit import Strided, block_kernel, interpretable

LANDING = 1 - 1e-12
"""A step that covers this share of the way to a bound was meant to end on it."""


@block_kernel
@interpretable
def antigradient(
    Aty: Floats, c: Floats, unit: float, x: Floats, lower: Strided, upper: Strided
) -> tuple[Floats, float, float, float]:
    """g = (A'y - c) / unit, with zero where a bound blocks it, and three sums.

    They are c'x; the columns' part of the duality gap; and the squares of the reduced costs that
    have no bound to rest on.
    """
    g = np.empty(x.size)
    cost = gap = dual_squares = 0.0
    for j in range(x.size):
        pull = Aty[j] - c[j]
        way = (upper[j] if pull > 0.0 else lower[j]) - x[j]
        g[j] = 0.0 if way == 0.0 else pull / unit
        cost += c[j] * x[j]
        if np.isinf(way):
            dual_squares += pull * pull
        else:
            gap += pull * way
    return g, cost, gap, dual_squares


@block_kernel
@interpretable
def carry_direction(
    g: Floats,
    g_last: Strided,
    e_last: Strided,
    beta: float,
    x: Floats,
    lower: Strided,
    upper: Strided,
) -> tuple[Floats, float, float, float, float, float, float, float]:
    """e, which is the last direction with zero where x is on a bound, and what deflection needs.

    That is g'g, g'g_last, g'e, e'g_last and e'e; then, for g and for e, one over the longest step
    that stays within the bounds.
    """
    e = np.zeros(x.size)
    gg = gg_last = ge = eg_last = ee = g_speed = e_speed = 0.0
    for j in range(x.size):
        below, above = lower[j] - x[j], upper[j] - x[j]
        if g[j] != 0.0:
            gg += g[j] * g[j]
            gg_last += g[j] * g_last[j]
            g_speed = max(g_speed, g[j] / (above if g[j] > 0.0 else below))
        if below < 0.0 < above:
            e[j] = d = g_last[j] + beta * e_last[j]
            ge += g[j] * d
            eg_last += d * g_last[j]
            ee += d * d
            e_speed = max(e_speed, d / (above if d > 0.0 else below))
    return e, gg, gg_last, ge, eg_last, ee, g_speed, e_speed


@block_kernel
@interpretable
def clipped_step(
    x: Floats, t: float, g: Floats, e: Floats, beta: float, lower: Strided, upper: Strided
) -> Floats:
    """x + t d, clipped to the bounds."""
    out = np.empty(x.size)
    for j in range(x.size):
        move = t * (g[j] + beta * e[j])
        bound = upper[j] if move > 0.0 else lower[j]
        out[j] = bound if abs(move) >= LANDING * abs(bound - x[j]) else x[j] + move
    return out


@block_kernel
@interpretable
def measure_step(
    x: Floats, moved: Floats, g: Floats, e: Floats, beta: float, lower: Strided, upper: Strided
) -> tuple[Floats, float, float]:
    """s = moved - x; g's; and one over the longest step along d that stays within the bounds."""
    s = moved - x
    gain = speed = 0.0
    for j in range(x.size):
        d = g[j] + beta * e[j]
        if d != 0.0:
            gain += g[j] * s[j]
            speed = max(speed, d / ((upper[j] if d > 0.0 else lower[j]) - x[j]))
    return s, gain, speed
