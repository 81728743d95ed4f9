"""The random LPs of Golikov, Evtushenko and Mollaverdi, section 4.

    minimise c'x   subject to   A x = b,  x >= 0,      where  b = A x*,  c = A'u* + xi

The reduced cost xi is zero where x* is positive, and lies in [gamma, theta] elsewhere. So x* and
u* are feasible and complementary, hence optimal.
"""

from typing import Unpack

import numpy as np

from dlp.errors import InputError
from dlp.generate import portable
from dlp.generate.family import FamilyFrame, Planted, Stripe
from dlp.generate.matrices import sparse_point, transposed_product
from dlp.generate.pipeline import Writing, family, write_family
from dlp.model.block import Block, Floats
from dlp.sources.arrays.checks import check_count, check_number
from dlp.sources.header import Header
from dlp.storage import StorePath

LARGEST_ENTRY = 50.0
LARGEST_PRIMAL = 10.0
LARGEST_DUAL = 10.0


@family
def golikov(
    path: StorePath | None,
    rows: int,
    cols: int,
    density: float = 0.01,
    seed: int = 0,
    *,
    gamma: float = 1.0,
    theta: float = 10.0,
    support: int | None = None,
    **writing: Unpack[Writing],
) -> Planted:
    """Write a random LP to a store at `path`, and return its optimum, which the store lacks.

    The planted x has `support` positive entries, by default 3 * rows, and at most cols. The other
    columns' reduced costs lie between `gamma` and `theta`. A small `gamma`, or a support below
    `rows`, makes the LP hard.
    """
    frame = FamilyFrame("golikov", rows, cols, density, seed)
    rows, cols, random = frame.rows, frame.cols, frame.random
    gamma, theta = check_number(gamma, "gamma"), check_number(theta, "theta")
    if not 0 <= gamma <= theta:
        raise InputError(f"gamma is {gamma} and theta is {theta}; give 0 <= gamma <= theta")
    support = 3 * rows if support is None else check_count(support, "support", least=0)

    x = sparse_point(random, cols, min(support, cols), LARGEST_PRIMAL)
    u = portable.uniform(random, -LARGEST_DUAL, LARGEST_DUAL, rows)
    u[random.choice(rows, rows // 2, replace=False)] = 0.0

    def draw(stripe: Stripe) -> Block:
        A = stripe.matrix(LARGEST_ENTRY)
        xi = portable.uniform(stripe.random, gamma, theta, A.cols)
        xi[stripe.part(x) > 0] = 0.0
        return stripe.block(A, transposed_product(A, u) + xi, 0.0, np.inf)

    def finish(b: Floats, cost: float) -> tuple[Header, Planted]:
        return Header(b, b), Planted(cost, x, u)

    return write_family(path, frame, x, draw, finish, writing)
