"""The factor of S + diag(shift) + U U', for a sparse S and a few dense columns U."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.sparse import csr_array

from dlp.kernels.scaled import ScaledMatrix
from dlp.linalg import product_form, tuning
from dlp.linalg import supernodal_kernels as supernodal
from dlp.linalg.backend import BreakdownError, Inverse
from dlp.linalg.schedule import Piece, in_parts, stages
from dlp.linalg.stopwatch import factorising
from dlp.linalg.symbolic import Symbolic
from dlp.model.block import Floats
from dlp.monitoring.deadline import current_phase, heed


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
            self._middle = U, *product_form.factorise(U)

    def solve(self, g: Floats) -> Floats:
        v = g[self._symbolic.order]
        supernodal.forward(*self._L, v)
        if self._middle is not None:
            product_form.solve(*self._middle, v)
        supernodal.backward(*self._L, v)
        return v[self._symbolic.position]


def _factorise(
    symbolic: Symbolic, values: Floats, shifts: Floats, diagonal: Floats, threads: int
) -> None:
    pattern, shares = (*symbolic.layout, *symbolic.updates[:2]), np.array(tuning.RELATIVE_SHIFTS)

    phase = current_phase()

    def do(piece: Piece) -> bool:
        work = np.empty(symbolic.largest_panel)
        for part in in_parts(symbolic, piece, tuning.UNBROKEN_FLOPS / tuning.FLOPS_PER_FLOP):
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
