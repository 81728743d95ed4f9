"""The way between the user's points, rays and bases, and those of the LP's components."""

from dataclasses import dataclass, replace

import numpy as np

from dlp.certify.passes import supported
from dlp.model.basis import Basis
from dlp.model.block import Flags, Floats, Integers, ray_bounds
from dlp.transforms.dual.components import BOUNDS, Components, Steps
from dlp.transforms.dual.pieces import SLACK, RowCosts
from dlp.transforms.dual.reductions import Values
from dlp.transforms.dual.variables import SAME, flagged, off_bounds, on_bounds


@dataclass(frozen=True)
class Basic:
    """What is basic, in the dual's order."""

    linking: Flags
    shared: Flags
    rows: Flags  # those with a basic slack or singleton
    levels: Floats  # y, but well inside the piece of each other row, so that it names that piece


@dataclass(frozen=True)
class Inner:
    """A point or a ray, in the dual's order."""

    x: Floats  # of the linking columns
    shared: Floats
    y: Floats  # of the components' rows
    s: Floats  # the activities of their linking parts, if it is on its way back
    linked: Floats  # G x, if there are exchanges


@dataclass(frozen=True)
class DualPoint:
    """A point or a ray of the dual, as a pass leaves it."""

    x: Floats  # of the linking columns
    linked: Floats  # G x, if there are exchanges
    w: Floats
    duals: Floats  # of the groups
    activities: Floats  # of each column's linking part

    @classmethod
    def of(
        cls, parts: list[tuple[Floats, Floats, Floats]], x: Floats, linked: Floats
    ) -> "DualPoint":
        return cls(x, linked, *map(np.concatenate, zip(*parts, strict=True)))

    def inner(self, lp: Components) -> Inner:
        pieces, s = lp.pieces, self.activities
        if self.linked.size:  # so that a defined variable and its uses agree
            s = lp.linking.activities(self.x, self.linked)
        elif pieces.repeats.size:
            s = s[pieces.first_column(np.arange(pieces.rows))]
        return Inner(self.x, 0.0 - self.duals, pieces.merge(self.w), s, self.linked)

    def basic(self, lp: Components, linking: Flags, own: Integers, groups: Integers) -> Basic:
        """`own` are the dual's basic columns among the pieces, and `groups` its basic groups."""
        pieces, w = lp.pieces, self.w.copy()
        w[own] = off_bounds(pieces.lower[own], pieces.upper[own], 1 + abs(w[own]))
        rows = ~flagged(pieces.row_of(own), pieces.rows)
        return Basic(linking, ~flagged(groups, self.duals.size), rows, pieces.merge(w))


def back(lp: Components, inner: Inner) -> tuple[Floats, Floats]:
    """x and y."""
    values, shared = _blank(lp, inner.linked), lp.shared.columns
    inner = replace(inner, shared=np.clip(inner.shared, shared.lower, shared.upper))
    _place(lp, inner, lp.singletons.terms.cheapest(_with_shared(lp, inner)), values)
    values.p[lp.settled.places] = lp.constants()[0]
    return _restored(lp, inner.x, values)


def back_ray(lp: Components, inner: Inner) -> tuple[Floats, Floats]:
    """A direction of x and a Farkas ray. The judge allows a direction no error that is large
    beside one row's terms, however small those are, so each row is met as it stands."""
    values, terms = _blank(lp, inner.linked, is_ray=True), lp.singletons.terms
    rows = ray_bounds(terms.row_lower, terms.row_upper)
    terms = RowCosts(*rows, terms.indptr, terms.price, *ray_bounds(terms.lower, terms.upper))
    inner = replace(inner, shared=_within_their_rows(lp, terms, inner))
    # An inequality gets a margin, which the way back through an exchange may use up.
    s = _with_shared(lp, inner)
    margin = SAME * abs(s) * (1.0 * np.isinf(terms.row_lower) - np.isinf(terms.row_upper))
    _place(lp, inner, terms.cheapest(s + margin), values)
    return _restored(lp, inner.x, values)


def back_vertex(lp: Components, inner: Inner, basic: Basic) -> tuple[Floats, Floats, Basis]:
    """x, y and the basis. What is not basic is exactly on a bound."""
    values, order, shared = _blank(lp, inner.linked), lp.order, lp.shared.columns
    own, (long, promoted) = order.rows != BOUNDS, np.split(basic.linking, [lp.long.size])
    free = basic.shared & ~flagged(order.labels[np.flatnonzero(~own & ~basic.rows)], shared.cols)
    exact = on_bounds(inner.shared, shared.lower, shared.upper)
    inner = replace(inner, shared=np.where(free, inner.shared, exact))

    s = _with_shared(lp, inner)
    v, chosen = lp.singletons.terms.at_vertex(s, basic.levels, ~basic.rows)
    _place(lp, inner, v, values)
    values.p[lp.settled.places] = lp.constants()[0]
    values.basic_columns[lp.shared.places], values.basic_columns[lp.promoted.places] = (
        free,
        promoted,
    )
    values.basic_columns[lp.singletons.places[chosen[basic.rows & (chosen != SLACK)]]] = True
    values.basic_rows[order.rows[own]] = (basic.rows & (chosen == SLACK))[own]

    (x, y), short = _restored(lp, inner.x, values), values.basic_columns
    x[lp.short[~short]], y[values.basic_rows] = on_bounds(x[lp.short], *lp.bounds)[~short], 0.0
    return x, y, Basis(np.append(lp.long[long], lp.short[short]), np.flatnonzero(values.basic_rows))


def known_steps(lp: Components) -> Steps | None:
    """By which private columns alone improve the objective without end."""
    return lp.singletons.ray or lp.constants()[1]


def known_ray(lp: Components) -> Floats:
    """The direction of those steps."""
    steps = known_steps(lp)
    assert steps is not None
    values = _blank(lp, np.zeros(lp.order.given), is_ray=True)
    values.p[steps[0]] = steps[1]
    return _restored(lp, np.zeros(lp.long.size), values)[0]


def forward(
    lp: Components, x: Floats, y: Floats, linked: Floats, basis: Basis
) -> tuple[Inner, Basic]:
    """The reverse of `back_vertex`. Without a basis, any will do."""
    order, shared, columns = lp.order, lp.shared.columns, flagged(basis.columns, x.size)
    flags = columns[lp.short], flagged(basis.rows, y.size)
    values = Values(np.clip(x[lp.short], *lp.bounds), y.copy(), *flags, linked)
    for reduction in lp.reductions:
        reduction.forward(values)
    linking = np.append(x[lp.long], values.p[lp.promoted.places])
    inner = Inner(linking, values.p[lp.shared.places], order.of_rows(values.y), np.empty(0), linked)

    free = values.basic_columns[lp.shared.places]
    rows = order.of_rows(values.basic_rows.astype(np.float64)) > 0
    rows[lp.singletons.terms.owners[values.basic_columns[lp.singletons.places]]] = True
    if (own := np.flatnonzero(order.rows == BOUNDS)).size:
        bounded, priced = order.labels[own], np.bincount(order.labels + 1, order.weights * inner.y)
        inner.y[own] = (shared.c - priced[1:])[bounded]
        at_zero = on_bounds(inner.shared, shared.lower, shared.upper)[bounded] == 0
        rows[own] = free[bounded] | at_zero
        free[bounded[~at_zero]] = True
    columns = np.append(columns[lp.long], values.basic_columns[lp.promoted.places])
    return inner, Basic(columns, free, rows, inner.y)


def _blank(lp: Components, linked: Floats, is_ray: bool = False) -> Values:
    n, m = lp.short.size, lp.order.given
    flags = np.zeros(n, np.bool_), np.ones(m, np.bool_)
    return Values(np.zeros(n), np.zeros(m), *flags, linked, is_ray)


def _with_shared(lp: Components, inner: Inner) -> Floats:
    s = inner.s
    return s + lp.order.weights * inner.shared[lp.order.labels] if inner.shared.size else s


def _within_their_rows(lp: Components, terms: RowCosts, inner: Inner) -> Floats:
    """The shared columns' steps, where the terms of a ray can make up for them."""
    order, shared = lp.order, lp.shared.columns
    if not shared.cols:
        return inner.shared
    rows, owners = slice(order.starts[-1]), terms.owners
    least = terms.row_lower - np.bincount(owners, terms.upper, order.rows.size)
    most = terms.row_upper - np.bincount(owners, terms.lower, order.rows.size)
    ends = (np.array([least, most]) - inner.s)[:, rows] / order.weights[rows]
    lower = np.maximum.reduceat(ends.min(axis=0), order.starts[:-1])
    upper = np.minimum.reduceat(ends.max(axis=0), order.starts[:-1])
    return np.clip(np.clip(inner.shared, lower, upper), *ray_bounds(shared.lower, shared.upper))


def _place(lp: Components, inner: Inner, terms: Floats, values: Values) -> None:
    values.p[lp.singletons.places] = terms / lp.singletons.entries
    values.p[lp.shared.places], values.p[lp.promoted.places] = inner.shared, inner.x[lp.long.size :]
    own = lp.order.rows != BOUNDS
    values.y[lp.order.rows[own]] = inner.y[own]


def _restored(lp: Components, linking: Floats, values: Values) -> tuple[Floats, Floats]:
    for reduction in reversed(lp.reductions):
        reduction.back(values)
    x, y = np.empty(lp.long.size + lp.short.size), values.y
    x[lp.long] = linking[: lp.long.size]
    x[lp.short] = np.clip(values.p, *(ray_bounds(*lp.bounds) if values.is_ray else lp.bounds)) + 0.0
    if lp.reductions:  # rounding may have given a multiplier the wrong sign
        y = supported(y, *lp.row_bounds)
    return x, y
