"""Checks on what `transport` is given. No argument is ever modified."""

import math
from typing import Any

import numpy as np
import scipy.sparse

from dlp.errors import InputError
from dlp.model.block import Floats
from dlp.network.matrices import DenseCosts, SparseCosts
from dlp.network.pairs import Costs, first_unusable, unusable
from dlp.network.points import METRICS, Distances, FunctionCosts
from dlp.sources.arrays.checks import as_floats, check_real
from dlp.sources.arrays.labels import Labels, check_labels, labels_of, order_to_align
from dlp.sources.arrays.lazy import check_lazy, is_lazy

TOTALS_ROUNDING = 1e-9
"""Totals may differ by this share. Adding ten million doubles one by one errs by less."""

TOTALS_ULPS = 32
"""Totals of masses in a type shorter than a double may differ by this many of its epsilons."""

SINGLE_BITS = np.finfo(np.float32).nmant + 1

GLANCE = 1000
"""So many masses are enough to show that they were rounded to single precision."""

LARGEST_COORDINATE = 1e130
"""Squared distances then stay within the costs that can be computed with."""


def aligned(a: Any, b: Any, cost: Any, points: Any) -> tuple[Any, Any, Any]:
    """Labelled masses in the order of the costs or points, and Y's coordinates in that of X's."""
    sources, sinks = labels_of(cost, "cost", 0), labels_of(cost, "cost", 1)
    if isinstance(points, tuple | list) and len(points) == 2:
        X, Y = points
        sources, sinks = labels_of(X, "X", 0), labels_of(Y, "Y", 0)
        ours, theirs = labels_of(X, "X", 1), labels_of(Y, "Y", 1)
        # Each table may well have its own names for its coordinates, such as from_x and to_x.
        if ours and theirs and ours.share_any(theirs):
            order = order_to_align(theirs, ours)
            points = X, (Y if order is None else Y.iloc[:, order])
    sent, received = labels_of(a, "a"), labels_of(b, "b")
    if sent and received and not (sources or sinks) and received.order_of(sent) is not None:
        check_labels(sent, received)  # two histograms of the same bins, and no labels to go by
    return _in_order(a, sent, sources), _in_order(b, received, sinks), points


def _in_order(masses: Any, labels: Labels | None, standard: Labels | None) -> Any:
    order = order_to_align(labels, standard)
    if order is None or masses.size != order.size:
        return masses
    return np.asarray(masses).ravel()[order]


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


def check_masses(a: Any, b: Any, sources: int, sinks: int) -> tuple[Floats, Floats, float]:
    """Both sides' masses, and the share by which a short type's rounding may have moved them."""
    sides = (a, "a", sources, "source"), (b, "b", sinks, "sink")
    checked = [None if side[0] is None else _masses(*side) for side in sides]
    first, second = (None if each is None else each[0] for each in checked)
    totals = [each[1] for each in checked if each is not None] or [1.0]
    allowance = TOTALS_ULPS * max(_rounding(a, first), _rounding(b, second))
    if not math.isclose(totals[0], totals[-1], rel_tol=max(TOTALS_ROUNDING, allowance)):
        raise InputError(
            f"the total of a is {totals[0]:.12g} and that of b is {totals[1]:.12g}; all mass must "
            "move, so divide each by its total, or add a point that takes the difference"
        )
    return (
        np.full(sources, totals[0] / sources) if first is None else first,
        np.full(sinks, totals[0] / sinks) if second is None else second,
        allowance,
    )


def _rounding(given: Any, masses: Floats | None) -> float:
    """The epsilon of the type that the masses have, or had before a cast to doubles."""
    if masses is None or (dtype := np.asarray(given).dtype).kind in "biu":
        return 0.0
    if dtype.kind == "f" and dtype.itemsize < 8:
        return float(np.finfo(dtype).eps)
    if math.ldexp(math.frexp(masses[masses.argmax()])[0], SINGLE_BITS) % 1:  # as is usual
        return 0.0
    with np.errstate(over="ignore", under="ignore"):
        singles = masses.astype(np.float32)
    if not np.array_equal(singles, masses):
        return 0.0
    # 0.25 and 1e7 fit single precision too, but as they were written. 0.10000000149 does not.
    distinct = np.unique(singles)
    some = distinct[:: -(-distinct.size // GLANCE)]
    written = np.array_equal(some.astype(str).astype(np.float64), some)
    return 0.0 if written else float(np.finfo(np.float32).eps)


def _masses(values: Any, name: str, size: int, per: str) -> tuple[Floats, float]:
    """The masses as a vector, and their total."""
    masses = as_floats(values, name)
    if masses.shape not in ((size,), (size, 1), (1, size)):
        raise InputError(
            f"{name} has shape {masses.shape}, but the number of {per}s is {size:,}; give a vector "
            f"with a mass for each {per}, or None for equal masses"
        )
    masses = masses.ravel()
    if not (masses[masses.argmin()] >= 0 and masses[masses.argmax()] < np.inf):
        at = int(((masses >= 0) & (masses < np.inf)).argmin())
        raise InputError(f"{name}[{at}] is {masses[at]}; give finite masses of at least 0")
    with np.errstate(over="ignore"):
        total = float(masses.sum())
    if not 0 < total < np.inf:
        raise InputError(f"the total of {name} is {total}; give masses with a finite total above 0")
    return masses, total
