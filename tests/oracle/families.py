"""Seeded families of small LPs with extreme numbers, as modellers write them.

Each case is an ordinary LP, rewritten in one modeller's habit or in several. What status results
is left for the oracle to say.

No status hangs on how a number was rounded. Whole data are exact, so they may be degenerate and
have dependent equations. Real data get a margin in every inequality, and independent equations.
"""

import zlib
from dataclasses import dataclass

import numpy as np

from tests.oracle import simplex

INF = np.inf

TOLERANCE = 1e-6
"""Of a right objective, relative to 1 + |the exact one|."""

PROOFS = ("optimal", "infeasible", "unbounded")


@dataclass
class Case:
    """A minimisation. `dlp.Problem(*case.arrays)` states it."""

    c: np.ndarray
    A: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @property
    def arrays(self):
        return self.c, self.A, self.row_lower, self.row_upper, self.lower, self.upper

    def exact(self):
        return simplex.solve(*self.arrays)


def case(family, seed):
    """The case of one of the `FAMILIES` for a seed. That of "plain" has no extreme number."""
    model = _Model(np.random.default_rng([seed, zlib.crc32(family.encode())]))
    if family != "plain":
        FAMILIES[family](model)
    return Case(*model.arrays)


def grade(exact, status, objective):
    """Whether a solver's answer is "right", "wrong" or, if it claims no proof, "unsure"."""
    if status not in PROOFS:
        return "unsure"
    if status != exact.status:
        return "wrong"
    if status != "optimal":
        return "right"
    best = float(exact.objective)
    return "right" if abs(objective - best) <= TOLERANCE * (1 + abs(best)) else "wrong"


class _Model(Case):
    """An ordinary LP, drawn around the point `x`, and the means to rewrite it."""

    def __init__(self, random):
        self.random = random
        self.whole = random.random() < 0.5
        self.cancels = self.whole  # Whether the answer may rest on terms that cancel exactly.
        outcome = random.choice(PROOFS, p=[0.6, 0.2, 0.2])
        m, n = self._shape()
        self.A = self.numbers(m, n) * (random.random((m, n)) < random.choice([0.4, 0.7, 1]))
        rows = self._kinds(m, lower=3, upper=3, fixed=2, boxed=1)
        columns = self._kinds(n, lower=6, upper=0.5, boxed=2, free=1.5, fixed=0.2)
        if not self.whole:
            self._make_independent(rows, columns, ranges_too=outcome == "unbounded")
        elif m > 2 and self.chance(0.2):
            self.A[-1] = self.A[0] + self.A[1]

        self.x = self.numbers(n)
        self.lower, self.upper = self._bounds_around(self.x, columns)
        from_zero = np.isfinite(self.lower) & (random.random(n) < 0.8)
        shift = np.where(from_zero, self.lower, 0)
        self.x, self.lower, self.upper = self.x - shift, self.lower - shift, self.upper - shift
        self.row_lower, self.row_upper = self._bounds_around(self.A @ self.x, rows)
        self.c, _ = self._bounded_cost()
        if outcome == "infeasible":
            self._add_conflict()
        elif outcome == "unbounded":
            self._add_ray()

    def chance(self, probability):
        return self.random.random() < probability

    def numbers(self, *shape):
        if self.whole:
            return self.random.integers(-5, 6, shape).astype(float)
        return self.random.normal(size=shape)

    def positive(self, *shape):
        if self.whole:
            return self.random.integers(1, 6, shape).astype(float)
        return self.random.uniform(0.1, 3, shape)

    def margins(self, size):
        """Whole ones are often zero, which makes the LP degenerate."""
        return self.positive(size) * (self.random.random(size) < (0.6 if self.whole else 1))

    def power_of_ten(self, least, most):
        return 10.0 ** self.random.integers(least, most + 1)

    def some(self, count, most):
        """From one to `most` of the indices below `count`."""
        return self.random.permutation(count)[: self.random.integers(1, most + 1)]

    def add_row(self, entries, lower, upper):
        """`entries` is a whole row, or a dict by column."""
        self.A = np.vstack((self.A, _in_full(entries, self.A.shape[1])))
        self.row_lower = np.append(self.row_lower, lower)
        self.row_upper = np.append(self.row_upper, upper)

    def add_column(self, cost, entries, lower=0.0, upper=INF):
        """`entries` is a whole column, or a dict by row. Returns the column's index."""
        self.A = np.column_stack((self.A, _in_full(entries, self.A.shape[0])))
        self.c, self.x = np.append(self.c, cost), np.append(self.x, lower)
        self.lower, self.upper = np.append(self.lower, lower), np.append(self.upper, upper)
        return self.c.size - 1

    def _shape(self):
        """Tiny, wide or tall."""
        least, most = [((1, 2), (5, 6)), ((2, 10), (10, 26)), ((10, 2), (36, 9))][
            self.random.integers(3)
        ]
        return self.random.integers(least, most, endpoint=True)

    def _kinds(self, size, **weights):
        """Which bounds each row or column has. The mix differs from one LP to the next."""
        shares = self.random.dirichlet(np.array(list(weights.values())) / 2)
        return self.random.choice(list(weights), size, p=shares)

    def _make_independent(self, rows, columns, ranges_too):
        """Give each equation a column, and each free column a row, to take up rounding errors.

        Along a ray, ranges are equations too. Those that are left over become inequalities.
        """
        equations = np.flatnonzero((rows == "fixed") | (ranges_too & (rows == "boxed")))
        movable = np.flatnonzero((columns != "fixed") & ~(ranges_too & (columns == "boxed")))
        rows[equations[movable.size :]] = "upper"
        free = np.flatnonzero(columns == "free")
        columns[free[rows.size :]] = "lower"
        for i, j in (*zip(equations, movable, strict=False), *enumerate(free[: rows.size])):
            self.A[i, j] = self.positive()

    def _bounds_around(self, point, kinds):
        below, above = (self.margins(point.size) * (kinds != "fixed") for _ in range(2))
        return (
            np.where(np.isin(kinds, ("upper", "free")), -INF, point - below),
            np.where(np.isin(kinds, ("lower", "free")), INF, point + above),
        )

    def _signed(self, may_be_positive, may_be_negative):
        either = self.random.choice([-1, 1], may_be_positive.size)
        signs = np.where(
            may_be_positive & may_be_negative, either, 1 * may_be_positive - may_be_negative
        )
        return signs * self.margins(signs.size)

    def _bounded_cost(self):
        """A cost A'y + z that is dual feasible, and the bound on its minimum that y and z give."""
        lower, upper = np.append(self.row_lower, self.lower), np.append(self.row_upper, self.upper)
        weights = self._signed(lower > -INF, upper < INF)
        y, z = np.split(weights, [self.row_lower.size])
        return self.A.T @ y + z, weights @ np.select([weights > 0, weights < 0], [lower, upper])

    def _add_conflict(self):
        """Ask for less than the other rows allow, or state a row again beyond its bounds."""
        if self.chance(0.7):
            cost, least = self._bounded_cost()
            self.add_row(cost, -INF, least - self.positive())
        else:
            i = self.random.integers(self.row_lower.size)
            self.add_row(self.A[i], *self.beyond(i))
            self.cancels = True

    def beyond(self, i):
        """Bounds that conflict with those of row i."""
        if self.row_upper[i] < INF:
            return self.row_upper[i] + self.positive(), INF
        return -INF, self.row_lower[i] - self.positive()

    def _add_ray(self):
        """Add a column that, together with a move d of the others, gains without end."""
        d = self._signed(self.upper == INF, self.lower == -INF)
        drift = self._signed(self.row_upper == INF, self.row_lower == -INF)
        self.add_column(-self.c @ d - self.positive(), drift - self.A @ d)


def _in_full(entries, size):
    if not isinstance(entries, dict):
        return entries
    return np.array([entries.get(k, 0.0) for k in range(size)])


def _far_bounds(model):
    """1e7 to 1e15 stands for "none", in some or all places. It is active if it stops a ray."""
    far = model.power_of_ten(7, 15)
    varied, share = model.chance(0.25), model.random.choice([0.2, 0.6, 1, 1])
    columns = [(model.upper, model.lower), (model.lower, model.upper)]
    rows = [(model.row_upper, model.row_lower), (model.row_lower, model.row_upper)]
    places = [columns, columns, columns[:1], rows, columns + rows][model.random.integers(5)]
    for bounds, opposite in places:
        for k in np.flatnonzero(np.isinf(bounds)):
            sign, size = np.sign(bounds[k]), model.power_of_ten(7, 15) if varied else far
            if model.chance(share) and size > sign * opposite[k]:
                bounds[k] = sign * size
    if model.chance(0.2):  # a limit on a total that was never meant to bind
        model.add_row(model.positive(model.c.size), -far if model.chance(0.5) else -INF, far)


def _penalty_costs(model):
    """Some or all rows may be violated, at 1e8 to 1e14 a unit. Only a conflict calls for that."""
    m = model.row_lower.size
    penalty, varied = model.power_of_ten(8, 14), model.chance(0.25)
    for i in range(m) if m <= 10 and model.chance(0.4) else model.some(m, 4):
        for sign, bound in ((1, model.row_lower[i]), (-1, model.row_upper[i])):
            if np.isfinite(bound):
                model.add_column(model.power_of_ten(8, 14) if varied else penalty, {i: sign})


def _big_m(model):
    """Switches in [0, 1] open a column or lift a row, by M = 1e6 to 1e12. Some are decided."""
    (m, n), M = model.A.shape, model.power_of_ten(6, 12)
    switches = []
    for j in model.some(n, 4):
        switches.append(model.add_column(model.positive(), {}, upper=float(model.chance(0.9))))
        model.add_row({j: 1, switches[-1]: -M}, -INF, 0)
    for i in model.some(m, 2) if model.chance(0.5) else ():
        if np.isfinite(model.row_lower[i]) and np.isfinite(model.row_upper[i]):
            continue
        lift = M if model.row_upper[i] == INF else -M
        if model.chance(0.5):  # a'x <= b + M u
            model.add_column(model.positive(), {i: lift}, upper=1)
        else:  # a'x <= b + M (1 - u)
            model.add_column(-model.positive(), {i: -lift}, upper=1)
            model.row_lower[i] -= lift
            model.row_upper[i] -= lift
    if model.chance(0.3):
        model.add_row(dict.fromkeys(switches, 1), -INF, 1)


def _huge_differences(model):
    """Some variables are each the difference of two that are at least 1e6 to 1e12."""
    level = model.power_of_ten(6, 12)
    # Above 1e8, no doubles x give an objective of order one to the tolerance. So the level costs.
    priced = level > 1e8 or model.chance(0.5)
    for j in model.some(model.c.size, 3):
        other = model.add_column(priced * model.positive() - model.c[j], -model.A[:, j])
        if np.isfinite(model.lower[j]) or np.isfinite(model.upper[j]):
            model.add_row({j: 1, other: -1}, model.lower[j], model.upper[j])
        model.lower[j], model.upper[j] = 0, INF
        if model.chance(0.5):
            model.add_row({j: 1, other: 1}, 2 * level, INF)
        else:
            model.lower[other] = level
    model.cancels = True


def _units(model):
    """Rows, columns or both are in units that span 1e-3 to 1e3, and up to 1e-8 to 1e8."""
    decades = model.random.choice([3, 6, 6, 8])

    def factors(size, wanted):
        exponents = model.random.integers(-decades, decades + 1, size) * wanted
        # Powers of two round nothing, so what cancelled still does.
        return 2.0 ** np.round(exponents * np.log2(10)) if model.cancels else 10.0**exponents

    wanted = [(1, 0), (0, 1), (1, 1), (1, 1)][model.random.integers(4)]
    row, column = map(factors, model.A.shape, wanted)
    row[_reach(model.row_lower, model.row_upper) * row >= simplex.INFINITE] = 1
    column[_reach(model.lower, model.upper) / column >= simplex.INFINITE] = 1
    model.A, model.c = row[:, None] * model.A * column, model.c * column
    model.row_lower, model.row_upper = model.row_lower * row, model.row_upper * row
    model.x, model.lower, model.upper = model.x / column, model.lower / column, model.upper / column


def _reach(lower, upper):
    """The larger magnitude of each pair's finite bounds, which no unit may turn into "none"."""
    return abs(np.nan_to_num([lower, upper], posinf=0, neginf=0)).max(axis=0)


def _nearly_parallel(model):
    """Rows are stated again with entries that differ in the fourth to ninth digit.

    The twin has the same slack at x, or else it conflicts with its row except very far away.
    """
    for i in model.some(model.row_lower.size, 2):
        angle = 1 / model.power_of_ten(4, 9)
        if model.whole:
            angle = 2.0 ** np.round(np.log2(angle))
        tilt = angle * model.A[i] * model.numbers(model.c.size)
        lower, upper = model.row_lower[i] + tilt @ model.x, model.row_upper[i] + tilt @ model.x
        if model.chance(0.25):
            lower, upper = model.beyond(i)
        elif lower == upper and not model.whole:
            upper += model.positive()
            lower -= model.positive()
        model.add_row(model.A[i] + tilt, lower, upper)


def _mixed(model):
    """Two or three habits in one model."""
    # Far bounds and penalties come after units, since a modeller writes 1e9 whatever the unit.
    habits = (_nearly_parallel, _huge_differences, _big_m, _units, _penalty_costs, _far_bounds)
    for k in sorted(model.random.permutation(len(habits))[: model.random.integers(2, 4)]):
        habits[k](model)


FAMILIES = {
    "far-bounds": _far_bounds,
    "penalty-costs": _penalty_costs,
    "big-m": _big_m,
    "huge-differences": _huge_differences,
    "units": _units,
    "nearly-parallel": _nearly_parallel,
    "mixed": _mixed,
}
