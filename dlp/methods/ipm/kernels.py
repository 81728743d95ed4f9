"""Loops of the primal-dual interior point method.

Row 0 of s and z belongs to the lower bounds and row 1 to the upper: s is the distance of x from
the bound, and z is its multiplier. On a side that a column lacks, s is infinite and z is 0. A step
dx changes s by +dx and -dx. s is kept apart from x so that it stays accurate as it nears zero.
"""

import numpy as np

from dlp.certify.tolerances import LAST_DIGITS
from dlp.model.block import Floats
from dlp.support.jit import Accumulator, Strided, block_kernel, interpretable, kernel

WELL_CENTRED = 10.0
"""Products s z within this factor of mu need no correction."""

OFF_CENTRE = 1e3
"""How far above mu an iterate's product s z may plausibly be."""


@block_kernel
@interpretable
def linearise(
    x: Floats,
    s: Floats,
    z: Floats,
    reduced: Floats,
    lower: Strided,
    upper: Strided,
    rho: float,
    size: float,
) -> tuple[Floats, Floats, Floats]:
    """Theta, which is 0 for a fixed column, and Theta times the reduced costs.

    Also the sums: the bounds' part of the dual objective, the squared dual residual, s'z, the
    number of sides, and z'z.
    """
    theta, pull = np.empty(x.size), np.empty(x.size)
    bound_terms = error = products = sides = squares = 0.0
    for j in range(x.size):
        curvature = rho / (size + abs(x[j]))
        if s[0, j] < np.inf:
            curvature += z[0, j] / s[0, j]
            bound_terms += lower[j] * z[0, j]
            products += s[0, j] * z[0, j]
            sides += 1.0
        if s[1, j] < np.inf:
            curvature += z[1, j] / s[1, j]
            bound_terms -= upper[j] * z[1, j]
            products += s[1, j] * z[1, j]
            sides += 1.0
        squares += z[0, j] * z[0, j] + z[1, j] * z[1, j]
        movable = lower[j] < upper[j]
        # The rounding error of one huge penalty would otherwise be all of the dual residual.
        residual = abs(reduced[j] - z[0, j] + z[1, j]) - LAST_DIGITS * abs(reduced[j])
        residual = max(residual, 0.0)
        error += movable * (residual * residual)
        theta[j] = movable / curvature
        pull[j] = theta[j] * reduced[j]
    return theta, pull, np.array([bound_terms, error, products, sides, squares])


@block_kernel
@interpretable
def predict(s: Floats, z: Floats, theta: Floats, dx: Floats) -> tuple[Floats, Floats, Floats]:
    """What the affine direction dx tells the corrector.

    Returns the corrector's addition to dx that cancels ds dz, and its addition for each unit of
    mu. Then ds'z, s'dz, ds'dz, and the largest of -ds/s and of -dz/z.
    """
    second, centring = np.empty(dx.size), np.empty(dx.size)
    ds_z = s_dz = ds_dz = primal = dual = 0.0
    for j in range(dx.size):
        cancel = centre = 0.0
        for side, sign in ((0, 1.0), (1, -1.0)):
            if s[side, j] < np.inf:
                inverse = 1.0 / s[side, j]
                ds = sign * dx[j]
                shrink = 1.0 + ds * inverse
                dz = -z[side, j] * shrink
                cancel -= sign * ds * dz * inverse
                centre += sign * inverse
                ds_z += ds * z[side, j]
                s_dz += s[side, j] * dz
                ds_dz += ds * dz
                primal, dual = max(primal, 1.0 - shrink), max(dual, shrink)
        second[j], centring[j] = theta[j] * cancel, theta[j] * centre
    return second, centring, np.array([ds_z, s_dz, ds_dz, primal, dual])


@kernel
def _aim(s: float, z: float, affine_ds: float, mu: float, trust: float) -> float:
    """What s z should become: mu, less the trusted share of the affine direction's ds dz."""
    return mu + trust * affine_ds * z * (1.0 + affine_ds / s)


@block_kernel
@interpretable
def correct(
    s: Floats, z: Floats, affine: Floats, mu: float, trust: float, theta: Floats, w: Floats
) -> tuple[Floats, Floats]:
    """The corrected dx, where w is A' times the correction of dy; and each side's aim over s.

    Then  z ds + s dz = aim - s z  gives dz.
    """
    dx, aims = np.empty(w.size), np.zeros(s.shape)
    for j in range(w.size):
        for side, sign in ((0, 1.0), (1, -1.0)):
            if s[side, j] < np.inf:
                aim = _aim(s[side, j], z[side, j], sign * affine[j], mu, trust)
                aims[side, j] = aim / s[side, j]
        dx[j] = affine[j] + theta[j] * (w[j] + aims[0, j] - aims[1, j])
    return dx, aims


@block_kernel
@interpretable
def ratios(s: Floats, z: Floats, dx: Floats, aims: Floats) -> tuple[float, float]:
    """The largest of -ds/s and of -dz/z: the reciprocals of the longest steps."""
    primal = dual = 0.0
    for j in range(dx.size):
        for side, sign in ((0, 1.0), (1, -1.0)):
            if s[side, j] < np.inf:
                growth = sign * dx[j] / s[side, j]
                dz = aims[side, j] - z[side, j] * (1.0 + growth)
                primal = max(primal, -growth)
                if -dz > dual * z[side, j]:
                    dual = -dz / z[side, j]
    return primal, dual


@block_kernel
@interpretable
def move(
    x: Floats, s: Floats, z: Floats, dx: Floats, aims: Floats, primal: float, dual: float
) -> tuple[Floats, Floats, Floats]:
    """x, s and z after a primal and a dual step."""
    new_x, new_s, new_z = np.empty(x.size), np.empty(s.shape), np.zeros(z.shape)
    for j in range(x.size):
        new_x[j] = x[j] + primal * dx[j]
        for side, sign in ((0, 1.0), (1, -1.0)):
            new_s[side, j] = s[side, j] + primal * sign * dx[j]
            if s[side, j] < np.inf:
                dz = aims[side, j] - z[side, j] * (1.0 + sign * dx[j] / s[side, j])
                new_z[side, j] = z[side, j] + dual * dz
    return new_x, new_s, new_z


@block_kernel
@interpretable
def spread(
    x: Floats, reduced: Floats, lower: Strided, upper: Strided, far: float, dear: float
) -> Floats:
    """How far a point is from the interior, over the nearer bound of each column.

    With s and z as x and the reduced costs imply them: the sums of |s|, |z|, |s z|, 1, and of the
    squares of the negative parts of s and of z. A column is left out if s is above `far` or z above
    `dear`: it can be centred at any mu, and would set the mean alone.
    """
    sums = np.zeros(6)
    for j in range(x.size):
        s, z = x[j] - lower[j], reduced[j]
        if upper[j] - x[j] < s:
            s, z = upper[j] - x[j], -reduced[j]
        if s < far and z < dear and lower[j] < upper[j]:
            s_below, z_below = min(s, 0.0), min(z, 0.0)
            terms = abs(s), abs(z), abs(s * z), 1.0, s_below * s_below, z_below * z_below
            for k, term in enumerate(terms):
                sums[k] += term
    return sums


@block_kernel
@interpretable
def centre(
    x: Floats, reduced: Floats, lower: Strided, upper: Strided, mu: float, tau: float
) -> tuple[Floats, Floats, Floats]:
    """The point with s z = mu on every side that is nearest x and its reduced costs.

    It minimises (x' - x + tau reduced)^2 / (2 tau) - mu sum(log s), exactly for one bound and
    nearly for two. A point of the central path is left where it is.
    """
    new_x, s, z = x.copy(), np.full((2, x.size), np.inf), np.zeros((2, x.size))
    for j in range(x.size):
        aim, width = x[j] - tau * reduced[j], upper[j] - lower[j]
        side = 1 if upper[j] - aim < aim - lower[j] else 0
        distance = upper[j] - aim if side else aim - lower[j]
        if width == 0.0:
            new_x[j] = lower[j]
        elif distance < np.inf:
            near = _positive_root(distance, tau * mu)
            if width < np.inf:  # the far bound pushes back
                near = min(near, 0.5 * width)
                near = _positive_root(distance - tau * mu / (width - near), tau * mu)
                near = min(near, 0.5 * width)
            new_x[j] = upper[j] - near if side else lower[j] + near
            s[side, j], s[1 - side, j] = near, width - near
            z[0, j], z[1, j] = mu / s[0, j], mu / s[1, j]
    return new_x, s, z


@kernel
def _positive_root(v: float, product: float) -> float:
    """Of  s (s - v) = product,  without cancellation."""
    root = np.sqrt(v * v + 4.0 * product)
    return 0.5 * (v + root) if v >= 0.0 else 2.0 * product / (root - v)


@block_kernel
@interpretable
def recover(
    x: Floats,
    reduced: Floats,
    lower: Strided,
    upper: Strided,
    mu: float,
    centred_x: Accumulator,
    s: Accumulator,
    z: Accumulator,
) -> None:
    """In a centred point, put back each column of an iterate whose s and z follow from x and y."""
    for j in range(x.size):
        side = 1 if upper[j] - x[j] < x[j] - lower[j] else 0
        near, far = (
            (upper[j] - x[j], x[j] - lower[j]) if side else (x[j] - lower[j], upper[j] - x[j])
        )
        if 0.0 < near < np.inf:
            multiplier = (-reduced[j] if side else reduced[j]) + mu / far
            if not 0.0 < near * multiplier <= mu * OFF_CENTRE:
                multiplier = mu / near
            multiplier = max(multiplier, mu / near / WELL_CENTRED)
            centred_x[j] = x[j]
            s[side, j], s[1 - side, j], z[side, j], z[1 - side, j] = near, far, multiplier, mu / far


@block_kernel
@interpretable
def recentre(
    s: Floats, z: Floats, dx: Floats, aims: Floats, primal: float, dual: float, mu: float
) -> Floats:
    """Gondzio's change of `aims`: it brings the products that these steps would leave near mu."""
    change = np.zeros(s.shape)
    for j in range(dx.size):
        for side, sign in ((0, 1.0), (1, -1.0)):
            if s[side, j] < np.inf:
                inverse = 1.0 / s[side, j]
                dz = aims[side, j] - z[side, j] * (1.0 + sign * dx[j] * inverse)
                product = (s[side, j] + primal * sign * dx[j]) * (z[side, j] + dual * dz)
                wanted = min(max(product, mu / WELL_CENTRED), mu * WELL_CENTRED)
                change[side, j] = max(wanted - product, -mu * WELL_CENTRED) * inverse
    return change
