"""One maximisation where the squares determine x, and otherwise the process (32), (33).

A column that is linear, or nearly so, gets a proximal term that makes its curvature up to 1 / beta,
in the units of the scaled LP:

    x_{k+1} = argmin  c'x + sum_j ( q_j x_j^2 + r_j (x_j - x_kj)^2 ) / 2,     r = (1 / beta - q)_+

beta grows from round to round, so ever fewer columns have such a term.
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dlp.certify import Point
from dlp.engine.state import PerBlock
from dlp.linalg.system import NewtonSystem
from dlp.methods.generalized_newton.loop import beta_growth
from dlp.methods.generalized_newton.penalty import relative
from dlp.methods.method import ROUNDING, Iterate, Setting
from dlp.methods.squares.maximisation import Ascent, Maximisation
from dlp.model.block import Block, Floats
from dlp.model.status import Residuals
from dlp.transforms.metric import Curvature
from dlp.transforms.scaling import ScaledColumns, Scaling, unscale
from dlp.transforms.squares_form import SquaresForm

FIRST_BETA = 10.0
"""In (typical x) / (typical c)."""

LARGEST_BETA = 1e10
"""In (the size of x) / (typical c). With more, the rounding of c would swamp x."""

OUTWEIGH = 1e3
"""Beside strong squares, a round takes the linear columns so much nearer to their optimum."""

STUCK_STEPS = 50
"""A round is given up after so many steps in which its error has not halved."""

RETREAT = 1e3
"""It is then tried again with beta divided by this, which makes the dual function smoother."""

MOST_RETREATS = 4
"""After more, beta is not what stands in the way."""

INEXACT = 1e-2
"""A round ends once its gradient is this share of the proximal term's."""

NOISE = 1e-12
"""An error under this is rounding, if a step has failed to halve it."""

ONE_STEP_AWAY = 100.0
"""In tolerances. From such an error, the next step is a better use of a pass than a certificate."""

SETTLING_STEPS = 3
"""A maximisation has ended after so many steps that fail to halve a small error."""

PATIENCE = 20
"""The method has stalled after this many rounds without a better point."""

MOST_ROUNDS = 100
"""By then an x that still runs off has left the range of any data."""


def on_squares(form: SquaresForm, setting: Setting) -> Iterator[Iterate]:
    y = np.zeros(form.lp.rows) if setting.start is None else form.unscaled(setting.start.y)
    if form.scaling is None:
        return _one_maximisation(form, setting, y)
    return _rounds(form, form.scaling, setting, y)


def _one_maximisation(form: SquaresForm, setting: Setting, y: Floats) -> Iterator[Iterate]:
    system = setting.newton_system()
    method = Maximisation(form.lp, _row_squares(form, form.curvature), system, y)
    for at in method.iterate(tolerated=setting.tol):
        iterate = _iterate(form, at, at.objective, at.gap, 0.0)
        is_closing_in = not at.idle and 1 < iterate.estimate.worst / setting.tol <= ONE_STEP_AWAY
        yield replace(iterate, complete=not is_closing_in)
        if at.error <= NOISE and at.idle >= SETTLING_STEPS:
            return


def _rounds(form: SquaresForm, scaling: Scaling, setting: Setting, y: Floats) -> Iterator[Iterate]:
    lp, columns, system = form.lp, scaling.columns, setting.newton_system()
    x = lp.define(_first_centre, lp.block, columns, setting.start and setting.start.x)
    beta = max(FIRST_BETA * form.primal_size / form.dual_size, _beside_the_squares(form))
    best, idle, farthest, retreats = math.inf, 0, form.primal_size, 0
    for _ in range(MOST_ROUNDS):
        term = lp.derive(_ProximalTerm.of, lp.block, columns, x, beta)
        end = yield from _round(form, term, system, y, setting.tol)
        y, error = end.at.point.y, end.iterate.estimate.worst
        yield end.iterate
        if end.is_stuck:
            beta, retreats = beta / RETREAT, retreats + 1
        else:
            x = lp.define(np.copy, end.at.point.x)
            best, idle = min(best, error), 0 if error < 0.9 * best else idle + 1
            if end.size > 2 * farthest:  # x is on its way to a far optimum
                farthest, idle = end.size, 0
            if beta < LARGEST_BETA * farthest / form.dual_size:
                beta *= beta_growth(end.steps)
        if idle >= PATIENCE or retreats > MOST_RETREATS:
            return


@dataclass(frozen=True)
class _RoundEnd:
    at: Ascent
    iterate: Iterate
    steps: int
    size: float  # |x| in the scaled LP
    is_stuck: bool


def _round(
    form: SquaresForm, term: "PerBlock[_ProximalTerm]", system: NewtonSystem, y: Floats, tol: float
) -> Generator[Iterate, None, _RoundEnd]:
    """(32). It yields each step but the last."""
    lp = form.lp
    near, measure = lp.mapped(_with_term, term), partial(lp.derive, _measured, lp.block, term)
    row_squares = _row_squares(form, near.sweep(Curvature.of, near.block))
    method = Maximisation(near, row_squares, system, y, measure)
    for steps, at in enumerate(method.iterate(tolerated=tol)):
        objective, outward, in_metric, scaled, squares = at.measured.tolist()
        dual = math.sqrt(scaled) / form.dual_size
        iterate = _iterate(form, at, objective + lp.offset, at.gap + outward, dual)
        is_noise = at.error <= ROUNDING or (at.error <= NOISE and at.idle > 0)
        is_noise |= at.error <= tol and at.idle >= SETTLING_STEPS
        is_near = steps > 0 and at.residual <= INEXACT * math.sqrt(in_metric)
        if is_noise or is_near or at.idle >= STUCK_STEPS:
            break
        if steps:  # without a proximal term, each point is one of the problem itself
            yield replace(iterate, complete=not in_metric)
    return _RoundEnd(at, iterate, steps, math.sqrt(squares), not (is_noise or is_near))


def _beside_the_squares(form: SquaresForm) -> float:
    """The beta at which the linear columns outweigh the squared ones in a typical row of A D A'.
    With less, a few such columns would creep, and the others be held back for nothing."""
    found, lp = form.curvature, form.lp
    weights = found.row_squares * form.scales.rows**2
    if not weights.any() or found.is_weak(lp.row_lower, lp.row_upper):
        return 0.0
    return OUTWEIGH * float(np.median(weights[weights > 0])) / max(1.0, found.linear / form.rows)


def _row_squares(form: SquaresForm, found: Curvature) -> Floats:
    """A row in which nothing can move gets a norm too. If it is not met, its y then runs off."""
    is_empty = (found.row_squares == 0) & (form.scales.rows > 0)
    return np.divide(1.0, form.scales.rows**2, out=found.row_squares.copy(), where=is_empty)


def _iterate(form: SquaresForm, at: Ascent, objective: float, gap: float, dual: float) -> Iterate:
    point = Point(at.point.x, form.scaled(at.point.y))
    errors = Residuals(at.error, dual, relative(gap, objective))
    ray = None if at.ray is None else form.scaled(at.ray)
    return Iterate(point, objective, objective + gap, errors, at.length, ray=ray)


@dataclass(frozen=True)
class _ProximalTerm:
    """In the problem's own units. A column that scaling has taken out has `scale` 0."""

    weights: Floats  # r
    centre: Floats  # x_k
    curvatures: Floats  # q + r
    scale: Floats

    @classmethod
    def of(cls, block: Block, columns: ScaledColumns, x: Floats, beta: float) -> "_ProximalTerm":
        q, scale = 0.0 if block.quadratic is None else block.quadratic, columns.scale
        least = np.divide(1 / beta, scale * scale, out=np.zeros(x.size), where=scale > 0)
        return cls(np.maximum(least - q, 0.0), x, np.maximum(least, q), scale)


def _first_centre(block: Block, columns: ScaledColumns, x: Floats | None) -> Floats:
    scaled = np.zeros(block.cols)
    if x is not None:
        np.divide(x, columns.scale, out=scaled, where=columns.scale > 0)
    return unscale(block, columns, scaled)


def _with_term(block: Block, term: _ProximalTerm) -> Block:
    if not term.scale.all():
        lower, upper = (
            np.where(term.scale > 0, s, term.centre) for s in (block.lower, block.upper)
        )
        block = replace(block, lower=lower, upper=upper)
    return replace(block, c=block.c - term.weights * term.centre, quadratic=term.curvatures)


def _measured(block: Block, term: _ProximalTerm, x: Floats) -> Floats:
    """The problem's own objective. Then, for the term's gradient g, which is the dual residual:
    x'g, and |g|^2 in the round's metric and in the scaled LP. Last, |x|^2 in that LP."""
    g = term.weights * (x - term.centre)
    in_metric = np.divide(g * g, term.curvatures, out=np.zeros(g.size), where=g != 0).sum()
    scaled = g * term.scale
    u = np.divide(x, term.scale, out=np.zeros(x.size), where=term.scale > 0)
    return np.array([block.tangent(x / 2).c @ x, x @ g, in_metric, scaled @ scaled, u @ u])
