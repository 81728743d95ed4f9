"""One pass: every subproblem is solved at the same x, and their duals v give cuts.

    Q_b(x') >= Q_b(x) + g'(x' - x),   g = -sum T_s'v_s     over the subproblems of a bundle b
         0  >= D_s(x) + g'(x' - x),   g = -T_s'v_s         for a Farkas ray v, whose gain is D_s

The duals stay in their block, as the bases that give them.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import csr_array, vstack

from dlp.benders.bundles import Bundles, first_rows
from dlp.benders.tuning import FEASIBILITY_CUTS, NOISE
from dlp.certify.passes import supported
from dlp.engine.totals import Totals
from dlp.model.block import Block, Floats, Integers, Positions, Subproblems
from dlp.simplex.batches import Optima
from dlp.simplex.compiled.loading import Bits
from dlp.simplex.subproblems import solve_each
from dlp.simplex.tableau import Outcome
from dlp.sources import subproblems
from dlp.support.jit import Strided, block_kernel


@dataclass(frozen=True)
class Cuts:
    """Their slopes g, and their values at the x of their pass."""

    owners: Integers  # a bundle; or for a feasibility cut, its subproblem's first row
    values: Floats
    slopes: csr_array

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        owners, values = ([vars(part)[name] for part in parts] for name in ("owners", "values"))
        slopes = vstack([part.slopes for part in parts], format="csr")
        return cls(np.concatenate(owners), np.concatenate(values), slopes)

    def take(self, picked: Integers) -> Self:
        return type(self)(self.owners[picked], self.values[picked], self.slopes[picked])

    def deepest(self) -> Self:
        """Of feasibility cuts with slopes of unit size: the deepest for each slope."""
        order = np.argsort(-self.values, kind="stable")
        probe = np.random.default_rng(0).uniform(1, 2, self.slopes.shape[1])
        _, firsts = np.unique((self.slopes @ probe)[order].round(10), return_index=True)
        return self.take(np.sort(order[np.sort(firsts)[:FEASIBILITY_CUTS]]))


@dataclass(frozen=True)
class PassReport(Totals):
    """What a pass tells the driver. A bundle that spans blocks has a part of its cut from each."""

    optimality: list[Cuts]
    feasibility: list[Cuts]
    unsolved: list[Integers]  # the bundles that have a subproblem with no optimum
    magnitude: float  # of the terms of the costs
    subproblems: int
    infeasible: int
    unbounded: int
    stalled: int
    pivots: int


@dataclass(frozen=True)
class Solved:
    """A block's state after a pass."""

    bases: Bits
    ray_rows: Integers  # the nonzeros of the rays that have given feasibility cuts
    ray_values: Floats
    report: PassReport


def optima_at(block: Block, x: Floats, earlier: Solved | None) -> Optima:
    own = block.subproblems
    assert own is not None
    bases = earlier.bases if earlier else None
    return solve_each(own, block.c, (block.lower, block.upper), _row_bounds(own, x), bases)


def evaluate(block: Block, x: Floats, bundles: Bundles, earlier: Solved | None) -> Solved:
    none = np.empty(0, np.int64)
    if (own := block.subproblems) is None:
        nothing = PassReport([], [], [], 0.0, 0, 0, 0, 0, 0)
        return Solved(np.empty(0, np.uint8), none, np.empty(0), nothing)
    found, owners = optima_at(block, x, earlier), bundles.of(own)
    costs, magnitude = _costs(own.column_starts, own.columns, block.c, found.x)
    numbers, places = np.unique(owners, return_inverse=True)
    cuts = Cuts(
        numbers, np.bincount(places, costs).astype(float), _slopes(own, found.duals, places)
    )

    failed = found.outcomes != Outcome.OPTIMAL
    counts = np.bincount(found.outcomes, minlength=max(Outcome) + 1).tolist()
    shares = counts[Outcome.INFEASIBLE], counts[Outcome.UNBOUNDED], counts[Outcome.STALLED]
    unsolved = [np.unique(owners[failed])]
    report = PassReport([cuts], [], unsolved, magnitude, own.units, *shares, found.pivots)
    if not report.infeasible:
        return Solved(found.bases, none, np.empty(0), report)
    cuts, rows, rays = _feasibility_cuts(block, own, x, found)
    return Solved(found.bases, rows, rays, replace(report, feasibility=[cuts]))


def report_of(solved: Solved) -> PassReport:
    return solved.report


def _row_bounds(own: Subproblems, x: Floats) -> tuple[Floats, Floats]:
    """Those of W u."""
    T = own.T
    assert T is not None
    lists = T.first, T.indptr, T.indices, T.data
    return _shifted(own.row_starts, own.rows, *lists, x, own.lower, own.upper)


def _slopes(own: Subproblems, v: Floats, places: Integers) -> csr_array:
    """-T'v, summed over the subproblems with each place. The places run from 0 without a gap."""
    T = own.T
    assert T is not None
    lists = T.first, T.indptr, T.indices, T.data
    order, count = np.argsort(places, kind="stable"), int(places.max()) + 1
    room = min(int(T.lengths(own.row_starts).sum()), count * own.linking)
    arrays = _summed_links(own.row_starts, own.rows, *lists, v, places, order, own.linking, room)
    return csr_array(arrays, shape=(count, own.linking))


def _feasibility_cuts(
    block: Block, own: Subproblems, x: Floats, found: Optima
) -> tuple[Cuts, Integers, Floats]:
    """With the rows and the entries of their rays, which are scaled so that max |g| = 1."""
    picked = np.flatnonzero(found.outcomes == Outcome.INFEASIBLE)
    some, rows, columns = subproblems.take(own, picked)
    v, each = found.duals[rows], np.arange(picked.size)
    of_rows = np.repeat(each, np.diff(some.row_starts))
    of_columns = np.repeat(each, np.diff(some.column_starts))
    lower, upper = _row_bounds(some, x)
    v = supported(v, lower, upper)
    z = -(v @ subproblems.as_array(some, columns.size))[: columns.size]
    gains = np.bincount(of_rows, _resting(v, lower, upper), picked.size)
    gains += np.bincount(
        of_columns, _resting(z, block.lower[columns], block.upper[columns]), picked.size
    )

    sizes = abs(_slopes(some, v, each)).max(axis=1).toarray()
    sizes[sizes == 0] = 1.0
    v /= sizes[of_rows]
    cuts = Cuts(each, gains / sizes, _slopes(some, v, each)).deepest()
    kept = np.isin(of_rows, cuts.owners) & (v != 0)
    return replace(cuts, owners=first_rows(own)[picked[cuts.owners]]), rows[kept], v[kept]


def _resting(multipliers: Floats, lower: Floats, upper: Floats) -> Floats:
    """Each times the bound that it rests on. One that has none is rounding error."""
    bounds = np.where(multipliers > 0, lower, upper)
    return multipliers * np.where(np.isfinite(bounds), bounds, 0.0)


@block_kernel
def _shifted(
    row_starts: Positions,
    rows: Positions,
    first: Positions,
    indptr: Positions,
    indices: Positions,
    data: Strided,
    x: Floats,
    lower: Strided,
    upper: Strided,
) -> tuple[Floats, Floats]:
    """The bounds less T x. What a cancellation leaves is 0, or it could make a row infeasible."""
    low, high = np.empty(rows.size), np.empty(rows.size)
    for s in range(first.size):
        for i in range(row_starts[s + 1] - row_starts[s]):
            row, shift, terms = rows[row_starts[s] + i], 0.0, 0.0
            for k in range(indptr[first[s] + i], indptr[first[s] + i + 1]):
                shift += data[k] * x[indices[k]]
                terms += abs(data[k] * x[indices[k]])
            below, above = lower[row] - shift, upper[row] - shift
            low[row] = below if abs(below) > NOISE * terms else 0.0
            high[row] = above if abs(above) > NOISE * terms else 0.0
    return low, high


@block_kernel
def _costs(starts: Positions, columns: Positions, c: Strided, u: Floats) -> tuple[Floats, float]:
    """Each subproblem's, and the magnitude of all their terms."""
    costs, magnitude = np.zeros(starts.size - 1), 0.0
    for s in range(costs.size):
        for k in range(starts[s], starts[s + 1]):
            costs[s] += c[columns[k]] * u[columns[k]]
            magnitude += abs(c[columns[k]] * u[columns[k]])
    return costs, magnitude


@block_kernel
def _summed_links(
    row_starts: Positions,
    rows: Positions,
    first: Positions,
    indptr: Positions,
    indices: Positions,
    data: Strided,
    v: Floats,
    places: Integers,
    order: Integers,
    linking: int,
    room: int,
) -> tuple[Floats, Integers, Integers]:
    sums, terms = np.zeros(linking), np.zeros(linking)
    ends, index, value = (
        np.zeros(places[order[-1]] + 2, np.int64),
        np.empty(room, np.int64),
        np.empty(room),
    )
    start = used = 0
    for n, s in enumerate(order):
        for i in range(row_starts[s + 1] - row_starts[s]):
            dual = v[rows[row_starts[s] + i]]
            for k in range(indptr[first[s] + i], indptr[first[s] + i + 1]):
                j, term = indices[k], dual * data[k]
                if term != 0.0 and terms[j] == 0.0:
                    index[used], used = j, used + 1
                sums[j] -= term
                terms[j] += abs(term)
        if n + 1 == order.size or places[order[n + 1]] != places[s]:
            touched, used = np.sort(index[start:used]), start
            for j in touched:
                if abs(sums[j]) > NOISE * terms[j]:
                    index[used], value[used], used = j, sums[j], used + 1
                sums[j] = terms[j] = 0.0
            ends[places[s] + 1] = start = used
    return value[:used].copy(), index[:used].copy(), ends
