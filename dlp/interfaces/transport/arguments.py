"""Checks on what `transport` is given. No argument is ever modified."""

import math
from typing import Any

import numpy as np
import scipy.sparse

from dlp.errors import InputError
from dlp.model.arrays.checks import as_floats, check_real
from dlp.model.arrays.lazy import check_lazy, is_lazy
from dlp.model.block import Floats
from dlp.screening.transport.matrices import DenseCosts, SparseCosts
from dlp.screening.transport.pairs import Costs
from dlp.screening.transport.points import METRICS, Distances, FunctionCosts
from dlp.screening.transport.tiles import first_unusable, unusable

TOTALS_ROUNDING = 1e-9
"""Totals may differ by this share. Adding ten million doubles one by one errs by less."""

TOTALS_ULPS = 32
"""Or, for masses in a shorter type, by this many of its roundings."""

LARGEST_COORDINATE = 1e130
"""Squared distances then stay within the costs that can be computed with."""


def check_costs(cost: Any, points: Any, metric: Any) -> tuple[Costs, bool]:
    """The costs with the larger side as their sources, and whether that is the user's sinks."""
    if (cost is None) == (points is None):
        raise InputError("give either a cost matrix or points=(X, Y), and not both")
    if points is not None:
        return _from_points(points, "sqeuclidean" if metric is None else metric)
    if metric is not None:
        raise InputError("metric applies to points, and cost is a matrix; leave metric out")
    if is_lazy(cost):
        check_lazy(cost, "cost")
    elif type(cost) is np.ndarray or scipy.sparse.issparse(cost):
        check_real(cost.dtype, "cost")  # and convert it a block at a time
    else:
        cost = as_floats(cost, "cost")
    if len(cost.shape) != 2 or 0 in cost.shape:
        raise InputError(
            f"cost has shape {cost.shape}; give a matrix with a row for each source and a column "
            "for each sink, and at least one of each"
        )
    flipped = cost.shape[0] < cost.shape[1]
    if scipy.sparse.issparse(cost):
        return _allowed_pairs(cost, flipped), flipped
    return DenseCosts(cost, flipped), flipped


def _allowed_pairs(cost: Any, flipped: bool) -> Costs:
    entries = scipy.sparse.coo_array(cost, dtype=np.float64)
    if (at := first_unusable(entries.data)) is not None:
        raise unusable(f"cost[{entries.row[at]}, {entries.col[at]}]", entries.data[at])
    return SparseCosts((entries.T if flipped else entries).tocsr())


def _from_points(points: Any, metric: Any) -> tuple[Costs, bool]:
    if not isinstance(points, tuple | list) or len(points) != 2:
        raise InputError(f"points is a {type(points).__name__}; give a pair of arrays (X, Y)")
    if not callable(metric) and not (isinstance(metric, str) and metric in METRICS):
        raise InputError(
            f"metric is {metric!r}; give {', '.join(map(repr, METRICS))}, or a function of two "
            "blocks of points, such as lambda X, Y: scipy.spatial.distance.cdist(X, Y, name)"
        )
    X, Y = _cloud(points[0], "X"), _cloud(points[1], "Y")
    flipped = len(X) < len(Y)
    sources, sinks = (Y, X) if flipped else (X, Y)
    if callable(metric):
        return FunctionCosts(sources, sinks, metric, flipped), flipped
    if X.shape[1] != Y.shape[1]:
        raise InputError(
            f"X has shape {X.shape} and Y has shape {Y.shape}; give a row for each point, with "
            "as many coordinates in both"
        )
    return Distances(sources, sinks, METRICS[metric]), flipped


def _cloud(values: Any, name: str) -> Floats:
    cloud = as_floats(values, name)
    if cloud.ndim not in (1, 2) or cloud.size == 0:
        raise InputError(
            f"{name} has shape {cloud.shape}; give a row for each point, and at least one point"
        )
    if not (usable := abs(cloud) <= LARGEST_COORDINATE).all():
        at = np.unravel_index(usable.argmin(), cloud.shape)
        raise InputError(
            f"{name}[{', '.join(map(str, at))}] is {cloud[at]}; give coordinates of magnitude up "
            f"to {LARGEST_COORDINATE:g}"
        )
    return np.ascontiguousarray(cloud.reshape(len(cloud), -1))


def check_masses(a: Any, b: Any, sources: int, sinks: int) -> tuple[Floats, Floats]:
    sides = (a, "a", sources, "source"), (b, "b", sinks, "sink")
    first, second = (None if side[0] is None else _masses(*side) for side in sides)
    totals = [float(each.sum()) for each in (first, second) if each is not None] or [1.0]
    types = (np.asarray(each).dtype for each in (a, b))
    ulps = (TOTALS_ULPS * float(np.finfo(each).eps) for each in types if each.kind == "f")
    if not math.isclose(totals[0], totals[-1], rel_tol=max([TOTALS_ROUNDING, *ulps])):
        raise InputError(
            f"the total of a is {totals[0]:.12g} and that of b is {totals[1]:.12g}; all mass must "
            "move, so divide each by its total, or add a point that takes the difference"
        )
    return (
        np.full(sources, totals[0] / sources) if first is None else first,
        np.full(sinks, totals[0] / sinks) if second is None else second,
    )


def _masses(values: Any, name: str, size: int, per: str) -> Floats:
    masses = as_floats(values, name)
    if masses.shape not in ((size,), (size, 1), (1, size)):
        raise InputError(
            f"{name} has shape {masses.shape}, but the number of {per}s is {size:,}; give a vector "
            f"with a mass for each {per}, or None for equal masses"
        )
    masses = masses.ravel()
    if not (usable := (masses >= 0) & (masses < np.inf)).all():
        at = int(usable.argmin())
        raise InputError(f"{name}[{at}] is {masses[at]}; give finite masses of at least 0")
    with np.errstate(over="ignore"):
        total = masses.sum()
    if not 0 < total < np.inf:
        raise InputError(f"the total of {name} is {total}; give masses with a finite total above 0")
    return masses
