"""Columns against their reduced costs z = c - A'y."""

from typing import Protocol

import numpy as np

from dlp.model.block import Floats, Integers, Local, is_constant
from dlp.support.jit import Strided, block_kernel, interpretable

HORIZON = 1e7
"""A bound of this magnitude most often stands for none. A column is put on one only if an estimate
of y says so, since the other columns could not make up for it. Presolve neither fixes a column on
a larger one nor merges columns that have one."""


class BlockVectors(Protocol):
    """What a block has besides its matrix, whether it is scaled or not."""

    @property
    def c(self) -> Floats: ...

    @property
    def lower(self) -> Floats: ...

    @property
    def upper(self) -> Floats: ...

    @property
    def local(self) -> Local | None: ...

    @property
    def quadratic(self) -> Floats | None: ...


def nonbasic_by_cost(block: BlockVectors) -> Floats:
    """Where each column lies before anything has moved it."""
    lower, upper = block.lower, block.upper
    one_sided = is_constant(upper) and upper[0] == np.inf
    if is_constant(lower) and lower[0] > -HORIZON and (one_sided or block.c.min() >= 0):
        return lower
    return nonbasic(block.c, lower, upper, HORIZON)


@block_kernel
@interpretable
def complementarity(
    x: Strided, z: Floats, c: Strided, lower: Strided, upper: Strided, far: float
) -> tuple[Floats, Integers]:
    """Five sums, and the columns whose z_j points at a bound more than `far` from x_j, or at none.

    The sums are c'x and |c|'|x|; over the other columns, z_j (x_j - that bound) and its magnitude;
    and the largest relative distance of x outside its bounds. A NaN in x or z reaches one of them.
    """
    cost = cost_magnitude = gap = magnitude = outside = 0.0
    remote, count = np.empty(z.size, np.int64), 0
    for j in range(z.size):
        cost += c[j] * x[j]
        cost_magnitude += abs(c[j] * x[j])
        low, high = lower[j], upper[j]
        distance = x[j] - (low if z[j] >= 0.0 else high)
        near = abs(distance) <= far
        term = z[j] * (distance if near else 0.0)
        gap += term
        magnitude += abs(term)
        remote[count] = j
        count += (z[j] != 0.0) & (not near)
        if x[j] < low:
            outside = max(outside, (low - x[j]) / (1.0 + abs(low)))
        if x[j] > high:
            outside = max(outside, (x[j] - high) / (1.0 + abs(high)))
    sums = np.empty(5)
    sums[0], sums[1], sums[2], sums[3], sums[4] = cost, cost_magnitude, gap, magnitude, outside
    return sums, remote[:count]


@block_kernel
@interpretable
def attraction(x: Strided, z: Floats, lower: Strided, upper: Strided) -> Floats:
    """How fast the objective would fall if x_j moved, or -inf if it is fixed."""
    out = np.empty(z.size)
    for j in range(z.size):
        slope = z[j]
        rising = -slope if x[j] < upper[j] else -np.inf
        falling = slope if x[j] > lower[j] else -np.inf
        out[j] = max(rising, falling)
    return out


@block_kernel
@interpretable
def nonbasic(c: Strided, lower: Strided, upper: Strided, horizon: float) -> Floats:
    """The bound that c prefers, if its magnitude is under `horizon`; failing that the other bound;
    and failing that the value nearest 0."""
    out, choices = np.empty(c.size), np.empty(2)
    for j in range(c.size):
        low, high = lower[j], upper[j]
        has_low, has_high = abs(low) < horizon, abs(high) < horizon
        nearest = min(max(0.0, low), high)
        choices[0] = high if has_high else low if has_low else nearest
        choices[1] = low if has_low else high if has_high else nearest
        out[j] = choices[np.uint64(c[j] >= 0.0)]  # a branch on c's sign could not be foreseen
    return out


@block_kernel
@interpretable
def priorities(z: Strided, units: Integers, seed: int) -> Floats:
    """-|z| sqrt(u), for a uniform u that depends only on the seed and the unit's number."""
    out = np.empty(z.size)
    for j in range(z.size):
        bits = np.uint64(units[j] + 1 + (np.int64(seed) << 48)) * np.uint64(0x9E3779B97F4A7C15)
        bits = (bits ^ (bits >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
        out[j] = -abs(z[j]) * np.sqrt((np.int64(bits >> np.uint64(11)) + 1) * 2.0**-53)
    return out
