"""The search among an LP's columns: one pool, and larger ones if that is searched to the end."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from dlp.model.block import Block, Flags, Floats
from dlp.model.vector import SparseVector
from dlp.monitoring.deadline import StoppedError, phase
from dlp.whole.penalties import rounded
from dlp.whole.pool import ColumnPool, gather_pool
from dlp.whole.search import search_pool
from dlp.whole.state import SearchState
from dlp.whole.task import NO_WHOLE_NUMBER, SEARCHING, Finding, WholeTask
from dlp.whole.tuning import INTEGRALITY

POOL_PER_ROW = 10_000
SMALL_POOL, LARGE_POOL = 100_000, 1_000_000
"""The first pool has so many entries for each row of A, within these two. Each try reads them all a
few times, which then takes less than its solves do. Only a proof is worth a larger one."""

POOL_GROWTH = 4

POOL_ENTRY_BYTES = 80
"""For each entry of the pool: itself, and the neighbourhoods and dives that are cut from it."""


def search_columns(task: WholeTask) -> Finding:
    """At a limit it returns what it has."""
    most = task.budget // POOL_ENTRY_BYTES
    first = min(max(POOL_PER_ROW * task.lp.rows, SMALL_POOL), LARGE_POOL)
    entries, state, reason = min(first, most), None, None
    with suppress(StoppedError), phase(SEARCHING, grace=True):
        while reason is None:
            pool = gather_pool(task.lp, task.integer, task.start, task.relaxation, entries)
            if (pool.program.lower > pool.program.upper).any():
                task.board.searched = math.inf
                return Finding(None, reason=NO_WHOLE_NUMBER)
            if pool.has_the_unsettled:
                task.monitor.note(f"a pool of {pool.program.cols:,} columns, by reduced cost")
                best = None if (changes := _changes(state)) is None else _applied(changes, pool)
                may_grow = entries < min(LARGE_POOL, most)
                reason = _searched(state := SearchState(task, pool, best, may_grow))
            if reason is None and entries == most:
                reason = "the columns that are left to search need a larger memory_limit"
            entries = min(POOL_GROWTH * entries, most)
    if (changes := _changes(state)) is None:
        return Finding(None, reason=reason or "")
    x = task.lp.derive(_changed, task.lp.block, task.integer, task.start, changes)
    return Finding(replace(task.relaxation, x=x, support=None), changes, reason or "")


def _searched(state: SearchState) -> str | None:
    """Why the search ends with this pool, or None if it needs a larger one."""
    pool, board = state.pool, state.board
    # Rounding down suits a packing problem, and rounding up a covering one.
    down, up = np.floor(pool.relaxed + INTEGRALITY), np.ceil(pool.relaxed - INTEGRALITY)
    down, up = (np.where(pool.program.integer, each, pool.relaxed) for each in (down, up))
    for x in (pool.base, down, up):
        if not board.is_settled:
            state.offer(x, "rounding")
    state.is_exhausted = not pool.program.integer.any()
    if not (board.is_settled or state.is_exhausted):
        search_pool(state)
    if board.is_settled:
        return ""
    if state.wants_more_columns:
        return None
    if not state.is_exhausted:
        tries = f"{state.task.patience} tries in a row made no progress"
        return f"{tries}, though with a time_limit the search would go on"
    if not state.lacks_columns:
        return "HiGHS's search has ended, but is not exact enough to close the gap"
    return None


def _changes(state: SearchState | None) -> SparseVector | None:
    if state is None or state.best is None:
        return None
    moved = np.flatnonzero(state.best != state.pool.base)
    return SparseVector(state.task.lp.cols, state.pool.numbers[moved], state.best[moved])


def _applied(changes: SparseVector, pool: ColumnPool) -> Floats:
    """A larger pool has all the columns of a smaller one."""
    x = pool.base.copy()
    x[np.searchsorted(pool.numbers, changes.indices)] = changes.values
    return x


def _changed(block: Block, integer: Flags, start: Floats, changes: SparseVector) -> Floats:
    x, (positions, values) = rounded(block, start, integer), changes.within(block.start, block.stop)
    x[positions] = values
    return x
