"""Loops of the projected Newton barrier method, which minimises c'x + mu sum(phi(x_j)).

x_j is held as an offset from its anchor: the nearest of its lower bound, zero and its upper bound.
So x_j and its distances s and t from the bounds all keep their digits, however small one becomes.

phi is a sum of -log(s) and -log(t), or with `entropy` of (s / size) log(s / size) and its like.
Beyond |x| = `reach` it also holds a - 1 - log(a), for a = |x| / reach, so that it has a minimum on
an unbounded region.
"""

import numpy as np
from numpy.typing import NDArray

from dlp.model.block import Floats
from dlp.support.jit import Strided, block_kernel, kernel

Anchors = NDArray[np.int8]

LOWER, ZERO, UPPER = -1, 0, 1

WIDEST = 3.0
"""Where no bound is near, D is this times size + |x|. A wider D would free x sooner, but would hide
the small columns in the rounding of A D^2 A'."""

STRIDE = 100.0
"""Where no bound is near, the longest step is this times size + |x|."""

CORRECTION = 0.9
"""The share of its distance from a bound that a correction may take from a column."""

SETTLED = 1e-13
"""The entropy's x falls as exp(-1 / mu), and is followed only down to this share of `size`."""


@block_kernel
def values(anchor: Anchors, offset: Floats, lower: Strided, upper: Strided) -> Floats:
    """x."""
    x = np.empty(offset.size)
    for j in range(offset.size):
        x[j] = _locate(anchor[j], offset[j], lower[j], upper[j])[0]
    return x


@block_kernel
def weights(
    anchor: Anchors,
    offset: Floats,
    lower: Strided,
    upper: Strided,
    eta: Floats,
    mu: float,
    entropy: bool,
    size: float,
    reach: float,
) -> Floats:
    """D = phi''^(-1/2). It is 0 for a column that is fixed, or settled and pressed on its bound."""
    D = np.zeros(offset.size)
    for j in range(offset.size):
        if lower[j] < upper[j]:
            x, s, t = _locate(anchor[j], offset[j], lower[j], upper[j])
            slope, curvature = _derivatives(x, s, t, entropy, size, reach)
            if not _is_settled(s, t, -(eta[j] + mu * slope), entropy, size):
                D[j] = min(1.0 / np.sqrt(curvature), WIDEST * (size + abs(x)))
    return D


@block_kernel
def residual(
    anchor: Anchors,
    offset: Floats,
    lower: Strided,
    upper: Strided,
    D: Floats,
    eta: Floats,
    mu: float,
    entropy: bool,
    size: float,
    reach: float,
) -> Floats:
    """r = D (eta + mu phi'), which for x >= 0 is D eta - mu e."""
    r = np.zeros(offset.size)
    for j in range(offset.size):
        if D[j] != 0.0:
            x, s, t = _locate(anchor[j], offset[j], lower[j], upper[j])
            r[j] = D[j] * (eta[j] + mu * _derivatives(x, s, t, entropy, size, reach)[0])
    return r


@block_kernel
def blocking(
    anchor: Anchors,
    offset: Floats,
    lower: Strided,
    upper: Strided,
    p: Floats,
    entropy: bool,
    size: float,
) -> float:
    """1 / alpha_M, where alpha_M is the longest step along p."""
    ratio = 0.0
    for j in range(offset.size):
        x, s, t = _locate(anchor[j], offset[j], lower[j], upper[j])
        if p[j] != 0.0 and not _is_settled(s, t, p[j], entropy, size):
            room = min(s if p[j] < 0.0 else t, STRIDE * (size + abs(x)))
            ratio = max(ratio, abs(p[j]) / room)
    return ratio


@block_kernel
def trial(
    anchor: Anchors,
    offset: Floats,
    lower: Strided,
    upper: Strided,
    p: Floats,
    alpha: float,
    eta: Floats,
    mu: float,
    entropy: bool,
    size: float,
    reach: float,
) -> Floats:
    """f(alpha) - f(0), f' and f''. As A p = 0, eta stands in for c, which spares a cancellation."""
    change = first = second = 0.0
    for j in range(offset.size):
        x, s, t = _locate(anchor[j], offset[j], lower[j], upper[j])
        if p[j] != 0.0 and not _is_settled(s, t, p[j], entropy, size):
            before = _phi(x, s, t, entropy, size, reach)
            x, s, t = _locate(anchor[j], offset[j] + alpha * p[j], lower[j], upper[j])
            change += alpha * eta[j] * p[j] + mu * (_phi(x, s, t, entropy, size, reach) - before)
            slope, curvature = _derivatives(x, s, t, entropy, size, reach)
            first += (eta[j] + mu * slope) * p[j]
            second += mu * curvature * p[j] ** 2
    return np.array([change, first, second])


@block_kernel
def move(
    anchor: Anchors,
    offset: Floats,
    lower: Strided,
    upper: Strided,
    p: Floats,
    alpha: float,
    q: Floats,
    entropy: bool,
    size: float,
) -> tuple[Anchors, Floats]:
    """x + alpha p + q, with each entry of the correction q cut short of a bound."""
    new_anchor, new_offset = np.empty(offset.size, np.int8), np.empty(offset.size)
    for j in range(offset.size):
        _, s, t = _locate(anchor[j], offset[j], lower[j], upper[j])
        moved = offset[j] + (0.0 if _is_settled(s, t, p[j], entropy, size) else alpha * p[j])
        _, s, t = _locate(anchor[j], moved, lower[j], upper[j])
        moved += min(max(q[j], -CORRECTION * s), CORRECTION * t)
        x, s, t = _locate(anchor[j], moved, lower[j], upper[j])
        if s <= min(t, abs(x)):
            new_anchor[j], new_offset[j] = LOWER, s
        elif t <= abs(x):
            new_anchor[j], new_offset[j] = UPPER, -t
        else:
            new_anchor[j], new_offset[j] = ZERO, x
    return new_anchor, new_offset


@kernel
def _locate(anchor: int, offset: float, lower: float, upper: float) -> tuple[float, float, float]:
    """x, s and t."""
    base = lower if anchor == LOWER else upper if anchor == UPPER else 0.0
    return base + offset, (base - lower) + offset, (upper - base) - offset


@kernel
def _phi(x: float, s: float, t: float, entropy: bool, size: float, reach: float) -> float:
    phi = 0.0
    for distance in (s / size, t / size):
        if distance < np.inf:
            phi += (distance if entropy else -1.0) * np.log(distance)
    if abs(x) > reach:
        phi += abs(x) / reach - 1.0 - np.log(abs(x) / reach)
    return phi


@kernel
def _derivatives(
    x: float, s: float, t: float, entropy: bool, size: float, reach: float
) -> tuple[float, float]:
    """phi' and phi''."""
    slope = curvature = 0.0
    for distance, sign in ((s, 1.0), (t, -1.0)):
        if distance < np.inf:
            inverse = 1.0 / distance
            if entropy:
                slope += sign * (1.0 + np.log(distance / size)) / size
                curvature += inverse / size
            else:
                slope -= sign * inverse
                curvature += inverse * inverse
    if abs(x) > reach:
        slope += np.sign(x) / reach - 1.0 / x
        curvature += 1.0 / (x * x)
    return slope, curvature


@kernel
def _is_settled(s: float, t: float, heading: float, entropy: bool, size: float) -> bool:
    return entropy and (s if heading < 0.0 else t) <= SETTLED * size
