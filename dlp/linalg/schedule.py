"""How threads share a supernodal factorisation: whole subtrees first, then the rows of the rest.

BLAS's own threads would meet at each of very many small calls, and spin while they wait. On a busy
machine that takes tens of times as long as one thread.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dlp.linalg import tuning
from dlp.linalg.symbolic import Symbolic
from dlp.model.block import Flags, Integers


class Piece(NamedTuple):
    """The last arguments of `supernodal.factorise`."""

    begin: int
    end: int
    low: int
    high: int
    finish: bool = True


def stages(symbolic: Symbolic, threads: int) -> Iterator[list[Piece]]:
    """The pieces of one stage can be done at the same time."""
    rows, work = symbolic.order.size, symbolic.updates[2]
    before = np.append(0.0, np.cumsum(work))
    grain = max(tuning.PIECE_WORK, before[-1] / (tuning.PIECES_PER_THREAD * threads))
    if threads == 1 or before[-1] < tuning.PIECES_PER_THREAD * tuning.PIECE_WORK:
        yield [Piece(0, work.size, 0, rows)]
        return

    top = before[1:] - before[symbolic.subtree_starts] > grain
    # A piece may end with a subtree whose parent is in the top, or that has none.
    ends = 1 + np.flatnonzero(~top & np.append(top, True)[symbolic.above])
    ends = ends[np.diff(before[ends] // grain, append=np.inf) > 0]
    runs = _runs(~top, ends)
    runs.sort(key=lambda run: before[run[0]] - before[run[1]])
    yield [Piece(begin, end, 0, rows) for begin, end in runs]

    shared = work >= threads * tuning.PIECE_WORK
    for begin, end in _runs(top, np.add.outer(np.flatnonzero(shared), (0, 1)).ravel()):
        if not shared[begin]:
            yield [Piece(begin, end, 0, rows)]
            continue
        own = symbolic.layout[2][symbolic.row_starts[begin] : symbolic.row_starts[end]]
        cuts = [*own[np.arange(threads) * own.size // threads].tolist(), rows]
        yield [Piece(begin, end, low, high, False) for low, high in pairwise(cuts)]
        yield [Piece(begin, end, 0, 0)]


def in_parts(symbolic: Symbolic, piece: Piece, flops: float) -> list[Piece]:
    """To be done in turn. Each takes about so many flops, or is one supernode."""
    if symbolic.flops <= flops:
        return [piece]
    done = np.cumsum(symbolic.updates[2][piece.begin : piece.end]) // flops
    cuts = (piece.begin + 1 + np.flatnonzero(np.diff(done))).tolist()
    spans = pairwise([piece.begin, *cuts, piece.end])
    return [piece._replace(begin=begin, end=end) for begin, end in spans]


def _runs(flags: Flags, cuts: Integers) -> list[tuple[int, int]]:
    """The ranges in which the flags are set, cut at these places too."""
    edges = np.union1d(cuts, np.flatnonzero(np.diff(flags, prepend=False, append=False)))
    return [(begin, end) for begin, end in pairwise(edges.tolist()) if flags[begin]]
