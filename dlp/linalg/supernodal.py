"""The factor of S + diag(shift) + U U', for a sparse S and a few dense columns U."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from dlp.kernels.scaled import ScaledMatrix
from dlp.linalg import supernodal_kernels as supernodal
from dlp.linalg import tuning
from dlp.linalg.backend import BreakdownError, Inverse, factorising
from dlp.linalg.symbolic import Symbolic
from dlp.model.block import Flags, Floats, Integers
from dlp.monitoring.deadline import current_phase, heed
from dlp.support.jit import Accumulator, block_kernel


class SupernodalCholesky(Inverse):
    """L (I + V V') L', where L L' = S + diag(shift) and L V = U. The middle is in product form.

    Dependent rows get the shifts that `Cholesky` gives them, but a supernode at a time. So do rows
    that only the dense columns make independent.
    """

    @factorising()
    def __init__(
        self,
        symbolic: Symbolic,
        upper: csr_array,
        apart: ScaledMatrix | None,
        shift: float | Floats,
        threads: int = 1,
    ) -> None:
        order, places = symbolic.order, symbolic.places(upper)
        assert places is not None, "the analysis is of another pattern"
        shifts = np.broadcast_to(shift, order.shape)[order]
        diagonal = upper.diagonal()[order] + shifts
        U = None if apart is None else _columns(apart, symbolic)
        if U is not None:
            diagonal += np.einsum("ij,ij->j", U, U)
        if not np.isfinite(diagonal).all():
            raise BreakdownError

        values = np.zeros(symbolic.value_starts[-1])
        values[places] = upper.data
        self._symbolic, self._L = symbolic, (*symbolic.layout, values)
        _factorise(symbolic, values, shifts, diagonal, threads)

        self._middle = None
        if U is not None:
            for a in range(len(U)):
                heed()
                supernodal.forward(*self._L, U[a])
            U = np.ascontiguousarray(U.T)
            self._middle = U, *_product_form(U)

    def solve(self, g: Floats) -> Floats:
        v = g[self._symbolic.order]
        supernodal.forward(*self._L, v)
        if self._middle is not None:
            _solve_product_form(*self._middle, v)
        supernodal.backward(*self._L, v)
        return v[self._symbolic.position]


def _factorise(
    symbolic: Symbolic, values: Floats, shifts: Floats, diagonal: Floats, threads: int
) -> None:
    pattern, shares = (*symbolic.layout, *symbolic.updates[:2]), np.array(tuning.RELATIVE_SHIFTS)

    phase = current_phase()

    def do(piece: SupernodeRange) -> bool:
        work = np.empty(symbolic.largest_panel)
        for part in in_parts(symbolic, piece, tuning.UNBROKEN_FLOPS / tuning.SUPERNODAL_FLOPS):
            if phase is not None:
                phase.heed()
            if not supernodal.factorise(*pattern, values, shifts, diagonal, shares, work, *part):
                return False
        return True

    with ThreadPoolExecutor(threads, "dlp-factor") as pool:  # which starts none until it is used
        for stage in stages(symbolic, threads):
            if not all(pool.map(do, stage) if len(stage) > 1 else map(do, stage)):
                raise BreakdownError


def _columns(apart: ScaledMatrix, symbolic: Symbolic) -> Floats:
    """U', in the order of elimination."""
    B = apart.copy()
    U = np.zeros((B.cols, B.rows))
    U[np.repeat(np.arange(B.cols), np.diff(B.indptr)), symbolic.position[B.indices]] = B.data
    return U


class SupernodeRange(NamedTuple):
    """The last arguments of `supernodal_kernels.factorise`."""

    begin: int
    end: int
    low: int
    high: int
    finish: bool = True


def stages(symbolic: Symbolic, threads: int) -> Iterator[list[SupernodeRange]]:
    """How threads share the work: whole subtrees first, then the rows of the supernodes above.

    The pieces of one stage can be done at the same time. BLAS's own threads would meet at each of
    very many small calls, and spin while they wait. On a busy machine that takes tens of times as
    long as one thread.
    """
    rows, work = symbolic.order.size, symbolic.updates[2]
    before = np.append(0.0, np.cumsum(work))
    grain = max(tuning.PIECE_WORK, before[-1] / (tuning.PIECES_PER_THREAD * threads))
    if threads == 1 or before[-1] < tuning.PIECES_PER_THREAD * tuning.PIECE_WORK:
        yield [SupernodeRange(0, work.size, 0, rows)]
        return

    top = before[1:] - before[symbolic.subtree_starts] > grain
    # A piece may end with a subtree whose parent is in the top, or that has none.
    ends = 1 + np.flatnonzero(~top & np.append(top, True)[symbolic.above])
    ends = ends[np.diff(before[ends] // grain, append=np.inf) > 0]
    runs = _runs(~top, ends)
    runs.sort(key=lambda run: before[run[0]] - before[run[1]])
    yield [SupernodeRange(begin, end, 0, rows) for begin, end in runs]

    shared = work >= threads * tuning.PIECE_WORK
    for begin, end in _runs(top, np.add.outer(np.flatnonzero(shared), (0, 1)).ravel()):
        if not shared[begin]:
            yield [SupernodeRange(begin, end, 0, rows)]
            continue
        own = symbolic.layout[2][symbolic.row_starts[begin] : symbolic.row_starts[end]]
        cuts = [*own[np.arange(threads) * own.size // threads].tolist(), rows]
        yield [SupernodeRange(begin, end, low, high, False) for low, high in pairwise(cuts)]
        yield [SupernodeRange(begin, end, 0, 0)]


def in_parts(symbolic: Symbolic, piece: SupernodeRange, flops: float) -> list[SupernodeRange]:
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


@block_kernel
def _product_form(V: Accumulator) -> tuple[Floats, Floats]:
    """I + V V' as L_1 ... L_k D L_k' ... L_1' (Goldfarb and Scheinberg, 2004).

    V has k columns, and L_a is the identity plus the part of p_a beta_a' below the diagonal. Every
    pivot is a sum of positive terms, so the form stays accurate where V is huge. The Woodbury
    formula would then cancel.
    It overwrites V's columns with the p_a, and returns the beta_a and D.
    """
    m, k = V.shape
    beta, D = np.empty((m, k)), np.empty(m)
    excess, carried = np.zeros(k), np.zeros((k, k))
    for j in range(m):
        pivot = 1.0
        for a in range(k):
            p, before = V[j, a], 1.0 + excess[a]
            excess[a] += p * p / pivot
            beta[j, a] = factor = p / (pivot * (1.0 + excess[a]))
            pivot += p * p / before
            for b in range(np.uint64(a + 1), np.uint64(k)):
                V[j, b] -= p * carried[a, b]
                carried[a, b] += factor * V[j, b]
        D[j] = pivot
    return beta, D


@block_kernel
def _solve_product_form(P: Floats, beta: Floats, D: Floats, v: Accumulator) -> None:
    """v <- (I + V V')^-1 v."""
    m, k = P.shape
    down, up = np.zeros(k), np.zeros(k)
    for j in range(m):
        entry = v[j]
        for a in range(k):
            entry -= P[j, a] * down[a]
            down[a] += beta[j, a] * entry
        v[j] = entry / D[j]
    for j in range(m - 1, -1, -1):
        entry = v[j]
        for a in range(k - 1, -1, -1):
            entry -= beta[j, a] * up[a]
            up[a] += P[j, a] * entry
        v[j] = entry
