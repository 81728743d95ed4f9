"""The master problem: the first stage, with cuts in place of the subproblems.

It is stated about a centre, in d = x - centre and t_b = Q_b(x) - Q_b(centre):

    minimise  c'd + sum t_b   subject to   t_b - g'd >= -e   for each cut of bundle b,
                                               - g'd >= -e   for each feasibility cut,

and to the first stage's rows and bounds, and |d| <= a box. e >= 0 is a cut's slack at the centre.
So the simplex method's tolerances shrink with the step, and no constant swamps the last digits.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array, vstack

from dlp.benders.bundles import Links
from dlp.benders.recourse import Cuts
from dlp.benders.tuning import IDLE_SOLVES, NOISE, STALLED_ERROR
from dlp.crossover.refining import refined_row_ray
from dlp.model.block import Block, Flags, Floats, Integers, SparseColumns
from dlp.monitoring.deadline import heed
from dlp.simplex.compiled.state import BASIC
from dlp.simplex.tableau import Outcome, Tableau
from dlp.simplex.tuning import NEGLIGIBLE_ENTRY
from dlp.sources.arrays.pieces import as_array, sparse_columns

NO_BUNDLE = -1
"""That of a feasibility cut."""


@dataclass(frozen=True)
class FirstStage:
    columns: Block
    row_lower: Floats
    row_upper: Floats
    links: Links
    reach: Floats  # each column's largest entry in the subproblems
    coupling: Flags  # the rows in which the subproblems' own columns have entries too


@dataclass(frozen=True)
class Centre:
    x: Floats
    values: Floats | None = None  # of the bundles, if every subproblem has an optimum there


@dataclass(frozen=True)
class Multipliers:
    """Of the first stage's rows, and of those cuts whose multiplier is not 0."""

    y: Floats
    weights: Floats
    passes: Integers  # that gave each cut
    owners: Integers  # as `Cuts` has them
    is_feasibility: Flags


@dataclass(frozen=True)
class Proposal:
    outcome: Outcome
    x: Floats
    decrease: float  # of the model, from a centre that has values
    is_held: bool  # the box keeps the model from falling further
    multipliers: Multipliers  # a Farkas ray, if it is infeasible


@dataclass(frozen=True)
class _Pool:
    """Cut i is  intercepts[i] + slopes[i] @ x."""

    intercepts: Floats
    slopes: csr_array
    bundles: Integers
    owners: Integers
    passes: Integers
    idle: Integers  # solves in a row in which it has been slack
    is_basic: Flags

    def take(self, picked: Integers) -> "_Pool":
        return _Pool(*(each[picked] for each in vars(self).values()))

    def __add__(self, other: "_Pool") -> "_Pool":
        intercepts, slopes, *rest = zip(vars(self).values(), vars(other).values(), strict=True)
        joined = map(np.concatenate, rest)
        return _Pool(np.concatenate(intercepts), vstack(slopes, format="csr"), *joined)


class CutMaster:
    def __init__(self, first: FirstStage, bundles: int) -> None:
        self._first, self._bundles, cols = first, bundles, first.columns.cols
        self._A = csr_array(as_array(first.columns.matrix))
        none = np.empty(0, np.int64)
        self._pool = _Pool(np.empty(0), csr_array((0, cols)), none, none, none, none, none > 0)
        self._basic_rows, self._basic_columns = (
            np.ones(self._A.shape[0], bool),
            np.zeros(cols, bool),
        )
        self._step = np.zeros(cols)

    @property
    def passes(self) -> set[int]:
        """Those that still have cuts here."""
        return set(self._pool.passes.tolist())

    def confine(self, first: FirstStage) -> None:
        """To other bounds on the same columns. The cuts hold everywhere."""
        self._first = first

    def add(self, number: int, x: Floats, optimality: Cuts, feasibility: Cuts) -> int:
        """Take those of the cuts from this pass, at x, that the model lacks. Returns how many."""
        pool, model = self._pool, np.full(self._bundles + 1, -np.inf)
        np.maximum.at(model, pool.bundles, pool.intercepts + pool.slopes @ x)
        noise = NOISE * (abs(optimality.values) + abs(optimality.slopes) @ abs(x))
        new = optimality.take(np.flatnonzero(optimality.values - noise > model[optimality.owners]))
        cuts = Cuts.joined([new, feasibility])
        count = cuts.owners.size
        bundles = np.append(new.owners, np.full(feasibility.owners.size, NO_BUNDLE))
        # A bundle's first cut is tight, so that its t is basic and the basis stays dual feasible.
        is_basic = (bundles == NO_BUNDLE) | np.isfinite(model[bundles])
        history = np.full(count, number), np.zeros(count, np.int64), is_basic
        intercepts = cuts.values - cuts.slopes @ x
        self._pool += _Pool(intercepts, cuts.slopes, bundles, cuts.owners, *history)
        return count

    def forget(self, centre: Centre) -> None:
        """Drop the idle cuts, but for those that are tight at the centre."""
        pool = self._pool
        if (idle := pool.idle >= IDLE_SOLVES).any():
            idle &= (self._slacks(centre) > 0) & (pool.bundles != NO_BUNDLE)
            self._pool = pool.take(np.flatnonzero(~idle))

    def solve(self, centre: Centre, box: Floats, with_costs: bool = True) -> Proposal:
        pool, columns, (m, n) = self._pool, self._first.columns, self._A.shape
        present, places = np.unique(np.append(NO_BUNDLE, pool.bundles), return_inverse=True)
        count, lower, upper = present.size - 1, columns.lower - centre.x, columns.upper - centre.x
        c, free = np.append(columns.c, np.ones(count)) * with_costs, np.full(count, np.inf)
        bounds = np.append(np.maximum(lower, -box), -free), np.append(np.minimum(upper, box), free)
        block = Block(0, self._matrix(places[1:] - 1, count), c, *bounds)
        tableau = Tableau(block, self._row_bounds(centre), heed)
        basic = np.concatenate((self._basic_rows, pool.is_basic, self._basic_columns, free > 0))
        step = np.append(np.clip(self._step, -box, box), np.zeros(count))
        tableau.start_at_basis(np.flatnonzero(basic), step)
        outcome = tableau.optimise()
        if outcome is Outcome.STALLED and tableau.worst_error() <= STALLED_ERROR:
            outcome = Outcome.OPTIMAL

        tableau.x[abs(tableau.x) <= NEGLIGIBLE_ENTRY * tableau.state.primal_size] = 0.0
        values, y = tableau.values(), tableau.duals()
        if outcome is Outcome.INFEASIBLE:
            refined = not with_costs and refined_row_ray(tableau).vectors
            y = refined[-1] if refined else tableau.blocked_direction()
        elif outcome is Outcome.OPTIMAL and with_costs:
            self._remember(tableau.status == BASIC, values[:n])
        d, z = values[:n], columns.c - y[:m] @ self._A + y[m:] @ pool.slopes
        terms = abs(columns.c) + abs(y[:m]) @ abs(self._A) + abs(y[m:]) @ abs(pool.slopes)
        is_held = (
            (abs(z) > NOISE * terms) & np.where(z > 0, lower < -box, box < upper) & (abs(d) >= box)
        )
        x = np.where(d <= lower, columns.lower, np.where(d >= upper, columns.upper, centre.x + d))
        x[abs(x) <= NOISE * abs(d)] = 0.0
        used = np.flatnonzero(y[m:] > 0)
        cuts = pool.passes[used], pool.owners[used], pool.bundles[used] == NO_BUNDLE
        multipliers = Multipliers(y[:m], y[m:][used], *cuts)
        x = np.clip(x, columns.lower, columns.upper)
        return Proposal(outcome, x, -float(c @ values), bool(is_held.any()), multipliers)

    def is_met(self, x: Floats, tol: float) -> bool:
        """Whether x meets the first stage's rows, relative to their terms."""
        first, activity, terms = self._first, self._A @ x, abs(self._A) @ abs(x)
        excess = np.maximum(first.row_lower - activity, activity - first.row_upper)
        return bool((excess <= tol * terms).all())

    def _matrix(self, places: Integers, count: int) -> SparseColumns:
        """`places` has each cut's t, or -1."""
        rows = vstack([self._A, -self._pool.slopes], format="csr").tocsc()
        cuts = np.flatnonzero(places >= 0)
        cuts = cuts[np.argsort(places[cuts], kind="stable")]
        ends = rows.nnz + np.cumsum(np.bincount(places[cuts], minlength=count))
        return sparse_columns(
            rows.shape[0],
            np.append(rows.indptr, ends),
            np.append(rows.indices, self._A.shape[0] + cuts),
            np.append(rows.data, np.ones(cuts.size)),
        )

    def _slacks(self, centre: Centre) -> Floats:
        """e. Without values at the centre, each bundle's is taken from the model."""
        pool = self._pool
        cuts = pool.intercepts + pool.slopes @ centre.x
        values = np.full(self._bundles + 1, -np.inf)
        np.maximum.at(values, pool.bundles, cuts)
        if centre.values is not None:
            values[:-1] = centre.values
        values[NO_BUNDLE] = 0.0
        terms = abs(pool.intercepts) + abs(pool.slopes) @ abs(centre.x)
        slacks = _cleaned(values[pool.bundles] - cuts, terms)
        return slacks if centre.values is None else np.maximum(slacks, 0.0)

    def _row_bounds(self, centre: Centre) -> tuple[Floats, Floats]:
        """A centre that has values is feasible, whatever rounding says."""
        activity, terms = self._A @ centre.x, abs(self._A) @ abs(centre.x)
        first, slacks = self._first, self._slacks(centre)
        lower, upper = (_cleaned(b - activity, terms) for b in (first.row_lower, first.row_upper))
        if centre.values is not None:
            is_equation = first.row_lower == first.row_upper
            lower, upper = np.minimum(lower, 0.0), np.maximum(upper, 0.0)
            lower[is_equation] = upper[is_equation] = 0.0
        return np.append(lower, -slacks), np.append(upper, np.full(slacks.size, np.inf))

    def _remember(self, is_basic: Flags, step: Floats) -> None:
        (m, n), pool = self._A.shape, self._pool
        self._basic_rows, cuts, self._basic_columns, _ = np.split(
            is_basic, np.cumsum([m, pool.idle.size, n])
        )
        self._pool, self._step = replace(pool, idle=(pool.idle + 1) * cuts, is_basic=cuts), step


def _cleaned(sums: Floats, terms: Floats) -> Floats:
    return np.where(abs(sums) > NOISE * terms, sums, 0.0)
