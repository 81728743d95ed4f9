"""Random LPs with boxed variables, like those of Madsen, Nielsen and Pinar's experiments.

    minimise c'x   subject to   A x = b,  0 <= x <= 1,      where  b = A x*,  c = A'y* + z

As many entries of x* as there are rows lie inside the box, and their z is zero. Elsewhere z is
positive where x* is 0 and negative where it is 1. Entries of A, y* and z are uniform within +-1.
"""

from dataclasses import replace
from typing import Unpack

import numpy as np

from dlp.errors import InputError
from dlp.generate import portable
from dlp.generate.family import FamilyFrame, Planted, Stripe
from dlp.generate.matrices import box_point, transposed_product, unit_columns
from dlp.generate.pipeline import Writing, family, write_family
from dlp.model.block import Block, Floats, Matrix
from dlp.sources.arrays.checks import check_flag, check_number
from dlp.sources.arrays.pieces import Piece, join
from dlp.sources.header import Header
from dlp.storage import StorePath


@family
def boxed(
    path: StorePath | None,
    rows: int,
    cols: int,
    density: float = 1.0,
    seed: int = 0,
    *,
    at_upper: float = 0.5,
    identity: bool = False,
    **writing: Unpack[Writing],
) -> Planted:
    """Write a random LP with equality rows and variables in [0, 1], and return its optimum.

    Of the variables that rest on a bound, about the share `at_upper` rest on the upper one. With
    `identity`, the last `rows` columns are the identity, like slacks.
    """
    frame = FamilyFrame("boxed", rows, cols, density, seed)
    rows, cols, random = frame.rows, frame.cols, frame.random
    at_upper, identity = check_at_upper(at_upper), check_flag(identity, "identity")
    if identity and cols < rows:
        raise InputError(f"cols is {cols}; to hold the identity, give at least {rows}")
    edge = cols - rows if identity else cols  # where the identity begins

    x, y = box_point(random, cols, rows, at_upper), portable.uniform(random, -1, 1, rows)

    def priced(stripe: Stripe, A: Matrix) -> Block:
        z = reduced_costs(stripe.random, stripe.part(x))
        return stripe.block(A, transposed_product(A, y) + z, 0.0, 1.0)

    def draw(stripe: Stripe) -> Block:
        if stripe.stop <= edge:
            return priced(stripe, stripe.matrix(1.0))
        if stripe.start >= edge:
            units = unit_columns(rows, stripe.start - edge, stripe.stop - edge, frame.density == 1)
            return priced(stripe, units)
        sides = replace(stripe, stop=edge), replace(stripe, start=edge)
        return join([Piece(draw(side)) for side in sides]).block

    def finish(b: Floats, cost: float) -> tuple[Header, Planted]:
        return Header(b, b), Planted(cost, x, y)

    return write_family(path, frame, x, draw, finish, writing)


def reduced_costs(random: np.random.Generator, x: Floats) -> Floats:
    """Strictly complementary to this point of the unit box."""
    return (1 - random.random(x.size)) * np.select([x == 0, x == 1], [1.0, -1.0])


def check_at_upper(at_upper: object) -> float:
    share = check_number(at_upper, "at_upper")
    if not 0 <= share <= 1:
        raise InputError(f"at_upper is {share}; give a share from 0 to 1")
    return share
