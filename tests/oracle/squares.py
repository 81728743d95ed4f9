"""The exact answer to a small problem with squares, in rational arithmetic, and families of those.

The objective gains sum(q x^2) / 2. The simplex method of this folder settles whether there is an
optimum, and Lemke's method finds it. `check` then confirms it by weak duality, so that no answer
rests on the method being right.
"""

import zlib
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from tests.oracle import families, simplex
from tests.oracle.simplex import Answer, RationalLP


def solve(c, A, row_lower, row_upper, lower, upper, q):
    """The `Answer`, as for an LP. The ray of an unbounded problem moves no squared column."""
    found = simplex.solve(np.zeros(len(c)), A, row_lower, row_upper, lower, upper)
    if found.status == "infeasible":
        return found
    sides = (np.array(each) for each in (row_lower, row_upper, lower, upper))
    *rows, low, high = (np.where(abs(side) >= simplex.INFINITE, side, 0.0) for side in sides)
    cone = simplex.solve(c, A, *rows, *(np.where(np.array(q) > 0, 0.0, s) for s in (low, high)))
    if cone.status == "unbounded":
        return Answer("unbounded", x=found.x, ray=cone.ray)

    lp, q = RationalLP(c, A, row_lower, row_upper, lower, upper), [Fraction(float(v)) for v in q]
    x, y = _optimum(lp, q)
    answer = Answer("optimal", _objective(lp, q, x), x, y)
    check(lp, q, answer)
    return answer


def check(lp, q, answer):
    """By convexity, x is optimal if it is optimal for the LP whose costs are its gradient."""
    tangent = RationalLP([], [], [], [], [], [])
    vars(tangent).update(vars(lp), c=[c + s * x for c, s, x in zip(lp.c, q, answer.x, strict=True)])
    value = sum(c * x for c, x in zip(tangent.c, answer.x, strict=True))
    simplex.check(tangent, Answer("optimal", value, answer.x, answer.y))
    if answer.objective != _objective(lp, q, answer.x):
        raise ArithmeticError("the objective is not that of x")


def _objective(lp, q, x):
    return sum(v * (c + s * v / 2) for c, s, v in zip(lp.c, q, x, strict=True))


def _optimum(lp, q):
    """With x = origin + sum(sign u) for u >= 0, and each other bound as a row  G u >= h."""
    n, m = len(lp.c), len(lp.A)
    origin, parts, limits = [], [], []
    for j, (low, high) in enumerate(zip(lp.lower[:n], lp.upper[:n], strict=True)):
        origin.append(low if low is not None else high if high is not None else Fraction(0))
        parts += [(j, 1)] * (low is not None or high is None) + [(j, -1)] * (low is None)
        limits += [(j, -1, high)] * (low is not None and high is not None)
    for k in range(n, n + m):
        limits += [(k, s, b) for s, b in ((1, lp.lower[k]), (-1, lp.upper[k])) if b is not None]

    at_origin, size = lp.variables(origin), len(parts)
    M = [{b: q[j] * s * t for b, (k, t) in enumerate(parts) if k == j and q[j]} for j, s in parts]
    w = [s * (lp.c[j] + q[j] * origin[j]) for j, s in parts]
    for place, (k, side, bound) in enumerate(limits, size):
        G = [side * s * (lp.A[k - n][j] if k >= n else Fraction(j == k)) for j, s in parts]
        M.append({a: entry for a, entry in enumerate(G) if entry})
        w.append(side * (at_origin[k] - bound))
        for a, entry in M[-1].items():
            M[a][place] = -entry

    u, x, y = _lemke(M, w), origin, [Fraction(0)] * m
    for (j, s), value in zip(parts, u, strict=False):
        x[j] += s * value
    for (k, side, _), value in zip(limits, u[size:], strict=True):
        if k >= n:
            y[k - n] += side * value
    return x, y


def _lemke(M, w):
    """u >= 0 with v = w + M u >= 0 and u'v = 0. M is given by rows, each a dict by column.

    Variable k is u_k, and size + k is v_k. Ties are broken lexicographically, so it cannot cycle.
    """
    size = len(w)
    extra, one = 2 * size, 2 * size + 1
    rows = {size + k: {**M[k], extra: Fraction(1), one: w[k]} for k in range(size)}
    entering, leaving = extra, size + min(reversed(range(size)), key=w.__getitem__)
    if w[leaving - size] >= 0:
        return [Fraction(0)] * size
    while True:
        old = rows.pop(leaving)
        pivot = old.pop(entering)
        new = {k: -rate / pivot for k, rate in old.items() if rate} | {leaving: 1 / pivot}
        for row in rows.values():
            if factor := row.pop(entering, 0):
                for k, rate in new.items():
                    row[k] = row.get(k, 0) + factor * rate
        rows[entering] = new
        if leaving == extra:
            return [rows.get(k, {}).get(one, Fraction(0)) for k in range(size)]

        entering = (leaving + size) % (2 * size)
        tied = [b for b, row in rows.items() if row.get(entering, 0) < 0]
        for k in (one, *range(size, extra)):
            values = {
                b: rows[b].get(k, 0) if k == one else (b == k) - rows[b].get(k, 0) for b in tied
            }
            ratios = {b: value / -rows[b][entering] for b, value in values.items()}
            least = min(ratios.values())
            if len(tied := [b for b in tied if ratios[b] == least]) == 1:
                break
        (leaving,) = tied


@dataclass
class Case(families.Case):
    q: np.ndarray

    def exact(self):
        return solve(*self.arrays, self.q)


def case(family, seed):
    """An LP of that family with squares on some columns; or a plain LP with extreme squares."""
    random = np.random.default_rng([seed, zlib.crc32(f"squares {family}".encode())])
    linear = families.case(family if family in families.FAMILIES else "plain", seed)
    lp = Case(*linear.arrays, random.uniform(0.1, 3, linear.c.size))
    kept = random.random(lp.q.size) < random.choice([0.2, 0.6, 1])
    kept[random.integers(kept.size)] = True
    lp.q *= kept
    _HABITS.get(family, _natural_units)(lp, random)
    return lp


def _natural_units(lp, random):
    """Half of the time, each square follows the size of its column's entries."""
    if random.random() < 0.5:
        sizes = abs(lp.A).max(axis=0)
        lp.q *= np.where(sizes > 0, sizes, 1.0) ** 2


def _tiny_squares(lp, random):
    """A regularisation of 1e-6 to 1e-18. Where the LP is unbounded, the optimum is far away."""
    lp.q *= 10.0 ** -random.integers(6, 19)
    if random.random() < 0.3:  # the costs then pass for 0
        lp.c = lp.c * 2.0 ** -random.integers(20, 34)


def _soft_targets(lp, random):
    """Some rows may be missed, at 1e6 to 1e14 times the square."""
    for i in random.permutation(lp.row_lower.size)[: random.integers(1, 5)]:
        lp.A = np.column_stack((lp.A, np.arange(lp.row_lower.size) == i))
        added = 0.0, -np.inf, np.inf, 10.0 ** random.integers(6, 15)
        lp.c, lp.lower, lp.upper, lp.q = map(np.append, (lp.c, lp.lower, lp.upper, lp.q), added)


def _uneven_squares(lp, random):
    """Weights span up to 1e-10 to 1e10."""
    decades = random.choice([4, 7, 10])
    lp.q *= 10.0 ** random.integers(-decades, decades + 1, lp.q.size)


def _far_targets(lp, random):
    """Squared columns are drawn to values of 1e3 to 1e9."""
    lp.c = lp.c - lp.q * random.normal(size=lp.q.size) * 10.0 ** random.integers(3, 10)


_HABITS = {
    "tiny-squares": _tiny_squares,
    "soft-targets": _soft_targets,
    "uneven-squares": _uneven_squares,
    "far-targets": _far_targets,
}

FAMILIES = (*families.FAMILIES, *_HABITS)
