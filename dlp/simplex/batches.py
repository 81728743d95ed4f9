"""Handing a block's subproblems to the compiled simplex method, with all their columns."""

import threading
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from dlp.model.block import Floats, Integers, Positions, Subproblems
from dlp.monitoring.deadline import heed
from dlp.simplex import tuning
from dlp.simplex.compiled import state
from dlp.simplex.compiled.batch import Batch, Outcomes, solve_batch
from dlp.simplex.compiled.lists import Lists
from dlp.simplex.compiled.loading import Bits
from dlp.support.jit import block_kernel

Bounds = tuple[Floats, Floats]

_spare = threading.local()


@dataclass(frozen=True)
class Optima:
    """The vectors are over the block's columns and local rows, and 0 where nothing was solved."""

    outcomes: Outcomes  # an `Outcome` for each subproblem, or 0
    x: Floats  # within its bounds
    duals: Floats  # of an infeasible subproblem, its Farkas ray
    direction: Floats  # along which an unbounded one improves
    bases: Bits  # from `basis_starts`, two bits for each row and then for each column
    pivots: int


def basis_starts(own: Subproblems) -> Integers:
    sizes = np.diff(own.row_starts).astype(np.int64) + np.diff(own.column_starts)
    return np.append(0, np.cumsum((sizes + 3) // 4))


def solve_whole(
    own: Subproblems,
    c: Floats,
    bounds: Bounds,
    row_bounds: Bounds,
    bases: Bits | None = None,
    picked: Integers | None = None,
) -> Optima:
    """Without earlier `bases`, each starts from the optimum of the last one with its matrix."""
    starts, cols = basis_starts(own), c.size
    order, like_next = _order(own, starts, bases, picked)
    vectors = zip(("lower", "upper", "row_lower", "row_upper"), (*bounds, *row_bounds), strict=True)
    members = {name: vars(own)[name] for name in ("row_starts", "rows", "column_starts", "columns")}
    given = {"first": own.W.first, "c": c, **dict(vectors), **members}
    indptr = own.W.indptr.astype(np.int64)
    entries = {"index": contiguous(own.W.indices), "value": contiguous(own.W.data)}
    batch = Batch(
        matrices=Lists(start=indptr[:-1], end=indptr[1:], **entries),
        **{name: contiguous(array) for name, array in given.items()},
        basis_starts=starts,
        bases=np.zeros(starts[-1], np.uint8) if bases is None else np.array(bases),
        is_warm=bases is not None,
        outcomes=np.zeros(own.units, np.int8),
        x=np.zeros(cols),
        duals=np.zeros(own.count),
        direction=np.zeros(cols),
        order=order,
        like_next=like_next,
        put_off=np.empty(order.size, np.int64),
        loaded=-1,
        current=-1,
    )
    sizes = np.diff(own.row_starts), np.diff(own.column_starts), own.W.lengths(own.column_starts)
    room = tuple(int(size.max(initial=0)) for size in sizes)
    s, is_reusable = _workspace(room), sum(room) <= tuning.KEPT_WORKSPACE
    while (outcome := solve_batch(s, batch, tuning.MOST_WORK)) != state.DONE:
        if outcome == state.NO_ROOM:
            s.make_room_for_factor(s.rows, 2 * s.factor.upper.index.size)
            is_reusable = False
        heed()
    if is_reusable:
        _spare.workspace = room, s
    answers = batch.outcomes, batch.x, batch.duals, batch.direction, batch.bases
    return Optima(*answers, s.pivots)


def _workspace(room: tuple[int, ...]) -> state.SimplexState:
    """The thread's last one will do only if it has just this room, which decides when a factor is
    renewed, and so the last digits."""
    last_room, s = vars(_spare).pop("workspace", (None, None))
    if last_room != room:
        s = state.SimplexState()
        s.make_room(*room)
    s.pivots = 0
    return cast(state.SimplexState, s)


def _order(
    own: Subproblems, starts: Integers, bases: Bits | None, picked: Integers | None
) -> tuple[Integers, NDArray[np.bool_]]:
    """By matrix and then by basis; and whether each has the same of both as the next."""
    picked = np.arange(own.units) if picked is None else picked
    keys = own.W.first if bases is None else _keys(own.W.first, starts, bases)
    order = picked[np.argsort(keys[picked], kind="stable")]
    like_next = np.arange(order.size) < (0 if bases is None else order.size - 1)
    # Bases whose keys agree by chance only cost a factorisation, but the sizes must truly agree.
    for trait in keys, np.diff(own.row_starts), np.diff(own.column_starts):
        like_next[:-1] &= trait[order[:-1]] == trait[order[1:]]
    return order, like_next


def contiguous(array: NDArray[Any]) -> NDArray[Any]:
    """As a struct can point at it."""
    return np.require(array, requirements=("C", "W"))


@block_kernel
def _keys(first: Positions, starts: Integers, bases: Bits) -> Integers:
    """The matrix in the high bits, and a hash of which variables are basic in the low ones."""
    keys = np.empty(first.size, np.int64)
    for s in range(keys.size):
        key = 0
        for k in range(starts[s], starts[s + 1]):
            key = key * 1_000_003 + ((bases[k] | (bases[k] >> 1)) & 0x55)
        keys[s] = (np.int64(first[s]) << 31) + ((key ^ (key >> 31)) & 0x7FFF_FFFF)
    return keys
