"""The passes of crossover on an LP with groups, which come and go whole."""

from dataclasses import replace

import numpy as np

from dlp.certify import Point
from dlp.engine.lp import LP
from dlp.engine.state import PerBlock
from dlp.kernels import matrix, pricing
from dlp.model.block import Block, Flags, Floats, Integers, constant
from dlp.model.vector import SparseVector
from dlp.screening.candidates import Candidates, Selection
from dlp.screening.gathering import NEGLIGIBLE
from dlp.screening.nonbasic import nearest
from dlp.screening.pricing import Offer, contribution, norms_in
from dlp.units import SLACK, Choice, units_of

SETTLED = 1e-6
"""A method's x is taken to be on a bound if it is this near."""

TIE = 1e-13
"""Two columns of a group tie if their reduced costs differ by this share of their terms."""


def nearest_vertex(block: Block, x: Floats) -> Choice:
    """Of each unit's own feasible set. It is x itself, if x is within rounding of a vertex."""
    units = units_of(block)
    local, entries = units.local, units.local.column_norms(block.cols)
    # These costs push each column, and each local row, to the bound that it is on.
    of_rows = local.transposed_times(side(local.times(x), local.lower, local.upper), block.cols)
    choice = units.choose(2 * entries * side(x, block.lower, block.upper) + of_rows)
    return replace(choice, x=np.where(entries > 0, choice.x, nearest(block, x)))


def count_split(lp: LP, x: PerBlock[Floats]) -> int:
    """The columns on which x is off the nearest vertex of their group."""
    return lp.sweep(_count_split, lp.block, x)


def offer_split(lp: LP, nonbasic: PerBlock[Floats], point: Point, count: int) -> Offer:
    """The groups that x splits, which count as attractive; then those nearest to a tie."""
    return lp.sweep(_offer_split, lp.block, nonbasic, point.x, point.y, count)


def offer_units(
    lp: LP,
    nonbasic: PerBlock[Floats],
    held: SparseVector,
    y: Floats,
    ray: Floats | None,
    count: int,
) -> Offer:
    """The outside groups that y would move; or else that would stop it along a ray."""
    return lp.sweep(_offer_units, lp.block, nonbasic, held, y, ray, count)


def whole_units(offer: Offer, count: int) -> Offer:
    """Without the group that may have been cut short, if the offer was limited to `count`."""
    columns = offer.candidates.selection()
    if columns.size == count:
        columns = columns.keep(columns.score > columns.score.min())
    return replace(offer, candidates=Candidates([columns], count))


def basic_variables(
    block: Block, vertex: Choice, y: Floats, numbers: Integers, duals: Floats
) -> tuple[Floats, Integers, Integers]:
    """The groups' duals, where those `numbers` have these `duals`. Then the key of each other
    group: its column, or else its own number."""
    local, choice = units_of(block).local, _choice(block, y, 1.0)
    # A key that lies between its bounds still ties, and so stays the key.
    ties = np.where(vertex.keys == SLACK, choice.duals, choice.reduced[vertex.keys]) == 0
    keys, outside = np.where(ties, vertex.keys, choice.keys), np.ones(local.count, np.bool_)
    first, last = np.searchsorted(numbers, (local.start, local.start + local.count))
    outside[inside := numbers[first:last] - local.start] = False
    choice.duals[inside] = duals[first:last]
    slack = keys == SLACK
    return (
        choice.duals,
        block.start + keys[outside & ~slack],
        local.start + np.flatnonzero(outside & slack),
    )


def side(values: Floats, lower: Floats, upper: Floats) -> Floats:
    """1 on the lower bound, -1 on the upper, and 0 between."""
    typical = min(1.0, float(abs(values).max(initial=0.0)))
    near = SETTLED * (abs(values) + np.minimum(typical, upper - lower))
    return np.where(values - lower <= near, 1.0, np.where(upper - values <= near, -1.0, 0.0))


def _choice(block: Block, y: Floats, cost_weight: float) -> Choice:
    """With the reduced costs and duals that are only rounding error set to 0."""
    units, c = units_of(block), cost_weight * block.c
    choice = units.choose(c - matrix.transpose_product(block.matrix, y))
    noise = TIE * (abs(c) + matrix.column_magnitudes(block.matrix, y, np.arange(block.cols)))
    of_duals, keys = np.zeros(units.local.count), choice.keys[choice.keys != SLACK]
    of_duals[choice.keys != SLACK] = noise[keys] / units.local.column_norms(block.cols)[keys]
    noise += units.local.column_norms(block.cols, of_duals)
    choice.reduced[abs(choice.reduced) <= noise] = 0.0
    choice.duals[abs(choice.duals) <= of_duals] = 0.0
    return choice


def _unit_distances(block: Block, x: Floats, choice: Choice) -> Floats:
    """For each column, its unit's distance."""
    units, norms = units_of(block), norms_in(block, None)(np.arange(block.cols))
    return units.spread(units.distances(x, choice, norms)[1])


def _whole_candidates(
    block: Block, x: Floats, nonbasic: Floats, score: Floats, count: int
) -> Candidates:
    """No two units get the same score, so that a limit on the count cuts only the last."""
    units = units_of(block)
    numbers = units.numbers(block.start)
    factors = 3 + pricing.priorities(constant(1.0, numbers.size), numbers, 0)  # from 2 to 3
    return Candidates([Selection.of(block, x, nonbasic, score * units.spread(factors))], count)


def _is_off(x: Floats, vertex: Floats) -> Flags:
    return abs(x - vertex) > SETTLED * (abs(x) + abs(vertex).max(initial=0.0))


def _count_split(block: Block, x: Floats) -> int:
    return int(np.count_nonzero(_is_off(x, nearest_vertex(block, x).x)))


def _offer_split(block: Block, nonbasic: Floats, x: Floats, y: Floats, count: int) -> Offer:
    units = units_of(block)
    moved = units.spread(units.sums(_is_off(x, nonbasic).astype(float)))
    margin = (-_unit_distances(block, nonbasic, _choice(block, y, 1.0))).clip(
        NEGLIGIBLE, 1 / NEGLIGIBLE
    )
    score = np.where(moved > 0, 1.0, NEGLIGIBLE / 4 / margin)
    candidates = _whole_candidates(block, x, nonbasic, score, count)
    return Offer(candidates, *contribution(block, nonbasic), int(np.count_nonzero(moved)))


def _offer_units(
    block: Block, nonbasic: Floats, held: SparseVector, y: Floats, ray: Floats | None, count: int
) -> Offer:
    inside, _ = held.within(block.start, block.stop)
    score = _unit_distances(block, nonbasic, _choice(block, y, 1.0))
    if ray is not None:
        pull = _unit_distances(block, nonbasic, _choice(block, ray, 0.0))
        score = np.where(pull > 0, 1 / (abs(score).clip(max=1 / NEGLIGIBLE) + NEGLIGIBLE), 0.0)
    score[inside] = 0.0
    attractive, outside = score > 0, np.array(nonbasic)
    outside[inside] = 0.0
    candidates = _whole_candidates(
        block, nonbasic, nonbasic, np.where(attractive, score, -np.inf), count
    )
    return Offer(candidates, *contribution(block, outside), int(np.count_nonzero(attractive)))
