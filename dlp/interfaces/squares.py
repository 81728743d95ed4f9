"""The squares of a modelling tool's quadratic objective. Any other quadratic term is refused."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import triu

from dlp.errors import InputError
from dlp.model.block import Floats
from dlp.sources.arrays import checks


def squares_of(
    Q: Any,
    sense: float,
    name_of: Callable[[int], str],
    remedy: str,
    error: type[InputError] = InputError,
) -> Floats | None:
    """The q with which `sense` * 0.5 x'Qx is 0.5 sum(q x^2), or None if that is 0.

    `Q` is sparse, and `sense` is -1 to maximise.
    `remedy` says how to state the square of a sum in this tool.
    """
    q = checks.as_floats(Q.diagonal(), "the objective")
    if np.count_nonzero(Q.data) > np.count_nonzero(q):
        products = triu(Q + Q.T, 1, format="csr")  # the sum drops terms that cancel
        if products.nnz:
            products.sort_indices()
            first, second = int(np.flatnonzero(np.diff(products.indptr))[0]), products.indices[0]
            raise error(
                f"the objective has the product {name_of(first)} * {name_of(int(second))}, "
                f"but the only quadratic terms that dlp takes are squares; {remedy}"
            )
    if (at := checks.first_not_convex(q, sense < 0)) is not None:
        raise error(
            f"the objective's coefficient of {name_of(at)}**2 is {q[at] / 2:g}; "
            f"{checks.why_not_convex(q[at], sense < 0)}"
        )
    return sense * q if q.any() else None
