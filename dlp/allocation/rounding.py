"""From the LP's shares to whole ones that break no limit.

The optimum need not be a vertex, and nearly all groups may be fractional. So one pass rounds them
all with errors that cancel, and a search among the groups near to a tie deals with what is left.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array

from dlp.allocation.near_ties import gather_core, matrix_of, starts_of
from dlp.allocation.request import AllocationRequest
from dlp.allocation.settings import AllocationSettings
from dlp.engine.parts import PartsSource, PartsVector
from dlp.engine.process import return_memory
from dlp.engine.totals import Totals
from dlp.kernels import matrix
from dlp.model.block import Block, Flags, Floats, Integers
from dlp.model.source import Source
from dlp.model.status import Status
from dlp.model.vector import LongVector, SparseVector
from dlp.monitoring.deadline import StoppedError, exempt, phase
from dlp.results.result import Result
from dlp.sources.arrays.pieces import as_sparse
from dlp.support.jit import kernel
from dlp.transforms.row_sizes import RowSizes
from dlp.whole.local_search import TIE, LocalSearch, Quota

NEGLIGIBLE = 1e-3
"""A smaller share counts as 0: an interior point method leaves such on unused columns."""

CscArrays = tuple[Integers, Integers, Floats]
"""indptr, indices and data."""


CORE_COLUMNS = (100_000, 400_000, 1_600_000, 1_600_000)
"""The size of the core in each try of the search. A further try needs a limit still broken,
and groups that the last has left out."""

CORE_COLUMNS_PER_ROW = 100
"""The core has at least so many columns for each row, to give a choice for filling its slack."""

CORE_ENTRY_BYTES = 50
"""The search's memory for each nonzero of the core. A column counts as four more nonzeros."""


@dataclass(frozen=True)
class Rounded:
    x: LongVector
    exact: "ExactTotals"
    broken: Floats  # for each row: 1 if it is too low, -1 if too high, and otherwise 0

    @classmethod
    def of(cls, source: PartsSource, x: LongVector) -> "Rounded":
        outline, exact = source.outline, ExactTotals.of(source, x)
        under, over = exact.minus(outline.row_lower) < 0, exact.minus(outline.row_upper) > 0
        return cls(x, exact, under.astype(np.float64) - over)


def round_shares(
    source: PartsSource, relaxed: Result, request: AllocationRequest, settings: AllocationSettings
) -> tuple[Rounded | None, Status | None]:
    """The best whole answer found, and the limit that ended the search, if one did.

    The answer keeps each group's quota, but some of the LP's rows may be `broken`.
    """
    best = None
    try:
        with phase("rounding the shares", grace=True):
            for answer in _answers(source, relaxed, request, settings):
                best = answer
    except StoppedError as stop:
        return best, stop.status
    return best, None


def _answers(
    source: PartsSource, relaxed: Result, request: AllocationRequest, settings: AllocationSettings
) -> Iterator[Rounded]:
    """Whole answers, each improved from the one before. The last keeps every limit, if any does."""
    outline, random = source.outline, np.random.default_rng(0)
    y = _usable_prices(source, relaxed.y)
    sizes = source.parts.map(_Magnitudes.of).sum()
    units, tie = sizes.rows.means, TIE * (sizes.costs / outline.cols or 1)
    chosen = source.parts.map(_balanced, relaxed._x, np.maximum(units, 1e-100) ** -2).kept()
    x: LongVector = PartsVector(chosen.map(np.asarray, np.float64), outline.edges)
    yield (rounded := Rounded.of(source, x))
    bounds = np.array(outline.row_lower), np.array(outline.row_upper)
    broken = np.zeros(outline.rows, bool)
    fitting = settings.scratch_memory / CORE_ENTRY_BYTES / (4 + len(request.limits))

    for seed, size in enumerate(CORE_COLUMNS):
        size = int(min(max(size, CORE_COLUMNS_PER_ROW * outline.rows), max(fitting, 1000)))
        core = gather_core(source, x, y, size, broken, tie, seed)
        return_memory()
        exact = rounded.exact
        search = LocalSearch(
            core.choice, y, (exact.rounded(), exact.minus(exact.rounded())), bounds, units, random
        )
        stop, mended = None, search.mend()
        try:
            if mended:
                search.improve(settings.options.tol * (1 + abs(relaxed.objective)))
        except StoppedError as error:
            stop = error
        x = Flipped(x, core.columns[search.chosen != core.chosen])
        with exempt():  # stopping here would throw away the search's work
            rounded = Rounded.of(source, x)
        yield rounded
        if stop is not None:
            raise stop
        if size >= outline.cols or not (broken := rounded.broken != 0).any():
            return


@dataclass(frozen=True)
class _Magnitudes(Totals):
    rows: RowSizes
    costs: float

    @classmethod
    def of(cls, block: Block) -> "_Magnitudes":
        return cls(RowSizes.of(block), float(abs(block.c).sum()))


def _usable_prices(source: Source, y: Floats) -> Floats:
    """y for the minimisation, with 0 where its sign points at a side that has no bound."""
    outline = source.outline
    y = -y if outline.maximize else y
    return np.where(np.isfinite(np.where(y > 0, outline.row_lower, outline.row_upper)), y, 0.0)


def _balanced(block: Block, x: LongVector, weights: Floats) -> Flags:
    A, chosen, quota = matrix_of(block), np.zeros(block.cols, bool), Quota.of(block)
    arrays = A.indptr.astype(np.int64, copy=False), A.indices.astype(np.int64, copy=False), A.data
    shares, error = np.array(x.part(block.start, block.stop)), np.zeros(weights.size)
    round_balanced(
        starts_of(block), quota.least, quota.most, arrays, shares, weights, error, chosen
    )
    return chosen


class Flipped(LongVector):
    """A vector of zeros and ones, flipped at some sorted positions."""

    def __init__(self, base: LongVector, positions: Integers) -> None:
        self.size, self.shared, self._base = base.size, base.shared, base
        self._flips = SparseVector(base.size, positions, np.ones(positions.size))

    def part(self, start: int, stop: int) -> Floats:
        return abs(self._base.part(start, stop) - self._flips.part(start, stop))


@kernel
def _add(A: CscArrays, j: int, share: float, error: Floats) -> None:
    indptr, indices, data = A
    for k in range(indptr[j], indptr[j + 1]):
        error[indices[k]] += share * data[k]


@kernel
def _growth(A: CscArrays, j: int, weights: Floats, error: Floats) -> float:
    """Of the squared norm, if column j is added."""
    indptr, indices, data = A
    total = 0.0
    for k in range(indptr[j], indptr[j + 1]):
        total += weights[indices[k]] * data[k] * (2 * error[indices[k]] + data[k])
    return total


@kernel
def round_balanced(
    starts: Integers,
    floors: Integers,
    ceilings: Integers,
    A: CscArrays,
    x: Floats,
    weights: Floats,
    error: Floats,
    chosen: NDArray[np.bool_],
) -> None:
    """Choose a number of each group's columns within its bounds, so that the rows' errors cancel.

    Each choice leaves the least weighted norm of `error` = A (rounded x - x), which carries over
    from group to group. A choice at random by the shares would add only its own variance to that
    norm, and the best choice does no worse. In practice the errors stay as small as a few entries,
    however many groups are fractional.
    """
    for g in range(starts.size - 1):
        first, stop, count, largest = starts[g], starts[g + 1], 0, 0.0
        least, most = floors[g], ceilings[g]
        for j in range(first, stop):
            if x[j] > 1 - NEGLIGIBLE and count < most:
                chosen[j], count = True, count + 1
                _add(A, j, 1 - x[j], error)
            else:
                largest = max(largest, x[j])

        # One column is taken from each run whose shares add up to 1, and perhaps from the last.
        run, owed = first, 0.0
        for j in range(first, stop):
            if not chosen[j] and x[j] > 0:
                owed += x[j]
                _add(A, j, -x[j], error)
            due = owed > 1 - NEGLIGIBLE
            if count < most and (due or (j == stop - 1 and owed > NEGLIGIBLE)):
                best, lowest = -1, np.inf if due else 0.0
                for k in range(run, j + 1):
                    if not chosen[k] and x[k] > NEGLIGIBLE * largest:
                        growth = _growth(A, k, weights, error)
                        if growth < lowest:
                            best, lowest = k, growth
                if best >= 0:
                    chosen[best], count, owed, run = True, count + 1, owed - 1, j
                    _add(A, best, 1.0, error)

        for j in range(first, stop):  # only an x that was far from feasible leaves a group short
            if count < least and not chosen[j]:
                chosen[j], count = True, count + 1
                _add(A, j, 1.0, error)


def totals(source: PartsSource, x: LongVector) -> Floats:
    """A x, in floating point."""
    return source.parts.map(_levels, x).sum()


def _levels(block: Block, x: LongVector) -> Floats:
    return matrix.product(block.matrix, x.part(block.start, block.stop))


@dataclass(frozen=True)
class ExactTotals:
    """A x for an x of zeros and ones, as a few vectors whose sum it is with no rounding."""

    _layers: Floats

    @classmethod
    def of(cls, source: PartsSource, x: LongVector) -> "ExactTotals":
        return source.parts.map(cls._of_block, x).sum()

    @classmethod
    def _of_block(cls, block: Block, x: LongVector) -> "ExactTotals":
        A = as_sparse(block.matrix)
        chosen = np.repeat(x.part(block.start, block.stop) == 1, np.diff(A.indptr))
        return cls(_layers(A.indices[chosen].astype(np.int64), A.data[chosen], A.rows))

    @classmethod
    def of_columns(cls, A: csc_array, signs: Floats) -> "ExactTotals":
        terms = A.data * np.repeat(signs, np.diff(A.indptr))
        return cls(_layers(A.indices.astype(np.int64), terms, A.shape[0]))

    def __add__(self, other: "ExactTotals") -> "ExactTotals":
        both = np.vstack([self._layers, other._layers])
        return ExactTotals(_layers(np.nonzero(both)[1], both[both != 0], both.shape[1]))

    def rounded(self) -> Floats:
        return self.minus(np.zeros(self._layers.shape[1]))

    def minus(self, bounds: Floats) -> Floats:
        """A x - bounds, correctly rounded, so that its signs are exact."""
        terms = np.vstack([self._layers, -bounds])
        sums = terms.sum(axis=0)  # which is rounded only once where at most two terms are not 0
        long = np.count_nonzero(terms, axis=0) > 2
        sums[long] = list(map(math.fsum, terms[:, long].T.tolist()))
        return np.asarray(sums)


def _layers(rows: Integers, terms: Floats, count: int) -> Floats:
    """Each layer sums the terms' leading bits, on a grid so coarse that no sum is rounded."""
    layers: list[NDArray[Any]] = [np.empty((0, count))]
    while terms.size:
        shift = 2.0 ** (math.frexp(terms.size * float(abs(terms).max()))[1] + 2)
        leading = (terms + shift) - shift
        layers.append(np.bincount(rows, leading, count))
        rest = terms - leading
        rows, terms = rows[rest != 0], rest[rest != 0]
    return np.vstack(layers)
