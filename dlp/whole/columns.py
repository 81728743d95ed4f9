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
from dlp.whole.task import SEARCHING, Finding, WholeTask

FIRST_POOL = 1_000_000
"""In entries. Each try reads them all a few times, which then takes less than its solves do."""

POOL_GROWTH = 4

POOL_ENTRY_BYTES = 80
"""For each entry of the pool: itself, and the neighbourhoods and dives that are cut from it."""


def search_columns(task: WholeTask) -> Finding:
    """At a limit it returns what it has."""
    most = task.budget // POOL_ENTRY_BYTES
    entries, state, reason = min(FIRST_POOL, most), None, None
    with suppress(StoppedError), phase(SEARCHING, grace=True):
        while reason is None:
            pool = gather_pool(task.lp, task.integer, task.start, task.relaxation, entries)
            if (pool.program.lower > pool.program.upper).any():
                task.board.searched = math.inf
                return Finding(None, reason="no whole number lies between the bounds of a column")
            if pool.has_the_unsettled:
                task.monitor.note(f"a pool of {pool.program.cols:,} columns, by reduced cost")
                best = None if (changes := _changes(state)) is None else _applied(changes, pool)
                reason = _searched(state := SearchState(task, pool, best))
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
    state.offer(pool.base, "rounding")
    state.is_exhausted = not pool.program.integer.any()
    if not (board.is_settled or state.is_exhausted):
        search_pool(state)
    if board.is_settled:
        return ""
    if not state.is_exhausted:
        tries = f"{state.task.patience} tries in a row made no progress"
        return f"{tries}, though with a time_limit the search would go on"
    if pool.is_everything or board.relaxed + pool.penalty_outside >= board.cutoff:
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
