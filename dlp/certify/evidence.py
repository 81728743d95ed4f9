"""The evidence on x and y from some rows, or some columns. Every test uses these two records.

The gap between the two objectives is summed as complementarity, whose terms do not cancel:

    c'x - dual objective  =  sum_i y_i (a_i'x - its bound)  +  sum_j z_j (x_j - its bound)

where z = c - A'y, and each multiplier rests on the bound that its sign points at.

With squares, c is the gradient c + q x throughout. A squared column that moves by d gains only
|z| d - q d^2 / 2, which *turns* at d = |z| / q. Its term above is then an upper bound, and is kept
where the column's bound is near, since it holds z to the first order. If the gain turns short of a
far or infinite bound, the term is that greatest gain, z^2 / 2q, and z counts as a dual residual.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from dlp.certify.tolerances import RAY_TOL, TERMS_CAP, TERMS_SHARE
from dlp.engine.totals import Totals, largest
from dlp.kernels import compensated, pricing
from dlp.kernels.compensated import EPS, LAST_DIGITS, Sum
from dlp.model.block import FAR, Block, Flags, Floats, Integers

MagnitudesOf = Callable[[Integers], Floats]
"""For some rows or columns, the sum of the magnitudes of the terms in each."""


class Rigour(Enum):
    PLAIN = auto()
    COMPENSATED = auto()  # all sums are in twice the working precision
    RAY = auto()  # the same, and errors are relative to their terms alone, as a ray has no scale


def size(own: Floats, terms: Floats) -> Floats:
    """What a violation is measured against: its own bound or cost, and a part of its terms."""
    return 1 + own + np.minimum(terms, TERMS_CAP * (1 + own) + TERMS_SHARE * terms)


@dataclass(frozen=True)
class RowEvidence(Totals):
    complementarity: Sum
    magnitude: float  # of the terms of that sum
    residual: float = largest()  # of a violation, against its `size`
    backward_error: float = largest()  # of a violation, against its terms alone
    rounding: float = largest()  # what plain sums may have added to the residual
    unsupported: bool = largest()  # some y_i has no finite bound to rest on


NO_ROWS = RowEvidence(Sum(0.0), 0.0, 0.0, 0.0, 0.0, False)


@dataclass(frozen=True)
class ColumnEvidence(Totals):
    cost: Sum
    cost_magnitude: float
    complementarity: Sum
    magnitude: float
    far_complementarity: float  # the part that is owed to bounds far from x
    excused: float  # what the reduced costs that are taken for rounding would have added
    overstated: float  # the part that squared columns could not gain, which a bound may leave out
    outside_bounds: float = largest()
    residual: float = largest()
    backward_error: float = largest()
    rounding: float = largest()
    far_residual: float = largest()  # the residual, were the far bounds infinite
    scaled_violation: float = largest()  # that violation, against the column's scaled norm


class Violations(NamedTuple):
    """The rows that are not met, by how much, and the bound that each misses."""

    rows: Integers
    amounts: Floats
    bounds: Floats


def of_rows(
    activity: Sum, y: Floats, lower: Floats, upper: Floats, terms_of: MagnitudesOf, rigour: Rigour
) -> tuple[RowEvidence, Violations]:
    missed = _violations(activity, lower, upper)
    terms = terms_of(missed.rows)
    sizes = size(abs(missed.bounds), terms)

    rests_on = np.where(y > 0, lower, np.where(y < 0, upper, 0.0))
    supported = np.isfinite(rests_on)
    slack = np.where(supported, activity.minus(rests_on), 0.0)
    found = RowEvidence(
        _dot(y, slack, rigour),
        float(abs(y) @ abs(slack)),
        _largest(missed.amounts / sizes),
        _largest(missed.amounts / terms),
        _largest(EPS * terms / sizes),
        bool(np.count_nonzero(supported) < supported.size),
    )
    return found, missed


def _violations(activity: Sum, lower: Floats, upper: Floats) -> Violations:
    below, above = -activity.minus(lower), activity.minus(upper)
    excess = np.maximum(below, above)
    (rows,) = (~(excess <= 0)).nonzero()  # NaN too
    return Violations(rows, excess[rows], np.where(below > 0, lower, upper)[rows])


@np.errstate(all="ignore")
def of_columns(
    block: Block,
    x: Floats,
    z: Floats,
    terms_of: MagnitudesOf,
    rigour: Rigour,
    norms_of: MagnitudesOf | None = None,
) -> ColumnEvidence:
    """Of the block, only the objective and the bounds are read."""
    if block.quadratic is None:
        return _of_linear_terms(block, x, z, terms_of, rigour, norms_of)
    squares, turning = _of_squares(block, block.quadratic, x, z, terms_of, rigour)
    return squares + _of_linear_terms(block, x, np.where(turning, 0, z), terms_of, rigour, norms_of)


def _of_squares(
    block: Block, q: Floats, x: Floats, z: Floats, terms_of: MagnitudesOf, rigour: Rigour
) -> tuple[ColumnEvidence, Flags]:
    """What the squares add, and the columns whose z is judged here.

    Those include the ones whose z is mere rounding, which a near bound would only multiply.
    """
    slopes, error = q * x, abs(z)
    cost, own = _dot(slopes, x / 2, rigour), abs(block.c) + abs(slopes)
    if rigour is not Rigour.PLAIN:
        cost += Sum(float(compensated.products(q, x).low @ x) / 2)
    room = np.where(z > 0, x - block.lower, block.upper - x)
    turns = error < q * room
    turning = turns & ((room > FAR) | (error <= LAST_DIGITS * own))
    spared = np.where(turns, error * (room - error / q / 2), q * room * room / 2)
    overstated = float(spared.sum(where=(q > 0) & ~turning & (room > 0)))

    (picked,) = (turning & (error > 0)).nonzero()
    error, own, terms = error[picked], own[picked], terms_of(picked)
    gains, sizes = error * (error / q[picked]) / 2, size(own, terms)
    noise = error <= LAST_DIGITS * (own + terms)
    gap = float(gains.sum(where=~noise))
    found = ColumnEvidence(
        cost=cost,
        cost_magnitude=float(cost.value),
        complementarity=Sum(gap),
        magnitude=gap,
        far_complementarity=0.0,
        excused=float(gains.sum(where=noise)),
        overstated=overstated,
        outside_bounds=0.0,
        residual=_largest(error / sizes),
        backward_error=0.0,
        rounding=_largest(EPS * terms / sizes),
        far_residual=0.0,
        scaled_violation=0.0,
    )
    return found, turning


def _of_linear_terms(
    block: Block,
    x: Floats,
    z: Floats,
    terms_of: MagnitudesOf,
    rigour: Rigour,
    norms_of: MagnitudesOf | None,
) -> ColumnEvidence:
    sums, remote = pricing.complementarity(x, z, block.c, block.lower, block.upper, FAR)
    cost, cost_magnitude, near, magnitude, outside = sums.tolist()
    cost, near = Sum(cost), Sum(near)
    if rigour is not Rigour.PLAIN:
        distance = x - np.where(z >= 0, block.lower, block.upper)
        distance[~(abs(distance) <= FAR)] = 0.0
        cost, near = compensated.dot(block.c, x), compensated.dot(z, distance)
    if not remote.size:
        return ColumnEvidence(
            cost, cost_magnitude, near, magnitude, 0, 0, 0, outside, 0, 0, 0, 0, 0
        )

    x, z, own, terms = x[remote], z[remote], abs(block.c[remote]), terms_of(remote)
    own = own if block.quadratic is None else own + abs(block.quadratic[remote] * x)
    bound = np.where(z > 0, block.lower[remote], block.upper[remote])
    error, sizes, unbounded = abs(z), size(own, terms), np.isinf(bound)
    distance = x - np.where(unbounded, 0.0, bound)
    noise = error <= (RAY_TOL * terms if rigour is Rigour.RAY else LAST_DIGITS * (1 + own + terms))
    counted, far = np.where(noise, 0.0, z), abs(x - bound) > FAR * (1 + abs(x))
    gaps, relative = counted * distance, error / sizes
    bounded, unsupported = ~unbounded, noise | unbounded
    return ColumnEvidence(
        cost=cost,
        cost_magnitude=cost_magnitude,
        complementarity=near + _dot(counted, distance, rigour),
        magnitude=magnitude + float(abs(gaps).sum()),
        far_complementarity=float(gaps[far & bounded].sum()),
        excused=float(abs(z * distance)[noise & bounded].sum()),
        overstated=0.0,
        outside_bounds=outside,
        residual=_largest(relative[unsupported]),
        backward_error=_largest((error / terms)[unsupported]),
        rounding=_largest(EPS * terms / sizes),
        far_residual=_largest(relative[far]),
        scaled_violation=0.0 if norms_of is None else _largest(error[far] / norms_of(remote[far])),
    )


def _dot(first: Floats, second: Floats, rigour: Rigour) -> Sum:
    return Sum(float(first @ second)) if rigour is Rigour.PLAIN else compensated.dot(first, second)


def _largest(values: Floats) -> float:
    return float(np.maximum.reduce(values, initial=0.0)) if values.size else 0.0
