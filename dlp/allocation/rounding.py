"""From the LP's shares to whole ones that break no limit.

The optimum need not be a vertex, and nearly all groups may be fractional. So one pass rounds them
all with errors that cancel, and a search among the groups near to a tie deals with what is left.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dlp.allocation import tuning
from dlp.allocation.balancing import round_balanced
from dlp.allocation.core import Flags, Quota, gather_core, matrix_of, starts_of
from dlp.allocation.limit import Request
from dlp.allocation.partition import gathered
from dlp.allocation.search import Search
from dlp.allocation.settings import Settings
from dlp.allocation.totals import ExactTotals
from dlp.model.block import Floats, Integers
from dlp.model.source import Source
from dlp.model.status import Status
from dlp.model.vector import LongVector, SparseVector
from dlp.monitoring.deadline import StoppedError, exempt, heed, phase
from dlp.results.result import Result


@dataclass(frozen=True)
class Rounded:
    x: LongVector
    totals: Floats
    broken: Flags  # for each row


def round_shares(
    source: Source, relaxed: Result, request: Request, settings: Settings
) -> tuple[Rounded | None, Status | None]:
    """The best whole answer found, and the limit that ended the search, if one did.

    The answer's groups are in order, but some rows may be `broken`.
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
    source: Source, relaxed: Result, request: Request, settings: Settings
) -> Iterator[Rounded]:
    """Each comes from the one before. The last keeps every limit, if any does."""
    outline, random = source.outline, np.random.default_rng(0)
    quota = Quota(int(request.at_least), int(min(request.at_most, outline.cols)))
    y = _usable_prices(source, relaxed.y)
    units = row_units(source)
    x = gathered(_balanced(source, relaxed._x, quota, units), outline.cols, settings.scratch_memory)
    exact = ExactTotals(source, x)
    yield _judged(source, x, exact)
    bounds = np.array(outline.row_lower), np.array(outline.row_upper)
    broken = np.zeros(outline.rows, bool)
    fitting = settings.scratch_memory / tuning.CORE_ENTRY_BYTES / (4 + len(request.limits))

    for size in tuning.CORE_COLUMNS:
        size = int(min(max(size, tuning.CORE_COLUMNS_PER_ROW * outline.rows), max(fitting, 1000)))
        core = gather_core(source, x, y, quota, size, broken, random)
        search = Search(
            core, quota, y, (exact.rounded(), exact.minus(exact.rounded())), bounds, units, random
        )
        stop, mended = None, search.mend()
        try:
            if mended:
                search.improve(settings.options.tol * (1 + abs(relaxed.objective)))
        except StoppedError as error:
            stop = error
        x = _Flipped(x, core.columns[search.chosen != core.chosen])
        with exempt():  # or the search would be lost
            exact = ExactTotals(source, x)
        yield (rounded := _judged(source, x, exact))
        if stop is not None:
            raise stop
        if not (broken := rounded.broken).any():
            return


def _judged(source: Source, x: LongVector, exact: ExactTotals) -> Rounded:
    outline = source.outline
    broken = (exact.minus(outline.row_lower) < 0) | (exact.minus(outline.row_upper) > 0)
    return Rounded(x, exact.rounded(), broken)


def row_units(source: Source) -> Floats:
    """The mean magnitude of each row's entries, or 1."""
    sums, counts = np.zeros((2, source.outline.rows))
    for A in map(matrix_of, source.blocks()):
        heed()
        sums += np.bincount(A.indices, abs(A.data), sums.size)
        counts += np.bincount(A.indices, minlength=sums.size)
    return np.divide(sums, counts, out=np.ones(sums.size), where=counts > 0)


def _usable_prices(source: Source, y: Floats) -> Floats:
    """For the minimisation, and with none on a side that has no bound."""
    outline = source.outline
    y = -y if outline.maximize else y
    return np.where(np.isfinite(np.where(y > 0, outline.row_lower, outline.row_upper)), y, 0.0)


def _balanced(source: Source, x: LongVector, quota: Quota, units: Floats) -> Iterator[Floats]:
    error, weights = np.zeros(units.size), np.maximum(units, 1e-100) ** -2
    for block in source.blocks():
        heed()
        A, chosen = matrix_of(block), np.zeros(block.cols, bool)
        arrays = (
            A.indptr.astype(np.int64, copy=False),
            A.indices.astype(np.int64, copy=False),
            A.data,
        )
        shares = np.array(x.part(block.start, block.stop))
        round_balanced(
            starts_of(block), quota.least, quota.most, arrays, shares, weights, error, chosen
        )
        yield chosen.astype(np.float64)


class _Flipped(LongVector):
    """Zeros and ones, with those at some rising positions exchanged."""

    def __init__(self, base: LongVector, positions: Integers) -> None:
        self.size, self._base = base.size, base
        self._flips = SparseVector(base.size, positions, np.ones(positions.size))

    def part(self, start: int, stop: int) -> Floats:
        return abs(self._base.part(start, stop) - self._flips.part(start, stop))
