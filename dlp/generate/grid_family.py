"""Minimum-cost flows on a grid: sparse LPs with very many rows.

    minimise c'x   subject to   A x = b,  0 <= x <= 1,      where  b = A x*,  c = A'y* + z

A row is a node, and a column is an arc, with 1 at its tail and -1 at its head. So the rows add up
to zero, and one of them is redundant. x*, y* and z are drawn as in the boxed family.
"""

import math
from typing import Unpack

import numpy as np
from numpy.typing import NDArray

from dlp.errors import InputError
from dlp.generate import portable
from dlp.generate.boxed_family import check_at_upper, reduced_costs
from dlp.generate.family import FamilyFrame, Planted, Stripe
from dlp.generate.matrices import arc_columns, box_point
from dlp.generate.pipeline import Writing, family, write_family
from dlp.model.block import Block, Floats, Integers
from dlp.sources.arrays.checks import check_count, check_flag
from dlp.sources.header import Header
from dlp.storage import StorePath

MOVES = np.array([(0, 1), (1, 0), (0, -1), (-1, 0), (1, 1), (1, -1), (-1, -1), (-1, 1)])
"""Down and to the right: along the grid's lines, then along its diagonals."""


@family
def grid(
    path: StorePath | None,
    rows: int,
    cols: int,
    *,
    seed: int = 0,
    at_upper: float = 0.1,
    diagonals: bool = False,
    **writing: Unpack[Writing],
) -> Planted:
    """Write a minimum-cost flow on a square grid of `rows` nodes, and return its optimum.

    The nodes share the `cols` arcs evenly, and each sends its own to its four neighbours in turn,
    or with `diagonals` to all eight. Parallel arcs differ in cost. Every capacity is 1, and of the
    arcs that are empty or full, about the share `at_upper` are full.
    """
    rows = check_count(rows, "rows", least=2)
    frame = FamilyFrame("grid", rows, cols, 2 / rows, seed)
    cols, random, at_upper = frame.cols, frame.random, check_at_upper(at_upper)
    moves = MOVES if check_flag(diagonals, "diagonals") else MOVES[:4]
    if cols < rows:
        raise InputError(f"cols is {cols}; to give each node an arc, give at least {rows}")

    x, y = box_point(random, cols, rows, at_upper), portable.uniform(random, -1, 1, rows)

    def draw(stripe: Stripe) -> Block:
        tails, turns = _deal(np.arange(stripe.start, stripe.stop), rows, cols)
        heads = _neighbours(tails, moves[turns % len(moves)], rows)
        c = y[tails] - y[heads] + reduced_costs(stripe.random, stripe.part(x))
        return stripe.block(arc_columns(rows, tails, heads), c, 0.0, 1.0)

    def finish(b: Floats, cost: float) -> tuple[Header, Planted]:
        return Header(b, b), Planted(cost, x, y)

    return write_family(path, frame, x, draw, finish, writing)


def _deal(arcs: Integers, nodes: int, count: int) -> tuple[Integers, Integers]:
    """Each arc's tail, and its place among that node's arcs. The first nodes get one more."""
    each, extra = divmod(count, nodes)
    early = arcs < extra * (each + 1)
    return np.divmod(np.where(early, arcs, arcs - extra), each + early)


def _neighbours(tails: Integers, moves: Integers, nodes: int) -> Integers:
    """Nodes are numbered line by line, and the last line may be short.

    A move that would leave the grid is reversed, or else gives way to the first that stays on it.
    """
    width, heads = math.isqrt(nodes - 1) + 1, np.full(tails.size, -1)
    for move in (moves, -moves, *MOVES[:4]):
        reached = tails + width * move[..., 0] + move[..., 1]
        inside = _within(tails % width + move[..., 1], width) & _within(reached, nodes)
        heads = np.where((heads < 0) & inside, reached, heads)
    return heads


def _within(numbers: Integers, stop: int) -> NDArray[np.bool_]:
    return (numbers >= 0) & (numbers < stop)
