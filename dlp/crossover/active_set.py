"""The primal active set method, which is to a problem with squares what pivots are to an LP.

Each row gets a slack, so that the rows read M x = 0, and only columns have bounds. Some columns
are *free*, and the others are held. A step is one of these two, cut short at the first bound:

    Newton   towards the minimum over the free columns
    edge     from that minimum, a held column moves the way its reduced cost asks

A column that meets its bound is held there. An edge without curvature is a pivot of the simplex
method. So a free set that starts as a basis and some squared columns keeps its `SaddleSystem`
nonsingular (Fletcher's inertia control).
"""

from dataclasses import dataclass

import numpy as np

from dlp.certify.tolerances import RAY_TOL
from dlp.kernels import compensated
from dlp.kernels.compensated import LAST_DIGITS, Sum
from dlp.linalg.saddle import SaddleSystem, Stationary
from dlp.model.block import FAR, Block, Flags, Floats, ray_bounds
from dlp.monitoring.deadline import heed


@dataclass(frozen=True)
class ExactMinimum:
    x: Floats
    y: Floats
    objective: Sum  # before x is rounded


@dataclass(frozen=True)
class EndlessDescent:
    """From the feasible x, the objective falls without end along d."""

    x: Floats
    d: Floats


class ActiveSet:
    """The block has the slacks among its columns, and x is feasible."""

    def __init__(self, block: Block, row_scale: Floats, x: Floats, free: Flags) -> None:
        assert block.quadratic is not None
        self._block, self._q, self._x, self._free = block, block.quadratic, x, free
        self._system = SaddleSystem(block.matrix, self._q, row_scale)
        self._random, self._is_stuck = np.random.default_rng(0), False

    def run(self, steps: int) -> ExactMinimum | EndlessDescent | None:
        """None if so many steps do not get there, or if rounding has led outside the bounds."""
        block, system = self._block, self._system
        for _ in range(steps):
            heed()
            system.set_free(np.flatnonzero(self._free))
            at = system.solve(block.c, self._x)
            x = np.clip(at.x.high, block.lower, block.upper)
            outside = self._shares(at.x.minus(x) * (x != at.x.high), x)
            if outside.any():
                newton = system.solve(block.c + self._q * self._x, np.zeros(x.size)).x.high
                length, blocking = self._ratio_test(newton, 1.0)
                if blocking is not None:
                    self._move(newton, length, blocking)
                    continue
            self._x = x
            if isinstance(edge := self._leave(at), EndlessDescent):
                return edge
            if not edge:
                return self._minimum(at) if outside.max() <= LAST_DIGITS else None
        return None

    def _leave(self, at: Stationary) -> bool | EndlessDescent:
        """Step along an edge from the minimum, and tell whether there was one to take."""
        block, x, z = self._block, self._x, at.z
        movable = ~self._free & np.where(z < 0, x < block.upper, x > block.lower)
        terms = abs(block.c) + abs(self._q * x) + self._system.magnitudes.T @ abs(at.y.high)
        candidates = np.flatnonzero(movable & (abs(z) > at.z_noise + LAST_DIGITS**2 * terms))
        # A random order breaks a cycle of steps of length 0.
        ranks = self._random.random(z.size) if self._is_stuck else abs(z) / self._system.norms
        for j in candidates[np.argsort(-ranks[candidates])]:
            heed()
            unit = np.zeros(x.size)
            unit[j] = -np.sign(z[j])
            d = self._system.solve(np.zeros(x.size), unit).x.high
            curvature = (self._q * d) @ d
            length, blocking = self._ratio_test(d, abs(z[j]) / curvature if curvature else np.inf)
            # A gain that may be only the rounding of the data is not followed to huge numbers.
            level = not curvature and abs(z[j]) <= RAY_TOL * (abs(block.c) @ abs(d))
            if level and length > FAR * (1 + abs(x[j])):
                continue
            if length == np.inf:
                cone = ray_bounds(self._block.lower, self._block.upper)
                return EndlessDescent(x, np.clip(d, *cone))
            self._free[j] = True
            self._move(d, length, blocking)
            return True
        return False

    def _ratio_test(self, d: Floats, longest: float) -> tuple[float, int | None]:
        """The step, and the column that ends it. One whose move is lost in the rounding of all its
        rows ends none, since those rows would be dependent without it."""
        block, moving = self._block, np.flatnonzero(self._shares(d, d) > RAY_TOL)
        room = np.where(d > 0, block.upper - self._x, self._x - block.lower)[moving]
        ratios = room / abs(d[moving])
        if not (length := ratios.min(initial=np.inf)) < longest:
            return longest, None
        tied = moving[ratios == length]
        return length, int(tied[(abs(d) * self._system.norms)[tied].argmax()])

    def _move(self, d: Floats, length: float, blocking: int | None) -> None:
        lower, upper = self._block.lower, self._block.upper
        self._x, self._is_stuck = np.clip(self._x + length * d, lower, upper), length == 0
        if blocking is not None:
            self._x[blocking] = (upper if d[blocking] > 0 else lower)[blocking]
            self._free[blocking] = False

    def _shares(self, change: Floats, x: Floats) -> Floats:
        """What each column's change does to its rows, relative to their terms at x."""
        magnitudes = self._system.magnitudes
        terms = magnitudes @ (abs(x) + abs(change))
        weights = magnitudes.T @ np.divide(1.0, terms, out=np.zeros(terms.size), where=terms > 0)
        shares: Floats = np.where(weights > 0, abs(change) * weights, change != 0)
        return shares

    def _minimum(self, at: Stationary) -> ExactMinimum:
        c, (x, low) = self._block.c, (at.x.high, at.x.low)
        slopes = compensated.products(self._q, x)
        objective = compensated.dot(c, x) + compensated.dot(slopes.high, x / 2)
        objective += Sum(float((c + slopes.high) @ low + slopes.low @ x / 2))
        return ExactMinimum(self._x, at.y.high, objective)
