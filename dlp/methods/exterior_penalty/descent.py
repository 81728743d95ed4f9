"""What all five algorithms share: steps 0 to 3, conjugate gradients on a penalty within bounds.

A step costs one pass, or two if it may reach a bound.

As printed, (3.10) ends a step at the first bound and resets the direction. Then nearly every step
is such a reset, and k_max of them settle a small part of the columns. With `clip_steps`, the whole
step is tried first, clipped to the bounds, and (3.6) alone decides on a reset.
"""

import enum
import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace

import numpy as np

from dlp.methods.exterior_penalty.normalised import ConjugateDirection, Normalised, Products
from dlp.methods.exterior_penalty.penalty import Line, Penalty
from dlp.methods.method import Iterate, Method, Setting
from dlp.model.block import Floats
from dlp.model.options import is_positive, require
from dlp.transforms.standard import StandardForm

MU_GROWTH = 10.0
"""The thesis's factor on mu, from one outer iteration to the next."""

K_MAX_GROWTH = 1.1
"""The thesis's factor on k_max, from one outer iteration to the next."""


REACH = 10.0
"""Stands in for the thesis's finite bounds: a step is at most this many times as long as x."""

FAR = 1e8
"""An x that has grown to this many times its first size is likely to be following a ray."""

CLIP_TRIALS = 4
"""So many clipped steps are tried before (3.10) is used."""

CLIP_SHRINK = 0.25
"""A clipped step that is no better than (3.10) is multiplied by this for the next trial."""

REPORT_STEPS = 25
"""An iterate is yielded at least after so many steps, since limits apply between iterates."""

REPORT_NONZEROS = 10**7
"""On a large LP an iterate is yielded sooner: once its steps have visited so many nonzeros."""


Deflection = Callable[[Products, Products], float]
"""Gives the beta of a search direction d = g + beta e. Zero is a reset."""

CONJUGACY = 0.2
"""The Beale-Powell threshold in (3.6)."""


@dataclass(frozen=True)
class Exterior(Method):
    """Keywords are in the thesis's terms: rows have unit norm, and x and c are of order one.

    The penalty starts at `mu` and grows up to `max_mu`. A violation within `feasibility` ends the
    method. `k_max` limits the steps of the first inner loop; None is max(n / 20, 50). With
    `clip_steps` off, a step ends at the first bound that it meets, as the thesis prints it.
    """

    mu: float = 10.0
    max_mu: float = 1e6
    feasibility: float = 0.01
    k_max: int | None = None
    clip_steps: bool = True

    starts_warm = True
    forms_system = False
    approximate = True

    def __post_init__(self) -> None:
        self._require_positive("mu", "max_mu", "feasibility")
        require(self.max_mu >= self.mu, "max_mu", self.max_mu, f"at least mu, which is {self.mu}")
        if self.k_max is not None:
            self._require_count("k_max")
        self._require_flag("clip_steps")

    def _first_mu(self, setting: Setting) -> float:
        return float(min(setting.penalty or self.mu, self.max_mu))

    def _first_k_max(self, cols: int) -> float:
        return self.k_max or max(cols / 20, 50)

    def _require_positive(self, *names: str) -> None:
        for name in names:
            value = getattr(self, name)
            require(is_positive(value), name, value, "a positive number")

    def _require_count(self, name: str) -> None:
        value = getattr(self, name)
        require(is_positive(value) and value == int(value), name, value, "a positive whole number")

    def _require_flag(self, name: str) -> None:
        value = getattr(self, name)
        require(value in (True, False), name, value, "True or False")


class LoopEnd(enum.Enum):
    CONVERGED = enum.auto()  # (3.4) or (3.23)
    K_MAX = enum.auto()
    OUTGROWN = enum.auto()


class PenaltyDescent:
    """The current x and A x, which each minimisation takes further."""

    def __init__(
        self, form: StandardForm, setting: Setting, deflection: Deflection, clip_steps: bool
    ) -> None:
        self.lp = Normalised(form)
        self._x, self.Ax, self.given_multipliers = self.lp.start(setting.start)
        self._deflection, self._clip_steps = deflection, clip_steps
        self._report_every = min(
            REPORT_STEPS, 1 + REPORT_NONZEROS // (form.nonzeros + form.cols + 1)
        )
        self._steps = self._loops = 0
        self._far = 0.0

    def violations(self) -> Floats:
        return self.lp.rows.violations(self.Ax)

    def minimise(
        self, penalty: Penalty, tolerance: float, k_max: float, confined: bool = False
    ) -> Generator[Iterate, None, LoopEnd]:
        """One inner loop, until |g| <= tolerance or for `k_max` steps.

        If `confined`, it also ends once x has outgrown `REACH` times its size: a penalty that
        leaves out rows may have no minimum, though the LP has.
        """
        self._loops += 1
        y = penalty.multipliers(self.Ax)
        vectors, sums = self.lp.antigradient(self._x, y, None)
        self._far = self._far or FAR * self._size(sums)
        largest = REACH * self._size(sums) if confined else math.inf
        beta = step = 0.0
        for k in range(round(k_max)):
            if not sums.gg > tolerance * tolerance or self._size(sums) > largest:
                break
            if k > 0 and k % self._report_every == 0:
                yield self._iterate(penalty, y, sums, step)
            d = ConjugateDirection(vectors, beta)
            step, reset = self._step(penalty, d, sums)
            self._steps += 1
            last, y = sums, penalty.multipliers(self.Ax)
            vectors, sums = self.lp.antigradient(self._x, y, None if reset else d)
            beta = 0.0 if reset else self._deflection(sums, last)
        yield self._iterate(penalty, y, sums, step)
        if sums.gg <= tolerance * tolerance:
            return LoopEnd.CONVERGED
        return LoopEnd.OUTGROWN if self._size(sums) > largest else LoopEnd.K_MAX

    def _step(self, penalty: Penalty, d: ConjugateDirection, sums: Products) -> tuple[float, bool]:
        """Move along d. Returns the step length, and RESET."""
        beta = d.beta
        line = Line(penalty, self.Ax, sums.Ag + beta * sums.Ae, -(sums.gg + beta * sums.ge))
        length = np.sqrt(sums.gg + 2 * beta * sums.ge + beta * beta * sums.ee)
        safe = _longest(sums.g_speed + beta * sums.e_speed)  # at most (3.7); equal if beta = 0
        step = line.minimum(probe=min(1.0, safe), longest=REACH * self._size(sums) / length)
        if step < safe:
            return self._take(line, d, step), False
        if beta == 0 and not self._clip_steps:
            return self._take(line, d, safe), True

        for _ in range(CLIP_TRIALS):
            moved = self.lp.advance(self._x, d, step)
            move = self.lp.measure(self._x, d, moved)
            longest = _longest(move.speed)  # (3.7)
            change = penalty.bending(self.Ax, move.As) - move.gs
            if step < longest or (self._clip_steps and change < line.change(longest)):
                self._x, self.Ax = moved, self.Ax + move.As
                return step, False
            step *= CLIP_SHRINK
            if step <= longest or not self._clip_steps:
                break
        return self._take(line, d, longest), True  # (3.10)

    def _take(self, line: Line, d: ConjugateDirection, step: float) -> float:
        """A step that crosses no bound, so that A x follows without a pass."""
        self._x, self.Ax = self.lp.advance(self._x, d, step), self.Ax + step * line.Ad
        return step

    def _size(self, sums: Products) -> float:
        """|x|, or that of a typical x if it is larger."""
        return math.sqrt(max(sums.squares, self.lp.cols, 1))

    def _iterate(self, penalty: Penalty, y: Floats, sums: Products, step: float) -> Iterate:
        mu = float(np.min(penalty.mu)) if y.size else None
        details = {"inner_steps": self._steps, "inner_loops": self._loops}
        iterate = self.lp.iterate(self._x, self.Ax, y, sums, step)
        return replace(iterate, diverging=self._size(sums) > self._far, penalty=mu, details=details)


def _longest(speed: float) -> float:
    return 1 / speed if speed > 0 else math.inf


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
