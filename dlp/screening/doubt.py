"""How far the y of a sample of edges can be trusted, and so how the next sample is to be drawn."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csc_array

from dlp.certify import Scales
from dlp.kernels import matrix
from dlp.model.block import Block, Floats, constant
from dlp.screening.candidates import Selection
from dlp.screening.pricing import norms_in
from dlp.screening.sampling import Sample
from dlp.screening.working_set import WorkingSet
from dlp.sources.arrays.pieces import as_array
from dlp.units import units_of

MOVED = 1e-9
"""A column has moved if it has changed by this share of its value."""

FARTHEST = 0.9
"""A step of y counts as this quantile of how far it has gone past the ties that it crossed."""

TIED = 1e-6
"""Of a typical cost. Edges that are so near to a tie are in doubt however good y is."""

LEAST_STRETCH = 2.0
"""A smaller stretch gains too few subproblems to make up for its error."""

STRETCHING = 0.15
"""Of a step. This is about the error of taking the edges far off to be like those nearby."""

EDGE_LENGTH = 2.0
"""An edge as a rule trades one row for another. So one y must move so many distances to flip it."""

PRESSED = 0.9
"""A y that moves this share of the way to the side of its box is held there."""

GROWTH = 2.0
"""A box grows by this factor while its y is held on one side, and shrinks so if that changes."""

EASING = 0.6
"""A box whose y is not held shrinks to this share."""

MOMENTUM = 1.5
"""A box reaches farther by so many times the last step."""

MISJUDGED = 2.5
"""A pass counts as showing at most this ratio between the true curvature and a sample's, either
way. The stiffness changes by its square root, since one large flip can make it."""

STIFFEST = 8.0
"""Stiffer samples would take steps so short that their boxes closed before y had arrived."""

FEW_PRESSED = 0.05
"""This share of the rows may be held without that counting as an error. Rounds make up for them."""


@dataclass(frozen=True)
class DualMove:
    """From one y to the next, and what its sample foretold."""

    dy: Floats
    activity: Floats  # A x at the first y
    curvature: float  # dy' A dx, for the change dx in the sample's best answers


@dataclass(frozen=True)
class Scope:
    """A sample draws the edges within the radius alike, and the others less often.

    With a stretch of k, an edge at distance d stands for k edges at distance k d. The sample then
    reaches farther with the same columns, and can afford to draw more of the subproblems. But a row
    with few edges nearby would leap, so each y is then kept within a box. And the edges far off may
    be denser than those nearby, so each counts `stiffness` times more, as the last steps suggest.
    """

    radius: float = np.inf
    stretch: float = 1.0
    box: Floats | None = None  # how far each y may move
    pressed: Floats | float = 0.0  # 1 or -1 where the last y was held at a side of its box
    stiffness: float = 1.0
    last: DualMove | None = None  # if that was taken within a box

    def calibrated(self, drawn: Sample) -> "Scope":
        """By the exact activity that the pass for this sample has found."""
        if self.last is None or not self.last.curvature > 0:
            return self
        ratio = self.last.dy @ (_activity(drawn) - self.last.activity) / self.last.curvature
        change = math.sqrt(np.clip(ratio, 1 / MISJUDGED, MISJUDGED))
        return replace(self, stiffness=min(max(self.stiffness * change, 1.0), STIFFEST))

    def room(self, signs: Floats | float) -> Floats:
        """How far each y may move that way. Rows that move together flip no edges, but the box
        would hold all back for any one of them. So it reaches farther where y last went."""
        assert self.box is not None
        return self.box + MOMENTUM * np.maximum(0.0, signs * self.last.dy if self.last else 0.0)

    def as_set(self, drawn: Sample, y: Floats) -> WorkingSet:
        """The sample as an LP. It was drawn about this y."""
        if self.box is None:
            return drawn.widened()
        columns = drawn.working.columns
        block = columns.block
        is_lone = columns.membership.numbers(columns.indices) == columns.indices
        all_drawn = is_lone & np.isinf(block.upper - block.lower)
        more = np.where(all_drawn, 0.0, (self.stretch - 1) * matrix.reduced_costs(block, y))
        columns = replace(columns, block=replace(block, c=block.c + more))
        cost = drawn.working.outside_cost - float(more @ columns.nonbasic)
        working = replace(drawn.working, columns=columns, outside_cost=cost)
        weights = drawn.weights * np.where(all_drawn, 1.0, self.stretch * self.stiffness)
        working = Sample(working, weights).widened()
        first_unused = int(columns.indices.max(initial=0)) + 1
        limits = _limits(y, self.room(1.0), self.room(-1.0), first_unused)
        return replace(working, columns=Selection.join([working.columns, limits]))


@dataclass(frozen=True)
class Doubt:
    """What a sample says of its own y."""

    scope: Scope
    error: float  # as a distance from a tie
    tied: float  # how many of the LP's columns no better y would decide
    pressed: Floats | float
    move: DualMove
    distances: Floats  # rising from 0
    nearer: Floats  # how many of the LP's columns are within each

    @classmethod
    def of(
        cls, drawn: Sample, scope: Scope, old: Floats, new: Floats, scales: Scales, undecided: int
    ) -> "Doubt":
        """The error is the step from the old y to the new, times the noise in the change of
        activity. It is at least as far as that step has left the sample's radius, and at least the
        distance of the columns that the method has left `undecided`."""
        block, before = drawn.working.columns.grouped()[0], drawn.working.columns.nonbasic
        units, norms = units_of(block), norms_in(block, scales.rows)(np.arange(block.cols))
        dy = new - old
        choice = units.choose(matrix.reduced_costs(block, old + dy / scope.stretch))
        distances = abs(units.distances(choice.x, choice, norms)[0])
        change, is_finite = choice.x - before, np.isfinite(distances)
        moved = abs(change) > MOVED * (abs(choice.x) + abs(before))
        left = moved & is_finite & ((choice.x <= block.lower) | (choice.x >= block.upper))
        step = float(np.quantile(distances[left], FARTHEST)) if left.any() else 0.0
        travelled = float(drawn.weights @ (norms * abs(change)))
        noise = float(scales.rows @ _deviations(drawn, change)) / (travelled or 1.0)
        noise += STRETCHING * (1 - 1 / scope.stretch)

        order = np.argsort(distances)[: np.count_nonzero(is_finite)]
        tie = TIED * scales.dual / scope.stretch
        blur = float(distances[order[:undecided]].max(initial=tie))
        error = scope.stretch * max(noise * step, step - scope.radius, blur)
        pressed: Floats | float = 0.0
        if scope.box is not None:
            pressed = np.sign(dy) * (abs(dy) > PRESSED * scope.room(np.sign(dy)))
            held = _as_distance(abs(pressed) * scope.box, scales.rows, 1 - FEW_PRESSED)
            error = max(error, held / GROWTH)
        counts = np.append(0.0, distances[order]), np.append(0.0, np.cumsum(drawn.weights[order]))
        flow = matrix.product(block.matrix, drawn.weights * change)
        move = DualMove(dy, _activity(drawn), float(dy @ (scope.stretch * scope.stiffness * flow)))
        return cls(scope, error, float(drawn.weights @ (distances <= tie)), pressed, move, *counts)

    def columns_within(self, distance: float) -> int:
        """Beyond the radius of a stretched sample, edges are taken to be as dense as within."""
        known = distance if self.scope.box is None else min(distance, self.scope.radius)
        return int(np.interp(known, self.distances, self.nearer) * distance / known)

    def next_scope(self, reach: float, most: float, row_scale: Floats) -> Scope:
        """For a sample that reaches so far, and stands for at most so many columns unstretched."""
        last, box = self.scope, EDGE_LENGTH * reach * row_scale
        if last.box is not None:
            eased = np.clip(box, EASING * last.box, GROWTH * last.box)
            box = np.where(self.pressed, last.box * GROWTH ** (self.pressed * last.pressed), eased)
            reach = max(reach, _as_distance(box, row_scale, FARTHEST))
        radius = float(np.interp(most, self.nearer, self.distances, right=reach))
        if not 0 < LEAST_STRETCH * radius < reach:
            if last.box is None:
                return Scope(reach)
            radius = reach  # rows that needed a box would leap without one
        move = None if last.box is None else self.move
        return Scope(radius, reach / radius, box, self.pressed, last.stiffness, move)


def _activity(drawn: Sample) -> Floats:
    """Of the whole LP, at the y of the sample's pass."""
    columns = drawn.working.columns
    return drawn.working.outside_activity + matrix.product(columns.block.matrix, columns.nonbasic)


def _as_distance(moves: Floats, row_scale: Floats, quantile: float) -> float:
    """Of changes in single entries of y."""
    kept = row_scale > 0
    scaled = moves[kept] / row_scale[kept]
    return float(np.quantile(scaled, quantile)) / EDGE_LENGTH if scaled.size else 0.0


def _limits(y: Floats, up: Floats, down: Floats, first: int) -> Selection:
    """Columns, numbered from `first`, with which a row is missed at a price at its box's side."""
    rows = np.flatnonzero(up > 0)
    room = np.append(up[rows], down[rows])
    signs, rows = np.repeat([1.0, -1.0], rows.size), np.tile(rows, 2)
    entries, zeros = matrix.unit_columns(y.size, rows, signs), np.zeros(rows.size)
    block = Block(0, entries, room + signs * y[rows], zeros, constant(np.inf, rows.size))
    return Selection(first + np.arange(rows.size), block, zeros, zeros, zeros)


def _deviations(drawn: Sample, change: Floats) -> Floats:
    """A unit of weight w that changes the rows by d adds w (w - 1) d^2 to their variances."""
    columns, weights, size = drawn.working.columns, drawn.weights, change.size
    _, owners = np.unique(columns.membership.numbers(columns.indices), return_inverse=True)
    entries = change * np.sqrt(weights * (weights - 1)), (np.arange(size), owners)
    by_unit = csc_array(as_array(columns.block.matrix)) @ csc_array(entries, (size, size))
    return np.sqrt(by_unit.power(2).sum(axis=1))
