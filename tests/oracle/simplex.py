"""The exact answer to a small LP, by the primal simplex method in rational arithmetic.

    minimise c'x   subject to   row_lower <= A x <= row_upper,   lower <= x <= upper

Each double stands for the rational number that it is. Only the standard library is used, so no
fault is shared with dlp. An answer is returned only after `check` has found its proof exact.
"""

from dataclasses import dataclass
from fractions import Fraction

INFINITE = 1e20
"""A bound of this magnitude or more is none."""


@dataclass(frozen=True)
class Answer:
    """A status and its proof.

    optimal: `objective`, the point `x` and the rows' duals `y`, with reduced costs c - A'y.
    infeasible: the Farkas `ray`, over the rows.
    unbounded: a feasible `x`, and an improving `ray` over the columns.
    """

    status: str
    objective: Fraction | None = None
    x: list[Fraction] | None = None
    y: list[Fraction] | None = None
    ray: list[Fraction] | None = None


class RationalLP:
    """An LP whose variables are x and then A x. In `lower` and `upper`, None is no bound."""

    def __init__(self, c, A, row_lower, row_upper, lower, upper):
        def bounds(values):
            return [None if abs(value) >= INFINITE else Fraction(float(value)) for value in values]

        self.c = [Fraction(float(cost)) for cost in c]
        self.A = [[Fraction(float(entry)) for entry in row] for row in A]
        self.lower, self.upper = bounds([*lower, *row_lower]), bounds([*upper, *row_upper])
        for low, high in zip(self.lower, self.upper, strict=True):
            if low is not None and high is not None and low > high:
                raise ValueError(f"the bounds {float(low)} and {float(high)} cross")

    def variables(self, x):
        return [*x, *(_dot(row, x) for row in self.A)]

    def side(self, k, value):
        """-1 if `value` is below the bounds of variable k, 1 if above, and 0 if within."""
        if self.lower[k] is not None and value < self.lower[k]:
            return -1
        return int(self.upper[k] is not None and value > self.upper[k])

    def bound_towards(self, k, direction):
        return self.upper[k] if direction > 0 else self.lower[k]


def solve(c, A, row_lower, row_upper, lower, upper):
    """The `Answer` for dense A, given by rows. Every vector is given in full."""
    lp = RationalLP(c, A, row_lower, row_upper, lower, upper)
    answer = _simplex(lp)
    check(lp, answer)
    return answer


def check(lp, answer):
    """Raise ArithmeticError unless the answer's proof holds exactly."""
    if answer.status == "optimal":
        value = _dot(lp.c, answer.x)
        holds = _is_feasible(lp, answer.x) and (
            value == answer.objective == _dual_bound(lp, lp.c, answer.y)
        )
    elif answer.status == "infeasible":
        bound = _dual_bound(lp, [0] * len(lp.c), answer.ray)
        holds = bound is not None and bound > 0
    else:
        changes = enumerate(lp.variables(answer.ray))
        is_open = all(lp.bound_towards(k, change) is None for k, change in changes if change)
        holds = _is_feasible(lp, answer.x) and is_open and _dot(lp.c, answer.ray) < 0
    if not holds:
        raise ArithmeticError(f"the proof that the LP is {answer.status} does not hold")


def _is_feasible(lp, x):
    return not any(lp.side(k, value) for k, value in enumerate(lp.variables(x)))


def _dual_bound(lp, c, y):
    """The least (c - A'y)'x + y's for x and s within their bounds, or None if there is no least."""
    z = [cost - _dot([row[j] for row in lp.A], y) for j, cost in enumerate(c)]
    terms = [(weight, lp.bound_towards(k, -weight)) for k, weight in enumerate([*z, *y]) if weight]
    if any(bound is None for _, bound in terms):
        return None
    return sum(weight * bound for weight, bound in terms)


def _simplex(lp):
    """Minimise the sum of the violations while there are any, and then c'x."""
    m, n = len(lp.A), len(lp.c)
    tableau = _Tableau(lp)
    degenerate = False
    while True:
        violations = [lp.side(k, value) for k, value in enumerate(tableau.values)]
        costs = violations if any(violations) else lp.c + [0] * m
        reduced = tableau.reduced_costs(costs)
        x = tableau.values[:n]
        attractive = [
            k for k, d in reduced.items() if d and tableau.values[k] != lp.bound_towards(k, -d)
        ]
        if not attractive:
            y = [Fraction(reduced.get(k, 0) - costs[k]) for k in range(n, n + m)]
            if any(violations):
                return Answer("infeasible", ray=y)
            return Answer("optimal", _dot(lp.c, x), x, y)

        # A cycle has degenerate steps only, and Bland's rule of the least index rules it out.
        entering = min(attractive) if degenerate else max(attractive, key=lambda k: abs(reduced[k]))
        edge = tableau.edge(entering, -1 if reduced[entering] > 0 else 1)
        limits = list(_limits(lp, tableau.values, edge, violations))
        if not limits:
            return Answer("unbounded", x=x, ray=[Fraction(edge.get(j, 0)) for j in range(n)])
        step, leaving = min(limits)
        for k, rate in edge.items():
            tableau.values[k] += step * rate
        if leaving != entering:
            tableau.pivot(entering, leaving)
        degenerate = step == 0


def _limits(lp, values, edge, violations):
    """The ratio test: for each variable that meets a bound along the edge, the step and itself."""
    for k, rate in edge.items():
        if violations[k] * rate > 0:  # It moves further from its bounds.
            continue
        bound = lp.bound_towards(k, violations[k] or rate)
        if bound is not None:
            yield (bound - values[k]) / rate, k


class _Tableau:
    """The basic variables in terms of the others: `rows[b][k]` is the rate of b in k.

    At first A x is basic. A nonbasic variable is at a bound, or still at its start of zero.
    """

    def __init__(self, lp):
        n = len(lp.c)
        self.nonbasic = list(range(n))
        self.rows = {n + i: dict(enumerate(row)) for i, row in enumerate(lp.A)}
        sides = [lp.side(j, 0) for j in range(n)]
        start = [lp.bound_towards(j, side) if side else Fraction(0) for j, side in enumerate(sides)]
        self.values = lp.variables(start)

    def reduced_costs(self, costs):
        priced = [(costs[b], row) for b, row in self.rows.items() if costs[b]]
        return {k: costs[k] + sum(cost * row[k] for cost, row in priced) for k in self.nonbasic}

    def edge(self, entering, sign):
        """The rate of each variable that moves when `entering` does, at the rate `sign`."""
        rates = {b: sign * row[entering] for b, row in self.rows.items() if row[entering]}
        return {entering: sign, **rates}

    def pivot(self, entering, leaving):
        old = self.rows.pop(leaving)
        pivot = old.pop(entering)
        new = {k: -rate / pivot for k, rate in old.items()} | {leaving: 1 / pivot}
        for row in self.rows.values():
            factor, row[leaving] = row.pop(entering), Fraction(0)
            if factor:
                for k, rate in new.items():
                    if rate:
                        row[k] += factor * rate
        self.rows[entering] = new
        self.nonbasic[self.nonbasic.index(entering)] = leaving


def _dot(u, v):
    return sum((a * b for a, b in zip(u, v, strict=True) if a and b), Fraction(0))
